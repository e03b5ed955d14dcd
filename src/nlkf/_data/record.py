"""A whole record, checked and laid out as the rows that the core reads."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .._base import limits
from .._base.checks import first_where, place
from .._base.typing import Array
from .._model.binding import Binding
from .arguments import Arguments
from .clock import STAMP_ROUNDING, Clock, Stamps
from .inputs import input_rows
from .labels import NO_LABELS, Labels
from .noise import checked_noise
from .state import State
from .streams import check_readings, gathered


@dataclass(frozen=True)
class Times:
    """The time of each row: as given, or worked out only when asked for, from an even step."""

    rows: int
    stamps: Stamps | None
    start: Array = field(default_factory=lambda: np.zeros((1, 1)))  # NaN if the first row is at 0
    dt: float = 1.0
    clock: Clock = field(default_factory=Clock)
    labels: Labels = NO_LABELS  # that the readings came under
    merged: bool = False  # the rows are not just theirs

    @cached_property
    def values(self) -> Any:
        if self.stamps is not None:
            return self.stamps.values
        start = self.start[:1] if (self.start == self.start[0]).all() else self.start
        counts = np.arange(self.rows, dtype=np.longdouble) + ~np.isnan(start)
        seconds = (np.nan_to_num(start) + counts * self.dt).astype(np.float64)  # the core's sum is compensated
        return self.clock.stamps(seconds[0] if len(seconds) == 1 else seconds)

    @property
    def zone(self) -> Any:
        return self.stamps.zone if self.stamps is not None else "UTC" if self.clock.aware else None


@dataclass(frozen=True)
class Record:
    state: State  # that it starts from, with a clock for its stamps
    times: Times
    tracks: int | None
    row_in: dict[str, Array]
    lengths: Any = None


def times_of(arguments: Arguments, state: State) -> Times:
    grid = arguments.grid
    return Times(grid.rows, grid.stamps, state.exact_time, arguments.dt, state.clock, arguments.labels, grid.merged)


def lengths_of(arguments: Arguments) -> Any:
    grid, streams = arguments.grid, arguments.sensors.values()
    each = [grid.lengths] if grid.merged else [stream.lengths for stream in streams]
    if any(lengths is None for lengths in each):
        return None
    return np.max([np.broadcast_to(lengths, arguments.tracks or 1) for lengths in each], axis=0)


def assemble(binding: Binding, arguments: Arguments) -> Record:
    """Check the values, of all tracks or of a chunk, and put them on the grid."""
    arguments = arguments.in_memory()
    state, stamps, rows, lengths = arguments.state, arguments.grid.stamps, arguments.grid.rows, lengths_of(arguments)
    row_in = {
        f"z{s}": np.broadcast_to(np.nan, (1, rows, part.size if part else 0))
        for s, part in enumerate(binding.sensors)
        if s not in arguments.sensors
    }
    for s, stream in arguments.sensors.items():
        check_readings(stream)
        row_in[f"z{s}"] = gathered(stream.values, stream.source)
        if stream.noise is not None:
            name, noise = checked_noise(stream, stream.noise)
            row_in[f"{name}{s}"] = gathered(noise, stream.source)
    if stamps is None:
        check_interval(binding, arguments.dt, "dt")
        row_in["spacing"] = np.full((1, 1, 1), arguments.dt)
    else:
        seconds = np.atleast_2d(state.clock.seconds(stamps, "t"))
        state = _snapped(state, seconds)
        _check_stamps(binding, state, seconds, stamps)
        row_in["stamp"] = seconds[..., None]
    if arguments.u is not None:
        row_in["u"] = input_rows(binding, arguments, state, row_in, lengths)
    return Record(state, times_of(arguments, state), arguments.tracks, row_in, lengths)


def check_interval(binding: Binding, interval: float, what: str) -> None:
    step = binding.model.dynamics._step
    if step and interval > step * limits.SUBSTEPS:
        raise ValueError(
            f"{what} is {interval:g}, which takes more than {limits.SUBSTEPS} steps of {step:g}; "
            "check the units of time and t0, or give the dynamics a larger step"
        )


def _snapped(state: State, seconds: Array) -> State:
    """A first stamp that is the filter's own time but for rounding must not cost a step, nor run backwards."""
    first, now = seconds[:, :1], state.fields["t"]
    same = abs(first - now) <= np.maximum(STAMP_ROUNDING * abs(now), 0.5e-9 * state.clock.dated)
    return state.updated(t=np.where(same, first, now)) if same.any() else state


def _check_stamps(binding: Binding, state: State, seconds: Array, stamps: Stamps) -> None:
    gaps = seconds[:, :1] - state.fields["t"]
    if (gaps < 0).any():
        track = int(np.argmax(gaps < 0))
        index = (track % len(seconds), 0)[2 - stamps.values.ndim :]
        now = state.clock.stamps(state.fields["t"][track % len(state.fields["t"]), 0])
        raise ValueError(
            f"time runs backwards: {place('t', index)} is {stamps.values[index]}, before the filter's "
            f"time, {now}; start the record at t0 or later"
        )
    check_interval(binding, np.nan_to_num(gaps).max(initial=0), "the interval from t0 to t[0]")
    if step := binding.model.dynamics._step:
        long = first_where(lambda a, b: a - b > step * limits.SUBSTEPS, seconds[:, 1:], seconds[:, :-1])
        if long is not None:
            check_interval(binding, seconds[long[0], long[1] + 1] - seconds[long], f"the interval to t[{long[1] + 1}]")
