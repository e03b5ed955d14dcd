# Stiff dynamics. A step is crossed in 1, 2, 3 ... equal parts, each by its linearization solved exactly, so that no
# fast mode limits it; and the ends are extrapolated to parts of no length.

cdef extern from *:
    """
    #define JUMP_WEIGHT 1e-3  /* beside the extrapolation's own error: the rates' rounding is far larger */
    """
    const double JUMP_WEIGHT


cdef void cross_part(Work *w, lane h) noexcept nogil:
    """From the stage, by its linearization:  x += Gamma f;  Phi = Phi_h Phi;  Qd = Phi_h Qd Phi_h' + Qd_h"""
    cdef int n = w.n, i
    cdef Scratch *s = w.scratch
    cdef Integrator *rk = &w.integrator
    cdef Exponential *e = &rk.exponential
    cdef lane *moved = rk.flow_rate
    cdef lane *Phi = moved + w.space.size
    find_exponential(w, h)
    move_by_product(w, moved, rk.flow, rows_of(e.Gamma, n), rows_of(w.f.linear.value, 1), n, n, 1)
    product(s, Phi, NULL, SET, rows_of(e.Phi, n), rows_of(w.motion.A, n), n, n, n)
    if rk.noisy:
        transform(s, Phi + n * n, s.square, rows_of(e.Phi, n), w.motion.Omega, e.Qd, n, n)
    for i in range(rk.moving):
        rk.stage[i] = moved[rk.slots.at[i]]


cdef void rates_after_part(Work *w) noexcept nogil:
    """Where it ended, by the linearization that it began with."""
    cdef Integrator *rk = &w.integrator
    fill_flow(w, rk.stage)
    product(w.scratch, w.scratch.offset, NULL, SET, rows_of(rk.exponential.Phi, w.n), rows_of(w.f.linear.value, 1),
            w.n, w.n, 1)
    linear_rates(w, w.scratch.offset)


cdef void error_from_jumps(Work *w, lane *errors, lane h, int case) noexcept nogil:
    """No part begins in the last h of the step, so a jump there shows only in the rates at the end.

    `errors` comes as those rates extrapolated. What they miss by is taken to have acted for h.
    """
    cdef int n = w.n, i
    cdef Scratch *s = w.scratch
    cdef Integrator *rk = &w.integrator
    cdef Operand Gamma = rows_of(rk.exponential.Gamma, n)
    cdef lane *missed = rk.flow_rate
    cdef lane *Phi = missed + w.space.size
    copy(rk.stage, rk.trial, rk.moving)
    rates(w, case)
    find_exponential(w, h)
    fill(missed, 0, w.space.size + 2 * n * n)
    for i in range(rk.moving):
        missed[rk.slots.at[i]] = JUMP_WEIGHT * (errors[i] - rk.rate[i])
    as_error(&w.space, missed, rk.flow, missed)
    product(s, s.wide, NULL, SET, Gamma, rows_of(missed, 1), n, n, 1)
    as_rate(&w.space, missed, rk.flow, s.wide)
    product(s, s.wide, NULL, SET, Gamma, rows_of(Phi, n), n, n, n)
    copy(Phi, s.wide, n * n)
    if rk.noisy:
        mirror(Phi + n * n, n)
        fill(s.wide, 0, n * n)
        transform(s, Phi + n * n, s.square, Gamma, Phi + n * n, s.wide, n, n)
        scale(Phi + n * n, splat(1) / h, n * n)
    for i in range(rk.moving):
        errors[i] = missed[rk.slots.at[i]]


cdef void stiff_step(Work *w, int case) noexcept nogil:
    cdef Integrator *rk = &w.integrator
    cdef Control *control = &rk.control
    cdef int stages = control.tableau.stages, parts, part, i
    cdef lane *last_rates = control.errors + rk.moving
    cdef lane start = w.t[0], h = control.h[0]
    fill(last_rates, 0, rk.moving)
    for parts in range(1, stages + 1):
        copy(rk.stage, rk.y, rk.moving)
        for part in range(parts):
            w.t[0] = start + fused(splat(<double>part / parts), h, control.elapsed[0])
            linearize_at_stage(w, case)
            if parts == 1 and w.f.called:
                h = cautious_step(w, h)
            cross_part(w, h * (1.0 / parts))
        for i in range(rk.moving):
            rk.k[(parts - 1) * rk.moving + i] = rk.stage[i] - rk.y[i]
        rates_after_part(w)
        add_multiple(last_rates, splat(control.tableau.coefficients[parts - 1]), rk.rate, rk.moving)
    combine_stages(rk, rk.trial, rk.y, splat(1), 0, stages)
    combine_stages(rk, control.errors, NULL, splat(1), 1, stages)
    w.t[0] = start + (h + control.elapsed[0])
    error_from_jumps(w, last_rates, h * (1.0 / stages), case)
    w.t[0] = start
    weigh_errors(w, h)
    settle_step(w, h, root(squared_error(w, control.errors) + squared_error(w, last_rates)))
