# The error of a quaternion is measured from its estimate. So when the estimate moves, whatever is said of its errors is
# transported along, by a matrix J. That is the identity but for a block of 3 by 3 for each quaternion, and only those
# blocks are stored.
#
# A covariance is transported by the rotation of the move, so that it stays as it was in the world's frame, and what no
# reading bears on keeps its spread. A slope is transported by the right Jacobian, which keeps it the exact derivative.
# The iterated smoother uses the Jacobian for both while it seeks the best path, and the rotation for both in the last
# pass, which gives that path's covariance.

cdef enum:  # Bits that say how to transport.
    BY_ROTATION = 0
    BY_JACOBIAN = 1
    BACKWARDS = 2  # from the end of the move to its start


cdef inlined move_by_product(Scratch *s, const Space *space, lane *out, lane *step, const lane *x, Operand A, Operand B,
                             int rows, int inner, int columns) noexcept nogil:
    """out = x [+] A B, for a product that is a vector. If there are quaternions, also step = A B."""
    cdef bint flat = not space.quaternions.count
    product(s, out if flat else step, x, ADD if flat else SET, A, B, rows, inner, columns)
    if not flat:
        move(space, out, x, step)


cdef void find_transport(const Space *space, lane *J, const lane *error, lane sign, int how) noexcept nogil:
    """J for a move by sign times the error."""
    cdef int q, i
    cdef lane delta[3]
    for q in range(space.quaternions.count):
        for i in range(3):
            delta[i] = (-sign if how == BY_ROTATION | BACKWARDS else sign) * error[first_error(space, q) + i]
        if how & BY_JACOBIAN:
            right_jacobian(J + 9 * q, delta, how & BACKWARDS)
        else:
            rotation_matrix(J + 9 * q, delta)


cdef void transport(const Space *space, const lane *J, lane *A, int vectors, int across, int along,
                    bint transpose) noexcept nogil:
    """v = J v, or J' v, for the vectors of A, which lie `across` apart and whose entries lie `along` apart."""
    cdef int q, k, i, row = 1 if transpose else 3, column = 3 if transpose else 1
    cdef lane *v
    cdef lane a, b, c
    for q in range(space.quaternions.count):
        for k in range(vectors):
            v = A + k * across + first_error(space, q) * along
            a, b, c = v[0], v[along], v[2 * along]
            for i in range(3):
                v[i * along] = fused(J[i * row + 2 * column], c, fused(J[i * row + column], b, J[i * row] * a))
        J += 9


cdef inline void transport_rows(const Space *space, const lane *J, lane *A) noexcept nogil:
    """A = J A"""
    transport(space, J, A, space.errors, 1, space.errors, False)


cdef inline void transport_vector(const Space *space, const lane *J, lane *v) noexcept nogil:
    transport(space, J, v, 1, 0, 1, False)


cdef void transport_covariance(const Space *space, const lane *J, lane *P) noexcept nogil:
    """P = J P J'"""
    transport_rows(space, J, P)
    transport(space, J, P, space.errors, space.errors, 1, False)
    mirror(P, space.errors)


cdef void refer_to_estimate(Scratch *s, const Space *space, lane *A, int rows, const lane *offset,
                            int how) noexcept nogil:
    """Turn a Jacobian A that was taken at a point into one by the errors of the estimate, at point [+] offset."""
    find_transport(space, s.J, offset, splat(-1), how)
    transport(space, s.J, A, rows, space.errors, 1, True)


cdef void transport_spread(Scratch *s, const Space *space, const lane *J, lane *P, lane *L) noexcept nogil:
    """Transport P; or its root L unless that is NULL, which is then made lower triangular again."""
    if L == NULL:
        transport_covariance(space, J, P)
    else:
        transport_rows(space, J, L)
        orthogonalize(s.factor, L, space.errors, space.errors)
        lower_root(L, space.errors, s.factor, space.errors, 0)
