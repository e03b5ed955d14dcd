"""Estimates against the truth."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import chain, product
from time import perf_counter
from typing import Any

import numpy as np

from .._base.docstrings import shares_parameters
from .._base.table import table
from .._base.typing import Array, Data
from .._filters.filter import Filter
from .._results.result import Result
from ._consistency import nees
from ._shared import Means, computed, errors


def _mean_power(result: Result, truth: Data, power: int, per_step: bool) -> Array:
    """The mean of the errors to this power."""
    result = computed(result)
    means = Means(result._times.rows if per_step else 1, result._origin.space.errors)
    for slab, error in errors(result, truth):
        means.add(slab, error**power)
    return means.values if per_step else means.values[0]


@shares_parameters(nees)
def rmse(result: Result, truth: Data, *, per_step: bool = False) -> Array:
    """The root mean square error of each state, to say how accurate a filter is where the truth is known.

    Angles wrap, and a failed track counts only up to its failure. A quaternion has three errors, in radians.

    Parameters
    ----------
    result : Result
        It must have kept `x`.
    per_step : bool
        Average over the tracks only, and not over the rows.

    Returns
    -------
    (n,) ndarray, or (T, n) per step

    Examples
    --------
    >>> import nlkf
    >>> model = nlkf.Model(nlkf.Discrete(1, Q=1), nlkf.Sensor(1, R=1))
    >>> runs = nlkf.simulate(model, x0=0, P0=1, t=range(50), tracks=200, seed=0)
    >>> result = nlkf.KalmanFilter(model, x0=0, P0=1).filter(runs.z)
    >>> print(nlkf.diagnostics.rmse(result, runs.x).round(1))
    [0.8]
    """
    return np.sqrt(_mean_power(result, truth, 2, per_step))


@shares_parameters(rmse)
def bias(result: Result, truth: Data, *, per_step: bool = False) -> Array:
    """The mean of the estimate less the truth, to find an error that averaging over tracks does not remove.

    Angles, quaternions and failed tracks are treated as in `rmse`.

    Returns
    -------
    (n,) ndarray, or (T, n) per step

    Examples
    --------
    >>> import nlkf
    >>> model = nlkf.Model(nlkf.Discrete(1, Q=1), nlkf.Sensor(1, R=1))
    >>> runs = nlkf.simulate(model, x0=0, P0=1, t=range(50), tracks=200, seed=0)
    >>> result = nlkf.KalmanFilter(model, x0=0, P0=1).filter(runs.z + 2)  # a sensor that reads 2 too high
    >>> print(nlkf.diagnostics.bias(result, runs.x).round())
    [2.]
    """
    return _mean_power(result, truth, 1, per_step)


@dataclass(frozen=True)
class Comparison:
    """What `compare` gives. Print it for a table; each attribute but `states` is a dict by the filter's name.

    Attributes
    ----------
    states : tuple of n str
        The names of the entries of `rmse` and `bias`.
    rmse, bias : (n,) ndarray
        The root mean square error and the mean error of each state.
    nees : float
        The mean NEES for each degree of freedom, which is 1 for an honest filter.
    failed : int
        The number of tracks that failed.
    seconds : float
        The time that filtering took.

    Examples
    --------
    >>> import nlkf
    >>> model = nlkf.Model(nlkf.Discrete(1, Q=1), nlkf.Sensor(1, R=1))
    >>> runs = nlkf.simulate(model, x0=0, P0=1, t=range(50), tracks=200, seed=0)
    >>> filters = {"honest": nlkf.KalmanFilter(model, x0=0, P0=1), "misled": nlkf.KalmanFilter(model, x0=9, P0=1)}
    >>> table = nlkf.diagnostics.compare(filters, runs.z, runs.x)
    >>> print(table.states, table.failed["honest"], round(table.nees["honest"], 1))
    ('x0',) 0 1.0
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
    """Run several filters on one record and set them side by side, to choose among them.

    Each filter runs twice, so that it is timed without compiling.

    Parameters
    ----------
    filters : dict of Filter by name, or a list of them
        Those in a list are named by their classes.
    z : array_like
        The readings, in any form that `Filter.filter` takes.
    truth : (T, n) or (N, T, n) array_like, or Simulation
        The true states. If the filters' states differ, give a `Simulation`, or a table with a column for each.
    **options
        Any arguments of `Filter.filter` but `keep` and `errors`.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> import nlkf
    >>> model = nlkf.Model(nlkf.Discrete(1, Q=1), nlkf.Sensor(1, R=1))
    >>> runs = nlkf.simulate(model, x0=0, P0=1, t=range(50), tracks=200, seed=0)
    >>> filters = {"honest": nlkf.KalmanFilter(model, x0=0, P0=1), "misled": nlkf.KalmanFilter(model, x0=9, P0=1)}
    >>> table = nlkf.diagnostics.compare(filters, runs.z, runs.x)
    >>> print(table.rmse["honest"] < table.rmse["misled"])
    [ True]
    """
    if not isinstance(filters, Mapping):
        filters = list(filters)
        kinds = [type(flt).__name__ for flt in filters]
        names = [kind if kinds.count(kind) == 1 else f"{kind} {i}" for i, kind in enumerate(kinds)]
        filters = dict(zip(names, filters))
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
    is_reordered = any(own != states and set(own) == set(states) for own in own_states.values())
    if is_reordered or len(set(map(len, own_states.values()))) > 1:
        states = tuple(dict.fromkeys(chain(states, *own_states.values())))
        for column, (name, own) in product(columns[:2], own_states.items()):
            column[name] = np.array([dict(zip(own, column[name])).get(state, np.nan) for state in states])
    return Comparison(states, *columns)
