"""Partial pressures that cannot be negative: python reactor.py

Haseltine and Rawlings's reactor, 2A -> B, is read by its total pressure alone. From a poor guess the extended filter
settles on a negative pressure of A, which fits the readings for a while. Bounds rule that out.
"""

import numpy as np
from command_line import figure_path

import nlkf


def react(x, dt):
    left = x[0] / (1 + 2 * 0.16 * dt * x[0])
    return [left, x[1] + (x[0] - left) / 2]


def model(bounds):
    return nlkf.Model(nlkf.Discrete(react, Q=1e-6), nlkf.Sensor([1, 1], R=0.01), states=["A", "B"], bounds=bounds)


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    figure = figure_path(__doc__)
    runs = nlkf.simulate(model(None), [3, 1], t=np.arange(101) / 10, tracks=500, seed=0)
    _, grid = plt.subplots(2, 2, sharex=True, sharey="row", figsize=(9, 5), layout="constrained")
    for axes, (name, bounds) in zip(grid.T, {"free": None, "bounded": {"A": (0, None), "B": (0, None)}}.items()):
        result = nlkf.ExtendedKalmanFilter(model(bounds), [0.1, 4.5], P0=36).filter(runs.z, runs.t, errors="ignore")
        print(f"{name}: final RMSE {np.linalg.norm(nlkf.diagnostics.rmse(result, runs.x, per_step=True)[-1]):.3f}")
        result.plot(runs.x, axes=axes)
        axes[0].set(title=name)
        axes[1].set(xlabel="time")
    plt.savefig(figure)
