"""What a filter holds of where it stands, and how that is copied and pickled.

Until its first step a filter holds a State. From then on the core's Stepper does.
"""

import copy
import threading
from dataclasses import replace
from typing import Any, Self

from .._base.pickling import HoldsFunctions, deep_copies
from .._core.spec import Method
from .._data.state import State
from .._model.binding import Binding
from .._model.model import Model
from .._model.tracing import Traces

BAD_ARGUMENT, STALE, TOO_LATE, NO_MEMORY = -1, -3, -5, -6  # as in nlkf.h


class _NoStepper:
    def __bool__(self) -> bool:
        return False

    def predict(self, *arguments: Any) -> int:
        return STALE

    update = predict


NO_STEPPER = _NoStepper()
_NOT_COPIED = {"_method", "_state", "_traces", "_bindings", "_stepper", "_lock"}  # but shared, or made anew


class Standing(HoldsFunctions):
    _model: Model
    _method: Method
    _state: State  # once there is a stepper, only its tracks and clock are current
    _traces: dict[int, Traces]  # by number of inputs, as are the bindings; copies share both
    _bindings: dict[int, Binding]

    def _begin(self, state: State) -> None:
        self._state = state
        self._stepper: Any = NO_STEPPER
        self._lock = threading.RLock()

    def _snapshot(self, with_journal: bool = False) -> State:
        with self._lock:
            if not self._stepper:
                params = self._model._params
                return self._state.at(params, params.flat[None])
            fields, journal = self._stepper.read(with_journal)
            last_sensor = self._stepper.last_sensor
            return replace(self._state, fields=fields, last_sensor=last_sensor, prior=None, journal=journal)

    def _contents(self) -> dict[str, Any]:
        rebuilt = "_stepper", "_bindings", "_lock"
        return {name: value for name, value in self.__dict__.items() if name not in rebuilt} | {
            "_state": self._snapshot(True)
        }

    def _restore(self, contents: dict[str, Any]) -> None:
        super()._restore(contents)
        self._begin(self._state)
        self._bindings = {}

    def _twin(self, attributes: dict[str, Any], state: State) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__.update(attributes)
        twin._begin(state)
        return twin

    def _follow(self, other: "Standing") -> None:
        """Stand where another filter does, which has the same bindings."""
        with other._lock:
            self._state = other._state
            if other._stepper is not NO_STEPPER:
                self._stepper = other._stepper.copy(self._model.params.flat)

    def __copy__(self) -> Self:
        twin = self._twin(self.__dict__, self._state)
        twin._follow(self)
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """It has its own model, and so its own parameters."""
        twin = memo[id(self)] = self._twin(self.__dict__, self._state)
        own = {name: value for name, value in self.__dict__.items() if name not in _NOT_COPIED}
        twin.__dict__.update(deep_copies(own, memo))
        called = self._model._called()
        if not called or called == [copy.deepcopy(function, memo) for function in called]:
            twin._follow(self)
        else:  # it calls its own copies of the user's objects
            twin._state, twin._bindings = self._snapshot(True), {}
        return twin
