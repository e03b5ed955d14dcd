"""Runge-Kutta-Gill, and simulation on it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import van_loan

import nlkf
from nlkf import Continuous, Discrete, Model, Sensor


def forecast(f, step, t, x0=1.0, kind=nlkf.ExtendedKalmanFilter, t0=0.0, P0=1.0, **noise):
    return kind(Model(Continuous(f, step=step, **noise), Sensor(lambda x: x[0], 1)), x0, P0, t0=t0).forecast(t)


def test_fourth_order_in_state_transition_and_noise():
    """x' = -2 t x^2 has x = 1 / (1 + t^2) and Phi(t, s) = ((1 + s^2) / (1 + t^2))^2."""
    errors = []
    for step in 0.05, 0.025, 0.0125:
        carried, driven = (forecast(lambda x, t: -2 * t * x**2, step, 2.0, Q=Q, P0=P0) for Q, P0 in ((0, 1), (1, 0)))
        Qd = (np.polynomial.Polynomial([1, 0, 1]) ** 4).integ()(2) / 5**4
        errors.append(abs(np.array([carried.x.item() - 0.2, carried.P.item() - 5.0**-4, driven.P.item() - Qd])))
    assert_allclose(np.log2(np.divide(errors[:-1], errors[1:])), 4, atol=0.25)


def test_the_tableau_is_gills():
    s, h, f = 0.5**0.5, 0.5, np.cos
    k1 = f(1.0)
    k2 = f(1 + h * k1 / 2)
    k3 = f(1 + h * ((s - 0.5) * k1 + (1 - s) * k2))
    k4 = f(1 + h * (-s * k2 + (1 + s) * k3))
    assert_allclose(forecast(np.cos, h, h).x.item(), 1 + h / 6 * (k1 + (2 - 2 * s) * k2 + (2 + 2 * s) * k3 + k4), 1e-15)


@pytest.mark.parametrize("n", [3, 18])
@pytest.mark.parametrize("kind", [nlkf.KalmanFilter, nlkf.SecondOrderFilter, nlkf.UnscentedKalmanFilter])
def test_noise_matches_van_loan(n, kind):
    rng = np.random.default_rng(n)
    F, G, Q = rng.normal(size=(n, n)) / n, rng.normal(size=(n, 2)), np.array([[2, 0.5], [0.5, 1]])
    Phi, Qd = van_loan(F, G @ Q @ G.T, 1.3)
    result = forecast(F, 0.005, 1.3, np.ones(n), kind, Q=Q, G=G, P0=0)
    assert_allclose(result.x[0], Phi.sum(axis=1), rtol=1e-9)
    assert_allclose(result.P[0], Qd, atol=1e-8)


@pytest.mark.parametrize(
    ("t0", "dt", "step", "steps"),
    [(0, 1.0, 0.02, 50), (0, 0.1 + 0.2, 0.1, 3), (0, 1.0, 0.3, 4), (0, 1e-9, 1, 1), (1.7e9, 0.1, 0.02, 5)],
)
def test_fewest_equal_steps(t0, dt, step, steps):
    times = []

    def f(x, t):
        times.append(t)
        return -x

    forecast(nlkf.Function(f, jacobian=lambda x: -1.0), step, t0 + dt, t0=t0)
    assert len(times) == 4 * steps
    assert_allclose(np.array(times[::4]) - t0, dt * np.arange(steps) / steps, atol=1e-6 * dt + 1e-15 * t0)


@pytest.mark.parametrize("kind", [nlkf.KalmanFilter, nlkf.CubatureKalmanFilter])
def test_noise_follows_the_time_and_the_mean(kind):
    """x = 3 + t, so the variance is the integral of (3 + t) t^2 from 0 to 2."""
    assert_allclose(forecast(lambda x: 1, 0.1, 2.0, 3.0, kind, P0=0, Q=lambda x, t: x[0] * t**2).P, 12)


def test_second_order_prediction_is_exact_for_a_quadratic_map():
    result = nlkf.SecondOrderFilter(Model(Discrete(np.square), Sensor(1, 1)), 3.0, 0.5, t0=0).forecast(1)
    assert_allclose([result.x.item(), result.P.item()], [9.5, 4 * 9 * 0.5 + 2 * 0.25])


def test_simulated_noise_has_the_models_covariance():
    F, Q, R, P0 = np.array([[0, 1], [-2, -0.5]]), np.diag([0, 1.5]), [[1, 0.6], [0.6, 2]], np.diag([0.3, 0])
    model = Model(Continuous(F, Q, step=0.1), Sensor(np.eye(2), R))
    runs = nlkf.simulate(model, [1, 0], [0, 0.7, 0.7, 2.0], P0=P0, tracks=40_000, seed=0)
    Phi, Qd = van_loan(F, Q, 2.0)
    assert_allclose(runs.x[:, -1].mean(axis=0), Phi[:, 0], atol=0.02)
    assert_allclose(np.cov(runs.x[:, -1].T), Phi @ P0 @ Phi.T + Qd, atol=0.03)
    assert_allclose(np.cov((runs.z - runs.x).reshape(-1, 2).T), R, atol=0.03)
    assert np.array_equal(runs.x[:, 1], runs.x[:, 2])


def test_simulated_noise_passes_through_nonlinear_dynamics():
    """A double well's stationary density is exp(2 (x^2/2 - x^4/4) / q), which no linearization gives."""
    model = Model(Continuous(lambda x: x - x**3, Q=1, step=0.01), Sensor(1, 0))
    x = nlkf.simulate(model, 1.0, [20.0], t0=0, tracks=4000, seed=0).x
    grid = np.linspace(-4, 4, 801)
    assert_allclose(np.mean(x**2), np.average(grid**2, weights=np.exp(grid**2 - grid**4 / 2)), rtol=0.05)


def test_simulation_is_seeded_shaped_and_the_same_at_any_width(width):
    model = Model(
        Discrete(lambda x, u, gain: gain * x + u, Q=1),
        {"a": Sensor(1, 1), "b": Sensor([[1], [2]], 0)},
        params={"gain": 1.0},
    )
    runs = nlkf.simulate(model, 0, [1, 2], t0=0, u=[1, 2], params={"gain": [0, 1, 2.0]}, seed=5)
    w = np.random.default_rng(5).standard_normal((3, 9))[:, [1, 5]]
    assert_allclose(runs.x[:, 1, 0], np.arange(3) * (1 + w[:, 0]) + 2 + w[:, 1])
    assert runs.z["a"].shape == (3, 2, 1)
    assert np.array_equal(runs.z["b"], runs.x * [1, 2])
    assert nlkf.simulate(model, 0, [1, 2], u=[1, 2]).x.shape == (2, 1)
