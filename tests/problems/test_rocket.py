"""The scalar filter of the rocket note."""

from numpy.testing import assert_allclose

import nlkf
from nlkf import Discrete, KalmanFilter, Model, Sensor


def test_printed_table(make):
    problem = nlkf.problems.rocket()
    result = problem.filter(make).filter(problem.z, keep=("x", "P", "x_prior", "P_prior"))
    rows = [0, 1, 2, 3, 19]
    assert_allclose(result.x[rows, 0], [1.15, 1.895692308, 3.229909297, 3.943567771, 20.071631581], atol=1e-8)
    assert_allclose(result.P[rows, 0, 0], [0.555555556, 0.446153846, 0.410430839, 0.397746671, 0.390388204], atol=1e-8)
    assert_allclose(result.P[-1], (17**0.5 - 1) / 8, atol=1e-8)
    assert_allclose([result.x_prior[:2, 0], result.P_prior[:2, 0, 0]], [[1, 2.15], [1.25, 0.806]], atol=5e-4)


def test_its_exercises():
    model = Model(Discrete(1), Sensor(2, 1))
    prior = KalmanFilter(model, 2, 0.5).filter([None])
    assert_allclose([bound.item() for bound in prior.interval(0.9)], [0.836913, 3.163087], atol=1e-6)
    assert_allclose([bound.item() for bound in prior.interval()], [0.614, 3.386], atol=5e-4)
    posterior = KalmanFilter(model, 1, 0.5).filter([3])
    assert_allclose([posterior.x.item(), posterior.P.item()], [4 / 3, 1 / 6])
