# Simulated rows and the motion of particles: random numbers, and the pieces of steps/simulation.pxi that use them.

cdef enum:
    MOST_NOISE_STEPS = 10_000_000  # that may be taken in one interval
    MOST_STARTS = 64  # how many starts are drawn in search of one within the bounds

cdef const double LEAST_RETRIED = 1e-6  # a step that fails is tried again, shorter, down to this share of its interval

cdef extern from "random.h" nogil:
    enum: SPAN
    ctypedef struct Stream:
        unsigned long long seed, track, event, draw

    double one_uniform(const Stream *stream)
    void two_uniforms(const Stream *stream, long first, lane *a, lane *b)
    lane radius_from(lane uniform)
    void turn_radius(lane *radius, lane *uniform)
    void systematic_resample(const lane *weights, long stride, long blocks, long count, double offset, int *parents)
    lane of_parents(const lane *values, const int *parents)

cdef struct Draws:  # a source of standard normal numbers
    long first  # the number of the first lane's track, or particle
    bint from_counter  # they come from the counter-based generator
    Stream stream
    PyObject *supply  # or else from a _run.supply.Supply
    int count  # the lanes that hold tracks of their own
    const double *next[8]  # each track's next number, and the end of those that it has been handed
    const double *end[8]
    Py_ssize_t handed[8]  # how many it has been handed in all


cdef void hand_more(Work *w, Draws *draws, int which) noexcept with gil:
    cdef const double[::1] numbers
    try:
        numbers = (<object>draws.supply).more(draws.first + which, draws.handed[which])
        draws.next[which], draws.end[which] = &numbers[0], &numbers[0] + numbers.shape[0]
        draws.handed[which] += numbers.shape[0]
    except BaseException as error:
        (<Workspace>w.owner).abort(error)


cdef void take_one_by_one(Work *w, Draws *draws, int which, lane *normals, int m) noexcept nogil:
    cdef int a
    for a in range(m):
        if draws.next[which] == draws.end[which]:
            hand_more(w, draws, which)
        if w.polling.stopped:
            return
        put(normals + a, which, draws.next[which][0])
        draws.next[which] += 1


cdef void take_supplied(Work *w, Draws *draws, lane *normals, int m) noexcept nogil:
    cdef int which, a
    cdef bint is_usual = draws.count == LANES and not some(~w.active)
    for which in range(LANES):
        is_usual &= draws.end[which] - draws.next[which] >= m
    if is_usual:
        for a in range(m):
            normals[a] = gathered(<char **>draws.next, a * sizeof(double))
        for which in range(LANES):
            draws.next[which] += m
        return
    fill(normals, 0, m)
    for which in range(draws.count):
        if has(w.active, which):
            take_one_by_one(w, draws, which, normals, m)


cdef flattened take_counted(Draws *draws, lane *normals, int m) noexcept nogil:
    """The loops are short chains, which the processor can overlap."""
    cdef int a
    for a in range(0, m, 2):
        two_uniforms(&draws.stream, draws.first, normals + a, normals + a + 1)
        draws.stream.draw += 1
    for a in range(0, m, 2):
        normals[a] = radius_from(normals[a])
    for a in range(0, m, 2):
        turn_radius(normals + a, normals + a + 1)


cdef inline void draw(Work *w, Draws *draws, int m) noexcept nogil:
    """Put m fresh numbers in sampler.normals, for each active track."""
    if draws.from_counter:
        take_counted(draws, w.sampler.normals, m)
    else:
        take_supplied(w, draws, w.sampler.normals, m)


cdef void draw_start(Work *w, Draws *draws, const lane *mean, const lane *root) noexcept nogil:
    """Draw x from the part of a Gaussian that lies within the bounds."""
    cdef int done = 0
    while done < MOST_STARTS and some(w.active):
        draw(w, draws, w.n)
        move(&w.space, w.scratch.point, mean, scaled_normals(w, root, w.sampler.normals, w.n))
        blend(w.x, w.scratch.point, w.active, w.space.size)
        w.active = is_outside(w)
        done += 1
    normalize_state(w, w.x)


cdef void shorten_failed_steps(Work *w, mask failed) noexcept nogil:
    """Linearized noise can overflow in a long step where the true noise would not, so a shorter step is tried."""
    cdef Sampler *sampler = &w.sampler
    failed = failed & less(LEAST_RETRIED * w.interval[0], sampler.h[0]) & ~equal(w.status[0], splat(FUNCTION_FAILED))
    sampler.step[0] = choose(failed, 0.1 * sampler.h[0], sampler.step[0])
    w.alive, w.status[0] = w.alive | failed, where(~failed, w.status[0])


cdef void simulate_motion(Work *w, Draws *draws, bint has_normals) noexcept nogil:
    """Move over w.interval, in the steps at which noise enters. The first may have its normal numbers already."""
    cdef int done = 0
    cdef Integrator *rk = &w.integrator
    cdef Sampler *sampler = &w.sampler
    cdef lane parts, steps = splat(1)
    cdef mask entered
    if rk.scheme == GILL and rk.noisy:
        steps = count_steps(rk, w.t[0], w.interval[0])
    sampler.left[0], sampler.h[0] = w.interval[0], w.interval[0] / steps
    while may_continue(w, w.polling.unit_cost):
        w.active = w.alive & less(splat(0), sampler.left[0])
        if not sampler.is_controlled:
            w.active = w.alive & less(splat(0), w.interval[0]) & less(splat(done), steps)
        elif done == MOST_NOISE_STEPS:
            fail(w, w.active, TOO_MANY_STEPS)
        if not some(w.active):
            break
        if sampler.is_controlled:  # what is left is divided into equal steps
            parts = sampler.left[0] / sampler.step[0]
            sampler.h[0] = sampler.left[0] / larger(nearest(smaller(parts, splat(1e15)) + 0.49), splat(1))
        w.dt[0] = choose(w.active, w.interval[0], w.dt[0])
        if rk.noisy and (done or not has_normals):
            draw(w, draws, w.f.noise_size)
        entered = w.active
        begin_motion(w, sampler.h[0], 0)
        if sampler.is_controlled and some(entered & ~w.alive) and not w.polling.stopped:
            shorten_failed_steps(w, entered & ~w.alive)
        run_piece(w, NOISE_STEP, NULL, 0)
        done += 1


cdef void forget_steps(Work *w) noexcept nogil:
    fill(w.P, 0, w.n * w.n)
    w.sampler.step[0] = splat(INFINITY)
    if w.integrator.control.shortcut.stages:
        w.integrator.control.pause[0] = splat(0)


cdef void start_simulation(Work *w, Draws *draws) noexcept nogil:
    cdef lane *mean = w.expansion.start
    draws.stream.event = draws.stream.draw = 0
    copy(mean, w.x, w.space.size)
    cholesky(w.scratch, mean + w.space.size, w.n, w.P, w.n)
    draw_start(w, draws, mean, mean + w.space.size)
    forget_steps(w)


cdef void simulate_row(Work *w, Draws *draws) noexcept nogil:
    """A sensor reads where the z that was loaded is not NaN.

    The counter gives the numbers of all sensors and of the first step at once, which is quicker. It also keeps a
    track's numbers from depending on how many steps its neighbours take, or on whether they read.
    """
    cdef int s
    cdef Sensor *sensor
    cdef lane stamp = advance_clock(w)
    cdef lane *normals = w.sensors[0].normals
    if draws.from_counter:
        draws.stream.event, draws.stream.draw = draws.stream.event + 1, 0
        take_counted(draws, normals, w.sampler.normals - normals + w.f.noise_size)
    simulate_motion(w, draws, draws.from_counter)
    w.t[0] = choose(w.alive, stamp, w.t[0])
    for s in range(w.sensor_count):
        sensor = &w.sensors[s]
        w.active = w.alive & is_number(sensor.z[0])
        if not some(w.active):
            continue
        if not draws.from_counter:
            take_supplied(w, draws, sensor.normals, sensor.h.size)
        run_piece(w, NOISY_READING, sensor, 0)
