# The square-root form: L with L L' = P is what is carried, and P is only read off it.


cdef void refresh_covariance(Scratch *s, lane *P, const lane *L, int n) noexcept nogil:
    product(s, P, NULL, SYMMETRIC, rows_of(L, n), transposed(L, n), n, n, n)


cdef inline lane *root_of(Work *w) noexcept nogil:
    return w.L if w.method.square_root else <lane *>NULL


cdef void place(lane *out, int stride, const lane *A, int rows, int columns) noexcept nogil:
    """Copy a matrix into a wider one, whose rows lie `stride` apart."""
    cdef int i
    for i in range(rows):
        copy(out + i * stride, A + i * columns, columns)


cdef void propagate_root(Scratch *s, lane *L, Operand A, lane *array, int n) noexcept nogil:
    """L = a lower root of A L L' A' + N. The array is n by 2 n, comes with a root of N on its right, and is spent."""
    product(s, s.square, NULL, SET, A, rows_of(L, n), n, n, n)
    place(array, 2 * n, s.square, n, n)
    orthogonalize(s.factor, array, n, 2 * n)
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
    orthogonalize_above(s.factor, s.array, size, size, g.floors, m)
    lower_root(g.next_L, n, s.factor, size, m)
    for a in range(m):
        g.factor.d[a], g.factor.inverse[a] = s.factor.d[a], s.factor.inverse[a]
        copy(g.factor.U + a * m, s.factor.U + a * size, a)
        for i in range(n):
            g.Kt[a * n + i] = s.factor.U[(m + i) * size + a]
    solve_upper(s, g.factor, g.Kt, m, n)


cdef void predict_root(Work *w, const Affine *motion) noexcept nogil:
    cdef int n = w.n
    cdef Scratch *s = w.scratch
    cholesky(s, s.array + n, 2 * n, motion.Omega, n)
    propagate_root(s, w.L, sparse(motion.A, n, motion.pattern), s.array, n)
    refresh_covariance(s, w.P, w.L, n)


cdef void correct_root(Work *w, Sensor *sensor, const Gain *g, int case) noexcept nogil:
    copy(w.L, g.next_L, w.n * w.n)


cdef Step SQUARE_ROOT_STEP = Step(predict_root, correct_root, memory=0, is_diagonal=False, is_quadratic=False)
