# g(x) ~ value + A (x - point) + e, with e ~ N(0, Omega): what every filter makes of f and h.


cdef void add_curvature(Map *g, lane *bias, const lane *P, int n) noexcept nogil:
    """With Hessians D:  bias_a = tr(D_a P) / 2;  value = g [+] bias;  Omega_ab = tr(D_a P D_b P) / 2"""
    cdef int m = g.size, a, b, r, s, e
    cdef const lane *D = jacobian_in(g) + m * n
    cdef lane total
    for a in range(m):
        total = splat(0)
        for r in range(g.curved[a], g.curved[a + 1]):
            for e in range(g.hessian.start[r], g.hessian.start[r + 1]):
                total = fused(D[e], P[g.hessian.columns[e] * n + g.curved_state[r]], total)
        bias[a] = 0.5 * total
    move(&g.space, g.linear.value, g.taylor.out, bias)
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


cdef void add_frame_rotation(const Space *space, Map *g, const lane *P) noexcept nogil:
    """An attitude that turns at omega + A e has the error  delta' = A e - omega x delta + (delta x A e) / 2 + ..."""
    cdef int n = space.errors, q, axis, first, i, j, k
    cdef lane *A = g.linear.A
    cdef lane *omega = g.linear.value
    for q in range(space.quaternions.count):
        first = first_error(space, q)
        if g.order > FIRST_ORDER:
            for axis in range(3):
                i, j, k = first + axis, first + (axis + 1) % 3, first + (axis + 2) % 3
                omega[i] = fused(splat(0.5), dot(A + k * n, P + j * n, n) - dot(A + j * n, P + k * n, n), omega[i])
        for axis in range(3):
            i, j, k = first + axis, first + (axis + 1) % 3, first + (axis + 2) % 3
            A[i * n + j], A[i * n + k] = A[i * n + j] + omega[k], A[i * n + k] - omega[j]


cdef void linearize(Work *w, Map *g, const lane *point, const lane *spread) noexcept nogil:
    """Fill in g.linear, at this point and over this covariance. For a Taylor expansion it lies within g.taylor.out."""
    if g.order == VALUE_ONLY:
        evaluate(w, g, point, g.linear.value)
        return
    if g.order == SIGMA_POINTS:
        linearize_by_sigma_points(w, g, point, spread)
    else:
        taylor_series(w, g, point, spread)
        if g.has_rotating_frame:
            copy(g.linear.value, g.taylor.out, w.n)
            copy(g.linear.A, jacobian_in(g), w.n * w.n)
        if is_curved(g):
            add_curvature(g, w.scratch.change, spread, w.n)
    if g.has_rotating_frame:
        add_frame_rotation(&w.space, g, spread)


cdef inline const lane *spread_for(Work *w, const lane *expansion, int case) noexcept nogil:
    """The covariance to linearize over: the estimate's, or the one that is stored after the point of expansion."""
    return expansion + w.space.size if case & RELINEARIZED and w.method.posterior else w.P
