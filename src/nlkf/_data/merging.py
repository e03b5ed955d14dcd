"""Streams with stamps of their own, put on one grid of rows."""

from dataclasses import replace

import numpy as np

from .._base.checks import track_count
from .._base.typing import Array
from .clock import STAMP_ROUNDING, Stamps
from .streams import Stream, common_zone, padded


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
    grid = Stamps(grids[0] if shared else padded(grids), zone)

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


def on_one_grid(streams: list[Stream]) -> list[Stream]:
    tracks = tracks_of(streams)
    stamped = [stream for stream in streams if stream.stamps is not None]
    if stamped and len(stamped) < len(streams):
        bare = next(stream for stream in streams if stream.stamps is None)
        raise ValueError(f"{stamped[0].name} has times but {bare.name} has none; give t for every sensor")
    stamps = [stream.stamps for stream in stamped if stream.stamps is not None]
    if any(
        s.kind != stamps[0].kind or not np.array_equal(s.values, stamps[0].values, equal_nan=True) for s in stamps[1:]
    ):
        return merge(streams, tracks or 1)
    for stream in streams:
        if stream.values.shape[1] != streams[0].values.shape[1]:
            raise ValueError(
                f"{stream.name} has {stream.values.shape[1]} rows, but {streams[0].name} has "
                f"{streams[0].values.shape[1]}; pad with NaN, or give t as a dict by sensor"
            )
    return streams


def tracks_of(streams: list[Stream]) -> int | None:
    sizes: dict[str, int | None] = {s.name: len(s.values) if s.batched else None for s in streams}
    sizes |= {f"the t of {s.name}": len(s.stamps.values) for s in streams if s.stamps and s.stamps.values.ndim == 2}
    return track_count(sizes)


def held_back(values: Array) -> Array:
    """Rows between an input's own stamps take the next one's value, which holds over their interval."""
    rows = np.arange(values.shape[1])[:, None]
    following = np.minimum.accumulate(np.where(np.isnan(values), len(rows) - 1, rows)[:, ::-1], axis=1)[:, ::-1]
    return np.take_along_axis(values, following, axis=1)
