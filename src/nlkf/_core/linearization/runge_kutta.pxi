# Runge-Kutta-Gill for the state, the transition matrix Phi and the process noise Qd.

cdef extern from *:
    """
    #define HALF_ROOT 0.70710678118654752440
    """
    const double HALF_ROOT

cdef enum:
    STAGES = 4
    COEFFICIENTS = 9


cdef inline lane count_steps(const Integrator *rk, lane start, lane interval) noexcept nogil:
    """The fewest steps no longer than the longest, forgiving the rounding of the stamps."""
    cdef lane slack = smaller(4.5e-16 * magnitude(start), splat(0.01 * rk.longest_step))
    cdef lane steps = (interval - slack) * ((1 - 1e-9) / rk.longest_step)
    return larger(op_ceil(steps, steps), splat(1))


cdef void fill_flow(Integrator *rk, const lane *moving, int n) noexcept nogil:
    cdef int i
    for i in range(rk.moving):
        rk.flow[rk.slots.at[i]] = moving[i]
    for i in range(rk.moving, rk.slots.count):
        rk.flow[rk.slots.at[i]] = rk.y[i]
    if rk.noisy:
        mirror(rk.flow + n + n * n, n)


cdef void rates(Work *w, int case) noexcept nogil:
    """At the stage:  x' = f + bias;  Phi' = F Phi;  Qd' = F Qd + Qd F' + G Q G'"""
    cdef int n = w.n, i, j
    cdef Integrator *rk = &w.integrator
    cdef Map *f = &w.f
    cdef Operand F = sparse(f.linear.A, n, f.linear.pattern)
    cdef const lane *Phi = rk.flow + n
    cdef const lane *Qd = Phi + n * n
    cdef lane *Qd_rate = rk.flow_rate + n + n * n
    cdef lane *FQ = w.scratch.square
    fill_flow(rk, rk.stage, n)
    if rk.noise_follows_time:
        noise_of(w, f)
    if f.order > FIRST_ORDER or f.order == FIRST_ORDER and f.called:  # P(t) = Phi P Phi' + Qd
        transform(w.scratch, rk.spread, w.scratch.square, rows_of(Phi, n), spread_about(w, w.about.xi, case), Qd, n, n)
    linearize(w, f, rk.flow, rk.spread)
    copy(rk.flow_rate, f.linear.value, n)
    if f.order != VALUE_ONLY:
        product(w.scratch, rk.flow_rate + n, NULL, SET, F, rows_of(Phi, n), n, n, n)
    if rk.noisy:
        product(w.scratch, FQ, NULL, SET, F, rows_of(Qd, n), n, n, n)
        for i in range(n):
            for j in range(i + 1):
                Qd_rate[i * n + j] = (FQ[i * n + j] + FQ[j * n + i]) + f.noise.out[i * n + j]
    for i in range(rk.moving):
        rk.rate[i] = rk.flow_rate[rk.slots.at[i]]


cdef void take_stage(Work *w, int stage, int first, const lane *weights, int case) noexcept nogil:
    """k_stage = the rates at y + the weighted sum of the k from `first` on."""
    cdef Integrator *rk = &w.integrator
    cdef int j
    copy(rk.stage, rk.y, rk.moving)
    for j in range(first, stage):
        add_multiple(rk.stage, weights[j - first], rk.k + j * rk.moving, rk.moving)
    perform(w, RATES, NULL, case)
    copy(rk.k + stage * rk.moving, rk.rate, rk.moving)


cdef void weigh_stages(lane *table, lane h) noexcept nogil:
    """Gill's tableau times the step, less its zeros. With s = sqrt(1/2):

    1/2 | 1/2
    1/2 | s - 1/2   1 - s
    1   | 0         -s          1 + s
        | 1/6       (1 - s)/3   (1 + s)/3   1/6
    """
    table[0] = 0.5 * h
    table[1], table[2] = (HALF_ROOT - 0.5) * h, (1 - HALF_ROOT) * h
    table[3], table[4] = -HALF_ROOT * h, (1 + HALF_ROOT) * h
    table[5], table[6], table[7] = (1.0 / 6) * h, ((1 - HALF_ROOT) / 3) * h, ((1 + HALF_ROOT) / 3) * h
    table[8] = table[5]


cdef void gill_step(Work *w, int case) noexcept nogil:
    cdef Integrator *rk = &w.integrator
    cdef const lane *table = rk.table
    cdef lane start = w.t[0]
    cdef int j
    w.t[0] = fused(2.0 * rk.taken[0], table[0], start)
    take_stage(w, 0, 0, NULL, case)
    w.t[0] = w.t[0] + table[0]
    take_stage(w, 1, 0, table, case)
    take_stage(w, 2, 0, table + 1, case)
    w.t[0] = w.t[0] + table[0]
    take_stage(w, 3, 1, table + 3, case)
    for j in range(STAGES):
        add_multiple(rk.y, table[5 + j], rk.k + j * rk.moving, rk.moving)
    rk.taken[0] = rk.taken[0] + 1.0
    w.t[0] = start


cdef void start_flow(Work *w, int case) noexcept nogil:
    """x = the point;  Phi = I;  Qd = 0"""
    cdef int n = w.n, i, slot
    cdef Integrator *rk = &w.integrator
    cdef const lane *point = w.about.xi if case & DISPLACED else w.x
    noise_of(w, &w.f)
    for i in range(rk.slots.count):
        slot = rk.slots.at[i]
        rk.y[i] = point[slot] if slot < n else splat(slot < n + n * n and (slot - n) % (n + 1) == 0)
    rk.steps[0] = count_steps(rk, w.t[0], rk.span[0])
    rk.taken[0] = splat(0)
    weigh_stages(rk.table, rk.span[0] / rk.steps[0])


cdef void integrate(Work *w, lane span, int case) noexcept nogil:
    """Take y to the end of the span. Each track takes its own steps."""
    cdef Integrator *rk = &w.integrator
    cdef mask entered = w.active, going
    cdef int done = 0
    cdef bint uneven
    rk.span[0] = span
    perform(w, START_FLOW, NULL, case)
    while True:
        going = w.active = entered & w.alive & less(splat(done), rk.steps[0])
        if not repeats(going, done) or not proceed(w, w.watch.unit_cost):
            break
        uneven = some(entered & ~going)
        if uneven:
            copy(rk.resting, rk.y, rk.moving)
        perform(w, GILL_STEP, NULL, case)
        if uneven:
            blend(rk.y, rk.resting, ~going, rk.moving)
        done += 1
    w.active = entered & w.alive
