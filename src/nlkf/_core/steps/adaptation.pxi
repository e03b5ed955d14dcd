# Hamasaki's convergence coefficient K: in his own two-channel smoother, and as a fading factor.

cdef const double LARGEST_EXPONENT = 16.0


cdef inline lane average_innovation(const Method *method, lane u, lane white, mask seen) noexcept nogil:
    """(34)  u <- beta u + sqrt(1 - beta^2) white"""
    return choose(seen, method.memory * u + sqrt(1 - method.memory * method.memory) * white, u)


cdef inline lane convergence_coefficient(const Method *method, lane energy) noexcept nogil:
    """(35)  K = exp(min(16, A energy))"""
    cdef lane power = smaller(method.threshold * energy, splat(LARGEST_EXPONENT))
    return op_exp(power, power)


cdef void apply_fading(Work *w, Sensor *sensor, int case) noexcept nogil:
    """P <- K P, with an energy of 2 mean(u^2) over the whitened innovations that were read."""
    cdef int n = w.n, a
    cdef lane *u = sensor.memory
    cdef lane K, energy = splat(0)
    cdef mask seen
    if not case & LATER_PASS:
        for a in range(sensor.h.size):
            seen = w.active & is_read(sensor, a)
            u[a] = average_innovation(&w.method, u[a], sensor.white[a] * root(sensor.gain.factor.inverse[a]), seen)
            energy = energy + where(seen, u[a] * u[a])
        K = convergence_coefficient(&w.method, 2.0 * energy / count_seen(sensor))
        sensor.fading_factor[0] = choose(w.active, K, splat(1))
    K = choose(w.active, sensor.fading_factor[0], splat(1))
    scale(w.P, K, n * n)
    if w.method.square_root:
        scale(w.L, root(K), n * n)


cdef void hamasaki_predict(Work *w, const Affine *motion) noexcept nogil:
    """The position's variance grows by dt^2 times the velocity's; there is no cross-covariance."""
    w.P[0] = w.P[0] + w.dt[0] * w.dt[0] * w.P[3]


cdef void hamasaki_blend(Work *w, Sensor *sensor, const Gain *g, int case) noexcept nogil:
    """The update of (position, velocity). The sensor's memory holds two averaged innovations, then two variances."""
    cdef int c
    cdef double beta = w.method.variance_memory
    cdef lane *u = sensor.memory
    cdef lane *variance = sensor.memory + 2
    cdef const lane *nominal = noise_of(w, &sensor.h)
    cdef lane r, p, a, before, gamma
    cdef mask seen
    for c in range(2):
        seen = is_read(sensor, c)
        before = choose(is_number(variance[c]), variance[c], nominal[3 * c])
        r = (1 - beta) * g.R[3 * c] + beta * before  # (33)
        variance[c] = choose(seen, r, before)
        u[c] = average_innovation(&w.method, u[c], sensor.nu[c] / root(r), seen & nonzero(r))
    gamma = w.dt[0] * w.dt[0] * nominal[3] / nominal[0]  # (28)
    sensor.fading_factor[0] = choose(w.active, convergence_coefficient(
        &w.method, u[1] * u[1] + where(less(splat(0), gamma), u[0] * u[0] / gamma)), splat(1))
    for c in range(2):
        r = g.R[3 * c]
        p = w.P[3 * c]
        a = choose(is_read(sensor, c) & nonzero(p), r / (r + sensor.fading_factor[0] * p), splat(1))  # (3)
        g.Kt[3 * c] = 1.0 - a
        w.shift[c] = (1.0 - a) * sensor.nu[c]
        w.P[3 * c] = a * a * p + (1.0 - a) * (1.0 - a) * r  # (4)


cdef Step HAMASAKI_STEP = Step(hamasaki_predict, hamasaki_blend, memory=4, is_diagonal=True, is_quadratic=False)
