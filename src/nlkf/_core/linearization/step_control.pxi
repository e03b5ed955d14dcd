# Integration under error control: each step is tried, its error is estimated, and it is accepted or rejected.
#
# Nothing depends on units. The error of state i is measured against its size, |x_i| + sigma_i. The errors of Phi_ij
# sigma_j and of Qd_ij are measured against a bound on the standard deviation of i (and of j), which is sum_k |Phi_ik|
# sigma_k + sqrt(Qd_ii), so that they are controlled even where x is at rest.

cdef const double LEAST_SHARE = 1e-3  # a decaying state is not followed below this share of its size at the start
cdef const double NOTHING = 1e-150
cdef const double SHORTCUT_PAUSE = 16  # after the shortcut has failed, it is not tried for so many spans


cdef void start_control(Work *w, const lane *point) noexcept nogil:
    """The whole interval is tried first, so a prediction depends on nothing that came before it."""
    cdef int i
    cdef Control *control = &w.integrator.control
    control.h[0] = w.integrator.span[0]
    control.elapsed[0] = control.longest[0] = control.bad_noise[0] = splat(0)
    for i in range(w.n):
        control.sigma[i] = control.sigma_bound[i] = root(magnitude(w.P[i * w.n + i]))
        control.size[i] = magnitude(value_at(&w.space, point, i)) + control.sigma[i]
        control.least_size[i] = LEAST_SHARE * control.size[i]


cdef void find_error_weights(Work *w, lane h) noexcept nogil:
    """control.weights = the trial's sizes | its bounds on sigma | the reciprocals of the tolerances for each.

    What has just left zero has no scale to be judged by, so it is let through in a very short step.
    """
    cdef int n = w.n, i, j
    cdef Integrator *rk = &w.integrator
    cdef Control *control = &rk.control
    cdef lane *size = control.weights
    cdef lane *reach = size + n
    cdef lane noise
    cdef mask brief = at_most(h, (10 * control.rtol) * rk.span[0])
    fill_flow(w, rk.trial)
    for i in range(n):
        reach[i] = noise = root(magnitude(w.motion.Omega[i * n + i]))
        for j in range(n):
            reach[i] = fused(magnitude(w.motion.A[i * n + j]), control.sigma[j], reach[i])
        size[i] = magnitude(value_at(&w.space, rk.flow, i)) + (control.spread_rtol / control.rtol) * smaller(
            reach[i], control.sigma[i] + noise)
        size[2 * n + i] = where(~brief | nonzero(control.size[i]), splat(1) / (
            control.rtol * larger(larger(size[i], control.size[i]), control.least_size[i]) + NOTHING))
        size[3 * n + i] = where(~brief | nonzero(control.sigma_bound[i]), splat(1) / (
            control.spread_rtol * larger(reach[i], LEAST_SHARE * control.sigma[i]) + NOTHING))


cdef lane squared_error(Work *w, const lane *errors, int count) noexcept nogil:
    """The sum of the squared errors of the first so many slots, each in units of its tolerance."""
    cdef int n = w.n, k, slot
    cdef const Control *control = &w.integrator.control
    cdef const lane *by_size = control.weights + 2 * n
    cdef const lane *by_reach = by_size + n
    cdef lane error, total = splat(0)
    for k in range(count):
        slot = w.integrator.slots.at[k] - w.space.size
        if slot < 0:
            error = errors[k] * by_size[error_index(&w.space, slot + w.space.size)]
        elif slot < n * n:
            error = errors[k] * control.sigma[slot % n] * by_reach[slot // n]
        else:
            error = errors[k] * (control.spread_rtol * by_reach[slot % n]) * by_reach[slot // n - n]
        total = fused(error, error, total)
    return total


cdef void accept_or_reject(Work *w, lane h, lane error) noexcept nogil:
    """Accept the trial where its error is within the tolerance, and divide what is left into equal steps to suit."""
    cdef Integrator *rk = &w.integrator
    cdef Control *control = &rk.control
    cdef mask bad_noise = nonzero(control.bad_noise[0]) if rk.noise_follows_state else no_lanes()
    error, control.bad_noise[0] = choose(bad_noise, splat(INFINITY), error), splat(0)
    cdef mask taken = w.active & at_most(error, splat(1))
    cdef lane left = rk.span[0] - control.elapsed[0]
    cdef lane growth = splat(0.9) / root(root(root(error)))
    blend(rk.y, rk.trial, taken, rk.integrated)
    blend(control.size, control.weights, taken, w.n)
    blend(control.sigma_bound, control.weights + w.n, taken, w.n)
    control.elapsed[0] = choose(taken, choose(less(h, left), control.elapsed[0] + h, rk.span[0]), control.elapsed[0])
    control.longest[0] = larger(control.longest[0], where(taken, h))
    h = h * choose(less(splat(0.1), growth), smaller(growth, splat(10)), splat(0.1))
    if rk.is_forced:  # a forcing that has switched once may again, and a far longer step could pass over that
        h = choose(taken, smaller(h, 2.0 * control.longest[0]), h)
    left = rk.span[0] - control.elapsed[0]
    control.h[0] = choose(less(left, 1000.0 * h), left / larger(nearest(left / h + 0.49), splat(1)), h)
    cdef mask stuck = ~taken & at_most(h, fused(splat(4e-16), control.elapsed[0], 1e-40 * rk.span[0]))
    fail(w, stuck & bad_noise & is_finite(dot(rk.trial, rk.trial, rk.integrated_states)), INVALID_NOISE)
    fail(w, stuck, PREDICTION_NOT_FINITE)


cdef void combine_stages(Integrator *rk, const Tableau *tableau, lane *out, const lane *base, lane h, int row,
                         int stages, int count) noexcept nogil:
    """out = base + h sum_j a_j k_j, where a is that row of the tableau, for the first so many slots."""
    cdef const double *weights = tableau.coefficients + row * tableau.stages
    cdef int i, j
    fill(out, 0, count)
    for j in range(stages):
        if weights[j] != 0:
            add_multiple(out, splat(weights[j]), rk.k + j * rk.integrated, count)
    for i in range(count):
        out[i] = h * out[i] if base == NULL else fused(h, out[i], base[i])


cdef lane limit_first_step(Work *w, lane h) noexcept nogil:
    """A function that is called may raise at a wild trial point, so the first step moves no state by half its size."""
    cdef const Control *control = &w.integrator.control
    cdef int i
    cdef lane size, limit = h
    for i in range(w.n):
        size = control.size[i]
        limit = smaller(limit, choose(nonzero(size), 0.5 * size / magnitude(w.f.linear.value[i]), h))
    return choose(nonzero(control.elapsed[0]), h, larger(limit, 1e-6 * h))


cdef lane estimate_of_error(Work *w, const Tableau *tableau, int estimate, int count) noexcept nogil:
    """Over the step's length, squared, by one of the tableau's estimates."""
    cdef lane *errors = w.integrator.control.errors
    combine_stages(&w.integrator, tableau, errors, NULL, splat(1), tableau.stages + 1 + estimate, tableau.stages, count)
    return squared_error(w, errors, count)


cdef lane find_trial(Work *w, const Tableau *tableau, int case) noexcept nogil:
    """Take the stages of an explicit step, and find the weights of its errors. Returns its length."""
    cdef Integrator *rk = &w.integrator
    cdef Control *control = &rk.control
    cdef int stage, stages = tableau.stages, count = rk.integrated
    cdef lane start = w.t[0], h = control.h[0]
    for stage in range(stages):
        w.t[0] = start + fused(splat(tableau.nodes[stage]), h, control.elapsed[0])
        combine_stages(rk, tableau, rk.stage, rk.y, h, stage, stage, count)
        run_piece(w, RATES, NULL, case)
        copy(rk.k + stage * count, rk.rate, count)
        if stage == 0 and w.f.called:
            h = limit_first_step(w, h)
    w.t[0] = start
    combine_stages(rk, tableau, rk.trial, rk.y, h, stages, stages, count)
    find_error_weights(w, h)
    return h


cdef void explicit_step(Work *w, int case) noexcept nogil:
    """A step of Dormand and Prince's method of order 8, with DOP853's blend of error estimates of orders 5 and 3.

    In a step that is far too long the estimates are noise, and that of order 5 may pass through 0. So a step is
    trusted only if another, of order 6, is small too. In a step of the right length that one adds next to nothing.
    """
    cdef Integrator *rk = &w.integrator
    cdef const Tableau *tableau = &rk.control.tableau
    cdef lane h = find_trial(w, tableau, case)
    cdef lane fifth = estimate_of_error(w, tableau, 0, rk.integrated)
    cdef lane third = estimate_of_error(w, tableau, 1, rk.integrated)
    fifth = fifth + estimate_of_error(w, tableau, 2, rk.integrated if rk.is_forced else rk.integrated_states)
    accept_or_reject(w, h, choose(is_finite(third), h * fifth / root(fifth + 0.01 * third + NOTHING), splat(INFINITY)))


cdef void try_shortcut(Work *w, int case) noexcept nogil:
    """Where noise is drawn, one step of a lower order over the whole span is often as good as exact.

    It has less accuracy to spare, so its error must be small beside the noise itself, and not just beside the state.
    """
    cdef Integrator *rk = &w.integrator
    cdef Control *control = &rk.control
    cdef int n = w.n, i
    cdef lane h = find_trial(w, &control.shortcut, case)
    for i in range(n):
        control.weights[2 * n + i] = splat(1) / fused(splat(control.spread_rtol), control.weights[n + i],
                                                      control.rtol * control.least_size[i] + NOTHING)
    cdef mask taken = w.active & at_most(h * h * estimate_of_error(w, &control.shortcut, 0, rk.integrated), splat(1))
    blend(rk.y, rk.trial, taken, rk.integrated)
    control.elapsed[0] = control.longest[0] = where(taken, h)
    control.pause[0] = choose(w.active & ~taken, splat(SHORTCUT_PAUSE), control.pause[0])


cdef void take_controlled_steps(Work *w, int case) noexcept nogil:
    cdef Integrator *rk = &w.integrator
    cdef mask entered = w.active
    cdef int done = 0
    if rk.control.shortcut.stages:
        rk.control.pause[0] = rk.control.pause[0] - flag(entered)
        w.active = entered & w.alive & less(rk.control.pause[0], splat(0))
        if some(w.active):
            run_piece(w, SHORTCUT, NULL, case)
    while True:
        w.active = entered & w.alive & less(rk.control.elapsed[0], rk.span[0])
        if not repeats(w.active, done) or not may_continue(w, 4 * w.polling.unit_cost):
            return
        if done == rk.control.most_steps:
            fail(w, w.active, TOO_MANY_STEPS)
        elif rk.scheme == EXPLICIT:
            run_piece(w, EXPLICIT_STEP, NULL, case)
        else:
            stiff_step(w, case)
        done += 1
