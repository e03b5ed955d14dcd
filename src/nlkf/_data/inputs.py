"""The input at each row of a record: held between its own stamps, and missing only where nothing uses it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._base.checks import first_where
from .._base.errors import warn
from .._base.ragged import by_tracks, laid_out, lengths_in, located, take_rows, unpadded
from .._base.typing import Array
from .._core.fields import key
from .._model.binding import Binding
from .._model.input_use import inputs_by_component
from .arguments import Arguments
from .record import Record
from .state import State
from .streams import Stream


def last_input(state: State, size: int) -> Array:
    """The input last given, or zeros. It stands in for a missing component, as an input holds until the next."""
    known = state.fields.get("u")
    return np.nan_to_num(known) if known is not None and known.shape[1] == size else np.zeros((1, size))


@dataclass
class _InputUses:
    """Where a record uses its inputs: for each part of the model, the components and the rows.

    All arrays here are laid out by the record's lengths.
    """

    binding: Binding
    arguments: Arguments
    record: Record

    @cached_property
    def seconds(self) -> Array:
        return self.record.rows("stamp")[..., 0]

    @cached_property
    def dynamics(self) -> tuple[Any, Any]:
        record = self.record
        now, is_first = record.each_row(record.state.fields["t"][:, 0]), record.row_numbers == 0
        if "stamp" in record.row_in:
            moves = self.seconds > np.where(is_first, now, np.roll(self.seconds, 1, axis=1))
        else:
            moves = (self.arguments.dt > 0) & ~(is_first & np.isnan(now))
        return self.binding.inputs_read(self.binding.dynamics), moves & record.is_after_start()

    @cached_property
    def sensors(self) -> list[tuple[Any, Any]]:
        """One use for each set of inputs that some components of a reading depend on."""
        uses = []
        for s, part in enumerate(self.binding.sensors):
            if self.binding.inputs_read(part).any():
                is_read = ~np.isnan(self.record.rows(key("z", s))) & self.record.is_after_start()[..., None]
                inputs = inputs_by_component(self.binding, s)
                for reads in np.unique(inputs[inputs.any(axis=1)], axis=0):
                    uses.append((reads, is_read[..., (inputs == reads).all(axis=1)].any(axis=2)))
        return uses

    def first(self, users: list[tuple[Any, Any]], where: Any) -> tuple[int, ...] | None:
        """The first row and component that one of these uses, among those marked."""
        found = [first_where(np.asarray, where & rows[..., None] & reads) for reads, rows in users if reads.any()]
        return min((index for index in found if index is not None), default=None)

    def time(self, index: tuple[int, ...]) -> str:
        """The time and track of a row, for a message."""
        assert self.arguments.grid.stamps is not None
        times, (track, row, _) = self.arguments.grid.stamps.values, located(index, self.record.lengths)
        where = f" in {self.arguments.track_name(track)}" if self.arguments.tracks else ""
        return f"{times[row] if times.ndim == 1 else times[track % len(times), row]}{where}"

    def nearest(self, known: Any, direction: int) -> Any:
        """For each row, the last of its track up to it that is known; or with a direction of 1, the next. Else -1."""
        rows, lengths = known.shape[1], self.record.lengths
        places = np.arange(rows).reshape(-1, *[1] * (known.ndim - 2))
        if direction < 0:
            found = np.maximum.accumulate(np.where(known, places, -1), axis=1)
        else:
            found = np.minimum.accumulate(np.where(known, places, rows)[:, ::-1], axis=1)[:, ::-1]
            found = np.where(found == rows, -1, found)
        return found if lengths is None else np.where(lengths.tracks[found] == lengths.tracks[places], found, -1)

    def largest_in_track(self, values: Array) -> Array:
        """For each row, the largest value in its track, and at least 0."""
        if (lengths := self.record.lengths) is None:
            return np.fmax.reduce(values, axis=1, keepdims=True, initial=0)
        largest = np.zeros(len(lengths))
        np.fmax.at(largest, lengths.tracks, values[0])
        return self.record.each_row(largest)


def _held_rows(source: Any, uses: _InputUses) -> Any:
    """The row of u for each row of the record.

    Rows between the input's stamps take the next one's value, which holds over their interval.
    """
    seconds = np.broadcast_to(uses.seconds, source.shape)

    def at(array: Any, places: Any) -> Any:
        return np.take_along_axis(array, places, axis=1)

    before, after = uses.nearest(source >= 0, -1), uses.nearest(source >= 0, 1)
    exact = (before >= 0) & (at(seconds, before) == seconds)  # a repeated stamp is still that of the same value
    held = np.where(exact, at(source, before), np.where(after >= 0, at(source, after), -1))
    borrowed = ~exact & (held >= 0)
    if not borrowed.any():
        return held

    # Nothing says where the first value's interval begins. It is taken to be no longer than any other.
    previous = np.where(uses.record.row_numbers > 0, np.roll(before, 1, axis=1), -1)
    longest = uses.largest_in_track(np.where(exact & (previous >= 0), seconds - at(seconds, previous), 0))
    driven, early = uses.dynamics[0], borrowed & (before < 0)
    long_before = early & (at(seconds, after) - seconds >= longest) & (longest > 0)
    if (index := uses.first(uses.sensors, long_before[..., None] | (early[..., None] & ~driven))) is not None:
        raise ValueError(
            f"there is a reading at {uses.time(index)}, before u's first stamp, and its sensor uses u; "
            "give u from the first reading on, or leave out the readings before it"
        )
    if (index := uses.first(uses.sensors, borrowed[..., None] & ~driven)) is not None:
        warn(
            f"u has no stamp in its index at {uses.time(index)}, where a sensor uses it, so that reading sees the "
            "next value of u, from its future. Give u at every reading, as with u.reindex(z.index, method='ffill')."
        )
    if (index := uses.first([uses.dynamics], long_before[..., None])) is not None:
        warn(
            f"The row at {uses.time(index)} lies well before u's first stamp, so the dynamics are driven there by "
            "a value of u from the future. Give u from the start of the record, or begin the record later."
        )
    return held


def _own_index(u: Stream, source: Any, index: tuple[int, ...], uses: _InputUses) -> tuple[int, ...]:
    """Where an item of the record's rows is in u."""
    track, row, component = located(index, uses.record.lengths)
    return track % len(u.values), row if source is None else source[index[0] % len(source), index[1]], component


def _refuse_missing(u: Stream, source: Any, index: tuple[int, ...], uses: _InputUses) -> None:
    if (own := _own_index(u, source, index, uses))[1] >= 0:
        raise ValueError(
            f"{u.item_name(own)} is nan; an input cannot be missing where "
            "the dynamics or a reading use it, so fill it in first"
        )
    if u.stamps_name:
        raise ValueError(
            f"there is a reading at {uses.time(index)}, after u's last stamp; u holds over "
            "the interval that ends at its stamp, so its stamps must reach the last reading"
        )
    raise ValueError(
        f"the index of u lacks the label of row {located(index, uses.record.lengths)[1]} of the record, which uses u; "
        "add it, or drop that row"
    )


def input_rows(binding: Binding, arguments: Arguments, record: Record) -> Any:
    """Finite inputs for every row. Where u is missing and unused, the last value that was given stands in."""
    u, lengths = arguments.u, record.lengths
    assert u is not None
    own = lengths_in(u.values)
    has_every_row = u.source_rows is None and (own is None or (lengths is not None and own.equals(lengths)))
    if has_every_row and first_where(lambda v: ~np.isfinite(v), unpadded(u.values)) is None:
        return u.values
    uses = _InputUses(binding, arguments, record)
    source = None if u.source_rows is None else laid_out(u.source_rows, lengths)
    if source is not None and u.stamps_name:
        source = _held_rows(source, uses)
    values = laid_out(take_rows(u.values, None if source is None else by_tracks(source, lengths)), lengths)
    if (index := first_where(np.isinf, values)) is not None:
        where = u.item_name(_own_index(u, source, index, uses))
        raise ValueError(f"{where} is {values[index]}; an input must be finite, or NaN where nothing uses it")
    if (missing := np.isnan(values)).any():
        if (index := uses.first([uses.dynamics, *uses.sensors], missing)) is not None:
            _refuse_missing(u, source, index, uses)
        latest = uses.nearest(~missing, -1)
        nearest = np.where(latest < 0, uses.nearest(~missing, 1), latest)
        values = np.take_along_axis(values, nearest, axis=1)
        if (nearest < 0).any():
            values = np.where(nearest < 0, record.each_row(last_input(record.state, values.shape[2])), values)
    return by_tracks(values, lengths)
