"""What the tests of a filter come to, in words."""

from typing import Any

import numpy as np
from scipy.special import chdtr, chdtrc, chdtri

from .._base.ragged import Ragged, unpadded
from .._base.typing import Data
from .._results.arrays import NotKept
from .._results.result import Result
from ._consistency import Consistency, nees, nis
from ._shared import computed
from ._whiteness import Whiteness, whiteness

_SIGNIFICANCE = 1e-3  # a flaw is reported only if chance explains it less often than this
_RATIO = 1.15  # the least ratio of variances that matters; a long record makes any flaw significant
_CORRELATION = 0.05  # the least autocorrelation that matters
_OUTLIER_CHANCE = 1e-6  # a reading less likely than this is taken for an outlier


def _rows(statistic: Consistency, name: str) -> Any:
    """Its values or their degrees of freedom, without padding them."""
    return unpadded(vars(statistic)[name])


def _freedom_of_tracks(statistic: Consistency) -> int:
    """The sum over the tracks of the most degrees of freedom in any row."""
    dof = vars(statistic)["dof"]
    if isinstance(dof, Ragged):
        return int(np.maximum.reduceat(dof.rows, dof.lengths.offsets[:-1][dof.lengths.each > 0]).sum())
    return int(np.atleast_2d(dof).max(axis=1).sum())


def _is_too_low(ratio: float, dof: float) -> bool:
    return bool(ratio < 1 / _RATIO and chdtr(dof, ratio * dof) < _SIGNIFICANCE)


def _without_outliers(statistic: Consistency) -> tuple[int, float, float] | None:
    """If a few readings are outliers: their number, and the ratio and the degrees of freedom of the rest."""
    values, dof = _rows(statistic, "values"), _rows(statistic, "dof")
    is_outlier = values > chdtri(np.arange(dof.max() + 1), _OUTLIER_CHANCE)[dof]
    if not 0 < is_outlier.sum() <= 0.1 * np.count_nonzero(dof):
        return None
    is_sound = (dof > 0) & ~is_outlier
    return is_outlier.sum(), values.sum(where=is_sound) / dof.sum(where=is_sound), dof.sum(where=is_sound)


def _confidence(name: str, statistic: Consistency, dof: float, is_white: bool = True) -> str:
    if not dof:
        return f"nothing to judge: there is no {name}."
    ratio = statistic.ratio
    finding = f"{name} averages {ratio:.3g} for each degree of freedom, where 1 is right"
    is_too_high = ratio > _RATIO and chdtrc(dof, ratio * dof) < _SIGNIFICANCE
    if _is_too_low(ratio, dof):
        return f"underconfident. {finding}; lower Q or R."
    if name == "NIS" and (without := _without_outliers(statistic)):
        outliers, rest, rest_dof = without
        remedy = f"{finding}; but without {outliers} outliers it is {rest:.3g}. A gate or robust=0.95 deals with those"
        if _is_too_low(rest, rest_dof):
            return f"underconfident, apart from outliers. {remedy}; then lower Q or R."
        if is_too_high and rest < _RATIO**2:
            return f"overconfident. {remedy}{', and Q and R can stay' if is_white else ''}."
    if is_too_high:
        return f"overconfident. {finding}; raise Q or R, or look for what the model leaves out."
    return f"consistent. {finding}{'' if 0.5 < ratio < 2 else '; with so little data, that may be chance'}."


def _correlation(test: Whiteness) -> float:
    """The strongest autocorrelation, or 0 if none is both significant and large enough to matter."""
    strongest = np.nanmax(abs(test.autocorrelation)) if test.p_value < _SIGNIFICANCE else 0.0
    return float(strongest) if strongest > _CORRELATION else 0.0


def summary(result: Result, truth: Data = None) -> str:
    """Say in words whether a filter is overconfident, underconfident, or has correlated innovations.

    Use it as the first check of a new model. A flaw is reported if chance explains it less than once in a thousand,
    and it is large enough to matter: 15 % on a variance, or a correlation of 0.05.

    Parameters
    ----------
    result : Result
        It must have kept `innovation` and `S`, or at least `nis`; or `x` and `P` if there is a truth.
    truth : (T, n) or (N, T, n) array_like, or Simulation, optional
        The true states, by which P is judged too.

    Returns
    -------
    str

    Examples
    --------
    >>> import nlkf
    >>> model = nlkf.Model(nlkf.Discrete(1, Q=1), nlkf.Sensor(1, R=1))
    >>> runs = nlkf.simulate(model, x0=0, P0=1, t=range(50), tracks=200, seed=0)
    >>> result = nlkf.KalmanFilter(model, x0=0, P0=1).filter(runs.z, keep=("innovation", "S"))
    >>> print(nlkf.diagnostics.summary(result))
    Readings: consistent. NIS averages ... for each degree of freedom, where 1 is right.
    Readings: the innovations are white.
    """
    result, lines = computed(result), []
    has_innovations = result._has("innovation") and result._has("S")
    has_nis = has_innovations or result._has("nis")
    if truth is None and not has_nis:
        raise NotKept("a summary needs the innovations; run the filter with keep=('x', 'P', 'innovation', 'S')")
    if failed := np.count_nonzero(result.status):
        lines.append(f"Failed tracks: {failed}. They count up to their failure.")
    if has_nis:
        for s, name in enumerate(result._origin.sensors):
            subject, statistic = "Readings" if name is None else f"Sensor {name!r}", nis(result, name)
            test = whiteness(result, name) if has_innovations else None
            strongest = _correlation(test) if test else 0.0
            lines.append(
                f"{subject}: {_confidence('NIS', statistic, _rows(statistic, 'dof').sum(), is_white=not strongest)}"
            )
            if result._has("rejected") and (rejected := result._rows("rejected", s).sum()):
                lines.append(f"{subject}: {rejected} rejected by the gate, which count in the NIS.")
            if test and np.isfinite(test.p_value):
                finding = "white."
                if strongest:
                    finding = f"correlated in time (up to {strongest:.2f}); Q is out of proportion to R, or f is wrong."
                lines.append(f"{subject}: the innovations are {finding}")
    if truth is not None:
        statistic = nees(result, truth)
        # A track's errors persist from row to row, so each track counts once.
        lines.append(f"States: {_confidence('NEES', statistic, _freedom_of_tracks(statistic))}")
    return "\n".join(lines)
