"""A long table with a MultiIndex of id and time, as a batch of tracks."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.typing import Data
from .clock import Stamps
from .labels import Labels, Rows, is_dated, is_time

_TIME = re.compile("t|time|timestamp|date|datetime|period|step|year|quarter|month|week|day|hour|minute|second", re.I)
_ID = re.compile("(.*[_ ])?(id|track)", re.I)


def _time_levels(index: Any, name: str) -> list[int]:
    """The level of time, or those that make it up between them, as year and month do. The rest are the id."""
    levels = range(index.nlevels)
    dated = [i for i in levels if is_dated(index.levels[i])]
    named = [i for i in levels if _TIME.fullmatch(str(index.names[i])) and i not in dated]
    if dated or named:
        return sorted(dated[-1:] + named)
    *others, last = [i for i in levels if not _ID.fullmatch(str(index.names[i]))] or levels
    numeric = [i for i in others if index.levels[i].dtype.kind in "fiu"]
    if not numeric or index.levels[last].dtype.kind in "fiu":
        return [last]
    if index.levels[numeric[-1]].dtype.kind == "f":
        return numeric[-1:]
    raise ValueError(
        f"the MultiIndex of {name} has the levels {list(index.names)}, and either could be time; "
        "name that level 'time', as with rename_axis"
    )


@dataclass(frozen=True)
class Panel:
    index: Any
    time_levels: list[int]
    ids: Any  # an index, in the order of the tracks
    places: Any  # (N, T): the row of the table that each row of a track is, or -1

    @classmethod
    def of(cls, index: Any, name: str) -> "Panel | None":
        """None for the index of a single track."""
        if getattr(index, "nlevels", 1) == 1 or len(levels := _time_levels(index, name)) == index.nlevels:
            return None
        if not len(index):
            raise ValueError(f"{name} holds no tracks; give at least one")
        if any((codes < 0).any() for codes in index.codes):
            row = min(int(np.argmax(codes < 0)) for codes in index.codes if (codes < 0).any())
            raise ValueError(f"row {row} of {name} has a missing label in its MultiIndex; drop that row, or label it")
        keys = index.droplevel(levels)
        tracks, ids = keys.factorize()
        order, lengths = np.argsort(tracks, kind="stable"), np.bincount(tracks)
        places = np.full((len(ids), lengths.max()), -1)
        places[np.arange(places.shape[1]) < lengths[:, None]] = order
        return cls(index, levels, ids.set_names(keys.names), places)

    @property
    def lengths(self) -> Any:
        return (self.places >= 0).sum(axis=1)

    def of_tracks(self, order: list[int]) -> "Panel":
        return replace(self, ids=self.ids[order], places=self.places[order])

    def split(self, column: Data) -> list[Data]:
        """An array or stamps with an item for each row of the table, track by track."""
        if isinstance(column, Stamps):
            return [replace(column, values=values) for values in self.split(column.values)]
        return [track[:length] for track, length in zip(column[self.places], self.lengths)]

    def labels(self, name: str) -> Labels:
        steps = self.index.droplevel([i for i in range(self.index.nlevels) if i not in self.time_levels])
        timed, column = steps.nlevels == 1 and is_time(steps), None
        with suppress(TypeError, ValueError):  # text is pointed out if it is needed as times
            column = Stamps.of(steps, name) if timed else None
        rows = tuple(Rows(track, timed) for track in self.split(np.asarray(steps) if column is None else column))
        return Labels(rows, True, f"{name}.index", tuple(self.ids), panel=self)
