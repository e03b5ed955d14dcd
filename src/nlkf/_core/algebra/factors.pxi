# Factors of covariances, which may be singular. A pivot is judged against its own variance, never
# against a fixed number, so nothing here depends on units.

cdef const double NULL_PIVOT = 4e-15  # a pivot below this share of its variance is only rounding
cdef const double NULL_ROW = 1e-30  # the same share, for the squared length of a row of a factor
cdef const double NEGATIVE_PIVOT = 1e-8  # a pivot more negative than this share of its variance is no rounding
cdef const double UNDERFLOW = 1e-290  # a variance that has decayed to here has no reciprocal to trust


cdef mask decompose_above(Factor F, const lane *S, int m, bint rough, const lane *floors) noexcept nogil:
    """S = U diag(d) U', from the lower triangle. Returns the lanes in which S is indefinite.

    A pivot is taken as 0 if it is only rounding, or if there are floors and it is not above its own.
    A `rough` S may be a little indefinite, as at a Runge-Kutta stage. A correlation far beyond 1 is then dropped,
    as it would make a factor far larger than S. Both variances stay, since only one of them may be at fault.
    """
    cdef int i, j, k
    cdef lane d, entry
    cdef mask null, indefinite = no_lanes()
    for j in range(m):
        d = S[j * m + j]
        for k in range(j):
            d = fused(-F.U[j * m + k], F.U[k * m + j], d)  # the upper triangle holds (U diag(d))'
        null = at_most(d, fused(splat(NULL_PIVOT), S[j * m + j], splat(UNDERFLOW) if floors == NULL else floors[j]))
        indefinite = indefinite | less(d, -NEGATIVE_PIVOT * S[j * m + j])
        for i in range(j + 1, m):
            entry = S[i * m + j]
            for k in range(j):
                entry = fused(-F.U[i * m + k], F.U[k * m + j], entry)
            if rough:
                indefinite = indefinite | less(
                    (d + NEGATIVE_PIVOT * S[j * m + j]) * (2.0 * S[i * m + i]), entry * entry)
                entry = where(~less(1.5 * d * magnitude(S[i * m + i]), entry * entry), entry)
            F.U[j * m + i] = entry
        F.d[j], F.inverse[j] = where(~null, d), where(~null, splat(1) / d)
        for i in range(j + 1, m):
            F.U[i * m + j] = F.U[j * m + i] * F.inverse[j]
    return indefinite


cdef inline mask decompose(Factor F, const lane *S, int m, bint rough) noexcept nogil:
    return decompose_above(F, S, m, rough, NULL)


cdef inline mask is_indefinite(Scratch *s, const lane *S, int m) noexcept nogil:
    return decompose(s.factor, S, m, True)


cdef void orthogonalize_above(Factor F, lane *rows, int m, int width, const lane *floors, int count) noexcept nogil:
    """Factor rows rows' as U diag(d) U' by modified Gram-Schmidt, which destroys the rows. If there are floors, they
    are those of the first `count` pivots.
    """
    cdef int i, j
    cdef lane d
    cdef lane *row
    cdef mask null
    for j in range(m):
        F.d[j] = dot(rows + j * width, rows + j * width, width)
    for j in range(m):
        row = rows + j * width
        d = dot(row, row, width)
        null = at_most(d, NULL_ROW * F.d[j] + (floors[j] if floors != NULL and j < count else splat(UNDERFLOW)))
        null = null & is_finite(d)
        F.d[j], F.inverse[j] = where(~null, d), where(~null, splat(1) / d)
        for i in range(j + 1, m):
            F.U[i * m + j] = dot(rows + i * width, row, width) * F.inverse[j]
            add_multiple(rows + i * width, -F.U[i * m + j], row, width)


cdef inline void orthogonalize(Factor F, lane *rows, int m, int width) noexcept nogil:
    orthogonalize_above(F, rows, m, width, NULL, 0)


cdef void lower_root(lane *L, int stride, Factor F, int m, int first) noexcept nogil:
    """L = U sqrt(d), for the block of the factor from row and column `first` on."""
    cdef int i, j, size = m - first
    cdef lane sigma
    for j in range(size):
        sigma = root(F.d[first + j])
        for i in range(size):
            if i > j:
                L[i * stride + j] = F.U[(first + i) * m + first + j] * sigma
            else:
                L[i * stride + j] = sigma if i == j else splat(0)


cdef void cholesky(Scratch *s, lane *L, int stride, const lane *S, int m) noexcept nogil:
    """Lower L with L L' = S, a column of zeros for each null pivot."""
    decompose(s.factor, S, m, True)
    lower_root(L, stride, s.factor, m, 0)


cdef void solve_upper(Scratch *s, Factor F, lane *B, int m, int columns) noexcept nogil:
    """B = U'^-1 B"""
    cdef int i
    for i in range(m - 2, -1, -1):
        product(s, B + i * columns, B + i * columns, SUBTRACT, transposed(F.U + (i + 1) * m + i, m),
                rows_of(B + (i + 1) * columns, columns), 1, m - 1 - i, columns)


cdef inline void solve_lower(Scratch *s, Factor F, lane *out, const lane *B, int m, int columns) noexcept nogil:
    """out = U^-1 B"""
    cdef int i
    copy(out, B, columns)
    for i in range(1, m):
        product(s, out + i * columns, B + i * columns, SUBTRACT, rows_of(F.U + i * m, m),
                rows_of(out, columns), 1, i, columns)


cdef void solve(Scratch *s, Factor F, lane *out, const lane *B, int m, int columns) noexcept nogil:
    """out = S^-1 B, by a generalized inverse where S is singular."""
    cdef int i
    solve_lower(s, F, out, B, m, columns)
    for i in range(m):
        scale(out + i * columns, F.inverse[i], columns)
    solve_upper(s, F, out, m, columns)


cdef lane whiten(Factor F, lane *white, const lane *r, int m) noexcept nogil:
    """r' S^-1 r, leaving white = U^-1 r"""
    cdef int a, b
    cdef lane entry, total = splat(0)
    for a in range(m):
        entry = r[a]
        for b in range(a):
            entry = fused(-F.U[a * m + b], white[b], entry)
        white[a] = entry
        total = fused(entry * entry, F.inverse[a], total)
    return total
