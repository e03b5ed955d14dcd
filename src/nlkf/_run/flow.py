"""How continuous dynamics are integrated, and which entries of x | Phi | Qd can change."""

from typing import Any

import numpy as np

from .._base import limits
from .._base.typing import Ints
from .._codegen.derivatives import Graph, mentions, nonzeros
from .._core.codes import Order, Scheme
from .._core.spec import Flow, Method, Tableau, ints
from .._model.affinity import is_affine
from .._model.binding import Binding, Part
from .._model.equations import Continuous
from .tableaus import BOGACKI_SHAMPINE, DORMAND_PRINCE, EXTRAPOLATION

_DRAWN = 1e4  # noise that is drawn hides errors of so many times rtol, as a share of its own size


def _follows_time(binding: Binding, expression: Any) -> bool:
    return bool(mentions(expression, binding.variables.env[len(binding.model.params.flat)]).any())


def _noise_follows_state(binding: Binding, part: Part, method: Method) -> bool:
    """Whether the noise reads a state that moves. A simulation holds it instead, over steps that are short enough."""
    moves = _moves(part, Order.CLOSED_FORM if method.expectation else method.order)
    return not method.means_only and bool((mentions(part.noise, binding.variables.x).ravel() & moves).any())


def _is_forced(binding: Binding, part: Part) -> bool:
    function = part.function
    return not isinstance(function, Graph) or any(_follows_time(binding, each) for each in (function.value, part.noise))


def scheme_for(binding: Binding, part: Part, method: Method) -> Scheme:
    dynamics = binding.model.dynamics
    if not isinstance(dynamics, Continuous):
        return Scheme.DISCRETE
    if dynamics.step:
        return Scheme.GILL
    is_constant = not _is_forced(binding, part) and not _noise_follows_state(binding, part, method)
    if is_constant and method.expectation is None and not binding.space.quaternions and is_affine(binding, part):
        return Scheme.EXACT
    return Scheme.STIFF if dynamics.stiff else Scheme.EXPLICIT


def describe_flow(binding: Binding, part: Part, method: Method, scheme: Scheme, order: Order, noise: Any) -> Flow:
    """`noise` is the pattern of G Q G'."""
    dynamics, jacobian = binding.model.dynamics, _jacobian_pattern(binding, part, order)
    has_Phi = order != Order.VALUE_ONLY and (not method.draws_noise or scheme == Scheme.EXACT)
    slots, integrated = _slots(part, order, jacobian, noise, has_Phi)
    has_shortcut = method.draws_noise and noise.any() and scheme == Scheme.EXPLICIT and not _is_forced(binding, part)
    return Flow(
        scheme,
        longest_step=dynamics._step,
        rtol=dynamics._rtol,
        spread_rtol=max(dynamics._rtol, min(_DRAWN * dynamics._rtol, 1e-2)) if method.draws_noise else dynamics._rtol,
        most_steps={Scheme.EXPLICIT: limits.CONTROLLED_STEPS, Scheme.STIFF: limits.STIFF_STEPS}.get(scheme, 0),
        tableau={Scheme.EXPLICIT: DORMAND_PRINCE, Scheme.STIFF: EXTRAPOLATION}.get(scheme, Tableau()),
        shortcut=BOGACKI_SHAMPINE if has_shortcut else Tableau(),
        nilpotency=_nilpotency(jacobian) if scheme in (Scheme.STIFF, Scheme.EXACT) else 0,
        slope_varies=not (isinstance(part.function, Graph) and scheme == Scheme.EXACT)
        or bool(mentions(part.function.jacobian, binding.variables.env).any()),
        noise_follows_time=_follows_time(binding, part.noise),
        noise_follows_state=_noise_follows_state(binding, part, method),
        is_forced=_is_forced(binding, part),
        has_Phi=has_Phi,
        slots=slots,
        integrated=integrated,
    )


def slope_pattern(binding: Binding, part: Part) -> Any:
    """The pattern of a traced part's Jacobian. The core mixes the three errors of a quaternion, so they go together."""
    assert isinstance(part.function, Graph)
    pattern, space = nonzeros(part.function.jacobian), binding.space
    for first in space.quaternions:
        block = slice(space.error_index(first), space.error_index(first) + 3)
        pattern[:, block] = pattern[:, block].any(axis=1, keepdims=True)
        if part.sensor is None:
            pattern[block] = pattern[block].any(axis=0)
            pattern[block, block] = True
    return pattern


def _moves(part: Part, order: Order) -> Any:
    """Which values of the state can change."""
    moves = np.ones(part.size, bool)
    if isinstance(part.function, Graph) and order != Order.CLOSED_FORM:
        moves[part.space.values_of_errors] = nonzeros(part.function.value).ravel()
    return moves | [part.space.is_in_quaternion(i) for i in range(part.size)]


def _jacobian_pattern(binding: Binding, part: Part, order: Order) -> Any:
    if isinstance(part.function, Graph) and order in (Order.FIRST_ORDER, Order.SECOND_ORDER):
        return slope_pattern(binding, part)
    return np.outer(_moves(part, order)[part.space.values_of_errors], np.full(binding.n, order != Order.VALUE_ONLY))


def _nilpotency(pattern: Any) -> int:
    """The power of a matrix of this pattern that is 0, as for a chain of integrators; or 0 if none is."""
    driven, power = np.ones(len(pattern), bool), 0
    while driven.any():
        driven, before, power = pattern[:, driven].any(axis=1), driven, power + 1
        if np.array_equal(driven, before):
            return 0
    return power


def _slots(part: Part, order: Order, jacobian: Any, noise: Any, has_Phi: bool) -> tuple[Ints, int]:
    """The entries that can change, then the states that cannot; and the number of the former."""
    moves, changing = _moves(part, order), jacobian.copy()
    for _ in range(part.size.bit_length()):
        changing |= 1.0 * changing @ changing > 0
    reach = 1.0 * changing + np.eye(len(changing))
    moving = np.flatnonzero(
        np.concatenate([moves, changing.ravel() & has_Phi, np.tril(reach @ noise @ reach.T).ravel()])
    )
    return ints([*moving, *np.flatnonzero(~moves)]), len(moving)
