# A sensor's reading: which components are there, their noise, the gate and the likelihood.


cdef inline lane *reading_noise(Work *w, Map *g, int m) noexcept nogil:
    cdef int a
    if g.given == OWN_NOISE:
        return noise_of(w, g)
    if g.given == GIVEN_SIGMA:
        fill(g.given_R, 0, m * m)
        for a in range(m):
            g.given_R[a * m + a] = g.sigma[a] * g.sigma[a]
    return g.given_R


cdef void drop_missing(Work *w, Map *g) noexcept nogil:
    """Give each missing component no slope, no innovation and unit noise, so that it does nothing."""
    cdef int n = w.n, m = g.size, a, b, i
    cdef mask seen, both
    for a in range(m):
        seen = is_number(g.z[a])
        g.nu[a] = where(seen, g.nu[a])
        for i in range(n):
            g.own_A[a * n + i] = where(seen, g.A[a * n + i])
            g.own_AP[a * n + i] = where(seen, g.AP[a * n + i])
        for b in range(m):
            both = seen & is_number(g.z[b])
            g.own_APA[a * m + b] = where(both, g.APA[a * m + b])
            g.own_R[a * m + b] = choose(both, g.R[a * m + b], splat(a == b))
    g.A = g.own_A
    g.AP = g.own_AP
    g.APA = g.own_APA
    g.R = g.own_R


cdef lane count_seen(Map *g) noexcept nogil:
    cdef int a
    cdef lane count = splat(0)
    for a in range(g.size):
        count = count + flag(is_number(g.z[a]))
    return count


cdef bint passes_gate(Work *w, Map *g, bint again) noexcept nogil:
    """Leave active the tracks whose reading is accepted, and say whether there are any."""
    cdef int track
    cdef lane count = count_seen(g), limit = splat(0)
    if not again:
        for track in range(LANES):
            put(&limit, track, g.gate[<int>get(count, track)])
        g.rejected[0] = flag(w.active & less(limit, g.nis[0]))
        g.gate_counts[0] = g.gate_counts[0] + flag(w.active)
        g.gate_counts[1] = g.gate_counts[1] + g.rejected[0]
    w.active = w.active & ~nonzero(g.rejected[0])
    return some(w.active)


cdef inline mask has_spread(Map *g, int a, int m) noexcept nogil:
    """For an exact reading, a variance within the rounding of z is none."""
    return ~at_most(g.factor.d[a], where(~nonzero(g.reading_noise[a * m + a]), 1e-28 * g.z[a] * g.z[a]))


cdef void check_null_pivots(Work *w, Map *g) noexcept nogil:
    """S has no room for a component. That is sound only for an exact reading of what is known."""
    cdef int a, m = g.size
    cdef lane size
    cdef mask sound
    for a in range(m):
        size = magnitude(g.z[a]) + root(magnitude(g.S[a * m + a]))
        sound = ~nonzero(g.reading_noise[a * m + a]) & at_most(magnitude(g.white[a]), 1e-8 * size)
        fail(w, ~has_spread(g, a, m) & ~sound, SINGULAR_INNOVATION)


cdef void fold_logarithm(lane *tally, mask lanes) noexcept nogil:
    tally[0] = choose(lanes, tally[0] + op_log(tally[1], tally[1]), tally[0])
    tally[1] = choose(lanes, splat(1), tally[1])


cdef inline void add_logarithm(lane *tally, lane value) noexcept nogil:
    """Values are multiplied up, and a logarithm taken only before they would overflow."""
    tally[1] = tally[1] * value
    cdef mask extreme = less(tally[1], splat(1e-100)) | less(splat(1e100), tally[1])
    if some(extreme):
        fold_logarithm(tally, extreme)


cdef inline void add_likelihood(Work *w, Map *g, int m) noexcept nogil:
    """nu' S^-1 nu + log det(2 pi S), over the components that were read."""
    cdef int a
    cdef mask null = no_lanes(), spread
    for a in range(m):
        spread = has_spread(g, a, m)
        null = null | ~spread
        add_logarithm(w.tally, choose(w.active & is_number(g.z[a]) & spread,
                                      2 * M_PI * g.factor.d[a], splat(1)))
    w.tally[0] = w.tally[0] + where(w.active, g.nis[0])
    if some(null & w.active):
        check_null_pivots(w, g)


cdef inline void clear_tally(lane *tally) noexcept nogil:
    tally[0] = splat(0)
    tally[1] = splat(1)


cdef lane log_likelihood(const lane *tally) noexcept nogil:
    return 0.0 - 0.5 * (tally[0] + op_log(tally[1], tally[1]))
