"""Whole jobs, as users write them: from their arrays or tables to their answer, with no call of `compile()`.

Each function prepares its data, and gives the job to time.
"""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import tracking

import nlkf

# A shell with drag and gusts, seen by a radar.
DRAG, GUSTS, RADAR_NOISE = 1e-4, np.array([0, 0, 0.1, 0.1]), np.array([25, 1e-6])
MUZZLE, MUZZLE_VARIANCES = np.array([1000.0, 100, 300, 400]), np.array([100.0, 100, 25, 25])
DT, ROWS, SHOTS = 0.1, 400, 2000
TIMES = DT * np.arange(1, ROWS + 1)


def flight(x, xp=np):
    slowing = DRAG * xp.sqrt(x[2] * x[2] + x[3] * x[3])
    return xp.stack([x[2], x[3], -slowing * x[2], -slowing * x[3] - 9.81])


def range_and_elevation(x, xp=np):
    return xp.stack([xp.sqrt(x[0] * x[0] + x[1] * x[1]), xp.arctan2(x[1], x[0])])


def shell_filter(**integration):
    model = nlkf.Model(nlkf.Continuous(flight, Q=GUSTS, **integration), nlkf.Sensor(range_and_elevation, RADAR_NOISE))
    return nlkf.ExtendedKalmanFilter(model, MUZZLE, MUZZLE_VARIANCES, t0=0)


def shots(model, count):
    return nlkf.simulate(model, MUZZLE, TIMES, t0=0, P0=MUZZLE_VARIANCES, tracks=count, seed=0)


def monte_carlo():
    """Simulate at a fixed step, filter, and average the NEES by row."""
    flt = shell_filter(step=DT)

    def run():
        runs = shots(flt.model, SHOTS)
        return nlkf.diagnostics.nees(flt.filter(runs.z, runs.t, errors="ignore"), runs).mean

    return run


def simulation():
    """Simulate under error control."""
    model = shell_filter().model
    return lambda: shots(model, SHOTS // 4)


def fixes(vehicles=3000):
    """A table of positions in the order of their times, with from one to some thousands for each vehicle."""
    rng = np.random.default_rng(0)
    counts = 1 + rng.lognormal(4, 1, vehicles).astype(int)
    table = pd.DataFrame({"vehicle": np.repeat(np.arange(vehicles), counts), "time": rng.uniform(1, 10, counts.sum())})
    table["time"] = table.groupby("vehicle")["time"].cumsum()
    table[["east", "north"]] = np.outer(table["time"], [5, 0]) + rng.normal(size=(len(table), 2))
    return table.sort_values("time", ignore_index=True)


def fleet():
    """From a flat table of a fleet's fixes to a table of estimates."""

    def noise(dt):
        return np.kron([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], np.eye(2))

    dynamics = nlkf.Discrete(lambda x, dt: [*x[:2] + dt * x[2:], *x[2:]], Q=noise)
    model = nlkf.Model(dynamics, nlkf.Sensor(["east", "north"], R=1), states=["east", "north", "v_east", "v_north"])
    flt, table = nlkf.KalmanFilter(model, np.zeros(4), 1e4), fixes()
    return lambda: flt.filter(table, "time", by="vehicle", keep=("x", "std")).to_pandas()


LEVELS = 1000 + np.cumsum(40 * np.random.default_rng(0).normal(size=100))
VARIANCES = {"r": 15e3, "q": 1400.0}


def short_record():
    """The log-likelihood of a hundred readings of a level."""
    model = nlkf.Model(nlkf.Discrete(1, Q=lambda q: q), nlkf.Sensor(1, R=lambda r: r), params={"r": 1.0, "q": 1.0})
    flt = nlkf.KalmanFilter(model, 0, 1e6)
    return lambda: flt.filter(LEVELS, params=VARIANCES).log_likelihood


def drive(x, u, dt):
    east, north, heading, speed = x
    step = dt * speed
    return [east + step * np.cos(heading), north + step * np.sin(heading), heading + dt * u[0], speed + dt * u[1]]


def vehicles(count=4096, steps=100):
    """A function that builds their bank; and their readings and inputs, by step."""
    rng, model = np.random.default_rng(0), nlkf.Model(nlkf.Discrete(drive, Q=1e-4), nlkf.Sensor(lambda x: x[:2], R=1))
    z, u = rng.normal(size=(steps, count, 2)), 0.1 * rng.normal(size=(steps, count, 2))
    return lambda: nlkf.ExtendedKalmanFilter(model, np.zeros((count, 4)), 1, t0=0), z, u


def agents():
    """Step a bank from Python, and read its estimates at every step, as a closed loop does."""
    build, z, u = vehicles()

    def run():
        bank = build()
        for readings, inputs in zip(z, u):
            bank.predict(0.02, inputs)
            bank.update(readings)
            x = bank.x
        return x

    return run


def tracker():
    """Follow 60 targets in clutter, starting and dropping tracks at every scan."""
    scans, model = tracking.scans(), tracking.model()
    return lambda: tracking.follow(nlkf.ExtendedKalmanFilter(model, np.empty((0, 4)), 1, t0=0), scans)


POSITIONS = np.random.default_rng(0).normal(size=(2000, 2))


def linear_filter():
    return nlkf.KalmanFilter(nlkf.Model(nlkf.Discrete(tracking.F, 0.1), nlkf.Sensor(np.eye(2, 4), 1)), np.zeros(4), 1)


def live():
    """Step one linear filter from Python, and read its estimate at every step."""
    flt = linear_filter()

    def run():
        for z in POSITIONS:
            flt.predict()
            flt.update(z)
            x = flt.x
        return x

    return run


def from_numba():
    """The same steps inside Numba."""
    import numba

    @numba.njit
    def loop(flt, readings, x):
        for z in readings:
            if flt.predict(1.0) or flt.update(z) or flt.state(x):
                raise RuntimeError("a step failed")
        return x

    handle = linear_filter().to_numba()
    return lambda: loop(handle, POSITIONS, np.empty(4))


JOBS = {job.__name__: job for job in (monte_carlo, simulation, fleet, short_record, agents, tracker, live, from_numba)}


def first_result(workload: str) -> float:
    """The seconds that a new process takes to import nlkf, trace and compile a model, and filter a short record."""
    script = (
        "from time import perf_counter as now; start = now(); import nlkf; imported = now()\n"
        f"from workloads import make; w = make({workload!r}, (8, 5)); ready = now(); w.filter().filter(w.z)\n"
        "print(imported - start + now() - ready)"
    )
    return float(subprocess.check_output([sys.executable, "-c", script], cwd=Path(__file__).parent))
