"""A whole record, as the rows that the core reads."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._base.ragged import Lengths, Ragged, by_tracks, laid_out, take_rows
from .._base.typing import Array
from .._containers.stamps import Stamps
from .clock import Clock
from .labels import Labels
from .merging import Grid
from .state import State


@dataclass(kw_only=True)
class Times(Grid):
    """The time of each row: as given, or worked out only when asked for, from an even step."""

    # The filter's time, which is NaN if the first row is at 0, and what rounding left out of it.
    start: tuple[Array, Any]
    dt: float
    clock: Clock
    labels: Labels  # the labels of the readings

    @cached_property
    def values(self) -> Any:
        if self.stamps is not None:
            return laid_out(self.stamps.values, None)
        start = self.start[0].astype(np.longdouble) + self.start[1]
        start = start[:1] if (start == start[0]).all() else start
        counts = np.arange(self.rows, dtype=np.longdouble) + ~np.isnan(start)
        seconds = (np.nan_to_num(start) + counts * self.dt).astype(np.float64)  # the core's sum is compensated
        return self.clock.stamps(seconds[0] if len(seconds) == 1 else seconds)

    def copy_stamps(self) -> None:
        """They may be the caller's own array, which the caller is free to change later."""
        if (stamps := self.stamps) and isinstance(stamps.values, np.ndarray):
            self.stamps = Stamps(stamps.values.copy(), stamps.zone, stamps.period)

    @property
    def unpadded(self) -> Any:
        """As `values`, but ragged if the stamps are."""
        return self.values if self.stamps is None else self.stamps.values

    @property
    def zone(self) -> Any:
        return self.stamps.zone if self.stamps is not None else "UTC" if self.clock.aware else None


@dataclass(slots=True)
class Record:
    state: State  # the state to start from, with a clock that counts the record's stamps
    times: Times
    tracks: int | None
    row_in: dict[str, Any]  # what the core loads at each row, by the key of the field; even or ragged
    sources: dict[str, Any] = field(default_factory=dict)  # for those with rows of their own, theirs at each row
    first_rows: Any = None  # (N,): where each track begins, if the prior comes from its readings
    is_forecast: bool = False

    @property
    def lengths(self) -> Lengths | None:
        return self.times.lengths

    @property
    def row_numbers(self) -> Any:
        """The number of each row within its track, laid out as `rows` are."""
        return (self.lengths.numbers if self.lengths else np.arange(self.times.rows))[None]

    def each_row(self, values: Any) -> Any:
        """A value for each track, or one for all, as one for each row."""
        return values[self.lengths.tracks][None] if self.lengths and len(values) > 1 else values[:, None]

    def is_after_start(self) -> Any:
        """Whether each row's readings are used."""
        return np.ones((1, 1), bool) if self.first_rows is None else self.row_numbers > self.each_row(self.first_rows)

    def on_rows(self, name: str, values: Any) -> Any:
        """An array that has the rows of this field's, laid out by the record's lengths."""
        return laid_out(take_rows(values, self.sources.get(name)), self.lengths)

    def rows(self, name: str) -> Array:
        return self.on_rows(name, self.row_in[name])

    def with_rows(self, arrays: dict[str, Array]) -> "Record":
        """The record with these fields in place of any that it has. They are laid out as `rows` gives them."""
        row_in = self.row_in | {name: by_tracks(array, self.lengths) for name, array in arrays.items()}
        return replace(self, row_in=row_in, sources={k: rows for k, rows in self.sources.items() if k not in arrays})

    def add(self, name: str, values: Any, source: Any = None) -> None:
        """Ragged values that end before the record's tracks do are missing from there on."""
        if source is None and isinstance(values, Ragged) and not (self.lengths and self.lengths.equals(values.lengths)):
            source = np.arange(self.times.rows)[None]
        self.row_in[name] = values
        if source is not None:
            self.sources[name] = source
