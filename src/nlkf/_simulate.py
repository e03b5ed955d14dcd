"""Simulating a model, on the core's own transition and sensors."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ._base.checks import count, generator, track_count
from ._base.docstrings import shares_parameters
from ._base.ragged import laid_out
from ._base.typing import Data
from ._core.codes import Order
from ._core.fields import key
from ._core.spec import Method
from ._data.sensors import needs_u
from ._filters.filter import Filter
from ._model.model import Model
from ._results.simulation import Simulation
from ._run import outcomes
from ._run.supply import Supply


class Simulator(Filter):
    """A filter that carries no covariance, and adds random noise at each step."""

    _method = Method(Order.VALUE_ONLY, means_only=True, draws_noise=True)


class NoiseFreeSimulator(Simulator):
    _method = replace(Simulator._method, ignores_noise=True)


@shares_parameters(Filter, Filter.filter)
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
    """Draw true states and noisy readings from a model, to try a filter where the truth is known.

    Parameters
    ----------
    x0 : (n,) or (N, n) array_like
        The state at the start.
    t : (T,) or (N, T) array_like, or a dict of those by sensor
        The times of the readings. With a dict there is a row for each time at which any sensor reads.
    t0 : float or datetime, optional
        The time of `x0`; by default, the first of `t`.
    P0 : scalar, (n,), (n, n) or (N, n, n) array_like
        Each track starts from a draw of N(x0, P0), within the model's bounds. Later states are clipped to them.
    tracks : int, optional
        Their number, N. By default there is one track and no axis for it, unless another argument has one.
    seed : int or numpy.random.Generator, optional
        It fixes the random numbers.

    Returns
    -------
    Simulation

    Examples
    --------
    >>> import nlkf
    >>> model = nlkf.Model(nlkf.Discrete(1, Q=1), nlkf.Sensor(1, R=1))
    >>> runs = nlkf.simulate(model, x0=0, t=range(50), tracks=200, seed=0)
    >>> print(runs.z.shape, (runs.z - runs.x).std().round(1))
    (200, 50, 1) 1.0
    """
    return simulate_with(generator(seed), Simulator(model, x0, P0, t0=t0), {"t": t, "u": u, "params": params}, tracks)


def simulate_with(
    rng: np.random.Generator | None, simulator: Simulator, data: dict[str, Data], tracks: int | None = None
) -> Simulation:
    """Without a generator, all noise is drawn as 0. `data` holds t, u and params."""
    wanted = None if tracks is None else count(tracks, "tracks")
    state = replace(simulator._state, tracks=track_count({"x0 or P0": simulator._state.tracks, "tracks": wanted}))
    batch = simulator._with_state(state)._batch(data)
    sizes = [sensor.space.size for sensor in batch.plan.spec.sensors]
    if not all(sizes):
        raise needs_u("a sensor")
    job = batch.job({"x": (state.space.size,)} | {key("z", s): (m,) for s, m in enumerate(sizes)})
    job.final, job.supply = {}, Supply.of(batch, rng)
    job.order = np.arange(batch.tracks)  # the order of their random numbers
    batch.run(job)
    job.supply.finish()
    outcomes.report(batch, batch.outcomes_of(job), "warn")

    batch.record.times.copy_stamps()
    out = {
        name: laid_out(array, None)[slice(None) if batch.record.tracks else 0] for name, array in job.row_out.items()
    }
    z = {name: out[key("z", s)] for s, name in enumerate(simulator.model._sensors)}
    return Simulation(batch.record.times.values, out["x"], z.get(None, z))._of_states(simulator.model.states)
