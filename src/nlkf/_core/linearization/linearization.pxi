# g(x) ~ value + A (x - point) + e, with e ~ N(0, Omega): what every filter makes of f and h.


cdef void add_curvature(Work *w, Map *g, const lane *P, bint with_omega) noexcept nogil:
    """value_a += tr(D_a P) / 2 and Omega_ab = tr(D_a P D_b P) / 2, for Hessians D."""
    cdef int n = w.n, m = g.size, a, b, r, s, e
    cdef const lane *D = g.jet.out + m + m * n
    cdef lane total
    for a in range(m):
        total = splat(0)
        for r in range(g.curved[a], g.curved[a + 1]):
            for e in range(g.hessian.start[r], g.hessian.start[r + 1]):
                total = total + D[e] * P[g.hessian.columns[e] * n + g.curved_state[r]]
        g.own_value[a] = g.value[a] + 0.5 * total
    g.value = g.own_value
    if not with_omega:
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
                    total = total + g.DP[r * n + g.curved_state[s]] * g.DP[s * n + g.curved_state[r]]
            g.own_Omega[a * m + b] = 0.5 * total
    mirror(g.own_Omega, m)
    g.Omega = g.own_Omega


cdef inline void linearize(Work *w, Map *g, const lane *point, const lane *spread,
                           bint with_omega) noexcept nogil:
    g.Omega = NULL
    if g.order == SIGMA_POINTS:
        regress(w, g, point, spread, with_omega)
        return
    # A first-order jet may hold products with P itself; the others depend on the spread.
    if g.has_products:
        spread = w.P
    g.value = jet_of(w, g, point, spread)
    g.A = g.value + g.size
    g.pattern = g.jacobian
    if g.order == SECOND_ORDER and g.curved[g.size]:
        add_curvature(w, g, spread, with_omega)


cdef inline void project(Work *w, Map *g, const lane *P, int n, int m, bint fixed) noexcept nogil:
    """A P and A P A'"""
    cdef Operand A = sparse(g.A, n, g.pattern)
    g.AP = g.own_AP
    g.APA = g.own_APA
    multiply(w, fixed, g.own_AP, NULL, SET, A, rows_of(P, n), m, n, n)
    multiply(w, fixed, g.own_APA, NULL, SYMMETRIC, A, transposed(g.own_AP, n), m, n, m)


cdef inline void expand(Work *w, Map *g, const lane *point, const lane *spread, lane *noise, int n,
                        int m, bint fixed) noexcept nogil:
    """Linearize g, and pass the present covariance and the noise through it."""
    linearize(w, g, point, spread, True)
    if g.has_products:
        g.AP = g.A + m * n
        g.APA = g.AP + m * n
    elif g.moments_only:
        g.APA = g.own_APA  # still zero
    else:
        project(w, g, w.P, n, m, fixed)
    g.R = noise
    if g.Omega != NULL:
        add(g.own_R, noise, g.Omega, m * m)
        g.R = g.own_R
