"""What filtering or smoothing a record gives."""

from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.checks import package_of, probability
from .._base.errors import Status
from .._base.typing import Array, Data
from .._core.space import Space
from .._data.record import Times
from .._data.state import State
from .._run.batch import BY_SENSOR, FINAL, HISTORIES


@dataclass(frozen=True)
class Origin:
    """What a Result remembers of its filter and model."""

    filter: str
    states: tuple[str, ...]
    space: Space
    sensors: tuple[str | None, ...]
    smoothed: bool
    modes: tuple[str, ...] = ()

    @property
    def errors(self) -> tuple[str, ...]:
        return self.space.error_names(self.states)


class NotKept(AttributeError):
    """A history that `keep` left out."""


class Result:
    """The estimates of a whole record. For N tracks, every array has a leading axis of N.

    A quaternion has four entries in `x`, and three in `std`, `P`, `innovation` and `S`.

    Attributes
    ----------
    t : (T,) or (N, T) ndarray
        The time of each row. Datetimes with a zone are in UTC.
    log_likelihood : float
        Of the readings that were used.
    status : Status
        0 for success. For N tracks, an integer array that compares with `Status`.
    failed_at : int
        The row at which the track failed, or -1.
    x_final, P_final : (n,) and (n, n) ndarray
    guarded : int
        For ``OrthogonalProjectionFilter(moments="gaussian")``, the updates in which the guard acted.
    x, std, x_prior : (T, n) ndarray
        This and what follows are there if `keep` named them; `std` also if it named `P`.
    P, P_prior : (T, n, n) ndarray
    log_likelihoods : (T,) ndarray
    probabilities : (T, r) ndarray
        Of the modes of an `InteractingMultipleModel`.
    ess : (T,) ndarray
        The effective sample size of a `ParticleFilter`.
    innovation, S : (T, m) and (T, m, m) ndarray
        NaN where there was no reading. This and what follows are dicts if the sensors are named.
    nis, rejected, weight, iterations, convergence : (T,) ndarray
        The normalized innovation squared; the gate's verdict; what R was divided by, which S and `nis` leave out; the
        iterations or passes made; Hamasaki's K.
    """

    def __init__(self, arrays: dict[str, Any], times: Times, batched: bool, origin: Origin) -> None:
        self._arrays, self._times, self._batched, self._origin = arrays, times, batched, origin

    def _own(self, array: Any) -> Any:
        return array if self._batched else array[0]

    def _has(self, name: str) -> bool:
        return (f"{name}0" if name in BY_SENSOR else name) in self._arrays or (name == "std" and "P" in self._arrays)

    def _history(self, name: str, sensor: int = 0) -> Any:
        """With the axis of tracks, even for one."""
        if not self._has(name):
            kept = tuple(kept for kept in self._kept() if kept != name)
            raise NotKept(f"{name} was not kept; run the filter with keep={(*kept, name)!r}")
        if name == "std" and name not in self._arrays:
            return np.sqrt(np.diagonal(self._arrays["P"], axis1=-2, axis2=-1))
        return self._arrays[f"{name}{sensor}" if name in BY_SENSOR else name]

    def _kept(self) -> list[str]:
        return [name for name in HISTORIES if self._has(name) and (name != "std" or name in self._arrays)]

    if TYPE_CHECKING:
        x: Array
        P: Array

    def __getattr__(self, name: str) -> Any:
        if name == "guarded" and name in self._arrays:
            return self._own(self._arrays[name])
        if name not in HISTORIES:
            raise AttributeError(f"a Result has no attribute {name!r}")
        if name not in BY_SENSOR or self._origin.sensors == (None,):
            return self._own(self._history(name))
        return {sensor: self._own(self._history(name, s)) for s, sensor in enumerate(self._origin.sensors)}

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *(name for name in HISTORIES if self._has(name))]

    @property
    def t(self) -> Any:
        return self._times.values

    @property
    def log_likelihood(self) -> Any:
        return self._own(self._arrays["log_likelihood"])

    @property
    def status(self) -> Any:
        return self._arrays["status"] if self._batched else Status(int(self._arrays["status"][0]))

    @property
    def failed_at(self) -> Any:
        return self._own(self._arrays["failed_at"])

    @property
    def x_final(self) -> Array:
        return self._own(self._arrays[FINAL + "x"])

    @property
    def P_final(self) -> Array:
        n = self._origin.space.errors
        return self._own(self._arrays[FINAL + "P"].reshape(-1, n, n))

    def _final_state(self) -> State:
        names = [name for name in self._arrays if name.startswith(FINAL) or name == "status"]
        arrays = _computed({name: self._arrays[name] for name in names})
        fields = {name.removeprefix(FINAL): np.array(a, np.float64).reshape(len(a), -1) for name, a in arrays.items()}
        tracks, ids = len(fields["x"]), self._times.labels.ids or ()
        return State(
            fields,
            tracks if self._batched else None,
            self._times.clock,
            self._origin.space,
            ids=ids if len(ids) == tracks > 1 else None,
        )

    def interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """The central interval that holds each state with this probability, cut off at its bounds.

        It is that of a Gaussian with the moments x and P, also where those are of modes or of particles.

        Returns
        -------
        lower, upper : ndarray, each shaped like `x`
        """
        half, space = (
            NormalDist().inv_cdf(0.5 + probability(level, "level") / 2) * self._own(self._spread()),
            self._origin.space,
        )
        return space.clipped(self.x - half), space.clipped(self.x + half)

    def _spread(self, tracks: Any = slice(None)) -> Any:
        """The standard deviations of the values of x."""
        std, space = self._history("std")[tracks], self._origin.space
        if not space.quaternions:
            return std
        P = self._history("P")[tracks] if self._has("P") else std[..., None] ** 2 * np.eye(space.errors)
        return space.spread_of_values(np.asarray(self._history("x")[tracks]), np.asarray(P))

    def compute(self) -> "Result":
        """A lazy result, from a Dask array, with all its arrays computed in one go. Any other is as it was."""
        times = self._times
        if times.stamps is not None:
            times = replace(times, stamps=replace(times.stamps, values=np.asarray(times.stamps.values)))
        return Result(_computed(self._arrays), times, self._batched, self._origin)

    def to_pandas(self) -> Any:
        """A DataFrame indexed by time, or by track and time; a panel's MultiIndex or a PeriodIndex is given back.

        It has a column for each state and for its ``_std``, and for each other kept history that is not a matrix.
        """
        from .export import to_pandas

        return to_pandas(self.compute())

    def to_xarray(self) -> Any:
        """A Dataset of all that was kept, over the dimensions track, time, state and component."""
        from .export import to_xarray

        return to_xarray(self)

    def plot(
        self, truth: Data = None, *, states: Any = None, track: int = 0, level: float = 0.95, axes: Any = None
    ) -> Any:
        """Draw the states with their bands, and the probabilities, innovations and rejected readings that were kept.

        Parameters
        ----------
        truth : (T, n) or (N, T, n) array_like, optional
        states : sequence of int or str, optional
            Those to draw; all by default.
        track : int
        level : float
            The probability of the bands.
        axes : sequence of matplotlib Axes, optional
            One for each state; any more take the probabilities, then the components of the innovations.

        Returns
        -------
        ndarray of Axes
        """
        from .plot import plot

        return plot(self, truth, states, track, level, axes)

    def __repr__(self) -> str:
        status = self._arrays["status"]
        failed = "lazy" if package_of(status) == "dask" else f"{np.count_nonzero(status)} failed"
        return (
            f"<Result of {self._origin.filter}{' (smoothed)' * self._origin.smoothed}: "
            f"{len(status)} track{'s' * (len(status) != 1)}, {self._times.rows} steps, "
            f"{len(self._origin.states)} states, {failed}; kept {', '.join(self._kept()) or 'no histories'}>"
        )


def _computed(arrays: dict[str, Any]) -> dict[str, Any]:
    if package_of(arrays["status"]) != "dask":
        return arrays
    import dask

    return dict(dask.compute(arrays)[0])
