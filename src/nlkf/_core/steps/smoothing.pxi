# Rauch-Tung-Striebel. Its gain is a Kalman update of one state by the next, with the transition
# as the sensor; so it shares the update's kernels, its square root and its singular cases.
#
# Where dynamics without noise shrink a direction, that gain magnifies rounding on the way back.
# The adjoint form does not, but it cancels under a vague prior. So both estimate their rounding,
# in units of the machine's epsilon, and a row takes the adjoint's result if that is much better.

cdef extern from *:
    """
    #define MUCH_BETTER 1e4
    """
    const double MUCH_BETTER

cdef struct Entry:  # of the history: the state before a row, and its link to that row
    lane *x
    lane *P  # or L, as is the next
    lane *given_next
    lane *next_prior
    lane *Gt
    lane *adjoint
    lane *rounding
    lane *stood  # whether the track got through the row


cdef inline Py_ssize_t entry_size(Work *w) noexcept nogil:
    return 2 * w.space.size + w.n + 5 * w.n * w.n + 2


cdef inline Entry entry_in_hand(Work *w) noexcept nogil:
    cdef int n = w.n
    cdef Entry entry
    entry.x = w.smoother.entry
    entry.P = entry.x + w.space.size
    entry.given_next = entry.P + n * n
    entry.next_prior = entry.given_next + n * n
    entry.Gt = entry.next_prior + w.space.size
    entry.adjoint = entry.Gt + n * n
    entry.rounding = entry.adjoint + n + 2 * n * n
    entry.stood = entry.rounding + 1
    return entry


cdef inline void turn_to(Work *w, Py_ssize_t k) noexcept nogil:
    w.smoother.entry = w.smoother.history + k * w.smoother.entry_size


cdef void keep_estimate(Work *w) noexcept nogil:
    if w.belief != NULL:
        w.belief.keep(w)
        return
    cdef Entry entry = entry_in_hand(w)
    copy(entry.x, w.x, w.space.size)
    copy(entry.P, w.L if w.method.square_root else w.P, w.n * w.n)


cdef inline lane rounding_of_gain(Work *w, const Gain *g) noexcept nogil:
    """How small a pivot of the predicted covariance is, beside its variance and beside its state."""
    cdef int n = w.n, i
    cdef lane variance = splat(0), state = splat(0), size
    for i in range(n):
        variance = larger(variance, g.S[i * n + i] * g.factor.inverse[i])
        size = extent(&w.space, w.smoother.predicted, i)
        state = larger(state, size * size * g.factor.inverse[i])
    return larger(root(variance) if w.method.square_root else variance, root(state))


cdef void keep_link(Work *w) noexcept nogil:
    cdef int n = w.n, i
    cdef Gain *g = &w.smoother.gain
    cdef Entry entry = entry_in_hand(w)
    cdef mask still = ~less(splat(0), w.interval[0])
    if w.method.fading:  # to the smoother, fading is process noise
        add_multiple(g.R, w.sensors[0].inflation[0] - 1.0, w.smoother.predicted + w.space.size, n * n)
        still = still & ~nonzero(w.sensors[0].inflation[0] - 1.0)
    if w.method.square_root:
        find_gain(w.scratch, g, anchored(w, w.P), anchored(w, w.L), n)
        copy(entry.given_next, g.next_L, n * n)
    else:
        find_gain(w.scratch, g, anchored(w, w.P), NULL, n)
        copy(entry.given_next, anchored(w, w.P), n * n)
        joseph(w.scratch, g, entry.given_next, False, n)
    copy(entry.Gt, g.Kt, n * n)
    if some(still):
        blend(entry.Gt, g.A, still, n * n)
        for i in range(n * n):
            entry.given_next[i] = where(~still, entry.given_next[i])
    copy(entry.next_prior, w.smoother.predicted, w.space.size)
    copy(entry.adjoint, w.smoother.adjoint, n + 2 * n * n)
    entry.rounding[0] = where(w.active & ~still, rounding_of_gain(w, g))
    entry.stood[0] = flag(w.active)


cdef inline bint needs_adjoint(Work *w) noexcept nogil:
    return w.smoother.adjoint_holds and some(less(splat(MUCH_BETTER), entry_in_hand(w).rounding[0]))


cdef void recall(Work *w, mask lanes) noexcept nogil:
    """Start going back from the entry's filtered estimate."""
    cdef int n = w.n, i
    cdef Entry entry = entry_in_hand(w)
    blend(w.x, entry.x, lanes, w.space.size)
    blend(w.L if w.method.square_root else w.P, entry.P, lanes, n * n)
    for i in range(n + n * n + 1):
        w.smoother.later[i] = where(~lanes, w.smoother.later[i])


cdef void prefer_adjoint(Work *w, Entry entry) noexcept nogil:
    cdef int n = w.n, i, j
    cdef Scratch *s = w.scratch
    cdef lane *later = w.smoother.later
    cdef lane *so_far = later + n + n * n
    cdef lane *other = s.array
    cdef lane *other_P = other + w.space.size
    cdef const lane *P = entry.P
    cdef lane terms, variance, rounding = splat(1)
    carry_back(s, later, entry.adjoint, n)
    so_far[0] = larger(so_far[0], entry.rounding[0])
    if not some(less(splat(MUCH_BETTER), so_far[0])):
        return
    if w.method.square_root:
        refresh_covariance(s, s.wide, entry.P, n)
        P = s.wide
    smooth_by_adjoint(w, other, entry.x, P, later, True)
    for j in range(n):
        s.offset[j] = root(magnitude(later[n + j * n + j]))
    for i in range(n):
        terms, variance = splat(0), larger(other_P[i * n + i], splat(0))
        for j in range(n):
            terms = fused(magnitude(P[i * n + j]), s.offset[j], terms)
        rounding = larger(rounding, where(nonzero(terms), terms * terms / variance))
    cdef mask better = less(MUCH_BETTER * rounding, so_far[0]) & is_finite(dot(other, other, w.space.size))
    so_far[0] = choose(better, rounding, so_far[0])
    blend(w.x, other, better, w.space.size)
    if w.method.square_root:
        cholesky(s, s.square, n, other_P, n)
        blend(w.L, s.square, better, n * n)
    else:
        blend(w.P, other_P, better, n * n)


cdef void step_back(Work *w, int case) noexcept nogil:
    """x = x_k + G (x - next prior);  P = P_k|next + G P G', for the tracks that got through the row."""
    cdef int n = w.n
    cdef Scratch *s = w.scratch
    cdef Entry entry = entry_in_hand(w)
    difference(&w.space, s.offset, w.x, entry.next_prior)
    if w.space.quaternions.count:
        find_turns(w, s.offset, splat(1), True)
        if w.method.square_root:
            turn_rows(w, w.L)
        else:
            turn_covariance(w, w.P)
    move_by_product(w, w.x, entry.x, rows_of(s.offset, n), rows_of(entry.Gt, n), 1, n, n)
    if w.method.square_root:
        place(s.array + n, 2 * n, entry.given_next, n, n)
        propagate_root(s, w.L, transposed(entry.Gt, n), n)
    else:
        product(s, s.square, NULL, SET, rows_of(w.P, n), rows_of(entry.Gt, n), n, n, n)
        product(s, w.P, entry.given_next, ADD | SYMMETRIC, transposed(entry.Gt, n), rows_of(s.square, n), n, n, n)
    if w.space.quaternions.count:
        follow_estimate(w, s.change)
    if case & BY_ADJOINT:
        prefer_adjoint(w, entry)
    wrap(&w.space, w.x)
    if some(~w.active):  # the others' smoothing starts from their last sound row
        recall(w, ~w.active)
    if w.method.square_root:
        refresh_covariance(s, w.P, w.L, n)
    else:
        floor_variances(w.P, n)
