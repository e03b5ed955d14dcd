"""Fitting a filter that has gates.

A rejected reading drops out of the likelihood, which is therefore highest where the noise is so small that nearly all
are. So the search never sees a gate: it takes the rejected readings as missing, and is repeated until they settle.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.typing import Array
from .._core.spec import Map
from .._run.batch import Batch
from .climb import Optimum
from .likelihood import at, with_spec

_ROUNDS = 20


def _kept(batch: Batch) -> dict[str, Array]:
    """The gated sensors' readings, with NaN for those rejected."""
    arrays, row_in = batch.outputs(("rejected",)), batch.record.row_in
    return {f"z{s}": np.where(arrays[f"rejected{s}"][..., None], np.nan, row_in[f"z{s}"]) for s in batch.gated()}


def _count(readings: Array) -> int:
    return int(np.sum(~np.isnan(readings)))


def through_gates(batch: Batch, columns: Any, start: Array, search: Callable[[Batch, Array], Optimum]) -> Optimum:
    """`search` finds the optimum of a batch without gates, from a start."""
    if not batch.gated():
        return search(batch, start)
    row_in = batch.record.row_in
    ungated = with_spec(batch, sensors=[replace(sensor, gate=Map().gate) for sensor in batch.plan.spec.sensors])
    kept = _kept(at(batch, columns, start[None]))
    for name, z in kept.items():
        if 2 * _count(z) < _count(whole := np.broadcast_to(row_in[name], z.shape)):  # the start is wrong, not they
            kept[name] = whole.copy()
    for _ in range(_ROUNDS):
        best = search(replace(ungated, record=replace(batch.record, row_in=row_in | kept)), start)
        start, before, kept = best.point, kept, _kept(at(batch, columns, best.point[None]))
        if all(np.array_equal(z, before[name], equal_nan=True) for name, z in kept.items()):
            return best
        if best.exhausted:
            break
    return replace(best, converged=False)
