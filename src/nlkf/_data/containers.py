"""Tables, series and xarrays: their values in the order (tracks, time, components), and their labels."""

import datetime
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.checks import collected, columns_of, is_table, package_of
from .._base.labels import Labelled, Names, holds_labelled, is_labelled, keys_of
from .._base.typing import Data
from .labels import NO_LABELS, Labels, Rows, is_time
from .panels import Panel


def _kind_of_time(column: Data) -> str:
    """NumPy's letter for a column of dates or of durations, and none for any other."""
    if package_of(column) != "pandas":
        kind = np.asarray(column[:0]).dtype.kind
    elif str(column.dtype).startswith("period") or (len(column) and isinstance(column.iloc[0], datetime.date)):
        kind = "M"
    else:
        kind = column.dtype.kind
    return kind if kind in "mM" else ""


def _time_column(table: Data, kinds: tuple[str, ...] = ("M", "m")) -> Any:
    """The label of a table's only column of times, unless its index gives them."""
    if package_of(table) == "pandas" and (table.index.nlevels > 1 or is_time(table.index)):
        return None
    found = [key for key, column in columns_of(table) if _kind_of_time(column) in kinds]
    return found[0] if len(found) == 1 else None


def _selected(table: Data, keys: list[Any]) -> Data:
    return table[keys] if package_of(table) == "pandas" else table.select(keys)


def _parts_of_tracks(value: Data, names: list[Any]) -> dict[Any, Data] | None:
    tracks = [parts for track in value if (parts := parts_by_name(track, names))]
    if len(tracks) < len(value):
        return None
    keys = dict.fromkeys(key for parts in tracks for key in parts)
    if odd := [(i, key) for i, parts in enumerate(tracks) for key in keys if key not in parts]:
        raise ValueError(f"table {odd[0][0]} of the list has no column {odd[0][1]!r}; add it, filled with NaN")
    return {key: [parts[key] for parts in tracks] for key in keys}


def parts_by_name(value: Data, names: list[Any]) -> dict[Any, Data] | None:
    """The columns, variables or slices of a container, if they stand for these sensors."""
    if holds_labelled(value):
        return _parts_of_tracks(value, names)
    if not is_labelled(value):
        return None
    parts: dict[Any, Data] = {}
    if hasattr(value, "data_vars"):
        parts = dict(value.items())
    elif package_of(value) == "xarray" and len(names) > 1:
        for dim, index in value.indexes.items():
            if dim in value.dims and len(index) <= len(names) and set(index) <= set(names) and index.is_unique:
                parts = {key: value.sel({dim: key}) for key in index}
    elif is_table(value := collected(value)):
        if getattr(getattr(value, "columns", None), "nlevels", 1) > 1:
            parts = {key: value[key] for key in value.columns.unique(0)}
        else:
            time = _time_column(value)
            keys = dict.fromkeys(key for key, _ in columns_of(value) if key != time)
            parts = {key: _selected(value, [key] if time is None else [time, key]) for key in keys}
    return parts if parts and (len(names) > 1 or list(parts) == names) else None


def time_axis(dims: tuple[Any, ...], indexes: tuple[Any, ...]) -> int | None:
    """An xarray's axis of time: by its coordinate's type, or else by its name."""
    dated = [a for a, index in enumerate(indexes) if dims[a] and hasattr(index, "dtype") and _is_clock(index)]
    return next(iter(dated + [a for a, dim in enumerate(dims) if dim in ("time", "t")]), None)


def time_axis_of(array: Data) -> int | None:
    return time_axis(array.dims, tuple(array.indexes.get(dim) for dim in array.dims))


def _is_clock(index: Any) -> bool:
    return index.dtype.kind in "mM" or index.inferred_type == "period"


def _rows_of(array: Labelled, axis: int, is_time_axis: bool) -> Rows | None:
    if (index := array.indexes[axis]) is None:
        return None
    return Rows.of(index) if array.dims[axis] is None else Rows(index, is_time_axis)


def _in_axis_order(array: Labelled, name: str, size: int | None, names: Names) -> Labelled:
    """As (T,), (T, m) or (N, T, m), as far as the labels tell."""
    time, dims, shape = time_axis(array.dims, array.indexes), array.dims, array.values.shape
    others = [a for a in range(len(dims)) if a != time]
    named = [a for a in others if dims[a] and names.fit(array.indexes[a]) and dims[a] != "track"]
    if time is None:
        if "track" in dims and len(dims) == 3:
            array = array.with_last([a for a in others if dims[a] != "track"])
        return array.with_last([array.dims.index(dims[named[0]])]) if len(named) == 1 else array
    if len(others) == 2:
        first, last = others
        by_size = size is not None and shape[first] == size != shape[last]
        swap = named == [first] if len(named) == 1 else dims[first] != "track" and (dims[last] == "track" or by_size)
        return array.transposed([last, time, first] if swap else [first, time, last])
    if len(others) == 1 and (dims[others[0]] == "track" or (size == 1 and shape[others[0]] > 1)):
        array = array.transposed([others[0], time])
        return Labelled(array.values[..., None], (*array.indexes, None), (*array.dims, None))
    if size is None and time != 0 and not named:
        raise ValueError(
            f"{name} has dimensions {dims}, which could be tracks or components; "
            "rename the first to 'track', or put time first"
        )
    return array.transposed([time, *others])


def unlabel(value: Data, name: str, size: int | None, names: Names) -> tuple[Any, Labels]:
    """The values, with components in the order of the names. Those of a panel are still one long table."""
    value, rows, where = collected(value), None, f"{name}.index"
    if is_table(value) and len(keys := [key for key, _ in columns_of(value)]) == (size or max(len(keys) - 1, 1)) + 1:
        time = _time_column(value, ("M", "m") if size else ("M",))  # a duration might be meant as an input
        if time is not None:
            rows, where = Rows(value[time], True), f"{name}[{time!r}]"
            value = _selected(value, [key for key in keys if key != time])
    array = _in_axis_order(Labelled.of(value, name), name, size, names)
    if not array.dims:
        return array.values, Labels()
    if len(array.dims) > 1:
        array, names = array.ordered(names, name)
    else:
        names = names.after(None, None, name)
    if package_of(value) == "pandas" and (panel := Panel.of(value.index, name)):
        return array.values, replace(panel.labels(name), names=names)
    axis = int(len(array.dims) > 2)
    rows = rows or _rows_of(array, axis, time_axis(array.dims, array.indexes) == axis)
    return array.values, Labels((rows,), False, where, keys_of(array.indexes[0]) if axis else None, names)


def unlabel_matrices(value: Data, name: str, names: Names) -> tuple[Any, Labels]:
    """The same for (m, m), (T, m, m) or (N, T, m, m)."""
    array = Labelled.of(value, name)
    if array.values.ndim < 2:
        return array.values, Labels()
    time = time_axis(array.dims, array.indexes)
    rest = [a for a in range(len(array.dims)) if a != time and array.dims[a] != "track"]
    named = [a for a in rest if names.fit(array.indexes[a])]
    matrix = named if len(named) == 2 else rest[-2:]
    tracks = [a for a, dim in enumerate(array.dims) if dim == "track"]
    between = [a for a in rest if a not in matrix] + ([] if time is None else [time])
    array = array.transposed(tracks + between + matrix).ordered(names, name, square=True)[0]
    rows = _rows_of(array, -3, time is not None) if between and len(array.dims) > 2 else None
    ids = keys_of(array.indexes[0]) if tracks or len(between) > 1 else None
    return array.values[:, None] if tracks and not between else array.values, Labels((rows,), ids=ids)


def unlabel_times(t: Data) -> tuple[Data, Labels]:
    """Times as (T,) or (N, T), with the labels that they came under."""
    if not is_labelled(t):
        return t, NO_LABELS
    if is_table(t := collected(t)) and len(columns := columns_of(t)) == 1:
        t = columns[0][1]
    if package_of(t) == "xarray" and t.ndim == 2:
        t = t.T if time_axis_of(t) == 0 or t.dims[1] == "track" else t
        return t, Labels(ids=keys_of(t.indexes.get(t.dims[0])))
    return t, Labels((Rows.of(t.index),)) if package_of(t) == "pandas" and t.ndim == 1 else Labels()
