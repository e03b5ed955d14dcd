"""Maximize a log-likelihood by one search, and look further before believing in a bound, a ridge or a kink."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.typing import Array
from .axis_scan import scan_axes
from .lbfgs_start import lbfgs_start
from .newton import MIN_GAIN, Optimum, newton
from .surface import Resolution, Surface

_MAX_RESTARTS = 4
_LBFGS_ITERATIONS = 60
_SETTLING_ITERATIONS = 3
_MAX_PUSHED_SINGLY = 3  # up to this many parameters on bounds are also pushed off one at a time
_PUSH_DROPS = 1.0, 100.0  # how much log-likelihood is given up in leaving a bound
_RADII = np.array([2, 1, 0.5, 0.2, 0.05])  # how far from a kink a higher point is sought, in standard errors
_MAX_FALL = 5.0  # a kink or jump is small if it costs less than this at one standard error, where a parabola costs 0.5


def _inwards(surface: Surface, point: Array, size: Array | float) -> Array:
    """Move each parameter by `size` towards its farther bound, but no more than half way."""
    up, down = surface.upper - point, point - surface.lower
    return point + np.where(up >= down, 1, -1) * np.minimum(size, np.maximum(up, down) / 2)


def feasible_start(surface: Surface, start: Array) -> Array | None:
    """Return the start or, if the filter fails there, a point off its zeros and bounds or with rescaled values."""
    with np.errstate(all="ignore"):
        edge = (start == 0) | (surface.distance_to_bound(start) == 0)
        sizes = np.outer(10.0 ** np.arange(-12, 13, 2), np.where(start == 0, 1, abs(start)))
        inside = np.where(edge, _inwards(surface, start, sizes), start)
        scaled = np.vstack([np.ones(len(start)), np.eye(len(start))]) * (surface.lower >= 0)  # all, then each
        factors = 10.0 ** np.multiply.outer(np.outer([1, -1], 2 ** np.arange(6)), scaled).reshape(-1, len(start))
        for points in start[None], inside, inside[len(inside) // 2] * factors:
            point, value = surface.best(points)
            if value > -np.inf:
                return point
    return None


def _restart_points(surface: Surface, best: Optimum, start: Array) -> Iterator[tuple[Array, Any]]:
    """Yield new starts, each with a mask of the parameters that were pushed off a bound.

    A parameter that cannot gain by leaving its bound alone may gain when the others follow.
    """
    point, held = best.point, best.on_bound | best.at_failure
    nonzero_start = np.where(start == 0, _inwards(surface, start, 1.0), start)
    base = np.where(best.unidentified, nonzero_start, point)
    if held.any():
        for drop in _PUSH_DROPS:
            resolution = Resolution.of(best.value, 0, drop)
            axes = scan_axes(surface, point, best.value, np.where(point == 0, 1, abs(point)) / 100, resolution)
            flatter = [max(axis.sides, key=lambda side: side.flat_distance(drop)) for axis in axes]
            away = np.array([side.value_at_change(drop) for side in flatter])
            unusable = np.isnan(away) | (surface.distance_to_bound(away) == 0)
            away = np.where(unusable, _inwards(surface, point, abs(start)), away)
            yield np.where(held, away, base), held
        if 1 < held.sum() <= _MAX_PUSHED_SINGLY:
            yield from ((np.where(one, away, base), one) for one in np.eye(len(point), dtype=bool)[held])
    elif best.unidentified.any():
        yield base, held


def _is_better(new: Optimum, old: Optimum) -> bool:
    """Of two equally high optima, prefer one that shows a ridge to one that ended where the ridge meets a bound."""
    if abs(new.value - old.value) > MIN_GAIN:
        return new.value > old.value
    ranks = [(each.converged, each.unidentified.sum(), -each.on_bound.sum()) for each in (new, old)]
    return ranks[0] > ranks[1]


def _restart(surface: Surface, start: Array, pushed: Any, iterations: int) -> Optimum | None:
    """Search from a new start. The pushed parameters are fixed until the rest settle, or they would slide back."""
    point, value = surface.best(start[None])
    if value == -np.inf:
        return None
    if pushed.any() and not pushed.all():
        fixed = Surface(surface.function, *np.where(pushed, point, [surface.lower, surface.upper]))
        settled = newton(fixed, point, value, min(iterations, _SETTLING_ITERATIONS))
        point, value = settled.point, settled.value
    return newton(surface, point, value, iterations)


def _better_optimum(surface: Surface, best: Optimum, other: Optimum, iterations: int) -> Optimum:
    """Two equally high optima on different bounds may be the ends of a ridge, so search between them too."""
    ends = best.on_bound | other.on_bound
    apart = best.on_bound.any() and other.on_bound.any() and (best.point != other.point)[ends].any()
    if apart and abs(best.value - other.value) <= MIN_GAIN:
        between = _restart(surface, (best.point + other.point) / 2, other.on_bound & ~best.on_bound, iterations)
        other = between if between and _is_better(between, other) else other
    return other if _is_better(other, best) else best


def maximize(surface: Surface, start: Array, iterations: int) -> Optimum:
    """Find the maximum, from a start at which the filter does not fail."""
    with np.errstate(all="ignore"):
        point, value, used = lbfgs_start(surface, start, min((iterations + 1) // 2, _LBFGS_ITERATIONS))
        best = newton(surface, point, value, iterations - used)
        if best.exhausted:
            return best
        for attempt in range(_MAX_RESTARTS):
            starts, before = list(_restart_points(surface, best, start)), best.value
            if not (attempt or best.converged):
                starts.append((start, np.zeros(len(start), bool)))
            for point, pushed in starts:
                if other := _restart(surface, point, pushed, iterations):
                    best = _better_optimum(surface, best, other, iterations)
            if best.value < before + MIN_GAIN:
                break
        return best


def settle_on_kinks(surface: Surface, best: Optimum, information: Callable[[Array], Array]) -> Optimum:
    """Where small kinks or jumps stalled Newton's method, finish by direct search, with Gauss-Newton's errors."""
    if best.converged or best.exhausted or best.at_failure.any() or not best.steps.any():
        return best
    point, value, axes, rng = best.point, best.value, np.diag(best.steps)[best.steps > 0], np.random.default_rng(0)
    with suppress(ArithmeticError, ValueError), np.errstate(all="ignore"):  # as when the information is singular
        for _ in range(50):
            for _ in range(2):  # make the axes uncorrelated and one standard error long, from slopes beside the kink
                ends = surface.clip(point + rng.normal(0, 0.03, len(axes)) @ axes + np.array([axes, -axes]) * 1e-5)
                axes = np.linalg.solve(np.linalg.cholesky(information(ends)), ends[0] - ends[1])
            moves = np.multiply.outer(_RADII, rng.normal(size=(16 * len(axes), len(axes)))) @ axes / len(axes) ** 0.5
            higher, top = surface.best(point + np.vstack([*moves]))
            if top < value + 1e-3:
                falls = value - surface.values(point + np.array([axes, -axes])).mean(axis=0)
                if not np.all((falls > 0.05) & (falls < _MAX_FALL)):
                    break
                stderr = np.where(best.steps > 0, np.hypot.reduce(abs(axes), axis=0), best.stderr)
                return replace(best, point=point, value=value, stderr=stderr, converged=True)
            point, value = higher, top
    return best
