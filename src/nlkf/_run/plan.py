"""A bound model and a method, made into the Spec that the core runs, at the width that suits."""

import sys
from dataclasses import replace
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from .. import _core
from .._base import limits
from .._base.typing import Array, Ints
from .._codegen import native, tape
from .._codegen.derivatives import Graph, mentions, nonzeros
from .._core.codes import Order, Scheme, Step
from .._core.fields import CARRIED, OUTCOME, has_use, key, parse
from .._core.space import Space
from .._core.spec import Map, Method, Pattern, Points, Routine, RunConfig, Spec, floats, ints
from .._data.sensors import needs_u
from .._model.binding import Binding, Part
from .._model.environment import callbacks
from .._model.foreign import capsule_contents
from .flow import describe_flow, scheme_for, slope_pattern
from .recordings import Recordings

LIVE = RunConfig(live=True)
BLAS_STATES = 56  # from here on a track at a time, on BLAS, beats lanes that no longer fit the cache


class Plan:
    """A Spec at one width, with what has been made for it."""

    def __init__(self, spec: Spec, engine: Any, model: Any) -> None:
        self.spec, self.engine, self.model = spec, engine, model
        self._recordings: dict[RunConfig, Recordings] = {}
        self.kept_runs: dict[Any, Any] = {}  # by the form of the call: see kept_runs.py

    @property
    def width(self) -> int:
        """The tracks that run together."""
        return self.layout.tracks_in_block

    @property
    def method(self) -> Method:
        """The method that warnings are about; for a mixture, that of the mode which iterates most."""
        return max((own.method for own in self.spec.modes or [self.spec]), key=lambda m: m.iterations * m.passes)

    def recordings(self, config: RunConfig) -> Recordings:
        if config not in self._recordings:
            self._recordings.setdefault(config, Recordings(self.spec, self.engine, config))
        return self._recordings[config]

    @cached_property
    def layout(self) -> Any:
        """The core's account of its fields and their sizes."""
        return self.engine.Layout(self.spec, RunConfig())

    @cached_property
    def carried(self) -> dict[str, int]:
        """The sizes of the fields that go on from one record to the next."""
        return {name: size for name, (_, size) in self.layout.fields.items() if size and has_use(name, CARRIED)}

    @cached_property
    def outcomes(self) -> dict[str, int]:
        """The sizes of the fields that tell how a track ended, without the counts of a guard or gate that it lacks."""
        lacking = [key("gate_counts", s) for s in range(len(self.spec.sensors)) if s not in self.gated]
        if self.spec.method.step != Step.GAUSSIAN_PROJECTION:
            lacking.append("guarded")
        sizes = {name: size for name, size, _, use, _ in self.spec.fields.values() if use & OUTCOME and size}
        return {name: size for name, size in sizes.items() if name not in lacking}

    @cached_property
    def gated(self) -> list[int]:
        return [s for s, sensor in enumerate(self.spec.sensors) if len(sensor.gate)]

    @cached_property
    def alarm_keys(self) -> list[str]:
        """That of the dynamics, and then of each sensor."""
        return [key("alarms", s) for s in (None, *range(len(self.spec.sensors)))]

    @cached_property
    def forms_of_outcomes(self) -> dict[str, tuple[tuple[int, ...], Any]]:
        """The shape and the type of each, for all tracks."""
        fields = {name: parse(name).field for name in self.outcomes}
        return {name: ((-1, *self.spec.shape(field)), np.dtype(field.dtype)) for name, field in fields.items()}

    @cached_property
    def live_workspace(self) -> Any:
        index: dict[str | None, int] = {None: 0} if len(self.model._sensors) == 1 else {}
        index |= {name: s for s, name in enumerate(self.model._sensors)}
        return self.engine.LiveWorkspace(self.spec, LIVE, self.recordings(LIVE), index)


def _index(binding: Binding, method: Method, tracks: int) -> tuple[Any, ...]:
    """The key of a plan. One track runs on one lane, with the arithmetic and so the bits of the wide core."""
    target = _core.target
    module = target.single if (tracks == 1 or binding.n >= BLAS_STATES) and not method.particles else target.name
    method = replace(method, expectation=bool) if method.expectation else method  # the binding has its trace
    return module, method, target.name, native.tape_is_forced()


def is_planned(binding: Binding, method: Method, tracks: int) -> bool:
    return _index(binding, method, tracks) in binding.plans


def plan(binding: Binding, method: Method, tracks: int) -> Plan:
    index = _index(binding, method, tracks)
    if (made := binding.plans.get(index)) is None:
        spec, engine = _specify(binding, method), _core.load(index[0])
        native.accelerate(spec.routines, engine.WIDTH)
        made = binding.plans.setdefault(index, Plan(spec, engine, binding.model))
    return made


def _specify(binding: Binding, method: Method) -> Spec:
    step = binding.model.dynamics._step
    spec = Spec(
        space=binding.space,
        params=len(binding.model.params.flat),
        inputs=binding.inputs,
        method=method,
        dynamics=Map(),
        sensors=[
            _sensor(binding, part, method.order) if part else Map(latency=sensor.latency)
            for part, sensor in zip(binding.sensors, binding.model._sensors.values())
        ],
        points=method.rule._points(binding.n) if method.rule else Points(),
        dynamics_need_u=binding.dynamics_need_u,
        longest_interval=min(step * limits.SUBSTEPS or np.inf, sys.float_info.max),
        gemm=_gemm() if binding.n >= BLAS_STATES else 0,
    )
    if binding.dynamics:
        _add_dynamics(spec, binding, binding.dynamics)
    spec.tables = binding.variables.pool.constants
    return spec


def _add_dynamics(spec: Spec, binding: Binding, part: Part) -> None:
    method, noise, scheme = spec.method, _noise_pattern(part.noise), scheme_for(binding, part, spec.method)
    noise &= not method.ignores_noise
    spec.noisy = bool(noise.any())
    order = Order.CLOSED_FORM if method.expectation else method.order
    if method.means_only:
        needs_slope = scheme == Scheme.STIFF or (scheme != Scheme.DISCRETE and spec.noisy)
        order = Order.FIRST_ORDER if needs_slope else Order.VALUE_ONLY
    order = Order.FIRST_ORDER if scheme == Scheme.EXACT else order
    spec.dynamics = _map(binding, part, order)
    if scheme == Scheme.DISCRETE and part.driven and method.draws_noise:
        w, value, Q = part.driven
        variables = replace(binding.variables, P=w)
        function = variables.record(value, written=part.size)
        spec.dynamics = replace(
            spec.dynamics, function=function, draws=w.numel(), noise_is_square=False, **_noise(binding, Q)
        )
        spec.noisy = True
    if method.particles:
        spec.noise_free = _noise_free(binding, part)
    if scheme != Scheme.DISCRETE:
        spec.dynamics.space = Space(binding.n)
        spec.flow = describe_flow(binding, part, method, scheme, order, noise)
    else:
        spec.ignores_dt = not binding.model._dynamics_see_time and (spec.noisy or not _is_identity(part))


def _noise_free(binding: Binding, part: Part) -> Ints:
    """The values of the state that no noise reaches, directly or through the dynamics."""
    space, reached = binding.space, _noise_pattern(part.noise).diagonal().copy()
    if part.driven and part.driven.value.numel() == space.size:
        reached |= np.array(
            [mentions(part.driven.value[i], part.driven.w).any() for i in space.values_of_errors.tolist()]
        )
    driven = slope_pattern(binding, part) if isinstance(part.function, Graph) else np.ones((binding.n, binding.n), bool)
    for _ in range(binding.n):
        reached |= driven[:, reached].any(axis=1)
    return ints(space.values_of_errors[~reached])


def _is_identity(part: Part) -> bool:
    graph = part.function
    return isinstance(graph, Graph) and bool(ca.is_equal(graph.value, graph.variables.x))


def _noise(binding: Binding, noise: Any) -> dict[str, Any]:
    varies = not isinstance(noise, np.ndarray)
    return {
        "noise": binding.variables.record(noise) if varies else Routine(floats(noise.ravel())),
        "noise_varies": varies,
        "noise_reads_state": bool(mentions(noise, binding.variables.x).any()),
        "noise_is_diagonal": not np.triu(_noise_pattern(noise), 1).any(),
    }


def _limits(probability: float | None, m: int) -> Array:
    """Chi-square quantiles, by the number of components."""
    if probability is None:
        return floats()
    from scipy.special import chdtri

    return np.concatenate([[np.inf], chdtri(np.arange(1, m + 1), 1 - probability)])


def _sensor(binding: Binding, part: Part, order: Order) -> Map:
    if part.driven:
        z, terms, _ = part.driven
        return Map(
            part.space,
            order,
            terms=terms.numel(),
            function=replace(binding.variables, P=z).record(terms, written=terms.numel()),
        )
    g, sensor = _map(binding, part, order), part.sensor
    assert sensor is not None
    g.can_flatten = not isinstance(part.function, Graph) or _has_branches(part.function)
    g.gate, g.robust, g.latency = _limits(sensor.gate, g.size), _limits(sensor.robust, g.size), sensor.latency
    return g


def _map(binding: Binding, part: Part, order: Order) -> Map:
    n, m = binding.n, part.space.errors
    g = Map(part.space, order, reads=n, noise_is_square=part.noise_is_square, **_noise(binding, part.noise))
    if order == Order.CLOSED_FORM:
        g.taylor = _expectation(binding)
        return g
    if not isinstance(part.function, Graph):
        g.callbacks = callbacks(
            binding.model, part.function._parts, part.what, binding.space, part.space, binding.inputs
        )
        g.taylor = _room_for(part.size + m * n)
        if order == Order.SECOND_ORDER:
            limits.check_size(
                f"the Hessian of {part.what}",
                m * n * n,
                limits.DENSE_HESSIAN,
                "let it be traced, or use a first-order or sigma-point filter",
            )
            g.taylor = _room_for(part.size + m * n + m * n * n)
            _set_hessian_pattern(g, np.ones((m * n, n), bool))
        return g

    graph = part.function
    if order in (Order.VALUE_ONLY, Order.SIGMA_POINTS):
        g.function = graph.routine()
        g.reads = n if len(g.function.linear) else _errors_up_to(binding.space, tape.states_read(g.function))
    if order == Order.VALUE_ONLY:
        return g
    if order == Order.SECOND_ORDER:
        g.taylor = graph.second_order()
        _set_hessian_pattern(g, nonzeros(graph.hessians))
    else:
        g.taylor = graph.first_order()
    pattern = slope_pattern(binding, part)
    if pattern.mean() <= (0.1 if n >= BLAS_STATES else 0.7):
        g.jacobian = Pattern.of(pattern)
    return g


def _errors_up_to(space: Space, values: int) -> int:
    """The number of errors that the first so many values depend on."""
    return space.error_index(max([values, *(first + 4 for first in space.quaternions if first < values)]) - 1) + 1


def _has_branches(graph: Graph) -> bool:
    function = ca.Function("h", [graph.variables.x, graph.variables.env], [graph.value])
    return any(function.instruction_id(k) == ca.OP_IF_ELSE_ZERO for k in range(function.n_instructions()))


def _room_for(outputs: int) -> Routine:
    return Routine(np.zeros(outputs), [(0, outputs)])


def _set_hessian_pattern(g: Map, pattern: Any) -> None:
    rows = pattern.any(axis=1)
    curved = Pattern.of(rows.reshape(g.size, -1))
    g.curved, g.curved_state, g.hessian = curved.start, curved.columns, Pattern.of(pattern[rows])


def _noise_pattern(noise: Any) -> Any:
    return noise != 0 if isinstance(noise, np.ndarray) else nonzeros(noise)


def _expectation(binding: Binding) -> Routine:
    if "expectation" not in binding.traces:
        raise needs_u("expectation")
    return binding.variables.record(binding.column(binding.traces["expectation"].items()))


def _gemm() -> int:
    from scipy.linalg import cython_blas

    return capsule_contents(cython_blas.__pyx_capi__["dgemm"])[0]
