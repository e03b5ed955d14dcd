"""Proxies for NumPy's modules and functions, which accept symbols.

NumPy's own dispatch covers whatever is computed from `x`, but np.array([[x[0], 1], ...]) makes an ordinary object
array, on which inv, where or maximum would fail.
"""

from contextlib import suppress
from types import BuiltinMethodType, ModuleType
from typing import Any

import numpy as np

from . import functions, linalg  # noqa: F401  (they fill HANDLERS)
from .arrays import HANDLERS, call_ufunc, is_traced, lift, plain
from .code_origin import package_of
from .proxies import original_of
from .randomness import gives_generators
from .symbols import Untraceable

# These functions read a list as several arrays, and not as one.
_TAKE_SEQUENCES = {
    np.concatenate, np.stack, np.hstack, np.vstack, np.dstack, np.column_stack, np.block, np.choose, np.piecewise,
    np.linalg.multi_dot,
}  # fmt: skip


class NumPyProxy:
    """What a traced function sees in place of a NumPy module or function."""

    def __init__(self, original: Any, namespace: Any) -> None:
        self._original, self._namespace = original, namespace

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._original, name)
        return self._namespace.adapted(value) if is_numpy(value) or gives_generators(value) else value

    __class__ = property(lambda self: type(self._original))

    def __eq__(self, other: object) -> bool:
        return self._original == self._namespace.original(other)

    def __hash__(self) -> int:
        return hash(self._original)

    def __repr__(self) -> str:
        return repr(self._original)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        function = self._original
        # NumPy reads a real list far faster than its proxy.
        args = tuple(original_of(arg) if isinstance(arg, list | tuple) else arg for arg in args)
        if not is_traced([*args, *kwargs.values()]):
            return function(*args, **kwargs)
        if (getattr(function, "__module__", None) or "").startswith("numpy.ma."):
            raise Untraceable("unsupported", "a masked array")
        if isinstance(function, np.ufunc) and len(args) == function.nin:
            return call_ufunc(function, "__call__", *args, **kwargs)
        adapt = lift if function in HANDLERS or function in _TAKE_SEQUENCES else _as_array
        return lift(HANDLERS.get(function, function)(*map(adapt, args), **{k: adapt(v) for k, v in kwargs.items()}))


def _as_array(value: Any) -> Any:
    """Convert a list with symbols to a Traced array. NumPy would make an object array that cannot be compared."""
    if isinstance(value, list | tuple) and is_traced(value):
        with suppress(ValueError):  # a ragged list stays a list
            return lift(plain(value))
    return lift(value)


def is_numpy(value: Any) -> bool:
    if isinstance(value, np.ufunc) or (isinstance(value, BuiltinMethodType) and isinstance(value.__self__, np.ufunc)):
        return True
    is_function = callable(value) and not isinstance(value, type) and hasattr(value, "__name__")
    return (is_function or isinstance(value, ModuleType)) and package_of(value) == "numpy"
