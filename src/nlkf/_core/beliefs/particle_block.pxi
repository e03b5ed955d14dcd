# Moving and weighing one block of particles, w.cloud.block: the pieces of a particle filter that can be recorded.
# Meanwhile the Work's masks and status are those particles'. One that fails loses its weight.


cdef inline void take_block(Work *w, const lane *block) noexcept nogil:
    w.active = w.alive = less(splat(-INFINITY), block[w.space.size])


cdef inline void root_of_noise(Work *w) noexcept nogil:
    cholesky(w.scratch, w.cloud.root, w.f.noise_size, noise_of(w, &w.f), w.f.noise_size)


cdef void move_block(Work *w) noexcept nogil:
    """By discrete dynamics. The block is of the spare cloud, with its normal numbers."""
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
        for e in range(a if w.f.noise_is_diagonal else 0, (a + 1) * w.integrator.noisy):
            total = fused(w.cloud.root[a * r + e], block[size + 1 + e], total)
        noise[a] = unsigned_zero(total)
    evaluate(w, &w.f, block, w.f.linear.value)
    if w.f.w == NULL:
        move(&w.space, w.f.linear.value, w.f.linear.value, noise)
    bring_home(w, w.f.linear.value)
    copy_unsigned(block, w.f.linear.value, size)
    total = block[0]
    for a in range(1, size):
        total = total + block[a]
    lost = lost & ~(w.alive & is_finite(total))
    block[size] = choose(lost, splat(-INFINITY), block[size])
    w.cloud.lost[0] = choose(lost, splat(1), w.cloud.lost[0])


cdef inline bint has_own_noise(const Sensor *sensor, int case) noexcept nogil:
    """Whether each particle has."""
    return sensor.h.noise_reads_state and not case & GIVEN


cdef inline void find_residual(Work *w, Sensor *sensor, const lane *x) noexcept nogil:
    cdef int a
    evaluate(w, &sensor.h, x, sensor.h.linear.value)
    difference(&sensor.h.space, sensor.white, sensor.z, sensor.h.linear.value)
    for a in range(sensor.h.size if some(lacks_a_component(sensor)) else 0):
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


cdef inline lane own_density(Work *w, Sensor *sensor, const lane *x) noexcept nogil:
    """A Likelihood's. One with a term for each component leaves out those that are missing."""
    cdef int a, terms = sensor.h.terms
    cdef lane total = splat(0)
    run(w, &sensor.h.plain, x, sensor.z, sensor.h.linear.value)
    for a in range(terms):
        total = total + (where(is_read(sensor, a), sensor.h.linear.value[a]) if terms > 1 else sensor.h.linear.value[a])
    return total


cdef void weigh_block(Work *w, Sensor *sensor, int case) noexcept nogil:
    """Add each particle's log density to its log weight, as a share of the whole."""
    cdef Cloud *c = &w.cloud
    cdef lane *logs = c.block + w.space.size
    cdef lane density, misfit, spread = c.spread[0]
    take_block(w, c.block)
    if sensor.h.terms:
        density = own_density(w, sensor, c.block)
    else:
        if has_own_noise(sensor, case):
            noise_at(w, sensor, c.block, case)
            spread = factor_noise(w, sensor, case)
        find_residual(w, sensor, c.block)
        misfit = whiten(sensor.gain.factor, sensor.white, sensor.white, sensor.h.size)
        c.least[0], density = smaller(c.least[0], misfit), -0.5 * (misfit + spread)
    logs[0] = choose(w.alive & is_number(density), (logs[0] - c.log_total[0]) + density, splat(-INFINITY))
