# Continuous dynamics over an interval: the state, the transition matrix Phi and the process noise Qd,
# and what every way of integrating them shares.


cdef void fill_flow(Work *w, const lane *moving) noexcept nogil:
    """Put these values of the integrated entries in their places in x | Phi | Qd."""
    cdef Integrator *rk = &w.integrator
    cdef int i
    for i in range(rk.integrated):
        rk.flow[rk.slots.at[i]] = moving[i]
    for i in range(rk.integrated, rk.slots.count):
        rk.flow[rk.slots.at[i]] = rk.y[i]
    make_units(&w.space, rk.flow)
    if rk.noisy:
        mirror(w.motion.Omega, w.n)


cdef void start_flow(Work *w, int case) noexcept nogil:
    """x = the point;  Phi = I;  Qd = 0"""
    cdef int n = w.n, i, slot
    cdef Integrator *rk = &w.integrator
    cdef const lane *point = point_of_motion(w, case)
    noise_of(w, &w.f)
    for i in range(rk.slots.count):
        slot = rk.slots.at[i] - w.space.size
        rk.y[i] = point[rk.slots.at[i]] if slot < 0 else splat(slot < n * n and slot % (n + 1) == 0)
    if rk.scheme == GILL:
        plan_steps(rk, count_steps(rk, w.t[0], rk.span[0]))
    else:
        start_control(w, point)


cdef void noise_at_stage(Work *w) noexcept nogil:
    """At the mean, within the bounds. Error control may try a wild step, which bad noise must reject and not fail."""
    copy(w.scratch.point, w.integrator.flow, w.space.size)
    clip(&w.bounds, w.scratch.point)
    cdef mask bad = evaluate_noise(w, &w.f, w.scratch.point)
    if w.integrator.scheme == GILL:
        fail(w, bad, INVALID_NOISE)
    else:
        w.integrator.control.bad_noise[0] = choose(bad, splat(1), w.integrator.control.bad_noise[0])


cdef void linearize_at_stage(Work *w, int case) noexcept nogil:
    cdef int n = w.n
    cdef Integrator *rk = &w.integrator
    cdef Map *f = &w.f
    fill_flow(w, rk.stage)
    if rk.noise_follows_state:
        noise_at_stage(w)
    elif rk.noise_follows_time:
        noise_of(w, f)
    if f.order > FIRST_ORDER or f.order == FIRST_ORDER and f.called:  # P(t) = Phi P Phi' + Qd
        transform(w.scratch, rk.spread, w.scratch.square, rows_of(w.motion.A, n),
                  spread_for(w, w.expansion.start, case), w.motion.Omega, n, n)
    linearize(w, f, rk.flow, rk.spread)


cdef void spread_rate(Scratch *s, lane *out, Operand F, const lane *M, const lane *Q, lane weight,
                      int n) noexcept nogil:
    """The lower triangle of out = weight (F M + M F') + Q. out may be M."""
    cdef int i, j
    cdef lane *FM = s.square
    product(s, FM, NULL, SET, F, rows_of(M, n), n, n, n)
    for i in range(n):
        for j in range(i + 1):
            out[i * n + j] = fused(weight, FM[i * n + j] + FM[j * n + i], Q[i * n + j])


cdef void linear_rates(Work *w, const lane *value) noexcept nogil:
    """x' = value;  Phi' = F Phi;  Qd' = F Qd + Qd F' + G Q G'"""
    cdef int n = w.n, i
    cdef Integrator *rk = &w.integrator
    cdef Operand F = sparse(w.f.linear.A, n, w.f.linear.pattern)
    cdef lane *Phi_rate = rk.flow_rate + w.space.size
    as_rate(&w.space, rk.flow_rate, rk.flow, value)
    if rk.has_transition:
        product(w.scratch, Phi_rate, NULL, SET, F, rows_of(w.motion.A, n), n, n, n)
    if rk.noisy:
        spread_rate(w.scratch, Phi_rate + n * n, F, w.motion.Omega, w.f.noise.out, splat(1), n)
    for i in range(rk.integrated):
        rk.rate[i] = rk.flow_rate[rk.slots.at[i]]


cdef void rates(Work *w, int case) noexcept nogil:
    linearize_at_stage(w, case)
    linear_rates(w, w.f.linear.value)


cdef void integrate(Work *w, lane span, int case) noexcept nogil:
    """Integrate x, Phi and Qd over the span. Each track takes its own steps."""
    cdef Integrator *rk = &w.integrator
    cdef mask entered = w.active
    cdef int steps
    rk.span[0] = span
    if rk.scheme == EXACT:
        solve_exactly(w)
    else:
        run_piece(w, START_FLOW, NULL, case)
        if rk.scheme != GILL:
            take_controlled_steps(w, case)
        else:
            steps = take_gill_steps(w, case)
            w.active = entered & w.alive
            if not case & RELINEARIZED and is_due_for_check(w, steps):
                check_step_length(w)
    w.active = entered & w.alive


cdef void finish_flow(Work *w, int case) noexcept nogil:
    cdef Integrator *rk = &w.integrator
    cdef int n = w.n, i, slot
    if rk.scheme == EXACT:
        apply_exactly(w, point_of_motion(w, case))
    else:
        fill_flow(w, rk.y)
    if rk.scheme != GILL and rk.noisy:  # a negative variance is within the tolerance of zero
        for i in range(rk.integrated):
            slot = rk.slots.at[i] - w.space.size - n * n
            if slot >= 0 and slot % (n + 1) == 0:
                w.motion.Omega[slot] = larger(w.motion.Omega[slot], splat(0))
