"""Climbing to the nearest top by Newton's method, and saying what kind of top it is."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.typing import Array
from .curvature import Quadratic, measure
from .rays import Axis, Hold, survey
from .steps import trials
from .surface import EPS, Grain, Surface

GAIN = 1e-5  # converged once no step would add more log-likelihood than this
_POLISHES = 3
_COARSEST = 0.1  # the drop of a difference, at which a standard error is still a local thing


@dataclass(frozen=True)
class Optimum:
    point: Array
    value: float
    stderr: Array  # NaN on a bound or a wall, and infinite where unidentified
    on_bound: Any
    walled: Any  # against a region where the filter fails
    unidentified: Any
    converged: bool
    rough: bool  # too much so to have a curvature
    exhausted: bool  # of iterations


@dataclass(frozen=True)
class _View:
    """All that is known around one point."""

    point: Array
    value: float
    grain: Grain
    axes: list[Axis]
    holds: Any
    local: Quadratic | None

    @property
    def rough(self) -> bool:
        return self.local is not None and self.local.rough


def _look(surface: Surface, point: Array, value: float, guesses: Array, least_drop: float) -> tuple[_View, Array]:
    """Also gives the moves that mattered, as the next guesses."""
    grain = Grain.of(value, 0, least_drop)
    for _ in range(3):
        axes, drop = survey(surface, point, value, guesses, grain), grain.drop
        moves = np.array([axis.move(grain) for axis in axes])
        guesses = np.where(moves == 0, guesses, abs(moves))
        least = np.sign(moves) * 64 * EPS * abs(point)
        noise = surface.noise(point, np.where(abs(moves) > 100 * abs(least), moves / 100, least))
        grain = Grain.of(value, noise, least_drop)
        if grain.nil < drop / 10:
            break
    holds = np.array([axis.hold(grain) for axis in axes])
    free = np.array([hold is None for hold in holds]) & (surface.room(point) > 0)
    steps = np.array([min(ray.calm(grain.drop) for ray in axis.rays) for axis in axes])
    steps = np.where(free, np.maximum(steps, np.maximum(256 * EPS * abs(point), 1e-300)), 0)
    return _View(point, value, grain, axes, holds, measure(surface, point, value, steps, grain)), guesses


def _best_trial(surface: Surface, view: _View) -> tuple[Array, float]:
    singly = np.array([axis.best(view.grain) for axis in view.axes])
    points = [singly, np.where(np.eye(len(singly), dtype=bool), singly, view.point)]
    points += [ray.around_failure(view.grain) for axis in view.axes for ray in axis.rays]
    if view.local is not None:
        points += [newton := trials(surface, view.point, view.local)]
        if (eager := (view.local.steps == 0) & (singly != view.point)).any():
            points += [np.where(eager, singly, newton)]
    return surface.best(np.vstack(points))


def _polished(surface: Surface, view: _View) -> tuple[Array, float] | None:
    """Slopes still show the way where values differ by less than their noise, and a ridge is only seen from its top."""
    point, local = view.point, view.local
    ends = np.where(point - surface.lower < surface.upper - point, surface.lower, surface.upper)
    point = np.where(view.holds == Hold.BOUND, ends, point)
    if (
        local is not None
        and (abs(local.slopes) > np.maximum(local.doubts, 5e-4 * abs(local.curvatures).min(initial=1))).any()
    ):
        point = point + local.newton @ local.directions
    if (point == view.point).all():
        return None
    point, value = surface.best(point[None])
    return (point, value) if value > view.value - view.grain.nil else None


def _verdict(view: _View, gain: float, exhausted: bool) -> Optimum:
    on_bound, walled, unidentified = (view.holds == hold for hold in (Hold.BOUND, Hold.WALL, Hold.FLAT))
    stderr, local = np.full(len(view.point), np.nan), view.local
    at_top = False
    if local is None:
        walled = ~on_bound & ~unidentified
    elif not view.rough:
        along_ridges = (abs(local.slopes) - 4 * local.doubts)[~local.firm].max(initial=0)
        gain = max(gain, float(local.slopes @ local.newton) / 2, along_ridges)
        at_top = gain < max(GAIN, view.grain.nil) and (local.curvatures[local.firm] > 0).all()
        errors, moved = local.errors()
        if at_top:
            unidentified |= moved
        if (local.curvatures[local.firm] > 0).all():
            stderr = np.where((local.steps > 0) & ~moved, errors, np.nan)
    stderr[unidentified] = np.inf
    converged = bool(at_top and not walled.any())
    rough = view.rough and not exhausted
    return Optimum(view.point, view.value, stderr, on_bound, walled, unidentified, converged, rough, exhausted)


def climb(surface: Surface, point: Array, value: float, iterations: int) -> Optimum:
    guesses, least_drop, polishes = np.where(point == 0, 1, abs(point)) / 1000, 0.0, 0
    while True:
        view, guesses = _look(surface, point, value, guesses, least_drop)
        point, value = _best_trial(surface, view)
        gain = value - view.value
        if iterations <= 0:
            return _verdict(view, gain, gain > GAIN)
        iterations -= 1
        if gain > view.grain.nil:
            continue
        if view.rough and view.grain.drop < _COARSEST:  # longer steps pass over small jumps
            point, value, least_drop = view.point, view.value, min(30 * view.grain.drop, _COARSEST)
        elif polishes < _POLISHES and (polished := _polished(surface, view)):
            (point, value), polishes = polished, polishes + 1
        else:
            return _verdict(view, gain, False)
