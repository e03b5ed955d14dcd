"""Step a filter inside a Cython simulation's own loop: python closed_loop.py. It needs Cython and a C compiler."""

from pathlib import Path

import numpy as np
from cython_build import build

import nlkf

DT = 0.01


def step(x, u, dt):
    rate = x[1] + dt * (9.81 * np.sin(x[0]) + u[0])
    return [x[0] + dt * rate, rate]


def new_filter():
    model = nlkf.Model(nlkf.Discrete(step, Q=[0, 1e-6]), nlkf.Sensor(lambda x: np.sin(x[0]), R=1e-4))
    return nlkf.ExtendedKalmanFilter(model, x0=[0, 0], P0=[0.1, 0.1], t0=0)


def run(steps=2000):
    plant = build(Path(__file__).with_name("closed_loop_plant.pyx"))
    flt, log = new_filter(), np.empty((steps, 3))
    plant.balance(flt.capsule(inputs=1), 0.4, DT, np.random.default_rng(0).normal(0, 0.01, steps), log)
    return flt, log


if __name__ == "__main__":
    flt, log = run()
    print(f"After {flt.t:.0f} s the pendulum is {log[-1, 0]:.4f} rad from upright; the filter says {flt.x[0]:.4f}.")
