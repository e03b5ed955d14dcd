"""The arguments of one live step, where the core has declined to read them."""

from typing import Any

import numpy as np

from .._base.checks import covariance_matrices, first_where, place
from .._base.typing import Array, Data
from .._containers.arrays import finite_array, real_array
from .._containers.kinds import collected, is_labelled
from .._containers.stamps import Stamps
from .._core.space import Space, error_count
from .._model.names import Names, in_model_order
from .clock import Clock
from .labels import by_track, in_order_of
from .state import State, without_column
from .streams import only_needed


def _in_order(value: Data, name: str, names: Names, state: State, square: bool = False) -> tuple[Data, Names]:
    """An argument in the order of the names and of the state's tracks, and the names for its noise."""
    value, names, ids = in_model_order(value, name, names, square)
    return in_order_of(state.ids, value, ids, name), names


def _for_each_track(array: Array, name: str, size: int, tracks: int | None) -> Array:
    """A row for each track, from one for all or one for each."""
    if array.shape == (tracks,) and size == 1:
        array = array[:, None]
    if tracks is None and array.shape == (1, size):
        array = array[0]
    if array.shape not in ((size,), (tracks, size), () if size == 1 else (size,)):
        for_bank = f", or ({tracks}, {size}) for the bank" if tracks else ""
        raise ValueError(f"{name} has shape {array.shape}; it must be ({size},){for_bank}")
    return np.ascontiguousarray(np.broadcast_to(array, (tracks or 1, size)))


def read_input(u: Data, state: State) -> Array:
    """The input as (N or 1, k), with NaN where it is missing."""
    array = real_array(_in_order(u, "u", Names(), state)[0], "u")
    if array.size == 0:
        raise ValueError("u is empty; give its components, or None")
    if (index := first_where(np.isinf, array)) is not None:
        raise ValueError(f"{place('u', index)} is {array[index]}; every value of u must be finite")
    array = without_column(array, array.shape[-2], state.tracks) if array.ndim > 1 else array
    return _for_each_track(array, "u", array.shape[-1] if array.ndim else 1, state.tracks)


def read_reading(z: Data, R: Data, h: Any, space: Space, state: State) -> tuple[Array, Array | None]:
    """The reading as (N or 1, m), and its covariance as (N or 1, m m) if one is given."""
    names, size, m = Names.of_sensor(h), space.size, space.errors
    z = collected(z)
    if size == 1 and state.tracks and is_labelled(z) and np.ndim(z) == 1:
        z = by_track(z, state.ids, "z")
    else:
        z, names = _in_order(only_needed(z, "z", names), "z", names, state)
    reading = np.full(size, np.nan) if z is None else without_column(real_array(z, "z"), size, state.tracks)
    if (index := first_where(np.isinf, reading)) is not None:
        raise ValueError(f"{place('z', index)} is {reading[index]}; mark a missing reading with NaN")
    rows = _for_each_track(reading, "z", size, state.tracks)
    if (index := space.first_null(reading)) is not None:
        raise ValueError(f"{place('z', index)} begins a quaternion that is all zeros; mark a missing one with NaN")
    if R is not None:
        R = _in_order(R, "R", names.of_errors(space.values_of_errors), state, square=True)[0]
        if (missing := space.missing(reading)).any():  # R may be NaN where the reading is missing
            R = real_array(R, "R")
            unread = missing if R.ndim < 2 else missing[..., None] | missing[..., None, :]
            R = np.where(unread & np.isnan(R), 0.0, R) if R.shape == unread.shape else R
        R = covariance_matrices(finite_array(R, "R"), m, "R", f"z has {size} components{error_count(space)}")
        R = _for_each_track(R.reshape(*R.shape[:-2], -1), "R, flattened,", m**2, state.tracks)
    return rows, R


def read_time(t: Data, state: State) -> tuple[Array, Clock]:
    """A reading's time as (N or 1, 1) seconds, and the clock that counts them."""
    stamps = Stamps.of(by_track(t, state.ids, "t") if state.tracks else t, "t")
    if stamps.values.shape not in ((), (state.tracks or 1,)) or not np.isfinite(stamps.values).all():
        raise ValueError(f"t must be one finite time{', or one for each track' if state.tracks else ''}, not {t!r}")
    clock = state.clock if state.started else state.with_clock_for(stamps).clock
    return np.broadcast_to(np.reshape(clock.seconds(stamps, "t"), (-1, 1)), (state.tracks or 1, 1)), clock
