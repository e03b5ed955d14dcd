"""pandas and xarray objects: their values in our order of axes, and what their labels say."""

import itertools
import re
from typing import Any

from .._base.checks import package_of
from .._base.typing import Data


def time_dimension(array: Any) -> Any:
    """An xarray's dimension of time: by its coordinate's type, or else by its name."""
    dated = [dim for dim in array.dims if dim in array.coords and array[dim].dtype.kind in "mM"]
    return next(iter(dated + [dim for dim in array.dims if dim in ("time", "t")]), None)


def xarray_times(value: Data) -> Data:
    return value.indexes.get(time_dimension(value)) if package_of(value) == "xarray" else None


def unlabel(value: Data, size: int | None) -> tuple[Data, Data]:
    """A pandas or xarray object's values, in the order (tracks, time, components), and its times."""
    if package_of(value) == "pandas" and hasattr(value, "index"):
        index = value.index
        is_time = index.dtype.kind in "mMf" or index.inferred_type in ("period", "date", "datetime", "timedelta")
        if index.inferred_type == "string" and re.match(r"\d+[-/:.]\d+[-/:.]\d", str(index[0])):
            is_time = True  # dates that were never parsed, which reading them as times will point out
        return value, index if is_time or (index.dtype.kind in "iu" and index.name is not None) else None
    if package_of(value) != "xarray":
        return value, None
    if hasattr(value, "data_vars"):
        value = value.to_array("component").transpose(..., "component")
    time = time_dimension(value)
    if time is None:
        return value.data, None
    others = [dim for dim in value.dims if dim != time]
    if len(others) == 2:
        swap = others[1] == "track" or (size is not None and value.sizes[others[0]] == size != value.sizes[others[1]])
        data = value.transpose(others[swap], time, others[not swap]).data
    elif len(others) == 1 and (others[0] == "track" or (size == 1 and value.sizes[others[0]] > 1)):
        data = value.transpose(others[0], time).data[..., None]
    elif size is None and value.dims[0] != time:
        raise ValueError(
            f"u has dimensions {value.dims}, which could be tracks or components; "
            "rename the first to 'track', or put time first"
        )
    else:
        data = value.transpose(time, ...).data
    return data, value.indexes.get(time)


def in_sensor_order(table: Data, h: Any) -> Data:
    """A sensor that reads states by name takes columns, or a row's entries, of those names by name."""
    if not isinstance(h, tuple) or package_of(table) not in ("pandas", "xarray") or not hasattr(table, "keys"):
        return table
    labels = list(itertools.islice(table.keys(), len(h) + 1))  # a Series of readings has one for every row
    if set(labels) == set(h):
        return table[list(h)]
    if any(label in h and label != name for label, name in zip(labels, h)):
        raise ValueError(f"the reading has the labels {labels}, but the sensor reads {list(h)}; rename them to match")
    return table


def check_same_rows(noise: Data, z: Data, name: str) -> None:
    own, wanted = (
        value.index if package_of(value) == "pandas" and hasattr(value, "index") else xarray_times(value)
        for value in (noise, z)
    )
    if own is not None and wanted is not None and len(own) == len(wanted) and not own.equals(wanted):
        raise ValueError(f"{name} and z have different indexes; align them with reindex, or pass {name}.to_numpy()")
