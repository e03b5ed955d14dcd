# The measurement update, iterated or not, for the active tracks that have a reading.


cdef inline void find_shift(Scratch *s, lane *shift, Sensor *sensor, int n) noexcept nogil:
    """shift = K nu;  NIS = nu' S^-1 nu"""
    cdef int m = sensor.h.size
    sensor.nis[0] = whiten(sensor.gain.factor, sensor.white, sensor.nu, m)
    product(s, shift, NULL, SET, rows_of(sensor.nu, m), rows_of(sensor.gain.Kt, n), 1, m, n)


cdef void innovation_and_gain(Work *w, Sensor *sensor, int case) noexcept nogil:
    """From h's linearization:  nu = z - value - A (x - point);  S, K and the shift K nu."""
    cdef Scratch *s = w.scratch
    cdef Affine *h = &sensor.h.linear
    cdef Gain *g = &sensor.gain
    cdef int n = w.n, m = g.size
    cdef lane *residual = s.change  # z - value
    copy(g.A, h.A, m * n)
    if h.Omega == NULL:
        copy(g.R, noise_in_use(sensor, case), m * m)
    else:
        add(g.R, noise_in_use(sensor, case), h.Omega, m * m)
    difference(&sensor.h.space, sensor.nu, sensor.z, h.value)
    if some(lacks_a_component(sensor)):
        drop_missing(sensor, n)
    if sensor.weight_is_given:
        inflate_noise(w, sensor, case)
    if w.method.rule.negative:
        fail(w, is_indefinite(s, g.R, m), INDEFINITE_COVARIANCE)
    if case & RELINEARIZED:
        difference(&w.space, s.offset, w.x, w.expansion.point)
        refer_to_estimate(s, &w.space, g.A, m, s.offset, w.method.slope_transport)
        copy(residual, sensor.nu, m)
        product(s, sensor.nu, residual, SUBTRACT, sparse(g.A, n, g.pattern), rows_of(s.offset, 1), m, n, 1)
    find_floors(w, sensor, noise_in_use(sensor, case))
    find_gain(s, g, w.P, root_of(w), n)
    if w.expansion.scoring:
        score(w, residual, g.R, g.S, m)
    find_shift(s, w.shift, sensor, n)


cdef void apply_robust_weight(Work *w, Sensor *sensor, int case) noexcept nogil:
    """Find the gain again with the noise inflated by a robust sensor's weight, keeping S and the NIS to be reported."""
    cdef int m = sensor.h.size
    copy(sensor.unweighted, sensor.gain.S, m * m)
    sensor.unweighted[m * m] = sensor.nis[0]
    if inflate_noise(w, sensor, case):
        find_gain(w.scratch, &sensor.gain, w.P, root_of(w), w.n)
        find_shift(w.scratch, w.shift, sensor, w.n)


cdef inline lane *next_point(Work *w) noexcept nogil:
    """x + K nu, or the nearest place within the bounds, beyond which h may not exist."""
    move(&w.space, w.scratch.point, w.x, w.shift)
    clip(&w.bounds, w.scratch.point)
    return w.scratch.point


cdef mask would_move(Work *w, const Gain *g, double tolerance) noexcept nogil:
    """The tracks in which the next point is more than so many standard deviations from this one.

    The others keep their point, so further rounds give them the same bits again.
    """
    cdef int n = w.n, i, a
    cdef lane *change = next_point(w)
    cdef lane variance
    cdef mask moved = no_lanes()
    subtract(&w.space, change, change, w.expansion.point)
    for i in range(n):
        variance = w.P[i * n + i]
        for a in range(g.size):
            variance = fused(-g.Kt[a * n + i], g.AP[a * n + i], variance)
        moved = moved | less((tolerance * tolerance) * larger(variance, splat(0)), change[i] * change[i])
    return moved & w.active


cdef inline int most_iterations(Work *w, int case) noexcept nogil:
    return 1 if case & RELINEARIZED else w.method.iterations


cdef void linearize_and_gate(Work *w, Sensor *sensor, int case) noexcept nogil:
    """Make the first linearization, and from it apply the gate, the robust weight and the fading factor."""
    find_noise(w, sensor, case)
    copy(w.expansion.point, w.expansion.end if case & RELINEARIZED else w.x, w.space.size)
    linearize(w, &sensor.h, w.expansion.point, spread_for(w, w.expansion.end, case))
    run_piece(w, INNOVATION_AND_GAIN, sensor, case)
    if sensor.gate != NULL:
        apply_gate(w, sensor, case)
    if sensor.weight != NULL and not (sensor.weight_is_given or case & LATER_PASS):
        find_weight(w, sensor)
    if sensor.robust != NULL:
        apply_robust_weight(w, sensor, case)
    w.iterating = no_lanes()
    if w.method.fading:
        apply_fading(w, sensor, case)
    elif most_iterations(w, case) > 1:
        w.iterating = would_move(w, &sensor.gain, w.method.tolerance)


cdef void iterate(Work *w, Sensor *sensor, int case) noexcept nogil:
    """Linearize again, at x + K nu in the tracks that are still iterating."""
    blend(w.expansion.point, next_point(w), w.iterating, w.space.size)
    sensor.iterations[0] = sensor.iterations[0] + flag(w.iterating)
    linearize(w, &sensor.h, w.expansion.point, spread_for(w, w.expansion.end, case))
    run_piece(w, INNOVATION_AND_GAIN, sensor, case | RELINEARIZED)
    if sensor.robust != NULL:
        apply_robust_weight(w, sensor, case)
    if most_iterations(w, case) > 1:
        w.iterating = would_move(w, &sensor.gain, w.method.tolerance)


cdef inline bint iterates_on_attitudes(const Work *w) noexcept nogil:
    return w.space.quaternions.count and not w.expansion.scoring and (w.method.iterations > 1 or w.method.passes > 1)


cdef const Gain *gain_for_covariance(Work *w, Sensor *sensor) noexcept nogil:
    """The right Jacobian makes iterations end at the most likely attitude, but it gives h a slope along a turn that h
    cannot see. So P is updated with the slope as it was in the world's frame.
    """
    cdef Scratch *s = w.scratch
    cdef Gain *g = &sensor.invariant_gain
    cdef int n = w.n, m = g.size, a, i
    if not iterates_on_attitudes(w):
        return &sensor.gain
    for a in range(m):
        for i in range(n):
            g.A[a * n + i] = where(is_read(sensor, a), sensor.h.linear.A[a * n + i])
    copy(g.R, sensor.gain.R, m * m)
    g.pattern, g.floors = sensor.gain.pattern, sensor.gain.floors
    difference(&w.space, s.offset, w.x, w.expansion.point)
    refer_to_estimate(s, &w.space, g.A, m, s.offset, BY_ROTATION)
    find_gain(s, g, w.P, root_of(w), n)
    return g


cdef void correct(Work *w, Sensor *sensor, int case) noexcept nogil:
    """x += K nu, and the covariance to match."""
    cdef int n = w.n, m = sensor.h.size
    cdef bint saved = save_inactive(w)
    add_likelihood(w, sensor, noise_in_use(sensor, case))
    cdef mask doubtful = no_lanes()
    if not case & RELINEARIZED and not w.method.step.is_diagonal:
        watch_innovations(w, sensor)
        doubtful = may_lose_digits(w, sensor, noise_in_use(sensor, case))
    if some(doubtful):
        bound_rounding(w.scratch, w.scratch.rounding, &sensor.gain, w.P, w.method.square_root, n)
    forget_cuts(w)
    cdef const Gain *gain = gain_for_covariance(w, sensor)
    add_to_adjoint(w, gain, sensor.nu)
    if w.expansion.scoring:
        w.expansion.expected_cost[0] = w.expansion.expected_cost[0] + where(w.active, sensor.nis[0])

    w.method.step.correct(w, sensor, gain, case)
    shift_estimate(w)
    if some(doubtful):
        raise_alarm(w, sensor, LOST_DIGITS,
                    doubtful & w.active & has_lost_digits(&sensor.gain, w.P, w.scratch.rounding, n))
    check_estimate(w, sensor.nis[0], UPDATE_NOT_FINITE)
    if sensor.robust != NULL:
        copy(sensor.gain.S, sensor.unweighted, m * m)
        sensor.nis[0] = sensor.unweighted[m * m]
    restore_inactive(w, saved)


cdef void take_reading(Work *w, Sensor *sensor, int case) noexcept nogil:
    cdef int done = 0
    run_piece(w, LINEARIZE_AND_GATE, sensor, case)
    if not some(w.active):
        return
    if w.method.fading:  # P has grown, so the gain is found again
        run_piece(w, ITERATE, sensor, case)
    while another_round(w, &w.iterating, &done, most_iterations(w, case) - 1):
        run_piece(w, ITERATE, sensor, case)
    if most_iterations(w, case) >= ENOUGH_ROUNDS and repeats(w.iterating, 1):
        raise_alarm(w, sensor, UNCONVERGED, would_move(w, &sensor.gain, 1))
    run_piece(w, CORRECT, sensor, case)


cdef void expect_reading(Work *w, Sensor *sensor, int case) noexcept nogil:
    """Set z and S to the mean and covariance of a new reading, and change no estimate."""
    find_noise(w, sensor, case)
    linearize(w, &sensor.h, w.x, w.P)
    copy(sensor.z, sensor.h.linear.value, sensor.h.space.size)
    innovation_and_gain(w, sensor, case)
    spoil(sensor.gain.S, lacks_a_component(sensor), sensor.h.size * sensor.h.size)


cdef void update(Work *w, Sensor *sensor, int case) noexcept nogil:
    if w.row.expects_readings and sensor.h.size and some(w.active):
        w.belief.expect(w, sensor, 0)
        fill(sensor.z, NAN, sensor.h.space.size)
    w.active = w.active & has_a_component(sensor)
    sensor.iterations[0] = flag(w.active)
    if not case & LATER_PASS:
        sensor.rejected[0], sensor.fading_factor[0] = splat(0), splat(1)
    if some(w.active):
        w.belief.update(w, sensor, case | (GIVEN_NOISE if sensor.given else 0))
