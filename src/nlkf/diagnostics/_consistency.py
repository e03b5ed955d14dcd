"""Tests of a filter's covariances: NEES, NIS and the whiteness of its innovations."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import chdtrc, chdtri

from .._base.checks import count, probability
from .._base.typing import Array, Data
from .._results.result import Result
from ._correlations import principal_axes
from ._errors import errors, history, known_mean


@dataclass(frozen=True)
class Consistency:
    """A chi-square statistic, row by row.

    Attributes
    ----------
    values, dof : (T,) or (N, T) ndarray
        The statistic, NaN where there is none, and its degrees of freedom.
    mean, lower, upper : (T,) ndarray
        Its mean over the tracks, and the bounds that hold that mean with the stated probability.
    inside : float
        The share of rows whose mean is within the bounds.
    ratio : float
        The mean for each degree of freedom: above 1 the filter is overconfident, below 1 underconfident.
    """

    values: Array
    dof: Any
    mean: Array
    lower: Array
    upper: Array
    inside: float
    ratio: float

    def __repr__(self) -> str:
        return f"<Consistency: {self.ratio:.3g} for each degree of freedom, {self.inside:.1%} of rows within bounds>"


def _consistency(result: Result, values: Array, dof: Any, level: float) -> Consistency:
    tail = (1 - probability(level, "level")) / 2
    values = np.where(dof > 0, values, np.nan)
    dof = np.where(np.isnan(values), 0, dof)
    tracks, mean = np.sum(dof > 0, axis=0), known_mean(values, 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        lower, upper = (chdtri(dof.sum(axis=0), p) / tracks for p in (1 - tail, tail))
        inside = np.sum((lower <= mean) & (mean <= upper)) / np.sum(tracks > 0)
        ratio = np.nansum(values) / dof.sum()
    return Consistency(result._own(values), result._own(dof), mean, lower, upper, float(inside), float(ratio))


def _along_axes(vectors: Array, covariances: Array) -> tuple[Array, Array, Any]:
    """The axes of the correlations; the vectors in sigmas along them, NaN where there is no spread; what is known."""
    known = np.isfinite(vectors) & (np.einsum("...ii->...i", covariances) > 0)
    sigma, values, axes = principal_axes(np.where(known[..., None] & known[..., None, :], covariances, 0))
    spread = values > 0
    parts = np.einsum("...ij,...i->...j", axes, np.where(known, vectors / sigma, 0))
    return axes, np.where(spread, parts / np.sqrt(np.where(spread, values, 1)), np.nan), known


def nees(result: Result, truth: Data, *, level: float = 0.95) -> Consistency:
    """The normalized estimation error squared, e' P^-1 e. Where P is singular it has fewer degrees of freedom.

    Parameters
    ----------
    result : Result
        With `x` and `P` kept.
    truth : (T, n) or (N, T, n) array_like
    level : float
    """
    _, parts, _ = _along_axes(errors(result, truth), history(result, "P"))
    return _consistency(result, np.nansum(parts**2, axis=-1), np.sum(~np.isnan(parts), axis=-1), level)


def sensor_index(result: Result, sensor: str | None) -> int:
    names = getattr(getattr(result, "_origin", None), "sensors", (None,))
    if sensor is None and len(names) == 1:
        return 0
    if sensor not in names:
        raise ValueError(f"sensor is {sensor!r}; it must be one of {', '.join(map(repr, names))}")
    return names.index(sensor)


def nis(result: Result, sensor: str | None = None, *, level: float = 0.95) -> Consistency:
    """The normalized innovation squared, nu' S^-1 nu, of every reading, rejected or not. It needs no truth.

    Parameters
    ----------
    result : Result
        With `nis` kept, or both `innovation` and `S`.
    sensor : str, optional
        Needed where there are several.
    level : float
    """
    s = sensor_index(result, sensor)
    if isinstance(result, Result) and not result._has("nis") and result._has("innovation") and result._has("S"):
        white = _white_innovations(result, s)
        return _consistency(result, np.nansum(white**2, axis=-1), np.sum(~np.isnan(white), axis=-1), level)
    return _consistency(result, history(result, "nis", s), np.asarray(result._arrays[f"components{s}"]), level)


def _white_innovations(result: Result, s: int) -> Array:
    axes, parts, known = _along_axes(history(result, "innovation", s), history(result, "S", s))
    return np.where(known, np.einsum("...ij,...j->...i", axes, np.nan_to_num(parts)), np.nan)


@dataclass(frozen=True)
class Whiteness:
    """A portmanteau test of the whitened innovations, pooled over tracks and components.

    Attributes
    ----------
    autocorrelation : (lags, m) ndarray
        From lag 1, counted in the sensor's own readings.
    p_value : float
        The chance of correlations this large in white noise.
    """

    autocorrelation: Array
    p_value: float


def whiteness(result: Result, sensor: str | None = None, *, lags: int = 10) -> Whiteness:
    """Test whether innovations are uncorrelated in time, as a filter with the right model makes them.

    Parameters
    ----------
    result : Result
        With `innovation` and `S` kept. If `rejected` was too, those readings are left out.
    sensor : str, optional
    lags : int
    """
    s = sensor_index(result, sensor)
    white = _white_innovations(result, s)
    if result._has("rejected"):
        white[history(result, "rejected", s)] = np.nan
    order = np.argsort(np.isnan(white).all(axis=-1), axis=1, kind="stable")  # close up the rows with no reading
    white = np.take_along_axis(white, order[..., None], axis=1)
    products = (white[:, lag:] * white[:, : max(white.shape[1] - lag, 0)] for lag in range(1, count(lags, "lags") + 1))
    means, pairs = np.array([(known_mean(p, (0, 1)), np.sum(~np.isnan(p), axis=(0, 1))) for p in products]).swapaxes(
        0, 1
    )
    with np.errstate(invalid="ignore"):
        autocorrelation = means / known_mean(white**2, (0, 1))
    tested = np.isfinite(autocorrelation)
    return Whiteness(autocorrelation, float(chdtrc(tested.sum(), np.nansum(pairs * autocorrelation**2))))
