"""The pytest-benchmark suite. `make bench` saves a run and compares it with the last."""

import numpy as np
import pytest
from compare import FILTERS
from workloads import SIZES, coupled, make

import nlkf


def time(benchmark, run, *arguments, **options):
    run(*arguments, **options)  # compile first
    result = benchmark(run, *arguments, **options)
    assert not np.any(result.status)


@pytest.mark.benchmark(group="workloads")
@pytest.mark.parametrize("name", SIZES)
def test_workload(benchmark, name):
    w = make(name)
    time(benchmark, w.filter().filter, w.z)


@pytest.mark.parametrize("kind", FILTERS)
@pytest.mark.parametrize("name", ["reentry", "turn"])
def test_filter(benchmark, name, kind):
    benchmark.group, w = f"filters on {name}", make(name, (256, 30))
    time(benchmark, w.filter(kind).filter, w.z)


@pytest.mark.benchmark(group="options on turn")
@pytest.mark.parametrize(
    ("method", "built", "run"),
    [
        ("filter", {"square_root": True}, {}),
        ("filter", {"fading": nlkf.AdaptiveFading()}, {}),
        ("filter", {}, {"workers": 2}),
        ("filter", {}, {"keep": ()}),
        ("smooth", {}, {}),
        ("smooth", {}, {"lag": 5}),
        ("smooth", {}, {"iterations": 3}),
    ],
    ids=str,
)
def test_option(benchmark, method, built, run):
    w = make("turn", (256, 200))
    time(benchmark, getattr(w.filter(**built), method), w.z, **run)


@pytest.mark.benchmark(group="the papers' problems")
@pytest.mark.parametrize(
    ("problem", "kind"),
    [
        (nlkf.problems.rocket, nlkf.KalmanFilter),
        (nlkf.problems.hamasaki, nlkf.RealTimeSmoother),
        (nlkf.problems.quartic, nlkf.OrthogonalProjectionFilter),
        (nlkf.problems.bouc_wen, nlkf.StatisticalLinearizationFilter),
    ],
)
def test_problem(benchmark, problem, kind):
    problem = problem()
    runs, options = problem.simulate(256, 0), {"expectation": problem.expectation} if problem.expectation else {}
    time(benchmark, problem.filter(kind, **options).filter, runs.z, runs.t, sigma=runs.sigma)


@pytest.mark.benchmark(group="back ends")
@pytest.mark.parametrize(("backend", "wrap"), [("c", None), ("tape", None), ("c", nlkf.Function)])
def test_back_end(benchmark, monkeypatch, backend, wrap):
    monkeypatch.setenv("NLKF_BACKEND", backend)
    w = make("turn", (16, 100))
    time(benchmark, w.filter(wrap=wrap or (lambda f: f)).filter, w.z)


@pytest.mark.benchmark(group="sizes")
@pytest.mark.parametrize(("n", "m"), [(1, 1), (9, 3), (24, 12), (100, 34)])
def test_size(benchmark, n, m):
    w, _ = coupled(n, m, 8, 50, dense=True)
    time(benchmark, w.filter().filter, w.z)


@pytest.mark.benchmark(group="live")
def test_live_step(benchmark):
    w = make("single", (1, 1000))
    flt, readings = w.filter(), list(w.z[0])

    def follow():
        flt.x, flt.P = w.x0, w.P0
        for z in readings:
            flt.predict()
            flt.update(z)

    benchmark(follow)
    assert np.array_equal(flt.x, w.filter().filter(w.z[0]).x_final)
