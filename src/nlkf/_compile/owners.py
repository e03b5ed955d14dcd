"""Whose code a value is: the user's, which tracing follows, or a library's, which it calls as it stands."""

import sys
from enum import Enum
from numbers import Number
from types import ModuleType
from typing import Any

_LIBRARIES = {"numpy", "scipy", "casadi", "pandas", "xarray", "nlkf", *sys.stdlib_module_names} - {"__main__"}
_HEAP_TYPE = 1 << 9  # in __flags__: the class is not a static one of C's


def module_of(value: Any) -> str:
    name = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
    return name if isinstance(name, str) else ""


def package_of(value: Any) -> str:
    return module_of(value).partition(".")[0]


def is_library(module: str) -> bool:
    return module.partition(".")[0] in _LIBRARIES and not module.startswith(("nlkf.problems", "nlkf._demos"))


def is_users_class(kind: type) -> bool:
    """But for classes of numbers, arrays and the like, which must stay what they are."""
    if issubclass(kind, BaseException | Enum | Number | str | bytes | type) or hasattr(kind, "__array__"):
        return False
    is_made_to_order = module_of(kind) == "types" and hasattr(kind, "__dataclass_fields__")
    return is_made_to_order or (bool(kind.__flags__ & _HEAP_TYPE) and not is_library(module_of(kind)))
