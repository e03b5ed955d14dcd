"""Check that a model's traces give what its functions give in Python."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._base.errors import ModelError
from .._base.typing import Array
from .._codegen.derivatives import Variables
from .._codegen.expressions import column
from .._trace.trace import trace as call_with_proxies
from .environment import Point, numbers_of
from .model import Model
from .tracing import Trace, Traces, traceable_functions, with_scalars

_RELATIVE_TOLERANCE = 1e-7
_ROUNDING = 1e-12  # this is relative to the largest number involved, as a result may be a small difference
_REMOTE = 5.0, -5.0, 100.0, -100.0, 1e6, -1e6  # multiples of the start, at which saturations and the like show
_NOT_REPEATABLE = "It must depend on its arguments alone, not on random numbers or counters; make it so"
_SEES_TYPES = (
    "Tracing gives it symbols for its arguments and proxies for its objects, so it must not depend on their types or "
    "identities, or on the rounding of float32; make it so"
)

Evaluate = Callable[..., Array | None]
Difference = tuple[Point, Array, Array, str]  # where it is, Python's value, the traced one, and the likely cause


def check_traces(model: Model, traces: Traces, variables: Variables, start: Point) -> None:
    """Refuse the first function that Python and its trace evaluate differently, at the start or near it."""
    start = Point(start.x + 0.0, np.nan_to_num(start.env))  # the core has no -0 in a state
    # Changed parameters may be invalid, like knots out of order, so the far points only test repeatability.
    near = [start, start.nudged(0.01), start.nudged(-0.7), _moved_off_zeros(start, model)]
    far = [start.all_nudged(0.013), start.all_nudged(-0.6)]
    remote = [start.all_nudged(by) for by in _REMOTE]
    for what, function, fallback in traceable_functions(model, len(start.env) - len(model.params.flat) - 2):
        if what not in traces or isinstance(program := traces[what].program, bytes):
            continue
        traced = variables.function(column(program, variables, imitate_rounding=True))
        python = partial(_in_python, model, function, what, traces[what])
        if difference := _traced_difference(python, traced, near, far) or _proxy_difference(python, remote):
            point, expected, found, cause = difference
            used = _arguments(model, traces[what], point)
            place = ", ".join(f"{name} = {used[name]}" for name in model._signature(function, what).names)
            place = f" at {place}" if place else ""
            raise ModelError(f"{what} gives {expected}{place}, but its traced form gives {found}. {cause}, {fallback}.")


def _traced_difference(python: Evaluate, traced: Any, near: list[Point], far: list[Point]) -> Difference | None:
    for i, point in enumerate([*near, *far]):
        if (expected := python(point)) is None:
            continue
        if (again := python(point)) is None or not _close(again, expected, _ROUNDING, 0):
            return point, expected, traced(*point).ravel(), _NOT_REPEATABLE
        if i >= len(near) or _agree(traced, point, expected):
            continue
        # At a jump, as in floor or arctan2, one rounding decides the side. Just beside it the two agree again.
        beside = point.all_nudged(1e-11)
        if (expected_beside := python(beside)) is None or not _agree(traced, beside, expected_beside):
            return point, expected, traced(*point).ravel(), _SEES_TYPES
    return None


def _proxy_difference(python: Evaluate, points: list[Point]) -> Difference | None:
    """Compare the function with itself as the tracer calls it. Both round alike, so the points can be anywhere."""
    for point in points:
        expected, found = python(point), python(point, with_proxies=True)
        if expected is not None and found is not None and not _close(found, expected, _RELATIVE_TOLERANCE, 0):
            return point, expected, found, _SEES_TYPES
    return None


def _moved_off_zeros(point: Point, model: Model) -> Point:
    """Move x and every zero of the environment a little, except for zeros in array parameters, which may be tables."""
    movable = point.env == 0
    for part, shape in model.params.layout.values():
        movable[part] &= not shape
    moved = point.all_nudged(1e-5)
    return Point(moved.x, np.where(movable, moved.env, point.env))


def _arguments(model: Model, trace: Trace, point: Point) -> dict[str, Any]:
    return with_scalars(dict.fromkeys("wz", np.zeros(trace.noises)) | point.arguments(model.params), trace.scalars)


def _in_python(
    model: Model, function: Any, what: str, trace: Trace, point: Point, with_proxies: bool = False
) -> Array | None:
    def call(form: Any) -> Array:
        return numbers_of(model._signature(function, what).call(form, _arguments(model, trace, point))).flatten()

    try:
        with np.errstate(all="ignore"):
            return call_with_proxies(call, function, what, "") if with_proxies else call(function)
    except Exception:  # the function has no value here, so there is nothing to compare
        return None


def _close(found: Array, expected: Array, relative: float, absolute: float) -> bool:
    finite = np.isfinite(expected)
    gaps = abs(found[finite] - expected[finite]) if found.shape == expected.shape else np.inf
    return bool(np.all(gaps <= relative * abs(expected[finite]) + absolute))


def _agree(traced: Any, point: Point, expected: Array) -> bool:
    size = np.abs(np.concatenate([*point, expected[np.isfinite(expected)]])).max()
    return _close(traced(*point).ravel(), expected, _RELATIVE_TOLERANCE, _ROUNDING * size)
