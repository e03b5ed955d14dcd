"""Turning arguments into clean numbers, or saying what is wrong with them, where, and the mend."""

import decimal
import math
import numbers
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from .typing import Array, Data

_SLAB = 1 << 16  # items looked at in one go, so that a check needs no memory to speak of
_SMALL = 1 << 10
_SCALARS = frozenset([float, int, type(None)])
PLAIN = _SCALARS | {np.ndarray, list, tuple}  # types that have neither labels nor a mask
FRAMES = "polars", "pyarrow"  # whose tables have columns and no index
_ROUNDING = 1e-6  # of a correlation: what a covariance may be off from symmetric and semidefinite


def place(name: str, index: Any) -> str:
    return f"{name}[{', '.join(str(int(i)) for i in index)}]" if len(index) else name


def package_of(value: Any) -> str:
    """The library that a value's type comes from, found without importing any."""
    kind: Any = type(value)
    return _package_of_type(kind)


@lru_cache(256)
def _package_of_type(kind: Any) -> str:
    packages = [base.__module__.partition(".")[0] for base in kind.__mro__]
    return next((p for p in packages if p in ("pandas", "xarray", "dask", *FRAMES)), packages[0])


def is_lazy(value: Any) -> bool:
    """Whether it is a Dask array."""
    return type(value) not in PLAIN and package_of(value) == "dask" and hasattr(value, "chunks")


def collected(value: Any) -> Any:
    """A lazy table, or a polars series of structs, as a table in memory. Anything else is as it was."""
    if type(value) in PLAIN:
        return value
    package = package_of(value)
    if package == "dask" and hasattr(value, "axes"):
        return value.compute()
    if package == "polars" and hasattr(value, "collect"):
        return value.collect()
    return value.struct.unnest() if package == "polars" and hasattr(getattr(value, "dtype", None), "fields") else value


def is_table(value: Any) -> bool:
    return (
        package_of(value) in ("pandas", *FRAMES) and len(getattr(value, "shape", ())) == 2 and hasattr(value, "columns")
    )


def columns_of(table: Any) -> list[tuple[Any, Any]]:
    """Each label with its column."""
    if package_of(table) == "pandas":
        return list(table.items())
    if package_of(table) == "polars":
        return list(zip(table.columns, table.get_columns()))
    return list(zip(table.column_names, table.columns))


def _is_masked(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return not _SCALARS.issuperset(map(type, value)) and any(map(_is_masked, value))
    return isinstance(value, np.ndarray) and hasattr(value, "filled")


def real_array(value: Data, name: str) -> Array:
    """As float64, NaN where masked or missing. The input is not copied unless it has to be."""
    if type(value) is np.ndarray and value.dtype == np.float64 and value.flags.aligned:
        return value
    package = package_of(value)
    if package in FRAMES or (package == "pandas" and hasattr(value, "to_numpy")):
        return _from_frame(collected(value), name)
    try:
        if _is_masked(value):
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


def numbers_or_lazy(value: Data, name: str) -> Any:
    """As real_array, but a Dask array of known shape stays one."""
    return value if is_lazy(value) and not np.isnan(value.shape).any() else real_array(value, name)


def _from_frame(value: Any, name: str) -> Array:
    if not is_table(value):
        return _from_column(value, getattr(value, "name", None) or None, name)
    columns = [_from_column(column, key, name) for key, column in columns_of(value)]
    return np.column_stack(columns) if columns else np.empty(value.shape)


def _from_column(column: Any, key: Any, name: str) -> Array:
    label, is_pandas = name if key is None else f"column {key!r} of {name}", package_of(column) == "pandas"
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
        if isinstance(item, numbers.Real | decimal.Decimal | np.bool_):
            out[index] = item
        elif item is not None and type(item).__name__ != "NAType":
            wrong.append((index, item))
    if not wrong:
        return out
    # One stray word makes text of a whole column; it is the one to show.
    index, item = next((pair for pair in wrong if not _reads_as_number(pair[1])), wrong[0])
    if not isinstance(item, str | bytes):
        raise TypeError(f"{describe(index)} is a {type(item).__name__}, not a real number")
    raise ValueError(
        f"{describe(index)} is the text {item!r}, not a number; convert it first, as with "
        "pandas.to_numeric(column, errors='coerce'), which marks text as missing"
    )


def _reads_as_number(item: Any) -> bool:
    try:
        float(item)
    except (TypeError, ValueError):
        return False
    return True


def _slabs(shape: tuple[int, ...], budget: int) -> Iterator[tuple[slice, ...]]:
    row = math.prod(shape[1:])
    if not shape:
        yield ()
    elif row <= budget:
        step = budget // max(row, 1)
        yield from ((slice(i, i + step),) for i in range(0, shape[0], step))
    else:
        yield from ((slice(i, i + 1), *rest) for i in range(shape[0]) for rest in _slabs(shape[1:], budget))


def first_where(test: Callable[..., Any], *arrays: Any, axes: int | None = None) -> tuple[int, ...] | None:
    """The first index at which test(*arrays) holds. It ranges over the first `axes` axes, or all."""
    if arrays[0].size <= _SMALL:
        found = test(*arrays)
        return tuple(map(int, np.argwhere(found)[0])) if found.any() else None
    shape = arrays[0].shape[:axes]
    repeated = [all(array.strides[axis] == 0 for array in arrays) for axis in range(len(shape))]
    if any(repeated):  # a broadcast axis need only be looked at once
        arrays = tuple(array[tuple(slice(1 if once else None) for once in repeated)] for array in arrays)
        shape = arrays[0].shape[:axes]
    for slab in _slabs(shape, max(1, _SLAB // max(1, math.prod(arrays[0].shape[len(shape) :])))):
        found = test(*(array[slab] for array in arrays))
        if found.any():
            offsets = [part.start for part in slab] + [0] * len(shape)
            return tuple(int(i + offset) for i, offset in zip(np.argwhere(found)[0], offsets))
    return None


def finite_array(value: Data, name: str) -> Array:
    if value is None:
        raise TypeError(f"{name} must be numbers, not None")
    array = real_array(value, name)
    if (index := first_where(lambda a: ~np.isfinite(a), array)) is not None:
        raise ValueError(f"{place(name, index)} is {array[index]}; every value of {name} must be finite")
    return array


def number(value: Any, name: str, holds: Callable[[float], bool] = math.isfinite, wanted: str = "finite") -> float:
    if isinstance(value, np.ndarray) and value.shape == ():
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {type(value).__name__}")
    if not (math.isfinite(value) and holds(float(value))):
        raise ValueError(f"{name} must be {wanted}, not {value}")
    return float(value)


def probability(value: Any, name: str) -> float:
    return number(value, name, lambda p: 0 < p < 1, "a probability between 0 and 1, such as 0.99")


def count(value: Any, name: str, least: int = 1, most: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if not least <= int(value) <= most:
        raise ValueError(f"{name} must be at least {least}{f' and at most {most}' * (most < math.inf)}, not {value}")
    return int(value)


def one_of(value: Any, name: str, options: tuple[Any, ...]) -> Any:
    if not isinstance(value, str | bool | np.bool_) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}")
    return value


def _correlations(matrices: Array) -> Array:
    """Scaled to a unit diagonal. A variance that is mere rounding beside the largest counts as that."""
    variances = np.einsum("...ii->...i", matrices)
    scale = np.sqrt(variances + 1e-20 * variances.max(axis=-1, keepdims=True) + 1e-300)
    return matrices / scale[..., None] / scale[..., None, :]


def _unsymmetric(matrices: Array) -> Any:
    scaled = _correlations(matrices)
    return abs(scaled - np.swapaxes(scaled, -1, -2)).max(axis=(-1, -2)) > _ROUNDING


def _indefinite(matrices: Array) -> Any:
    size = matrices.shape[-1]
    scaled = np.where(np.eye(size, dtype=bool), 1.0, np.clip(_correlations(matrices), -2, 2))
    if (abs(scaled).sum(axis=-1) <= 2).all():  # diagonally dominant
        return np.zeros(matrices.shape[:-2], bool)
    return np.linalg.eigvalsh(scaled)[..., 0] < -_ROUNDING * size


def covariances(matrices: Array, name: str) -> Array:
    """Check a finite matrix, or a stack of them, and return a copy that is exactly symmetric."""
    variances = np.einsum("...ii->...i", matrices)
    if (index := first_where(lambda v: v < 0, variances)) is not None:
        raise ValueError(
            f"{place(name, (*index, index[-1]))} is {variances[index]}, but a variance cannot be "
            f"negative; {name} must be positive semidefinite"
        )
    if np.count_nonzero(matrices) == np.count_nonzero(variances):  # diagonal
        return matrices.copy()
    with np.errstate(over="ignore", invalid="ignore"):
        if (index := first_where(_unsymmetric, matrices, axes=-2)) is not None:
            gaps = abs(_correlations(matrices[index]) - _correlations(matrices[index]).T)
            i, j = np.unravel_index(gaps.argmax(), gaps.shape)
            raise ValueError(
                f"{name} is not symmetric: {place(name, (*index, i, j))} is {matrices[index][i, j]} and "
                f"{place(name, (*index, j, i))} is {matrices[index][j, i]}; "
                "correct it, or average it with its transpose"
            )
        if (index := first_where(_indefinite, matrices, axes=-2)) is not None:
            raise ValueError(
                f"{place(name, index)} is not positive semidefinite: its covariances are too large for "
                "its variances; check the off-diagonal entries, or build it as A @ A.T"
            )
    symmetric = matrices + np.swapaxes(matrices, -1, -2)
    symmetric *= 0.5
    return symmetric


def covariance(value: Data, name: str, per_track: bool = False) -> Array:
    """A scalar, a diagonal or a matrix, checked and copied but left in that form."""
    array = finite_array(value, name)
    if array.ndim > 2 + per_track or array.size == 0 or (array.ndim > 1 and array.shape[-1] != array.shape[-2]):
        raise ValueError(
            f"{name} has shape {array.shape}; it must be a scalar, a vector (the diagonal) or a square "
            f"matrix{', or (N, n, n) for N tracks' * per_track}"
        )
    if array.ndim > 1:
        return covariances(array, name)
    if (index := first_where(lambda v: v < 0, array)) is not None:
        raise ValueError(f"{place(name, index)} is {array[index]}, but a variance cannot be negative")
    return array.copy()


def as_matrix(array: Any, size: int, name: str, why: str) -> Any:
    """The matrix that a scalar or a diagonal stands for. It serves arrays of symbols too."""
    if array.ndim and (array.shape[-1] != size or (array.ndim > 1 and array.shape[-2] != size)):
        raise ValueError(
            f"{name} has shape {array.shape}, but {why}; give a scalar, {size} variances or a ({size}, {size}) matrix"
        )
    return array if array.ndim > 1 else np.diag(np.broadcast_to(array, (size,)))


def track_count(sizes: dict[str, int | None]) -> int | None:
    """The number of tracks that these arguments agree on; None if none has an axis of tracks."""
    given = {name: size for name, size in sizes.items() if size is not None}
    if len(set(given.values()) - {1}) > 1:
        counts = " and ".join(f"{name} has {size}" for name, size in given.items())
        raise ValueError(f"the numbers of tracks differ: {counts}; give each once for all tracks, or once for each")
    if empty := [name for name, size in given.items() if size == 0]:
        raise ValueError(f"{empty[0]} holds no tracks; give at least one")
    return max(given.values(), default=None)


def generator(seed: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise type(error)(f"seed must be a whole number from 0 up, or a numpy.random.Generator, not {seed!r}") from None
