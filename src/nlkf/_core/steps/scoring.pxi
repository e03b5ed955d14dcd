# The least-squares cost of a trajectory, by which the iterated smoother judges its steps.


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
