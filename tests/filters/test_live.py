"""Live stepping, from Python, from threads and through the C struct."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import multivariate_normal
from zoo import PENDULUM, PENDULUM_PRIOR, TURN, TURN_PRIOR, CFilter, turn_readings

import nlkf
from nlkf import Discrete, ExtendedKalmanFilter, KalmanFilter, Model, Sensor
from nlkf._model.foreign import capsule_contents


def test_figures_of_the_last_update():
    H, P = np.array([[1.0, 0], [1, 1]]), np.array([[2, 0.5], [0.5, 1]])
    flt = KalmanFilter(Model(Discrete(1), Sensor(H, 1)), [0, 0], P)
    assert (flt.t, flt.K, flt.nis) == (None, None, None)
    flt.update([1, 2], R=[3, 4])
    flt.predict(2)
    S = H @ P @ H.T + np.diag([3, 4])
    assert flt.t == 2
    assert_allclose([flt.S, flt.K], [S, P @ H.T @ np.linalg.inv(S)])
    assert_allclose(flt.log_likelihood, multivariate_normal(cov=S).logpdf([1, 2]))
    flt.update([None, 2])
    assert np.isnan([flt.innovation[0], flt.S[0, 1]]).all()
    assert not flt.K[:, 0].any()
    flt.update(None)
    assert (np.isnan(flt.nis), flt.log_likelihood) == (True, 0)


def test_assignment_and_copies(make):
    flt, z = make(TURN, *TURN_PRIOR, t0=0), turn_readings().z
    flt.predict()
    x, P = flt.x, flt.P
    kept = x.copy(), P.copy()
    flt.update(z[0])
    flt.predict()
    flt.x, flt.P = x, 2 * P
    flt.P /= 2
    flt.update(z[0])
    fresh = make(TURN, x, P)
    fresh.update(z[0])
    assert_array_equal(flt.x, fresh.x)
    assert_array_equal(x, kept[0])
    assert_array_equal(P, kept[1])
    flt.x = np.tile(x, (3, 1))
    flt.update(z[:3])
    assert (flt.x.shape, flt.P.shape, flt.K.shape, flt.nis.shape) == ((3, 5), (3, 5, 5), (3, 5, 2), (3,))


def test_whole_records_start_from_the_live_state_and_leave_it(make):
    flt, z = make(TURN, *TURN_PRIOR, t0=0), turn_readings().z
    expected = flt.filter(z)
    flt.predict()
    flt.update(z[0])
    assert_array_equal(flt.filter(z[1:]).x, expected.x[1:])
    assert_array_equal(flt.x, expected.x[0])


@pytest.mark.quick_sample(17)
@pytest.mark.parametrize("tracks", [1, 9])
def test_a_failed_call_changes_nothing(make, tracks):
    def bank():
        model = Model(Discrete(lambda x, u: np.sqrt(x + u), 1e-4), Sensor(lambda x, u: np.log(x + u), 1e-2))
        flt = make(model, np.ones((tracks, 1)), 1e-4, t0=0, fading=nlkf.AdaptiveFading())
        flt.predict(u=0.0)
        flt.update(np.full(tracks, 0.1))
        return flt

    flt, twin, u = bank(), bank(), np.zeros((tracks, 1))
    u[-1] = -9
    for call, error in [
        (lambda: flt.predict(u=u), nlkf.FilterError),
        (lambda: flt.update(1.0, u=u), nlkf.FilterError),
        (lambda: flt.predict(-1.0, 0.0), ValueError),
        (flt.predict, ValueError),
        (lambda: flt.predict(np.nan, 0.0), ValueError),
        (lambda: flt.predict(1, np.nan), ValueError),
        (lambda: flt.update(np.inf), ValueError),
        (lambda: flt.update([1.0, 2.0]), ValueError),
        (lambda: flt.update(1.0, "other"), ValueError),
        (lambda: flt.update(1.0, R=-1), ValueError),
        (lambda: flt.update("1"), ValueError),
        (lambda: setattr(flt, "P", -1), ValueError),
    ]:
        with pytest.raises(error):
            call()
    for _ in range(2):
        for name in "x", "P", "t", "K", "innovation", "log_likelihood":
            assert_array_equal(getattr(flt, name), getattr(twin, name))
        flt.update(0.2)
        twin.update(0.2)


def test_the_input_can_first_come_after_an_update(make):
    flt = make(PENDULUM, *PENDULUM_PRIOR, t0=0, fading=nlkf.AdaptiveFading(1))
    expected = flt.filter({"gyro": [0.5, 0.1], "bob": [[None, None], [0.7, 0.7]]}, t=[0, 0.1], u=[0, 0.3])
    flt.update(0.5, "gyro")
    with pytest.raises(ValueError, match="u= must be given"):
        flt.update([0.7, 0.7], "bob")
    flt.predict(0.1, 0.3)
    flt.update([0.7, 0.7], "bob")
    flt.update(0.1, "gyro")
    assert_array_equal(flt.x, expected.x_final)


def test_passes_use_the_input_that_each_call_was_given():
    model = Model(Discrete(lambda x, u: x + u, 1), Sensor(lambda x, u: x - u, 1))
    flt = nlkf.LinearFilterSmoother(model, 0, 1)
    flt.predict(u=5.0)
    flt.update(1.0, u=1.0)
    assert_allclose(flt.x, 5 - 2)


def test_passes_do_not_predict_again_with_new_parameters():
    model = Model(Discrete(lambda x, a: x + a), Sensor(np.ones((2, 1)), 1), params={"a": 1.0})
    flt = nlkf.LinearFilterSmoother(model, 0, 1)
    flt.predict()
    model.params["a"] = 100
    flt.update([3, np.nan], R=[1, np.nan])
    assert_allclose(flt.x, 2)


def test_separate_filters_in_separate_threads():
    problem = nlkf.problems.reentry()
    z = problem.simulate(4, 0).z

    def follow(readings):
        flt = problem.filter(nlkf.SecondOrderFilter)
        for reading in readings:
            flt.predict()
            flt.update(reading)
        return flt.x

    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(list(pool.map(follow, z)), problem.filter(nlkf.SecondOrderFilter).filter(z).x_final)


def test_one_filter_in_two_threads_is_refused_and_never_corrupted():
    inside, go_on = threading.Event(), threading.Event()

    def waiting(x):
        inside.set()
        go_on.wait(10)
        return x + 1

    flt = ExtendedKalmanFilter(Model(Discrete(nlkf.Function(waiting)), Sensor(1, 1)), 0, 1)
    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(flt.predict)
        inside.wait(10)
        for call in flt.predict, lambda: flt.update(1.0), lambda: flt.x, lambda: flt.filter([1]):
            with pytest.raises(RuntimeError, match="middle of another call"):
                call()
        go_on.set()
        first.result()
    assert (flt.x, flt.t) == (1, 1)

    flt = KalmanFilter(Model(nlkf.Continuous(lambda x: 1, step=2.0**-8), Sensor(1, 1)), 0, 1)

    def attempt(_):
        try:
            flt.predict()
        except RuntimeError:
            return 0
        return 1

    with ThreadPoolExecutor(4) as pool:
        done = sum(pool.map(attempt, range(2000)))
    assert flt.t == done
    assert_allclose(flt.x, done)


@pytest.mark.quick_cases("ekf", "root-unscented")
def test_the_c_struct(make):
    flt, twin = (make(PENDULUM, np.tile(PENDULUM_PRIOR[0], (3, 1)), PENDULUM_PRIOR[1]) for _ in range(2))
    with pytest.raises(ValueError, match="inputs="):
        flt.capsule()
    capsule = flt.capsule(inputs=1)
    f = CFilter.from_address(at := capsule_contents(capsule)[0])
    u, z, R, x = np.full((3, 1), 0.2), np.array([[0.1], [np.nan], [0.3]]), np.full((3, 1, 1), 0.5), np.empty((3, 2))
    assert (f.version, f.states, f.inputs, f.sensors, f.tracks, f.sensor_size(at, 0)) == (3, 2, 1, 2, 3, 2)
    flt.x = flt.x
    assert f.predict(at, 0.1, u.ctypes.data) == f.update(at, 1, z.ctypes.data, None, R.ctypes.data) == 0
    assert {
        f.predict(at, -1, u.ctypes.data),
        f.predict(at, 1, None),
        f.update(at, 2, z.ctypes.data, None, None),
        f.update(at, -1, z.ctypes.data, None, None),
        f.update(at, 1, None, None, None),
    } == {-1}
    R *= -1
    assert f.update(at, 1, z.ctypes.data, None, R.ctypes.data) == nlkf.Status.INVALID_NOISE
    twin.predict(0.1, u)
    twin.update(z, "gyro", R=0.5)
    del flt
    assert f.state(at, x.ctypes.data, None, None) == 0
    assert_array_equal(x, twin.x)


def test_a_capsule_that_the_filter_has_left_behind_says_so():
    flt = ExtendedKalmanFilter(TURN, *TURN_PRIOR)
    capsule = flt.capsule()
    flt.x = np.tile(flt.x, (2, 1))
    assert CFilter.from_address(at := capsule_contents(capsule)[0]).predict(at, 1, None) == -3
    with pytest.raises(ValueError, match="needs the GIL"):
        ExtendedKalmanFilter(Model(Discrete(nlkf.Function(lambda x: x)), Sensor(1, 1)), 0, 1).capsule()
