"""The Plan of interacting multiple models, from those of the modes."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from .._base.checks import finite_array, first_where, place
from .._base.errors import ModelError
from .._base.typing import Array, Data
from .._compile import native
from .._compile.arrays import plain
from .._compile.derivatives import Variables
from .._compile.expressions import column
from .._compile.trace import program_of, symbols_of, trace
from .._core.space import Space
from .._core.spec import Callback, Map, Method, Mixture, Order, Places, Points, Spec, floats, ints
from .._model.environment import numbers_of
from .._model.modes import JointBinding
from .plan import BLAS_STATES, Plan, plan

Transition = Array | Callable[[Any], Any]
_SLACK = 1e-6  # by which chances may miss a sum of 1, as in _core/beliefs/mixture.pxi


def read_chances(value: Data, name: str, shape: tuple[int, ...]) -> Array:
    """Probabilities that sum to 1 along the last axis."""
    chances = finite_array(value, name)
    if chances.shape != shape:
        raise ValueError(f"{name} has shape {chances.shape}, but there are {shape[-1]} modes; it must be {shape}")
    if (index := first_where(lambda p: p < 0, chances)) is not None:
        raise ValueError(f"{place(name, index)} is {chances[index]}; a probability cannot be negative")
    sums = chances.sum(axis=-1)
    if (index := first_where(lambda total: abs(total - 1) > _SLACK, sums)) is not None:
        is_transposed = name == "transition" and np.allclose(chances.sum(axis=0), 1)
        mend = "[i][j] is the chance of going from i to j, so transpose it" if is_transposed else "divide by the sum"
        raise ValueError(f"{place(name, index)} sums to {sums[index]:.9g}, and must sum to 1; {mend}")
    return chances / sums[..., None]


def transition_at(transition: Callable[[Any], Any], dt: float, modes: int) -> Array:
    matrix = numbers_of(transition(dt))
    if matrix.shape != (modes, modes):
        raise ModelError(f"transition returned shape {matrix.shape}, but there are {modes} modes")
    return matrix


def _transition_map(transition: Callable[[Any], Any], modes: int, variables: Variables, params: int) -> Map:
    """Traced if it can be. Otherwise, as with scipy.linalg.expm, it is called, once for each interval that is new."""
    g = Map(Space(modes**2), Order.VALUE_ONLY)
    try:
        items = trace(lambda traced: plain(traced(symbols_of("env", params + 2)[-1])), transition, "transition", "")
    except ModelError:
        remembered = lru_cache(4096)(lambda dt: transition_at(transition, dt, modes).ravel())
        dt, end = variables.space.size + params + 1, variables.space.size + variables.env.numel()

        def through(buffer: Array) -> None:
            buffer[end : end + modes**2] = remembered(float(buffer[dt]))

        g.callbacks = (Callback(python=through),)
    else:
        g.plain = variables.record(column(program_of(items), variables), written=modes**2)
    return g


def _join(binding: JointBinding, specs: list[Spec], transition: Transition, variables: Variables) -> Mixture:
    space, values = binding.model.space, [*binding.model.places, list(range(binding.model.space.size))]
    errors = [
        [space.error_of(places[i]) for i in own.values_of_errors]
        for places, own in zip(values, [*(spec.space for spec in specs), space])
    ]
    owners = [tuple(error in own for own in errors[:-1]) for error in range(space.errors)]
    groups = [flags for flags in dict.fromkeys(owners) if not all(flags)]
    if callable(transition):
        chain = {"transition": _transition_map(transition, len(specs), variables, len(binding.model.params.flat))}
    else:
        with np.errstate(divide="ignore"):
            chain = {"log_transition": floats(np.log(transition).ravel())}  # type: ignore[dict-item]
    return Mixture(
        tuple(Places.of(each, space.size) for each in values),
        tuple(Places.of(each, space.errors) for each in errors),
        owners=ints(groups).ravel(),
        group_of=ints([groups.index(flags) if flags in groups else -1 for flags in owners]),
        **chain,  # type: ignore[arg-type]
    )


def _sensor(maps: list[Map]) -> Map:
    """The mixture's own has no function. It has a gate if every mode has one."""
    latency = max(g.latency for g in maps)
    if not all(g.size for g in maps):
        return Map(latency=latency)
    return Map(maps[0].space, Order.VALUE_ONLY, gate=min((g.gate for g in maps), key=len), latency=latency)


def plan_mixture(binding: JointBinding, methods: list[Method], transition: Transition, tracks: int) -> Plan:
    tracks = tracks if max(each.n for each in binding.bindings) < BLAS_STATES else 1
    plans = [plan(own, method, tracks) for own, method in zip(binding.bindings, methods)]
    if (key := tuple(plans)) in binding.plans:
        return binding.plans[key]
    model, specs = binding.model, [each.spec for each in plans]
    variables = Variables.make(model.space, len(model.params.flat) + 2 + binding.inputs)
    _ = binding.sensors  # which must agree
    spec = Spec(
        space=model.space,
        params=len(model.params.flat),
        inputs=binding.inputs,
        method=Method(Order.VALUE_ONLY),
        dynamics=Map(Space(1 if binding.dynamics else 0), Order.VALUE_ONLY),
        sensors=[_sensor(list(maps)) for maps in zip(*(own.sensors for own in specs))],
        points=Points(),
        dynamics_need_u=binding.dynamics_need_u,
        longest_interval=min(own.longest_interval for own in specs),
        ignores_dt=any(own.ignores_dt for own in specs),
        modes=tuple(specs),
        mixture=_join(binding, specs, transition, variables),
    )
    spec.tables = variables.pool.constants
    native.accelerate(spec.routines, plans[0].engine.WIDTH)
    return binding.plans.setdefault(key, Plan(spec, plans[0].engine, model))
