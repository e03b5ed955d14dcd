"""Tracks of unequal length, with their rows end to end and no padding.

An array of rows by track is either *even*, (N or 1, T, ...), or `Ragged`. `laid_out` gives either as a plain array
whose first two axes are (N or 1, T), or (1, the rows of all tracks), so that work which goes row by row serves both.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .checks import first_where


@dataclass(frozen=True, eq=False)
class Lengths:
    each: Any  # (N,): the number of rows of each track
    width: int  # the number of rows once they are padded

    @classmethod
    def of(cls, each: Any, width: int | None = None) -> "Lengths":
        each = np.ascontiguousarray(each, np.int64)
        return cls(each, int(each.max(initial=0)) if width is None else width)

    def __len__(self) -> int:
        return len(self.each)

    def __getitem__(self, tracks: Any) -> "Lengths":
        return Lengths(self.each[tracks], self.width)

    def for_tracks(self, count: int) -> "Lengths":
        """The lengths of so many tracks, which cycle through these."""
        return self if count == len(self) else Lengths(np.resize(self.each, count), self.width)

    def equals(self, other: "Lengths") -> bool:
        return self is other or np.array_equal(self.each, other.each)

    @cached_property
    def offsets(self) -> Any:
        """(N + 1,): where each track begins among all the rows, and where the last one ends."""
        return np.concatenate([[0], np.cumsum(self.each)])

    @property
    def total(self) -> int:
        return int(self.offsets[-1])

    @cached_property
    def tracks(self) -> Any:
        """The track of each row."""
        return np.repeat(np.arange(len(self)), self.each)

    @cached_property
    def numbers(self) -> Any:
        """The number of each row within its track."""
        return np.arange(self.total) - np.repeat(self.offsets[:-1], self.each)

    def locate(self, row: int) -> tuple[int, int]:
        """The track of one of all the rows, and its number there."""
        track = int(np.searchsorted(self.offsets, row, side="right")) - 1
        return track, int(row - self.offsets[track])


@dataclass(frozen=True, eq=False)
class Ragged:
    """It has the shape that it would have if it were padded, and NumPy's functions pad it."""

    rows: Any  # (total, ...)
    lengths: Lengths
    fill: Any = None  # what it is padded with; by default NaN or NaT, and for integers a track's last value

    @classmethod
    def of(cls, tracks: list[Any], fill: Any = None) -> "Ragged":
        return cls(np.concatenate(tracks), Lengths.of([len(track) for track in tracks]), fill)

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.lengths), self.lengths.width, *self.rows.shape[1:]

    ndim = property(lambda self: self.rows.ndim + 1)
    dtype = property(lambda self: self.rows.dtype)
    size = property(lambda self: self.rows.size)

    def __len__(self) -> int:
        return len(self.lengths)

    def __getitem__(self, index: Any) -> Any:
        """An integer gives a track's rows, a tuple one item, and anything else those tracks."""
        if isinstance(index, tuple):
            return self[index[0]][index[1:]]
        offsets = self.lengths.offsets
        if isinstance(index, int | np.integer):
            return self.rows[offsets[index] : offsets[index + 1]]
        own = self.lengths[index]
        return Ragged(self.rows[np.repeat(offsets[:-1][index], own.each) + own.numbers], own, self.fill)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        each, rows = self.lengths.each, self.rows
        if len(rows) == len(each) * self.lengths.width:
            padded = rows.reshape(self.shape)
        else:
            padded = np.empty(self.shape, rows.dtype)
            repeats_last = self.fill is None and rows.dtype.kind == "i" and len(rows)
            padded[...] = rows[self.lengths.offsets[1:] - 1, None] if repeats_last else _filling(self)
            padded[np.arange(self.lengths.width) < each[:, None]] = rows
        return padded.astype(dtype or rows.dtype, copy=bool(copy))


def shared_or_ragged(tracks: list[Any], fill: Any) -> Any:
    """The rows of one track as (1, T, ...), which serves all tracks; or those of several as a `Ragged`."""
    return tracks[0][None] if len(tracks) == 1 else Ragged.of(tracks, fill)


def _filling(array: Any) -> Any:
    if isinstance(array, Ragged) and array.fill is not None:
        return array.fill
    return {"f": np.nan, "M": np.datetime64("NaT", "s"), "i": -1}.get(array.dtype.kind, False)


def lengths_in(array: Any) -> Lengths | None:
    return array.lengths if isinstance(array, Ragged) else None


def unpadded(array: Any) -> Any:
    """The array laid out by its own lengths."""
    return array.rows[None] if isinstance(array, Ragged) else array


def by_tracks(array: Any, lengths: Lengths | None, fill: Any = None) -> Any:
    """The inverse of `laid_out`."""
    return array if lengths is None else Ragged(array[0], lengths, fill)


def changed(array: Any, change: Callable[[Any], Any]) -> Any:
    """The array after a change that treats each row apart, and so is the same however they are laid out."""
    return replace(array, rows=change(array.rows[None])[0]) if isinstance(array, Ragged) else change(array)


def laid_out(array: Any, lengths: Lengths | None) -> Any:
    """The rows of tracks of these lengths as (1, total, ...); or without lengths, as an even array."""
    if lengths is None:
        return np.asarray(array) if isinstance(array, Ragged) else array
    if isinstance(array, Ragged) and array.lengths.equals(lengths):
        return array.rows[None]
    return take_rows(array, Ragged(lengths.numbers, lengths)).rows[None]


def take_rows(values: Any, source: Any) -> Any:
    """Each track's rows whose numbers are in `source`, which the result is shaped like; NaN where there is no such row.

    Either may have one track, which serves all. Without a source, the rows stay as they are.
    """
    if source is None:
        return values
    if isinstance(source, Ragged):
        source = source[np.zeros(len(values), int)] if len(source) < len(values) else source
        tracks, numbers = source.lengths.tracks[None], source.rows[None]
    else:
        tracks, numbers = np.arange(max(len(values), len(source)))[:, None], source
    tracks = tracks if len(values) == len(source) else tracks % len(values)
    is_absent = (numbers < 0) | (numbers >= (values.lengths.each[tracks] if lengths_in(values) else values.shape[1]))
    if is_absent.all():
        taken = np.empty((*np.broadcast_shapes(tracks.shape, numbers.shape), *values.shape[2:]), values.dtype)
    elif isinstance(values, Ragged):
        taken = values.rows.take(values.lengths.offsets[tracks] + numbers, axis=0, mode="clip")
    elif len(numbers) == 1 and (len(values) == 1 or not isinstance(source, Ragged)):
        taken = values.take(numbers[0], axis=1, mode="clip")
    else:
        taken = values[tracks, np.where(is_absent, 0, numbers)]
    np.copyto(taken, _filling(values), "unsafe", is_absent.reshape(is_absent.shape + (1,) * (taken.ndim - 2)))
    return by_tracks(taken, lengths_in(source), values.fill if isinstance(values, Ragged) else None)


def located(index: tuple[int, ...], lengths: Lengths | None) -> tuple[int, ...]:
    """An index into rows that are laid out by these lengths, as one of track, row and item."""
    return index if lengths is None else (*lengths.locate(index[1]), *index[2:])


def first_by_track(test: Callable[..., Any], *arrays: Any, axes: int | None = None) -> tuple[int, ...] | None:
    """As `first_where`, for one array or two, over the rows that the first has."""
    if not isinstance(arrays[0], Ragged) and not isinstance(arrays[-1], Ragged):
        return first_where(test, *arrays, axes=axes)
    lengths = lengths_in(arrays[0])
    index = first_where(test, *(laid_out(array, lengths) for array in arrays), axes=axes)
    return index and located(index, lengths)


def with_previous(times: Any) -> tuple[Any, Any]:
    """Every time that has one before it in its track, and that earlier one. A ragged track's first is its own."""
    if not isinstance(times, Ragged):
        return times[..., 1:], times[..., :-1]
    earlier, firsts = np.roll(times.rows, 1), times.lengths.offsets[:-1][times.lengths.each > 0]
    earlier[firsts] = times.rows[firsts]
    return times, replace(times, rows=earlier)


def stable_order(numbers: Any, count: int) -> Any:
    """The stable order of whole numbers below `count`, in linear time: NumPy sorts those of 16 bits by their digits."""
    order = np.argsort(numbers.astype(np.uint16, copy=False), kind="stable")
    return order if count <= 1 << 16 else order[stable_order(numbers[order] >> 16, (count >> 16) + 1)]
