# g(x) ~ value + A (x - point) + e, with e ~ N(0, Omega): what every filter makes of f and h.


cdef void add_curvature(Work *w, Map *g, const lane *P) noexcept nogil:
    """value_a = g_a + tr(D_a P) / 2 and Omega_ab = tr(D_a P D_b P) / 2, for Hessians D."""
    cdef int n = w.n, m = g.size, a, b, r, s, e
    cdef const lane *D = jacobian_in(g) + m * n
    cdef lane total
    for a in range(m):
        total = splat(0)
        for r in range(g.curved[a], g.curved[a + 1]):
            for e in range(g.hessian.start[r], g.hessian.start[r + 1]):
                total = fused(D[e], P[g.hessian.columns[e] * n + g.curved_state[r]], total)
        w.scratch.change[a] = 0.5 * total
    move(&g.space, g.linear.value, g.jet.out, w.scratch.change)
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


cdef void allow_for_turning(Work *w, Map *g, const lane *P) noexcept nogil:
    """An attitude that turns at omega + A e has the error  delta' = A e - omega x delta + (delta x A e) / 2 + ..."""
    cdef int n = w.n, q, axis, first, i, j, k
    cdef lane *A = g.linear.A
    cdef lane *omega = g.linear.value
    for q in range(w.space.quaternions.count):
        first = first_error(&w.space, q)
        for axis in range(3 if g.order > FIRST_ORDER else 0):
            i, j, k = first + axis, first + (axis + 1) % 3, first + (axis + 2) % 3
            omega[i] = fused(splat(0.5), dot(A + k * n, P + j * n, n) - dot(A + j * n, P + k * n, n), omega[i])
        for axis in range(3):
            i, j, k = first + axis, first + (axis + 1) % 3, first + (axis + 2) % 3
            A[i * n + j], A[i * n + k] = A[i * n + j] + omega[k], A[i * n + k] - omega[j]


cdef void linearize(Work *w, Map *g, const lane *point, const lane *spread) noexcept nogil:
    """Fill g.linear, which for a Taylor expansion lies in the jet."""
    if g.order == VALUE_ONLY:
        evaluate(w, g, point, g.linear.value)
        return
    if g.order == SIGMA_POINTS:
        regress(w, g, point, spread)
    else:
        jet_of(w, g, point, spread)
        if g.turns_frame:
            copy(g.linear.value, g.jet.out, w.n + w.n * w.n)
        if is_curved(g):
            add_curvature(w, g, spread)
    if g.turns_frame:
        allow_for_turning(w, g, spread)


cdef inline const lane *spread_about(Work *w, const lane *about, int case) noexcept nogil:
    """What to linearize over: the estimate's covariance, or that which follows the point `about`."""
    return about + w.space.size if case & DISPLACED and w.method.posterior else w.P
