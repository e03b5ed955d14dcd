"""The Cramer-Rao bound."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.errors import warn
from .._base.typing import Array, Data
from .._data.state import State
from .._filters.filters import ExtendedKalmanFilter
from .._model.equations import Discrete
from .._model.model import Model
from .._run import verdicts
from .._run.batch import FINAL, Batch
from .._simulate import simulate_with
from ._information import Noise, with_information


def cramer_rao(
    model: Model,
    x0: Data,
    P0: Data,
    t: Data,
    *,
    t0: Data = None,
    u: Data = None,
    params: Mapping[str, Data] | None = None,
) -> Array:
    """The Cramer-Rao bound along the noise-free path from the true state `x0`, with prior information `P0`.

    It is the covariance of the Kalman filter linearized on that path, less what the size of the noise tells of the
    state where R, or the G Q G' of discrete dynamics, depends on it. That is the bound itself where there is no
    process noise, or the model is linear with noise that ignores the state; otherwise it approximates the posterior
    bound. Every reading counts, whatever a gate would reject.

    What a singular noise tells by turning with a state is left out. So is all that the noise of continuous dynamics
    tells, with a `FilterWarning`.

    Parameters
    ----------
    model, x0, P0, t, t0, u, params
        As for `simulate`.

    Returns
    -------
    (T, n, n) ndarray, or (N, T, n, n) if an argument has tracks
    """
    path = simulate_with(np.zeros, model, x0, t, t0, 0, u, params, None)
    flt = ExtendedKalmanFilter(model, x0, P0, t0=t0)
    batch = flt._batch({"z": path.z, "t": t, "u": u, "params": params})
    binding = flt._bindings[batch.plan.spec.inputs]
    process, *sensors = (Noise.of(binding.variables, part) for part in (binding.dynamics, *binding.sensors))
    if process and not isinstance(model.dynamics, Discrete):
        process = None
        warn(
            "Q or G depends on the state, and cramer_rao leaves out what that tells of it in continuous dynamics, so "
            "an estimator may beat this bound. To count it, write the dynamics as nlkf.Discrete."
        )
    if not (process or any(sensors)):
        return flt.filter(path.z, t, u=u, params=params, keep=("P",)).P
    bound = _row_by_row(batch, process, sensors)
    return bound if batch.record.tracks else bound[0]


def _row(batch: Batch, row: int, state: State) -> Batch:
    record = batch.record
    row_in = {name: array[:, row : row + 1] for name, array in record.row_in.items()}
    lengths = None if record.lengths is None else np.clip(record.lengths - row, 0, 1)
    times = replace(record.times, rows=1)
    return replace(batch, record=replace(record, state=state, times=times, row_in=row_in, lengths=lengths))


def _row_by_row(batch: Batch, process: Noise | None, sensors: list[Noise | None]) -> Array:
    """The process noise tells of the state before its step, and a sensor's of the state that it reads."""
    state, tracks = batch.record.state, batch.tracks
    bound = np.empty((tracks, batch.record.times.rows, state.space.errors, state.space.errors))
    failed_at = np.zeros(tracks, int)

    def each(array: Array) -> Array:
        return np.broadcast_to(array, (tracks, array.shape[1]))

    def informed(state: State, noise: Noise, dt: Array, u: Array, where: Any) -> State:
        x, P, t = (each(state.fields[name]) for name in ("x", "P", "t"))
        rows = noise.information(x, np.hstack([each(batch.params), t, each(dt), u]))
        P = with_information(P.reshape(tracks, state.space.errors, -1), np.where(where[..., None], rows, 0))
        return state.updated(P=P.reshape(tracks, -1))

    for row in range(bound.shape[1]):
        given = {name: each(array[:, row]) for name, array in batch.record.row_in.items()}
        u = given.get("u", np.empty((tracks, 0)))
        if process:
            dt = given["stamp"] - state.fields["t"]
            state = informed(state, process, dt, u, dt > 0)
        arrays = _row(batch, row, state).outputs(("P",))
        failed_at += arrays["status"] == 0
        fields = {name.removeprefix(FINAL): array for name, array in arrays.items() if name.startswith(FINAL)}
        state = state.updated(**fields, status=arrays["status"][:, None].astype(float))
        for s, sensor in enumerate(sensors):
            if sensor:
                state = informed(state, sensor, state.fields["dt"], u, ~np.isnan(given[f"z{s}"][:, :1]))
        bound[:, row] = np.where(np.isnan(arrays["P"][:, 0]), np.nan, state.fields["P"].reshape(bound[:, row].shape))
    if bound.size:
        verdicts.report_failures(batch.plan, arrays["status"], failed_at, "warn")
    return bound
