"""Hand-written Jacobians and Hessians against differences."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.checks import place
from .._base.typing import Array, Data
from .._containers.arrays import finite_array
from .._containers.stamps import in_seconds
from .._core.space import Space
from .._model.binding import bind
from .._model.environment import Point, call_part, shape_of_part
from .._model.equations import Discrete, Sensor
from .._model.function import PARTS, Function
from .._model.model import Model
from .._model.names import Names, in_model_order

_TOLERANCE = 1e-5


@dataclass(frozen=True)
class DerivativeCheck:
    """What `check_derivatives` gives. It prints as its findings, and is true if all is well, so a test can assert it.

    Attributes
    ----------
    ok : bool
        Whether every derivative agrees with differences.
    errors : dict of float
        The largest relative error of each derivative that was given.
    findings : tuple of str
        A sentence about each derivative.

    Examples
    --------
    >>> import nlkf
    >>> cube = nlkf.Function(lambda x: x**3, jacobian=lambda x: 3 * x**2)
    >>> check = nlkf.diagnostics.check_derivatives(cube, x=[0.7])
    >>> print(check.ok, list(check.errors))
    True ['jacobian of h']
    """

    ok: bool
    errors: dict[str, float]
    findings: tuple[str, ...]

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        return "\n".join(self.findings)


def _differences(function: Callable[[Array], Array], x: Array, space: Space, outputs: Space) -> tuple[Array, Array]:
    """The derivative along a new last axis, and its uncertainty, by the best of several steps."""
    sizes = np.array([1 if space.is_in_quaternion(i) or not x[i] else abs(x[i]) for i in space.values_of_errors])

    def central(step: float) -> Array:
        ends = ([function(space.moved(x, side * move)) for side in (1, -1)] for move in np.diag(step * sizes))
        return np.stack([outputs.difference(*pair) for pair in ends], axis=-1) / (2 * step * sizes)

    steps = 10.0 ** -np.arange(2, 9)
    with np.errstate(all="ignore"):
        estimates = np.array([central(step) for step in steps])
    value = function(x)[outputs.values_of_errors] if outputs.quaternions else function(x)
    rounding = np.multiply.outer(1 / steps[1:], np.multiply.outer(2e-16 * abs(value), 1 / sizes))
    uncertainty = np.nan_to_num(abs(np.diff(estimates, axis=0)) + rounding, nan=np.inf)
    best = uncertainty.argmin(axis=0)[None]
    return np.take_along_axis(estimates[1:], best, 0)[0], np.take_along_axis(uncertainty, best, 0)[0]


def _compare(name: str, given: Array, expected: Array, uncertainty: Array) -> tuple[float, str]:
    with np.errstate(all="ignore"):
        excess = np.maximum(abs(given - expected) - 10 * uncertainty, 0)
        error = np.nan_to_num(np.where(excess == 0, 0, excess / np.maximum(abs(given), abs(expected))), nan=np.inf)
    worst = np.unravel_index(error.argmax(), error.shape)
    if error[worst] <= _TOLERANCE:
        return float(error[worst]), f"The {name} agrees with differences."
    entry = f"{place('entry ', worst)} is {given[worst]:.8g}, and differences give {expected[worst]:.8g}"
    return float(error[worst]), f"The {name} is wrong: {entry}."


def check_derivatives(
    model: Model | Function,
    x: Data,
    *,
    u: Data = None,
    t: float = 0.0,
    dt: float = 1.0,
    params: Mapping[str, Data] | None = None,
) -> DerivativeCheck:
    """Compare the `jacobian` and `hessian` of each `Function` with differences, at one state.

    Use it whenever you write a derivative by hand. Traced functions need no check, as theirs are exact.

    Parameters
    ----------
    model : Model, or one Function
        What holds the derivatives.
    x : (n,) array_like
        The state. Choose one with no zeros or symmetries, which hide mistakes.
    u : (k,) array_like, optional
        The input, if a function takes one.
    t : float
        The time that the functions are given.
    dt : float
        The interval that they are given.
    params : dict, optional
        Values in place of the model's parameters; for one Function, all that it asks for.

    Returns
    -------
    DerivativeCheck

    Examples
    --------
    >>> import nlkf
    >>> cube = nlkf.Function(lambda x: x**3, jacobian=lambda x: 2 * x**2)
    >>> print(nlkf.diagnostics.check_derivatives(cube, x=[0.7]))
    The jacobian of h is wrong: entry [0, 0] is 0.98, and differences give 1.4...
    """
    states = model.states if isinstance(model, Model) else None
    x, t, dt = in_model_order(x, "x", Names(states))[0], in_seconds(t, "t"), in_seconds(dt, "dt")
    x, u = np.atleast_1d(finite_array(x, "x")), np.atleast_1d(finite_array([] if u is None else u, "u"))
    if isinstance(model, Function):
        model = Model(Discrete(1), Sensor(model, R=1), params=params)
    point = Point.of(x, model.params.rows(params)[0][0], t, dt, u)
    binding = bind(model, x, t, u)
    if None in (parts := [binding.dynamics, *binding.sensors]):
        raise ValueError("the model takes an input, so u= must be given")
    errors, findings, space = {}, [], Space(len(x), (), binding.space.quaternions)
    x = space.checked(x[None], "x", False)[0]
    for part in parts:
        if part is None or not isinstance(part.function, Function):
            continue

        def differences(order: int, state: Array, part: Any = part) -> tuple[Array, Array]:
            outputs = Space(part.size, (), part.space.quaternions) if order == 1 else Space()
            slope, uncertainty = _differences(lambda near: derivative(order - 1, near), state, space, outputs)
            symmetrize = order == 2 and (space.quaternions or part.space.quaternions)  # rotations do not commute
            return (slope + slope.swapaxes(1, 2)) / 2 if symmetrize else slope, uncertainty

        def derivative(order: int, state: Array, part: Any = part) -> Array:
            """The user's derivative of this order, or else differences of the order below."""
            if part.function._parts[order] is None:
                return differences(order, state)[0]
            shape = shape_of_part(order, space, part.space)
            return call_part(model, part.function._parts[order], part.what, shape, point._replace(x=state))

        for order in 1, 2:
            if part.function._parts[order] is not None:
                name = f"{PARTS[order]} of {part.what}"
                expected, uncertainty = differences(order, x)
                errors[name], finding = _compare(name, derivative(order, x), expected, uncertainty)
                findings.append(finding)
    if not errors:
        raise ValueError(
            "there is nothing to check: no nlkf.Function here has a jacobian or a hessian, "
            "and traced functions are differentiated exactly"
        )
    return DerivativeCheck(max(errors.values()) <= _TOLERANCE, errors, tuple(findings))
