"""A call's arguments, read once: their shapes, labels and times. The values may be lazy, and are checked later."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.checks import track_count
from .._base.errors import warn
from .._base.ragged import take_rows, unpadded
from .._base.spelling import respelled
from .._base.typing import Array, Data
from .._containers.arrays import in_memory, real_array
from .._containers.convert import track_ids
from .._containers.flat_tables import Columns
from .._containers.kinds import collected, is_lazy
from .._containers.labelled import Keys
from .._containers.stamps import unmasked
from .._model.binding import Binding
from .._model.model import Model
from .._model.names import quoted
from .alignment import aligned, in_time_order
from .clock import DEFAULT_DT, duration
from .empty_rows import without_empty_rows_by_index
from .labels import NO_LABELS, Labels, are_shuffled_numbers, params_by_track
from .merging import Grid, longest_of, on_one_grid, tracks_of
from .row_times import RowTimes
from .sensors import by_sensor, needs_u, read_sensors, without_readings
from .state import State
from .streams import Stream, read_values


@dataclass(slots=True)
class Arguments:
    """All that a run is given, in a form that can be cut by track."""

    state: State  # the state to start from, with a clock that counts the record's stamps
    sensors: dict[int, Stream]  # the sensors that have readings, by their index in the model
    u: Stream | None
    grid: Grid
    dt: float
    params: Array  # (N or 1, p)
    tracks: int | None
    example_input: Array | None  # the value of u at which the model was bound
    lazy: bool  # whether some array is Dask's, or is a chunk of one that has not been checked yet
    labels: Labels  # the labels of the first readings that label their tracks, or else of the first readings
    is_forecast: bool
    first_track: int = 0  # where a chunk begins among all tracks
    all_tracks: int = 0  # the number of tracks in all chunks together

    def mapped(self, change: Callable[[Any], Any]) -> "Arguments":
        """A copy with `change` applied to each array that has an axis of tracks, except those of the state."""
        grid, stamps = self.grid, self.grid.stamps
        if stamps is not None and getattr(stamps.values, "ndim", 2) == 2:
            stamps = replace(stamps, values=change(stamps.values))
        grid = replace(grid, stamps=stamps, lengths=None if grid.lengths is None else change(grid.lengths))
        sensors, u = {s: stream.mapped(change) for s, stream in self.sensors.items()}, self.u and self.u.mapped(change)
        return replace(
            self, sensors=sensors, u=u, grid=grid, params=change(self.params), labels=Labels(ids=self.labels.ids)
        )

    def of_tracks(self, tracks: slice, state: State) -> "Arguments":
        """The arguments of a chunk, once their arrays have been cut down to these tracks."""
        size = tracks.stop - tracks.start
        return replace(self, state=state, tracks=size, first_track=tracks.start, all_tracks=self.tracks or 1)

    def track_name(self, position: int) -> str:
        return self.labels.track_name(self.first_track + position, self.all_tracks or self.tracks or 1)

    def in_memory(self) -> "Arguments":
        """The arguments with their lazy arrays computed, and checked as arrays in memory are when they are read."""
        if not self.lazy:
            return self
        grid = self.grid

        def read(stream: Stream) -> Stream:
            values = real_array(stream.values, stream.name)
            noise = None if stream.noise is None else real_array(stream.noise, stream.noise_name)
            return replace(stream, values=values, noise=noise, first_track=self.first_track)

        sensors = {s: read(stream) for s, stream in self.sensors.items()}
        if grid.stamps is not None and not grid.merged and grid.stamps.values.ndim == 2:
            t = in_memory(grid.stamps.values)
            stamps = replace(grid.stamps, values=real_array(t, "t") if t.dtype.kind == "f" else unmasked(t, "t"))
            stamps = stamps.checked(f"t[{self.first_track}:]" if self.first_track else "t")
            sensors = {s: each.with_stamps(stamps, each.stamps_name) for s, each in sensors.items()}
            grid = replace(grid, stamps=stamps, lengths=longest_of(list(sensors.values())))
        return replace(self, sensors=sensors, u=self.u and read(self.u), grid=grid, lazy=False)


def read_arguments(
    model: Model, state: State, bind: Callable[[State, Array | None], Binding], data: Mapping[str, Data]
) -> Arguments:
    """Without the key "z" in `data`, the record is of times alone: a simulation, unless there is a key "forecast"."""
    given_u, dt, t = collected(data.get("u")), data.get("dt", DEFAULT_DT), data.get("t")
    if isinstance(given_u, str):
        raise TypeError(f"u is the text {given_u!r}; only t and by name columns, so pass z[{given_u!r}] as u")
    columns = Columns.of(data.get("by"), t if "z" in data else None)
    t, u_times = split_clocks(model, None if columns.t else t, data.get("z"))
    constant = given_u is not None and np.isscalar(given_u)
    u = None if given_u is None else read_values([given_u] if constant else columns.taken_from(given_u, "u"), "u", None)
    if u_times is not None and (u is None or constant):
        raise ValueError("t['u'] is given, so u must have a row for each of those times")
    example = example_input(u) if u else None
    binding = bind(state, example)
    if "z" in data:
        sensors = read_sensors(binding, data["z"], t, dt, data.get("sigma"), data.get("R"), columns)
    else:
        state.check_has_estimate()
        sensors = without_readings(binding, t, state.ids, np.nan if "forecast" in data else 0.0)
    if binding.dynamics is None:
        raise needs_u("the dynamics' f, Q or G")
    dt, streams = duration(dt, "dt"), list(sensors.values())
    labels = next(filter(Stream.has_own_tracks, streams), streams[0]).labels
    own_ids = labels.ids
    _warn_of_positions(model, state, data.get("params"), own_ids)
    if ids := own_ids or state.ids or (u.labels.ids if u else None):
        state, labels = state.for_tracks(own_ids), replace(labels, ids=ids)
    params, param_tracks = state.params(model.params, params_by_track(model.params, data.get("params"), ids))
    track_count({"the filter's state": state.tracks, "params": param_tracks})
    state = state.with_params(params) if data.get("params") else state
    sizes = {"the filter's state": state.tracks, "params": param_tracks, "z": tracks_of(streams)}
    if u and not constant and labels is not NO_LABELS:
        u = u.split_like_panel(labels.panel if _share_rows(streams) else None).in_track_order(ids)
    tracks = track_count(sizes | {"u": tracks_of([u]) if u else None})
    if u and u_times is not None:
        u = RowTimes.given(u_times, "t['u']", u.labels).onto(u)
        tracks = track_count(sizes | {"u": tracks_of([u])})
        grid, (*streams, u) = on_one_grid([*streams, u], len(streams))
        if "z" not in data and not isinstance(t, Mapping):  # sensors that have no times of their own read at every row
            streams = [_on_every_row(stream, grid) for stream in streams]
    elif u and u.labels.timed and streams[0].stamps and (t is None or isinstance(t, Mapping)):
        grid, streams, u = _merged_with_inputs(streams, u)
    else:
        grid, streams = on_one_grid(streams)
        u = u and _on_rows(u, constant, labels, grid, binding)
    if grid.stamps is not None:
        if dt != 1:
            raise ValueError("both t and dt were given; the intervals come from t, so leave dt out")
        state = state.with_clock_for(grid.stamps)
    arrays = [u and u.values, grid.stamps and grid.stamps.values, *(a for s in streams for a in (s.values, s.noise))]
    lazy, sensors = any(map(is_lazy, arrays)), dict(zip(sensors, streams))
    return Arguments(state, sensors, u, grid, dt, params, tracks, example, lazy, labels, "forecast" in data)


def _warn_of_positions(model: Model, state: State, params: Data, ids: Keys) -> None:
    bare = ["the filter's state"] if (state.tracks or 1) > 1 and not state.ids else []
    for name, value in params.items() if ids and isinstance(params, Mapping) else ():
        if np.ndim(value) > len(model.params.shape_of(name)) and len(value) > 1 and not track_ids(value):
            bare.append(f"params[{name!r}]")
    if bare and are_shuffled_numbers(ids):
        warn(
            f"The tracks of z have the ids {quoted(ids)}, in the order of their first rows. As {bare[0]} has no "
            "ids, it is taken to be in that order too, and not by id. Give it a pandas index that has a name, "
            "or sort z by id."
        )


def _share_rows(streams: list[Stream]) -> bool:
    """Whether those streams that came as panels have the same rows."""
    panels = [stream.labels.panel for stream in streams if stream.labels.panel]
    return all(other.has_rows_of(panels[0]) for other in panels[1:])


def _on_every_row(stream: Stream, grid: Grid) -> Stream:
    values = np.broadcast_to(
        stream.values[:, :1] if stream.values.size else 0.0, (1, grid.rows, stream.values.shape[2])
    )
    return Stream(stream.name, values, False)


def split_clocks(model: Model, t: Data, z: Data) -> tuple[Data, Data]:
    """The times of the readings, and those of u.

    In a dict of times, "u" is the input's key, and "z" serves any sensor that has no key, unless a sensor is so named.
    """
    if not isinstance(t, Mapping):
        return t, None
    own = dict(zip(respelled(t, ["u", "z", *model._sensors], "t"), t.values()))
    u, shared = (None if key in model._sensors else own.pop(key, None) for key in "uz")
    if shared is None or not own:
        return own or (shared if t else t), u
    return dict.fromkeys(model._sensors if z is None else by_sensor(model, z, "z"), shared) | own, u


def _merged_with_inputs(streams: list[Stream], u: Stream) -> tuple[Grid, list[Stream], Stream]:
    """Merge the times in the index of u, which need not be in order, with those of the readings."""
    u = without_empty_rows_by_index(u)
    labels, order = in_time_order(u.labels)
    grid, (*streams, u) = on_one_grid([*streams, RowTimes.of_labels(labels).onto(u)], len(streams))
    return grid, streams, u if order is None else replace(u, source_rows=take_rows(order, u.source_rows))


def _on_rows(u: Stream, constant: bool, z: Labels, grid: Grid, binding: Binding) -> Stream:
    """An input that brings no times to the grid, with a row for each row of it."""
    if constant:
        return replace(u, values=np.broadcast_to(u.values, (1, grid.rows, 1)))
    if u.labels is not NO_LABELS or z.passed_over is not None:
        u = aligned(u, z, grid, may_not_skip=binding.dynamics_need_u)
    if u.source_rows is None and u.values.shape[1] != grid.rows:
        raise ValueError(
            f"u has {u.values.shape[1]} rows, but the record has {grid.rows}; "
            "give one row of u for each row of z, counted after any stamps are merged"
        )
    return u


def example_input(u: Stream) -> Array:
    """The first known value of each component of u; or 0 where there is none, or u is lazy."""
    if not u.values.size or is_lazy(u.values):
        return np.zeros(u.values.shape[2])
    track = unpadded(u.values)[0]
    first = track[0] if np.isfinite(track[0]).all() else track[np.isfinite(track).argmax(axis=0), range(track.shape[1])]
    return np.where(np.isfinite(first), first, 0.0)
