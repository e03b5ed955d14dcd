"""A whole record, checked and laid out as the rows that the core reads."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from . import _limits, _streams
from ._binding import Binding
from ._checks import first_where, package_of, place, track_count
from ._clock import STAMP_ROUNDING, Clock, Stamps, duration, is_default
from ._model import Model, label
from ._state import State
from ._streams import Stream
from ._typing import Array, Data


@dataclass(frozen=True)
class Times:
    """The time of each row: as given, or worked out only when asked for, from an even step."""

    rows: int
    stamps: Stamps | None
    start: Array = field(default_factory=lambda: np.zeros((1, 1)))  # NaN if the first row is at 0
    dt: float = 1.0
    clock: Clock = field(default_factory=Clock)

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


def read_inputs(u: Data, t: Data) -> tuple[Stream, Data] | None:
    """The inputs, and their own times unless one `t` overrides every index."""
    if u is None:
        return None
    stream, index = _streams.read_values(u, "u", None)
    return stream, index if t is None or isinstance(t, Mapping) else None


def first_input(inputs: tuple[Stream, Data] | None) -> Array | None:
    if inputs is None:
        return None
    values = inputs[0].values
    return np.nan_to_num(values[0, 0]) if values.size else np.zeros(values.shape[2])


def needs_u(what: str) -> ValueError:
    return ValueError(f"{what} has an argument named u, so u= must be given")


def _in_sensor_order(table: Data, h: Any) -> Data:
    """A sensor that reads states by name takes columns of those names by name."""
    labels = getattr(table, "columns", getattr(table, "data_vars", ()))
    return table[list(h)] if isinstance(h, tuple) and set(labels) == set(h) else table


def _check_same_rows(noise: Data, z: Data, name: str) -> None:
    own, wanted = (
        value.index if package_of(value) == "pandas" and hasattr(value, "index") else _streams.xarray_times(value)
        for value in (noise, z)
    )
    if own is not None and wanted is not None and len(own) == len(wanted) and not own.equals(wanted):
        raise ValueError(f"{name} and z have different indexes; align them with reindex, or pass {name}.to_numpy()")


def read_sensors(binding: Binding, z: Data, t: Data, dt: float, sigma: Data, R: Data) -> dict[int, Stream]:
    """Each sensor that has readings, by its place in the model."""
    model = binding.model
    readings, sigmas, covariances = (by_sensor(model, *pair) for pair in ((z, "z"), (sigma, "sigma"), (R, "R")))
    own_times = by_sensor(model, t, "t") if isinstance(t, Mapping) else None
    if not readings:
        raise ValueError("z holds no readings; to predict without any, use forecast()")
    if stray := (sigmas.keys() | covariances.keys() | (own_times or {}).keys()) - readings.keys():
        raise ValueError(f"sigma, R or t is given for the sensor {stray.pop()!r}, which has no readings in z")
    streams = {}
    for s, name in enumerate(model._sensors):
        if name not in readings:
            continue
        part, key = binding.sensor(name), "" if name is None else f"[{name!r}]"
        if part is None:
            raise needs_u(label("h or R", name))
        readings[name] = _in_sensor_order(readings[name], model._sensors[name].h)
        stream, index = _streams.read_values(readings[name], f"z{key}", part.size)
        for noise, argument in (sigmas, "sigma"), (covariances, "R"):
            _check_same_rows(noise.get(name), readings[name], f"{argument}{key}")
        _streams.refuse_infinity(stream)
        if name in sigmas and name in covariances:
            raise ValueError(f"sigma{key} and R{key} both replace the sensor's noise; give one of them")
        if name in sigmas:
            stream = _streams.with_sigma(stream, _in_sensor_order(sigmas[name], model._sensors[name].h), f"sigma{key}")
        if name in covariances:
            stream = _streams.with_covariance(stream, covariances[name], f"R{key}")
        given = t if own_times is None else own_times.get(name)
        if given is not None:
            stream = _streams.with_stamps(stream, given, "t" if own_times is None else f"t{key}")
        elif index is not None and is_default(dt):
            stream = _streams.with_stamps(stream, index, f"z{key}.index")
        streams[s] = stream
    return streams


def _on_one_grid(streams: list[Stream]) -> list[Stream]:
    tracks = _tracks(streams)
    stamped = [stream for stream in streams if stream.stamps is not None]
    if stamped and len(stamped) < len(streams):
        bare = next(stream for stream in streams if stream.stamps is None)
        raise ValueError(f"{stamped[0].name} has times but {bare.name} has none; give t for every sensor")
    stamps = [stream.stamps for stream in stamped if stream.stamps is not None]
    if any(
        s.kind != stamps[0].kind or not np.array_equal(s.values, stamps[0].values, equal_nan=True) for s in stamps[1:]
    ):
        return _streams.merge(streams, tracks or 1)
    for stream in streams:
        if stream.values.shape[1] != streams[0].values.shape[1]:
            raise ValueError(
                f"{stream.name} has {stream.values.shape[1]} rows, but {streams[0].name} has "
                f"{streams[0].values.shape[1]}; pad with NaN, or give t as a dict by sensor"
            )
    return streams


def _tracks(streams: list[Stream]) -> int | None:
    sizes: dict[str, int | None] = {s.name: len(s.values) if s.batched else None for s in streams}
    sizes |= {f"the t of {s.name}": len(s.stamps.values) for s in streams if s.stamps and s.stamps.values.ndim == 2}
    return track_count(sizes)


def _lengths(streams: list[Stream], tracks: int) -> Any:
    if any(stream.lengths is None for stream in streams):
        return None
    return np.max([np.broadcast_to(stream.lengths, tracks) for stream in streams], axis=0)


def _held_back(values: Array) -> Array:
    """Rows between an input's own stamps take the next one's value, which holds over their interval."""
    rows = np.arange(values.shape[1])[:, None]
    following = np.minimum.accumulate(np.where(np.isnan(values), len(rows) - 1, rows)[:, ::-1], axis=1)[:, ::-1]
    return np.take_along_axis(values, following, axis=1)


def _check_inputs(u: Stream, lengths: Any, mend: str) -> None:
    if (index := first_where(lambda v: ~np.isfinite(v), u.values)) is not None and lengths is not None:
        ends = lengths if len(lengths) == len(u.values) else lengths.max(keepdims=True)
        bad = np.argwhere(~np.isfinite(u.values) & (np.arange(u.values.shape[1]) < ends[:, None])[..., None])
        index = tuple(bad[0]) if len(bad) else None
    if index is not None:
        raise ValueError(f"{u.index(index)} is {u.values[index]}; {mend}")


def assemble(
    binding: Binding,
    state: State,
    sensors: dict[int, Stream],
    inputs: tuple[Stream, Data] | None,
    dt: Data,
    param_tracks: int | None,
) -> Record:
    if binding.dynamics is None:
        raise needs_u("the dynamics' f, Q or G")
    dt = duration(dt, "dt")
    streams, u = _on_one_grid(list(sensors.values())), None
    mend = "an input cannot be missing, so fill it in first"
    if inputs is not None:
        u, index = inputs
        if index is not None and streams[0].stamps is not None:
            _check_inputs(u, u.lengths, mend)
            *streams, u = _on_one_grid([*streams, _streams.with_stamps(u, index, "u.index")])
            u = replace(u, values=_held_back(u.values))
            mend = "u holds over the interval that ends at its stamp, so its stamps must reach the last reading"
        if u.values.shape[1] != streams[0].values.shape[1]:
            raise ValueError(
                f"u has {u.values.shape[1]} rows, but the record has {streams[0].values.shape[1]}; "
                "give one row of u for each row of z, counted after any stamps are merged"
            )
    tracks = track_count(
        {
            "the filter's state": state.tracks,
            "params": param_tracks,
            "z": _tracks([*sensors.values()]),
            "u": _tracks([u]) if u else None,
        }
    )
    stamps, rows, lengths = streams[0].stamps, streams[0].values.shape[1], _lengths(streams, tracks or 1)

    row_in = {
        f"z{s}": np.broadcast_to(np.nan, (1, rows, part.size if part else 0)) for s, part in enumerate(binding.sensors)
    }
    for s, stream in zip(sensors, streams):
        row_in[f"z{s}"] = stream.values
        if stream.noise is not None:
            row_in[f"{stream.noise_field}{s}"] = stream.noise
    if u is not None:
        _check_inputs(u, lengths, mend)
        row_in["u"] = u.values
    if stamps is None:
        check_interval(binding, dt, "dt")
        row_in["interval"] = np.broadcast_to(dt, (1, rows, 1))
    else:
        if dt != 1:
            raise ValueError("both t and dt were given; the intervals come from t, so leave dt out")
        state = state.reading(stamps)
        seconds = np.atleast_2d(state.clock.seconds(stamps, "t"))
        state = _snapped(state, seconds)
        _check_stamps(binding, state, seconds, stamps)
        row_in["stamp"] = seconds[..., None]
    return Record(state, Times(rows, stamps, state.exact_time, dt, state.clock), tracks, row_in, lengths)


def check_interval(binding: Binding, interval: float, what: str) -> None:
    step = binding.model.dynamics._step
    if step and interval > step * _limits.SUBSTEPS:
        raise ValueError(
            f"{what} is {interval:g}, which takes more than {_limits.SUBSTEPS} steps of {step:g}; "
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
        long = first_where(lambda a, b: a - b > step * _limits.SUBSTEPS, seconds[:, 1:], seconds[:, :-1])
        if long is not None:
            check_interval(binding, seconds[long[0], long[1] + 1] - seconds[long], f"the interval to t[{long[1] + 1}]")
