"""A labelled truth whose states are not just those of the filter."""

from typing import Any

import numpy as np

from .._base.spelling import folded, respelled
from .._base.typing import Data
from .kinds import collected, columns_of, holds_labelled, is_table, package_of
from .time_labels import first_item, is_clock_name


def _state_dimension(array: Data, states: tuple[str, ...]) -> Any:
    texts = (dim for dim in array.dims if dim in array.indexes and isinstance(first_item(array.indexes[dim]), str))
    return next(
        (dim for dim in texts if folded(dim) != "track" and set(respelled(array.indexes[dim], states)) & set(states)),
        None,
    )


def _labels(value: Data, states: tuple[str, ...]) -> list[Any]:
    """The labels of whatever may be a state."""
    if hasattr(value, "data_vars"):
        return [key for key, array in value.items() if array.dtype.kind in "fiu"]
    if package_of(value) == "xarray" and hasattr(value, "dims"):
        return [] if (dim := _state_dimension(value, states)) is None else list(value.indexes[dim])
    columns = columns_of(value) if is_table(value) else []
    return [key for key, column in columns if np.asarray(first_item(column)).dtype.kind in "fiu" or key in states]


def _with_missing(value: Data, labels: list[Any], absent: list[str], states: tuple[str, ...]) -> Data:
    if hasattr(value, "data_vars"):
        return value.assign(dict.fromkeys(absent, np.nan * value[labels[0]]))
    if package_of(value) == "xarray":
        return value.reindex({_state_dimension(value, states): [*labels, *absent]})
    if package_of(value) == "pandas":
        return value.reindex(columns=[*value.columns, *absent])
    if package_of(value) == "polars":
        return value.with_columns(**dict.fromkeys(absent, np.nan))
    for state in absent:
        value = value.append_column(state, [np.full(len(value), np.nan)])
    return value


def with_every_state(value: Data, states: tuple[str, ...]) -> tuple[Data, bool]:
    """The container with NaN for the states that it lacks, and whether its states are to be found by their names.

    As many labels as states, none of them a state out of its place, go by position, as they do in any argument.
    """
    if holds_labelled(value):
        tracks = [with_every_state(track, states) for track in value]
        return [track for track, _ in tracks], all(is_by_name for _, is_by_name in tracks)
    labels = _labels(value := collected(value), states)
    names = [name for name in respelled(labels, states, "truth") if name in states or not is_clock_name(name)]
    absent = [state for state in states if state not in names]
    is_in_place = len(names) == len(states) and all(
        name == own or name not in states for name, own in zip(names, states)
    )
    if len(absent) == len(states) or (absent and is_in_place):
        return value, False
    return _with_missing(value, labels, absent, states) if absent else value, True
