"""What a traced function holds in place of an object, a container, a module or a class.

A stand-in reads from its original on demand and has the namespace adapt what it finds. Attributes that are assigned
stay with the stand-in. It gives the original's class as its `__class__`, which satisfies isinstance.
"""

import copy
import operator
import sys
from collections import ChainMap
from collections.abc import Callable
from functools import cache, cached_property
from types import FunctionType, MethodType
from typing import Any, Protocol

from .owners import is_library, is_users_class, module_of, package_of

_OPERATORS = "add sub mul matmul truediv floordiv mod pow and or xor lshift rshift".split()  # noqa: SIM905
_OTHERS = """call getitem setitem delitem len iter next reversed contains bool float int index abs neg pos invert round
lt le gt ge eq ne hash repr str format enter exit fspath"""
_SPECIAL = frozenset(
    f"__{name}__" for name in [*_OTHERS.split(), *(side + name for name in _OPERATORS for side in ("", "r", "i"))]
)
# Python asks the other operand before it joins or repeats a sequence.
_OF_SEQUENCES = {"__add__": operator.add, "__mul__": operator.mul, "__radd__": lambda a, b: b + a}
_own = object.__getattribute__


class Adapter(Protocol):
    def adapted(self, value: Any) -> Any: ...
    def call(self, function: Any, /, *args: Any, **kwargs: Any) -> Any: ...


def _declared(kinds: tuple[type, ...], name: str) -> Any:
    return next((vars(kind)[name] for kind in kinds if name in vars(kind)), None)


def _is_users_function(value: Any) -> bool:
    return type(value) is FunctionType and not is_library(module_of(value))


class StandIn:
    __slots__ = ("__dict__", "__weakref__", "_held")

    def __getattribute__(self, name: str) -> Any:
        (original, namespace), assigned = _own(self, "_held"), _own(self, "__dict__")
        if name == "__class__":
            return type(original)
        if name == "__dict__":
            return namespace.adapted(ChainMap(assigned, vars(original)))
        declared = _declared(type(original).__mro__, name)
        if isinstance(declared, property) and _is_users_function(declared.fget):
            return namespace.adapted(declared.fget)(self)
        if name not in assigned and type(declared) is cached_property and name not in vars(original):
            assigned[name] = namespace.adapted(declared.func)(self)
        return assigned[name] if name in assigned else namespace.adapted(_attribute(self, name))

    def __setattr__(self, name: str, value: Any) -> None:
        original, namespace = _own(self, "_held")
        declared = _declared(type(original).__mro__, name)
        if isinstance(declared, property) and _is_users_function(declared.fset):
            namespace.adapted(declared.fset)(self, value)
        elif _is_users_function(hook := type(original).__setattr__):
            namespace.adapted(hook)(self, name, value)
        else:
            _own(self, "__dict__")[name] = value


def _attribute(stand_in: StandIn, name: str) -> Any:
    """SciPy's methods are to see what has been assigned, such as `extrapolate`."""
    value = getattr(_held(stand_in)[0], name)
    is_scipys = type(value) is MethodType and package_of(value) == "scipy"
    return getattr(original_of(stand_in), name) if is_scipys else value


def _forwarded(name: str) -> Callable[..., Any]:
    def method(self: StandIn, /, *args: Any, **kwargs: Any) -> Any:
        original, namespace = _own(self, "_held")
        if _is_users_function(declared := _declared(type(original).__mro__, name)):
            return namespace.adapted(declared)(self, *args, **kwargs)
        if name in _OF_SEQUENCES and isinstance(original, list | tuple):
            return namespace.call(_OF_SEQUENCES[name], original, *args)
        result = namespace.call(_attribute(self, name), *args, **kwargs)
        return map(namespace.adapted, result) if name in ("__iter__", "__reversed__") else result

    return method


@cache
def _stand_in_class(special: frozenset[str]) -> type:
    """Python looks for operators on the class, and a stand-in must have only those of its original."""
    return type("StandIn", (StandIn,), {"__slots__": (), **{name: _forwarded(name) for name in special}})


def object_stand_in(original: Any, namespace: Adapter) -> Any:
    special = frozenset().union(*(_SPECIAL.intersection(vars(kind)) for kind in type(original).__mro__))
    stand_in: Any = object.__new__(
        _stand_in_class(special | {"__radd__"} if isinstance(original, list | tuple) else special)
    )
    object.__setattr__(stand_in, "_held", (original, namespace))
    return stand_in


class ClassStandIn(type):
    """Its instances are real classes, as `match` demands, but no subclasses, which a user's class could notice."""

    def __getattribute__(cls, name: str) -> Any:
        original, namespace = _held(cls)
        value = getattr(original, name)
        return value if name.startswith("__") and not callable(value) else namespace.adapted(value)

    def __call__(cls, /, *args: Any, **kwargs: Any) -> Any:
        original, namespace = _held(cls)
        if original is type and len(args) == 1:
            return namespace.adapted(type(_held(args[0])[0] if is_stand_in(args[0]) else args[0]))
        is_ordinary = type(original).__call__ is type.__call__ and original.__new__ is object.__new__
        if not (is_ordinary and is_users_class(original) and _is_users_function(original.__init__)):
            return namespace.call(original, *args, **kwargs)
        instance = namespace.adapted(object.__new__(original))
        instance.__init__(*args, **kwargs)
        return instance

    def __instancecheck__(cls, instance: Any) -> bool:
        stands_for = getattr(type(instance), "stands_for", None)
        return isinstance(instance, _held(cls)[0]) or (stands_for is not None and stands_for() is _held(cls)[0])

    def __subclasscheck__(cls, other: Any) -> bool:
        return issubclass(original_of(other), _held(cls)[0])

    def __eq__(cls, other: object) -> bool:
        return _held(cls)[0] is original_of(other)

    def __hash__(cls) -> int:
        return hash(_held(cls)[0])


def class_stand_in(original: type, namespace: Adapter) -> Any:
    return ClassStandIn(original.__name__, (), {"_held": (original, namespace)})


def is_stand_in(value: Any) -> bool:
    return issubclass(type(value), StandIn | ClassStandIn)


def _held(stand_in: Any) -> tuple[Any, Adapter]:
    return (type.__getattribute__ if type(stand_in) is ClassStandIn else _own)(stand_in, "_held")


def original_of(value: Any) -> Any:
    """What a stand-in stands for; or if it has been assigned to, a copy of that with the assignments."""
    if not is_stand_in(value):
        return value
    original = _held(value)[0]
    if type(value) is not ClassStandIn and (assigned := _own(value, "__dict__")):
        original = copy.copy(original)
        for name, item in assigned.items():
            object.__setattr__(original, name, item)
    return original


class Super:
    """super(), whose methods are adapted too."""

    def __init__(self, *args: Any) -> None:
        if not args:
            frame = sys._getframe(1)
            args = frame.f_locals["__class__"], frame.f_locals[frame.f_code.co_varnames[0]]
        self._held = original_of(args[0]), args[1]

    def __getattribute__(self, name: str) -> Any:
        kind, instance = _own(self, "_held")
        if not is_stand_in(instance):
            return getattr(super(kind, instance), name)
        original, namespace = _held(instance)
        order = () if isinstance(original, type) else type(original).__mro__
        declared = _declared(order[order.index(kind) + 1 :], name) if order else None
        if isinstance(declared, property) and _is_users_function(declared.fget):
            return namespace.adapted(declared.fget)(instance)
        if name == "__setattr__" and declared is object.__setattr__:
            return MethodType(declared, instance)
        return namespace.adapted(getattr(super(kind, original), name))
