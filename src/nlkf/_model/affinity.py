"""Whether a part of a model is affine in the state."""

import numpy as np

from .._base.typing import Array
from .._codegen import tape
from .._codegen.derivatives import Graph
from .binding import Binding, Part


def sample(binding: Binding, part: Part) -> tuple[Array, Array]:
    """Eight states, and the part's values there: the start, three steps from it, their opposites and a mix of two."""
    x = binding.point.x
    steps = np.cos(np.outer([1.0, 2.3, 4.1], np.arange(1, len(x) + 1))) * (1 + abs(x)) * [[0.1], [2], [30]]
    states = np.vstack([x, x + steps, x - steps, x + 0.3 * steps[1] + 0.6 * steps[2]])
    return states, np.array([binding.evaluate(part, binding.point._replace(x=state))[0] for state in states])


def is_affine(binding: Binding, part: Part) -> bool:
    if isinstance(part.function, Graph):
        return tape.is_affine(part.function.variables.record(part.function.value))
    _, y = sample(binding, part)  # a Function is not traced, so it can only be sampled
    second_differences = np.vstack([y[1:4] + y[4:7] - 2 * y[0], y[7] - 0.1 * y[0] - 0.3 * y[2] - 0.6 * y[3]])
    return bool(np.all(abs(second_differences) <= 1e-10 * abs(y).max(axis=0)))
