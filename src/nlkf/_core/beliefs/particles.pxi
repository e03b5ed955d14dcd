# The bootstrap particle filter. Particles move as a simulation does, and are weighed by each reading.
# They are resampled only when they are next to move, so the moments and a live filter's cloud are those from before.
# The track fails when all of its particles have.

cdef extern from *:
    """
    #define FEW_PARTICLES 2.0  /* an effective sample size that is a collapse, */
    #define FEW_SHARE 0.002    /* as is this share of them all */
    """
    const double FEW_PARTICLES, FEW_SHARE

cdef enum:
    LONG_COLLAPSE = 3  # readings, counted as in steps/alarms.pxi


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
        draws.first, draws.stream.draw, w.active = b * LANES, 0, w.alive
        draw_start(w, &draws, w.about.eta, c.root)
        copy(c.particles + b * block_size(w), w.x, size)
        if not proceed(w, 10 * w.n * w.n):
            return
    c.drawn[0], w.active = splat(1), w.alive
    level_weights(w)


cdef mask flow_cloud(Work *w) noexcept nogil:
    """From the spare cloud, by continuous dynamics. Gives the lanes in which any particle was lost."""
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
        living, draws.first, draws.stream.draw = w.alive, b * LANES, 0
        copy(w.x, c.spare + b * spare_size(w), size)
        simulate_motion(w, &draws)
        w.t[0] = start
        if w.watch.stopped:
            break
        copy(block, w.x, size)
        block[size], lost = choose(w.alive, block[size], splat(-INFINITY)), lost | (living & ~w.alive)
    return lost


cdef flattened draw_normals(const Stream *stream, lane *normals, int stride, long first, int count) noexcept nogil:
    """One for each particle of so many blocks. Particles SPAN apart share a counter.

    The loops are short chains, which the processor can overlap.
    """
    cdef int b, half = SPAN // LANES
    for b in range(count):
        if b % (2 * half) < half:
            two_uniforms(stream, (first + b) * LANES, normals + b * stride, normals + (b + half) * stride)
    for b in range(count):
        if b % (2 * half) < half:
            normals[b * stride] = radius_from(normals[b * stride])
    for b in range(count):
        if b % (2 * half) < half:
            turn_radius(normals + b * stride, normals + (b + half) * stride)


cdef mask step_cloud(Work *w) noexcept nogil:
    """From the spare cloud, by discrete dynamics. Gives the lanes in which any particle was lost."""
    cdef Cloud *c = &w.cloud
    cdef int size = w.space.size, count, a
    cdef Stream stream = next_event(w)
    cdef Py_ssize_t b = 0
    cdef lane *blocks
    c.lost[0] = splat(0)
    if not w.f.noise_reads_state:
        root_of_noise(w)
    while b < c.blocks and proceed(w, BLOCKS_AT_ONCE * w.watch.unit_cost):
        count, blocks = min(BLOCKS_AT_ONCE, c.blocks - b), c.spare + b * spare_size(w)
        for a in range(w.f.noise_size * w.integrator.noisy):
            stream.draw = a
            draw_normals(&stream, blocks + size + 1 + a, spare_size(w), b, count)
        perform_on_blocks(w, MOVE_BLOCK, NULL, 0, blocks, spare_size(w), count)
        copy_blocks(c.particles + b * block_size(w), block_size(w), blocks, spare_size(w), size + 1, count)
        b += count
    return nonzero(c.lost[0])


cdef void predict_cloud(Work *w) noexcept nogil:
    cdef Cloud *c = &w.cloud
    cdef int k
    if not some(w.active & less(splat(0), w.interval[0])):
        return
    w.dt[0] = w.interval[0]
    if get(c.ess[0], 0) < c.threshold:
        for k in range(0 if <int>get(w.f.alarms[0], 0) & BARREN else c.barren.count):
            if varies(w, c.barren.at[k]):
                raise_alarm(w, NULL, BARREN, w.active)
        resample(w)
    else:
        copy_blocks(c.spare, spare_size(w), c.particles, block_size(w), w.space.size + 1, c.blocks)
    if w.f.noise_varies and not w.f.noise_reads_state:  # then it is the track's, and no particle's
        noise_of(w, &w.f)
        if not some(w.active):
            return
    if some(step_cloud(w) if w.integrator.scheme == DISCRETE else flow_cloud(w)):
        count_losses(w, PREDICTION_NOT_FINITE)
    else:
        come_back(w)


cdef void predict_reading(Work *w, Sensor *sensor, int case) noexcept nogil:
    """The innovation and its covariance, from the moments of the particles' readings."""
    cdef Cloud *c = &w.cloud
    cdef int m = sensor.h.size, stride = block_size(w), a, e
    cdef lane *S = sensor.gain.S
    cdef lane *mean = w.scratch.wide
    cdef lane weight, total = splat(0)
    cdef mask sound
    cdef Py_ssize_t b
    fill(mean, 0, m)
    fill(S, 0, m * m)
    for b in range(c.blocks):
        take_block(w, c.particles + b * stride)
        if b == 0 or has_own_noise(sensor, case):
            noise_at(w, sensor, c.particles + b * stride, case)
        find_residual(w, sensor, c.particles + b * stride)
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


cdef double weigh_cloud(Work *w, Sensor *sensor, int case) noexcept nogil:
    """Gives the least misfit of any particle, in squared deviations."""
    cdef Cloud *c = &w.cloud
    cdef int stride = block_size(w), count
    cdef Py_ssize_t b = 0
    c.least[0] = splat(INFINITY)
    if not has_own_noise(sensor, case) and not sensor.h.terms:
        noise_at(w, sensor, c.particles, case)
        c.spread[0] = factor_noise(w, sensor, case)
        if not some(w.active):
            return 0
    while b < c.blocks and proceed(w, BLOCKS_AT_ONCE * w.watch.unit_cost):
        count = min(BLOCKS_AT_ONCE, c.blocks - b)
        perform_on_blocks(w, WEIGH_BLOCK, sensor, case, c.particles + b * stride, stride, count)
        b += count
    count_losses(w, NO_LIKELY_PARTICLE)
    return -largest_of_lanes(-c.least[0])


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
