# Runge-Kutta-Gill for the state, the transition matrix Phi and the process noise Qd.

cdef extern from *:
    """
    #define HALF_ROOT 0.70710678118654752440
    """
    const double HALF_ROOT


cdef inline lane count_steps(Work *w, lane start, lane interval) noexcept nogil:
    """The fewest steps no longer than the longest, forgiving the rounding of the stamps."""
    cdef lane slack = smaller(4.5e-16 * magnitude(start), splat(0.01 * w.longest_step))
    cdef lane steps = (interval - slack) * ((1 - 1e-9) / w.longest_step)
    return larger(op_ceil(steps, steps), splat(1))


cdef inline void rates_sized(Work *w, const lane *y, const lane *spread, lane *k, int n,
                             bint fixed) noexcept nogil:
    """x' = f + bias;  Phi' = F Phi;  Qd' = F Qd + Qd F' + G Q G', for y = x | Phi | Qd in full."""
    cdef int i, j
    cdef Map *f = &w.f
    cdef const lane *Phi = y + n
    cdef const lane *Qd = Phi + n * n
    cdef lane *Qd_rate = k + n + n * n
    if f.order == VALUE_ONLY:
        evaluate(w, f, y, k)
        return
    if f.order != FIRST_ORDER or f.called:
        # P(t) = Phi P Phi' + Qd
        multiply(w, fixed, w.square, NULL, SET, rows_of(Phi, n), rows_of(spread, n), n, n, n)
        multiply(w, fixed, w.flow_spread, NULL, SYMMETRIC, rows_of(w.square, n), transposed(Phi, n), n, n, n)
        if w.noisy:
            add(w.flow_spread, w.flow_spread, Qd, n * n)
    linearize(w, f, y, w.flow_spread, False)
    cdef Operand F = sparse(f.A, n, f.pattern)
    copy(k, f.value, n)
    multiply(w, fixed, k + n, NULL, SET, F, rows_of(Phi, n), n, n, n)
    if w.noisy:
        multiply(w, fixed, w.square, NULL, SET, F, rows_of(Qd, n), n, n, n)
        for i in range(n):
            for j in range(n):
                Qd_rate[i * n + j] = (w.square[i * n + j] + w.square[j * n + i]) + f.noise.out[i * n + j]


cdef void general_rates(Work *w, const lane *y, const lane *spread, lane *k) noexcept nogil:
    if w.n == 2:
        rates_sized(w, y, spread, k, 2, True)
    elif w.n == 3:
        rates_sized(w, y, spread, k, 3, True)
    elif w.n == 4:
        rates_sized(w, y, spread, k, 4, True)
    else:
        rates_sized(w, y, spread, k, w.n, False)


cdef inline void advance(lane *out, const lane *y, const lane *k, const lane *weights, int terms,
                         Py_ssize_t size) noexcept nogil:
    """out = y + sum of weights[s] k_s, for consecutive k of this size."""
    cdef Py_ssize_t i
    cdef lane a = weights[0], b = weights[1], c = weights[2], d = weights[3], total
    for i in range(size):
        total = fused(a, k[i], y[i])
        if terms > 1:
            total = fused(b, k[size + i], total)
        if terms > 2:
            total = fused(d, k[3 * size + i], fused(c, k[2 * size + i], total))
        out[i] = total


cdef inline void rates(Work *w, Native native, const lane *y, const lane *spread, lane *k) noexcept nogil:
    if native != NULL:
        native(y, spread, w.f.noise.out, w.env, k)
        return
    if w.noise_follows_time:
        vary_noise(w, &w.f)
    if w.rates.length:
        run(w, &w.rates, y, spread, w.f.noise.out, k)
    else:
        general_rates(w, y, spread, k)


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


cdef inline void gill_steps(Work *w, Native native, const lane *table, const lane *spread, lane start,
                            int first, int last, Py_ssize_t size) noexcept nogil:
    """Steps `first` to `last` of w.y."""
    cdef lane *y = w.y
    cdef lane *stage = y + w.slots.count
    cdef lane *k = stage + w.slots.count
    cdef lane *t = w.t
    cdef int step
    for step in range(first, last):
        t[0] = fused(splat(2.0 * step), table[0], start)
        rates(w, native, y, spread, k)
        advance(stage, y, k, table, 1, size)
        t[0] = t[0] + table[0]
        rates(w, native, stage, spread, k + size)
        advance(stage, y, k, table + 1, 2, size)
        rates(w, native, stage, spread, k + 2 * size)
        advance(stage, y, k + size, table + 3, 2, size)
        t[0] = t[0] + table[0]
        rates(w, native, stage, spread, k + 3 * size)
        advance(y, y, k, table + 5, 4, size)


cdef void take_steps(Work *w, const lane *table, const lane *spread, lane start, int first,
                     int last) noexcept nogil:
    """The sizes that small models tend to have are compiled as constants."""
    cdef Native native = w.rates.native
    if native == NULL or w.noise_follows_time:
        gill_steps(w, NULL, table, spread, start, first, last, w.moving)
    elif w.moving == 2:
        gill_steps(w, native, table, spread, start, first, last, 2)
    elif w.moving == 3:
        gill_steps(w, native, table, spread, start, first, last, 3)
    elif w.moving == 6:
        gill_steps(w, native, table, spread, start, first, last, 6)
    elif w.moving == 8:
        gill_steps(w, native, table, spread, start, first, last, 8)
    elif w.moving == 9:
        gill_steps(w, native, table, spread, start, first, last, 9)
    elif w.moving == 12:
        gill_steps(w, native, table, spread, start, first, last, 12)
    elif w.moving == 18:
        gill_steps(w, native, table, spread, start, first, last, 18)
    else:
        gill_steps(w, native, table, spread, start, first, last, w.moving)


cdef void integrate(Work *w, const lane *x, const lane *spread, lane interval) noexcept nogil:
    """w.flow = x | Phi | Qd at the end of the interval. Each track takes its own steps."""
    cdef int n = w.n, size = w.slots.count, i, done = 0, until
    cdef int between_polls = 1 + <int>(POLL_BUDGET / w.unit_cost)
    cdef lane start = w.t[0]
    cdef lane steps = count_steps(w, start, interval)
    cdef lane *resting = w.y + 6 * size
    cdef mask entered = w.active, going
    cdef bint uneven
    cdef lane table[9]

    weigh_stages(table, interval / steps)
    copy(w.flow, x, n)
    set_identity(w.flow + n, n)
    fill(w.flow + n + n * n, 0, n * n)
    for i in range(size):
        w.y[i] = w.y[size + i] = w.flow[w.slots.at[i]]
    while True:
        going = w.active = entered & w.alive & less(splat(done), steps)
        until = done + between_polls
        for i in range(LANES):
            if has(going, i):
                until = <int>min(<double>until, get(steps, i))
        if not some(going) or not proceed(w, w.unit_cost * (until - done)):
            break
        uneven = some(entered & ~going)
        if uneven:
            copy(resting, w.y, size)
        take_steps(w, table, spread, start, done, until)
        if uneven:
            blend(w.y, resting, ~going, size)
        done = until
    for i in range(size):
        w.flow[w.slots.at[i]] = w.y[i]
    mirror(w.flow + n + n * n, n)
    w.active = entered & w.alive
    w.t[0] = start
