# The model's values, derivatives and noise, whether it is traced or called.


cdef inline void evaluate(Work *w, Map *g, const lane *x, lane *out) noexcept nogil:
    if g.called:
        call_lanes(w, g, 0, x, NULL, out)
    else:
        run(w, &g.plain, x, g.w, out)


cdef inline lane *jet_of(Work *w, Map *g, const lane *x, const lane *P) noexcept nogil:
    if g.called:
        call_lanes(w, g, 2 if g.order == SECOND_ORDER else 1, x, P, g.jet.out)
    else:
        run(w, &g.jet, x, P, g.jet.out)
    return g.jet.out


cdef inline lane *jacobian_in(const Map *g) noexcept nogil:
    return g.jet.out + g.space.size


cdef lane *noise_of(Work *w, Map *g) noexcept nogil:
    """R, or G Q G', at the present estimate. It stays in g.noise.out."""
    cdef int a, m = g.noise_size
    cdef mask bad = no_lanes()
    cdef lane *noise = g.noise.out
    if not g.noise_varies:
        return noise
    run(w, &g.noise, w.x, NULL, noise)
    for a in range(m):
        bad = bad | ~at_most(splat(0), noise[a * m + a]) | ~is_finite(noise[a * m + a])
    if g.noise_needs_factoring:
        bad = bad | is_indefinite(w.scratch, noise, m)
    fail(w, bad, INVALID_NOISE)
    return noise
