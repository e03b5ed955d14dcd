"""Accuracy, consistency and the check of derivatives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from zoo import EVERYTHING

import nlkf
from nlkf import Discrete, Function, KalmanFilter, Model, Sensor, diagnostics


def tracker(q=1.0, r=1.0):
    model = Model(
        Discrete([[0.9, 1], [0, 0.8]], q * np.array([0.1, 0.2])), Sensor(1, r * np.array([[1, 0.5], [0.5, 2]]))
    )
    return KalmanFilter(model, [0, 0], 1, t0=0)


RUNS = nlkf.simulate(tracker().model, [0, 0], np.arange(1, 2001), t0=0, P0=1, tracks=20, seed=0)
RUNS.z[np.random.default_rng(0).random(RUNS.z.shape) < 0.2] = np.nan


@pytest.mark.parametrize("level", [0.8, 0.95])
@pytest.mark.parametrize("tracks", [0, slice(None)])
def test_bounds_hold_at_their_rate(level, tracks):
    result = tracker().filter(RUNS.z[tracks], keep=EVERYTHING)
    for statistic in diagnostics.nees(result, RUNS.x[tracks], level=level), diagnostics.nis(result, level=level):
        assert_allclose(statistic.inside, level, atol=0.03)
        assert_allclose(statistic.ratio, 1, atol=0.08)
    assert_allclose(diagnostics.nis(tracker().filter(RUNS.z[tracks], keep=("innovation", "S"))).values, result.nis)


@pytest.mark.parametrize(
    ("q", "r", "present", "absent"),
    [
        (1, 1, ["consistent", "white"], ["confident", "correlated"]),
        (0.01, 1, ["Readings: overconfident", "correlated", "States: overconfident"], ["underconfident"]),
        (10, 10, ["Readings: underconfident", "white"], ["overconfident", "correlated"]),
    ],
)
@pytest.mark.parametrize("tracks", [0, slice(None)])
def test_summary_in_words(q, r, present, absent, tracks):
    words = diagnostics.summary(tracker(q, r).filter(RUNS.z[tracks], keep=EVERYTHING), RUNS.x[tracks])
    assert all(word in words for word in present)
    assert not any(word in words for word in absent)


def test_whiteness_p_values_are_uniform_and_see_correlation():
    p = [diagnostics.whiteness(tracker().filter(z, keep=("innovation", "S"))).p_value for z in RUNS.z]
    assert 0.3 < np.mean(p) < 0.7
    noise = np.random.default_rng(0).normal(size=20_001)
    blind = KalmanFilter(Model(Discrete(1), Sensor(1, 1)), 0, 0).filter(
        noise[1:] + noise[:-1], keep=("innovation", "S")
    )
    assert_allclose(diagnostics.whiteness(blind, lags=2).autocorrelation.ravel(), [0.5, 0], atol=0.03)


def test_errors_wrap_and_leave_out_failed_tracks():
    model = Model(Discrete(lambda x: [x[0], np.sqrt(x[1])]), Sensor(1, 1), angles=[0])
    result = nlkf.ExtendedKalmanFilter(model, [[3, 1], [3, -1]], 0, t0=0).forecast([1, 2], errors="ignore")
    truth = [[-3, 2], [-3, 4]]
    assert_allclose(diagnostics.bias(result, truth), [6 - 2 * np.pi, -2])
    assert_allclose(diagnostics.rmse(result, truth, per_step=True)[:, 1], [1, 3])
    with pytest.raises(ValueError, match=r"truth has shape \(2,\)"):
        diagnostics.rmse(result, [1, 2])


def test_nees_counts_the_rank_of_a_singular_covariance():
    flt = KalmanFilter(Model(Discrete(1), Sensor(1, 1)), np.zeros(3), [[4, 2e-6, 0], [2e-6, 1e-12, 0], [0, 0, 0]], t0=0)
    statistic = diagnostics.nees(flt.forecast(1), [[6, 3e-6, 0]])
    assert_allclose([statistic.values[0], statistic.dof[0]], [9, 1])


def test_cramer_rao_of_a_decay():
    t, model = np.arange(1, 6), Model(nlkf.Continuous(-0.3, step=0.01), Sensor(np.square, 0.5))
    information = 1 / 4 + np.cumsum((2 * 3 * np.exp(-0.6 * t)) ** 2 / 0.5)
    assert_allclose(diagnostics.cramer_rao(model, 3, 4, t, t0=0).ravel(), np.exp(-0.6 * t) / information)


def test_compare():
    table = diagnostics.compare({"right": tracker(), "stiff": tracker(0.01)}, RUNS.z, RUNS.x)
    assert np.all(table.rmse["right"] < table.rmse["stiff"])
    assert table.nees["stiff"] > 10
    assert [line.split()[0] for line in str(table).splitlines()] == ["filter", "right", "stiff"]


def test_what_was_not_kept_says_how_to_keep_it():
    for function in diagnostics.nis, diagnostics.whiteness, diagnostics.summary:
        with pytest.raises(AttributeError, match="keep="):
            function(tracker().filter(RUNS.z[0]))


@pytest.mark.parametrize("unit", [1, 1e-6, 1e6])
def test_check_of_derivatives(unit):
    def h(x):
        return [x[0] * np.sin(x[1] / unit), 1e5 + x[0] ** 2]

    def jacobian(x):
        return [[np.sin(x[1] / unit), x[0] * np.cos(x[1] / unit) / unit], [2 * x[0], 0]]

    def hessian(x):
        mixed = np.cos(x[1] / unit) / unit
        return np.array([[[0, mixed], [mixed, -x[0] * np.sin(x[1] / unit) / unit**2]], [[2, 0], [0, 0]]])

    x = [1.3, 0.7 * unit]
    assert diagnostics.check_derivatives(Function(h, jacobian, hessian), x)
    assert diagnostics.check_derivatives(Function(h, hessian=hessian), x)
    wrong = Function(h, lambda x: np.array(jacobian(x)) * [[1, 1.001], [1, 1]])
    check = diagnostics.check_derivatives(Model(Discrete(1), {"radar": Sensor(wrong, 1)}), x)
    assert not check
    assert "jacobian of h of sensor 'radar' is wrong: entry [0, 1]" in str(check)
    assert not diagnostics.check_derivatives(Function(h, jacobian, lambda x: hessian(x) / 2), x)


def test_a_summary_tells_outliers_from_too_little_noise():
    flt = nlkf.KalmanFilter(nlkf.Model(nlkf.Discrete(1, 0.01), nlkf.Sensor(1, 1, robust=0.95)), 0, 1)
    z = np.random.default_rng(0).standard_normal(200)
    assert "raise Q or R" in nlkf.diagnostics.summary(flt.filter(2 * z, keep="nis"))
    z[::50] += 30
    assert "without 4 outliers" in nlkf.diagnostics.summary(flt.filter(z, keep="nis"))
