"""A battery's state of charge, through a spline of 15,000 knots and a noisy ammeter: python battery.py

The cell is made up. A real one's knots come from a slow discharge, logged every few seconds.
"""

from time import perf_counter

import numpy as np
from command_line import figure_path
from scipy.interpolate import CubicSpline

import nlkf


class Cell:
    """An open-circuit voltage, a resistance and one RC pair."""

    def __init__(self, charge, volts, ampere_hours):
        self.open_circuit, self.coulombs = CubicSpline(charge, volts), 3600 * ampere_hours

    def discharge(self, x, u, w, dt):
        current, decay = u[0] + w[0], np.exp(-dt / 30)
        return [x[0] - current * dt / self.coulombs, decay * x[1] + 0.015 * (1 - decay) * current]

    def voltage(self, x, u):
        return self.open_circuit(x[0]) - x[1] - 0.03 * u[0]


def new_model():
    charge = np.linspace(0, 1, 15_000)
    volts = 3.45 + 0.5 * charge + 0.25 * charge**4 - 0.45 * np.exp(-25 * charge) + 0.02 * np.sin(11 * charge)
    cell = Cell(charge, volts, ampere_hours=2.5)
    return nlkf.Model(
        nlkf.Discrete(cell.discharge, Q=0.1**2),
        nlkf.Sensor(cell.voltage, R=0.01**2, robust=0.99),
        states=["charge", "polarization"],
        bounds={"charge": (0, 1)},
    )


if __name__ == "__main__":
    figure = figure_path(__doc__)
    t = np.arange(3600.0)
    current = np.where(t % 300 < 200, 3.5, -0.5)
    run = nlkf.simulate(new_model(), [0.99, 0], t, u=current, seed=0)
    start = perf_counter()
    result = nlkf.ExtendedKalmanFilter(new_model(), [0.5, 0], P0=[0.3**2, 0.01**2]).filter(run.z, t, u=current)
    print(f"First result in {perf_counter() - start:.2f} s")
    print(f"The charge is within {100 * abs(result.x - run.x)[300:, 0].max():.1f} % after five minutes")
    result.plot(run.x)[0].figure.savefig(figure)
