"""One sensor's readings, or the inputs, as (tracks, rows, items) with their stamps."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.checks import collected, first_where, is_lazy, is_table, numbers_or_lazy, place, real_array
from .._base.labels import Keys, Names, arranged, holds_labelled, is_labelled, track_order
from .._base.typing import Array, Data
from .._core.space import Space
from .clock import Stamps, in_one_unit
from .containers import unlabel
from .labels import NO_LABELS, Labels
from .panels import Panel


@dataclass(frozen=True)
class Stream:
    """Its arrays may be Dask's until a chunk of tracks is run."""

    name: str
    values: Any  # (N or 1, T, m)
    batched: bool
    stamps: Stamps | None = None
    stamps_name: str = ""
    lengths: Any = None  # (N,), if tracks differ in length
    noise: Any = None  # (N or 1, T, m) sigmas, or (N or 1, T or 1, m, m) covariances
    noise_name: str = ""
    source: Any = None  # (N or 1, rows): its own row at each of the record's, or -1; None if they are the same
    labels: Labels = NO_LABELS
    first_track: int = 0  # of a chunk, among all
    space: Space | None = None  # of a sensor's readings, if they hold quaternions

    @property
    def errors(self) -> int:
        return self.space.errors if self.space else self.values.shape[2]

    def by_error(self) -> Array:
        """As many values as the noise has components, NaN where they are missing."""
        return np.where(self.space.missing(self.values), np.nan, 0) if self.space else self.values

    def index(self, index: tuple[int, ...]) -> str:
        """An item of `values`, as the user would index it."""
        index = (index[0] + self.first_track, *index[1:])
        return place(self.name, index[0 if self.batched else 1 : 3 if self.values.shape[2] > 1 else 2])

    def mapped(self, change: Callable[[Any], Any]) -> "Stream":
        """With each array that has an axis of tracks changed, and without its stamps and labels."""
        arrays = {name: getattr(self, name) for name in ("values", "lengths", "noise", "source")}
        return replace(
            self, stamps=None, labels=NO_LABELS, **{name: change(a) for name, a in arrays.items() if a is not None}
        )


def gathered(values: Array, source: Any) -> Array:
    """The rows of (N or 1, T, m) values that a `source` picks, and NaN where it picks none."""
    if source is None:
        return values
    if not values.shape[1]:
        return np.full((len(values), source.shape[1], values.shape[2]), np.nan)
    out = values.take(source[0], axis=1) if len(source) == 1 else values[np.arange(len(values))[:, None], source]
    np.copyto(out, np.nan, where=source[..., None] < 0)
    return out


def _has_rows(item: Data) -> bool:
    return is_labelled(item) and (hasattr(item, "data_vars") or len(item.shape) == 2)


def is_track_list(value: Data, size: int | None) -> bool:
    """A list with an item for each track, which NumPy could not or should not simply stack."""
    if not isinstance(value, list | tuple) or not value or not all(hasattr(item, "__len__") for item in value):
        return False
    if any(isinstance(item, str) or getattr(item, "ndim", 1) == 0 for item in value):
        return False
    if holds_labelled(value) and (size in (1, None) or any(map(_has_rows, value))):
        return True
    return len({len(item) for item in value}) > 1 and (size in (1, None) or max(map(np.ndim, value)) > 1)


def padded(arrays: list[Any]) -> Any:
    """Stacked, with NaN or NaT after the shorter ones. Integers repeat their last value."""
    kind = np.result_type(*arrays)
    out = np.empty((len(arrays), max(map(len, arrays)), *arrays[0].shape[1:]), kind)
    for row, array in zip(out, arrays):
        row[: len(array)] = array
        row[len(array) :] = array[-1] if kind.kind == "i" else np.array("NaT" if kind.kind == "M" else "nan", kind)
    return out


def joined(stamps: list[Stamps], name: str) -> tuple[list[Any], Stamps]:
    """The values of stamps that must be of one kind, and stamps whose form serves for all."""
    filled = [each for each in stamps if each.values.size] or stamps
    if len(kinds := {each.kind for each in filled}) > 1 and filled[0].values.size:
        raise ValueError(f"{name} mixes {' and '.join(sorted(kinds))}; give all times in one form")
    like = filled[0] if all(each.period == filled[0].period for each in filled) else replace(filled[0], period=None)
    values = [each.values if each.values.size else np.empty(each.values.shape, like.values.dtype) for each in stamps]
    return in_one_unit(values), like


def stamps_by_track(times: Data, name: str) -> tuple[Stamps, Any]:
    tracks, like = joined([read_stamps(track, f"{name}[{i}]")[0] for i, track in enumerate(times)], name)
    return replace(like, values=padded(tracks)), np.array([len(track) for track in tracks])


def stamps_of_labels(labels: Labels) -> tuple[Stamps, Any]:
    return stamps_by_track(labels.times, labels.where) if labels.listed else read_stamps(labels.times[0], labels.where)


def read_stamps(t: Data, name: str, may_wait: bool = False) -> tuple[Stamps, Any]:
    """Stamps that are in order, and each track's length if they differ. Lazy ones that `may_wait` are not checked."""
    if is_track_list(t, None):
        return stamps_by_track(t, name)
    stamps = Stamps.of(t, name)
    if is_lazy(stamps.values) and not may_wait:
        stamps = Stamps.of(stamps.values.compute(), name)
    if stamps.values.ndim not in (1, 2):
        raise ValueError(f"{name} has shape {stamps.values.shape}; it must be (T,), or (N, T) for N tracks")
    return stamps, None if is_lazy(stamps.values) else stamps.lengths(name)


def listed(tracks: list[Labels], name: str) -> Labels:
    """The labels of a list of tracks."""
    if all(labels is NO_LABELS for labels in tracks):
        return NO_LABELS
    moved = next((labels.names.moved for labels in tracks if labels.names.moved), "")
    names = next(labels.names for labels in tracks if labels is not NO_LABELS)
    rows = tuple(labels.rows[0] for labels in tracks)
    return Labels(rows, True, f"{name}.index", None, replace(names, moved=moved))


def _read_tracks(value: Data, name: str, size: int | None, names: Names) -> Stream:
    """Where the model has no names for the components, the first table's serve for the rest."""
    tracks = []
    for i, item in enumerate(value):
        tracks.append(read_values(item, f"{name}[{i}]", size, names))
        names = names if names.known else replace(names, known=tracks[-1].labels.names.known)
    if any(track.batched or track.values.shape[2] != tracks[0].values.shape[2] for track in tracks):
        raise ValueError(f"each item of the list {name} must be one track, (T, m), with the same m")
    lengths, labels = np.array([track.values.shape[1] for track in tracks]), listed([t.labels for t in tracks], name)
    return Stream(name, padded([track.values[0] for track in tracks]), True, lengths=lengths, labels=labels)


def read_values(value: Data, name: str, size: int | None, names: Names = NO_LABELS.names) -> Stream:
    """The values, of `size` components if that is known, with the labels that came with them."""
    labels = NO_LABELS
    if labelled_items := holds_labelled(value):
        value = [collected(item) for item in value]
    if is_track_list(value, size):
        return _read_tracks(value, name, size, names)
    if is_labelled(value):
        array, labels = unlabel(value, name, size, names)
    elif labelled_items:  # rows
        rows, names, _ = arranged(value, name, names)
        array, labels = real_array(rows, name), Labels(names=names)
    else:
        array = numbers_or_lazy(value, name)
    if array.ndim > 2 and array.shape[-2:] == (size, 1) and (size != 1 or array.ndim == 4) and labels is NO_LABELS:
        array = array[..., 0]  # column vectors
    array = array if array.ndim == 3 or not is_lazy(array) else real_array(array, name)
    if not 1 <= array.ndim <= 3 or (size is not None and (array.shape[-1] if array.ndim > 1 else 1) != size):
        mend = "time runs down the rows"
        if is_table(value):
            mend = "select the columns that belong in it"
            mend += f", or if each column is a track, pass [{name}[c] for c in {name}.columns]" * (size == 1)
        elif size == 1 and array.ndim == 2:
            mend = f"for {len(array)} tracks of a scalar sensor, pass {name}[..., None]"
            mend += f"; if each column is a track, pass {name}.T[..., None]"
        raise ValueError(
            f"{name} has shape {array.shape}, but it must be {'(T,), ' * (size in (1, None))}"
            f"(T, {size or 'k'}), or (N, T, {size or 'k'}) for N tracks; {mend}"
        )
    values = array if array.ndim == 3 else array[None] if array.ndim == 2 else array[None, :, None]
    if labels.panel:
        return Stream(name, gathered(values, labels.panel.places), True, lengths=labels.panel.lengths, labels=labels)
    return Stream(name, values, array.ndim == 3, labels=labels)


def in_panel(stream: Stream, panel: Panel | None) -> Stream:
    """Values with a row for each row of a panel, and no times or tracks of their own, cut up as the panel is."""
    if panel is None or stream.batched or stream.labels.timed or stream.values.shape[1] != len(panel.index):
        return stream
    return Stream(stream.name, gathered(stream.values, panel.places), True, lengths=panel.lengths)


def has_own_tracks(stream: Stream) -> bool:
    """Whether it labels its tracks. A single track that is not a panel's stands for all."""
    return stream.labels.ids is not None and (len(stream.values) > 1 or stream.labels.panel is not None)


def in_track_order(stream: Stream, ids: Keys) -> Stream:
    """Its tracks of these labels."""
    own = stream.labels
    order = track_order(own.ids, ids, stream.name) if has_own_tracks(stream) else None
    if order is None:
        return stream
    lengths = None if stream.lengths is None else stream.lengths[order]
    values = stream.values[order] if lengths is None else stream.values[order, : lengths.max()]
    return replace(stream, values=values, lengths=lengths, labels=own.of_tracks(order))


def with_stamps(stream: Stream, stamps: Stamps, lengths: Any, name: str) -> Stream:
    rows = stream.values.shape[1]
    if stamps.values.shape[-1] != rows:
        raise ValueError(
            f"{name} has {stamps.values.shape[-1]} times, but {stream.name} has {rows} rows; give one time for each row"
        )
    if lengths is None:
        lengths = stream.lengths
    elif stream.lengths is not None and len(stream.lengths) == len(lengths):
        lengths = np.minimum(lengths, stream.lengths)
    return replace(stream, stamps=stamps, stamps_name=name, lengths=lengths)


def check_readings(stream: Stream) -> None:
    if (index := first_where(np.isinf, stream.values)) is not None:
        raise ValueError(f"{stream.index(index)} is {stream.values[index]}; mark a missing reading with NaN")
    if stream.space and (index := stream.space.first_null(stream.values)) is not None:
        raise ValueError(f"{stream.index(index)} begins a quaternion that is all zeros; mark a missing one with NaN")
    tracks, rows, _ = stream.values.shape
    if stream.stamps_name and stream.batched and stream.lengths is not None and tracks == len(stream.lengths):
        beyond = (np.arange(rows) >= stream.lengths[:, None]) & ~np.isnan(stream.values).all(axis=2)
        if beyond.any():
            where = stream.index((*np.argwhere(beyond)[0], 0))
            raise ValueError(f"{where} has no time in {stream.stamps_name}; give it one")
