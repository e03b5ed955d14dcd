"""The 16-state inertial filter of examples/gnss_ins.py as a navigation engineer would write it: an error-state EKF with
its Jacobians by hand, generated as C by CasADi."""

import ctypes

import casadi as ca
import numpy as np
from gnss_ins import DENSITY, DT, GRAVITY, P0, X0
from peers import load_c


def times(a, b):
    return ca.vertcat(a[3] * b[:3] + b[3] * a[:3] + ca.cross(a[:3], b[:3]), a[3] * b[3] - ca.dot(a[:3], b[:3]))


def matrix(q):
    return ca.SX.eye(3) + 2 * (q[3] * ca.skew(q[:3]) + ca.skew(q[:3]) @ ca.skew(q[:3]))


def exp_and_jacobian(v):
    angle = ca.sqrt(ca.sumsqr(v) + 1e-200)
    s, c = ca.sin(angle / 2) / angle, ca.cos(angle / 2)
    return ca.vertcat(s * v, c), ca.SX.eye(3) - 2 * s * s * ca.skew(v) + (1 - 2 * s * c) / angle**2 * ca.skew(
        v
    ) @ ca.skew(v)


def symmetric(P):
    return ca.densify(ca.tril2symm(ca.tril(P)))


def steps():
    x, whole, u, z = ca.SX.sym("x", 16), ca.SX.sym("P", 15, 15), ca.SX.sym("u", 6), ca.SX.sym("z", 3)
    P, R, force = symmetric(whole), matrix(x[6:10]), u[:3] - x[10:13]
    acceleration, (turn, J) = R @ force + GRAVITY, exp_and_jacobian((u[3:] - x[13:]) * DT)
    F, G = ca.SX.eye(15), ca.SX(15, 12)
    F[:3, 3:6], F[6:9, 6:9], F[6:9, 12:], G[6:9, 3:6] = DT * ca.SX.eye(3), matrix(turn).T, -DT * J, DT * J
    for rows, factor in (slice(0, 3), DT**2 / 2), (slice(3, 6), DT):
        F[rows, 6:9], F[rows, 9:12], G[rows, :3] = -factor * (R @ ca.skew(force)), -factor * R, factor * R
    G[9:, 6:] = DT * ca.SX.eye(6)
    moved = ca.vertcat(
        x[:3] + (x[3:6] + acceleration * (DT / 2)) * DT, x[3:6] + acceleration * DT, times(x[6:10], turn), x[10:]
    )
    predict = ca.Function(
        "predict", [x, whole, u], ca.cse([moved, symmetric(F @ P @ F.T + G @ ca.diag(DENSITY / DT) @ G.T)])
    )

    K = ca.solve(P[:3, :3] + ca.SX.eye(3), P[:3, :]).T
    shift, half = K @ (z - x[:3]), P - K @ P[:3, :]
    turn, J = exp_and_jacobian(shift[6:9])
    reset, q = ca.diagcat(ca.SX.eye(6), J, ca.SX.eye(6)), times(x[6:10], turn)
    updated = ca.vertcat(x[:6] + shift[:6], q / ca.norm_2(q), x[10:] + shift[9:])
    joseph = symmetric(reset @ symmetric(half + (K - half[:, :3]) @ K.T) @ reset.T)
    return predict, ca.Function("update", [x, whole, z], ca.cse([updated, joseph]))


def casadi_to_c(z, u):
    generator, functions = ca.CodeGenerator("peer"), steps()
    for function in functions:
        generator.add(function)
    library = load_c(
        generator.dump()
        + f"""
void run(long N, long T, const double *x0, const double *P0, const double *Z, const double *U, double *X, double *C) {{
  static double work[{max(function.sz_w() for function in functions) + 1}];
  for (long k = 0; k < N * T; k++) {{
    double y[16 + 225], *x = X + 16 * k, *P = C + 225 * k;
    int fix = Z[3 * k] == Z[3 * k];
    predict((const double *[]){{k % T ? x - 16 : x0, k % T ? P - 225 : P0, U + 6 * (k % T)}},
            (double *[]){{fix ? y : x, fix ? y + 16 : P}}, 0, work, 0);
    if (fix) update((const double *[]){{y, y + 16, Z + 3 * k}}, (double *[]){{x, P}}, 0, work, 0);
  }}
}}"""
    )

    def run():
        out = np.empty((*z.shape[:2], 16)), np.empty((*z.shape[:2], 15, 15))
        arrays = X0, np.diag(P0), z, u, *out
        library.run(*map(ctypes.c_long, z.shape[:2]), *(ctypes.c_void_p(a.ctypes.data) for a in arrays))
        return out

    return run
