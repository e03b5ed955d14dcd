"""The function that gives the transition matrix of interacting multiple models, and what it asks for."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.errors import ModelError, warn
from .._base.typing import Array
from .._trace.arrays import plain
from .._trace.trace import trace
from .environment import numbers_of
from .model import Model
from .signature import Signature

_REMEDY = "or give it as a matrix"


class Transition:
    """It asks by name for dt, t, u and the modes' parameters. A lone argument of any other name, or a lone t, is dt.

    An environment holds the parameters of all modes, t, dt and u end to end.
    """

    def __init__(self, function: Callable[..., Any], models: list[Model]) -> None:
        self._function, self._models = function, models
        offered = dict.fromkeys(["dt", "t", "u", *(name for model in models for name in model.params)])
        self.signature = Signature(function, offered, "transition", lone="dt")
        self.takes_u = "u" in self.signature.names

    def arguments(self, env: Any) -> dict[str, Any]:
        """Return all that is on offer, by name. A parameter is that of the first mode that has it."""
        values: dict[str, Any] = {}
        for model in self._models:
            values, env = model.params.unpack(env) | values, env[len(model.params.flat) :]
        return values | {"t": env[0], "dt": env[1], "u": env[2:]}

    def _as_matrix(self, items: Any) -> Any:
        modes = len(self._models)
        if items.shape not in ((modes, modes), (modes, modes, 1)):  # a u of one component may stand for a scalar
            raise ModelError(f"transition returned shape {items.shape}, but there are {modes} modes")
        return items.reshape(modes, modes)

    def at(self, env: Array) -> Array:
        return self._as_matrix(numbers_of(self.signature.call(self._function, self.arguments(env))))

    def traced(self, env: Any) -> Any:
        """Return the matrix as the tracer sees it, or raise ModelError."""
        arguments = self.arguments(env)
        items = trace(
            lambda traced: plain(self.signature.call(traced, arguments)), self._function, "transition", _REMEDY
        )
        return self._as_matrix(items)

    def _environment(self, t: float, dt: float, u: Array | None = None) -> Array:
        return np.concatenate([*(model.params.flat for model in self._models), [t, dt], [] if u is None else u])

    def fingerprint(self) -> Array:
        """Return values by which a checkpoint knows the function. There are none if it needs a u, of unknown size."""
        return np.empty(0) if self.takes_u else self.at(self._environment(0.5, 0.75))

    def check(self, t: float, u: Array | None) -> None:
        """Refuse a function that gives no matrix of the right shape, or that draws random numbers."""
        self.at(env := self._environment(t, 1.0, u))
        self.traced(env)

    def check_arguments(self) -> None:
        if self.signature.lone_argument == "t":
            warn(
                "transition has the lone argument t, and is given the interval between rows for it, not the time. "
                "Rename it dt; or, to have the time, ask for dt too."
            )
        for name in self.signature.names:
            values = [model.params[name] for model in self._models if name in model.params]
            if any(not np.array_equal(value, values[0]) for value in values):
                raise ModelError(
                    f"transition asks for the parameter {name!r}, but the modes give it different values, {values}; "
                    "give them the same, or give each a name of its own"
                )
