"""A model's functions traced at given sizes."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import ModelError
from .._compile.arrays import plain
from .._compile.program import Program
from .._compile.symbols import Symbol
from .._compile.trace import program_of, symbols_of, trace
from .environment import Point
from .model import Model, label

_CALL_INSTEAD = "or wrap the function in nlkf.Function, which calls it without tracing"
_GIVE_NUMBERS = "or give it as numbers, a parameter, or R= reading by reading"


class Trace(NamedTuple):
    """What one function returned, or a matrix as it stood. Equal traces are the same mathematics."""

    shape: tuple[int, ...]
    program: Program | bytes
    scalar_u: bool = False  # the function took its lone input as a scalar

    def items(self) -> Any:
        if isinstance(self.program, bytes):
            return np.frombuffer(self.program).reshape(self.shape)
        items = np.empty(len(self.program.outputs), object)
        items[:] = [node if type(node) is float else Symbol(node) for node in self.program.nodes()]
        return items.reshape(self.shape)


Traces = dict[str, Trace]  # by what messages call each function


def traceable(model: Model, inputs: int) -> Iterator[tuple[str, Any, str]]:
    """Those that can be traced at this number of inputs, each with its name and its way out if it cannot."""
    dynamics = model.dynamics
    if inputs or not model._dynamics_need_u:
        yield from (
            ("f", dynamics.f, _CALL_INSTEAD),
            ("Q", dynamics.Q, _GIVE_NUMBERS),
            ("G", dynamics.G, _GIVE_NUMBERS),
        )
    for name, sensor in model._sensors.items():
        if inputs or not model._sensor_needs_u(name):
            yield from ((label("h", name), sensor.h, _CALL_INSTEAD), (label("R", name), sensor.R, _GIVE_NUMBERS))


def trace_model(model: Model, n: int, inputs: int, expectation: Any) -> Traces:
    p = len(model.params.flat)
    env = symbols_of("env", p + 2 + inputs)
    env[:p] = symbols_of("params", p)  # by a name of their own, as only they can be looked up in
    symbols = Point(symbols_of("x", n), env)
    arguments, traces = symbols.arguments(model.params), {}
    for what, function, way_out in traceable(model, inputs):
        if isinstance(function, np.ndarray):
            traces[what] = Trace(function.shape, function.tobytes())
        elif callable(function):
            traces[what] = _trace(model, function, what, way_out, arguments, plain)
    if expectation is not None and (inputs or "u" not in model._signature(expectation, "expectation", "P").names):
        lower = symbols_of("P", n * n).reshape(n, n)
        more = {"P": np.choose(np.tri(n, dtype=int), [lower.T, lower]).view(type(lower))}
        traces["expectation"] = _trace(
            model,
            expectation,
            "expectation",
            "or use rule= alone",
            arguments | more,
            lambda pair: _joined(pair, n),
            "P",
        )
    return traces


def _joined(pair: Any, n: int) -> Any:
    parts = [plain(part) for part in pair] if isinstance(pair, list | tuple) else []
    if [part.size for part in parts] != [n, n * n]:
        raise ModelError(f"expectation must return a pair (a, B) of shapes ({n},) and ({n}, {n})")
    return np.concatenate([part.ravel() for part in parts])


def with_scalar_u(arguments: dict[str, Any]) -> dict[str, Any]:
    return arguments | {"u": arguments["u"][0]}


def _trace(
    model: Model, function: Any, what: str, way_out: str, arguments: Any, finish: Callable[[Any], Any], *more: str
) -> Trace:
    """A lone input may serve as a scalar."""
    signature = model._signature(function, what, *more)

    def attempt(scalar_u: bool) -> Trace:
        def on_symbols(function: Any) -> Trace:
            result = signature.call(function, with_scalar_u(arguments) if scalar_u else arguments)
            if result is None:
                raise ModelError(f"{what} returned None; it must return a number, a list or an array")
            items = finish(result)
            return Trace(items.shape, program_of(items), scalar_u)

        return trace(on_symbols, function, what, way_out)

    try:
        return attempt(False)
    except ModelError as error:
        if len(arguments["u"]) != 1 or "u" not in signature.names:
            raise
        try:
            return attempt(True)
        except ModelError:
            raise error from error.__cause__
