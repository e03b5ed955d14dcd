"""Which components of the input each component of a reading depends on."""

from typing import Any

import numpy as np

from .._codegen.derivatives import Graph, mentions
from .binding import Binding
from .modes import JointBinding


def inputs_by_component(binding: Binding | JointBinding, sensor: int) -> Any:
    """An (m, k) array of flags. Where the components cannot be told apart, each counts as using all that any does."""
    if isinstance(binding, JointBinding):
        return np.any([inputs_by_component(own, sensor) for own in binding.bindings if own.inputs], axis=0)
    part = binding.sensors[sensor]
    assert part is not None
    value = part.driven.value if part.driven else part.function.value if isinstance(part.function, Graph) else None
    if value is None or value.numel() != part.size or part.space.quaternions:
        return np.tile(binding.inputs_read(part), (part.size, 1))
    u = binding.variables.env[len(binding.model.params.flat) + 2 :, :]
    return np.array([mentions(value[a], u) | mentions(part.noise[a : a + 1, :], u) for a in range(part.size)])
