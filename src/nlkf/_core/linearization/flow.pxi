# Continuous dynamics over an interval: the state, the transition matrix Phi and the process noise Qd,
# and what every way of integrating them shares.


cdef void fill_flow(Work *w, const lane *moving) noexcept nogil:
    cdef Integrator *rk = &w.integrator
    cdef int i
    for i in range(rk.moving):
        rk.flow[rk.slots.at[i]] = moving[i]
    for i in range(rk.moving, rk.slots.count):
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


cdef void linearize_at_stage(Work *w, int case) noexcept nogil:
    cdef int n = w.n
    cdef Integrator *rk = &w.integrator
    cdef Map *f = &w.f
    fill_flow(w, rk.stage)
    if rk.noise_follows_time:
        noise_of(w, f)
    if f.order > FIRST_ORDER or f.order == FIRST_ORDER and f.called:  # P(t) = Phi P Phi' + Qd
        transform(w.scratch, rk.spread, w.scratch.square, rows_of(w.motion.A, n), spread_about(w, w.about.xi, case),
                  w.motion.Omega, n, n)
    linearize(w, f, rk.flow, rk.spread)


cdef void spread_rate(Work *w, lane *out, const lane *M, lane weight) noexcept nogil:
    """The lower triangle of weight (F M + M F') + G Q G'. out may be M."""
    cdef int n = w.n, i, j
    cdef lane *FM = w.scratch.square
    product(w.scratch, FM, NULL, SET, sparse(w.f.linear.A, n, w.f.linear.pattern), rows_of(M, n), n, n, n)
    for i in range(n):
        for j in range(i + 1):
            out[i * n + j] = fused(weight, FM[i * n + j] + FM[j * n + i], w.f.noise.out[i * n + j])


cdef void linear_rates(Work *w, const lane *value) noexcept nogil:
    """x' = value;  Phi' = F Phi;  Qd' = F Qd + Qd F' + G Q G'"""
    cdef int n = w.n, i
    cdef Integrator *rk = &w.integrator
    cdef Affine *f = &w.f.linear
    cdef lane *Phi_rate = rk.flow_rate + w.space.size
    as_rate(&w.space, rk.flow_rate, rk.flow, value)
    if w.f.order != VALUE_ONLY:
        product(w.scratch, Phi_rate, NULL, SET, sparse(f.A, n, f.pattern), rows_of(w.motion.A, n), n, n, n)
    if rk.noisy:
        spread_rate(w, Phi_rate + n * n, w.motion.Omega, splat(1))
    for i in range(rk.moving):
        rk.rate[i] = rk.flow_rate[rk.slots.at[i]]


cdef void rates(Work *w, int case) noexcept nogil:
    linearize_at_stage(w, case)
    linear_rates(w, w.f.linear.value)


cdef void integrate(Work *w, lane span, int case) noexcept nogil:
    """Each track takes its own steps."""
    cdef Integrator *rk = &w.integrator
    cdef mask entered = w.active
    cdef int steps
    rk.span[0] = span
    if rk.scheme == EXACT:
        solve_exactly(w)
    else:
        perform(w, START_FLOW, NULL, case)
        if rk.scheme != GILL:
            take_controlled_steps(w, case)
        else:
            steps = take_gill_steps(w, case)
            w.active = entered & w.alive
            if not case & DISPLACED and is_due_for_audit(w, steps):
                audit_steps(w)
    w.active = entered & w.alive


cdef void finish_flow(Work *w, int case) noexcept nogil:
    cdef Integrator *rk = &w.integrator
    cdef int n = w.n, i, slot
    if rk.scheme == EXACT:
        apply_exactly(w, point_of_motion(w, case))
    else:
        fill_flow(w, rk.y)
    if rk.scheme != GILL and rk.noisy:  # what is under zero is so within the tolerance
        for i in range(rk.moving):
            slot = rk.slots.at[i] - w.space.size - n * n
            if slot >= 0 and slot % (n + 1) == 0:
                w.motion.Omega[slot] = larger(w.motion.Omega[slot], splat(0))
