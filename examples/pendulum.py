"""A real pendulum's stiffness and damping, carried as states: python pendulum.py PATH

PATH is the single pendulum's parameter-estimation .mat file, with cells Y_id and Y_vad, measured by Kaheman, Fasel,
Bramburger, Strom, Kutz and Brunton (arXiv:2205.06231, MIT licence), at https://github.com/dynamicslab/MultiArm-Pendulum
"""

import numpy as np
from command_line import arguments
from scipy.io import loadmat

import nlkf


def rates(x):
    angle, rate, stiffness, damping = x
    return np.array([rate, stiffness * np.sin(angle) - damping * rate, 0, 0])


def classical_step(x, dt):
    k1 = rates(x)
    k2 = rates(x + dt / 2 * k1)
    k3 = rates(x + dt / 2 * k2)
    return x + dt / 6 * (k1 + 2 * k2 + 2 * k3 + rates(x + dt * k3))


def run(path):
    cells = loadmat(path)
    angles = np.concatenate([piece[0] for name in ("Y_id", "Y_vad") for piece in cells[name].ravel()])[::10]
    model = nlkf.Model(
        nlkf.Discrete(classical_step, Q=[0, 1e-6, 0, 0]),
        nlkf.Sensor("angle", R=4e-8),
        states=["angle", "rate", "stiffness", "damping"],
    )
    flt = nlkf.ExtendedKalmanFilter(model, x0=[angles[0], 0, 40, 0], P0=np.square([0.1, 10, 30, 0.5]))
    return flt.filter(angles, dt=0.01, keep=("x", "P", "nis"))


if __name__ == "__main__":
    path, figure = arguments(__doc__)
    result = run(path)
    print(f"Stiffness {result.x[-1, 2]:.4f}, damping {result.x[-1, 3]:.5f}")
    print(f"Mean NIS after the first second {result.nis[100:].mean():.2f}")
    result.plot()[0].figure.savefig(figure)
