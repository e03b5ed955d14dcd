"""A model's functions traced at given sizes, and checked against themselves on plain numbers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from .._base.errors import ModelError
from .._compile.arrays import plain
from .._compile.derivatives import Variables
from .._compile.trace import column_of, symbols_of, trace
from .environment import Point, numbers_of
from .model import Model

CALL_INSTEAD = "or wrap the function in nlkf.Function, which calls it without tracing"
GIVE_NUMBERS = "or give it as numbers, a parameter, or R= reading by reading"


@dataclass(frozen=True)
class _Witness:
    what: str
    in_python: Callable[[Point], Any]
    graph: Any


class Tracer:
    def __init__(self, model: Model, n: int, inputs: int) -> None:
        env_size = len(model.params.flat) + 2 + inputs
        self.model, self.n, self.inputs = model, n, inputs
        self.variables = Variables.make(n, env_size)
        self.symbols = Point(symbols_of(self.variables.x, (n,)), symbols_of(self.variables.env, (env_size,)))
        self._witnesses: list[_Witness] = []

    def items(self, function: Any, what: str, way_out: str, finish: Callable[[Any], Any] = plain, **more: Any) -> Any:
        """What the function returns, as an array of symbols. A lone input may serve as a scalar."""
        signature = self.model._signature(function, what, *more)

        def attempt(scalar_u: bool) -> Any:
            def call(function: Any, point: Point) -> Any:
                arguments = point.arguments(self.model.params) | more
                return signature.call(function, arguments | ({"u": arguments["u"][0]} if scalar_u else {}))

            def on_symbols(function: Any) -> Any:
                result = call(function, self.symbols)
                if result is None:
                    raise ModelError(f"{what} returned None; it must return a number, a list or an array")
                items = finish(result)
                return items, column_of(items)

            items, column = trace(on_symbols, function, what, way_out)
            if not more:
                graph = ca.Function("witness", [self.variables.x, self.variables.env], [ca.densify(column)])
                self._witnesses.append(_Witness(what, lambda point: call(function, point), graph))
            return items

        try:
            return attempt(False)
        except ModelError as error:
            if self.inputs != 1 or "u" not in signature.names:
                raise
            try:
                return attempt(True)
            except ModelError:
                raise error from error.__cause__

    def evaluate(self, column: Any, point: Point) -> Any:
        return ca.Function("value", [self.variables.x, self.variables.env], [column])(point.x, point.env).full()

    def fingerprint(self) -> list[str]:
        return [witness.graph.serialize() for witness in self._witnesses]

    def disagreement(self, point: Point) -> str | None:
        """Words for the first function that Python and its graph evaluate differently, if any."""
        for witness in self._witnesses:
            try:
                with np.errstate(all="ignore"):
                    expected = numbers_of(witness.in_python(point)).ravel()
            except Exception:  # it has no value here, so there is nothing to compare
                continue
            found = np.array(witness.graph(point.x, point.env).nonzeros())
            known = np.isfinite(expected)
            size = np.abs(np.concatenate([point.x, point.env, expected[known]])).max()
            if found.shape != expected.shape or not np.all(
                abs(found[known] - expected[known]) <= 1e-7 * abs(expected[known]) + 1e-12 * size
            ):
                return (
                    f"{witness.what} gives {expected} at x = {point.x}, but its traced form gives {found}. "
                    "It must depend on its arguments alone, not on random numbers, counters or their types; "
                    f"make it so, {CALL_INSTEAD}."
                )
        return None
