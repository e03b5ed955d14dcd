# What later readings say of an earlier state, in Bryson and Frazier's form, which inverts no P.
# An adjoint is a vector a and a matrix Lambda; the smoothed state is x + P a, with P - P Lambda P.
# A row's own is followed by M, the derivative of its estimate by the state before it.


cdef void keep_transition(Work *w) noexcept nogil:
    """The prediction just made, or the identity for tracks that made none; and an empty adjoint."""
    cdef int n = w.n
    if some(~w.active):
        set_identity(w.transition, n)
        fill(w.transition + n * n, 0, n * n)
    if some(w.active):
        blend(w.transition, w.f.A, w.active, n * n)
        blend(w.transition + n * n, w.f.R, w.active, n * n)
    fill(w.adjoint, 0, n + n * n)
    copy(w.adjoint + n + n * n, w.transition, n * n)


cdef void add_reading(Work *w, Map *g) noexcept nogil:
    """With B = S^-1 A M:  a += B' nu;  Lambda += B' A M;  M -= K A M"""
    cdef int n = w.n, m = g.size
    cdef lane *Lambda = w.adjoint + n
    cdef lane *M = Lambda + n * n
    cdef lane *AM = w.wide
    cdef lane *B = w.wide + m * n
    cdef bint partial = some(~w.active)
    if partial:
        copy(w.array, w.adjoint, n + 2 * n * n)
    product(w, AM, NULL, SET, sparse(g.A, n, g.pattern), rows_of(M, n), m, n, n)
    solve(w, g.factor, B, AM, m, n)
    product(w, w.adjoint, w.adjoint, ADD, rows_of(g.nu, m), rows_of(B, n), 1, m, n)
    if w.posterior or w.history != NULL:
        product(w, Lambda, Lambda, ADD | SYMMETRIC, transposed(B, n), rows_of(AM, n), n, m, n)
    product(w, M, M, SUBTRACT, transposed(g.Kt, n), rows_of(AM, n), n, m, n)
    if partial:
        blend(w.adjoint, w.array, ~w.active, n + 2 * n * n)


cdef void carry_back(Work *w, lane *adjoint, const lane *row) noexcept nogil:
    """Through a row:  a = the row's + M' a;  Lambda = the row's + M' Lambda M"""
    cdef int n = w.n
    cdef const lane *M = row + n + n * n
    product(w, w.offset, row, ADD, rows_of(adjoint, n), rows_of(M, n), 1, n, n)
    copy(adjoint, w.offset, n)
    product(w, w.square, NULL, SET, rows_of(adjoint + n, n), rows_of(M, n), n, n, n)
    product(w, adjoint + n, row + n, ADD | SYMMETRIC, transposed(M, n), rows_of(w.square, n), n, n, n)


cdef void smooth_by_adjoint(Work *w, lane *out, const lane *x, const lane *P, const lane *adjoint,
                            bint with_covariance) noexcept nogil:
    """out = x + P a | P - P Lambda P"""
    cdef int n = w.n
    product(w, out, x, ADD, rows_of(adjoint, n), rows_of(P, n), 1, n, n)
    if with_covariance:
        product(w, w.square, NULL, SET, rows_of(adjoint + n, n), rows_of(P, n), n, n, n)
        product(w, out + n, P, SUBTRACT | SYMMETRIC, rows_of(P, n), rows_of(w.square, n), n, n, n)
