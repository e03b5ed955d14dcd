# The error of a quaternion is measured from its estimate. So when the estimate moves, all that is said of its
# errors is carried over, by the right Jacobian J of the move. Without quaternions J is the identity.


cdef inlined move_by_product(Work *w, lane *out, const lane *x, Operand A, Operand B, int rows, int inner,
                             int columns) noexcept nogil:
    """out = x [+] A B, for a product that is a vector. With quaternions it is left in scratch.change."""
    cdef bint plain = not w.space.quaternions.count
    product(w.scratch, out if plain else w.scratch.change, x, ADD if plain else SET, A, B, rows, inner, columns)
    if not plain:
        move(&w.space, out, x, w.scratch.change)


cdef void find_turns(Work *w, const lane *error, lane sign, bint inverse) noexcept nogil:
    """The blocks of J, or of its inverse, for a move by sign times the error."""
    cdef int q, i
    cdef lane delta[3]
    for q in range(w.space.quaternions.count):
        for i in range(3):
            delta[i] = sign * error[first_error(&w.space, q) + i]
        right_jacobian(w.scratch.turns + 9 * q, delta, inverse)


cdef void turn(Work *w, lane *A, int vectors, int across, int along, bint transpose) noexcept nogil:
    """v = J v, or J' v, for vectors that lie `across` apart and whose entries lie `along` apart."""
    cdef int q, k, i, row = 1 if transpose else 3, column = 3 if transpose else 1
    cdef const lane *J
    cdef lane *v
    cdef lane a, b, c
    for q in range(w.space.quaternions.count):
        J = w.scratch.turns + 9 * q
        for k in range(vectors):
            v = A + k * across + first_error(&w.space, q) * along
            a, b, c = v[0], v[along], v[2 * along]
            for i in range(3):
                v[i * along] = fused(J[i * row + 2 * column], c, fused(J[i * row + column], b, J[i * row] * a))


cdef inline void turn_rows(Work *w, lane *A) noexcept nogil:
    """A = J A"""
    turn(w, A, w.n, 1, w.n, False)


cdef void turn_covariance(Work *w, lane *P) noexcept nogil:
    """P = J P J'"""
    turn_rows(w, P)
    turn(w, P, w.n, w.n, 1, False)
    mirror(P, w.n)


cdef void refer_to_estimate(Work *w, lane *A, int rows, const lane *offset) noexcept nogil:
    """A slope that was taken at a point, as one in the error of an estimate at point [+] offset."""
    find_turns(w, offset, splat(-1), False)
    turn(w, A, rows, w.n, 1, True)


cdef void follow_estimate(Work *w, const lane *shift) noexcept nogil:
    """Carry P over a shift of the estimate; or its root, which is made lower triangular again."""
    cdef Scratch *s = w.scratch
    find_turns(w, shift, splat(1), False)
    if w.method.square_root:
        turn_rows(w, w.L)
        orthogonalize(s.factor, w.L, w.n, w.n)
        lower_root(w.L, w.n, s.factor, w.n, 0)
    else:
        turn_covariance(w, w.P)
