"""One run of the core over a record: which arrays go in, which come out, and in what shape."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from .._base import limits
from .._base.ragged import Lengths, Ragged, by_tracks, changed, stable_order, unpadded
from .._base.typing import Array
from .._core.fields import BY_BELIEF, ESTIMATE, HISTORIES, Field, has_use, key, parse
from .._core.spec import Job
from .._data.record import Record
from . import threads
from .kept_runs import MOST_BYTES, MOST_KEPT, SHORT, KeptRun
from .plan import Plan

Shapes = dict[str, tuple[int, ...]]  # that of a row of each history, by its key
SMOOTHED = tuple(name for name in HISTORIES if has_use(name, ESTIMATE))
FINAL = "final_"  # before the name of a field of the state, among a run's arrays

_SMALLER = "keep less with keep=, or filter a Dask array chunk by chunk"


def read_keep(keep: Any, kinds: frozenset[str]) -> tuple[str, ...]:
    """The histories that `keep` names, if a filter of these kinds offers them."""
    if type(keep) is not tuple and not isinstance(keep, Iterable):
        raise TypeError(f"keep must list the names of histories, such as ('x', 'P'), not {keep!r}")
    names = tuple(dict.fromkeys([keep] if isinstance(keep, str) else keep))
    for name in names:
        if name not in HISTORIES or kinds.isdisjoint(HISTORIES[name].filters):
            offered = [field.name for field in HISTORIES.values() if kinds.intersection(field.filters)]
            raise ValueError(f"keep has {name!r}, but this filter's histories are {', '.join(offered)}")
    return names


@dataclass(slots=True)
class Batch:
    plan: Plan
    record: Record
    params: Array  # (N or 1, p)
    eager: bool  # compile rows at first use
    threads: int = 1
    bar: Any = None
    first_track: int = 0  # if this is a chunk of a run, the number of its first track
    all_tracks: int = 0  # and the number of tracks in the whole run

    @property
    def tracks(self) -> int:
        return self.record.tracks or 1

    @property
    def rows(self) -> int:
        """The number of rows in the longest track, or that it is padded to."""
        return self.record.times.rows

    @property
    def all_rows(self) -> int:
        lengths = self.record.lengths
        return lengths.total * (self.tracks // len(lengths)) if lengths else self.tracks * self.rows

    def track_name(self, position: int) -> str:
        """What messages call the track at this position in the batch: "track 2", or "track with id 'van'"."""
        return self.record.times.labels.track_name(self.first_track + position, self.all_tracks or self.tracks)

    def shapes(self, keep: Iterable[str]) -> Shapes:
        """The shape of a row of each of these histories, by its key."""
        spec, kept = self.plan.spec, (HISTORIES[name] for name in keep)
        return {key(field.name, s): spec.shape(field, s) for field in kept for s in spec.sensors_of(field)}

    def for_each_track(self, size: int) -> Array:
        return np.empty((self.tracks, 1, size))

    def for_each_row(self, size: int) -> Any:
        lengths = self.record.lengths
        return Ragged(np.empty((lengths.total, size)), lengths) if lengths else np.empty((self.tracks, self.rows, size))

    def _order(self, job: Job) -> None:
        """Tracks of like length run together. The record's tracks are repeated for as many as the batch has."""
        record = self.record
        job.lengths = (record.lengths or Lengths.of([job.rows])).for_tracks(self.tracks)
        job.first_rows = None if record.first_rows is None else np.resize(record.first_rows, self.tracks)
        job.order = stable_order(job.lengths.each - (0 if job.first_rows is None else job.first_rows), job.rows + 1)

    def job(self, shapes: Shapes, smoothing: bool = False) -> Job:
        record, rows, layout = self.record, self.rows, self.plan.layout
        sizes, outcomes = self.plan.carried, self.plan.outcomes
        kept = {name: size for name, size in sizes.items() if name not in outcomes}
        for name in [name for name in kept if has_use(name, BY_BELIEF)]:  # it may be too large to give back
            if 8 * kept[name] * (self.all_tracks or self.tracks) > limits.KEPT_PARTICLES:
                del kept[name]
        items = self.all_rows * sum(map(math.prod, shapes.values())) + self.tracks * sum(kept.values())
        limits.check_memory(8 * items, "the result", _SMALLER)
        if smoothing:
            history = layout.history_size * rows * min(self.threads, self.tracks)
            limits.check_memory(history, "smoothing", "smooth the record in shorter pieces")

        job = Job(rows, row_in=dict(record.row_in), sources=record.sources, first_track=self.first_track)
        job.expects_readings = record.is_forecast and key("S", 0) in shapes
        job.start = {
            name: array[:, None] for name, array in record.state.fields.items() if sizes.get(name) == array.shape[1]
        }
        if "stamp" not in job.row_in:
            job.start["spacing"] = np.array([[[record.times.dt]]])
        job.start["params"] = self.params[:, None]
        if record.lengths or record.first_rows is not None:
            self._order(job)
        for name, shape in shapes.items():
            group = job.smoothed if smoothing and name in SMOOTHED else job.row_out
            group[name] = self.for_each_row(math.prod(shape))
        job.final = {name: self.for_each_track(size) for name, size in (kept | {"log_likelihood": 1}).items()}
        job.outcomes = {name: self.for_each_track(size) for name, size in outcomes.items()}
        return job

    def run(self, job: Job) -> Job:
        threads.run(self.plan, job, self.tracks, self.threads, self.eager, self.bar)
        if job.first_rows is not None:  # the core has counted each track's rows from its first, and left those before
            job.outcomes["failed_at"] += np.where(job.outcomes["failed_at"] < 0, 0, job.first_rows[:, None, None])
            for history in (job.row_out | job.smoothed).values():
                unpadded(history)[self.record.row_numbers < self.record.each_row(job.first_rows)] = np.nan
        return job

    def gated_or_robust(self) -> list[int]:
        """The sensors that may reject a reading, or give it less weight."""
        return [s for s, sensor in enumerate(self.plan.spec.sensors) if len(sensor.gate) or len(sensor.robust)]

    def outputs(self, keep: tuple[str, ...], smoothing: bool = False, lag: int | None = None) -> dict[str, Any]:
        record = self.record
        is_plain = not (record.lengths or record.sources or self.first_track or self.bar) and record.first_rows is None
        if (
            is_plain
            and (record.tracks or 1) * record.times.rows <= SHORT
            and (arrays := self._on_kept_run(keep, smoothing, lag))
        ):
            return arrays
        shapes = self.shapes(keep)
        job = self.job(shapes, smoothing)
        job.lag = lag
        return self.collect(self.run(job), shapes)

    def _on_kept_run(self, keep: tuple[str, ...], smoothing: bool, lag: int | None) -> dict[str, Any] | None:
        """As `outputs`; or None if the runner would be too large to keep. It is out of the plan while it runs."""
        record, kept = self.record, self.plan.kept_runs
        rows, fields, tracks = record.times.rows, record.state.fields, record.tracks or 1
        room = 1 << (rows | 63).bit_length()
        form = (
            *(keep, smoothing, lag, room, tracks, len(self.params), self.all_tracks, self.eager, record.is_forecast),
            *[(name, len(array)) for name, array in record.row_in.items()],
            *[(name, array.shape) for name, array in fields.items()],
        )
        if (found := kept.pop(form, None)) is None:
            shapes, layout = self.shapes(keep), self.plan.layout
            items = sum(map(math.prod, shapes.values())) + sum(array.shape[2] for array in record.row_in.values())
            sizes = 8 * tracks * room * items, smoothing * room * layout.history_size, layout.arena_size
            if max(*sizes, 8 * tracks * sum(self.plan.carried.values())) > MOST_BYTES:
                return None
            job = replace(self, record=replace(record, times=replace(record.times, rows=room))).job(shapes, smoothing)
            job.lag = lag
            found = KeptRun(self.plan, job, tracks, self.eager), shapes
        run, shapes = found
        job = run.run(rows, fields, self.params, record.times.dt, record.row_in)
        if len(kept) >= MOST_KEPT:
            kept.clear()
        kept[form] = found
        return self.collect(job, shapes)

    def collect(self, job: Job, shapes: Shapes) -> dict[str, Any]:
        """A finished job's arrays as Result holds them, each with an axis of tracks first."""
        histories, lengths = job.row_out | job.smoothed, self.record.lengths
        missing: dict[int, Any] = {}
        arrays: dict[str, Any] = {}
        for name, shape in shapes.items():
            field, s, _ = parse(name)
            history = unpadded(histories[name])
            history = history.reshape(history.shape[:2] + shape)
            if field.dtype != "float64":  # the core has NaN only where the track has failed
                history = np.fmax(history, field.missing, out=history).astype(field.dtype)
            elif s is not None and not (job.expects_readings and field.name == "S"):
                if s not in missing:
                    missing[s] = self._missing(s)
                np.copyto(history, field.missing, where=_unread(field, missing[s]))  # the core leaves anything there
            if field.name == "nis" and s is not None:  # its degrees of freedom go with it
                seen = np.broadcast_to(np.sum(~missing[s], axis=-1, dtype=np.int16), history.shape)
                arrays[key("components", s)] = by_tracks(seen, lengths, 0)
            arrays[name] = by_tracks(history, lengths, field.missing)
        for name, array in job.final.items():
            arrays[FINAL + name] = array[:, 0]
        arrays["log_likelihood"] = arrays.pop(FINAL + "log_likelihood")[:, 0]
        return arrays | self.outcomes_of(job)

    def _missing(self, sensor: int) -> Any:
        """Which components a sensor did not read at each row, or read only for the prior."""
        record, name, space = self.record, key("z", sensor), self.plan.spec.sensors[sensor].space
        is_read = record.on_rows(name, changed(record.row_in[name], lambda z: ~space.missing(z)))
        return ~(is_read & record.is_after_start()[..., None])

    def outcomes_of(self, job: Job) -> dict[str, Any]:
        """How each track of a finished job ended, in the shapes and types that the table of fields gives."""
        forms = self.plan.forms_of_outcomes
        return {name: job.outcomes[name].reshape(shape).astype(kind) for name, (shape, kind) in forms.items()}


def final_fields(arrays: dict[str, Any]) -> dict[str, Any]:
    """The fields of the state at which a run ended, from among its arrays."""
    final = {name.removeprefix(FINAL): array for name, array in arrays.items() if name.startswith(FINAL)}
    return final | {"status": arrays["status"][:, None].astype(np.float64)}


def _unread(field: Field, missing: Any) -> Any:
    """Where a sensor's history has no value, given which components of its readings are missing."""
    axes = dict(enumerate(field.shape or (), start=2))  # those after the track and the row
    masks = [np.expand_dims(missing, [b for b in axes if b != a]) for a in axes if axes[a] == "component"]
    return reduce(np.logical_or, masks) if masks else np.expand_dims(missing.all(axis=-1), list(axes))
