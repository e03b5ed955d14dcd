"""How a filter holds its state, and how it is copied and pickled.

Until its first step a filter holds a State. From then on the core's Stepper does.
"""

import copy
import threading
from dataclasses import replace
from typing import Any, Self

from .. import _core
from .._base.pickling import HoldsFunctions, deep_copies
from .._base.typing import Array
from .._core.spec import Method
from .._data.state import State
from .._model.binding import Binding
from .._model.model import Model
from .._model.names import default_states
from .._model.tracing import Traces

ENGINE = _core.load(_core.target.single)  # the codes of a live call are the same at every width


class _NoStepper:
    """What a filter holds before its first step, so that `predict` and `update` need not ask if there is a stepper."""

    def __bool__(self) -> bool:
        return False

    def predict(self, *arguments: Any) -> int:
        return ENGINE.STALE

    update = add = remove = reset = predict

    def expect(self, *arguments: Any) -> None:
        """As a stepper does when it declines."""

    distance = expect


NO_STEPPER = _NoStepper()
_NOT_COPIED = {"_method", "_state", "_traces", "_bindings", "_stepper", "_lock"}  # a copy shares or rebuilds these


class StatefulFilter(HoldsFunctions):
    _model: Model
    _method: Method
    _state: State  # once there is a stepper, only its tracks, ids and clock are current
    _traces: dict[int, Traces]  # this and the bindings are by the number of inputs, and copies share both
    _bindings: dict[int, Binding]

    def _init_state(self, state: State) -> None:
        self._state = state
        self._stepper: Any = NO_STEPPER
        self._lock = threading.RLock()

    @property
    def _state_names(self) -> tuple[str, ...]:
        return self._model.states or default_states(self._state.space.size)

    def _snapshot(self, with_journal: bool = False) -> State:
        """The current state, from the stepper if there is one."""
        with self._lock:
            if not self._stepper:
                state = self._state
                return state.with_params(state.params(self._model._params)[0]) if state.prior else state
            fields, journal = self._stepper.read(with_journal)
            last_sensor = self._stepper.last_sensor
            return replace(self._state, fields=fields, last_sensor=last_sensor, prior=None, journal=journal)

    def _own_params(self) -> dict[str, Array]:
        """The fields of the state that hold this filter's own values of parameters."""
        with self._lock:
            return self._stepper.own_params() if self._stepper else self._state.own_params

    def _contents(self) -> dict[str, Any]:
        rebuilt = "_stepper", "_bindings", "_lock"
        contents = {name: value for name, value in self.__dict__.items() if name not in rebuilt}
        return contents | {"_state": self._snapshot(True)}

    def _restore(self, contents: dict[str, Any]) -> None:
        super()._restore(contents)
        self._init_state(self._state)
        self._bindings = {}

    def _with_state(self, state: State) -> Self:
        """A filter with the same model and options, and this state."""
        duplicate = object.__new__(type(self))
        duplicate.__dict__.update(self.__dict__)
        duplicate._init_state(state)
        return duplicate

    def _copy_state_from(self, other: "StatefulFilter") -> None:
        """Take a copy of the state of another filter, which has the same bindings."""
        with other._lock:
            self._state = other._state
            if other._stepper is not NO_STEPPER:
                self._stepper = other._stepper.copy(self._model.params.flat)

    def __copy__(self) -> Self:
        duplicate = self._with_state(self._state)
        duplicate._copy_state_from(self)
        return duplicate

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """The copy has its own model, and so its own parameters."""
        duplicate = memo[id(self)] = self._with_state(self._state)
        own = {name: value for name, value in self.__dict__.items() if name not in _NOT_COPIED}
        duplicate.__dict__.update(deep_copies(own, memo))
        called = self._model._called()
        if not called or called == [copy.deepcopy(function, memo) for function in called]:
            duplicate._copy_state_from(self)
        else:  # the copy calls its own copies of the user's objects, so it cannot share the bindings
            duplicate._state, duplicate._bindings = self._snapshot(True), {}
        return duplicate
