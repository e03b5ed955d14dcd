"""A log-likelihood that is evaluated at many points at once, within bounds, and how finely it can be resolved."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._base.typing import Array

EPS = float(np.finfo(float).eps)
_NEARLY_ZERO = 1e-140  # even its square does not underflow
# These are unevenly spaced, so that their rounding errors have no pattern.
_NOISE_OFFSETS = np.sqrt([0, 2, 7, 19, 31, 53, 71, 103, 131, 173, 211, 257]) / 16


@dataclass(frozen=True)
class Resolution:
    """The sizes by which changes in the log-likelihood are judged. None depends on the parameters' units."""

    noise: float  # the error in one value, from rounding or from an integrator
    drop: float  # the change that a finite-difference step should aim for

    @classmethod
    def of(cls, value: float, noise: float = 0.0, min_drop: float = 0.0) -> "Resolution":
        noise = max(noise, EPS * max(abs(value), 10))
        return cls(noise, max(min(1e5 * noise, 0.1), 1e-4, 1e-9 * abs(value), min_drop))

    @property
    def negligible(self) -> float:
        """The largest change that counts as no change."""
        return min(max(1e-8, 10 * self.noise), self.drop / 10)


@dataclass(frozen=True)
class Surface:
    function: Callable[[Array], Array]  # it maps S points of k parameters, as (S, k), to S values
    lower: Array
    upper: Array

    def clip(self, points: Array) -> Array:
        return np.clip(points, self.lower, self.upper)

    def distance_to_bound(self, point: Array) -> Array:
        return np.minimum(point - self.lower, self.upper - point)

    def values(self, points: Array) -> Array:
        """Evaluate at points along the last axis, each clipped to the bounds. It gives NaN where the filter fails."""
        points = self.clip(points)
        values, finite = np.full(points.shape[:-1], np.nan), np.isfinite(points).all(axis=-1)
        if finite.any():
            values[finite] = self.function(points[finite])
        return np.where(np.isfinite(values), values, np.nan)

    def best(self, points: Array) -> tuple[Array, float]:
        """Return the highest of (S, k) points and its value, which is -inf if the filter fails at them all."""
        points = self.clip(points)
        has_zero = (points == 0).any(axis=1)
        both = self.values(np.vstack([points, np.where(points == 0, _NEARLY_ZERO, points)[has_zero]]))
        values, nearby = np.split(np.where(np.isnan(both), -np.inf, both), [len(points)])
        # With no variance at all the filter skips readings that agree, which makes a spike and not a true maximum.
        values[has_zero] = np.where(np.isfinite(nearby) & (nearby < values[has_zero] - 1), nearby, values[has_zero])
        return points[values.argmax()], float(values.max())

    def estimate_noise(self, point: Array, move: Array) -> float:
        """Return the scatter about a fitted cubic, along a move so short that the scatter can only be noise."""
        values = self.values(point + np.outer(_NOISE_OFFSETS, move))
        if np.isnan(values).any():
            return 0.0
        changes, powers = values - values[0], np.vander(_NOISE_OFFSETS, 4)
        return float(abs(changes - powers @ np.linalg.lstsq(powers, changes, rcond=None)[0]).max())
