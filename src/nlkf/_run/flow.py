"""How continuous dynamics are integrated, and which entries of x | Phi | Qd can change."""

from typing import Any

import numpy as np

from .._base import limits
from .._base.typing import Ints
from .._compile.derivatives import Graph, mentions, nonzeros
from .._core.spec import Flow, Method, Order, Scheme, Tableau, ints
from .._model.affinity import is_affine
from .._model.binding import Binding, Part
from .._model.equations import Continuous
from .tableaus import DORMAND_PRINCE, EXTRAPOLATION


def _follows_time(binding: Binding, expression: Any) -> bool:
    return bool(mentions(expression, binding.variables.env[len(binding.model.params.flat)]).any())


def scheme_for(binding: Binding, part: Part, method: Method) -> Scheme:
    dynamics = binding.model.dynamics
    if not isinstance(dynamics, Continuous):
        return Scheme.DISCRETE
    if dynamics.step:
        return Scheme.GILL
    is_constant = isinstance(part.function, Graph) and not any(
        _follows_time(binding, expression) for expression in (part.function.value, part.noise)
    )
    if is_constant and method.expectation is None and not binding.space.quaternions and is_affine(binding, part):
        return Scheme.EXACT
    return Scheme.STIFF if dynamics.stiff else Scheme.EXPLICIT


def describe_flow(binding: Binding, part: Part, scheme: Scheme, order: Order, noise: Any) -> Flow:
    """`noise` is the pattern of G Q G'."""
    dynamics, jacobian = binding.model.dynamics, _jacobian_pattern(binding, part, order)
    slots, moving = _slots(part, order, jacobian, noise)
    return Flow(
        scheme,
        longest_step=dynamics._step,
        rtol=dynamics._rtol,
        most_steps={Scheme.EXPLICIT: limits.CONTROLLED_STEPS, Scheme.STIFF: limits.STIFF_STEPS}.get(scheme, 0),
        tableau={Scheme.EXPLICIT: DORMAND_PRINCE, Scheme.STIFF: EXTRAPOLATION}.get(scheme, Tableau()),
        nilpotency=_nilpotency(jacobian) if scheme in (Scheme.STIFF, Scheme.EXACT) else 0,
        slope_varies=not (isinstance(part.function, Graph) and scheme == Scheme.EXACT)
        or bool(mentions(part.function.jacobian, binding.variables.env).any()),
        noise_follows_time=_follows_time(binding, part.noise),
        slots=slots,
        moving=moving,
    )


def slope_pattern(binding: Binding, part: Part) -> Any:
    """Of a traced part. The core mixes the three errors of a quaternion, so they go together."""
    assert isinstance(part.function, Graph)
    pattern, space = nonzeros(part.function.jacobian), binding.space
    for first in space.quaternions:
        block = slice(space.error_of(first), space.error_of(first) + 3)
        pattern[:, block] = pattern[:, block].any(axis=1, keepdims=True)
        if part.sensor is None:
            pattern[block] = pattern[block].any(axis=0)
            pattern[block, block] = True
    return pattern


def _moves(part: Part, order: Order) -> Any:
    """By value of the state."""
    moves = np.ones(part.size, bool)
    if isinstance(part.function, Graph) and order != Order.CLOSED_FORM:
        moves[part.space.values_of_errors] = nonzeros(part.function.value).ravel()
    return moves | [part.space.is_in_quaternion(i) for i in range(part.size)]


def _jacobian_pattern(binding: Binding, part: Part, order: Order) -> Any:
    if isinstance(part.function, Graph) and order in (Order.FIRST, Order.SECOND):
        return slope_pattern(binding, part)
    return np.outer(_moves(part, order)[part.space.values_of_errors], np.full(binding.n, order != Order.VALUE_ONLY))


def _nilpotency(pattern: Any) -> int:
    """A chain of integrators loses a state that nothing drives at each power."""
    driven, power = np.ones(len(pattern), bool), 0
    while driven.any():
        driven, before, power = pattern[:, driven].any(axis=1), driven, power + 1
        if np.array_equal(driven, before):
            return 0
    return power


def _slots(part: Part, order: Order, jacobian: Any, noise: Any) -> tuple[Ints, int]:
    """The entries that can change, then the states that cannot; and the number of the former."""
    moves, changing = _moves(part, order), jacobian.copy()
    for _ in range(part.size.bit_length()):
        changing |= 1.0 * changing @ changing > 0
    reach = 1.0 * changing + np.eye(len(changing))
    moving = np.flatnonzero(np.concatenate([moves, changing.ravel(), np.tril(reach @ noise @ reach.T).ravel()]))
    return ints([*moving, *np.flatnonzero(~moves)]), len(moving)
