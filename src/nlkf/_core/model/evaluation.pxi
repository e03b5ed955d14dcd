# The model's values, derivatives and noise, whether it is traced or called.


cdef inline void evaluate(Work *w, Map *g, const lane *x, lane *out) noexcept nogil:
    if g.called:
        call_lanes(w, g, 0, x, NULL, out)
    else:
        run(w, &g.plain, x, NULL, NULL, out)


cdef inline lane *jet_of(Work *w, Map *g, const lane *x, const lane *P) noexcept nogil:
    if g.called:
        call_lanes(w, g, 2 if g.order == SECOND_ORDER else 1, x, P, g.jet.out)
    else:
        run(w, &g.jet, x, P, NULL, g.jet.out)
    return g.jet.out


cdef void vary_noise(Work *w, Map *g) noexcept nogil:
    cdef int a, m = g.size
    cdef mask bad = no_lanes()
    cdef lane *noise = g.noise.out
    run(w, &g.noise, w.x, NULL, NULL, noise)
    for a in range(m):
        bad = bad | ~at_most(splat(0), noise[a * m + a]) | ~is_finite(noise[a * m + a])
    if not g.noise_is_diagonal:
        bad = bad | decompose(w.spare, noise, m)
    fail(w, bad, INVALID_NOISE)


cdef inline lane *noise_of(Work *w, Map *g) noexcept nogil:
    """R, or G Q G', at the present estimate."""
    if g.noise_varies:
        vary_noise(w, g)
    return g.noise.out
