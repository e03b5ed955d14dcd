"""A model's functions traced at given sizes."""

from collections.abc import Callable, Iterator
from contextlib import suppress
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
_GIVE_G = "or give G in place of w, and wrap the function in nlkf.Function, which calls it without tracing"
_GIVE_NUMBERS = "or give it as numbers, a parameter, or R= reading by reading"


class Trace(NamedTuple):
    """What one function returned, or a matrix as it stood. Equal traces are the same mathematics."""

    shape: tuple[int, ...]
    program: Program | bytes
    scalars: tuple[str, ...] = ()  # the function took its lone input or noise as a scalar
    noises: int = 0  # the size of w or z, if it asks for that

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
            ("Q", dynamics.Q, _GIVE_NUMBERS),  # which gives the size of w
            ("f", dynamics.f, _GIVE_G if model._takes_w else _CALL_INSTEAD),
            ("G", dynamics.G, _GIVE_NUMBERS),
        )
    for name, sensor in model._sensors.items():
        if inputs or not model._sensor_needs_u(name):
            way_out = "a Likelihood must be traced" if label("h", name) in model._likelihoods else _CALL_INSTEAD
            yield from ((label("h", name), sensor.h, way_out), (label("R", name), sensor.R, _GIVE_NUMBERS))


def extra_name(what: str) -> str:
    """The dynamics may ask for their noise, and a Likelihood for its reading. In a Program both are w."""
    return "w" if what == "f" else "z"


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
            size = (*traces["Q"].shape, 1)[0] if what == "f" and model._takes_w else model._likelihoods.get(what, 0)
            extra = {extra_name(what): symbols_of("w", size)} if size else {}
            traces[what] = _trace(model, function, what, way_out, arguments | extra, plain, size)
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
            0,
            "P",
        )
    return traces


def _joined(pair: Any, n: int) -> Any:
    parts = [plain(part) for part in pair] if isinstance(pair, list | tuple) else []
    if [part.size for part in parts] != [n, n * n]:
        raise ModelError(f"expectation must return a pair (a, B) of shapes ({n},) and ({n}, {n})")
    return np.concatenate([part.ravel() for part in parts])


def with_scalars(arguments: dict[str, Any], scalars: tuple[str, ...]) -> dict[str, Any]:
    return arguments | {name: arguments[name][0] for name in scalars}


def _trace(
    model: Model,
    function: Any,
    what: str,
    way_out: str,
    arguments: Any,
    finish: Callable[[Any], Any],
    noises: int,
    *more: str,
) -> Trace:
    """A lone input or noise may serve as a scalar."""
    signature = model._signature(function, what, *more)

    def attempt(*scalars: str) -> Trace:
        def on_symbols(function: Any) -> Trace:
            result = signature.call(function, with_scalars(arguments, scalars))
            if result is None:
                raise ModelError(f"{what} returned None; it must return a number, a list or an array")
            items = finish(result)
            return Trace(items.shape, program_of(items), scalars, noises)

        return trace(on_symbols, function, "log_density" + what[1:] if what in model._likelihoods else what, way_out)

    try:
        return attempt()
    except ModelError as error:
        lone = ["u"] * (len(arguments["u"]) == 1 and "u" in signature.names) + [extra_name(what)] * (noises == 1)
        for scalars in dict.fromkeys([*[(name,) for name in lone], tuple(lone)]) if lone else ():
            with suppress(ModelError):
                return attempt(*scalars)
        if not noises or what != "f":
            raise
        raise ModelError(f"{error} w has the size of Q, which is {noises}.") from error.__cause__
