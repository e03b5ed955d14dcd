# The measurement update, iterated or not, for the active tracks that have a reading.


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
    difference(sensor.nu, sensor.z, h.value, m, sensor.h.angles)
    if some(lacks_a_component(sensor)):
        drop_missing(sensor, n)
    if w.method.rule.negative:
        fail(w, is_indefinite(s, g.R, m), INDEFINITE_COVARIANCE)
    find_gain(s, g, w.P, root_of(w), n)
    if w.about.scoring:
        score(w, sensor.nu, g.R, g.S, m)
    if case & DISPLACED:
        difference(s.offset, w.x, w.about.point, n, w.f.angles)
        product(s, sensor.nu, sensor.nu, SUBTRACT, sparse(g.A, n, g.pattern), rows_of(s.offset, 1), m, n, 1)
    sensor.nis[0] = whiten(g.factor, sensor.white, sensor.nu, m)
    product(s, w.shift, NULL, SET, rows_of(sensor.nu, m), rows_of(g.Kt, n), 1, m, n)


cdef mask would_move(Work *w, const Gain *g, double tolerance) noexcept nogil:
    """The tracks in which x + K nu is more than so many standard deviations from the point.

    The others keep their point, so further rounds give them the same bits again.
    """
    cdef int n = w.n, i, a
    cdef lane variance, change
    cdef mask moved = no_lanes()
    for i in range(n):
        variance = w.P[i * n + i]
        for a in range(g.size):
            variance = fused(-g.Kt[a * n + i], g.AP[a * n + i], variance)
        change = (w.x[i] + w.shift[i]) - w.about.point[i]
        moved = moved | less((tolerance * tolerance) * larger(variance, splat(0)), change * change)
    return moved & w.active


cdef inline int most_iterations(Work *w, int case) noexcept nogil:
    return 1 if case & DISPLACED else w.method.iterations


cdef void judge(Work *w, Sensor *sensor, int case) noexcept nogil:
    """The first linearization, which the gate and the fading factor go by."""
    find_noise(w, sensor, case)
    copy(w.about.point, w.about.eta if case & DISPLACED else w.x, w.n)
    linearize(w, &sensor.h, w.about.point, spread_about(w, w.about.eta, case))
    perform(w, WEIGH, sensor, case)
    if sensor.gate != NULL:
        apply_gate(w, sensor, case)
    w.moving = no_lanes()
    if w.method.fading:
        fade(w, sensor, case)
    elif most_iterations(w, case) > 1:
        w.moving = would_move(w, &sensor.gain, w.method.tolerance)


cdef void iterate(Work *w, Sensor *sensor, int case) noexcept nogil:
    """Linearize again, at x + K nu in the tracks that are moving."""
    cdef int i
    for i in range(w.n):
        w.about.point[i] = choose(w.moving, w.x[i] + w.shift[i], w.about.point[i])
    sensor.iterations[0] = sensor.iterations[0] + flag(w.moving)
    linearize(w, &sensor.h, w.about.point, spread_about(w, w.about.eta, case))
    perform(w, WEIGH, sensor, case | DISPLACED)
    if most_iterations(w, case) > 1:
        w.moving = would_move(w, &sensor.gain, w.method.tolerance)


cdef void correct(Work *w, Sensor *sensor, int case) noexcept nogil:
    """x += K nu, and the covariance to match."""
    cdef int n = w.n
    cdef bint held = hold(w)
    add_likelihood(w, sensor, noise_in_use(sensor, case))
    cdef bint doubtful = False
    if not case & DISPLACED and w.method.step != HAMASAKI:
        watch_innovations(w, sensor)
        doubtful = bound_rounding(w, sensor, noise_in_use(sensor, case))
    if w.smoother.linked:
        add_reading(w, sensor)
    if w.about.scoring:
        w.about.expected_cost[0] = w.about.expected_cost[0] + where(w.active, sensor.nis[0])

    if w.method.square_root:
        copy(w.L, sensor.gain.next_L, n * n)
        refresh_covariance(w.scratch, w.P, w.L, n)
    elif w.method.step == HAMASAKI:
        hamasaki_blend(w, sensor)
    elif w.method.step != KALMAN and is_curved(&sensor.h):
        project_quadratic(w, sensor)
    else:
        joseph(w.scratch, &sensor.gain, w.P, has_diagonal_noise(sensor, case), n)
    if doubtful:
        check_digits(w, sensor)
    add(w.x, w.x, w.shift, n)
    wrap(w.x, w.f.angles)
    check_estimate(w, sensor.nis[0], UPDATE_NOT_FINITE)
    release(w, held)


cdef void take_reading(Work *w, Sensor *sensor, int case) noexcept nogil:
    cdef int done
    perform(w, JUDGE, sensor, case)
    if not some(w.active):
        return
    if w.method.fading:  # P has grown, so the gain is found again
        perform(w, ITERATE, sensor, case)
    for done in range(most_iterations(w, case) - 1):
        if not repeats(w.moving, done) or not proceed(w, w.watch.unit_cost):
            break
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
    if some(w.active):
        perform(w, UPDATE, sensor, case | (GIVEN if sensor.given else 0))
