# Matrix products. Matrices are row-major arrays of lanes.

cdef struct Operand:
    const lane *at
    Py_ssize_t row  # the strides from one row, and from one column, to the next
    Py_ssize_t column
    const int *start  # a Pattern, for a sparse left operand
    const int *columns

cdef enum:  # Bits that say what to do with a product.
    SET = 0
    ADD = 1
    SUBTRACT = 2
    SYMMETRIC = 4  # the result is symmetric: compute one triangle and mirror it
    SPARSE = 8  # follow the pattern of A; only this file sets it

cdef enum:  # Sizes of products, in multiplications.
    SMALL_WORK = 12  # up to this size, plain loops are faster than strips
    BLAS_WORK = 2048  # from this size on, a call of BLAS pays


cdef inline Operand rows_of(const lane *A, int columns) noexcept nogil:
    return Operand(A, columns, 1, NULL, NULL)


cdef inline Operand transposed(const lane *A, int columns) noexcept nogil:
    return Operand(A, 1, columns, NULL, NULL)


cdef inline Operand sparse(const lane *A, int columns, Pattern pattern) noexcept nogil:
    return Operand(A, columns, 1, pattern.start, pattern.columns)


cdef inline void mirror(lane *A, int n) noexcept nogil:
    """Copy the lower triangle over the upper."""
    cdef Py_ssize_t i, j
    for i in range(1, n):
        for j in range(0, i - 1, 2):
            A[j * n + i], A[(j + 1) * n + i] = A[i * n + j], A[i * n + j + 1]
        if i & 1:
            A[(i - 1) * n + i] = A[i * n + i - 1]


cdef inline void strip(lane *out, const lane *base, int how, Operand A, Operand B, Py_ssize_t i,
                       Py_ssize_t j, int inner, int width) noexcept nogil:
    """One or two entries of row i from column j on, summed in registers."""
    cdef lane a, first = splat(0), last = splat(0)
    cdef Py_ssize_t e, k, end = j + width - 1
    if how & (ADD | SUBTRACT):
        first, last = base[j], base[end]
    for e in range(A.start[i] if how & SPARSE else 0, A.start[i + 1] if how & SPARSE else inner):
        k = A.columns[e] if how & SPARSE else e
        a = -A.at[i * A.row + k * A.column] if how & SUBTRACT else A.at[i * A.row + k * A.column]
        first = fused(a, B.at[k * B.row + j * B.column], first)
        last = fused(a, B.at[k * B.row + end * B.column], last)
    out[end], out[j] = last, first


cdef inline void packed_strip(lane *out, const lane *base, int how, Operand A, Operand B, Py_ssize_t i,
                              Py_ssize_t j, int inner, int width) noexcept nogil:
    """The same sums for `width` packs, at most 8.

    The sums have names because an array would be kept in memory. Those past `width` repeat the
    first, and the compiler drops them.
    """
    cdef pack t0 = zero_pack(), t1 = t0, t2 = t0, t3 = t0, t4 = t0, t5 = t0, t6 = t0, t7 = t0
    cdef const pack *b
    cdef lane a
    cdef Py_ssize_t e, k, s = B.column
    cdef int c1 = width > 1, c2 = 2 * (width > 2), c3 = 3 * (width > 3), c4 = 4 * (width > 4)
    cdef int c5 = 5 * (width > 5), c6 = 6 * (width > 6), c7 = 7 * (width > 7)
    if how & (ADD | SUBTRACT):
        b = <const pack *>(base + j)
        t0, t1, t2, t3, t4, t5, t6, t7 = b[0], b[c1], b[c2], b[c3], b[c4], b[c5], b[c6], b[c7]
    for e in range(A.start[i] if how & SPARSE else 0, A.start[i + 1] if how & SPARSE else inner):
        k = A.columns[e] if how & SPARSE else e
        a = -A.at[i * A.row + k * A.column] if how & SUBTRACT else A.at[i * A.row + k * A.column]
        b = <const pack *>(B.at + k * B.row + j * s)
        t0, t1 = fused_pack(a, b[0], t0), fused_pack(a, b[c1 * s], t1)
        t2, t3 = fused_pack(a, b[c2 * s], t2), fused_pack(a, b[c3 * s], t3)
        t4, t5 = fused_pack(a, b[c4 * s], t4), fused_pack(a, b[c5 * s], t5)
        t6, t7 = fused_pack(a, b[c6 * s], t6), fused_pack(a, b[c7 * s], t7)
    cdef pack *row = <pack *>(out + j)
    row[c7], row[c6], row[c5], row[c4] = t7, t6, t5, t4
    row[c3], row[c2], row[c1], row[0] = t3, t2, t1, t0


cdef inline void in_strips(lane *out, const lane *base, int how, bint lower, Operand A, Operand B,
                           int rows, int inner, int columns) noexcept nogil:
    cdef Py_ssize_t i, j, end, packs
    for i in range(rows):
        end = min(columns, (i + PACK) // PACK * PACK) if lower else columns
        packs = end // PACK if B.column == 1 or PACK == 1 else 0
        j = 0
        while packs >= 8:
            packed_strip(out, base, how, A, B, i, j, inner, 8)
            j += 8 * PACK
            packs -= 8
        if packs >= 6:
            packed_strip(out, base, how, A, B, i, j, inner, 6)
        elif packs >= 4:
            packed_strip(out, base, how, A, B, i, j, inner, 4)
        elif packs >= 2:
            packed_strip(out, base, how, A, B, i, j, inner, 2)
        j += (packs & 6) * PACK
        if packs & 1:
            packed_strip(out, base, how, A, B, i, j, inner, 1)
            j += PACK
        while PACK > 1 and j + 2 <= end:
            strip(out, base, how, A, B, i, j, inner, 2)
            j += 2
        if PACK > 1 and j < end:
            strip(out, base, how, A, B, i, j, inner, 1)
        out += columns
        if how & (ADD | SUBTRACT):
            base += columns


cdef inline void by_sign(lane *out, const lane *base, int how, int layout, Operand A, Operand B, int rows,
                         int inner, int columns) noexcept nogil:
    """Each case is compiled apart, so that no choice is left in the inner loops."""
    if how & SUBTRACT:
        in_strips(out, base, layout | SUBTRACT, how & SYMMETRIC, A, B, rows, inner, columns)
    elif how & ADD:
        in_strips(out, base, layout | ADD, how & SYMMETRIC, A, B, rows, inner, columns)
    else:
        in_strips(out, base, layout, how & SYMMETRIC, A, B, rows, inner, columns)


cdef inline void by_layout(lane *out, const lane *base, int how, int layout, Operand A, Operand B, int rows,
                           int inner, int columns) noexcept nogil:
    if B.column == 1:
        by_sign(out, base, how, layout, A, rows_of(B.at, B.row), rows, inner, columns)
    else:
        by_sign(out, base, how, layout, A, transposed(B.at, B.column), rows, inner, columns)


cdef void by_blas(Gemm gemm, lane *out, const lane *base, int how, Operand A, Operand B, int rows,
                  int inner, int columns) noexcept nogil:
    """BLAS is column-major, so it is asked for the transpose, B' A'."""
    cdef double alpha = -1 if how & SUBTRACT else 1
    cdef double beta = 1 if how & (ADD | SUBTRACT) else 0
    cdef char a_form = b"N" if A.column == 1 and A.row >= inner else b"T"
    cdef char b_form = b"N" if B.column == 1 and B.row >= columns else b"T"
    cdef int a_lead = max(A.row, A.column), b_lead = max(B.row, B.column)
    if beta and base != out:
        copy(out, base, rows * columns)
    gemm(&b_form, &a_form, &columns, &rows, &inner, &alpha, <double *>B.at, &b_lead,
         <double *>A.at, &a_lead, &beta, <double *>out, &columns)


cdef flattened large_product(Gemm gemm, lane *out, const lane *base, int how, const Operand *A, const Operand *B,
                             int rows, int inner, int columns) noexcept nogil:
    if A.start != NULL:
        by_layout(out, base, how, SPARSE, Operand(A.at, A.row, 1, A.start, A.columns), B[0], rows, inner, columns)
    elif LANES == 1 and gemm != NULL and rows > 1 and rows * inner * columns >= BLAS_WORK:
        by_blas(gemm, out, base, how, A[0], B[0], rows, inner, columns)
    else:
        by_layout(out, base, how, 0, A[0], B[0], rows, inner, columns)
    if how & SYMMETRIC:
        mirror(out, rows)


cdef inlined product(Scratch *s, lane *out, const lane *base, int how, Operand A, Operand B, int rows,
                     int inner, int columns) noexcept nogil:
    """out = A B, or base +- A B. out may be base, but neither A nor B.

    Every way of doing it adds the same terms in the same order.
    """
    cdef Py_ssize_t i, j, e, k
    cdef lane a, total
    cdef Operand left, right
    if rows * inner * columns > SMALL_WORK:
        left, right = A, B
        large_product(s.gemm, out, base, how, &left, &right, rows, inner, columns)
        return
    for i in range(rows):
        for j in range(i + 1 if how & SYMMETRIC else columns):
            total = base[i * columns + j] if how & (ADD | SUBTRACT) else splat(0)
            for e in range(0 if A.start == NULL else A.start[i], inner if A.start == NULL else A.start[i + 1]):
                k = e if A.start == NULL else A.columns[e]
                a = A.at[i * A.row + k * A.column]
                total = fused(-a if how & SUBTRACT else a, B.at[k * B.row + j * B.column], total)
            out[i * columns + j] = total
            if how & SYMMETRIC:
                out[j * columns + i] = total


cdef inline lane dot(const lane *a, const lane *b, int count) noexcept nogil:
    cdef lane total = splat(0)
    cdef int i
    for i in range(count):
        total = fused(a[i], b[i], total)
    return total


cdef inline void add_multiple(lane *out, lane scale, const lane *a, int count) noexcept nogil:
    cdef int i, packs = count // PACK
    for i in range(packs):
        (<pack *>out)[i] = fused_pack(scale, (<const pack *>a)[i], (<pack *>out)[i])
    for i in range(packs * PACK, count):
        out[i] = fused(scale, a[i], out[i])


cdef inline void add(lane *out, const lane *a, const lane *b, int count) noexcept nogil:
    cdef Py_ssize_t i, packs = count // PACK if count >= 8 else 0
    for i in range(packs):
        (<pack *>out)[i] = (<const pack *>a)[i] + (<const pack *>b)[i]
    for i in range(packs * PACK, count):
        out[i] = a[i] + b[i]


cdef inline void scale(lane *out, lane by, int count) noexcept nogil:
    cdef int i
    for i in range(count):
        out[i] = out[i] * by


cdef inline void set_identity(lane *A, int n) noexcept nogil:
    cdef int i
    fill(A, 0, n * n)
    for i in range(n):
        A[i * n + i] = splat(1)


cdef void transform(Scratch *s, lane *out, lane *AP, Operand A, const lane *P, const lane *R, int m,
                    int n) noexcept nogil:
    """out = A P A' + R, leaving A P. out may be P."""
    product(s, AP, NULL, SET, A, rows_of(P, n), m, n, n)
    product(s, out, R, ADD | SYMMETRIC, A, transposed(AP, n), m, n, m)
