"""Which row of a labelled argument, such as u or the truth, belongs to each row of a record."""

from dataclasses import replace
from typing import Any

import numpy as np

from .clock import Stamps, in_one_unit
from .labels import Labels, Rows, are_equal, pairs, places_of
from .merging import Grid
from .streams import Stream


def _stacked(sources: list[Any], rows: int) -> Any:
    stack = np.full((len(sources), rows), -1)
    for row, source in zip(stack, sources):
        row[: len(source)] = source[:rows]
    return stack


def in_time_order(labels: Labels, rows: int) -> tuple[Labels, Any]:
    """Labels with their times sorted, and the row that each came from; or None for that if they were in order."""
    stamps = [Stamps.of(times, labels.where) for times in labels.times]
    if not any(_runs_backwards(each.values) and len(np.unique(each.values)) == len(each.values) for each in stamps):
        return labels, None
    orders = [np.argsort(each.values, kind="stable") for each in stamps]
    ordered = tuple(Rows(replace(each, values=each.values[order]), True) for each, order in zip(stamps, orders))
    return replace(labels, rows=ordered), _stacked(orders, rows)


def _runs_backwards(keys: Any) -> bool:
    return keys.dtype.kind in "fiM" and bool((keys[1:] < keys[:-1]).any())


def _labels_of(stamps: Stamps) -> Labels:
    tracks = np.atleast_2d(np.asarray(stamps.values))
    return Labels(tuple(Rows(replace(stamps, values=t[np.isfinite(t)]), True) for t in tracks))


def aligned(stream: Stream, z: Labels, grid: Grid, whole: bool = False) -> Stream:
    """With its rows matched to the labels of z, or to the record's times. None may be skipped if it must be `whole`."""
    own, rows = stream.labels, stream.values.shape[1]
    if not any(own.rows) or (grid.merged and not own.timed):
        return stream
    by_stamps = own.timed and grid.stamps is not None and (grid.merged or not z.timed)
    wanted = _labels_of(grid.stamps) if by_stamps and grid.stamps else z
    try:
        sources = [_source(*pair, stream.name, by_stamps, whole) for pair in pairs(own, wanted)]
    except ValueError:  # its labels may be the t that overrides those of z
        if by_stamps or not (own.timed and grid.stamps):
            raise
        if not all(a and b and are_equal(a.keys(), b.keys()) for a, b in pairs(own, _labels_of(grid.stamps))):
            raise
        return stream
    if all(source is None for source in sources) and (rows == grid.rows or not own.listed):
        return stream
    return replace(stream, source=_stacked([np.arange(rows) if s is None else s for s in sources], grid.rows))


def _source(own: Rows | None, wanted: Rows | None, name: str, by_stamps: bool, whole: bool) -> Any:
    """For one track; None where the rows go by position."""
    if own is None or (wanted is not None and own.index is wanted.index):
        return None
    keys = own.keys()
    refusal = ValueError(
        f"the index of {name} does not match the rows of the record; align it with reindex, "
        f"or pass {name}.to_numpy() to pair them by position"
    )
    if wanted is not None:
        targets = wanted.keys()
        if are_equal(keys, targets):
            return None
        found, distinct = places_of(targets, keys)
        same_length, counted = len(keys) == len(targets), own.counted or wanted.counted
        shuffled = same_length and len(set(found.tolist()) - {-1}) == len(keys)
        dated = keys.dtype.kind == "M", targets.dtype.kind == "M"
        # Labels of different sorts say nothing of each other, and t may restate the times in other units.
        apart = counted or own.timed != wanted.timed or dated[0] != dated[1]
        apart |= by_stamps and not (all(dated) and (found >= 0).any())
        if shuffled and counted:  # either might be what is left of an earlier order
            raise refusal
        if shuffled or not (apart and same_length):
            if not distinct or (found < 0).all() or (apart and (found < 0).any()):
                if apart:
                    return None  # and the lengths are pointed out
                raise refusal
            if whole and own.timed and _skips(keys, targets, found):
                raise ValueError(
                    f"the index of {name} has times between those of the record, and the dynamics would miss their "
                    "values; let the indexes of z and u serve as the times, or give one row of u for each row"
                )
            return found
    if own.timed and _runs_backwards(keys):
        raise refusal
    return None


def _skips(keys: Any, targets: Any, found: Any) -> bool:
    keys, targets = in_one_unit([keys, targets])
    between = (keys > targets.min()) & (keys < targets.max())
    between[found[found >= 0]] = False
    return bool(between.any())
