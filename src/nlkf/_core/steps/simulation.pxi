# The pieces of a simulation: the model's own transition and sensors, with noise from normal numbers in the Work.
#
# Continuous noise enters step by step, each time as the Gaussian that the linearized dynamics make of it. Without a
# fixed step, what their curvature makes of it is added too, and the step is as long as leaves the rest negligible.

cdef const double BEND_TOLERANCE = 0.01  # what is left out may come to this share of a step's noise
cdef const double SECOND_ORDER_TOLERANCE = 0.1  # and to this share of what the curvature adds
cdef const double NOISE_TOLERANCE = 0.05  # the noise's variance may change by this share over a step's own spread
cdef const double FINEST_SHARE = 1e-3  # within this share of the dynamics' own time, the noise is taken not to change
cdef const double SHORTEST_SHARE = 1e-4  # within this share of an interval, only states with noise of their own count
cdef const double WIDEST_TURN = 0.04  # the variance that an attitude may gain in a step, as turns do not simply add up
cdef const double STEPS_AT_BOUND = 128  # in an interval, while a state is near its bound
cdef const double RANDOM_SHARE = 0.816  # the root of 2/3: the integral of W^2 spreads so much less than W(h)^2 h / 2


cdef inline lane *scaled_normals(Work *w, const lane *root, const lane *normals, int m) noexcept nogil:
    """The root of a covariance times the normal numbers."""
    product(w.scratch, w.scratch.change, NULL, SET, rows_of(root, m), rows_of(normals, 1), m, m, 1)
    return w.scratch.change


cdef lane *noise_with(Work *w, const lane *covariance, const lane *normals, int m) noexcept nogil:
    cholesky(w.scratch, w.scratch.array, m, covariance, m)
    return scaled_normals(w, w.scratch.array, normals, m)


cdef void find_residual_rate(Work *w, lane *out, const lane *offset, int stride, double factor) noexcept nogil:
    """f(x + d) - f(x) - F d at the end of the step, where d is so many times the offset's mean size during the step."""
    cdef int n = w.n, i
    cdef Scratch *s = w.scratch
    cdef const lane *centre = w.sampler.centre
    for i in range(n):
        s.offset[i] = (factor * w.sampler.mean_share[i]) * offset[i * stride]
    move(&w.space, s.point, w.motion.value, s.offset)
    product(s, out, centre, ADD, sparse(centre + n, n, w.f.linear.pattern), rows_of(s.offset, 1), n, n, 1)
    taylor_series(w, &w.f, s.point, w.motion.Omega)
    for i in range(n):
        out[i] = w.f.taylor.out[i] - out[i]
        w.sampler.undefined[0] = choose(is_finite(out[i]), w.sampler.undefined[0], splat(1))
        out[i] = where(is_finite(out[i]), out[i])


cdef lane expand_at_end(Work *w, lane h) noexcept nogil:
    """Fill in the sampler's centre, mean_share and acting. Returns the pace of the fastest feedback among the states.

    A variance that grows as a power p of time has a mean of 1 / (1 + p) of its end.
    """
    cdef int n = w.n, i, j
    cdef Sampler *sampler = &w.sampler
    cdef const lane *Qd = w.motion.Omega
    cdef const lane *F = sampler.centre + n
    cdef lane growth, pace = splat(0)
    copy(sampler.centre, taylor_series(w, &w.f, w.motion.value, Qd), n + n * n)
    for i in range(n):
        sampler.own_noise[i] = w.f.noise.out[i * n + i]
        growth = h * larger(fused(splat(2), dot(F + i * n, Qd + i * n, n), sampler.own_noise[i]), splat(0))
        sampler.mean_share[i] = root(Qd[i * n + i] / (Qd[i * n + i] + growth + UNDERFLOW))
        sampler.acting[i] = h / larger(-h * F[i * n + i], splat(1))
        for j in range(i + 1):
            pace = larger(pace, magnitude(F[i * n + j] * F[j * n + i]))
    return root(pace)


cdef void watch_noise(Work *w, double weight) noexcept nogil:
    """Keep the largest change of each state's own noise, at the point that was just probed."""
    cdef int n = w.n, i
    cdef Sampler *sampler = &w.sampler
    if w.f.noise_reads_state:
        run(w, &w.f.noise, w.scratch.point, NULL, w.f.noise.out)
        for i in range(n):
            sampler.noise_change[i] = larger(sampler.noise_change[i],
                                             weight * magnitude(w.f.noise.out[i * n + i] - sampler.own_noise[i]))


cdef void probe_curvature(Work *w, const lane *L) noexcept nogil:
    """Along each column of the noise's root, the residual is a d^2 + b d^3 + ..., so d = 1 and d = -2 give a and b."""
    cdef int n = w.n, i, j
    cdef Sampler *sampler = &w.sampler
    cdef lane *near = w.scratch.wide
    cdef lane *far = near + n
    cdef lane quadratic
    for i in range(n):
        sampler.mean_residual[i] = sampler.quadratic[i] = sampler.higher[i] = sampler.noise_change[i] = splat(0)
    sampler.undefined[0] = splat(0)
    for j in range(n):
        find_residual_rate(w, near, L + j, n, 1)
        watch_noise(w, 2 * HALF_ROOT)
        find_residual_rate(w, far, L + j, n, -2)
        watch_noise(w, HALF_ROOT)
        for i in range(n):
            quadratic = fused(splat(2.0 / 3), near[i], (1.0 / 12) * far[i])
            sampler.mean_residual[i] = sampler.mean_residual[i] + quadratic
            sampler.quadratic[i] = sampler.quadratic[i] + magnitude(quadratic)
            sampler.higher[i] = sampler.higher[i] + magnitude(near[i] - quadratic)


cdef lane excess_of_step(Work *w, lane h, lane pace, lane *doubt) noexcept nogil:
    """What the step leaves out, in tolerances. `doubt` is set to how far the curvature's part may be off.

    That part is all the spread that some states have, as the distance along a straight course is when only the heading
    has noise. It is trusted for such a state as far as its rate holds over the step and nothing feeds back.
    """
    cdef int n = w.n, i
    cdef Sampler *sampler = &w.sampler
    cdef const Integrator *rk = &w.integrator
    cdef lane *travel = w.scratch.offset
    cdef lane variance, expected, share, error, room, excess, worst = splat(0)
    cdef mask is_driven, is_brief = at_most(h, SHORTEST_SHARE * w.interval[0])
    # Noise such as sqrt(x) changes by a fixed share over ever shorter steps as x nears 0, where it does not matter.
    cdef mask is_fine = at_most(h * larger(pace, splat(1) / w.interval[0]), splat(FINEST_SHARE))
    doubt[0] = smaller(0.5 * h * pace, splat(1))
    if rk.scheme != EXACT:  # a path that took several steps to integrate may have turned full circle
        doubt[0] = choose(less(rk.control.longest[0], 0.3 * h), splat(1), doubt[0])
    subtract(&w.space, travel, w.motion.value, w.x)
    for i in range(n):
        variance, expected, is_driven = w.motion.Omega[i * n + i], h * sampler.centre[i], nonzero(sampler.own_noise[i])
        share = doubt[0] + magnitude(expected - travel[i]) / (magnitude(expected) + magnitude(travel[i]) + UNDERFLOW)
        share = choose(is_driven, splat(1), smaller(share, splat(1)))
        error = sampler.acting[i] * fused(share, sampler.quadratic[i], sampler.higher[i])
        room = fused(SECOND_ORDER_TOLERANCE * sampler.acting[i], sampler.quadratic[i], BEND_TOLERANCE * root(variance))
        room = fused(splat(1e-13), magnitude(expected) + magnitude(value_at(&w.space, w.x, i)), room + UNDERFLOW)
        worst = larger(worst, where(is_driven | ~is_brief, error / room))
        if w.f.noise_reads_state:
            excess = sampler.acting[i] * sampler.noise_change[i] / (NOISE_TOLERANCE * variance)
            excess = choose(is_fine, smaller(excess, splat(0.6)), excess)
            worst = larger(worst, where(nonzero(variance) | ~is_brief, excess))
    # In a short step, a probe at which f has no value is past the edge of its domain. In a long one it has overflowed.
    return choose(nonzero(sampler.undefined[0]) & ~less(h * pace, splat(1)), splat(INFINITY), worst)


cdef lane excess_in_space(Work *w, lane h) noexcept nogil:
    """As excess_of_step, for what attitudes and bounds ask of a step."""
    cdef int n = w.n, k, i
    cdef const lane *Qd = w.motion.Omega
    cdef lane reach, low, high, steps, worst = splat(0)
    cdef mask is_near
    for k in range(w.space.quaternions.count):
        for i in range(first_error(&w.space, k), first_error(&w.space, k) + 3):
            worst = larger(worst, Qd[i * n + i] * (1 / WIDEST_TURN))
    for k in range(w.bounds.states.count):
        i = w.bounds.states.at[k]
        reach = 3.0 * root(Qd[error_index(&w.space, i) * (n + 1)])
        low, high = smaller(w.x[i], w.motion.value[i]) - reach, larger(w.x[i], w.motion.value[i]) + reach
        is_near = less(low, splat(w.bounds.limits[2 * k])) | less(splat(w.bounds.limits[2 * k + 1]), high)
        steps = h * STEPS_AT_BOUND / w.interval[0]
        worst = larger(worst, where(is_near, smaller(0.64 * steps * steps, splat(4))))
    return worst


cdef void add_residual(Work *w, lane *noise, lane doubt) noexcept nogil:
    """Add the residual rate, at this noise and on average, over the step; and what that drives in other states."""
    cdef int n = w.n, i, j
    cdef Sampler *sampler = &w.sampler
    cdef const lane *F = sampler.centre + n
    cdef lane *added = w.scratch.wide
    cdef lane driven
    find_residual_rate(w, added, noise, 1, 1)
    for i in range(n):
        added[i] = sampler.acting[i] * fused(splat(RANDOM_SHARE), added[i] - sampler.mean_residual[i],
                                             sampler.mean_residual[i])
    for i in range(n):
        driven = splat(0)
        for j in range(n):
            if j != i:
                driven = fused(F[i * n + j], added[j], driven)
        noise[i] = noise[i] + fused((1.0 / 3) * (1.0 - doubt) * sampler.acting[i], driven, added[i])


cdef const lane *controlled_noise(Work *w, lane h) noexcept nogil:
    """The step's noise. Tracks for which it is too long become inactive; that is settled without looking at their
    random numbers, and so does not bias them.
    """
    cdef Sampler *sampler = &w.sampler
    cdef lane *L = w.integrator.spread
    cdef lane start = w.t[0], doubt
    w.t[0] = start + h
    cholesky(w.scratch, L, w.n, w.motion.Omega, w.n)
    cdef lane pace = expand_at_end(w, h)
    probe_curvature(w, L)
    cdef lane excess = larger(excess_of_step(w, h, pace, &doubt), excess_in_space(w, h))
    cdef lane longer = h * smaller(larger(splat(0.8) / root(excess), splat(0.1)), splat(4))
    cdef mask is_too_long = less(splat(1), excess)
    sampler.step[0] = choose(w.active, choose(less(excess, splat(0.5)), larger(longer, sampler.step[0]), longer),
                             sampler.step[0])
    w.active = w.active & ~is_too_long
    copy(sampler.noise, scaled_normals(w, L, sampler.normals, w.n), w.n)
    add_residual(w, sampler.noise, doubt)
    w.t[0] = start
    return sampler.noise


cdef void reflect_noise_at_bounds(Work *w) noexcept nogil:
    """Ever shorter steps, each clipped, tend to a reflection. Making that at once takes far fewer of them.

    The mean is only clipped, so that a state which is driven against its bound stays there.
    """
    cdef int k, i
    cdef lane low, high, x
    for k in range(w.bounds.states.count):
        i, low, high = w.bounds.states.at[k], splat(w.bounds.limits[2 * k]), splat(w.bounds.limits[2 * k + 1])
        x = smaller(larger(w.motion.value[i], low), high) + (w.x[i] - w.motion.value[i])
        w.x[i] = choose(less(x, low), 2.0 * low - x, choose(less(high, x), 2.0 * high - x, x))


cdef void noise_step(Work *w) noexcept nogil:
    """Finish a step of length sampler.h, whose motion has been begun, and add its noise."""
    cdef Sampler *sampler = &w.sampler
    cdef const lane *noise = NULL
    cdef int i
    if w.f.w != NULL:
        copy(w.f.w, noise_with(w, noise_of(w, &w.f), sampler.normals, w.f.noise_size), w.f.noise_size)
    finish_motion(w, 0)
    if sampler.is_controlled:
        noise = controlled_noise(w, sampler.h[0])
    elif w.integrator.noisy and w.f.w == NULL:
        noise = noise_with(w, w.motion.Omega, sampler.normals, w.n)
    cdef bint saved = save_inactive(w)
    copy_unsigned(w.x, w.motion.value, w.space.size)
    if noise != NULL:
        move(&w.space, w.x, w.x, noise)
    if sampler.is_controlled:
        reflect_noise_at_bounds(w)
    normalize_state(w, w.x)
    copy_unsigned(w.x, w.x, w.space.size)
    if sampler.is_controlled:  # error control judges the next step by this spread, as it does a filter's by P
        for i in range(w.n):
            w.P[i * w.n + i] = where(is_finite(w.motion.Omega[i * w.n + i]), w.motion.Omega[i * w.n + i])
    w.t[0] = w.t[0] + sampler.h[0]
    sampler.left[0] = sampler.left[0] - where(w.active, sampler.h[0])
    check_estimate(w, splat(0), PREDICTION_NOT_FINITE)
    restore_inactive(w, saved)


cdef void noisy_reading(Work *w, Sensor *sensor) noexcept nogil:
    cdef Map *h = &sensor.h
    cdef lane *z = h.linear.value
    evaluate(w, h, w.x, z)
    move(&h.space, z, z, noise_with(w, noise_of(w, h), sensor.normals, h.size))
    wrap(&h.space, z)
    blend(sensor.z, z, w.active, h.space.size)
    fail(w, ~is_finite(dot(z, z, h.space.size)), UPDATE_NOT_FINITE)
