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


cdef void general_rates(Work *w, const lane *y, const lane *spread, lane *k) noexcept nogil:
    """x' = f + bias;  Phi' = F Phi;  Qd' = F Qd + Qd F' + G Q G', for y = x | Phi | Qd in full."""
    cdef int n = w.n, i, j
    cdef Map *f = &w.f
    cdef const lane *Phi = y + n
    cdef const lane *Qd = Phi + n * n
    cdef lane *Qd_rate = k + n + n * n
    if f.order == VALUE_ONLY:
        copy(k, value_of(w, f, y), n)
        return
    if f.order != FIRST_ORDER or f.called:
        # P(t) = Phi P Phi' + Qd
        product(w, w.square, NULL, ADD, rows_of(Phi, n), rows_of(spread, n), n, n, n)
        product(w, w.flow_spread, Qd if w.noisy else NULL, SYMMETRIC, rows_of(w.square, n),
                transposed(Phi, n), n, n, n)
    linearize(w, f, y, w.flow_spread, False)
    cdef Operand F = sparse(f.A, n, f.pattern)
    copy(k, f.value, n)
    product(w, k + n, NULL, ADD, F, rows_of(Phi, n), n, n, n)
    if w.noisy:
        product(w, w.square, NULL, ADD, F, rows_of(Qd, n), n, n, n)
        for i in range(n):
            for j in range(n):
                Qd_rate[i * n + j] = (w.square[i * n + j] + w.square[j * n + i]) + f.noise.out[i * n + j]


cdef inline void rates(Work *w, lane t, const lane *y, const lane *spread, lane *k) noexcept nogil:
    w.t[0] = t
    if w.rates.length:
        run(w, &w.rates, y, spread, w.f.noise.out, k)
    else:
        general_rates(w, y, spread, k)


cdef inline void gill_step(Work *w, lane t, lane h, const lane *spread, int size) noexcept nogil:
    """0   |
       1/2 | 1/2
       1/2 | s - 1/2   1 - s                    with s = sqrt(1/2)
       1   | 0         -s          1 + s
           | 1/6       (1 - s)/3   (1 + s)/3   1/6
    """
    cdef int i
    cdef lane *y = w.y
    cdef lane *stage = y + size
    cdef lane *k1 = stage + size
    cdef lane *k2 = k1 + size
    cdef lane *k3 = k2 + size
    cdef lane *k4 = k3 + size
    cdef lane half = 0.5 * h, sixth = h * (1.0 / 6)
    cdef lane low = (1 - HALF_ROOT) * h, high = (1 + HALF_ROOT) * h
    rates(w, t, y, spread, k1)
    for i in range(size):
        stage[i] = y[i] + half * k1[i]
    rates(w, t + half, stage, spread, k2)
    for i in range(size):
        stage[i] = (y[i] + ((HALF_ROOT - 0.5) * h) * k1[i]) + low * k2[i]
    rates(w, t + half, stage, spread, k3)
    for i in range(size):
        stage[i] = (y[i] - (HALF_ROOT * h) * k2[i]) + high * k3[i]
    rates(w, t + h, stage, spread, k4)
    for i in range(size):
        y[i] = (y[i] + (sixth * k1[i] + (low * (1.0 / 3)) * k2[i] + (high * (1.0 / 3)) * k3[i])
                ) + sixth * k4[i]


cdef void integrate(Work *w, const lane *x, const lane *spread, lane interval) noexcept nogil:
    """w.flow = x | Phi | Qd at the end of the interval. Each track takes its own steps."""
    cdef int n = w.n, size = w.slots.count, i
    cdef lane start = w.t[0]
    cdef lane steps = count_steps(w, start, interval)
    cdef lane h = interval / steps
    cdef lane *resting = w.y + 6 * size
    cdef mask entered = w.active, going
    cdef double done = 0
    cdef bint uneven

    copy(w.flow, x, n)
    set_identity(w.flow + n, n)
    fill(w.flow + n + n * n, 0, n * n)
    for i in range(size):
        w.y[i] = w.flow[w.slots.at[i]]
    while True:
        going = w.active = entered & w.alive & less(splat(done), steps)
        if not some(going) or not proceed(w, w.unit_cost):
            break
        uneven = some(entered & ~going)
        if uneven:
            copy(resting, w.y, size)
        gill_step(w, start + done * h, h, spread, size)
        if uneven:
            blend(w.y, resting, ~going, size)
        done += 1
    for i in range(size):
        w.flow[w.slots.at[i]] = w.y[i]
    mirror(w.flow + n + n * n, n)
    w.active = entered & w.alive
    w.t[0] = start
