"""Trace a model's functions at given sizes of the state and the input."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, combinations
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import ModelError
from .._trace.arrays import plain
from .._trace.program import Program
from .._trace.symbols import Symbol
from .._trace.trace import program_of, symbols_of, trace
from .environment import Point
from .model import Model, label

_CALL_INSTEAD = "or wrap the function in nlkf.Function, which calls it without tracing"
_GIVE_G = "or give G in place of w, and wrap the function in nlkf.Function, which calls it without tracing"
_GIVE_NUMBERS = "or give it as numbers, a parameter, or R= reading by reading"


class Trace(NamedTuple):
    """What one function returned on symbols, or the bytes of a constant matrix. Equal traces are equal functions."""

    shape: tuple[int, ...]
    program: Program | bytes
    scalars: tuple[str, ...] = ()  # the arguments of one component that the function took as scalars
    noises: int = 0  # the size of w or z, if the function asks for one

    def items(self) -> Any:
        """Return the result as an array of numbers and symbols."""
        if isinstance(self.program, bytes):
            return np.frombuffer(self.program).reshape(self.shape)
        items = (node if type(node) is float else Symbol(node) for node in self.program.nodes())
        return np.fromiter(items, object).reshape(self.shape)


Traces = dict[str, Trace]  # the keys are the functions' names in messages


def traceable_functions(model: Model, inputs: int) -> Iterator[tuple[str, Any, str]]:
    """Yield the name, the function and the advice on failure, for each that can be traced with this many inputs."""
    dynamics = model.dynamics
    if inputs or not model._dynamics_need_u:
        yield "Q", dynamics.Q, _GIVE_NUMBERS  # Q comes first, as it gives the size of w
        yield "f", dynamics.f, _GIVE_G if model._takes_w else _CALL_INSTEAD
        yield "G", dynamics.G, _GIVE_NUMBERS
    for name, sensor in model._sensors.items():
        if inputs or not model._sensor_needs_u(name):
            fallback = "a Likelihood must be traced" if label("h", name) in model._likelihoods else _CALL_INSTEAD
            yield from ((label("h", name), sensor.h, fallback), (label("R", name), sensor.R, _GIVE_NUMBERS))


def trace_model(model: Model, n: int, inputs: int, expectation: Any) -> Traces:
    p = len(model.params.flat)
    env = symbols_of("env", p + 2 + inputs)
    env[:p] = symbols_of("params", p)  # they have a name of their own, as only they can be a table
    symbols = Point(symbols_of("x", n), env)
    arguments, traces = symbols.arguments(model.params), {}
    for what, function, fallback in traceable_functions(model, inputs):
        if isinstance(function, np.ndarray):
            traces[what] = Trace(function.shape, function.tobytes())
        elif callable(function):
            size = (*traces["Q"].shape, 1)[0] if what == "f" and model._takes_w else model._likelihoods.get(what, 0)
            traces[what] = _trace(model, function, what, fallback, arguments, size)
    if expectation is not None and (inputs or "u" not in model._signature(expectation, "expectation", "P").names):
        lower = symbols_of("P", n * n).reshape(n, n)
        P = np.choose(np.tri(n, dtype=int), [lower.T, lower]).view(type(lower))
        traces["expectation"] = _trace(model, expectation, "expectation", "or use rule= alone", arguments | {"P": P})
    return traces


def _flat_expectation(pair: Any, n: int) -> Any:
    parts = [plain(part) for part in pair] if isinstance(pair, list | tuple) else []
    if [part.size for part in parts] != [n, n * n]:
        raise ModelError(f"expectation must return a pair (a, B) of shapes ({n},) and ({n}, {n})")
    return np.concatenate([part.ravel() for part in parts])


def with_scalars(arguments: dict[str, Any], scalars: tuple[str, ...]) -> dict[str, Any]:
    return arguments | {name: arguments[name][0] for name in scalars}


def _trace(model: Model, function: Any, what: str, fallback: str, arguments: Any, noises: int = 0) -> Trace:
    """Trace one function. If that fails, try again with a one-component u, w or z passed as a scalar.

    The dynamics may ask for their noise w, and a Likelihood for its reading z. In a Program both are called w.
    """
    is_expectation, noise_name = what == "expectation", "w" if what == "f" else "z"
    signature = model._signature(function, what, "P") if is_expectation else model._signature(function, what)
    if noises:
        arguments = arguments | {noise_name: symbols_of("w", noises)}

    def attempt(*scalars: str) -> Trace:
        def on_symbols(function: Any) -> Trace:
            result = signature.call(function, with_scalars(arguments, scalars))
            if result is None:
                raise ModelError(f"{what} returned None; it must return a number, a list or an array")
            items = _flat_expectation(result, len(arguments["x"])) if is_expectation else plain(result)
            return Trace(items.shape, program_of(items), scalars, noises)

        return trace(on_symbols, function, "log_density" + what[1:] if what in model._likelihoods else what, fallback)

    try:
        return attempt()
    except ModelError as error:
        single = ["u"] if len(arguments["u"]) == 1 and "u" in signature.names else []
        if noises == 1:
            single.append(noise_name)
        for scalars in chain(combinations(single, 1), combinations(single, 2)):
            with suppress(ModelError):
                return attempt(*scalars)
        if not noises or what != "f":
            raise
        raise ModelError(f"{error} w has the size of Q, which is {noises}.") from error.__cause__
