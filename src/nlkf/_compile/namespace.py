"""Let a traced function see a NumPy and a SciPy that know symbols, without touching the real ones.

The function is copied, with what it names in its globals, closure and defaults adapted: helpers are copied in turn,
and objects get stand-ins, which adapt whatever is read from them.
"""

import builtins
from collections import ChainMap, UserDict, UserList, deque
from collections.abc import ItemsView, KeysView, ValuesView
from functools import cache, partial
from operator import is_
from types import (
    BuiltinMethodType,
    CellType,
    CodeType,
    FunctionType,
    MappingProxyType,
    MethodType,
    ModuleType,
    SimpleNamespace,
)
from typing import Any

import numpy as np

from .arrays import Traced
from .numpy_calls import NumPy, is_numpy
from .owners import is_library, is_users_class, module_of, package_of
from .scipy_calls import call_scipy, has_traced_methods, is_scipy
from .stand_ins import Super, class_stand_in, is_stand_in, object_stand_in, original_of
from .symbols import Symbol

_PLAIN = {float, int, bool, str, type(None), np.float64, np.int64, np.ndarray, Symbol, Traced, NumPy}
_CONTAINERS = (
    dict, list, tuple, deque, SimpleNamespace, MappingProxyType, ChainMap, UserDict, UserList, KeysView, ValuesView,
    ItemsView,
)  # fmt: skip
_FEW = 64  # items, up to which a container is looked through at once
_MEMOIZED = type(cache(len))
_HANDLE_OBJECTS = {"copy", "dataclasses"}  # their functions go by an object's real type


class Namespace:
    """For one call of one function. Each value has one adapted form, so `is` means what it did."""

    def __init__(self, follows_objects: bool = True) -> None:
        self._follows_objects, self.has_stood_in = follows_objects, False
        self._adapted: dict[int, Any] = {}
        self._originals: dict[int, Any] = {}
        self._scopes: dict[int, dict[str, Any]] = {}  # the copy of each module's globals
        self._seen: dict[int, set[str]] = {}  # for each copy, the names that have been adapted
        self._builtins = vars(builtins) | {"__import__": self._import, "super": Super}

    def adapted(self, value: Any) -> Any:
        """What the function sees in place of `value`, which may be the value itself."""
        if type(value) in _PLAIN or id(value) in self._originals or is_stand_in(value):
            return value
        if id(value) in self._adapted:
            return self._adapted[id(value)]
        return self._remember(value, self._adapt(value))

    def call(self, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        """Code that is not adapted is given the originals, and its result is adapted."""
        args, kwargs = tuple(map(self._original, args)), {name: self._original(item) for name, item in kwargs.items()}
        return self.adapted(call_scipy(function, args, kwargs) if is_scipy(function) else function(*args, **kwargs))

    def _remember(self, value: Any, adapted: Any) -> Any:
        if adapted is not value:
            self._adapted[id(value)], self._originals[id(adapted)] = adapted, value
        return adapted

    def _original(self, value: Any) -> Any:
        if is_stand_in(value):
            return original_of(value)
        if id(value) in self._originals:
            return self._originals[id(value)]
        if type(value) in (list, tuple) and not _PLAIN.issuperset(map(type, value)):
            return _with_items(value, list(map(self._original, value)))
        return value

    def _adapt(self, value: Any) -> Any:
        if is_numpy(value):
            return NumPy(value)
        if isinstance(value, partial):
            keywords = {name: self.adapted(item) for name, item in value.keywords.items()}
            return partial(self.adapted(value.func), *map(self.adapted, value.args), **keywords)
        if type(value) is FunctionType and not is_library(module_of(value)):
            return value if id(value.__globals__) in self._seen else self._copy(value)
        if type(value) is MethodType and not is_library(module_of(value.__func__)) and not is_scipy(value):
            return MethodType(self.adapted(value.__func__), self.adapted(value.__self__))
        if type(value) in (list, tuple) and len(value) <= _FEW:
            if type(value) is tuple:
                return _with_items(value, list(map(self.adapted, value)))
            if value and _PLAIN.issuperset(map(type, value)):
                return value
        stand_in = self._stand_in(value) if self._follows_objects else value
        self.has_stood_in |= stand_in is not value
        return stand_in

    def _stand_in(self, value: Any) -> Any:
        if isinstance(value, type):
            return class_stand_in(value, self) if is_users_class(value) or has_traced_methods(value) else value
        if isinstance(value, ModuleType):
            is_followed = package_of(value) in {"scipy", *_HANDLE_OBJECTS} or not is_library(module_of(value))
        elif type(value) in (MethodType, BuiltinMethodType):
            is_called = is_scipy(value) or isinstance(value.__self__, _CONTAINERS)
            return partial(self.call, value) if is_called else value
        else:
            is_followed = (
                isinstance(value, (*_CONTAINERS, _MEMOIZED))
                or is_users_class(type(value))
                or has_traced_methods(type(value))
            )
            is_function = callable(value) and hasattr(value, "__qualname__")
            if not is_followed and is_function and (is_scipy(value) or package_of(value) in _HANDLE_OBJECTS):
                return partial(self.call, value)
        return object_stand_in(value, self) if is_followed else value

    def _import(self, *args: Any, **kwargs: Any) -> Any:
        return self.adapted(__import__(*args, **kwargs))

    def _copy(self, function: FunctionType) -> FunctionType:
        """Copies share globals and cells as their originals do."""
        if id(function.__globals__) not in self._scopes:
            scope = self._scopes[id(function.__globals__)] = function.__globals__ | {"__builtins__": self._builtins}
            self._seen[id(scope)] = set()
        scope, closure = self._scopes[id(function.__globals__)], function.__closure__ or ()
        new_cells = [cell for cell in closure if id(cell) not in self._adapted]
        for cell in new_cells:
            self._remember(cell, CellType())
        cells = tuple(self._adapted[id(cell)] for cell in closure)
        copy = self._remember(function, FunctionType(function.__code__, scope, function.__name__, None, cells))
        copy.__dict__.update(function.__dict__)
        names = _names(function.__code__) - self._seen[id(scope)]
        self._seen[id(scope)] |= names
        for name in names & scope.keys():
            scope[name] = self.adapted(scope[name])
        if "type" in names and self._follows_objects:
            scope.setdefault("type", self._remember(type, self._adapted.get(id(type)) or class_stand_in(type, self)))
        for cell in new_cells:
            if cell != CellType():
                self._adapted[id(cell)].cell_contents = self.adapted(cell.cell_contents)
        copy.__defaults__ = tuple(map(self.adapted, function.__defaults__ or ()))
        copy.__kwdefaults__ = {name: self.adapted(item) for name, item in (function.__kwdefaults__ or {}).items()}
        return copy


def _with_items(sequence: Any, items: list[Any]) -> Any:
    return sequence if all(map(is_, items, sequence)) else type(sequence)(items)


def _names(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(_names(inner) for inner in code.co_consts if isinstance(inner, CodeType)))
