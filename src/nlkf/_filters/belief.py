"""What filters share whose estimate is more than one Gaussian, so that x and P only follow from other fields."""

from typing import Any, NoReturn

from .._base.typing import Array
from .._data.state import State
from .._run.batch import HISTORIES
from .filter import Filter


class BeyondGaussian(Filter):
    _histories: tuple[str, ...] = tuple(
        name for name in HISTORIES if name not in ("weight", "iterations", "convergence", "probabilities", "ess")
    )

    def _refuse(self, what: str, mend: str) -> NoReturn:
        raise ValueError(f"{type(self).__name__} has no {what}; {mend}")

    def capsule(self, inputs: int | None = None) -> object:
        """Refused: only Gaussian filters can be stepped from C."""
        self._refuse("C interface", "step it from Python")

    def export_c(self, folder: Any, name: str = "filter", *, inputs: int | None = None) -> Any:
        """Refused: only Gaussian filters can be exported."""
        self._refuse("export_c", "export a Gaussian filter")

    @property
    def K(self) -> Any:
        """There is none."""
        raise AttributeError(f"{type(self).__name__} has no gain K; innovation, S and nis are those of the whole")

    def _can_step(self) -> bool:
        return False

    def _settles(self, state: State) -> bool:
        """Whether the core is to work out x and P from this state, as soon as it is given it."""
        return True

    def _write(self, stepper: Any, state: State) -> None:
        super()._write(stepper, state)
        if self._settles(state):
            stepper.settle()

    def _read(self, name: str, *shape: int) -> Array:
        if name == "t" or not self._settles(self._state):
            return super()._read(name, *shape)
        return self._field(name).reshape(*[-1] * bool(self._state.tracks), *shape)

    def _field(self, name: str) -> Array:
        """As the core has it, with a row for each track. The filter stays as it is."""
        twin = self.__copy__()
        twin._prepare(None)
        twin._stepper.settle()
        return twin._snapshot().fields[name]
