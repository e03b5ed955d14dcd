# A sensor's reading: which components are there, their noise, the gate and the weight.


cdef inline mask is_read(const Sensor *sensor, int a) noexcept nogil:
    return is_number(value_at(&sensor.h.space, sensor.z, a))


cdef inline mask lacks_a_component(const Sensor *sensor) noexcept nogil:
    cdef int a
    cdef mask lacking = no_lanes()
    for a in range(sensor.h.size):
        lacking = lacking | ~is_read(sensor, a)
    return lacking


cdef inline mask has_a_component(const Sensor *sensor) noexcept nogil:
    cdef int a
    cdef mask having = no_lanes()
    for a in range(sensor.h.size):
        having = having | is_read(sensor, a)
    return having


cdef lane count_seen(const Sensor *sensor) noexcept nogil:
    cdef int a
    cdef lane count = splat(0)
    for a in range(sensor.h.size):
        count = count + flag(is_read(sensor, a))
    return count


cdef void find_noise(Work *w, Sensor *sensor, int case) noexcept nogil:
    """Make noise_in_use() ready: the sensor's own R, or the one that came with the reading."""
    cdef int m = sensor.h.size, a
    cdef mask entered = w.active
    if not case & (GIVEN_NOISE | LATER_PASS):
        noise_of(w, &sensor.h)
    elif (EXPORTING or w.replaying) and not case & LATER_PASS:  # then R may have been given for only some calls
        w.active = entered & ~nonzero(sensor.gave_R[0])
        if EXPORTING or some(w.active):
            blend(sensor.given_R, noise_of(w, &sensor.h), ~nonzero(sensor.gave_R[0]), m * m)
        w.active = entered & w.alive
    elif case & GIVEN_NOISE and sensor.optional.sigma != NULL:
        fill(sensor.given_R, 0, m * m)
        for a in range(m):
            sensor.given_R[a * m + a] = sensor.optional.sigma[a] * sensor.optional.sigma[a]


cdef void check_given_noise(Work *w, Sensor *g) noexcept nogil:
    cdef int a, b, m = g.h.size
    cdef mask bad = no_lanes()
    cdef lane *R = g.gain.R
    for a in range(m):
        for b in range(m):
            R[a * m + b] = where(is_read(g, a) & is_read(g, b), g.given_R[a * m + b])
            bad = bad | ~is_finite(R[a * m + b])
    fail(w, bad | is_indefinite(w.scratch, R, m), INVALID_NOISE)


cdef inline const lane *noise_in_use(const Sensor *sensor, int case) noexcept nogil:
    return sensor.given_R if case & GIVEN_NOISE else sensor.h.noise.out


cdef inline bint has_diagonal_noise(const Sensor *sensor, int case) noexcept nogil:
    if sensor.h.linear.Omega != NULL:
        return False
    return sensor.optional.sigma != NULL if case & GIVEN_NOISE else sensor.h.noise_is_diagonal


cdef void drop_missing(Sensor *sensor, int n) noexcept nogil:
    """Give each missing component no slope, no innovation and unit noise, so that it does nothing."""
    cdef Gain *g = &sensor.gain
    cdef int m = g.size, a, b, i
    cdef mask seen
    for a in range(m):
        seen = is_read(sensor, a)
        sensor.nu[a] = where(seen, sensor.nu[a])
        for i in range(n):
            g.A[a * n + i] = where(seen, g.A[a * n + i])
        for b in range(m):
            g.R[a * m + b] = choose(seen & is_read(sensor, b), g.R[a * m + b], splat(a == b))


cdef lane limit_for(const Sensor *sensor, const double *limits) noexcept nogil:
    """The chi-square limit for the number of components that were read."""
    cdef int seen
    cdef lane count = count_seen(sensor), limit = splat(INFINITY)
    for seen in range(1, sensor.h.size + 1):
        limit = choose(equal(count, splat(seen)), splat(limits[seen]), limit)
    return limit


cdef void reject(Work *w, Sensor *sensor, mask beyond) noexcept nogil:
    sensor.rejected[0] = flag(w.active & beyond)
    if w.parent == NULL:
        sensor.gate_counts[0] = sensor.gate_counts[0] + flag(w.active)
        sensor.gate_counts[1] = sensor.gate_counts[1] + sensor.rejected[0]
        count_towards_alarm(w, sensor, REJECTIONS, nonzero(sensor.rejected[0]), LONG_REJECTION, LOCKED_OUT)


cdef inline mask is_skipped(Work *w, const Sensor *sensor) noexcept nogil:
    """The tracks whose reading is rejected. A mode takes every reading, and its mixture decides whether to undo it."""
    return nonzero(sensor.rejected[0]) if w.parent == NULL else no_lanes()


cdef void apply_gate(Work *w, Sensor *sensor, int case) noexcept nogil:
    """Leave active the tracks whose reading is accepted."""
    if not case & LATER_PASS:
        reject(w, sensor, less(limit_for(sensor, sensor.gate), sensor.nis[0]))
    w.active = w.active & ~is_skipped(w, sensor)


cdef void find_weight(Work *w, Sensor *sensor) noexcept nogil:
    """min(1, sqrt(limit / NIS)), and 0 for a reading that is not used."""
    cdef lane weight = splat(1)
    if sensor.robust != NULL:
        weight = smaller(root(limit_for(sensor, sensor.robust) / magnitude(sensor.nis[0])), weight)
    sensor.weight[0] = where(w.active, weight)


cdef bint inflate_noise(Work *w, Sensor *sensor, int case) noexcept nogil:
    """Divide the reading's noise by its weight, within the gain's R. Returns whether that changed any track."""
    cdef int m = sensor.h.size, a, b
    cdef const lane *noise = noise_in_use(sensor, case)
    cdef lane *R = sensor.gain.R
    cdef mask light = w.active & less(sensor.weight[0], splat(1))
    if not some(light):
        return False
    cdef lane excess = where(light, splat(1) / sensor.weight[0] - 1.0)
    for a in range(m):
        for b in range(m):
            R[a * m + b] = fused(excess, where(is_read(sensor, a) & is_read(sensor, b), noise[a * m + b]), R[a * m + b])
    return True
