"""The input at each row of a record: held between its own stamps, and missing only where nothing uses it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._base.checks import first_where
from .._base.errors import warn
from .._base.typing import Array
from .._model.binding import Binding
from .arguments import Arguments
from .state import State
from .streams import Stream, gathered


def last_input(state: State, size: int) -> Array:
    """What stands in for a missing component, as the sensors see an input until another is given."""
    known = state.fields.get("u")
    return np.nan_to_num(known) if known is not None and known.shape[1] == size else np.zeros((1, size))


@dataclass
class _Uses:
    """Where a record uses its inputs: for each part of the model, the components and the (N or 1, T) rows."""

    binding: Binding
    arguments: Arguments
    state: State
    row_in: dict[str, Array]
    lengths: Any

    @cached_property
    def within(self) -> Any:
        rows = self.arguments.grid.rows
        return np.ones((1, rows), bool) if self.lengths is None else np.arange(rows) < self.lengths[:, None]

    @cached_property
    def dynamics(self) -> tuple[Any, Any]:
        now, first = self.state.fields["t"], np.arange(self.arguments.grid.rows) == 0
        if "stamp" in self.row_in:
            seconds = self.row_in["stamp"][..., 0]
            moves = seconds > np.where(first, now, np.roll(seconds, 1, axis=1))
        else:
            moves = (self.arguments.dt > 0) & ~(first & np.isnan(now))
        return self.binding.inputs_read(self.binding.dynamics), moves & self.within

    @cached_property
    def sensors(self) -> list[tuple[Any, Any]]:
        return [
            (reads, (~np.isnan(self.row_in[f"z{s}"]).all(axis=2) | self.arguments.senses_always) & self.within)
            for s, part in enumerate(self.binding.sensors)
            if (reads := self.binding.inputs_read(part)).any()
        ]

    def first(self, users: list[tuple[Any, Any]], where: Any) -> tuple[int, ...] | None:
        """The first track, row and component that one of these uses, among those marked."""
        found = [first_where(np.asarray, where & rows[..., None] & reads) for reads, rows in users if reads.any()]
        return min((index for index in found if index is not None), default=None)

    def time(self, index: tuple[int, ...]) -> str:
        assert self.arguments.grid.stamps is not None
        times = np.atleast_2d(self.arguments.grid.stamps.values)
        track = f" in track {self.arguments.first_track + index[0]}" if self.arguments.tracks else ""
        return f"{times[index[0] % len(times), index[1]]}{track}"


def _latest(known: Any) -> Any:
    """Along axis 1, the last place up to each that is known, or -1."""
    places = np.arange(known.shape[1]).reshape(-1, *[1] * (known.ndim - 2))
    return np.maximum.accumulate(np.where(known, places, -1), axis=1)


def _held(source: Any, uses: _Uses) -> Any:
    """Rows between an input's stamps take the next one's value, which holds over their interval."""
    rows, seconds = source.shape[1], np.broadcast_to(uses.row_in["stamp"][..., 0], source.shape)

    def at(array: Any, places: Any) -> Any:
        return np.take_along_axis(array, places.clip(0, rows - 1), axis=1)

    before, after = _latest(source >= 0), rows - 1 - _latest(source[:, ::-1] >= 0)[:, ::-1]
    exact = (before >= 0) & (at(seconds, before) == seconds)  # a repeated stamp is still that of the same value
    held = np.where(exact, at(source, before), np.where(after < rows, at(source, after), -1))
    borrowed = ~exact & (held >= 0)
    if not borrowed.any():
        return held

    # Nothing says where the first value's interval begins. It is taken to be no longer than any other.
    stamps = np.where(exact, seconds, np.nan)
    longest = np.fmax.reduce(stamps[:, 1:] - at(stamps, before)[:, :-1], axis=1, keepdims=True, initial=0)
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


def _refuse_missing(u: Stream, source: Any, index: tuple[int, ...], uses: _Uses) -> None:
    track, row, component = index
    own = row if source is None else source[track % len(source), row]
    if own >= 0:
        raise ValueError(
            f"{u.index((track % len(u.values), own, component))} is nan; an input cannot be missing where "
            "the dynamics or a reading use it, so fill it in first"
        )
    if u.stamps_name:
        raise ValueError(
            f"there is a reading at {uses.time(index)}, after u's last stamp; u holds over "
            "the interval that ends at its stamp, so its stamps must reach the last reading"
        )
    raise ValueError(
        f"the index of u lacks the label of row {row} of the record, which uses u; add it, or drop that row"
    )


def input_rows(binding: Binding, arguments: Arguments, state: State, row_in: dict[str, Array], lengths: Any) -> Array:
    """Finite throughout: where u is missing and unused, the last value that was given stands in."""
    u = arguments.u
    assert u is not None
    whole = first_where(lambda v: ~np.isfinite(v), u.values) is None
    if whole and u.source is None and lengths is None:
        return u.values
    uses = _Uses(binding, arguments, state, row_in, lengths)
    source = _held(u.source, uses) if u.stamps_name and u.source is not None else u.source
    values = gathered(u.values, source)
    if lengths is not None and (uses.sensors or len(values) > 1):  # each track ends with its own last input
        values = np.where(uses.within[..., None], values, np.nan)
    elif lengths is not None:
        values = np.where(uses.within.any(axis=0)[:, None], values, np.nan)
    if (index := first_where(np.isinf, values)) is not None:
        own = index[1] if source is None else source[index[0] % len(source), index[1]]
        where = u.index((index[0] % len(u.values), own, index[2]))
        raise ValueError(f"{where} is {values[index]}; an input must be finite, or NaN where nothing uses it")
    missing = np.isnan(values)
    if not missing.any():
        return values
    if (index := uses.first([uses.dynamics, *uses.sensors], missing)) is not None:
        _refuse_missing(u, source, index, uses)
    latest = _latest(~missing)
    values = np.take_along_axis(values, np.where(latest < 0, np.argmax(~missing, axis=1)[:, None], latest), axis=1)
    never = np.isnan(values)
    return np.where(never, last_input(state, values.shape[2])[:, None], values) if never.any() else values
