# The bootstrap particle filter. Particles move as a simulation does, and are weighed by each reading.
# They are resampled only when they are next to move, so the moments and a live filter's cloud are those from before.
# The track fails when all of its particles have.

cdef const double FEW_PARTICLES = 2.0  # an effective sample size below this is a collapse
cdef const double FEW_SHARE = 0.002  # and so is one below this share of all the particles
cdef const double LOST_WEIGHT = 0.02  # to lose this share of the weight to particles that fail raises an alarm
cdef const double FORGIVEN = 0.1  # and each reading forgives this share of what has been lost

cdef enum:
    LONG_COLLAPSE = 3  # the count of such readings at which the alarm is raised: see steps/alarms.pxi


cdef void settle_weights(Work *w, int status) noexcept nogil:
    """Normalize the weights, and fail the track if no particle is left: with the particles' status, or else this one.
    """
    cdef int k
    normalize_weights(w)
    for k in range(LANES):
        status = <int>get(w.status[0], k) or status
    return_to_track(w)
    fail(w, ~is_finite(w.cloud.log_total[0]), status)


cdef void count_lost_weight(Work *w, double share) noexcept nogil:
    w.cloud.lost[0] = w.cloud.lost[0] + share
    raise_alarm(w, NULL, PARTICLES_FAILED, w.active & less(splat(LOST_WEIGHT), w.cloud.lost[0]))


cdef inline void return_to_track(Work *w) noexcept nogil:
    """Make the masks and the status those of the track again, after they were those of a block of particles."""
    w.status[0] = splat(OK)
    w.active = w.alive = no_lanes() if w.polling.stopped else ~no_lanes()


cdef void begin_cloud(Work *w) noexcept nogil:
    """Draw the particles from x and P, unless there are some."""
    cdef Cloud *c = &w.cloud
    cdef int size = w.space.size
    cdef Draws draws
    cdef Py_ssize_t b
    if get(c.drawn[0], 0):
        if not get(c.total[0], 0):  # they have come from outside
            normalize_weights(w)
            summarize_cloud(w)
            start_watching(w)
        return
    if not some(w.alive):
        return
    start_watching(w)
    draws.from_counter, draws.stream = True, next_event(w)
    copy(w.expansion.end, w.x, size)
    cholesky(w.scratch, c.root, w.n, w.P, w.n)
    for b in range(c.blocks):
        draws.first, draws.stream.draw, w.active = b * LANES, 0, w.alive
        draw_start(w, &draws, w.expansion.end, c.root)
        copy(c.particles + b * block_size(w), w.x, size)
        if not may_continue(w, 10 * w.n * w.n):
            return
    c.drawn[0], w.active = splat(1), w.alive
    reset_weights(w)


cdef mask move_cloud_continuously(Work *w) noexcept nogil:
    """Move the spare cloud by continuous dynamics, into the cloud. Returns the lanes in which any particle was lost."""
    cdef Cloud *c = &w.cloud
    cdef int size = w.space.size, stride = block_size(w)
    cdef lane start = w.t[0]
    cdef lane *block
    cdef mask lost = no_lanes(), living
    cdef Draws draws
    cdef Py_ssize_t b
    draws.from_counter, draws.stream = True, next_event(w)
    forget_steps(w)
    for b in range(c.blocks):
        block = c.particles + b * stride
        take_block(w, block)
        living, draws.first, draws.stream.draw = w.alive, b * LANES, 0
        copy(w.x, c.spare + b * spare_size(w), size)
        simulate_motion(w, &draws, False)
        w.t[0] = start
        if w.polling.stopped:
            break
        copy(block, w.x, size)
        block[size], lost = choose(w.alive, block[size], splat(-INFINITY)), lost | (living & ~w.alive)
    return lost


cdef flattened draw_normals(const Stream *stream, lane *normals, int stride, long first, int count) noexcept nogil:
    """Draw a normal number for each particle of so many blocks. Particles that lie SPAN apart share a counter.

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


cdef mask move_cloud_discretely(Work *w) noexcept nogil:
    """Move the spare cloud by discrete dynamics, into the cloud. Returns the lanes in which any particle was lost."""
    cdef Cloud *c = &w.cloud
    cdef int size = w.space.size, count, a
    cdef Stream stream = next_event(w)
    cdef Py_ssize_t b = 0
    cdef lane *blocks
    c.failed[0] = splat(0)
    if not w.f.noise_reads_state:
        root_of_noise(w)
    while b < c.blocks and may_continue(w, BLOCKS_AT_ONCE * w.polling.unit_cost):
        count, blocks = min(BLOCKS_AT_ONCE, c.blocks - b), c.spare + b * spare_size(w)
        if w.integrator.noisy:
            for a in range(w.f.noise_size):
                stream.draw = a
                draw_normals(&stream, blocks + size + 1 + a, spare_size(w), b, count)
        run_piece_on_blocks(w, MOVE_BLOCK, NULL, 0, blocks, spare_size(w), count)
        copy_blocks(c.particles + b * block_size(w), block_size(w), blocks, spare_size(w), size + 1, count)
        b += count
    return nonzero(c.failed[0])


cdef void predict_cloud(Work *w, int case) noexcept nogil:
    cdef Cloud *c = &w.cloud
    cdef bint resampled = get(c.ess[0], 0) < c.threshold, watching = is_watching(w)
    cdef lane power
    if not some(w.active & less(splat(0), w.interval[0])):
        return
    w.dt[0] = w.interval[0]
    if resampled:
        resample(w)
    else:
        copy_blocks(c.spare, spare_size(w), c.particles, block_size(w), w.space.size + 1, c.blocks)
    if w.f.noise_varies and not w.f.noise_reads_state:  # then it is the same for all, so bad noise fails the track
        noise_of(w, &w.f)
        if not some(w.active):
            return
    if watching:
        take_sample(w, c.samples, c.spare, spare_size(w))
    if some(move_cloud_discretely(w) if w.integrator.scheme == DISCRETE else move_cloud_continuously(w)):
        power = c.log_total[0]
        settle_weights(w, PREDICTION_NOT_FINITE)
        power = c.log_total[0] - power
        count_lost_weight(w, 1 - get(op_exp(power, power), 0))
    else:
        return_to_track(w)
    if watching:
        watch_depletion(w, resampled)


cdef void centre_residuals(Work *w, Sensor *sensor, lane *centres) noexcept nogil:
    """The circular mean of each angle's residuals, about which they are then taken; 0 for other components."""
    cdef Cloud *c = &w.cloud
    cdef int k, a
    cdef Py_ssize_t b
    fill(centres, 0, sensor.h.size)
    for k in range(sensor.h.space.angles.count):
        a = error_index(&sensor.h.space, sensor.h.space.angles.at[k])
        for b in range(c.blocks):
            take_block(w, c.particles + b * block_size(w))
            find_residual(w, sensor, c.particles + b * block_size(w))
            c.spare[b] = choose(w.alive, sensor.white[a], splat(NAN))
        centres[a] = circular_mean(w, c.spare, 1)


cdef void predict_reading(Work *w, Sensor *sensor, int case) noexcept nogil:
    """The innovation and its covariance, from the moments of the particles' readings."""
    cdef Cloud *c = &w.cloud
    cdef int m = sensor.h.size, stride = block_size(w), a, e
    cdef lane *S = sensor.gain.S
    cdef lane *mean = w.scratch.wide
    cdef lane *centres = w.scratch.wide + m
    cdef lane weight, total = splat(0)
    cdef mask sound
    cdef Py_ssize_t b
    centre_residuals(w, sensor, centres)
    fill(mean, 0, m)
    fill(S, 0, m * m)
    for b in range(c.blocks):
        take_block(w, c.particles + b * stride)
        if b == 0 or has_own_noise(sensor, case):
            noise_at(w, sensor, c.particles + b * stride, case)
        find_residual(w, sensor, c.particles + b * stride)
        for e in range(sensor.h.space.angles.count):
            a = error_index(&sensor.h.space, sensor.h.space.angles.at[e])
            sensor.white[a] = sensor.white[a] - whole_turns(sensor.white[a] - centres[a])
        sound = w.alive & is_finite(dot(sensor.white, sensor.white, m))
        weight = where(sound, c.particles[b * stride + stride - 1])
        total = total + weight
        for a in range(m):
            mean[a] = fused(weight, where(sound, sensor.white[a]), mean[a])
            for e in range(a + 1):
                S[a * m + e] = fused(weight, where(
                    sound, fused(sensor.white[a], sensor.white[e], sensor.gain.R[a * m + e])), S[a * m + e])
        if not may_continue(w, w.polling.unit_cost):
            break
    return_to_track(w)
    for a in range(m):
        sensor.nu[a] = splat(sum_of_lanes(mean[a]) / sum_of_lanes(total))
        for e in range(a + 1):
            S[a * m + e] = S[e * m + a] = sum_of_lanes(S[a * m + e]) / sum_of_lanes(total) - sensor.nu[a] * sensor.nu[e]
    decompose(sensor.gain.factor, S, m, False)
    sensor.nis[0] = whiten(sensor.gain.factor, sensor.white, sensor.nu, m)


cdef void expect_of_cloud(Work *w, Sensor *sensor, int case) noexcept nogil:
    """The reading of the mean stands in for z, from which the particles' readings are measured."""
    summarize_cloud(w)
    fill(sensor.gain.S, NAN, sensor.h.size * sensor.h.size)
    if not sensor.h.terms:
        evaluate(w, &sensor.h, w.x, sensor.z)
        if not some(lacks_a_component(sensor)):
            predict_reading(w, sensor, case)
            scale(sensor.nu, splat(-1), sensor.h.size)
            move(&sensor.h.space, sensor.z, sensor.z, sensor.nu)


cdef double weigh_cloud(Work *w, Sensor *sensor, int case) noexcept nogil:
    """Weigh every particle by the reading, and return the least r' R^-1 r among them."""
    cdef Cloud *c = &w.cloud
    cdef int stride = block_size(w), count
    cdef Py_ssize_t b = 0
    cdef double total = get(c.total[0], 0)
    c.least_misfit[0], c.failed[0] = splat(INFINITY), splat(0)
    if not has_own_noise(sensor, case) and not sensor.h.terms:
        noise_at(w, sensor, c.particles, case)
        c.log_determinant[0] = factor_noise(w, sensor, case)
        if not some(w.active):
            return 0
    while b < c.blocks and may_continue(w, BLOCKS_AT_ONCE * w.polling.unit_cost):
        count = min(BLOCKS_AT_ONCE, c.blocks - b)
        run_piece_on_blocks(w, WEIGH_BLOCK, sensor, case, c.particles + b * stride, stride, count)
        b += count
    settle_weights(w, NO_LIKELY_PARTICLE)
    c.lost[0] = (1 - FORGIVEN) * c.lost[0]
    if some(nonzero(c.failed[0])):
        count_lost_weight(w, sum_of_lanes(c.failed[0]) / total)
    return -largest_of_lanes(-c.least_misfit[0])


cdef void update_cloud(Work *w, Sensor *sensor, int case) noexcept nogil:
    cdef Cloud *c = &w.cloud
    cdef int m = sensor.h.size
    cdef bint first = get(c.stream[2], 0) <= 2  # the only random events so far are the first draw and at most one move
    if sensor.h.terms:
        fill(sensor.nu, NAN, m + m * m)
        sensor.nis[0] = splat(NAN)
    elif w.row.wants_innovations or sensor.gate != NULL or sensor.robust != NULL:
        predict_reading(w, sensor, case)
    if sensor.gate != NULL:
        apply_gate(w, sensor, 0)
    if sensor.weight != NULL:
        find_weight(w, sensor)
    if not some(w.active):
        return
    cdef double misfit = weigh_cloud(w, sensor, case), ess = get(c.ess[0], 0)
    w.accumulator[0] = w.accumulator[0] - where(w.active, 2.0 * c.log_total[0])
    cdef double few = min(max(FEW_PARTICLES, FEW_SHARE * c.count), c.count / 10.0)
    cdef bint hopeless = ess < 1.0001 if sensor.h.terms else misfit > 100 + 3 * m
    count_towards_alarm(w, sensor, EXCESSES, less(c.ess[0], splat(few)), LONG_COLLAPSE, COLLAPSE)
    if ess < min(FEW_PARTICLES, few) and (first or hopeless):
        raise_alarm(w, sensor, COLLAPSE, w.active)


CLOUD.load, CLOUD.save, CLOUD.begin, CLOUD.end = load_cloud, save_cloud, begin_cloud, do_nothing
CLOUD.predict, CLOUD.update, CLOUD.expect = predict_cloud, update_cloud, expect_of_cloud
CLOUD.start, CLOUD.summarize = do_nothing, summarize_cloud
