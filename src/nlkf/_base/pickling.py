"""Pickling for objects that hold users' functions, which are often lambdas."""

import copy
import pickle
from typing import Any, Self


class HoldsFunctions:
    """Its state is pickled by cloudpickle. Deep copies share the functions, as they do elsewhere."""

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
        twin = object.__new__(type(self))
        twin._restore(self._contents())
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = memo[id(self)] = object.__new__(type(self))
        twin._restore(copy.deepcopy(self._contents(), memo))
        return twin
