# Tsuji and Takata's update, quadratic in the innovation, as a correction to the linear one.
# H_a is half the Hessian of output a, C_a is row a of A P, and a pair is (a, b) with b <= a.

cdef struct Curvature:
    lane *HP  # H_a P
    lane *V  # for each pair, H_a C_b + H_b C_a
    lane *W  # P V
    lane *rest  # the scratch that is left


cdef inline int pair(int a, int b) noexcept nogil:
    return max(a, b) * (max(a, b) + 1) // 2 + min(a, b)


cdef int projection_size(int n, int m) noexcept nogil:
    cdef int pairs = pair(m, 0)
    return (m + m * m + 2) * n * n + 4 * pairs * n + 2 * m * pairs + pairs * pairs + pairs + 3 * m * m + m


cdef lane trace_of_product(const lane *A, const lane *B, int n) noexcept nogil:
    cdef int i, j
    cdef lane total = splat(0)
    for i in range(n):
        for j in range(n):
            total = fused(A[i * n + j], B[j * n + i], total)
    return total


cdef Curvature curvature(Scratch *s, Sensor *sensor, const lane *P, int n) noexcept nogil:
    cdef Gain *g = &sensor.gain
    cdef int m = g.size, pairs = pair(m, 0), a, b, r, i
    cdef const Map *h = &sensor.h
    cdef Curvature c
    cdef lane *HP
    cdef lane *V
    cdef const lane *D = jacobian_in(h) + m * n
    cdef mask seen
    c.HP = s.projection
    c.V = c.HP + m * n * n
    c.W = c.V + pairs * n
    c.rest = c.W + pairs * n
    fill(c.HP, 0, m * n * n + pairs * n)
    for a in range(m):
        seen = is_read(sensor, a)
        for r in range(h.curved[a], h.curved[a + 1]):
            HP = c.HP + (a * n + h.curved_state[r]) * n
            for i in range(n):
                HP[i] = where(seen, 0.5 * h.DP[r * n + i])
            for b in range(m):
                V = c.V + pair(a, b) * n + h.curved_state[r]
                for i in range(h.hessian.start[r], h.hessian.start[r + 1]):
                    V[0] = V[0] + where(seen, (1.0 if a == b else 0.5) * D[i]
                                        * g.AP[b * n + h.hessian.columns[i]])
    product(s, c.W, NULL, SET, rows_of(c.V, n), rows_of(P, n), pairs, n, n)
    return c


cdef inline lane fourth_cumulant(Curvature c, const lane *M, int n, int m, int a, int b, int e,
                                 int f) noexcept nogil:
    """One of the three pairings that make up k4; M_ab = H_a P H_b P."""
    return (4.0 * dot(c.V + pair(a, b) * n, c.W + pair(e, f) * n, n)
            + 16.0 * trace_of_product(M + (a * m + b) * n * n, M + (e * m + f) * n * n, n))


cdef void project_exactly(Scratch *s, lane *shift, lane *P, Sensor *sensor, Curvature c, int n) noexcept nogil:
    """Regress on q_ab = nu_a nu_b - S_ab too, once what nu explains of q is taken out."""
    cdef Gain *g = &sensor.gain
    cdef int m = g.size, pairs = pair(m, 0), a, b, e, f, p
    cdef lane *M = c.rest
    cdef lane *k3 = M + m * m * n * n  # m by pairs
    cdef lane *B = k3 + m * pairs  # S^-1 k3
    cdef lane *Cqq = B + m * pairs
    cdef lane *Cqx = Cqq + pairs * pairs
    cdef lane *Gt = Cqx + pairs * n
    cdef lane *q = Gt + pairs * n
    cdef const lane *S = g.S
    for a in range(m):
        for b in range(m):
            product(s, M + (a * m + b) * n * n, NULL, SET, rows_of(c.HP + a * n * n, n),
                    rows_of(c.HP + b * n * n, n), n, n, n)
    for a in range(m):
        for b in range(a + 1):
            p = pair(a, b)
            q[p] = sensor.nu[a] * sensor.nu[b] - S[a * m + b]
            for e in range(m):
                k3[e * pairs + p] = (
                    dot(g.AP + e * n, c.V + p * n, n) + dot(g.AP + a * n, c.V + pair(b, e) * n, n)
                    + dot(g.AP + b * n, c.V + pair(a, e) * n, n)
                    + 8.0 * trace_of_product(M + (a * m + b) * n * n, c.HP + e * n * n, n))
            for e in range(a + 1):
                for f in range(e + 1):
                    Cqq[p * pairs + pair(e, f)] = (
                        fourth_cumulant(c, M, n, m, a, b, e, f) + fourth_cumulant(c, M, n, m, a, e, f, b)
                        + fourth_cumulant(c, M, n, m, a, f, b, e)
                        + S[a * m + e] * S[b * m + f] + S[a * m + f] * S[b * m + e])
    mirror(Cqq, pairs)
    add(Cqx, c.W, c.W, pairs * n)
    solve(s, g.factor, B, k3, m, pairs)
    product(s, q, q, SUBTRACT, rows_of(sensor.nu, m), rows_of(B, pairs), 1, m, pairs)
    product(s, Cqq, Cqq, SUBTRACT | SYMMETRIC, transposed(k3, pairs), rows_of(B, pairs), pairs, m, pairs)
    product(s, Cqx, Cqx, SUBTRACT, transposed(k3, pairs), rows_of(g.Kt, n), pairs, m, n)
    decompose(s.factor, Cqq, pairs, False)
    solve(s, s.factor, Gt, Cqx, pairs, n)
    product(s, shift, shift, ADD, rows_of(q, pairs), rows_of(Gt, n), 1, pairs, n)
    joseph(s, g, P, False, n)
    product(s, P, P, SUBTRACT | SYMMETRIC, transposed(Cqx, n), rows_of(Gt, n), n, pairs, n)
    floor_variances(P, n)


cdef mask project_as_gaussian(Scratch *s, lane *shift, lane *P, Sensor *sensor, Curvature c, int n) noexcept nogil:
    """(57) and (66), with u = S^-1 nu and weights u u' - S^-1:

    x += sum weight_ab 2 P H_a C_b;   P += 2 sum u_a P H_a P - tr(weight Omega) P / 2
    The guard keeps the linear update's P unless the new one is at least half of it.
    """
    cdef Gain *g = &sensor.gain
    cdef int m = g.size, a, b, i
    cdef lane *change = c.rest
    cdef lane *margin = change + n * n
    cdef lane *inverse = margin + n * n
    cdef lane *u = inverse + m * m
    cdef lane weight, shrink = splat(0)
    cdef mask refused
    set_identity(inverse, m)
    solve(s, g.factor, inverse, inverse, m, m)
    solve(s, g.factor, u, sensor.nu, m, 1)
    fill(margin, 0, n * n)
    for a in range(m):
        add_multiple(margin, 2.0 * u[a], c.HP + a * n * n, n * n)
        for b in range(m):
            weight = u[a] * u[b] - inverse[a * m + b]
            add_multiple(shift, weight, c.W + pair(a, b) * n, n)
            shrink = shrink + weight * trace_of_product(c.HP + a * n * n, c.HP + b * n * n, n)
    product(s, change, NULL, SYMMETRIC, rows_of(P, n), rows_of(margin, n), n, n, n)
    add_multiple(change, -shrink, P, n * n)
    joseph(s, g, P, False, n)
    copy(margin, change, n * n)
    add_multiple(margin, splat(0.5), P, n * n)
    refused = is_indefinite(s, margin, n)
    for i in range(n * n):
        P[i] = choose(refused, P[i], P[i] + change[i])
    floor_variances(P, n)
    return refused


cdef void correct_exactly(Work *w, Sensor *sensor, const Gain *g, int case) noexcept nogil:
    if is_curved(&sensor.h):
        project_exactly(w.scratch, w.shift, w.P, sensor, curvature(w.scratch, sensor, w.P, w.n), w.n)
    else:
        correct_covariance(w, sensor, g, case)


cdef void correct_as_gaussian(Work *w, Sensor *sensor, const Gain *g, int case) noexcept nogil:
    cdef mask refused
    if is_curved(&sensor.h):
        refused = project_as_gaussian(w.scratch, w.shift, w.P, sensor, curvature(w.scratch, sensor, w.P, w.n), w.n)
        w.guarded[0] = w.guarded[0] + flag(refused)
    else:
        correct_covariance(w, sensor, g, case)


cdef Step EXACT_PROJECTION_STEP = Step(predict_covariance, correct_exactly, 0, is_diagonal=False, is_quadratic=True)
cdef Step GAUSSIAN_PROJECTION_STEP = Step(predict_covariance, correct_as_gaussian, 0, False, is_quadratic=True)
