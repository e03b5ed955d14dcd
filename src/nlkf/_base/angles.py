"""Angles outside the core."""

from collections.abc import Iterable

import numpy as np

from .typing import Array


def wrapped(x: Array, angles: Iterable[int]) -> Array:
    """Bring these components of the last axis into [-pi, pi], in place."""
    for i in angles:
        x[..., i] -= 2 * np.pi * np.rint(x[..., i] / (2 * np.pi))
    return x
