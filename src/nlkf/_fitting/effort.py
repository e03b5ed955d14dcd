"""Bounding what a trial may cost under error control.

Wild trial values make dynamics so fast that each row takes all the steps that it may. So a search allows ten times
what its start needs, and is repeated with more if it ends where more is needed.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from .._base.errors import Status
from .._base.typing import Array
from .._run.batch import Batch
from .climb import Optimum
from .likelihood import at, with_spec


def _limited(batch: Batch, steps: int) -> Batch:
    flow = batch.plan.spec.flow
    return batch if steps >= flow.most_steps else with_spec(batch, flow=replace(flow, most_steps=steps))


def _steps_needed(batch: Batch) -> int:
    """In the hardest interval, to a factor of three."""
    steps = 10
    while steps < batch.plan.spec.flow.most_steps:
        if not (_limited(batch, steps).outputs(())["status"] == Status.TOO_MANY_STEPS).any():
            break
        steps *= 3
    return steps


def within_effort(batch: Batch, columns: Any, start: Array, search: Callable[[Batch, Array], Optimum]) -> Optimum:
    if not batch.plan.spec.flow.most_steps:
        return search(batch, start)
    needed = _steps_needed(at(batch, columns, start[None]))
    while True:
        best = search(_limited(batch, 10 * needed), start)
        start, before, needed = best.point, needed, _steps_needed(at(batch, columns, best.point[None]))
        if needed <= 3 * before:
            return best
