"""A bound model and a method, made into the Spec that the core runs, at the width that suits."""

import sys
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from .. import _core
from .._base import limits
from .._base.errors import ModelError
from .._compile import native, tape
from .._compile.arrays import plain
from .._compile.derivatives import Graph, nonzeros, square, symmetric
from .._compile.trace import column_of, symbols_of
from .._core.spec import Flow, Map, Method, Order, Pattern, Points, Routine, Spec, floats, ints
from .._model.binding import Binding, Part
from .._model.environment import callbacks
from .._model.foreign import capsule_contents

BLAS_STATES = 56  # from here on a track at a time, on BLAS, beats lanes that no longer fit the cache


@dataclass(frozen=True)
class Plan:
    spec: Spec
    engine: Any


def plan(binding: Binding, method: Method, tracks: int) -> Plan:
    """One track runs on one lane, with the arithmetic and so the bits of the wide core."""
    engine = _core.engine(_core.target.single if tracks == 1 or binding.n >= BLAS_STATES else _core.target.name)
    key = method, engine.WIDTH, _core.target, native.tape_is_forced()
    if key not in binding.specs:
        spec = _specify(binding, method)
        native.accelerate(spec.routines, engine.WIDTH)
        binding.specs[key] = spec
    return Plan(binding.specs[key], engine)


def _specify(binding: Binding, method: Method) -> Spec:
    step = binding.model.dynamics._step
    spec = Spec(
        states=binding.n,
        params=len(binding.model.params.flat),
        inputs=binding.inputs,
        method=method,
        dynamics=Map(),
        sensors=[_map(binding, part, method.order, products=True) if part else Map() for part in binding.sensors],
        points=method.rule._points(binding.n) if method.rule else Points(),
        dynamics_need_u=binding.dynamics_need_u,
        longest_interval=min(step * limits.SUBSTEPS or np.inf, sys.float_info.max),
        longest_step=step,
        gemm=_gemm() if binding.n >= BLAS_STATES else 0,
    )
    if binding.dynamics:
        _add_dynamics(spec, binding, binding.dynamics)
    return spec


def _add_dynamics(spec: Spec, binding: Binding, part: Part) -> None:
    method, n = spec.method, binding.n
    noise = _noise_pattern(part)
    spec.noisy = bool(noise.any())
    t = binding.tracer.variables.env[spec.params]
    spec.noise_follows_time = not isinstance(part.noise, np.ndarray) and ca.depends_on(part.noise, t)
    order = Order.CLOSED_FORM if method.expectation else method.order
    if method.means_only:
        order = Order.FIRST if spec.longest_step and spec.noisy else Order.VALUE_ONLY
    fused = None
    if spec.longest_step and isinstance(part.function, Graph):
        if order == Order.VALUE_ONLY:
            fused = part.function.mean_rates()
        elif order in (Order.FIRST, Order.SECOND):
            fused = part.function.rates(noise, order == Order.SECOND)
    if spec.longest_step:
        size = n if order == Order.VALUE_ONLY else n + n * n * (1 + spec.noisy)
        spec.flow = fused or Flow(Routine(), ints(range(size)), size)
    spec.dynamics = _map(
        binding, part, order, products=not spec.longest_step, routines=not fused and order != Order.CLOSED_FORM
    )
    if order == Order.CLOSED_FORM:
        spec.dynamics.jet, spec.dynamics.callbacks = _expectation(binding, method.expectation), ()


def _map(binding: Binding, part: Part, order: Order, products: bool, routines: bool = True) -> Map:
    """With `products`, a first-order jet delivers J P J' if that is short, and a sensor's J P as well."""
    n, m = binding.n, part.size
    varies = not isinstance(part.noise, np.ndarray)
    g = Map(
        size=m,
        order=order,
        reads=n,
        angles=ints(part.angles),
        noise=binding.tracer.variables.record(part.noise) if varies else Routine(floats(part.noise.ravel())),
        noise_varies=varies,
        noise_is_diagonal=not np.triu(_noise_pattern(part), 1).any(),
    )
    if part.gate is not None:
        from scipy.special import chdtri

        g.gate = np.concatenate([[np.inf], chdtri(np.arange(1, m + 1), 1 - part.gate)])
    if not routines:
        return g
    if not isinstance(part.function, Graph):
        g.callbacks = callbacks(binding.model, part.function._parts, part.what, n, m, binding.inputs)
        g.jet = Routine(np.zeros(m + m * n))
        if order == Order.SECOND:
            limits.check_size(
                f"the Hessian of {part.what}",
                m * n * n,
                limits.DENSE_HESSIAN,
                "let it be traced, or use a first-order or sigma-point filter",
            )
            g.jet = Routine(np.zeros(m + m * n + m * n * n))
            _set_hessian_pattern(g, np.ones((m * n, n), bool))
        return g

    graph = part.function
    if order in (Order.VALUE_ONLY, Order.SIGMA_POINTS):
        g.plain = graph.routine()
        g.reads = n if len(g.plain.linear) else tape.states_read(g.plain)
    if order == Order.VALUE_ONLY:
        return g
    if order == Order.SECOND:
        g.jet = graph.second_order()
        _set_hessian_pattern(g, nonzeros(graph.hessians))
    else:
        fused = graph.with_products(part is not binding.dynamics) if order == Order.FIRST and products else None
        g.jet, g.has_products = fused or graph.first_order(), bool(fused)
    pattern = nonzeros(graph.jacobian)
    if pattern.mean() <= (0.1 if n >= BLAS_STATES else 0.7):
        g.jacobian = Pattern.of(pattern)
    return g


def _set_hessian_pattern(g: Map, pattern: Any) -> None:
    rows = pattern.any(axis=1)
    curved = Pattern.of(rows.reshape(g.size, -1))
    g.curved, g.curved_state, g.hessian = curved.start, curved.columns, Pattern.of(pattern[rows])


def _noise_pattern(part: Part) -> Any:
    return part.noise != 0 if isinstance(part.noise, np.ndarray) else nonzeros(part.noise)


def _expectation(binding: Binding, function: Any) -> Routine:
    n, variables = binding.n, binding.tracer.variables

    def joined(result: Any) -> Any:
        parts = [plain(part) for part in result] if isinstance(result, list | tuple) else []
        if [part.size for part in parts] != [n, n * n]:
            raise ModelError(f"expectation must return a pair (a, B) of shapes ({n},) and ({n}, {n})")
        return np.concatenate([part.ravel() for part in parts])

    P = symbols_of(ca.vec(symmetric(square(variables.P, n))), (n, n))
    return variables.record(column_of(binding.tracer.items(function, "expectation", "or use rule= alone", joined, P=P)))


def _gemm() -> int:
    from scipy.linalg import cython_blas

    return capsule_contents(cython_blas.__pyx_capi__["dgemm"])[0]
