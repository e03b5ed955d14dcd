# Conditioning a Gaussian on a linear map: the measurement update, and the smoother's gain.


cdef void find_gain(Scratch *s, Gain *g, const lane *P, const lane *L, int n) noexcept nogil:
    """S = A P A' + R;  K = P A' S^-1, from the root L unless that is NULL."""
    cdef int m = g.size
    transform(s, g.S, g.AP, sparse(g.A, n, g.pattern), P, g.R, m, n)
    if L != NULL:
        root_gain(s, g, L, n)
    else:
        decompose_above(g.factor, g.S, m, False, g.floors)
        solve(s, g.factor, g.Kt, g.AP, m, n)


cdef void joseph(Scratch *s, const Gain *g, lane *P, bint R_is_diagonal, int n) noexcept nogil:
    """P = (I - K A) P (I - K A)' + K R K', as T = P - (A P)' K' and P = T + K (R K' - A T).

    A T must come from the rounded T: that is what cancels the rounding of T.
    """
    cdef int m = g.size, a
    cdef lane *T = s.square
    cdef lane *B = s.wide
    product(s, T, P, SUBTRACT, transposed(g.AP, n), rows_of(g.Kt, n), n, m, n)
    if R_is_diagonal:
        copy(B, g.Kt, m * n)
        for a in range(m):
            scale(B + a * n, g.R[a * m + a], n)
    else:
        product(s, B, NULL, SET, rows_of(g.R, m), rows_of(g.Kt, n), m, m, n)
    product(s, B, B, SUBTRACT, sparse(g.A, n, g.pattern), rows_of(T, n), m, n, n)
    product(s, P, T, ADD | SYMMETRIC, transposed(g.Kt, n), rows_of(B, n), n, m, n)
    floor_variances(P, n)


cdef inline void floor_variances(lane *P, int n) noexcept nogil:
    """An exactly known state may round to a variance just under zero."""
    cdef int i
    for i in range(n):
        P[i * n + i] = larger(P[i * n + i], splat(0))


cdef inline void shift_estimate(Work *w) noexcept nogil:
    """x = x [+] w.shift, once P or its root has been updated."""
    cdef int n = w.n, i
    cdef Scratch *s = w.scratch
    move(&w.space, w.x, w.x, w.shift)
    wrap(&w.space, w.x)
    if w.space.quaternions.count or w.smoother.follows_corrections:
        for i in range(n):  # what the smoother keeps of inactive tracks stays as it is
            s.change[i] = where(w.active, w.shift[i])
    if w.space.quaternions.count:
        find_transport(&w.space, s.J, s.change, splat(1), w.method.transport)
        transport_spread(s, &w.space, s.J, w.P, root_of(w))
        if w.smoother.keeps_transition:
            transport_rows(&w.space, s.J, w.smoother.adjoint + n + n * n)
    if w.smoother.follows_corrections:
        add(w.smoother.row_shift, w.smoother.row_shift, s.change, n)
        transport_vector(&w.space, s.J, w.smoother.row_shift)
    if w.method.square_root:
        refresh_covariance(s, w.P, w.L, n)


cdef void predict_covariance(Work *w, const Affine *motion) noexcept nogil:
    """P = A P A' + Omega"""
    cdef int n = w.n
    if w.f.moments_only:
        copy(w.P, motion.Omega, n * n)
    else:
        transform(w.scratch, w.P, w.scratch.square, sparse(motion.A, n, motion.pattern), w.P, motion.Omega, n, n)


cdef void correct_covariance(Work *w, Sensor *sensor, const Gain *g, int case) noexcept nogil:
    joseph(w.scratch, g, w.P, has_diagonal_noise(sensor, case), w.n)


cdef Step JOSEPH_STEP = Step(predict_covariance, correct_covariance, memory=0, is_diagonal=False, is_quadratic=False)
