"""One sensor's readings, or the inputs, as (tracks, rows, items) with their stamps."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ._checks import covariances, first_where, package_of, place, real_array
from ._clock import STAMP_ROUNDING, Stamps
from ._typing import Array, Data


@dataclass(frozen=True)
class Stream:
    name: str
    values: Array  # (N or 1, T, m)
    batched: bool
    stamps: Stamps | None = None
    lengths: Any = None  # (N,), if tracks differ in length
    noise: Array | None = None  # (N or 1, T, m) sigmas, or (N or 1, T, m m) covariances
    noise_field: str = ""

    def index(self, index: tuple[int, ...]) -> str:
        """An item of `values`, as the user would index it."""
        return place(self.name, index[0 if self.batched else 1 : 3 if self.values.shape[2] > 1 else 2])


def time_dimension(array: Any) -> Any:
    """An xarray's dimension of time: by its coordinate's type, or else by its name."""
    dated = [dim for dim in array.dims if dim in array.coords and array[dim].dtype.kind in "mM"]
    return next(iter(dated + [dim for dim in array.dims if dim in ("time", "t")]), None)


def xarray_times(value: Data) -> Data:
    return value.indexes.get(time_dimension(value)) if package_of(value) == "xarray" else None


def unlabel(value: Data, size: int | None) -> tuple[Data, Data]:
    """A pandas or xarray object's values, in the order (tracks, time, components), and its times."""
    if package_of(value) == "pandas" and hasattr(value, "index"):
        index = value.index
        is_time = index.dtype.kind in "mMf" or str(index.dtype).startswith("period")
        return value, index if is_time or (index.dtype.kind in "iu" and index.name is not None) else None
    if package_of(value) != "xarray":
        return value, None
    if hasattr(value, "data_vars"):
        value = value.to_array("component").transpose(..., "component")
    time = time_dimension(value)
    if time is None:
        return value.data, None
    others = [dim for dim in value.dims if dim != time]
    if len(others) == 2:
        swap = others[1] == "track" or (size is not None and value.sizes[others[0]] == size != value.sizes[others[1]])
        data = value.transpose(others[swap], time, others[not swap]).data
    elif len(others) == 1 and (others[0] == "track" or (size == 1 and value.sizes[others[0]] > 1)):
        data = value.transpose(others[0], time).data[..., None]
    elif size is None and value.dims[0] != time:
        raise ValueError(
            f"u has dimensions {value.dims}, which could be tracks or components; "
            "rename the first to 'track', or put time first"
        )
    else:
        data = value.transpose(time, ...).data
    return data, value.indexes.get(time)


def is_track_list(value: Data, size: int | None) -> bool:
    """A list with an item for each track, which NumPy could not or should not simply stack."""
    if not isinstance(value, list | tuple) or not value or not all(hasattr(item, "__len__") for item in value):
        return False
    if any(isinstance(item, str) or getattr(item, "ndim", 1) == 0 for item in value):
        return False
    if package_of(value[0]) in ("pandas", "xarray") and (size in (1, None) or value[0].ndim == 2):
        return True
    return len({len(item) for item in value}) > 1 and (size in (1, None) or max(map(np.ndim, value)) > 1)


def _padded(arrays: list[Any]) -> Any:
    """Stacked, with NaN or NaT after the shorter ones. Integers repeat their last value."""
    kind = np.result_type(*arrays)
    out = np.empty((len(arrays), max(map(len, arrays)), *arrays[0].shape[1:]), kind)
    for row, array in zip(out, arrays):
        row[: len(array)] = array
        row[len(array) :] = array[-1] if kind.kind == "i" else np.array("NaT" if kind.kind == "M" else "nan", kind)
    return out


def common_zone(stamps: list[Stamps], name: str) -> Any:
    kinds = {each.kind for each in stamps if each.values.size}
    if len(kinds) > 1:
        raise ValueError(f"{name} mixes {' and '.join(sorted(kinds))}; give all times in one form")
    return next((each.zone for each in stamps if each.values.size), None)


def read_stamps(t: Data, name: str) -> tuple[Stamps, Any]:
    """Stamps that are in order, and each track's length if they differ."""
    if is_track_list(t, None):
        tracks = [read_stamps(track, f"{name}[{i}]")[0] for i, track in enumerate(t)]
        lengths = np.array([len(track.values) for track in tracks])
        return Stamps(_padded([track.values for track in tracks]), common_zone(tracks, name)), lengths
    stamps = Stamps.of(t, name)
    if stamps.values.ndim not in (1, 2):
        raise ValueError(f"{name} has shape {stamps.values.shape}; it must be (T,), or (N, T) for N tracks")
    return stamps, stamps.lengths(name)


def read_values(value: Data, name: str, size: int | None) -> tuple[Stream, Data]:
    """The values, of `size` components if that is known, and the times that came with them."""
    if is_track_list(value, size):
        tracks, times = zip(*(read_values(track, f"{name}[{i}]", size) for i, track in enumerate(value)))
        if any(track.batched or track.values.shape[2] != tracks[0].values.shape[2] for track in tracks):
            raise ValueError(f"each item of the list {name} must be one track, (T, m), with the same m")
        lengths = np.array([track.values.shape[1] for track in tracks])
        stream = Stream(name, _padded([track.values[0] for track in tracks]), True, lengths=lengths)
        return stream, None if any(t is None for t in times) else list(times)
    value, times = unlabel(value, size)
    array = real_array(value, name)
    if not 1 <= array.ndim <= 3 or (size is not None and (array.shape[-1] if array.ndim > 1 else 1) != size):
        mend = (
            f"for {len(array)} tracks of a scalar sensor, pass {name}[..., None]"
            if (size == 1 and array.ndim == 2)
            else "time runs down the rows"
        )
        raise ValueError(
            f"{name} has shape {array.shape}, but it must be {'(T,), ' * (size in (1, None))}"
            f"(T, {size or 'k'}), or (N, T, {size or 'k'}) for N tracks; {mend}"
        )
    values = array if array.ndim == 3 else array[None] if array.ndim == 2 else array[None, :, None]
    return Stream(name, values, array.ndim == 3), times


def with_stamps(stream: Stream, t: Data, name: str) -> Stream:
    stamps, lengths = read_stamps(t, name)
    tracks, rows, _ = stream.values.shape
    if stamps.values.shape[-1] != rows:
        raise ValueError(
            f"{name} has {stamps.values.shape[-1]} times, but {stream.name} has {rows} rows; give one time for each row"
        )
    if lengths is not None and tracks == len(lengths):
        beyond = (np.arange(rows) >= lengths[:, None]) & ~np.isnan(stream.values).all(axis=2)
        if beyond.any() and stream.name != "u":
            raise ValueError(f"{stream.index((*np.argwhere(beyond)[0], 0))} has no time in {name}; give it one")
        lengths = lengths if stream.lengths is None else np.minimum(lengths, stream.lengths)
    return replace(stream, stamps=stamps, lengths=stream.lengths if lengths is None else lengths)


def refuse_infinity(stream: Stream) -> None:
    if (index := first_where(np.isinf, stream.values)) is not None:
        raise ValueError(f"{stream.index(index)} is {stream.values[index]}; mark a missing reading with NaN")


def with_sigma(stream: Stream, sigma: Data, name: str) -> Stream:
    _, rows, m = stream.values.shape
    if np.isscalar(sigma) or getattr(sigma, "shape", None) == ():
        noise = np.broadcast_to(real_array(sigma, name), (1, rows, m))
    else:
        noise = read_values(sigma, name, m)[0].values
    index = first_where(lambda s, z: ~np.isnan(z) & ~(np.isfinite(s) & (s >= 0)), *_beside(noise, stream, name))
    if index is not None:
        raise ValueError(
            f"{replace(stream, name=name).index(index)} is {_beside(noise, stream, name)[0][index]} where "
            "there is a reading; a standard deviation must be finite and not negative"
        )
    return replace(stream, noise=noise, noise_field="sigma")


def with_covariance(stream: Stream, R: Data, name: str) -> Stream:
    _, rows, m = stream.values.shape
    listed = is_track_list(R, None)
    noise = _padded([real_array(track, name).reshape(-1, m, m) for track in R]) if listed else real_array(R, name)
    if m == 1 and noise.ndim < 3:
        noise = noise.reshape(-1, 1, 1) if noise.size == rows else noise[..., None, None]
    if noise.shape[-2:] != (m, m) or noise.ndim > 4:
        raise ValueError(
            f"{name} has shape {noise.shape}; it must be one matrix a row, ({rows}, {m}, {m}) or "
            f"(N, {rows}, {m}, {m}). For standard deviations shaped like z, use sigma="
        )
    unknown = ~np.isfinite(noise)
    full = noise.reshape((1,) * (4 - noise.ndim) + noise.shape)
    full = np.broadcast_to(full, (len(full), rows, m, m)) if full.shape[1] == 1 else full

    def is_needed(matrices: Array, z: Array) -> Any:
        return ~np.isfinite(matrices) & ~np.isnan(z[..., None] + z[..., None, :])

    beside = _beside(full, stream, name)
    if unknown.any() and (index := first_where(is_needed, *beside, axes=2)) is not None:
        raise ValueError(f"{name} is not finite at row {index[1]}, where there is a reading; give it a covariance")
    unused = np.einsum("...ii->...i", unknown)
    clean = covariances(np.where(unknown | unused[..., None] | unused[..., None, :], 0.0, noise), name)
    flat = np.broadcast_to(clean.reshape(*clean.shape[:-2], m * m), (*full.shape[:2], m * m))
    return replace(stream, noise=flat, noise_field="R")


def _beside(noise: Array, stream: Stream, name: str) -> tuple[Array, Array]:
    """The noise and the readings, with the same tracks."""
    tracks, rows, _ = stream.values.shape
    if noise.shape[1] != rows or len(noise) not in (1, tracks):
        raise ValueError(
            f"{name} has {len(noise)} tracks of {noise.shape[1]} rows, but {stream.name} has {tracks} of "
            f"{rows}; give the noise of every reading"
        )
    return np.broadcast_to(noise, (tracks, *noise.shape[1:])), stream.values


def merge(streams: list[Stream], tracks: int) -> list[Stream]:
    """Put streams with stamps of their own on one grid. A repeated stamp gets a row each time."""
    stamps = [stream.stamps for stream in streams if stream.stamps]
    zone = common_zone(stamps, "t")
    shared = all(stream.lengths is None for stream in streams) and all(each.values.ndim == 1 for each in stamps)
    grids, rows = [], []
    for track in range(1 if shared else tracks):
        own = [np.atleast_2d(each.values)[track % len(np.atleast_2d(each.values))] for each in stamps]
        own = [t if s.lengths is None else t[: s.lengths[track % len(s.lengths)]] for t, s in zip(own, streams)]
        filled = [t for t in own if len(t)] or own
        times = np.unique(np.concatenate(filled))
        if times.dtype.kind == "f":  # 3 * 0.1 and 0.3 are one time
            times = times[np.diff(times, prepend=-np.inf) > STAMP_ROUNDING * abs(times)]
        places = [np.searchsorted(times, t if len(t) else times[:0], side="right") - 1 for t in own]
        repeats = np.max([np.bincount(at, minlength=len(times)) for at in places], axis=0)
        first_row = np.cumsum(repeats) - repeats
        grids.append(np.repeat(times, repeats))
        rows.append([first_row[at] + np.arange(len(at)) - np.searchsorted(at, at) for at in places])
    grid = Stamps(grids[0] if shared else _padded(grids), zone)

    def spread(array: Array, s: int) -> Array:
        out = np.full((len(array) if shared else tracks, grid.values.shape[-1], array.shape[2]), np.nan)
        for track, at in enumerate(rows):
            out[slice(None) if shared else track, at[s]] = array[
                slice(None) if shared else track % len(array), : len(at[s])
            ]
        return out

    lengths = None if shared else np.array([len(each) for each in grids])
    return [
        replace(
            stream,
            values=spread(stream.values, s),
            stamps=grid,
            lengths=lengths,
            noise=None if stream.noise is None else spread(stream.noise, s),
        )
        for s, stream in enumerate(streams)
    ]


def without_readings(t: Data, size: int) -> Stream:
    """Times alone, as a sensor that never reads."""
    stamps, lengths = read_stamps(t, "t")
    return Stream("t", np.broadcast_to(np.nan, (1, stamps.values.shape[-1], size)), False, stamps, lengths)
