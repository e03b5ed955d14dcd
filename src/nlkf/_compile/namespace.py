"""Let a traced function see a NumPy that knows symbols, without touching the real one.

NumPy's dispatch covers whatever is computed from `x`, but np.array([[x[0], 1], ...]) makes a plain
object array, on which inv, where or maximum would fail. So the function is copied, with `np` and
the NumPy names in its globals, closure and defaults replaced, and likewise the helpers it calls.
"""

import sys
from contextlib import suppress
from functools import partial
from types import BuiltinMethodType, CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from . import functions  # noqa: F401  (it fills HANDLERS)
from .arrays import HANDLERS, call_ufunc, is_traced, lift, plain
from .symbols import Untraceable

_LEFT_ALONE = {"scipy", *sys.stdlib_module_names} - {"__main__"}
# To these a list is several arrays, and not one.
_TAKE_SEQUENCES = {
    np.concatenate, np.stack, np.hstack, np.vstack, np.dstack, np.column_stack, np.block, np.choose, np.piecewise,
    np.linalg.multi_dot,
}  # fmt: skip


class _NumPy:
    """A NumPy module or function."""

    def __init__(self, original: Any) -> None:
        self._original = original

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._original, name)
        return _NumPy(value) if _is_numpy(value) else value

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        function = self._original
        if not is_traced([*args, *kwargs.values()]):
            return function(*args, **kwargs)
        if (getattr(function, "__module__", None) or "").startswith("numpy.ma."):
            raise Untraceable("unsupported", "a masked array")
        if isinstance(function, np.ufunc) and len(args) == function.nin:
            return call_ufunc(function, "__call__", *args, **kwargs)
        given = lift if function in HANDLERS or function in _TAKE_SEQUENCES else _as_array
        return lift(HANDLERS.get(function, function)(*map(given, args), **{k: given(v) for k, v in kwargs.items()}))


def _as_array(value: Any) -> Any:
    """A list with symbols as a Traced array. NumPy would make it a plain one, which cannot be compared."""
    if isinstance(value, list | tuple) and is_traced(value):
        with suppress(ValueError):  # it is ragged
            return lift(plain(value))
    return lift(value)


def _package(value: Any) -> str:
    name = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
    return name.partition(".")[0] if isinstance(name, str) else ""


def _is_numpy(value: Any) -> bool:
    if isinstance(value, np.ufunc) or (isinstance(value, BuiltinMethodType) and isinstance(value.__self__, np.ufunc)):
        return True
    is_function = callable(value) and not isinstance(value, type) and hasattr(value, "__name__")
    return (is_function or isinstance(value, ModuleType)) and _package(value) == "numpy"


def _names(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(_names(inner) for inner in code.co_consts if isinstance(inner, CodeType)))


def adapted(value: Any, copies: dict[int, Any]) -> Any:
    """The stand-in for `value`, or itself if it needs none. `copies` serves recursive functions."""
    if isinstance(value, MethodType):
        return MethodType(adapted(value.__func__, copies), value.__self__)
    if isinstance(value, partial):
        keywords = {name: adapted(item, copies) for name, item in value.keywords.items()}
        return partial(adapted(value.func, copies), *value.args, **keywords)
    if _is_numpy(value):
        return _NumPy(value)
    if not isinstance(value, FunctionType) or _package(value) in _LEFT_ALONE:
        return value
    if id(value) not in copies:
        _copy(value, copies)
    return copies[id(value)]


def _copy(function: FunctionType, copies: dict[int, Any]) -> None:
    cells = tuple(CellType() for _ in function.__closure__ or ())
    scope = dict(function.__globals__)
    copy = copies[id(function)] = FunctionType(function.__code__, scope, function.__name__, None, cells)
    copy.__dict__.update(function.__dict__)
    for name in _names(function.__code__) & scope.keys():
        scope[name] = adapted(scope[name], copies)
    for cell, original in zip(cells, function.__closure__ or ()):
        if original != CellType():
            cell.cell_contents = adapted(original.cell_contents, copies)
    copy.__defaults__ = tuple(adapted(item, copies) for item in function.__defaults__ or ())
    copy.__kwdefaults__ = {name: adapted(item, copies) for name, item in (function.__kwdefaults__ or {}).items()}
