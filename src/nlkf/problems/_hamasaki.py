from functools import partial

import numpy as np

from .._base.checks import number, one_of
from .._model.equations import Continuous, Sensor
from .._model.model import Model
from ._problem import Problem, Runs

_TAU = 2.0
_FIT_VARIANCES = np.array([0.11297348, 0.15037593])  # of a quadratic through 20 samples 0.1 s apart


def _experiment(kind: str, size: float, tracks: int, rng: np.random.Generator) -> Runs:
    """The paper's (45) to (49), for m = 1..199."""
    m = np.arange(1, 200)
    since = np.maximum(m - 99, 0)
    position, velocity = {
        "position": (1.0 * (since > 0), np.isin(m, (99, 100)) / (2 * _TAU)),
        "velocity": (_TAU * since, 1.0 * (since > 0)),
        "acceleration": (_TAU**2 * since * (since + 1) / 2, _TAU * since),
    }[kind]
    x = np.tile(size * np.stack([position, velocity], axis=1), (tracks, 1, 1))
    draws = rng.standard_normal((tracks, len(m), 3))
    estimated = np.maximum((draws[..., 2:] + np.sqrt(33)) ** 2 / 34, 0.01)
    return Runs(_TAU * m, x, x + np.sqrt(_FIT_VARIANCES) * draws[..., :2], np.sqrt(_FIT_VARIANCES * estimated))


def hamasaki(kind: str = "velocity", size: float = 1.0) -> Problem:
    """Hamasaki's steps: a body at rest, read every 2 s, that changes at the 100th of 199 readings.

    Parameters
    ----------
    kind : {"position", "velocity", "acceleration"}
        What steps.
    size : float
    """
    experiment = partial(
        _experiment, one_of(kind, "kind", ("position", "velocity", "acceleration")), number(size, "size")
    )
    model = Model(
        Continuous([[0, 1], [0, 0]], step=_TAU), Sensor(np.eye(2), R=_FIT_VARIANCES), states=["position", "velocity"]
    )
    return Problem(
        model,
        np.zeros(2),
        np.eye(2),
        0.0,
        _TAU * np.arange(1, 200, dtype=np.float64),
        np.zeros(2),
        _experiment=experiment,
    )
