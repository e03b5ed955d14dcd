"""Stepping a filter one reading at a time.

The core's Stepper takes numbers, lists and arrays directly; this layer converts what it declines, and turns its
codes into exceptions.
"""

from dataclasses import replace
from typing import Any, Self

import numpy as np

from .. import _core
from .._base import limits
from .._base.checks import count, first_where, place, track_count
from .._base.errors import FilterError, ModelError, Status
from .._base.labels import Keys, Names, arranged
from .._base.typing import Array, Data
from .._data.arguments import needs_u
from .._data.clock import duration
from .._data.inputs import last_input
from .._data.record import check_interval
from .._data.row import read_input, read_reading, read_time
from .._data.state import State, is_carried, read_covariance, read_mean
from .._model.binding import Binding, bind
from .._model.model import label
from .._run.plan import LIVE, Plan, is_planned, plan
from .._run.verdicts import ALARMED, explain, warn_live
from .standing import BAD_ARGUMENT, NO_MEMORY, NO_STEPPER, STALE, TOO_LATE, Standing

_FIGURES = "K", "S", "innovation", "nis", "rejected", "log_likelihood"  # as the core counts them


def _figure(name: str, doc: str) -> Any:
    index = _FIGURES.index(name)

    def read(flt: "LiveFilter") -> Any:
        if flt._stepper is NO_STEPPER:
            if flt._state.last_sensor < 0:
                return None
            flt._prepare(None)
        return flt._stepper.figure(index)

    return property(read, doc=doc)


class LiveFilter(Standing):
    _eager = False

    def compile(self) -> Self:
        """Have this filter compile its rows at first use, instead of waiting until that pays. Returns the filter.

        It changes no result. Copies, and filters from `resume`, do the same.
        """
        with self._lock:
            self._eager = True
            if self._stepper:
                self._stepper.eager = True
        return self

    def _check_model(self, binding: Binding) -> None:
        """Refuse a model that this filter's method cannot serve."""

    def _check_covariance(self, flat: Array, name: str) -> None:
        """Refuse a P or R, flattened, that it cannot."""

    def _bind(self, state: State, u: Array | None) -> Binding:
        inputs = 0 if u is None else len(u)
        if inputs not in self._bindings:
            x, t = state.fields["x"][0], state.fields["t"][0, 0]
            if self._model._likelihoods and not self._method.particles:
                raise ModelError(
                    "a Likelihood serves ParticleFilter alone; to filter otherwise or simulate, give a Sensor"
                )
            binding = bind(self._model, x, t, u, self._method.expectation, self._traces.get(inputs))
            if type(self) not in binding.suits:
                self._check_model(binding)
                binding.suits.add(type(self))
            self._bindings[inputs], self._traces[inputs] = binding, binding.traces
        return self._bindings[inputs]

    def _plan(self, binding: Binding, tracks: int) -> Plan:
        return plan(binding, self._method, tracks)

    def _write(self, stepper: Any, state: State) -> None:
        stepper.write(state.fields, state.last_sensor, state.journal)
        stepper.plain_times = state.clock.epoch is None

    def _assigned(self, state: State, fields: dict[str, Array]) -> dict[str, Array]:
        """All that changes when these fields are assigned."""
        return fields

    def _stand_at(self, state: State) -> None:
        """In place if the stepper fits, so that a capsule stays good."""
        with self._lock:
            stepper = self._stepper
            if stepper and state.tracks == self._state.tracks and _fits(state, stepper, whole=True):
                self._write(stepper, state)
            elif stepper:
                stepper.retire()
                self._stepper = NO_STEPPER
            self._state = state

    def _prepare(self, u: Array | None) -> Binding:
        """Have a stepper for inputs of this size, or for those given before."""
        with self._lock:
            if self._stepper and (u is None or len(u) == self._stepper.fields.get("u")):
                return self._bindings[self._stepper.fields.get("u", 0)]
            state = self._snapshot(True)
            binding = self._bind(state, state.fields["u"][0] if u is None and "u" in state.fields else u)
            chosen = self._plan(binding, state.tracks or 1)
            limits.check_memory(
                3 * chosen.layout.record_size * -(-(state.tracks or 1) // chosen.width), "the bank", "step fewer tracks"
            )
            stepper = chosen.engine.Stepper(chosen.live_workspace, state.tracks, self._model.params.flat)
            stepper.eager = self._eager
            if self._stepper:
                self._stepper.retire()
                state = self._snapshot(True)
            if not _fits(state, stepper):  # rows in progress are closed
                journal = tuple({k: a for k, a in e.items() if is_carried(k) or "call" in k} for e in state.journal)
                state = replace(state.carried(), journal=tuple(event for event in journal if "call" in event))
            self._write(stepper, state)
            self._stepper = stepper
            return binding

    def _inputs(self, u: Data) -> tuple[Binding, Array | None]:
        if u is None:
            return self._prepare(None), None
        rows = read_input(u, self._state)
        known = last_input(self._snapshot(), rows.shape[1])[0] if np.isnan(rows[0]).any() else rows[0]
        return self._prepare(np.where(np.isnan(rows[0]), known, rows[0])), rows

    def _filled(self, inputs: Array, used: Any) -> Array:
        """A component that is missing, and not `used` by this call, stays as it was."""
        if (index := first_where(np.asarray, np.isnan(inputs) & used)) is not None:
            where = place("u", index[self._state.tracks is None :])
            raise ValueError(f"{where} is nan; an input cannot be missing where it is used, so fill it in first")
        return np.where(np.isnan(inputs), last_input(self._snapshot(), inputs.shape[1]), inputs)

    def _raise_for(self, code: int, what: str) -> None:
        if code == NO_MEMORY:
            raise MemoryError("there is no memory for the calls within the latency; the filter is as it was")
        if code < 0:
            raise RuntimeError(_core.load(_core.target.single).BUSY_MESSAGE)
        if code == ALARMED:
            warn_live(self._model, self._method, *self._stepper.news)
        elif code:
            track = f" in track {self._stepper.failed_track}" if self._state.tracks else ""
            why = explain(Status(code), self._model, self._method)
            raise FilterError(f"{what} failed{track}: {why} The filter is as it was before the call.")

    def predict(self, dt: Data = 1.0, u: Data = None) -> None:
        """Move the estimate ahead. A filter with no `t0` starts at 0.

        Parameters
        ----------
        dt : float or timedelta
        u : (k,) or (N, k) array_like, optional
            Held over the interval; the sensors see it too, until another is given.
        """
        code = self._stepper.predict(dt, u)
        if code == STALE and u is None:
            self._prepare(None)
            code = self._stepper.predict(dt, u)
        if code:
            self._raise_for(self._predict_slowly(dt, u) if code in (BAD_ARGUMENT, STALE) else code, "predict")

    def _predict_slowly(self, dt: Data, u: Data) -> int:
        dt = duration(dt, "dt")
        binding, rows = self._inputs(u)
        if rows is None and binding.dynamics_need_u:
            raise needs_u("the dynamics' f, Q or G")
        check_interval(binding, dt, "dt")
        if rows is not None and np.isnan(rows).any():  # the sensors would see it too
            users = binding.dynamics, *binding.sensors
            rows = self._filled(rows, np.any([binding.inputs_read(part) for part in users], axis=0))
        return int(self._stepper.predict(dt, rows))

    def update(self, z: Data, sensor: str | None = None, *, u: Data = None, R: Data = None, t: Data = None) -> None:
        """Take in a reading.

        Parameters
        ----------
        z : (m,) or (N, m) array_like
            NaN, None or a mask marks a missing component.
        sensor : str, optional
            Needed where the model has several.
        u : (k,) or (N, k) array_like, optional
        R : scalar, (m,), (m, m) or (N, m, m) array_like, optional
            Replaces the sensor's noise for this reading.
        t : float or datetime, optional
            When it was taken; by default, at the filter's time. The filter predicts up to a later time, with `u` or
            else the last input. An earlier one, within the sensor's `latency`, gives the estimate that readings in
            order would have given, still at the filter's time.
        """
        code = self._stepper.update(z, sensor, u, R, t)
        if code == STALE and u is None:
            self._prepare(None)
            code = self._stepper.update(z, sensor, u, R, t)
        if code:
            code = self._update_slowly(z, sensor, u, R, t) if code in (BAD_ARGUMENT, STALE, TOO_LATE) else code
            self._raise_for(code, "update")

    def _update_slowly(self, z: Data, sensor: str | None, u: Data, R: Data, t: Data = None) -> int:
        names = list(self._model._sensors)
        sensor = names[0] if sensor is None and len(names) == 1 else sensor
        if sensor not in names:
            known = "is not named, so leave it out" if names == [None] else f"names are {', '.join(map(repr, names))}"
            raise ValueError(f"sensor is {sensor!r}, but the model's sensor {known}")
        binding, inputs = self._inputs(u)
        if (part := binding.sensor(sensor)) is None:
            raise needs_u(label("h or R", sensor))
        reading, noise = read_reading(z, R, self._model._sensors[sensor].h, part.space, self._state)
        if noise is not None and part.driven:
            raise ValueError("z is read by a Likelihood, which has no R to replace; leave it out")
        if noise is not None:
            self._check_covariance(noise, "R")
        used = binding.inputs_read(part) & ~np.isnan(reading).all(axis=1, keepdims=True)
        seconds, clock = None, self._state.clock
        if t is not None:
            state = self._snapshot()
            seconds, clock = read_time(t, state)
            intervals = np.nan_to_num(seconds - state.fields["t"])
            check_interval(binding, intervals.max(), "the interval up to t")
            used = used | binding.inputs_read(binding.dynamics) & (intervals > 0)
        if inputs is not None and np.isnan(inputs).any():
            self._filled(inputs, used)
        name, tick = sensor and str(sensor), 0.5e-9 * clock.dated
        code = int(self._stepper.update(reading, name, inputs, noise, seconds, True, tick))
        if code == BAD_ARGUMENT and binding.dynamics is None:
            raise needs_u("to predict up to t, the dynamics' f, Q or G")
        if code == TOO_LATE and seconds is not None:
            raise ValueError(self._too_late(t, sensor, -intervals.min(), np.ptp(seconds) + np.ptp(intervals) > 0))
        if code in (0, ALARMED) and clock is not self._state.clock:
            self._state, self._stepper.plain_times = replace(self._state, clock=clock), clock.epoch is None
        return code

    def _too_late(self, t: Data, sensor: str | None, delay: float, uneven: Any) -> str:
        latency = self._model._sensors[sensor].latency
        if delay > latency:
            why = f"{label('the latency', sensor)} is {latency:g}; give the Sensor a longer one, or drop the reading"
        elif uneven:
            why = "a bank takes late readings only while its tracks share their times; give each its own filter"
        else:
            why = "the filter cannot go back past t0, an assignment to x or P, or the end of a record that it resumed"
        return f"t is {t}, which is {delay:g} before the filter's time, and {why}. The filter is as it was."

    def _prepare_for_c(self, inputs: int | None, method: str) -> Binding:
        binding = self._prepare(None if inputs is None else np.zeros(count(inputs, "inputs")))
        if None in [binding.dynamics, *binding.sensors]:
            raise ValueError(f"the model takes an input u; give its number of components, as {method}(inputs=k)")
        return binding

    def capsule(self, inputs: int | None = None) -> object:
        """This filter for C or Cython code to step: a PyCapsule of the struct in ``nlkf.h``.

        Parameters
        ----------
        inputs : int, optional
            The number of components of u, if the model takes one and none has been given yet.
        """
        binding = self._prepare_for_c(inputs, "capsule")
        if any(function._python_parts for function in self._model._called()):
            raise ValueError("a Python nlkf.Function needs the GIL; for a capsule, let it be traced or write it in C")
        self._plan(binding, self._state.tracks or 1).recordings(LIVE).compile_for_c(self._eager)
        return self._stepper.capsule()

    def _read(self, name: str, *shape: int) -> Array:
        """Of a filter that has no stepper."""
        tracks, rows = self._state.tracks, (self._snapshot() if self._state.prior else self._state).fields[name]
        return (
            np.broadcast_to(rows, (tracks, rows.shape[1])).reshape(tracks, *shape).copy()
            if tracks
            else rows.reshape(shape).copy()
        )

    def _can_step(self) -> bool:
        """Take a stepper if that needs no compiling, and say whether there is one."""
        binding = self._bindings.get(0)
        failed = "status" in self._state.fields and self._state.fields["status"].any()  # a stepper would forget that
        if binding and not failed and is_planned(binding, self._method, self._state.tracks or 1):
            self._prepare(None)
        return bool(self._stepper)

    def _arranged(self, value: Data, name: str) -> tuple[Data, Keys]:
        """An x or P in the order of the states and tracks, and its labels for the tracks."""
        names = Names.of_states(self._model.states, self._state.space.size)
        names = names.of_errors(self._state.space.values_of_errors) if name == "P" else names
        value, _, ids = arranged(value, name, names, square=name == "P")
        return self._state.in_track_order(value, ids, name), ids if ids and len(ids) > 1 else None

    def _assign(self, fields: dict[str, Array], tracks: int | None, name: str, ids: Keys = None) -> None:
        """This closes the row in progress, since passes over it would undo the assignment."""
        with self._lock:
            state = self._snapshot()
            tracks = track_count({"the filter": state.tracks, name: tracks})
            ids = state.ids or ids
            closed = {field: np.zeros((1, 1)) for field in state.fields if "awaited" in field}
            fields = self._assigned(state, fields)
            cleared = {"status": np.zeros((1, 1))} if name in ("x", "particles") else {}
            self._stand_at(
                replace(state.updated(**fields, **closed, **cleared), tracks=tracks, ids=ids, prior=None, journal=())
            )

    @property
    def x(self) -> Array:
        """The estimate, (n,) or (N, n). Reading gives a copy; assign the whole array to change it."""
        return self._read("x", self._state.space.size) if self._stepper is NO_STEPPER else self._stepper.x

    @x.setter
    def x(self, value: Data) -> None:
        if (self._stepper is not NO_STEPPER or self._can_step()) and self._stepper.assign_x(value):
            return
        value, ids = self._arranged(value, "x")
        space = self._state.space
        x, tracks = read_mean(value, "x", space.size, self._state.tracks)
        if x.shape[1] != space.size:
            raise ValueError(f"x has {x.shape[1]} components, but the state has {space.size}")
        self._assign({"x": space.checked(x, "x", tracks is not None)}, tracks, "x", ids)

    @property
    def P(self) -> Array:
        """Its covariance, (n, n) or (N, n, n). It is read and assigned as `x` is."""
        return self._read("P", *[self._state.space.errors] * 2) if self._stepper is NO_STEPPER else self._stepper.P

    @P.setter
    def P(self, value: Data) -> None:
        if (self._stepper is not NO_STEPPER or self._can_step()) and self._stepper.assign_P(value):
            return
        value, ids = self._arranged(value, "P")
        fields, tracks = read_covariance(value, "P", self._state.space)
        self._check_covariance(fields["P"], "P")
        self._assign(fields, tracks, "P", ids)

    @property
    def t(self) -> Any:
        """The time at which the estimate holds: None before any is known, (N,) if tracks differ."""
        t = self._read("t")[()] if self._stepper is NO_STEPPER else self._stepper.t
        if self._state.tracks is None:
            return None if t != t else t if self._state.clock.epoch is None else self._state.clock.moment(t)
        known = t[~np.isnan(t)]
        if not len(known):
            return None
        return self._state.clock.moment(known[0]) if (known == known[0]).all() else self._state.clock.stamps(t)

    K = _figure("K", "The last update's gain, (n, m); 0 for what it did not use.")
    S = _figure("S", "The last update's innovation covariance, (m, m).")
    innovation = _figure("innovation", "The last update's innovation, (m,).")
    nis = _figure("nis", "The last update's normalized innovation squared.")
    rejected = _figure("rejected", "Whether the gate rejected the last reading.")
    log_likelihood = _figure("log_likelihood", "That of the last reading alone.")


def _fits(state: State, stepper: Any, whole: bool = False) -> bool:
    """Whether the stepper has room for what live stepping keeps, or for the `whole` state."""
    return all(
        stepper.fields.get(name) == array.shape[1]
        for name, array in state.fields.items()
        if not name.endswith(("L", "status")) and (whole or not is_carried(name))
    )
