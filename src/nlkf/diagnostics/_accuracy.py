"""Estimates against the truth."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import chain, product
from time import perf_counter
from typing import Any

import numpy as np

from .._base.table import table
from .._base.typing import Array, Data
from .._filters.filter import Filter
from .._results.result import Result
from ._consistency import nees
from ._errors import errors, known_mean


def rmse(result: Result, truth: Data, *, per_step: bool = False) -> Array:
    """The root mean square error of each state. Angles wrap, and the rows of a failed track are left out.

    A quaternion has three errors, in radians.

    Parameters
    ----------
    result : Result
    truth : (T, n) or (N, T, n) array_like
    per_step : bool
        Average over the tracks only.

    Returns
    -------
    (n,) ndarray, or (T, n) per step
    """
    return np.sqrt(known_mean(errors(result, truth) ** 2, 0 if per_step else (0, 1)))


def bias(result: Result, truth: Data, *, per_step: bool = False) -> Array:
    """The mean of the estimate less the truth. The arguments and shapes are those of `rmse`."""
    return known_mean(errors(result, truth), 0 if per_step else (0, 1))


@dataclass(frozen=True)
class Comparison:
    """What `compare` gives; it prints as a table. Each attribute but `states` is a dict by the filter's name.

    Attributes
    ----------
    states : tuple of n str
    rmse, bias : (n,) ndarray
    nees : float
        The mean for each degree of freedom, which is 1 for an honest filter.
    failed : int
    seconds : float
    """

    states: tuple[str, ...]
    rmse: dict[str, Array]
    bias: dict[str, Array]
    nees: dict[str, float]
    failed: dict[str, int]
    seconds: dict[str, float]

    def __repr__(self) -> str:
        header = ["filter", *(f"{kind} {state}" for kind in ("RMSE", "bias") for state in self.states)]
        rows = [
            [name, *self.rmse[name], *self.bias[name], self.nees[name], self.failed[name], self.seconds[name]]
            for name in self.rmse
        ]
        return table([*header, "NEES", "failed", "seconds"], rows)


def compare(filters: Mapping[str, Filter] | Iterable[Filter], z: Data, truth: Data, **options: Any) -> Comparison:
    """Run several filters on one record and set them side by side.

    Parameters
    ----------
    filters : dict of Filter by name, or a list of them
    z : array_like
    truth : (T, n) or (N, T, n) array_like
        If the filters' states differ, a DataFrame with a column for each.
    **options
        For `Filter.filter`, but `keep` and `errors`. Each filter runs twice, to time it without compiling.

    Returns
    -------
    Comparison
    """
    if not isinstance(filters, Mapping):
        filters = list(filters)
        kinds = [type(flt).__name__ for flt in filters]
        filters = {
            kind if kinds.count(kind) == 1 else f"{kind} {i}": flt for i, (kind, flt) in enumerate(zip(kinds, filters))
        }
    columns: list[dict[str, Any]] = [{}, {}, {}, {}, {}]
    own_states: dict[str, tuple[str, ...]] = {}
    for name, flt in filters.items():
        flt.filter(z, keep=(), errors="ignore", **options)
        start = perf_counter()
        result = flt.filter(z, errors="ignore", **options)
        seconds, own_states[name] = perf_counter() - start, result._origin.errors
        row = rmse(result, truth), bias(result, truth), nees(result, truth).ratio, np.count_nonzero(result.status)
        for column, value in zip(columns, (*row, seconds)):
            column[name] = value
    states = max(own_states.values(), key=len, default=())
    if len(set(map(len, own_states.values()))) > 1:
        states = tuple(dict.fromkeys(chain(states, *own_states.values())))
        for column, (name, own) in product(columns[:2], own_states.items()):
            column[name] = np.array([dict(zip(own, column[name])).get(state, np.nan) for state in states])
    return Comparison(states, *columns)
