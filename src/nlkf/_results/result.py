"""What filtering or smoothing a record gives."""

from dataclasses import replace
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.checks import probability
from .._base.ragged import lengths_in
from .._base.typing import Array, Data
from .._containers.arrays import in_memory
from .._containers.kinds import is_lazy
from .._containers.stamps import unmasked
from .._core.fields import HISTORIES, REPORTED, has_use
from .._data.state import State
from .._run.batch import final_fields
from .arrays import ResultArrays
from .export import as_dataframe, as_dataset
from .plot import draw


class Result(ResultArrays):
    """The estimates of a whole record, as `Filter.filter`, `smooth` and `forecast` give them.

    The attributes from `x` on are histories, and are there only if ``keep`` named them. Those from `innovation` on
    belong to a sensor, and are dicts if the sensors are named. For N tracks, every array but a shared `t` has a leading
    axis of N. Tracks of unequal length are padded with NaN when a history is read; `to_pandas` needs no padding.
    A quaternion has four entries in `x`, and three in `std`, `P`, `innovation` and `S`.

    Attributes
    ----------
    t : (T,) or (N, T) ndarray
        The time of each row.
    ids : (N,) ndarray or None
        The labels of the tracks, if they have any.
    log_likelihood : float
        The log-likelihood of all the readings that were used.
    status : Status
        How the track ended; 0 for success.
    failed_at : int
        The row at which the track failed, or -1.
    x_final, P_final : (n,) and (n, n) ndarray
        The estimate and its covariance at the last row.
    guarded : int
        Only for ``OrthogonalProjectionFilter(moments="gaussian")``: the number of updates in which its guard acted.
    x, P : (T, n) and (T, n, n) ndarray
        The estimate and its covariance.
    std : (T, n) ndarray
        The standard deviations. They are also there if `P` was kept.
    x_prior, P_prior : (T, n) and (T, n, n) ndarray
        The prediction and its covariance, before the row's readings.
    log_likelihoods : (T,) ndarray
        The log-likelihood of each row.
    probabilities : (T, r) ndarray
        The probabilities of the modes of an `InteractingMultipleModel`.
    ess : (T,) ndarray
        The effective sample size of a `ParticleFilter`.
    innovation, S : (T, m) and (T, m, m) ndarray
        The reading less its prediction, and the covariance of that. They are NaN where there was no reading.
    nis : (T,) ndarray
        The normalized innovation squared.
    rejected : (T,) ndarray of bool
        Whether the gate rejected the reading.
    weight : (T,) ndarray
        What a robust sensor's R was divided by. `S` and `nis` leave it out.
    iterations : (T,) ndarray of int
        The number of iterations or passes that were made.
    convergence : (T,) ndarray
        Hamasaki's coefficient K, for `RealTimeSmoother` or with fading.

    Examples
    --------
    >>> import nlkf
    >>> model = nlkf.Model(nlkf.Discrete(1, Q=1), nlkf.Sensor(1, R=1))
    >>> flt = nlkf.KalmanFilter(model, x0=0, P0=1)
    >>> result = flt.filter([1, 2, 3], keep=("x", "nis"))
    >>> print(result.nis.round(2), result.log_likelihood.round(2))
    [0.5  0.9  0.98] -5.23
    """

    if TYPE_CHECKING:
        x: Array
        P: Array

    def __getattr__(self, name: str) -> Any:
        if has_use(name, REPORTED) and name in self._arrays:
            return self._as_given(self._arrays[name])
        if name not in HISTORIES:
            raise AttributeError(f"a Result has no attribute {name!r}")
        if not HISTORIES[name].by_sensor or self._origin.sensors == (None,):
            return self._as_given(self._history(name))
        return {sensor: self._as_given(self._history(name, s)) for s, sensor in enumerate(self._origin.sensors)}

    def __dir__(self) -> list[str]:
        reported = (name for name in self._arrays if has_use(name, REPORTED))
        return list({*super().__dir__(), *reported, *filter(self._has, HISTORIES)})

    def _final_state(self) -> State:
        fields = {name: np.array(array) for name, array in _computed(final_fields(self._arrays)).items()}
        tracks, ids = len(fields["x"]), self._times.labels.ids
        ids = ids if ids and len(ids) == tracks > 1 else None
        return State(fields, tracks if self._batched else None, self._times.clock, self._origin.space, ids=ids)

    def interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """The central interval that holds each state with this probability, for error bars or bands.

        It is that of a Gaussian with the moments x and P, also where those are of modes or of particles, and is cut off
        at a state's bounds. It needs `x` kept, and `P` or `std`.

        Parameters
        ----------
        level : float
            The probability, between 0 and 1.

        Returns
        -------
        lower, upper : ndarray, each shaped like `x`

        Examples
        --------
        >>> import nlkf
        >>> model = nlkf.Model(nlkf.Discrete(1, Q=1), nlkf.Sensor(1, R=1))
        >>> flt = nlkf.KalmanFilter(model, x0=0, P0=1)
        >>> lower, upper = flt.filter([1, 2]).interval(0.9)
        >>> print(lower[:, 0].round(2), upper[:, 0].round(2))
        [-0.66  0.13] [1.66 2.67]
        """
        half = NormalDist().inv_cdf(0.5 + probability(level, "level") / 2) * self._as_given(
            self._std_of_x(self._history)
        )
        return self._origin.space.clipped(self.x - half), self._origin.space.clipped(self.x + half)

    def compute(self) -> "Result":
        """A lazy result, from a Dask array, with all its arrays computed. Any other result is as it was.

        Use it before reading several arrays, each of which would otherwise run the filter again.

        Returns
        -------
        Result

        Examples
        --------
        >>> import nlkf
        >>> model = nlkf.Model(nlkf.Discrete(1, Q=1), nlkf.Sensor(1, R=1))
        >>> flt = nlkf.KalmanFilter(model, x0=0, P0=1)
        >>> import dask.array as da
        >>> lazy = flt.filter(da.ones((4, 3, 1), chunks=(2, -1, -1)))
        >>> print(lazy.compute().x_final[:, 0].round(2))
        [0.92 0.92 0.92 0.92]
        """
        times = self._times
        if times.stamps is not None and is_lazy(times.stamps.values):
            stamps = replace(times.stamps, values=unmasked(in_memory(times.stamps.values), "t")).checked("t")
            lengths = lengths_in(stamps.values)
            times = replace(times, stamps=stamps, lengths=lengths and lengths.for_tracks(len(self._arrays["status"])))
        result = Result(dict(_computed(self._arrays)), times, self._batched, self._origin)
        result._given_params = self._given_params
        return result

    def to_pandas(self) -> Any:
        """The histories as a table, to join with other data or write to a file.

        Returns
        -------
        pandas.DataFrame
            It has a column for each state and for its ``_std``, and for each other kept history that is not a matrix.
            It is indexed by time, or by track and time; a panel's MultiIndex or a PeriodIndex is given back. After
            ``by=``, the index is of id and time, and the rows are in the order of the table.

        Examples
        --------
        >>> import nlkf
        >>> model = nlkf.Model(nlkf.Discrete(1, Q=1), nlkf.Sensor("level", R=1), states=["level"])
        >>> table = nlkf.KalmanFilter(model, x0=0, P0=1).filter([1, 2], keep=("x", "std", "nis")).to_pandas()
        >>> print(list(table.columns), table["level"].round(2).tolist())
        ['level', 'level_std', 'nis'] [0.5, 1.4]
        """
        return as_dataframe(self.compute())

    def to_xarray(self) -> Any:
        """All that was kept, with labelled axes. Unlike a table, it holds the matrices too, and can stay lazy.

        Returns
        -------
        xarray.Dataset
            Its dimensions are track, time, state and those of the sensors' components.

        Examples
        --------
        >>> import nlkf
        >>> model = nlkf.Model(nlkf.Discrete(1, Q=1), nlkf.Sensor("level", R=1), states=["level"])
        >>> data = nlkf.KalmanFilter(model, x0=0, P0=1).filter([1, 2]).to_xarray()
        >>> print(data["P"].dims, data["x"].sel(state="level").values.round(2))
        ('time', 'state', 'state_') [0.5 1.4]
        """
        return as_dataset(self)

    def plot(
        self, truth: Data = None, *, states: Any = None, track: Any = 0, level: float = 0.95, axes: Any = None
    ) -> Any:
        """Draw one track, for a first look at a run.

        It shows the states with their bands, and the probabilities, innovations and rejected readings that were kept.

        Parameters
        ----------
        truth : (T, n) or (N, T, n) array_like, or Simulation, optional
            The true states, to draw beside the estimates.
        states : sequence of int or str, optional
            The states to draw; all by default.
        track : int or id
            The track to draw, by its position or its id. An integer is always a position.
        level : float
            The probability of the bands.
        axes : sequence of matplotlib Axes, optional
            One for each state; any more take the probabilities, then the components of the innovations.

        Returns
        -------
        ndarray of Axes

        Examples
        --------
        >>> import nlkf
        >>> model = nlkf.Model(nlkf.Discrete(1, Q=1), nlkf.Sensor("level", R=1), states=["level"])
        >>> result = nlkf.KalmanFilter(model, x0=0, P0=1).filter([1, 2, 3], keep=("x", "P", "innovation", "S"))
        >>> axes = result.plot(truth=[1.2, 1.9, 2.7])
        >>> print(len(axes), axes[0].get_ylabel())
        2 level
        """
        return draw(self, truth, states, track, level, axes)

    def __repr__(self) -> str:
        status = self._arrays["status"]
        failed = "lazy" if is_lazy(status) else f"{np.count_nonzero(status)} failed"
        return (
            f"<Result of {self._origin.filter}{' (smoothed)' if self._origin.smoothed else ''}: "
            f"{len(status)} track{'' if len(status) == 1 else 's'}, {self._times.rows} steps, "
            f"{len(self._origin.states)} states, {failed}; kept {', '.join(self._kept()) or 'no histories'}>"
        )


def _computed(arrays: dict[str, Any]) -> dict[str, Any]:
    if not is_lazy(arrays["status"]):
        return arrays
    import dask

    return dict(dask.compute(arrays)[0])
