"""Traces checked against the functions that they came from, on plain numbers."""

from functools import partial
from typing import Any

import numpy as np

from .._base.errors import ModelError
from .._base.typing import Array
from .._compile.derivatives import Variables
from .._compile.expressions import column
from .environment import Point, numbers_of
from .model import Model
from .tracing import Trace, Traces, traceable, with_scalars

_RELATIVE = 1e-7
_ROUNDING = 1e-12  # of the numbers that a result may be the small difference of


def check_traces(model: Model, traces: Traces, variables: Variables, start: Point) -> None:
    """Refuse the first function that Python and its trace evaluate differently, at the start or near it."""
    start = Point(start.x + 0.0, np.nan_to_num(start.env))  # the core has no -0 in a state
    # Far from their values, parameters may mean nothing, as knots out of order. There only chance is looked for.
    near = start, start.nudged(0.01), start.nudged(-0.7), _off_zeros(start, model)
    far = start.all_nudged(0.013), start.all_nudged(-0.6)
    for what, function, way_out in traceable(model, len(start.env) - len(model.params.flat) - 2):
        if what not in traces or isinstance(program := traces[what].program, bytes):
            continue
        graph = variables.function(column(program, variables))
        python = partial(_in_python, model, function, what, traces[what])
        for i, point in enumerate([*near, *far]):
            if (expected := python(point)) is None:
                continue
            if (again := python(point)) is not None and _close(again, expected, _ROUNDING, 0):
                if i >= len(near) or _agree(graph, point, expected):
                    continue
                # On a jump, as of floor or arctan2, one rounding decides the side. Just beside it they agree again.
                beside = point.all_nudged(1e-11)
                if (there := python(beside)) is not None and _agree(graph, beside, there):
                    continue
            used = _arguments(model, traces[what], point)
            place = ", ".join(f"{name} = {used[name]}" for name in model._signature(function, what).names)
            raise ModelError(
                f"{what} gives {expected}{place and f' at {place}'}, but its traced form gives {_value(graph, point)}. "
                "It must depend on its arguments alone, not on random numbers, counters or their types; "
                f"make it so, {way_out}."
            )


def _off_zeros(point: Point, model: Model) -> Point:
    """With every zero moved a little, but for those in array parameters, which may be tables."""
    movable = point.env == 0
    for part, shape in model.params.layout.values():
        movable[part] &= not shape
    moved = point.all_nudged(1e-5)
    return Point(moved.x, np.where(movable, moved.env, point.env))


def _arguments(model: Model, trace: Trace, point: Point) -> dict[str, Any]:
    return with_scalars(dict.fromkeys("wz", np.zeros(trace.noises)) | point.arguments(model.params), trace.scalars)


def _in_python(model: Model, function: Any, what: str, trace: Trace, point: Point) -> Array | None:
    try:
        with np.errstate(all="ignore"):
            result = model._signature(function, what).call(function, _arguments(model, trace, point))
            return numbers_of(result).flatten()
    except Exception:  # it has no value here, so there is nothing to compare
        return None


def _value(graph: Any, point: Point) -> Array:
    return graph(*point).ravel()


def _close(found: Array, expected: Array, relative: float, absolute: float) -> bool:
    known = np.isfinite(expected)
    gaps = abs(found[known] - expected[known]) if found.shape == expected.shape else np.inf
    return bool(np.all(gaps <= relative * abs(expected[known]) + absolute))


def _agree(graph: Any, point: Point, expected: Array) -> bool:
    size = np.abs(np.concatenate([*point, expected[np.isfinite(expected)]])).max()
    return _close(_value(graph, point), expected, _RELATIVE, _ROUNDING * size)
