"""Running a Job over its tracks: threads made for the call, a progress bar, and Ctrl-C."""

import os
import threading
from collections.abc import Iterator
from typing import Any

from .._base.checks import count
from .._base.extras import require
from .._core.spec import Job
from .plan import Plan

_FEW_USES = 8  # so few uses of a piece say nothing about the rest of a run


class _Abandoned(Exception):
    """Another thread has met an exception."""


def thread_count(workers: Any) -> int:
    if isinstance(workers, int) and workers == -1:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return count(workers, "workers (or -1 for every core)", 1, 1024)


def progress_bar(total: int | None) -> Any:
    return require("tqdm.auto", "data").tqdm(total=total, unit="step", unit_scale=True)


def _chunks(blocks: int, threads: int) -> Iterator[range]:
    """Large at first, so that threads seldom fault on the same page of output; small at last, to end together."""
    done = 0
    while done < blocks:
        size = -(-(blocks - done) // (2 * threads - 1))
        yield range(done, done + size)
        done += size


def run(plan: Plan, job: Job, tracks: int, threads: int, eager: bool, bar: Any = None) -> None:
    """Only the calling thread compiles rows, as it alone hears Ctrl-C."""
    width = plan.width
    blocks = -(-tracks // width)
    threads = min(threads, blocks)
    chunks = _chunks(blocks, threads)
    own = [next(chunks, None)]  # kept for the caller, or others might do all the work before it had compiled anything
    errors: list[BaseException] = []
    lock = threading.Lock()

    recordings = plan.recordings(config := job.config)
    uses_before = recordings.uses.copy()
    sweeps = 2 if job.smoothed else 1
    total, done = sweeps * (job.lengths.total if job.lengths else tracks * job.rows), 0

    def watch(rows_done: int) -> None:
        nonlocal done
        if errors:
            raise _Abandoned
        with lock:
            if bar is not None:
                bar.update((done + rows_done) // sweeps - done // sweeps)
            done += rows_done

    def watch_and_review(rows_done: int) -> None:
        watch(rows_done)
        if 0 < done < total:
            recordings.review(uses_before + (recordings.uses - uses_before - _FEW_USES) * (total / done))

    def work(is_caller: bool = False) -> None:
        try:
            watcher = watch_and_review if is_caller else watch
            runner = plan.engine.Runner(
                plan.engine.Workspace(plan.spec, config, recordings), job, eager and is_caller, watcher
            )
            while True:
                with lock:
                    chunk = own.pop() if is_caller and own else next(chunks, None)
                if chunk is None:
                    return
                runner.run(width * chunk.start, min(width * chunk.stop, tracks))
        except BaseException as error:
            errors.append(error)

    pool = [threading.Thread(target=work, name="nlkf") for _ in range(threads - 1)]
    try:
        for thread in pool:
            thread.start()
        recordings.review(uses_before)
        work(is_caller=True)
        for thread in pool:
            while thread.is_alive():
                thread.join(0.05)  # a signal that reaches another thread wakes no one
    except BaseException as error:
        errors.append(error)
        for thread in pool:
            if thread.is_alive():
                thread.join()
    if errors:
        raise errors[0]
