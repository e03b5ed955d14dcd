"""Running a Job over its tracks: threads made for the call, a progress bar, and Ctrl-C."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .._base.checks import count
from .._base.extras import require
from .._core.spec import Job
from .plan import Plan


class _Abandoned(Exception):
    """Another thread has met an exception."""


def thread_count(workers: Any) -> int:
    if isinstance(workers, int) and workers == -1:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return count(workers, "workers (or -1 for every core)", 1, 1024)


@contextmanager
def progress_bar(wanted: bool, total: int | None) -> Iterator[Any]:
    if not wanted:
        yield None
        return
    with require("tqdm.auto", "data").tqdm(total=total, unit="step", unit_scale=True) as bar:
        yield bar


def _chunks(blocks: int, threads: int) -> Iterator[range]:
    """Large at first, so that threads seldom fault on the same page of output; small at last, to end together."""
    done = 0
    while done < blocks:
        size = -(-(blocks - done) // (2 * threads - 1))
        yield range(done, done + size)
        done += size


def run(plan: Plan, job: Job, tracks: int, threads: int, bar: Any = None) -> None:
    width = plan.engine.WIDTH
    blocks = -(-tracks // width)
    threads = min(threads, blocks)
    chunks = _chunks(blocks, threads)
    errors: list[BaseException] = []
    lock = threading.Lock()

    def watch(rows_done: int) -> None:
        if errors:
            raise _Abandoned
        if bar is not None:
            with lock:
                bar.update(rows_done)

    def work() -> None:
        try:
            runner = plan.engine.Runner(plan.spec, job, watch)
            while True:
                with lock:
                    chunk = next(chunks, None)
                if chunk is None:
                    return
                runner.run(width * chunk.start, min(width * chunk.stop, tracks))
        except BaseException as error:
            errors.append(error)

    pool = [threading.Thread(target=work, name="nlkf") for _ in range(threads - 1)]
    try:
        for thread in pool:
            thread.start()
        work()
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
