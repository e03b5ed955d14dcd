# Runge-Kutta-Gill, in equal steps.

cdef const double HALF_ROOT = 0.70710678118654752440

cdef enum:
    GILL_STAGES = 4
    GILL_COEFFICIENTS = 9


cdef inline lane count_steps(const Integrator *rk, lane start, lane interval) noexcept nogil:
    """The fewest equal steps that are no longer than the longest allowed, forgiving the rounding of the times."""
    cdef lane slack = smaller(4.5e-16 * magnitude(start), splat(0.01 * rk.longest_step))
    cdef lane steps = (interval - slack) * ((1 - 1e-9) / rk.longest_step)
    return larger(op_ceil(steps, steps), splat(1))


cdef void take_stage(Work *w, int stage, int first, const lane *weights, int case) noexcept nogil:
    """k_stage = the rates at y + the weighted sum of the k from `first` on."""
    cdef Integrator *rk = &w.integrator
    cdef int j
    copy(rk.stage, rk.y, rk.integrated)
    for j in range(first, stage):
        add_multiple(rk.stage, weights[j - first], rk.k + j * rk.integrated, rk.integrated)
    run_piece(w, RATES, NULL, case)
    copy(rk.k + stage * rk.integrated, rk.rate, rk.integrated)


cdef void plan_steps(Integrator *rk, lane steps) noexcept nogil:
    """Gill's tableau times the step, less its zeros. With s = sqrt(1/2):

    1/2 | 1/2
    1/2 | s - 1/2   1 - s
    1   | 0         -s          1 + s
        | 1/6       (1 - s)/3   (1 + s)/3   1/6
    """
    cdef lane *table = rk.table
    cdef lane h = rk.span[0] / steps
    rk.steps[0], rk.taken[0] = steps, splat(0)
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
    for j in range(GILL_STAGES):
        add_multiple(rk.y, table[5 + j], rk.k + j * rk.integrated, rk.integrated)
    rk.taken[0] = rk.taken[0] + 1.0
    w.t[0] = start


cdef int take_gill_steps(Work *w, int case) noexcept nogil:
    """Returns the largest number of steps that any track took."""
    cdef Integrator *rk = &w.integrator
    cdef mask entered = w.active, going
    cdef int done = 0
    cdef bint uneven
    w.active = entered & w.alive & less(rk.taken[0], rk.steps[0])
    while another_round(w, &w.active, &done, INT_MAX):
        going, uneven = w.active, some(entered & ~w.active)
        if uneven:
            copy(rk.trial, rk.y, rk.integrated)
        run_piece(w, GILL_STEP, NULL, case)
        if uneven:
            blend(rk.y, rk.trial, ~going, rk.integrated)
        w.active = entered & w.alive & less(rk.taken[0], rk.steps[0])
    return done
