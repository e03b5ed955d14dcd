# Statistical linearization: the regression of g on x ~ N(point, spread), by a rule of points.

cdef extern from *:
    """
    #define FLAT_BESIDE_STATE 1e-20     /* variances too small to take a slope over: of x^2, */
    #define FLAT_BESIDE_VARIANCE 1e-12  /* and of the state's whole variance */
    """
    const double FLAT_BESIDE_STATE, FLAT_BESIDE_VARIANCE


cdef void unwrap_outputs(Work *w, Map *g, lane *change, const lane *x, const lane *point,
                         const lane *J) noexcept nogil:
    """Turn angles the short way round from where the state's own angles would take them."""
    cdef int a, i, j, k
    cdef lane expected
    for i in range(g.angles.count):
        a = g.angles.at[i]
        expected = splat(0)
        for k in range(w.f.angles.count):
            j = w.f.angles.at[k]
            expected = expected + J[a * w.n + j] * (x[j] - point[j])
        expected = where(is_finite(expected), expected)
        change[a] = change[a] - 2 * M_PI * nearest((change[a] - expected) * (0.5 / M_PI))


cdef void slopes(Work *w, Map *g, const lane *Zt, const lane *L, const lane *point,
                 const lane *spread, const lane *J) noexcept nogil:
    """Solve A L = Z. Along a direction with no spread, the slope is its limit, the Jacobian."""
    cdef int n = w.n, a, i, j
    cdef lane total, inverse, pivot
    cdef mask flat
    for j in range(n - 1, -1, -1):
        pivot = L[j * n + j]
        flat = at_most(pivot * pivot, FLAT_BESIDE_STATE * point[j] * point[j]
                       + FLAT_BESIDE_VARIANCE * larger(spread[j * n + j], w.P[j * n + j]))
        inverse = splat(1) / pivot
        for a in range(g.size):
            total = Zt[j * g.size + a]
            for i in range(j + 1, n):
                total = total - g.own_A[a * n + i] * L[i * n + j]
            g.own_A[a * n + j] = total * inverse
        if some(flat & w.active):
            if J == NULL:
                J = jet_of(w, g, point, spread) + g.size
            for a in range(g.size):
                total = J[a * n + j]
                g.own_A[a * n + j] = choose(flat, where(is_finite(total), total), g.own_A[a * n + j])


cdef inline void regress_sized(Work *w, Map *g, const lane *point, const lane *spread,
                               bint with_omega, int n, int m) noexcept nogil:
    cdef int p, e, i, j, a
    cdef const Rule *rule = &w.rule
    cdef lane *L = w.sigma_work
    cdef lane *x = L + n * n
    cdef lane *mean = x + n
    cdef lane *Zt = mean + m
    cdef lane *Y = Zt + n * m
    cdef lane *y
    cdef const lane *value
    cdef const lane *J = NULL

    if w.square_root and spread == w.P:
        L = w.L
    else:
        decompose_sized(w.spare, spread, n, True)
        lower_root(L, n, w.spare, n, 0)
    cdef bint turning = g.angles.count and (g != &w.f or w.longest_step == 0)
    if turning and w.f.angles.count:
        J = jet_of(w, g, point, spread) + m

    # With y = g(point + L node) - g(point):  mean = sum w y,  Z = sum w y node'
    copy(g.own_value, value_of(w, g, point), m)
    fill(mean, 0, m + n * m + m)
    for p in range(1, rule.count):
        if not proceed(w, 20 * n):
            break
        copy(x, point, n)
        for e in range(rule.nodes.start[p], rule.nodes.start[p + 1]):
            j = rule.nodes.columns[e]
            for i in range(n):
                x[i] = x[i] + rule.coordinates[e] * L[i * n + j]
        value = value_of(w, g, x)
        y = Y + p * m
        for a in range(m):
            y[a] = value[a] - g.own_value[a]
        if turning:
            unwrap_outputs(w, g, y, x, point, J)
        add_multiple(mean, splat(rule.mean_weights[p]), y, m)
        for e in range(rule.nodes.start[p], rule.nodes.start[p + 1]):
            add_multiple(Zt + rule.nodes.columns[e] * m,
                         splat(rule.mean_weights[p] * rule.coordinates[e]), y, m)
    add(g.own_value, g.own_value, mean, m)
    slopes(w, g, Zt, L, point, spread, J)
    g.value = g.own_value
    g.A = g.own_A
    g.pattern.start = NULL
    if not with_omega:
        return

    # Omega = sum w r r', from the residuals r = y - mean - Z node, so that nothing cancels.
    g.Omega = g.own_Omega
    fill(g.Omega, 0, m * m)
    for p in range(rule.count):
        y = Y + p * m
        add_multiple(y, splat(-1), mean, m)
        for e in range(rule.nodes.start[p], rule.nodes.start[p + 1]):
            add_multiple(y, splat(-rule.coordinates[e]), Zt + rule.nodes.columns[e] * m, m)
        for a in range(m):
            add_multiple(g.Omega + a * m, rule.covariance_weights[p] * y[a], y, a + 1)
    mirror(g.Omega, m)


cdef void regress(Work *w, Map *g, const lane *point, const lane *spread,
                  bint with_omega) noexcept nogil:
    regress_sized(w, g, point, spread, with_omega, w.n, g.size)
