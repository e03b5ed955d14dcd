# The square-root form: L with L L' = P is what is carried, and P is only read off it.


cdef void refresh_covariance(Scratch *s, lane *P, const lane *L, int n) noexcept nogil:
    product(s, P, NULL, SYMMETRIC, rows_of(L, n), transposed(L, n), n, n, n)


cdef inline lane *root_of(Work *w) noexcept nogil:
    return w.L if w.method.square_root else <lane *>NULL


cdef void place(lane *out, int stride, const lane *A, int rows, int columns) noexcept nogil:
    cdef int i
    for i in range(rows):
        copy(out + i * stride, A + i * columns, columns)


cdef void propagate_root(Scratch *s, lane *L, Operand A, int n) noexcept nogil:
    """L = a lower root of A L L' A' + N, given a root of N in the right half of s.array."""
    product(s, s.square, NULL, SET, A, rows_of(L, n), n, n, n)
    place(s.array, 2 * n, s.square, n, n)
    orthogonalize(s.factor, s.array, n, 2 * n)
    lower_root(L, n, s.factor, n, 0)


cdef void root_gain(Scratch *s, Gain *g, const lane *L, int n) noexcept nogil:
    """Triangularize  [A L  sqrt(R)]  to  [sqrt(S)    0 ],  leaving L+ in g.next_L.
                      [L    0      ]      [K sqrt(S)  L+]
    """
    cdef int m = g.size, size = n + m, a, i
    fill(s.array, 0, size * size)
    product(s, s.wide, NULL, SET, sparse(g.A, n, g.pattern), rows_of(L, n), m, n, n)
    place(s.array, size, s.wide, m, n)
    place(s.array + m * size, size, L, n, n)
    cholesky(s, s.array + n, size, g.R, m)
    orthogonalize(s.factor, s.array, size, size)
    lower_root(g.next_L, n, s.factor, size, m)
    for a in range(m):
        g.factor.d[a] = s.factor.d[a]
        g.factor.inverse[a] = s.factor.inverse[a]
        copy(g.factor.U + a * m, s.factor.U + a * size, a)
        for i in range(n):
            g.Kt[a * n + i] = s.factor.U[(m + i) * size + a]
    solve_upper(s, g.factor, g.Kt, m, n)
