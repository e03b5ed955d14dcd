"""The standard normal numbers of a simulation, handed to the core a little at a time.

For discrete dynamics and a fixed step, which number goes where is part of what a seed promises. Each track has a run of
`needed` numbers from NumPy's generator, one track after another, whether or not it uses them all. Only the search for
a start within bounds can use more; then all tracks of its table get twice as many again, and later tables are as wide.
"""

from collections.abc import Callable

import numpy as np

from .._base.typing import Array
from .._core.codes import Scheme
from .._data.assembly import first_times
from .batch import Batch

Draw = Callable[[tuple[int, int]], Array]  # standard normal numbers of a shape

_BOUNDED_TABLE = 1 << 22  # the most numbers in a table, for a model with bounds
_TABLE = 1 << 16  # and about how many otherwise, which fit the processor's cache
_LONG_RUN = 1 << 18  # a track that needs more has a table to itself, and is handed that many at a time


def _numbers_needed(batch: Batch) -> int:
    """Enough for any track, but for its search for a start."""
    spec, record = batch.plan.spec, batch.record
    steps = rows = record.times.rows
    if spec.flow.longest_step and spec.noisy and rows:
        stamps, lengths = record.rows("stamp")[..., 0], record.lengths
        last = stamps[:, -1] if lengths is None else stamps[0, lengths.offsets[1:] - 1]
        start = np.fmin(record.state.fields["t"][:, 0], first_times(record.row_in["stamp"]).ravel())
        steps += int(np.nanmax(last - start) / spec.flow.longest_step) + 1
    per_step = (spec.dynamics.draws or spec.states) if spec.noisy else 0
    return spec.states + steps * per_step + rows * sum(sensor.size for sensor in spec.sensors)


class Supply:
    seed: int | None = None  # if there is one, the core draws its own numbers from it

    def __init__(self, batch: Batch, draw: Draw) -> None:
        self._draw, self._tracks, self._needed = draw, batch.tracks, _numbers_needed(batch)
        self._has_bounds = bool(batch.plan.spec.space.bounds)
        self._first, self._drawn = 0, self._needed  # the present table's first track, and its numbers for each so far
        self._tables: list[Array] = []  # those that the core may still be reading

    @classmethod
    def of(cls, batch: Batch, generator: np.random.Generator | None) -> "Supply":
        """Without a generator, every number is 0."""
        supply, spec = cls(batch, np.zeros if generator is None else generator.standard_normal), batch.plan.spec
        if generator is not None and spec.noisy and spec.flow.scheme > Scheme.GILL:
            supply.seed = int(generator.integers(1 << 63))
        return supply

    def table(self, first: int) -> Array:
        """The first numbers of some tracks from this one on, a row for each."""
        self.finish()
        if self._has_bounds:
            tracks = min(_BOUNDED_TABLE // self._needed, 8 + first)
        else:
            tracks = 8 * (_TABLE // (8 * self._needed) + 1) if self._needed <= _LONG_RUN else 1
        tracks = min(max(tracks, 1), self._tracks - first)
        self._first, self._drawn = first, self._needed if tracks > 1 else min(self._needed, _LONG_RUN)
        self._tables = [self._draw((tracks, self._drawn))]
        return self._tables[0]

    def more(self, track: int, handed: int) -> Array:
        """Further numbers for a track of the present table, which has been handed so many."""
        tracks = len(self._tables[0])
        if handed == self._drawn:
            self._needed *= 3 if self._drawn == self._needed else 1
            wanted = self._needed - self._drawn
            table = self._draw((tracks, wanted if tracks > 1 else min(wanted, _LONG_RUN)))
            self._tables = [*self._tables, table] if tracks > 1 else [table]
            self._drawn += table.shape[1]
            return table[track - self._first]
        ends = np.cumsum([table.shape[1] for table in self._tables])
        return self._tables[int(np.searchsorted(ends, handed, side="right"))][track - self._first]

    def finish(self) -> None:
        """Pass over what is left of the last track's run."""
        while self._drawn < self._needed:
            self._drawn += self._draw((1, min(self._needed - self._drawn, _LONG_RUN))).size
