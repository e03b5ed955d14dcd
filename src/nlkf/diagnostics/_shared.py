"""What the diagnostics share: a result's rows a slab at a time, so that they need little memory, and sums over them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._base.checks import check_type, slabs
from .._base.typing import Array, Data
from .._results.result import Result
from .._results.truth import true_states

_SLAB = 1 << 14  # about how many items of a vector are handled at once


def engine() -> Any:
    return _core.load(_core.target.name)


def computed(result: Result) -> Result:
    check_type(result, Result, "result must be the Result of filter() or smooth()")
    return result.compute()


class Slab(NamedTuple):
    """Some of a result's rows, as they are laid out by the lengths of its tracks."""

    tracks: slice
    rows: slice
    numbers: Any  # the number of each within its track

    def of(self, array: Any) -> Any:
        """These rows of an array, one after another."""
        part = array[self.tracks, self.rows]
        return np.ascontiguousarray(part.reshape(len(self.numbers), *part.shape[2:]))

    def put(self, array: Any, values: Any) -> None:
        part = array[self.tracks, self.rows]
        part[...] = values.reshape(part.shape)


def slabs_of(result: Result, array: Array) -> Iterator[Slab]:
    """Slabs that cover one of the result's histories in order."""
    lengths, (tracks, rows) = result._times.lengths, array.shape[:2]
    for own, *part in slabs((tracks, rows), max(_SLAB // max(array[:1, :1].size, 1), 64)) if array.size else ():
        within = part[0] if part else slice(None)
        numbers = lengths.numbers[within] if lengths else np.arange(*within.indices(rows))
        yield Slab(own, within, np.tile(numbers, len(range(tracks)[own])))


def errors(result: Result, truth: Data) -> Iterator[tuple[Slab, Array]]:
    """The estimate less the truth."""
    x, path, space = result._rows("x"), true_states(truth, result), result._origin.space
    whole = path.whole(1) if path.lengths else None
    for slab in slabs_of(result, x):
        true = path.part(slab.tracks, slab.rows) if whole is None else whole[slab.tracks, slab.rows]
        yield slab, np.ascontiguousarray(space.difference(x[slab.tracks, slab.rows], true).reshape(-1, space.errors))


class Means:
    """Means over the tracks of each row, or over all rows as one. NaN is left out."""

    def __init__(self, rows: int, size: int = 1) -> None:
        self.sums, self.counts = np.zeros((rows, size)), np.zeros((rows, size))

    def add(self, slab: Slab, values: Array) -> None:
        rows = slab.numbers if len(self.sums) > 1 else np.zeros_like(slab.numbers)
        engine().add_by_row(values.reshape(len(values), -1), rows, self.sums, self.counts)

    @property
    def values(self) -> Array:
        with np.errstate(invalid="ignore"):
            return self.sums / self.counts
