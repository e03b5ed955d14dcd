"""What every filter can do with whole records. A subclass only chooses a Method."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np

from .._base import limits
from .._base.checks import check_type, count, one_of, track_count
from .._base.docstrings import shares_parameters
from .._base.ragged import unpadded
from .._base.typing import Data
from .._containers.convert import times_with_labels
from .._containers.kinds import collected, is_lazy
from .._containers.stamps import Stamps
from .._core.codes import Step
from .._core.fields import BESIDE, PORTABLE, key
from .._core.spec import Method
from .._data.arguments import Arguments, read_arguments, split_clocks
from .._data.assembly import assemble
from .._data.clock import DEFAULT_DT
from .._data.plain_arguments import read_plain_arguments
from .._data.state import State, unknown_root
from .._data.streams import read_stamps
from .._model.equations import Continuous
from .._model.model import Model
from .._results.arrays import GivenParams, Origin
from .._results.result import Result
from .._results.truth import read_start
from .._run import outcomes, threads
from .._run.batch import SMOOTHED, Batch, read_keep
from .._run.relinearization import smooth_iteratively
from . import checkpoint, dask
from .embedding import EmbeddableFilter
from .filterpy_names import FilterpyNames
from .options import AdaptiveFading, Options, Smoothing
from .run_params import LostParams, models_of


class Filter(EmbeddableFilter, FilterpyNames):
    """The methods that all filters share. Build one of its subclasses; if in doubt, `ExtendedKalmanFilter`.

    `filter`, `smooth` and `forecast` take a whole record and leave the filter as it was. `predict` and `update` move
    it, one reading at a time.

    Parameters
    ----------
    model : Model
        The dynamics and the sensors.
    x0 : (n,) or (N, n) array_like, or callable
        The mean of the prior, for all tracks or for each of N; (0, n) makes an empty bank to `add` tracks to. A
        function asks for the model's parameters by name, and the filter follows it until it is stepped, changed,
        loaded or handed to compiled code. It may also ask for `z`, or for a sensor by its name, as in
        ``lambda z: [*z, 0, 0]``. Each track then starts at its first complete reading, which is not used again. That
        takes named states, and no `t0`.
    P0 : scalar, (n,), (n, n) or (N, n, n) array_like, or callable
        The covariance of the prior. A scalar or a vector is its diagonal, and a function is as for `x0`.
    t0 : float or datetime, or (N,) of them, optional
        The time at which `x0` and `P0` hold; by default, that of the first row.
    fading : AdaptiveFading, optional
        Inflate P while innovations persist, for when the model may stop holding.
    square_root : bool
        Carry a factor of P, which keeps about twice as many digits of an ill-conditioned one.

    Examples
    --------
    >>> import nlkf
    >>> model = nlkf.Model(nlkf.Discrete(1, Q=1), nlkf.Sensor(1, R=1))
    >>> flt = nlkf.KalmanFilter(model, x0=0, P0=1)
    >>> isinstance(flt, nlkf.Filter)
    True
    >>> print(flt.filter([1, 2, 3]).x[:, 0].round(2))
    [0.5  1.4  2.38]
    """

    _method = Method()
    _kinds = frozenset({"gaussian"})  # as the table of fields names them, to say which histories a filter offers
    _can_be_mode = True  # of an InteractingMultipleModel
    _mode_names: tuple[str, ...] = ()

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if cls.__module__.startswith("nlkf."):  # the docstring of a user's class is left alone
            shares_parameters(*cls.__mro__[1:])(cls)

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
        check_type(model, Model, "model must be an nlkf.Model(dynamics, sensors)")
        if not isinstance(fading, AdaptiveFading | None):
            raise TypeError(f"fading must be an nlkf.AdaptiveFading() or None, not {fading!r}")
        method = replace(self._method, square_root=bool(one_of(square_root, "square_root", (False, True))))
        if method.square_root and method.step != Step.KALMAN:
            raise ValueError(f"{type(self).__name__} has no square_root form; the Taylor and sigma-point filters do")
        if fading is not None:
            method = replace(method, fading=True, threshold=fading.threshold, memory=fading.memory)
            self._kinds |= {"adaptive"}
        self._model, self._method, self._traces, self._bindings = model, method, {}, {}
        self._init_state(self._initial_state(State.initial(x0, P0, t0, model)))
        if method.rule is not None:
            method.rule._check(self._state.space.errors)
        self._bind(self._state, None)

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
        by: Any = None,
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

        Each row's estimate uses the readings up to that row. This is the fastest way through many rows or many tracks.

        Parameters
        ----------
        z : (T,), (T, m) or (N, T, m) array_like, or a dict of those by sensor
            The readings. NaN, None or a mask marks a missing component. A list may hold tracks of unequal length. The
            time index of a pandas or xarray object serves as `t`. Labels match names in any letter case, and empty rows
            and further columns are passed over. A Dask array gives a lazy result.
        t : (T,) or (N, T) array_like, or a dict of those by sensor, optional
            Numbers or datetimes, in order. Equal stamps have no prediction between them. In a dict, "u" gives the
            input times of its own, and "z" serves every sensor that is not named there. If `z` is a table, `t` may be
            the name of its column of times.
        dt : float or timedelta
            The interval between rows where there is no `t`.
        by : str, optional
            The column of a flat pandas, polars or Arrow table `z` that holds the ids of its tracks. `u` and `sigma`
            then go with the table row for row.
        u : (T,), (T, k) or (N, T, k) array_like, optional
            The inputs. Row k is held over the interval that ends at row k of the record, and the sensors see it too.
        sigma : array_like shaped like `z`, optional
            Standard deviations that replace the sensor's noise, reading by reading.
        R : (T, m, m) or (N, T, m, m) array_like, optional
            Covariances that replace the sensor's noise, reading by reading.
        params : dict, optional
            Values in place of the filter's `params`; with a leading axis of N, one for each track.
        keep : sequence of str
            The histories to keep: see `Result`.
        workers : int
            The number of threads, or -1 for every core. The result does not depend on it.
        errors : {"warn", "raise", "ignore"}
            What to do if a track fails. "ignore" also silences the warnings that a track has gone wrong.
        progress : bool
            Show a tqdm bar.

        Returns
        -------
        Result

        Examples
        --------
        >>> import nlkf
        >>> model = nlkf.Model(nlkf.Discrete(1, Q=1), nlkf.Sensor(1, R=1))
        >>> flt = nlkf.KalmanFilter(model, x0=0, P0=1)
        >>> result = flt.filter([1, None, 3], keep=("x", "std"))
        >>> print(result.x[:, 0].round(2), result.std[:, 0].round(2))
        [0.5  0.5  2.29] [0.71 1.22 0.85]
        >>> flt.filter([[[1], [2]], [[5], [4]], [[0], [1]]]).x.shape  # three tracks of two rows
        (3, 2, 1)
        """
        data = {"z": z, "t": t, "dt": dt, "by": by, "u": u, "sigma": sigma, "R": R, "params": params}
        return self._run(data, Options(keep, workers, errors, progress))

    @shares_parameters(filter)
    def smooth(
        self,
        z: Data,
        t: Data = None,
        *,
        dt: Data = DEFAULT_DT,
        by: Any = None,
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
        """Smooth a whole record by Rauch-Tung-Striebel, from the present state, which is left as it was.

        Use it when the whole record is at hand: each row's estimate then uses the later readings too.
        `ParticleFilter` and `RealTimeSmoother` refuse it.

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
            `x`, `P`, `std` and `probabilities` are smoothed. The other histories and the likelihood are those of the
            first forward pass; or with `start`, of one that is linearized about the smoothed path.

        Examples
        --------
        >>> import nlkf
        >>> model = nlkf.Model(nlkf.Discrete(1, Q=1), nlkf.Sensor(1, R=1))
        >>> flt = nlkf.KalmanFilter(model, x0=0, P0=1)
        >>> print(flt.smooth([1, None, 3]).x[:, 0].round(2))
        [0.86 1.57 2.29]
        """
        iterations = count(iterations, "iterations", 1, limits.ITERATIONS)
        smoothing = Smoothing(iterations, None if lag is None else count(lag, "lag", 0), start)
        self._require("smoother")
        if smoothing.is_iterated:
            self._require("iterated smoother")
        self._check_smoothing(smoothing)
        data = {"z": z, "t": t, "dt": dt, "by": by, "u": u, "sigma": sigma, "R": R, "params": params}
        return self._run(data, Options(keep, workers, errors, progress, smoothing))

    def _check_smoothing(self, smoothing: Smoothing) -> None:
        method, lag, start = self._method, smoothing.lag, smoothing.start
        if method.fading and len(self._model._sensors) > 1:
            raise ValueError("smooth() cannot undo fading between several sensors; join them into one, or drop fading")
        if smoothing.is_iterated and (lag is not None or method.fading or method.step != Step.KALMAN):
            raise ValueError(
                f"{'iterations above 1' if start is None else 'start'} cannot be combined with lag, fading or "
                "the orthogonal projection; leave one of them out"
            )

    @shares_parameters(filter)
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

        To look ahead from the end of a record, call it on ``resume(result)``.

        Parameters
        ----------
        t : time, or (T,) or (N, T) array_like
            Times on the filter's own clock, not intervals. Discrete dynamics take one step to each.

        Returns
        -------
        Result

        Examples
        --------
        >>> import nlkf
        >>> model = nlkf.Model(nlkf.Discrete(1, Q=1), nlkf.Sensor(1, R=1))
        >>> flt = nlkf.KalmanFilter(model, x0=0, P0=1)
        >>> ahead = flt.resume(flt.filter([1, 2], t=[0, 1])).forecast([2, 3])
        >>> print(ahead.x[:, 0].round(2), ahead.P[:, 0, 0].round(2))
        [1.4 1.4] [1.6 2.6]
        """
        t = collected(t)
        if np.isscalar(t) or not hasattr(t, "__len__") or getattr(t, "ndim", 1) == 0:
            stamps = Stamps.of(t, "t")
            t = replace(stamps, values=stamps.values.reshape(1))
        state = self._snapshot()
        if not state.started:
            times = times_with_labels(split_clocks(self._model, t, None)[0])[0]
            if read_stamps(times, "t").dated:
                raise ValueError(
                    "t holds datetimes, but the filter has no time to forecast from; give it a t0, "
                    "or forecast from the end of a record with flt.resume(result)"
                )
        start = self if state.started else self._with_state(state.updated(t=np.zeros((1, 1))))
        return start._run({"t": t, "u": u, "params": params, "forecast": True}, Options(keep, workers, errors))

    def _batch(self, data: dict[str, Data]) -> Batch:
        """If `data` has no key "z", the record is of times alone."""
        return self._assemble(read_arguments(self._model, self._snapshot(), self._bind, data))

    def _assemble(self, arguments: Arguments, cores: int = 1) -> Batch:
        binding = self._bind(arguments.state, arguments.example_input)
        record = assemble(binding, arguments)
        if (R := record.row_in.get(key("R", 0))) is not None:
            self._check_covariance(unpadded(R), "R")
        if record.first_rows is not None:
            self._check_covariance(record.state.fields["P"], "P0")
        plan = self._plan(binding, record.tracks or 1)
        return Batch(
            plan, record, arguments.params, self._eager, cores, None, arguments.first_track, arguments.all_tracks
        )

    def _run(self, data: dict[str, Data], options: Options) -> Result:
        one_of(options.errors, "errors", outcomes.ERRORS)
        state = self._snapshot()
        if (arguments := read_plain_arguments(self._model, state, self._bind, data)) is None:
            dask.check_can_split(data.get("z"))
            arguments = read_arguments(self._model, state, self._bind, data)
        if self._lost_params and options.errors != "ignore":
            self._lost_params.warn_unless_replaced(self._model, state.own_params, data.get("params") or ())
        if (smoothing := options.smoothing) and smoothing.start is not None:
            options = replace(
                options, smoothing=replace(smoothing, start=read_start(smoothing.start, arguments, self._state_names))
            )
        if arguments.lazy and any(is_lazy(stream.values) for stream in arguments.sensors.values()):
            one_track = self._with_state(arguments.state.carried().select(slice(1)))  # every worker is sent this filter
            result = dask.run_lazily(one_track._run_in_memory, arguments, options)
        else:
            result = self._run_in_memory(arguments, options)
        if params := data.get("params"):
            layouts = [model._params.layout for model in models_of(self._model)]
            result._given_params = GivenParams(tuple(params), arguments.params, layouts)
        return result

    def _run_in_memory(self, arguments: Arguments, options: Options) -> Result:
        batch, smoothing = self._assemble(arguments, threads.thread_count(options.workers)), options.smoothing
        keep, times = read_keep(options.keep, self._kinds), batch.record.times
        if options.progress:
            with threads.progress_bar(None if smoothing and smoothing.is_iterated else batch.all_rows) as bar:
                arrays = _outputs(replace(batch, bar=bar), keep, smoothing)
        else:
            arrays = _outputs(batch, keep, smoothing)
        outcomes.report(batch, arrays, options.errors)
        if keep:  # else a result takes no memory for its rows
            times.copy_stamps()
        kind, sensors, smoothed = type(self).__name__, tuple(self._model._sensors), smoothing is not None
        origin = Origin(kind, self._state_names, self._state.space, sensors, smoothed, self._mode_names)
        return Result(arrays, times, batch.record.tracks is not None, origin)

    def resume(self, result: Result) -> Self:
        """A filter like this one that stands at the end of `result`, so that a record can be run in pieces.

        It has this filter's `params`. If that run was given others, pass them again or assign them; it warns if it
        goes on without them.

        Parameters
        ----------
        result : Result
            Of a filter with the same states and sensors. If that was of another class, only its Gaussian estimate, its
            time and its last input carry over.

        Returns
        -------
        Filter

        Examples
        --------
        >>> import nlkf
        >>> model = nlkf.Model(nlkf.Discrete(1, Q=1), nlkf.Sensor(1, R=1))
        >>> flt = nlkf.KalmanFilter(model, x0=0, P0=1)
        >>> later = flt.resume(flt.filter([1, 2]))
        >>> print(later.filter([3]).x_final.round(2), flt.filter([1, 2, 3]).x_final.round(2))
        [2.38] [2.38]
        """
        check_type(result, Result, "resume() takes the Result of filter() or smooth()")
        state, own = result._final_state(), self._snapshot()
        same_states = (state.space.size, state.space.quaternions) == (own.space.size, own.space.quaternions)
        if not same_states or result._origin.sensors != tuple(self._model._sensors):
            raise ValueError("the result is of a model with other states or sensors; resume it with its own filter")
        if result._origin.states != self._state_names and set(result._origin.states) == set(self._state_names):
            raise ValueError(
                f"the result has the states in another order, {list(result._origin.states)}; resume it with its own "
                "filter, or give its x_final and P_final to this one in this order"
            )
        is_own = result._origin.filter == type(self).__name__
        state = self._state_to_resume(state) if is_own else self._initial_state(state.carried(PORTABLE))
        own.space.checked(state.fields["x"], "the result's x_final", state.tracks is not None)
        params = own.for_tracks(state.ids).own_params if own.own_params else {}
        tracks = track_count({"the result": state.tracks, "params": own.tracks if "track_params" in params else None})
        fields = {"L": unknown_root(own.space)} | state.fields | params
        resumed = self._with_state(replace(state, fields=fields, tracks=tracks, space=own.space))
        if (lost := LostParams.of(result._given_params, self._model, params)) or self._lost_params:
            resumed._lost_params = lost
        return resumed

    def _state_to_resume(self, state: State) -> State:
        """The state to continue from, given the one at which a filter of this class ended."""
        return state

    @property
    def _members(self) -> checkpoint.Members:
        """The filters whose models a checkpoint must recognize."""
        return {None: self}

    def _common_description(self) -> dict[str, Any]:
        space = self._state.space
        always = {"filter": type(self).__name__, "number of states": space.size, "sensors": list(self._model._sensors)}
        optional = {"quaternions": list(space.quaternions), "bounds": [str(bound) for bound in space.bounds]}
        return always | {name: value for name, value in optional.items() if value}

    def _description(self) -> dict[str, Any]:
        """What must be the same, in plain JSON, for a state to mean the same."""
        model, method = self._model, self._method
        return self._common_description() | {
            "continuous dynamics": isinstance(model.dynamics, Continuous),
            "params": {name: list(model.params.shape_of(name)) for name in model.params},
            "square_root": method.square_root,
            "fading": method.fading,
            "several passes": method.passes > 1,
        }

    def _sizes_of_fields(self, state: State) -> tuple[dict[str, int], set[str]]:
        """The size of each field that this filter can hold at the inputs of a state, and those that it always holds."""
        start = self._initial_state(state.carried(PORTABLE))
        u = np.nan_to_num(start.fields["u"][0]) if "u" in start.fields and self._model._takes_u else None
        core_plan = self._plan(self._bind(self._snapshot(), u), 1)
        stepper = core_plan.engine.Stepper(core_plan.live_workspace, None, self._model.params.flat)
        beside = {name: size for name, size, _, use, _ in core_plan.spec.fields.values() if use & BESIDE and size}
        return stepper.fields | beside, set(start.fields)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the whole state as a checkpoint, to go on from it later or in another process.

        It holds the state and not the model, is written atomically, and opens in every later release. A file that
        it replaces keeps its permissions.

        Parameters
        ----------
        path : str or path
            The ``.npz`` file to write. No suffix is added.

        Examples
        --------
        >>> import nlkf
        >>> model = nlkf.Model(nlkf.Discrete(1, Q=1), nlkf.Sensor(1, R=1))
        >>> flt = nlkf.KalmanFilter(model, x0=0, P0=1)
        >>> flt.update(1)
        >>> flt.save("state.npz")
        >>> print(nlkf.KalmanFilter(model, x0=0, P0=1).load("state.npz").x.round(2))
        [0.5]
        """
        self._state.check_has_estimate()
        checkpoint.save(path, self._snapshot(True), self._description(), self._members)

    def load(self, path: str | PathLike[str]) -> Self:
        """Take the state that `save` wrote, to go on from where that filter stood.

        Parameters
        ----------
        path : str or path
            The checkpoint of a filter of this class, options and model. Any other is refused, and so is a damaged file.

        Returns
        -------
        Filter
            This one, changed.

        Examples
        --------
        >>> import nlkf
        >>> model = nlkf.Model(nlkf.Discrete(1, Q=1), nlkf.Sensor(1, R=1))
        >>> flt = nlkf.KalmanFilter(model, x0=0, P0=1)
        >>> flt.resume(flt.filter([1, 2])).save("state.npz")
        >>> print(flt.load("state.npz").x.round(2), flt.t)
        [1.4] 1.0
        """
        state = checkpoint.load(path, self._description(), self._members, self._sizes_of_fields)
        self._set_state(replace(state, space=self._state.space))
        self._lost_params = None
        return self

    @shares_parameters(EmbeddableFilter.capsule)
    def export_c(
        self, folder: str | PathLike[str], name: str = "filter", *, inputs: int | None = None
    ) -> tuple[Path, Path]:
        """Write this filter, as it stands, as stand-alone C99, for firmware or a simulator that has no Python.

        The filter must be a Gaussian one of one track, with no `latency`. Its model must be traced, and discrete or at
        a fixed `step`. The header documents the rest.

        Parameters
        ----------
        folder : str or path
            Where to write. It is made if need be. Files of the same names are replaced.
        name : str
            The name of ``name.h`` and ``name.c``, of the struct, and the prefix of its functions.

        Returns
        -------
        header, source : Path

        Examples
        --------
        >>> import nlkf
        >>> model = nlkf.Model(nlkf.Discrete(1, Q=1), nlkf.Sensor(1, R=1))
        >>> flt = nlkf.KalmanFilter(model, x0=0, P0=1)
        >>> header, source = flt.export_c("generated", "level")
        >>> print(header.name, source.name)
        level.h level.c
        """
        from .standalone import export_c  # imported here, as filtering does without it

        self._require("export_c")
        return export_c(self, folder, name, inputs)

    def __repr__(self) -> str:
        tracks = "" if self._state.tracks is None else f"{self._state.tracks} tracks of "
        return f"<{type(self).__name__}: {tracks}{self._state.space.size} states at t={self.t}>"


def _outputs(batch: Batch, keep: tuple[str, ...], smoothing: Smoothing | None) -> dict[str, Any]:
    if smoothing and smoothing.is_iterated and batch.rows:
        start = smoothing.start
        start = None if start is None else start[batch.first_track : batch.first_track + batch.tracks]
        return smooth_iteratively(batch, keep, smoothing.iterations, start)
    if smoothing and set(keep) & set(SMOOTHED):
        return batch.outputs(keep, True, smoothing.lag)
    return batch.outputs(keep)
