"""From a run's arguments to a `Record`: their values are checked, for all tracks or for a chunk of them."""

from typing import Any

import numpy as np

from .._base import limits
from .._base.checks import place
from .._base.ragged import Ragged, changed, first_by_track, take_rows, with_previous
from .._base.typing import Array
from .._core.fields import key
from .._model.binding import Binding
from .arguments import Arguments
from .clock import STAMP_ROUNDING
from .first_readings import started_at_readings
from .inputs import input_rows
from .labels import track_name
from .noise import checked_covariance, checked_sigma
from .record import Record, Times
from .state import State
from .streams import check_readings


def times_of(arguments: Arguments, state: State) -> Times:
    grid, fields = arguments.grid, state.fields
    lengths = grid.lengths and grid.lengths.for_tracks(arguments.tracks or 1)
    start = fields["t"], fields.get("t_rest", 0)
    return Times(
        grid.rows,
        grid.stamps,
        grid.merged,
        lengths,
        start=start,
        dt=arguments.dt,
        clock=state.clock,
        labels=arguments.labels,
    )


def assemble(binding: Binding, arguments: Arguments) -> Record:
    arguments = arguments.in_memory()
    state, stamps, rows = arguments.state, arguments.grid.stamps, arguments.grid.rows
    if stamps is None:
        check_interval(binding, arguments.dt, "dt")
    else:
        seconds = state.clock.seconds(stamps, "t")
        seconds = seconds[None] if seconds.ndim == 1 else seconds
        state = _checked_start(binding, state, seconds, stamps.values)
        _check_intervals(binding, seconds)
    record = Record(state, times_of(arguments, state), arguments.tracks, {}, is_forecast=arguments.is_forecast)
    for s, name in enumerate(binding.model._sensors):
        if s not in arguments.sensors:
            part = binding.sensor(name)
            record.add(key("z", s), np.broadcast_to(np.nan, (1, rows, part.size if part else 0)))
    for s, stream in arguments.sensors.items():
        check_readings(stream)
        record.add(key("z", s), stream.values, stream.source_rows)
        if stream.noise is not None:
            name, checked = ("sigma", checked_sigma) if stream.noise.ndim == 3 else ("R", checked_covariance)
            record.add(key(name, s), checked(stream, stream.noise), stream.source_rows)
    if stamps is not None:
        record.add("stamp", changed(seconds, lambda times: times[..., None]))
    if state.awaits_readings:
        record = started_at_readings(record, arguments)
    if arguments.u is not None:
        record.add("u", input_rows(binding, arguments, record))
    return record


def check_interval(binding: Binding, interval: float, what: str) -> None:
    step = binding.model.dynamics._step
    if step and interval > step * limits.SUBSTEPS:
        raise ValueError(
            f"{what} is {interval:g}, which takes more than {limits.SUBSTEPS} steps of {step:g}; "
            "check the units of time and t0, or give the dynamics a larger step"
        )


def first_times(seconds: Any) -> Array:
    """Each track's first time, as a column; NaN if it has none."""
    return take_rows(seconds, np.zeros((1, 1), int)) if isinstance(seconds, Ragged) else seconds[:, :1]


def _checked_start(binding: Binding, state: State, seconds: Any, stamps: Any) -> State:
    """A first stamp that is the filter's own time but for rounding must not cost a step, nor run backwards."""
    if not state.started:
        return state
    first, now = first_times(seconds), state.fields["t"]
    gaps = first - now
    if np.count_nonzero(same := abs(gaps) <= np.maximum(STAMP_ROUNDING * abs(now), state.clock.tolerance)):
        state, gaps = state.updated(t=np.where(same, first, now)), np.where(same, 0, gaps)
    if np.count_nonzero(gaps < 0):
        track = int(np.argmax(gaps < 0))
        index = (track % len(seconds), 0) if stamps.ndim == 2 else (0,)
        where = f" in {track_name(state.ids, track)}" if len(now) > 1 else ""
        raise ValueError(
            f"time runs backwards: {place('t', index)} is {stamps[index]}, before the filter's "
            f"time, {state.clock.stamps(now[track % len(now), 0])}{where}; start the record at t0 or later"
        )
    if binding.model.dynamics._step:
        check_interval(binding, np.fmax.reduce(gaps, axis=None, initial=0), "the interval from t0 to t[0]")
    return state


def _check_intervals(binding: Binding, seconds: Any) -> None:
    if step := binding.model.dynamics._step:
        later, earlier = with_previous(seconds)
        if (long := first_by_track(lambda a, b: a - b > step * limits.SUBSTEPS, later, earlier)) is not None:
            row = long[1] + (not isinstance(seconds, Ragged))
            check_interval(binding, later[long] - earlier[long], f"the interval to t[{row}]")
