"""What every filter can do with whole records. A subclass only chooses a Method."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np

from .._base import limits
from .._base.checks import collected, count, first_where, is_lazy, one_of, place
from .._base.labels import default_states
from .._base.typing import Array, Data
from .._core.spec import Method, Step
from .._data.arguments import Arguments, read_arguments, split_clocks
from .._data.clock import DEFAULT_DT, Stamps
from .._data.containers import unlabel_times
from .._data.record import assemble, lengths_of, times_of
from .._data.state import GAUSSIAN, State
from .._data.streams import read_stamps
from .._model.equations import Continuous
from .._model.model import Model
from .._results.result import Origin, Result
from .._results.truth import read_path
from .._run import threads, verdicts
from .._run.batch import HISTORIES, SMOOTHED, Batch, read_keep
from .._run.relinearization import smooth_iteratively
from . import checkpoint, dask
from .live import LiveFilter
from .options import AdaptiveFading, Options, Smoothing


class Filter(LiveFilter):
    """The methods that all filters share. Build one of its subclasses.

    Parameters
    ----------
    model : Model
    x0 : (n,) or (N, n) array_like, or callable
    P0 : scalar, (n,), (n, n) or (N, n, n) array_like, or callable
        A function asks for parameters by name, and follows them until the filter is stepped, assigned or loaded.
    t0 : float or datetime, optional
        The time at which `x0` and `P0` hold; by default, that of the first measurement.
    fading : AdaptiveFading, optional
    square_root : bool
        Carry a factor of P, which keeps about twice as many digits of an ill-conditioned one.
    """

    _method = Method()
    _mode_names: tuple[str, ...] = ()

    def __init__(
        self,
        model: Model,
        x0: Data,
        P0: Data,
        *,
        t0: Data = None,
        fading: AdaptiveFading | None = None,
        square_root: bool = False,
    ) -> None:
        if not isinstance(model, Model):
            raise TypeError(f"model must be an nlkf.Model(dynamics, sensors), not {type(model).__name__}")
        if not isinstance(fading, AdaptiveFading | None):
            raise TypeError(f"fading must be an nlkf.AdaptiveFading() or None, not {fading!r}")
        method = replace(self._method, square_root=bool(one_of(square_root, "square_root", (False, True))))
        if method.square_root and method.step != Step.KALMAN:
            raise ValueError(f"{type(self).__name__} has no square_root form; the Taylor and sigma-point filters do")
        if fading is not None:
            method = replace(method, fading=True, threshold=fading.threshold, memory=fading.memory)
        self._model, self._method, self._traces, self._bindings = model, method, {}, {}
        self._begin(self._first_state(State.initial(x0, P0, t0, model)))
        if method.rule is not None:
            method.rule._check(self._state.space.errors)
        self._bind(self._state, None)

    def _first_state(self, state: State) -> State:
        return state

    @property
    def _histories(self) -> tuple[str, ...]:
        """Those that `keep` can name."""
        adapts = self._method.fading or self._method.step == Step.HAMASAKI
        return tuple(
            name for name in HISTORIES if name not in ("probabilities", "ess", *["convergence"] * (not adapts))
        )

    @property
    def model(self) -> Model:
        """The model that this filter runs."""
        return self._model

    def filter(
        self,
        z: Data,
        t: Data = None,
        *,
        dt: Data = DEFAULT_DT,
        u: Data = None,
        sigma: Data = None,
        R: Data = None,
        params: Mapping[str, Data] | None = None,
        keep: Iterable[str] = ("x", "P"),
        workers: int = 1,
        errors: str = "warn",
        progress: bool = False,
    ) -> Result:
        """Filter a whole record from the present state, which is left as it was.

        Parameters
        ----------
        z : (T,), (T, m) or (N, T, m) array_like, or a dict of those by sensor
            NaN or a mask marks a missing component. A list may hold tracks of unequal length. The time index of
            a pandas or xarray object serves as `t`. A Dask array gives a lazy result.
        t : (T,) or (N, T) array_like, or a dict of those by sensor, optional
            Numbers or datetimes, in order. Equal stamps have no prediction between them. In a dict, "u" gives the
            input times of its own, and "z" serves every sensor that is not named there.
        dt : float or timedelta
            The interval between rows where there is no `t`.
        u : (T,), (T, k) or (N, T, k) array_like, optional
            Row k is held over the interval that ends at row k of `z`, and the sensors see it too.
        sigma : array_like shaped like `z`, optional
            Standard deviations that replace the sensor's noise, reading by reading.
        R : (T, m, m) or (N, T, m, m) array_like, optional
            The same as covariances.
        params : dict, optional
            Values in place of the model's; with a leading axis of N, one for each track.
        keep : sequence of str
            The histories to keep: see `Result`.
        workers : int
            Threads; -1 for every core. The result does not depend on it.
        errors : {"warn", "raise", "ignore"}
            What to do if a track fails.
        progress : bool
            Show a tqdm bar.

        Returns
        -------
        Result
        """
        data = {"z": z, "t": t, "dt": dt, "u": u, "sigma": sigma, "R": R, "params": params}
        return self._run(data, keep, workers, errors, progress, None)

    def smooth(
        self,
        z: Data,
        t: Data = None,
        *,
        dt: Data = DEFAULT_DT,
        u: Data = None,
        sigma: Data = None,
        R: Data = None,
        params: Mapping[str, Data] | None = None,
        keep: Iterable[str] = ("x", "P"),
        workers: int = 1,
        errors: str = "warn",
        progress: bool = False,
        iterations: int = 1,
        lag: int | None = None,
        start: Data = None,
    ) -> Result:
        """Smooth a whole record by Rauch-Tung-Striebel. The arguments are those of `filter`, and:

        Parameters
        ----------
        iterations : int
            Beyond the first, each linearizes again about the smoothed trajectory, with a damped step.
        lag : int, optional
            Row k uses the readings up to row ``k + lag`` only.
        start : (T, n) or (N, T, n) array_like, or Result, optional
            A rough path to linearize about first, in place of a forward pass that would diverge.

        Returns
        -------
        Result
            `x`, `P` and `std` are smoothed. The other histories and the likelihood are those of the first
            forward pass; or with `start`, of one that is linearized about the smoothed path.
        """
        smoothing = Smoothing(
            count(iterations, "iterations", 1, limits.ITERATIONS), None if lag is None else count(lag, "lag", 0), start
        )
        self._check_smoothing(smoothing)
        data = {"z": z, "t": t, "dt": dt, "u": u, "sigma": sigma, "R": R, "params": params}
        return self._run(data, keep, workers, errors, progress, smoothing)

    def _check_smoothing(self, smoothing: Smoothing) -> None:
        method, iterations, lag, start = self._method, smoothing.iterations, smoothing.lag, smoothing.start
        if method.step == Step.HAMASAKI:
            raise ValueError("RealTimeSmoother keeps no cross-covariance to smooth backwards with; use filter()")
        if method.fading and len(self._model._sensors) > 1:
            raise ValueError("smooth() cannot undo fading between several sensors; join them into one, or drop fading")
        if (iterations > 1 or start is not None) and (lag is not None or method.fading or method.step != Step.KALMAN):
            raise ValueError(
                f"{'iterations above 1' if start is None else 'start'} cannot be combined with lag, fading or "
                "the orthogonal projection; leave one of them out"
            )

    def forecast(
        self,
        t: Data,
        *,
        u: Data = None,
        params: Mapping[str, Data] | None = None,
        keep: Iterable[str] = ("x", "P"),
        workers: int = 1,
        errors: str = "warn",
    ) -> Result:
        """Predict to each of these times, without moving the filter.

        Parameters
        ----------
        t : time, or (T,) or (N, T) array_like
            Times on the filter's own clock, not intervals. Discrete dynamics take one step to each.
        u, params, keep, workers, errors
            As for `filter`.

        Returns
        -------
        Result
        """
        t = collected(t)
        if np.isscalar(t) or not hasattr(t, "__len__") or getattr(t, "ndim", 1) == 0:
            stamps = Stamps.of(t, "t")
            t = replace(stamps, values=stamps.values.reshape(1))
        state = self._snapshot()
        if not state.started and read_stamps(unlabel_times(split_clocks(self._model, t, None)[0])[0], "t")[0].dated:
            raise ValueError(
                "t holds datetimes, but the filter has no time to forecast from; give it a t0, "
                "or forecast from the end of a record with flt.resume(result)"
            )
        start = self if state.started else self._at(state.updated(t=np.zeros((1, 1))))
        return start._run({"t": t, "u": u, "params": params, "forecast": True}, keep, workers, errors, False, None)

    def _arguments(self, data: dict[str, Data]) -> Arguments:
        return read_arguments(self._model, self._snapshot(), self._bind, data)

    def _batch(self, data: dict[str, Data]) -> Batch:
        """Without the key z, the record is of times alone."""
        return self._assemble(self._arguments(data))

    def _assemble(self, arguments: Arguments) -> Batch:
        binding = self._bind(arguments.state, arguments.probe)
        record = assemble(binding, arguments)
        if "R0" in record.row_in:
            self._check_covariance(record.row_in["R0"], "R")
        chunk = {"first_track": arguments.first_track, "all_tracks": arguments.all_tracks}
        return Batch(self._plan(binding, record.tracks or 1), record, arguments.params, self._eager, **chunk)

    def _run(
        self, data: dict[str, Data], keep: Any, workers: int, errors: str, progress: bool, smoothing: Smoothing | None
    ) -> Result:
        options = Options(keep, workers, one_of(errors, "errors", verdicts.ERRORS), progress, smoothing)
        dask.check_can_split(data.get("z"))
        arguments = self._arguments(data)
        if smoothing and smoothing.start is not None:
            options = replace(options, smoothing=replace(smoothing, start=self._read_start(smoothing.start, arguments)))
        if arguments.lazy and any(is_lazy(stream.values) for stream in arguments.sensors.values()):
            return dask.run_lazily(self, arguments, options)
        return self._result(arguments, options)

    @property
    def _state_names(self) -> tuple[str, ...]:
        return self._model.states or default_states(self._state.space.size)

    def _read_start(self, start: Data, arguments: Arguments) -> Array:
        space, times = self._state.space, times_of(arguments, arguments.state)
        shape = arguments.tracks or 1, times.rows, space.size
        path = read_path(start.x if isinstance(start, Result) else start, "start", shape, self._state_names, times)
        lengths = lengths_of(arguments)
        within = np.arange(times.rows) < np.reshape(times.rows if lengths is None else lengths, (-1, 1))
        if (index := first_where(np.asarray, ~np.isfinite(path) & within[..., None])) is not None:
            where = place("start", index[arguments.tracks is None :])
            raise ValueError(f"{where} is {path[index]}; give every state a rough value at every row")
        return space.checked(space.clipped(path.reshape(-1, space.size).copy()), "start", True).reshape(shape)

    def _result(self, arguments: Arguments, options: Options) -> Result:
        cores, smoothing = threads.thread_count(options.workers), options.smoothing
        batch = self._assemble(arguments)
        keep, times = read_keep(options.keep, self._histories), batch.record.times
        iterated = (
            smoothing is not None and (smoothing.iterations > 1 or smoothing.start is not None) and times.rows > 0
        )
        with threads.progress_bar(options.progress, None if iterated else batch.tracks * times.rows) as bar:
            batch = replace(batch, threads=cores, bar=bar)
            if smoothing and iterated:
                start = None if smoothing.start is None else smoothing.start[arguments.first_track :][: batch.tracks]
                arrays = smooth_iteratively(batch, keep, smoothing.iterations, start)
            elif smoothing and set(keep) & set(SMOOTHED):
                arrays = batch.outputs(keep, True, smoothing.lag)
            else:
                arrays = batch.outputs(keep)
        verdicts.report(batch, arrays, options.errors, arguments.first_track)
        origin = Origin(
            type(self).__name__,
            self._state_names,
            self._state.space,
            tuple(self._model._sensors),
            smoothing is not None,
            self._mode_names,
        )
        return Result(arrays, times, batch.record.tracks is not None, origin)

    def _at(self, state: State) -> Self:
        return self._twin(self.__dict__, state)

    def resume(self, result: Result) -> Self:
        """A filter like this one that stands at the end of `result`, so that a record can be run in pieces.

        It has the model's parameters; pass any `params` of that run again.
        """
        if not isinstance(result, Result):
            raise TypeError(f"resume() takes the Result of filter() or smooth(), not {type(result).__name__}")
        state, own = result._final_state(), self._snapshot()
        if (state.space.size, state.space.quaternions) != (
            own.space.size,
            own.space.quaternions,
        ) or result._origin.sensors != tuple(self._model._sensors):
            raise ValueError("the result is of a model with other states or sensors; resume it with its own filter")
        if not (is_own := result._origin.filter == type(self).__name__):
            state = replace(state, fields={name: array for name, array in state.fields.items() if name in GAUSSIAN})
        state = self._resumed(state, is_own)
        own.space.checked(state.fields["x"], "the result's x_final", state.tracks is not None)
        fields = {"L": np.full((1, own.space.errors**2), np.nan)} | state.fields
        return self._at(replace(state, fields=fields, space=own.space))

    def _resumed(self, state: State, is_own: bool) -> State:
        """The end of a run by a filter of this class, or else the part of it that any filter can go on from."""
        return state if is_own else self._first_state(state)

    def _members(self, state: State) -> list[tuple[str, "Filter", Array]]:
        """The filters whose models a checkpoint must know again, each with a prefix for its arrays, and its x."""
        return [("", self, state.fields["x"])]

    def _common_identity(self) -> dict[str, Any]:
        space = self._state.space
        rare = {"quaternions": list(space.quaternions), "bounds": [str(bound) for bound in space.bounds]}
        return {
            "filter": type(self).__name__,
            "number of states": space.size,
            "sensors": list(self._model._sensors),
        } | {key: value for key, value in rare.items() if value}

    def _identity(self) -> dict[str, Any]:
        """What must be the same, in plain JSON, for a state to mean the same."""
        model, method = self._model, self._method
        return self._common_identity() | {
            "continuous dynamics": isinstance(model.dynamics, Continuous),
            "params": {name: list(model.params.shape_of(name)) for name in model.params},
            "square_root": method.square_root,
            "fading": method.fading and method.step != Step.HAMASAKI,
            "several passes": method.passes > 1,
        }

    def save(self, path: str | PathLike[str]) -> None:
        """Write the whole state, atomically, to a versioned ``.npz`` file at exactly this path."""
        checkpoint.save(self, path)

    def load(self, path: str | PathLike[str]) -> Self:
        """Take the state that `save` wrote from a filter of this class, options and model. Returns this filter."""
        self._stand_at(checkpoint.load(self, path))
        return self

    def export_c(
        self, folder: str | PathLike[str], name: str = "filter", *, inputs: int | None = None
    ) -> tuple[Path, Path]:
        """Write this filter, as it stands, as stand-alone C99. Returns the paths of the two files.

        The model must be traced, and discrete or at a fixed `step`. The header documents the rest.

        Parameters
        ----------
        folder : path
            It is made if need be. Files of the same names are replaced.
        name : str
            That of ``name.h`` and ``name.c``, of the struct, and the prefix of its functions.
        inputs : int, optional
            The number of components of u, if the model takes one and none has been given yet.
        """
        from .standalone import export_c

        return export_c(self, folder, name, inputs)

    def __repr__(self) -> str:
        tracks = f"{self._state.tracks} tracks of " if self._state.tracks else ""
        return f"<{type(self).__name__}: {tracks}{self._state.space.size} states at t={self.t}>"
