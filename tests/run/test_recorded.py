"""Recorded rows give the bits, statuses and failures of the general kernels, and come and go as they should."""

import copy
import ctypes
import gc
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from zoo import (
    EVERYTHING,
    PENDULUM_PRIOR,
    TURN_PRIOR,
    TURN_Q,
    TURN_R,
    CFilter,
    arrays_of,
    needs_recorder,
    pendulum,
    pendulum_record,
    range_bearing,
    turn,
    turn_readings,
)

import nlkf
from nlkf import Continuous, Discrete, ExtendedKalmanFilter, Model, Sensor, _core
from nlkf._codegen import libraries
from nlkf._model.foreign import capsule_contents
from nlkf._run import recordings

pytestmark = needs_recorder


@pytest.fixture(autouse=True)
def lazily(monkeypatch):
    monkeypatch.setattr(nlkf.Filter, "_eager", False)
    monkeypatch.delenv("NLKF_BACKEND", raising=False)


def tables(flt):
    return [
        each
        for binding in flt._bindings.values()
        for plan in binding.plans.values()
        for each in plan._recordings.values()
    ]


def compiled(flt):
    return sum(int((each.code > recordings.UNRECORDED).sum()) for each in tables(flt))


def both_ways(build):
    """Filters on models of their own, so that the first never sees the second's recordings."""
    return build(), build().compile()


def assert_same_bits(a, b):
    """A NaN is a NaN, but a zero has its sign."""
    a, b = (np.where(np.isnan(each), np.nan, each).astype(float) for each in (a, b))
    np.testing.assert_array_equal(a.view(np.int64), b.view(np.int64))


def assert_paths_agree(general, recorded, run):
    expected, found = run(general), run(recorded)
    for a, b in zip(arrays_of(expected), arrays_of(found), strict=True):
        assert_same_bits(a, b)
    assert compiled(recorded) > compiled(general) == 0
    return expected


def turning(**options):
    return Model(Discrete(turn, TURN_Q), Sensor(range_bearing, TURN_R, angles=[1], **options), angles=[3])


def fragile():
    """Slopes that are infinite at 0, a state that is always 0, exact readings, and noise that can turn negative."""

    def f(x, u):
        return [x[0] * (0.9 + u[0] * x[0] * x[0]), 0, np.sqrt(x[2] * x[2] + u[1])]

    def h(x, u):
        return [x[0] + np.sqrt(x[1] + u[2]), np.arctan2(-x[1], x[2])]

    return Model(Discrete(f, [0.1, 0, 0]), Sensor(h, lambda u: [u[3], 0.1], gate=0.9999), angles=[2])


@pytest.mark.quick_cases("ekf")
def test_every_filter_on_hostile_records(make):
    general, recorded = both_ways(lambda: make(fragile(), [0.5, 0, -1], [0.3, 0, 0.01], t0=0))
    seen = set()

    @settings(max_examples=25)
    @given(st.integers(0, 2**32), st.sampled_from([0, 0.03, 0.3]), st.sampled_from([0, 0.01, 0.1]))
    def check(seed, missing, hostile):
        rng = np.random.default_rng(seed)
        shape = 11, 9
        z = rng.normal(size=(*shape, 2)) * [1, 0.3]
        u = np.where(
            rng.random((*shape, 4)) < hostile,
            np.stack([rng.choice(values, shape) for values in ([1e60, 1e200], [-9], [0, -1], [0, -1])], axis=-1),
            [0, 0, 1, 0.5],
        )
        z[rng.random(z.shape) < missing] = np.nan
        t = np.cumsum(rng.random(shape) >= missing, axis=1).astype(float)
        for track in np.flatnonzero(rng.random(shape[0]) < missing):
            t[track, 5:] = z[track, 5:] = np.nan
        result = assert_paths_agree(
            general, recorded, lambda flt: flt.filter(z, t, u=u, keep=EVERYTHING, errors="ignore")
        )
        seen.update(result.status)

    check()
    assert {0, 1, 5} <= seen


@pytest.mark.quick_cases("root-ekf")
def test_every_filter_smooths_a_continuous_model_with_two_sensors(make):
    general, recorded = both_ways(lambda: make(pendulum(), *PENDULUM_PRIOR, t0=0))
    for seed in range(4):
        record, stiffness = pendulum_record(11, seed=seed), np.where(np.arange(11) == seed, 1e300, 3)
        options = {"params": {"stiffness": stiffness}, "keep": EVERYTHING, "errors": "ignore", "lag": seed or None}
        assert_paths_agree(general, recorded, lambda flt: flt.smooth(**record, **options))  # noqa: B023


@pytest.mark.quick_cases("posterior")
def test_every_filter_live(make):
    general, recorded = both_ways(lambda: make(pendulum(), *PENDULUM_PRIOR, t0=0))
    record = pendulum_record(rows=30)
    for k, t in enumerate(record["t"]):
        for name, z in record["z"].items():
            for flt in general, recorded:
                flt.predict(max(t - flt.t, 0), record["u"][k])
                flt.update(z[k], name, R=0.05 if name == "gyro" and k % 3 == 0 else None)
            for figure in "x", "P", "K", "S", "innovation", "nis", "rejected", "log_likelihood":
                assert_same_bits(getattr(general, figure), getattr(recorded, figure))
    assert compiled(recorded) > compiled(general) == 0


def with_gaps(z):
    return np.where(np.random.default_rng(0).random(z.shape) < 0.05, np.nan, z)


SIGMA = np.sqrt(TURN_R) * np.linspace(1, 2, 20)[:, None]
CASES = {
    "one track": ({}, lambda flt, z: flt.filter(z[0], keep=EVERYTHING)),
    "threads": ({}, lambda flt, z: flt.filter(z, keep=EVERYTHING, workers=2)),
    "sigma": ({}, lambda flt, z: flt.filter(z, sigma=SIGMA, keep=EVERYTHING)),
    "R": (
        {},
        lambda flt, z: flt.filter(z, R=SIGMA[:, None] * [[1, 0.5], [0.5, 1]] * SIGMA[..., None], keep=EVERYTHING),
    ),
    "forecast": ({}, lambda flt, z: flt.forecast([1, 2, 2, 5], keep=EVERYTHING)),
    "iterated smoother": ({}, lambda flt, z: flt.smooth(z, iterations=3, keep=EVERYTHING)),
    "square root": ({"square_root": True}, lambda flt, z: flt.smooth(z, lag=3, keep=EVERYTHING)),
    "fading": ({"fading": nlkf.AdaptiveFading(0.3)}, lambda flt, z: flt.smooth(z, keep=EVERYTHING)),
}


@pytest.mark.quick_cases("threads", "sigma", "forecast")
@pytest.mark.parametrize("case", CASES)
def test_options(case):
    (options, run), z = CASES[case], with_gaps(turn_readings(tracks=19).z)
    filters = both_ways(lambda: ExtendedKalmanFilter(turning(gate=0.99), *TURN_PRIOR, t0=0, **options))
    assert_paths_agree(*filters, partial(run, z=z))


@pytest.mark.quick_sample(3)
@pytest.mark.parametrize("tracks", [1, 11])
def test_every_width(width, tracks):
    z = with_gaps(turn_readings(tracks=tracks).z)
    filters = both_ways(lambda: ExtendedKalmanFilter(turning(), *TURN_PRIOR))
    assert_paths_agree(*filters, lambda flt: flt.filter(z, keep=EVERYTHING))


@pytest.mark.quick_cases("CubatureKalmanFilter")
@pytest.mark.parametrize(
    "kind", [nlkf.IteratedSecondOrderFilter, nlkf.OrthogonalProjectionFilter, nlkf.CubatureKalmanFilter]
)
def test_what_surrounds_a_called_function_is_recorded(kind):
    def build():
        model = Model(Discrete(nlkf.Function(turn), TURN_Q), Sensor(nlkf.Function(range_bearing), TURN_R), angles=[3])
        return kind(model, *TURN_PRIOR, t0=0, fading=nlkf.AdaptiveFading())

    z = with_gaps(turn_readings(rows=6, tracks=3).z)
    assert_paths_agree(*both_ways(build), lambda flt: flt.filter(z, keep=EVERYTHING))


@pytest.mark.quick_cases("OrthogonalProjectionFilter-60")
@pytest.mark.parametrize("most", [60, 150])
@pytest.mark.parametrize("kind", [nlkf.SecondOrderFilterSmoother, nlkf.OrthogonalProjectionFilter])
def test_the_parts_of_a_piece_that_is_too_long_are_recorded(kind, most, monkeypatch):
    monkeypatch.setattr(recordings, "MOST_OPERATIONS", most)
    filters = both_ways(lambda: kind(pendulum(), *PENDULUM_PRIOR, t0=0))
    assert_paths_agree(*filters, lambda flt: flt.smooth(**pendulum_record(5), keep=EVERYTHING))


def test_the_adjoint_form_and_hamasakis_blend():
    def shrinking():
        return nlkf.KalmanFilter(Model(Discrete([[0.2, 1], [0, 1]]), Sensor([1, 0], 1)), [0, 0], 1, t0=0)

    z = np.random.default_rng(0).normal(size=(5, 30, 2))
    assert_paths_agree(*both_ways(shrinking), lambda flt: flt.smooth(z[..., :1], keep=EVERYTHING))
    filters = both_ways(lambda: nlkf.problems.hamasaki().filter(nlkf.RealTimeSmoother))
    assert_paths_agree(*filters, lambda flt: flt.filter(with_gaps(z), dt=2, keep=EVERYTHING))


def test_an_infinity_that_meets_only_zeros_fails_on_both_paths():
    def build():
        model = Model(Discrete(lambda x: [x[0], 0], [1, 0]), Sensor(lambda x: x[0] + np.sqrt(x[1]), 1))
        return ExtendedKalmanFilter(model, [0, 1], 1, t0=0)

    result = assert_paths_agree(*both_ways(build), lambda flt: flt.filter([1.0], keep=EVERYTHING, errors="ignore"))
    assert result.status == nlkf.Status.UPDATE_NOT_FINITE


def test_the_sign_of_a_zero_cannot_tell_the_paths_apart():
    def build():
        model = Model(Discrete(lambda x: [-x[0], x[1]], [0, 1]), Sensor(lambda x: np.arctan2(x[0], x[1]), 1))
        return ExtendedKalmanFilter(model, [-0.0, -1], [0, 1], t0=0)

    assert_paths_agree(*both_ways(build), lambda flt: flt.filter([1.0, -2, 3, -1], keep=EVERYTHING))


@pytest.mark.quick_cases("1")
@pytest.mark.parametrize("sensors", [1, 2])
def test_gaps_gates_and_failed_neighbours_do_not_fall_back(sensors, monkeypatch):
    """Without its routines, the general kernels would get a row wrong."""
    named = {name: Sensor(range_bearing, TURN_R, gate=0.99) for name in "ab"[:sensors]}
    flt = ExtendedKalmanFilter(Model(Discrete(turn, TURN_Q), named), *TURN_PRIOR, t0=0).compile()
    z = {name: with_gaps(turn_readings(tracks=11).z) for name in named}
    z["a"][:, ::3] = np.nan
    z["a"][2, 4] += 50
    flt = flt.resume(flt.filter({name: a[:, :1] for name, a in z.items()}))
    flt._state.fields["status"][5] = 1
    expected = flt.filter(z, errors="ignore", keep=("x", "rejected"))
    for plan in flt._bindings[0].plans.values():
        for routine in plan.spec.routines:
            monkeypatch.setattr(routine, "address", 0)
            monkeypatch.setattr(routine, "tape", routine.tape[:0])
    assert expected.rejected["a"][2, 4]
    assert_same_bits(flt.filter(z, errors="ignore", keep=("x", "rejected")).x, expected.x)


def test_it_happens_when_it_pays(monkeypatch):
    monkeypatch.setattr(recordings, "WORTH_COMPILING", 20_000)
    z = np.zeros(2500)

    def new():
        return ExtendedKalmanFilter(Model(Discrete(np.sin, 1), Sensor(1, 1)), 0, 1)

    flt = new()
    flt.filter(z)
    assert not compiled(flt)
    for _ in range(10):  # the work done so far
        flt.filter(z)
    assert compiled(flt) == 1

    flt = new()
    flt.filter(np.zeros(30_000))  # the work in hand
    assert compiled(flt) == 1

    flt = new()
    for _ in range(5000):  # live, over many short-lived filters, until the core next looks at the clock
        target = copy.deepcopy(flt)
        for _ in range(50):
            target.predict()
            target.update(0.0)
        if compiled(flt) == 2:
            break
    assert compiled(flt) == 2


def test_the_c_interface_runs_recordings():
    general, flt = (ExtendedKalmanFilter(turning(), *TURN_PRIOR, t0=0) for _ in range(2))
    capsule, z, R = flt.capsule(), with_gaps(turn_readings().z), np.diag(TURN_R)
    f = CFilter.from_address(at := capsule_contents(capsule)[0])
    for k, reading in enumerate(z):
        assert (
            f.predict(at, 1, None) == f.update(at, 0, reading.ctypes.data, None, R.ctypes.data if k % 2 else None) == 0
        )
    assert_same_bits(flt.x, general.filter(z).x_final)
    flt.predict()  # which hands in the counts
    assert compiled(flt)
    assert not any(each.uses.any() for each in tables(flt))


@pytest.mark.skipif(sys.platform != "linux", reason="it reads Linux's list of mappings")
def test_compiled_code_goes_with_its_model():
    def loaded():
        gc.collect()
        with open("/proc/self/maps") as maps:
            return {line.split()[5] for line in maps if "/nlkf-" in line and "model-" in line}

    z, before = turn_readings().z, loaded()
    flt = ExtendedKalmanFilter(turning(), *TURN_PRIOR, t0=0).compile()
    expected, capsule = flt.filter(z).x[0], flt.capsule()
    del flt
    assert loaded() - before
    f, x = CFilter.from_address(at := capsule_contents(capsule)[0]), (ctypes.c_double * 5)()
    assert f.predict(at, 1, None) == f.update(at, 0, z.ctypes.data, None, None) == f.state(at, x, None, None) == 0
    assert_same_bits(np.array(x), expected)
    del capsule, f
    assert loaded() <= before

    compilations = libraries._image.cache_info().misses
    ExtendedKalmanFilter(turning(), *TURN_PRIOR, t0=0).compile().filter(z)
    assert libraries._image.cache_info().misses == compilations


def test_compile_changes_nothing_where_rows_cannot_be_recorded(monkeypatch):
    def run(n):
        flt = ExtendedKalmanFilter(Model(Continuous(np.sin, 1, step=1), Sensor(1, 1)), np.ones(n), 1, t0=0).compile()
        return flt.filter(np.ones((3, n))).x[:, 0], compiled(flt)

    expected, _ = run(1)
    outcomes = [run(40)]
    with monkeypatch.context() as patch:
        patch.setattr(_core, "has_recorder", lambda: False)
        outcomes.append(run(1))
    monkeypatch.setenv("NLKF_BACKEND", "tape")
    for x, pieces in *outcomes, run(1):
        np.testing.assert_allclose(x, expected, rtol=1e-13)
        assert not pieces


@pytest.mark.parametrize(("backend", "answer"), [("c", "yes"), ("tape", "no, as models are not compiled")])
def test_info_says_whether_rows_can_be_recorded(backend, answer, monkeypatch):
    monkeypatch.setenv("NLKF_BACKEND", backend)
    assert f"recorded rows: {answer}" in subprocess.check_output([sys.executable, "-m", "nlkf", "info"], text=True)
