"""Passing over the rows that have neither a time nor a value, such as a spreadsheet leaves behind."""

from dataclasses import replace
from operator import itemgetter
from typing import Any

import numpy as np

from .._base.checks import place
from .._base.ragged import (
    Lengths,
    Ragged,
    by_tracks,
    first_by_track,
    laid_out,
    lengths_in,
    shared_or_ragged,
    take_rows,
    unpadded,
)
from .._containers.arrays import real_array
from .._containers.levels import unlabelled_rows
from .._containers.stamps import MissingTime, Stamps
from .labels import Labels
from .streams import Stream


def _filled_among(stream: Stream, marked: Any) -> Any:
    """Those of the marked rows that hold a value. A row that tracks share is empty only if it is so in all."""
    lengths = lengths_in(marked)
    is_empty = np.isnan(laid_out(real_array(stream.values, stream.name), lengths)).all(axis=(0, 2))
    return by_tracks(unpadded(marked) & ~is_empty, lengths, False)


def _without(stream: Stream, dropped: Any) -> Stream:
    """The stream with these rows taken out of its values, its noise and its labels."""
    if not unpadded(dropped).any():
        return stream
    lengths = stream.lengths or lengths_in(dropped)
    kept = ~laid_out(dropped, lengths)[0]
    if lengths:
        counts = np.bincount(lengths.tracks[kept], minlength=len(lengths))
        source: Any = Ragged(lengths.numbers[kept], Lengths.of(counts), -1)
    else:
        source = np.flatnonzero(kept)[None]
    noise = stream.noise
    if noise is not None and noise.shape[1] == dropped.shape[1]:
        noise = take_rows(real_array(noise, stream.noise_name), source)
    return replace(
        stream,
        values=take_rows(real_array(stream.values, stream.name), source),
        batched=stream.batched or bool(lengths),
        noise=noise,
        panel=None,
        labels=stream.labels.of_rows(source, dropped),
    )


def without_empty_rows(stream: Stream, times: list[Stamps], name: str) -> tuple[Stream, list[Stamps]]:
    """The stream and the times of its tracks, or the one set of times that they share, without the empty rows."""
    rows, untimed = stream.values.shape[1], [~np.isfinite(each.values) & ~np.isinf(each.values) for each in times]
    if len(times) > 1 and len(stream.values) not in (1, len(times)):
        return stream, times
    if not any(each.any() for each in untimed):
        return stream, times
    if any(each.ndim != 1 for each in untimed) or max(map(len, untimed)) != rows:
        return stream, times
    dropped = shared_or_ragged(untimed, False)
    # If one has a value, nothing is taken out, so that the refusal counts the rows as the user does.
    if (index := first_by_track(np.asarray, _filled_among(stream, dropped))) is not None:
        track, row = index
        where = stream.labels.row_name(name, index) if stream.labels.panel else place(name, index[len(times) == 1 :])
        raise MissingTime(f"{where} is {times[track].values[row]}; drop that row, or give it a time")
    shorter = [each.picked(itemgetter(~gone)) for each, gone in zip(times, untimed)]
    return _without(stream, dropped), shorter


def without_empty_rows_by_index(stream: Stream) -> Stream:
    """The stream without the empty rows for which its own index has no time, or lacks a part of one."""
    labels = stream.labels
    if labels.panel and (labels.panel.time_levels or not labels.timed):  # a panel has left such rows out already
        return stream
    if labels.timed:
        name = labels.index_name
        return without_empty_rows(stream, [Stamps.of(times, name) for times in labels.times], name)[0]
    unlabelled = [unlabelled_rows(rows.labels) if rows else None for rows in labels.rows]
    if any(each is None for each in unlabelled):
        return stream
    marked = shared_or_ragged(unlabelled, False)
    return _without(stream, by_tracks(unpadded(marked) & ~unpadded(_filled_among(stream, marked)), lengths_in(marked)))


def without_rows_of(stream: Stream, z: Labels, must_be_empty: bool) -> Stream:
    """An argument that has a row for each that z was given with, without those that were passed over in z."""
    dropped = z.passed_over
    if dropped is None or dropped.shape[1] != stream.values.shape[1]:
        return stream
    if len(dropped) > 1 and len(stream.values) not in (1, len(dropped)):
        return stream
    if must_be_empty and (index := first_by_track(np.asarray, _filled_among(stream, dropped))) is not None:
        where = stream.item_name((*index, 0))
        raise ValueError(f"{where} is in a row that has no time; drop that row, or give it a time")
    return _without(stream, dropped)
