"""Functions ask for what they need by argument name."""

import inspect
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from .._base.errors import ModelError

STANDARD = "x", "u", "t", "dt"


class Signature:
    def __init__(self, function: Callable[..., Any], offered: Collection[str], what: str, also: str = "") -> None:
        """The name `also` is on offer too, unless it has a default and so a meaning of its own."""
        self.positional: list[str] = []
        self.keywords: list[str] = []
        try:
            parameters = list(inspect.signature(function).parameters.values())
        except (TypeError, ValueError):  # built in, and so a function of the state alone
            self.positional = ["x"]
            return
        for parameter in parameters:
            if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
                continue
            if parameter.name in offered or (parameter.name == also and parameter.default is parameter.empty):
                by_place = parameter.kind is parameter.POSITIONAL_ONLY
                (self.positional if by_place else self.keywords).append(parameter.name)
            elif parameter.default is parameter.empty:
                raise ModelError(
                    f"{what} has an argument {parameter.name!r}, but the names on offer are "
                    f"{', '.join(offered) or 'none'}; {f'so is {also}. To mend it, ' * bool(also)}"
                    "rename it, give it a default, or add it to the model's params"
                )
        if not self.names and any(parameter.kind is parameter.VAR_POSITIONAL for parameter in parameters):
            self.positional = ["x"]

    @property
    def names(self) -> list[str]:
        return self.positional + self.keywords

    def call(self, function: Callable[..., Any], values: Mapping[str, Any]) -> Any:
        """Arrays go as copies, which the function is free to change."""

        def fresh(name: str) -> Any:
            return values[name].copy() if isinstance(values[name], np.ndarray) else values[name]

        return function(*map(fresh, self.positional), **{name: fresh(name) for name in self.keywords})
