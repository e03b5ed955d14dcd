"""Paths that the user gives for a record: the true one, or one to start smoothing from."""

import numpy as np

from .._base.checks import package_of
from .._base.labels import Names, default_states
from .._base.typing import Array, Data
from .._data.alignment import aligned
from .._data.merging import Grid
from .._data.record import Times
from .._data.streams import gathered, in_panel, in_track_order, read_values
from .result import Result


def true_states(truth: Data, shape: tuple[int, ...], result: Result) -> Array:
    """A pandas table may have more states than the result, or fewer, as when filters of several models are compared."""
    states = result._origin.states
    if package_of(truth) == "pandas" and truth.ndim == 2 and truth.columns.is_unique:
        numbers = set(truth.select_dtypes("number").columns)
        if numbers > set(states) or set() < numbers < set(states):
            truth = truth.reindex(columns=[*states, *(name for name in truth.columns if name not in numbers)])
    return read_path(truth, "truth", shape, states, result._times)


def read_path(path: Data, name: str, shape: tuple[int, ...], states: tuple[str, ...], times: Times) -> Array:
    """As (N, T, n), with any labels matched to a record's states, tracks and rows."""
    names = Names.of_states(None if states == default_states(shape[2]) else states, shape[2])
    stream = in_track_order(in_panel(read_values(path, name, shape[2], names), times.labels.panel), times.labels.ids)
    stream = aligned(stream, times.labels, Grid(times.rows, times.stamps, times.merged))
    array = gathered(np.asarray(stream.values), stream.source)
    if array.shape not in (shape, (1, *shape[1:])):
        given = array.shape[not stream.batched :]
        raise ValueError(f"{name} has shape {given}; it must be {shape[1:]}, or {shape} with one for each track")
    return np.broadcast_to(array, shape)
