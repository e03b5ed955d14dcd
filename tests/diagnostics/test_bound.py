"""The Cramer-Rao bound where the noise depends on the state."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import nlkf
from nlkf import Continuous, Discrete, Model, Sensor
from nlkf.diagnostics import cramer_rao


@pytest.mark.parametrize("unit", [1, 1e-9, 1e9])
@pytest.mark.parametrize("gate", [None, 0.5])
def test_noise_in_proportion_to_a_decaying_state(unit, gate):
    model = Model(Continuous(-0.2, step=0.01), Sensor(1, lambda x: (0.5 * x[0]) ** 2, gate=gate))
    t = np.array([0.5, 1, 1, 4])
    information = 1 / 100 + np.arange(1, 5) * (4 + 2) / 3**2  # of the start
    bound = cramer_rao(model, 3 * unit, 100 * unit**2, t, t0=0)
    assert_allclose(bound.ravel() / unit**2, np.exp(-0.4 * t) / information)


def test_correlated_noise_against_the_variance_of_the_score():
    def noise(x):
        return np.array([[1 + x[0] ** 2, x[0] * x[1]], [x[0] * x[1], np.exp(x[1])]])

    from scipy.stats import multivariate_normal

    x = np.array([0.8, 0.5])
    nodes, weights = np.polynomial.hermite_e.hermegauss(5)
    z = x + np.reshape(np.meshgrid(nodes, nodes), (2, -1)).T @ np.linalg.cholesky(noise(x)).T
    densities = [
        [multivariate_normal(x + h, noise(x + h)).logpdf(z) for h in sign * np.eye(2)] for sign in (1e-5, -1e-5)
    ]
    scores = np.subtract(*densities) / 2e-5
    information = scores * np.outer(weights, weights).ravel() @ scores.T / (2 * np.pi)
    bound = cramer_rao(Model(Discrete(1), Sensor(1, noise)), x, 1e10, [0, 1, 2])
    assert_allclose(bound, np.linalg.inv(information) / np.arange(1, 4)[:, None, None], rtol=1e-6)


def test_noise_that_follows_time_inputs_and_params_in_tracks_of_several_sensors():
    sensors = {
        "plain": Sensor(1, 2.0),
        "blind": Sensor(lambda: [0, 0], lambda x, t, dt, u, k: np.exp(x[0] * k * (t + dt + u[0]))),
    }
    t, u, k = np.array([1, 1.5, 3]), np.array([0.1, -0.7, 0.4]), np.array([1.0, 2.0])
    bound = cramer_rao(Model(Discrete(1), sensors, params={"k": 1}), 0.3, 1, t, t0=0, u=u, params={"k": k})
    slopes = np.outer(k, t + np.diff(t, prepend=0) + u)
    assert_allclose(bound[..., 0, 0], 1 / (1 + np.cumsum(1 / 2 + slopes**2, axis=1)))


@pytest.mark.parametrize(
    "noise", [{"Q": lambda x, t, dt: (x[0] + t) ** 2 * dt}, {"Q": lambda dt: dt, "G": lambda x, t: x[0] + t}]
)
def test_process_noise_against_tichavskys_recursion(noise):
    t, x, information, expected = np.array([0, 1, 1, 3, 3.5]), 2.0, 1 / 5, []
    for start, dt in zip(np.append(0, t), np.diff(t, prepend=0)):
        if dt:
            q = (x + start) ** 2 * dt
            information = 1 / q - (0.9 / q) ** 2 / (information + 0.81 / q + 2 / (x + start) ** 2)
            x *= 0.9
        information += 1 / 3
        expected.append(1 / information)
    assert_allclose(cramer_rao(Model(Discrete(0.9, **noise), Sensor(1, 3)), 2, 5, t).ravel(), expected)


def test_singular_noise_tells_by_its_size_and_not_by_its_turning():
    def bound(G):
        return cramer_rao(Model(Discrete(1, 1, G), Sensor(np.eye(3)[:2], 1)), [0, 0, 0.5], 1, [1, 2], t0=0)[:, 2, 2]

    assert_allclose(bound(lambda x: [[x[2]], [2 * x[2]], [0]]), 1 / (1 + np.array([8, 16])))
    assert_allclose(bound(lambda x: [[np.cos(x[2])], [np.sin(x[2])], [0]]), 1)


def test_what_is_known_exactly_stays_so():
    model = Model(Discrete(1), Sensor(1, lambda x: x**2))
    assert_allclose(cramer_rao(model, [0, 1, 2], [1, 0, 1], [0])[0], np.diag([0, 0, 4 / 7]), atol=1e-15)


def test_continuous_noise_warns_only_if_it_depends_on_the_state():
    cramer_rao(Model(Continuous(-1, lambda t: 1 + t, step=0.1), Sensor(1, 1)), 1, 1, [0, 1])
    with pytest.warns(nlkf.FilterWarning, match="Q or G depends on the state"):
        cramer_rao(Model(Continuous(-1, lambda x: x**2, step=0.1), Sensor(1, 1)), 1, 1, [0, 1])


def test_a_failed_track_is_nan_from_there_on():
    model = Model(Discrete(lambda x: np.sqrt(x) - 1), Sensor(1, lambda x: 1 + x**2))
    with pytest.warns(nlkf.FilterWarning, match="track 0 at step 2"):
        bound = cramer_rao(model, [[0.5], [1e4]], 1, [0, 1, 2, 3])
    assert np.isnan(bound[..., 0, 0]).tolist() == [[False, False, True, True], [False] * 4]
