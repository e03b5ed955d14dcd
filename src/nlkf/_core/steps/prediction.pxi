# The time update, over w.interval, for the active tracks.


cdef inline void transition(Work *w, const lane *point, const lane *spread, lane interval, int n,
                            bint fixed) noexcept nogil:
    """Linearize the passage of time, be it one map or an integral."""
    cdef Map *f = &w.f
    cdef lane *noise = noise_of(w, f)
    if w.longest_step > 0:
        integrate(w, point, spread, interval)
        f.value = w.flow
        f.A = w.flow + n
        f.R = f.A + n * n
        f.pattern.start = NULL
        project(w, f, w.P, n, n, fixed)
    elif f.order == VALUE_ONLY:
        evaluate(w, f, point, f.own_value)
        f.value = f.own_value
        f.R = noise
    else:
        expand(w, f, point, spread, noise, n, n, fixed)


cdef inline void predict_sized(Work *w, const lane *about, int n, bint fixed) noexcept nogil:
    """x = value + A (x - point);  P = A P A' + R"""
    cdef Map *f = &w.f
    cdef bint held = hold(w)
    w.dt[0] = w.interval[0]
    if about == NULL:
        transition(w, w.x, w.P, w.interval[0], n, fixed)
        copy(w.x, f.value, n)
    else:
        transition(w, about, about + n if w.posterior else w.P, w.interval[0], n, fixed)
        difference(w.offset, w.x, about, n, f.angles)
        product(w, w.x, f.value, ADD, sparse(f.A, n, f.pattern), rows_of(w.offset, 1), n, n, 1)
    wrap(w.x, f.angles)
    if w.step == HAMASAKI:
        hamasaki_predict(w)
    elif w.square_root:
        if w.rule.negative:
            fail(w, decompose(w.spare, f.R, n), INDEFINITE_COVARIANCE)
        cholesky(w, w.array + n, 2 * n, f.R, n)
        propagate_root(w, w.L, sparse(f.A, n, f.pattern))
        refresh_covariance(w, w.P, w.L)
    else:
        add(w.P, f.APA, f.R, n * n)
        if w.rule.negative:
            fail(w, decompose(w.spare, w.P, n), INDEFINITE_COVARIANCE)
    check_estimate(w, splat(-0.0), n, PREDICTION_NOT_FINITE)
    if w.scoring:
        difference(w.offset, w.eta, f.value, n, f.angles)
        score(w, w.offset, f.R, w.P, n)
    release(w, held)


cdef void predict(Work *w, const lane *about) noexcept nogil:
    """`about` is the point of expansion and its spread, x | P, or NULL for the estimate itself."""
    w.active = w.active & less(splat(0), w.interval[0])
    if not some(w.active):
        return
    if w.n == 1:
        predict_sized(w, about, 1, True)
    elif w.n == 2:
        predict_sized(w, about, 2, True)
    elif w.n == 3:
        predict_sized(w, about, 3, True)
    elif w.n == 4:
        predict_sized(w, about, 4, True)
    elif w.n == 5:
        predict_sized(w, about, 5, True)
    elif w.n == 6:
        predict_sized(w, about, 6, True)
    else:
        predict_sized(w, about, w.n, False)
