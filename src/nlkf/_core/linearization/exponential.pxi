# Linear dynamics x' = F x + b + G w, solved exactly:  x = Phi x + Gamma b,  with Phi = exp(F t),  Gamma its
# integral, and Qd that of Phi G Q G' Phi'. A series gives them over a short time, which is then doubled up.

cdef enum:
    SERIES_TERMS = 11  # enough for rounding where |F| h is at most 1/8


cdef void sum_series(Work *w) noexcept nogil:
    """Gamma = h (I + h/2 F (I + h/3 F ...));  Phi = I + F Gamma;  Qd likewise, with F M + M F' for F M."""
    cdef int n = w.n, i, k
    cdef Scratch *s = w.scratch
    cdef Exponential *e = &w.integrator.exponential
    cdef Operand F = sparse(w.f.linear.A, n, w.f.linear.pattern)
    cdef lane h = e.h[0]
    set_identity(e.Gamma, n)
    copy(e.Qd, w.f.noise.out, n * n)
    for k in range(e.terms, 1, -1):
        product(s, s.square, NULL, SET, F, rows_of(e.Gamma, n), n, n, n)
        set_identity(e.Gamma, n)
        add_multiple(e.Gamma, h * (1.0 / k), s.square, n * n)
        if w.integrator.noisy:
            spread_rate(w, e.Qd, e.Qd, h * (1.0 / k))
            mirror(e.Qd, n)
    scale(e.Gamma, h, n * n)
    scale(e.Qd, h, n * n)
    product(s, e.Phi, NULL, SET, F, rows_of(e.Gamma, n), n, n, n)
    for i in range(n):
        e.excess[i] = e.Phi[i * n + i]
        e.Phi[i * n + i] = 1.0 + e.excess[i]


cdef void double_span(Work *w) noexcept nogil:
    """Gamma += Phi Gamma;  Qd += Phi Qd Phi';  Phi = Phi Phi, in the active tracks."""
    cdef int n = w.n, i, k
    cdef Scratch *s = w.scratch
    cdef Exponential *e = &w.integrator.exponential
    cdef Operand Phi = rows_of(e.Phi, n)
    cdef lane *out = s.wide
    cdef lane excess
    cdef mask near_one
    product(s, out, e.Gamma, ADD, Phi, rows_of(e.Gamma, n), n, n, n)
    blend(e.Gamma, out, w.active, n * n)
    if w.integrator.noisy:
        transform(s, out, s.square, Phi, e.Qd, e.Qd, n, n)
        blend(e.Qd, out, w.active, n * n)
    product(s, out, NULL, SET, Phi, Phi, n, n, n)
    for i in range(n):
        excess = e.excess[i] * (2.0 + e.excess[i])
        for k in range(n):
            if k != i:
                excess = fused(e.Phi[i * n + k], e.Phi[k * n + i], excess)
        near_one = less(magnitude(excess), splat(0.5))
        out[i * n + i] = choose(near_one, 1.0 + excess, out[i * n + i])
        e.excess[i] = choose(w.active, choose(near_one, excess, out[i * n + i] - 1.0), e.excess[i])
    blend(e.Phi, out, w.active, n * n)


cdef void find_exponential(Work *w, lane span) noexcept nogil:
    """Of f's present linearization. Only the active tracks' can be relied on."""
    cdef int n = w.n, i, j, done = 0
    cdef Exponential *e = &w.integrator.exponential
    cdef mask entered = w.active
    cdef lane row, norm = splat(0), doublings
    for i in range(0 if e.nilpotent else n):
        row = splat(0)
        for j in range(n):
            row = row + magnitude(w.f.linear.A[i * n + j])
        norm = larger(norm, row)
    norm = magnitude(norm * span)
    doublings = where(entered & less(splat(0.125), norm) & less(norm, splat(1e290)), exponent(norm) + 4.0)
    e.h[0] = span * power_of_two(-doublings)
    perform(w, SERIES, NULL, 0)
    while True:
        w.active = entered & w.alive & less(splat(done), doublings)
        if not repeats(w.active, done) or not proceed(w, w.watch.unit_cost):
            break
        perform(w, DOUBLE, NULL, 0)
        done += 1
    w.active = entered & w.alive


cdef void start_exact(Work *w) noexcept nogil:
    """F and b, and in w.moving the tracks for which the last exponential does not hold."""
    cdef int n = w.n, i
    cdef const lane *key = w.integrator.exponential.key
    cdef mask same = equal(key[0], w.integrator.span[0])
    noise_of(w, &w.f)
    fill(w.scratch.offset, 0, n)
    linearize(w, &w.f, w.scratch.offset, w.P)
    for i in range(n * n if w.integrator.slope_varies else 0):
        same = same & equal(key[1 + i], w.f.linear.A[i])
    for i in range(n * n if w.f.noise_varies else 0):
        same = same & equal(key[1 + n * n + i], w.f.noise.out[i])
    w.moving = w.active & ~same


cdef void solve_exactly(Work *w) noexcept nogil:
    cdef int n = w.n
    cdef lane *key = w.integrator.exponential.key
    perform(w, START_EXACT, NULL, 0)
    if repeats(w.moving, 0):
        find_exponential(w, w.integrator.span[0])
        key[0] = choose(w.active, w.integrator.span[0], splat(NAN))
        copy(key + 1, w.f.linear.A, n * n)
        copy(key + 1 + n * n, w.f.noise.out, n * n)


cdef void apply_exactly(Work *w, const lane *point) noexcept nogil:
    """The state has no quaternion."""
    cdef int n = w.n, i, slot
    cdef Integrator *rk = &w.integrator
    cdef Exponential *e = &rk.exponential
    for i in range(rk.moving):
        slot = rk.slots.at[i] - n
        if slot >= 0:
            rk.flow[n + slot] = e.Phi[slot] if slot < n * n else e.Qd[slot - n * n]
    mirror(rk.flow + n + n * n, n)
    product(w.scratch, rk.flow, NULL, SET, rows_of(rk.flow + n, n), rows_of(point, 1), n, n, 1)
    product(w.scratch, rk.flow, rk.flow, ADD, rows_of(e.Gamma, n), rows_of(w.f.linear.value, 1), n, n, 1)
