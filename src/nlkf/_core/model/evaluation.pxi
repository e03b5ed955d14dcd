# The model's values, derivatives and noise, whether it is traced or called.


cdef inline void evaluate(Work *w, Map *g, const lane *x, lane *out) noexcept nogil:
    if g.called:
        call_lanes(w, g, 0, x, NULL, out)
    else:
        run(w, &g.function, x, g.w, out)


cdef inline lane *taylor_series(Work *w, Map *g, const lane *x, const lane *P) noexcept nogil:
    """Returns value | Jacobian | the entries of the Hessians, which stay in g.taylor.out."""
    if g.called:
        call_lanes(w, g, 2 if g.order == SECOND_ORDER else 1, x, P, g.taylor.out)
    else:
        run(w, &g.taylor, x, P, g.taylor.out)
    return g.taylor.out


cdef inline lane *jacobian_in(const Map *g) noexcept nogil:
    return g.taylor.out + g.space.size


cdef mask evaluate_noise(Work *w, Map *g, const lane *x) noexcept nogil:
    """Put R, or G Q G', at x into g.noise.out. Returns the lanes in which it is no covariance."""
    cdef int a, m = g.noise_size
    cdef mask bad = no_lanes()
    cdef lane *noise = g.noise.out
    run(w, &g.noise, x, NULL, noise)
    for a in range(m):
        bad = bad | ~at_most(splat(0), noise[a * m + a]) | ~is_finite(noise[a * m + a])
    if g.noise_needs_factoring:
        bad = bad | is_indefinite(w.scratch, noise, m)
    return bad


cdef lane *noise_of(Work *w, Map *g) noexcept nogil:
    """The noise at the present estimate, which fails the track if it is no covariance."""
    if g.noise_varies:
        fail(w, evaluate_noise(w, g, w.x), INVALID_NOISE)
    return g.noise.out
