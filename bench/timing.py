"""Timing contestants in turn, so that a noisy machine treats them alike."""

import os
from time import perf_counter

import numpy as np

ALL_CORES = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None


def use_cores(one: bool) -> None:
    if ALL_CORES:
        os.sched_setaffinity(0, {max(ALL_CORES)} if one else ALL_CORES)


def warm_up(run, seconds: float = 4) -> None:
    """Run a job until nlkf has found that compiling its rows pays."""
    end = perf_counter() + seconds
    while perf_counter() < end:
        run()


def race(runs: dict, rounds: int = 15, statistic=np.median) -> dict[str, float]:
    """The seconds of each, after a first call that is not timed."""
    seconds = {who: [] for who in runs}
    for _ in range(rounds + 1):
        for who, run in runs.items():
            start = perf_counter()
            run()
            seconds[who].append(perf_counter() - start)
    return {who: float(statistic(times[1:])) for who, times in seconds.items()}
