"""The Plan of interacting multiple models, from those of the modes."""

from dataclasses import replace
from functools import lru_cache
from itertools import accumulate

import numpy as np

from .._base.checks import first_where, place
from .._base.errors import ModelError
from .._base.typing import Array, Data
from .._codegen import native
from .._codegen.derivatives import Variables
from .._codegen.expressions import column
from .._containers.arrays import finite_array
from .._core.codes import ROW_SUM_SLACK, Order
from .._core.space import Space
from .._core.spec import Callback, IndexMap, Map, Method, Mixture, Points, Spec, floats, ints
from .._model.modes import JointBinding
from .._model.transition import Transition
from .._trace.trace import program_of, symbols_of
from .plan import BLAS_STATES, Plan, plan


def read_probabilities(value: Data, name: str, shape: tuple[int, ...]) -> Array:
    """Probabilities that sum to 1 along the last axis."""
    chances = finite_array(value, name)
    if chances.shape != shape:
        raise ValueError(f"{name} has shape {chances.shape}, but there are {shape[-1]} modes; it must be {shape}")
    if (index := first_where(lambda p: p < 0, chances)) is not None:
        raise ValueError(f"{place(name, index)} is {chances[index]}; a probability cannot be negative")
    sums = chances.sum(axis=-1)
    if (index := first_where(lambda total: abs(total - 1) > ROW_SUM_SLACK, sums)) is not None:
        is_transposed = name == "transition" and np.allclose(chances.sum(axis=0), 1)
        mend = "[i][j] is the chance of going from i to j, so transpose it" if is_transposed else "divide by the sum"
        raise ValueError(f"{place(name, index)} sums to {sums[index]:.9g}, and must sum to 1; {mend}")
    return chances / sums[..., None]


def _transition_map(transition: Transition, modes: int, variables: Variables) -> Map:
    """The transition is traced if it can be. Otherwise, as with scipy.linalg.expm, it is called once for each new set
    of the values that it asks for.
    """
    g, size = Map(Space(modes**2), Order.VALUE_ONLY), variables.env.numel()
    try:
        items = transition.traced(symbols_of("env", size))
    except ModelError:
        places, asked = transition.arguments(np.arange(size)), np.zeros(size, bool)
        for name in transition.signature.names:
            asked[places[name]] = True
        remembered = lru_cache(4096)(lambda env: transition.at(np.frombuffer(env)).ravel())
        start, end = variables.space.size, variables.space.size + size

        def through(buffer: Array) -> None:
            buffer[end : end + modes**2] = remembered(np.where(asked, buffer[start:end], 0).tobytes())

        g.callbacks = (Callback(python=through),)
    else:
        g.function = variables.record(column(program_of(items), variables), written=modes**2)
    return g


def _join(binding: JointBinding, specs: list[Spec], variables: Variables) -> Mixture:
    space, values = binding.model.space, [*binding.model.places, list(range(binding.model.space.size))]
    errors = [
        [space.error_index(places[i]) for i in own.values_of_errors]
        for places, own in zip(values, [*(spec.space for spec in specs), space])
    ]
    owners = [tuple(error in own for own in errors[:-1]) for error in range(space.errors)]
    groups = [flags for flags in dict.fromkeys(owners) if not all(flags)]
    transition = binding.model.transition
    if binding.model.transition_takes_u and not binding.inputs:  # there can be no prediction until u is given
        transition = np.eye(len(specs))
    if isinstance(transition, Transition):
        chain = {"transition": _transition_map(transition, len(specs), variables)}
    else:
        with np.errstate(divide="ignore"):
            chain = {"log_transition": floats(np.log(transition).ravel())}  # type: ignore[dict-item]
    return Mixture(
        tuple(IndexMap.of(each, space.size) for each in values),
        tuple(IndexMap.of(each, space.errors) for each in errors),
        group_modes=ints(groups).ravel(),
        group_of=ints([groups.index(flags) if flags in groups else -1 for flags in owners]),
        **chain,  # type: ignore[arg-type]
    )


def _sensor(maps: list[Map]) -> Map:
    """The mixture's own sensor, from the modes'. It has no function, and has a gate if every mode has one."""
    latency = max(g.latency for g in maps)
    if not all(g.size for g in maps):
        return Map(latency=latency)
    return Map(maps[0].space, Order.VALUE_ONLY, gate=min((g.gate for g in maps), key=len), latency=latency)


def plan_mixture(binding: JointBinding, methods: list[Method], tracks: int) -> Plan:
    tracks = tracks if max(each.n for each in binding.bindings) < BLAS_STATES else 1
    plans = [plan(own, method, tracks) for own, method in zip(binding.bindings, methods)]
    if (key := tuple(plans)) in binding.plans:
        return binding.plans[key]
    model, specs = binding.model, [each.spec for each in plans]
    variables = Variables.make(model.space, len(model.params.flat) + 2 + binding.inputs)
    _ = binding.sensors  # raises if the modes' sensors do not agree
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
        switches_per_row=isinstance(model.transition, np.ndarray) and bool(model.transition.diagonal().min() < 1),
        modes=tuple(specs),
        mixture=_join(binding, specs, variables),
    )
    tables = [variables.pool.constants, *(own.tables for own in specs)]
    spec.tables = np.concatenate(tables)
    spec.mixture = replace(spec.mixture, first_tables=tuple(accumulate(map(len, tables[:-1]))))
    native.accelerate(spec.routines, plans[0].engine.WIDTH)
    return binding.plans.setdefault(key, Plan(spec, plans[0].engine, model))
