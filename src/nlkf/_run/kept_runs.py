"""Short records, on a runner that is kept from one call to the next.

Laying out a workspace and tying its ports takes longer than a few hundred rows do. So a plan keeps a runner for each
form of call, with arrays of its own; a record is copied into those, and the results are copied out.
"""

from time import perf_counter
from typing import Any

import numpy as np

from .._base.typing import Array
from .._core.spec import Job
from .plan import Plan
from .recordings import Recordings

SHORT = 2048  # the most rows, over all tracks, of a record that is worth it
MOST_KEPT = 8  # runners for each plan
MOST_BYTES = 1 << 20  # that the arrays or the workspace of one may take
_REVIEW_SECONDS = 0.01  # how often it is asked whether compiling would pay


class _Reviewer:
    """The runner's callback. It knows nothing of the runner, so that no cycle keeps compiled code loaded."""

    def __init__(self, recordings: Recordings) -> None:
        self._recordings, self._due = recordings, 0.0

    def __call__(self, rows_done: int) -> None:
        if (now := perf_counter()) > self._due:
            self._due = now + _REVIEW_SECONDS
            self._recordings.review(self._recordings.uses)


class KeptRun:
    def __init__(self, plan: Plan, job: Job, tracks: int, eager: bool) -> None:
        """The job has room for the longest record that it is to serve, and is taken over."""
        job.start = {name: np.array(array) for name, array in job.start.items()}
        job.row_in = {name: np.zeros((len(array), job.rows, array.shape[2])) for name, array in job.row_in.items()}
        self._ends = np.empty((tracks, 1, sum(array.shape[2] for array in (job.final | job.outcomes).values())))
        self._places: list[dict[str, Any]] = []
        first = 0
        for group in job.final, job.outcomes:
            self._places.append({})
            for name, array in group.items():
                self._places[-1][name] = place = np.s_[..., first : first + array.shape[2]]
                group[name], first = self._ends[place], first + array.shape[2]
        recordings = plan.recordings(job.config)
        workspace = plan.engine.Workspace(plan.spec, job.config, recordings)
        self._job, self._tracks, self._fields = job, tracks, None
        self._runner = plan.engine.Runner(workspace, job, eager, _Reviewer(recordings))

    def run(self, rows: int, fields: Any, params: Array, dt: float, row_in: dict[str, Array]) -> Job:
        """A finished job, with results of its own."""
        job, start = self._job, self._job.start
        if fields is not self._fields:  # a state's fields are never changed in place
            for name in start.keys() & fields.keys():
                start[name][:, 0] = fields[name]
            self._fields = fields
        start["params"][:, 0] = params
        if "spacing" in start:
            start["spacing"][0, 0, 0] = dt
        for name, array in row_in.items():
            job.row_in[name][:, :rows] = array
        self._runner.run_again(self._tracks, rows)
        ends, (final, outcomes) = self._ends.copy(), self._places
        histories = {name: array[:, :rows].copy() for name, array in (job.row_out | job.smoothed).items()}
        final = {name: ends[at] for name, at in final.items()}
        outcomes = {name: ends[at] for name, at in outcomes.items()}
        return Job(rows, {}, {}, histories, final, outcomes, expects_readings=job.expects_readings)
