"""A log-likelihood that is evaluated many points at a time, within bounds, and how finely it can be read."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.typing import Array

EPS = float(np.finfo(float).eps)
_NEARLY_ZERO = 1e-140  # its square is not zero either
_PROBES = np.sqrt([0, 2, 7, 19, 31, 53, 71, 103, 131, 173, 211, 257]) / 16  # uneven, so that rounding has no pattern


@dataclass(frozen=True)
class Grain:
    """The sizes by which changes in the log-likelihood are judged. None depends on the parameters' units."""

    noise: float  # its rounding, or an integrator's error
    drop: float  # what a step of a difference should change it by

    @classmethod
    def of(cls, value: float, noise: float = 0.0, least_drop: float = 0.0) -> "Grain":
        noise = max(noise, EPS * max(abs(value), 10))
        return cls(noise, max(min(1e5 * noise, 0.1), 1e-4, 1e-9 * abs(value), least_drop))

    @property
    def nil(self) -> float:
        """A change that is as good as none."""
        return min(max(1e-8, 10 * self.noise), self.drop / 10)


@dataclass(frozen=True)
class Surface:
    function: Callable[[Array], Array]  # from (S, k) points to S values
    lower: Array
    upper: Array

    def within(self, points: Array) -> Array:
        return np.clip(points, self.lower, self.upper)

    def room(self, point: Array) -> Array:
        return np.minimum(point - self.lower, self.upper - point)

    def pinned(self, point: Array, which: Any) -> "Surface":
        return Surface(self.function, np.where(which, point, self.lower), np.where(which, point, self.upper))

    def values(self, points: Array) -> Array:
        """At points along the last axis, each brought within the bounds; NaN where the filter fails."""
        points = self.within(points)
        values, finite = np.full(points.shape[:-1], np.nan), np.isfinite(points).all(axis=-1)
        if finite.any():
            values[finite] = self.function(points[finite])
        return np.where(np.isfinite(values), values, np.nan)

    def best(self, points: Array) -> tuple[Array, float]:
        """The highest of (S, k) points, and its value, which is -inf if the filter fails at them all."""
        points = self.within(points)
        zeros = (points == 0).any(axis=1)
        both = self.values(np.vstack([points, np.where(points == 0, _NEARLY_ZERO, points)[zeros]]))
        values, beside = np.split(np.where(np.isnan(both), -np.inf, both), [len(points)])
        # With no variance at all the filter skips readings that agree, which makes a spike and not a top.
        values[zeros] = np.where(np.isfinite(beside) & (beside < values[zeros] - 1), beside, values[zeros])
        return points[values.argmax()], float(values.max())

    def noise(self, point: Array, move: Array) -> float:
        """The scatter about a cubic, over a move so short that nothing else is left."""
        values = self.values(point + np.outer(_PROBES, move))
        if np.isnan(values).any():
            return 0.0
        changes, powers = values - values[0], np.vander(_PROBES, 4)
        return float(abs(changes - powers @ np.linalg.lstsq(powers, changes, rcond=None)[0]).max())
