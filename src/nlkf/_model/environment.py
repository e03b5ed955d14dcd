"""What a model's functions are called with, and calling them on plain numbers."""

import ctypes
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import ModelError
from .._base.typing import Array
from .._core.space import Space
from .._core.spec import Callback
from .foreign import PROTOTYPE, CFunction
from .function import PARTS
from .model import Model
from .params import Params


class Point(NamedTuple):
    """A state, and an environment of the parameters, t, dt and u end to end. Both hold numbers, or both symbols."""

    x: Any
    env: Any

    @classmethod
    def of(cls, x: Array, params: Array, t: float, dt: float, u: Array) -> "Point":
        return cls(np.array(x), np.concatenate([params, [t, dt], u]))

    def nudged(self, by: float) -> "Point":
        """The point with x moved off the zeros and round numbers at which different functions agree."""
        return Point(nudged(self.x, by), self.env)

    def all_nudged(self, by: float) -> "Point":
        """As `nudged`, with the parameters, t, dt and u moved too."""
        return Point(*np.split(nudged(np.concatenate(self), by), [len(self.x)]))

    def arguments(self, params: Params) -> dict[str, Any]:
        p = len(params.flat)
        return params.unpack(self.env) | {"x": self.x, "t": self.env[p], "dt": self.env[p + 1], "u": self.env[p + 2 :]}


def nudged(values: Array, by: float) -> Array:
    values, pattern = np.nan_to_num(values), np.cos(np.arange(len(values)))
    return np.where(values == 0, 10 * by * pattern, values * (1 + by * pattern))


def numbers_of(result: Any) -> Array:
    """What a function returned, as an array. A one-component array may stand among scalars, as u often does."""
    if result is None:
        raise TypeError("it returned None")
    if isinstance(result, np.ndarray | np.generic) and result.dtype.kind == "c":
        raise TypeError("it returned complex numbers")
    try:
        return np.asarray(result, dtype=np.float64)
    except ValueError:
        parts = [numbers_of(part) for part in result] if isinstance(result, list | tuple) else []
        if not parts or any(part.size != 1 for part in parts):
            raise
        return np.array([part.item() for part in parts])


def python_caller(model: Model, function: Any, what: str, shape: tuple[int, ...] | None) -> Callable[[Point], Array]:
    """A caller of one of a Function's Python parts, which checks the result against `shape` if that is known."""
    signature = model._signature(function, what)
    wanted = shape and tuple(size for size in shape if size != 1)
    only_x = signature.names == ["x"] and not signature.positional  # the usual case, and this is called often

    def call(point: Point) -> Array:
        result = function(x=point.x.copy()) if only_x else signature.call(function, point.arguments(model.params))
        try:
            array = numbers_of(result)
        except (TypeError, ValueError) as error:
            raise ModelError(f"{what} must return real numbers: {error}") from None
        if shape and array.shape != shape and array.squeeze().shape != wanted:
            raise ModelError(f"{what} returned shape {array.shape}, where {shape} is needed")
        return array.ravel()

    return call


def call_part(model: Model, part: Any, what: str, shape: tuple[int, ...], point: Point) -> Array:
    """Call one of a Function's parts, in Python or C, at a point. A C function that refuses gives NaN."""
    if not isinstance(part, CFunction):
        return python_caller(model, part, what, shape)(point).reshape(shape)
    out, p = np.zeros(shape), len(model.params.flat)
    padded = np.concatenate([point.env, np.zeros(64)])  # in case it reads a u that has not been given yet
    arrays = point.x.copy(), padded[p + 2 :], padded, out
    x, u, params, result = (array.ctypes.data_as(ctypes.POINTER(ctypes.c_double)) for array in arrays)
    failed = PROTOTYPE(part.address)(x, u, params, padded[p], padded[p + 1], result, part.user)
    return out * np.nan if failed else out


def shape_of_part(order: int, state: Space, output: Space) -> tuple[int, ...]:
    """The shape of a Function's value, Jacobian or Hessian. In derivatives, a quaternion counts for three."""
    return (output.errors if order else output.size, *[state.errors] * order)


def callbacks(
    model: Model, parts: list[Any], what: str, state: Space, output: Space, inputs: int
) -> tuple[Callback, ...]:
    """A Function's parts as the core calls them. See _core/model/callbacks.pxi for the buffer."""
    n = state.size
    end = n + len(model.params.flat) + 2 + inputs

    def adapt(order: int, part: Any) -> Callback:
        if part is None:
            return Callback()
        if isinstance(part, CFunction):
            return Callback(address=part.address, user=part.user, owner=part.owner)
        shape = shape_of_part(order, state, output)
        call = python_caller(model, part, f"the {PARTS[order]} of {what}" if order else what, shape)
        result = slice(end, end + math.prod(shape))

        def call_on_buffer(buffer: Array) -> None:
            buffer[result] = call(Point(buffer[:n], buffer[n:end]))

        return Callback(python=call_on_buffer)

    return tuple(adapt(order, part) for order, part in enumerate(parts))
