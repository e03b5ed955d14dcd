"""The error of an estimate, and means that leave out what is missing."""

from typing import Any

import numpy as np

from .._base.typing import Array, Data
from .._results.result import Result
from .._results.truth import true_states


def history(result: Result, name: str, sensor: int = 0) -> Any:
    if not isinstance(result, Result):
        raise TypeError(f"result must be the Result of filter() or smooth(), not {type(result).__name__}")
    return np.asarray(result._history(name, sensor))


def errors(result: Result, truth: Data) -> Array:
    x = history(result, "x")
    return result._origin.space.difference(x, true_states(truth, x.shape, result))


def known_mean(values: Array, axis: Any) -> Any:
    with np.errstate(invalid="ignore"):
        return np.nansum(values, axis=axis) / np.sum(~np.isnan(values), axis=axis)
