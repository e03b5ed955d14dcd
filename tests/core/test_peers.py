"""Agreement with other libraries, with an optimizer, and with high precision."""

import datetime
import itertools

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import complex_step
from scipy.optimize import least_squares
from zoo import TURN_PRIOR, TURN_Q, TURN_R, assert_close, range_bearing, turn, turn_readings

import nlkf
from nlkf import Discrete, Model, Sensor

UNWRAPPED = Model(Discrete(turn, TURN_Q), Sensor(range_bearing, TURN_R))


@pytest.mark.parametrize("options", [(1, 2, 0), (0.1, 2, 0), (1, 0, -2)])
@pytest.mark.parametrize("square_root", [False, True])
def test_filterpy_unscented_filter_and_smoother(options, square_root):
    kalman = pytest.importorskip("filterpy.kalman")
    z, points = turn_readings().z, kalman.MerweScaledSigmaPoints(5, *options)
    peer = kalman.UnscentedKalmanFilter(
        5, 2, 1.0, lambda x: np.array(range_bearing(x)), lambda x, dt: np.array(turn(x, dt)), points
    )
    peer.x, peer.P, peer.Q, peer.R = *TURN_PRIOR, np.diag(TURN_Q), np.diag(TURN_R)
    steps = []
    for reading in z:
        peer.predict()
        peer.sigmas_f = points.sigma_points(peer.x, peer.P)  # release 1.4.5 keeps points that have not seen Q
        peer.update(reading)
        steps.append((peer.x.copy(), peer.P.copy()))
    x, P = map(np.array, zip(*steps))
    flt = nlkf.UnscentedKalmanFilter(
        UNWRAPPED, *TURN_PRIOR, t0=0, square_root=square_root, **dict(zip(("alpha", "beta", "kappa"), options))
    )
    assert_close(flt.filter(z), x, P, 1e-8)
    assert_close(flt.smooth(z), *peer.rts_smoother(x, P)[:2], 1e-8)


def test_stone_soup_iterated_updater():
    pytest.importorskip("stonesoup")
    from stonesoup.models.measurement.nonlinear import CartesianToBearingRange
    from stonesoup.types.detection import Detection
    from stonesoup.types.hypothesis import SingleHypothesis
    from stonesoup.types.prediction import GaussianStatePrediction
    from stonesoup.updater.kalman import IteratedKalmanUpdater

    x0, P0, R, z = [10.0, 4.0], np.array([[9.0, 2], [2, 6]]), np.diag([1e-3, 0.1]), [0.7, 13.0]
    sensor, now = CartesianToBearingRange(ndim_state=2, mapping=(0, 1), noise_covar=R), datetime.datetime(2020, 1, 1)
    hypothesis = SingleHypothesis(GaussianStatePrediction(x0, P0, now), Detection(z, now, measurement_model=sensor))
    expected = IteratedKalmanUpdater(sensor, tolerance=1e-7).update(hypothesis)
    flt = nlkf.IteratedExtendedKalmanFilter(
        Model(Discrete(1), Sensor(lambda x: range_bearing(x)[::-1], R)), x0, P0, iterations=50, tolerance=1e-10
    )
    flt.update(z)
    assert_close(flt, np.ravel(expected.state_vector).astype(float), np.asarray(expected.covar), 1e-5)


def test_statsmodels_smoother():
    module = pytest.importorskip("statsmodels.tsa.statespace.kalman_smoother")
    F, H, Q, R = np.array([[1, 0.5], [0, 0.9]]), np.array([[1.0, 0], [1, 1]]), np.diag([0.1, 0.3]), np.diag([1.0, 2])
    z = np.random.default_rng(0).normal(size=(200, 2))
    z[50:60] = z[100:120, 0] = np.nan
    peer = module.KalmanSmoother(2, 2, design=H, obs_cov=R, transition=F, selection=np.eye(2), state_cov=Q, tolerance=0)
    peer.bind(z)
    peer.initialize_known(np.ones(2), 5 * np.eye(2))
    expected = peer.smooth()
    result = nlkf.KalmanFilter(Model(Discrete(F, Q), Sensor(H, R)), [1, 1], 5).smooth(z)
    assert_close(result, expected.smoothed_state.T, expected.smoothed_state_cov.transpose(2, 0, 1))
    assert_allclose(result.log_likelihood, expected.llf_obs.sum())


def residuals(path, z, f, h, x0, P0, Q, R):
    return np.concatenate(
        [
            (path[0] - x0) / np.sqrt(P0),
            *((b - f(a)) / np.sqrt(Q) for a, b in itertools.pairwise(path)),
            *((reading - h(x)) / np.sqrt(R) for x, reading in zip(path, z)),
        ]
    )


@pytest.mark.parametrize("square_root", [False, True])
def test_iterated_smoother_reaches_the_least_squares_optimum(square_root):
    z, x0, P0 = turn_readings(12).z, TURN_PRIOR[0] + [9, -9, 2, 0.6, 0], np.array([100, 100, 4, 0.5, 0.01])
    flt = nlkf.ExtendedKalmanFilter(UNWRAPPED, x0, P0, square_root=square_root)
    once, result = flt.smooth(z), flt.smooth(z, iterations=40)
    best = least_squares(
        lambda path: residuals(path.reshape(-1, 5), z, lambda x: turn(x, 1), range_bearing, x0, P0, TURN_Q, TURN_R),
        once.x.ravel(),
        jac="3-point",
        xtol=1e-15,
        ftol=1e-15,
        gtol=1e-15,
    )
    P = np.einsum("kikj->kij", np.linalg.inv(best.jac.T @ best.jac).reshape(12, 5, 12, 5))
    assert_close(result, best.x.reshape(-1, 5), P, 1e-5)
    assert abs((once.x - result.x) / result.std).max() > 0.1
    assert np.array_equal(result.x_final, result.x[-1])


def test_iterated_smoother_where_the_dynamics_are_constraints():
    problem = nlkf.problems.reentry(2)
    runs = problem.simulate(8, 0)
    result = problem.filter(nlkf.ExtendedKalmanFilter).smooth(runs.z, runs.t, iterations=20)

    def path(drag):
        return nlkf.simulate(problem.model, [3e5, 2e4, drag / 1000], runs.t, t0=0).x

    for x, std, z in zip(result.x, result.std, runs.z[..., 0]):
        best = least_squares(
            lambda p, z=z: [(p[0] - 50) / 49, *(z - np.hypot(1e5, path(p[0])[:, 0])) / 100],
            1.0,
            jac="3-point",
            xtol=1e-14,
            ftol=1e-14,
        )
        assert np.all(abs(x - path(best.x[0])) <= 1e-3 * std)


def test_iterated_smoother_cannot_run_away():
    """Undamped Gauss-Newton on arctan overshoots further at every step."""
    z, flt = np.zeros(4), nlkf.ExtendedKalmanFilter(Model(Discrete(1, 0.01), Sensor(np.arctan, 1e-4)), 2.0, 1e4)
    costs = [
        np.sum(
            residuals(flt.smooth(z, iterations=count, errors="ignore").x, z, lambda x: x, np.arctan, 2, 1e4, 0.01, 1e-4)
            ** 2
        )
        for count in (1, 2, 3, 5, 8, 30)
    ]
    assert costs == sorted(costs, reverse=True)
    assert costs[0] > 1e4
    assert_allclose(costs[-1], 4e-4, rtol=1e-3)


def test_filter_smoother_passes_reach_the_two_point_optimum():
    x0, P0, z = TURN_PRIOR[0], np.array([9, 9, 4, 0.3, 0.01]), np.array([101.0, 0.27])
    sensors = {
        "range": Sensor(lambda x: range_bearing(x)[0], 1),
        "bearing": Sensor(lambda x: range_bearing(x)[1], 1e-4),
    }
    flt = nlkf.LinearFilterSmoother(Model(UNWRAPPED.dynamics, sensors), x0, P0, t0=0, passes=60, tolerance=0)
    best = least_squares(
        lambda path: np.nan_to_num(
            residuals(path.reshape(2, 5), [z * np.nan, z], lambda x: turn(x, 1), range_bearing, x0, P0, TURN_Q, TURN_R)
        ),
        np.tile(x0, 2),
        jac="3-point",
        xtol=1e-15,
        ftol=1e-15,
        gtol=1e-15,
    )
    assert_allclose(flt.filter({"range": z[:1], "bearing": z[1:]}).x[0], best.x[5:], rtol=1e-6)


def test_extended_filter_against_the_information_form():
    z, (x, P) = turn_readings().z, TURN_PRIOR
    for reading in z:
        F, x = complex_step(lambda x: turn(x, 1), x), np.array(turn(x, 1))
        H = np.array([[x[0], x[1], 0, 0, 0] / np.hypot(*x[:2]), [-x[1], x[0], 0, 0, 0] / np.hypot(*x[:2]) ** 2])
        P = np.linalg.inv(np.linalg.inv(F @ P @ F.T + np.diag(TURN_Q)) + H.T / TURN_R @ H)
        x = x + P @ H.T @ ((reading - range_bearing(x)) / TURN_R)
    flt = nlkf.ExtendedKalmanFilter(UNWRAPPED, *TURN_PRIOR, t0=0)
    assert_close(flt.resume(flt.filter(z)), x, P)


def precise_update(P, H, R):
    with mpmath.workdps(80):
        P, H, R = (mpmath.matrix(np.atleast_2d(a).tolist()) for a in (P, H, R))
        return np.array(((P**-1 + H.T * R**-1 * H) ** -1).tolist(), float)


@pytest.mark.parametrize("kind", [nlkf.KalmanFilter, nlkf.IteratedSecondOrderFilter, nlkf.UnscentedKalmanFilter])
@pytest.mark.parametrize("delta", [2.0**-23, 2.0**-30])
def test_square_root_form_survives_an_ill_conditioned_update(kind, delta):
    """Two nearly parallel, nearly exact readings."""
    H, R = np.array([[1, 1, 1], [1, 1, 1 + delta]]), delta**2 * np.eye(2)
    exact, model = precise_update(np.eye(3), H, R), Model(Discrete(1), Sensor(H, R))
    root, plain = (
        kind(model, np.zeros(3), 1, square_root=form).filter([[0, 0]], errors="ignore") for form in (True, False)
    )
    error = abs(root.P[0] - exact).max()
    assert error < 1e-6
    assert plain.status is nlkf.Status.SINGULAR_INNOVATION or abs(plain.P[0] - exact).max() > 1000 * error


@pytest.mark.parametrize("prior", [1e8, 1.234e16, 1e24])
@pytest.mark.parametrize("n", [2, 8])
def test_joseph_form_is_as_accurate_as_the_plain_product(prior, n):
    P, H = np.diag([prior] + [1.0] * (n - 1)), 0.3 * np.eye(1, n) + 0.1 * np.eye(1, n, 1)
    K = P @ H.T / (H @ P @ H.T + 1)
    product, exact = (np.eye(n) - K @ H) @ P @ (np.eye(n) - K @ H).T + K @ K.T, precise_update(P, H, 1.0)
    own = nlkf.KalmanFilter(Model(Discrete(1), Sensor(H, 1)), np.zeros(n), P).filter([0.0]).P[0]
    assert abs(own - exact).max() <= 10 * abs(product - exact).max() + 1e-14 + 1e-31 * prior
