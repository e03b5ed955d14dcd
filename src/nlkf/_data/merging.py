"""Streams with stamps of their own, put on one grid of rows. Only the stamps are looked at."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.checks import track_count
from .clock import STAMP_ROUNDING, Stamps
from .streams import Stream, joined, padded


@dataclass(frozen=True)
class Grid:
    """The rows of a record."""

    rows: int
    stamps: Stamps | None
    merged: bool = False
    lengths: Any = None  # (N,), if merged tracks differ in length


def _merge(streams: list[Stream], tracks: int) -> tuple[Grid, list[Stream]]:
    """A repeated stamp gets a row each time."""
    stamps, like = joined([stream.stamps for stream in streams if stream.stamps], "t")
    shared = all(stream.lengths is None for stream in streams) and all(each.ndim == 1 for each in stamps)
    grids, rows = [], []
    for track in range(1 if shared else tracks):
        own = [np.atleast_2d(each)[track % len(np.atleast_2d(each))] for each in stamps]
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
    lengths = np.array([len(each) for each in grids])
    sources = np.full((len(streams), len(grids), lengths.max()), -1)
    for track, places in enumerate(rows):
        for source, at in zip(sources, places):
            source[track, at] = np.arange(len(at))
    merged = replace(like, values=grids[0] if shared else padded(grids))
    grid = Grid(int(lengths.max()), merged, True, None if shared else lengths)
    return grid, [replace(stream, source=source) for stream, source in zip(streams, sources)]


def on_one_grid(streams: list[Stream]) -> tuple[Grid, list[Stream]]:
    """The grid, and the streams with their `source` if it is not the rows of each."""
    first, rows = streams[0], streams[0].values.shape[1]
    if any(stream.stamps is not first.stamps for stream in streams):
        tracks, stamps = tracks_of(streams), [stream.stamps for stream in streams if stream.stamps]
        if len(stamps) < len(streams):
            stamped, bare = (next(s for s in streams if (s.stamps is None) == none) for none in (False, True))
            raise ValueError(f"{stamped.name} has times but {bare.name} has none; give t for every sensor")
        values = joined(stamps, "t")[0]
        if any(not np.array_equal(each, values[0], equal_nan=True) for each in values[1:]):
            return _merge(streams, tracks or 1)
    for stream in streams:
        if stream.values.shape[1] != rows:
            raise ValueError(
                f"{stream.name} has {stream.values.shape[1]} rows, but {first.name} has {rows}; "
                "pad with NaN, or give t as a dict by sensor"
            )
    return Grid(rows, first.stamps), streams


def tracks_of(streams: list[Stream]) -> int | None:
    sizes: dict[str, int | None] = {s.name: len(s.values) if s.batched else None for s in streams}
    sizes |= {f"the t of {s.name}": len(s.stamps.values) for s in streams if s.stamps and s.stamps.values.ndim == 2}
    return track_count(sizes)
