"""The filters alone, with their rows compiled."""

import copy
from functools import partial

import numpy as np
import pytest
from habits import HABITS, WORKLOAD, follower
from workloads import FILTERS, SIZES, chain, coupled, make

import nlkf
from nlkf._demos import growth, manoeuvre


def time(tracked, run, *arguments, **options):
    assert not np.any(tracked(partial(run, *arguments, **options)).status)


@pytest.mark.benchmark(group="workloads")
@pytest.mark.parametrize("name", SIZES)
def test_workload(tracked, name):
    w = make(name)
    time(tracked, w.filter().compile().filter, w.z)


@pytest.mark.parametrize("kind", FILTERS)
@pytest.mark.parametrize("name", ["reentry", "turn"])
def test_filter(tracked, benchmark, name, kind):
    benchmark.group, w = f"filters on {name}", make(name, (256, 30))
    time(tracked, w.filter(kind).compile().filter, w.z)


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
def test_option(tracked, method, built, run):
    w = make("turn", (256, 200))
    time(tracked, getattr(w.filter(**built).compile(), method), w.z, **run)


@pytest.mark.benchmark(group="integration of reentry")
@pytest.mark.parametrize("options", [{"step": 0.02}, {}, {"stiff": True}], ids=str)
def test_integration(tracked, options):
    w = make("reentry", (64, 30))
    model = nlkf.Model(nlkf.Continuous(w.f, **options), nlkf.Sensor(w.h, w.R))
    time(tracked, nlkf.ExtendedKalmanFilter(model, w.x0, w.P0, t0=0).compile().filter, w.z)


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
def test_problem(tracked, problem, kind):
    problem = problem()
    runs, options = problem.simulate(256, 0), {"expectation": problem.expectation} if problem.expectation else {}
    time(tracked, problem.filter(kind, **options).compile().filter, runs.z, runs.t, sigma=runs.sigma)


@pytest.mark.benchmark(group="interacting multiple models")
@pytest.mark.parametrize("method", ["filter", "smooth"])
def test_mixture(tracked, method):
    z = manoeuvre.flight(256, 0)[1]
    time(tracked, getattr(manoeuvre.filters(z)["a turning mode"].compile(), method), z[:, 2:], dt=manoeuvre.DT)


@pytest.mark.benchmark(group="particles")
@pytest.mark.parametrize(("particles", "tracks"), [(100, 100), (10_000, 1)])
def test_particles(tracked, particles, tracks):
    z = nlkf.simulate(growth.MODEL, 0, np.arange(1, 101), t0=0, tracks=tracks, seed=0).z
    flt = nlkf.ParticleFilter(growth.MODEL, 0, growth.P0, t0=0, particles=particles, seed=0)
    time(tracked, flt.compile().filter, z, errors="ignore")


@pytest.mark.benchmark(group="back ends")
@pytest.mark.parametrize(("backend", "wrap"), [("c", None), ("tape", None), ("c", nlkf.Function)])
def test_back_end(tracked, monkeypatch, backend, wrap):
    monkeypatch.setenv("NLKF_BACKEND", backend)
    w = make("turn", (16, 100))
    time(tracked, w.filter(wrap=wrap or (lambda f: f)).compile().filter, w.z)


@pytest.mark.benchmark(group="sizes")
@pytest.mark.parametrize(("n", "m"), [(1, 1), (9, 3), (24, 12), (100, 34)])
def test_size(tracked, n, m):
    w, _ = coupled(n, m, 8, 50, dense=True)
    time(tracked, w.filter().compile().filter, w.z)


@pytest.mark.benchmark(group="small models")
@pytest.mark.parametrize("tracks", [1, 512])
@pytest.mark.parametrize("missing", [0, 0.1])
@pytest.mark.parametrize(("n", "m"), [(2, 1), (4, 2), (7, 3), (12, 4)])
def test_small_model(tracked, n, m, tracks, missing):
    w = chain(n, m, tracks, 50_000 // tracks)
    z = np.where(np.random.default_rng(0).random(w.z.shape) < missing, np.nan, w.z)
    time(tracked, w.filter().compile().filter, z)


@pytest.mark.benchmark(group="live")
@pytest.mark.parametrize("habit", HABITS)
def test_live_habit(tracked, habit):
    readings, step, _ = HABITS[habit]
    follow = follower(WORKLOAD.filter().compile(), step, readings)
    assert tracked(follow).t == len(readings)


@pytest.mark.benchmark(group="a new target")
@pytest.mark.parametrize("how", ["copy", "deepcopy", "constructor"])
def test_new_filter(tracked, how):
    w = WORKLOAD
    flt = w.filter()
    new = partial(type(flt), flt.model, w.x0, w.P0) if how == "constructor" else partial(getattr(copy, how), flt)
    assert np.array_equal(tracked(new).x, w.x0)
