# The time update, over w.interval, for the active tracks.


cdef inline const lane *point_of_motion(Work *w, int case) noexcept nogil:
    return w.about.xi if case & DISPLACED else w.x


cdef void linearize_map(Work *w, int case) noexcept nogil:
    noise_of(w, &w.f)
    linearize(w, &w.f, point_of_motion(w, case), spread_about(w, w.about.xi, case))


cdef void begin_motion(Work *w, lane span, int case) noexcept nogil:
    """That part of finding w.motion which is no straight line: an integral, or calls."""
    if w.integrator.scheme != DISCRETE:
        integrate(w, span, case)
    elif w.f.called:
        linearize_map(w, case)


cdef void finish_motion(Work *w, int case) noexcept nogil:
    if w.integrator.scheme != DISCRETE:
        finish_flow(w, case)
        return
    if not w.f.called:
        linearize_map(w, case)
    if w.f.linear.Omega != NULL:
        add(w.motion.Omega, w.f.noise.out, w.f.linear.Omega, w.n * w.n)


cdef void check_variances(Work *w) noexcept nogil:
    """Too long a step can make Qd negative. Its root leaves that out, but the fault is the same."""
    cdef int i
    cdef lane added, variance
    cdef mask negative = no_lanes()
    for i in range(w.n):
        added, variance = w.motion.Omega[i * w.n + i], w.P[i * w.n + i]
        negative = negative | (less(added, splat(0)) & less(variance, -added if w.method.square_root else splat(0)))
    fail(w, negative, NEGATIVE_VARIANCE)


cdef Affine motion_from_estimate(Work *w) noexcept nogil:
    """The motion found at xi, scratch.offset short of the estimate, and with its end moved by scratch.change."""
    cdef int n = w.n
    cdef Scratch *s = w.scratch
    cdef Affine motion = Affine(w.motion.value, s.turned, w.motion.pattern, s.turned + n * n)
    copy(motion.A, w.motion.A, n * n)
    copy(motion.Omega, w.motion.Omega, n * n)
    refer_to_estimate(w, motion.A, n, s.offset)
    find_turns(w, s.change, splat(1), False)
    turn_rows(w, motion.A)
    turn_covariance(w, motion.Omega)
    return motion


cdef void propagate(Work *w, int case) noexcept nogil:
    """x = value + A (x - point);  P = A P A' + Omega"""
    cdef int n = w.n
    cdef Scratch *s = w.scratch
    cdef Affine motion = w.motion
    cdef Operand A = sparse(motion.A, n, motion.pattern)
    cdef bint held = hold(w)
    finish_motion(w, case)
    if case & DISPLACED:
        difference(&w.space, s.offset, w.x, w.about.xi)
        move_by_product(w, w.x, motion.value, A, rows_of(s.offset, 1), n, n, 1)
        if w.space.quaternions.count:
            motion = motion_from_estimate(w)
            A = sparse(motion.A, n, motion.pattern)
    copy_unsigned(w.x, w.x if case & DISPLACED else motion.value, w.space.size)
    make_units(&w.space, w.x)
    wrap(&w.space, w.x)

    if w.method.step == HAMASAKI:
        hamasaki_predict(w.P, w.dt[0])
    elif w.method.square_root:
        cholesky(s, s.array + n, 2 * n, motion.Omega, n)
        propagate_root(s, w.L, A, n)
        refresh_covariance(s, w.P, w.L, n)
    elif w.f.moments_only:
        copy(w.P, motion.Omega, n * n)
    else:
        transform(s, w.P, s.square, A, w.P, motion.Omega, n, n)
    if w.method.rule.negative:
        fail(w, is_indefinite(s, motion.Omega if w.method.square_root else w.P, n), INDEFINITE_COVARIANCE)
    check_estimate(w, splat(0), PREDICTION_NOT_FINITE)
    if w.integrator.scheme == GILL and w.integrator.noisy:
        check_variances(w)

    if w.about.scoring:
        difference(&w.space, s.offset, w.about.eta, motion.value)
        score(w, s.offset, w.motion.Omega, w.P, n)
    if w.smoother.linked:
        keep_transition(w, &motion)
    release(w, held)


cdef void predict(Work *w, int case) noexcept nogil:
    w.active = w.active & less(splat(0), w.interval[0])
    if some(w.active):
        w.dt[0] = choose(w.active, w.interval[0], w.dt[0])
        begin_motion(w, w.interval[0], case)
        perform(w, PROPAGATE, NULL, case)
    elif w.smoother.linked:
        keep_transition(w, &w.motion)
