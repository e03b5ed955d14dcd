"""One sensor's readings, or the inputs, as (tracks, rows, items) with their stamps."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.checks import place
from .._base.ragged import Lengths, Ragged, changed, first_by_track, lengths_in, located, unpadded
from .._base.typing import Array, Data
from .._containers.arrays import numbers_or_lazy, real_array
from .._containers.flat_tables import FlatTable
from .._containers.kinds import collected, holds_labelled, is_labelled, is_lazy, is_table, is_track_list
from .._containers.labelled import Axis, Keys
from .._containers.panels import Panel
from .._containers.stamps import Stamps, in_one_unit
from .._containers.tables import without_further_columns
from .._core.space import Space
from .._model.names import Names, in_model_order
from .axes import read_labelled_vectors
from .labels import NO_LABELS, Labels, check_same_rows, track_order


@dataclass(slots=True)
class Stream:
    """The values of one argument at each row. Its arrays may be ragged, or Dask's until a chunk of tracks is run."""

    name: str
    values: Any  # (N or 1, T, m)
    batched: bool  # whether it was given with an axis of tracks
    stamps: Stamps | None = None
    stamps_name: str = ""
    noise: Any = None  # (N or 1, T, m) sigmas, or (N or 1, T or 1, m, m) covariances
    noise_name: str = ""
    source_rows: Any = None  # by track, or for all: its row at each row of the record, or -1; None if they are the same
    labels: Labels = NO_LABELS
    first_track: int = 0  # where a chunk begins among all tracks
    panel: Panel | None = None  # for messages: that of the readings, if it went with their table row for row
    space: Space | None = None  # the space of a sensor's readings, if they hold quaternions

    @property
    def lengths(self) -> Lengths | None:
        """How many rows of each track have both values and times, if the tracks may differ in that."""
        own, timed = lengths_in(self.values), self.stamps and lengths_in(self.stamps.values)
        if own and timed and len(own) == len(timed) and not own.equals(timed):
            return replace(own, each=np.minimum(own.each, timed.each))
        return own if own and (not timed or len(own) == len(timed)) else timed or None

    @property
    def noise_size(self) -> int:
        return self.space.errors if self.space else self.values.shape[2]

    def by_noise_component(self) -> Array:
        """As many values as the noise has components, NaN where they are missing."""
        space = self.space
        return changed(self.values, lambda z: np.where(space.missing(z), np.nan, 0)) if space else self.values

    def item_name(self, index: tuple[int, ...]) -> str:
        """An item of `values`, as the user would index it."""
        labels = Labels.of_panel(self.panel, "", Names()) if self.panel else self.labels
        if (panel := labels.panel) and index[1] < panel.table_rows.lengths.each[index[0]]:
            column = f"column {index[2]} of " if self.values.shape[2] > 1 else ""
            return column + labels.row_name(self.name, index)
        index = (index[0] + self.first_track, *index[1:])
        return place(self.name, index[0 if self.batched else 1 : 3 if self.values.shape[2] > 1 else 2])

    def mapped(self, change: Callable[[Any], Any]) -> "Stream":
        """A copy with `change` applied to each array that has an axis of tracks, and with no labels.

        Stamps are kept only where they say how long the tracks are.
        """
        arrays = {name: getattr(self, name) for name in ("values", "noise", "source_rows")}
        arrays = {name: change(array) for name, array in arrays.items() if array is not None}
        stamps = self.stamps if self.stamps and isinstance(self.stamps.values, Ragged) else None
        stamps = stamps and replace(stamps, values=change(stamps.values))
        return replace(self, stamps=stamps, labels=NO_LABELS, panel=None, **arrays)

    def split_like_panel(self, panel: Panel | None) -> "Stream":
        """The stream in the tracks of a panel, and without labels, if it goes with the panel's table row for row."""
        own = self.labels
        if panel is None or (own.panel and not own.panel.has_rows_of(panel)):
            return self
        if own.panel:
            return Stream(self.name, self.values, True, panel=panel)
        if self.batched or self.values.shape[1] != panel.size:
            return self
        if own.timed and not (panel.id_column and own.rows[0] and panel.has_steps(own.rows[0])):
            return self
        if panel.id_column and panel.index is not None and not own.timed:
            check_same_rows(own, Labels((Axis(panel.index),)), self.name, "z", shuffled_only=True)
        return Stream(self.name, panel.split(self.values[0]), True, panel=panel)

    def has_own_tracks(self) -> bool:
        """Whether the stream labels its tracks. A single track that is not a panel's stands for all."""
        return self.labels.ids is not None and (len(self.values) > 1 or self.labels.panel is not None)

    def in_track_order(self, ids: Keys) -> "Stream":
        """The stream's tracks that have these labels, in their order."""
        own = self.labels
        order = track_order(own.ids, ids, self.name) if self.has_own_tracks() else None
        if order is None:
            return self
        values = self.values[order]
        if isinstance(values, Ragged):
            values = replace(values, lengths=Lengths.of(values.lengths.each))
        return replace(self, values=values, labels=own.of_tracks(order))

    def with_stamps(self, stamps: Stamps, name: str) -> "Stream":
        rows, times = self.values.shape[1], stamps.values.shape[-1]
        if times != rows:
            raise ValueError(f"{name} has {times} times, but {self.name} has {rows} rows; give one time for each row")
        return replace(self, stamps=stamps, stamps_name=name)


def in_common_form(stamps: list[Stamps], name: str) -> tuple[list[Any], Stamps]:
    """The values of several stamps in one unit, and one of those stamps whose zone and period serve for all."""
    filled = [each for each in stamps if each.values.size] or stamps
    if len(kinds := {each.kind for each in filled}) > 1 and filled[0].values.size:
        raise ValueError(f"{name} mixes {' and '.join(sorted(kinds))}; give all times in one form")
    like = filled[0] if all(each.period == filled[0].period for each in filled) else replace(filled[0], period=None)
    values = [
        each.values if each.values.size else changed(each.values, lambda none: np.empty(none.shape, like.values.dtype))
        for each in stamps
    ]
    return in_one_unit(values), like


def stamps_by_track(times: Data, name: str) -> Stamps:
    tracks, like = in_common_form([read_stamps(track, f"{name}[{i}]") for i, track in enumerate(times)], name)
    return replace(like, values=Ragged.of(tracks))


def read_stamps(t: Data, name: str, may_stay_lazy: bool = False) -> Stamps:
    """Checked stamps. Those that stay lazy are checked chunk by chunk."""
    if is_track_list(t, None):
        return stamps_by_track(t, name)
    stamps = Stamps.of(t, name)
    if is_lazy(stamps.values) and not may_stay_lazy:
        stamps = Stamps.of(stamps.values.compute(), name)
    if stamps.values.ndim not in (1, 2):
        raise ValueError(f"{name} has shape {stamps.values.shape}; it must be (T,), or (N, T) for N tracks")
    return stamps if is_lazy(stamps.values) else stamps.checked(name)


def join_labels(tracks: list[Labels], name: str) -> Labels:
    """The labels of a list of tracks."""
    if all(labels is NO_LABELS for labels in tracks):
        return NO_LABELS
    names = [labels.names for labels in tracks if labels is not NO_LABELS]
    reordered = next((each.reordered_argument for each in names if each.reordered_argument), "")
    rows = tuple(labels.rows[0] for labels in tracks)
    return Labels(rows, True, f"{name}.index", None, replace(names[0], reordered_argument=reordered))


def only_needed(row: Data, name: str, names: Names) -> Data:
    """One row of a table, or one for each track, without its further columns."""
    return without_further_columns(row, lambda keys: names.needed(keys, name), True) if is_labelled(row) else row


def _read_tracks(value: Data, name: str, size: int | None, names: Names) -> Stream:
    """Read a list of tracks. Where the model has no names for the components, the first table's serve for the rest."""
    tracks = []
    for i, item in enumerate(value):
        tracks.append(read_values(item, f"{name}[{i}]", size, names))
        names = names if names.inherited else replace(names, inherited=tracks[-1].labels.names.inherited)
    if any(track.batched or track.values.shape[2] != tracks[0].values.shape[2] for track in tracks):
        raise ValueError(f"each item of the list {name} must be one track, (T, m), with the same m")
    labels = join_labels([track.labels for track in tracks], name)
    return Stream(name, Ragged.of([track.values[0] for track in tracks]), True, labels=labels)


def read_values(value: Data, name: str, size: int | None, names: Names = NO_LABELS.names) -> Stream:
    """The values, of `size` components if that is known, with the labels that came with them."""
    labels = NO_LABELS
    if labelled_items := holds_labelled(value):
        value = [collected(item) for item in value]
    if is_track_list(value, size):
        return _read_tracks(value, name, size, names)
    if is_labelled(value) or isinstance(value, FlatTable):
        array, labels = read_labelled_vectors(value, name, size, names)
    elif labelled_items:  # each item is one row
        rows, names, _ = in_model_order([only_needed(row, name, names) for row in value], name, names)
        array, labels = real_array(rows, name), Labels(names=names)
    else:
        array = numbers_or_lazy(value, name)
    if array.ndim > 2 and array.shape[-2:] == (size, 1) and (size != 1 or array.ndim == 4) and labels is NO_LABELS:
        array = array[..., 0]  # column vectors
    array = array if array.ndim == 3 or not is_lazy(array) else real_array(array, name)
    if not 1 <= array.ndim <= 3 or (size is not None and (array.shape[-1] if array.ndim > 1 else 1) != size):
        remedy = "time runs down the rows"
        if is_table(value) or isinstance(value, FlatTable):
            remedy = "select the columns that belong in it"
            if size == 1:
                remedy += f", or if each column is a track, pass [{name}[c] for c in {name}.columns]"
        elif size == 1 and array.ndim == 2:
            remedy = f"for {len(array)} tracks of a scalar sensor, pass {name}[..., None]"
            remedy += f"; if each column is a track, pass {name}.T[..., None]"
        raise ValueError(
            f"{name} has shape {array.shape}, but it must be {'(T,), ' if size in (1, None) else ''}"
            f"(T, {size or 'k'}), or (N, T, {size or 'k'}) for N tracks; {remedy}"
        )
    values = array if array.ndim == 3 else array[None] if array.ndim == 2 else array[None, :, None]
    if panel := labels.panel:
        return Stream(name, panel.split(values[0]), True, labels=labels)
    return Stream(name, values, array.ndim == 3, labels=labels)


def check_readings(stream: Stream) -> None:
    values, own = stream.values, lengths_in(stream.values)
    if (index := first_by_track(np.isinf, values)) is not None:
        raise ValueError(f"{stream.item_name(index)} is {values[index]}; mark a missing reading with NaN")
    if stream.space and (index := stream.space.first_null(unpadded(values))) is not None:
        where = stream.item_name(located(index, own))
        raise ValueError(f"{where} begins a quaternion that is all zeros; mark a missing one with NaN")
    if stream.batched and (timed := stream.lengths) and timed is not own and len(values) == len(timed):
        is_late = (
            np.arange(timed.width) >= timed.each[:, None] if own is None else own.numbers >= timed.each[own.tracks]
        )
        if (beyond := is_late & ~np.isnan(unpadded(values)).all(axis=2)).any():
            where = stream.item_name(located((*np.argwhere(beyond)[0], 0), own))
            raise ValueError(f"{where} has no time in {stream.stamps_name}; give it one")
