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


cdef inline Py_ssize_t entry_size(int n) noexcept nogil:
    return 3 * n + 5 * n * n + 2


cdef inline Entry entry_at(Work *w, Py_ssize_t k, int n) noexcept nogil:
    cdef Entry entry
    entry.x = w.history + k * entry_size(n)
    entry.P = entry.x + n
    entry.given_next = entry.P + n * n
    entry.next_prior = entry.given_next + n * n
    entry.Gt = entry.next_prior + n
    entry.adjoint = entry.Gt + n * n
    entry.rounding = entry.adjoint + n + 2 * n * n
    entry.stood = entry.rounding + 1
    return entry


cdef void keep_estimate(Work *w, Py_ssize_t k) noexcept nogil:
    cdef Entry entry = entry_at(w, k, w.n)
    copy(entry.x, w.x, w.n)
    copy(entry.P, w.L if w.square_root else w.P, w.n * w.n)


cdef inline lane rounding_of_gain(Work *w, Map *g, int n) noexcept nogil:
    """How small a pivot of the predicted covariance is, beside its variance and beside its state."""
    cdef int i
    cdef lane variance = splat(0), state = splat(0)
    for i in range(n):
        variance = larger(variance, g.S[i * n + i] * g.factor.inverse[i])
        state = larger(state, w.prior[i] * w.prior[i] * g.factor.inverse[i])
    return larger(root(variance) if w.square_root else variance, root(state))


cdef inline void link_sized(Work *w, Py_ssize_t k, int n, bint fixed) noexcept nogil:
    cdef int i
    cdef Map *g = &w.backward
    cdef Entry entry = entry_at(w, k, n)
    cdef mask still = ~less(splat(0), w.interval[0])
    g.A = w.transition
    g.R = g.A + n * n
    g.Kt = entry.Gt
    if w.fading:  # to the smoother, fading is process noise
        add_multiple(g.R, w.sensors[0].inflation[0] - 1.0, w.prior + n, n * n)
        still = still & ~nonzero(w.sensors[0].inflation[0] - 1.0)
    project(w, g, anchored(w, w.P), n, n, fixed)
    gain(w, g, anchored(w, w.L), n, n, fixed)
    if w.square_root:
        copy(entry.given_next, w.next_L, n * n)
    else:
        copy(entry.given_next, anchored(w, w.P), n * n)
        joseph(w, g, entry.given_next, n, n, fixed)
    if some(still):
        blend(entry.Gt, g.A, still, n * n)
        for i in range(n * n):
            entry.given_next[i] = where(~still, entry.given_next[i])
    copy(entry.next_prior, w.prior, n)
    copy(entry.adjoint, w.adjoint, n + 2 * n * n)
    entry.rounding[0] = where(w.alive & ~still, rounding_of_gain(w, g, n))
    entry.stood[0] = flag(w.alive)
    if w.adjoint_holds and some(less(splat(MUCH_BETTER), entry.rounding[0])):
        w.adjoint_needed = True


cdef void keep_link(Work *w, Py_ssize_t k) noexcept nogil:
    if w.n == 1:
        link_sized(w, k, 1, True)
    elif w.n == 2:
        link_sized(w, k, 2, True)
    elif w.n == 3:
        link_sized(w, k, 3, True)
    elif w.n == 4:
        link_sized(w, k, 4, True)
    elif w.n == 5:
        link_sized(w, k, 5, True)
    elif w.n == 6:
        link_sized(w, k, 6, True)
    else:
        link_sized(w, k, w.n, False)


cdef inline mask row_stood(Work *w, Py_ssize_t k) noexcept nogil:
    return nonzero(entry_at(w, k, w.n).stood[0])


cdef void recall(Work *w, Py_ssize_t k, mask lanes) noexcept nogil:
    """Start going back from entry k's filtered estimate."""
    cdef int n = w.n, i
    cdef Entry entry = entry_at(w, k, n)
    blend(w.x, entry.x, lanes, n)
    blend(w.L if w.square_root else w.P, entry.P, lanes, n * n)
    for i in range(n + n * n + 1):
        w.later[i] = where(~lanes, w.later[i])


cdef void prefer_adjoint(Work *w, Entry entry) noexcept nogil:
    cdef int n = w.n, i, j
    cdef lane *so_far = w.later + n + n * n
    cdef lane *other = w.xi
    cdef const lane *P = entry.P
    cdef lane terms, variance, rounding = splat(1)
    carry_back(w, w.later, entry.adjoint)
    so_far[0] = larger(so_far[0], entry.rounding[0])
    if not some(less(splat(MUCH_BETTER), so_far[0])):
        return
    if w.square_root:
        refresh_covariance(w, w.wide, entry.P)
        P = w.wide
    smooth_by_adjoint(w, other, entry.x, P, w.later, True)
    for j in range(n):
        w.offset[j] = root(magnitude(w.later[n + j * n + j]))
    for i in range(n):
        terms, variance = splat(0), larger(other[n + i * n + i], splat(0))
        for j in range(n):
            terms = fused(magnitude(P[i * n + j]), w.offset[j], terms)
        rounding = larger(rounding, where(nonzero(terms), terms * terms / variance))
    cdef mask better = less(MUCH_BETTER * rounding, so_far[0]) & is_finite(dot(other, other, n))
    so_far[0] = choose(better, rounding, so_far[0])
    blend(w.x, other, better, n)
    if w.square_root:
        cholesky(w, w.next_L, n, other + n, n)
        blend(w.L, w.next_L, better, n * n)
    else:
        blend(w.P, other + n, better, n * n)


cdef void step_back(Work *w, Py_ssize_t k) noexcept nogil:
    """x = x_k + G (x - next prior);  P = P_k|next + G P G'"""
    cdef int n = w.n
    cdef Entry entry = entry_at(w, k, n)
    difference(w.offset, w.x, entry.next_prior, n, w.f.angles)
    product(w, w.x, entry.x, ADD, rows_of(w.offset, n), rows_of(entry.Gt, n), 1, n, n)
    if w.square_root:
        place(w.array + n, 2 * n, entry.given_next, n, n)
        propagate_root(w, w.L, transposed(entry.Gt, n))
    else:
        product(w, w.square, NULL, SET, rows_of(w.P, n), rows_of(entry.Gt, n), n, n, n)
        product(w, w.P, entry.given_next, ADD | SYMMETRIC, transposed(entry.Gt, n), rows_of(w.square, n), n, n, n)
    if w.adjoint_needed:
        prefer_adjoint(w, entry)
    floor_variances(w.P, n)
    wrap(w.x, w.f.angles)
    if some(~row_stood(w, k)):  # a track's smoothing starts from its last sound row
        recall(w, k, ~row_stood(w, k))
