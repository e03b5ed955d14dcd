"""Random records, drawn so that the options of their problem have something to act on."""

from dataclasses import dataclass, replace

import numpy as np
from random_dynamics import TICK

import nlkf


@dataclass
class Record:
    """Readings are (tracks, rows, components) by sensor. The tracks share times, inputs and each row's noise."""

    z: dict
    t: np.ndarray
    u: np.ndarray | None
    R: dict  # for the sensors whose noise is given row by row
    truth: np.ndarray

    def rows(self, index):
        z, R = {name: z[:, index] for name, z in self.z.items()}, {name: R[index] for name, R in self.R.items()}
        return Record(z, self.t[index], None if self.u is None else self.u[index], R, self.truth[:, index])

    def tracks(self, index):
        """The index is a list or a slice."""
        return replace(self, z={name: z[index] for name, z in self.z.items()}, truth=self.truth[index])


def draw_record(rng, problem):
    """Gives the record, and the bounds of the first state, which are placed where its paths run."""
    has = problem.has
    intervals = rng.choice([0.5, 1, 1.5, 2], has.rows) * TICK if has.uneven else np.full(has.rows, TICK)
    if has.equal_stamps:
        intervals[rng.choice(np.arange(1, has.rows), 2, replace=False)] = 0
    t, u = np.cumsum(intervals), rng.normal(size=(has.rows, 1)) if has.inputs else None
    truth, z = simulate(rng, problem, t, u, has.tracks * (2 if has.bounds and has.sound else 1))
    record, bounds = place_bounds(problem, Record(z, t, u, {}, truth))
    if has.reading_noise in ("sigma", "R"):
        vary_noise(rng, record, "sensor0", problem.sensors["sensor0"].R)
    for name, z in record.z.items():
        if has.outliers and name != "exact":
            wild = rng.choice(np.arange(2, has.rows), 2, replace=False)
            z[:, wild, 0] += rng.choice([-1, 1], (len(z), 2)) * rng.uniform(2, 7, (len(z), 2))
        if has.missing:
            z[rng.random(z.shape) < 0.2] = np.nan
    if has.gaps:
        start = rng.integers(1, has.rows - 3)
        for z in record.z.values():
            z[:, start : start + rng.integers(2, 4)] = np.nan
    return record, bounds


def simulate(rng, problem, t, u, tracks):
    """The truth and the readings, with angles unwrapped. Only sound data switch modes, as that takes a call a row."""
    has, dynamics = problem.has, problem.dynamics
    in_use = range(has.modes) if has.sound else [rng.integers(has.modes)]
    models = [problem.model(mode, angles=False, bounds=False) for mode in in_use]
    if len(models) == 1:
        run = nlkf.simulate(models[0], dynamics.x0, t, t0=0, P0=dynamics.P0, u=u, tracks=tracks, seed=rng)
        return np.array(run.x), by_sensor(run.z)
    x = nlkf.simulate(models[0], dynamics.x0, [0.0], P0=dynamics.P0, u=rows_of(u, 0), tracks=tracks, seed=rng).x[:, 0]
    modes, truth, readings = rng.choice(has.modes, tracks, p=problem.mode_shares), [], []
    for k, (start, end) in enumerate(zip(np.r_[0, t], t)):
        if end > start:
            modes = (rng.random((tracks, 1)) > problem.transition(end - start)[modes].cumsum(1)[:, :-1]).sum(1)
        runs = {m: nlkf.simulate(models[m], x, [end], t0=start, u=rows_of(u, k), seed=rng) for m in np.unique(modes)}
        x = np.array([runs[m].x[i, 0] for i, m in enumerate(modes)])
        z = {m: by_sensor(run.z) for m, run in runs.items()}
        truth.append(x)
        readings.append({name: [z[m][name][i, 0] for i, m in enumerate(modes)] for name in problem.sensors})
    return np.stack(truth, 1), {name: np.stack([row[name] for row in readings], 1) for name in problem.sensors}


def rows_of(u, k):
    return None if u is None else u[k : k + 1]


def by_sensor(z):
    return {name: np.array(each) for name, each in (z if isinstance(z, dict) else {"sensor0": z}).items()}


def place_bounds(problem, record):
    """Sound data keep the half of the tracks that stay inside. Otherwise the bounds lie across the paths, to be met."""
    has, start, paths = problem.has, problem.dynamics.x0[0], record.truth[..., 0]
    if not has.bounds:
        return record, None
    if has.sound:
        centre = np.median(paths)
        excess = (abs(paths - centre) if has.bounds == "two-sided" else centre - paths).max(axis=1)
        record = record.tracks(np.argsort(excess)[: has.tracks])
        low, high = record.truth[..., 0].min(), record.truth[..., 0].max()
    else:
        low, high = np.quantile(paths, [0.3, 0.7])
    return record, (min(low, start - 0.05), max(high, start + 0.05) if has.bounds == "two-sided" else None)


def vary_noise(rng, record, name, R):
    """Add further noise to each row, and say so in its R."""
    z = record.z[name]
    further = rng.uniform(0, 2, z.shape[1:]) * np.diag(R)
    z += np.sqrt(further) * rng.normal(size=z.shape)
    record.R[name] = R + further[:, None] * np.eye(len(R))
