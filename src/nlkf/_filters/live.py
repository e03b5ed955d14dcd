"""Stepping a filter one reading at a time.

Until its first step a filter holds a State. From then on the core's Stepper does, and takes numbers, lists and
arrays directly; this layer converts what it declines, and turns its codes into exceptions.
"""

import copy
import threading
from dataclasses import replace
from typing import Any, Self

import numpy as np

from .. import _core
from .._base.checks import as_matrix, count, covariance, finite_array, first_where, place, real_array, track_count
from .._base.errors import FilterError, Status
from .._base.pickling import HoldsFunctions, deep_copies
from .._base.typing import Array, Data
from .._core.spec import Method
from .._data.arguments import needs_u
from .._data.clock import duration
from .._data.labels import in_sensor_order
from .._data.record import check_interval
from .._data.state import State, is_carried, read_covariance, read_mean
from .._model.binding import Binding, bind
from .._model.model import Model, label
from .._model.tracing import Traces
from .._run.plan import LIVE, is_planned, plan
from .._run.verdicts import ALARMED, remedy, warn_live

BAD_ARGUMENT, STALE = -1, -3  # as in nlkf.h


class _NoStepper:
    def __bool__(self) -> bool:
        return False

    def predict(self, *arguments: Any) -> int:
        return STALE

    update = predict


_NO_STEPPER = _NoStepper()
_FIGURES = "K", "S", "innovation", "nis", "rejected", "log_likelihood"  # as the core counts them
_NOT_COPIED = {"_method", "_state", "_traces", "_bindings", "_stepper", "_lock"}  # but shared, or made anew


def _figure(name: str, doc: str) -> Any:
    index = _FIGURES.index(name)

    def read(flt: "LiveFilter") -> Any:
        if flt._stepper is _NO_STEPPER:
            if flt._state.last_sensor < 0:
                return None
            flt._prepare(None)
        return flt._stepper.figure(index)

    return property(read, doc=doc)


class LiveFilter(HoldsFunctions):
    _model: Model
    _method: Method
    _state: State  # once there is a stepper, only its tracks and clock are current
    _traces: dict[int, Traces]  # by number of inputs, as are the bindings; copies share both
    _bindings: dict[int, Binding]
    _eager = False

    def _begin(self, state: State) -> None:
        self._state = state
        self._stepper: Any = _NO_STEPPER
        self._lock = threading.RLock()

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
            binding = bind(self._model, x, t, u, self._method.expectation, self._traces.get(inputs))
            if type(self) not in binding.suits:
                self._check_model(binding)
                binding.suits.add(type(self))
            self._bindings[inputs], self._traces[inputs] = binding, binding.traces
        return self._bindings[inputs]

    def _snapshot(self) -> State:
        with self._lock:
            if not self._stepper:
                return self._state
            fields = self._stepper.read()
            return replace(self._state, fields=fields, last_sensor=self._stepper.last_sensor)

    def _stand_at(self, state: State) -> None:
        """In place if the stepper fits, so that a capsule stays good."""
        with self._lock:
            stepper = self._stepper
            if stepper and state.tracks == self._state.tracks and _fits(state, stepper, whole=True):
                stepper.write(state.fields, state.last_sensor)
            elif stepper:
                stepper.retire()
                self._stepper = _NO_STEPPER
            self._state = state

    def _prepare(self, u: Array | None) -> Binding:
        """Have a stepper for inputs of this size, or for those given before."""
        with self._lock:
            if self._stepper and (u is None or len(u) == self._stepper.fields.get("u")):
                return self._bindings[self._stepper.fields.get("u", 0)]
            state = self._snapshot()
            binding = self._bind(state, state.fields["u"][0] if u is None and "u" in state.fields else u)
            chosen = plan(binding, self._method, state.tracks or 1)
            stepper = chosen.engine.Stepper(chosen.live_workspace, state.tracks, self._model.params.flat)
            stepper.eager = self._eager
            if self._stepper:
                self._stepper.retire()
                state = self._snapshot()
            state = state if _fits(state, stepper) else state.carried()
            stepper.write(state.fields, state.last_sensor)
            self._stepper = stepper
            return binding

    def _rows(self, array: Array, name: str, size: int) -> Array:
        """A row for each track, from one for all or one for each."""
        tracks = self._state.tracks
        if array.shape == (tracks,) and size == 1:
            array = array[:, None]
        if array.shape not in ((size,), (tracks, size), () if size == 1 else (size,)):
            raise ValueError(
                f"{name} has shape {array.shape}; it must be ({size},)"
                + (f", or ({tracks}, {size}) for the bank" if tracks else "")
            )
        return np.ascontiguousarray(np.broadcast_to(array, (tracks or 1, size)))

    def _inputs(self, u: Data) -> tuple[Binding, Array | None]:
        if u is None:
            return self._prepare(None), None
        array = finite_array(u, "u")
        if array.size == 0:
            raise ValueError("u is empty; give its components, or None")
        rows = self._rows(array, "u", array.shape[-1] if array.ndim else 1)
        return self._prepare(rows[0]), rows

    def _raise_for(self, code: int, what: str) -> None:
        if code < 0:
            raise RuntimeError(_core.load(_core.target.single).BUSY_MESSAGE)
        if code == ALARMED:
            warn_live(self._model, self._method, *self._stepper.news)
        elif code:
            track = f" in track {self._stepper.failed_track}" if self._state.tracks else ""
            raise FilterError(
                f"{what} failed{track}: {Status(code).cause}. Remedy: {remedy(Status(code), self._model, self._method)}. "
                "The filter is as it was before the call."
            )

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
        return int(self._stepper.predict(dt, rows))

    def update(self, z: Data, sensor: str | None = None, *, u: Data = None, R: Data = None) -> None:
        """Take in a reading at the present time.

        Parameters
        ----------
        z : (m,) or (N, m) array_like
            NaN, None or a mask marks a missing component.
        sensor : str, optional
            Needed where the model has several.
        u : (k,) or (N, k) array_like, optional
        R : scalar, (m,), (m, m) or (N, m, m) array_like, optional
            Replaces the sensor's noise for this reading.
        """
        code = self._stepper.update(z, sensor, u, R)
        if code == STALE and u is None:
            self._prepare(None)
            code = self._stepper.update(z, sensor, u, R)
        if code:
            self._raise_for(self._update_slowly(z, sensor, u, R) if code in (BAD_ARGUMENT, STALE) else code, "update")

    def _update_slowly(self, z: Data, sensor: str | None, u: Data, R: Data) -> int:
        names = list(self._model._sensors)
        sensor = names[0] if sensor is None and len(names) == 1 else sensor
        if sensor not in names:
            known = "is not named, so leave it out" if names == [None] else f"names are {', '.join(map(repr, names))}"
            raise ValueError(f"sensor is {sensor!r}, but the model's sensor {known}")
        binding, inputs = self._inputs(u)
        if (part := binding.sensor(sensor)) is None:
            raise needs_u(label("h or R", sensor))
        reading = (
            np.full(part.size, np.nan)
            if z is None
            else real_array(in_sensor_order(z, self._model._sensors[sensor].h), "z")
        )
        if (index := first_where(np.isinf, reading)) is not None:
            raise ValueError(f"{place('z', index)} is {reading[index]}; mark a missing reading with NaN")
        if R is not None:
            if np.isnan(reading).any():  # the noise of what is missing may be too
                R = real_array(R, "R")
                unread = np.isnan(reading) if R.ndim < 2 else np.isnan(reading[..., None] + reading[..., None, :])
                R = np.where(unread & np.isnan(R), 0.0, R) if R.shape == unread.shape else R
            R = as_matrix(covariance(R, "R", per_track=True), part.size, "R", f"z has {part.size} components")
            R = self._rows(R.reshape(*R.shape[:-2], -1), "R, flattened,", part.size**2)
            self._check_covariance(R, "R")
        return int(self._stepper.update(self._rows(reading, "z", part.size), sensor and str(sensor), inputs, R, True))

    def capsule(self, inputs: int | None = None) -> object:
        """This filter for C or Cython code to step: a PyCapsule of the struct in ``nlkf.h``.

        Parameters
        ----------
        inputs : int, optional
            The number of components of u, if the model takes one and none has been given yet.
        """
        binding = self._prepare(None if inputs is None else np.zeros(count(inputs, "inputs")))
        parts = [binding.dynamics, *binding.sensors]
        if None in parts:
            raise ValueError("the model takes an input u; give its number of components, as capsule(inputs=k)")
        if any(getattr(part.function, "_python_parts", None) for part in parts if part):
            raise ValueError("a Python nlkf.Function needs the GIL; for a capsule, let it be traced or write it in C")
        plan(binding, self._method, self._state.tracks or 1).recordings(LIVE).compile_for_c(self._eager)
        return self._stepper.capsule()

    def _read(self, name: str, *shape: int) -> Array:
        """Of a filter that has no stepper."""
        tracks, rows = self._state.tracks, self._state.fields[name]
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

    def _assign(self, fields: dict[str, Array], tracks: int | None, name: str) -> None:
        """This closes the row in progress, since passes over it would undo the assignment."""
        with self._lock:
            state = self._snapshot()
            tracks = track_count({"the filter": state.tracks, name: tracks})
            closed = {field: np.zeros((1, 1)) for field in state.fields if field.startswith("awaited")}
            cleared = {"status": np.zeros((1, 1))} if name == "x" else {}
            self._stand_at(replace(state.updated(**fields, **closed, **cleared), tracks=tracks))

    @property
    def x(self) -> Array:
        """The estimate, (n,) or (N, n). Reading gives a copy; assign the whole array to change it."""
        return self._read("x", self._state.n) if self._stepper is _NO_STEPPER else self._stepper.x

    @x.setter
    def x(self, value: Data) -> None:
        if (self._stepper is not _NO_STEPPER or self._can_step()) and self._stepper.assign_x(value):
            return
        x, tracks = read_mean(value, "x")
        if x.shape[1] != self._state.n:
            raise ValueError(f"x has {x.shape[1]} components, but the state has {self._state.n}")
        self._assign({"x": x}, tracks, "x")

    @property
    def P(self) -> Array:
        """Its covariance, (n, n) or (N, n, n). It is read and assigned as `x` is."""
        return self._read("P", self._state.n, self._state.n) if self._stepper is _NO_STEPPER else self._stepper.P

    @P.setter
    def P(self, value: Data) -> None:
        if (self._stepper is not _NO_STEPPER or self._can_step()) and self._stepper.assign_P(value):
            return
        fields, tracks = read_covariance(value, "P", self._state.n)
        self._check_covariance(fields["P"], "P")
        self._assign(fields, tracks, "P")

    @property
    def t(self) -> Any:
        """The time at which the estimate holds: None before any is known, (N,) if tracks differ."""
        t = self._read("t")[()] if self._stepper is _NO_STEPPER else self._stepper.t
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

    def _contents(self) -> dict[str, Any]:
        rebuilt = "_stepper", "_bindings", "_lock"
        return {name: value for name, value in self.__dict__.items() if name not in rebuilt} | {
            "_state": self._snapshot()
        }

    def _restore(self, contents: dict[str, Any]) -> None:
        super()._restore(contents)
        self._begin(self._state)
        self._bindings = {}

    def _twin(self, attributes: dict[str, Any], state: State) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__.update(attributes)
        twin._begin(state)
        return twin

    def _follow(self, other: "LiveFilter") -> None:
        """Stand where another filter does, which has the same bindings."""
        with other._lock:
            self._state = other._state
            if other._stepper is not _NO_STEPPER:
                self._stepper = other._stepper.copy(self._model.params.flat)

    def __copy__(self) -> Self:
        twin = self._twin(self.__dict__, self._state)
        twin._follow(self)
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """It has its own model, and so its own parameters."""
        twin = memo[id(self)] = self._twin(self.__dict__, self._state)
        own = {name: value for name, value in self.__dict__.items() if name not in _NOT_COPIED}
        twin.__dict__.update(deep_copies(own, memo))
        called = self._model._called()
        if not called or called == [copy.deepcopy(function, memo) for function in called]:
            twin._follow(self)
        else:  # it calls its own copies of the user's objects
            twin._state, twin._bindings = self._snapshot(), {}
        return twin


def _fits(state: State, stepper: Any, whole: bool = False) -> bool:
    """Whether the stepper has room for what live stepping keeps, or for the `whole` state."""
    return all(
        stepper.fields.get(name) == array.shape[1]
        for name, array in state.fields.items()
        if name not in ("L", "status") and (whole or not is_carried(name))
    )
