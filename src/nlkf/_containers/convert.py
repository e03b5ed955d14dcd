"""Turning tables, series and xarray objects into `Labelled` arrays, and reading their axes."""

from typing import Any

import numpy as np

from .._base.spelling import folded
from .._base.typing import Data
from .arrays import numbers_or_lazy
from .kinds import collected, columns_of, holds_labelled, is_labelled, is_table, package_of
from .labelled import Axis, Keys, Labelled, time_axis
from .time_labels import is_time


def _is_counted(index: Any) -> bool:
    return index.name is None and index.dtype.kind in "iu" and bool(index.equals(type(index)(range(len(index)))))


def pandas_axis(index: Any) -> Axis:
    return Axis(index, None, is_time(index), _is_counted(index))


def _axis_name(dim: Any, dims: tuple[Any, ...]) -> Any:
    """The name of a dimension, with any other spelling of time, t or track made that word."""
    word = folded(dim)
    taken = "track" in dims if word == "track" else "time" in dims or "t" in dims
    return word if word in ("time", "t", "track") and not taken else dim


def _xarray_axes(array: Data) -> tuple[Axis, ...]:
    """The labels of a dimension are its index, or else its only coordinate of text."""
    axes = []
    for dim in array.dims:
        name = _axis_name(dim, array.dims)
        if (index := array.indexes.get(dim)) is not None:
            axes.append(Axis(index, name, index.dtype.kind in "mM" or index.inferred_type == "period"))
        else:
            texts = [c for c in array.coords.values() if c.dims == (dim,) and c.dtype.kind in "UOT"]
            axes.append(Axis(tuple(texts[0].values.tolist()) if len(texts) == 1 else None, name))
    return tuple(axes)


def to_labelled(value: Data, name: str) -> Labelled:
    """A table, series or xarray object as a plain labelled array. A Dataset's variables become its last axis."""
    package = package_of(value := collected(value))
    if package == "xarray":
        if hasattr(value, "data_vars"):
            if dated := [key for key, array in value.items() if array.dtype.kind in "mM"]:
                raise TypeError(f"variable {dated[0]!r} of {name} holds times; leave it out, or pass times as t=")
            value = value.to_array("component").transpose(..., "component")
        return Labelled(numbers_or_lazy(value.data, name), _xarray_axes(value))
    values = numbers_or_lazy(value, name)
    if package == "pandas" and hasattr(value, "axes"):
        return Labelled(values, tuple(map(pandas_axis, value.axes)))
    if is_table(value) and len(columns := columns_of(value)) == values.shape[1]:
        return Labelled(values, (Axis(), Axis(tuple(key for key, _ in columns))))
    return Labelled(values, (Axis(),) * values.ndim)


def times_with_labels(t: Data) -> tuple[Data, Axis | None, Keys]:
    """Times as (T,) or (N, T), with the labels of their rows and those of their tracks."""
    if not is_labelled(t):
        return t, None, None
    if is_table(t := collected(t)) and len(columns := columns_of(t)) == 1:
        t = columns[0][1]
    if package_of(t) == "xarray" and t.ndim == 2:
        t = t.T if time_axis(_xarray_axes(t)) == 0 or folded(t.dims[1]) == "track" else t
        return t, None, track_ids(t)
    return t, pandas_axis(t.index) if package_of(t) == "pandas" and t.ndim == 1 else None, None


def track_ids(value: Data) -> Keys:
    """The labels in the index of the first axis of a pandas or xarray object."""
    if not is_labelled(value) or not getattr(value, "ndim", 0):
        return None
    index = value.indexes.get(value.dims[0]) if hasattr(value, "dims") else getattr(value, "index", None)
    return None if index is None or _is_counted(index) else tuple(index)


def take_tracks(value: Data, order: list[int]) -> Data:
    """The items at these positions along the first axis."""
    return value.take(order) if hasattr(value, "iloc") else value[order]


def is_series(value: Data) -> bool:
    """Whether a labelled value is laid out as the readings of a scalar sensor are, and not as matrices."""
    if holds_labelled(value):
        return all(map(is_series, value))
    if not is_labelled(value):
        return False
    if is_table(value):
        return value.shape[1] == 1 or package_of(value) != "pandas"
    if hasattr(value, "data_vars") or np.ndim(value) == 1:
        return True
    return len(value.shape) == 2 and time_axis(_xarray_axes(value)) is not None
