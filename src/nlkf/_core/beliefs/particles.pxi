# The bootstrap particle filter. Particles move as a simulation does, and are weighed by each reading.
# They are resampled only when they are next to move, so the moments and a live filter's cloud are those from before.
#
# While a block is in hand, the Work's masks and status are its particles'. One that fails loses its weight, and the
# track fails when all have.

cdef extern from *:
    """
    #define FEW_PARTICLES 2.0  /* an effective sample size that is a collapse, */
    #define FEW_SHARE 0.002    /* as is this share of them all */
    """
    const double FEW_PARTICLES, FEW_SHARE

cdef enum:
    LONG_COLLAPSE = 3  # readings, counted as in steps/alarms.pxi


cdef inline void take_block(Work *w, const lane *block) noexcept nogil:
    w.active = w.alive = less(splat(-INFINITY), block[w.space.size])


cdef void count_losses(Work *w, int status) noexcept nogil:
    """Return to the track, which has failed if every particle has: as they did, or else with this status."""
    cdef int k
    reweigh(w)
    for k in range(LANES):
        status = <int>get(w.status[0], k) or status
    come_back(w)
    fail(w, ~is_finite(w.cloud.log_total[0]), status)


cdef inline void come_back(Work *w) noexcept nogil:
    w.status[0] = splat(OK)
    w.active = w.alive = no_lanes() if w.watch.stopped else ~no_lanes()


cdef void begin_cloud(Work *w) noexcept nogil:
    """Draw the particles from x and P, unless there are some."""
    cdef Cloud *c = &w.cloud
    cdef int size = w.space.size
    cdef Draws draws
    cdef Py_ssize_t b
    if get(c.drawn[0], 0):
        if not get(c.total[0], 0):  # they have come from outside
            reweigh(w)
        return
    if not some(w.alive):
        return
    draws.counted, draws.stream = True, next_event(w)
    copy(w.about.eta, w.x, size)
    cholesky(w.scratch, c.root, w.n, w.P, w.n)
    for b in range(c.blocks):
        draws.first, draws.made, w.active = b * LANES, 0, w.alive
        draw_start(w, &draws, w.about.eta, c.root)
        copy(c.particles + b * block_size(w), w.x, size)
        if not proceed(w, 10 * w.n * w.n):
            return
    c.drawn[0], w.active = splat(1), w.alive
    level_weights(w)


cdef mask flow_cloud(Work *w, const lane *source) noexcept nogil:
    """By continuous dynamics. Gives the lanes in which any particle was lost."""
    cdef Cloud *c = &w.cloud
    cdef int size = w.space.size, stride = block_size(w)
    cdef lane start = w.t[0]
    cdef lane *block
    cdef mask lost = no_lanes(), living
    cdef Draws draws
    cdef Py_ssize_t b
    draws.counted, draws.stream, draws.step = True, next_event(w), splat(INFINITY)
    fill(w.P, 0, w.n * w.n)
    for b in range(c.blocks):
        block = c.particles + b * stride
        take_block(w, block)
        living, draws.first, draws.made = w.alive, b * LANES, 0
        copy(w.x, source + b * stride, size)
        simulate_motion(w, &draws)
        w.t[0] = start
        if w.watch.stopped:
            break
        copy(block, w.x, size)
        block[size], lost = choose(w.alive, block[size], splat(-INFINITY)), lost | (living & ~w.alive)
    return lost


cdef inline void root_of_noise(Work *w) noexcept nogil:
    cholesky(w.scratch, w.cloud.root, w.f.noise_size, noise_of(w, &w.f), w.f.noise_size)


cdef inline mask step_particles(Work *w, lane *block, const lane *source, const lane *normals) noexcept nogil:
    """One block, by discrete dynamics. Gives the particles that were lost."""
    cdef int size = w.space.size, r = w.f.noise_size, a, e
    cdef lane *noise = w.scratch.change if w.f.w == NULL else w.f.w
    cdef lane total
    take_block(w, block)
    cdef mask living = w.alive
    if w.f.noise_reads_state:
        copy(w.x, source, size)
        root_of_noise(w)
    for a in range(r):
        total = splat(0)
        for e in range(a if w.f.noise_is_diagonal else 0, a + 1):
            total = fused(w.cloud.root[a * r + e], normals[e], total)
        noise[a] = total
    evaluate(w, &w.f, source, w.f.linear.value)
    if w.f.w == NULL:
        move(&w.space, block, w.f.linear.value, noise)
    else:
        copy(block, w.f.linear.value, size)
    bring_home(w, block)
    total = block[0]
    for a in range(1, size):
        total = total + block[a]
    living = living & ~(w.alive & is_finite(total))
    block[size] = choose(living, splat(-INFINITY), block[size])
    return living


cdef flattened draw_normals(const Stream *stream, lane *normals, Py_ssize_t first, int count, int r) noexcept nogil:
    """r for each particle of so many blocks. Particles SPAN apart share a counter."""
    cdef int b, a, half = SPAN // LANES
    for a in range(r):
        for b in range(count):
            if b % (2 * half) < half:
                two_normals(stream, a, (first + b) * LANES, normals + b * r + a, normals + (b + half) * r + a)


cdef mask step_cloud(Work *w, const lane *source) noexcept nogil:
    """By discrete dynamics. Gives the lanes in which any particle was lost."""
    cdef Cloud *c = &w.cloud
    cdef int stride = block_size(w), r = w.f.noise_size, count, k
    cdef Stream stream = next_event(w)
    cdef mask lost = no_lanes()
    cdef Py_ssize_t b = 0
    if not w.f.noise_reads_state:
        root_of_noise(w)
    while b < c.blocks and proceed(w, BLOCKS_AT_ONCE * w.watch.unit_cost):
        count = min(BLOCKS_AT_ONCE, c.blocks - b)
        draw_normals(&stream, c.normals, b, count, r * w.integrator.noisy)
        for k in range(count):
            lost = lost | step_particles(w, c.particles + b * stride, source + b * stride, c.normals + k * r)
            b += 1
    return lost


cdef void predict_cloud(Work *w) noexcept nogil:
    cdef Cloud *c = &w.cloud
    cdef const lane *source = c.particles
    cdef int k
    if not some(w.active & less(splat(0), w.interval[0])):
        return
    w.dt[0] = w.interval[0]
    if get(c.ess[0], 0) < c.threshold:
        for k in range(0 if <int>get(w.f.alarms[0], 0) & BARREN else c.barren.count):
            if varies(w, c.barren.at[k]):
                raise_alarm(w, NULL, BARREN, w.active)
        resample(w)
        source = c.spare
    if w.f.noise_varies and not w.f.noise_reads_state:  # then it is the track's, and no particle's
        noise_of(w, &w.f)
        if not some(w.active):
            return
    if some(step_cloud(w, source) if w.integrator.scheme == DISCRETE else flow_cloud(w, source)):
        count_losses(w, PREDICTION_NOT_FINITE)
    else:
        come_back(w)


cdef inline void find_residual(Work *w, Sensor *sensor, const lane *x, bint lacking) noexcept nogil:
    cdef int a
    evaluate(w, &sensor.h, x, sensor.h.linear.value)
    difference(&sensor.h.space, sensor.white, sensor.z, sensor.h.linear.value)
    for a in range(sensor.h.size if lacking else 0):
        sensor.white[a] = where(is_read(sensor, a), sensor.white[a])


cdef void noise_at(Work *w, Sensor *sensor, const lane *x, int case) noexcept nogil:
    """Into the gain's R, with 1 for what is missing."""
    copy(w.x, x, w.space.size)
    find_noise(w, sensor, case)
    copy(sensor.gain.R, noise_in_use(sensor, case), sensor.h.size * sensor.h.size)
    drop_missing(sensor, 0)


cdef lane factor_noise(Work *w, Sensor *sensor, int case) noexcept nogil:
    """Gives log det(2 pi R), over the components that were read."""
    cdef int a
    cdef lane total = splat(0)
    if sensor.robust != NULL:
        weigh_noise(w, sensor, case)
    decompose(sensor.gain.factor, sensor.gain.R, sensor.h.size, False)
    for a in range(sensor.h.size):
        total = total + where(is_read(sensor, a), own_log(2 * M_PI * sensor.gain.factor.d[a]))
    fail(w, ~is_finite(total), SINGULAR_INNOVATION)
    return total


cdef void predict_reading(Work *w, Sensor *sensor, int case) noexcept nogil:
    """The innovation and its covariance, from the moments of the particles' readings."""
    cdef Cloud *c = &w.cloud
    cdef int m = sensor.h.size, stride = block_size(w), a, e
    cdef bint own_noise = sensor.h.noise_reads_state and not case & GIVEN
    cdef lane *S = sensor.gain.S
    cdef lane *mean = w.scratch.wide
    cdef lane weight, total = splat(0)
    cdef mask sound
    cdef Py_ssize_t b
    fill(mean, 0, m)
    fill(S, 0, m * m)
    for b in range(c.blocks):
        take_block(w, c.particles + b * stride)
        if own_noise or b == 0:
            noise_at(w, sensor, c.particles + b * stride, case)
        find_residual(w, sensor, c.particles + b * stride, True)
        sound = w.alive & is_finite(dot(sensor.white, sensor.white, m))
        weight = where(sound, c.particles[b * stride + stride - 1])
        total = total + weight
        for a in range(m):
            mean[a] = fused(weight, where(sound, sensor.white[a]), mean[a])
            for e in range(a + 1):
                S[a * m + e] = fused(weight, where(
                    sound, fused(sensor.white[a], sensor.white[e], sensor.gain.R[a * m + e])), S[a * m + e])
        if not proceed(w, w.watch.unit_cost):
            break
    come_back(w)
    for a in range(m):
        sensor.nu[a] = splat(sum_of_lanes(mean[a]) / sum_of_lanes(total))
        for e in range(a + 1):
            S[a * m + e] = S[e * m + a] = sum_of_lanes(S[a * m + e]) / sum_of_lanes(total) - sensor.nu[a] * sensor.nu[e]
    decompose(sensor.gain.factor, S, m, False)
    sensor.nis[0] = whiten(sensor.gain.factor, sensor.white, sensor.nu, m)


cdef inline lane own_density(Work *w, Sensor *sensor, const lane *x) noexcept nogil:
    """A Likelihood's. One with a term for each component leaves out those that are missing."""
    cdef int a, terms = sensor.h.terms
    cdef lane total = splat(0)
    run(w, &sensor.h.plain, x, sensor.z, sensor.h.linear.value)
    for a in range(terms):
        total = total + (where(is_read(sensor, a), sensor.h.linear.value[a]) if terms > 1 else sensor.h.linear.value[a])
    return total


cdef double weigh_cloud(Work *w, Sensor *sensor, int case) noexcept nogil:
    """Add each particle's log density to its log weight. Gives the least misfit of any, in squared deviations."""
    cdef Cloud *c = &w.cloud
    cdef int m = sensor.h.size, size = w.space.size, stride = block_size(w)
    cdef bint own_noise = sensor.h.noise_reads_state and not case & GIVEN, lacking = some(lacks_a_component(sensor))
    cdef lane *block
    cdef lane density, misfit, spread = splat(0), least = splat(INFINITY), before = c.log_total[0]
    cdef Py_ssize_t b
    if not own_noise and not sensor.h.terms:
        noise_at(w, sensor, c.particles, case)
        spread = factor_noise(w, sensor, case)
        if not some(w.active):
            return 0
    for b in range(c.blocks):
        block = c.particles + b * stride
        take_block(w, block)
        if sensor.h.terms:
            density = own_density(w, sensor, block)
        else:
            if own_noise:
                noise_at(w, sensor, block, case)
                spread = factor_noise(w, sensor, case)
            find_residual(w, sensor, block, lacking)
            misfit = whiten(sensor.gain.factor, sensor.white, sensor.white, m)
            least, density = smaller(least, misfit), -0.5 * (misfit + spread)
        block[size] = choose(w.alive & is_number(density), (block[size] - before) + density, splat(-INFINITY))
        if b % BLOCKS_AT_ONCE == 0 and not proceed(w, BLOCKS_AT_ONCE * w.watch.unit_cost):
            break
    count_losses(w, NO_LIKELY_PARTICLE)
    return -largest_of_lanes(-least)


cdef void update_cloud(Work *w, Sensor *sensor) noexcept nogil:
    cdef Cloud *c = &w.cloud
    cdef int m = sensor.h.size, case = GIVEN if sensor.given else 0
    cdef bint first = get(c.stream[2], 0) <= 2  # the draw, and at most one move
    if sensor.h.terms:
        fill(sensor.nu, NAN, m + m * m)
        sensor.nis[0] = splat(NAN)
    elif w.row.wants_figures or sensor.gate != NULL or sensor.robust != NULL:
        predict_reading(w, sensor, case)
    if sensor.gate != NULL:
        apply_gate(w, sensor, 0)
    if sensor.weight != NULL:
        find_weight(w, sensor)
    if not some(w.active):
        return
    cdef double misfit = weigh_cloud(w, sensor, case), ess = get(c.ess[0], 0)
    w.tally[0] = w.tally[0] - where(w.active, 2.0 * c.log_total[0])
    cdef double few = min(max(FEW_PARTICLES, FEW_SHARE * c.count), c.count / 10.0)
    cdef bint hopeless = ess < 1.0001 if sensor.h.terms else misfit > 100 + 3 * m
    count_strain(w, sensor, EXCESSES, less(c.ess[0], splat(few)), LONG_COLLAPSE, COLLAPSE)
    if ess < min(FEW_PARTICLES, few) and (first or hopeless):
        raise_alarm(w, sensor, COLLAPSE, w.active)


cdef void leave_cloud(Work *w) noexcept nogil:
    """It is worked on where it is kept."""


cdef Belief CLOUD = Belief(begin_cloud, predict_cloud, update_cloud, summarize_cloud, leave_cloud,
                           NULL, NULL, NULL, NULL)


cdef inline void use_particles(Work *w) noexcept nogil:
    """If the Work has them. They are not among the kernels that the recorder has too."""
    if w.cloud.count:
        w.belief = &CLOUD


cdef inline int tracks_in_block(const Work *w) noexcept nogil:
    return 1 if w.cloud.count else LANES
