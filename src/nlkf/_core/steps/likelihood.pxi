# The likelihood of readings. An accumulator holds -2 log-likelihood as accumulator[0] + log(accumulator[1]), so that a
# row takes no logarithm.


cdef inline void clear_accumulator(lane *accumulator) noexcept nogil:
    accumulator[0], accumulator[1] = splat(0), splat(1)


cdef inline void add_logarithm(lane *accumulator, lane value, mask lanes) noexcept nogil:
    """Add log(value) by multiplying it in. The product so far first gives up its power of two, so it cannot overflow.
    """
    accumulator[0] = choose(lanes, fused(splat(M_LN2), exponent(accumulator[1]), accumulator[0]), accumulator[0])
    accumulator[1] = choose(lanes, mantissa(accumulator[1]) * value, accumulator[1])


cdef lane log_likelihood(const lane *accumulator) noexcept nogil:
    return 0.0 - 0.5 * (accumulator[0] + op_log(accumulator[1], accumulator[1]))


cdef void add_likelihood(Work *w, const Sensor *sensor, const lane *R) noexcept nogil:
    """nu' S^-1 nu + log det(2 pi S), over the components that were read."""
    cdef int a
    cdef mask null = no_lanes()
    for a in range(sensor.h.size):
        null = null | ~nonzero(sensor.gain.factor.d[a])
    if rarely(null & w.active):
        check_null_pivots(w, sensor, R)
    for a in range(sensor.h.size):
        add_logarithm(w.accumulator, 2 * M_PI * sensor.gain.factor.d[a],
                      w.active & is_read(sensor, a) & nonzero(sensor.gain.factor.d[a]))
    w.accumulator[0] = w.accumulator[0] + where(w.active, sensor.nis[0])
