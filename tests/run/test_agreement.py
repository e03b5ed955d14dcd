"""Every way of running a filter gives the same answer."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from zoo import (
    EVERYTHING,
    PENDULUM,
    PENDULUM_PRIOR,
    TURN,
    TURN_PRIOR,
    assert_close,
    assert_identical,
    needs_every_width,
    part_of,
    pendulum,
    pendulum_record,
    turn_readings,
)

import nlkf
from nlkf import _core

FADING = [None, nlkf.AdaptiveFading(0.2)]


@pytest.mark.quick_sample(17)
@pytest.mark.filterwarnings("ignore:After iterations")  # fading opens the gate to the outlier
@pytest.mark.parametrize("fading", FADING)
@pytest.mark.parametrize("tracks", [None, 6])
def test_live_equals_whole_record(make, fading, tracks):
    record = pendulum_record(tracks)
    record["t"] = np.arange(1, 15) // 2 * 0.25
    x0 = PENDULUM_PRIOR[0] if tracks is None else np.tile(PENDULUM_PRIOR[0], (tracks, 1))
    flt = make(PENDULUM, x0, PENDULUM_PRIOR[1], t0=0, fading=fading)
    result, total = flt.filter(**record, keep=EVERYTHING), 0
    for k, t in enumerate(record["t"]):
        row = (k,) if tracks is None else (slice(None), k)
        flt.predict(t - flt.t, u=record["u"][row])
        for name, z in record["z"].items():
            flt.update(z[row], name)
            total += flt.log_likelihood
        assert_array_equal(flt.x, result.x[row])
        assert_array_equal(flt.P, result.P[row])
        for history in "innovation", "S", "nis":
            assert_array_equal(getattr(flt, history), getattr(result, history)["gyro"][row])
    assert_allclose(total, result.log_likelihood, rtol=1e-12)


@pytest.mark.parametrize("fading", FADING)
def test_pieces_equal_one_run(make, fading):
    record, flt = pendulum_record(5), make(PENDULUM, *PENDULUM_PRIOR, fading=fading)
    whole = flt.filter(**record, keep=EVERYTHING, errors="ignore")
    for rows in slice(0, 1), slice(1, 6), slice(6, 6), slice(6, None):
        piece = flt.filter(**part_of(record, (slice(None), rows)), keep=EVERYTHING, errors="ignore")
        assert_identical(piece, whole, (slice(None), rows), names=EVERYTHING)
        flt = flt.resume(piece)


def test_pieces_without_stamps_keep_the_clock():
    model = nlkf.Model(nlkf.Discrete(lambda x, t: x + np.sin(t), 1), nlkf.Sensor(1, 1))
    flt, z = nlkf.KalmanFilter(model, 0, 1), np.arange(40.0)
    whole, rest = flt.filter(z, dt=0.1), flt.resume(flt.filter(z[:17], dt=0.1)).filter(z[17:], dt=0.1)
    assert_array_equal(rest.x, whole.x[17:])
    assert_array_equal(rest.t, whole.t[17:])
    assert flt.resume(whole).t == whole.t[-1]


@pytest.mark.quick_sample(17)
@pytest.mark.parametrize("method", ["filter", "smooth"])
def test_tracks_are_independent_to_the_bit(make, width, method):
    """Whatever shares the batch, however it is threaded, and alone too."""
    record, stiffness = pendulum_record(11), np.linspace(2, 4, 11)
    stiffness[[2, 9]] = 1e300
    run = getattr(make(PENDULUM, *PENDULUM_PRIOR, t0=0), method)

    def on(index, workers=1):
        return run(
            **part_of(record, index),
            params={"stiffness": stiffness[index]},
            keep=EVERYTHING,
            errors="ignore",
            workers=workers,
        )

    whole = on(slice(None))
    assert list(np.flatnonzero(whole.status)) == [2, 9]
    assert_identical(on(slice(None), workers=3), whole)
    for index in [10, 3, 2, 0, 7], [4], 5, 9:
        assert_identical(on(index), whole, index)


def test_iterated_smoothing_of_a_track_ignores_its_neighbours():
    record, flt = pendulum_record(6), nlkf.ExtendedKalmanFilter(PENDULUM, *PENDULUM_PRIOR)
    whole = flt.smooth(**record, iterations=4, keep=EVERYTHING)
    assert_identical(flt.smooth(**part_of(record, 3), iterations=4, keep=EVERYTHING), whole, 3)


@pytest.mark.quick_sample(17)
@needs_every_width
def test_widths_agree(make, width, monkeypatch):
    z = turn_readings(tracks=9).z
    result = make(TURN, *TURN_PRIOR, t0=0).filter(z)
    monkeypatch.setattr(_core, "target", _core.TARGETS["scalar"])
    expected = make(TURN, *TURN_PRIOR, t0=0).filter(z)
    assert_close(result, expected.x, expected.P)


@pytest.mark.quick_cases("ekf", "second", "projection", "root-unscented")
def test_compiled_tape_and_callback_models_agree(make, monkeypatch):
    record = pendulum_record(5)
    compiled = make(PENDULUM, *PENDULUM_PRIOR).smooth(**record)
    called = make(pendulum(nlkf.Function), *PENDULUM_PRIOR).smooth(**record, workers=2)
    monkeypatch.setenv("NLKF_BACKEND", "tape")
    assert_close(make(PENDULUM, *PENDULUM_PRIOR).smooth(**record), compiled.x, compiled.P, 1e-11)
    assert_close(called, compiled.x, compiled.P, 1e-5)


def test_per_track_priors_and_a_shared_record(make):
    z, x0 = turn_readings().z, TURN_PRIOR[0] + 0.1 * np.arange(3)[:, None]
    P0 = TURN_PRIOR[1] * np.arange(1, 4)[:, None, None]
    result = make(TURN, x0, P0, t0=0).filter(z, keep=EVERYTHING)
    assert_identical(make(TURN, x0[2], P0[2], t0=0).filter(z, keep=EVERYTHING), result, 2)


@pytest.mark.parametrize("kind", [nlkf.ExtendedKalmanFilter, nlkf.SecondOrderFilter])
@pytest.mark.parametrize("continuous", [False, True])
def test_a_large_model_equals_its_independent_small_parts(kind, continuous):
    """The core's general products against the generated ones."""

    def f(x):
        a, b = x[::2], x[1::2]
        return np.column_stack([0.2 * np.sin(b) - 0.9 * a, -0.8 * b - 0.1 * a * b]).ravel()

    dynamics = nlkf.Continuous(f, 0.1, step=0.25) if continuous else nlkf.Discrete(f, 0.1)
    model = nlkf.Model(dynamics, nlkf.Sensor(lambda x: x[::2] * np.cos(x[1::2]), 0.5))
    rng = np.random.default_rng(0)
    x0, z = rng.normal(size=(9, 2)), rng.normal(size=(9, 4, 1))
    parts, whole = kind(model, x0, 0.2, t0=0).filter(z), kind(model, x0.ravel(), 0.2, t0=0).filter(z[..., 0].T)
    assert_allclose(whole.x.reshape(4, 9, 2), parts.x.swapaxes(0, 1), rtol=1e-10)
    assert_allclose(whole.P[:, 4:6, 4:6], parts.P[2], rtol=1e-10)
