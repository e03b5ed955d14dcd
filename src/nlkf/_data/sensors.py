"""Each sensor's readings, noise and times, from the arguments that hold those of all."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.spelling import respelled
from .._base.typing import Data
from .._containers.flat_tables import NO_COLUMNS, Columns, FlatTable
from .._containers.kinds import is_dict
from .._containers.labelled import Keys
from .._containers.tables import split_by_sensor
from .._model.binding import Binding
from .._model.model import Model, label
from .._model.names import Names
from .clock import DEFAULT_DT
from .empty_rows import without_empty_rows_by_index
from .labels import NO_LABELS, Labels, check_same_rows
from .noise import with_covariance, with_sigma
from .row_times import RowTimes
from .streams import Stream, read_values


def by_sensor(model: Model, value: Data, name: str, named: Columns = NO_COLUMNS) -> dict[Any, Data]:
    """An argument as a dict by sensor name. The name of a model's only, unnamed sensor is None."""
    names = list(model._sensors)
    if value is None:
        return {}
    if named != NO_COLUMNS:
        if is_dict(value):
            parts = by_sensor(model, value, name)
            return {key: named.taken_from(part, f"{name}[{key!r}]", name == "z") for key, part in parts.items()}
        if isinstance(flat := named.taken_from(value, name, name == "z"), FlatTable):
            return {key: replace(flat, table=part) for key, part in by_sensor(model, flat.table, name).items()}
    if names != [None] and type(value) is not dict:
        columns = {key: Names.of_sensor(sensor.h).declared or () for key, sensor in model._sensors.items()}
        value = split_by_sensor(value, columns, name) or value
    if not is_dict(value):
        if len(names) > 1:
            raise TypeError(f"{name} must be a dict by sensor name ({', '.join(map(repr, names))})")
        return {names[0]: value}
    if not all(key in names for key in value):
        value = dict(zip(respelled(value, names, name), value.values()))
    if unknown := [key for key in value if key not in names]:
        known = "is not named; pass the array itself" if names == [None] else f"names are {', '.join(map(repr, names))}"
        raise ValueError(f"{name} has the key {unknown[0]!r}, but the model's sensor {known}")
    return {key: value[key] for key in names if value.get(key) is not None}


def needs_u(what: str) -> ValueError:
    return ValueError(f"{what} has an argument named u, so u= must be given")


def read_sensors(
    binding: Binding, z: Data, t: Data, dt: float, sigma: Data, R: Data, named: Columns
) -> dict[int, Stream]:
    """Each sensor that has readings, by its index in the model."""
    model = binding.model
    readings, sigmas, covariances = (by_sensor(model, *pair, named) for pair in ((z, "z"), (sigma, "sigma"), (R, "R")))
    own_times = by_sensor(model, t, "t") if isinstance(t, Mapping) else None
    if not readings:
        raise ValueError("z holds no readings; to predict without any, use forecast()")
    if stray := (sigmas.keys() | covariances.keys() | (own_times or {}).keys()) - readings.keys():
        raise ValueError(f"sigma, R or t is given for the sensor {stray.pop()!r}, which has no readings in z")
    streams: dict[int, Stream] = {}
    first, leader, shared = None, None, None  # the leader is the first stream that labels its tracks
    for s, name in enumerate(model._sensors):
        if name not in readings:
            continue
        part, key = binding.sensor(name), "" if name is None else f"[{name!r}]"
        if part is None:
            raise needs_u(label("h or R", name))
        names = Names.of_sensor(model._sensors[name].h, name if part.size == 1 else None)
        stream = read_values(readings[name], f"z{key}", part.size, names)
        stream = replace(stream, space=part.space) if part.space.quaternions else stream
        if leader:  # each must have all the tracks of the other, so that no reading is left out
            leader.in_track_order(stream.labels.ids if stream.has_own_tracks() else None)
            stream = stream.in_track_order(leader.labels.ids)
        first, labels = first or stream, stream.labels
        leader = leader or (stream if stream.has_own_tracks() else None)
        if name in sigmas and name in covariances:
            raise ValueError(f"sigma{key} and R{key} both replace the sensor's noise; give one of them")
        if name in sigmas or name in covariances:
            if part.driven:
                raise ValueError(f"z{key} is read by a Likelihood, which has no sigma or R to replace; leave them out")
            names = (names if labels is NO_LABELS else labels.names).of_errors(part.space.values_of_errors)
            if name in sigmas:
                stream = with_sigma(stream, sigmas[name], f"sigma{key}", names)
            else:
                stream = with_covariance(stream, covariances[name], f"R{key}", names)
        if own_times and name in own_times:
            stream = RowTimes.given(own_times[name], f"t{key}", labels).onto(stream)
        elif labels.timed and (dt is DEFAULT_DT or named.t) and (t is None or own_times is not None):
            stream = RowTimes.of_labels(labels).onto(stream)
        else:
            check_same_rows(labels, first.labels, stream.name, first.name, shuffled_only=True)
            if t is not None and own_times is None:
                shared = shared or RowTimes.given(t, "t", labels, may_stay_lazy=True)
                stream = shared.onto(stream)
            elif labels is not NO_LABELS and dt is DEFAULT_DT:
                stream = without_empty_rows_by_index(stream)
                stream.labels.check_levels()
        streams[s] = stream
    return streams


def without_readings(binding: Binding, t: Data, ids: Keys, value: float) -> dict[int, Stream]:
    """Times alone, for all sensors or by sensor, with this value in place of every reading."""
    model, labels, streams = binding.model, Labels(ids=ids) if ids else NO_LABELS, {}
    own_times = by_sensor(model, t, "t") if isinstance(t, Mapping) else None
    if own_times is not None and not own_times:
        raise ValueError("t holds no times; give those of the readings")
    shared = None if own_times else RowTimes.given(t, "t", labels)
    for s, (name, part) in enumerate(zip(model._sensors, binding.sensors)):
        if own_times is None or name in own_times:
            times = shared or RowTimes.given((own_times or {})[name], f"t[{name!r}]", labels)
            values = np.broadcast_to(value, (1, times.read().values.shape[-1], part.size if part else 0))
            streams[s] = Stream(times.name, values, False, times.read(), times.name)
    return streams
