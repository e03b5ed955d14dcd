"""The slope and curvature of the log-likelihood, by differences along directions that are made uncorrelated.

Along the parameters' own axes, a strong correlation hides the weak direction in the rounding of the strong one. So
each direction is freed of those before it, stretched until it changes the likelihood as much as they do, and measured
again. A direction is a ridge only if its curvature is then within the error of that measurement.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.typing import Array
from .surface import EPS, Grain, Surface

_PASSES = 6
_LONGEST = 1e10  # a direction's move in a parameter, over that parameter's own step; beyond, rounding is all there is
_STRETCHES = 2.5 ** np.arange(-2, 11)
_SIZES = np.array([1, 0.71, 0.41])  # of the steps, from which differences are extrapolated to no step at all
_TO_ZERO = np.linalg.inv(np.vander(_SIZES**2, increasing=True))[0]
_TO_ZERO_ROUGHLY = np.append(0, np.linalg.inv(np.vander(_SIZES[1:] ** 2, increasing=True))[0])
_MAGNIFIED = 30  # the noise of a value, in a curvature so extrapolated


@dataclass(frozen=True)
class Quadratic:
    """Over `point + y @ directions`, the log-likelihood gains `slopes @ y - curvatures @ y**2 / 2`."""

    directions: Array  # (r, k); each moves one parameter more than those before it
    leads: Any  # that parameter
    slopes: Array
    curvatures: Array
    doubts: Array  # the errors of the curvatures, and a bound on those of the slopes
    steps: Array  # (k,) of each parameter alone, were no bound near; 0 for one that is held
    rough: bool = False  # so much so that what is not firm need not be flat

    @property
    def measured(self) -> Any:
        return abs(self.curvatures) > 4 * self.doubts

    @property
    def firm(self) -> Any:
        """Surely curved. Just beside a ridge that bends, the slope across it passes for a curvature along it."""
        return abs(self.curvatures) > 4 * self.doubts + 4 * abs(self.slopes[self.measured]).max(initial=0)

    @property
    def newton(self) -> Array:
        """The step to the top, along the directions that curve down."""
        return np.where(self.firm & (self.curvatures > 0), self.slopes / self.curvatures, 0)

    def errors(self) -> tuple[Array, Any]:
        """The standard errors, and which parameters a ridge moves."""
        firm = self.firm
        spread = self.directions[firm] / np.sqrt(abs(self.curvatures[firm, None]))
        usual = np.maximum(abs(self.directions[firm]).max(axis=0, initial=0), self.steps)
        shares = np.nan_to_num(abs(self.directions[~firm]) / usual)
        moved = (shares > np.minimum(0.3, 0.01 * shares.max(axis=1, keepdims=True))).any(axis=0)
        moved[self.leads[~firm]] = True
        return np.hypot.reduce(spread, axis=0, initial=0), moved


def _stretched(
    surface: Surface, point: Array, value: float, directions: Array, limits: Array, drop: float
) -> tuple[Array, Any, Any]:
    """Each direction at the length over which the likelihood bends by `drop`.

    Also whether it could be longer yet, and whether it stops at a jump before it has bent at all.
    """
    longest = np.where(directions == 0, np.inf, limits / abs(directions)).min(axis=1, keepdims=True)
    lengths = _STRETCHES * np.minimum(1, longest / _STRETCHES[2])
    moves = np.minimum(lengths, longest)[..., None] * directions[:, None]
    bends = abs((surface.values(point + np.array([moves, -moves])) - value).mean(axis=0))
    mild = np.cumprod(bends <= 2 * drop, axis=1).sum(axis=1)
    unfinished = (mild == len(_STRETCHES)) & (lengths[:, -1] < longest[:, 0])
    each, last = np.arange(len(moves)), np.maximum(mild - 1, 0)
    jumps = (bends[each, np.minimum(mild, len(_STRETCHES) - 1)] > 2 * drop) & (bends[each, last] < drop / 1000)
    return moves[each, last], unfinished, jumps


def _differences(surface: Surface, point: Array, value: float, directions: Array) -> tuple[Array, Array, Array]:
    """The slopes, minus the Hessian, and its error."""
    i, j = np.triu_indices(len(directions))
    moves = np.multiply.outer(_SIZES, (directions[i] + directions[j]) / 2)
    ahead, behind = surface.values(point + np.array([moves, -moves])) - value
    bends = np.zeros((len(_SIZES), len(directions), len(directions)))
    bends[:, i, j] = bends[:, j, i] = -(ahead + behind) / _SIZES[:, None] ** 2
    own = np.einsum("sii->si", bends)
    matrices = 2 * bends - (own[:, None] + own[..., None]) / 2
    slopes = _TO_ZERO @ ((ahead - behind)[:, i == j] / (2 * _SIZES[:, None]))
    return slopes, np.tensordot(_TO_ZERO, matrices, 1), abs(np.tensordot(_TO_ZERO - _TO_ZERO_ROUGHLY, matrices, 1))


def _uncorrelated(information: Array, doubt: Array) -> tuple[Array, Array, Array]:
    """Gram-Schmidt, which passes over what is lost in its error: the mixtures, their curvatures and their errors."""
    mix, curvatures, doubts = np.eye(len(doubt)), np.zeros(len(doubt)), np.zeros(len(doubt))
    for j, row in enumerate(mix):
        curvatures[j], doubts[j] = row @ information @ row, np.sqrt(row**2 @ (doubt / doubt.max()) ** 2 @ row**2)
        doubts[j] *= doubt.max()
        if abs(curvatures[j]) > 4 * doubts[j]:
            mix[j + 1 :] -= np.outer(mix[j + 1 :] @ information @ row / curvatures[j], row)
    return mix, curvatures, doubts


def measure(surface: Surface, point: Array, value: float, steps: Array, grain: Grain) -> Quadratic | None:
    """For the parameters that have a step; None if the filter fails too close by."""
    room, leads = surface.room(point), np.flatnonzero(steps)
    tightness = np.minimum(room / steps, _LONGEST)[leads]
    leads = leads[np.argsort(-tightness, kind="stable")]  # so that a near bound cramps the fewest directions
    directions, limits, found = np.diag(steps)[leads], room / 2, None
    if not len(leads):
        return Quadratic(directions, leads, steps[:0], steps[:0], steps[:0], steps)
    for _ in range(_PASSES):
        directions, unfinished, jumps = _stretched(surface, point, value, directions, limits, grain.drop)
        for _ in range(_PASSES):
            slopes, information, doubt = _differences(surface, point, value, directions)
            if not (failed := np.isnan(information).any(axis=1)).any():
                break
            directions[failed] /= 4
        else:
            return found
        if found is None:
            steps, at_jump = abs(directions).sum(axis=0), jumps.any()
            limits = np.minimum(limits, _LONGEST * steps)
            bends = np.maximum(abs(np.diag(information)), _MAGNIFIED * grain.noise)
            steps[leads] *= np.maximum(np.sqrt(grain.drop / bends), 1)
        rounding = EPS * np.nansum(abs(directions) / steps, axis=1) * np.sqrt(2 * grain.drop)
        doubt += _MAGNIFIED * (grain.noise + np.maximum.outer(rounding, rounding))
        mix, curvatures, doubts = _uncorrelated(information, doubt)
        directions, own = mix @ directions, abs(np.diag(information))
        rough = (doubts > 0.05 * grain.drop).any() or (at_jump and (abs(curvatures) < 100 * doubts).any())
        found = Quadratic(directions, leads, mix @ slopes, curvatures, doubts, steps, bool(rough))
        if not (unfinished | ((abs(curvatures) < 0.02 * own) & (own > 4 * np.diag(doubt)))).any():
            break
    return found
