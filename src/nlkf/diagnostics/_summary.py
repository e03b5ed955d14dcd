"""The tests of consistency, in words."""

import numpy as np
from scipy.special import chdtr, chdtrc

from .._base.typing import Data
from .._results.result import NotKept, Result
from ._consistency import Consistency, nees, nis, whiteness
from ._errors import history

_CHANCE = 1e-3  # a finding must be less likely than this,
_RATIO = 1.15  # and large enough to matter, since a long record makes any flaw significant
_CORRELATION = 0.05
_WILD = 1e-6  # the chance of a reading that is taken for an outlier


def _outliers(statistic: Consistency) -> str | None:
    """In words, if a few of them are all that is wrong."""
    values, dof = (each[statistic.dof > 0] for each in (statistic.values, statistic.dof))
    wild = chdtrc(dof, values) < _WILD
    if 0 < wild.mean() <= 0.1 and (rest := values[~wild].sum() / dof[~wild].sum()) < _RATIO**2:
        return (
            f"but without {wild.sum()} outliers it is {rest:.3g}. A gate or robust=0.95 deals with those, and Q and R "
            "can stay."
        )
    return None


def _confidence(name: str, statistic: Consistency, dof: float) -> str:
    if not dof:
        return f"nothing to judge: there is no {name}."
    ratio = statistic.ratio
    figure = f"{name} averages {ratio:.3g} for each degree of freedom, where 1 is right"
    if ratio > _RATIO and chdtrc(dof, ratio * dof) < _CHANCE:
        if name == "NIS" and (outliers := _outliers(statistic)):
            return f"overconfident. {figure}; {outliers}"
        return f"overconfident. {figure}; raise Q or R, or look for what the model leaves out."
    if ratio < 1 / _RATIO and chdtr(dof, ratio * dof) < _CHANCE:
        return f"underconfident. {figure}; lower Q or R."
    return f"consistent. {figure}{'; with so little data, that may be chance' * (not 0.5 < ratio < 2)}."


def summary(result: Result, truth: Data = None) -> str:
    """Say whether a filter is overconfident, underconfident, or has correlated innovations.

    A flaw is reported if chance explains it less than once in a thousand, and it is large enough to matter:
    15 % on a variance, or a correlation of 0.05.

    Parameters
    ----------
    result : Result
        With `innovation` and `S` kept, or at least `nis`; or with `x` and `P` if there is a truth.
    truth : (T, n) or (N, T, n) array_like, optional
    """
    if not isinstance(result, Result):
        raise TypeError(f"result must be the Result of filter() or smooth(), not {type(result).__name__}")
    result, lines = result.compute(), []
    has_innovations = result._has("innovation") and result._has("S")
    if truth is None and not (has_innovations or result._has("nis")):
        raise NotKept("a summary needs the innovations; run the filter with keep=('x', 'P', 'innovation', 'S')")
    if failed := np.count_nonzero(result.status):
        lines.append(f"Failed tracks: {failed}. They count up to their failure.")
    for s, name in enumerate(result._origin.sensors if has_innovations or result._has("nis") else ()):
        who = "Readings" if name is None else f"Sensor {name!r}"
        statistic = nis(result, name)
        lines.append(f"{who}: {_confidence('NIS', statistic, statistic.dof.sum())}")
        if result._has("rejected") and (rejected := history(result, "rejected", s).sum()):
            lines.append(f"{who}: {rejected} rejected by the gate, which count in the NIS.")
        if has_innovations and np.isfinite((test := whiteness(result, name)).p_value):
            strongest = np.nanmax(abs(test.autocorrelation))
            lines.append(
                f"{who}: the innovations are "
                + (
                    f"correlated in time (up to {strongest:.2f}); Q is out of proportion to R, or f is wrong."
                    if test.p_value < _CHANCE and strongest > _CORRELATION
                    else "white."
                )
            )
    if truth is not None:
        statistic = nees(result, truth)
        # A track's errors persist from row to row, so each track counts once.
        lines.append(f"States: {_confidence('NEES', statistic, np.atleast_2d(statistic.dof).max(axis=1).sum())}")
    return "\n".join(lines)
