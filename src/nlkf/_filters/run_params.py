"""The `params=` of a run, which a filter that resumes from it does not keep, and so must warn of."""

from collections.abc import Container
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.errors import warn
from .._base.typing import Array
from .._data.state import merged_params
from .._model.model import Model
from .._model.modes import JointModel
from .._results.arrays import GivenParams


def models_of(model: Model | JointModel) -> list[Model]:
    return model.models if isinstance(model, JointModel) else [model]


@dataclass(frozen=True)
class LostParams:
    """The parameters of a run whose values were not the filter's own, when a filter resumed from it."""

    values: dict[str, tuple[Array, list[Any]]]  # by name: the run's values for each track, and those of each model

    @classmethod
    def of(cls, given: GivenParams | None, model: Model | JointModel, own: dict[str, Array]) -> "LostParams | None":
        """`own` has the fields of the filter's own values."""
        values = {}
        for name, rows in given.by_name().items() if given else ():
            in_use = _values_in_use(model, own, name)
            if not all(_are_equal(value, rows) for value in in_use):
                values[name] = rows, in_use
        return cls(values) if values else None

    def warn_unless_replaced(
        self, model: Model | JointModel, own: dict[str, Array], passed: Container[str] = ()
    ) -> None:
        """A parameter that is passed to this call, or has been assigned since, has its value on purpose."""
        lost = [
            f"{name}={_shown(rows)}, where the filter has {_shown(in_use[0])}"
            for name, (rows, in_use) in self.values.items()
            if name not in passed and all(map(_are_equal, in_use, _values_in_use(model, own, name)))
        ]
        if lost:
            warn(
                f"The run that this filter resumes had {'; '.join(lost)}. The filter goes on with its own values. "
                "Pass the run's params= again, or assign them with flt.params.update(...)."
            )


def _are_equal(rows: Array, other: Array) -> bool:
    fit = rows.shape[1] == other.shape[1] and len({len(rows), len(other)} - {1}) <= 1
    return fit and bool((rows == other).all())


def _values_in_use(model: Model | JointModel, own: dict[str, Array], name: str) -> list[Array]:
    """A parameter's rows in each model whose dynamics or sensors read it. One of the prior alone has done its work."""
    rows, found = merged_params(model.params.rows(None)[0], own), []
    for each in models_of(model):
        if name in each.params and each._reads(name):
            found.append(rows[:, each.params.columns(name)])
        rows = rows[:, len(each.params.flat) :]
    return found


def _shown(values: Array) -> str:
    return np.array2string(values.squeeze(), precision=6, threshold=6, separator=", ").replace("\n", "")
