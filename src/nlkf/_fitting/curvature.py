"""The slope and curvature of the log-likelihood, by finite differences along directions that are made uncorrelated.

Along the parameters' own axes, a strong correlation hides the weak direction in the rounding of the strong one. So each
direction is decorrelated from those before it, stretched until it changes the likelihood as much as they do, and
measured again. A direction is a ridge only if its curvature is then within the error of that measurement.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.typing import Array
from .surface import EPS, Resolution, Surface

_PASSES = 6
_MAX_STRETCH = 1e10  # past this multiple of a parameter's own step, a difference holds only rounding error
_STRETCHES = 2.5 ** np.arange(-2, 11)
_STEP_SIZES = np.array([1, 0.71, 0.41])  # differences at these relative steps are extrapolated to a step of 0
_RICHARDSON = np.linalg.inv(np.vander(_STEP_SIZES**2, increasing=True))[0]
_LOWER_ORDER = np.append(0, np.linalg.inv(np.vander(_STEP_SIZES[1:] ** 2, increasing=True))[0])
_NOISE_GAIN = 30  # the extrapolation magnifies the noise of a value by this factor in a curvature


@dataclass(frozen=True)
class Quadratic:
    """At `point + y @ directions`, the log-likelihood gains `slopes @ y - curvatures @ y**2 / 2`."""

    directions: Array  # each of these (r, k) rows moves one parameter that the rows before it do not
    pivots: Any  # the index of that parameter, for each direction
    slopes: Array
    curvatures: Array
    errors: Array  # these are the errors of the curvatures, and also bound those of the slopes
    steps: Array  # each parameter's own step if no bound were near, or 0 if the parameter is held fixed
    rough: bool = False  # if true, a direction that is not `curved` need not be flat

    @property
    def resolved(self) -> Any:
        """Which directions have a curvature that stands out from its error."""
        return abs(self.curvatures) > 4 * self.errors

    @property
    def curved(self) -> Any:
        """Which directions are surely curved. Beside a bent ridge, the slope across it mimics a curvature along it."""
        return abs(self.curvatures) > 4 * self.errors + 4 * abs(self.slopes[self.resolved]).max(initial=0)

    @property
    def newton_step(self) -> Array:
        """The step to the maximum, along the directions that curve down."""
        return np.where(self.curved & (self.curvatures > 0), self.slopes / self.curvatures, 0)

    def standard_errors(self) -> tuple[Array, Any]:
        """Return the standard errors, and which parameters change along a ridge."""
        curved = self.curved
        spread = self.directions[curved] / np.sqrt(abs(self.curvatures[curved, None]))
        usual = np.maximum(abs(self.directions[curved]).max(axis=0, initial=0), self.steps)
        shares = np.nan_to_num(abs(self.directions[~curved]) / usual)
        on_ridge = (shares > np.minimum(0.3, 0.01 * shares.max(axis=1, keepdims=True))).any(axis=0)
        on_ridge[self.pivots[~curved]] = True
        return np.hypot.reduce(spread, axis=0, initial=0), on_ridge


def _stretched(
    surface: Surface, point: Array, value: float, directions: Array, limits: Array, drop: float
) -> tuple[Array, Any, Any]:
    """Scale each direction to the length over which its curvature changes the likelihood by `drop`.

    Also return whether each could be longer yet, and whether it stops at a jump before showing any curvature.
    """
    longest = np.where(directions == 0, np.inf, limits / abs(directions)).min(axis=1, keepdims=True)
    lengths = _STRETCHES * np.minimum(1, longest / _STRETCHES[2])
    moves = np.minimum(lengths, longest)[..., None] * directions[:, None]
    bends = abs((surface.values(point + np.array([moves, -moves])) - value).mean(axis=0))
    within_drop = np.cumprod(bends <= 2 * drop, axis=1).sum(axis=1)
    unfinished = (within_drop == len(_STRETCHES)) & (lengths[:, -1] < longest[:, 0])
    rows, last = np.arange(len(moves)), np.maximum(within_drop - 1, 0)
    jumps = (bends[rows, np.minimum(within_drop, len(_STRETCHES) - 1)] > 2 * drop) & (bends[rows, last] < drop / 1000)
    return moves[rows, last], unfinished, jumps


def _differences(surface: Surface, point: Array, value: float, directions: Array) -> tuple[Array, Array, Array]:
    """Return the slopes, the information matrix (minus the Hessian), and the errors of its entries."""
    i, j = np.triu_indices(len(directions))
    moves = np.multiply.outer(_STEP_SIZES, (directions[i] + directions[j]) / 2)
    ahead, behind = surface.values(point + np.array([moves, -moves])) - value
    bends = np.zeros((len(_STEP_SIZES), len(directions), len(directions)))
    bends[:, i, j] = bends[:, j, i] = -(ahead + behind) / _STEP_SIZES[:, None] ** 2
    diagonal = np.einsum("sii->si", bends)
    matrices = 2 * bends - (diagonal[:, None] + diagonal[..., None]) / 2
    slopes = _RICHARDSON @ ((ahead - behind)[:, i == j] / (2 * _STEP_SIZES[:, None]))
    return slopes, np.tensordot(_RICHARDSON, matrices, 1), abs(np.tensordot(_RICHARDSON - _LOWER_ORDER, matrices, 1))


def _uncorrelated(information: Array, entry_errors: Array) -> tuple[Array, Array, Array]:
    """Do Gram-Schmidt in the metric of the information, skipping directions whose curvature is lost in its error.

    Return the new directions as combinations of the old, their curvatures, and the errors of those.
    """
    mix, curvatures, errors = np.eye(len(entry_errors)), np.zeros(len(entry_errors)), np.zeros(len(entry_errors))
    for j, row in enumerate(mix):
        curvatures[j] = row @ information @ row
        errors[j] = np.sqrt(row**2 @ (entry_errors / entry_errors.max()) ** 2 @ row**2) * entry_errors.max()
        if abs(curvatures[j]) > 4 * errors[j]:
            mix[j + 1 :] -= np.outer(mix[j + 1 :] @ information @ row / curvatures[j], row)
    return mix, curvatures, errors


def fit_quadratic(
    surface: Surface, point: Array, value: float, steps: Array, resolution: Resolution
) -> Quadratic | None:
    """Fit a quadratic in the parameters whose step is not 0. Return None if the filter fails too close by."""
    room, pivots = surface.distance_to_bound(point), np.flatnonzero(steps)
    slack = np.minimum(room / steps, _MAX_STRETCH)[pivots]
    pivots = pivots[np.argsort(-slack, kind="stable")]  # so that a near bound cramps the fewest directions
    directions, limits, found = np.diag(steps)[pivots], room / 2, None
    if not len(pivots):
        return Quadratic(directions, pivots, steps[:0], steps[:0], steps[:0], steps)
    for _ in range(_PASSES):
        directions, unfinished, jumps = _stretched(surface, point, value, directions, limits, resolution.drop)
        for _ in range(_PASSES):
            slopes, information, entry_errors = _differences(surface, point, value, directions)
            if not (failed := np.isnan(information).any(axis=1)).any():
                break
            directions[failed] /= 4
        else:
            return found
        if found is None:
            steps, at_jump = abs(directions).sum(axis=0), jumps.any()
            limits = np.minimum(limits, _MAX_STRETCH * steps)
            bends = np.maximum(abs(np.diag(information)), _NOISE_GAIN * resolution.noise)
            steps[pivots] *= np.maximum(np.sqrt(resolution.drop / bends), 1)
        rounding = EPS * np.nansum(abs(directions) / steps, axis=1) * np.sqrt(2 * resolution.drop)
        entry_errors += _NOISE_GAIN * (resolution.noise + np.maximum.outer(rounding, rounding))
        mix, curvatures, errors = _uncorrelated(information, entry_errors)
        directions, diagonal = mix @ directions, abs(np.diag(information))
        rough = (errors > 0.05 * resolution.drop).any() or (at_jump and (abs(curvatures) < 100 * errors).any())
        found = Quadratic(directions, pivots, mix @ slopes, curvatures, errors, steps, bool(rough))
        if not (unfinished | ((abs(curvatures) < 0.02 * diagonal) & (diagonal > 4 * np.diag(entry_errors)))).any():
            break
    return found
