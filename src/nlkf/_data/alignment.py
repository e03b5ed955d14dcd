"""Which row of a labelled argument, such as u or the truth, belongs to each row of a record."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._base.ragged import Lengths, Ragged, first_by_track, shared_or_ragged, with_previous
from .._containers.labelled import Axis
from .._containers.stamps import Stamps, in_one_unit
from .empty_rows import without_rows_of
from .labels import Labels, are_equal, positions_of, row_pairs
from .merging import Grid
from .streams import Stream


def in_time_order(labels: Labels) -> tuple[Labels, Any]:
    """Labels with their times sorted, and the row that each came from; or None for that if they were in order."""
    if (panel := labels.panel) and not panel.steps.doubt:
        times = panel.split_times(panel.steps.labels, labels.index_name).values
        if first_by_track(np.less, *with_previous(times)) is None:
            return labels, None
    stamps = [Stamps.of(times, labels.index_name) for times in labels.times]
    if not any(_runs_backwards(each.values) and len(np.unique(each.values)) == len(each.values) for each in stamps):
        return labels, None
    orders = [np.argsort(each.values, kind="stable") for each in stamps]
    ordered = tuple(Axis(replace(each, values=each.values[order]), timed=True) for each, order in zip(stamps, orders))
    return replace(labels, own_rows=ordered, panel=None), shared_or_ragged(orders, -1)


def _runs_backwards(keys: Any) -> bool:
    return keys.dtype.kind in "fiM" and bool((keys[1:] < keys[:-1]).any())


def _labels_of(stamps: Stamps) -> Labels:
    values = stamps.values if isinstance(stamps.values, Ragged) else np.atleast_2d(np.asarray(stamps.values))
    tracks = (values[i] for i in range(len(values)))
    return Labels(tuple(Axis(replace(stamps, values=t[np.isfinite(t)]), timed=True) for t in tracks))


def aligned(stream: Stream, z: Labels, grid: Grid, may_not_skip: bool = False) -> Stream:
    """The stream with its rows matched to the labels of z, or to the record's times.

    With `may_not_skip`, rows of the stream that fall between those of the record are refused.
    """
    if not grid.merged:
        stream = without_rows_of(stream, z, must_be_empty=stream.name == "u")
    own, rows = stream.labels, stream.values.shape[1]
    if not any(own.rows) or (grid.merged and not own.timed):
        return stream
    by_stamps = own.timed and grid.stamps is not None and (grid.merged or not z.timed)
    wanted = _labels_of(grid.stamps) if by_stamps and grid.stamps else z
    try:
        sources = [_matching_rows(*pair, stream.name, by_stamps, may_not_skip) for pair in row_pairs(own, wanted)]
    except ValueError:  # its labels may be the t that overrides those of z
        if by_stamps or not (own.timed and grid.stamps):
            raise
        pairs = row_pairs(own, _labels_of(grid.stamps))
        if not all(a and b and are_equal(a.as_array(), b.as_array()) for a, b in pairs):
            raise
        return stream
    if all(source is None for source in sources) and (rows == grid.rows or not own.per_track):
        return stream
    lengths = np.resize(grid.lengths.each if grid.lengths and len(sources) > 1 else grid.rows, len(sources))
    for i, (source, length) in enumerate(zip(sources, lengths)):
        source = np.arange(min(rows, length)) if source is None else source[:length]
        sources[i] = np.concatenate([source, np.full(length - len(source), -1)])
    source_rows = shared_or_ragged(sources, -1)
    if isinstance(source_rows, Ragged):
        source_rows = replace(source_rows, lengths=Lengths.of(lengths, grid.rows))
    return replace(stream, source_rows=source_rows)


def _matching_rows(own: Axis | None, wanted: Axis | None, name: str, by_stamps: bool, may_not_skip: bool) -> Any:
    """For one track, the argument's row at each wanted row; or None where the rows go by position."""
    if own is None or (wanted is not None and own.labels is wanted.labels):
        return None
    keys = own.as_array()
    refusal = ValueError(
        f"the index of {name} does not match the rows of the record; align it with reindex, "
        f"or pass {name}.to_numpy() to pair them by position"
    )
    if wanted is not None:
        targets = wanted.as_array()
        if are_equal(keys, targets):
            return None
        found, distinct = positions_of(targets, keys)
        same_length, counted = len(keys) == len(targets), own.counted or wanted.counted
        shuffled = same_length and len(set(found.tolist()) - {-1}) == len(keys)
        dated = keys.dtype.kind == "M", targets.dtype.kind == "M"
        # Labels of different sorts say nothing of each other, and t may restate the times in other units.
        unrelated = counted or own.timed != wanted.timed or dated[0] != dated[1]
        unrelated |= by_stamps and not (all(dated) and (found >= 0).any())
        if shuffled and counted:  # the default index may be left over from an earlier order
            raise refusal
        if shuffled or not (unrelated and same_length):
            if not distinct or (found < 0).all() or (unrelated and (found < 0).any()):
                if unrelated:
                    return None  # the caller reports that the lengths differ
                raise refusal
            if may_not_skip and own.timed and _skips(keys, targets, found):
                raise ValueError(
                    f"the index of {name} has times between those of the record, and the dynamics would miss their "
                    "values; let the indexes of z and u serve as the times, or give one row of u for each row"
                )
            return found
    if own.timed and _runs_backwards(keys):
        raise refusal
    return None


def _skips(keys: Any, targets: Any, found: Any) -> bool:
    """Whether a key that was not found lies between the targets."""
    keys, targets = in_one_unit([keys, targets])
    between = (keys > targets.min()) & (keys < targets.max())
    between[found[found >= 0]] = False
    return bool(between.any())
