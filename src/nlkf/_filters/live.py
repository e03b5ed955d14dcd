"""Stepping a filter one reading at a time.

The core's Stepper takes numbers, lists and arrays directly; this layer converts what it declines, and turns its
codes into exceptions.
"""

from dataclasses import replace
from typing import Any, ClassVar, NoReturn, Self

import numpy as np

from .._base import limits
from .._base.checks import count, first_where, place, track_count
from .._base.errors import FilterError, ModelError, Status
from .._base.typing import Array, Data
from .._containers.labelled import Keys
from .._core.codes import ALARMED, UpdateOutput
from .._core.fields import CARRIED, has_use, parse
from .._data.assembly import check_interval
from .._data.clock import duration
from .._data.inputs import last_input
from .._data.labels import in_order_of, track_name
from .._data.row import read_input, read_reading, read_time
from .._data.sensors import needs_u
from .._data.state import State, read_covariance, read_mean
from .._model.binding import Binding, bind
from .._model.input_use import inputs_by_component
from .._model.model import label
from .._model.names import Names, in_model_order
from .._run.outcomes import explain, warn_live
from .._run.plan import LIVE, Plan, is_planned, plan
from .run_params import LostParams
from .stateful import ENGINE, NO_STEPPER, StatefulFilter

_DECLINED = ENGINE.BAD_ARGUMENT, ENGINE.STALE, ENGINE.TOO_LATE  # Python converts the arguments, or says what is wrong


def _update_output(output: UpdateOutput, doc: str) -> Any:
    """A property that reads one output of the last update."""
    index = int(output)

    def read(flt: "LiveFilter") -> Any:
        if flt._stepper is NO_STEPPER:
            if flt._state.last_sensor < 0:
                return None
            flt._prepare(None)
        return flt._stepper.output(index)

    return property(read, doc=doc)


class LiveFilter(StatefulFilter):
    _eager = False  # whether rows are compiled at first use
    _takes_likelihoods = False
    _lacks: ClassVar[dict[str, str]] = {}  # what this class cannot do, and the remedy for each
    _lost_params: LostParams | None = None  # set by `resume`, until a step has warned of them

    def _require(self, ability: str) -> None:
        if ability in self._lacks:
            raise ValueError(f"{type(self).__name__} has no {ability}; {self._lacks[ability]}")

    def compile(self) -> Self:
        """Have this filter compile its rows at first use, instead of waiting until that pays.

        Use it before timing a filter, or where a pause in mid-run would matter. It changes no result. Copies, and
        filters from `resume`, do the same.

        Returns
        -------
        Filter
            This one.

        Examples
        --------
        >>> import nlkf
        >>> model = nlkf.Model(nlkf.Discrete(1, Q=1), nlkf.Sensor(1, R=1))
        >>> flt = nlkf.KalmanFilter(model, x0=0, P0=1).compile()
        >>> print(flt.filter([1, 2]).x_final.round(2))
        [1.4]
        """
        with self._lock:
            self._eager = True
            if self._stepper:
                self._stepper.eager = True
        return self

    def _check_model(self, binding: Binding) -> None:
        """Refuse a model that this filter's method cannot serve."""

    def _check_covariance(self, flat: Array, name: str) -> None:
        """Refuse a flattened P or R that this filter's method cannot serve."""

    def _bind(self, state: State, u: Array | None) -> Binding:
        inputs = 0 if u is None else len(u)
        if inputs not in self._bindings:
            x, t = state.fields["x"][0], state.fields["t"][0, 0]
            if self._model._likelihoods and not self._takes_likelihoods:
                raise ModelError(
                    "a Likelihood serves ParticleFilter alone; to filter otherwise or simulate, give a Sensor"
                )
            binding = bind(self._model, x, t, u, self._method.expectation, self._traces.get(inputs))
            if type(self) not in binding.checked_by:
                self._check_model(binding)
                binding.checked_by.add(type(self))
            self._bindings[inputs], self._traces[inputs] = binding, binding.traces
        return self._bindings[inputs]

    def _plan(self, binding: Binding, tracks: int) -> Plan:
        return plan(binding, self._method, tracks)

    def _write_to(self, stepper: Any, state: State) -> None:
        stepper.write(state.fields, state.last_sensor, state.journal)
        stepper.plain_times = state.clock.epoch is None

    def _fields_to_assign(self, state: State, fields: dict[str, Array]) -> dict[str, Array]:
        """All the fields that change when these are assigned."""
        return fields

    def _set_state(self, state: State) -> None:
        """Replace the state. The stepper is kept if it has room for the new one, so that a capsule stays valid."""
        with self._lock:
            stepper = self._stepper
            if stepper and state.tracks == self._state.tracks and _has_room_for(state, stepper, whole=True):
                self._write_to(stepper, state)
            elif stepper:
                stepper.retire()
                self._stepper = NO_STEPPER
            self._state = state

    def _prepare(self, u: Array | None) -> Binding:
        """Make sure that there is a stepper for inputs of this size, or for those given before."""
        with self._lock:
            if self._stepper and (u is None or len(u) == self._stepper.fields.get("u")):
                return self._bindings[self._stepper.fields.get("u", 0)]
            self._state.check_has_estimate()
            state = self._snapshot(True)
            binding = self._bind(state, state.fields["u"][0] if u is None and "u" in state.fields else u)
            core_plan = self._plan(binding, state.tracks or 1)
            blocks = -(-(state.tracks or 1) // core_plan.width)
            limits.check_memory(3 * core_plan.layout.record_size * blocks, "the bank", "step fewer tracks")
            stepper = core_plan.engine.Stepper(core_plan.live_workspace, state.tracks, self._model.params.flat)
            stepper.eager = self._eager
            if self._stepper:
                self._stepper.retire()
                state = self._snapshot(True)
            if not _has_room_for(state, stepper):  # drop what belongs to a row in progress
                calls = (event.items() for event in state.journal if "call" in event)
                journal = tuple({k: a for k, a in call if has_use(k, CARRIED) or "call" in k} for call in calls)
                state = replace(state.carried(), journal=journal)
            self._write_to(stepper, state)
            self._stepper = stepper
            return binding

    def _prepare_to_step(self, u: Array | None) -> Binding:
        """As `_prepare`. The first step after `resume` comes through here, as there is no stepper before it."""
        if self._lost_params:
            self._lost_params.warn_unless_replaced(self._model)
            self._lost_params = None
        return self._prepare(u)

    def _prepare_for_input(self, u: Data) -> tuple[Binding, Array | None]:
        if u is None:
            return self._prepare_to_step(None), None
        rows = read_input(u, self._state)
        known = last_input(self._snapshot(), rows.shape[1])[0] if np.isnan(rows[0]).any() else rows[0]
        return self._prepare_to_step(np.where(np.isnan(rows[0]), known, rows[0])), rows

    def _fill_missing_input(self, inputs: Array, used: Any) -> Array:
        """A missing component of u keeps its last value, and is refused if it is `used` by this call."""
        if (index := first_where(np.asarray, np.isnan(inputs) & used)) is not None:
            where = place("u", index if self._state.tracks else index[1:])
            raise ValueError(f"{where} is nan; an input cannot be missing where it is used, so fill it in first")
        return np.where(np.isnan(inputs), last_input(self._snapshot(), inputs.shape[1]), inputs)

    def _raise_for(self, code: int, what: str) -> None:
        if code == ENGINE.NO_MEMORY:
            raise MemoryError("there is no memory for the calls within the latency; the filter is as it was")
        if code < 0:
            raise RuntimeError(ENGINE.BUSY_MESSAGE)
        if code == ALARMED:
            alarms, source, track = self._stepper.new_alarms
            warn_live(self._plan(self._prepare(None), self._state.tracks or 1), alarms, source, self._where(track))
        elif code:
            why, where = explain(Status(code), self._model, self._method), self._where(self._stepper.failed_track)
            raise FilterError(f"{what} failed{where}: {why} The filter is as it was before the call.")

    def _where(self, track: int) -> str:
        return f" in {track_name(self._state.ids, track)}" if self._state.tracks else ""

    def predict(self, dt: Data = 1.0, u: Data = None) -> None:
        """Move the estimate ahead. Use it with `update` when readings arrive one at a time.

        A filter with no `t0` starts at 0. A call that fails raises `FilterError`, and leaves the filter as it was.

        Parameters
        ----------
        dt : float or timedelta
            The interval. Discrete dynamics take one step over it, unless it is 0.
        u : (k,) or (N, k) array_like, optional
            The input. It is held over the interval, and the sensors see it too, until another is given.

        Examples
        --------
        >>> import nlkf
        >>> model = nlkf.Model(nlkf.Discrete(1, Q=1), nlkf.Sensor(1, R=1))
        >>> flt = nlkf.KalmanFilter(model, x0=0, P0=1)
        >>> flt.predict(0.5)
        >>> print(flt.t, flt.P)
        0.5 [[2.]]
        """
        code = self._stepper.predict(dt, u)
        if code and code == ENGINE.STALE and u is None:
            self._prepare_to_step(None)
            code = self._stepper.predict(dt, u)
        if code:
            self._raise_for(self._predict_slowly(dt, u) if code in _DECLINED else code, "predict")

    def _predict_slowly(self, dt: Data, u: Data) -> int:
        """Check and convert the arguments that the stepper declined, and call it again."""
        dt = duration(dt, "dt")
        binding, rows = self._prepare_for_input(u)
        if rows is None and binding.dynamics_need_u:
            raise needs_u("the dynamics' f, Q or G")
        check_interval(binding, dt, "dt")
        if rows is not None and np.isnan(rows).any():  # the sensors keep seeing this input, so their uses count too
            users = binding.dynamics, *binding.sensors
            rows = self._fill_missing_input(rows, np.any([binding.inputs_read(part) for part in users], axis=0))
        return int(self._stepper.predict(dt, rows))

    def update(self, z: Data, sensor: str | None = None, *, u: Data = None, R: Data = None, t: Data = None) -> None:
        """Take in a reading. Use it with `predict` when readings arrive one at a time.

        A call that fails raises `FilterError`, and leaves the filter as it was.

        Parameters
        ----------
        z : (m,) or (N, m) array_like
            The reading. NaN, None or a mask marks a missing component.
        sensor : str, optional
            The name of the sensor, if the model has several.
        u : (k,) or (N, k) array_like, optional
            The input that the sensor sees; by default, the last that was given.
        R : scalar, (m,), (m, m) or (N, m, m) array_like, optional
            Replaces the sensor's noise for this reading.
        t : float or datetime, optional
            When it was taken; by default, at the filter's time. The filter predicts up to a later time, with `u` or
            else the last input. An earlier one, within the sensor's `latency`, gives the estimate that readings in
            order would have given, still at the filter's time.

        Examples
        --------
        >>> import nlkf
        >>> model = nlkf.Model(nlkf.Discrete(1, Q=1), nlkf.Sensor(1, R=1))
        >>> flt = nlkf.KalmanFilter(model, x0=0, P0=1)
        >>> flt.update(1)
        >>> print(flt.x.round(2), flt.P.round(2), flt.nis.round(2))
        [0.5] [[0.5]] 0.5
        """
        code = self._stepper.update(z, sensor, u, R, t)
        if code and code == ENGINE.STALE and u is None:
            self._prepare_to_step(None)
            code = self._stepper.update(z, sensor, u, R, t)
        if code:
            code = self._update_slowly(z, sensor, u, R, t) if code in _DECLINED else code
            self._raise_for(code, "update")

    def _update_slowly(self, z: Data, sensor: str | None, u: Data, R: Data, t: Data = None) -> int:
        """Check and convert the arguments that the stepper declined, and call it again."""
        names = list(self._model._sensors)
        sensor = names[0] if sensor is None and len(names) == 1 else sensor
        if sensor not in names:
            known = "is not named, so leave it out" if names == [None] else f"names are {', '.join(map(repr, names))}"
            raise ValueError(f"sensor is {sensor!r}, but the model's sensor {known}")
        binding, inputs = self._prepare_for_input(u)
        if (part := binding.sensor(sensor)) is None:
            raise needs_u(label("h or R", sensor))
        reading, noise = read_reading(z, R, self._model._sensors[sensor].h, part.space, self._state)
        if noise is not None and part.driven:
            raise ValueError("z is read by a Likelihood, which has no R to replace; leave it out")
        if noise is not None:
            self._check_covariance(noise, "R")
        has_gaps = inputs is not None and np.isnan(inputs).any()
        used = ~np.isnan(reading) @ inputs_by_component(binding, names.index(sensor)) if has_gaps else False
        seconds, clock = None, self._state.clock
        if t is not None:
            state = self._snapshot()
            seconds, clock = read_time(t, state)
            intervals = np.nan_to_num(seconds - state.fields["t"])
            check_interval(binding, intervals.max(), "the interval up to t")
            used = used | binding.inputs_read(binding.dynamics) & (intervals > 0)
        if inputs is not None and has_gaps:
            self._fill_missing_input(inputs, used)
        code = int(self._stepper.update(reading, sensor and str(sensor), inputs, noise, seconds, True, clock.tolerance))
        if code == ENGINE.BAD_ARGUMENT and binding.dynamics is None:
            raise needs_u("to predict up to t, the dynamics' f, Q or G")
        if code == ENGINE.TOO_LATE and seconds is not None:
            self._refuse_late(t, sensor, -intervals.min(), np.ptp(seconds) + np.ptp(intervals) > 0)
        if code in (0, ALARMED) and clock is not self._state.clock:
            self._state, self._stepper.plain_times = replace(self._state, clock=clock), clock.epoch is None
        return code

    def _refuse_late(self, t: Data, sensor: str | None, delay: float, tracks_differ: Any) -> NoReturn:
        latency = self._model._sensors[sensor].latency
        if delay > latency:
            why = f"{label('the latency', sensor)} is {latency:g}; give the Sensor a longer one, or drop the reading"
        elif tracks_differ:
            why = "a bank takes late readings only while its tracks share their times; give each its own filter"
        else:
            why = "the filter cannot go back past t0, an assignment to x or P, or the end of a record that it resumed"
        raise ValueError(f"t is {t}, which is {delay:g} before the filter's time, and {why}. The filter is as it was.")

    def _prepare_for_c(self, inputs: int | None, method: str) -> Binding:
        binding = self._prepare_to_step(None if inputs is None else np.zeros(count(inputs, "inputs")))
        if None in [binding.dynamics, *binding.sensors]:
            raise ValueError(f"the model takes an input u; give its number of components, as {method}(inputs=k)")
        return binding

    def capsule(self, inputs: int | None = None) -> object:
        """This filter for C or Cython code to step without the GIL, in a program that also runs Python.

        The capsule shares its state with the filter. Only a Gaussian filter has one, and not if its model has a Python
        `Function`. For a program without Python, see `export_c`.

        Parameters
        ----------
        inputs : int, optional
            The number of components of u, if the model takes one and none has been given yet.

        Returns
        -------
        PyCapsule
            It holds the struct of ``nlkf.h``, which is in the folder `get_include`.

        Examples
        --------
        >>> import nlkf
        >>> model = nlkf.Model(nlkf.Discrete(1, Q=1), nlkf.Sensor(1, R=1))
        >>> flt = nlkf.KalmanFilter(model, x0=0, P0=1)
        >>> print(type(flt.capsule()).__name__)
        PyCapsule
        """
        self._require("C interface")
        binding = self._prepare_for_c(inputs, "capsule")
        if any(function._python_parts for function in self._model._called()):
            raise ValueError("a Python nlkf.Function needs the GIL; for a capsule, let it be traced or write it in C")
        self._plan(binding, self._state.tracks or 1).recordings(LIVE).compile_for_c(self._eager)
        return self._stepper.capsule()

    def _read_field(self, name: str, *shape: int) -> Array:
        """A copy of a field in this shape, after any axis of tracks. It serves a filter that has no stepper."""
        if name != "t":
            self._state.check_has_estimate()
        return (self._snapshot() if self._state.prior else self._state).shaped(name, *shape).copy()

    def _try_prepare(self) -> bool:
        """Make a stepper if that needs no compiling, and return whether there is one."""
        binding = self._bindings.get(0)
        failed = "status" in self._state.fields and self._state.fields["status"].any()  # a stepper would forget that
        is_ready = not (failed or self._lost_params or self._state.awaits_readings)
        if binding and is_ready and is_planned(binding, self._method, self._state.tracks or 1):
            self._prepare(None)
        return bool(self._stepper)

    def _in_state_order(self, value: Data, name: str) -> tuple[Data, Keys]:
        """An x or P in the order of the states and tracks, and its labels for the tracks."""
        names = Names.of_states(self._model.states, self._state.space.size)
        names = names.of_errors(self._state.space.values_of_errors) if name == "P" else names
        value, _, ids = in_model_order(value, name, names, square=name == "P")
        return in_order_of(self._state.ids, value, ids, name), ids if ids and len(ids) > 1 else None

    def _assign(self, fields: dict[str, Array], tracks: int | None, name: str, ids: Keys = None) -> None:
        """Assign fields of the state. This closes the row in progress, as passes over it would undo the assignment."""
        with self._lock:
            state = self._snapshot()
            tracks = track_count({"the filter": state.tracks, name: tracks})
            ids = state.ids or ids
            closed = {field: np.zeros((1, 1)) for field in state.fields if parse(field).field.name == "awaited"}
            fields = self._fields_to_assign(state, fields)
            cleared = {"status": np.zeros((1, 1))} if name in ("x", "particles") else {}
            state = state.updated(**fields, **closed, **cleared)
            assigned = state.fields if name == "particles" else fields
            prior = state.prior and state.prior.only(lambda function: bool(function.sensors), without=assigned)
            self._set_state(replace(state, tracks=tracks, ids=ids, prior=prior, journal=()))

    @property
    def x(self) -> Array:
        """The estimate, (n,) or (N, n). Reading gives a copy; assign the whole array to change it."""
        return self._read_field("x", self._state.space.size) if self._stepper is NO_STEPPER else self._stepper.x

    @x.setter
    def x(self, value: Data) -> None:
        if (self._stepper is not NO_STEPPER or self._try_prepare()) and self._stepper.assign_x(value):
            return
        value, ids = self._in_state_order(value, "x")
        space = self._state.space
        x, tracks = read_mean(value, "x", space.size, self._state.tracks)
        if x.shape[1] != space.size:
            raise ValueError(f"x has {x.shape[1]} components, but the state has {space.size}")
        self._assign({"x": space.checked(x, "x", tracks is not None)}, tracks, "x", ids)

    @property
    def P(self) -> Array:
        """The covariance of the estimate, (n, n) or (N, n, n). It is read and assigned as `x` is."""
        n = self._state.space.errors
        return self._read_field("P", n, n) if self._stepper is NO_STEPPER else self._stepper.P

    @P.setter
    def P(self, value: Data) -> None:
        if (self._stepper is not NO_STEPPER or self._try_prepare()) and self._stepper.assign_P(value):
            return
        value, ids = self._in_state_order(value, "P")
        fields, tracks = read_covariance(value, "P", self._state.space)
        self._check_covariance(fields["P"], "P")
        self._assign(fields, tracks, "P", ids)

    @property
    def t(self) -> Any:
        """The time at which the estimate holds: None before any is known, (N,) if tracks differ."""
        t = self._read_field("t")[()] if self._stepper is NO_STEPPER else self._stepper.t
        if self._state.tracks is None:
            return None if t != t else t if self._state.clock.epoch is None else self._state.clock.user_time(t)
        known = t[~np.isnan(t)]
        if not len(known):
            return None
        return self._state.clock.user_time(known[0]) if (known == known[0]).all() else self._state.clock.stamps(t)

    K = _update_output(UpdateOutput.GAIN, "The last update's gain, (n, m); 0 for what it did not use.")
    S = _update_output(UpdateOutput.INNOVATION_COVARIANCE, "The last innovation's covariance, (m, m).")
    innovation = _update_output(UpdateOutput.INNOVATION, "The last update's innovation, (m,).")
    nis = _update_output(UpdateOutput.NIS, "The last update's normalized innovation squared.")
    rejected = _update_output(UpdateOutput.REJECTED, "Whether the gate rejected the last reading.")
    log_likelihood = _update_output(UpdateOutput.LOG_LIKELIHOOD, "The log-likelihood of the last reading alone.")


def _has_room_for(state: State, stepper: Any, whole: bool = False) -> bool:
    """Whether the stepper has room for what live stepping keeps, or for the `whole` state.

    A stepper never holds a status, and holds L only in the square-root form.
    """
    misfits = (name for name, array in state.fields.items() if stepper.fields.get(name) != array.shape[1])
    return all(parse(name).field.name in ("L", "status") or (not whole and has_use(name, CARRIED)) for name in misfits)
