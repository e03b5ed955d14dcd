# The likelihood of readings. A tally holds -2 log-likelihood as tally[0] + log(tally[1]), so that a row
# takes no logarithm.


cdef inline void clear_tally(lane *tally) noexcept nogil:
    tally[0] = splat(0)
    tally[1] = splat(1)


cdef inline void add_logarithm(lane *tally, lane value, mask lanes) noexcept nogil:
    """Values are multiplied up, once the powers of two have been taken out of the product so far."""
    tally[0] = choose(lanes, fused(splat(M_LN2), exponent(tally[1]), tally[0]), tally[0])
    tally[1] = choose(lanes, mantissa(tally[1]) * value, tally[1])


cdef lane log_likelihood(const lane *tally) noexcept nogil:
    return 0.0 - 0.5 * (tally[0] + op_log(tally[1], tally[1]))


cdef inline mask has_spread(const Sensor *sensor, const lane *R, int a) noexcept nogil:
    """For an exact reading, a variance within the rounding of z is none."""
    cdef lane size = extent(&sensor.h.space, sensor.z, a), rounding = 1e-28 * size * size
    return ~at_most(sensor.gain.factor.d[a], where(~nonzero(R[a * sensor.h.size + a]), rounding))


cdef void check_null_pivots(Work *w, const Sensor *sensor, const lane *R) noexcept nogil:
    """S has no room for a component. That is sound only for an exact reading of what is known."""
    cdef int m = sensor.h.size, a
    cdef lane size
    cdef mask sound
    for a in range(m):
        size = magnitude(extent(&sensor.h.space, sensor.z, a)) + root(magnitude(sensor.gain.S[a * m + a]))
        sound = ~nonzero(R[a * m + a]) & at_most(magnitude(sensor.white[a]), 1e-8 * size)
        fail(w, ~has_spread(sensor, R, a) & ~sound, SINGULAR_INNOVATION)


cdef void add_likelihood(Work *w, const Sensor *sensor, const lane *R) noexcept nogil:
    """nu' S^-1 nu + log det(2 pi S), over the components that were read."""
    cdef int a
    cdef mask null = no_lanes()
    for a in range(sensor.h.size):
        null = null | ~has_spread(sensor, R, a)
    if rarely(null & w.active):
        check_null_pivots(w, sensor, R)
    for a in range(sensor.h.size):
        add_logarithm(w.tally, 2 * M_PI * sensor.gain.factor.d[a],
                      w.active & is_read(sensor, a) & has_spread(sensor, R, a))
    w.tally[0] = w.tally[0] + where(w.active, sensor.nis[0])
