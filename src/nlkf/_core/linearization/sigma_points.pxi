# Statistical linearization: the regression of g on x ~ N(point, spread), by a rule of points.

cdef extern from *:
    """
    #define FLAT_BESIDE_STATE 1e-20     /* variances too small to take a slope over: of x^2, */
    #define FLAT_BESIDE_VARIANCE 1e-12  /* and of the state's whole variance */
    """
    const double FLAT_BESIDE_STATE, FLAT_BESIDE_VARIANCE


cdef inline void pair_of_points(const Rule *rule, int p, const lane *point, const lane *L, lane *ahead,
                                int n) noexcept nogil:
    """point + L node, and after it point - L node"""
    cdef const lane *from_ahead = point
    cdef const lane *from_behind = point
    cdef const lane *column
    cdef lane step, entry
    cdef int e, i
    for e in range(rule.nodes.start[p], rule.nodes.start[p + 1]):
        step, column = splat(rule.coordinates[e]), L + rule.nodes.columns[e]
        for i in range(n):
            entry = column[i * n]
            ahead[i], ahead[n + i] = fused(step, entry, from_ahead[i]), fused(-step, entry, from_behind[i])
        from_ahead, from_behind = ahead, ahead + n


cdef void unwrap_pair(Work *w, Map *g, int p, const lane *point, const lane *L, const lane *J,
                      lane *changes) noexcept nogil:
    """Turn angles the short way round from where the state's own angles would take them."""
    cdef int a, i, j, k
    cdef lane expected
    cdef lane *ahead = w.scratch.sigma_points
    if w.f.angles.count:
        pair_of_points(&w.method.rule, p, point, L, ahead, w.n)
    for i in range(g.angles.count):
        a = g.angles.at[i]
        expected = splat(0)
        for k in range(w.f.angles.count):
            j = w.f.angles.at[k]
            expected = expected + J[a * w.n + j] * (ahead[j] - point[j])
        expected = where(is_finite(expected), expected)
        changes[a] = changes[a] - whole_turns(changes[a] - expected)
        changes[g.size + a] = changes[g.size + a] - whole_turns(changes[g.size + a] + expected)


cdef void slopes(Work *w, Map *g, const lane *Zt, const lane *L, const lane *point, const lane *spread,
                 const lane *J) noexcept nogil:
    """Solve A L = Z. Along a direction with no spread, the slope is its limit, the Jacobian."""
    cdef int n = w.n, m = g.size, a, i, j
    cdef lane *A = g.linear.A
    cdef lane total, inverse, pivot
    cdef mask flat
    for j in range(n - 1, -1, -1):
        pivot = L[j * n + j]
        flat = at_most(pivot * pivot, FLAT_BESIDE_STATE * point[j] * point[j]
                       + FLAT_BESIDE_VARIANCE * larger(spread[j * n + j], w.P[j * n + j]))
        inverse = splat(1) / choose(flat, splat(1), pivot)
        for a in range(m):
            total = Zt[j * m + a]
            for i in range(j + 1, n):
                total = fused(-A[a * n + i], L[i * n + j], total)
            A[a * n + j] = total * inverse
        if some(flat & w.active):
            if J == NULL:
                J = jet_of(w, g, point, spread) + m
            for a in range(m):
                A[a * n + j] = choose(flat, where(is_finite(J[a * n + j]), J[a * n + j]), A[a * n + j])


cdef void sample(Work *w, Map *g, const lane *point, const lane *L, lane *samples) noexcept nogil:
    """g at every pair of points. Nothing here waits for a value, so the evaluations overlap."""
    cdef int n = w.n, m = g.size, p
    cdef const Rule *rule = &w.method.rule
    cdef lane *ahead = w.scratch.sigma_points
    for p in range(rule.pairs):
        if not proceed(w, 40 * n):
            break
        if rule.nodes.columns[rule.nodes.start[p]] >= g.reads:  # L is lower, so what g reads stays put
            copy(samples + 2 * p * m, g.linear.value, m)
            copy(samples + (2 * p + 1) * m, g.linear.value, m)
            continue
        pair_of_points(rule, p, point, L, ahead, n)
        evaluate(w, g, ahead, samples + 2 * p * m)
        evaluate(w, g, ahead + n, samples + (2 * p + 1) * m)


cdef inline void add_square(lane *Omega, double weight, const lane *r, int m) noexcept nogil:
    cdef int a
    for a in range(m):
        add_multiple(Omega + a * m, weight * r[a], r, a + 1)


cdef void sum_residuals(const Rule *rule, Map *g, const lane *mean, const lane *Zt, lane *samples,
                        int n) noexcept nogil:
    """Omega, from even - mean and odd - Z node, so that nothing cancels."""
    cdef int m = g.size, p, e
    cdef lane *Omega = g.linear.Omega
    cdef lane *even
    cdef lane *odd
    fill(Omega, 0, m * m)
    add_square(Omega, rule.centre_weight, mean, m)
    for p in range(rule.pairs):
        even, odd = samples + 2 * p * m, samples + (2 * p + 1) * m
        add_multiple(even, splat(-1), mean, m)
        add_square(Omega, rule.weights[p], even, m)
        if g.moments_only:
            add_square(Omega, rule.weights[p], odd, m)
        elif rule.pairs > n:  # with no more pairs than states, Z fits the odd parts exactly
            for e in range(rule.nodes.start[p], rule.nodes.start[p + 1]):
                add_multiple(odd, splat(-rule.coordinates[e]), Zt + rule.nodes.columns[e] * m, m)
            add_square(Omega, rule.weights[p], odd, m)
    mirror(Omega, m)


cdef void regress(Work *w, Map *g, const lane *point, const lane *spread) noexcept nogil:
    """With the even and odd parts of g(point +- L node) - g(point):  mean = sum w even;  Z = sum w odd node'"""
    cdef int n = w.n, m = g.size, p, e, a
    cdef const Rule *rule = &w.method.rule
    cdef lane *value = g.linear.value
    cdef lane *L = w.scratch.sigma_points + 2 * n
    cdef lane *mean = L + n * n
    cdef lane *Zt = mean + m
    cdef lane *samples = Zt + n * m
    cdef lane *even
    cdef lane *odd
    cdef const lane *J = NULL
    if w.method.square_root and spread == w.P:
        L = w.L
    else:
        cholesky(w.scratch, L, n, spread, n)
    if g.turns and w.f.angles.count:
        J = jet_of(w, g, point, spread) + m
    evaluate(w, g, point, value)
    sample(w, g, point, L, samples)
    fill(mean, 0, m + n * m)
    for p in range(rule.pairs):
        even, odd = samples + 2 * p * m, samples + (2 * p + 1) * m
        for a in range(m):
            even[a], odd[a] = even[a] - value[a], odd[a] - value[a]
        if g.turns:
            unwrap_pair(w, g, p, point, L, J, even)
        for a in range(m):
            even[a], odd[a] = 0.5 * (even[a] + odd[a]), 0.5 * (even[a] - odd[a])
        add_multiple(mean, splat(rule.weights[p]), even, m)
        for e in range(rule.nodes.start[p], rule.nodes.start[p + (not g.moments_only)]):
            add_multiple(Zt + rule.nodes.columns[e] * m, splat(rule.weights[p] * rule.coordinates[e]), odd, m)
    add(value, value, mean, m)
    if not g.moments_only:
        slopes(w, g, Zt, L, point, spread, J)
    if g.linear.Omega != NULL:
        sum_residuals(rule, g, mean, Zt, samples, n)
