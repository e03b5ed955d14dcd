"""One run of the core over a record: which arrays go in, which come out, and in what shape."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base import limits
from .._base.typing import Array
from .._core.space import Space
from .._core.spec import Job, Step
from .._data.record import Record
from .._data.state import is_carried
from . import threads
from .plan import Plan

SMOOTHED = "x", "P", "std", "probabilities"
BY_SENSOR = "innovation", "S", "nis", "rejected", "weight", "iterations", "convergence"
HISTORIES = (*SMOOTHED, "x_prior", "P_prior", *BY_SENSOR, "log_likelihoods", "ess")
FINAL = "final_"  # before the name of a field of the state, among a run's arrays

_SMALLER = "keep less with keep=, or filter a Dask array chunk by chunk"


def read_keep(keep: Any, offered: tuple[str, ...]) -> tuple[str, ...]:
    if not isinstance(keep, Iterable):
        raise TypeError(f"keep must list the names of histories, such as ('x', 'P'), not {keep!r}")
    names = tuple(dict.fromkeys([keep] if isinstance(keep, str) else keep))
    for name in names:
        if name not in offered:
            raise ValueError(f"keep has {name!r}, but this filter's histories are {', '.join(offered)}")
    return names


@dataclass(frozen=True)
class Batch:
    plan: Plan
    record: Record
    params: Array  # (N or 1, p)
    eager: bool  # compile rows at first use
    threads: int = 1
    bar: Any = None
    first_track: int = 0  # where this is a chunk of a run,
    all_tracks: int = 0  # of so many

    @property
    def tracks(self) -> int:
        return self.record.tracks or 1

    def shapes(self, keep: Iterable[str]) -> dict[str, tuple[int, ...]]:
        """The shape of a row of each kept field."""
        n, sizes = self.plan.spec.states, [sensor.size for sensor in self.plan.spec.sensors]
        shapes: dict[str, tuple[int, ...]] = {}
        for name in keep:
            if name in BY_SENSOR:
                shapes |= {f"{name}{s}": {"innovation": (m,), "S": (m, m)}.get(name, ()) for s, m in enumerate(sizes)}
            else:
                size, modes = (self.plan.spec.space.size,), (len(self.plan.spec.modes),)
                by_name = {
                    "x": size,
                    "x_prior": size,
                    "P": (n, n),
                    "P_prior": (n, n),
                    "std": (n,),
                    "probabilities": modes,
                }
                shapes[name] = by_name.get(name, ())
        return shapes

    def empty(self, size: int, rows: int = 1) -> Array:
        return np.empty((self.tracks, rows, size))

    def job(self, shapes: dict[str, tuple[int, ...]], smoothing: bool = False) -> Job:
        record, rows, layout = self.record, self.record.times.rows, self.plan.layout
        sizes = {name: size for name, (_, size) in layout.fields.items() if size and is_carried(name)}
        kept = {name: size for name, size in sizes.items() if name != "status" and not name.endswith("_status")}
        if "cloud" in kept:
            working = 16 * self.plan.spec.method.particles * (self.plan.spec.space.size + 3)
            limits.check_memory(
                working * min(self.threads, self.tracks), "the particles", "use fewer, or fewer workers"
            )
            if 8 * kept["cloud"] * (self.all_tracks or self.tracks) > limits.KEPT_PARTICLES:
                del kept["cloud"]
        items = rows * sum(map(math.prod, shapes.values())) + sum(kept.values())
        limits.check_memory(8 * self.tracks * items, "the result", _SMALLER)
        if smoothing:
            history = layout.history_size * rows * min(self.threads, self.tracks)
            limits.check_memory(history, "smoothing", "smooth the record in shorter pieces")

        job = Job(rows, row_in=dict(record.row_in))
        job.start = {
            name: array[:, None] for name, array in record.state.fields.items() if sizes.get(name) == array.shape[1]
        }
        if "spacing" in job.row_in:
            job.start["spacing"] = job.row_in.pop("spacing")
        if self.plan.spec.method.particles:
            job.start["track"] = self.first_track + np.arange(self.tracks, dtype=float)[:, None, None]
        job.start["params"] = self.params[:, None]
        if record.lengths is not None:
            job.start["length"] = np.asarray(record.lengths, np.float64)[:, None, None]
        for name, shape in shapes.items():
            (job.smoothed if smoothing and name in SMOOTHED else job.row_out)[name] = self.empty(math.prod(shape), rows)
        job.final = {name: self.empty(size) for name, size in (kept | {"log_likelihood": 1}).items()}
        alarms = [name for name in layout.fields if name.startswith("alarms")]
        guarded = ["guarded"] if self.plan.spec.method.step == Step.GAUSSIAN_PROJECTION else []
        job.verdict = {name: self.empty(1) for name in ("status", "failed_at", *alarms, *guarded)}
        job.verdict |= {f"gate_counts{s}": self.empty(2) for s in self.gated()}
        return job

    def run(self, job: Job) -> Job:
        threads.run(self.plan, job, self.tracks, self.threads, self.eager, self.bar)
        return job

    def gated(self) -> list[int]:
        return [s for s, sensor in enumerate(self.plan.spec.sensors) if len(sensor.gate)]

    def judged(self) -> list[int]:
        """The sensors that may reject a reading, or give it less weight."""
        return [s for s, sensor in enumerate(self.plan.spec.sensors) if len(sensor.gate) or len(sensor.robust)]

    def outputs(self, keep: tuple[str, ...], smoothing: bool = False, lag: int | None = None) -> dict[str, Any]:
        shapes = self.shapes(keep)
        job = self.job(shapes, smoothing)
        job.lag = lag
        return self.collect(self.run(job), shapes)

    def collect(self, job: Job, shapes: dict[str, tuple[int, ...]]) -> dict[str, Any]:
        """A finished job's arrays as Result holds them, each with an axis of tracks first."""
        histories = job.row_out | job.smoothed
        arrays: dict[str, Any] = {
            name: histories[name].reshape(self.tracks, job.rows, *shape) for name, shape in shapes.items()
        }
        for s, sensor in enumerate(self.plan.spec.sensors):
            mark_missing(arrays, s, job.row_in[f"z{s}"], sensor.space)
            if f"nis{s}" in arrays:  # its degrees of freedom
                seen = np.sum(~sensor.space.missing(job.row_in[f"z{s}"]), axis=-1, dtype=np.int16)
                arrays[f"components{s}"] = np.broadcast_to(seen, arrays[f"nis{s}"].shape)
        arrays |= {FINAL + name: array[:, 0] for name, array in job.final.items()}
        arrays["log_likelihood"] = arrays.pop(FINAL + "log_likelihood")[:, 0]
        for name, array in job.verdict.items():
            counts = array[:, 0].astype(np.int8 if name == "status" else np.uint8 if "alarms" in name else np.int64)
            arrays[name] = counts if name.startswith("gate") else counts[:, 0]
        return arrays


def mark_missing(arrays: dict[str, Any], s: int, z: Array, space: Space) -> None:
    """The core leaves anything where a sensor had no reading; make that NaN, False or 0."""
    if any(f"{name}{s}" in arrays for name in ("innovation", "S", "nis", "convergence", "weight")):
        missing = space.missing(z)
        nothing = missing.all(axis=-1)
        for name, where in ("innovation", missing), ("nis", nothing), ("convergence", nothing), ("weight", nothing):
            if f"{name}{s}" in arrays:
                np.copyto(arrays[f"{name}{s}"], np.nan, where=where)
        if f"S{s}" in arrays:
            np.copyto(arrays[f"S{s}"], np.nan, where=missing[..., None] | missing[..., None, :])
    if f"rejected{s}" in arrays:
        arrays[f"rejected{s}"] = arrays[f"rejected{s}"] == 1
    if f"iterations{s}" in arrays:
        arrays[f"iterations{s}"] = np.nan_to_num(arrays[f"iterations{s}"], copy=False).astype(np.int32)
