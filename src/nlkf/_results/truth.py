"""The true states that a result is set against."""

import numpy as np

from .._base.labels import Names, default_states
from .._base.typing import Array, Data
from .._data.alignment import aligned
from .._data.merging import Grid
from .._data.streams import gathered, in_panel, in_track_order, read_values
from .result import Result


def true_states(truth: Data, shape: tuple[int, ...], result: Result | None = None) -> Array:
    """As (N, T, n), with any labels matched to the result's states, tracks and rows."""
    states = result._origin.states if result else None
    names = Names.of_states(None if states == default_states(shape[2]) else states, shape[2])
    stream = read_values(truth, "truth", shape[2], names)
    if result is not None:
        times = result._times
        stream = in_track_order(in_panel(stream, times.labels.panel), times.labels.ids)
        stream = aligned(stream, times.labels, Grid(times.rows, times.stamps, times.merged))
    array = gathered(np.asarray(stream.values), stream.source)
    if array.shape not in (shape, (1, *shape[1:])):
        given = array.shape[not stream.batched :]
        raise ValueError(f"truth has shape {given}; it must be {shape[1:]}, or {shape} with one for each track")
    return np.broadcast_to(array, shape)
