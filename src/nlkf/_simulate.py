"""Simulating a model, on the core's own transition and sensors."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ._base.checks import count, generator, track_count
from ._base.typing import Array, Data
from ._core.spec import Job, Method, Order, Scheme
from ._data.arguments import needs_u
from ._filters.filter import Filter
from ._model.model import Model
from ._run import threads, verdicts
from ._run.batch import Batch

_DRAWS_AT_ONCE = 1 << 22
_OUT_OF_DRAWS = 100  # a status of the core's


@dataclass(frozen=True)
class Simulation:
    """What `simulate` gives. With tracks, `x` and `z` have a leading axis of N.

    Attributes
    ----------
    t : (T,) or (N, T) ndarray
    x : (T, n) ndarray
    z : (T, m) ndarray, or a dict of them by sensor
    """

    t: Any
    x: Array
    z: Any


class _Simulator(Filter):
    _method = Method(Order.VALUE_ONLY, means_only=True, draws_noise=True)


def simulate(
    model: Model,
    x0: Data,
    t: Data,
    *,
    t0: Data = None,
    P0: Data = 0,
    u: Data = None,
    params: Mapping[str, Data] | None = None,
    tracks: int | None = None,
    seed: Any = None,
) -> Simulation:
    """Draw true states and noisy readings from a model.

    Parameters
    ----------
    model : Model
    x0 : (n,) or (N, n) array_like
    t : (T,) or (N, T) array_like
        The times of the readings.
    t0 : float or datetime, optional
        The time of `x0`; by default, the first of `t`.
    P0 : scalar, (n,), (n, n) or (N, n, n) array_like
        Each track starts from a draw of N(x0, P0), within the model's bounds. Later states are clipped to them.
    u, params
        As for `Filter.filter`.
    tracks : int, optional
        N. By default there is one track and no axis for it, unless another argument has one.
    seed : int or numpy.random.Generator, optional

    Returns
    -------
    Simulation
    """
    return simulate_with(generator(seed).standard_normal, model, x0, t, t0, P0, u, params, tracks)


def simulate_with(
    draw: Callable[[tuple[int, int]], Array],
    model: Model,
    x0: Data,
    t: Data,
    t0: Data,
    P0: Data,
    u: Data,
    params: Mapping[str, Data] | None,
    tracks: int | None,
) -> Simulation:
    """`draw` supplies the standard normal numbers, a row for each track."""
    simulator = _Simulator(model, x0, P0, t0=t0)
    wanted = None if tracks is None else count(tracks, "tracks")
    state = replace(simulator._state, tracks=track_count({"x0 or P0": simulator._state.tracks, "tracks": wanted}))
    batch = simulator._at(state)._batch({"t": t, "u": u, "params": params})
    sizes = [sensor.space.size for sensor in batch.plan.spec.sensors]
    if not all(sizes):
        raise needs_u("a sensor")
    job = batch.job({"x": (state.space.size,)} | {f"z{s}": (m,) for s, m in enumerate(sizes)})
    job.final = {}

    _run_with_draws(batch, job, draw)
    arrays = {name: array.ravel().astype(int) for name, array in job.verdict.items() if not name.startswith("gate")}
    verdicts.report(batch, arrays, "warn")

    out = {name: array if batch.record.tracks else array[0] for name, array in job.row_out.items()}
    z = {name: out[f"z{s}"] for s, name in enumerate(model._sensors)}
    return Simulation(batch.record.times.values, out["x"], z.get(None, z))


def _run_with_draws(batch: Batch, job: Job, draw: Callable[[tuple[int, int]], Array]) -> None:
    """Controlled steps cannot be counted beforehand, so tracks that run out go again on the same draws and more."""
    needed, first = _draws_needed(batch), 0
    spec = batch.plan.spec
    is_counted = (spec.flow.scheme <= Scheme.GILL or not spec.noisy) and not spec.space.bounds
    while first < batch.tracks:
        size = min(max(1, _DRAWS_AT_ONCE // needed), batch.tracks - first, batch.tracks if is_counted else 8 + first)
        draws = draw((size, needed))
        while True:
            threads.run(batch.plan, _part_of(job, first, draws), size, 1, False)
            if not (job.verdict["status"][first : first + size] == _OUT_OF_DRAWS).any():
                break
            draws = np.hstack([draws, draw((size, 2 * needed))])
            needed *= 3
        first += size


def _draws_needed(batch: Batch) -> int:
    """Enough for any one track, if it takes a fixed step or one to a row."""
    spec, record = batch.plan.spec, batch.record
    steps = record.times.rows
    if spec.flow.longest_step and spec.noisy and steps:
        stamps = record.row_in["stamp"][..., 0]
        start = np.fmin(record.state.fields["t"], stamps[:, :1])
        steps += int(np.nanmax(np.fmax.reduce(stamps, axis=1)[:, None] - start) / spec.flow.longest_step) + 1
    each = (spec.dynamics.draws or spec.states) * spec.noisy
    return spec.states + steps * each + record.times.rows * sum(sensor.size for sensor in spec.sensors)


def _part_of(job: Job, first: int, draws: Array) -> Job:
    def cut(arrays: dict[str, Array]) -> dict[str, Array]:
        return {name: a if len(a) == 1 else a[first : first + len(draws)] for name, a in arrays.items()}

    return replace(
        job,
        start=cut(job.start),
        row_in=cut(job.row_in),
        row_out=cut(job.row_out),
        verdict=cut(job.verdict),
        draws=draws,
    )
