"""The numbers in any container, as a NumPy array of floats."""

import decimal
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.checks import first_where, place
from .._base.ragged import Ragged
from .._base.typing import Array, Data
from .kinds import FRAMES, SCALARS, collected, columns_of, is_arrow_scalar, is_lazy, is_table, package_of


def real_array(value: Data, name: str) -> Array:
    """The value as float64, with NaN where it is masked or missing. It is not copied unless it has to be."""
    if type(value) is np.ndarray and value.dtype == np.float64 and value.flags.aligned:
        return value
    if isinstance(value, Ragged):  # it has been read already
        return value  # type: ignore[return-value]
    package = package_of(value)
    if package == "pyarrow" and is_arrow_scalar(value):
        return real_array(collected(value), name)
    if package in ("dask", "xarray"):
        value = in_memory(value)
    elif package in FRAMES or (package == "pandas" and hasattr(value, "to_numpy")):
        return _from_frame(collected(value), name)
    try:
        if isinstance(value, np.ndarray | list | tuple) and _is_masked(value):
            if isinstance(value, np.ndarray):
                return np.where(np.ma.getmaskarray(value), np.nan, real_array(np.ma.filled(value, 0), name))
            return np.array([real_array(item, name) for item in value])
        array = np.asarray(value)
    except ValueError as error:
        if "inhomogeneous" not in str(error):
            raise
        raise ValueError(f"the rows of {name} differ in length; give NaN for a missing component") from None
    if array.dtype.kind in "fiub":
        return array if array.dtype == np.float64 and array.flags.aligned else array.astype(np.float64)
    if array.dtype.kind not in "OUST":
        raise TypeError(f"{name} must hold real numbers, not {array.dtype}")
    return _from_objects(np.asarray(value, dtype=object), lambda index: place(name, index))


def in_memory(value: Data) -> Data:
    """The array within a Dask or xarray object, computed. Unlike np.asarray, this keeps a mask."""
    if package_of(value) == "xarray" and not hasattr(value, "data_vars"):
        value = value.data
    return value.compute() if is_lazy(value) else value


def is_missing(item: Any) -> bool:
    """Whether an object is None, NaN, or the NA or NaT of pandas."""
    return item is None or type(item).__name__ in ("NAType", "NaTType") or (isinstance(item, float) and item != item)


def finite_array(value: Data, name: str) -> Array:
    if value is None:
        raise TypeError(f"{name} must be numbers, not None")
    array = real_array(value, name)
    if (index := first_where(lambda a: ~np.isfinite(a), array)) is not None:
        raise ValueError(f"{place(name, index)} is {array[index]}; every value of {name} must be finite")
    return array


def numbers_or_lazy(value: Data, name: str) -> Any:
    """As `real_array`, but a Dask array of known shape stays one."""
    return value if is_lazy(value) and not np.isnan(value.shape).any() else real_array(value, name)


def _is_masked(value: Any) -> bool:
    """Whether the value is or holds a masked array, or something else whose missing items np.asarray would lose."""
    if isinstance(value, list | tuple):
        return not SCALARS.issuperset(map(type, value)) and any(map(_is_masked, value))
    if isinstance(value, np.ndarray):
        return hasattr(value, "filled")
    return package_of(value) in ("dask", "xarray", "pyarrow")


def _from_frame(value: Any, name: str) -> Array:
    if not is_table(value):
        return _from_column(value, getattr(value, "name", None) or None, name)
    columns = [_from_column(column, key, name) for key, column in columns_of(value)]
    return np.column_stack(columns) if columns else np.empty(value.shape)


def _from_column(column: Any, key: Any, name: str) -> Array:
    label = name if key is None else f"column {key!r} of {name}"
    is_pandas = package_of(column) == "pandas"
    column = column if is_pandas else np.asarray(column)
    if column.dtype.kind in "fiub":
        return column.to_numpy(dtype=np.float64, na_value=np.nan) if is_pandas else real_array(column, name)
    if column.dtype.kind in "mMc":
        raise TypeError(f"{label} holds {column.dtype}, not real numbers; leave it out, or pass times as t=")
    items = column.to_numpy(dtype=object, na_value=None) if is_pandas else column.astype(object)
    return _from_objects(items, lambda index: f"row {index[0]} in {label}")


def _from_objects(items: Any, describe: Callable[[Any], str]) -> Array:
    out = np.full(items.shape, np.nan)
    wrong = []
    for index, item in np.ndenumerate(items):
        if isinstance(item, numbers.Real | decimal.Decimal | np.bool_) and not isinstance(item, np.timedelta64):
            out[index] = item
        elif item is not None and type(item).__name__ != "NAType":
            wrong.append((index, item))
    if not wrong:
        return out
    # One stray word turns a whole column into text, so that word is the item to show.
    index, item = next((pair for pair in wrong if not _reads_as_number(pair[1])), wrong[0])
    if not isinstance(item, str | bytes):
        raise TypeError(f"{describe(index)} is a {type(item).__name__}, not a real number")
    raise ValueError(
        f"{describe(index)} is the text {item!r}, not a number; convert it first, as with "
        "pandas.to_numeric(column, errors='coerce'), which marks text as missing"
    )


def _reads_as_number(item: Any) -> bool:
    try:
        float(str(item))
    except ValueError:
        return False
    return True
