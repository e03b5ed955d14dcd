"""Putting the axes of a labelled argument in the order (tracks, time, components)."""

from dataclasses import replace
from typing import Any

from .._base.typing import Data
from .._containers.convert import to_labelled
from .._containers.flat_tables import FlatTable
from .._containers.labelled import Axis, Labelled, time_axis
from .._containers.panels import Panel
from .._containers.tables import to_labelled_record
from .._model.names import Names
from .labels import Labels


def _row_labels(axis: Axis, is_time_axis: bool) -> Axis | None:
    """The labels of a named axis are times only if it is the axis of time."""
    if axis.labels is None:
        return None
    return axis if axis.name is None else replace(axis, timed=is_time_axis)


def _in_axis_order(array: Labelled, name: str, size: int | None, names: Names) -> Labelled:
    """The array as (T,), (T, m) or (N, T, m), as far as its labels tell."""
    time, dims, shape = time_axis(array.axes), array.axis_names, array.values.shape
    others = [a for a in range(len(dims)) if a != time]
    named = [a for a in others if dims[a] and names.match(array.axes[a]) and dims[a] != "track"]
    if time is None:
        if "track" in dims and len(dims) == 3:
            array = array.with_last([a for a in others if dims[a] != "track"])
        return array.with_last([array.axis_names.index(dims[named[0]])]) if len(named) == 1 else array
    if len(others) == 2:
        first, last = others
        by_size = size is not None and shape[first] == size != shape[last]
        swap = named == [first] if len(named) == 1 else dims[first] != "track" and (dims[last] == "track" or by_size)
        return array.transposed([last, time, first] if swap else [first, time, last])
    if len(others) == 1 and (dims[others[0]] == "track" or (size == 1 and shape[others[0]] > 1)):
        array = array.transposed([others[0], time])
        return Labelled(array.values[..., None], (*array.axes, Axis()))
    if size is None and time != 0 and not named:
        raise ValueError(
            f"{name} has dimensions {dims}, which could be tracks or components; "
            "rename the first to 'track', or put time first"
        )
    return array.transposed([time, *others])


def read_labelled_vectors(value: Data, name: str, size: int | None, names: Names) -> tuple[Any, Labels]:
    """The values, with components in the order of the names, and their labels. A panel stays one long table."""
    flat = value if isinstance(value, FlatTable) else FlatTable(value, None, None, None)
    array, index_name = to_labelled_record(flat.table, name, size, lambda keys: names.needed(keys, name))
    if flat.times:
        array, index_name = replace(array, axes=(flat.times, *array.axes[1:])), f"{name}[{flat.times_name!r}]"
    array = _in_axis_order(array, name, size, names)
    if not array.axes:
        return array.values, Labels()
    array, names = names.reorder(array, name) if len(array.axes) > 1 else (array, names.for_noise(None, None, name))
    if flat.ids:
        return array.values, Labels.of_panel(
            Panel.of_column(flat.ids, array.axes[0], array.values, name), index_name, names
        )
    if panel := Panel.of_index(array.axes[0], array.values, name):
        return array.values, Labels.of_panel(panel, index_name, names)
    axis = 1 if len(array.axes) > 2 else 0
    rows = _row_labels(array.axes[axis], time_axis(array.axes) == axis)
    return array.values, Labels((rows,), False, index_name, array.axes[0].keys if axis else None, names)


def read_labelled_matrices(value: Data, name: str, names: Names) -> tuple[Any, Labels]:
    """The values as (m, m), (T, m, m) or (N, T, m, m), in the order of the names, and their labels."""
    array = to_labelled(value, name)
    if array.values.ndim < 2:
        return array.values, Labels()
    time = time_axis(array.axes)
    tracks = [a for a, axis in enumerate(array.axes) if axis.name == "track"]
    rest = [a for a in range(len(array.axes)) if a != time and a not in tracks]
    named = [a for a in rest if names.match(array.axes[a])]
    matrix = named if len(named) == 2 else rest[-2:]
    between = [a for a in rest if a not in matrix] + ([] if time is None else [time])
    array = names.reorder(array.transposed(tracks + between + matrix), name, square=True)[0]
    rows = _row_labels(array.axes[-3], time is not None) if between and len(array.axes) > 2 else None
    ids = array.axes[0].keys if tracks or len(between) > 1 else None
    return array.values[:, None] if tracks and not between else array.values, Labels((rows,), ids=ids)
