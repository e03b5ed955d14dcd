# Rauch-Tung-Striebel. Its gain is a Kalman update of one state by the next, with the transition
# as the sensor; so it shares the update's kernels, its square root and its singular cases.
#
# Where dynamics without noise shrink a direction, that gain magnifies rounding on the way back.
# The adjoint form does not, but it cancels under a vague prior. So both estimate their rounding,
# in units of the machine's epsilon, and a row takes the adjoint's result if that is much better.

cdef const double MUCH_BETTER = 1e4

# A mode has no adjoint to fall back on, so it takes small pivots for rounding: sooner, if exact readings leave some.
cdef const double NULL_SHARE = 1e-13
cdef const double EXACT_NULL_SHARE = 1e-10

cdef const double NEARLY_HALF_A_TURN = 9.0  # a squared angle

cdef struct Entry:  # one entry of the history: the state before a row, and how the row follows from it
    lane *x
    lane *P  # in the square-root form, this and the next are roots
    lane *given_next  # the covariance of this state, given the next
    lane *next_prior
    lane *Gt  # the smoother's gain, transposed
    lane *adjoint
    lane *row_shift  # if the smoother follows corrections
    lane *rounding
    lane *completed  # whether the track got through the row


cdef inline Py_ssize_t entry_size(Work *w) noexcept nogil:
    return 2 * w.space.size + w.n + 5 * w.n * w.n + w.n * w.smoother.follows_corrections + 2


cdef inline Entry current_entry(Work *w) noexcept nogil:
    cdef int n = w.n
    cdef Entry entry
    entry.x = w.smoother.entry
    entry.P = entry.x + w.space.size
    entry.given_next = entry.P + n * n
    entry.next_prior = entry.given_next + n * n
    entry.Gt = entry.next_prior + w.space.size
    entry.adjoint = entry.Gt + n * n
    entry.row_shift = entry.adjoint + n + 2 * n * n
    entry.rounding = entry.row_shift + n * w.smoother.follows_corrections
    entry.completed = entry.rounding + 1
    return entry


cdef inline void select_entry(Work *w, Py_ssize_t k) noexcept nogil:
    w.smoother.entry = w.smoother.history + k * w.smoother.entry_size


cdef void keep_estimate(Work *w) noexcept nogil:
    cdef Entry entry = current_entry(w)
    copy(entry.x, w.x, w.space.size)
    copy(entry.P, w.L if w.method.square_root else w.P, w.n * w.n)


cdef inline lane rounding_of_gain(const Space *space, const Gain *g, const lane *x, bint square_root) noexcept nogil:
    """How much the gain magnifies rounding: the largest ratio of a predicted variance, or a state, to its pivot."""
    cdef int n = space.errors, i
    cdef lane variance = splat(0), state = splat(0), size
    for i in range(n):
        variance = larger(variance, g.S[i * n + i] * g.factor.inverse[i])
        size = value_at(space, x, i)
        state = larger(state, size * size * g.factor.inverse[i])
    return larger(root(variance) if square_root else variance, root(state))


cdef const lane *floors_for(Work *w, const lane *P) noexcept nogil:
    cdef int i
    for i in range(w.n):
        w.smoother.gain.floors[i] = fused(splat(w.smoother.null_share), P[i * w.n + i], splat(UNDERFLOW))
    return w.smoother.gain.floors


cdef void keep_smoother_gain(Work *w) noexcept nogil:
    """Store in the entry what a step back over the row that was just filtered needs."""
    cdef int n = w.n
    cdef Gain *g = &w.smoother.gain
    cdef Entry entry = current_entry(w)
    cdef mask still = ~less(splat(0), w.interval[0])
    if w.method.fading:  # to the smoother, fading is process noise
        add_multiple(g.R, w.sensors[0].fading_factor[0] - 1.0, w.smoother.predicted + w.space.size, n * n)
        still = still & ~nonzero(w.sensors[0].fading_factor[0] - 1.0)
    if g.floors != NULL:
        floors_for(w, w.smoother.predicted + w.space.size)
    if w.method.square_root:
        find_gain(w.scratch, g, before_row(w, w.P), before_row(w, w.L), n)
        copy(entry.given_next, g.next_L, n * n)
    else:
        find_gain(w.scratch, g, before_row(w, w.P), NULL, n)
        copy(entry.given_next, before_row(w, w.P), n * n)
        joseph(w.scratch, g, entry.given_next, False, n)
    copy(entry.Gt, g.Kt, n * n)
    if some(still):
        blend(entry.Gt, g.A, still, n * n)
        clear(entry.given_next, still, n * n)
    copy(entry.next_prior, w.smoother.predicted, w.space.size)
    copy(entry.adjoint, w.smoother.adjoint, n + 2 * n * n)
    copy(entry.row_shift, w.smoother.row_shift, n * w.smoother.follows_corrections)
    entry.rounding[0] = where(w.active & ~still,
                              rounding_of_gain(&w.space, g, w.smoother.predicted, w.method.square_root))
    entry.completed[0] = flag(w.active)


cdef inline bint needs_adjoint(Work *w) noexcept nogil:
    return w.smoother.adjoint_holds and some(less(splat(MUCH_BETTER), current_entry(w).rounding[0]))


cdef void recall(Work *w, mask lanes) noexcept nogil:
    """Start going back from the entry's filtered estimate."""
    cdef int n = w.n
    cdef Entry entry = current_entry(w)
    blend(w.x, entry.x, lanes, w.space.size)
    blend(w.L if w.method.square_root else w.P, entry.P, lanes, n * n)
    clear(w.smoother.later, lanes, n + n * n + 1)
    if w.smoother.follows_corrections:
        clear(w.smoother.correction, lanes, n)
    if w.smoother.disagreement != NULL:
        clear(w.smoother.disagreement, lanes, n * n)


cdef void prefer_adjoint(Work *w, Entry entry) noexcept nogil:
    """Take the smoothed estimate from the adjoint form, in the tracks where its rounding is much the smaller."""
    cdef int n = w.n, i, j
    cdef Scratch *s = w.scratch
    cdef lane *later = w.smoother.later
    cdef lane *so_far = later + n + n * n
    cdef lane *other = s.array
    cdef lane *other_P = other + w.space.size
    cdef const lane *P = entry.P
    cdef lane terms, variance, own, rounding = splat(1)
    carry_back(s, later, entry.adjoint, n)
    so_far[0] = larger(so_far[0], entry.rounding[0])
    if not some(less(splat(MUCH_BETTER), so_far[0])):
        return
    if w.method.square_root:
        refresh_covariance(s, s.wide, entry.P, n)
        P = s.wide
    smooth_by_adjoint(s, &w.space, other, entry.x, P, later, True, w.method.transport)
    for j in range(n):
        s.offset[j] = root(magnitude(later[n + j * n + j]))
    for i in range(n):
        terms, variance = splat(0), larger(other_P[i * n + i], splat(0))
        own = dot(w.L + i * n, w.L + i * n, n) if w.method.square_root else w.P[i * n + i]
        variance = choose(less(splat(0), own), smaller(variance, own), variance)  # rounding may have inflated either
        for j in range(n):
            terms = fused(magnitude(P[i * n + j]), s.offset[j], terms)
        rounding = larger(rounding, where(nonzero(terms), terms * terms / variance))
    cdef mask better = less(MUCH_BETTER * rounding, so_far[0]) & is_finite(dot(other, other, w.space.size))
    so_far[0] = choose(better, rounding, so_far[0])
    blend(w.x, other, better, w.space.size)
    cdef mask lost = w.active & less(splat(LOST_SHARE / ROUNDING), smaller(rounding, entry.rounding[0]))
    if rarely(lost):
        raise_alarm(w, NULL, LOST_DIGITS, lost)
    if w.smoother.follows_corrections:
        product(s, s.change, NULL, SET, rows_of(later, n), rows_of(P, n), 1, n, n)
        blend(w.smoother.correction, s.change, better, n)
    if w.method.square_root:
        cholesky(s, s.square, n, other_P, n)
        blend(w.L, s.square, better, n * n)
    else:
        blend(w.P, other_P, better, n * n)


cdef void restore_whole_turns(Scratch *s, const Space *space, lane *offset, const lane *row_shift,
                              const lane *correction) noexcept nogil:
    """The offset of a smoothed state from its prediction was taken the short way round. It is truly the row's shift
    plus the smoother's correction, which may come to more than half a turn.
    """
    cdef int i, error
    cdef lane *whole = s.change
    copy(whole, row_shift, space.errors)
    find_transport(space, s.J, correction, splat(1), BY_ROTATION)
    transport_vector(space, s.J, whole)
    add(whole, whole, correction, space.errors)
    find_transport(space, s.J, offset, splat(1), BY_ROTATION | BACKWARDS)
    transport_vector(space, s.J, whole)
    for i in range(space.angles.count):
        error = error_index(space, space.angles.at[i])
        offset[error] = offset[error] + whole_turns(whole[error] - offset[error])
    for i in range(space.quaternions.count):
        error = first_error(space, i)
        blend(offset + error, whole + error, less(splat(NEARLY_HALF_A_TURN), dot(whole + error, whole + error, 3)), 3)


cdef void carry_covariance_back(Scratch *s, lane *P, const lane *base, const lane *Gt, int n) noexcept nogil:
    """P = G P G', plus the base unless that is NULL."""
    product(s, s.square, NULL, SET, rows_of(P, n), rows_of(Gt, n), n, n, n)
    product(s, P, base, SYMMETRIC if base == NULL else ADD | SYMMETRIC, transposed(Gt, n), rows_of(s.square, n),
            n, n, n)


cdef void step_back(Work *w, int case) noexcept nogil:
    """x = x_k + G (x - next prior);  P = P_k|next + G P G', for the tracks that got through the row."""
    cdef int n = w.n
    cdef Scratch *s = w.scratch
    cdef Entry entry = current_entry(w)
    cdef lane *disagreement = w.smoother.disagreement
    difference(&w.space, s.offset, w.x, entry.next_prior)
    if can_wrap(&w.space):
        restore_whole_turns(s, &w.space, s.offset, entry.row_shift, w.smoother.correction)
    if w.space.quaternions.count:
        find_transport(&w.space, s.J, s.offset, splat(1), w.method.transport | BACKWARDS)
        if w.method.square_root:
            transport_rows(&w.space, s.J, w.L)
        else:
            transport_covariance(&w.space, s.J, w.P)
        if disagreement != NULL:
            transport_covariance(&w.space, s.J, disagreement)
    move_by_product(s, &w.space, w.x, s.change, entry.x, rows_of(s.offset, n), rows_of(entry.Gt, n), 1, n, n)
    if w.smoother.follows_corrections:
        product(s, w.smoother.correction, NULL, SET, rows_of(s.offset, n), rows_of(entry.Gt, n), 1, n, n)
    if w.method.square_root:
        place(s.array + n, 2 * n, entry.given_next, n, n)
        propagate_root(s, w.L, transposed(entry.Gt, n), s.array, n)
    else:
        carry_covariance_back(s, w.P, entry.given_next, entry.Gt, n)
    if disagreement != NULL:  # it is left in the errors of the entry's estimate, where the mixture wants it
        carry_covariance_back(s, disagreement, NULL, entry.Gt, n)
    if w.space.quaternions.count:
        find_transport(&w.space, s.J, s.change, splat(1), w.method.transport)
        transport_spread(s, &w.space, s.J, w.P, root_of(w))
    if case & BY_ADJOINT:
        prefer_adjoint(w, entry)
    wrap(&w.space, w.x)
    if some(~w.active):  # a track that failed or ended is smoothed from its last sound row
        recall(w, ~w.active)
    if w.method.square_root:
        refresh_covariance(s, w.P, w.L, n)
    else:
        floor_variances(w.P, n)
