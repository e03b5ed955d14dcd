"""Pickling for objects that hold users' functions, which are often lambdas."""

import copy
import pickle
from types import FunctionType, NoneType
from typing import Any, Self

_IMMUTABLE = {NoneType, bool, int, float, str, frozenset, FunctionType}


def deep_copies(values: dict[Any, Any], memo: dict[int, Any]) -> dict[Any, Any]:
    """As deepcopy of each value, but quicker for the values that need no copy."""
    copies = dict(values)
    for name, value in values.items():
        if type(value) is dict and not value:
            copies[name] = {}
        elif type(value) not in _IMMUTABLE and not (type(value) is tuple and _IMMUTABLE.issuperset(map(type, value))):
            copies[name] = copy.deepcopy(value, memo)
    return copies


class HoldsFunctions:
    """An object that is pickled by cloudpickle. A subclass says in `_contents` what is pickled and copied."""

    def _contents(self) -> dict[str, Any]:
        return self.__dict__

    def _restore(self, contents: dict[str, Any]) -> None:
        self.__dict__.update(contents)

    def __getstate__(self) -> bytes:
        import cloudpickle

        return cloudpickle.dumps(self._contents())

    def __setstate__(self, state: bytes) -> None:
        self._restore(pickle.loads(state))

    def __copy__(self) -> Self:
        duplicate = object.__new__(type(self))
        duplicate._restore(self._contents())
        return duplicate

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        duplicate = memo[id(self)] = object.__new__(type(self))
        duplicate._restore(deep_copies(self._contents(), memo))
        return duplicate
