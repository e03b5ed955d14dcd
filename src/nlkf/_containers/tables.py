"""Taking tables apart by their columns: into times and values, by sensor, or by state."""

import datetime
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.errors import warn
from .._base.spelling import folded, mentioned_name, respelled, stripped
from .._base.typing import Data
from .arrays import is_missing
from .convert import pandas_axis, to_labelled
from .coordinates import with_times_of_coordinates
from .kinds import collected, columns_of, holds_labelled, is_labelled, is_table, package_of
from .labelled import Axis, Labelled
from .time_labels import doubt_between, first_item, is_clock_name, is_time, time_columns

Chooser = Callable[[tuple[Any, ...]], list[Any] | None]  # from all the labels to those that are needed, if some are not
SensorColumns = dict[Any, tuple[Any, ...]]  # for each sensor by name, the states by which it is given, if it is


def _dtype_kind(column: Data) -> str:
    """NumPy's letter for the type of a column, which is M for dates and times of day, and m for durations."""
    kind = column.dtype.kind if package_of(column) == "pandas" else np.asarray(column[:0]).dtype.kind
    if kind != "O":
        return kind
    is_period = str(getattr(column, "dtype", "")).startswith("period")
    return "M" if is_period or isinstance(first_item(column), datetime.date | datetime.time | np.datetime64) else kind


def _has_times_in_index(table: Data) -> bool:
    return package_of(table) == "pandas" and (table.index.nlevels > 1 or is_time(table.index))


def _warn_of_ids(further: dict[Any, Any]) -> None:
    """A column of ids that is passed over would make one track of several. One that numbers the rows does no harm."""
    for key, column in further.items():
        if folded(key) not in ("id", "track"):
            continue
        if 1 < len({str(each) for each in np.asarray(column) if not is_missing(each)}) <= len(column) / 2:
            warn(
                f"The column {key!r} seems to tell several tracks apart, but it is passed over, and its rows are taken "
                f"as one track. Pass by={key!r}, or drop the column."
            )


def _warn_of_numeric_times(keys: list[Any], name: str) -> None:
    """Inputs have no names and no set number, so a column of times cannot be told from an input that is a time."""
    if times := [key for key in keys if is_clock_name(key) and stripped(key) != "T"]:
        warn(
            f"The column {times[0]!r} of {name} is taken as one of the inputs, {name}[{keys.index(times[0])}]. If it "
            f"holds their times, pass t={times[0]!r} if z has that column too; or leave it out, and give it as "
            f"t={{'z': ..., 'u': ...}} if those are not the readings'. If it is an input, pass {name}.to_numpy()."
        )


def _further_times(table: Data, needed: list[Any]) -> tuple[list[Any], bool]:
    """As `time_columns`, among the columns that are not needed; unless the table's index gives the times."""
    further = {key: column for key, column in columns_of(table) if key not in needed}
    _warn_of_ids(further)
    return time_columns({} if _has_times_in_index(table) else further)


def _select(table: Data, keys: list[Any]) -> Data:
    return table[keys] if package_of(table) == "pandas" else table.select(keys)


def _with_times_as_coordinates(dataset: Data, needed: list[Any]) -> Data:
    """A Dataset in which the further variables that may be times are coordinates, so that selections keep them."""
    further = {key: array for key, array in dataset.items() if key not in needed and array.ndim}
    return dataset.set_coords(time_columns({key: array.data.ravel() for key, array in further.items()})[0])


def without_further_columns(value: Data, choose: Chooser, is_one_row: bool = False) -> Data:
    """A table, an xarray object, or a series that is one row, with only the components that are needed."""
    if hasattr(value, "data_vars"):
        needed = choose(tuple(value.data_vars))
        return _with_times_as_coordinates(value, needed)[needed] if needed else value
    if package_of(value) == "xarray" and is_labelled(value):
        for dim, index in value.indexes.items():
            is_text = dim in value.dims and isinstance(first_item(index), str) and folded(dim) != "track"
            if is_text and (is_one_row or value.ndim > 1) and (needed := choose(tuple(index))):
                return value.isel({dim: [i for i, key in enumerate(index) if key in needed]})
    elif is_table(value := collected(value)):
        needed = choose(tuple(key for key, _ in columns_of(value)))
        return _select(value, needed) if needed else value
    elif is_one_row and package_of(value) == "pandas" and is_labelled(value):
        return value.loc[needed] if (needed := choose(tuple(value.index))) else value
    return value


def to_labelled_record(value: Data, name: str, size: int | None, choose: Chooser) -> tuple[Labelled, str]:
    """As `to_labelled`, but without further columns. A column of times beside the `size` components labels the rows.

    The second result is what messages call the labels of the rows.
    """
    if package_of(value := collected(value)) == "xarray":
        value = without_further_columns(value, choose)
        return with_times_of_coordinates(to_labelled(value, name), value, name)
    columns = columns_of(value) if is_table(value) else []
    keys, is_sure = [key for key, _ in columns], True
    times: list[Any] = []
    if needed := choose(tuple(keys)):
        times, is_sure = _further_times(value, needed)
    elif len(keys) == (size or max(len(keys) - 1, 1)) + 1 and not _has_times_in_index(value):
        kinds = "Mm" if size else "M"  # a duration might be meant as an input
        times = [key for key, column in columns if _dtype_kind(column) in kinds]
        needed, times = ([key for key in keys if key != times[0]], times) if len(times) == 1 else (None, [])
    if size is None and not times and len(keys) > 1 and not _has_times_in_index(value):
        _warn_of_numeric_times(keys, name)
    array = to_labelled(_select(value, needed) if needed else value, name)
    if not times:
        return array, f"{name}.index"
    index = pandas_axis(value.index) if package_of(value) == "pandas" else Axis()
    rows = Axis(dict(columns)[times[0]], timed=True, index=index, doubt="" if is_sure else doubt_between(times, name))
    return replace(array, axes=(rows, array.axes[1])), f"{name}[{times[0]!r}]"


def _split_each_track(value: Data, sensors: SensorColumns, name: str) -> dict[Any, Data] | None:
    tracks = [parts for track in value if (parts := split_by_sensor(track, sensors, name))]
    if len(tracks) < len(value):
        return None
    keys = dict.fromkeys(key for parts in tracks for key in parts)
    if absent := [(i, key) for i, parts in enumerate(tracks) for key in keys if key not in parts]:
        raise ValueError(f"table {absent[0][0]} of the list has no column {absent[0][1]!r}; add it, filled with NaN")
    return {key: [parts[key] for parts in tracks] for key in keys}


def _columns_by_sensor(keys: list[Any], sensors: SensorColumns, name: str) -> dict[Any, list[Any]] | None:
    """The labels of each sensor's columns, if every sensor has its own: one of its name, or one for each state."""
    by_name = dict(zip(respelled(keys, sensors, name), keys))
    states = [state for sensor, own in sensors.items() if sensor not in by_name for state in own]
    by_state = dict(zip(respelled(keys, states, name), keys))
    columns = {
        sensor: [by_name[sensor]] if sensor in by_name else [by_state.get(state) for state in own]
        for sensor, own in sensors.items()
    }
    used = [key for own in columns.values() for key in own]
    if not all(columns.values()) or None in used or len(set(used)) < len(used):
        return None
    # Beside east, east_sd is no further column for a noise: it may be the one that is meant.
    is_doubtful = name != "z" and any(mentioned_name(key, [*sensors, *states]) for key in keys if key not in used)
    return None if is_doubtful else columns


def _split_table(table: Data, sensors: SensorColumns, name: str) -> dict[Any, Data]:
    """Each sensor's columns, with those of the times."""
    keys = list(dict.fromkeys(key for key, _ in columns_of(table)))
    if len(sensors) > 1 and (columns := _columns_by_sensor(keys, sensors, name)):
        times = _further_times(table, [key for own in columns.values() for key in own])[0]
        return {sensor: _select(table, times + own) for sensor, own in columns.items()}
    times = [] if _has_times_in_index(table) else [key for key, each in columns_of(table) if _dtype_kind(each) in "Mm"]
    times = times if len(times) == 1 else []
    return {key: _select(table, [*times, key]) for key in keys if key not in times}


def _split_dataset(dataset: Data, sensors: SensorColumns, name: str) -> dict[Any, Data]:
    if len(sensors) == 1 or not (columns := _columns_by_sensor(list(dataset.data_vars), sensors, name)):
        return dict(dataset.items())
    dataset = _with_times_as_coordinates(dataset, [key for own in columns.values() for key in own])
    return {sensor: dataset[own if len(own) > 1 else own[0]] for sensor, own in columns.items()}


def _split_array(array: Data, sensors: SensorColumns, name: str) -> dict[Any, Data]:
    for dim, index in array.indexes.items():
        if dim in array.dims and isinstance(first_item(index), str) and index.is_unique:
            if columns := _columns_by_sensor(list(index), sensors, name):
                return {sensor: array.sel({dim: own if len(own) > 1 else own[0]}) for sensor, own in columns.items()}
            if set(respelled(index, sensors)) <= set(sensors):
                return {key: array.sel({dim: key}) for key in index}
    return {}


def split_by_sensor(value: Data, sensors: SensorColumns, name: str) -> dict[Any, Data] | None:
    """The columns, variables or slices of a container by label, if they stand for these sensors.

    Where every sensor has its columns, any others are passed over.
    """
    if holds_labelled(value):
        return _split_each_track(value, sensors, name)
    if not is_labelled(value):
        return None
    parts: dict[Any, Data] = {}
    if hasattr(value, "data_vars"):
        parts = _split_dataset(value, sensors, name)
    elif package_of(value) == "xarray" and len(sensors) > 1:
        parts = _split_array(value, sensors, name)
    elif is_table(value := collected(value)):
        if getattr(value.columns, "nlevels", 1) > 1:
            groups = list(value.columns.unique(0))
            columns = _columns_by_sensor(groups, dict.fromkeys(sensors, ()), name) or {key: [key] for key in groups}
            parts = {key: value[own] for key, (own,) in columns.items()}
        else:
            parts = _split_table(value, sensors, name)
    parts = dict(zip(respelled(parts, sensors, name), parts.values()))
    return parts if parts and (len(sensors) > 1 or list(parts) == list(sensors)) else None


def items_by_label(value: Data) -> dict[str, Data] | None:
    """The items of a dict or a series, or the rows of a pandas table, by their labels as text. Else None."""
    if is_labelled(value) and package_of(value) != "pandas":
        return None
    value = value.to_dict("index") if is_table(value) else value
    return {str(key): value[key] for key in value.keys()} if hasattr(value, "keys") else None  # noqa: SIM118
