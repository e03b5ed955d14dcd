# The principal axes of a symmetric matrix, by Jacobi's rotations.

cdef enum:
    MOST_SWEEPS = 30


cdef inline void rotate_pair(lane *a, lane *b, int stride, int count, lane cosine, lane sine) noexcept nogil:
    cdef int i
    for i in range(count):
        a[i * stride], b[i * stride] = (cosine * a[i * stride] - sine * b[i * stride],
                                        sine * a[i * stride] + cosine * b[i * stride])


cdef void diagonalize(lane *M, lane *rows, int n) noexcept nogil:
    """M = V' M V, which is diagonal;  rows = V' rows"""
    cdef int _sweep, p, q
    cdef lane entry, gap, tangent, cosine
    cdef mask large, any
    for _sweep in range(MOST_SWEEPS):
        any = no_lanes()
        for p in range(n):
            for q in range(p + 1, n):
                entry, gap = M[p * n + q], 0.5 * (M[q * n + q] - M[p * n + p])
                large = less(fused(1e-26 * magnitude(M[p * n + p]), magnitude(M[q * n + q]), splat(1e-60)),
                             entry * entry)
                if not some(large):
                    continue
                any = any | large
                tangent = entry / (magnitude(gap) + root(fused(gap, gap, entry * entry)))
                tangent = where(large, choose(less(gap, splat(0)), -tangent, tangent))
                cosine = splat(1) / root(fused(tangent, tangent, splat(1)))
                rotate_pair(M + p * n, M + q * n, 1, n, cosine, cosine * tangent)
                rotate_pair(M + p, M + q, n, n, cosine, cosine * tangent)
                rotate_pair(rows + p * n, rows + q * n, 1, n, cosine, cosine * tangent)
        if not some(any):
            return
