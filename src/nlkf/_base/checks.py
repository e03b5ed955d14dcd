"""Checks of numbers and plain arrays. Each error says what is wrong, where, and what to do."""

import math
import numbers
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .typing import Array

_SLAB = 1 << 16  # the items that are tested at once, so that a check needs little memory
_SMALL = 1 << 10  # an array of up to so many items is tested whole
_ROUNDING = 1e-6  # how far a correlation matrix may be from symmetric and semidefinite


def place(name: str, index: Any) -> str:
    """An item of an array as the user would write it, such as z[3, 0]."""
    return f"{name}[{', '.join(str(int(i)) for i in index)}]" if len(index) else name


def slabs(shape: tuple[int, ...], budget: int) -> Iterator[tuple[slice, ...]]:
    """Slices that cover an array of this shape in order, each with at most `budget` items."""
    row = math.prod(shape[1:])
    if not shape:
        yield ()
    elif row <= budget:
        step = budget // max(row, 1)
        yield from ((slice(i, i + step),) for i in range(0, shape[0], step))
    else:
        yield from ((slice(i, i + 1), *rest) for i in range(shape[0]) for rest in slabs(shape[1:], budget))


def first_where(test: Callable[..., Any], *arrays: Any, axes: int | None = None) -> tuple[int, ...] | None:
    """The first index at which test(*arrays) holds. It ranges over the first `axes` axes, or all."""
    if arrays[0].size <= _SMALL:
        found = test(*arrays)
        return tuple(map(int, np.argwhere(found)[0])) if np.count_nonzero(found) else None
    shape = arrays[0].shape[:axes]
    repeated = [all(array.strides[axis] == 0 for array in arrays) for axis in range(len(shape))]
    if any(repeated):  # a broadcast axis need only be looked at once
        arrays = tuple(array[tuple(slice(1 if once else None) for once in repeated)] for array in arrays)
        shape = arrays[0].shape[:axes]
    for slab in slabs(shape, max(1, _SLAB // max(1, math.prod(arrays[0].shape[len(shape) :])))):
        found = test(*(array[slab] for array in arrays))
        if found.any():
            offsets = [part.start for part in slab] + [0] * len(shape)
            return tuple(int(i + offset) for i, offset in zip(np.argwhere(found)[0], offsets))
    return None


def check_type(value: Any, kind: Any, demand: str) -> None:
    """Refuse a value that is not of this type. The message begins with `demand`, and then names what was given."""
    if not isinstance(value, kind):
        raise TypeError(f"{demand}, not {type(value).__name__}")


def number(value: Any, name: str, holds: Callable[[float], bool] = math.isfinite, wanted: str = "finite") -> float:
    if isinstance(value, np.ndarray) and value.shape == ():
        value = value[()]
    if isinstance(value, bool | np.timedelta64) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {type(value).__name__}")
    if not (math.isfinite(value) and holds(float(value))):
        raise ValueError(f"{name} must be {wanted}, not {value}")
    return float(value)


def probability(value: Any, name: str) -> float:
    return number(value, name, lambda p: 0 < p < 1, "a probability between 0 and 1, such as 0.99")


def count(value: Any, name: str, least: int = 1, most: float = math.inf) -> int:
    if type(value) is int and least <= value <= most:
        return value
    if isinstance(value, bool | np.timedelta64) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if not least <= int(value) <= most:
        upper = f" and at most {most}" if most < math.inf else ""
        raise ValueError(f"{name} must be at least {least}{upper}, not {value}")
    return int(value)


def one_of(value: Any, name: str, options: tuple[Any, ...]) -> Any:
    if not isinstance(value, str | bool | np.bool_) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}")
    return value


def _correlations(matrices: Array) -> Array:
    """Covariances scaled to a unit diagonal. No variance counts as less than the rounding of the largest."""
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


def covariance(array: Array, name: str, per_track: bool = False) -> Array:
    """Check a finite scalar, diagonal or matrix, and return a copy in the same form."""
    is_square = array.ndim < 2 or array.shape[-1] == array.shape[-2]
    if array.ndim > (3 if per_track else 2) or array.shape[-1:] == (0,) or not is_square:
        raise ValueError(
            f"{name} has shape {array.shape}; it must be a scalar, a vector (the diagonal) or a square "
            f"matrix{', or (N, n, n) for N tracks' if per_track else ''}"
        )
    if array.ndim > 1:
        return covariances(array, name)
    if (index := first_where(lambda v: v < 0, array)) is not None:
        raise ValueError(f"{place(name, index)} is {array[index]}, but a variance cannot be negative")
    return array.copy()


def _check_size(array: Any, size: int, name: str, why: str) -> None:
    if array.ndim and (array.shape[-1] != size or (array.ndim > 1 and array.shape[-2] != size)):
        raise ValueError(
            f"{name} has shape {array.shape}, but {why}; give a scalar, {size} variances or a ({size}, {size}) matrix"
        )


def as_matrix(array: Any, size: int, name: str, why: str) -> Any:
    """The matrix that a scalar or a diagonal stands for. It serves arrays of symbols too."""
    _check_size(array, size, name, why)
    return array if array.ndim > 1 else np.diag(np.broadcast_to(array, (size,)))


def covariance_matrices(array: Array, size: int, name: str, why: str) -> Array:
    """A checked covariance of this size, or one for each track. One that is too large is refused before any work."""
    if array.ndim in (2, 3) and array.shape[-1] == array.shape[-2] > size:
        _check_size(array, size, name, why)
    return as_matrix(covariance(array, name, per_track=True), size, name, why)


def track_count(sizes: dict[str, int | None], may_be_empty: bool = False) -> int | None:
    """The number of tracks that these arguments agree on; None if none has an axis of tracks.

    One track stands for any number of them, but not for none.
    """
    given = {name: size for name, size in sizes.items() if size is not None}
    counts = set(given.values())
    if len(counts - {1}) > 1 or (may_be_empty and counts == {0, 1}):
        listed = " and ".join(f"{name} has {size}" for name, size in given.items())
        raise ValueError(f"the numbers of tracks differ: {listed}; give each once for all tracks, or once for each")
    if 0 in counts and not may_be_empty:
        raise ValueError(f"{min(given, key=given.__getitem__)} holds no tracks; give at least one")
    return max(counts, default=None)


def generator(seed: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise type(error)(f"seed must be a whole number from 0 up, or a numpy.random.Generator, not {seed!r}") from None
