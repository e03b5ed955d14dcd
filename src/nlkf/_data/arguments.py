"""The arguments z, t, u, sigma and R, read sensor by sensor."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.checks import package_of
from .._base.typing import Array, Data
from .._model.binding import Binding
from .._model.model import Model, label
from .clock import is_default
from .labels import check_same_rows, in_sensor_order
from .noise import with_covariance, with_sigma
from .streams import Stream, read_values, refuse_infinity, with_stamps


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
    if np.isscalar(u):
        return replace(read_values([u], "u", None)[0], is_constant=True), None
    stream, index = read_values(u, "u", None)
    return stream, index if t is None or isinstance(t, Mapping) else None


def first_input(inputs: tuple[Stream, Data] | None) -> Array | None:
    if inputs is None:
        return None
    values = inputs[0].values
    return np.nan_to_num(values[0, 0]) if values.size else np.zeros(values.shape[2])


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
    streams = {}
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
        refuse_infinity(stream)
        if name in sigmas and name in covariances:
            raise ValueError(f"sigma{key} and R{key} both replace the sensor's noise; give one of them")
        if name in sigmas:
            stream = with_sigma(stream, in_sensor_order(sigmas[name], model._sensors[name].h), f"sigma{key}")
        if name in covariances:
            stream = with_covariance(stream, covariances[name], f"R{key}")
        given = t if own_times is None else own_times.get(name)
        if given is not None:
            stream = with_stamps(stream, given, "t" if own_times is None else f"t{key}")
        elif index is not None and is_default(dt):
            stream = with_stamps(stream, index, f"z{key}.index")
        streams[s] = stream
    return streams
