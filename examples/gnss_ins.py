"""Inertial navigation in 16 states, from a poor heading, with satellite fixes that come late: python gnss_ins.py"""

import numpy as np
from command_line import figure_path
from scipy.spatial.transform import Rotation

import nlkf

GRAVITY = np.array([0, 0, -9.81])
DT, ROWS_TO_A_FIX = 0.02, 10
DENSITY = np.repeat([0.02, 1e-3, 1e-4, 1e-5], 3) ** 2  # of the accelerometers' and gyros' noise, and of their drift
STATES = "east north up v_east v_north v_up qx qy qz qw accel_x accel_y accel_z gyro_x gyro_y gyro_z".split()  # noqa: SIM905
X0 = np.array([0, 0, 0, 10, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0.0])
P0 = np.square([1, 1, 1, 0.3, 0.3, 0.3, *np.radians([1, 1, 20]), 0.05, 0.05, 0.05, 2e-3, 2e-3, 2e-3])


def strapdown(x, u, w, dt):
    position, velocity, attitude, biases = x[:3], x[3:6], Rotation.from_quat(x[6:10]), x[10:]
    force, rate = np.split(u - biases + w[:6], 2)
    acceleration = attitude.apply(force) + GRAVITY
    return [
        *position + (velocity + acceleration * (dt / 2)) * dt,
        *velocity + acceleration * dt,
        *(attitude * Rotation.from_rotvec(rate * dt)).as_quat(),
        *biases + w[6:] * dt,
    ]


MODEL = nlkf.Model(
    nlkf.Discrete(strapdown, Q=lambda dt: DENSITY / dt),
    nlkf.Sensor(STATES[:3], R=1, latency=0.5),
    states=STATES,
    quaternions=["qx"],
)


def drive(seconds, tracks=None, seed=0):
    """A winding road. Gives the record, which has a fix at every tenth row, and the truth."""
    t = DT * np.arange(1, round(seconds / DT) + 1)
    yaw_rate, zero = 0.2 * np.sin(0.4 * t), np.zeros_like(t)
    u = np.column_stack([0.8 * np.sin(0.5 * t), 10 * yaw_rate, zero + 9.81, zero, zero, yaw_rate])
    runs = nlkf.simulate(MODEL, X0, t, t0=0, P0=P0, u=u, tracks=tracks, seed=seed)
    runs.z[..., np.arange(1, len(t) + 1) % ROWS_TO_A_FIX > 0, :] = np.nan
    return {"z": runs.z, "t": t, "u": u}, runs.x


def navigate(z, t, u, stamped=True):
    """Live, with each fix 0.1 to 0.5 s late, and so often out of order. Gives the estimates and the filter."""
    flt, estimates = nlkf.ExtendedKalmanFilter(MODEL, X0, P0, t0=0), []
    fixes = np.flatnonzero(~np.isnan(z[:, 0]))
    arrivals = np.minimum(fixes + np.random.default_rng(1).integers(5, 26, len(fixes)), len(t) - 1)
    for row, imu in enumerate(u):
        flt.predict(DT, imu)
        for k in fixes[arrivals == row]:
            flt.update(z[k], t=t[k] if stamped else None)
        estimates.append(flt.x)
    return np.array(estimates), flt


if __name__ == "__main__":
    import warnings

    import matplotlib.pyplot as plt

    figure = figure_path(__doc__)
    record, truth = drive(60)
    _, (position, heading) = plt.subplots(2, sharex=True, figsize=(9, 5), layout="constrained")
    warnings.simplefilter("ignore", nlkf.FilterWarning)  # the second run earns one
    for name, stamped in ("fixes at their own times", True), ("fixes as they arrive", False):
        x = navigate(**record, stamped=stamped)[0]
        off = np.linalg.norm((x - truth)[:, :3], axis=1)
        print(f"{name}: {np.sqrt(np.mean(off**2)):.2f} m RMS")
        position.plot(record["t"], off, lw=0.8, label=name)
        turned = Rotation.from_quat(x[:, 6:10]) * Rotation.from_quat(truth[:, 6:10]).inv()
        heading.plot(record["t"], turned.as_rotvec(degrees=True)[:, 2], lw=0.8)
    position.set(ylabel="position error, m")
    heading.set(xlabel="time, s", ylabel="heading error, degrees")
    position.legend()
    plt.savefig(figure)
