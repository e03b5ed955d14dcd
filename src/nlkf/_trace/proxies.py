"""Proxies, which a traced function holds in place of an object, a container, a module or a class.

A proxy reads from its original on demand, and has the namespace adapt what it finds. Attributes that are assigned stay
with the proxy. It gives the original's class as its `__class__`, which satisfies isinstance.
"""

import copy
import operator
import sys
from collections import ChainMap
from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property
from types import MethodType
from typing import Any

from .code_origin import is_users_class, is_users_function, package_of

_OPERATORS = "add sub mul matmul truediv floordiv mod divmod pow and or xor lshift rshift"
_OTHER_METHODS = """call getitem setitem delitem len iter next reversed contains bool float int index abs neg pos invert
round trunc floor ceil complex dir lt le gt ge eq ne hash repr str format enter exit fspath"""
_SPECIAL_METHODS = {f"__{side}{name}__" for name in _OPERATORS.split() for side in ("", "r", "i")}
_SPECIAL_METHODS |= {f"__{name}__" for name in _OTHER_METHODS.split()}
# These go through the operator, so that the other operand is asked before a sequence is joined or repeated.
_SEQUENCE_OPERATORS = {"__add__": operator.add, "__mul__": operator.mul, "__radd__": lambda a, b: b + a}
_raw_attribute = object.__getattribute__


def _class_attribute(classes: tuple[type, ...], name: str) -> Any:
    return next((vars(base)[name] for base in classes if name in vars(base)), None)


class ObjectProxy:
    __slots__ = ("__dict__", "__weakref__", "_proxy_target")

    def __getattribute__(self, name: str) -> Any:
        (original, namespace), assigned = _target(self), _raw_attribute(self, "__dict__")
        if name == "__class__":
            return type(original)
        if name == "__dict__":
            return namespace.adapted(ChainMap(assigned, vars(original)))
        declared = _class_attribute(type(original).__mro__, name)
        if isinstance(declared, property) and is_users_function(declared.fget):
            return namespace.adapted(declared.fget)(self)
        if name not in assigned and type(declared) is cached_property and name not in vars(original):
            assigned[name] = namespace.adapted(declared.func)(self)
        return assigned[name] if name in assigned else namespace.adapted(_attribute(self, name))

    def __setattr__(self, name: str, value: Any) -> None:
        original, namespace = _target(self)
        declared = _class_attribute(type(original).__mro__, name)
        if isinstance(declared, property) and is_users_function(declared.fset):
            namespace.adapted(declared.fset)(self, value)
        elif is_users_function(hook := type(original).__setattr__):
            namespace.adapted(hook)(self, name, value)
        else:
            _raw_attribute(self, "__dict__")[name] = value


def _attribute(proxy: ObjectProxy, name: str) -> Any:
    """Read an attribute of the original. SciPy's methods see what was assigned to the proxy, like `extrapolate`."""
    value = getattr(_target(proxy)[0], name)
    is_scipy_method = type(value) is MethodType and package_of(value) == "scipy"
    return getattr(original_of(proxy), name) if is_scipy_method else value


def _forwarding_method(name: str) -> Callable[..., Any]:
    def method(self: ObjectProxy, /, *args: Any, **kwargs: Any) -> Any:
        original, namespace = _target(self)
        if is_users_function(declared := _class_attribute(type(original).__mro__, name)):
            return namespace.adapted(declared)(self, *args, **kwargs)
        if name in _SEQUENCE_OPERATORS and isinstance(original, list | tuple):
            return namespace.call(_SEQUENCE_OPERATORS[name], original, *args)
        result = namespace.call(_attribute(self, name), *args, **kwargs)
        return map(namespace.adapted, result) if name in ("__iter__", "__reversed__") else result

    return method


@cache
def _proxy_class(special: frozenset[str], pattern: Any) -> type:
    """Python looks for operators on the class, so each set of special methods needs a class of its own.

    So does `match`, for whether an object is a Mapping or a Sequence. The `pattern` is one of those, or None.
    """
    methods = {name: _forwarding_method(name) for name in special}
    cls = type("ObjectProxy", (ObjectProxy,), {"__slots__": (), **methods})
    return pattern.register(cls) if pattern else cls


def object_proxy(original: Any, namespace: Any) -> Any:
    special = frozenset().union(*(_SPECIAL_METHODS.intersection(vars(base)) for base in type(original).__mro__))
    special |= {"__radd__"} if isinstance(original, list | tuple) else set()
    pattern = next((kind for kind in (Mapping, Sequence) if isinstance(original, kind)), None)
    proxy: Any = object.__new__(_proxy_class(special, pattern))
    object.__setattr__(proxy, "_proxy_target", (original, namespace))
    return proxy


class ClassProxy(type):
    """The metaclass of proxies for classes.

    A proxy is a real class, as `match` demands, but not a subclass of the original, which a user's class could notice.
    """

    def __getattribute__(cls, name: str) -> Any:
        original, namespace = _target(cls)
        value = getattr(original, name)
        return value if name.startswith("__") and not callable(value) else namespace.adapted(value)

    def __call__(cls, /, *args: Any, **kwargs: Any) -> Any:
        original, namespace = _target(cls)
        if original is type and len(args) == 1:
            return namespace.adapted(type(namespace.original(args[0])))
        is_ordinary = type(original).__call__ is type.__call__ and original.__new__ is object.__new__
        if not (is_ordinary and is_users_class(original) and is_users_function(original.__init__)):
            return namespace.call(original, *args, **kwargs)
        instance = namespace.adapted(object.__new__(original))
        instance.__init__(*args, **kwargs)
        return instance

    def __instancecheck__(cls, instance: Any) -> bool:
        imitates = getattr(type(instance), "imitated_class", None)
        return isinstance(instance, _target(cls)[0]) or (imitates is not None and imitates() is _target(cls)[0])

    def __subclasscheck__(cls, other: Any) -> bool:
        return issubclass(original_of(other), _target(cls)[0])

    def __repr__(cls) -> str:
        return repr(_target(cls)[0])

    def __eq__(cls, other: object) -> bool:
        return _target(cls)[0] is original_of(other)

    def __hash__(cls) -> int:
        return hash(_target(cls)[0])


def class_proxy(original: type, namespace: Any) -> Any:
    return ClassProxy(original.__name__, (), {"_proxy_target": (original, namespace)})


def is_proxy(value: Any) -> bool:
    return issubclass(type(value), ObjectProxy | ClassProxy)


def _target(proxy: Any) -> tuple[Any, Any]:
    """Return the proxy's original and its namespace."""
    return (type.__getattribute__ if type(proxy) is ClassProxy else _raw_attribute)(proxy, "_proxy_target")


def original_of(value: Any) -> Any:
    """Return a proxy's original, or a copy with the proxy's assignments if it has any. Other values are unchanged."""
    if not is_proxy(value):
        return value
    original = _target(value)[0]
    if type(value) is not ClassProxy and (assigned := _raw_attribute(value, "__dict__")):
        original = copy.copy(original)
        for name, item in assigned.items():
            object.__setattr__(original, name, item)
    return original


class Super:
    """A replacement for super() that adapts the methods that it finds."""

    def __init__(self, *args: Any) -> None:
        if not args:
            frame = sys._getframe(1)
            args = frame.f_locals["__class__"], frame.f_locals[frame.f_code.co_varnames[0]]
        self._arguments = original_of(args[0]), args[1]

    def __getattribute__(self, name: str) -> Any:
        base, instance = _raw_attribute(self, "_arguments")
        if not is_proxy(instance):
            return getattr(super(base, instance), name)
        original, namespace = _target(instance)
        mro = () if isinstance(original, type) else type(original).__mro__
        declared = _class_attribute(mro[mro.index(base) + 1 :], name) if mro else None
        if isinstance(declared, property) and is_users_function(declared.fget):
            return namespace.adapted(declared.fget)(instance)
        if name == "__setattr__" and declared is object.__setattr__:
            return MethodType(declared, instance)
        return namespace.adapted(getattr(super(base, original), name))
