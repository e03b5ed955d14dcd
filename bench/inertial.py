"""Inertial navigation in 16 states: as an nlkf model, and as a navigation engineer would write it, which is an
error-state EKF with its Jacobians by hand, generated as C by CasADi."""

import ctypes

import casadi as ca
import numpy as np
from peers import load_c
from scipy.spatial.transform import Rotation

import nlkf

GRAVITY, DT = np.array([0, 0, -9.81]), 0.02
DENSITY = np.repeat([0.02, 1e-3, 1e-4, 1e-5], 3) ** 2  # of the accelerometers' and gyros' noise, and of their drift
X0 = np.array([0, 0, 0, 10, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0.0])  # position, velocity, attitude and biases
P0 = np.square([1, 1, 1, 0.3, 0.3, 0.3, *np.radians([1, 1, 20]), 0.05, 0.05, 0.05, 2e-3, 2e-3, 2e-3])


def strapdown(x, u, w, dt):
    attitude, sensed = Rotation.from_quat(x[6:10]), u - x[10:] + w[:6]
    gained = (attitude.apply(sensed[:3]) + GRAVITY) * dt
    turned = attitude * Rotation.from_rotvec(sensed[3:] * dt)
    return [*x[:3] + (x[3:6] + gained / 2) * dt, *x[3:6] + gained, *turned.as_quat(), *x[10:] + w[6:] * dt]


MODEL = nlkf.Model(
    nlkf.Discrete(strapdown, Q=lambda dt: DENSITY / dt), nlkf.Sensor(np.eye(3, 16), R=1), quaternions=[6]
)


def drive(seconds, tracks):
    """The record of a winding road, with a fix at every tenth row."""
    t = DT * np.arange(1, round(seconds / DT) + 1)
    u = np.outer(np.sin(0.4 * t), [0, 2, 0, 0, 0, 0.2]) + np.outer(np.sin(0.5 * t), [0.8, 0, 0, 0, 0, 0])
    u[:, :3] -= GRAVITY
    z = nlkf.simulate(MODEL, X0, t, t0=0, P0=P0, u=u, tracks=tracks, seed=0).z
    z[:, np.arange(1, len(t) + 1) % 10 > 0] = np.nan
    return {"z": z, "t": t, "u": u}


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
