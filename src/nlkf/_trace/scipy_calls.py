"""Calls into SciPy. Plain numbers go to its own code, and symbols to a traced replacement, if there is one."""

from types import ModuleType
from typing import Any

from . import interpolants, special
from .arrays import is_traced
from .code_origin import module_of, package_of
from .rotations import ROTATION_REMEDY, TracedRotation, traced_method
from .symbols import Untraceable

TRACED_PACKAGES = "scipy.interpolate.", "scipy.spatial.transform."


def has_traced_methods(cls: type) -> bool:
    return module_of(cls).startswith(TRACED_PACKAGES)


def _bound_to(function: Any) -> Any:
    """Return the object or class that a method is bound to, or None for a function."""
    owner = getattr(function, "__self__", None)
    return None if isinstance(owner, ModuleType) else owner


def is_scipy(function: Any) -> bool:
    """A method written in Cython may name no module, in which case its class decides."""
    if package := package_of(function):
        return package == "scipy"
    owner = getattr(function, "__objclass__", None) or _bound_to(function)
    return owner is not None and has_traced_methods(owner if isinstance(owner, type) else type(owner))


def _holds_symbols(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_holds_symbols, value))
    return isinstance(value, TracedRotation) or is_traced(value)


def call_scipy(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    if not _holds_symbols([*args, *kwargs.values()]):
        return function(*args, **kwargs)
    owner, name = _bound_to(function), function.__name__
    operands = args if owner is None or isinstance(owner, type) else (owner, *args)
    if function.__qualname__.partition(".")[0] == "Rotation":
        return traced_method(name)(*operands, **kwargs)
    if name == "__call__" and "interpolate" in module_of(function):
        return interpolants.evaluate(*operands, **kwargs)
    if name in interpolants.FUNCTIONS:
        return interpolants.FUNCTIONS[name](*args, **kwargs)
    if name in special.FUNCTIONS and module_of(function).startswith("scipy.special"):
        return special.FUNCTIONS[name](*args, **kwargs)
    if module_of(function).startswith(TRACED_PACKAGES):
        prefix = f"{(owner if isinstance(owner, type) else type(owner)).__name__}." if owner is not None else ""
        table_remedy = interpolants.USE_SUPPORTED if prefix else interpolants.USE_CONSTANTS
        remedy = table_remedy if "interpolate" in module_of(function) else ROTATION_REMEDY
        raise Untraceable("unsupported", f"SciPy's {prefix}{name} of traced values", remedy)
    try:
        return function(*args, **kwargs)  # some of SciPy's functions use only NumPy, and so can be traced
    except (Untraceable, Exception):
        raise Untraceable("unsupported", f"SciPy's {name}") from None
