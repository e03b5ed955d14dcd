# A row of simulation: the model's own transition and sensors, with their noise drawn.

cdef enum:
    MOST_NOISE_STEPS = 10_000_000  # in one interval
    MOST_STARTS = 64  # drawn in search of one within the bounds

cdef extern from "random.h" nogil:
    enum: SPAN
    ctypedef struct Stream:
        unsigned long long seed, track, event, draw

    double one_uniform(const Stream *stream)
    void two_uniforms(const Stream *stream, long first, lane *a, lane *b)
    lane radius_from(lane uniform)
    void turn_radius(lane *radius, lane *uniform)
    void comb(const lane *weights, long stride, long blocks, long count, double offset, int *parents)
    lane of_parents(const lane *values, const int *parents)

cdef struct Draws:  # standard normal numbers
    const double *next[8]  # a row for each track;
    const double *end[8]
    bint counted  # or else those of the particles from `first` on
    Stream stream
    long first
    lane step  # how long noise may next be left to the linearized dynamics

cdef extern from *:
    """
    #define BEND_TOLERANCE 3e-3   /* of a step's noise: what the dynamics' curvature may add to it */
    #define NOISE_TOLERANCE 0.05  /* of its variance: how much that may change over the step's own spread */
    #define SHORTEST_SHARE 1e-4   /* of an interval: a step in which a state with no noise yet is not judged */
    """
    const double BEND_TOLERANCE, NOISE_TOLERANCE, SHORTEST_SHARE


cdef lane *draw_by_root(Work *w, Draws *draws, const lane *root, int m) noexcept nogil:
    """The root of a covariance times fresh draws."""
    cdef int track, a
    cdef Scratch *s = w.scratch
    cdef lane starved = splat(0)
    fill(s.wide, 0, m)
    for a in range(0, m if draws.counted else 0, 2):
        two_uniforms(&draws.stream, draws.first, s.wide + a, s.wide + a + 1)
        s.wide[a] = radius_from(s.wide[a])
        turn_radius(s.wide + a, s.wide + a + 1)
        draws.stream.draw += 1
    for track in range(0 if draws.counted else LANES):
        if has(w.active, track) and draws.next[track] + m > draws.end[track]:
            put(&starved, track, 1)
        elif has(w.active, track):
            for a in range(m):
                put(s.wide + a, track, draws.next[track][a])
            draws.next[track] += m
    fail(w, nonzero(starved), OUT_OF_DRAWS)
    product(s, s.change, NULL, SET, rows_of(root, m), rows_of(s.wide, 1), m, m, 1)
    return s.change


cdef lane *draw(Work *w, Draws *draws, const lane *covariance, int m) noexcept nogil:
    cholesky(w.scratch, w.scratch.array, m, covariance, m)
    return draw_by_root(w, draws, w.scratch.array, m)


cdef void draw_start(Work *w, Draws *draws, const lane *mean, const lane *root) noexcept nogil:
    """x, from the part of a Gaussian that is within the bounds."""
    cdef int done = 0
    while done < MOST_STARTS and some(w.active):
        move(&w.space, w.scratch.point, mean, draw_by_root(w, draws, root, w.n))
        blend(w.x, w.scratch.point, w.active, w.space.size)
        w.active = is_outside(w)
        done += 1
    bring_home(w, w.x)


cdef lane nonlinearity(Work *w, lane h) noexcept nogil:
    """How far, in tolerances, the step just found is from linear over the spread of its own noise."""
    cdef int n = w.n, i, j, side
    cdef Scratch *s = w.scratch
    cdef const lane *x = w.motion.value
    cdef const lane *Qd = w.motion.Omega
    cdef lane *centre = w.integrator.flow_rate  # f | F | G Q G', at x
    cdef lane *L = w.integrator.spread
    cdef lane *expected = s.wide
    cdef lane *probe = s.point
    cdef lane bend, change, acting, worst = splat(0)
    cdef mask judged, early = at_most(h, SHORTEST_SHARE * w.interval[0])
    cholesky(s, L, n, Qd, n)
    copy(centre, jet_of(w, &w.f, x, Qd), n + n * n)
    copy(centre + n + n * n, w.f.noise.out, n * n)
    for side in range(2 * n):
        for i in range(n):
            s.offset[i] = L[i * n + side // 2] * (1.0 - 2 * (side & 1))
        move(&w.space, probe, x, s.offset)
        product(s, expected, centre, ADD, rows_of(centre + n, n), rows_of(s.offset, 1), n, n, 1)
        jet_of(w, &w.f, probe, Qd)
        if w.f.noise_reads_state:
            run(w, &w.f.noise, probe, NULL, w.f.noise.out)
        for i in range(n):
            j = i * n + i
            acting = h / larger(-h * centre[n + j], splat(1))  # a fast state forgets all but the end of the step
            bend = acting * magnitude(w.f.jet.out[i] - expected[i]) / (
                BEND_TOLERANCE * (root(Qd[j]) + where(~nonzero(Qd[j]), magnitude(extent(&w.space, x, i)))))
            change = acting * magnitude(w.f.noise.out[j] - centre[n + n * n + j]) / (NOISE_TOLERANCE * Qd[j])
            judged = ~(early & ~nonzero(Qd[j]))
            worst = larger(larger(worst, where(judged, bend)), where(judged, change))
    return worst


cdef void simulate_motion(Work *w, Draws *draws) noexcept nogil:
    """Continuous noise enters step by step, so that the dynamics act on it.

    Without a fixed step, each is as long as leaves the dynamics linear over its noise. That is settled
    before the noise is drawn, and so does not bias it.
    """
    cdef int n = w.n, done = 0
    cdef Integrator *rk = &w.integrator
    cdef bint held, controlled = rk.noisy and rk.scheme > GILL and (rk.scheme != EXACT or w.f.noise_reads_state)
    cdef lane h, excess, left = w.interval[0], steps = splat(1)
    if rk.scheme == GILL and rk.noisy:
        steps = count_steps(rk, w.t[0], w.interval[0])
    while proceed(w, w.watch.unit_cost):
        w.active = w.alive & less(splat(0), left)
        if not controlled:
            w.active = w.alive & less(splat(0), w.interval[0]) & less(splat(done), steps)
        elif done == MOST_NOISE_STEPS:
            fail(w, w.active, TOO_MANY_STEPS)
        if not some(w.active):
            break
        h = smaller(draws.step, left) if controlled else w.interval[0] / steps
        w.dt[0] = choose(w.active, w.interval[0], w.dt[0])
        if w.f.w != NULL:
            copy(w.f.w, draw(w, draws, noise_of(w, &w.f), w.f.noise_size), w.f.noise_size)
        begin_motion(w, h, 0)
        finish_motion(w, 0)
        if controlled:
            excess = nonlinearity(w, h)
            draws.step = choose(w.active & (less(h, left) | less(splat(1), excess)),
                                h * smaller(larger(splat(0.8) / root(excess), splat(0.1)), splat(4)), draws.step)
            w.active = w.active & at_most(excess, splat(1))
        held = hold(w)
        copy_unsigned(w.x, w.motion.value, w.space.size)
        if rk.noisy and w.f.w == NULL:
            move(&w.space, w.x, w.x, draw(w, draws, w.motion.Omega, n))
        bring_home(w, w.x)
        w.t[0] = w.t[0] + h
        left = left - where(w.active, h)
        check_estimate(w, splat(0), PREDICTION_NOT_FINITE)
        release(w, held)
        done += 1


cdef void simulate_row(Work *w, Draws *draws) noexcept nogil:
    cdef int s
    cdef Sensor *sensor
    cdef lane stamp = advance_clock(w)
    simulate_motion(w, draws)
    w.t[0] = choose(w.alive, stamp, w.t[0])
    for s in range(w.sensor_count):
        sensor = &w.sensors[s]
        w.active = w.alive
        evaluate(w, &sensor.h, w.x, sensor.z)
        move(&sensor.h.space, sensor.z, sensor.z, draw(w, draws, noise_of(w, &sensor.h), sensor.h.size))
        wrap(&sensor.h.space, sensor.z)
        fail(w, ~is_finite(dot(sensor.z, sensor.z, sensor.h.space.size)), UPDATE_NOT_FINITE)
