"""The log-likelihood along each parameter alone, over as many decades as it takes to see it fall."""

from enum import Enum, auto
from typing import Any

import numpy as np

from .._base.typing import Array
from .surface import Grain, Surface

_DISTANCES = 4.0 ** np.arange(-500, 500)
_BACK = np.array([1, 2, 3, 5, 8, 13, 30, 80, 250])


class Hold(Enum):
    """Why a parameter has no top of its own to measure."""

    BOUND = auto()
    WALL = auto()  # the edge of a region where the filter fails
    FLAT = auto()


class Ray:
    """One parameter moved one way. Its rungs crowd towards the point, zero and the bound; few are ever evaluated."""

    def __init__(self, point: Array, axis: int, end: float, guess: float) -> None:
        self.point, self.axis, self.end = point, axis, end
        here = self.here = point[axis]
        sign = self.sign = 1.0 if end > here else -1.0
        rungs = [here + sign * _DISTANCES]
        for mark in 0.0, end:
            if 0 < sign * (mark - here) < np.inf:
                rungs += [mark - sign * np.append(_DISTANCES[abs(mark - here) / 2 > _DISTANCES], 0)]
        ahead = np.unique(sign * np.concatenate(rungs))
        self.rungs = sign * ahead[(ahead > sign * here) & (ahead <= sign * end)] + 0.0
        self.changes, self.seen = np.zeros(len(self.rungs)), np.zeros(len(self.rungs), bool)
        self._first, self._stride = int(np.sum(abs(self.rungs - here) < guess)), 1

    def _first_of(self, which: Any) -> int | None:
        """The first rung for which this holds, given for each rung seen."""
        return int(np.flatnonzero(self.seen)[which.argmax()]) if which.any() else None

    def _falls(self, by: float) -> int | None:
        """Where it is first this far below its best so far, or fails."""
        changes = self.changes[self.seen]
        return self._first_of(~(changes > np.fmax.accumulate(np.fmax(changes, 0)) - by))

    def _matters(self, by: float) -> int | None:
        return self._first_of(~(abs(self.changes[self.seen]) < by))

    def _peak(self, above: float) -> int | None:
        changes = np.fmax(self.changes[self.seen], 0)
        return self._first_of((changes > above) & (changes == changes.max(initial=0)))

    def wanted(self, grain: Grain) -> Any:
        """The rungs to evaluate next: onward until it falls, and then into the gaps where something happens."""
        seen, last = np.flatnonzero(self.seen), len(self.rungs) - 1
        if not len(seen):
            return np.unique(np.clip(self._first + np.arange(-2, 2), 0, last)) if last >= 0 else seen
        stop, peak, wanted = self._falls(grain.drop), self._peak(grain.nil), [seen[:0]]
        if stop is None:
            zero = np.flatnonzero(self.rungs == 0)
            wanted += [np.minimum(seen[-1] + self._stride * np.arange(1, 6), min([last, *zero[zero > seen[-1]]]))]
            self._stride *= 3
        events = stop, peak, self._matters(grain.drop), *(() if peak is None else seen[seen > peak][:1])
        for rung in {event for event in events if event is not None}:
            before = seen[seen < rung]
            wanted += [np.linspace(before[-1], rung, 9).astype(int) if len(before) else np.maximum(rung - _BACK, 0)]
        rungs = np.unique(np.concatenate(wanted))
        return rungs[~self.seen[rungs]]

    def points(self, values: Any) -> Array:
        points = np.tile(self.point, (len(values), 1))
        points[:, self.axis] = values
        return points

    def reach(self, drop: float) -> float:
        """The parameter's value where the likelihood has first changed by this much, or NaN if it never does."""
        rung = self._matters(drop)
        return np.nan if rung is None or np.isnan(self.changes[rung]) else self.rungs[rung]

    def calm(self, drop: float) -> float:
        """How far it can go before that, or before it fails."""
        rung = self._matters(drop)
        rung = np.flatnonzero(self.seen).max(initial=-1) + 1 if rung is None else rung
        return abs(self.rungs[rung - 1] - self.here) if rung else 0.0

    def hold(self, grain: Grain) -> Hold | None:
        """What it runs into without having fallen, or risen by much."""
        rung = self._falls(grain.nil)
        if (rung is not None and not np.isnan(self.changes[rung])) or (self.changes[:rung] >= grain.drop).any():
            return None
        if np.isinf(self.end):
            return Hold.FLAT if rung is None else Hold.WALL
        at_end = rung is None or abs(self.end - self.rungs[rung]) <= 1e-8 * abs(self.end - self.here)
        return Hold.BOUND if at_end else Hold.WALL

    def best(self, grain: Grain) -> tuple[float, float]:
        """The gain, and the parameter's value there; the bound itself where that is as good."""
        peak = self._peak(grain.nil)
        if peak is None:
            return 0.0, self.here
        to_end = self.rungs[-1] == self.end and self.seen[-1] and self.changes[-1] > self.changes[peak] - grain.noise
        return self.changes[peak], self.rungs[-1 if to_end else peak]

    def around_failure(self, grain: Grain) -> Array:
        """If it fails before it falls: points that close in on that place, and points that may lie beyond it."""
        rung = self._falls(grain.nil)
        if rung is None or not np.isnan(self.changes[rung]):
            return self.points([])
        near = np.linspace(self.rungs[rung - 1] if rung else self.here, self.rungs[rung], 16, endpoint=False)
        size = max(abs(self.here), abs(self.rungs[rung] - self.here))
        return self.points([*near, *(self.here + self.sign * size * 2 ** np.arange(-16, 6, 0.5))])


class Axis:
    """A parameter's two rays."""

    def __init__(self, surface: Surface, point: Array, axis: int, guess: float) -> None:
        self.rays = [Ray(point, axis, bound[axis], guess) for bound in (surface.lower, surface.upper)]

    def hold(self, grain: Grain) -> Hold | None:
        """What holds it, if anything."""
        near, far = sorted(self.rays, key=lambda ray: ray.calm(grain.drop))
        holds = near.hold(grain), far.hold(grain)
        if all(holds):
            gains = [ray.best(grain)[0] for ray in (near, far)]
            slopes = max(abs(np.nan_to_num(ray.changes)).max(initial=0) for ray in self.rays) > grain.nil
            return holds[int(gains[1] > gains[0])] if slopes else Hold.FLAT
        if holds[0]:
            return holds[0]
        remote = holds[1] is Hold.WALL and far.calm(grain.drop) > 1e3 * near.calm(grain.drop)  # as by overflow
        return Hold.FLAT if remote else holds[1]

    def move(self, grain: Grain) -> float:
        """A move to its roomier side that changes the likelihood by about the drop; 0 if there is none."""
        rays = [ray for ray in self.rays if not ray.hold(grain)]
        return max((ray.sign * ray.calm(grain.drop) for ray in rays), key=abs, default=0.0)

    def best(self, grain: Grain) -> float:
        return max(ray.best(grain) for ray in self.rays)[1]


def survey(surface: Surface, point: Array, value: float, guesses: Array, grain: Grain) -> list[Axis]:
    """All the rays advance together, in one batch at a time."""
    axes = [Axis(surface, point, axis, guess) for axis, guess in enumerate(guesses)]
    rays = [ray for axis in axes for ray in axis.rays]
    while asked := [(ray, rungs) for ray in rays if len(rungs := ray.wanted(grain))]:
        changes = surface.values(np.vstack([ray.points(ray.rungs[rungs]) for ray, rungs in asked])) - value
        for ray, rungs in asked:
            ray.changes[rungs], ray.seen[rungs], changes = changes[: len(rungs)], True, changes[len(rungs) :]
        rays = [ray for ray, _ in asked]
    return axes
