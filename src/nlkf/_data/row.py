"""The arguments of one live step, where the core has declined to read them."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._base.checks import covariance_matrices, first_where, place
from .._base.typing import Array, Data, Indices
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
    """A row for each track, from one for all or one for each. One for all is kept even if there are no tracks."""
    if array.shape == (tracks,) and size == 1:
        array = array[:, None]
    if tracks is None and array.shape == (1, size):
        array = array[0]
    if array.shape not in ((size,), (tracks, size), () if size == 1 else (size,)):
        for_bank = f", or ({tracks}, {size}) for {tracks} tracks" if tracks is not None else ""
        raise ValueError(f"{name} has shape {array.shape}; it must be ({size},){for_bank}")
    return np.ascontiguousarray(np.broadcast_to(array, (len(array) if array.ndim == 2 else tracks or 1, size)))


def for_the_core(rows: Array | None, state: State) -> Array | None:
    """Where there are no tracks, the core takes a row that is meant for all of them as a vector."""
    return rows[0] if rows is not None and state.tracks == 0 and len(rows) else rows


def read_tracks(tracks: Data, state: State) -> tuple[Indices, State]:
    """Indices from 0 up, from indices or a mask; and a state with the number and the labels of those tracks."""
    count, given = 1 if state.tracks is None else state.tracks, np.asarray(collected(tracks))
    if given.dtype.kind == "b" and is_labelled(tracks):
        given = np.asarray(by_track(tracks, state.ids, "tracks"), bool)
    if given.ndim != 1 or (given.size and given.dtype.kind not in "biu"):
        raise ValueError(
            f"tracks has shape {given.shape} and type {given.dtype}; it must be a vector of indices or a mask, "
            "such as [2] for one track"
        )
    if (index := first_where(np.isnan, real_array(tracks, "tracks"))) is not None:
        raise ValueError(f"{place('tracks', index)} is masked; leave it out, or fill it in first")
    if given.dtype.kind == "b" and len(given) != count:
        raise ValueError(f"tracks is a mask of {len(given)} items, but there are {count} tracks; give one for each")
    if (index := first_where(lambda i: (i < -count) | (i >= count), given * (given.dtype.kind != "b"))) is not None:
        raise ValueError(f"{place('tracks', index)} is {given[index]}, but there are {count} tracks, counted from 0")
    indices = np.flatnonzero(given) if given.dtype.kind == "b" else given.astype(np.intp) % max(count, 1)
    values, repeats = np.unique(indices, return_counts=True)
    if len(values) < len(indices):
        raise ValueError(f"tracks has {values[repeats.argmax()]} more than once; name each track once")
    ids = state.ids and tuple(state.ids[i] for i in indices.tolist())
    return indices, replace(state, tracks=len(indices), ids=ids if ids and None not in ids else None)


def read_input(u: Data, state: State) -> Array:
    """The input as (N or 1, k), with NaN where it is missing."""
    array = real_array(_in_order(u, "u", Names(), state)[0], "u")
    if (array.size == 0 and array.shape[:1] != (state.tracks,)) or array.shape[-1:] == (0,):
        raise ValueError("u is empty; give its components, or None")
    if (index := first_where(np.isinf, array)) is not None:
        raise ValueError(f"{place('u', index)} is {array[index]}; every value of u must be finite")
    array = without_column(array, array.shape[-2], state.tracks) if array.ndim > 1 else array
    return _for_each_track(array, "u", array.shape[-1] if array.ndim else 1, state.tracks)


def read_reading(z: Data, R: Data, h: Any, space: Space, state: State) -> tuple[Array, Array | None]:
    """The reading as (N or 1, m), and its covariance as (N or 1, m m) if one is given."""
    names, size = Names.of_sensor(h), space.size
    z = collected(z)
    if size == 1 and state.tracks and is_labelled(z) and np.ndim(z) == 1:
        z = by_track(z, state.ids, "z")
    else:
        z, names = _in_order(only_needed(z, "z", names), "z", names, state)
    reading = np.full(size, np.nan) if z is None else without_column(real_array(z, "z"), size, state.tracks)
    reading = reading.reshape(0, size) if reading.shape == (0,) and state.tracks == 0 else reading
    rows = _for_each_track(reading, "z", size, state.tracks)
    _check_values(reading, space)
    return rows, None if R is None else read_noise(R, names, space, state, reading)


def _check_values(z: Array, space: Space) -> None:
    if (index := first_where(np.isinf, z)) is not None:
        raise ValueError(f"{place('z', index)} is {z[index]}; mark a missing reading with NaN")
    if (index := space.first_null(z)) is not None:
        raise ValueError(f"{place('z', index)} begins a quaternion that is all zeros; mark a missing one with NaN")


def read_noise(R: Data, names: Names, space: Space, state: State, reading: Array | None = None) -> Array:
    """A reading's own covariance as (N or 1, m m). It may be NaN where the reading is missing."""
    R = _in_order(R, "R", names.of_errors(space.values_of_errors), state, square=True)[0]
    if reading is not None and (missing := space.missing(reading)).any():
        R = real_array(R, "R")
        unread = missing if R.ndim < 2 else missing[..., None] | missing[..., None, :]
        R = np.where(unread & np.isnan(R), 0.0, R) if R.shape == unread.shape else R
    m = space.errors
    R = covariance_matrices(finite_array(R, "R"), m, "R", f"z has {space.size} components{error_count(space)}")
    return _for_each_track(R.reshape(*R.shape[:-2], m * m), "R, flattened,", m * m, state.tracks)


def read_candidates(z: Data, names: Names, space: Space) -> tuple[Array, Names]:
    """Readings that belong to no track yet as (D, m), and the names for their noise."""
    z = collected(z)
    if space.size > 1 or np.ndim(z) != 1:
        z, names, _ = in_model_order(only_needed(z, "z", names), "z", names)
    rows = real_array(z, "z")
    if rows.ndim == 1 and (space.size == 1 or not len(rows)):
        rows = rows.reshape(-1, space.size)
    if rows.shape[1:] != (space.size,):
        raise ValueError(f"z has shape {rows.shape}; it must be (D, {space.size}) for D readings, even if D is 1")
    _check_values(rows, space)
    return np.ascontiguousarray(rows), names


def read_time(t: Data, state: State) -> tuple[Array, Clock]:
    """A reading's time as (N, 1) seconds, or (1, 1) if it is for all tracks, and the clock that counts them."""
    stamps = Stamps.of(by_track(t, state.ids, "t") if state.tracks else t, "t")
    if stamps.values.shape not in ((), (state.tracks or 1,)) or not np.isfinite(stamps.values).all():
        raise ValueError(f"t must be one finite time{', or one for each track' if state.tracks else ''}, not {t!r}")
    clock = state.clock if state.started else state.with_clock_for(stamps).clock
    return np.reshape(clock.seconds(stamps, "t"), (-1, 1)), clock
