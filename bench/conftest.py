"""Tracking speed with pytest-benchmark on a machine whose own speed drifts. Copy this file to track your own model.

A shared machine can run twice as slowly for seconds on end, so no plain time is steady, not even the least. The fixture
`tracked` times a fixed piece of NumPy work between the rounds of a benchmark, and its *cost* is the median of its time
over that one's. With --threshold, a benchmark fails if its cost is so many per cent above that in the last saved run
that passed, and stays so when it is measured again a few times.
"""

import json
import subprocess
import sys
from functools import cache
from pathlib import Path
from statistics import median
from time import perf_counter, sleep

import numpy as np
import pytest

SECONDS = 0.3  # that one measurement takes, or else as long as the fewest rounds
FEWEST_ROUNDS, SHORTEST_ROUND = 5, 2e-3
ATTEMPTS, PAUSE = 5, 1.0

BASELINE = pytest.StashKey[tuple]()
_NUMBERS = np.linspace(1, 2, 2000)


def pytest_addoption(parser):
    parser.addoption("--threshold", type=float, help="fail a benchmark that is so many per cent slower than it was")


@cache
def how_nlkf_runs():
    """Its version, vector width and back end, as `nlkf info` tells them."""
    version, *lines = subprocess.check_output([sys.executable, "-m", "nlkf", "info"], text=True).splitlines()
    return {"version": version.split(",")[0]} | dict(line.split(": ", 1) for line in lines)


def pytest_benchmark_update_machine_info(machine_info):
    machine_info["nlkf"] = how_nlkf_runs()


def pytest_benchmark_update_json(config, output_json):
    output_json["passed"] = not config.pluginmanager.get_plugin("session").testsfailed


def pytest_sessionstart(session):
    """Find each benchmark's last cost, and the run that it is from."""
    folder = Path(session.config.getoption("benchmark_storage").removeprefix("file://"))
    runs = [json.loads(path.read_text()) for path in sorted(folder.glob("*/*.json"), key=lambda path: path.name)]
    session.config.stash[BASELINE] = (
        {
            each["fullname"]: (each["extra_info"]["cost"], run["machine_info"])
            for run in runs
            for each in run["benchmarks"]
            if run.get("passed") and "cost" in each["extra_info"]
        },
        set(),
    )


def _differences(machine):
    """How the saved run was unlike this one."""
    now, then = how_nlkf_runs(), machine.get("nlkf", {})
    return [f"{name} was {then.get(name)}, and is {now[name]}" for name in now if then.get(name) != now[name]]


def pytest_terminal_summary(terminalreporter, config):
    if unlike := config.stash.get(BASELINE, ({}, set()))[1]:
        terminalreporter.section("The runs that were compared are not alike", yellow=True)
        terminalreporter.line("\n".join(sorted(unlike)))


def _seconds(run, calls=1):
    start = perf_counter()
    for _ in range(calls):
        run()
    return (perf_counter() - start) / calls


def _reference():
    for _ in range(200):
        _NUMBERS * _NUMBERS + _NUMBERS


def _cost(run, seconds):
    """Each round is set against the reference just before it and just after."""
    calls = int(SHORTEST_ROUND / seconds) + 1
    ratios, before = [], _seconds(_reference)
    for _ in range(max(int(SECONDS / (calls * seconds)), FEWEST_ROUNDS)):
        own, after = _seconds(run, calls), _seconds(_reference)
        ratios.append(2 * own / (before + after))
        before = after
    return median(ratios)


@pytest.fixture
def tracked(benchmark, request):
    """Call it with a function to time, and the seconds for which to run that first. It gives the function's result."""

    def track(run, warm_up=0):
        end = perf_counter() + warm_up
        run()
        while perf_counter() < end:
            run()
        seconds, threshold = _seconds(run), request.config.getoption("threshold")
        result = benchmark.pedantic(run, rounds=3, iterations=int(SHORTEST_ROUND / seconds) + 1)
        baseline, unlike = request.config.stash[BASELINE]
        last, machine = baseline.get(request.node.nodeid, (np.inf, None))
        unlike.update(_differences(machine) if machine else [])
        allowed = np.inf if threshold is None else last * (1 + threshold / 100)
        costs = [_cost(run, seconds)]
        while min(costs) > allowed and len(costs) < ATTEMPTS:
            sleep(PAUSE)
            costs.append(_cost(run, seconds))
        benchmark.extra_info["cost"] = median(costs)
        if min(costs) > allowed:
            pytest.fail(f"{min(costs) / last - 1:.0%} slower than in the last saved run that passed", pytrace=False)
        return result

    return track
