import numpy as np

from .._base.typing import Array
from .._model.equations import Discrete, Sensor
from .._model.model import Model
from ._problem import Problem

# As printed in the teaching note "A state-space model of a rocket" (in Japanese).
_ALTITUDES = (1.27, 1.58, 3.71, 3.51, 5.07, 5.91, 7.92, 8.02, 8.24, 9.63,
              11.13, 11.88, 12.54, 13.32, 15.58, 16.40, 16.63, 18.60, 19.50, 19.69)  # fmt: skip


def _climb(x: Array) -> Array:
    return x + 1


def rocket() -> Problem:
    """A rocket that climbs one unit a step, give or take a half, with the note's twenty readings as `z`."""
    model = Model(Discrete(_climb, Q=1, G=0.5), Sensor("altitude", R=1), states=["altitude"])
    return Problem(model, np.zeros(1), np.eye(1), 0.0, np.arange(1.0, 21), None, z=np.array(_ALTITUDES))
