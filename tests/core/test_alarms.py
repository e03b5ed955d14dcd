"""A filter that has gone wrong says so, once and with a remedy that fits; a sound one says nothing."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import nlkf
from nlkf import Continuous, Discrete, ExtendedKalmanFilter, FilterWarning, KalmanFilter, Model, Sensor, Status

NOISE = np.random.default_rng(0).normal(size=20_000)


def said(run):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        run()
    assert all(each.category is FilterWarning and each.filename == __file__ for each in caught)
    return [str(each.message) for each in caught]


def says(run, *words, without="no such words"):
    (message,) = said(run)
    assert all(word in message for word in words), message
    assert without not in message


def live(flt, z, **inputs):
    for k, reading in enumerate(z):
        flt.predict(**{name: value[k] for name, value in inputs.items()})
        flt.update(reading)


def relaxing(rate, step, Q=None):
    return Model(Continuous(-rate, Q=2 * rate if Q is None else Q, step=step), Sensor(1, 0.5))


@pytest.mark.quick_sample(17)
@pytest.mark.parametrize(("rate", "step"), [(1.0, 1), (2, 1), (130, 0.02)])
def test_an_unstable_or_coarse_step_is_named(make, rate, step):
    messages = said(lambda: make(relaxing(rate, step), 0, 1).filter(NOISE[:4]))
    assert f"step={step:g} is too long" in messages[0]


@pytest.mark.parametrize("square_root", [False, True])
def test_a_negative_variance_fails_the_track(square_root):
    flt = KalmanFilter(relaxing(1.5, 1), 0, 0.3, t0=0, square_root=square_root)
    assert flt.forecast(1, errors="ignore").status == Status.NEGATIVE_VARIANCE
    with pytest.raises(nlkf.FilterError, match=r"negative.*leave step out"):
        flt.predict()


def orbit(step):
    def kepler(x):
        return [*x[2:], *(-3.986004418e14 * x[:2] / (x[0] ** 2 + x[1] ** 2) ** 1.5)]

    return Model(Continuous(kepler, step=step), Sensor(np.eye(2, 4), 1e6))


@pytest.mark.parametrize("interval", [300, 6000])
def test_an_error_that_builds_up_in_an_orbit(interval):
    x0, t = [7e6, 0, 0, 7600], np.arange(1, 80) * float(interval)
    z = nlkf.simulate(orbit(None), x0, t, t0=0, seed=0).z
    says(lambda: ExtendedKalmanFilter(orbit(300), x0, [1e6, 1e6, 1, 1], t0=0).filter(z, t), "step=300 is too long")
    assert not said(lambda: ExtendedKalmanFilter(orbit(10), x0, [1e6, 1e6, 1, 1], t0=0).filter(z, t))


def test_a_long_step_is_found_live_in_simulation_and_late_in_a_record():
    says(lambda: live(KalmanFilter(relaxing(1, 1), 0, 1), NOISE[:200]), "step=1")
    says(lambda: nlkf.simulate(relaxing(3, 1, Q=0), 1, [1, 2, 3], t0=0), "step=1")
    model = Model(Continuous(lambda x, u: -u * x, Q=1, step=1), Sensor(1, 1))
    says(lambda: KalmanFilter(model, 0, 1).filter(NOISE[:9000], u=np.repeat([0.1, 1.1], [6000, 3000])), "step=1")


def test_the_error_at_a_kink_now_and_then_raises_no_alarm():
    problem = nlkf.problems.bouc_wen(sigma=0.01, every=1)
    runs = problem.simulate(100, 1)
    assert not said(lambda: problem.filter(ExtendedKalmanFilter).filter(runs.z, runs.t, keep=()))


def test_fast_modes_that_a_step_resolves_badly_but_that_die_away_raise_no_alarm(make):
    assert not said(lambda: make(relaxing(50, 0.02), 5, 1, t0=0).filter(NOISE[:300]))


RAMP = np.arange(200.0)
STILL = Model(Discrete(1), Sensor(1, 0.01))


def test_a_runaway(make):
    flt = make(STILL, 0, 1)
    says(lambda: flt.filter(RAMP), "far beyond", "fading")
    says(lambda: flt.smooth(RAMP), "far beyond")
    says(lambda: live(make(STILL, 0, 1), RAMP), "far beyond")
    with pytest.warns(FilterWarning):
        assert_array_equal(flt.filter(RAMP).x, flt.filter(RAMP, errors="ignore").x)


def test_alarms_name_the_track_and_the_sensor_and_survive_recording():
    model = Model(Discrete(1), {"a": Sensor(1, 1e6), "b": Sensor(1, 0.01)})
    z = {name: 0.1 * NOISE[:2200].reshape(11, 200, 1) for name in "ab"}
    z["b"][[6, 9], :, 0] = RAMP
    for flt in KalmanFilter(model, 0, 1), KalmanFilter(model, 0, 1).compile():
        says(lambda flt=flt: flt.filter(z, workers=2), "sensor 'b'", "track 6 (2 of 11")


def test_the_remedy_leaves_out_what_is_in_use():
    flt = nlkf.PosteriorLinearizationFilter(STILL, 0, 0, fading=nlkf.AdaptiveFading())
    (message,) = said(lambda: flt.filter(RAMP))
    assert "fading" not in message
    assert "Posterior" not in message
    ending = Model(Continuous(np.square), Sensor(1, 1))
    says(lambda: nlkf.LinearFilterSmoother(ending, 1, 0, t0=0).forecast(2), "not finite", without="shorter step")


def test_outliers_and_a_somewhat_wrong_noise_raise_no_alarm():
    z = np.where(np.random.default_rng(1).random(len(NOISE)) < 0.05, 30, 2) * NOISE
    assert not said(lambda: KalmanFilter(Model(Discrete(1, 1e-4), Sensor(1, 1)), 0, 1).filter(z))


def gated(probability):
    return KalmanFilter(Model(Discrete(1, 1e-6), Sensor(1, 1, gate=probability)), 0, 1)


def test_a_gate_that_locks_late_or_for_a_while():
    for rows in slice(-40, None), slice(9000, 9100):
        z = NOISE.copy()
        z[rows] += 20
        says(lambda z=z: gated(0.999).filter(z), "gate", "long run", "locked itself out")
    says(lambda: live(gated(0.999), z[8900:9200]), "gate")


@pytest.mark.parametrize("probability", [0.6, 0.9, 0.999])
def test_chance_and_short_bursts_raise_no_alarm(probability):
    z = NOISE.copy()
    z[5000:5010] += 20
    assert not said(lambda: gated(probability).filter(z))


REGRESSORS = 100 + np.cumsum(NOISE[:60])
LINE = 1.5 * REGRESSORS + 3 + 0.1 * NOISE[60:120]
REGRESSION = Model(Discrete(1), Sensor(lambda x, u: x[0] * u[0] + x[1], 0.01))


@pytest.mark.parametrize("P0", 10.0 ** np.arange(4, 21, 2))
def test_a_vague_prior_gives_least_squares_or_a_warning(P0):
    design = np.column_stack([REGRESSORS, np.ones(60)])
    exact = np.linalg.lstsq(np.vstack([design, 0.1 / P0**0.5 * np.eye(2)]), [*LINE, 0, 0], rcond=None)[0]
    flt = KalmanFilter(REGRESSION, [0, 0], P0)
    messages, result = said(lambda: flt.filter(LINE, u=REGRESSORS)), flt.filter(LINE, u=REGRESSORS, errors="ignore")
    assert P0 > 1e8 or not messages
    assert "square_root=True" in messages[0] if messages else np.all(abs(result.x[-1] - exact) < 0.01 * result.std[-1])
    assert_allclose(
        KalmanFilter(REGRESSION, [0, 0], P0, square_root=True).filter(LINE, u=REGRESSORS).x[-1], exact, 1e-3
    )


def test_lost_digits_in_a_trend_live_and_in_the_square_root_form():
    trend = Model(Discrete([[1, 1], [0, 1]]), Sensor([1, 0], 1))
    says(lambda: live(KalmanFilter(trend, [0, 0], 1e15), NOISE[:9]), "lost its digits", "square_root=True")
    says(lambda: KalmanFilter(trend, [0, 0], 1e40, square_root=True).filter(NOISE[:9]), "P0", without="square_root")


def test_vague_priors_and_precise_readings_that_lose_nothing_raise_no_alarm(make):
    assert not said(lambda: make(Model(Discrete(1, 1), Sensor(1, 1)), [0, 0], 1e15).filter(NOISE[:40].reshape(20, 2)))
    assert not said(lambda: make(Model(Discrete(1, 1), Sensor([1, 1], 1e-18)), [0, 0], 1).filter(NOISE[:40]))


KNOTS = np.linspace(0, 1, 11)
BATTERY = Model(Discrete(1, 1e-10), Sensor(lambda x: np.interp(x[0], KNOTS, KNOTS + KNOTS**3), 1e-4))


def test_beyond_the_end_of_a_table():
    z = np.full(50, 1.9)
    says(lambda: ExtendedKalmanFilter(BATTERY, 0.3, 0.1).filter(z), "no slope", "sigma-point")
    says(
        lambda: nlkf.IteratedExtendedKalmanFilter(BATTERY, 0.3, 0.1).filter(z[:1] + 0.2), "iterations=10", "sigma-point"
    )
    says(lambda: nlkf.LinearFilterSmoother(BATTERY, 0.3, 0.1, passes=9).filter(z[:1] + 0.2), "passes=9")
    says(lambda: nlkf.CubatureKalmanFilter(BATTERY, 2, 1e-4).filter(z), "no slope", without="sigma-point")


def test_a_sensor_that_is_rightly_saturated_and_iterations_that_converge_raise_no_alarm():
    assert not said(lambda: ExtendedKalmanFilter(BATTERY, 1.2, 0.01).filter(2 + 0.01 * NOISE))
    assert not said(lambda: nlkf.IteratedExtendedKalmanFilter(BATTERY, 0.3, 0.1, tolerance=0).filter(np.full(9, 0.9)))


WALK = Model(Discrete(1, 1), Sensor(1, 1))


@pytest.mark.parametrize(
    "run",
    [
        lambda flt: flt.filter([0, 0, 0, 0], t=[0, 1, 2, 4]),
        lambda flt: flt.filter(np.zeros((2, 3, 1)), t=[[0, 1, 2], [0, 1, 1.5]]),
        lambda flt: flt.forecast([1, 2, 10]),
        lambda flt: flt.forecast([10, 11, 12]),
        lambda flt: flt.resume(flt.filter([0, 0, 0])).forecast(12),
        lambda flt: flt.filter(pd.Series(0.0, pd.period_range("2020-01", periods=9, freq="M").delete(4))),
    ],
)
def test_intervals_that_the_dynamics_ignore(run):
    says(lambda: run(KalmanFilter(WALK, 0, 1)), "do not use dt")
    for dynamics in Discrete(1, lambda dt: dt), Continuous(0, 1), Discrete(1):
        assert not said(lambda dynamics=dynamics: run(KalmanFilter(Model(dynamics, Sensor(1, 1)), 0, 1)))


@pytest.mark.parametrize(
    "t",
    [
        np.arange(50) + 0.04 * NOISE[:50],
        np.repeat(np.arange(25), 2),
        pd.date_range("2020", periods=50, freq="MS"),
        pd.bdate_range("2020", periods=51).delete(20),
        pd.date_range("2020-03-01", periods=50, tz="Europe/Paris"),
    ],
)
def test_jitter_repeats_and_calendars_raise_no_alarm(t):
    assert not said(lambda: KalmanFilter(WALK, 0, 1).filter(np.zeros(50), t))


def test_a_forecast_at_longer_intervals_than_the_records():
    flt = nlkf.KalmanFilter(nlkf.Model(nlkf.Discrete(0.9, 1), nlkf.Sensor(1, 1)), 0, 1)
    flt = flt.resume(flt.filter([1.0, 2.0], t=[0, 1]))
    assert flt.forecast([2, 3]).status == 0
    with pytest.warns(nlkf.FilterWarning, match="intervals of 1 and 7"):
        flt.forecast([8, 15])


def test_a_failure_on_daily_rows_mentions_seconds():
    flt = nlkf.KalmanFilter(nlkf.Model(nlkf.Continuous(0.1, 1), nlkf.Sensor(1, 1)), 1, 1)
    with pytest.raises(nlkf.FilterError, match="rates are in seconds"):
        flt.filter([1.0, 2.0], t=np.datetime64("2026-01-01") + np.arange(2), errors="raise")


@pytest.mark.parametrize("burst", [20, 40])
def test_a_robust_sensor_says_only_that_it_discounted_a_long_burst(burst):
    z = NOISE[:300] + 60 * (abs(np.arange(300) - 150.1) < burst / 2)
    messages = said(lambda: KalmanFilter(Model(Discrete(1, 1e-5), Sensor(1, 1, robust=0.95)), 0, 1).filter(z))
    assert [("little weight" in each, "lost the track" in each) for each in messages] == [(True, False)] * (burst > 25)


def test_a_step_that_is_too_long_only_in_a_burst():
    def shaken(x, t):
        return np.exp(-(((t - 700) / 4) ** 2)) * np.cos(5 * t) + 0 * x

    def run(step):
        return ExtendedKalmanFilter(Model(Continuous(shaken, step=step), Sensor(1, 1)), 0, 1e-8, t0=0).forecast(t)

    t = np.arange(1.0, 1000)
    says(lambda: run(1), "too long")
    assert not said(lambda: run(0.02))


def test_a_live_bank_names_the_track():
    bank = KalmanFilter(Model(Discrete(1, 1e-6), Sensor(1, 1)), np.zeros((7, 1)), 1e-6)
    says(lambda: [bank.update(50.0 * (np.arange(7) == 5)) for _ in range(20)], "in track 5")


def test_live_intervals_that_discrete_dynamics_ignore():
    def run(*intervals):
        flt = KalmanFilter(Model(Discrete(0.9, 1), Sensor(1, 1)), 0, 1, t0=0)
        return [flt.predict(dt) for dt in intervals]

    says(lambda: run(1, 1, 0.3, 1, 5), "do not use dt")
    assert not said(lambda: run(1, 1.2, 0, 0.9))
    assert not said(lambda: run(86400, 3 * 86400, 86400))  # a weekend
