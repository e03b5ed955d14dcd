"""Maximizing a log-likelihood: one climb, and others from elsewhere before a bound or a ridge is believed."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._base.typing import Array
from .approach import approach
from .climb import GAIN, Optimum, climb
from .rays import survey
from .surface import Grain, Surface

_ROUNDS = 4
_APPROACH = 60  # iterations at most
_SETTLING = 3  # iterations
_SINGLY = 3  # up to this many parameters on bounds are also pushed off one at a time
_DEPTHS = 1.0, 100.0  # how much log-likelihood is given up in leaving a bound


def _inwards(surface: Surface, point: Array, size: Array | float) -> Array:
    """Each parameter moved by `size` towards its farther bound, but no more than half way."""
    up, down = surface.upper - point, point - surface.lower
    return point + np.where(up >= down, 1, -1) * np.minimum(size, np.maximum(up, down) / 2)


def viable(surface: Surface, start: Array) -> Array | None:
    """The start, or if the filter fails there, a point off its zeros and bounds, or with positive values rescaled."""
    with np.errstate(all="ignore"):
        edge = (start == 0) | (surface.room(start) == 0)
        sizes = np.outer(10.0 ** np.arange(-12, 13, 2), np.where(start == 0, 1, abs(start)))
        inside = np.where(edge, _inwards(surface, start, sizes), start)
        scaled = np.vstack([np.ones(len(start)), np.eye(len(start))]) * (surface.lower >= 0)  # together, and singly
        factors = 10.0 ** np.multiply.outer(np.outer([1, -1], 2 ** np.arange(6)), scaled).reshape(-1, len(start))
        for points in start[None], inside, inside[len(inside) // 2] * factors:
            point, value = surface.best(points)
            if value > -np.inf:
                return point
    return None


def _other_starts(surface: Surface, best: Optimum, start: Array) -> Iterator[tuple[Array, Any]]:
    """Each with the parameters pushed off a bound. With the others following, one may gain where alone it would not."""
    point, held = best.point, best.on_bound | best.walled
    lost = np.where(start == 0, _inwards(surface, start, 1.0), start)
    base = np.where(best.unidentified, lost, point)
    if held.any():
        for depth in _DEPTHS:
            grain = Grain.of(best.value, 0, depth)
            axes = survey(surface, point, best.value, np.where(point == 0, 1, abs(point)) / 100, grain)
            away = np.array([max(axis.rays, key=lambda ray: ray.calm(depth)).reach(depth) for axis in axes])
            away = np.where(np.isnan(away) | (surface.room(away) == 0), _inwards(surface, point, abs(start)), away)
            yield np.where(held, away, base), held
        if 1 < held.sum() <= _SINGLY:
            yield from ((np.where(one, away, base), one) for one in np.eye(len(point), dtype=bool)[held])
    elif best.unidentified.any():
        yield base, held


def _is_better(new: Optimum, old: Optimum) -> bool:
    """Of two that are as high, one that shows a ridge has seen more than one that ended where it meets a bound."""
    if abs(new.value - old.value) > GAIN:
        return new.value > old.value
    ranks = [(each.converged, each.unidentified.sum(), -each.on_bound.sum()) for each in (new, old)]
    return ranks[0] > ranks[1]


def _ascend(surface: Surface, start: Array, iterations: int) -> Optimum:
    point, value, made = approach(surface, start, min(-(-iterations // 2), _APPROACH))
    return climb(surface, point, value, iterations - made)


def _climb_from(surface: Surface, start: Array, pushed: Any, iterations: int) -> Optimum | None:
    """The others first settle around the parameters that were pushed, which would otherwise slide straight back."""
    point, value = surface.best(start[None])
    if value == -np.inf:
        return None
    if pushed.any() and not pushed.all():
        settled = climb(surface.pinned(point, pushed), point, value, min(iterations, _SETTLING))
        point, value = settled.point, settled.value
    return climb(surface, point, value, iterations)


def _better(surface: Surface, best: Optimum, other: Optimum, iterations: int) -> Optimum:
    """Two that are as high, on bounds in different places, may be the ends of a ridge; so look between them too."""
    ends = best.on_bound | other.on_bound
    apart = best.on_bound.any() and other.on_bound.any() and (best.point != other.point)[ends].any()
    if apart and abs(best.value - other.value) <= GAIN:
        between = _climb_from(surface, (best.point + other.point) / 2, other.on_bound & ~best.on_bound, iterations)
        other = between if between and _is_better(between, other) else other
    return other if _is_better(other, best) else best


def maximize(surface: Surface, start: Array, iterations: int) -> Optimum:
    """From a start at which the filter does not fail."""
    with np.errstate(all="ignore"):
        best = _ascend(surface, start, iterations)
        for attempt in range(0 if best.exhausted else _ROUNDS):
            starts, before = list(_other_starts(surface, best, start)), best.value
            if not (attempt or best.converged):
                starts.append((start, np.zeros(len(start), bool)))
            for point, pushed in starts:
                if other := _climb_from(surface, point, pushed, iterations):
                    best = _better(surface, best, other, iterations)
            if best.value < before + GAIN:
                break
        return best
