# Integration under error control: steps that are tried, judged by an estimate of their error, and taken or not.
#
# Nothing depends on units. The error of state i is weighed by its size, |x_i| + sigma_i. Those of Phi_ij sigma_j
# and of Qd_ij are weighed by the reach of i (and j), sum_k |Phi_ik| sigma_k + sqrt(Qd_ii), so that they are
# controlled even where x is at rest.

cdef extern from *:
    """
    #define LEAST_SHARE 1e-3  /* of its size at the start: below which a decaying state is not followed */
    #define NOTHING 1e-150
    """
    const double LEAST_SHARE, NOTHING


cdef void start_control(Work *w, const lane *point) noexcept nogil:
    """The whole interval is tried first, so a prediction depends on nothing that came before it."""
    cdef int i
    cdef Control *control = &w.integrator.control
    control.h[0], control.elapsed[0] = w.integrator.span[0], splat(0)
    for i in range(w.n):
        control.sigma[i] = control.reach[i] = root(magnitude(w.P[i * w.n + i]))
        control.size[i] = magnitude(extent(&w.space, point, i)) + control.sigma[i]
        control.least[i] = LEAST_SHARE * control.size[i]


cdef void weigh_errors(Work *w, lane h) noexcept nogil:
    """control.weights = the trial's sizes | its reaches | the reciprocal tolerances that go with each.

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
        size[i] = magnitude(extent(&w.space, rk.flow, i)) + smaller(reach[i], control.sigma[i] + noise)
        size[2 * n + i] = where(~brief | nonzero(control.size[i]), splat(1) / (
            control.rtol * larger(larger(size[i], control.size[i]), control.least[i]) + NOTHING))
        size[3 * n + i] = where(~brief | nonzero(control.reach[i]), splat(1) / (
            control.rtol * larger(reach[i], LEAST_SHARE * control.sigma[i]) + NOTHING))


cdef lane squared_error(Work *w, const lane *errors) noexcept nogil:
    """In tolerances, summed over all that is integrated."""
    cdef int n = w.n, k, slot
    cdef const Control *control = &w.integrator.control
    cdef const lane *by_size = control.weights + 2 * n
    cdef const lane *by_reach = by_size + n
    cdef lane error, total = splat(0)
    for k in range(w.integrator.moving):
        slot = w.integrator.slots.at[k] - w.space.size
        if slot < 0:
            error = errors[k] * by_size[error_of(&w.space, slot + w.space.size)]
        elif slot < n * n:
            error = errors[k] * control.sigma[slot % n] * by_reach[slot // n]
        else:
            error = errors[k] * (control.rtol * by_reach[slot % n]) * by_reach[slot // n - n]
        total = fused(error, error, total)
    return total


cdef void settle_step(Work *w, lane h, lane error) noexcept nogil:
    """Take the trial where its error is within the tolerance, and cut what is left into equal steps to suit."""
    cdef Integrator *rk = &w.integrator
    cdef Control *control = &rk.control
    cdef mask taken = w.active & at_most(error, splat(1))
    cdef lane left = rk.span[0] - control.elapsed[0]
    cdef lane growth = splat(0.9) / root(root(root(error)))
    blend(rk.y, rk.trial, taken, rk.moving)
    blend(control.size, control.weights, taken, w.n)
    blend(control.reach, control.weights + w.n, taken, w.n)
    control.elapsed[0] = choose(taken, choose(less(h, left), control.elapsed[0] + h, rk.span[0]), control.elapsed[0])
    h = h * choose(less(splat(0.1), growth), smaller(growth, splat(10)), splat(0.1))
    left = rk.span[0] - control.elapsed[0]
    control.h[0] = choose(less(left, 1000.0 * h), left / larger(nearest(left / h + 0.49), splat(1)), h)
    fail(w, ~taken & at_most(h, fused(splat(4e-16), control.elapsed[0], 1e-40 * rk.span[0])), PREDICTION_NOT_FINITE)


cdef void combine_stages(Integrator *rk, lane *out, const lane *base, lane h, int row, int stages) noexcept nogil:
    """out = base + h times the sum of the stages' k, weighed by that row of the tableau."""
    cdef const double *weights = rk.control.tableau.coefficients + row * rk.control.tableau.stages
    cdef int i, j
    fill(out, 0, rk.moving)
    for j in range(stages):
        if weights[j] != 0:
            add_multiple(out, splat(weights[j]), rk.k + j * rk.moving, rk.moving)
    for i in range(rk.moving):
        out[i] = h * out[i] if base == NULL else fused(h, out[i], base[i])


cdef lane cautious_step(Work *w, lane h) noexcept nogil:
    """A function that is called may refuse a wild trial, so the first step moves no state by half its size."""
    cdef const Control *control = &w.integrator.control
    cdef int i
    cdef lane size, limit = h
    for i in range(w.n):
        size = control.size[i]
        limit = smaller(limit, choose(nonzero(size), 0.5 * size / magnitude(w.f.linear.value[i]), h))
    return choose(nonzero(control.elapsed[0]), h, larger(limit, 1e-6 * h))


cdef void explicit_step(Work *w, int case) noexcept nogil:
    """Dormand and Prince's eighth order. Its error is that of order five, scaled by how far below order three it is."""
    cdef Integrator *rk = &w.integrator
    cdef Control *control = &rk.control
    cdef int stage, stages = control.tableau.stages
    cdef lane start = w.t[0], h = control.h[0], fifth, third
    for stage in range(stages):
        w.t[0] = start + fused(splat(control.tableau.nodes[stage]), h, control.elapsed[0])
        combine_stages(rk, rk.stage, rk.y, h, stage, stage)
        perform(w, RATES, NULL, case)
        copy(rk.k + stage * rk.moving, rk.rate, rk.moving)
        if stage == 0 and w.f.called:
            h = cautious_step(w, h)
    w.t[0] = start
    combine_stages(rk, rk.trial, rk.y, h, stages, stages)
    combine_stages(rk, control.errors, NULL, splat(1), stages + 1, stages)
    combine_stages(rk, control.errors + rk.moving, NULL, splat(1), stages + 2, stages)
    weigh_errors(w, h)
    fifth, third = squared_error(w, control.errors), squared_error(w, control.errors + rk.moving)
    settle_step(w, h, choose(is_finite(third), h * fifth / root(fifth + 0.01 * third + NOTHING), splat(INFINITY)))


cdef void take_controlled_steps(Work *w, int case) noexcept nogil:
    cdef Integrator *rk = &w.integrator
    cdef mask entered = w.active
    cdef int done = 0
    while True:
        w.active = entered & w.alive & less(rk.control.elapsed[0], rk.span[0])
        if not repeats(w.active, done) or not proceed(w, 4 * w.watch.unit_cost):
            return
        if done == rk.control.most_steps:
            fail(w, w.active, TOO_MANY_STEPS)
        elif rk.scheme == EXPLICIT:
            perform(w, EXPLICIT_STEP, NULL, case)
        else:
            stiff_step(w, case)
        done += 1
