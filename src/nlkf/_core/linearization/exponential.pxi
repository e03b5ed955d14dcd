# Linear dynamics x' = F x + b + G w, solved exactly:  x = Phi x + Gamma b,  with Phi = exp(F t),  Gamma its
# integral, and Qd that of Phi G Q G' Phi'. A series gives them over a short time, which is then doubled up.

cdef enum:
    SERIES_TERMS = 11  # enough for full precision where |F| h is at most 1/8


cdef void sum_series(Scratch *s, Exponential *e, Operand F, const lane *Q, bint noisy, int n) noexcept nogil:
    """Gamma = h (I + h/2 F (I + h/3 F ...));  Phi = I + F Gamma;  Qd likewise, with F M + M F' for F M."""
    cdef int i, k
    cdef lane h = e.h[0]
    set_identity(e.Gamma, n)
    copy(e.Qd, Q, n * n)
    for k in range(e.terms, 1, -1):
        product(s, s.square, NULL, SET, F, rows_of(e.Gamma, n), n, n, n)
        set_identity(e.Gamma, n)
        add_multiple(e.Gamma, h * (1.0 / k), s.square, n * n)
        if noisy:
            spread_rate(s, e.Qd, F, e.Qd, Q, h * (1.0 / k), n)
            mirror(e.Qd, n)
    scale(e.Gamma, h, n * n)
    scale(e.Qd, h, n * n)
    product(s, e.Phi, NULL, SET, F, rows_of(e.Gamma, n), n, n, n)
    for i in range(n):
        e.excess[i] = e.Phi[i * n + i]
        e.Phi[i * n + i] = 1.0 + e.excess[i]


cdef void double_span(Scratch *s, Exponential *e, mask active, bint noisy, int n) noexcept nogil:
    """Gamma += Phi Gamma;  Qd += Phi Qd Phi';  Phi = Phi Phi, in the active tracks."""
    cdef int i, k
    cdef Operand Phi = rows_of(e.Phi, n)
    cdef lane *out = s.wide
    cdef lane excess
    cdef mask near_one
    product(s, out, e.Gamma, ADD, Phi, rows_of(e.Gamma, n), n, n, n)
    blend(e.Gamma, out, active, n * n)
    if noisy:
        transform(s, out, s.square, Phi, e.Qd, e.Qd, n, n)
        blend(e.Qd, out, active, n * n)
    product(s, out, NULL, SET, Phi, Phi, n, n, n)
    for i in range(n):
        excess = e.excess[i] * (2.0 + e.excess[i])
        for k in range(n):
            if k != i:
                excess = fused(e.Phi[i * n + k], e.Phi[k * n + i], excess)
        near_one = less(magnitude(excess), splat(0.5))
        out[i * n + i] = choose(near_one, 1.0 + excess, out[i * n + i])
        e.excess[i] = choose(active, choose(near_one, excess, out[i * n + i] - 1.0), e.excess[i])
    blend(e.Phi, out, active, n * n)


cdef void find_exponential(Work *w, lane span) noexcept nogil:
    """Phi, Gamma and Qd over the span, for the present linearization of f. Only the active tracks' are valid."""
    cdef int n = w.n, i, j, done = 0
    cdef Exponential *e = &w.integrator.exponential
    cdef mask entered = w.active
    cdef lane row, norm = splat(0), doublings
    if not e.nilpotent:
        for i in range(n):
            row = splat(0)
            for j in range(n):
                row = row + magnitude(w.f.linear.A[i * n + j])
            norm = larger(norm, row)
    norm = magnitude(norm * span)
    doublings = where(entered & less(splat(0.125), norm) & less(norm, splat(1e290)), exponent(norm) + 4.0)
    e.h[0] = span * power_of_two(-doublings)
    run_piece(w, SERIES, NULL, 0)
    while True:
        w.active = entered & w.alive & less(splat(done), doublings)
        if not repeats(w.active, done) or not may_continue(w, w.polling.unit_cost):
            break
        run_piece(w, DOUBLE, NULL, 0)
        done += 1
    w.active = entered & w.alive


cdef void start_exact(Work *w) noexcept nogil:
    """Find F and b, and set w.iterating to the tracks for which the last exponential no longer holds."""
    cdef int n = w.n, i
    cdef const lane *key = w.integrator.exponential.key
    cdef mask same = equal(key[0], w.integrator.span[0])
    noise_of(w, &w.f)
    fill(w.scratch.offset, 0, n)
    linearize(w, &w.f, w.scratch.offset, w.P)
    if w.integrator.slope_varies:
        for i in range(n * n):
            same = same & equal(key[1 + i], w.f.linear.A[i])
    if w.f.noise_varies:
        for i in range(n * n):
            same = same & equal(key[1 + n * n + i], w.f.noise.out[i])
    w.iterating = w.active & ~same


cdef void solve_exactly(Work *w) noexcept nogil:
    cdef int n = w.n
    cdef lane *key = w.integrator.exponential.key
    run_piece(w, START_EXACT, NULL, 0)
    if repeats(w.iterating, 0):
        find_exponential(w, w.integrator.span[0])
        key[0] = choose(w.active, w.integrator.span[0], splat(NAN))
        copy(key + 1, w.f.linear.A, n * n)
        copy(key + 1 + n * n, w.f.noise.out, n * n)


cdef void apply_exactly(Work *w, const lane *point) noexcept nogil:
    """x = Phi point + Gamma b, with Phi and Qd copied into the flow. Such a state has no quaternion."""
    cdef int n = w.n, i, slot
    cdef Integrator *rk = &w.integrator
    cdef Exponential *e = &rk.exponential
    for i in range(rk.integrated):
        slot = rk.slots.at[i] - n
        if slot >= 0:
            rk.flow[n + slot] = e.Phi[slot] if slot < n * n else e.Qd[slot - n * n]
    mirror(rk.flow + n + n * n, n)
    product(w.scratch, rk.flow, NULL, SET, rows_of(rk.flow + n, n), rows_of(point, 1), n, n, 1)
    product(w.scratch, rk.flow, rk.flow, ADD, rows_of(e.Gamma, n), rows_of(w.f.linear.value, 1), n, n, 1)
