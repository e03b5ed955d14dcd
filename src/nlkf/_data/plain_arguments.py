"""A quick way to a run's `Arguments`, where all are plain arrays of floats whose shapes simply fit.

Anything else is left to `read_arguments`, which also says what is wrong. The same code checks the values.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._base.typing import Array, Data
from .._containers.stamps import Stamps
from .._model.binding import Binding
from .._model.model import Model
from .arguments import Arguments, example_input
from .clock import DEFAULT_DT
from .labels import NO_LABELS
from .merging import Grid
from .state import State
from .streams import Stream

_MOST_ROWS = 1 << 14  # a longer record gains nothing, and its times are better checked a part at a time


def _one_track(value: Data) -> Any:
    """The value as (1, T, columns), if it is plainly that."""
    if type(value) is not np.ndarray or value.dtype != np.float64 or not value.flags.aligned or not value.size:
        return None
    if value.ndim == 1:
        return value[None, :, None]
    return value[None] if value.ndim == 2 else None


def read_plain_arguments(
    model: Model, state: State, bind: Callable[[State, Array | None], Binding], data: Mapping[str, Data]
) -> Arguments | None:
    t, dt, given_u, given_params = data["t"], data.get("dt"), data["u"], data["params"]
    has_more = data.get("sigma") is not None or data.get("R") is not None or data.get("by") is not None
    is_plain = state.tracks is None and not state.prior and state.clock.epoch is None and None in model._sensors
    if has_more or not is_plain:
        return None
    if not (dt is DEFAULT_DT or (t is None and type(dt) is float and 0 <= dt < np.inf)):
        return None
    z, u = _one_track(data.get("z")), None if given_u is None else Stream("u", _one_track(given_u), False)
    if z is None or z.shape[1] > _MOST_ROWS or (u and (u.values is None or u.values.shape[1] != z.shape[1])):
        return None
    if t is not None and (_one_track(t) is None or t.shape != z.shape[1:2]):
        return None
    if t is not None and not (-np.inf < t[0] <= t[-1] < np.inf and np.count_nonzero(t[1:] >= t[:-1]) == len(t) - 1):
        return None
    example = example_input(u) if u else None
    binding = bind(state, example)
    part = binding.sensor(None)
    if part is None or binding.dynamics is None or part.size != z.shape[2] or part.space.quaternions:
        return None
    stamps = None if t is None else Stamps(t)
    params, tracks = state.params(model.params, given_params)
    if tracks is not None:
        return None
    sensors, grid = {0: Stream("z", z, False, stamps, "" if t is None else "t")}, Grid(z.shape[1], stamps)
    return Arguments(state, sensors, u, grid, float(dt), params, None, example, False, NO_LABELS, False)
