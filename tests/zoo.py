"""The filters and models that many tests share."""

import ctypes
import gc
import os
import signal
import threading
import time
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import nlkf
from nlkf import Continuous, Discrete, Model, Sensor

ROOT = Path(__file__).parents[1]
needs_every_width = pytest.mark.skipif(
    any(target.runs and not target.available for target in nlkf._core.TARGETS.values()),
    reason="this is a build of one width",
)
needs_recorder = pytest.mark.skipif(not nlkf._core.has_recorder(), reason="nlkf was built without a C++ compiler")

FILTERS = {
    "ekf": nlkf.ExtendedKalmanFilter,
    "iterated": nlkf.IteratedExtendedKalmanFilter,
    "second": nlkf.SecondOrderFilter,
    "iterated-second": nlkf.IteratedSecondOrderFilter,
    "filter-smoother": nlkf.LinearFilterSmoother,
    "second-filter-smoother": nlkf.SecondOrderFilterSmoother,
    "posterior": nlkf.PosteriorLinearizationFilter,
    "posterior-points": partial(nlkf.PosteriorLinearizationFilter, rule=nlkf.Cubature(), passes=4),
    "projection": nlkf.OrthogonalProjectionFilter,
    "projection-printed": partial(nlkf.OrthogonalProjectionFilter, moments="gaussian"),
    "gauss-hermite": nlkf.StatisticalLinearizationFilter,
    "unscented": nlkf.UnscentedKalmanFilter,
    "cubature": nlkf.CubatureKalmanFilter,
}
SQUARE_ROOT_FILTERS = {
    f"root-{name}": partial(FILTERS[name], square_root=True)
    for name in ("ekf", "iterated-second", "posterior-points", "unscented")
}
EVERYTHING = (
    "x",
    "P",
    "std",
    "x_prior",
    "P_prior",
    "innovation",
    "S",
    "nis",
    "rejected",
    "iterations",
    "log_likelihoods",
)


def turn(x, dt):
    east, north, speed, heading, rate = x
    return [east + dt * speed * np.cos(heading), north + dt * speed * np.sin(heading), speed, heading + dt * rate, rate]


def range_bearing(x):
    return [np.hypot(x[0], x[1]), np.arctan2(x[1], x[0])]


TURN_Q = np.array([0.01, 0.01, 0.01, 1e-4, 1e-6])
TURN_R = np.array([1, 1e-4])
TURN_PRIOR = np.array([100, 20, 5, 1, 0.1]), np.diag([4, 4, 1, 0.01, 1e-4])
TURN = Model(Discrete(turn, TURN_Q), Sensor(range_bearing, TURN_R, angles=[1]), angles=[3])


def swing(x, u, t, stiffness):
    return [x[1], -stiffness * np.sin(x[0]) - 0.2 * x[1] + u[0] + 0.1 * np.cos(t)]


def bob(x, u):
    return [np.sin(x[0]) + 0.1 * u[0], np.cos(x[0]) + 0.2 * x[1]]


def gyro(x):
    return x[1] + 0.1 * x[1] ** 3


def pendulum(wrap=lambda f: f):
    """Continuous, with an input, time, a parameter, two sensors, a gate and noise that varies."""
    sensors = {
        "bob": Sensor(wrap(bob), [[0.02, 0.005], [0.005, 0.01]], gate=0.999),
        "gyro": Sensor(wrap(gyro), lambda x: 0.01 + 0.002 * x[1] ** 2),
    }
    return Model(
        Continuous(wrap(swing), Q=0.05, G=[0, 1], step=0.05),
        sensors,
        params={"stiffness": 3.0},
        states=["angle", "rate"],
        angles=["angle"],
    )


PENDULUM = pendulum()
PENDULUM_PRIOR = np.array([0.8, 0.0]), np.array([[0.05, 0.01], [0.01, 0.1]])


def turn_readings(rows=20, tracks=None, seed=0):
    return nlkf.simulate(TURN, TURN_PRIOR[0], np.arange(1, rows + 1), t0=0, P0=TURN_PRIOR[1], tracks=tracks, seed=seed)


def pendulum_record(tracks=None, rows=14, seed=0):
    """Keyword arguments for filter(): uneven and repeated stamps, gaps and an outlier."""
    rng = np.random.default_rng(seed)
    lead = () if tracks is None else (tracks,)
    t = np.cumsum(rng.choice([0, 0.04, 0.11, 0.3], (*lead, rows)), axis=-1)
    u = rng.normal(0, 0.5, (*lead, rows, 1))
    z = nlkf.simulate(PENDULUM, PENDULUM_PRIOR[0], t, t0=0, P0=PENDULUM_PRIOR[1], u=u, seed=rng).z
    for readings in z.values():
        readings[rng.random(readings.shape) < 0.25] = np.nan
    z["bob"][..., rows // 2, 0] = 9.0
    return {"z": z, "t": t, "u": u}


def part_of(record, index):
    return {
        name: {k: v[index] for k, v in value.items()} if isinstance(value, dict) else value[index]
        for name, value in record.items()
    }


def arrays_of(result, names=(*EVERYTHING, "log_likelihood", "x_final", "P_final", "status", "failed_at")):
    for name in names:
        value = getattr(result, name)
        yield from value.values() if isinstance(value, dict) else [value]


def assert_identical(result, other, index=..., **options):
    for a, b in zip(arrays_of(result, **options), arrays_of(other, **options), strict=True):
        np.testing.assert_array_equal(a, np.asarray(b)[index])


def assert_close(result, x, P, tolerance=1e-9):
    """In units of the expected standard deviations, which are floored for states known exactly."""
    variances = np.abs(np.einsum("...ii->...i", P))
    sigma = np.sqrt(variances + 1e-6 * variances.max() + 1e-12 * np.abs(x) ** 2)
    assert np.all(abs(result.x - x) <= tolerance * sigma + 1e-12 * abs(x)), abs((result.x - x) / sigma).max()
    assert np.all(abs(result.P - P) <= tolerance * sigma[..., None] * sigma[..., None, :]), abs(result.P - P).max()


@contextmanager
def stopped_by_ctrl_c(after):
    """Press Ctrl-C once the block has worked for so many seconds, and require that it stops within half a second.

    They are the CPU's seconds, so that on a busy machine the signal still comes in the midst of the work.
    """
    over, sent = threading.Event(), []

    def press(due):
        while not over.wait(0.01):
            if time.process_time() >= due:
                sent.extend([time.monotonic(), time.process_time()])
                os.kill(os.getpid(), signal.SIGINT)
                return

    gc.collect()  # Python would swallow an interrupt that came within a finalizer
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with it ignored
    thread = threading.Thread(target=press, args=[time.process_time() + after])
    thread.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            yield
        # Other processes stretch the first of these, and our own threads the second.
        assert min(time.monotonic() - sent[0], time.process_time() - sent[1]) < 0.5
    finally:
        over.set()
        thread.join()
        signal.signal(signal.SIGINT, handler)


POINTER = ctypes.c_void_p


class CFilter(ctypes.Structure):
    """Version 1 of nlkf.h, as a program compiled against it sees it."""

    _fields_ = (
        *((name, ctypes.c_int) for name in ("version", "states", "inputs", "sensors")),
        ("tracks", ctypes.c_ssize_t),
        ("predict", ctypes.CFUNCTYPE(ctypes.c_int, POINTER, ctypes.c_double, POINTER)),
        ("update", ctypes.CFUNCTYPE(ctypes.c_int, POINTER, ctypes.c_int, POINTER, POINTER, POINTER)),
        ("state", ctypes.CFUNCTYPE(ctypes.c_int, POINTER, POINTER, POINTER, POINTER)),
        ("sensor_size", ctypes.CFUNCTYPE(ctypes.c_int, POINTER, ctypes.c_int)),
    )


class TimedCFilter(CFilter):
    """Version 2."""

    _fields_ = (
        ("context", POINTER),
        ("update_at", ctypes.CFUNCTYPE(ctypes.c_int, POINTER, ctypes.c_int, ctypes.c_double, *[POINTER] * 3)),
    )
