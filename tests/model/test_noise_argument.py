"""Dynamics that ask for their noise w."""

from functools import partial

import attitudes
import numpy as np
import pytest
from numpy.testing import assert_allclose

import nlkf
from nlkf import Continuous, Discrete, Model, Sensor
from nlkf import ExtendedKalmanFilter as EKF

Q = [[0.04, 0.01], [0.01, 0.02]]
RNG = np.random.default_rng(0)
RECORD = {"z": RNG.normal(0, 1, (8, 2)), "u": RNG.normal(1, 0.3, (8, 2)), "dt": 0.5}


def drive(x, u):
    return np.array([u[0] * np.cos(x[2]), u[0] * np.sin(x[2]), u[0] * u[1]])


def G(x, u):
    return np.array([[np.cos(x[2]), 0], [np.sin(x[2]), 0], [u[1], u[0]]])


def assert_alike(make, dynamics, other, record=RECORD):
    results = [
        make(Model(each, Sensor(np.eye(2, 3), 1)), [0, 0, 0.3], 0.1, t0=0).smooth(**record)
        for each in (dynamics, other)
    ]
    assert_allclose(results[0].x, results[1].x, atol=1e-12)
    assert_allclose(results[0].P, results[1].P, atol=1e-12)


def test_discrete(make):
    by_hand = Discrete(lambda x, u, dt: x + dt * drive(x, u), Q, lambda x, u, dt: dt * G(x, u))
    assert_alike(make, Discrete(lambda x, u, w, dt: x + dt * drive(x, u + w), Q), by_hand)


@pytest.mark.parametrize("options", [{}, {"step": 0.1}])
def test_continuous_with_noise_that_varies(options):
    def noise(u):
        return 0.01 * u**2

    assert_alike(
        EKF, Continuous(lambda x, u, w: drive(x, u + w), noise, **options), Continuous(drive, noise, G, **options)
    )


def test_a_lone_noise_serves_as_a_scalar_even_through_a_table():
    knots = np.linspace(-1, 1, 9)

    def f(x, w):
        return np.array([x[0], x[1] + np.interp(w, knots, 3 * knots), x[2] * np.exp(w)])

    assert_alike(EKF, Discrete(f, 0.1), Discrete(1, 0.1, lambda x: [0, 3, x[2]]), {"z": RECORD["z"]})


def test_gyro_noise_enters_the_attitude():
    def f(x, u, w):
        return [*attitudes.spin(x, u + w[:3])[:4], *w[3:]]

    record = attitudes.record()[0]
    results = [
        EKF(model, attitudes.X0, attitudes.P0, t0=0).filter(**record)
        for model in (
            attitudes.model(step=0.05),
            Model(Continuous(f, attitudes.DENSITY, step=0.05), attitudes.MODEL.sensors, quaternions=0),
        )
    ]
    assert_allclose(results[0].P, results[1].P, atol=1e-15)


def test_simulation_passes_real_draws():
    model = Model(Discrete(lambda x, w: [x[0] * np.exp(w[0]), w[1] ** 2 + w[2]], [0.25, 4, 0]), Sensor(1, 1))
    x = nlkf.simulate(model, [1, 0], [1, 2], t0=0, tracks=20_000, seed=0).x[:, 1]
    assert_allclose([np.log(x[:, 0]).var(), x[:, 0].mean(), x[:, 1].mean()], [0.5, np.exp(0.25), 4], rtol=0.03)


def test_any_other_w_keeps_its_meaning():
    def f(x, w=2.0):
        return w * x

    for dynamics, params, end in (f, None, 2), (lambda x, w: w * x, {"w": 3}, 3), (partial(f, w=4), None, 4):
        flt = EKF(Model(Discrete(dynamics, 1), Sensor(1, 1), params=params), 1, 0, t0=0)
        flt.predict()
        assert (flt.x, flt.P) == (end, 1)


@pytest.mark.parametrize(
    ("dynamics", "h", "message"),
    [
        (Discrete(lambda x, w: x + w, 1, [1, 1]), 1, "leave G out"),
        (Discrete(nlkf.Function(lambda x, w: x + w), 1), 1, "Function cannot ask for the noise"),
        (Discrete(lambda x, w: [x[0] + w[0], x[1] + w[1]], 1), 1, "w has the size of Q, which is 1"),
        (Discrete(1), lambda x, w: x + w, "h has an argument 'w'"),
    ],
)
def test_refusals(dynamics, h, message):
    with pytest.raises(nlkf.ModelError, match=message):
        EKF(Model(dynamics, Sensor(h, 1)), [0, 0], 1)
