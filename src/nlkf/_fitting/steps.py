"""Where to look next: Newton's step, at many lengths, along straight and geometric paths."""

from typing import Any

import numpy as np

from .._base.typing import Array
from .curvature import Quadratic
from .surface import Surface

_LENGTHS = np.array([1, 1 / 256, 1 / 64, 1 / 16, 1 / 4, 1 / 2, 2, 4, 10, 30])
_DAMPINGS = np.array([1e-2, 1e-1, 1, 10, 100, 1e3])


def _moves(slopes: Array, information: Array) -> Array:
    """Newton's step at each length, and Levenberg's at each damping; uphill even where it curves the wrong way."""
    curvatures, axes = np.linalg.eigh(information)
    curvatures, slopes = np.maximum(abs(curvatures), 1e-12 * abs(curvatures).max()), slopes @ axes
    damped = slopes / (curvatures + _DAMPINGS[:, None] * curvatures.max())
    return np.vstack([np.outer(_LENGTHS, slopes / curvatures), damped]) @ axes.T


def _gradient(local: Quadratic, slopes: Array) -> Array:
    from scipy.linalg import solve_triangular

    gradient = np.zeros_like(local.steps)
    gradient[local.leads] = solve_triangular(local.directions[:, local.leads], slopes, lower=True, check_finite=False)
    return gradient


def trials(surface: Surface, point: Array, local: Quadratic) -> Array:
    """A variance or a factor may be decades out, so paths also run in the logarithm of the way to a bound or to 0."""
    live = local.measured | (abs(local.slopes) > 4 * local.doubts)  # a ridge is not followed, or it would be for ever
    if not live.any():
        return np.empty((0, len(point)))
    directions, slopes = local.directions[live], local.slopes[live]
    information = np.diag(np.where(local.measured, local.curvatures, 4 * local.doubts)[live])
    moves = _moves(slopes, information) @ directions
    ends = np.where(moves[0] > 0, surface.upper, surface.lower)
    shares = np.where(moves[0] == 0, np.inf, (ends - point) / moves[0])
    points = [point + moves]
    if shares.min() < _LENGTHS.max():
        points += [np.where(shares == shares.min(), ends, point + shares.min() * moves[0])]
    for direction in local.directions[local.measured & (local.curvatures < 0)]:  # off a saddle, either way
        points += [point + np.outer(np.outer([1, -1], 4.0 ** np.arange(6)), direction)]

    origin = np.where(point - surface.lower <= surface.upper - point, surface.lower, surface.upper)
    bounded = np.isfinite(origin)
    origin = np.where(bounded, origin, 0)
    way = np.where(point == origin, np.inf, point - origin)
    swiftest: Any = abs(moves[0] / way)
    gradient = _gradient(local, np.where(live, local.slopes, 0))
    for which in np.unique(np.array([bounded, way != 0, swiftest == swiftest.max()]) & (swiftest > 0), axis=0):
        bent = information - (directions / way * which * (gradient * way)) @ (directions / way).T
        if which.any() and np.isfinite(bent).all():
            moves = _moves(slopes, bent) @ directions
            points += [np.where(which, origin + way * np.exp(np.clip(moves / way, -25, 25)), point + moves)]
    return np.vstack(points)
