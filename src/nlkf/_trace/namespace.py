"""Let a traced function see a NumPy and a SciPy that accept symbols, without patching the real ones.

The function is copied, and what it names in its globals, closure and defaults is adapted: helper functions are copied
in turn, and objects get proxies, which adapt whatever is read from them.
"""

import builtins
import types
from collections import ChainMap, UserDict, UserList, deque
from collections.abc import ItemsView, KeysView, ValuesView
from functools import cache, partial, update_wrapper
from operator import is_
from typing import Any

import numpy as np

from .arrays import Traced
from .code_origin import is_library, is_users_class, is_users_function, package_of
from .numpy_calls import NumPyProxy, is_numpy
from .proxies import Super, class_proxy, is_proxy, object_proxy, original_of
from .randomness import generator_state, gives_generators
from .scipy_calls import call_scipy, has_traced_methods, is_scipy
from .symbols import Symbol

_UNADAPTED = {float, int, bool, str, type(None), np.float64, np.int64, np.ndarray, Symbol, Traced, NumPyProxy}
_CONTAINERS = (
    dict, list, tuple, deque, types.SimpleNamespace, types.MappingProxyType, ChainMap, UserDict, UserList, KeysView,
    ValuesView, ItemsView, set, frozenset,
)  # fmt: skip
_SHORT_SEQUENCE = 64  # a list or tuple of up to this many items is inspected at once, and may need no proxy
_MEMOIZED = type(cache(len))
_NEED_ORIGINALS = {"copy", "dataclasses"}  # the functions of these modules depend on an object's real type


class Namespace:
    """The adapted values for one call of one function. Each value has one adapted form, so `is` keeps its meaning."""

    def __init__(self, follows_objects: bool = True) -> None:
        self.follows_objects, self.made_proxy = follows_objects, False
        self.generators: dict[int, tuple[Any, Any]] = {}  # each source of random numbers, and its state when first met
        self._adapted: dict[int, Any] = {}
        self._originals: dict[int, Any] = {}
        self._scopes: dict[int, dict[str, Any]] = {}  # a copy of each module's globals, by their id
        self._adapted_names: dict[int, set[str]] = {}  # the names adapted so far, by the id of such a copy
        self._builtins = vars(builtins) | {"__import__": self._import, "super": Super}

    def adapted(self, value: Any) -> Any:
        """Return what the function sees in place of `value`, which may be the value itself."""
        if type(value) in _UNADAPTED or id(value) in self._originals or is_proxy(value):
            return value
        if id(value) in self._adapted:
            return self._adapted[id(value)]
        if id(value) not in self.generators and (state := generator_state(value)) is not None:
            self.generators[id(value)] = value, state
        return self._remember(value, self._adapt(value))

    def call(self, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        """Call code that is not adapted. It is given the originals, and its result is adapted."""
        args, kwargs = tuple(map(self.original, args)), {name: self.original(item) for name, item in kwargs.items()}
        return self.adapted(call_scipy(function, args, kwargs) if is_scipy(function) else function(*args, **kwargs))

    def _remember(self, value: Any, adapted: Any) -> Any:
        if adapted is not value:
            self._adapted[id(value)], self._originals[id(adapted)] = adapted, value
        return adapted

    def original(self, value: Any) -> Any:
        """Undo `adapted`."""
        if is_proxy(value):
            return original_of(value)
        if id(value) in self._originals:
            return self._originals[id(value)]
        if type(value) in (list, tuple) and not _UNADAPTED.issuperset(map(type, value)):
            return _with_items(value, list(map(self.original, value)))
        return value

    def _adapt(self, value: Any) -> Any:
        if is_numpy(value) and not gives_generators(value):
            return NumPyProxy(value, self)
        if isinstance(value, partial):
            keywords = {name: self.adapted(item) for name, item in value.keywords.items()}
            return partial(self.adapted(value.func), *map(self.adapted, value.args), **keywords)
        if is_users_function(value):
            return value if id(value.__globals__) in self._adapted_names else self._copy_function(value)
        if type(value) is types.MethodType and not is_library(value.__func__) and not is_scipy(value):
            return types.MethodType(self.adapted(value.__func__), self.adapted(value.__self__))
        if type(value) in (list, tuple) and len(value) <= _SHORT_SEQUENCE:
            if type(value) is tuple:
                return _with_items(value, list(map(self.adapted, value)))
            if value and _UNADAPTED.issuperset(map(type, value)):
                return value
        if type(value) in (set, frozenset) and _UNADAPTED.issuperset(map(type, value)):
            return value
        proxy = self._proxy(value) if self.follows_objects else value
        self.made_proxy |= proxy is not value
        return proxy

    def _proxy(self, value: Any) -> Any:
        is_random = gives_generators(value)
        if isinstance(value, type):
            is_followed = is_random or is_users_class(value) or has_traced_methods(value)
            return class_proxy(value, self) if is_followed else value
        if isinstance(value, types.ModuleType):
            is_followed = is_random or package_of(value) in {"scipy", *_NEED_ORIGINALS} or not is_library(value)
        elif type(value) in (types.MethodType, types.BuiltinMethodType):
            is_called = is_random or is_scipy(value) or isinstance(value.__self__, _CONTAINERS)
            return partial(self.call, value) if is_called else value
        else:
            is_followed = (
                isinstance(value, (*_CONTAINERS, _MEMOIZED))
                or is_users_class(type(value))
                or has_traced_methods(type(value))
            )
            is_function = callable(value) and hasattr(value, "__qualname__")
            is_called = is_random or is_scipy(value) or package_of(value) in _NEED_ORIGINALS
            if is_function and is_called and not is_followed:
                return update_wrapper(partial(self.call, value), value, updated=())
        return object_proxy(value, self) if is_followed else value

    def _import(self, *args: Any, **kwargs: Any) -> Any:
        return self.adapted(__import__(*args, **kwargs))

    def _copy_function(self, function: types.FunctionType) -> types.FunctionType:
        """Copy a function into this namespace. Copies share globals and cells as their originals do."""
        if id(function.__globals__) not in self._scopes:
            scope = self._scopes[id(function.__globals__)] = function.__globals__ | {"__builtins__": self._builtins}
            self._adapted_names[id(scope)] = set()
        scope, closure = self._scopes[id(function.__globals__)], function.__closure__ or ()
        new_cells = [cell for cell in closure if id(cell) not in self._adapted]
        for cell in new_cells:
            self._remember(cell, types.CellType())
        cells = tuple(self._adapted[id(cell)] for cell in closure)
        copy = self._remember(function, types.FunctionType(function.__code__, scope, function.__name__, None, cells))
        copy.__dict__.update(function.__dict__)
        copy.__qualname__, copy.__doc__ = function.__qualname__, function.__doc__
        names = _names_used(function.__code__) - self._adapted_names[id(scope)]
        self._adapted_names[id(scope)] |= names
        for name in names & scope.keys():
            scope[name] = self.adapted(scope[name])
        if "type" in names and self.follows_objects:
            scope.setdefault("type", self._remember(type, self._adapted.get(id(type)) or class_proxy(type, self)))
        for cell in new_cells:
            if cell != types.CellType():  # an empty cell has no contents to adapt
                self._adapted[id(cell)].cell_contents = self.adapted(cell.cell_contents)
        copy.__defaults__ = tuple(map(self.adapted, function.__defaults__ or ()))
        copy.__kwdefaults__ = {name: self.adapted(item) for name, item in (function.__kwdefaults__ or {}).items()}
        return copy


def _with_items(sequence: Any, items: list[Any]) -> Any:
    return sequence if all(map(is_, items, sequence)) else type(sequence)(items)


def _names_used(code: types.CodeType) -> set[str]:
    nested = [inner for inner in code.co_consts if isinstance(inner, types.CodeType)]
    return set(code.co_names).union(*map(_names_used, nested))
