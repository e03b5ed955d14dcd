"""What kind of container a value is, found without importing any package."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from .._base.typing import Data

SCALARS = frozenset([float, int, type(None)])
_PLAIN = SCALARS | {np.ndarray, list, tuple}  # types that have neither labels nor a mask
FRAMES = "polars", "pyarrow"  # packages whose tables have columns and no index


def package_of(value: Data) -> str:
    return _package_of_type(type(value))  # type: ignore[arg-type]


@lru_cache(256)
def _package_of_type(kind: Any) -> str:
    packages = [base.__module__.partition(".")[0] for base in kind.__mro__]
    return next((p for p in packages if p in ("pandas", "xarray", "dask", *FRAMES)), packages[0])


def is_lazy(value: Data) -> bool:
    """Whether the value is a Dask array."""
    return type(value) not in _PLAIN and package_of(value) == "dask" and hasattr(value, "chunks")


def is_arrow_scalar(value: Data) -> bool:
    return hasattr(value, "as_py")


def is_labelled(value: Data) -> bool:
    """Whether the value is a table, a series or an xarray object."""
    if type(value) in _PLAIN:
        return False
    package = package_of(value)
    if package in ("pandas", "dask"):
        return hasattr(value, "axes")
    return (package in FRAMES and not is_arrow_scalar(value)) or (package == "xarray" and hasattr(value, "coords"))


def holds_labelled(value: Data) -> bool:
    """Whether the value is a list or a tuple with a labelled item."""
    return isinstance(value, list | tuple) and not _PLAIN.issuperset(map(type, value)) and any(map(is_labelled, value))


def is_table(value: Data) -> bool:
    is_frame = package_of(value) in ("pandas", *FRAMES)
    return is_frame and len(getattr(value, "shape", ())) == 2 and hasattr(value, "columns")


def is_dict(value: Data) -> bool:
    """Whether the value is a mapping other than an xarray Dataset, which counts as an array."""
    return isinstance(value, Mapping) and package_of(value) != "xarray"


def _has_rows(item: Data) -> bool:
    return is_labelled(item) and (hasattr(item, "data_vars") or len(getattr(item, "shape", ())) == 2)


def is_track_list(value: Data, size: int | None) -> bool:
    """Whether the value is a list with an item for each track, which NumPy could not or should not simply stack.

    `size` is the number of components in a row, if that is known.
    """
    if not isinstance(value, list | tuple) or not value or not all(hasattr(item, "__len__") for item in value):
        return False
    if any(isinstance(item, str) or getattr(item, "ndim", 1) == 0 for item in value):
        return False
    if holds_labelled(value) and (size in (1, None) or any(map(_has_rows, value))):
        return True
    return len({len(item) for item in value}) > 1 and (size in (1, None) or max(map(np.ndim, value)) > 1)


def collected(value: Data) -> Data:
    """A lazy table, or a polars series of structs, as a table in memory; and an Arrow scalar as Python's.

    Anything else is returned as it is.
    """
    if type(value) in _PLAIN:
        return value
    package = package_of(value)
    if package == "pyarrow" and is_arrow_scalar(value):
        return value.as_py()
    if package == "dask" and hasattr(value, "axes"):
        return value.compute()
    if package == "polars" and hasattr(value, "collect"):
        return value.collect()
    return value.struct.unnest() if package == "polars" and hasattr(getattr(value, "dtype", None), "fields") else value


def columns_of(table: Data) -> list[tuple[Any, Data]]:
    """The label and the values of each column."""
    if package_of(table) == "pandas":
        return list(table.items())
    if package_of(table) == "polars":
        return list(zip(table.columns, table.get_columns()))
    return list(zip(table.column_names, table.columns))
