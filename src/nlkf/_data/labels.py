"""What the labels of a record say of its rows and tracks, and which rows of two arguments go together."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import permutations, starmap
from typing import Any

import numpy as np

from .._base.errors import alternatives
from .._base.spelling import respelled
from .._base.typing import Data
from .._containers.convert import take_tracks, track_ids
from .._containers.labelled import Axis, Keys
from .._containers.levels import check_levels
from .._containers.panels import Panel
from .._containers.stamps import in_one_unit
from .._model.names import Names, quoted

_SAME_TIME = 1e-6  # of the shortest interval


@dataclass(frozen=True)
class Labels:
    own_rows: tuple[Axis | None, ...] = (None,)  # as `rows`, unless there is a panel
    per_track: bool = False  # whether `rows` has an item for each track, even if there is only one
    index_name: str = ""  # what messages call the labels of the rows
    ids: Keys = None  # the labels of the tracks
    names: Names = field(default_factory=Names)  # what the labels of this argument's noise are matched with
    panel: Panel | None = None
    passed_over: Any = None  # by track, or for all: which of the rows that were given are left out as empty, if any are

    @classmethod
    def of_panel(cls, panel: Panel, index_name: str, names: Names) -> "Labels":
        return cls((), True, index_name, panel.keys, names, panel)

    @property
    def rows(self) -> tuple[Axis | None, ...]:
        """The labels of the rows, for all tracks or for each."""
        return self.panel.row_labels if self.panel else self.own_rows

    @property
    def timed(self) -> bool:
        if self.panel:
            return self.panel.steps.timed
        return any(rows is not None and rows.timed for rows in self.rows)

    @property
    def times(self) -> list[Data]:
        """The times of each track."""
        name = self.index_name
        for i, rows in enumerate(self.rows):
            if rows is not None and rows.doubt:
                raise ValueError(rows.doubt)
            if rows is None or (not rows.timed and len(rows.labels)):
                raise ValueError(f"{name} holds times, but not for track {i}; give every track times, or pass t=")
        return [rows.labels if rows and rows.timed else [] for rows in self.rows]

    def track_name(self, position: int, tracks: int) -> str:
        """What messages call one of so many tracks. The id of readings that all of them share names none."""
        return track_name(self.ids if len(self.ids or ()) == tracks else None, position)

    def row_name(self, name: str, index: tuple[int, ...]) -> str:
        """What messages call a row of a panel's track."""
        assert self.panel is not None
        return f"row {self.panel.table_rows[index[:2]]} of {name}, in the {track_name(self.ids, index[0])},"

    def check_levels(self) -> None:
        """Check the order and spacing of rows that are labelled by several levels of time, such as year and month."""
        if self.panel and self.panel.time_levels:
            check_levels(self.panel.index, self.panel.table_rows, self.index_name)
        for rows in filter(None, () if self.panel else self.rows):
            check_levels(rows.labels, None, self.index_name)

    def of_rows(self, source: Any, passed_over: Any) -> "Labels":
        """The labels of these rows of each track, or of all."""
        if self.panel:  # other arguments lose the rows when they are cut into its tracks
            return replace(self, panel=self.panel.of_rows(source))
        count = max(len(source), len(self.rows)) if any(self.rows) else 1
        pairs = [(self.rows[i % len(self.rows)], source[i % len(source)]) for i in range(count)]
        rows = tuple(axis and axis.take(kept) for axis, kept in pairs)
        return replace(self, own_rows=rows, per_track=self.per_track or count > 1, passed_over=passed_over)

    def of_tracks(self, order: list[int]) -> "Labels":
        rows = tuple(self.own_rows[i] for i in order) if self.per_track and not self.panel else self.own_rows
        ids = self.ids and tuple(self.ids[i] for i in order)
        return replace(self, own_rows=rows, ids=ids, panel=self.panel and self.panel.of_tracks(order))


NO_LABELS = Labels()


def row_pairs(own: Labels, other: Labels) -> list[tuple[Axis | None, Axis | None]]:
    """The row labels of two arguments, track by track."""
    count = max(len(own.rows), len(other.rows))
    return [(own.rows[i % len(own.rows)], other.rows[i % len(other.rows)]) for i in range(count)]


def _positions_of_times(wanted: Any, keys: Any) -> tuple[Any, bool]:
    """Floats match if they differ by only a tiny share of the keys' spacing, as 0.3 and 3 * 0.1 do."""
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    steps = np.diff(keys)
    is_step = keys[1:] > keys[:-1]
    slack = _SAME_TIME * steps[is_step].min() if keys.dtype.kind == "f" and is_step.any() else np.zeros((), steps.dtype)
    last = np.searchsorted(keys, wanted + slack, side="right") - 1
    return np.where((last >= 0) & (keys[last] >= wanted - slack), order[last], -1), not (keys[1:] == keys[:-1]).any()


def positions_of(wanted: Any, keys: Any) -> tuple[Any, bool]:
    """Where each wanted label is among the keys, or -1; and whether the keys are distinct."""
    if (keys.dtype.kind == "M") != (wanted.dtype.kind == "M"):
        return np.full(len(wanted), -1), True
    wanted, keys = in_one_unit([wanted, keys])
    if keys.dtype.kind == wanted.dtype.kind and keys.dtype.kind in "fM" and len(keys):
        return _positions_of_times(wanted, keys)
    places = {key: i for i, key in enumerate(keys.tolist())}
    return np.array([places.get(key, -1) for key in wanted.tolist()], int), len(places) == len(keys)


def are_equal(keys: Any, other: Any) -> bool:
    if (keys.dtype.kind == "M") != (other.dtype.kind == "M"):
        return False
    keys, other = in_one_unit([keys, other])
    return np.array_equal(keys, other, equal_nan={keys.dtype.kind, other.dtype.kind} <= set("fM"))


def _comparable(one: Axis | None, other: Axis | None) -> list[Axis]:
    """Two sets of row labels of one sort, or none. Where only one has times from a column, its index stands for it."""
    if one is None or other is None:
        return []
    pair = [one, other] if one.timed == other.timed else [one.index or one, other.index or other]
    return [] if any(axis.labels is None for axis in pair) else pair


def check_same_rows(own: Labels, z: Labels, name: str, other: str, shuffled_only: bool = False) -> None:
    """Refuse labels that contradict pairing two arguments row by row: any that differ, or the same out of order."""
    if own is NO_LABELS or z is NO_LABELS or own is z or (own.panel and z.panel and own.panel.has_rows_of(z.panel)):
        return
    for rows, wanted in filter(None, starmap(_comparable, row_pairs(own, z))):
        if rows.labels is wanted.labels:
            continue
        keys, wanted_keys = rows.as_array(), wanted.as_array()
        if len(keys) != len(wanted_keys) or are_equal(keys, wanted_keys):
            continue
        lenient = shuffled_only or (own.per_track and (rows.counted or wanted.counted))
        if not lenient or all((positions_of(a, b)[0] >= 0).all() for a, b in permutations([keys, wanted_keys])):
            raise ValueError(
                f"{name} and {other} have different indexes; align them with reindex, or pass {name}.to_numpy()"
            )


def track_order(ids: Keys, wanted: Keys, name: str) -> list[int] | None:
    """Where each wanted track is among those that an argument labels, or None if they go by position."""
    if ids is None or wanted is None or ids == wanted:
        return None
    places = {key: i for i, key in enumerate(respelled(ids, wanted))}
    absent = [key for key in wanted if key not in places]
    if not absent and len(places) == len(ids):
        return [places[key] for key in wanted]
    if len(absent) == len(wanted) and isinstance(ids[0], str) != isinstance(wanted[0], str):
        return None
    raise ValueError(
        f"{name} has the track labels {quoted(ids)}, "
        + (f"without {absent[0]!r}" if absent else "some of them twice")
        + f"; give it each of {quoted(wanted)} once, or pass a plain array in that order"
    )


def are_shuffled_numbers(ids: Keys) -> bool:
    """Whether the ids are 0, 1, 2 and so on in another order, so that they could be mistaken for positions.

    An empty row in a file makes pandas read them as floats.
    """
    if not ids or not isinstance(ids[0], int | float | np.integer | np.floating) or not 0 <= ids[0] < len(ids):
        return False
    numbers = range(len(ids))
    return ids != tuple(numbers) and set(ids) == set(numbers)


def track_name(ids: Keys, position: int) -> str:
    """What messages call the track at this position: by its id, if the tracks have any."""
    if ids is None or ids[position] is None:
        return f"track {position}"
    parts = ids[position] if isinstance(ids[position], tuple) else [ids[position]]
    shown = ", ".join(repr(str(part)) if isinstance(part, str) else str(part) for part in parts)
    return f"track with id {shown if len(parts) == 1 else f'({shown})'}"


def track_names(ids: Keys, positions: Any) -> str:
    """The first few of these tracks by name, and how many more there are."""
    names, more = [track_name(ids, position) for position in positions[:5]], len(positions) - 5
    return alternatives(*names, (f"{more} more", more > 0), last=" and ")


def joined_ids(ids: Keys, tracks: int, new_ids: Keys, count: int) -> Keys:
    """The labels of a bank once tracks are added. If only it has labels, the new tracks get None."""
    if not ids:
        return new_ids if not tracks and len(new_ids or ()) == count else None
    new_ids = new_ids if new_ids and len(new_ids) == count else (None,) * count
    if taken := (set(new_ids) - {None}).intersection(ids):
        raise ValueError(
            f"x has the track labels {quoted(list(taken))}, which the bank has already; use reset for those"
        )
    return type(ids)((*ids, *new_ids))


def in_order_of(wanted: Keys, value: Data, ids: Keys, name: str) -> Data:
    """An argument whose first axis holds the tracks `ids`, in the wanted order. One track stands for all."""
    order = track_order(ids, wanted, name) if ids and len(ids) > 1 else None
    return value if order is None else take_tracks(value, order)


def by_track(value: Data, wanted: Keys, name: str) -> Data:
    """As `in_order_of`, for an argument that still has its own labels."""
    return in_order_of(wanted, value, track_ids(value), name)


def params_by_track(of_model: Any, params: Data, ids: Keys) -> Data:
    """Values of parameters by name, with any that are for labelled tracks in the order of these ids."""
    if ids is None or not isinstance(params, Mapping):
        return params
    return {
        name: by_track(value, ids, f"params[{name!r}]") if np.ndim(value) > len(of_model.shape_of(name)) else value
        for name, value in params.items()
    }
