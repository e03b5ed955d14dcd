"""Tests of a filter's covariances against the chi-square distribution: NEES and NIS."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import chdtri

from .._base.checks import probability
from .._base.docstrings import shares_parameters
from .._base.ragged import by_tracks, laid_out
from .._base.typing import Array, Data
from .._core.fields import key
from .._results.plot import draw_consistency
from .._results.result import Result
from ._shared import Means, Slab, computed, engine, errors, slabs_of

_Parts = Iterator[tuple[Slab, Array, Array]]  # for each slab, a statistic and its degrees of freedom


class _PaddedWhenRead:
    """A field of a dataclass that may be given as ragged."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __set__(self, instance: Any, value: Any) -> None:
        instance.__dict__[self._name] = value

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        if instance is None:
            return self
        instance.__dict__[self._name] = padded = laid_out(instance.__dict__[self._name], None)
        return padded


@dataclass(frozen=True)
class Consistency:
    """What `nees` and `nis` give: a chi-square statistic, row by row. Read `ratio` first, and `plot` it for more.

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

    Examples
    --------
    >>> import nlkf
    >>> model = nlkf.Model(nlkf.Discrete(1, Q=1), nlkf.Sensor(1, R=1))
    >>> runs = nlkf.simulate(model, x0=0, P0=1, t=range(50), tracks=200, seed=0)
    >>> result = nlkf.KalmanFilter(model, x0=0, P0=1).filter(runs.z)
    >>> test = nlkf.diagnostics.nees(result, runs.x)
    >>> print(test.values.shape, test.mean.shape, test.inside > 0.8)
    (200, 50) (50,) True
    """

    values: Array
    dof: Any
    mean: Array
    lower: Array
    upper: Array
    inside: float
    ratio: float

    def plot(self, axes: Any = None) -> Any:
        """Draw the mean by row between its bounds, to see when a filter is overconfident or underconfident.

        Parameters
        ----------
        axes : matplotlib Axes, optional
            Where to draw; by default, in a new figure.

        Returns
        -------
        Axes

        Examples
        --------
        >>> import nlkf
        >>> model = nlkf.Model(nlkf.Discrete(1, Q=1), nlkf.Sensor(1, R=1))
        >>> runs = nlkf.simulate(model, x0=0, P0=1, t=range(50), tracks=200, seed=0)
        >>> result = nlkf.KalmanFilter(model, x0=0, P0=1).filter(runs.z, runs.t)
        >>> print(nlkf.diagnostics.nees(result, runs).plot().get_ylabel())
        mean NEES
        """
        return draw_consistency(self.mean, self.lower, self.upper, axes, *vars(self).get("_shown", ()))

    def __repr__(self) -> str:
        return f"<Consistency: {self.ratio:.3g} for each degree of freedom, {self.inside:.1%} of rows within bounds>"


for _name in "values", "dof":
    setattr(Consistency, _name, _PaddedWhenRead(_name))


def _consistency(result: Result, name: str, like: Array, parts: _Parts, level: float, kind: Any = int) -> Consistency:
    """The statistic is laid out as the history `like` is. Its degrees of freedom are of this kind of integer."""
    tail, times = (1 - probability(level, "level")) / 2, result._times
    values, dof = np.empty(like.shape[:2]), np.empty(like.shape[:2], kind)
    means, freedoms = Means(times.rows), Means(times.rows)
    for slab, statistic, freedom in parts:
        if (is_absent := ~(freedom > 0) | np.isnan(statistic)).any():
            statistic, freedom = np.where(is_absent, np.nan, statistic), np.where(is_absent, 0.0, freedom)
        slab.put(values, statistic)
        slab.put(dof, freedom)
        means.add(slab, statistic)
        freedoms.add(slab, freedom)
    tracks, mean = means.counts[:, 0], means.values[:, 0]
    distinct, which = np.unique(freedoms.sums[:, 0], return_inverse=True)
    with np.errstate(invalid="ignore", divide="ignore"):
        lower, upper = (chdtri(distinct, p)[which] / tracks for p in (1 - tail, tail))
        inside = np.sum((lower <= mean) & (mean <= upper)) / np.sum(tracks > 0)
        ratio = means.sums.sum() / freedoms.sums.sum()
    values, dof = (result._as_given(by_tracks(*pair)) for pair in ((values, times.lengths), (dof, times.lengths, 0)))
    test = Consistency(values, dof, mean, lower, upper, float(inside), float(ratio))
    vars(test)["_shown"] = name, level, times.unpadded if times.unpadded.ndim == 1 else None, times.zone
    return test


def _squared_lengths(
    vectors: Array, covariances: Array, white: Array | None = None, estimates: Array | None = None
) -> tuple[Array, Array]:
    """Each v' P^-1 v over the directions in which P has any spread, and their number. `white` is filled, if given.

    A variance that is only the rounding of its estimate, as after an exact reading, counts as none.
    """
    squares, ranks = np.empty(len(vectors)), np.empty(len(vectors))
    engine().whiten_rows(vectors, covariances, squares, ranks, white, estimates)
    return squares, ranks


def nees(result: Result, truth: Data, *, level: float = 0.95) -> Consistency:
    """The normalized estimation error squared, e' P^-1 e. Where P is singular it has fewer degrees of freedom.

    Use it on simulated tracks, to test whether a filter's P matches its true errors.

    Parameters
    ----------
    result : Result
        It must have kept `x` and `P`.
    truth : (T, n) or (N, T, n) array_like, or Simulation
        The true states. Those of a `Simulation` or a labelled container are matched by name, and its rows by time.
    level : float
        The probability that the bounds hold the mean, if the filter is consistent.

    Returns
    -------
    Consistency

    Examples
    --------
    >>> import nlkf
    >>> model = nlkf.Model(nlkf.Discrete(1, Q=1), nlkf.Sensor(1, R=1))
    >>> runs = nlkf.simulate(model, x0=0, P0=1, t=range(50), tracks=200, seed=0)
    >>> result = nlkf.KalmanFilter(model, x0=0, P0=1).filter(runs.z)
    >>> print(round(nlkf.diagnostics.nees(result, runs.x).ratio, 1))
    1.0
    """
    result = computed(result)
    x, P = result._rows("x"), result._rows("P")
    space = result._origin.space

    def parts() -> _Parts:
        for slab, error in errors(result, truth):
            estimates = slab.of(x).take(space.values_of_errors, axis=1) if space.quaternions else slab.of(x)
            yield slab, *_squared_lengths(error, slab.of(P), estimates=estimates)

    return _consistency(result, "NEES", x, parts(), level)


def sensor_index(result: Result, sensor: str | None) -> int:
    names = result._origin.sensors
    if sensor is None and len(names) == 1:
        return 0
    if sensor not in names:
        raise ValueError(f"sensor is {sensor!r}; it must be one of {', '.join(map(repr, names))}")
    return names.index(sensor)


@shares_parameters(nees)
def nis(result: Result, sensor: str | None = None, *, level: float = 0.95) -> Consistency:
    """The normalized innovation squared, nu' S^-1 nu, of every reading, rejected or not.

    Use it to test whether Q and R are of the right size. It needs no truth, so it serves for real records.

    Parameters
    ----------
    result : Result
        It must have kept `nis`, or both `innovation` and `S`.
    sensor : str, optional
        The name of the sensor, if there are several.

    Returns
    -------
    Consistency

    Examples
    --------
    >>> import nlkf
    >>> model = nlkf.Model(nlkf.Discrete(1, Q=1), nlkf.Sensor(1, R=1))
    >>> runs = nlkf.simulate(model, x0=0, P0=1, t=range(50), tracks=200, seed=0)
    >>> result = nlkf.KalmanFilter(model, x0=0, P0=1).filter(runs.z, keep=("nis",))
    >>> print(round(nlkf.diagnostics.nis(result).ratio, 1))
    1.0
    """
    result = computed(result)
    s = sensor_index(result, sensor)
    if not result._has("nis") and result._has("innovation") and result._has("S"):
        parts = ((slab, squares, np.sum(~np.isnan(white), 1, float)) for slab, white, squares in whitened(result, s))
        return _consistency(result, "NIS", result._rows("innovation", s), parts, level)
    values, dof = result._rows("nis", s), laid_out(result._arrays[key("components", s)], result._times.lengths)
    parts = ((slab, slab.of(values), slab.of(dof).astype(float)) for slab in slabs_of(result, values))
    return _consistency(result, "NIS", values, parts, level, dof.dtype)


def whitened(result: Result, s: int) -> _Parts:
    """For each slab, a sensor's innovations with unit covariance, and their squared lengths."""
    innovation, S = result._rows("innovation", s), result._rows("S", s)
    for slab in slabs_of(result, innovation):
        white = np.empty((len(slab.numbers), innovation.shape[2]))
        yield slab, white, _squared_lengths(slab.of(innovation), slab.of(S), white)[0]
