# A row of simulation: the model's own transition and sensors, with their noise drawn.

cdef struct Draws:  # standard normal numbers, a row for each track
    const double *next[8]
    const double *end[8]


cdef void perturb(Work *w, Draws *draws, lane *x, const lane *covariance, int m) noexcept nogil:
    """x += sqrt(covariance) times fresh draws"""
    cdef int track, a
    cdef Scratch *s = w.scratch
    fill(s.wide, 0, m)
    for track in range(LANES):
        if has(w.active, track) and draws.next[track] + m <= draws.end[track]:
            for a in range(m):
                put(s.wide + a, track, draws.next[track][a])
            draws.next[track] += m
    cholesky(s, s.array, m, covariance, m)
    product(s, x, x, ADD, rows_of(s.array, m), rows_of(s.wide, 1), m, m, 1)


cdef void simulate_row(Work *w, Draws *draws) noexcept nogil:
    """Continuous noise enters at every Runge-Kutta step, so that the dynamics act on it."""
    cdef int n = w.n, s
    cdef double done = 0
    cdef bint held
    cdef Sensor *sensor
    cdef lane stamp = advance_clock(w), steps = splat(1)
    if w.integrator.longest_step > 0 and w.integrator.noisy:
        steps = count_steps(&w.integrator, w.t[0], w.interval[0])
    while proceed(w, w.watch.unit_cost):
        w.active = w.alive & less(splat(0), w.interval[0]) & less(splat(done), steps)
        if not some(w.active):
            break
        held = hold(w)
        w.dt[0] = w.interval[0]
        begin_motion(w, w.interval[0] / steps, 0)
        finish_motion(w, 0)
        copy_unsigned(w.x, w.motion.value, n)
        if w.integrator.noisy:
            perturb(w, draws, w.x, w.motion.Omega, n)
        wrap(w.x, w.f.angles)
        w.t[0] = w.t[0] + w.interval[0] / steps
        check_estimate(w, splat(0), PREDICTION_NOT_FINITE)
        release(w, held)
        done += 1
    w.t[0] = choose(w.alive, stamp, w.t[0])
    for s in range(w.sensor_count):
        sensor = &w.sensors[s]
        w.active = w.alive
        evaluate(w, &sensor.h, w.x, sensor.z)
        perturb(w, draws, sensor.z, noise_of(w, &sensor.h), sensor.h.size)
        wrap(sensor.z, sensor.h.angles)
        fail(w, ~is_finite(dot(sensor.z, sensor.z, sensor.h.size)), UPDATE_NOT_FINITE)
