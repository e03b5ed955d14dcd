"""A long table as a batch of tracks, which its MultiIndex or a column of ids tells apart."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from operator import itemgetter
from typing import Any

import numpy as np

from .._base.errors import warn
from .._base.ragged import Lengths, Ragged, stable_order, take_rows
from .._base.spelling import folded, stripped
from .arrays import is_missing
from .flat_tables import IdColumn
from .labelled import Axis, ColumnIds
from .levels import unlabelled_rows
from .stamps import Stamps
from .time_labels import UNITS, is_clock_name, is_dated, is_time

_TIME_WORDS = "period", "step", *UNITS
_ID = re.compile("(.*[_ ])?(id|track)")
_SHORT_CODE = 3  # ids of up to so many letters may well differ in case alone


def _time_levels(index: Any, name: str) -> list[int]:
    """The level of time, or those that make it up between them, as year and month do. The rest are the id."""
    levels = range(index.nlevels)
    dated = [i for i in levels if is_dated(index.levels[i])]
    names = [folded(each) for each in index.names]
    named = [i for i in levels if (is_clock_name(names[i]) or names[i] in _TIME_WORDS) and i not in dated]
    if dated or named:
        return sorted(dated[-1:] + named)
    *others, last = [i for i in levels if not _ID.fullmatch(names[i])] or levels
    numeric = [i for i in others if index.levels[i].dtype.kind in "fiu"]
    if not numeric or index.levels[last].dtype.kind in "fiu":
        return [last]
    if index.levels[numeric[-1]].dtype.kind == "f":
        return numeric[-1:]
    raise ValueError(
        f"the MultiIndex of {name} has the levels {list(index.names)}, and either could be time; "
        "name that level 'time', as with rename_axis"
    )


def _warn_of_spellings(ids: tuple[Any, ...], name: str) -> None:
    """Ids that are told apart only by spaces, or by letter case in a word, are likely to be one."""
    if not isinstance(ids[0], str | tuple) or len({str(own).replace(" ", "").casefold() for own in ids}) == len(ids):
        return
    spellings: dict[tuple[Any, ...], Any] = {}
    for own in ids:
        parts = own if isinstance(own, tuple) else [own]
        word = tuple(folded(part) if len(stripped(part)) > _SHORT_CODE else stripped(part) for part in parts)
        if (other := spellings.setdefault(word, own)) != own:
            warn(
                f"{name} has the ids {other!r} and {own!r}, which are taken as two tracks. If they are one, spell them "
                "alike, as with str.strip() and str.lower()."
            )
            return


def _rows_by_track(codes: Any, unlabelled: Any, values: Any, name: str, fault: str) -> Ragged:
    """The rows that have each code, in order of first appearance. A row with no label and no value is left out."""
    rows = None
    if unlabelled.any():
        filled = ~np.isnan(values[unlabelled]).reshape(np.count_nonzero(unlabelled), -1).all(axis=1)
        if filled.any():
            raise ValueError(f"row {np.flatnonzero(unlabelled)[filled][0]} of {name} {fault}")
        rows = np.flatnonzero(~unlabelled)
        codes = codes[rows]
    if not len(codes):
        raise ValueError(f"{name} holds no tracks; give at least one")
    counts = np.bincount(codes)
    firsts = np.full(len(counts), len(codes))
    firsts[codes[::-1]] = np.arange(len(codes) - 1, -1, -1)  # of several values for one place, the last stays
    appearing = np.argsort(firsts)[: np.count_nonzero(counts)]
    tracks = np.empty(len(counts), np.min_scalar_type(len(counts)))
    tracks[appearing] = np.arange(len(appearing))
    order = stable_order(tracks.take(codes), len(appearing))
    return Ragged(order if rows is None else rows[order], Lengths.of(counts[appearing]), -1)


@dataclass(frozen=True)
class Panel:
    ids: Any  # a pandas index or an array, with the id of each track
    table_rows: Ragged  # the row of the table for each row of a track
    size: int  # the number of rows in the table
    steps: Axis  # what labels the table's rows within their tracks, which is usually their times
    index: Any = None  # the table's own index, if it has one
    time_levels: list[int] | None = None  # if that index holds the ids, which of its levels do not
    id_column: IdColumn | None = None  # or else the column that holds them

    @classmethod
    def of_index(cls, axis: Axis, values: Any, name: str) -> "Panel | None":
        """The panel of rows with these labels, or None if they are a single track."""
        index: Any = axis.labels if axis.name is None else None
        if getattr(index, "nlevels", 1) == 1 or len(levels := _time_levels(index, name)) == index.nlevels:
            return None
        codes, *others = (index.codes[i] for i in range(index.nlevels) if i not in levels)
        for other in others:
            codes = np.unique(codes.astype(np.int64) * (int(other.max(initial=0)) + 2) + other, return_inverse=True)[1]
        fault = "has a missing label in its MultiIndex; drop that row, or label it"
        table_rows = _rows_by_track(codes, unlabelled_rows(index), values, name, fault)
        ids = index[table_rows.rows[table_rows.lengths.offsets[:-1]]].droplevel(levels)
        steps = index.droplevel([i for i in range(index.nlevels) if i not in levels])
        panel = cls(ids, table_rows, len(index), Axis(steps, timed=len(levels) == 1 and is_time(steps)), index, levels)
        _warn_of_spellings(panel.keys, name)
        return panel

    @classmethod
    def of_column(cls, column: IdColumn, steps: Axis, values: Any, name: str) -> "Panel":
        fault = f"has no id in its column {column.name!r}; drop that row, or give it one"
        codes = column.codes
        table_rows = _rows_by_track(codes, codes < 0, values, name, fault)
        ids = column.ids_at(table_rows.rows[table_rows.lengths.offsets[:-1]])
        if any(is_blank := [is_missing(each) or (isinstance(each, str) and not each.strip()) for each in ids.tolist()]):
            codes = codes.copy()
            codes[table_rows[np.flatnonzero(is_blank)].rows] = -1
            table_rows = _rows_by_track(codes, codes < 0, values, name, fault)
            ids = ids[~np.array(is_blank)]
        panel = cls(ids, table_rows, len(codes), steps, column.index, None, column)
        _warn_of_spellings(panel.keys, name)
        return panel

    @cached_property
    def keys(self) -> tuple[Any, ...]:
        return (ColumnIds if self.id_column else tuple)(self.ids.tolist())

    def of_tracks(self, order: list[int]) -> "Panel":
        return replace(self, ids=self.ids[order], table_rows=self.table_rows[order])

    def of_rows(self, source: Ragged) -> "Panel":
        """The panel with these rows of each track."""
        return replace(self, table_rows=take_rows(self.table_rows, source))

    def split(self, column: Any) -> Ragged:
        """Cut an array, with an item for each row of the table, into tracks."""
        return Ragged(column.take(self.table_rows.rows, axis=0), self.table_rows.lengths)

    def split_times(self, times: Any, name: str) -> Stamps:
        return Stamps.of(times, name).picked(self.split)

    def has_rows_of(self, other: "Panel") -> bool:
        """Whether the two tables have the same ids and steps, row for row."""
        if self.size != other.size or self.keys != other.keys:
            return False
        own, rows = self.table_rows, other.table_rows
        return own.lengths.equals(rows.lengths) and np.array_equal(own.rows, rows.rows) and self.has_steps(other.steps)

    def has_steps(self, steps: Axis) -> bool:
        if self.steps.labels is None or steps.labels is None:
            return self.steps.labels is steps.labels
        if hasattr(self.steps.labels, "nlevels") and hasattr(steps.labels, "nlevels"):
            return bool(self.steps.labels.equals(steps.labels))
        own, other = self.steps.as_array(), steps.as_array()
        return own.dtype.kind == other.dtype.kind and np.array_equal(own, other, equal_nan=own.dtype.kind in "fM")

    @cached_property
    def row_labels(self) -> tuple[Axis | None, ...]:
        """The labels of the rows of each track."""
        steps, tracks = self.steps, range(len(self.ids))
        if steps.labels is None or (self.id_column and not steps.timed):
            return (None,) * len(tracks)
        with suppress(TypeError, ValueError):  # text is refused later, and only if it is needed as times
            if steps.timed:
                times = self.split_times(steps.labels, "")
                return tuple(Axis(times.picked(itemgetter(i)), timed=True, doubt=steps.doubt) for i in tracks)
        labels = self.split(np.asarray(steps.labels))
        return tuple(Axis(labels[i], timed=steps.timed) for i in tracks)
