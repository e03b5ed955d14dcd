"""A call's arguments, read once: their shapes, labels and times. The values, which may be lazy, wait."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.checks import PLAIN, is_lazy, package_of, real_array, track_count
from .._base.labels import Keys, Names
from .._base.typing import Array, Data
from .._model.binding import Binding
from .._model.model import Model, label
from .alignment import aligned, in_time_order
from .clock import DEFAULT_DT, Stamps, duration, is_default
from .containers import parts_by_name, unlabel_times
from .labels import NO_LABELS, Labels, Rows, check_same_rows
from .merging import Grid, on_one_grid, tracks_of
from .noise import with_covariance, with_sigma
from .state import State, by_track, reordered
from .streams import (
    Stream,
    has_own_tracks,
    in_panel,
    in_track_order,
    is_track_list,
    read_stamps,
    read_values,
    stamps_by_track,
    stamps_of_labels,
    with_stamps,
)


@dataclass(frozen=True)
class Arguments:
    """All that a run is given, in a form that can be cut by track."""

    state: State  # that it starts from, with a clock for its stamps
    sensors: dict[int, Stream]  # those that have readings, by their place in the model
    u: Stream | None
    grid: Grid
    dt: float
    params: Array  # (N or 1, p)
    tracks: int | None
    probe: Array | None  # an input that the model was bound at
    lazy: bool  # some array is Dask's, or has been and is not checked
    labels: Labels  # of the first readings that label their tracks, or else of the first
    senses_always: bool  # the sensors are evaluated at every row, as in a simulation
    first_track: int = 0  # of a chunk,
    all_tracks: int = 0  # among so many

    def mapped(self, change: Callable[[Any], Any]) -> "Arguments":
        """With each array that has an axis of tracks changed, but the state's."""
        grid, stamps = self.grid, self.grid.stamps
        if stamps is not None and getattr(stamps.values, "ndim", 2) == 2:
            stamps = replace(stamps, values=change(stamps.values))
        return replace(
            self,
            sensors={s: stream.mapped(change) for s, stream in self.sensors.items()},
            u=self.u and self.u.mapped(change),
            grid=replace(grid, stamps=stamps, lengths=None if grid.lengths is None else change(grid.lengths)),
            params=change(self.params),
            labels=NO_LABELS,
        )

    def of_tracks(self, tracks: slice, state: State) -> "Arguments":
        """For arrays that have been cut down to these tracks."""
        size = tracks.stop - tracks.start
        return replace(self, state=state, tracks=size, first_track=tracks.start, all_tracks=self.tracks or 1)

    def in_memory(self) -> "Arguments":
        """With what was lazy computed, and then read as it would have been at once."""
        if not self.lazy:
            return self
        grid, lengths = self.grid, None
        if grid.stamps is not None and not grid.merged and grid.stamps.values.ndim == 2:
            t = grid.stamps.values.compute() if is_lazy(grid.stamps.values) else grid.stamps.values
            stamps = replace(grid.stamps, values=real_array(t, "t") if t.dtype.kind == "f" else np.asarray(t))
            grid, lengths = (
                replace(grid, stamps=stamps),
                stamps.lengths(f"t[{self.first_track}:]" if self.first_track else "t"),
            )

        def read(stream: Stream) -> Stream:
            return replace(
                stream,
                values=real_array(stream.values, stream.name),
                noise=None if stream.noise is None else real_array(stream.noise, stream.noise_name),
                first_track=self.first_track,
            )

        sensors = {s: read(stream) for s, stream in self.sensors.items()}
        if grid.stamps is not None and lengths is not None:
            sensors = {s: with_stamps(each, grid.stamps, lengths, each.stamps_name) for s, each in sensors.items()}
        return replace(self, sensors=sensors, u=self.u and read(self.u), grid=grid, lazy=False)


def read_arguments(
    model: Model, state: State, bind: Callable[[State, Array | None], Binding], data: Mapping[str, Data]
) -> Arguments:
    """Without the key z, the record is of times alone: to simulate at, or with the key forecast to predict to."""
    given_u, dt = data.get("u"), data.get("dt", DEFAULT_DT)
    t, u_times = split_clocks(model, data.get("t"), data.get("z"))
    constant = given_u is not None and np.isscalar(given_u)
    u = None if given_u is None else read_values([given_u] if constant else given_u, "u", None)
    if u_times is not None and (u is None or constant):
        raise ValueError("t['u'] is given, so u must have a row for each of those times")
    probe = _probe(u) if u else None
    binding = bind(state, probe)
    if "z" in data:
        sensors = read_sensors(binding, data["z"], t, dt, data.get("sigma"), data.get("R"))
    else:
        sensors = {0: _without_readings(t, part.size if (part := binding.sensors[0]) else 0, state.ids)}
    if binding.dynamics is None:
        raise needs_u("the dynamics' f, Q or G")
    dt, streams = duration(dt, "dt"), list(sensors.values())
    labels = next(filter(has_own_tracks, streams), streams[0]).labels
    own_ids = labels.ids
    if ids := own_ids or state.ids or (u.labels.ids if u else None):
        state, labels = state.for_tracks(own_ids), replace(labels, ids=ids)
    params, param_tracks = model.params.rows(_params_by_track(model, data.get("params"), ids))
    track_count({"the filter's state": state.tracks, "params": param_tracks})
    state = state.at(model.params, params) if data.get("params") else state
    sizes = {"the filter's state": state.tracks, "params": param_tracks, "z": tracks_of(streams)}
    if u and not constant and labels is not NO_LABELS:
        u = in_track_order(in_panel(u, labels.panel), ids)
    tracks = track_count(sizes | {"u": tracks_of([u]) if u else None})
    if u and u_times is not None:
        u = with_stamps(u, *_read_times(u_times, "t['u']", u.labels, False), "t['u']")
        tracks = track_count(sizes | {"u": tracks_of([u])})
        grid, (*streams, u) = on_one_grid([*streams, u])
    elif u and u.labels.timed and streams[0].stamps and (t is None or isinstance(t, Mapping)):
        grid, streams, u = _merged_with_inputs(streams, u)
    else:
        grid, streams = on_one_grid(streams)
        u = u and _on_rows(u, constant, labels, grid, binding)
    if grid.stamps is not None:
        if dt != 1:
            raise ValueError("both t and dt were given; the intervals come from t, so leave dt out")
        state = state.reading(grid.stamps)
    arrays = [u and u.values, grid.stamps and grid.stamps.values, *(a for s in streams for a in (s.values, s.noise))]
    lazy, simulated = (
        not PLAIN.issuperset(map(type, arrays)) and any(map(is_lazy, arrays)),
        "z" not in data and "forecast" not in data,
    )
    return Arguments(state, dict(zip(sensors, streams)), u, grid, dt, params, tracks, probe, lazy, labels, simulated)


def split_clocks(model: Model, t: Data, z: Data) -> tuple[Data, Data]:
    """The times of the readings, and those of u. In a dict, "u" is its key, and "z" stands for any sensor without one.

    A sensor of either name keeps it.
    """
    if not isinstance(t, Mapping):
        return t, None
    own = dict(t)
    u, shared = (None if key in model._sensors else own.pop(key, None) for key in "uz")
    if shared is None or not own:
        return own or (shared if t else t), u
    return dict.fromkeys(by_sensor(model, z, "z"), shared) | own, u


def _params_by_track(model: Model, params: Data, ids: Keys) -> Data:
    if ids is None or not isinstance(params, Mapping):
        return params
    return {
        name: by_track(value, ids, f"params[{name!r}]") if np.ndim(value) > len(model.params.shape_of(name)) else value
        for name, value in params.items()
    }


def _merged_with_inputs(streams: list[Stream], u: Stream) -> tuple[Grid, list[Stream], Stream]:
    labels, order = in_time_order(u.labels, u.values.shape[1])
    grid, (*streams, u) = on_one_grid([*streams, with_stamps(u, *stamps_of_labels(labels), labels.where)])
    if order is not None and u.source is not None:
        order = np.where(u.source < 0, -1, np.take_along_axis(order, u.source, axis=1))
    return grid, streams, u if order is None else replace(u, source=order)


def _on_rows(u: Stream, constant: bool, z: Labels, grid: Grid, binding: Binding) -> Stream:
    if constant:
        return replace(u, values=np.broadcast_to(u.values, (1, grid.rows, 1)))
    u = u if u.labels is NO_LABELS else aligned(u, z, grid, whole=binding.dynamics_need_u)
    if u.source is None and u.values.shape[1] != grid.rows:
        raise ValueError(
            f"u has {u.values.shape[1]} rows, but the record has {grid.rows}; "
            "give one row of u for each row of z, counted after any stamps are merged"
        )
    return u


def _read_times(t: Data, name: str, z: Labels, may_wait: bool) -> tuple[Stamps, Any]:
    """Times given beside readings with these labels."""
    t, own = unlabel_times(t)
    if z.panel is None:
        check_same_rows(own, z, name, "z", shuffled_only=True)
    elif not is_track_list(t, None) and np.shape(t) == z.panel.index.shape:
        check_same_rows(own, Labels((Rows(z.panel.index),)), name, "z", shuffled_only=True)
        return stamps_by_track(z.panel.split(Stamps.of(t, name)), name)
    return read_stamps(reordered(t, own.ids, z.ids, name), name, may_wait)


def _without_readings(t: Data, size: int, ids: Keys) -> Stream:
    """Times alone, as a sensor that never reads."""
    stamps, lengths = _read_times(t, "t", Labels(ids=ids) if ids else NO_LABELS, False)
    return Stream("t", np.broadcast_to(np.nan, (1, stamps.values.shape[-1], size)), False, stamps, "t", lengths)


def by_sensor(model: Model, value: Data, name: str) -> dict[Any, Data]:
    """An argument that is given sensor by sensor where they are named."""
    names = list(model._sensors)
    if value is None:
        return {}
    if names != [None] and type(value) is not dict:
        value = parts_by_name(value, names) or value
    if not isinstance(value, Mapping) or package_of(value) == "xarray":
        if len(names) > 1:
            raise TypeError(f"{name} must be a dict by sensor name ({', '.join(map(repr, names))})")
        return {names[0]: value}
    if unknown := [key for key in value if key not in names]:
        known = "is not named; pass the array itself" if names == [None] else f"names are {', '.join(map(repr, names))}"
        raise ValueError(f"{name} has the key {unknown[0]!r}, but the model's sensor {known}")
    return {key: value[key] for key in names if value.get(key) is not None}


def _probe(u: Stream) -> Array:
    """The first value of each component that is known, if that is at hand."""
    if not u.values.size or is_lazy(u.values):
        return np.zeros(u.values.shape[2])
    track = u.values[0]
    first = track[0] if np.isfinite(track[0]).all() else track[np.isfinite(track).argmax(axis=0), range(track.shape[1])]
    return np.where(np.isfinite(first), first, 0.0)


def needs_u(what: str) -> ValueError:
    return ValueError(f"{what} has an argument named u, so u= must be given")


def read_sensors(binding: Binding, z: Data, t: Data, dt: float, sigma: Data, R: Data) -> dict[int, Stream]:
    """Each sensor that has readings, by its place in the model."""
    model = binding.model
    readings, sigmas, covariances = (by_sensor(model, *pair) for pair in ((z, "z"), (sigma, "sigma"), (R, "R")))
    own_times = by_sensor(model, t, "t") if isinstance(t, Mapping) else None
    if not readings:
        raise ValueError("z holds no readings; to predict without any, use forecast()")
    if stray := (sigmas.keys() | covariances.keys() | (own_times or {}).keys()) - readings.keys():
        raise ValueError(f"sigma, R or t is given for the sensor {stray.pop()!r}, which has no readings in z")
    streams: dict[int, Stream] = {}
    first, leader, shared = None, None, None
    for s, name in enumerate(model._sensors):
        if name not in readings:
            continue
        part, key = binding.sensor(name), "" if name is None else f"[{name!r}]"
        if part is None:
            raise needs_u(label("h or R", name))
        names = Names.of_sensor(model._sensors[name].h)
        stream = read_values(readings[name], f"z{key}", part.size, names)
        stream = replace(stream, space=part.space) if part.space.quaternions else stream
        if leader:  # it must have the same tracks, as none of its readings may be left out
            in_track_order(leader, stream.labels.ids if has_own_tracks(stream) else None)
            stream = in_track_order(stream, leader.labels.ids)
        first, labels, leader = first or stream, stream.labels, leader or (stream if has_own_tracks(stream) else None)
        if name in sigmas and name in covariances:
            raise ValueError(f"sigma{key} and R{key} both replace the sensor's noise; give one of them")
        if name in sigmas or name in covariances:
            if part.driven:
                raise ValueError(f"z{key} is read by a Likelihood, which has no sigma or R to replace; leave them out")
            names = names.after(None, None, stream.name) if labels is NO_LABELS else labels.names
            names = names.of_errors(part.space.values_of_errors)
            if name in sigmas:
                stream = with_sigma(stream, sigmas[name], f"sigma{key}", names)
            else:
                stream = with_covariance(stream, covariances[name], f"R{key}", names)
        if own_times and name in own_times:
            stream = with_stamps(stream, *_read_times(own_times[name], f"t{key}", labels, False), f"t{key}")
        elif labels.timed and is_default(dt) and (t is None or own_times is not None):
            stream = with_stamps(stream, *stamps_of_labels(labels), labels.where)
        else:
            check_same_rows(labels, first.labels, stream.name, first.name, shuffled_only=True)
            if t is not None and own_times is None:
                shared = shared or _read_times(t, "t", labels, True)
                stream = with_stamps(stream, *shared, "t")
        streams[s] = stream
    return streams
