"""An x0 or P0 that is a function of the parameters, or of a track's first reading."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._base.checks import as_matrix, covariance, covariances
from .._base.errors import ModelError, Status
from .._base.spelling import respelled
from .._base.typing import Array, Data
from .._containers.arrays import finite_array
from .._containers.kinds import holds_labelled
from .._containers.labelled import Keys
from .._core.fields import key
from .._core.space import Space
from .._model.model import Model
from .._model.names import Names, in_model_order
from .._model.signature import Signature


def by_state(value: Data, name: str, states: Keys) -> Data:
    """A dict with a number for each state, as a list in their order. Anything else is returned as it is."""
    if not isinstance(value, dict):
        return value
    value = dict(zip(respelled(value, states or (), name), value.values()))
    if value.keys() != set(states or ()) or any(np.ndim(number) for number in value.values()):
        raise TypeError(f"{name} is a dict of {list(value)}; it needs one number for each of the model's states=")
    return [value[state] for state in states or ()]


@dataclass(frozen=True)
class PriorFunction:
    """It is called on plain numbers, so it can use any library."""

    name: str  # x or P
    function: Callable[..., Any]
    signature: Signature
    params: dict[str, Any]  # for each parameter that it asks for, its columns in a row of them, in its own shape
    sensors: dict[str, int]  # for each reading that it asks for, the number of the sensor
    states: Keys

    @classmethod
    def of(cls, model: Model, name: str, function: Callable[..., Any]) -> "PriorFunction":
        sensors = {own: s for s, own in enumerate(model._sensors) if own is not None}
        sensors = ({"z": 0} if len(model._sensors) == 1 else {}) | sensors
        signature = Signature(function, list(model.params), f"{name}0", list(sensors))
        columns = model.params.unpack(np.arange(len(model.params.flat)))
        params = {own: columns[own] for own in signature.names if own in columns}
        sensors = {own: sensors[own] for own in signature.names if own in sensors and own not in params}
        if len(params) + len(sensors) < len(signature.names):
            raise ModelError(f"{name}0 must ask for the model's parameters by name")
        if sensors and not model.states:
            raise ModelError(f"{name}0 asks for a reading, so the model must name its states; give it states=[...]")
        return cls(name, function, signature, params, sensors, model.states)

    def at(self, row: Array, readings: dict[int, Array] | None = None, track: int = 0) -> Any:
        values = {name: row[columns] for name, columns in self.params.items()}
        for name, s in self.sensors.items():
            assert readings is not None
            values[name] = readings[s][track % len(readings[s])]
        return self.signature.call(self.function, values)

    def rows(self, params: Array, readings: dict[int, Array], space: Space) -> Array:
        """Its field, with a row for each row of parameters or readings, or for each track that it gives."""
        if self.sensors:
            count = max(len(params) if self.params else 1, *(len(readings[s]) for s in self.sensors.values()))
            return self._read([self.at(params[i % len(params)], readings, i) for i in range(count)], space)[:, 0]
        # The function is called once for each distinct set of the parameters that it asks for.
        columns = [i for own in self.params.values() for i in np.ravel(own)]
        _, firsts, which = np.unique(params[:, columns], True, True, axis=0) if columns else (0, [0], [0])
        values = self._read([self.at(params[i]) for i in firsts], space)
        tracks = np.arange(max(len(which), values.shape[1]))
        return values[np.ravel(which)[tracks % len(which)], tracks % values.shape[1]]

    def _read(self, results: list[Any], space: Space) -> Array:
        """Check what the function returned, and give it as (results, 1 or tracks, items)."""
        label = f"{self.name}0" if self.sensors else f"{self.name}0 at these parameters"
        names = Names.of_states(self.states, space.size)
        names = names if self.name == "x" else names.of_errors(space.values_of_errors)
        if not isinstance(results[0], list | np.ndarray) or holds_labelled(results[0]):
            results = [
                in_model_order(by_state(each, label, self.states), label, names, self.name == "P")[0]
                for each in results
            ]
        try:
            values = np.array(results, float)
        except (TypeError, ValueError):
            values = finite_array([_joined(each) for each in results], label)
        if len(results) == 1 or not np.isfinite(values).all():
            finite_array(values[0] if len(results) == 1 else values, label)
        if self.sensors:
            _check_shape(values.shape[1:], self.name, space)
        if self.name == "x":
            is_many = len(results) > 1 or not self.sensors
            return space.checked(values.reshape(-1, space.size), label, is_many).reshape(len(values), -1, space.size)
        if values.ndim > 2:
            return covariances(values, label).reshape(len(values), -1, space.errors**2)
        diagonals = covariance(values.ravel(), label).reshape(len(values), 1, 1, -1)
        return (diagonals * as_matrix(np.array(1.0), space.errors, label, "")).reshape(len(values), 1, -1)


def _joined(result: Any) -> Any:
    """A list such as [z, 0], which holds a reading beside numbers, as one vector."""
    return np.hstack(result) if isinstance(result, list | tuple) and max(map(np.ndim, result)) == 1 else result


def _check_shape(shape: tuple[int, ...], name: str, space: Space) -> None:
    n = space.size if name == "x" else space.errors
    if shape != (n,) and shape not in ([(), (n, n)] if name == "P" else [()] if n == 1 else []):
        wanted = (
            f"{n} numbers, one for each state" if name == "x" else f"a scalar, {n} variances or a ({n}, {n}) matrix"
        )
        raise ValueError(f"{name}0 gives shape {shape}; it must give {wanted}")


@dataclass(frozen=True)
class Prior:
    functions: dict[str, tuple[PriorFunction, Space]]  # by the key of the field
    readings: dict[int, Array] = field(default_factory=dict)  # by sensor, each track's first, once they are known

    @classmethod
    def of_modes(cls, priors: list["Prior | None"], sizes: list[int]) -> "Prior | None":
        """The functions of readings among those of a mixture's modes, which have so many parameters each."""
        functions = {}
        for j, prior in enumerate(priors):
            for name, (own, space) in prior.functions.items() if prior else ():
                params = {param: columns + sum(sizes[:j]) for param, columns in own.params.items()}
                functions[key(name, mode=j)] = replace(own, params=params), space
        return cls(functions).only(lambda function: bool(function.sensors))

    @property
    def sensors(self) -> dict[int, str]:
        """The sensors whose readings it asks for, and the names by which it does."""
        return {s: name for own, _ in self.functions.values() for name, s in own.sensors.items()}

    def only(self, is_kept: Callable[[PriorFunction], bool], without: Any = ()) -> "Prior | None":
        functions = {name: pair for name, pair in self.functions.items() if is_kept(pair[0]) and name not in without}
        return replace(self, functions=functions) if functions else None

    def of_track(self, track: int) -> "Prior":
        return replace(self, readings={s: z[track % len(z)][None] for s, z in self.readings.items()})

    def fields(self, params: Array) -> dict[str, Array]:
        """The fields that are functions, but for those whose readings are not known yet."""
        known = (item for item in self.functions.items() if self.readings or not item[1][0].sensors)
        return {name: own.rows(params, self.readings, space) for name, (own, space) in known}

    def fields_or_failures(self, params: Array, at: dict[str, Array]) -> dict[str, Array]:
        """As `fields`, with a status. A track for which the functions give no prior fails, and keeps the fields `at`.

        Such tracks are found by halving the rows.
        """
        try:
            with np.errstate(all="ignore"):
                return self.fields(params) | {"status": np.zeros((1, 1))}
        except (ArithmeticError, ValueError):
            if len(params) <= (period := max(len(at[name]) for name in self.functions)):
                status = np.full((1, 1), float(Status.INVALID_NOISE))
                return {name: at[name] for name in self.functions} | {"status": status}
        halves = np.split(params, [max(len(params) // period // 2, 1) * period])
        parts = [(self.fields_or_failures(half, at), len(half)) for half in halves]
        tiled = [{name: np.resize(a, (size, a.shape[1])) for name, a in part.items()} for part, size in parts]
        return {name: np.vstack([part[name] for part in tiled]) for name in tiled[0]}
