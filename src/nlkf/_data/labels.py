"""What the labels of a record say of its rows and tracks, and which rows of two arguments go together."""

import re
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.labels import Keys, Names, is_count
from .._base.typing import Data
from .clock import Stamps, in_one_unit

if TYPE_CHECKING:
    from .panels import Panel


def is_dated(index: Any) -> bool:
    """Whether a pandas index holds dates or durations, or dates that were never parsed."""
    if index.dtype.kind in "mM" or index.inferred_type in ("period", "date", "datetime", "timedelta"):
        return True
    return index.inferred_type == "string" and len(index) > 0 and bool(re.match(r"\d+[-/:.]\d+[-/:.]\d", str(index[0])))


def is_time(index: Any) -> bool:
    return is_dated(index) or index.dtype.kind == "f" or (index.dtype.kind in "iu" and index.name is not None)


@dataclass(frozen=True)
class Rows:
    """The labels of one track's rows."""

    index: Data
    timed: bool = False
    counted: bool = False  # they are only 0, 1, 2, ...

    @classmethod
    def of(cls, index: Any) -> "Rows":
        return cls(index, is_time(index), is_count(index))

    def keys(self) -> Any:
        """As an array, in which equal times are equal whatever their zone."""
        if self.timed:
            try:
                return Stamps.of(self.index, "").values
            except (TypeError, ValueError):  # text, or another calendar: labels still, where t gives the times
                pass
        return np.fromiter(self.index, object) if isinstance(self.index, tuple) else np.asarray(self.index)


@dataclass(frozen=True)
class Labels:
    rows: tuple[Rows | None, ...] = (None,)  # for all tracks, or for each
    listed: bool = False  # they are for each, even if there is only one
    where: str = ""  # the rows' labels, as the user would name them
    ids: Keys = None  # of the tracks
    names: Names = field(default_factory=Names)  # for the noise that goes with it
    panel: "Panel | None" = None

    @property
    def timed(self) -> bool:
        return any(rows is not None and rows.timed for rows in self.rows)

    @property
    def times(self) -> list[Data]:
        """Of each track."""
        for i, rows in enumerate(self.rows):
            if rows is None or (not rows.timed and len(rows.index)):
                raise ValueError(f"{self.where} holds times, but not for track {i}; give every track times, or pass t=")
        return [rows.index if rows and rows.timed else [] for rows in self.rows]

    def of_tracks(self, order: list[int]) -> "Labels":
        return replace(
            self,
            rows=tuple(self.rows[i] for i in order) if self.listed else self.rows,
            ids=self.ids and tuple(self.ids[i] for i in order),
            panel=self.panel and self.panel.of_tracks(order),
        )


NO_LABELS = Labels()


def pairs(own: Labels, other: Labels) -> list[tuple[Rows | None, Rows | None]]:
    """The rows of two arguments, track by track."""
    count = max(len(own.rows), len(other.rows))
    return [(own.rows[i % len(own.rows)], other.rows[i % len(other.rows)]) for i in range(count)]


def places_of(wanted: Any, keys: Any) -> tuple[Any, bool]:
    """Where each wanted label is among the keys, or -1; and whether the keys are distinct."""
    if (keys.dtype.kind == "M") != (wanted.dtype.kind == "M"):
        return np.full(len(wanted), -1), True
    wanted, keys = in_one_unit([wanted, keys])
    places = {key: i for i, key in enumerate(keys.tolist())}
    return np.array([places.get(key, -1) for key in wanted.tolist()], int), len(places) == len(keys)


def are_equal(keys: Any, other: Any) -> bool:
    return (keys.dtype.kind == "M") == (other.dtype.kind == "M") and np.array_equal(*in_one_unit([keys, other]))


def check_same_rows(own: Labels, z: Labels, name: str, other: str, shuffled_only: bool = False) -> None:
    """Refuse labels that contradict pairing two arguments row by row: any that differ, or the same out of order."""
    if own is NO_LABELS or z is NO_LABELS:
        return
    for rows, wanted in pairs(own, z):
        if rows is None or wanted is None or rows.index is wanted.index:
            continue
        keys, wanted_keys = rows.keys(), wanted.keys()
        if len(keys) != len(wanted_keys) or are_equal(keys, wanted_keys):
            continue
        lenient = shuffled_only or (own.listed and (rows.counted or wanted.counted))
        if not lenient or all((places_of(*both)[0] >= 0).all() for both in ((keys, wanted_keys), (wanted_keys, keys))):
            raise ValueError(
                f"{name} and {other} have different indexes; align them with reindex, or pass {name}.to_numpy()"
            )
