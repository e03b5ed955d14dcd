"""The `params=` of a run, which a filter that resumes from it does not keep, and so must warn of."""

from collections.abc import Container
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.errors import warn
from .._base.typing import Array
from .._model.model import Model
from .._model.modes import JointModel
from .._results.arrays import GivenParams


def models_of(model: Model | JointModel) -> list[Model]:
    return model.models if isinstance(model, JointModel) else [model]


@dataclass(frozen=True)
class LostParams:
    """The parameters of a run whose values were not the model's, when a filter resumed from it."""

    values: dict[str, tuple[Array, list[Any]]]  # by name: the run's values for each track, and those of each model

    @classmethod
    def of(cls, given: GivenParams | None, model: Model | JointModel) -> "LostParams | None":
        values = {}
        for name, rows in given.by_name().items() if given else ():
            own = _values_in_use(model, name)
            if any(value.size != rows.shape[1] or (value != rows).any() for value in own):
                values[name] = rows, own
        return cls(values) if values else None

    def warn_unless_replaced(self, model: Model | JointModel, passed: Container[str] = ()) -> None:
        """A parameter that is passed to this call, or has been assigned since, has its value on purpose."""
        lost = [
            f"{name}={_shown(rows)}, where the model has {_shown(own[0])}"
            for name, (rows, own) in self.values.items()
            if name not in passed and np.array_equal(own, _values_in_use(model, name))
        ]
        if lost:
            warn(
                f"The run that this filter resumes had {'; '.join(lost)}. The filter goes on with the model's "
                "values. Pass the run's params= again, or assign them with model.params.update(...)."
            )


def _values_in_use(model: Model | JointModel, name: str) -> list[Array]:
    """A parameter's value in each model whose dynamics or sensors read it. One of the prior alone has done its work."""
    return [np.ravel(each.params[name]) for each in models_of(model) if name in each.params and each._reads(name)]


def _shown(values: Array) -> str:
    return np.array2string(values.squeeze(), precision=6, threshold=6, separator=", ").replace("\n", "")
