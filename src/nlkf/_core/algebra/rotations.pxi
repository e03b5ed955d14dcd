# Quaternions, Hamilton's with the scalar last, and rotation vectors.

cdef const double LEAST_SQUARE = 1e-200  # the least that a squared angle is taken to be, so that it can be divided by

cdef enum:
    ARCTAN_TERMS = 11  # enough for full precision up to tan(pi / 16)

cdef struct Angle:  # the angle theta of a rotation vector
    lane squared
    lane sine  # sin(theta / 2) / theta
    lane cosine  # cos(theta / 2)


cdef inline Angle angle_of(const lane *delta) noexcept nogil:
    cdef Angle angle
    angle.squared = larger(dot(delta, delta, 3), splat(LEAST_SQUARE))
    cdef lane whole = root(angle.squared), half = 0.5 * whole
    angle.sine, angle.cosine = op_sin(half, half) / whole, op_cos(half, half)
    return angle


cdef inline void make_unit(lane *q) noexcept nogil:
    scale(q, splat(1) / root(dot(q, q, 4)), 4)


cdef void multiply_quaternion(lane *out, const lane *q, const lane *v, lane by, lane scalar) noexcept nogil:
    """out = q p, where p has the vector part `by` v and this scalar. out may be q."""
    cdef lane x = q[0], y = q[1], z = q[2], w = q[3], a = by * v[0], b = by * v[1], c = by * v[2]
    out[0] = fused(x, scalar, fused(w, a, fused(y, c, -(z * b))))
    out[1] = fused(y, scalar, fused(w, b, fused(z, a, -(x * c))))
    out[2] = fused(z, scalar, fused(w, c, fused(x, b, -(y * a))))
    out[3] = fused(w, scalar, -fused(x, a, fused(y, b, z * c)))


cdef void relative_axis(lane *out, const lane *a, const lane *b) noexcept nogil:
    """The vector part of conj(b) a. Nothing is fused, so that it is exactly 0 where a is b. out may overlap a."""
    cdef lane x = (b[3] * a[0] - b[0] * a[3]) - (b[1] * a[2] - b[2] * a[1])
    cdef lane y = (b[3] * a[1] - b[1] * a[3]) - (b[2] * a[0] - b[0] * a[2])
    cdef lane z = (b[3] * a[2] - b[2] * a[3]) - (b[0] * a[1] - b[1] * a[0])
    out[0], out[1], out[2] = x, y, z


cdef void rotate(lane *out, const lane *q, const lane *delta) noexcept nogil:
    """out = q exp(delta), scaled to length 1. out may be q."""
    cdef Angle angle = angle_of(delta)
    multiply_quaternion(out, q, delta, angle.sine, angle.cosine)
    make_unit(out)


cdef void rotation_between(lane *out, const lane *a, const lane *b) noexcept nogil:
    """The shortest delta with a = +-b exp(delta), whatever their lengths. out may overlap a.

    Its half angle is halved thrice more, by w <- w + hypot(w, v), and a series then gives the arctangent.
    """
    cdef int k
    cdef lane scalar = dot(a, b, 4), w = magnitude(scalar), series = splat(0)
    relative_axis(out, a, b)
    cdef lane squared = dot(out, out, 3)
    for k in range(3):
        w = w + root(fused(w, w, squared))
    w = splat(1) / w
    squared = -(squared * (w * w))
    for k in range(ARCTAN_TERMS - 1, -1, -1):
        series = fused(series, squared, splat(16.0 / (2 * k + 1)))
    scale(out, series * choose(less(scalar, splat(0)), -w, w), 3)


cdef void polynomial_of_skew(lane *M, const lane *delta, lane a, lane b) noexcept nogil:
    """M = I - a [delta] + b [delta]^2, where [delta] is the matrix of the cross product."""
    cdef int i, j, k
    for i in range(3):
        j, k = (i + 1) % 3, (i + 2) % 3
        M[4 * i] = fused(-b, fused(delta[j], delta[j], delta[k] * delta[k]), splat(1))
        M[3 * j + k] = fused(a, delta[i], b * (delta[j] * delta[k]))
        M[3 * k + j] = fused(-a, delta[i], b * (delta[j] * delta[k]))


cdef void right_jacobian(lane *J, const lane *delta, bint inverse) noexcept nogil:
    """J in exp(delta + e) = exp(delta) exp(J e), or its inverse."""
    cdef Angle angle = angle_of(delta)
    cdef lane a = splat(-0.5) if inverse else 2.0 * angle.sine * angle.sine
    cdef lane b = 0.5 * angle.cosine / angle.sine if inverse else 2.0 * angle.sine * angle.cosine
    polynomial_of_skew(J, delta, a, (1.0 - b) / angle.squared)


cdef void rotation_matrix(lane *C, const lane *delta) noexcept nogil:
    """The transpose of the matrix of exp(delta), which takes a vector from the frame of q to that of q exp(delta)."""
    cdef Angle angle = angle_of(delta)
    polynomial_of_skew(C, delta, 2.0 * angle.sine * angle.cosine, 2.0 * angle.sine * angle.sine)
