# The least-squares cost of a trajectory, by which the iterated smoother judges its steps.

cdef const double LEAST_DEFECT = 1e-5  # a smaller one is rounding, which the line search would give a huge weight


cdef void score(Work *w, const lane *residual, const lane *covariance, const lane *unit,
                int m) noexcept nogil:
    """cost += r' C^-1 r. What lies where C is singular breaks a constraint, and adds to the defect,
    in the standard deviations of the covariance `unit`.
    """
    cdef int a
    cdef Factor C = w.scratch.factor
    cdef lane *white = w.scratch.square
    cdef lane miss
    cdef mask constrained
    decompose(C, covariance, m, True)
    w.expansion.cost[0] = w.expansion.cost[0] + where(w.active, whiten(C, white, residual, m))
    for a in range(m):
        constrained = w.active & ~nonzero(C.d[a]) & less(splat(0), unit[a * m + a])
        miss = magnitude(white[a]) / root(unit[a * m + a])
        w.expansion.defect[0] = w.expansion.defect[0] + where(constrained & ~less(miss, splat(LEAST_DEFECT)), miss)
