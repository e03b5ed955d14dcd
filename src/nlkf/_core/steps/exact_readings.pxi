# Readings with no noise. Once one has been taken, what it reads has no variance but rounding. To take that for a
# variance would make news of the next such reading, so a pivot of S below a floor counts as 0.

# A variance is rounding below these shares of the terms that cancel in it. What a wider P has left behind may be far
# more than the present one's rounding, so the share is larger where the reading agrees, and so has no news anyway.
cdef const double KNOWN_SHARE = 1e-14
cdef const double KNOWN_ROOT_SHARE = 1e-22  # in the square-root form; but not in modes, which are mixed as covariances
cdef const double AGREEING_SHARE = 1e-10  # in either form, for a reading that agrees to this share of its size too
cdef const double AGREEMENT = 1e-8  # a reading of what is known is sound if it agrees to this share of its size


cdef lane size_of_reading(Work *w, const Sensor *sensor, int a) noexcept nogil:
    """|z| + |A| |x|, to which the rounding of an innovation is in proportion even where z is 0."""
    cdef int i
    cdef lane size = magnitude(value_at(&sensor.h.space, sensor.z, a))
    for i in range(w.n):
        size = fused(magnitude(sensor.gain.A[a * w.n + i]), magnitude(value_at(&w.space, w.x, i)), size)
    return size


cdef void find_floors(Work *w, Sensor *sensor, const lane *R) noexcept nogil:
    cdef Gain *g = &sensor.gain
    cdef int n = w.n, m = g.size, a, i
    cdef double least = KNOWN_ROOT_SHARE if w.method.square_root and w.parent == NULL else KNOWN_SHARE
    cdef lane terms, size, share
    cdef mask exact
    for a in range(m):
        g.floors[a], exact = splat(UNDERFLOW), ~nonzero(R[a * m + a]) & is_read(sensor, a)
        if not some(exact):
            continue
        terms, size = splat(0), size_of_reading(w, sensor, a)
        for i in range(n):
            terms = fused(g.A[a * n + i] * g.A[a * n + i], w.P[i * n + i], terms)
        share = choose(at_most(magnitude(sensor.nu[a]), AGREEING_SHARE * size), splat(AGREEING_SHARE), splat(least))
        g.floors[a] = g.floors[a] + where(exact, fused(share, terms, 1e-28 * size * size))


cdef void check_null_pivots(Work *w, const Sensor *sensor, const lane *R) noexcept nogil:
    """S is singular. Fail the track, unless this is an exact reading that agrees with what is known exactly."""
    cdef const Gain *g = &sensor.gain
    cdef int m = g.size, a
    cdef lane room
    cdef mask sound
    for a in range(m):
        room = AGREEMENT * (size_of_reading(w, sensor, a) + root(magnitude(g.S[a * m + a]))) + 10.0 * root(g.floors[a])
        sound = ~nonzero(R[a * m + a]) & at_most(magnitude(sensor.white[a]), room)
        fail(w, ~nonzero(g.factor.d[a]) & ~sound, SINGULAR_INNOVATION)
