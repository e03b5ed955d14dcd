import numpy as np

from .._base.checks import count, number
from .._base.typing import Array
from .._model.equations import Discrete, Sensor
from .._model.model import Model
from ._problem import Problem


def _advance(x: Array) -> list[float]:
    return [0.5 * x[0] + x[0] ** 2 + x[0] ** 3 + x[0] ** 4 + 0.5 * x[1], x[1]]


def _measure(x: Array) -> list[float]:
    return [x[0] + x[0] ** 2 + x[0] ** 3 + x[0] ** 4 + x[1], x[1]]


def quartic(s: float = 0.15, alpha: float = 0.01, steps: int = 10) -> Problem:
    """Tsuji and Takata's quartic system, from their section 4.5.

    Parameters
    ----------
    s : float
        The truth starts at (s, s). Above about 0.15 it explodes within ten steps.
    alpha : float
        The prior is N(0, alpha s^2 I); the paper's 0.01 puts the truth ten standard deviations out.
    steps : int
    """
    s, alpha = number(s, "s"), number(alpha, "alpha", lambda a: a > 0, "positive")
    model = Model(Discrete(_advance), Sensor(_measure, R=s**2 / 100), states=["x1", "x2"])
    t = np.arange(float(count(steps, "steps")))
    return Problem(model, np.zeros(2), alpha * s**2 * np.eye(2), None, t, np.array([s, s]))
