# Statistical linearization: the regression of g on x ~ N(point, spread), by a rule of points.

cdef extern from *:
    """
    #define FLAT_BESIDE_STATE 1e-20     /* variances too small to take a slope over: of x^2, */
    #define FLAT_BESIDE_VARIANCE 1e-12  /* and of the state's whole variance */
    """
    const double FLAT_BESIDE_STATE, FLAT_BESIDE_VARIANCE


cdef inline bint turns(Work *w, Map *g) noexcept nogil:
    """Whether any output is an angle. The rates of angles are not."""
    return g.angles.count and (g != &w.f or w.longest_step == 0)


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


cdef inline void slopes(Work *w, Map *g, const lane *Zt, const lane *L, const lane *point,
                        const lane *spread, const lane *J, int n, int m) noexcept nogil:
    """Solve A L = Z. Along a direction with no spread, the slope is its limit, the Jacobian."""
    cdef int a, i, j
    cdef lane total, inverse, pivot
    cdef mask flat
    for j in range(n - 1, -1, -1):
        pivot = L[j * n + j]
        flat = at_most(pivot * pivot, FLAT_BESIDE_STATE * point[j] * point[j]
                       + FLAT_BESIDE_VARIANCE * larger(spread[j * n + j], w.P[j * n + j]))
        inverse = splat(1) / pivot
        for a in range(m):
            total = Zt[j * m + a]
            for i in range(j + 1, n):
                total = fused(-g.own_A[a * n + i], L[i * n + j], total)
            g.own_A[a * n + j] = total * inverse
        if some(flat & w.active):
            if J == NULL:
                J = jet_of(w, g, point, spread) + m
            for a in range(m):
                total = J[a * n + j]
                g.own_A[a * n + j] = choose(flat, where(is_finite(total), total), g.own_A[a * n + j])


cdef inline void sample_pair(Work *w, Map *g, int p, const lane *point, const lane *L, const lane *J,
                             lane *even, lane *odd, int n, int m) noexcept nogil:
    """Half the sum and half the difference of g(point +- L node) - g(point), which is in own_value."""
    cdef const Rule *rule = &w.rule
    cdef lane *ahead = w.sigma_work
    cdef lane *behind = ahead + n
    cdef int e, i, a
    cdef lane step, y
    cdef const lane *column
    cdef const lane *from_ahead = point
    cdef const lane *from_behind = point
    for e in range(rule.nodes.start[p], rule.nodes.start[p + 1]):
        step, column = splat(rule.coordinates[e]), L + rule.nodes.columns[e]
        for i in range(n):
            y = column[i * n]
            ahead[i], behind[i] = fused(step, y, from_ahead[i]), fused(-step, y, from_behind[i])
        from_ahead, from_behind = ahead, behind
    cdef const lane *value = value_of(w, g, ahead)
    for a in range(m):
        even[a] = value[a] - g.own_value[a]
    value = value_of(w, g, behind)
    for a in range(m):
        odd[a] = value[a] - g.own_value[a]
    if turns(w, g):
        unwrap_outputs(w, g, even, ahead, point, J)
        unwrap_outputs(w, g, odd, behind, point, J)
    for a in range(m):
        y = even[a]
        even[a], odd[a] = 0.5 * (y + odd[a]), 0.5 * (y - odd[a])


cdef inline void add_square(lane *Omega, double weight, const lane *r, int m) noexcept nogil:
    cdef int a
    for a in range(m):
        add_multiple(Omega + a * m, weight * r[a], r, a + 1)


cdef inline void regress_sized(Work *w, Map *g, const lane *point, const lane *spread,
                               bint with_omega, int n, int m) noexcept nogil:
    """Over the pairs of points:  mean = sum w even;  Z = sum w odd node'"""
    cdef int p, e
    cdef const Rule *rule = &w.rule
    cdef lane *L = w.sigma_work + 2 * n
    cdef lane *mean = L + n * n
    cdef lane *Zt = mean + m
    cdef lane *samples = Zt + n * m
    cdef lane *even
    cdef const lane *J = NULL

    if w.square_root and spread == w.P:
        L = w.L
    else:
        decompose_sized(w.spare, spread, n, True)
        lower_root(L, n, w.spare, n, 0)
    if turns(w, g) and w.f.angles.count:
        J = jet_of(w, g, point, spread) + m
    copy(g.own_value, value_of(w, g, point), m)
    fill(mean, 0, m + n * m)
    for p in range(rule.pairs):
        if not proceed(w, 40 * n):
            break
        even = samples + 2 * p * m
        sample_pair(w, g, p, point, L, J, even, even + m, n, m)
        add_multiple(mean, splat(rule.weights[p]), even, m)
        for e in range(rule.nodes.start[p], rule.nodes.start[p + 1]):
            add_multiple(Zt + rule.nodes.columns[e] * m, splat(rule.weights[p] * rule.coordinates[e]), even + m, m)
    add(g.own_value, g.own_value, mean, m)
    slopes(w, g, Zt, L, point, spread, J, n, m)
    g.value = g.own_value
    g.A = g.own_A
    g.pattern.start = NULL
    if not with_omega:
        return

    # Omega is summed from the residuals, even - mean and odd - Z node, so that nothing cancels.
    g.Omega = g.own_Omega
    fill(g.Omega, 0, m * m)
    add_square(g.Omega, rule.centre_weight, mean, m)
    for p in range(rule.pairs):
        even = samples + 2 * p * m
        add_multiple(even, splat(-1), mean, m)
        add_square(g.Omega, rule.weights[p], even, m)
        if rule.pairs > n:  # with no more pairs than states, Z fits the odd parts exactly
            for e in range(rule.nodes.start[p], rule.nodes.start[p + 1]):
                add_multiple(even + m, splat(-rule.coordinates[e]), Zt + rule.nodes.columns[e] * m, m)
            add_square(g.Omega, rule.weights[p], even + m, m)
    mirror(g.Omega, m)


cdef inline void regress_states(Work *w, Map *g, const lane *point, const lane *spread, bint with_omega,
                                int n) noexcept nogil:
    if g.size == n:
        regress_sized(w, g, point, spread, with_omega, n, n)
    elif g.size == 2 and n > 2:
        regress_sized(w, g, point, spread, with_omega, n, 2)
    else:
        regress_sized(w, g, point, spread, with_omega, n, g.size)


cdef void regress(Work *w, Map *g, const lane *point, const lane *spread, bint with_omega) noexcept nogil:
    if w.n == 1:
        regress_states(w, g, point, spread, with_omega, 1)
    elif w.n == 2:
        regress_states(w, g, point, spread, with_omega, 2)
    elif w.n == 3:
        regress_states(w, g, point, spread, with_omega, 3)
    elif w.n == 4:
        regress_states(w, g, point, spread, with_omega, 4)
    elif w.n == 5:
        regress_states(w, g, point, spread, with_omega, 5)
    elif w.n == 6:
        regress_states(w, g, point, spread, with_omega, 6)
    else:
        regress_sized(w, g, point, spread, with_omega, w.n, g.size)
