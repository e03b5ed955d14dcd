"""A model at a given number of states and inputs: every size known, every function traced."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from .._base import limits
from .._base.checks import as_matrix, covariances
from .._base.errors import ModelError
from .._base.typing import Array
from .._compile.arrays import lift, plain
from .._compile.derivatives import Graph, square
from .._compile.trace import column_of
from .environment import Point, call_part, python_caller
from .function import Function
from .model import Model, label
from .tracing import CALL_INSTEAD, GIVE_NUMBERS, Tracer


@dataclass(frozen=True)
class Part:
    """The dynamics or one sensor."""

    what: str
    size: int
    function: Graph | Function
    noise: Any  # R or G Q G': an array, or a CasADi matrix if it varies
    angles: tuple[int, ...]
    gate: float | None = None


class Binding:
    """Parts are made on first use. One that takes u is None while there are no inputs."""

    def __init__(self, model: Model, point: Point, inputs: int) -> None:
        self.model, self.point, self.inputs, self.n = model, point, inputs, len(point.x)
        limits.check_size("the state", self.n, limits.STATES, "reduce it, or split it into independent filters")
        if model.states is not None and len(model.states) != self.n:
            raise ValueError(f"x0 has {self.n} components, but the model names {len(model.states)} states")
        self.angles = _indices(model.angles, self.n, "the model's angles")
        self.tracer = Tracer(model, self.n, inputs)
        self.traced: list[str] = []
        self.specs: dict[Any, Any] = {}
        self._sensors: dict[str | None, Part | None] = {}
        dynamics = model.dynamics
        self.dynamics_need_u = self._need_u(dynamics.f, dynamics.Q, dynamics.G)

    def _need_u(self, *functions: Any) -> bool:
        return any(self.model._asks_for_u(function, "a function") for function in functions)

    @cached_property
    def dynamics(self) -> Part | None:
        if self.dynamics_need_u and not self.inputs:
            return None
        function, size = self._function(self.model.dynamics.f, "f", self.n)
        if size != self.n:
            raise ModelError(f"f gives {size} values for a state of {self.n}; it must give one for each component")
        return Part("f", size, function, self._process_noise(), self.angles)

    @property
    def sensors(self) -> list[Part | None]:
        return [self.sensor(name) for name in self.model._sensors]

    def sensor(self, name: str | None) -> Part | None:
        if name not in self._sensors:
            self._sensors[name] = self._make_sensor(name)
        return self._sensors[name]

    def _make_sensor(self, name: str | None) -> Part | None:
        sensor, what = self.model._sensors[name], label("h", name)
        if not self.inputs and self._need_u(sensor.h, sensor.R):
            return None
        h, angles = sensor.h, list(sensor.angles)
        if isinstance(h, tuple):
            picked = [self.model._index(state, what) for state in h]
            angles = [h.index(angle) if angle in h else angle for angle in angles]
            angles += [a for a, state in enumerate(picked) if state in self.angles]
            h = np.eye(self.n)[picked]
        function, size = self._function(h, what, len(sensor.R) if np.ndim(sensor.R) else None)
        limits.check_size(what, size, limits.MEASUREMENTS, "split it into several sensors")
        angles = [self._reading_of(angle, function, what) if isinstance(angle, str) else angle for angle in angles]
        R = as_matrix(self._items(sensor.R, label("R", name)), size, label("R", name), f"{what} gives {size} values")
        return Part(
            what,
            size,
            function,
            self._noise(R, label("R", name)),
            _indices(angles, size, label("the angles", name)),
            sensor.gate,
        )

    def _reading_of(self, state: str, function: Graph | Function, what: str) -> int:
        """The output that is just this state."""
        j = self.model._index(state, f"the angles of {what}")
        if isinstance(function, Graph):
            for a in range(function.value.numel()):
                if ca.is_equal(function.value[a], function.variables.x[j]):
                    return a
        raise ValueError(f"no output of {what} is just the state {state!r}; give the sensor's angles by index")

    def _function(self, function: Any, what: str, likely_size: int | None) -> tuple[Graph | Function, int]:
        if isinstance(function, Function):
            size = function._size or likely_size
            return function, size or len(python_caller(self.model, function._parts[0], what, None)(self.point))
        if callable(function):
            items = self.tracer.items(function, what, CALL_INSTEAD)
            if items.size == 0 or items.squeeze().ndim > 1:
                raise ModelError(f"{what} returned shape {items.shape}; it must return a scalar or a vector")
            value = column_of(items)
        else:
            matrix = function * np.eye(self.n) if function.ndim == 0 else np.atleast_2d(function)
            if matrix.shape[1] != self.n:
                raise ModelError(f"{what} has shape {function.shape}, but a state of {self.n} needs {self.n} columns")
            value = ca.densify(ca.sparsify(ca.DM(matrix)) @ self.tracer.variables.x)
        return Graph(self.tracer.variables, value), value.numel()

    def _items(self, value: Any, what: str) -> Any:
        items = self.tracer.items(value, what, GIVE_NUMBERS) if callable(value) else value
        if items.ndim > 2:
            raise ModelError(f"{what} returned shape {items.shape}; it must return a scalar, a vector or a matrix")
        return items

    def _process_noise(self) -> Any:
        dynamics, n = self.model.dynamics, self.n
        Q = self._items(dynamics.Q, "Q")
        if dynamics.G is None:
            return self._noise(as_matrix(Q, n, "Q", f"the state has {n} components and there is no G"), "Q")
        G = self._items(dynamics.G, "G")
        G = np.diag(np.broadcast_to(G, (n,))) if G.ndim == 0 else G.reshape(len(G), -1)
        if len(G) != n:
            raise ModelError(f"G has {len(G)} rows, but the state has {n} components; G must be (n, r) for r noises")
        Q = as_matrix(Q, G.shape[1], "Q", f"G has {G.shape[1]} columns")
        return self._noise(lift(G) @ lift(Q) @ lift(G).T, "G Q G'")

    def _noise(self, matrix: Any, what: str) -> Any:
        if matrix.dtype != object:
            return 0.5 * (matrix + matrix.T)
        noise = square(column_of(plain(matrix)), len(matrix))
        at_start = self.tracer.evaluate(noise, self.point)
        if np.isfinite(at_start).all() and not np.allclose(at_start, at_start.T, rtol=1e-9, atol=0):
            covariances(at_start, what)  # it says where, unless that is rounding
        return 0.5 * (noise + noise.T)

    def evaluate(self, part: Part, point: Point) -> tuple[Array, Array]:
        """A part's value and noise, on plain numbers."""
        noise = part.noise if isinstance(part.noise, np.ndarray) else self.tracer.evaluate(part.noise, point)
        if isinstance(part.function, Graph):
            return self.tracer.evaluate(part.function.value, point).ravel(), noise
        return call_part(self.model, part.function._parts[0], part.what, (part.size,), point), noise

    def trace_all(self) -> None:
        """Bring out now whatever errors tracing has in store. Functions are not called yet."""
        _ = self.dynamics
        for name, sensor in self.model._sensors.items():
            if not isinstance(sensor.h, Function):
                self.sensor(name)
        self.traced = self.tracer.fingerprint()


def _indices(indices: Any, size: int, what: str) -> tuple[int, ...]:
    if any(not -size <= index < size for index in indices):
        raise ValueError(f"{what} are {list(indices)}, but there are only {size} components, counted from 0")
    return tuple(sorted({index % size for index in indices}))


def bind(model: Model, x: Array, t: float, u: Array | None) -> Binding:
    """Trace the model afresh, as its functions' globals may have changed; keep what is compiled if they have not."""
    u = np.empty(0) if u is None else u
    if len(u) and not model._takes_u:
        raise ValueError("u was given, but no function of the model has an argument named u; add one, or leave u out")
    point = Point.of(np.nan_to_num(x), model.params.flat, 0.0 if np.isnan(t) else t, 0.75, u)
    binding = Binding(model, point, len(u))
    binding.trace_all()
    known = model._bindings.get((len(x), len(u)))
    if known and known.traced == binding.traced:
        return known
    for near in point, point.nudged(0.01), point.nudged(-0.7):
        if message := binding.tracer.disagreement(near):
            raise ModelError(message)
    model._bindings[len(x), len(u)] = binding
    return binding
