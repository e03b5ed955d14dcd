# Statistical linearization: the regression of g on x ~ N(point, spread), by a rule of points.

cdef const double FLAT_BESIDE_STATE = 1e-20  # a pivot is too small to take a slope over below this share of x^2
cdef const double FLAT_BESIDE_VARIANCE = 1e-12  # or below this share of the state's whole variance
cdef const double WIDE_TURN = 6.0  # points whose squared angle exceeds this may be turned past pi


cdef inline void add_node(const Rule *rule, int p, const lane *L, lane *ahead, const lane *base, int n) noexcept nogil:
    """ahead = base + L node | base - L node, for node p of the rule."""
    cdef const lane *from_ahead = base
    cdef const lane *from_behind = base
    cdef const lane *column
    cdef lane step, entry
    cdef int e, i
    for e in range(rule.nodes.start[p], rule.nodes.start[p + 1]):
        step, column = splat(rule.coordinates[e]), L + rule.nodes.columns[e]
        for i in range(n):
            entry = column[i * n]
            ahead[i], ahead[n + i] = fused(step, entry, from_ahead[i]), fused(-step, entry, from_behind[i])
        from_ahead, from_behind = ahead, ahead + n


cdef const lane *offsets_of_pair(Work *w, int p, const lane *L) noexcept nogil:
    fill(w.scratch.change, 0, w.n)
    add_node(&w.method.rule, p, L, w.scratch.wide, w.scratch.change, w.n)
    return w.scratch.wide


cdef inline void pair_of_points(Work *w, int p, const lane *point, const lane *L, lane *ahead) noexcept nogil:
    cdef const lane *offsets
    if not w.space.quaternions.count:
        add_node(&w.method.rule, p, L, ahead, point, w.n)
        return
    offsets = offsets_of_pair(w, p, L)
    move(&w.space, ahead, point, offsets)
    move(&w.space, ahead + w.space.size, point, offsets + w.n)


cdef void unwrap_angles(Work *w, Map *g, const lane *offset, const lane *J, lane *ahead, lane *behind) noexcept nogil:
    """Wrap each change of an output angle to lie nearest to the change that the state's own angles would cause.

    A change that agrees with the whole Jacobian is true as it stands, however large, as where a rate drives an angle.
    """
    cdef int a, i, j, k
    cdef lane expected, turns_ahead, turns_behind
    cdef mask kept
    for i in range(g.space.angles.count):
        a = error_index(&g.space, g.space.angles.at[i])
        expected = splat(0)
        for k in range(w.space.angles.count):
            j = error_index(&w.space, w.space.angles.at[k])
            expected = expected + J[a * w.n + j] * offset[j]
        expected = where(is_finite(expected), expected)
        turns_ahead, turns_behind = whole_turns(ahead[a] - expected), whole_turns(behind[a] + expected)
        kept = nonzero(turns_ahead) & nonzero(turns_behind)  # a cut in g itself would lie on one side only
        if J != NULL and rarely(kept):
            expected = dot(J + a * w.n, offset, w.n)
            kept = kept & less(magnitude(ahead[a] - expected) + magnitude(behind[a] + expected), splat(M_PI))
            turns_ahead, turns_behind = where(~kept, turns_ahead), where(~kept, turns_behind)
        ahead[a], behind[a] = ahead[a] - turns_ahead, behind[a] - turns_behind


cdef mask spreads_widely(Work *w, const lane *spread) noexcept nogil:
    cdef int q, i
    cdef mask wide = no_lanes()
    for q in range(w.space.quaternions.count):
        i = first_error(&w.space, q) * (w.n + 1)
        wide = wide | less(splat(WIDE_TURN / w.method.rule.squared_radius),
                           spread[i] + spread[i + w.n + 1] + spread[i + 2 * (w.n + 1)])
    return wide & w.active


cdef void unwrap_rotations(Work *w, Map *g, const lane *offset, const lane *J, lane *change,
                           mask wide) noexcept nogil:
    """Add to each rotation the whole turns about its own axis that bring it nearest to what the Jacobian predicts."""
    cdef int q, a, first
    cdef lane angle, expected
    for q in range(g.space.quaternions.count):
        first, expected = first_error(&g.space, q), splat(0)
        angle = root(dot(change + first, change + first, 3))
        for a in range(first, first + 3):
            expected = fused(change[a], dot(J + a * w.n, offset, w.n), expected)
        angle = whole_turns(angle - expected / angle) / angle
        scale(change + first, 1.0 - where(wide & is_finite(angle), angle), 3)


cdef void solve_slopes(Work *w, Map *g, const lane *Zt, const lane *L, const lane *point, const lane *spread,
                       const lane *J) noexcept nogil:
    """Solve A L = Z. Along a direction with no spread, the slope is its limit, the Jacobian."""
    cdef int n = w.n, m = g.size, a, i, j
    cdef lane *A = g.linear.A
    cdef lane total, inverse, pivot, size
    cdef mask flat
    for j in range(n - 1, -1, -1):
        pivot, size = L[j * n + j], value_at(&w.space, point, j)
        flat = at_most(pivot * pivot, FLAT_BESIDE_STATE * size * size
                       + FLAT_BESIDE_VARIANCE * larger(spread[j * n + j], w.P[j * n + j]))
        inverse = splat(1) / choose(flat, splat(1), pivot)
        for a in range(m):
            total = Zt[j * m + a]
            for i in range(j + 1, n):
                total = fused(-A[a * n + i], L[i * n + j], total)
            A[a * n + j] = total * inverse
        if some(flat & w.active):
            if J == NULL:
                J = taylor_series(w, g, point, spread) + g.space.size
            for a in range(m):
                A[a * n + j] = choose(flat, where(is_finite(J[a * n + j]), J[a * n + j]), A[a * n + j])


cdef void evaluate_at_points(Work *w, Map *g, const lane *point, const lane *L, lane *samples) noexcept nogil:
    """Evaluate g at every pair of points. Nothing here waits for a result, so the processor overlaps the evaluations.
    """
    cdef int n = w.n, m = g.space.size, p
    cdef const Rule *rule = &w.method.rule
    cdef lane *ahead = w.scratch.sigma_points
    for p in range(rule.pairs):
        if not may_continue(w, 40 * n):
            break
        if rule.nodes.columns[rule.nodes.start[p]] >= g.reads:  # L is lower, so what g reads stays put
            copy(samples + 2 * p * m, g.linear.value, m)
            copy(samples + (2 * p + 1) * m, g.linear.value, m)
            continue
        pair_of_points(w, p, point, L, ahead)
        evaluate(w, g, ahead, samples + 2 * p * m)
        evaluate(w, g, ahead + w.space.size, samples + (2 * p + 1) * m)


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
        even, odd = samples + 2 * p * g.space.size, samples + (2 * p + 1) * g.space.size
        add_multiple(even, splat(-1), mean, m)
        add_square(Omega, rule.weights[p], even, m)
        if g.moments_only:
            add_square(Omega, rule.weights[p], odd, m)
        elif rule.pairs > n:  # with no more pairs than states, Z fits the odd parts exactly
            for e in range(rule.nodes.start[p], rule.nodes.start[p + 1]):
                add_multiple(odd, splat(-rule.coordinates[e]), Zt + rule.nodes.columns[e] * m, m)
            add_square(Omega, rule.weights[p], odd, m)
    mirror(Omega, m)


cdef void linearize_by_sigma_points(Work *w, Map *g, const lane *point, const lane *spread) noexcept nogil:
    """With the even and odd parts of g(point +- L node) - g(point):  mean = sum w even;  Z = sum w odd node'"""
    cdef int n = w.n, m = g.size, p, e, a
    cdef const Rule *rule = &w.method.rule
    cdef lane *value = g.linear.value
    cdef lane *L = w.scratch.sigma_points + 2 * w.space.size
    cdef lane *mean = L + n * n
    cdef lane *Zt = mean + m
    cdef lane *samples = Zt + n * m
    cdef lane *even
    cdef lane *odd
    cdef const lane *J = NULL
    cdef const lane *offset = NULL
    cdef mask wide = spreads_widely(w, spread) if g.space.quaternions.count else no_lanes()
    cdef bint unwraps = rarely(wide)
    if w.method.square_root and spread == w.P:
        L = w.L
    else:
        cholesky(w.scratch, L, n, spread, n)
    if unwraps or g.space.angles.count and w.space.angles.count:
        J = taylor_series(w, g, point, spread) + g.space.size
    evaluate(w, g, point, value)
    evaluate_at_points(w, g, point, L, samples)
    fill(mean, 0, m + n * m)
    for p in range(rule.pairs):
        even, odd = samples + 2 * p * g.space.size, samples + (2 * p + 1) * g.space.size
        subtract(&g.space, even, even, value)
        subtract(&g.space, odd, odd, value)
        if J != NULL:
            offset = offsets_of_pair(w, p, L)
        unwrap_angles(w, g, offset, J, even, odd)
        if unwraps:
            unwrap_rotations(w, g, offset, J, even, wide)
            unwrap_rotations(w, g, offset + n, J, odd, wide)
        for a in range(m):
            even[a], odd[a] = 0.5 * (even[a] + odd[a]), 0.5 * (even[a] - odd[a])
        add_multiple(mean, splat(rule.weights[p]), even, m)
        for e in range(rule.nodes.start[p], rule.nodes.start[p + (not g.moments_only)]):
            add_multiple(Zt + rule.nodes.columns[e] * m, splat(rule.weights[p] * rule.coordinates[e]), odd, m)
    move(&g.space, value, value, mean)
    if not g.moments_only:
        solve_slopes(w, g, Zt, L, point, spread, J)
    if g.linear.Omega != NULL:
        sum_residuals(rule, g, mean, Zt, samples, n)
