"""Match a function's arguments, by name, to the values that a model offers."""

import inspect
import sys
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

import numpy as np

from .._base.errors import ModelError

STANDARD = "x", "u", "t", "dt"

_signature_of = inspect.signature
if sys.version_info >= (3, 14):  # annotations are lazy there, and evaluating one may raise
    from annotationlib import Format

    _signature_of = partial(inspect.signature, annotation_format=Format.STRING)


def _has_lone_argument(parameters: list[inspect.Parameter], offered: set[str], lone: str) -> bool:
    """Whether the first is positional and not on offer, and the others have defaults and do not ask for `lone`."""
    if not parameters or parameters[0].kind > inspect.Parameter.POSITIONAL_OR_KEYWORD or parameters[0].name in offered:
        return False
    others = [each for each in parameters[1:] if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
    return all(each.default is not each.empty and each.name != lone for each in others)


class Signature:
    def __init__(
        self,
        function: Callable[..., Any],
        offered: Collection[str],
        what: str,
        also: Collection[str] = (),
        lone: str = "",
    ) -> None:
        """Each name in `also` is offered too, unless the function gives it a default, and so a meaning of its own.

        If `lone` is given, that value goes to a first argument that stands alone and has no name on offer, or is t.
        """
        self.lone_argument: str | None = None  # the name of that argument
        self.positional: list[str] = []
        self.keywords: list[str] = []
        try:
            parameters = list(_signature_of(function).parameters.values())
        except (TypeError, ValueError):  # a built-in function has no signature, and is given the state alone
            self.positional = [lone or "x"]
            return
        if lone and _has_lone_argument(parameters, set(offered) - {"t"}, lone):
            self.lone_argument, self.positional = parameters.pop(0).name, [lone]
        for parameter in parameters:
            if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
                continue
            if parameter.name in offered or (parameter.name in also and parameter.default is parameter.empty):
                by_position = parameter.kind is parameter.POSITIONAL_ONLY
                (self.positional if by_position else self.keywords).append(parameter.name)
            elif parameter.default is parameter.empty:
                extra = f"so is {' or '.join(also)}. To mend it, " if also else ""
                raise ModelError(
                    f"{what} has an argument {parameter.name!r}, but the names on offer are "
                    f"{', '.join(offered) or 'none'}; {extra}"
                    "rename it, give it a default, or add it to the model's params"
                )
        if not self.names and any(parameter.kind is parameter.VAR_POSITIONAL for parameter in parameters):
            self.positional = [lone or "x"]

    @property
    def names(self) -> list[str]:
        return self.positional + self.keywords

    def call(self, function: Callable[..., Any], values: Mapping[str, Any]) -> Any:
        """Call the function with the values that it asks for. Arrays are copied, so it is free to change them."""

        def argument(name: str) -> Any:
            return values[name].copy() if isinstance(values[name], np.ndarray) else values[name]

        return function(*map(argument, self.positional), **{name: argument(name) for name in self.keywords})
