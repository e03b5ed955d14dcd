# Conditioning a Gaussian on a linearized map: the measurement update, and the smoother's gain.


cdef inline void gain(Work *w, Map *g, const lane *L, int n, int m, bint fixed) noexcept nogil:
    """S = A P A' + R;  K = P A' S^-1"""
    cdef lane S[FIXED_STATES * FIXED_STATES]
    cdef lane parts[FIXED_STATES * (FIXED_STATES + 2)]
    cdef lane Kt[FIXED_STATES * FIXED_STATES]
    cdef Factor factor = factor_in(parts, m)
    if w.square_root:
        add(g.S, g.APA, g.R, m * m)
        root_gain(w, g, L)
    elif fixed:  # in locals, which stay in registers
        add(S, g.APA, g.R, m * m)
        fill(parts, 0, m * m)
        decompose_sized(factor, S, m, False)
        solve_sized(w, True, factor, Kt, g.AP, m, n)
        copy(g.Kt, Kt, m * n)
        copy(g.S, S, m * m)
        copy(g.factor.U, parts, m * (m + 2))
    else:
        add(g.S, g.APA, g.R, m * m)
        decompose_sized(g.factor, g.S, m, False)
        solve(w, g.factor, g.Kt, g.AP, m, n)


cdef inline void joseph(Work *w, Map *g, lane *P, int n, int m, bint fixed) noexcept nogil:
    """P = (I - K A) P (I - K A)' + K R K', as T = P - (A P)' K' and P = T + K (R K' - A T).

    A T must come from the rounded T: that is what cancels the rounding of T.
    """
    cdef lane small_T[FIXED_STATES * FIXED_STATES]
    cdef lane small_B[FIXED_STATES * FIXED_STATES]
    cdef lane *T = w.square
    cdef lane *B = w.wide
    cdef int i
    if fixed:
        T = small_T
        B = small_B
    multiply(w, fixed, T, P, SUBTRACT, transposed(g.AP, n), rows_of(g.Kt, n), n, m, n)
    if not fixed and g.noise_is_diagonal and g.R == g.noise.out:
        copy(B, g.Kt, m * n)
        for i in range(m):
            scale(B + i * n, g.R[i * m + i], n)
    else:
        multiply(w, fixed, B, NULL, SET, rows_of(g.R, m), rows_of(g.Kt, n), m, m, n)
    multiply(w, fixed, B, B, SUBTRACT, sparse(g.A, n, g.pattern), rows_of(T, n), m, n, n)
    multiply(w, fixed, P, T, ADD | SYMMETRIC, transposed(g.Kt, n), rows_of(B, n), n, m, n)
    floor_variances(P, n)


cdef inline void floor_variances(lane *P, int n) noexcept nogil:
    """An exactly known state may round to a variance just under zero."""
    cdef int i
    for i in range(n):
        P[i * n + i] = larger(P[i * n + i], splat(0))
