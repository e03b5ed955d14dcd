# The arithmetic of nlkf.diagnostics, on whole arrays. Here the lanes hold successive rows.

cdef extern from "ports.h" nogil:
    void prefetch(const double *numbers, long count)

cdef enum:
    AHEAD = 16  # rows

cdef struct Whitening:
    int n
    lane *vector
    lane *matrix  # the covariance; a component that is missing or has no variance has a row of the identity
    lane *known  # 1 for the other components
    Factor factor
    lane *axes
    lane *white
    lane *unit


cdef mask is_well_conditioned(Whitening *own) noexcept nogil:
    """Whether the correlation matrix surely has no eigenvalue near zero, given the factor of the covariance.

    Its least is at least its determinant over e, and at least the reciprocal of the trace of its inverse.
    """
    cdef int n = own.n, i
    cdef lane shrinkage = splat(1), trace = splat(0)
    cdef mask is_definite = ~no_lanes()
    for i in range(n):
        is_definite = is_definite & nonzero(own.factor.d[i])
        shrinkage = shrinkage * (own.matrix[i * n + i] * own.factor.inverse[i])
    cdef mask is_sure = less(shrinkage, splat(0.1 / ZERO_EIGENVALUE))
    if not some(is_definite & ~is_sure):
        return is_definite & is_sure
    for i in range(n):
        fill(own.unit, 0, n)
        own.unit[i] = splat(1)
        trace = fused(own.matrix[i * n + i], whiten(own.factor, own.unit, own.unit, n), trace)
    return is_definite & (is_sure | less(trace, splat(0.5 / ZERO_EIGENVALUE)))


cdef lane whiten_by_axes(Whitening *own, lane *rank) noexcept nogil:
    """With C = V diag(l) V' the correlation matrix:  white = V diag(l)^-1/2 V' (vector / sigma), over the axes that
    have any spread. Returns its squared length, and destroys the vector and the matrix.
    """
    cdef int n = own.n, i, j
    cdef lane part, total = splat(0)
    cdef mask has_spread
    for i in range(n):
        own.unit[i] = own.known[i] / root(own.matrix[i * n + i])
        own.vector[i] = own.vector[i] * own.unit[i]
        for j in range(i + 1):
            own.matrix[i * n + j] = own.matrix[j * n + i] = own.matrix[i * n + j] * own.unit[i] * own.unit[j]
    set_identity(own.axes, n)
    diagonalize(own.matrix, own.axes, n)
    fill(own.white, 0, n)
    rank[0] = splat(0)
    for j in range(n):
        has_spread = less(splat(ZERO_EIGENVALUE), own.matrix[j * n + j])
        part = where(has_spread, dot(own.axes + j * n, own.vector, n) / root(own.matrix[j * n + j]))
        add_multiple(own.white, part, own.axes + j * n, n)
        total, rank[0] = fused(part, part, total), rank[0] + flag(has_spread)
    return total


cdef lane load_whitening(Whitening *own, char **vectors, char **matrices, char **estimates) noexcept nogil:
    """Returns the number of components that are known, and have a variance beyond the rounding of any estimate."""
    cdef int n = own.n, i, j
    cdef lane value, variance, rounding, count = splat(0)
    cdef mask is_known
    for i in range(n):
        value, variance = gathered(vectors, i * sizeof(double)), gathered(matrices, (i * n + i) * sizeof(double))
        rounding = splat(0) if estimates == NULL else (16 * DBL_EPSILON) * gathered(estimates, i * sizeof(double))
        is_known = is_finite(value) & less(rounding * rounding, variance)
        own.vector[i], own.matrix[i * n + i] = where(is_known, value), choose(is_known, variance, splat(1))
        own.known[i] = flag(is_known)
        count = count + own.known[i]
        for j in range(i):
            own.matrix[i * n + j] = where(is_known & nonzero(own.known[j]),
                                          gathered(matrices, (i * n + j) * sizeof(double)))
    return count


cdef flattened measure_by_factor(Whitening own, lane *square, mask *is_plain) noexcept nogil:
    decompose(own.factor, own.matrix, own.n, False)
    square[0], is_plain[0] = whiten(own.factor, own.white, own.vector, own.n), is_well_conditioned(&own)


def whiten_rows(const double[:, ::1] vectors, const double[:, :, ::1] covariances, double[::1] squares,
                double[::1] ranks, double[:, ::1] white=None, const double[:, ::1] estimates=None):
    """By row:  v' P^-1 v, over the directions in which P has spread; their number; and if asked, v whitened."""
    cdef int n = vectors.shape[1], which, count, i
    cdef Py_ssize_t first = 0, rows = vectors.shape[0]
    cdef Memory memory = Memory((3 * n * n + 6 * n) * sizeof(lane))
    cdef lane *small = <lane *>memory.at
    cdef lane *large = small + 6 * n
    cdef Whitening own = Whitening(n, small, large, small + n, Factor(large + n * n, small + 2 * n, small + 3 * n),
                                   large + 2 * n * n, small + 4 * n, small + 5 * n)
    cdef char *vector_of[8]
    cdef char *matrix_of[8]
    cdef char *estimate_of[8]
    cdef lane square, rank, other_rank
    cdef mask is_plain
    cdef bint wants_white = white is not None, has_estimates = estimates is not None
    with nogil:
        while first < rows:
            count = min(LANES, rows - first)
            for which in range(LANES):
                prefetch(&covariances[min(first + which + AHEAD, rows - 1), 0, 0], n * n)
                vector_of[which] = <char *>&vectors[first + min(which, count - 1), 0]
                matrix_of[which] = <char *>&covariances[first + min(which, count - 1), 0, 0]
                if has_estimates:
                    estimate_of[which] = <char *>&estimates[first + min(which, count - 1), 0]
            rank = load_whitening(&own, vector_of, matrix_of, &estimate_of[0] if has_estimates else NULL)
            square, is_plain = splat(0), no_lanes()
            if not wants_white:
                measure_by_factor(own, &square, &is_plain)
            if some(~is_plain):
                square = choose(is_plain, square, whiten_by_axes(&own, &other_rank))
                rank = choose(is_plain, rank, other_rank)
            for which in range(count):
                squares[first + which], ranks[first + which] = get(square, which), get(rank, which)
                for i in range(n if wants_white else 0):
                    white[first + which, i] = get(own.white[i], which) if get(own.known[i], which) else NAN
            first += count


def add_by_row(const double[:, ::1] values, const long long[::1] rows, double[:, ::1] sums, double[:, ::1] counts):
    """Add each row of values to that row of the sums, and count them. NaN is left out."""
    cdef Py_ssize_t k, i
    with nogil:
        for k in range(values.shape[0]):
            for i in range(values.shape[1]):
                if not isnan(values[k, i]):
                    sums[rows[k], i] += values[k, i]
                    counts[rows[k], i] += 1


def add_lagged_products(const double[:, ::1] values, const long long[::1] rows, double[:, ::1] recent,
                        double[:, ::1] sums, double[:, ::1] counts):
    """Add each value's products with itself and those before it in its track, by lag. Rows of only NaN are passed over.

    `recent` holds the last rows, latest first, from one call to the next. A track begins where its row's number is 0.
    """
    cdef Py_ssize_t k, i, lag, lags = recent.shape[0], m = values.shape[1]
    cdef double product
    cdef bint is_read
    with nogil:
        for k in range(values.shape[0]):
            if rows[k] == 0:
                recent[:, :] = NAN
            is_read = False
            for i in range(m):
                is_read |= not isnan(values[k, i])
            if not is_read:
                continue
            for lag in range(lags - 1, -1, -1):
                for i in range(m):
                    recent[lag, i] = recent[lag - 1, i] if lag else values[k, i]
                    product = recent[lag, i] * values[k, i]
                    if not isnan(product):
                        sums[lag, i] += product
                        counts[lag, i] += 1
