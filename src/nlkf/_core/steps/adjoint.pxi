# What later readings say of an earlier state, in Bryson and Frazier's form, which inverts no P.
# An adjoint is a vector a and a matrix Lambda; the smoothed state is x + P a, with P - P Lambda P.
# A row's own is followed by M, the derivative of its estimate by the state before it.


cdef void keep_transition(Work *w, const Affine *motion) noexcept nogil:
    """The prediction just made, or the identity for tracks that made none; and an empty adjoint."""
    cdef int n = w.n
    cdef lane *transition = w.smoother.transition
    if some(~w.active):
        set_identity(transition, n)
        fill(transition + n * n, 0, n * n)
    if some(w.active):
        blend(transition, motion.A, w.active, n * n)
        blend(transition + n * n, motion.Omega, w.active, n * n)
    fill(w.smoother.adjoint, 0, n + n * n)
    copy(w.smoother.adjoint + n + n * n, transition, n * n)


cdef void add_reading(Work *w, const Gain *g, const lane *nu) noexcept nogil:
    """With B = S^-1 A M:  a += B' nu;  Lambda += B' A M;  M -= K A M"""
    cdef Scratch *s = w.scratch
    cdef int n = w.n, m = g.size
    cdef lane *a = w.smoother.adjoint
    cdef lane *Lambda = a + n
    cdef lane *M = Lambda + n * n
    cdef lane *AM = s.wide
    cdef lane *B = s.wide + m * n
    cdef bint partial = some(~w.active)
    if partial:
        copy(s.array, a, n + 2 * n * n)
    product(s, AM, NULL, SET, sparse(g.A, n, g.pattern), rows_of(M, n), m, n, n)
    solve(s, g.factor, B, AM, m, n)
    product(s, a, a, ADD, rows_of(nu, m), rows_of(B, n), 1, m, n)
    if w.method.posterior or w.smoother.entry != NULL:
        product(s, Lambda, Lambda, ADD | SYMMETRIC, transposed(B, n), rows_of(AM, n), n, m, n)
    product(s, M, M, SUBTRACT, transposed(g.Kt, n), rows_of(AM, n), n, m, n)
    if partial:
        blend(a, s.array, ~w.active, n + 2 * n * n)


cdef void carry_back(Scratch *s, lane *adjoint, const lane *row, int n) noexcept nogil:
    """Through a row:  a = the row's + M' a;  Lambda = the row's + M' Lambda M"""
    cdef const lane *M = row + n + n * n
    product(s, s.offset, row, ADD, rows_of(adjoint, n), rows_of(M, n), 1, n, n)
    copy(adjoint, s.offset, n)
    product(s, s.square, NULL, SET, rows_of(adjoint + n, n), rows_of(M, n), n, n, n)
    product(s, adjoint + n, row + n, ADD | SYMMETRIC, transposed(M, n), rows_of(s.square, n), n, n, n)


cdef void smooth_by_adjoint(Work *w, lane *out, const lane *x, const lane *P, const lane *adjoint,
                            bint with_covariance) noexcept nogil:
    """out = x + P a | P - P Lambda P"""
    cdef int n = w.n
    cdef Scratch *s = w.scratch
    move_by_product(w, out, x, rows_of(adjoint, n), rows_of(P, n), 1, n, n)
    if not with_covariance:
        return
    product(s, s.square, NULL, SET, rows_of(adjoint + n, n), rows_of(P, n), n, n, n)
    product(s, out + w.space.size, P, SUBTRACT | SYMMETRIC, rows_of(P, n), rows_of(s.square, n), n, n, n)
    if w.space.quaternions.count:
        find_turns(w, s.change, splat(1), False)
        turn_covariance(w, out + w.space.size)
