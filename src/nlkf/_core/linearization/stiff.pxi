# Stiff dynamics. A step is crossed in 1, 2, 3 ... equal parts, each by its linearization solved exactly, so that no
# fast mode limits it; and the ends are extrapolated to parts of no length.

cdef const double JUMP_WEIGHT = 1e-3  # the weight of a jump in Phi or Qd, whose rates have much rounding
cdef const double RATE_ROUNDING = 1e-13  # extrapolated rates are no better than this share of their terms


cdef void integrate_part(Work *w, lane h) noexcept nogil:
    """From the stage, by its linearization:  x += Gamma f;  Phi = Phi_h Phi;  Qd = Phi_h Qd Phi_h' + Qd_h"""
    cdef int n = w.n, i
    cdef Scratch *s = w.scratch
    cdef Integrator *rk = &w.integrator
    cdef Exponential *e = &rk.exponential
    cdef lane *moved = rk.flow_rate
    cdef lane *Phi = moved + w.space.size
    find_exponential(w, h)
    move_by_product(s, &w.space, moved, s.change, rk.flow, rows_of(e.Gamma, n), rows_of(w.f.linear.value, 1), n, n, 1)
    product(s, Phi, NULL, SET, rows_of(e.Phi, n), rows_of(w.motion.A, n), n, n, n)
    if rk.noisy:
        transform(s, Phi + n * n, s.square, rows_of(e.Phi, n), w.motion.Omega, e.Qd, n, n)
    for i in range(rk.integrated):
        rk.stage[i] = moved[rk.slots.at[i]]


cdef void rates_after_part(Work *w) noexcept nogil:
    """The rates where the part ended, according to the linearization that it began with."""
    cdef Integrator *rk = &w.integrator
    fill_flow(w, rk.stage)
    product(w.scratch, w.scratch.offset, NULL, SET, rows_of(rk.exponential.Phi, w.n), rows_of(w.f.linear.value, 1),
            w.n, w.n, 1)
    linear_rates(w, w.scratch.offset)


cdef void error_from_jump(Work *w, lane *errors, lane h) noexcept nogil:
    """`errors` comes as a jump in the rates that the parts have not seen, and leaves as its effect over h."""
    cdef int n = w.n, i, j
    cdef Scratch *s = w.scratch
    cdef Integrator *rk = &w.integrator
    cdef Operand Gamma = rows_of(rk.exponential.Gamma, n)
    cdef lane *missed = rk.flow_rate
    cdef lane *Phi = missed + w.space.size
    cdef lane terms
    fill(missed, 0, w.space.size + 2 * n * n)
    for i in range(rk.integrated):
        missed[rk.slots.at[i]] = errors[i] if i < rk.integrated_states else JUMP_WEIGHT * errors[i]
    as_error(&w.space, missed, rk.flow, missed)
    for i in range(n):
        terms = magnitude(w.f.linear.value[i])
        for j in range(n):
            terms = fused(magnitude(w.f.linear.A[i * n + j]), magnitude(value_at(&w.space, rk.flow, j)), terms)
        missed[i] = where(~at_most(magnitude(missed[i]), RATE_ROUNDING * terms), missed[i])
    product(s, s.wide, NULL, SET, Gamma, rows_of(missed, 1), n, n, 1)
    as_rate(&w.space, missed, rk.flow, s.wide)
    product(s, s.wide, NULL, SET, Gamma, rows_of(Phi, n), n, n, n)
    copy(Phi, s.wide, n * n)
    if rk.noisy:
        mirror(Phi + n * n, n)
        fill(s.wide, 0, n * n)
        transform(s, Phi + n * n, s.square, Gamma, Phi + n * n, s.wide, n, n)
        scale(Phi + n * n, splat(1) / h, n * n)
    for i in range(rk.integrated):
        errors[i] = missed[rk.slots.at[i]]


cdef void add_surprise(Work *w, lane *jump, double weight, int case) noexcept nogil:
    """Linearize where a part has ended, and add how far the rates there are from those that the part expected."""
    cdef Integrator *rk = &w.integrator
    rates_after_part(w)
    add_multiple(jump, splat(weight), rk.rate, rk.integrated)
    linearize_at_stage(w, case)
    linear_rates(w, w.f.linear.value)
    add_multiple(jump, splat(-weight), rk.rate, rk.integrated)


cdef void stiff_step(Work *w, int case) noexcept nogil:
    """The extrapolation is blind to a jump of the rates within the shortest part at either end of the step.

    So each first and last part is asked how far the rates at its end are from those that its linearization expects.
    For parts of no length that is 0 where the dynamics are smooth, and is otherwise the jump. One more first part is
    no simple fraction of the step, so that a forcing cannot pass for constant by repeating itself at all the others.
    """
    cdef Integrator *rk = &w.integrator
    cdef Control *control = &rk.control
    cdef int stages = control.tableau.stages, count = rk.integrated, parts, part, i
    cdef const double *weights = control.tableau.coefficients
    cdef lane *first_jump = control.errors + count
    cdef lane *last_jump = first_jump + count
    cdef const double *first_weights = weights + 2 * stages
    cdef lane start = w.t[0], h = control.h[0]
    fill(first_jump, 0, 2 * count)
    for parts in range(1, stages + 1):
        copy(rk.stage, rk.y, count)
        for part in range(parts):
            w.t[0] = start + fused(splat(<double>part / parts), h, control.elapsed[0])
            if part == 1 and parts > 2:
                add_surprise(w, first_jump, first_weights[parts - 1], case)
            else:
                linearize_at_stage(w, case)
            if parts == 1 and w.f.called:
                h = limit_first_step(w, h)
            integrate_part(w, h * (1.0 / parts))
        for i in range(count):
            rk.k[(parts - 1) * count + i] = rk.stage[i] - rk.y[i]
        rates_after_part(w)
        add_multiple(last_jump, splat(weights[parts - 1]), rk.rate, count)
    w.t[0] = start + control.elapsed[0]
    copy(rk.stage, rk.y, count)
    linearize_at_stage(w, case)
    integrate_part(w, h * control.tableau.nodes[0])
    w.t[0] = start + fused(splat(control.tableau.nodes[0]), h, control.elapsed[0])
    add_surprise(w, first_jump, first_weights[0], case)
    combine_stages(rk, &control.tableau, rk.trial, rk.y, splat(1), 0, stages, count)
    combine_stages(rk, &control.tableau, control.errors, NULL, splat(1), 1, stages, count)
    w.t[0] = start + (h + control.elapsed[0])
    copy(rk.stage, rk.trial, count)
    rates(w, case)
    add_multiple(last_jump, splat(-1), rk.rate, count)
    w.t[0] = start
    find_exponential(w, h * (1.0 / stages))
    error_from_jump(w, first_jump, h * (1.0 / stages))
    error_from_jump(w, last_jump, h * (1.0 / stages))
    find_error_weights(w, h)
    accept_or_reject(w, h, root(squared_error(w, control.errors, count) + squared_error(w, first_jump, count)
                                + squared_error(w, last_jump, count)))
