"""A record's log-likelihood at trial values of some parameters, which run as further tracks of one batch."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.errors import Status
from .._base.ragged import unpadded
from .._base.typing import Array
from .._core.fields import key
from .._core.spec import floats
from .._data.record import Record
from .._run.batch import Batch
from .._run.plan import Plan
from .newton import Optimum

Search = Callable[[Batch, Array], Optimum]  # it finds a batch's optimum from a start

_TRACKS_AT_ONCE = 1 << 18
_MAX_ROUNDS = 20  # of a search that leaves outliers out
_OUTLIER_TAIL = 1e-3  # a robust sensor's reading is an outlier if its NIS is less likely than this


def at_points(batch: Batch, columns: Any, points: Array) -> Batch:
    """Repeat the batch's tracks for each point, whose values go into these columns of the parameters.

    The readings are not copied, as the core cycles through a record's tracks for as many as it is asked to run.
    """
    params = np.tile(np.broadcast_to(batch.params, (batch.tracks, batch.params.shape[1])), (len(points), 1))
    params[:, columns] = np.repeat(points, batch.tracks, axis=0)
    if (state := batch.record.state).prior:
        fields = state.prior.fields_or_failures(params, state.fields)
        state = state.updated(**fields)
    return replace(batch, params=params, record=replace(batch.record, state=state, tracks=len(params)))


def with_spec(batch: Batch, **changes: Any) -> Batch:
    return replace(batch, plan=Plan(replace(batch.plan.spec, **changes), batch.plan.engine, batch.plan.model))


def log_likelihoods(batch: Batch, columns: Any, points: Array, burn: int) -> Array:
    """Return each point's log-likelihood, summed over the tracks. It is NaN where the filter fails."""
    if len(points) == 1 or len(points) * batch.tracks <= _TRACKS_AT_ONCE:
        job = (trial := at_points(batch, columns, points)).job({})
        job.final, job.burn = {"log_likelihood": job.final["log_likelihood"]}, burn
        try:
            return trial.run(job).final["log_likelihood"].reshape(len(points), -1).sum(axis=1)
        except (ArithmeticError, ValueError):  # in a Function, `math` raises these where NumPy gives inf or NaN
            if not batch.plan.model._called():
                raise
            if len(points) == 1:
                return np.full(1, np.nan)
    return np.concatenate([log_likelihoods(batch, columns, half, burn) for half in np.array_split(points, 2)])


def expected_information(batch: Batch, columns: Any, ends: Array, burn: int) -> Array:
    """Return the Gauss-Newton information along k directions, from the points at both their ends, as (2, k, p).

    It is the sum over readings of dv' S^-1 dv + tr(S^-1 dS S^-1 dS) / 2, for an innovation v of covariance S.
    """
    runs = [at_points(batch, columns, end[None]).outputs(("innovation", "S")) for end in np.vstack([*ends])]
    total, record = np.zeros(()), batch.record
    counts = record.row_numbers >= burn + (0 if record.first_rows is None else record.each_row(record.first_rows))
    counts = np.broadcast_to(counts, unpadded(runs[0][key("S", 0)]).shape[:2])
    for s, sensor in enumerate(batch.plan.spec.sensors):
        v, S = (np.array([unpadded(run[key(name, s)])[counts] for run in runs]) for name in ("innovation", "S"))
        v = np.nan_to_num(v).reshape(*ends.shape[:2], -1, sensor.size)
        S = np.where(np.isnan(S), np.eye(sensor.size), S).reshape(*v.shape, sensor.size)
        inverse = np.linalg.inv(S.mean(axis=(0, 1)))
        dv, dS = v[0] - v[1], inverse @ (S[0] - S[1])
        total = total + np.einsum("ira,rab,jrb->ij", dv, inverse, dv) + np.einsum("irab,jrba->ij", dS, dS) / 2
    return total


def _judged_outliers(batch: Batch) -> dict[str, Any]:
    from scipy.special import chdtrc

    arrays, found = {name: unpadded(array) for name, array in batch.outputs(("rejected", "nis")).items()}, {}
    for s in batch.gated_or_robust():
        is_unlikely = chdtrc(arrays[key("components", s)], arrays[key("nis", s)]) < _OUTLIER_TAIL
        found[key("z", s)] = arrays[key("rejected", s)] | is_unlikely & bool(len(batch.plan.spec.sensors[s].robust))
    return found


def _without(batch: Batch, readings: dict[str, Any]) -> Batch:
    kept = {name: np.where(rows[..., None], np.nan, batch.record.rows(name)) for name, rows in readings.items()}
    return replace(batch, record=batch.record.with_rows(kept))


def _is_read(batch: Batch, name: str) -> Any:
    return ~np.isnan(batch.record.rows(name)).all(axis=-1)


def _so_far(counts: Any, record: Record) -> Any:
    """Return the sum of the counts up to each row, within its track."""
    sums, lengths = counts.cumsum(axis=1), record.lengths
    return sums if lengths is None else sums - np.append(0, sums)[lengths.offsets[lengths.tracks]]


def _in_track(counts: Any, record: Record) -> Any:
    """Return, for each row, the sum of the counts over its track."""
    sums, lengths = _so_far(counts, record), record.lengths
    return sums[:, -1:] if lengths is None else sums[:, lengths.offsets[lengths.tracks + 1] - 1]


def outliers(batch: Batch) -> dict[str, Any]:
    """Return, by the key of each gated or robust sensor's readings, which of them are rejected or are outliers.

    A vague prior believes the first readings, so that an outlier among them puts the blame on those after it. Each is
    taken for one if there are fewer without it.
    """
    found, states = _judged_outliers(batch), batch.plan.spec.states
    for name in list(found):
        is_read = _is_read(batch, name) & batch.record.is_after_start()
        number = is_read * _so_far(is_read, batch.record)
        for k in range(1, states + 1) if (found[name] & (number <= 2 * states)).any() else ():
            other = _judged_outliers(_without(batch, {name: number == k}))
            other[name] |= number == k
            before, after = (_in_track(sum(each.values()), batch.record) for each in (found, other))
            found = {own: np.where(after < before, other[own], found[own]) for own in found}
    return found


def without_outliers(batch: Batch, start: Array, columns: Any, search: Search) -> Optimum:
    """Find the optimum of a batch with gates or robust sensors, given a `search` for one with neither.

    Both bias the likelihood: a gate's is highest where the noise is so small that nearly all readings are rejected.
    So the search sees the plain filter, with the outliers missing, and is repeated until they stay the same.
    """
    if not batch.gated_or_robust():
        return search(batch, start)
    left_out = outliers(at_points(batch, columns, start[None]))
    plain = with_spec(batch, sensors=[replace(g, gate=floats(), robust=floats()) for g in batch.plan.spec.sensors])
    for name, rows in left_out.items():
        if 2 * rows.mean() > _is_read(batch, name).mean():  # if most are, the start is to blame
            rows[:] = False
    for _ in range(_MAX_ROUNDS):
        best = search(_without(plain, left_out), start)
        moved, start, before = abs(best.point - start), best.point, left_out
        left_out = outliers(at_points(batch, columns, start[None]))
        if best.exhausted or all(np.array_equal(rows, before[name]) for name, rows in left_out.items()):
            return best
    return replace(best, converged=best.converged and not (moved > best.stderr).any())  # a reading may come and go


def with_step_budget(batch: Batch, start: Array, columns: Any, search: Search) -> Optimum:
    """Find the optimum, allowing error control ten times the steps that the start needs, or more if the end needs more.

    Wild trial values make dynamics so fast that each row takes all the steps that it may.
    """
    if not (flow := batch.plan.spec.flow).most_steps:
        return search(batch, start)

    def limited(steps: int) -> Batch:
        return batch if steps >= flow.most_steps else with_spec(batch, flow=replace(flow, most_steps=steps))

    def steps_needed(point: Array, steps: int = 10) -> int:
        """Return the number of steps that the hardest interval needs, to within a factor of three."""
        trial = at_points(limited(steps), columns, point[None])
        is_enough = steps >= flow.most_steps or Status.TOO_MANY_STEPS not in trial.outputs(())["status"]
        return steps if is_enough else steps_needed(point, 3 * steps)

    needed = steps_needed(start)
    while True:
        best = search(limited(10 * needed), start)
        start, before, needed = best.point, needed, steps_needed(best.point)
        if needed <= 3 * before:
            return best
