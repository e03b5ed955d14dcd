"""Whether a part of a model is affine in the state."""

import numpy as np

from .._base.typing import Array
from .._compile import tape
from .._compile.derivatives import Graph
from .binding import Binding, Part


def probe(binding: Binding, part: Part) -> tuple[Array, Array]:
    """States about the starting one, in opposite pairs after it, and the part's values at them."""
    x = binding.point.x
    steps = np.cos(np.outer([1.0, 2.3, 4.1], np.arange(1, len(x) + 1))) * (1 + abs(x)) * [[0.1], [2], [30]]
    states = np.vstack([x, x + steps, x - steps, x + 0.3 * steps[1] + 0.6 * steps[2]])
    return states, np.array([binding.evaluate(part, binding.point._replace(x=state))[0] for state in states])


def is_affine(binding: Binding, part: Part) -> bool:
    if isinstance(part.function, Graph):
        return tape.is_affine(part.function.variables.record(part.function.value))
    _, y = probe(binding, part)  # what is only called can only be sampled
    bends = np.vstack([y[1:4] + y[4:7] - 2 * y[0], y[7] - 0.1 * y[0] - 0.3 * y[2] - 0.6 * y[3]])
    return bool(np.all(abs(bends) <= 1e-10 * abs(y).max(axis=0)))
