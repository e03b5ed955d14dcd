"""Live readings with times of their own, in any order within their latency."""

import copy
import ctypes
import datetime
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from zoo import PENDULUM, PENDULUM_PRIOR, TimedCFilter

import nlkf
from nlkf import Continuous, Discrete, KalmanFilter, Model, Sensor
from nlkf._model.foreign import capsule_contents

LATENCY = {"bob": 0.5, "gyro": 0.25}
LATE_PENDULUM = Model(
    PENDULUM.dynamics,
    {
        name: Sensor(sensor.h, sensor.R, gate=sensor.gate, latency=LATENCY[name])
        for name, sensor in PENDULUM.sensors.items()
    },
    params=PENDULUM.params,
    angles=PENDULUM.angles,
)


def walk(latency=2.0, **options):
    return KalmanFilter(Model(Continuous(0, 1), Sensor(1, 1, latency=latency)), **{"x0": 0, "P0": 1} | options)


def shuffled(seed, tracks=None, rows=40):
    """A record, and the arguments of its updates in their order of arrival."""
    rng = np.random.default_rng(seed)
    t, u = np.cumsum(rng.uniform(0.02, 0.1, rows)), rng.normal(0, 0.5, (rows, 1))
    z = nlkf.simulate(PENDULUM, PENDULUM_PRIOR[0], t, t0=0, u=u, tracks=tracks, seed=rng).z
    calls = []
    for k in range(rows):
        for name in [["bob"], ["gyro"], ["bob", "gyro"]][rng.integers(3)]:
            calls.append(
                (t[k] + rng.uniform(0, LATENCY[name]), (z[name][..., k, :].copy(), name), {"t": t[k], "u": u[k]})
            )
        for name in z.keys() - {call[1][1] for call in calls if call[2]["t"] == t[k]}:
            z[name][..., k, :] = np.nan
    return {"z": z, "t": t, "u": u}, [call[1:] for call in sorted(calls, key=lambda call: call[0])]


def assert_stands_at(flt, result):
    assert_array_equal(flt.x, result.x_final)
    assert_array_equal(flt.P, result.P_final)
    assert flt.t == result.t[-1]


@pytest.mark.quick_sample(5)
@pytest.mark.parametrize(("t0", "tracks"), [(0, None), (None, None), (0, 11)])
def test_shuffled_readings_give_the_record_in_order(make, t0, tracks, tmp_path):
    record, calls = shuffled(tracks or t0 is None, tracks)

    def new():
        return make(LATE_PENDULUM, np.tile(PENDULUM_PRIOR[0], (tracks, 1)) if tracks else PENDULUM_PRIOR[0], 0.1, t0=t0)

    flt = new()
    for k, (arguments, keywords) in enumerate(calls):
        flt.update(*arguments, **keywords)
        if k % 9 == 3:
            flt.save(tmp_path / "saved")
            flt, nis = new().load(tmp_path / "saved"), flt.nis
            assert_array_equal(flt.nis, nis)
        elif k % 9 == 6:
            flt = [copy.copy, copy.deepcopy, lambda flt: pickle.loads(pickle.dumps(flt))][k // 9 % 3](flt)
    assert_stands_at(flt, new().filter(**record))


def test_from_c():
    record, calls = shuffled(5)
    flt = nlkf.ExtendedKalmanFilter(LATE_PENDULUM, *PENDULUM_PRIOR, t0=0)
    expected, capsule = flt.filter(**record), flt.capsule(inputs=1)
    at = capsule_contents(capsule)[0]
    f = ctypes.cast(at, ctypes.POINTER(TimedCFilter)).contents
    assert f.version == 3
    for (z, name), given in calls:
        assert f.update_at(at, name == "gyro", given["t"], z.ctypes.data, given["u"].ctypes.data, None) == 0
    assert f.update_at(at, 1, flt.t - 0.3, z.ctypes.data, None, None) == -5
    assert f.update_at(at, 1, np.nan, z.ctypes.data, None, None) == -1
    assert_stands_at(flt, expected)


def test_a_late_fix_among_predictions_with_their_own_inputs():
    model = Model(Discrete(lambda x, u, dt: x + dt * np.sin(x + u), lambda dt: dt), Sensor(1, 1, latency=1))
    late, timely = (nlkf.UnscentedKalmanFilter(model, 0, 1, t0=0) for _ in range(2))
    for k in range(20):
        late.predict(0.1, u=k)
    late.update(2.0, t=1.25)
    late.update(1.0, t=1.7)  # which the sum of the steps misses by rounding
    for k in range(20):
        if k == 12:
            timely.predict(0.05, u=k)
            timely.update(2.0)
        timely.predict(0.05 if k == 12 else 0.1, u=k)
        if k == 16:
            timely.update(1.0)
    for name in "x", "P", "t", "K", "S", "innovation", "nis", "log_likelihood":
        assert_allclose(getattr(late, name), getattr(timely, name), rtol=1e-12)


def test_a_stamp_that_is_off_by_rounding_costs_no_step():
    flt = KalmanFilter(Model(Discrete(1, 1), Sensor(1, 1)), 0, 0, t0=0)
    for _ in range(3):
        flt.predict(0.1)
    flt.update(None, t=0.3)
    flt.update(None, t=0.1 + 0.2 + 1e-13)
    assert flt.P == 3


def test_the_past_keeps_its_parameters_and_the_last_input_drives():
    model = Model(Discrete(lambda x, u, a, dt: x + a * u * dt), Sensor(1, 1, latency=9), params={"a": 1})
    flt = KalmanFilter(model, 0, 0, t0=0)
    with pytest.raises(ValueError, match="u= must be given"):
        flt.update(0, t=1)
    flt.update(0, u=1, t=2)
    model.params["a"] = 10
    flt.update(0, t=3)
    flt.update(0, u=3, t=1)
    assert flt.x == 3 + 1 + 10


def test_datetimes():
    start, second = datetime.datetime(2026, 1, 1, tzinfo=datetime.UTC), datetime.timedelta(seconds=1)
    flt = walk(2 * second)
    for k in 1, 0, 3, 2:
        flt.update(k, t=start + k * second)
    assert flt.t == start + 3 * second
    assert_array_equal(flt.x, walk().filter(np.arange(4.0)).x_final)
    with pytest.raises(ValueError, match="t holds numbers, but the filter's time"):
        flt.update(0, t=3.0)


def test_each_track_of_a_bank_at_its_own_time():
    flt = walk(x0=np.zeros((3, 1)), t0=0)
    flt.update([1, 2, 3], t=[1, 2, 3])
    assert_array_equal(flt.x, walk(t0=0).filter([[[1]], [[2]], [[3]]], [[1], [2], [3]]).x_final)
    with pytest.raises(ValueError, match="only while its tracks share their times"):
        flt.update([1, 2, 3], t=2.5)
    flt.update([1, 2, 3], t=4)
    flt.predict(1)
    flt.update([1, 2, 3], t=4.5)
    assert flt.t == 5


def test_what_is_refused_leaves_the_filter_as_it_was():
    model = Model(Discrete(lambda x: np.sqrt(x), lambda dt: dt), Sensor(1, 1e-3, latency=2))
    flt, other = (nlkf.ExtendedKalmanFilter(model, 1, 1, t0=0) for _ in range(2))
    for each in flt, other:
        each.update(1.0, t=0.5)
        with pytest.raises(ValueError, match="cannot go back past t0"):
            flt.update(1.0, t=-0.1)
        each.update(1.2, t=1.5)
    flt.update(1.1, t=3), other.update(1.1, t=3)
    with pytest.raises(ValueError, match=r"t is 0.9, which is 2.1 before the filter's time, and the latency is 2;"):
        flt.update(1.0, t=0.9)
    with pytest.raises(nlkf.FilterError, match="prediction is not finite"):
        flt.update(-5.0, t=1.2)
    with pytest.raises(nlkf.FilterError):
        flt.update(1.0, R=0, t=4), flt.update(2.0, R=0, t=4)
    other.update(1.0, R=0, t=4)
    for bad in np.nan, np.inf, [1, 2], "noon":
        with pytest.raises(ValueError, match=r"t (must be one finite time|holds text)"):
            flt.update(1.0, t=bad)
    assert (flt.t, flt.nis) == (other.t, other.nis)
    flt.update(0.9, t=2), other.update(0.9, t=2)
    assert (flt.x, flt.P, flt.nis) == (other.x, other.P, other.nis)
    flt.x = 2
    with pytest.raises(ValueError, match="an assignment to x or P"):
        flt.update(1.0, t=3.5)
    with pytest.raises(ValueError, match="the latency is 0"):
        walk(0, t0=1).update(0, t=0.999)


def test_the_journal_spans_only_the_latency():
    flt = walk(t0=0)
    for k in range(1, 3000):
        flt.update(0.0, t=k / 10)
        flt.update(0.0, t=max(k / 10 - 1.95, 0))
    assert len(flt._snapshot(True).journal) < 50


def test_late_readings_leave_the_clock_as_exact_as_it_was():
    model = nlkf.Model(nlkf.Continuous(0, Q=1), nlkf.Sensor(1, R=1, latency=0.1))
    flt = nlkf.KalmanFilter(model, 0, 1, t0=2e9)
    for k in range(1, 2001):
        flt.predict(0.01)
        if k % 5 == 0:
            flt.update(0.0, t=flt.t - 0.023)
    assert flt.t == 2e9 + 20
