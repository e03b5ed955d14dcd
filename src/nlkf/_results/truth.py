"""The true states that a result is set against."""

import numpy as np

from .._base.checks import real_array
from .._base.typing import Array, Data


def true_states(truth: Data, shape: tuple[int, ...]) -> Array:
    """As (N, T, n)."""
    array = real_array(truth, "truth")
    array = array[:, None] if array.ndim == 1 and shape[2] == 1 else array
    if array.shape not in (shape, shape[1:], (1, *shape[1:])):
        raise ValueError(f"truth has shape {array.shape}; it must be {shape[1:]}, or {shape} with one for each track")
    return np.broadcast_to(array, shape)
