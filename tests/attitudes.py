"""An attitude model in plain NumPy, and a multiplicative EKF and smoother for it with Jacobians by hand."""

import numpy as np
from scipy.linalg import block_diag, expm
from scipy.spatial.transform import Rotation

import nlkf

FIELDS = np.array([[0, 0, 1.0], [0, 0.5, -0.8]])
DENSITY = np.repeat([4e-4, 1e-6], 3)
R = np.repeat([0.01, 0.02], 3)
X0 = np.array([*Rotation.from_rotvec([0.3, -2.0, 1.0]).as_quat(), 0, 0, 0])
P0 = np.diag(np.repeat([0.04, 1e-3], 3))
NAMES = ["qx", "qy", "qz", "qw", "bx", "by", "bz"]


def cross(a, b):
    return np.array([a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]])


def times(a, b):
    return np.array([*(a[3] * b[:3] + b[3] * a[:3] + cross(a[:3], b[:3])), a[3] * b[3] - a[:3] @ b[:3]])


def exp(v):
    s = v @ v / 4  # by its series, which serves for these small turns
    sine, cosine = 1, 1
    for k in range(8, 0, -1):
        sine, cosine = 1 - sine * s / (2 * k * (2 * k + 1)), 1 - cosine * s / (2 * k * (2 * k - 1))
    return np.array([*(v * sine / 2), cosine])


def seen_from(q, v):
    t = 2 * cross(v, q[:3])
    return v + q[3] * t + cross(t, q[:3])


def turn(x, u, dt):
    return [*times(x[:4], exp((u - x[4:]) * dt)), *x[4:]]


def spin(x, u):
    return [*times(x[:4], np.array([*(u - x[4:]), 0])) / 2, 0, 0, 0]


def model(wrap=lambda f: f, fields=FIELDS, sensor=None, **integration):
    dynamics = (
        nlkf.Continuous(wrap(spin), DENSITY, **integration)
        if integration
        else nlkf.Discrete(wrap(turn), lambda dt: DENSITY * dt)
    )
    sensor = sensor or nlkf.Sensor(wrap(lambda x: np.concatenate([seen_from(x[:4], v) for v in fields])), R)
    return nlkf.Model(dynamics, sensor, states=NAMES, quaternions=["qx"])


MODEL = model()


def record(rows=25, tracks=None, seed=0, of=MODEL, P0=P0):
    """Keyword arguments for filter(), and the truth."""
    rng = np.random.default_rng(seed)
    t, u = 0.1 * np.arange(1, rows + 1), rng.normal(0, 2, (rows, 3))
    runs = nlkf.simulate(of, X0, t, t0=0, P0=P0, u=u, tracks=tracks, seed=rng)
    return {"z": runs.z, "t": t, "u": u}, runs.x


def angle_between(a, b):
    a, b = (Rotation.from_quat(np.reshape(x[..., :4], (-1, 4))) for x in (a, b))
    return (a.inv() * b).magnitude()


def skew(v):
    return np.cross(np.eye(3), v)


def right_jacobian(v):
    """The integral of exp(-s [v]) from 0 to 1."""
    return expm(np.block([[-skew(v), np.eye(3)], [np.zeros((3, 6))]]))[:3, 3:]


def moved(x, shift):
    return np.array([*(Rotation.from_quat(x[:4]) * Rotation.from_rotvec(shift[:3])).as_quat(), *x[4:] + shift[3:]])


def between(a, b):
    return np.array([*(Rotation.from_quat(b[:4]).inv() * Rotation.from_quat(a[:4])).as_rotvec(), *a[4:] - b[4:]])


def reset(shift):
    return block_diag(expm(-skew(shift[:3])), np.eye(3))


def by_hand(z, t, u):
    """Filtered and smoothed (x, P)."""
    x, P, rows = X0, P0, []
    for dt, rate, reading in zip(np.diff(t, prepend=0), u, z):
        angle = (rate - x[4:]) * dt
        F = np.block([[expm(-skew(angle)), -dt * right_jacobian(angle)], [np.zeros((3, 3)), np.eye(3)]])
        prior, P_prior = moved(x, np.r_[angle, 0, 0, 0]), F @ P @ F.T + np.diag(DENSITY * dt)
        expected = Rotation.from_quat(prior[:4]).inv().apply(FIELDS)
        H = np.block([[skew(v), np.zeros((3, 3))] for v in expected])
        P = np.linalg.inv(np.linalg.inv(P_prior) + H.T / R @ H)
        shift = P @ H.T / R @ (reading - expected.ravel())
        x, P = moved(prior, shift), reset(shift) @ P @ reset(shift).T
        rows.append((x, P, F, prior, P_prior))
    smoothed = [rows[-1][:2]]
    for (x, P, *_), (*_, F, prior, P_prior) in zip(rows[-2::-1], rows[::-1]):
        G, offset = P @ F.T @ np.linalg.inv(P_prior), between(smoothed[-1][0], prior)
        back, J = np.linalg.inv(reset(offset)), reset(G @ offset)
        smoothed.append((moved(x, G @ offset), J @ (P + G @ (back @ smoothed[-1][1] @ back.T - P_prior) @ G.T) @ J.T))
    return [tuple(map(np.array, zip(*each))) for each in ([row[:2] for row in rows], smoothed[::-1])]
