# The least-squares cost of a trajectory, by which the iterated smoother judges its steps.


cdef void score(Work *w, const lane *residual, const lane *covariance, const lane *yardstick,
                int m) noexcept nogil:
    """cost += r' C^-1 r. What lies where C is singular breaks a constraint, and adds to the defect."""
    cdef int a
    cdef Factor C = w.scratch.factor
    cdef lane *white = w.scratch.square
    cdef mask constrained
    decompose(C, covariance, m, True)
    w.about.cost[0] = w.about.cost[0] + where(w.active, whiten(C, white, residual, m))
    for a in range(m):
        constrained = w.active & ~nonzero(C.d[a]) & less(splat(0), yardstick[a * m + a])
        w.about.defect[0] = w.about.defect[0] + where(constrained, magnitude(white[a]) / root(yardstick[a * m + a]))
