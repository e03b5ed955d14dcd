"""Sigma-point rules, and the Bouc-Wen closed form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import quadrature
from scipy.integrate import dblquad
from scipy.stats import multivariate_normal
from zoo import TURN, TURN_PRIOR, turn_readings

import nlkf
from nlkf import Discrete, Model, Sensor, StatisticalLinearizationFilter
from nlkf._demos.bouc_wen import trial

MEAN, P = np.array([0.1, 0.3, -0.2]), np.array([[0.2, 0.05, 0.02], [0.05, 0.5, 0.15], [0.02, 0.15, 0.25]])


def regression(problem, mean, P, **options):
    """a3, B32 and B33 of the drift, taken as a map whose first two outputs are v and phi themselves."""
    drift = problem.model.dynamics.f
    model = Model(Discrete(lambda x: [x[1], x[2], drift(x, **problem.model.params)[2]]), Sensor(1, 1))
    moved = StatisticalLinearizationFilter(model, mean, P, t0=0, **options).forecast(1)
    x, C = moved.x[..., 0, :], moved.P[..., 0, :, :]
    return np.concatenate([x[..., 2:], np.linalg.solve(C[..., :2, :2], C[..., :2, 2:])[..., 0]], axis=-1)


def closed_form(problem, mean, P):
    def expectation(x, P):
        a, B = problem.expectation(x, P, **problem.model.params)
        return [x[1], x[2], a[2]], [[0, 1, 0], [0, 0, 1], B[2]]

    return regression(problem, mean, P, expectation=expectation)


@pytest.mark.parametrize(
    ("beta", "gamma", "expected"),
    [(0.5, 0.5, [0.2955222770, 0.7402986893, -0.3709637609]), (0.8, -0.3, [0.3835912847, 1.0579606234, -0.4530620744])],
)
def test_closed_form_golden(beta, gamma, expected):
    assert_allclose(closed_form(nlkf.problems.bouc_wen(beta=beta, gamma=gamma), MEAN, P), expected, atol=1e-9)


def test_closed_form_mean_against_adaptive_quadrature():
    density = multivariate_normal(MEAN[1:], P[1:, 1:]).pdf
    total = sum(
        dblquad(
            lambda phi, v: (v - 0.8 * abs(v) * phi + 0.3 * v * abs(phi)) * density([v, phi]), *vs, *phis, epsabs=1e-7
        )[0]
        for vs in ((-6, 0), (0, 6))
        for phis in ((-5, 0), (0, 5))
    )
    assert_allclose(closed_form(nlkf.problems.bouc_wen(beta=0.8, gamma=-0.3), MEAN, P)[0], total, atol=1e-7)


@pytest.mark.parametrize(
    ("rule", "at_origin"),
    [
        (nlkf.Cubature(), 0),
        (nlkf.GaussHermite(3), -0.289),
        (nlkf.GaussHermite(5), -0.333),
        (nlkf.GaussHermite(9), -0.362),
    ],
)
def test_rules_at_the_kink(rule, at_origin):
    problem = nlkf.problems.bouc_wen()
    assert_allclose(regression(problem, np.zeros(3), 1, rule=rule)[2], at_origin, atol=5e-4)
    assert_allclose(closed_form(problem, np.zeros(3), 1)[2], -0.399, atol=5e-4)


def test_rules_approach_the_closed_form():
    problem, means = nlkf.problems.bouc_wen(beta=0.8, gamma=-0.3), np.random.default_rng(0).normal(0, 0.5, (500, 3))
    exact = closed_form(problem, means, P)
    errors = [
        np.sqrt(np.mean((regression(problem, means, P, rule=rule) - exact) ** 2))
        for rule in (nlkf.Cubature(), *map(nlkf.GaussHermite, (3, 5, 9)))
    ]
    assert errors == sorted(errors, reverse=True)
    assert errors[-1] < 0.01


@pytest.mark.quick_sample(1)
@pytest.mark.parametrize("rule", [nlkf.Cubature(), *map(nlkf.GaussHermite, (3, 5, 9))])
def test_in_the_filter_the_rule_hardly_matters(rule):
    problem = nlkf.problems.bouc_wen(beta=0.8, gamma=0.3)
    runs = problem.simulate(40, 0)
    errors = [
        nlkf.diagnostics.rmse(
            problem.filter(StatisticalLinearizationFilter, **options).filter(runs.z, runs.t, workers=2), runs.x
        )[0]
        for options in ({"rule": rule}, {"expectation": problem.expectation})
    ]
    assert_allclose(*errors, rtol=0.02)


@pytest.mark.quick_sample(1)
@pytest.mark.parametrize(
    ("case", "rmse", "ratios", "errors"),
    [
        ({"sigma": 0.01, "every": 1, "q": 0.1}, 0.0010, (0.999, 0.989), (0.001, 0.003)),
        ({"sigma": 0.1, "every": 1}, 0.0095, (1.002, 1.04), (0.002, 0.01)),
        ({"sigma": 1, "every": 1}, 0.094, (0.997, 0.931), (0.002, 0.008)),
        ({"sigma": 3, "every": 1}, 0.278, (0.992, 0.909), (0.003, 0.008)),
        ({"sigma": 0.1, "every": 100}, 0.291, (0.978, 0.919), (0.005, 0.007)),
        ({"sigma": 1, "every": 100}, 0.919, (0.912, 0.856), (0.02, 0.014)),
        ({"omega": 2 * np.pi, "sigma": 1, "every": 1}, 0.053, (1, 1.002), (0.001, 0.001)),
        ({"omega": 2 * np.pi, "sigma": 0.1, "every": 100}, 0.085, (0.988, 0.997), (0.004, 0.001)),
    ],
)
def test_against_the_ekf(case, rmse, ratios, errors):
    """To four standard errors."""
    outcome = trial(200, 0, **case)
    assert_allclose(nlkf.diagnostics.rmse(outcome.extended, outcome.truth)[0], rmse, rtol=0.1)
    assert np.all(abs(outcome.ratios[[0, 2]] - ratios) <= 4 * np.array(errors))


def test_the_covariance_is_not_smaller_but_more_honest():
    outcome = trial(200, 0, sigma=1, every=100)
    results = outcome.statistical, outcome.extended
    variances = [np.mean(result.std[..., 0] ** 2) for result in results]
    honesty = [nlkf.diagnostics.rmse(result, outcome.truth)[0] ** 2 / v for result, v in zip(results, variances)]
    assert_allclose(variances[0] / variances[1], 1.09, atol=0.03)
    assert_allclose(honesty, [1.03, 1.35], rtol=0.15)


def test_precise_readings_with_the_noise_entering_at_mid_step():
    """Here it matters that the shaking is held over a step, which a white noise does not describe."""
    problem = nlkf.problems.bouc_wen(sigma=0.01, every=1)
    params, dt, eye = dict(problem.model.params), 0.01, np.eye(3)

    def midpoint(x, P):
        a, B = map(np.array, problem.expectation(x, P, **params))
        F, shaken = eye + dt / 2 * B, np.diag([0, dt, 0]) * (P[0, 0] > 0)
        a, B = map(np.array, problem.expectation(x + dt / 2 * a, F @ P @ F.T + shaken / 2, **params))
        half = eye + dt / 2 * B + dt**2 / 8 * B @ B
        return x + dt * a, half

    def step(spread):
        """The state carries the step's own noise as a fourth component."""

        def expectation(x, P):
            a, half = midpoint(x[:3], spread * P[:3, :3])
            return [*a, 0], np.block([[half @ half, half[:, 1:2]], [np.zeros((1, 4))]])

        return expectation

    runs = problem.simulate(200, 0)
    model = Model(Discrete(1, Q=[0, 0, 0, dt]), Sensor(np.eye(3, 4), 1e-4))
    ekf, sl = (
        np.sqrt(
            np.mean(
                (
                    StatisticalLinearizationFilter(
                        model, np.zeros(4), [1e-4] * 3 + [dt], t0=0, rule=nlkf.Cubature(), expectation=step(spread)
                    )
                    .filter(runs.z, keep="x")
                    .x[..., :3]
                    - runs.x
                )
                ** 2,
                axis=(0, 1),
            )
        )
        for spread in (0, 1)
    )
    assert_allclose(ekf[0], 0.0010, rtol=0.1)
    assert np.all(abs((sl / ekf)[[0, 2]] - [1.08, 1.90]) <= 4 * np.array([0.01, 0.06]))


def test_gauss_hermite_gives_the_moments_of_a_polynomial():
    def f(x):
        return [x[0] * x[1] ** 2, x[2] ** 3 + x[0], x[1]]

    points, weights = quadrature(MEAN, P, 6)
    y = np.array(f(points.T))
    result = StatisticalLinearizationFilter(
        Model(Discrete(f), Sensor(1, 1)), MEAN, P, t0=0, rule=nlkf.GaussHermite(4)
    ).forecast(1)
    assert_allclose(result.x[0], y @ weights)
    assert_allclose(result.P[0], np.cov(y, aweights=weights, bias=True))


@pytest.mark.parametrize(
    "kind", [StatisticalLinearizationFilter, nlkf.UnscentedKalmanFilter, nlkf.CubatureKalmanFilter]
)
def test_a_covariance_of_rank_one(kind):
    model = Model(Discrete(lambda x: [x[0] * x[1], x[0] - 2 * x[1]]), Sensor(1, 1))
    result = kind(model, [1, 3], [[4, 2], [2, 1]], t0=0).forecast(1)
    assert_allclose(result.x[0], [5, -5])
    assert_allclose(result.P[0, 1], 0, atol=1e-13)


def test_named_cases_are_rules():
    z = turn_readings().z
    for named, rule in (
        (nlkf.CubatureKalmanFilter(TURN, *TURN_PRIOR), nlkf.Unscented(1, 0, 0)),
        (nlkf.UnscentedKalmanFilter(TURN, *TURN_PRIOR, alpha=0.5, kappa=1), nlkf.Unscented(0.5, 2, 1)),
    ):
        assert_allclose(named.filter(z).x, StatisticalLinearizationFilter(TURN, *TURN_PRIOR, rule=rule).filter(z).x)


@pytest.mark.parametrize("square_root", [False, True])
def test_a_negative_weight_that_breaks_the_covariance_is_reported(square_root):
    model = Model(Discrete(lambda x: [x @ x, *x[1:]]), Sensor(1, 1))
    flt = nlkf.UnscentedKalmanFilter(model, np.zeros(5), 1, t0=0, beta=0, kappa=-2, square_root=square_root)
    assert flt.forecast(1, errors="ignore").status is nlkf.Status.INDEFINITE_COVARIANCE


def test_a_rule_with_too_many_points_is_refused():
    with pytest.raises(ValueError, match=r"3\*\*20 points.*Cubature\(\)"):
        StatisticalLinearizationFilter(Model(Discrete(1), Sensor(1, 1)), np.zeros(20), 1)
