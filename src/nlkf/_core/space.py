"""Where a state or a reading lives. See algebra/space.pxi."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .. import _core
from .._base.checks import first_where, place
from .._base.typing import Array, Ints


@dataclass(frozen=True)
class Space:
    """A space of `size` values. An error has an entry for each, but three for the four of a quaternion."""

    size: int = 0
    angles: tuple[int, ...] = ()
    quaternions: tuple[int, ...] = ()  # the first value of each, in order
    bounds: tuple[tuple[int, float, float], ...] = ()  # a value, its lowest and its highest

    # As the core reads them.
    angle_indices = cached_property(lambda self: np.array(self.angles, np.int32))
    quaternion_indices = cached_property(lambda self: np.array(self.quaternions, np.int32))
    bounded = cached_property(lambda self: np.array([i for i, _, _ in self.bounds], np.int32))
    limits = cached_property(lambda self: np.array([limit for _, *pair in self.bounds for limit in pair], np.float64))

    @property
    def errors(self) -> int:
        return self.size - len(self.quaternions)

    @cached_property
    def values_of_errors(self) -> Ints:
        """Every value but the quaternions' scalars."""
        return np.delete(np.arange(self.size, dtype=np.int32), self.quaternion_indices + 3)

    def error_index(self, value: int) -> int:
        return value - sum(first + 3 <= value for first in self.quaternions)

    def is_in_quaternion(self, value: int) -> bool:
        return any(0 <= value - first < 4 for first in self.quaternions)

    def error_names(self, names: Sequence[str]) -> tuple[str, ...]:
        return tuple(f"{names[i]}_angle" if self.is_in_quaternion(i) else names[i] for i in self.values_of_errors)

    def missing(self, z: Array) -> Any:
        """Which errors of a reading are missing. A quaternion is missing if any part of it is."""
        missing = np.isnan(z)
        for first in self.quaternions:
            missing[..., first : first + 3] = missing[..., first : first + 4].any(axis=-1, keepdims=True)
        return missing[..., self.values_of_errors] if self.quaternions else missing

    def difference(self, a: Array, b: Array) -> Array:
        """a [-] b, the short way round."""
        return self._apply("differences", a, b, self.errors) if self.angles or self.quaternions else a - b

    def moved(self, x: Array, errors: Array) -> Array:
        """x [+] errors."""
        return self._apply("moves", x, errors, self.size) if self.angles or self.quaternions else x + errors

    def _apply(self, kernel: str, a: Array, b: Array, size: int) -> Array:
        lead = np.broadcast_shapes(a.shape[:-1], b.shape[:-1])
        a, b = (np.ascontiguousarray(np.broadcast_to(v, (*lead, v.shape[-1])), float) for v in (a, b))
        out = np.empty((*lead, size))
        getattr(_core.load(_core.target.single), kernel)(self, *(v.reshape(-1, v.shape[-1]) for v in (a, b, out)))
        return out

    def clipped(self, x: Array) -> Array:
        """Clip x to the bounds, in place."""
        for i, low, high in self.bounds:
            x[..., i] = np.clip(x[..., i], low, high)
        return x

    def spread_of_values(self, x: Array, P: Array) -> Array:
        """Standard deviations of the values, to first order, from the errors' covariances."""
        variances = np.empty(x.shape)
        variances[..., self.values_of_errors] = np.einsum("...ii->...i", P)
        for first in self.quaternions:
            slope, block = np.array(tangents(np.moveaxis(x[..., first : first + 4], -1, 0))), self.error_index(first)
            own = P[..., block : block + 3, block : block + 3]
            variances[..., first : first + 4] = np.einsum("ia...,...ab,ib...->...i", slope, own, slope) / 4
        return np.sqrt(np.maximum(variances, 0))

    def first_null(self, x: Array) -> tuple[int, ...] | None:
        """The index of the first quaternion that has no length, and so is no attitude."""
        for first in self.quaternions:
            index = first_where(lambda q: ~q.any(axis=-1), x[..., first : first + 4], axes=-1)
            if index is not None:
                return (*index, first)
        return None

    def checked(self, x: Array, name: str, batched: bool) -> Array:
        """States (N, size) with their quaternions made of length 1; or an error, if any lies outside the space."""
        if (index := self.first_null(x)) is not None:
            raise ValueError(
                f"{place(name, index[not batched :])} begins a quaternion that is all zeros; "
                "no rotation is [0, 0, 0, 1], with the scalar last"
            )
        for i, low, high in self.bounds:
            if len(outside := np.flatnonzero((x[:, i] < low) | (x[:, i] > high))):
                raise ValueError(
                    f"{place(name, (outside[0], i)[not batched :])} is {x[outside[0], i]}, outside its bounds "
                    f"({low:g}, {high:g}); bring it within them, as with np.clip"
                )
        x = x.copy() if self.quaternions else x
        for first in self.quaternions:
            length = np.linalg.norm(x[:, first : first + 4], axis=1, keepdims=True)
            x[:, first : first + 4] /= np.where(abs(length - 1) < UNIT_ROUNDING, 1, length)
        return x


UNIT_ROUNDING = 1e-15  # a quaternion this close to length 1 keeps its bits


def error_count(space: Space) -> str:
    """For a message that has just given the number of values."""
    return f", and so {space.errors} errors, as a quaternion has three" if space.quaternions else ""


def tangents(q: Any) -> list[list[Any]]:
    """Twice the slope of q exp(delta) in delta, as four rows of three."""
    x, y, z, w = (q[i] for i in range(4))
    return [[w, -z, y], [z, w, -x], [-y, x, w], [-x, -y, -z]]
