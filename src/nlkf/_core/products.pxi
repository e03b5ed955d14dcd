# Matrix products. Matrices are row-major arrays of lanes.

cdef struct Operand:
    const lane *at
    int row  # strides
    int column
    const int *start  # a Pattern, for a sparse left operand
    const int *columns

cdef enum:  # what becomes of a product, as bits
    ADD = 0
    SUBTRACT = 1
    SYMMETRIC = 2  # the result is symmetric: compute one triangle and mirror it

cdef enum:
    BLAS_WORK = 2048  # multiplications from which calling BLAS pays


cdef inline Operand rows_of(const lane *A, int columns) noexcept nogil:
    return Operand(A, columns, 1, NULL, NULL)


cdef inline Operand transposed(const lane *A, int columns) noexcept nogil:
    return Operand(A, 1, columns, NULL, NULL)


cdef inline Operand sparse(const lane *A, int columns, Pattern pattern) noexcept nogil:
    return Operand(A, columns, 1, pattern.start, pattern.columns)


cdef inline const lane *row_or_null(const lane *base, int offset) noexcept nogil:
    if base == NULL:
        return NULL
    return base + offset


cdef inline void mirror(lane *A, int n) noexcept nogil:
    """Copy the lower triangle over the upper."""
    cdef int i, j
    for i in range(n):
        for j in range(i):
            A[j * n + i] = A[i * n + j]


cdef inline void strip(lane *out, const lane *base, int how, Operand A, Operand B, int i, int j,
                       int inner, int width, bint is_sparse) noexcept nogil:
    """`width` (at most 8) entries of row i from column j on, summed in registers."""
    cdef lane total[8]
    cdef lane a
    cdef const lane *b
    cdef Py_ssize_t c, e, k
    for c in range(width):
        total[c] = splat(-0.0)  # the one zero that a compiler may drop from a sum
    for e in range(A.start[i] if is_sparse else 0, A.start[i + 1] if is_sparse else inner):
        k = A.columns[e] if is_sparse else e
        a = A.at[i * A.row + k * A.column]
        b = B.at + k * B.row + j * B.column
        for c in range(width):
            total[c] = total[c] + a * b[c * B.column]
    for c in range(width):
        if base == NULL:
            out[j + c] = total[c]
        elif how & SUBTRACT:
            out[j + c] = base[j + c] - total[c]
        else:
            out[j + c] = base[j + c] + total[c]


cdef inline void in_strips(lane *out, const lane *base, int how, Operand A, Operand B, int rows,
                           int inner, int columns, bint is_sparse) noexcept nogil:
    cdef int i, j, end
    cdef lane *row
    cdef const lane *start
    for i in range(rows):
        row = out + i * columns
        start = row_or_null(base, i * columns)
        end = min(columns, (i + 4) & ~3) if how & SYMMETRIC else columns
        j = 0
        while j + 8 <= end:
            strip(row, start, how, A, B, i, j, inner, 8, is_sparse)
            j += 8
        if j + 4 <= end:
            strip(row, start, how, A, B, i, j, inner, 4, is_sparse)
            j += 4
        if j + 2 <= end:
            strip(row, start, how, A, B, i, j, inner, 2, is_sparse)
            j += 2
        if j < end:
            strip(row, start, how, A, B, i, j, inner, 1, is_sparse)


cdef void by_blas(Work *w, lane *out, const lane *base, int how, Operand A, Operand B, int rows,
                  int inner, int columns) noexcept nogil:
    """BLAS is column-major, so it is asked for the transpose, B' A'."""
    cdef double alpha = -1 if how & SUBTRACT else 1
    cdef double beta = 0 if base == NULL else 1
    cdef char a_form = b"N" if A.column == 1 and A.row >= inner else b"T"
    cdef char b_form = b"N" if B.column == 1 and B.row >= columns else b"T"
    cdef int a_lead = max(A.row, A.column), b_lead = max(B.row, B.column)
    if base != NULL and base != out:
        copy(out, base, rows * columns)
    w.gemm(&b_form, &a_form, &columns, &rows, &inner, &alpha, <double *>B.at, &b_lead,
           <double *>A.at, &a_lead, &beta, <double *>out, &columns)


cdef void product(Work *w, lane *out, const lane *base, int how, Operand A, Operand B, int rows,
                  int inner, int columns) noexcept nogil:
    """out = base +- A B, or A B where base is NULL. out may be base, but neither A nor B."""
    if A.start != NULL:
        if B.column == 1:
            in_strips(out, base, how, A, rows_of(B.at, B.row), rows, inner, columns, True)
        else:
            in_strips(out, base, how, A, B, rows, inner, columns, True)
    elif LANES == 1 and w.gemm != NULL and rows * inner * columns >= BLAS_WORK:
        by_blas(w, out, base, how, A, B, rows, inner, columns)
    elif B.column == 1:
        in_strips(out, base, how, A, rows_of(B.at, B.row), rows, inner, columns, False)
    else:
        in_strips(out, base, how, A, B, rows, inner, columns, False)
    if how & SYMMETRIC:
        mirror(out, rows)


cdef inline void multiply(Work *w, bint fixed, lane *out, const lane *base, int how, Operand A,
                          Operand B, int rows, int inner, int columns) noexcept nogil:
    """product(), unrolled in place where the caller's sizes are compile-time constants."""
    cdef int i
    if not fixed:
        product(w, out, base, how, A, B, rows, inner, columns)
        return
    for i in range(rows):
        strip(out + i * columns, row_or_null(base, i * columns), how, A, B, i, 0, inner,
              i + 1 if how & SYMMETRIC else columns, False)
    if how & SYMMETRIC:
        mirror(out, rows)


cdef inline lane dot(const lane *a, const lane *b, int count) noexcept nogil:
    cdef lane total = splat(-0.0)
    cdef int i
    for i in range(count):
        total = total + a[i] * b[i]
    return total


cdef inline void add_multiple(lane *out, lane scale, const lane *a, int count) noexcept nogil:
    cdef int i
    for i in range(count):
        out[i] = out[i] + scale * a[i]


cdef inline void add(lane *out, const lane *a, const lane *b, int count) noexcept nogil:
    cdef int i
    for i in range(count):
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
