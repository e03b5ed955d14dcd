# A row of simulation: the model's own transition and sensors, with their noise drawn.

cdef struct Draws:  # standard normal numbers, a row for each track
    const double *next[8]
    const double *end[8]


cdef void perturb(Work *w, Draws *draws, lane *x, const lane *covariance, int m) noexcept nogil:
    """x += sqrt(covariance) times fresh draws"""
    cdef int track, a
    fill(w.wide, 0, m)
    for track in range(LANES):
        if has(w.active, track) and draws.next[track] + m <= draws.end[track]:
            for a in range(m):
                put(w.wide + a, track, draws.next[track][a])
            draws.next[track] += m
    cholesky(w, w.array, m, covariance, m)
    product(w, x, x, ADD, rows_of(w.array, m), rows_of(w.wide, 1), m, m, 1)


cdef void simulate_row(Work *w, Draws *draws, lane stamp) noexcept nogil:
    """Continuous noise enters at every Runge-Kutta step, so that the dynamics act on it."""
    cdef int n = w.n, s
    cdef double done = 0
    cdef bint held
    cdef Map *g
    cdef lane steps = splat(1)
    if w.longest_step > 0 and w.noisy:
        steps = count_steps(w, w.t[0], w.interval[0])
    while proceed(w, w.unit_cost):
        w.active = w.alive & less(splat(0), w.interval[0]) & less(splat(done), steps)
        if not some(w.active):
            break
        held = hold(w)
        w.dt[0] = w.interval[0]
        transition(w, w.x, w.P, w.interval[0] / steps, n, False)
        copy(w.x, w.f.value, n)
        if w.noisy:
            perturb(w, draws, w.x, w.f.R, n)
        wrap(w.x, w.f.angles)
        w.t[0] = w.t[0] + w.interval[0] / steps
        check_estimate(w, splat(0), n, PREDICTION_NOT_FINITE)
        release(w, held)
        done += 1
    w.t[0] = choose(w.alive, stamp, w.t[0])
    for s in range(w.sensor_count):
        g = &w.sensors[s]
        w.active = w.alive
        evaluate(w, g, w.x, g.z)
        perturb(w, draws, g.z, noise_of(w, g), g.size)
        wrap(g.z, g.angles)
        fail(w, ~is_finite(dot(g.z, g.z, g.size)), UPDATE_NOT_FINITE)
