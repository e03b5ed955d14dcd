"""Scan the log-likelihood along each parameter alone, over as many decades as it takes to see it fall."""

from enum import Enum, auto
from typing import Any

import numpy as np

from .._base.typing import Array
from .surface import Resolution, Surface

_DISTANCES = 4.0 ** np.arange(-500, 500)
_BACK = np.array([1, 2, 3, 5, 8, 13, 30, 80, 250])  # how many grid points to step back, where none before is known


class Obstacle(Enum):
    """Why a parameter has no maximum of its own at which to measure a curvature."""

    BOUND = auto()
    FAILURE = auto()  # it runs into a region where the filter fails
    FLAT = auto()


class HalfAxis:
    """The scan of one parameter in one direction.

    Its grid is geometric, and crowds towards the point, zero and the bound. Few grid points are ever evaluated: `known`
    marks those, and `changes` holds the change in log-likelihood there, which is NaN if the filter fails.
    """

    def __init__(self, point: Array, axis: int, end: float, guess: float) -> None:
        self.point, self.axis, self.end = point, axis, end
        origin = self.origin = point[axis]
        sign = self.sign = 1.0 if end > origin else -1.0
        grid = [origin + sign * _DISTANCES]
        for target in 0.0, end:
            if 0 < sign * (target - origin) < np.inf:
                grid += [target - sign * np.append(_DISTANCES[abs(target - origin) / 2 > _DISTANCES], 0)]
        ahead = np.unique(sign * np.concatenate(grid))
        self.grid = sign * ahead[(ahead > sign * origin) & (ahead <= sign * end)] + 0.0
        self.changes, self.known = np.zeros(len(self.grid)), np.zeros(len(self.grid), bool)
        self._guess_index, self._stride = int(np.sum(abs(self.grid - origin) < guess)), 1

    def _first_where(self, condition: Any) -> int | None:
        """Return the first grid index at which a condition holds, given its value at each known point."""
        return int(np.flatnonzero(self.known)[condition.argmax()]) if condition.any() else None

    def _first_fall(self, by: float) -> int | None:
        """Return the first index at which the likelihood is this far below its best so far, or the filter fails."""
        changes = self.changes[self.known]
        return self._first_where(~(changes > np.fmax.accumulate(np.fmax(changes, 0)) - by))

    def _first_change(self, by: float) -> int | None:
        """Return the first index at which the likelihood has changed by this much either way, or the filter fails."""
        return self._first_where(~(abs(self.changes[self.known]) < by))

    def _peak(self, above: float) -> int | None:
        changes = np.fmax(self.changes[self.known], 0)
        return self._first_where((changes > above) & (changes == changes.max(initial=0)))

    def next_indices(self, resolution: Resolution) -> Any:
        """Choose the grid points to evaluate next: onward until the likelihood falls, then in gaps where it changes."""
        known, last = np.flatnonzero(self.known), len(self.grid) - 1
        if not len(known):
            return np.unique(np.clip(self._guess_index + np.arange(-2, 2), 0, last)) if last >= 0 else known
        stop, peak, wanted = self._first_fall(resolution.drop), self._peak(resolution.negligible), [known[:0]]
        if stop is None:
            zero = np.flatnonzero(self.grid == 0)
            wanted += [np.minimum(known[-1] + self._stride * np.arange(1, 6), min([last, *zero[zero > known[-1]]]))]
            self._stride *= 3
        events = [stop, peak, self._first_change(resolution.drop)]
        if peak is not None:  # the true peak may lie in the gap after it, too
            events.extend(known[known > peak][:1])
        for index in {event for event in events if event is not None}:
            before = known[known < index]
            wanted += [np.linspace(before[-1], index, 9).astype(int) if len(before) else np.maximum(index - _BACK, 0)]
        indices = np.unique(np.concatenate(wanted))
        return indices[~self.known[indices]]

    def points(self, values: Any) -> Array:
        return np.where(np.arange(len(self.point)) == self.axis, np.reshape(values, (-1, 1)), self.point)

    def value_at_change(self, drop: float) -> float:
        """Return the parameter's value where the likelihood has first changed by this much, or NaN if it never does."""
        index = self._first_change(drop)
        return np.nan if index is None or np.isnan(self.changes[index]) else self.grid[index]

    def flat_distance(self, drop: float) -> float:
        """Return how far the parameter can move before the likelihood changes by this much, or the filter fails."""
        index = self._first_change(drop)
        index = np.flatnonzero(self.known).max(initial=-1) + 1 if index is None else index
        return abs(self.grid[index - 1] - self.origin) if index else 0.0

    def obstacle(self, resolution: Resolution) -> Obstacle | None:
        """Return what the parameter runs into before the likelihood has fallen, or has risen by much."""
        index = self._first_fall(resolution.negligible)
        if (index is not None and not np.isnan(self.changes[index])) or (self.changes[:index] >= resolution.drop).any():
            return None
        if np.isinf(self.end):
            return Obstacle.FLAT if index is None else Obstacle.FAILURE
        at_end = index is None or abs(self.end - self.grid[index]) <= 1e-8 * abs(self.end - self.origin)
        return Obstacle.BOUND if at_end else Obstacle.FAILURE

    def best(self, resolution: Resolution) -> tuple[float, float]:
        """Return the greatest gain and the parameter's value there, which is the bound if that is as good."""
        if (peak := self._peak(resolution.negligible)) is None:
            return 0.0, self.origin
        reached_end = self.grid[-1] == self.end and self.known[-1]
        to_end = reached_end and self.changes[-1] > self.changes[peak] - resolution.noise
        return self.changes[peak], self.grid[-1 if to_end else peak]

    def points_near_failure(self, resolution: Resolution) -> Array:
        """If the filter fails before the likelihood falls, return points that close in on that place or pass it."""
        index = self._first_fall(resolution.negligible)
        if index is None or not np.isnan(self.changes[index]):
            return self.points([])
        near = np.linspace(self.grid[index - 1] if index else self.origin, self.grid[index], 16, endpoint=False)
        size = max(abs(self.origin), abs(self.grid[index] - self.origin))
        return self.points([*near, *(self.origin + self.sign * size * 2 ** np.arange(-16, 6, 0.5))])


class AxisScan:
    """The scans of one parameter in both directions."""

    def __init__(self, surface: Surface, point: Array, axis: int, guess: float) -> None:
        self.sides = [HalfAxis(point, axis, bound[axis], guess) for bound in (surface.lower, surface.upper)]

    def obstacle(self, resolution: Resolution) -> Obstacle | None:
        """Return what stops the parameter, if anything. A very remote failure, as by overflow, counts as flatness."""
        near, far = sorted(self.sides, key=lambda side: side.flat_distance(resolution.drop))
        obstacles = near.obstacle(resolution), far.obstacle(resolution)
        if all(obstacles):
            gains = [side.best(resolution)[0] for side in (near, far)]
            varies = max(abs(np.nan_to_num(side.changes)).max(initial=0) for side in self.sides) > resolution.negligible
            return obstacles[1 if gains[1] > gains[0] else 0] if varies else Obstacle.FLAT
        remote = far.flat_distance(resolution.drop) > 1e3 * near.flat_distance(resolution.drop)
        return obstacles[0] or (Obstacle.FLAT if remote and obstacles[1] is Obstacle.FAILURE else obstacles[1])

    def step(self, resolution: Resolution) -> float:
        """Return the longer of the two steps that change the likelihood by about the drop, or 0 if there is none."""
        sides = [side for side in self.sides if not side.obstacle(resolution)]
        return max((side.sign * side.flat_distance(resolution.drop) for side in sides), key=abs, default=0.0)


def scan_axes(surface: Surface, point: Array, value: float, guesses: Array, resolution: Resolution) -> list[AxisScan]:
    """Scan every parameter, from a guess at its step. All the scans advance together, one batch at a time."""
    axes = [AxisScan(surface, point, axis, guess) for axis, guess in enumerate(guesses)]
    sides = [side for axis in axes for side in axis.sides]
    while pending := [(side, indices) for side in sides if len(indices := side.next_indices(resolution))]:
        changes = surface.values(np.vstack([side.points(side.grid[indices]) for side, indices in pending])) - value
        for side, indices in pending:
            side.changes[indices], changes = np.split(changes, [len(indices)])
            side.known[indices] = True
        sides = [side for side, _ in pending]
    return axes
