"""The iterated smoother: Gauss-Newton on the whole trajectory, with a line search for each track.

A pass of the core, linearized about a trajectory, gives that trajectory's cost and the next
proposal. Where Q or P0 is singular the dynamics are constraints; what breaks them is the defect,
and the merit is cost + weight * defect, as in sequential quadratic programming.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.typing import Array
from .._core.space import Space
from .._core.spec import Job, Order
from .batch import FINAL, SMOOTHED, Batch

_HALVINGS = 12
_SETTLED = 1e-9  # a step, in standard deviations, that is not worth another pass


@dataclass
class _Pass:
    """Arrays by track. Trajectories have T + 1 rows, the first for the start."""

    about: Array
    proposal: Array
    P: Array
    cost: Array
    defect: Array
    expected_cost: Array
    final: dict[str, Array]

    def take(self, other: "_Pass", tracks: Any) -> None:
        for name in "about", "proposal", "P", "cost", "defect", "expected_cost":
            getattr(self, name)[tracks] = getattr(other, name)[tracks]
        for name, array in self.final.items():
            array[tracks] = other.final[name][tracks]


def _trajectory_ports(batch: Batch, job: Job) -> tuple[Array, Array]:
    space = batch.plan.spec.space
    x, P = batch.empty(space.size, job.rows + 1), batch.empty(space.errors**2, job.rows + 1)
    job.smoothed = {"x": x[:, 1:], "P": P[:, 1:]}
    job.smoothed_start = {"x": x[:, :1], "P": P[:, :1]}
    return x, P


def _expand_about(job: Job, x: Array, P: Array) -> None:
    job.start |= {"about_x": x[:, :1], "about_P": P[:, :1]}
    job.row_in |= {"about_x": x[:, 1:], "about_P": P[:, 1:]}


def _with_weights(batch: Batch, weights: dict[int, Array]) -> Batch:
    """Gates and robust sensors judge no more. A reading of weight 0 is missing."""
    row_in = dict(batch.record.row_in)
    for s, weight in weights.items():
        row_in |= {f"weight{s}": weight, f"z{s}": np.where(weight > 0, row_in[f"z{s}"], np.nan)}
    return replace(batch, record=replace(batch.record, row_in=row_in))


def _linearized_about(batch: Batch, x: Array, P: Array) -> _Pass:
    job = batch.job({}, smoothing=True)
    proposal, spread = _trajectory_ports(batch, job)
    _expand_about(job, x, P)
    scores = {name: batch.empty(1) for name in ("cost", "defect", "expected_cost")}
    final, job.final = job.final, job.final | scores  # a pass that fails scores NaN, and so is not accepted
    batch.run(job)
    return _Pass(x, proposal, spread, final=final, **{name: score[:, 0, 0] for name, score in scores.items()})


def _step(made: _Pass, space: Space) -> tuple[Array, Array]:
    """From the point of expansion to the proposal, and its largest part in standard deviations."""
    step = space.difference(made.proposal, made.about)
    sigma = np.sqrt(made.P[..., :: step.shape[-1] + 1])
    sizes = np.divide(abs(step), sigma, out=np.zeros_like(step), where=sigma > 0)
    return step, sizes.max(axis=(1, 2))


def _descend(batch: Batch, x: Array, P: Array, steps: int) -> tuple[_Pass, Any]:
    """The pass about the best trajectory within so many steps of this one, and the tracks that took any."""
    spec, space = batch.plan.spec, batch.plan.spec.space
    best = _linearized_about(batch, x.copy(), P)
    remaining = np.where(np.isfinite(best.cost), steps, 0)
    improved = np.zeros(batch.tracks, bool)
    fraction, weight = np.ones(batch.tracks), np.ones(batch.tracks)
    while True:
        step, size = _step(best, space)
        remaining[~(size > _SETTLED) | (fraction < 0.5**_HALVINGS)] = 0
        if not remaining.any():
            return best, improved
        with np.errstate(all="ignore"):  # a weight under which the linearized step lowers the merit
            needed = 2 * (best.expected_cost - best.cost) / best.defect
        weight = np.where(np.isfinite(needed), np.maximum(needed, np.maximum(1, weight / 2)), weight)
        trial = _linearized_about(batch, space.clipped(space.moved(best.about, fraction[:, None, None] * step)), best.P)
        lower = trial.cost + weight * trial.defect <= best.cost + weight * best.defect
        # Beyond first order the fixed point is no minimum of the cost, and close to any, rounding and
        # constraints blur the merit. There a step counts if the next is shorter, which cannot run away.
        shorter = (_step(trial, space)[1] < 0.9 * size) & ((size < 1) | (spec.method.order != Order.FIRST))
        accepted = (lower | shorter) & np.isfinite(trial.cost) & (remaining > 0)
        best.take(trial, accepted)
        improved |= accepted
        remaining -= accepted
        fraction = np.where(accepted, np.minimum(1, 2 * fraction), fraction / 2)


def smooth_iteratively(batch: Batch, keep: tuple[str, ...], iterations: int, start: Array | None) -> dict[str, Any]:
    """One pass gives the other histories, and judges the readings once and for all.

    That is the filter's own; or if there is a path to `start` from, the pass about the best one near it.
    """
    shapes, judged, n = (
        batch.shapes(name for name in keep if name not in SMOOTHED),
        batch.judged(),
        batch.plan.spec.states,
    )
    first = batch.job({f"weight{s}": () for s in judged} | shapes, smoothing=True)
    x, P = _trajectory_ports(batch, first)
    if start is not None:
        path = np.concatenate([start[:, :1], start], axis=1)
        trusting = _with_weights(batch, {s: np.ones((1, first.rows, 1)) for s in judged})
        best = _descend(trusting, path, np.broadcast_to(0.0, P.shape), iterations)[0]
        _expand_about(first, best.about, best.P)
    batch.run(first)
    weighed = _with_weights(batch, {s: first.row_out[f"weight{s}"].copy() for s in judged})
    arrays = batch.collect(first, shapes)
    if start is None:
        best, improved = _descend(weighed, x, P, iterations - 1)
    else:
        best = _descend(weighed, best.about, best.P, iterations)[0] if judged else best
        improved = np.isfinite(best.cost) & (arrays["status"] == 0)
        best.about[np.isnan(x)] = np.nan  # past the end of a track

    x[improved], P[improved] = best.about[improved], best.P[improved]
    for name in best.final.keys() & {"P", "L"}:
        arrays[FINAL + name][improved] = best.final[name][improved, 0]
    ends = np.broadcast_to(first.rows if batch.record.lengths is None else batch.record.lengths, batch.tracks)
    arrays[FINAL + "x"][improved] = x[improved, ends[improved]]
    smoothed = {"x": x[:, 1:], "P": P[:, 1:].reshape(batch.tracks, -1, n, n), "std": np.sqrt(P[:, 1:, :: n + 1])}
    return arrays | {name: np.ascontiguousarray(array) for name, array in smoothed.items() if name in keep}
