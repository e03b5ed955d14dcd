"""A call into SciPy: its own code on plain numbers, and on symbols our form of it, if there is one."""

from types import ModuleType
from typing import Any

from . import interpolants
from .arrays import is_traced
from .owners import module_of, package_of
from .rotations import WHAT_TRACES, TracedRotation, traced_method
from .symbols import Untraceable

WITH_TRACED_METHODS = "scipy.interpolate.", "scipy.spatial.transform."


def has_traced_methods(kind: type) -> bool:
    return module_of(kind).startswith(WITH_TRACED_METHODS)


def _owner(function: Any) -> Any:
    """The object or class that a method is bound to."""
    owner = getattr(function, "__self__", None)
    return None if isinstance(owner, ModuleType) else owner


def is_scipy(function: Any) -> bool:
    """A method written in Cython may name no module."""
    if package := package_of(function):
        return package == "scipy"
    owner = getattr(function, "__objclass__", None) or _owner(function)
    return owner is not None and has_traced_methods(owner if isinstance(owner, type) else type(owner))


def _holds_symbols(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_holds_symbols, value))
    return isinstance(value, TracedRotation) or is_traced(value)


def call_scipy(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    if not _holds_symbols([*args, *kwargs.values()]):
        return function(*args, **kwargs)
    owner, name = _owner(function), function.__name__
    operands = args if owner is None or isinstance(owner, type) else (owner, *args)
    if function.__qualname__.partition(".")[0] == "Rotation":
        return traced_method(name)(*operands, **kwargs)
    if name == "__call__" and "interpolate" in module_of(function):
        return interpolants.evaluate(*operands, **kwargs)
    if name in interpolants.FUNCTIONS:
        return interpolants.FUNCTIONS[name](*args, **kwargs)
    if module_of(function).startswith(WITH_TRACED_METHODS):
        whose = f"{(owner if isinstance(owner, type) else type(owner)).__name__}." if owner is not None else ""
        of_tables = interpolants.THOSE_THAT_TRACE if whose else interpolants.FROM_CONSTANTS
        mend = of_tables if "interpolate" in module_of(function) else WHAT_TRACES
        raise Untraceable("unsupported", f"SciPy's {whose}{name} of traced values", mend)
    try:
        return function(*args, **kwargs)  # some are plain NumPy inside
    except (Untraceable, Exception):
        raise Untraceable("unsupported", f"SciPy's {name}") from None
