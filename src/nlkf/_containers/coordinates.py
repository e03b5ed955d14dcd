"""The times of an xarray object whose index of time, if it has one, is not plainly so by its type or its name."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._base.spelling import folded
from .._base.typing import Data
from .labelled import Axis, Labelled, time_axis
from .time_labels import doubt_between, is_clock_name, is_row_count, time_columns


def _candidates(value: Data, dim: Any, is_likely: bool) -> dict[Any, Any]:
    """The coordinates along a dimension. One that is not likely to be that of the rows must be named as a time."""
    own = {key: each for key, each in value.coords.items() if each.dims == (dim,) and (is_likely or is_clock_name(key))}
    indexes = {key: coordinate.variable.to_index() for key, coordinate in own.items()}
    return {key: index for key, index in indexes.items() if is_clock_name(key) or not is_row_count(index)}


def _spelt(name: Any, dims: Any) -> Any:
    """The dimension that an axis of this name came from."""
    return next((dim for dim in dims if folded(dim) == name), name)


def with_times_of_coordinates(array: Labelled, value: Data, name: str) -> tuple[Labelled, str]:
    """The `array` that `value` gave, with its rows labelled by any coordinate of times, and what messages call that."""
    time, axes = time_axis(array.axes), list(array.axes)
    others = [a for a, axis in enumerate(axes) if axis.name != "track"]
    if not others or (time is not None and axes[time].labels is not None):
        return array, f"{name}.index"
    dims = [axis.name if axis.name in value.dims else _spelt(axis.name, value.dims) for axis in axes]
    likely = time if time is not None else others[1] if len(others) > 2 else others[0]
    for a in dict.fromkeys([likely, *(others if time is None else ())]):
        keys, is_sure = time_columns(candidates := _candidates(value, dims[a], a == likely))
        if keys:
            doubt = "" if is_sure else doubt_between(keys, name)
            axes[a] = Axis(candidates[keys[0]], axes[a].name, True, index=axes[a], doubt=doubt)
            return replace(array, axes=tuple(axes)), f"{name}[{keys[0]!r}]"
    for key, coordinate in value.coords.items():
        if (
            coordinate.ndim > 1
            and dims[likely] in coordinate.dims
            and (is_clock_name(key) or coordinate.dtype.kind == "M")
        ):
            doubt = f"{name} has times for each track in its coordinate {key!r}; pass them as t={name}[{key!r}]"
            axes[likely] = Axis(
                np.arange(array.values.shape[likely]), axes[likely].name, True, True, axes[likely], doubt
            )
    return replace(array, axes=tuple(axes)), f"{name}.index"
