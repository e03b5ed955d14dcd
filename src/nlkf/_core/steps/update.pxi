# The measurement update, iterated or not, for the active tracks that have a reading.


cdef inline void find_shift(Work *w, Sensor *sensor) noexcept nogil:
    cdef int m = sensor.h.size
    sensor.nis[0] = whiten(sensor.gain.factor, sensor.white, sensor.nu, m)
    product(w.scratch, w.shift, NULL, SET, rows_of(sensor.nu, m), rows_of(sensor.gain.Kt, w.n), 1, m, w.n)


cdef void weigh(Work *w, Sensor *sensor, int case) noexcept nogil:
    """From h's linearization:  nu = z - value - A (x - point);  S, K and the shift K nu."""
    cdef Scratch *s = w.scratch
    cdef Affine *h = &sensor.h.linear
    cdef Gain *g = &sensor.gain
    cdef int n = w.n, m = g.size
    copy(g.A, h.A, m * n)
    if h.Omega == NULL:
        copy(g.R, noise_in_use(sensor, case), m * m)
    else:
        add(g.R, noise_in_use(sensor, case), h.Omega, m * m)
    difference(&sensor.h.space, sensor.nu, sensor.z, h.value)
    if some(lacks_a_component(sensor)):
        drop_missing(sensor, n)
    if sensor.weight_is_given:
        weigh_noise(w, sensor, case)
    if w.method.rule.negative:
        fail(w, is_indefinite(s, g.R, m), INDEFINITE_COVARIANCE)
    if case & DISPLACED:
        difference(&w.space, s.offset, w.x, w.about.point)
        refer_to_estimate(w, g.A, m, s.offset)
    find_gain(s, g, w.P, root_of(w), n)
    if w.about.scoring:
        score(w, sensor.nu, g.R, g.S, m)
    if case & DISPLACED:
        product(s, sensor.nu, sensor.nu, SUBTRACT, sparse(g.A, n, g.pattern), rows_of(s.offset, 1), m, n, 1)
    find_shift(w, sensor)


cdef void discount(Work *w, Sensor *sensor, int case) noexcept nogil:
    """The gain again, for a robust sensor's weight."""
    cdef int m = sensor.h.size
    copy(sensor.unweighted, sensor.gain.S, m * m)
    sensor.unweighted[m * m] = sensor.nis[0]
    if weigh_noise(w, sensor, case):
        find_gain(w.scratch, &sensor.gain, w.P, root_of(w), w.n)
        find_shift(w, sensor)


cdef inline lane *next_point(Work *w) noexcept nogil:
    """x + K nu, or the nearest place within the bounds, beyond which h may not exist."""
    move(&w.space, w.scratch.point, w.x, w.shift)
    clip(w, w.scratch.point)
    return w.scratch.point


cdef mask would_move(Work *w, const Gain *g, double tolerance) noexcept nogil:
    """The tracks in which the next point is more than so many standard deviations from this one.

    The others keep their point, so further rounds give them the same bits again.
    """
    cdef int n = w.n, i, a
    cdef lane *change = next_point(w)
    cdef lane variance
    cdef mask moved = no_lanes()
    subtract(&w.space, change, change, w.about.point)
    for i in range(n):
        variance = w.P[i * n + i]
        for a in range(g.size):
            variance = fused(-g.Kt[a * n + i], g.AP[a * n + i], variance)
        moved = moved | less((tolerance * tolerance) * larger(variance, splat(0)), change[i] * change[i])
    return moved & w.active


cdef inline int most_iterations(Work *w, int case) noexcept nogil:
    return 1 if case & DISPLACED else w.method.iterations


cdef void judge(Work *w, Sensor *sensor, int case) noexcept nogil:
    """The first linearization, which the gate, the weight and the fading factor go by."""
    find_noise(w, sensor, case)
    copy(w.about.point, w.about.eta if case & DISPLACED else w.x, w.space.size)
    linearize(w, &sensor.h, w.about.point, spread_about(w, w.about.eta, case))
    perform(w, WEIGH, sensor, case)
    if sensor.gate != NULL:
        apply_gate(w, sensor, case)
    if sensor.weight != NULL and not (sensor.weight_is_given or case & AGAIN):
        find_weight(w, sensor)
    if sensor.robust != NULL:
        discount(w, sensor, case)
    w.moving = no_lanes()
    if w.method.fading:
        fade(w, sensor, case)
    elif most_iterations(w, case) > 1:
        w.moving = would_move(w, &sensor.gain, w.method.tolerance)


cdef void iterate(Work *w, Sensor *sensor, int case) noexcept nogil:
    """Linearize again, at x + K nu in the tracks that are moving."""
    blend(w.about.point, next_point(w), w.moving, w.space.size)
    sensor.iterations[0] = sensor.iterations[0] + flag(w.moving)
    linearize(w, &sensor.h, w.about.point, spread_about(w, w.about.eta, case))
    perform(w, WEIGH, sensor, case | DISPLACED)
    if sensor.robust != NULL:
        discount(w, sensor, case)
    if most_iterations(w, case) > 1:
        w.moving = would_move(w, &sensor.gain, w.method.tolerance)


cdef void correct(Work *w, Sensor *sensor, int case) noexcept nogil:
    """x += K nu, and the covariance to match."""
    cdef int n = w.n, m = sensor.h.size
    cdef bint held = hold(w)
    add_likelihood(w, sensor, noise_in_use(sensor, case))
    cdef bint doubtful = False
    if not case & DISPLACED and w.method.step != HAMASAKI:
        watch_innovations(w, sensor)
        doubtful = bound_rounding(w, sensor, noise_in_use(sensor, case))
    if w.smoother.linked:
        add_reading(w, &sensor.gain, sensor.nu)
    if w.about.scoring:
        w.about.expected_cost[0] = w.about.expected_cost[0] + where(w.active, sensor.nis[0])

    if w.method.square_root:
        copy(w.L, sensor.gain.next_L, n * n)
    elif w.method.step == HAMASAKI:
        hamasaki_blend(w, sensor)
    elif w.method.step != KALMAN and is_curved(&sensor.h):
        project_quadratic(w, sensor)
    else:
        joseph(w.scratch, &sensor.gain, w.P, has_diagonal_noise(sensor, case), n)
    shift_estimate(w)
    if doubtful:
        check_digits(w, sensor)
    check_estimate(w, sensor.nis[0], UPDATE_NOT_FINITE)
    if sensor.robust != NULL:
        copy(sensor.gain.S, sensor.unweighted, m * m)
        sensor.nis[0] = sensor.unweighted[m * m]
    release(w, held)


cdef void take_reading(Work *w, Sensor *sensor, int case) noexcept nogil:
    cdef int done = 0
    perform(w, JUDGE, sensor, case)
    if not some(w.active):
        return
    if w.method.fading:  # P has grown, so the gain is found again
        perform(w, ITERATE, sensor, case)
    while another_round(w, &w.moving, &done, most_iterations(w, case) - 1):
        perform(w, ITERATE, sensor, case)
    if most_iterations(w, case) >= ENOUGH_ROUNDS and repeats(w.moving, 1):
        raise_alarm(w, sensor, UNCONVERGED, would_move(w, &sensor.gain, 1))
    perform(w, CORRECT, sensor, case)


cdef void update(Work *w, Sensor *sensor, int case) noexcept nogil:
    w.active = w.active & has_a_component(sensor)
    sensor.iterations[0] = flag(w.active)
    if not case & AGAIN:
        sensor.rejected[0] = splat(0)
        sensor.inflation[0] = splat(1)
    if not some(w.active):
        return
    if w.belief != NULL:
        w.belief.update(w, sensor)
    else:
        perform(w, UPDATE, sensor, case | (GIVEN if sensor.given else 0))
        confine(w)
