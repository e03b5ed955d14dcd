"""Streams with stamps of their own, put on one grid of rows. Only the stamps are looked at."""

from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from .._base.checks import track_count
from .._base.ragged import Lengths, Ragged, by_tracks, laid_out, lengths_in, stable_order
from .._containers.stamps import Stamps
from .clock import STAMP_ROUNDING
from .streams import Stream, in_common_form


@dataclass
class Grid:
    """The rows of a record."""

    rows: int
    stamps: Stamps | None
    merged: bool = False  # whether the rows are the union of several sets of stamps
    lengths: Lengths | None = None  # if the tracks may differ in length


def _rows_of(streams: list[Stream], stamps: list[Any], tracks: int) -> list[Ragged]:
    """The times of each stream's rows, in each of so many tracks."""
    lengths = [(stream.lengths or Lengths.of([stream.values.shape[1]])).for_tracks(tracks) for stream in streams]
    return [by_tracks(laid_out(t[None] if t.ndim == 1 else t, own), own) for t, own in zip(stamps, lengths)]


def _distinct_times(own: list[Ragged]) -> tuple[Ragged, list[Any]]:
    """The times at which any stream has a row, track by track; and the place among them of each row of each stream."""
    times, tracks = np.concatenate([t.rows for t in own]), np.concatenate([t.lengths.tracks for t in own])
    order = np.argsort(times, kind="stable")
    order = order[stable_order(tracks[order], len(own[0]))]
    times, tracks = times[order], tracks[order]
    is_new = np.ones(len(times), bool)
    if times.dtype.kind == "f":  # 3 * 0.1 and 0.3 are one time
        is_new[1:] = np.diff(times) > STAMP_ROUNDING * abs(times[1:])
    else:
        is_new[1:] = times[1:] != times[:-1]
    is_new[1:] |= tracks[1:] != tracks[:-1]
    places = np.empty(len(times), np.int64)
    places[order] = np.cumsum(is_new) - 1
    distinct = Ragged(times[is_new], Lengths.of(np.bincount(tracks[is_new], minlength=len(own[0]))))
    return distinct, np.split(places, np.cumsum([t.size for t in own[:-1]]))


def _merge(streams: list[Stream], tracks: int) -> tuple[Grid, list[Stream]]:
    """Give every stamp of any stream a row. A stamp that a stream repeats gets a row each time."""
    stamps, like = in_common_form([stream.stamps for stream in streams if stream.stamps], "t")
    shared = all(stream.lengths is None for stream in streams) and all(each.ndim == 1 for each in stamps)
    own = _rows_of(streams, stamps, 1 if shared else tracks)
    distinct, places = _distinct_times(own)
    repeats = reduce(np.maximum, (np.bincount(at, minlength=distinct.size) for at in places))
    first_rows = np.concatenate([[0], np.cumsum(repeats)])
    lengths = Lengths.of(np.diff(first_rows[distinct.lengths.offsets]))
    placed = []
    for stream, times, at in zip(streams, own, places):
        source: Any = np.full((1, lengths.total), -1)
        source[0, first_rows[at] + np.arange(len(at)) - np.searchsorted(at, at)] = times.lengths.numbers
        source = None if times.size == lengths.total else source if shared else by_tracks(source, lengths, -1)
        placed.append(replace(stream, source_rows=source))
    merged = np.repeat(distinct.rows, repeats)
    if shared:
        return Grid(lengths.width, replace(like, values=merged), True), placed
    return Grid(lengths.width, replace(like, values=Ragged(merged, lengths)), True, lengths), placed


def _are_same(times: Any, other: Any) -> bool:
    own, others = lengths_in(times), lengths_in(other)
    if own and others:
        return own.width == others.width and own.equals(others) and np.array_equal(times.rows, other.rows)
    return times.shape == other.shape and np.array_equal(times, other, equal_nan=True)


def longest_of(streams: list[Stream]) -> Lengths | None:
    """The lengths of tracks whose streams share their rows; None if one of those fills them all."""
    each = [stream.lengths for stream in streams]
    if None in each:
        return None
    first, *others = filter(None, each)
    if all(first.equals(other) for other in others):
        return first
    return replace(first, each=reduce(np.maximum, (other.each for other in others), first.each))


def on_one_grid(streams: list[Stream], sensors: int | None = None) -> tuple[Grid, list[Stream]]:
    """The grid, and the streams, each with its `source_rows` if its own rows are not those of the grid.

    The first so many are those of sensors; by default, all.
    """
    first, rows = streams[0], streams[0].values.shape[1]
    if any(stream.stamps is not first.stamps for stream in streams):
        tracks, stamps = tracks_of(streams), [stream.stamps for stream in streams if stream.stamps]
        if len(stamps) < len(streams):
            stamped, bare = next(s for s in streams if s.stamps), next(s for s in streams if not s.stamps)
            raise ValueError(f"{stamped.name} has times but {bare.name} has none; give t for every sensor")
        values = in_common_form(stamps, "t")[0]
        if not all(_are_same(each, values[0]) for each in values[1:]):
            return _merge(streams, tracks or 1)
    for stream in streams:
        if stream.values.shape[1] != rows:
            raise ValueError(
                f"{stream.name} has {stream.values.shape[1]} rows, but {first.name} has {rows}; "
                "pad with NaN, or give t as a dict by sensor"
            )
    return Grid(rows, first.stamps, False, longest_of(streams[:sensors])), streams


def tracks_of(streams: list[Stream]) -> int | None:
    sizes: dict[str, int | None] = {s.name: len(s.values) if s.batched else None for s in streams}
    sizes |= {f"the t of {s.name}": len(s.stamps.values) for s in streams if s.stamps and s.stamps.values.ndim == 2}
    return track_count(sizes)
