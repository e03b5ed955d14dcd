# Moving and weighing one block of particles, w.cloud.block: the pieces of a particle filter that can be recorded.
# Meanwhile the Work's masks and status are those particles'. One that fails loses its weight.


cdef inline void take_block(Work *w, const lane *block) noexcept nogil:
    w.active = w.alive = less(splat(-INFINITY), block[w.space.size])


cdef inline void root_of_noise(Work *w) noexcept nogil:
    cholesky(w.scratch, w.cloud.root, w.f.noise_size, noise_of(w, &w.f), w.f.noise_size)


cdef void move_block(Work *w) noexcept nogil:
    """Move a block of the spare cloud by discrete dynamics, with the normal numbers that it holds."""
    cdef int size = w.space.size, r = w.f.noise_size, a, e
    cdef lane *block = w.cloud.block
    cdef lane *noise = w.scratch.change if w.f.w == NULL else w.f.w
    cdef lane total
    take_block(w, block)
    cdef mask lost = w.alive
    if w.f.noise_reads_state:
        copy(w.x, block, size)
        root_of_noise(w)
    for a in range(r):
        total = splat(0)
        if w.integrator.noisy:
            for e in range(a if w.f.noise_is_diagonal else 0, a + 1):
                total = fused(w.cloud.root[a * r + e], block[size + 1 + e], total)
        noise[a] = unsigned_zero(total)
    evaluate(w, &w.f, block, w.f.linear.value)
    if w.f.w == NULL:
        move(&w.space, w.f.linear.value, w.f.linear.value, noise)
    normalize_state(w, w.f.linear.value)
    copy_unsigned(block, w.f.linear.value, size)
    total = block[0]
    for a in range(1, size):
        total = total + block[a]
    lost = lost & ~(w.alive & is_finite(total))
    block[size] = choose(lost, splat(-INFINITY), block[size])
    w.cloud.failed[0] = choose(lost, splat(1), w.cloud.failed[0])


cdef inline bint has_own_noise(const Sensor *sensor, int case) noexcept nogil:
    """Whether R differs from particle to particle."""
    return sensor.h.noise_reads_state and not case & GIVEN_NOISE


cdef inline void find_residual(Work *w, Sensor *sensor, const lane *x) noexcept nogil:
    cdef int a
    evaluate(w, &sensor.h, x, sensor.h.linear.value)
    difference(&sensor.h.space, sensor.white, sensor.z, sensor.h.linear.value)
    if some(lacks_a_component(sensor)):
        for a in range(sensor.h.size):
            sensor.white[a] = where(is_read(sensor, a), sensor.white[a])


cdef void noise_at(Work *w, Sensor *sensor, const lane *x, int case) noexcept nogil:
    """Set the gain's R to the noise at x, with unit noise for a missing component."""
    copy(w.x, x, w.space.size)
    find_noise(w, sensor, case)
    copy(sensor.gain.R, noise_in_use(sensor, case), sensor.h.size * sensor.h.size)
    drop_missing(sensor, 0)


cdef lane factor_noise(Work *w, Sensor *sensor, int case) noexcept nogil:
    """Factor the gain's R, and return log det(2 pi R) over the components that were read."""
    cdef int a
    cdef lane total = splat(0)
    if sensor.robust != NULL:
        inflate_noise(w, sensor, case)
    decompose(sensor.gain.factor, sensor.gain.R, sensor.h.size, False)
    for a in range(sensor.h.size):
        total = total + where(is_read(sensor, a), own_log(2 * M_PI * sensor.gain.factor.d[a]))
    fail(w, ~is_finite(total), SINGULAR_INNOVATION)
    return total


cdef inline lane likelihood_density(Work *w, Sensor *sensor, const lane *x) noexcept nogil:
    """The log density that a Likelihood gives. If it has a term for each component, the missing ones are left out."""
    cdef int a, terms = sensor.h.terms
    cdef lane total = splat(0)
    run(w, &sensor.h.function, x, sensor.z, sensor.h.linear.value)
    for a in range(terms):
        total = total + (where(is_read(sensor, a), sensor.h.linear.value[a]) if terms > 1 else sensor.h.linear.value[a])
    return total


cdef void weigh_block(Work *w, Sensor *sensor, int case) noexcept nogil:
    """Add each particle's log density to its log weight, as a share of the whole."""
    cdef Cloud *c = &w.cloud
    cdef lane *logs = c.block + w.space.size
    cdef lane density, misfit, spread = c.log_determinant[0]
    take_block(w, c.block)
    if sensor.h.terms:
        density = likelihood_density(w, sensor, c.block)
    else:
        if has_own_noise(sensor, case):
            noise_at(w, sensor, c.block, case)
            spread = factor_noise(w, sensor, case)
        find_residual(w, sensor, c.block)
        misfit = whiten(sensor.gain.factor, sensor.white, sensor.white, sensor.h.size)
        c.least_misfit[0], density = smaller(c.least_misfit[0], misfit), -0.5 * (misfit + spread)
    cdef mask sound = w.alive & is_number(density)
    c.failed[0] = c.failed[0] + where(~sound, logs[1])
    logs[0] = choose(sound, (logs[0] - c.log_total[0]) + density, splat(-INFINITY))
