# The square-root form: L with L L' = P is what is carried, and P is only read off it.


cdef void refresh_covariance(Work *w, lane *P, const lane *L) noexcept nogil:
    product(w, P, NULL, SYMMETRIC, rows_of(L, w.n), transposed(L, w.n), w.n, w.n, w.n)


cdef inline void take_root(Work *w) noexcept nogil:
    """A P that came from outside has NaN for its root."""
    if w.square_root and some(~is_number(w.L[0])):
        cholesky(w, w.next_L, w.n, w.P, w.n)
        blend(w.L, w.next_L, ~is_number(w.L[0]), w.n * w.n)


cdef void place(lane *out, int stride, const lane *A, int rows, int columns) noexcept nogil:
    cdef int i
    for i in range(rows):
        copy(out + i * stride, A + i * columns, columns)


cdef void propagate_root(Work *w, lane *L, Operand A) noexcept nogil:
    """L = a lower root of A L L' A' + N, given a root of N in the right half of w.array."""
    cdef int n = w.n
    product(w, w.square, NULL, SET, A, rows_of(L, n), n, n, n)
    place(w.array, 2 * n, w.square, n, n)
    orthogonalize(w.spare, w.array, n, 2 * n)
    lower_root(L, n, w.spare, n, 0)


cdef void root_gain(Work *w, Map *g, const lane *L) noexcept nogil:
    """Triangularize  [A L  sqrt(R)]  to  [sqrt(S)    0 ],  leaving L+ in w.next_L.
                      [L    0      ]      [K sqrt(S)  L+]
    """
    cdef int n = w.n, m = g.size, size = n + m, a, i
    fill(w.array, 0, size * size)
    product(w, w.wide, NULL, SET, sparse(g.A, n, g.pattern), rows_of(L, n), m, n, n)
    place(w.array, size, w.wide, m, n)
    place(w.array + m * size, size, L, n, n)
    cholesky(w, w.array + n, size, g.R, m)
    orthogonalize(w.spare, w.array, size, size)
    lower_root(w.next_L, n, w.spare, size, m)
    for a in range(m):
        g.factor.d[a] = w.spare.d[a]
        g.factor.inverse[a] = w.spare.inverse[a]
        copy(g.factor.U + a * m, w.spare.U + a * size, a)
        for i in range(n):
            g.Kt[a * n + i] = w.spare.U[(m + i) * size + a]
    solve_upper(w, False, g.factor, g.Kt, m, n)
