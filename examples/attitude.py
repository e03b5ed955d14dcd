"""The attitude of a hand-held IMU that turns at up to 24 rad/s: python attitude.py PATH

PATH is a CSV file with a header and the columns: time s, gyro rad/s (3), specific force m/s^2 (3), magnetic field
microtesla (3), and the true attitude from body to east-north-up (4, scalar last). Ours is samples 6143 to 19142 of
trial 07 of BROAD, measured by Laidig, Caruso, Cereatti and Seel (Data 6(7), 2021, CC BY 4.0), at
https://github.com/dlaidig/broad
"""

import numpy as np
from command_line import arguments
from scipy.spatial.transform import Rotation

import nlkf


def turn(x, u, dt):
    return [*(Rotation.from_quat(x[:4]) * Rotation.from_rotvec((u - x[4:]) * dt)).as_quat(), *x[4:]]


def sense(x, fields):
    return Rotation.from_quat(x[:4]).inv().apply(fields).ravel()


def new_filter(at_rest, kind=nlkf.ExtendedKalmanFilter):
    """Readings at rest give the attitude, and gravity's reaction and the magnetic field in east-north-up."""
    seen = at_rest.mean(axis=0).reshape(2, 3)
    start = Rotation.align_vectors([[0, 0, 1], [0, 1, 0]], seen, weights=[1e12, 1])[0]
    model = nlkf.Model(
        nlkf.Discrete(turn, Q=lambda dt: np.repeat([2e-3, 1e-5], 3) ** 2 * dt),
        nlkf.Sensor(sense, R=np.repeat([3.0, 10.0], 3) ** 2),  # inflated for the hand's motion and for stray fields
        params={"fields": start.apply(seen)},
        states=["qx", "qy", "qz", "qw", "bias_x", "bias_y", "bias_z"],
        quaternions=["qx"],
    )
    return kind(model, [*start.as_quat(), 0, 0, 0], P0=np.repeat([0.1, 0.01], 3) ** 2)


def read(path):
    """Times, gyro rates, readings and true attitudes."""
    t, *rest = np.hsplit(np.loadtxt(path, delimiter=",", skiprows=1), [1, 4, 10])
    return t[:, 0], *rest


def degrees_off(result, truth):
    return np.degrees((Rotation.from_quat(truth).inv() * Rotation.from_quat(result.x[:, :4])).magnitude())


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    path, figure = arguments(__doc__)
    t, gyro, z, truth = read(path)
    flt = new_filter(z[t < 1])
    _, (rates, errors) = plt.subplots(2, sharex=True, figsize=(9, 5), layout="constrained")
    rates.plot(t, np.linalg.norm(gyro, axis=1), color="gray", lw=0.6)
    for name, run in ("filtered", flt.filter), ("smoothed", flt.smooth):
        off = degrees_off(run(z, t, u=gyro), truth)
        print(f"{name}: {np.sqrt(np.mean(off[t >= 5] ** 2)):.4f} degrees RMS once it moves")
        errors.plot(t, off, lw=0.6, label=name)
    rates.set(ylabel="rate of turn, rad/s")
    errors.set(xlabel="time, s", ylabel="attitude error, degrees")
    errors.legend()
    plt.savefig(figure)
