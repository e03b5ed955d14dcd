"""One sensor's readings, or the inputs, as (tracks, rows, items) with their stamps."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.checks import first_where, is_lazy, package_of, place, real_array
from .._base.typing import Array, Data
from .clock import Stamps
from .labels import unlabel


@dataclass(frozen=True)
class Stream:
    """Its arrays may be Dask's until a chunk of tracks is run."""

    name: str
    values: Any  # (N or 1, T, m)
    batched: bool
    stamps: Stamps | None = None
    stamps_name: str = ""
    lengths: Any = None  # (N,), if tracks differ in length
    noise: Any = None  # (N or 1, T, m) sigmas, or (N or 1, T or 1, m, m) covariances
    noise_name: str = ""
    source: Any = None  # (N or 1, rows): its own row at each of the record's, or -1; None if they are the same
    first_track: int = 0  # of a chunk, among all

    def index(self, index: tuple[int, ...]) -> str:
        """An item of `values`, as the user would index it."""
        index = (index[0] + self.first_track, *index[1:])
        return place(self.name, index[0 if self.batched else 1 : 3 if self.values.shape[2] > 1 else 2])

    def mapped(self, change: Callable[[Any], Any]) -> "Stream":
        """With each array that has an axis of tracks changed, and without the stamps, which the grid has."""
        arrays = {name: getattr(self, name) for name in ("values", "lengths", "noise", "source")}
        return replace(self, stamps=None, **{name: change(a) for name, a in arrays.items() if a is not None})


def gathered(values: Array, source: Any) -> Array:
    """The rows of (N or 1, T, m) values that a `source` picks, and NaN where it picks none."""
    if source is None:
        return values
    if not values.shape[1]:
        return np.full((len(values), source.shape[1], values.shape[2]), np.nan)
    out = values.take(source[0], axis=1) if len(source) == 1 else values[np.arange(len(values))[:, None], source]
    np.copyto(out, np.nan, where=source[..., None] < 0)
    return out


def numbers(value: Data, name: str) -> Any:
    """As real_array, but a Dask array of known shape stays one."""
    return value if is_lazy(value) and not np.isnan(value.shape).any() else real_array(value, name)


def is_track_list(value: Data, size: int | None) -> bool:
    """A list with an item for each track, which NumPy could not or should not simply stack."""
    if not isinstance(value, list | tuple) or not value or not all(hasattr(item, "__len__") for item in value):
        return False
    if any(isinstance(item, str) or getattr(item, "ndim", 1) == 0 for item in value):
        return False
    if package_of(value[0]) in ("pandas", "xarray") and (size in (1, None) or value[0].ndim == 2):
        return True
    return len({len(item) for item in value}) > 1 and (size in (1, None) or max(map(np.ndim, value)) > 1)


def padded(arrays: list[Any]) -> Any:
    """Stacked, with NaN or NaT after the shorter ones. Integers repeat their last value."""
    kind = np.result_type(*arrays)
    out = np.empty((len(arrays), max(map(len, arrays)), *arrays[0].shape[1:]), kind)
    for row, array in zip(out, arrays):
        row[: len(array)] = array
        row[len(array) :] = array[-1] if kind.kind == "i" else np.array("NaT" if kind.kind == "M" else "nan", kind)
    return out


def joined(stamps: list[Stamps], name: str) -> tuple[list[Any], Stamps]:
    """The values of stamps that must be of one kind, and stamps whose form serves for all."""
    filled = [each for each in stamps if each.values.size] or stamps
    if len(kinds := {each.kind for each in filled}) > 1 and filled[0].values.size:
        raise ValueError(f"{name} mixes {' and '.join(sorted(kinds))}; give all times in one form")
    return [
        each.values if each.values.size else np.empty(each.values.shape, filled[0].values.dtype) for each in stamps
    ], filled[0]


def read_stamps(t: Data, name: str) -> tuple[Stamps, Any]:
    """Stamps that are in order, and each track's length if they differ."""
    if is_track_list(t, None):
        tracks, like = joined([read_stamps(track, f"{name}[{i}]")[0] for i, track in enumerate(t)], name)
        return replace(like, values=padded(tracks)), np.array([len(track) for track in tracks])
    stamps = Stamps.of(t, name)
    if stamps.values.ndim not in (1, 2):
        raise ValueError(f"{name} has shape {stamps.values.shape}; it must be (T,), or (N, T) for N tracks")
    return stamps, None if is_lazy(stamps.values) else stamps.lengths(name)


def read_values(value: Data, name: str, size: int | None) -> tuple[Stream, Data]:
    """The values, of `size` components if that is known, and the times that came with them."""
    if is_track_list(value, size):
        tracks, times = zip(*(read_values(track, f"{name}[{i}]", size) for i, track in enumerate(value)))
        if any(track.batched or track.values.shape[2] != tracks[0].values.shape[2] for track in tracks):
            raise ValueError(f"each item of the list {name} must be one track, (T, m), with the same m")
        lengths = np.array([track.values.shape[1] for track in tracks])
        stream = Stream(name, padded([real_array(track.values[0], name) for track in tracks]), True, lengths=lengths)
        return stream, None if any(t is None for t in times) else list(times)
    value, times = unlabel(value, size)
    array = numbers(value, name)
    array = array if array.ndim == 3 else real_array(array, name)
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


def with_stamps(stream: Stream, stamps: Stamps, lengths: Any, name: str) -> Stream:
    rows = stream.values.shape[1]
    if stamps.values.shape[-1] != rows:
        raise ValueError(
            f"{name} has {stamps.values.shape[-1]} times, but {stream.name} has {rows} rows; give one time for each row"
        )
    if lengths is None:
        lengths = stream.lengths
    elif stream.lengths is not None and len(stream.lengths) == len(lengths):
        lengths = np.minimum(lengths, stream.lengths)
    return replace(stream, stamps=stamps, stamps_name=name, lengths=lengths)


def check_readings(stream: Stream) -> None:
    if (index := first_where(np.isinf, stream.values)) is not None:
        raise ValueError(f"{stream.index(index)} is {stream.values[index]}; mark a missing reading with NaN")
    tracks, rows, _ = stream.values.shape
    if stream.stamps_name and stream.batched and stream.lengths is not None and tracks == len(stream.lengths):
        beyond = (np.arange(rows) >= stream.lengths[:, None]) & ~np.isnan(stream.values).all(axis=2)
        if beyond.any():
            where = stream.index((*np.argwhere(beyond)[0], 0))
            raise ValueError(f"{where} has no time in {stream.stamps_name}; give it one")


def without_readings(t: Data, size: int) -> Stream:
    """Times alone, as a sensor that never reads."""
    stamps, lengths = read_stamps(t, "t")
    return Stream("t", np.broadcast_to(np.nan, (1, stamps.values.shape[-1], size)), False, stamps, "t", lengths)
