"""The plain array with labelled axes that every table, series and xarray object becomes."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .stamps import Stamps

Keys = tuple[Any, ...] | None  # the labels along an axis, if it has any that mean something


class ColumnIds(tuple[Any, ...]):
    """The labels of tracks that came from the column which `by` named. Tables of later runs are indexed by them too."""


@dataclass(frozen=True)
class Axis:
    labels: Any = None  # a sequence or Stamps; a long index is not copied, and a result can give it back
    name: Any = None  # only the axes of xarray objects have names
    timed: bool = False  # whether the labels can serve as times
    counted: bool = False  # whether the labels are only the 0, 1, 2, ... that pandas gives by default
    index: "Axis | None" = None  # the container's own labels, where a column or a coordinate gives the times instead
    doubt: str = ""  # why labels that are plainly of times cannot be used as they are

    @property
    def keys(self) -> Keys:
        return None if self.labels is None or self.counted else tuple(self.labels)

    def take(self, rows: Any) -> "Axis":
        """The labels at these positions."""
        labels = self.labels
        if isinstance(labels, Stamps):
            labels = replace(labels, values=labels.values[rows])
        elif isinstance(labels, tuple | range):
            labels = tuple(labels[row] for row in rows)
        elif labels is not None:
            labels = labels.take(rows) if hasattr(labels, "take") else labels[rows]
        return replace(self, labels=labels, index=self.index and self.index.take(rows))

    def as_array(self) -> Any:
        """The labels as an array, in which equal times are equal whatever their zone."""
        if self.timed:
            try:
                return Stamps.of(self.labels, "").values
            except (TypeError, ValueError):  # text and other calendars still serve as labels, where t gives the times
                pass
        return np.fromiter(self.labels, object) if isinstance(self.labels, tuple) else np.asarray(self.labels)


def time_axis(axes: tuple[Axis, ...]) -> int | None:
    """Which of the named axes is time, going by the type of its labels, or else by its name."""
    timed = [a for a, axis in enumerate(axes) if axis.name and axis.timed]
    return next(iter(timed + [a for a, axis in enumerate(axes) if axis.name in ("time", "t")]), None)


@dataclass(frozen=True)
class Labelled:
    values: Any  # a NumPy array of floats, or a Dask array
    axes: tuple[Axis, ...]

    @property
    def axis_names(self) -> tuple[Any, ...]:
        return tuple(axis.name for axis in self.axes)

    def transposed(self, order: list[int]) -> "Labelled":
        return Labelled(self.values.transpose(order), tuple(self.axes[a] for a in order))

    def with_last(self, last: list[int]) -> "Labelled":
        """The array with these axes moved to the end."""
        return self.transposed([a for a in range(len(self.axes)) if a not in last] + last)
