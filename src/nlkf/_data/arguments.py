"""A call's arguments, read once: their shapes, labels and times. The values, which may be lazy, wait."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.checks import is_lazy, package_of, real_array, track_count
from .._base.typing import Array, Data
from .._model.binding import Binding
from .._model.model import Model, label
from .clock import DEFAULT_DT, Stamps, duration, is_default
from .labels import check_same_rows, in_sensor_order
from .merging import Grid, on_one_grid, tracks_of
from .noise import with_covariance, with_sigma
from .state import State
from .streams import Stream, read_stamps, read_values, with_stamps, without_readings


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
    first_track: int = 0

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
        )

    def of_tracks(self, tracks: slice, state: State) -> "Arguments":
        """For arrays that have been cut down to these tracks."""
        return replace(self, state=state, tracks=tracks.stop - tracks.start, first_track=tracks.start)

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
    """Without the key z, the record is of times alone."""
    t, given_u, dt = data.get("t"), data.get("u"), data.get("dt", DEFAULT_DT)
    constant = np.isscalar(given_u)
    u, index = (None, None) if given_u is None else read_values([given_u] if constant else given_u, "u", None)
    probe = u and _probe(u)
    binding = bind(state, probe)
    params, param_tracks = model.params.rows(data.get("params"))
    if "z" in data:
        sensors = read_sensors(binding, data["z"], t, dt, data.get("sigma"), data.get("R"))
    else:
        sensors = {0: without_readings(t, part.size if (part := binding.sensors[0]) else 0)}
    if binding.dynamics is None:
        raise needs_u("the dynamics' f, Q or G")
    dt, streams = duration(dt, "dt"), list(sensors.values())
    sizes = {"the filter's state": state.tracks, "params": param_tracks, "z": tracks_of(streams)}
    if u and index is not None and streams[0].stamps and (t is None or isinstance(t, Mapping)):
        u = with_stamps(u, *read_stamps(index, "u.index"), "u.index")
        grid, (*streams, u) = on_one_grid([*streams, u])
    else:
        grid, streams = on_one_grid(streams)
        if u and constant:
            u = replace(u, values=np.broadcast_to(u.values, (1, grid.rows, 1)))
        elif u and u.values.shape[1] != grid.rows:
            raise ValueError(
                f"u has {u.values.shape[1]} rows, but the record has {grid.rows}; "
                "give one row of u for each row of z, counted after any stamps are merged"
            )
    tracks = track_count(sizes | {"u": tracks_of([u]) if u else None})
    if grid.stamps is not None:
        if dt != 1:
            raise ValueError("both t and dt were given; the intervals come from t, so leave dt out")
        state = state.reading(grid.stamps)
    arrays = [u and u.values, grid.stamps and grid.stamps.values, *(a for s in streams for a in (s.values, s.noise))]
    return Arguments(state, dict(zip(sensors, streams)), u, grid, dt, params, tracks, probe, any(map(is_lazy, arrays)))


def by_sensor(model: Model, value: Data, name: str) -> dict[Any, Data]:
    """An argument that is given sensor by sensor where they are named."""
    names = list(model._sensors)
    if value is None:
        return {}
    if names != [None] and package_of(value) in ("pandas", "xarray") and hasattr(value, "items"):
        columns = dict(value.items()) if np.ndim(value) != 1 else {}
        if hasattr(value, "columns") and value.columns.nlevels > 1:
            columns = {key: value[key] for key in value.columns.unique(0)}
        value = columns if columns and (len(names) > 1 or list(columns) == names) else value
    if not isinstance(value, Mapping) or package_of(value) == "xarray":
        if len(names) > 1:
            raise TypeError(f"{name} must be a dict by sensor name ({', '.join(map(repr, names))})")
        return {names[0]: value}
    if unknown := [key for key in value if key not in names]:
        known = "is not named; pass the array itself" if names == [None] else f"names are {', '.join(map(repr, names))}"
        raise ValueError(f"{name} has the key {unknown[0]!r}, but the model's sensor {known}")
    return {key: value[key] for key in names if value.get(key) is not None}


def _probe(u: Stream) -> Array:
    values = u.values
    return np.nan_to_num(values[0, 0]) if values.size and not is_lazy(values) else np.zeros(values.shape[2])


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
    streams, shared = {}, None if t is None or own_times is not None else read_stamps(t, "t")
    for s, name in enumerate(model._sensors):
        if name not in readings:
            continue
        part, key = binding.sensor(name), "" if name is None else f"[{name!r}]"
        if part is None:
            raise needs_u(label("h or R", name))
        readings[name] = in_sensor_order(readings[name], model._sensors[name].h)
        stream, index = read_values(readings[name], f"z{key}", part.size)
        for noise, argument in (sigmas, "sigma"), (covariances, "R"):
            check_same_rows(noise.get(name), readings[name], f"{argument}{key}")
        if name in sigmas and name in covariances:
            raise ValueError(f"sigma{key} and R{key} both replace the sensor's noise; give one of them")
        if name in sigmas:
            stream = with_sigma(stream, in_sensor_order(sigmas[name], model._sensors[name].h), f"sigma{key}")
        if name in covariances:
            stream = with_covariance(stream, covariances[name], f"R{key}")
        if shared:
            stream = with_stamps(stream, *shared, "t")
        elif own_times and name in own_times:
            stamps = Stamps.of(own_times[name], "t") if is_lazy(own_times[name]) else None
            own = own_times[name] if stamps is None else np.asarray(stamps.values)
            stream = with_stamps(stream, *read_stamps(own, f"t{key}"), f"t{key}")
        elif index is not None and is_default(dt):
            stream = with_stamps(stream, *read_stamps(index, f"z{key}.index"), f"z{key}.index")
        streams[s] = stream
    return streams
