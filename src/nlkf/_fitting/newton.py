"""Find the nearest maximum by Newton's method, and say what kind of maximum it is."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.typing import Array
from .axis_scan import AxisScan, Obstacle, scan_axes
from .curvature import Quadratic, fit_quadratic
from .surface import EPS, Resolution, Surface

MIN_GAIN = 1e-5  # the search has converged once no step would add more log-likelihood than this
_MAX_REFINEMENTS = 3
_LENGTHS = np.array([1, 1 / 256, 1 / 64, 1 / 16, 1 / 4, 1 / 2, 2, 4, 10, 30])  # the multiples of a step that are tried
_DAMPINGS = np.array([1e-2, 1e-1, 1, 10, 100, 1e3])


@dataclass(frozen=True)
class Optimum:
    point: Array
    value: float
    stderr: Array  # this is NaN on a bound or at a failure, and infinite where unidentified
    steps: Array  # a move that changes the likelihood a little, or 0 for a parameter that is held
    on_bound: Any
    at_failure: Any  # which parameters lie against a region where the filter fails
    unidentified: Any
    converged: bool
    exhausted: bool  # the iterations ran out


@dataclass(frozen=True)
class _Neighbourhood:
    """All that is known around one point."""

    point: Array
    value: float
    resolution: Resolution
    axes: list[AxisScan]
    obstacles: Any
    quadratic: Quadratic | None
    guesses: Array  # the steps that changed the likelihood, from which the next scans start


def _examine(surface: Surface, point: Array, value: float, guesses: Array) -> _Neighbourhood:
    """Scan the axes and measure the curvature. The scans are repeated while the noise calls for a larger drop."""
    resolution = Resolution.of(value)
    for _ in range(3):
        axes, drop = scan_axes(surface, point, value, guesses, resolution), resolution.drop
        moves = np.array([axis.step(resolution) for axis in axes])
        guesses = np.where(moves == 0, guesses, abs(moves))
        shortest = np.sign(moves) * 64 * EPS * abs(point)
        noise = surface.estimate_noise(point, np.where(abs(moves) > 100 * abs(shortest), moves / 100, shortest))
        resolution = Resolution.of(value, noise)
        if resolution.negligible < drop / 10:
            break
    obstacles = np.array([axis.obstacle(resolution) for axis in axes])
    free = np.array([obstacle is None for obstacle in obstacles]) & (surface.distance_to_bound(point) > 0)
    steps = np.array([min(side.flat_distance(resolution.drop) for side in axis.sides) for axis in axes])
    steps = np.where(free, np.maximum(steps, np.maximum(256 * EPS * abs(point), 1e-300)), 0)
    quadratic = fit_quadratic(surface, point, value, steps, resolution)
    return _Neighbourhood(point, value, resolution, axes, obstacles, quadratic, guesses)


def _best_trial(surface: Surface, here: _Neighbourhood) -> tuple[Array, float]:
    axis_best = np.array([max(side.best(here.resolution) for side in axis.sides)[1] for axis in here.axes])
    points = [axis_best, np.where(np.eye(len(axis_best), dtype=bool), axis_best, here.point)]
    points += [side.points_near_failure(here.resolution) for axis in here.axes for side in axis.sides]
    if here.quadratic is not None:
        points += [stepped := trial_points(surface, here.point, here.quadratic)]
        if (held_but_better := (here.quadratic.steps == 0) & (axis_best != here.point)).any():
            points += [np.where(held_but_better, axis_best, stepped)]
    return surface.best(np.vstack(points))


def _refined(surface: Surface, here: _Neighbourhood) -> tuple[Array, float] | None:
    """Move onto bounds and take a last Newton step, unless that is worse.

    Slopes still show the way where values differ by less than their noise, and a ridge is only seen from its crest.
    """
    point, quadratic = here.point, here.quadratic
    nearer_bounds = np.where(point - surface.lower < surface.upper - point, surface.lower, surface.upper)
    point = np.where(here.obstacles == Obstacle.BOUND, nearer_bounds, point)
    if quadratic is not None:
        least_slopes = np.maximum(quadratic.errors, 5e-4 * abs(quadratic.curvatures).min(initial=1))
        if (abs(quadratic.slopes) > least_slopes).any():
            point = point + quadratic.newton_step @ quadratic.directions
    if (point == here.point).all():
        return None
    point, value = surface.best(point[None])
    return (point, value) if value > here.value - here.resolution.negligible else None


def _classify(here: _Neighbourhood, gain: float, exhausted: bool) -> Optimum:
    on_bound, at_failure = here.obstacles == Obstacle.BOUND, here.obstacles == Obstacle.FAILURE
    unidentified = here.obstacles == Obstacle.FLAT
    stderr, quadratic, at_maximum = np.full(len(here.point), np.nan), here.quadratic, False
    if quadratic is None:
        at_failure = ~on_bound & ~unidentified
    elif not quadratic.rough:
        along_ridges = (abs(quadratic.slopes) - 4 * quadratic.errors)[~quadratic.curved].max(initial=0)
        gain = max(gain, float(quadratic.slopes @ quadratic.newton_step) / 2, along_ridges)
        concave = (quadratic.curvatures[quadratic.curved] > 0).all()
        at_maximum = concave and gain < max(MIN_GAIN, here.resolution.negligible)
        errors, on_ridge = quadratic.standard_errors()
        if at_maximum:
            unidentified |= on_ridge
        if concave:
            stderr = np.where((quadratic.steps > 0) & ~on_ridge, errors, np.nan)
    stderr[unidentified] = np.inf
    converged = bool(at_maximum and not at_failure.any())
    steps = np.where(on_bound | unidentified, 0, here.guesses)
    return Optimum(here.point, here.value, stderr, steps, on_bound, at_failure, unidentified, converged, exhausted)


def newton(surface: Surface, point: Array, value: float, iterations: int) -> Optimum:
    guesses, refinements = np.where(point == 0, 1, abs(point)) / 1000, 0
    while True:
        here = _examine(surface, point, value, guesses)
        point, value = _best_trial(surface, here)
        gain, guesses, iterations = value - here.value, here.guesses, iterations - 1
        if iterations < 0:
            return _classify(here, gain, gain > MIN_GAIN)
        if gain > here.resolution.negligible:
            continue
        if refinements == _MAX_REFINEMENTS or not (refined := _refined(surface, here)):
            return _classify(here, gain, False)
        (point, value), refinements = refined, refinements + 1


def _moves(slopes: Array, information: Array) -> Array:
    """Return Newton's step at each length and Levenberg's at each damping. They go uphill whatever the curvature."""
    curvatures, axes = np.linalg.eigh(information)
    curvatures, slopes = np.maximum(abs(curvatures), 1e-12 * abs(curvatures).max()), slopes @ axes
    damped = slopes / (curvatures + _DAMPINGS[:, None] * curvatures.max())
    return np.vstack([np.outer(_LENGTHS, slopes / curvatures), damped]) @ axes.T


def trial_points(surface: Surface, point: Array, quadratic: Quadratic) -> Array:
    """The points to try next: Newton's step at many lengths, along straight and geometric paths.

    A variance or a factor may be decades out, so paths also run in the logarithm of the distance to a bound or 0.
    """
    from scipy.linalg import solve_triangular

    active = quadratic.resolved | (abs(quadratic.slopes) > 4 * quadratic.errors)  # a flat ridge is not followed
    if not active.any():
        return np.empty((0, len(point)))
    directions, slopes = quadratic.directions[active], quadratic.slopes[active]
    information = np.diag(np.where(quadratic.resolved, quadratic.curvatures, 4 * quadratic.errors)[active])
    moves = _moves(slopes, information) @ directions
    ends = np.where(moves[0] > 0, surface.upper, surface.lower)
    fractions = np.where(moves[0] == 0, np.inf, (ends - point) / moves[0])
    points = [point + moves]
    if fractions.min() < _LENGTHS.max():
        points += [np.where(fractions == fractions.min(), ends, point + fractions.min() * moves[0])]
    for direction in quadratic.directions[quadratic.resolved & (quadratic.curvatures < 0)]:  # leave a saddle both ways
        points += [point + np.outer(np.outer([1, -1], 4.0 ** np.arange(6)), direction)]

    origin = np.where(point - surface.lower <= surface.upper - point, surface.lower, surface.upper)
    bounded = np.isfinite(origin)
    origin = np.where(bounded, origin, 0)
    offset = np.where(point == origin, np.inf, point - origin)
    log_steps: Any = abs(moves[0] / offset)
    gradient, triangle = np.zeros_like(point), quadratic.directions[:, quadratic.pivots]  # along the parameters' axes
    gradient[quadratic.pivots] = solve_triangular(triangle, quadratic.slopes * active, lower=True, check_finite=False)
    for in_logs in np.unique(np.array([bounded, offset != 0, log_steps == log_steps.max()]) & (log_steps > 0), axis=0):
        log_hessian = information - (directions / offset * in_logs * (gradient * offset)) @ (directions / offset).T
        if in_logs.any() and np.isfinite(log_hessian).all():
            moves = _moves(slopes, log_hessian) @ directions
            points += [np.where(in_logs, origin + offset * np.exp(np.clip(moves / offset, -25, 25)), point + moves)]
    return np.vstack(points)
