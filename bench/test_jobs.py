"""Whole jobs, and the waits that come before any."""

import itertools
from dataclasses import replace

import pytest
from jobs import JOBS, first_result
from workloads import SIZES, chain


@pytest.mark.benchmark(group="whole jobs")
@pytest.mark.parametrize("name", JOBS)
def test_job(tracked, name):
    tracked(JOBS[name](), warm_up=4)


@pytest.mark.benchmark(group="a new process, to its first result")
@pytest.mark.parametrize("name", SIZES)
def test_first_result(tracked, name):
    assert tracked(lambda: first_result(name)) > 0


@pytest.mark.benchmark(group="compiling a model and its rows")
@pytest.mark.parametrize(("n", "m"), [(2, 1), (7, 3)])
def test_compile(tracked, n, m):
    """Each round has a constant of its own, as equal code is not compiled twice."""
    w, rounds = chain(n, m, 8, 5), itertools.count(1)

    def run():
        offset = 1e-9 * next(rounds)
        return replace(w, h=lambda x: [z + offset for z in w.h(x)]).filter().compile().filter(w.z)

    assert not tracked(run).status.any()
