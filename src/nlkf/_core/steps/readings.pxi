# A sensor's reading: which components are there, their noise, and the gate.


cdef inline mask lacks_a_component(const Sensor *sensor) noexcept nogil:
    cdef int a
    cdef mask lacking = no_lanes()
    for a in range(sensor.h.size):
        lacking = lacking | ~is_number(sensor.z[a])
    return lacking


cdef inline mask has_a_component(const Sensor *sensor) noexcept nogil:
    cdef int a
    cdef mask having = no_lanes()
    for a in range(sensor.h.size):
        having = having | is_number(sensor.z[a])
    return having


cdef lane count_seen(const Sensor *sensor) noexcept nogil:
    cdef int a
    cdef lane count = splat(0)
    for a in range(sensor.h.size):
        count = count + flag(is_number(sensor.z[a]))
    return count


cdef void find_noise(Work *w, Sensor *sensor, int case) noexcept nogil:
    cdef int m = sensor.h.size, a
    if not case & (GIVEN | AGAIN):
        noise_of(w, &sensor.h)
    elif case & GIVEN and sensor.sigma != NULL:
        fill(sensor.given_R, 0, m * m)
        for a in range(m):
            sensor.given_R[a * m + a] = sensor.sigma[a] * sensor.sigma[a]


cdef inline const lane *noise_in_use(const Sensor *sensor, int case) noexcept nogil:
    return sensor.given_R if case & GIVEN else sensor.h.noise.out


cdef inline bint has_diagonal_noise(const Sensor *sensor, int case) noexcept nogil:
    if sensor.h.linear.Omega != NULL:
        return False
    return sensor.sigma != NULL if case & GIVEN else sensor.h.noise_is_diagonal


cdef void drop_missing(Sensor *sensor, int n) noexcept nogil:
    """Give each missing component no slope, no innovation and unit noise, so that it does nothing."""
    cdef Gain *g = &sensor.gain
    cdef int m = g.size, a, b, i
    cdef mask seen
    for a in range(m):
        seen = is_number(sensor.z[a])
        sensor.nu[a] = where(seen, sensor.nu[a])
        for i in range(n):
            g.A[a * n + i] = where(seen, g.A[a * n + i])
        for b in range(m):
            g.R[a * m + b] = choose(seen & is_number(sensor.z[b]), g.R[a * m + b], splat(a == b))


cdef void apply_gate(Work *w, Sensor *sensor, int case) noexcept nogil:
    """Leave active the tracks whose reading is accepted."""
    cdef int seen
    cdef lane count = count_seen(sensor), limit = splat(INFINITY)
    if not case & AGAIN:
        for seen in range(1, sensor.h.size + 1):
            limit = choose(equal(count, splat(seen)), splat(sensor.gate[seen]), limit)
        sensor.rejected[0] = flag(w.active & less(limit, sensor.nis[0]))
        sensor.gate_counts[0] = sensor.gate_counts[0] + flag(w.active)
        sensor.gate_counts[1] = sensor.gate_counts[1] + sensor.rejected[0]
        count_strain(w, sensor, REJECTIONS, nonzero(sensor.rejected[0]), LONG_REJECTION, LOCKED_OUT)
    w.active = w.active & ~nonzero(sensor.rejected[0])
