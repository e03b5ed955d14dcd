"""Hamasaki's smoother, its front end, and its coefficient as a fading factor."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracles import JointGaussian
from zoo import assert_close

import nlkf
from nlkf import Continuous, Discrete, Model, RealTimeSmoother, Sensor
from nlkf._demos.hamasaki import trial

PROBLEM = nlkf.problems.hamasaki()


def test_golden_case_whole_and_live():
    z = [[-0.2, 0.3], [0.5, 0.1], [4.0, 2.0]]
    flt = PROBLEM.filter(RealTimeSmoother)
    result = flt.filter(z, dt=2, keep=("x", "P", "convergence"))
    assert_allclose(result.convergence, [1.085184400, 1.033341922, 2.554899560], atol=1e-8)
    assert_allclose(
        result.x, [[-0.195920722, 0.263488], [0.475143072, 0.186095861], [3.668093377, 1.171313462]], atol=1e-8
    )
    assert_allclose(
        result.std**2, [[0.11049204, 0.130812382], [0.095894218, 0.069975558], [0.094603484, 0.058967183]], atol=1e-8
    )
    for reading in z:
        flt.predict(2)
        flt.update(reading)
    assert np.array_equal(flt.x, result.x[-1])


@pytest.mark.parametrize(
    ("tuning", "expected"),
    [
        ((0.05, 0.8, 0.8), (0.104, 0.051, 0.047, 0.263, 0.888)),
        ((0.05, 0.8, 0), (0.107, 0.053, 0.049, 0.264, 0.878)),
        ((0.1, 0.5, 0.5), (0.115, 0.059, 0.055, 0.271, 0.850)),
        ((0.1, 0.5, 0), (0.125, 0.068, 0.062, 0.274, 0.838)),
    ],
)
def test_tunings_without_a_step(tuning, expected):
    own = trial("velocity", 0, 1000, 0, **dict(zip(("threshold", "memory", "variance_memory"), tuning)))
    assert_allclose([*own.rms[[15, 60], 1], own.over(50, 99), own.over(50, 99, 0)], expected[:4], rtol=0.1)
    assert_allclose(own.inverse_K[50:100].mean(), expected[4], atol=0.02)


@pytest.mark.quick_sample(3)
@pytest.mark.parametrize(
    ("kind", "size", "expected"),
    [
        ("velocity", 0.1, (0.108, 0.100, 0.079, 0.046, 0.065, 0.834)),
        ("velocity", 1, (0.982, 0.316, 0.108, 0.052, 0.575, 0.876)),
        ("velocity", 10, (0.391, 0.351, 0.111, 0.052, 5.74, 0.876)),
        ("position", 0.1, (0.048, 0.040, 0.038, 0.032, 0.029, 0.882)),
        ("position", 1, (0.247, 0.041, 0.039, 0.032, 0.0324, 0.881)),  # K = 1: from 8000 runs of the NumPy version
        ("position", 10, (1.143, 0.254, 0.095, 0.050, 0.042, 0.876)),
        ("acceleration", 0.001, (0.041, 0.042, 0.053, 0.098, 0.123, 0.656)),
        ("acceleration", 0.01, (0.046, 0.122, 0.292, 0.199, 1.19, 0.576)),
        ("acceleration", 0.1, (0.202, 0.623, 0.323, 0.317, 11.9, 0.357)),
        ("acceleration", 1, (1.892, 0.384, 0.385, 0.387, 119, 0.000)),
    ],
)
def test_steps(kind, size, expected):
    own, fixed = trial(kind, size, 2000, 0), trial(kind, size, 2000, 0, threshold=0)
    assert_allclose([*own.rms[[100, 105, 120], 1], own.over(150, 199), fixed.over(150, 199)], expected[:5], rtol=0.1)
    assert_allclose(own.inverse_K[150:].mean(), expected[5], atol=0.02)


def test_with_k_of_one_the_velocity_is_the_plain_mean():
    z = PROBLEM.simulate(1, 0).z[0]
    result = RealTimeSmoother(PROBLEM.model, [0, 0], 1e12, threshold=0).filter(z)
    assert_allclose(result.x[-1, 1], z[:, 1].mean())
    assert_allclose(result.P[-1, 1, 1], 0.15037593 / len(z))


def test_any_second_order_equation_and_far_prediction():
    model = Model(Continuous(lambda x, t: [x[1], np.cos(t) - 4 * x[0]], step=0.01), Sensor(np.eye(2), [1e-4, 1e-4]))

    def path(t):
        return np.column_stack([np.cos(t) / 3 + np.sin(2 * t), -np.sin(t) / 3 + 2 * np.cos(2 * t)])

    t, flt = np.arange(1, 201) * 0.1, RealTimeSmoother(model, [0, 0], 100, t0=0)
    flt = flt.resume(flt.filter(path(t) + np.random.default_rng(0).normal(0, 0.01, (200, 2)), t))
    before, ahead = flt.x, np.array([50, 100])
    error = before - path(t[-1:])[0]
    free = error[0] * np.cos(2 * (ahead - 20)) + error[1] / 2 * np.sin(2 * (ahead - 20))
    assert np.all(abs(error) < 0.01)
    assert_allclose(flt.forecast(ahead).x[:, 0], path(ahead)[:, 0] + free, atol=1e-6)
    assert np.array_equal(flt.x, before)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (Model(Discrete(1, Q=1), Sensor(1, 1)), {}, "Q=0"),
        (Model(Discrete(1), Sensor([1, 0], 1)), {}, "both position and velocity"),
        (Model(Discrete(1), Sensor(lambda x: x[::-1], 1)), {}, "both position and velocity"),
        (Model(Discrete(1), Sensor(1, [[2, 1], [1, 2]])), {}, "R must be diagonal"),
        (PROBLEM.model, {"P0": [[2, 1], [1, 2]]}, "P0 must be diagonal"),
        (PROBLEM.model, {"x0": [0, 0, 0]}, "position.*velocity"),
        (PROBLEM.model, {"square_root": True}, "square_root"),
        (PROBLEM.model, {"fading": nlkf.AdaptiveFading()}, "fading"),
        (PROBLEM.model, {"memory": 1}, "memory"),
    ],
)
def test_what_it_cannot_honour_is_refused(model, options, message):
    with pytest.raises(ValueError, match=message):
        RealTimeSmoother(model, **{"x0": [0, 0], "P0": 1} | options)


def test_windows_match_polyfit_and_the_papers_variances():
    t, y = 1.7e9 + np.arange(105) / 8, np.random.default_rng(0).normal(size=(2, 105))
    y[1, 45], y[0, 20:38] = np.nan, np.nan
    windows = nlkf.fit_windows(t, y)
    known = np.flatnonzero(~np.isnan(y[1, 40:60])) + 40
    coefficients, covariance = np.polyfit(t[known] - windows.t[2], y[1, known], 2, cov=True)
    assert windows.z.shape == (2, 5, 2)
    assert np.isnan(windows.z[0, 1]).all()
    assert_allclose(windows.z[1, 2], coefficients[:0:-1])
    assert_allclose(windows.sigma[1, 2] ** 2, np.diag(covariance)[:0:-1])

    t, y = pd.date_range("2024", periods=20, freq="100ms", tz="Asia/Tokyo"), y[1, :20]
    stamps, _, sigma = nlkf.fit_windows(t, y)
    assert stamps[0] == t[0] + pd.Timedelta("950ms")
    assert_allclose(sigma[0] ** 2 / (np.polyfit(range(20), y, 2, full=True)[1] / 17), [0.1129734848, 0.1503759398])


F, R = np.array([[1.0, 2], [0, 1]]), PROBLEM.model.sensors.R


@pytest.mark.quick_sample(1)
@pytest.mark.parametrize(
    ("threshold", "expected"),
    [
        (None, ("0.0010", "0.605", "0.605", "0.95")),
        (0.05, ("0.002", "0.0026", "0.0021", "0.29")),
        (0.01, ("0.0011", "0.0013", "0.0013", "0.56")),
    ],
)
def test_fading_table(threshold, expected):
    runs = PROBLEM.simulate(2000, 0)
    flt = PROBLEM.filter(nlkf.KalmanFilter, fading=threshold and nlkf.AdaptiveFading(threshold))
    both, position = (
        flt.filter(z, runs.t, errors="warn" if threshold else "ignore") for z in (runs.z, runs.z * [1, np.nan])
    )
    error, alone = ((result.x - runs.x)[..., 1] ** 2 for result in (both, position))
    found = [
        error[:, 49:99].mean() ** 0.5,
        error[:, 149:].mean() ** 0.5,
        alone[:, 149:].mean() ** 0.5,
        error[:, 49:99].mean() / both.P[:, 49:99, 1, 1].mean(),
    ]
    half_digits = [0.5 * 10.0 ** -len(str(value).partition(".")[2]) for value in expected]
    assert np.all(abs(np.subtract(found, list(map(float, expected)))) <= 0.1 * np.array(found) + half_digits)


def test_fading_is_its_equations_and_smooths_as_process_noise(make):
    z = PROBLEM.simulate(1, 0).z[0, 94:106] * 5
    x, P, u, steps, factors = np.zeros(2), np.eye(2), np.zeros(2), [], []
    for reading in z:
        x, P = F @ x, F @ P @ F.T
        u = 0.8 * u + 0.6 * np.linalg.solve(np.linalg.cholesky(P + np.diag(R)), reading - x)
        factors.append(np.exp(min(16, 2 * 0.01 * np.mean(u**2))))
        steps.append((F, 0, (factors[-1] - 1) * P))
        information = np.linalg.inv(factors[-1] * P)
        P = np.linalg.inv(information + np.diag(1 / R))
        x = P @ (information @ x + reading / R)
    flt = make(Model(Discrete(F), PROBLEM.model.sensors), [0, 0], 1, t0=0, fading=nlkf.AdaptiveFading(0.01))
    result = flt.smooth(z, keep=("x", "P", "convergence"))
    assert_allclose(result.convergence, factors)
    assert_close(result, *JointGaussian([0, 0], np.eye(2), steps, np.eye(2), np.diag(R), z).estimates(12), 1e-6)
