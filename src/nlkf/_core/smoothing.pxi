# Rauch-Tung-Striebel. Its gain is a Kalman update of one state by the next, with the transition
# as the sensor; so it shares the update's kernels, its square root and its singular cases.
#
# Entry k of the history is the state before row k, and its link to row k:
#     x | P (or L) | P (or L) given the next state | the next prior mean | G' | whether row k stood


cdef inline Py_ssize_t entry_size(int n) noexcept nogil:
    return 2 * n + 3 * n * n + 1


cdef void keep_transition(Work *w) noexcept nogil:
    """The prediction just made, or the identity for tracks that made none."""
    cdef int n = w.n
    if not some(~w.active):
        copy(w.transition, w.f.A, n * n)
        copy(w.transition + n * n, w.f.R, n * n)
        return
    set_identity(w.transition, n)
    fill(w.transition + n * n, 0, n * n)
    if some(w.active):
        blend(w.transition, w.f.A, w.active, n * n)
        blend(w.transition + n * n, w.f.R, w.active, n * n)


cdef void keep_estimate(Work *w, Py_ssize_t k) noexcept nogil:
    cdef lane *entry = w.history + k * entry_size(w.n)
    copy(entry, w.x, w.n)
    copy(entry + w.n, w.L if w.square_root else w.P, w.n * w.n)


cdef inline void link_sized(Work *w, Py_ssize_t k, int n, bint fixed) noexcept nogil:
    cdef int i
    cdef Map *g = &w.backward
    cdef lane *given_next = w.history + k * entry_size(n) + n + n * n
    cdef lane *Gt = given_next + n * n + n
    cdef mask still = ~less(splat(0), w.interval[0])
    g.A = w.transition
    g.R = g.A + n * n
    g.Kt = Gt
    if w.fading:  # to the smoother, fading is process noise
        add_multiple(g.R, w.sensors[0].inflation[0] - 1.0, w.prior + n, n * n)
        still = still & ~nonzero(w.sensors[0].inflation[0] - 1.0)
    project(w, g, anchored(w, w.P), n, n, fixed)
    gain(w, g, anchored(w, w.L), n, n, fixed)
    if w.square_root:
        copy(given_next, w.next_L, n * n)
    else:
        copy(given_next, anchored(w, w.P), n * n)
        joseph(w, g, given_next, n, n, fixed)
    if some(still):
        blend(Gt, g.A, still, n * n)
        for i in range(n * n):
            given_next[i] = where(~still, given_next[i])
    copy(given_next + n * n, w.prior, n)
    Gt[n * n] = flag(w.alive)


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
    return nonzero(w.history[(k + 1) * entry_size(w.n) - 1])


cdef void recall(Work *w, Py_ssize_t k, mask lanes) noexcept nogil:
    """Take entry k's filtered estimate as the present one."""
    cdef lane *entry = w.history + k * entry_size(w.n)
    blend(w.x, entry, lanes, w.n)
    blend(w.L if w.square_root else w.P, entry + w.n, lanes, w.n * w.n)


cdef void step_back(Work *w, Py_ssize_t k) noexcept nogil:
    """x = x_k + G (x - next prior);  P = P_k|next + G P G'"""
    cdef int n = w.n
    cdef lane *entry = w.history + k * entry_size(n)
    cdef lane *given_next = entry + n + n * n
    cdef lane *Gt = given_next + n * n + n
    difference(w.offset, w.x, given_next + n * n, n, w.f.angles)
    product(w, w.x, entry, ADD, rows_of(w.offset, n), rows_of(Gt, n), 1, n, n)
    wrap(w.x, w.f.angles)
    if w.square_root:
        place(w.array + n, 2 * n, given_next, n, n)
        propagate_root(w, w.L, transposed(Gt, n))
    else:
        product(w, w.square, NULL, SET, rows_of(w.P, n), rows_of(Gt, n), n, n, n)
        product(w, w.P, given_next, ADD | SYMMETRIC, transposed(Gt, n), rows_of(w.square, n), n, n, n)
        floor_variances(w.P, n)
    if some(~row_stood(w, k)):  # a track's smoothing starts from its last sound row
        recall(w, k, ~row_stood(w, k))


cdef void score(Work *w, const lane *residual, const lane *covariance, const lane *yardstick,
                int m) noexcept nogil:
    """cost += r' C^-1 r. What lies where C is singular breaks a constraint, and adds to the defect."""
    cdef int a
    cdef lane *white = w.square
    cdef mask constrained
    decompose(w.spare, covariance, m)
    w.cost[0] = w.cost[0] + where(w.active, whiten(w, w.spare, white, residual, m))
    for a in range(m):
        constrained = w.active & ~nonzero(w.spare.d[a]) & less(splat(0), yardstick[a * m + a])
        w.defect[0] = w.defect[0] + where(constrained, magnitude(white[a]) / root(yardstick[a * m + a]))
