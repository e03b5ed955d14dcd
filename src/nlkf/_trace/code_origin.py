"""Whether code is the user's, which the tracer follows into, or a library's, which it calls unchanged."""

import os
import sys
from collections.abc import Mapping
from enum import Enum
from functools import cache
from numbers import Number
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

_LIBRARIES = {"numpy", "scipy", "casadi", "pandas", "xarray", "nlkf"}
_STANDARD_NAMES = sys.stdlib_module_names - {"__main__"}
_HEAP_TYPE = 1 << 9  # this bit of __flags__ is clear for classes that are defined statically in C


def module_of(value: Any) -> str:
    name = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
    return name if isinstance(name, str) else ""


def package_of(value: Any) -> str:
    return module_of(value).partition(".")[0]


@cache
def _is_in_standard_library(file: str) -> bool:
    path = Path(file).resolve()
    folder = Path(getattr(os, "__file__", sys.base_prefix)).resolve().parent
    is_compiled_in = "lib-dynload" in path.parts  # a virtual environment may have a folder of its own for those
    return is_compiled_in or (path.is_relative_to(folder) and "site-packages" not in path.relative_to(folder).parts)


def is_library_scope(scope: Mapping[str, Any]) -> bool:
    """Whether these are the globals of a library. A user's wave.py or signal.py is told apart by where it lies."""
    module = scope.get("__name__") or ""
    if (package := module.partition(".")[0]) in _STANDARD_NAMES:
        return not scope.get("__file__") or _is_in_standard_library(scope["__file__"])
    return package in _LIBRARIES and not module.startswith(("nlkf.problems", "nlkf._demos"))


def is_library(value: Any) -> bool:
    """Whether this module, class or function is a library's."""
    module = module_of(value)
    scope = vars(value) if isinstance(value, ModuleType) else value.__globals__ if type(value) is FunctionType else {}
    if scope.get("__name__") != module:  # a class has no globals, and a wrapper's are those of its decorator
        scope = {"__name__": module, "__file__": getattr(sys.modules.get(module), "__file__", None)}
    return is_library_scope(scope)


def is_users_function(value: Any) -> bool:
    return type(value) is FunctionType and not is_library(value)


def is_users_class(cls: type) -> bool:
    """Classes of numbers, arrays and the like do not count, because a proxy cannot replace them."""
    if issubclass(cls, BaseException | Enum | Number | str | bytes | type) or hasattr(cls, "__array__"):
        return False
    from_make_dataclass = module_of(cls) == "types" and hasattr(cls, "__dataclass_fields__")
    return from_make_dataclass or (bool(cls.__flags__ & _HEAP_TYPE) and not is_library(cls))
