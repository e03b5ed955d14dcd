"""What filters share whose estimate is more than one Gaussian, so that x and P only follow from other fields."""

from typing import Any, ClassVar

from .._base.typing import Array
from .._data.state import State
from .filter import Filter


class BeyondGaussian(Filter):
    _can_be_mode = False
    _lacks: ClassVar[dict[str, str]] = {"C interface": "step it from Python", "export_c": "export a Gaussian filter"}

    @property
    def K(self) -> Any:
        """This filter has no gain, so reading it raises AttributeError."""
        raise AttributeError(f"{type(self).__name__} has no gain K; innovation, S and nis are those of the whole")

    def _try_prepare(self) -> bool:
        return False

    def _derives_moments(self, state: State) -> bool:
        """Whether x and P are to be worked out by the core from the other fields of this state."""
        return True

    def _write_to(self, stepper: Any, state: State) -> None:
        super()._write_to(stepper, state)
        if self._derives_moments(state):
            stepper.summarize()

    def _read_field(self, name: str, *shape: int) -> Array:
        if name == "t" or not self._derives_moments(self._state):
            return super()._read_field(name, *shape)
        return self._summarized_state().shaped(name, *shape).copy()

    def _summarized_state(self) -> State:
        """The state once the core has worked out x and P. The filter stays as it is."""
        duplicate = self.__copy__()
        duplicate._prepare(None)
        duplicate._stepper.summarize()
        return duplicate._snapshot()
