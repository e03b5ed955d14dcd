"""A NumPy that knows symbols.

NumPy's dispatch covers whatever is computed from `x`, but np.array([[x[0], 1], ...]) makes a plain
object array, on which inv, where or maximum would fail.
"""

from contextlib import suppress
from types import BuiltinMethodType, ModuleType
from typing import Any

import numpy as np

from . import functions  # noqa: F401  (it fills HANDLERS)
from .arrays import HANDLERS, call_ufunc, is_traced, lift, plain
from .owners import package_of
from .stand_ins import original_of
from .symbols import Untraceable

# To these a list is several arrays, and not one.
_TAKE_SEQUENCES = {
    np.concatenate, np.stack, np.hstack, np.vstack, np.dstack, np.column_stack, np.block, np.choose, np.piecewise,
    np.linalg.multi_dot,
}  # fmt: skip


class NumPy:
    """A NumPy module or function."""

    def __init__(self, original: Any) -> None:
        self._original = original

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._original, name)
        return NumPy(value) if is_numpy(value) else value

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        function = self._original
        args = tuple(map(_as_sequence, args))
        if not is_traced([*args, *kwargs.values()]):
            return function(*args, **kwargs)
        if (getattr(function, "__module__", None) or "").startswith("numpy.ma."):
            raise Untraceable("unsupported", "a masked array")
        if isinstance(function, np.ufunc) and len(args) == function.nin:
            return call_ufunc(function, "__call__", *args, **kwargs)
        given = lift if function in HANDLERS or function in _TAKE_SEQUENCES else _as_array
        return lift(HANDLERS.get(function, function)(*map(given, args), **{k: given(v) for k, v in kwargs.items()}))


def _as_sequence(value: Any) -> Any:
    """NumPy reads a real list far faster than its stand-in."""
    return original_of(value) if isinstance(value, list | tuple) else value


def _as_array(value: Any) -> Any:
    """A list with symbols as a Traced array. NumPy would make it a plain one, which cannot be compared."""
    if isinstance(value, list | tuple) and is_traced(value):
        with suppress(ValueError):  # it is ragged
            return lift(plain(value))
    return lift(value)


def is_numpy(value: Any) -> bool:
    if isinstance(value, np.ufunc) or (isinstance(value, BuiltinMethodType) and isinstance(value.__self__, np.ufunc)):
        return True
    is_function = callable(value) and not isinstance(value, type) and hasattr(value, "__name__")
    return (is_function or isinstance(value, ModuleType)) and package_of(value) == "numpy"
