"""A model at a given number of states and inputs: every size known, every function traced."""

import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from .._base import limits
from .._base.checks import as_matrix, covariances
from .._base.errors import ModelError
from .._base.typing import Array
from .._codegen.derivatives import Graph, Variables, as_errors, jacobian, mentions, square
from .._codegen.expressions import column
from .._core.space import Space, error_count
from .._trace.arrays import lift, plain
from .._trace.trace import program_of
from .environment import Point, call_part, python_caller
from .equations import Continuous, Sensor
from .function import Function
from .model import Model, label
from .spaces import space_of, warn_of_scalar_first
from .trace_check import check_traces
from .tracing import Traces, trace_model


class Driven(NamedTuple):
    """A traced function with one more symbolic argument: the noise w of an f that asks for it, or a Likelihood's z."""

    w: Any  # the symbol of that argument
    value: Any
    Q: Any  # the covariance of the noise; None for a Likelihood


@dataclass(frozen=True)
class Part:
    """The dynamics or one sensor. The graph of continuous dynamics gives the rates of the state's errors."""

    what: str  # what messages call it
    space: Space
    function: Graph | Function
    noise: Any  # R or G Q G': an array, or a CasADi matrix if it varies
    sensor: Sensor | None = None
    driven: Driven | None = None
    noise_is_square: bool = False  # whether the noise is the square of a matrix, and so a covariance wherever finite

    @property
    def size(self) -> int:
        return self.space.size


class Binding:
    """A model bound to sizes. Its parts are made on first use; one that takes u is None while there are no inputs."""

    def __init__(self, model: Model, point: Point, inputs: int, traces: Traces) -> None:
        self.model, self.point, self.inputs, self.traces = model, point, inputs, traces
        self.space = model._space(len(point.x))
        self.n = self.space.errors
        self.variables = Variables.make(self.space, len(point.env))
        self.checked_by: set[type] = set()  # the classes of filter that have accepted this model
        self._sensors: dict[str | None, Part | None] = {}
        self.dynamics_need_u = model._dynamics_need_u
        # These two are keyed by the sizes that were learnt from calling a Function, which no trace records.
        self._sensors_by_size: dict[tuple[str | None, int | None], Part] = {}
        self._plans: dict[tuple[int | None, ...], dict[Any, Any]] = {}

    def for_equal_model(self, model: Model, point: Point) -> "Binding":
        """A binding for an equal model at another start. It shares all that follows from the traces alone."""
        duplicate = copy.copy(self)
        duplicate.model, duplicate.point, duplicate._sensors = model, point, {}
        duplicate.__dict__.pop("plans", None)
        if model._called():
            duplicate.checked_by = set()
        return duplicate

    @cached_property
    def plans(self) -> dict[Any, Any]:
        return self._plans.setdefault(tuple([part.size if part else None for part in self.sensors]), {})

    def column(self, items: Any) -> Any:
        """Symbols and numbers as a CasADi column."""
        return column(program_of(items), self.variables)

    @cached_property
    def dynamics(self) -> Part | None:
        if self.dynamics_need_u and not self.inputs:
            return None
        function, size = self._function(self.model.dynamics.f, "f", self.space.size)
        if size != self.space.size:
            raise ModelError(
                f"f gives {size} values for a state of {self.space.size}; it must give one for each component"
            )
        is_continuous = isinstance(self.model.dynamics, Continuous)
        if isinstance(function, Function):
            if is_continuous and self.space.quaternions and any(function._parts[1:]):
                raise ModelError("a continuous f with quaternions takes no jacobian or hessian; leave them out")
            return Part("f", self.space, function, self._process_noise())
        at = self.variables.x if is_continuous else function.value  # the point at which errors are measured
        if is_continuous:
            function = Graph(self.variables, as_errors(self.space, at, function.value))
        else:
            function = Graph(self.variables, at, self.space)
        if not self.model._takes_w:
            return Part("f", self.space, function, self._process_noise())
        w = ca.SX.sym("w", self.traces["f"].noises)
        Q = self._noise(as_matrix(self._items("Q"), w.numel(), "Q", ""), "Q")
        driven = Driven(w, column(program_of(self.traces["f"].items()), self.variables, w), Q)
        G = as_errors(self.space, at, self.variables.pool.at_zero(jacobian(driven.value, w), w, self.variables.x[0]))
        is_square = isinstance(Q, np.ndarray) or ca.sparsify(Q).sparsity().is_diag()
        if is_square and not isinstance(Q, np.ndarray):  # a negative variance must not hide in a sum, so make it NaN
            Q = ca.diag(ca.diag(Q) + ca.if_else(ca.diag(Q) < 0, np.nan, 0))
        noise = ca.tril2symm(ca.tril(G @ ca.sparsify(ca.SX(Q)) @ G.T))
        noise = ca.evalf(noise).full() if noise.is_constant() else noise
        return Part("f", self.space, function, noise, None, driven, is_square)

    @property
    def sensors(self) -> list[Part | None]:
        return [self.sensor(name) for name in self.model._sensors]

    def sensor(self, name: str | None) -> Part | None:
        if name not in self._sensors:
            self._sensors[name] = self._make_sensor(name)
        return self._sensors[name]

    def _make_sensor(self, name: str | None) -> Part | None:
        sensor, what = self.model._sensors[name], label("h", name)
        if not self.inputs and self.model._sensor_needs_u(name):
            return None
        size = len(sensor.R) + len(sensor.quaternions) if np.ndim(sensor.R) else None
        if isinstance(sensor.h, Function):
            size = self._function(sensor.h, what, size)[1]
        if (name, size) not in self._sensors_by_size:
            self._sensors_by_size[name, size] = self._sensor_of_size(name, size)
        return self._sensors_by_size[name, size]

    def _sensor_of_size(self, name: str | None, likely_size: int | None) -> Part:
        sensor, what = self.model._sensors[name], label("h", name)
        if what in self.model._likelihoods:
            return self._likelihood(sensor, what)
        h, angles, quaternions = sensor.h, list(sensor.angles), list(sensor.quaternions)
        if isinstance(h, tuple):
            picked = [self.model._index(state, what) for state in h]
            angles, quaternions = ([h.index(a) if a in h else a for a in each] for each in (angles, quaternions))
            angles += [a for a, state in enumerate(picked) if state in self.space.angles]
            whole = [list(range(first, first + 4)) for first in self.space.quaternions]
            quaternions += [a for a in range(len(picked)) if picked[a : a + 4] in whole]
            h = np.eye(self.space.size)[picked]
        function, size = self._function(h, what, likely_size)
        limits.check_size(what, size, limits.MEASUREMENTS, "split it into several sensors")
        angles = [self._reading_of(a, function, what, "angles") if isinstance(a, str) else a for a in angles]
        firsts = [self._reading_of(a, function, what, "quaternions") if isinstance(a, str) else a for a in quaternions]
        space = space_of(size, angles, firsts, {}, lambda kind: label(f"the {kind}", name))
        why = f"{what} gives {size} values{error_count(space)}"
        R = as_matrix(self._items(label("R", name)), space.errors, label("R", name), why)
        function = replace(function, space=space) if isinstance(function, Graph) else function
        return Part(what, space, function, self._noise(R, label("R", name)), sensor)

    def _likelihood(self, sensor: Any, what: str) -> Part:
        function, terms = self._function(sensor.h, what, None)
        if terms not in (1, sensor.size):
            raise ModelError(
                f"log_density gives {terms} values for a z of size={sensor.size}; give one, or one for each"
            )
        z = ca.SX.sym("z", sensor.size)
        driven = Driven(z, column(program_of(self.traces[what].items()), self.variables, z), None)
        return Part(what, Space(sensor.size), function, np.eye(sensor.size), sensor, driven)

    def _reading_of(self, state: str, function: Graph | Function, what: str, kind: str) -> int:
        """The index of the sensor's output that is just this state."""
        j = self.model._index(state, f"the {kind} of {what}")
        if isinstance(function, Graph):
            for a in range(function.value.numel()):
                if ca.is_equal(function.value[a], function.variables.x[j]):
                    return a
        raise ValueError(f"no output of {what} is just the state {state!r}; give the sensor's {kind} by index")

    def _function(self, function: Any, what: str, likely_size: int | None) -> tuple[Graph | Function, int]:
        """An f or h as a graph, unless it is a Function, and its number of outputs."""
        if isinstance(function, Function):
            size = function._size or likely_size
            return function, size or len(python_caller(self.model, function._parts[0], what, None)(self.point))
        if callable(function):
            items = self.traces[what].items()
            if items.size == 0 or items.squeeze().ndim > 1:
                raise ModelError(f"{what} returned shape {items.shape}; it must return a scalar or a vector")
            value = self.column(items)
        else:
            function = self.traces[what].items() if what in self.traces else function
            size = self.space.size
            matrix = function * np.eye(size) if function.ndim == 0 else np.atleast_2d(function)
            if matrix.shape[1] != size:
                raise ModelError(f"{what} has shape {function.shape}, but a state of {size} needs {size} columns")
            value = ca.densify(ca.sparsify(ca.DM(matrix)) @ self.variables.x)
        return Graph(self.variables, value), value.numel()

    def _items(self, what: str) -> Any:
        items = self.traces[what].items()
        if items.ndim > 2:
            raise ModelError(f"{what} returned shape {items.shape}; it must return a scalar, a vector or a matrix")
        return items

    def _process_noise(self) -> Any:
        dynamics, n = self.model.dynamics, self.n
        Q, why = self._items("Q"), f"the state has {self.space.size} components{error_count(self.space)}"
        if dynamics.G is None:
            return self._noise(as_matrix(Q, n, "Q", f"{why} and there is no G"), "Q")
        G = self._items("G")
        G = np.diag(np.broadcast_to(G, (n,))) if G.ndim == 0 else G.reshape(len(G), -1)
        if len(G) != n:
            raise ModelError(f"G has {len(G)} rows, but {why}; G must be ({n}, r) for r noises")
        Q = as_matrix(Q, G.shape[1], "Q", f"G has {G.shape[1]} columns")
        return self._noise(lift(G) @ lift(Q) @ lift(G).T, "G Q G'")

    def _noise(self, matrix: Any, what: str) -> Any:
        if matrix.dtype != object:
            return 0.5 * (matrix + matrix.T)
        noise = square(self.column(plain(matrix)), len(matrix))
        at_start = self.variables.evaluate(noise, *self.point)
        if np.isfinite(at_start).all() and not np.allclose(at_start, at_start.T, rtol=1e-9, atol=0):
            covariances(at_start, what)  # this refuses it, unless the asymmetry is only rounding
        return 0.5 * (noise + noise.T)

    def inputs_read(self, part: Part | None) -> Any:
        """Which components of u the dynamics or a sensor can depend on."""
        if part is None:
            return np.zeros(self.inputs, bool)
        function, u = part.function, self.variables.env[len(self.model.params.flat) + 2 :, :]
        is_untraced = isinstance(function, Function) and (function._has_c or part.what in self.model._ask_for_u)
        if is_untraced or (part is self.dynamics and "expectation" in self.traces):
            return np.ones(self.inputs, bool)
        value = part.driven.value if part.driven else getattr(function, "value", np.empty(0))
        return mentions(part.noise, u) | mentions(value, u)

    def evaluate(self, part: Part, point: Point) -> tuple[Array, Array]:
        """A part's value and noise, on plain numbers."""
        noise = part.noise if isinstance(part.noise, np.ndarray) else self.variables.evaluate(part.noise, *point)
        if isinstance(part.function, Graph):
            return self.variables.evaluate(part.function.value, *point).ravel(), noise
        return call_part(self.model, part.function._parts[0], part.what, (part.size,), point), noise

    def make_parts(self) -> None:
        """Make the parts now, so that errors in the traces show at once. No Function is called yet."""
        _ = self.dynamics
        for name, sensor in self.model._sensors.items():
            if not isinstance(sensor.h, Function):
                self.sensor(name)


def bind(
    model: Model, x: Array, t: float, u: Array | None, expectation: Any = None, traces: Traces | None = None
) -> Binding:
    """Bind a model to the sizes of x and u.

    It is traced afresh, as its functions' globals may have changed, unless its `traces` are given. What was compiled
    is kept if the traces are the same as before.
    """
    n, u = len(x), np.empty(0) if u is None else u
    if len(u) and not model._takes_u:
        raise ValueError("u was given, but no function of the model has an argument named u; add one, or leave u out")
    limits.check_states(n)
    if model.states is not None and len(model.states) != n:
        raise ValueError(f"x0 has {n} components, but the model names {len(model.states)} states")
    if model._space(n).quaternions and expectation is not None:
        raise ModelError("expectation has no closed form over quaternions to give; use rule= alone")
    is_new_trace, key = traces is None, (n, len(u), expectation is None)
    traces = trace_model(model, n, len(u), expectation) if traces is None else traces
    known = model._bindings.get(key)
    known = known if known and known.traces == traces else None
    if known and known.model is model and not model._called():
        return known
    point = Point.of(np.nan_to_num(x), model.params.flat, 0.0 if np.isnan(t) else t, 0.75, u)
    if known:
        binding = known.for_equal_model(model, point)
    else:
        binding = Binding(model, point, len(u), traces)
        binding.make_parts()
        if is_new_trace:
            check_traces(model, traces, binding.variables, point)
        if not model._bindings:
            warn_of_scalar_first(model.states, binding.space, x)
    model._bindings[key] = binding
    return binding
