"""The iterated smoother: Gauss-Newton on the whole trajectory, with a line search for each track.

A pass of the core, linearized about a trajectory, gives that trajectory's cost and the next
proposal. Where Q or P0 is singular the dynamics are constraints; what breaks them is the defect,
and the merit is cost + weight * defect, as in sequential quadratic programming.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.ragged import Lengths, Ragged, by_tracks, laid_out, take_rows, unpadded
from .._base.typing import Array
from .._core.codes import Alarm, Order
from .._core.fields import key
from .._core.space import Space
from .._core.spec import Job
from .batch import FINAL, SMOOTHED, Batch, Shapes

_HALVINGS = 12
_ENOUGH = 4  # fewer iterations are not meant to converge
_UNSETTLED = 0.5  # a path is unsettled if so many standard deviations of its way seem to be left
_STALLED = 3  # or if no part of a step of so many lowers the cost
_SETTLED = 1e-9  # a step, in standard deviations, that is not worth another pass


class _Paths:
    """A trajectory for each track, as the rows of one array: those of the starts, and then the record's own."""

    def __init__(self, batch: Batch) -> None:
        self.tracks, self.lengths = batch.tracks, batch.record.lengths
        self.shape = (1, batch.all_rows) if self.lengths else (batch.tracks, batch.rows)
        self.each = self.lengths or Lengths.of(np.full(batch.tracks, batch.rows))
        self.owners = np.concatenate([np.arange(batch.tracks), self.each.tracks])

    def empty(self, size: int) -> Array:
        return np.empty((len(self.owners), size))

    def starts(self, paths: Array) -> Array:
        return paths[: self.tracks, None]

    def rows(self, paths: Array) -> Any:
        return by_tracks(paths[self.tracks :].reshape(*self.shape, *paths.shape[1:]), self.lengths)

    def ends(self, paths: Array) -> Array:
        last = self.tracks + self.each.offsets[1:] - 1
        return paths[np.where(self.each.each > 0, last, np.arange(self.tracks))]

    def largest(self, values: Array) -> Array:
        """The largest item in each track's trajectory."""
        largest, has_rows = values[: self.tracks].max(axis=1), self.each.each > 0
        own = np.maximum.reduceat(values[self.tracks :].ravel(), values.shape[1] * self.each.offsets[:-1][has_rows])
        largest[has_rows] = np.maximum(largest[has_rows], own)
        return largest


def _take(array: Any, other: Any, tracks: Any) -> None:
    """Overwrite these tracks of an array by track, which may be ragged."""
    if isinstance(array, Ragged):
        array, other, tracks = array.rows, other.rows, tracks[array.lengths.tracks]
    np.copyto(array, other.reshape(array.shape), where=tracks.reshape(-1, *[1] * (array.ndim - 1)))


@dataclass
class _Pass:
    about: Array  # this and the next two are trajectories
    proposal: Array
    P: Array
    cost: Array  # this and the rest go by track
    defect: Array
    expected_cost: Array
    outputs: dict[str, Any]  # the final fields, and what is kept of the estimates besides x and P

    def joined(self, other: "_Pass", tracks: Any, paths: _Paths) -> "_Pass":
        """The other pass in these tracks, and this one in the rest. The other is overwritten."""
        if not tracks.all():
            for name in "about", "proposal", "P":
                _take(getattr(other, name), getattr(self, name), ~tracks[paths.owners])
            for name in "cost", "defect", "expected_cost":
                _take(getattr(other, name), getattr(self, name), ~tracks)
            for name, array in other.outputs.items():
                _take(array, self.outputs[name], ~tracks)
        return other


def _trajectory_ports(batch: Batch, paths: _Paths, job: Job) -> tuple[Array, Array]:
    space = batch.plan.spec.space
    x, P = paths.empty(space.size), paths.empty(space.errors**2)
    job.smoothed |= {"x": paths.rows(x), "P": paths.rows(P)}
    job.smoothed_start = {"x": paths.starts(x), "P": paths.starts(P)}
    return x, P


def _expand_about(paths: _Paths, job: Job, x: Array, P: Array) -> None:
    job.start |= {"expansion_x": paths.starts(x), "expansion_P": paths.starts(P)}
    job.row_in |= {"expansion_x": paths.rows(x), "expansion_P": paths.rows(P)}


def _with_weights(batch: Batch, weights: dict[int, Array]) -> Batch:
    """The batch with fixed weights in place of its gates and robust sensors. A reading of weight 0 is missing."""
    record, arrays = batch.record, dict[str, Array]()
    for s, weight in weights.items():
        arrays |= {key("weight", s): weight, key("z", s): np.where(weight > 0, record.rows(key("z", s)), np.nan)}
    return replace(batch, record=record.with_rows(arrays))


def _linearized_about(
    batch: Batch, paths: _Paths, x: Array, P: Array, shapes: Shapes, invariant: bool = False
) -> _Pass:
    job = replace(batch.job(shapes, smoothing=True), invariant=invariant)
    outputs = job.smoothed | {FINAL + name: array for name, array in job.final.items() if name in ("P", "L")}
    proposal, spread = _trajectory_ports(batch, paths, job)
    _expand_about(paths, job, x, P)
    scores = {name: batch.for_each_track(1) for name in ("cost", "defect", "expected_cost")}
    job.final |= scores  # a pass that fails scores NaN, and so is not accepted
    batch.run(job)
    return _Pass(x, proposal, spread, outputs=outputs, **{name: score[:, 0, 0] for name, score in scores.items()})


def _step(made: _Pass, paths: _Paths, space: Space) -> tuple[Array, Array]:
    """The step from the point of expansion to the proposal, and its largest part in standard deviations."""
    step = space.difference(made.proposal, made.about)
    sizes = np.sqrt(made.P[..., :: step.shape[-1] + 1])
    np.fmax(sizes, 0, out=sizes)  # a row that a track lacks has a spread of NaN
    np.divide(step, sizes, out=sizes, where=sizes > 0)
    return step, paths.largest(np.abs(sizes, out=sizes))


def _descend(batch: Batch, paths: _Paths, x: Array, P: Array, steps: int, shapes: Shapes) -> tuple[_Pass, Any, Any]:
    """The pass about the best trajectory within so many steps of this one; the tracks that took any step; and those
    that ran out of steps far from their end.
    """
    spec, space = batch.plan.spec, batch.plan.spec.space
    best = _linearized_about(batch, paths, x.copy(), P, shapes)
    remaining = np.where(np.isfinite(best.cost), steps, 0)
    improved = np.zeros(batch.tracks, bool)
    fraction, weight = np.ones(batch.tracks), np.ones(batch.tracks)
    last_size = np.full(batch.tracks, np.inf)
    while True:
        step, size = _step(best, paths, space)
        remaining[~(size > _SETTLED) | (fraction < 0.5**_HALVINGS)] = 0
        if not remaining.any():
            shrinks = np.minimum(size / last_size, 0.95)  # as the steps to come are taken to, in a geometric series
            return best, improved, size > np.where(fraction < 0.5**_HALVINGS, _STALLED, _UNSETTLED * (1 - shrinks))
        with np.errstate(all="ignore"):  # a weight under which the linearized step lowers the merit
            needed = 2 * (best.expected_cost - best.cost) / best.defect
        weight = np.where(np.isfinite(needed), np.maximum(needed, np.maximum(1, weight / 2)), weight)
        path = space.clipped(space.moved(best.about, fraction[paths.owners, None] * step))
        trial = _linearized_about(batch, paths, path, best.P, shapes)
        lower = trial.cost + weight * trial.defect <= best.cost + weight * best.defect
        # Beyond first order the fixed point is no minimum of the cost, and close to any, rounding and
        # constraints blur the merit. There a step counts if the next is shorter, which cannot run away.
        shorter = (_step(trial, paths, space)[1] < 0.9 * size) & ((size < 1) | (spec.method.order != Order.FIRST_ORDER))
        accepted = (lower | shorter) & np.isfinite(trial.cost) & (remaining > 0)
        best = best.joined(trial, accepted, paths)
        improved |= accepted
        last_size = np.where(accepted, size, last_size)
        remaining -= accepted
        fraction = np.where(accepted, np.minimum(1, 2 * fraction), fraction / 2)


def smooth_iteratively(batch: Batch, keep: tuple[str, ...], iterations: int, start: Any) -> dict[str, Any]:
    """One pass gives the other histories, and judges the readings once and for all.

    That is the filter's own; or if there is a path to `start` from, the pass about the best one near it.
    """
    shapes, judged = batch.shapes(name for name in keep if name not in ("x", "P")), batch.gated_or_robust()
    estimates, n = {name: shape for name, shape in shapes.items() if name in SMOOTHED}, batch.plan.spec.states
    first = batch.job({key("weight", s): () for s in judged} | shapes, smoothing=True)
    paths, record = _Paths(batch), batch.record
    x, P = _trajectory_ports(batch, paths, first)
    if start is not None:
        first_rows = np.zeros(1, int) if record.first_rows is None else record.first_rows
        parts = take_rows(start, first_rows[:, None]), laid_out(start, record.lengths)
        path = np.concatenate([part.reshape(-1, x.shape[1]) for part in parts])
        trusting = _with_weights(batch, {s: np.ones((1, paths.shape[1], 1)) for s in judged})
        best, _, unsettled = _descend(trusting, paths, path, np.broadcast_to(0.0, P.shape), iterations, estimates)
        _expand_about(paths, first, best.about, best.P)
    batch.run(first)
    weighed = _with_weights(batch, {s: unpadded(first.row_out[key("weight", s)]).copy() for s in judged})
    arrays = batch.collect(first, shapes)
    if start is None:
        best, improved, unsettled = _descend(weighed, paths, x, P, iterations - 1, estimates)
    else:
        if judged:
            best, _, unsettled = _descend(weighed, paths, best.about, best.P, iterations, estimates)
        improved = np.isfinite(best.cost) & (arrays["status"] == 0)
    if batch.plan.spec.space.quaternions:
        best = _linearized_about(weighed, paths, best.about, best.P, estimates, invariant=True)
    best.about[np.isnan(x)] = np.nan  # before a track begins

    if iterations >= _ENOUGH:
        arrays["alarms"][unsettled] |= Alarm.UNSETTLED_PATH.value
    _take(x, best.about, improved[paths.owners])
    _take(P, best.P, improved[paths.owners])
    for name, array in best.outputs.items():
        _take(arrays[name], array, improved)
    _take(arrays[FINAL + "x"], paths.ends(x), improved)
    smoothed = {"x": paths.rows(x), "P": paths.rows(P.reshape(-1, n, n))}
    return arrays | {name: array for name, array in smoothed.items() if name in keep}
