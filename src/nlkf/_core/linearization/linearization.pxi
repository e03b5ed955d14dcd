# g(x) ~ value + A (x - point) + e, with e ~ N(0, Omega): what every filter makes of f and h.


cdef void add_curvature(Map *g, const lane *P, int n) noexcept nogil:
    """value_a = g_a + tr(D_a P) / 2 and Omega_ab = tr(D_a P D_b P) / 2, for Hessians D."""
    cdef int m = g.size, a, b, r, s, e
    cdef const lane *D = g.jet.out + m + m * n
    cdef lane total
    for a in range(m):
        total = splat(0)
        for r in range(g.curved[a], g.curved[a + 1]):
            for e in range(g.hessian.start[r], g.hessian.start[r + 1]):
                total = fused(D[e], P[g.hessian.columns[e] * n + g.curved_state[r]], total)
        g.linear.value[a] = fused(splat(0.5), total, g.jet.out[a])
    if g.linear.Omega == NULL:
        return
    for r in range(g.curved[m]):
        fill(g.DP + r * n, 0, n)
        for e in range(g.hessian.start[r], g.hessian.start[r + 1]):
            add_multiple(g.DP + r * n, D[e], P + g.hessian.columns[e] * n, n)
    for a in range(m):
        for b in range(a + 1):
            total = splat(0)
            for r in range(g.curved[a], g.curved[a + 1]):
                for s in range(g.curved[b], g.curved[b + 1]):
                    total = fused(g.DP[r * n + g.curved_state[s]], g.DP[s * n + g.curved_state[r]], total)
            g.linear.Omega[a * m + b] = 0.5 * total
    mirror(g.linear.Omega, m)


cdef inline bint is_curved(const Map *g) noexcept nogil:
    return g.order == SECOND_ORDER and g.curved != NULL and g.curved[g.size]


cdef inline bint has_residual(const Map *g) noexcept nogil:
    return g.order == SIGMA_POINTS or is_curved(g)


cdef void linearize(Work *w, Map *g, const lane *point, const lane *spread) noexcept nogil:
    """Fill g.linear, which for a Taylor expansion lies in the jet."""
    if g.order == VALUE_ONLY:
        evaluate(w, g, point, g.linear.value)
    elif g.order == SIGMA_POINTS:
        regress(w, g, point, spread)
    else:
        jet_of(w, g, point, spread)
        if is_curved(g):
            add_curvature(g, spread, w.n)


cdef inline const lane *spread_about(Work *w, const lane *about, int case) noexcept nogil:
    """What to linearize over: the estimate's covariance, or that which follows the point `about`."""
    return about + w.n if case & DISPLACED and w.method.posterior else w.P
