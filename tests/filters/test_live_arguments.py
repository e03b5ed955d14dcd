"""Live calls take what people hold without leaving the core, and are as strict there as in Python."""

import copy
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from zoo import PENDULUM, PENDULUM_PRIOR, TURN, TURN_PRIOR, turn_readings

import nlkf
from nlkf import Discrete, ExtendedKalmanFilter, KalmanFilter, Model, Sensor
from nlkf._filters.live import LiveFilter

FIGURES = "x", "P", "t", "K", "S", "innovation", "nis", "rejected", "log_likelihood"
CONVERSIONS = "_predict_slowly", "_update_slowly", "_assign"
DRIVEN = Model(Discrete(lambda x, u, dt: x + dt * u, 0.5), Sensor(np.eye(2), 1, gate=0.999))


def assert_same(flt, other):
    for name in FIGURES:
        assert_array_equal(getattr(flt, name), getattr(other, name), strict=True)


def started(tracks=None, **options):
    flt = KalmanFilter(DRIVEN, np.zeros((tracks, 2) if tracks else 2), 9, **options)
    flt.predict(1.0, [0.0, 0.0])
    return flt


@pytest.fixture
def in_core(monkeypatch):
    """From when it is called, the Python layer's conversions are gone."""
    return lambda: [monkeypatch.setattr(LiveFilter, name, None) for name in CONVERSIONS]


FORMS = {
    "list of ints": lambda a: a.astype(int).tolist(),
    "tuple of NumPy scalars": lambda a: tuple(a.astype(np.float32)) if a.ndim == 1 else a.tolist(),
    "float32": lambda a: a.astype(np.float32),
    "int64": lambda a: a.astype(np.int64),
    "uint8": lambda a: a.astype(np.uint8),
    "strided": lambda a: np.repeat(a, 3, axis=-1)[..., ::3],
    "reversed": lambda a: a[..., ::-1].copy()[..., ::-1],
    "Fortran": np.asfortranarray,
    "read-only": lambda a: np.broadcast_to(a, a.shape),
}


@pytest.mark.parametrize("tracks", [None, 1, 11])
@pytest.mark.parametrize("form", FORMS)
def test_any_array_or_list(form, tracks, in_core):
    flt, expected = started(tracks, square_root=True), started(tracks, square_root=True)
    rng = np.random.default_rng(0)
    z, u, x = rng.integers(0, 5, (3, tracks, 2) if tracks else (3, 2)).astype(float)
    C = np.array([[4.0, 1], [1, 3]])
    expected._assign({"x": np.atleast_2d(x), "P": C.reshape(1, 4), "L": np.full((1, 4), np.nan)}, tracks, "x")
    expected._predict_slowly(2.0, u)
    expected._update_slowly(z, None, None, C)
    in_core()
    flt.x, flt.P = FORMS[form](x), FORMS[form](C)
    flt.predict(2, FORMS[form](u))
    flt.update(FORMS[form](z), R=FORMS[form](C))
    assert_same(flt, expected)


@pytest.mark.parametrize("tracks", [None, 3])
@pytest.mark.parametrize("z", [None, [None, 2], [np.nan, np.nan], np.array([1, np.nan], np.float32), (100, 0)], ids=str)
@pytest.mark.parametrize("R", [None, 2, np.float32(2), [2, 0], np.array([[1, 1], [1, 1]])], ids=str)
def test_gaps_and_noise(z, R, tracks, in_core):
    flt, expected = started(tracks), started(tracks)
    expected._update_slowly(z, None, None, R)
    in_core()
    flt.update(z, R=R)
    assert_same(flt, expected)


@pytest.mark.parametrize("dt", [2, np.int32(2), np.float32(2), timedelta(seconds=2)], ids=repr)
def test_intervals(dt, in_core):
    flt = started()
    in_core()
    flt.predict(dt, [1, 2])
    assert (flt.t, *flt.x) == (3, 2, 4)


def test_figures_are_those_of_a_whole_record():
    z = np.array([[[1, 2]], [[np.nan, 2]], [[np.nan, np.nan]], [[50, 0]]])
    bank = KalmanFilter(DRIVEN, np.zeros((4, 2)), 9)
    result = bank.filter(z, u=[[0, 0]], keep=("innovation", "S", "nis", "rejected", "log_likelihoods"))
    bank.update(z[:, 0])
    for name in "innovation", "S", "nis", "rejected":
        assert_array_equal(getattr(bank, name), getattr(result, name)[:, 0], strict=True)
    np.testing.assert_allclose(bank.log_likelihood, result.log_likelihoods[:, 0], rtol=1e-15)
    assert_array_equal(bank.K, 0.9 * np.array([np.eye(2), np.diag([0, 1]), np.zeros((2, 2)), np.zeros((2, 2))]))


BAD = [
    *([1, 2, 3], [[1, 2], [3]], [[1, 2], 3], [1, [2]], [], [[]], [[[[1, 2]]]], np.ones((2, 2, 2, 2)), np.ones(0)),
    *([1, np.inf], [1, "2"], "12", [1j, 2], np.array([1j, 2]), np.array([1, 2], "m8[s]"), [10**400, 1], {1: 2}),
]


@pytest.mark.parametrize("value", BAD, ids=lambda value: repr(value)[:30])
def test_bad_input_is_refused_and_changes_nothing(value):
    flt, twin = started(), started()
    for call in (
        lambda: flt.update(value),
        lambda: flt.update([1, 2], R=value),
        lambda: setattr(flt, "x", value),
        lambda: setattr(flt, "P", value),
        lambda: flt.predict(value, [0, 0]),
    ):
        with pytest.raises((ValueError, TypeError, OverflowError)):
            call()
    assert_same(flt, twin)


@settings(max_examples=300)
@given(st.integers(0, 2**32), st.integers(1, 5), st.floats(-9, -3), st.booleans())
def test_the_core_takes_no_covariance_that_python_refuses(seed, rank, log_error, symmetric):
    rng = np.random.default_rng(seed)
    root, error = rng.normal(size=(5, rank)), rng.normal(size=(5, 5)) * 10**log_error
    units = 10 ** rng.uniform(-12, 12, 5) * (rng.random(5) > 0.1)
    P = (root @ root.T + (error + error.T if symmetric else error)) * np.outer(units, units)
    flt = ExtendedKalmanFilter(TURN, *TURN_PRIOR)
    flt.predict()
    assert flt._stepper.assign_P(root @ root.T * np.outer(units, units))
    if flt._stepper.assign_P(P):
        assert_array_equal(flt.P, ExtendedKalmanFilter(TURN, flt.x, P).P)


def test_the_real_time_smoother_still_refuses_cross_covariances():
    flt = nlkf.problems.hamasaki().filter(nlkf.RealTimeSmoother)
    flt.predict()
    for call in lambda: setattr(flt, "P", [[2, 1], [1, 2]]), lambda: flt.update([0, 0], R=[[2, 1], [1, 2]]):
        with pytest.raises(ValueError, match="diagonal"):
            call()


@pytest.mark.parametrize("twin", [copy.copy, copy.deepcopy])
@pytest.mark.parametrize("steps", [0, 1])
def test_copies_take_turns_without_meeting(make, twin, steps):
    z = turn_readings(tracks=3).z
    template = make(TURN, *TURN_PRIOR, t0=0)
    for _ in range(steps):
        template.predict()
    expected, before = template.filter(z).x_final, template.x
    targets = [twin(template) for _ in z]
    for k in range(z.shape[1]):
        for target in targets:
            target.predict()
        targets = [twin(target) for target in targets] if k == 3 else targets
        for target, readings in zip(targets, z):
            target.update(readings[k])
    assert_array_equal([target.x for target in targets], expected)
    assert_array_equal(template.x, before)


def test_a_deep_copy_has_its_own_parameters_and_a_shallow_one_shares_them():
    flt = ExtendedKalmanFilter(copy.deepcopy(PENDULUM), *PENDULUM_PRIOR)
    flt.predict(0, 0)
    deep, shallow = copy.deepcopy(flt), copy.copy(flt)
    expected = flt.forecast(1, u=0).x[0]
    flt.model.params["stiffness"] = 9.0
    for each in flt, deep, shallow:
        each.predict(1, 0)
    assert_array_equal(deep.x, expected)
    assert_array_equal(shallow.x, flt.x)
    assert not np.allclose(flt.x, expected)


class Plant:
    def __init__(self):
        self.gain = 2.0
        self.flt = ExtendedKalmanFilter(Model(Discrete(nlkf.Function(self.f)), Sensor(1, 1)), 1, 0)

    def f(self, x):
        return self.gain * x


def test_a_deep_copy_calls_its_own_copy_of_the_users_object():
    plant = Plant()
    plant.flt.predict()
    for twin in copy.deepcopy(plant), copy.deepcopy(plant.flt).model.dynamics.f._parts[0].__self__:
        twin.gain = 5.0
        twin.flt.predict()
        assert twin.flt.x == 10
    plant.flt.predict()
    assert plant.flt.x == 4


def test_a_model_may_step_another_filter_of_its_own():
    def f(x, u):
        if u[0]:
            inner.predict(u=0)
        return x + 1

    model = Model(Discrete(nlkf.Function(f, lambda x: 1)), Sensor(1, 1))
    outer, inner = ExtendedKalmanFilter(model, 0, 1), ExtendedKalmanFilter(model, 10, 1)
    outer.predict(u=1)
    assert (outer.x, inner.x) == (1, 11)
