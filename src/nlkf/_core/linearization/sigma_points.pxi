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


cdef inline void pair_of_points(Work *w, int p, const lane *point, const lane *L, lane *ahead,
                                int n) noexcept nogil:
    """point + L node, and after it point - L node"""
    cdef const lane *from_ahead = point
    cdef const lane *from_behind = point
    cdef const lane *column
    cdef lane step, entry
    cdef int e, i
    for e in range(w.rule.nodes.start[p], w.rule.nodes.start[p + 1]):
        step, column = splat(w.rule.coordinates[e]), L + w.rule.nodes.columns[e]
        for i in range(n):
            entry = column[i * n]
            ahead[i], ahead[n + i] = fused(step, entry, from_ahead[i]), fused(-step, entry, from_behind[i])
        from_ahead, from_behind = ahead, ahead + n


cdef void unwrap_pair(Work *w, Map *g, int p, const lane *point, const lane *L, const lane *J,
                      lane *changes) noexcept nogil:
    """Turn angles the short way round from where the state's own angles would take them."""
    cdef int a, i, j, k
    cdef lane expected
    cdef lane *ahead = w.sigma_work
    if w.f.angles.count:
        pair_of_points(w, p, point, L, ahead, w.n)
    for i in range(g.angles.count):
        a = g.angles.at[i]
        expected = splat(0)
        for k in range(w.f.angles.count):
            j = w.f.angles.at[k]
            expected = expected + J[a * w.n + j] * (ahead[j] - point[j])
        expected = where(is_finite(expected), expected)
        changes[a] = changes[a] - whole_turns(changes[a] - expected)
        changes[g.size + a] = changes[g.size + a] - whole_turns(changes[g.size + a] + expected)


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


cdef inline void sample(Work *w, Map *g, const lane *point, const lane *L, lane *samples, int n,
                        int m) noexcept nogil:
    """g at every pair of points. Nothing here waits for a value, so the evaluations overlap."""
    cdef int p
    for p in range(w.rule.pairs):
        if not proceed(w, 40 * n):
            break
        if w.rule.nodes.columns[w.rule.nodes.start[p]] >= g.reads:  # L is lower, so what g reads stays put
            copy(samples + 2 * p * m, g.own_value, m)
            copy(samples + (2 * p + 1) * m, g.own_value, m)
            continue
        pair_of_points(w, p, point, L, w.sigma_work, n)
        evaluate(w, g, w.sigma_work, samples + 2 * p * m)
        evaluate(w, g, w.sigma_work + n, samples + (2 * p + 1) * m)


cdef inline void add_square(lane *Omega, double weight, const lane *r, int m) noexcept nogil:
    cdef int a
    for a in range(m):
        add_multiple(Omega + a * m, weight * r[a], r, a + 1)


cdef inline void regress_sized(Work *w, Map *g, const lane *point, const lane *spread,
                               bint with_omega, int n, int m) noexcept nogil:
    """With the even and odd parts of g(point +- L node) - g(point):  mean = sum w even;  Z = sum w odd node'"""
    cdef int p, e, a
    cdef lane ahead, behind
    cdef const Rule *rule = &w.rule
    cdef lane *L = w.sigma_work + 2 * n
    cdef lane *mean = L + n * n
    cdef lane *Zt = mean + m
    cdef lane *samples = Zt + n * m
    cdef lane *even
    cdef const lane *J = NULL
    cdef lane parts[FIXED_STATES * (FIXED_STATES + 2)]
    cdef Factor factor = w.spare
    if is_constant(n):  # in locals, which stay in registers
        factor = factor_in(parts, n)

    if w.square_root and spread == w.P:
        L = w.L
    else:
        decompose_sized(factor, spread, n, True)
        lower_root(L, n, factor, n, 0)
    if turns(w, g) and w.f.angles.count:
        J = jet_of(w, g, point, spread) + m
    evaluate(w, g, point, g.own_value)
    sample(w, g, point, L, samples, n, m)
    fill(mean, 0, m + n * m)
    for p in range(rule.pairs):
        even = samples + 2 * p * m
        for a in range(m):
            even[a], even[m + a] = even[a] - g.own_value[a], even[m + a] - g.own_value[a]
        if turns(w, g):
            unwrap_pair(w, g, p, point, L, J, even)
        for a in range(m):
            ahead, behind = even[a], even[m + a]
            even[a], even[m + a] = 0.5 * (ahead + behind), 0.5 * (ahead - behind)
        add_multiple(mean, splat(rule.weights[p]), even, m)
        for e in range(rule.nodes.start[p], rule.nodes.start[p + (not g.moments_only)]):
            add_multiple(Zt + rule.nodes.columns[e] * m, splat(rule.weights[p] * rule.coordinates[e]), even + m, m)
    add(g.own_value, g.own_value, mean, m)
    if not g.moments_only:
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
        if g.moments_only:
            add_square(g.Omega, rule.weights[p], even + m, m)
        elif rule.pairs > n:  # with no more pairs than states, Z fits the odd parts exactly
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
