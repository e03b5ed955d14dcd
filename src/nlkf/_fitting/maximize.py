"""Maximizing a log-likelihood that is evaluated many points at a time, within bounds."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.typing import Array

_ROUNDS = 6
_GAIN = 1e-5  # converged once a Newton step would add less log-likelihood than this
_RIDGE = 1e-5  # an eigenvalue of the information, scaled to a unit diagonal, that is as good as zero


@dataclass(frozen=True)
class Optimum:
    point: Array
    value: float
    stderr: Array  # NaN on a bound, and infinite where unidentified
    on_bound: Any
    unidentified: Any
    converged: bool


@dataclass(frozen=True)
class Surface:
    """`values` maps (S, k) points to S values, NaN where there is none."""

    values: Callable[[Array], Array]
    lower: Array
    upper: Array

    def along_axes(self, point: Array, steps: Array) -> tuple[Array, Array, float]:
        """Each coordinate moved by each row of `steps`, within bounds: the moves, the changes, the value itself."""
        moves = np.clip(point + steps, self.lower, self.upper) - point
        values = self.values(np.vstack([point, *(point + np.diag(row) for row in moves)]))
        return moves, values[1:].reshape(moves.shape) - values[0], values[0]

    def slope(self, point: Array, step: Array) -> tuple[float, Array]:
        moves, changes, value = self.along_axes(point, np.array([step, -step]))
        moves = np.where(np.isnan(changes), 0, moves)
        rise, run = np.nan_to_num(changes[0]) - np.nan_to_num(changes[1]), moves[0] - moves[1]
        return value, np.divide(rise, run, out=np.zeros_like(run), where=run != 0)

    def scales(self, point: Array, sizes: Array) -> tuple[Array, Any]:
        """How far each coordinate must move to matter, which near the top is about a standard error."""
        ladder = np.outer(8.0 ** np.arange(-10, 3), sizes)
        changes = abs(self.along_axes(point, np.vstack([ladder, -ladder]))[1]).reshape(2, *ladder.shape)
        matters = (~(changes < 0.5)).any(axis=0)
        scales = np.where(matters.any(axis=0), ladder[matters.argmax(axis=0), range(len(point))], sizes)
        return np.minimum(scales, self.upper - self.lower), (changes < 1e-6).all(axis=(0, 1))

    def climb(self, point: Array, scales: Array, iterations: int) -> tuple[Array, int]:
        """L-BFGS-B in units of `scales`. Gives the best point met, and the iterations that are left."""
        from scipy.optimize import minimize

        best: dict[str, Any] = {"point": point, "value": -np.inf}

        def objective(y: Array) -> tuple[float, Array]:
            at = np.clip(point + scales * y, self.lower, self.upper)
            value, slope = self.slope(at, 1e-4 * scales)
            if not np.isfinite(value):  # worse than anything so far, but finite, so that the line search backs off
                return -best["value"] + abs(best["value"]) + 1e3, np.zeros_like(y)
            if value > best["value"]:
                best.update(point=at, value=value)
            return -value, -slope * scales

        bounds = list(zip((self.lower - point) / scales, (self.upper - point) / scales))
        outcome = minimize(
            objective,
            np.zeros_like(point),
            jac=True,
            method="L-BFGS-B",
            bounds=bounds,
            options={"maxiter": iterations, "ftol": 1e-14, "gtol": 1e-6},
        )
        return best["point"], iterations - max(outcome.nit, 1)

    def information(self, point: Array, steps: Array) -> Array:
        """Minus the Hessian, for the coordinates that have a step."""
        moving, axes = np.flatnonzero(steps), np.diag(steps)
        pairs = list(itertools.combinations_with_replacement(range(len(moving)), 2))
        corners = [
            point + a * axes[moving[i]] + b * axes[moving[j]]
            for i, j in pairs
            for a, b in ((1, 1), (1, -1), (-1, 1), (-1, -1))
        ]
        matrix = np.zeros((len(moving), len(moving)))
        for (i, j), four in zip(pairs, self.values(np.array(corners)).reshape(-1, 4) if pairs else ()):
            matrix[i, j] = matrix[j, i] = four @ [-1, 1, 1, -1] / (4 * steps[moving[i]] * steps[moving[j]])
        return matrix

    def assess(self, point: Array, scales: Array, flat: Any) -> Optimum:
        value, slope = self.slope(point, 1e-4 * scales)
        room = np.minimum(point - self.lower, self.upper - point)
        on_bound = (room < 1e-4 * scales) & ~flat
        outward = np.where(point - self.lower < self.upper - point, -slope, slope)
        inside = np.flatnonzero(~on_bound & ~flat)
        stderr, unidentified = np.where(on_bound, np.nan, np.inf), flat.copy()
        information = self.information(point, np.where(on_bound | flat, 0, np.minimum(0.004 * scales, room / 2)))
        if not np.isfinite(information).all():
            return Optimum(point, value, stderr * np.nan, on_bound, unidentified, False)
        unit = np.sqrt(np.maximum(abs(np.diag(information)), 1e-8 / scales[inside] ** 2))
        curvatures, axes = np.linalg.eigh(information / np.outer(unit, unit))
        firm = curvatures > _RIDGE
        unidentified[inside] = np.sum(axes[:, ~firm] ** 2, axis=1) > 1e-4
        stderr[inside] = np.sqrt(np.sum(axes[:, firm] ** 2 / curvatures[firm], axis=1)) / unit
        stderr[unidentified] = np.inf
        gain = 0.5 * np.sum((axes.T @ (slope[inside] / unit)) ** 2 / np.maximum(curvatures, _RIDGE))
        converged = gain < _GAIN and (curvatures > -1e-3).all() and (outward * scales > -1e-3)[on_bound].all()
        return Optimum(point, value, stderr, on_bound, unidentified, bool(converged))


def maximize(surface: Surface, start: Array, iterations: int) -> Optimum:
    """First with positive coordinates as logarithms, as a variance may be decades out; then as they are."""
    positive = (surface.lower >= 0) & (start > 0)

    def natural(points: Array) -> Array:
        return np.clip(np.where(positive, np.exp(points * positive), points), surface.lower, surface.upper)

    def logarithmic(values: Array) -> Array:
        return np.where(positive, np.log(np.where(positive, np.clip(values, 1e-15 * start, 1e15 * start), 1)), values)

    sizes = np.where(start == 0, np.minimum(1, surface.upper - surface.lower), abs(start))
    rough = Surface(lambda points: surface.values(natural(points)), *map(logarithmic, (surface.lower, surface.upper)))
    point, left = rough.climb(logarithmic(start), np.where(positive, 1, sizes), -(-iterations // 2))
    point, left = natural(point), left + iterations // 2
    for remaining in reversed(range(_ROUNDS)):
        scales, flat = surface.scales(point, np.maximum(abs(point), sizes))
        optimum = surface.assess(point, scales, flat)
        if optimum.converged or left <= 0 or not remaining:
            break
        point, left = surface.climb(point, scales, left)
    return optimum
