import numpy as np

from .._base.checks import number
from .._base.typing import Array
from .._model.equations import Continuous, Sensor
from .._model.model import Model
from ._problem import Problem


def _fall(x: Array, gamma: float) -> list[float]:
    altitude, speed, drag = x
    return [-speed, -drag * speed**2 * np.exp(-gamma * altitude), 0]


def _slant_range(x: Array) -> float:
    return np.hypot(1e5, x[0])


def reentry(interval: float = 1.0) -> Problem:
    """Kondo and Koda's falling body, ranged by radar for 30 s, in feet. Its drag is guessed 50 times too high.

    Parameters
    ----------
    interval : float
        Seconds between readings.
    """
    interval = number(interval, "interval", lambda dt: 0 < dt <= 30, "above 0 and at most 30")
    model = Model(
        Continuous(_fall, step=0.02),
        Sensor(_slant_range, R=1e4),
        params={"gamma": 5e-5},
        states=["altitude", "speed", "drag"],
    )
    t = interval * np.arange(1, int(30 / interval + 1e-9) + 1, dtype=np.float64)
    return Problem(model, np.array([3e5, 2e4, 0.05]), np.diag([0, 0, 0.002401]), 0.0, t, np.array([3e5, 2e4, 1e-3]))
