"""A record's log-likelihood at trial values of some parameters, which run as further tracks of one batch."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._base.typing import Array
from .._run.batch import Batch
from .._run.plan import Plan

_TRACKS_AT_ONCE = 1 << 18


def at(batch: Batch, columns: Any, points: Array) -> Batch:
    """The batch's tracks, once for each point. The core repeats the record's for as many as it is asked to run."""
    params = np.tile(np.broadcast_to(batch.params, (batch.tracks, batch.params.shape[1])), (len(points), 1))
    params[:, columns] = np.repeat(points, batch.tracks, axis=0)
    state = batch.record.state
    if state.prior:
        fields = state.prior.fields_or_failures(batch.plan.model.params, params, state.space, state.fields)
        state = state.updated(**fields)
    return replace(batch, params=params, record=replace(batch.record, state=state, tracks=len(params)))


def with_spec(batch: Batch, **changes: Any) -> Batch:
    plan = batch.plan
    return replace(batch, plan=Plan(replace(plan.spec, **changes), plan.engine, plan.model))


def likelihoods(batch: Batch, columns: Any, points: Array, burn: int) -> Array:
    """Summed over the tracks, and NaN where the filter fails."""
    if len(points) == 1 or len(points) * batch.tracks <= _TRACKS_AT_ONCE:
        trial = at(batch, columns, points)
        job = trial.job({})
        job.final, job.burn = {"log_likelihood": job.final["log_likelihood"]}, burn
        try:
            return trial.run(job).final["log_likelihood"].reshape(len(points), -1).sum(axis=1)
        except (ArithmeticError, ValueError):  # `math` raises these in a Function where NumPy gives inf or NaN
            if not batch.plan.model._called():
                raise
            if len(points) == 1:
                return np.full(1, np.nan)
    return np.concatenate([likelihoods(batch, columns, half, burn) for half in np.array_split(points, 2)])
