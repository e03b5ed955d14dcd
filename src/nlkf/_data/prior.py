"""An x0 or P0 that is a function of the parameters. It is called on plain numbers, so it can use any library."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.checks import as_matrix, covariance, covariances, finite_array
from .._base.errors import ModelError, Status
from .._base.labels import Keys, Names, arranged
from .._base.typing import Array
from .._core.space import Space
from .._model.model import Model
from .._model.params import Params
from .._model.signature import Signature


@dataclass(frozen=True)
class Prior:
    functions: dict[str, tuple[Callable[..., Any], Signature]]  # by the name of the field
    states: Keys

    @classmethod
    def of(cls, model: Model, **fields: Any) -> "Prior | None":
        functions = {
            name: (value, Signature(value, list(model.params), f"{name}0"))
            for name, value in fields.items()
            if callable(value)
        }
        for name, (_, signature) in functions.items():
            if "x" in signature.names:
                raise ModelError(f"{name}0 must ask for the model's parameters by name")
        return cls(functions, model.states) if functions else None

    def value(self, name: str, params: Params, row: Array) -> Any:
        function, signature = self.functions[name]
        return signature.call(function, params.unpack(row))

    def fields(self, params: Params, rows: Array, space: Space) -> dict[str, Array]:
        """For each row of parameters, or for each track that the functions give."""
        fields = {}
        for name, (_, signature) in self.functions.items():
            columns = [i for key in signature.names for i in range(rows.shape[1])[params.layout[key][0]]]
            _, firsts, which = np.unique(rows[:, columns], True, True, axis=0) if columns else (0, [0], [0])
            values = self._read(name, [self.value(name, params, rows[i]) for i in firsts], space)
            tracks = np.arange(max(len(which), values.shape[1]))
            fields[name] = values[np.ravel(which)[tracks % len(which)], tracks % values.shape[1]]
        return fields

    def fields_or_failures(self, params: Params, rows: Array, space: Space, at: dict[str, Array]) -> dict[str, Array]:
        """Where the functions give no prior, the fields stay as they are `at`, and the track has failed."""
        try:
            with np.errstate(all="ignore"):
                return self.fields(params, rows, space) | {"status": np.zeros((1, 1))}
        except (ArithmeticError, ValueError):
            if len(rows) <= (period := max(len(at[name]) for name in self.functions)):
                return {name: at[name] for name in self.functions} | {
                    "status": np.full((1, 1), float(Status.INVALID_NOISE))
                }
        halves = np.split(rows, [max(len(rows) // period // 2, 1) * period])
        parts = [self.fields_or_failures(params, half, space, at) for half in halves]
        return {
            name: np.vstack(
                [np.resize(part[name], (len(half), part[name].shape[1])) for part, half in zip(parts, halves)]
            )
            for name in parts[0]
        }

    def _read(self, name: str, results: list[Any], space: Space) -> Array:
        """As (results, 1 or tracks, items)."""
        label, names = f"{name}0 at these parameters", Names.of_states(self.states, space.size)
        names = names if name == "x" else names.of_errors(space.values_of_errors)
        values = finite_array([arranged(result, label, names, square=name == "P")[0] for result in results], label)
        if name == "x":
            return space.checked(values.reshape(-1, space.size), label, True).reshape(len(values), -1, space.size)
        if values.ndim > 2:
            return covariances(values, label).reshape(len(values), -1, space.errors**2)
        diagonals = covariance(values.ravel(), label).reshape(len(values), 1, 1, -1)
        return (diagonals * as_matrix(np.array(1.0), space.errors, label, "")).reshape(len(values), 1, -1)
