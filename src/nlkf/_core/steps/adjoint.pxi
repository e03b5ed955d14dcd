# What later readings say of an earlier state, in Bryson and Frazier's form, which inverts no P.
# An adjoint is a vector a and a matrix Lambda; the smoothed state is x + P a, with P - P Lambda P.
# The adjoint of a single row is stored with M after it: the derivative of the row's estimate by the state before it.


cdef void keep_transition(Work *w, const Affine *motion) noexcept nogil:
    """Keep the prediction just made, or the identity for tracks that made none, and start the row's adjoint at zero."""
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
    if w.smoother.follows_corrections:
        fill(w.smoother.row_shift, 0, n)


cdef void add_reading(Scratch *s, lane *a, const Gain *g, const lane *nu, mask active, bint with_Lambda,
                      int n) noexcept nogil:
    """With B = S^-1 A M:  a += B' nu;  Lambda += B' A M;  M -= K A M"""
    cdef int m = g.size
    cdef lane *Lambda = a + n
    cdef lane *M = Lambda + n * n
    cdef lane *AM = s.wide
    cdef lane *B = s.wide + m * n
    cdef bint partial = some(~active)
    if partial:
        copy(s.array, a, n + 2 * n * n)
    product(s, AM, NULL, SET, sparse(g.A, n, g.pattern), rows_of(M, n), m, n, n)
    solve(s, g.factor, B, AM, m, n)
    product(s, a, a, ADD, rows_of(nu, m), rows_of(B, n), 1, m, n)
    if with_Lambda:
        product(s, Lambda, Lambda, ADD | SYMMETRIC, transposed(B, n), rows_of(AM, n), n, m, n)
    product(s, M, M, SUBTRACT, transposed(g.Kt, n), rows_of(AM, n), n, m, n)
    if partial:
        blend(a, s.array, ~active, n + 2 * n * n)


cdef inline void add_to_adjoint(Work *w, const Gain *g, const lane *nu) noexcept nogil:
    if w.smoother.keeps_transition:
        add_reading(w.scratch, w.smoother.adjoint, g, nu, w.active, w.method.posterior or w.smoother.entry != NULL, w.n)


cdef void carry_back(Scratch *s, lane *adjoint, const lane *row, int n) noexcept nogil:
    """Carry an adjoint back through a row:  a = a_row + M' a;  Lambda = Lambda_row + M' Lambda M"""
    cdef const lane *M = row + n + n * n
    product(s, s.offset, row, ADD, rows_of(adjoint, n), rows_of(M, n), 1, n, n)
    copy(adjoint, s.offset, n)
    product(s, s.square, NULL, SET, rows_of(adjoint + n, n), rows_of(M, n), n, n, n)
    product(s, adjoint + n, row + n, ADD | SYMMETRIC, transposed(M, n), rows_of(s.square, n), n, n, n)


cdef void smooth_by_adjoint(Scratch *s, const Space *space, lane *out, const lane *x, const lane *P,
                            const lane *adjoint, bint with_covariance, int transport) noexcept nogil:
    """out = x + P a | P - P Lambda P"""
    cdef int n = space.errors
    move_by_product(s, space, out, s.change, x, rows_of(adjoint, n), rows_of(P, n), 1, n, n)
    if not with_covariance:
        return
    product(s, s.square, NULL, SET, rows_of(adjoint + n, n), rows_of(P, n), n, n, n)
    product(s, out + space.size, P, SUBTRACT | SYMMETRIC, rows_of(P, n), rows_of(s.square, n), n, n, n)
    if space.quaternions.count:
        find_transport(space, s.J, s.change, splat(1), transport)
        transport_covariance(space, s.J, out + space.size)
