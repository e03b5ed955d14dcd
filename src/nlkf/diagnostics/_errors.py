"""The error of an estimate, and means that leave out what is missing."""

from typing import Any

import numpy as np

from .._angles import wrapped
from .._checks import real_array
from .._result import Result
from .._typing import Array, Data


def history(result: Result, name: str, sensor: int = 0) -> Any:
    if not isinstance(result, Result):
        raise TypeError(f"result must be the Result of filter() or smooth(), not {type(result).__name__}")
    return np.asarray(result._history(name, sensor))


def true_states(truth: Data, shape: tuple[int, ...]) -> Array:
    """As (N, T, n)."""
    array = real_array(truth, "truth")
    array = array[:, None] if array.ndim == 1 and shape[2] == 1 else array
    if array.shape not in (shape, shape[1:], (1, *shape[1:])):
        raise ValueError(f"truth has shape {array.shape}; it must be {shape[1:]}, or {shape} with one for each track")
    return np.broadcast_to(array, shape)


def errors(result: Result, truth: Data) -> Array:
    x = history(result, "x")
    return wrapped(x - true_states(truth, x.shape), result._origin.angles)


def known_mean(values: Array, axis: Any) -> Any:
    with np.errstate(invalid="ignore"):
        return np.nansum(values, axis=axis) / np.sum(~np.isnan(values), axis=axis)
