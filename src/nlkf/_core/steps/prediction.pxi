# The time update, over w.interval, for the active tracks.


cdef inline const lane *point_of_motion(Work *w, int case) noexcept nogil:
    return w.expansion.start if case & RELINEARIZED else w.x


cdef void linearize_map(Work *w, int case) noexcept nogil:
    noise_of(w, &w.f)
    linearize(w, &w.f, point_of_motion(w, case), spread_for(w, w.expansion.start, case))


cdef void begin_motion(Work *w, lane span, int case) noexcept nogil:
    """The part of finding w.motion that cannot be recorded as straight-line code: an integration, or calls."""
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


cdef mask has_negative_variance(const lane *P, const lane *Qd, bint square_root, int n) noexcept nogil:
    """Too long a step can make Qd negative. The root of Qd hides that part, so the square-root form looks at Qd too."""
    cdef int i
    cdef lane added
    cdef mask negative = no_lanes()
    for i in range(n):
        added = Qd[i * n + i]
        negative = negative | (less(added, splat(0)) & less(P[i * n + i], -added if square_root else splat(0)))
    return negative


cdef Affine motion_from_estimate(Scratch *s, const Space *space, Affine motion, const lane *offset,
                                 const lane *step, int how) noexcept nogil:
    """A motion that was found at a point `offset` short of the estimate, with its end moved by `step`."""
    cdef int n = space.errors
    cdef Affine moved = Affine(motion.value, s.transported, motion.pattern, s.transported + n * n)
    copy(moved.A, motion.A, n * n)
    copy(moved.Omega, motion.Omega, n * n)
    refer_to_estimate(s, space, moved.A, n, offset, how)
    find_transport(space, s.J, step, splat(1), how)
    transport_rows(space, s.J, moved.A)
    transport_covariance(space, s.J, moved.Omega)
    return moved


cdef void propagate(Work *w, int case) noexcept nogil:
    """x = value + A (x - point);  P = A P A' + Omega"""
    cdef int n = w.n
    cdef Scratch *s = w.scratch
    cdef Affine motion = w.motion
    cdef bint saved = save_inactive(w)
    finish_motion(w, case)
    if case & RELINEARIZED:
        difference(&w.space, s.offset, w.x, w.expansion.start)
        move_by_product(s, &w.space, w.x, s.change, motion.value, sparse(motion.A, n, motion.pattern),
                        rows_of(s.offset, 1), n, n, 1)
        if w.space.quaternions.count:
            motion = motion_from_estimate(s, &w.space, motion, s.offset, s.change, w.method.slope_transport)
    copy_unsigned(w.x, w.x if case & RELINEARIZED else motion.value, w.space.size)
    make_units(&w.space, w.x)
    wrap(&w.space, w.x)

    w.method.step.predict(w, &motion)
    if w.method.rule.negative:
        fail(w, is_indefinite(s, motion.Omega if w.method.square_root else w.P, n), INDEFINITE_COVARIANCE)
    check_estimate(w, splat(0), PREDICTION_NOT_FINITE)
    if w.integrator.scheme == GILL and w.integrator.noisy:
        fail(w, has_negative_variance(w.P, w.motion.Omega, w.method.square_root, n), NEGATIVE_VARIANCE)

    if w.expansion.scoring:
        difference(&w.space, s.offset, w.expansion.end, motion.value)
        score(w, s.offset, w.motion.Omega, w.P, n)
    if w.smoother.keeps_transition:
        keep_transition(w, &motion)
    restore_inactive(w, saved)


cdef void predict(Work *w, int case) noexcept nogil:
    w.active = w.active & less(splat(0), w.interval[0])
    if some(w.active):
        w.dt[0] = choose(w.active, w.interval[0], w.dt[0])
        begin_motion(w, w.interval[0], case)
        run_piece(w, PROPAGATE, NULL, case)
    elif w.smoother.keeps_transition:
        keep_transition(w, &w.motion)
