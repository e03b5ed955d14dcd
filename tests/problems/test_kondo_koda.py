"""The re-entry problem. The expected figures come from a NumPy version with derivatives by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from zoo import FILTERS, PENDULUM, PENDULUM_PRIOR, assert_close, pendulum_record

import nlkf

GOLDEN = {  # altitude, speed, drag and the altitude's sigma at 30 s
    "ekf": (32573.4046, 397.097146, 9.986043448e-04, 67.68363),
    "iterated": (32573.5039, 397.097023, 9.986093520e-04, 67.67381),
    "second": (32618.2073, 396.333326, 1.001914420e-03, 68.01394),
    "iterated-second": (32618.3095, 396.333020, 1.001919884e-03, 68.02311),
    "filter-smoother": (32590.9594, 396.803534, 9.998861988e-04, 67.82038),
    "second-filter-smoother": (32633.8905, 396.086664, 1.003026595e-03, 67.95168),
    "posterior": (32598.8375, 396.662104, 1.000493250e-03, 67.84578),
}
MONTE_CARLO = {  # RMS, bias and lost tracks of 2000, at 1 s and at 2 s
    "ekf": ((98.4, 65.5, 0), (702, 385, 12)),
    "iterated": ((98.5, 65.5, 0), (708, 392, 15)),
    "second": ((73.4, 6.6, 0), (378, 76, 5)),
    "iterated-second": ((73.4, 6.5, 0), (387, 79, 5)),
    "filter-smoother": ((66.5, 13.5, 0), (94.2, 10.3, 0)),
    "second-filter-smoother": ((73.1, 36.1, 0), (168, 157, 0)),
    "posterior": ((65.6, 4.4, 0), (93.8, 4.4, 0)),
}
PROBLEM = nlkf.problems.reentry()


def true_path(problem):
    x = problem.simulate().x[0]
    return x, np.hypot(1e5, x[:, 0])


def without_tolerance(problem, name, **options):
    return problem.filter(FILTERS[name], **options, **({} if name in ("ekf", "second") else {"tolerance": 0}))


@pytest.mark.parametrize("name", GOLDEN)
@pytest.mark.parametrize("square_root", [False, True])
def test_golden_case(name, square_root, width):
    z = true_path(PROBLEM)[1] + 100 * np.sin(2 * PROBLEM.t)
    result = without_tolerance(PROBLEM, name, square_root=square_root).filter(np.tile(z[:, None], (3, 1, 1)))
    assert_allclose(result.x[2, -1], GOLDEN[name][:3], rtol=1e-7)
    assert_allclose(result.std[2, -1, 0], GOLDEN[name][3], rtol=1e-6)


@pytest.mark.quick_sample(2)
@pytest.mark.parametrize("name", MONTE_CARLO)
@pytest.mark.parametrize("interval", [1, 2])
def test_monte_carlo_table(name, interval):
    """On the table's own noise, so to its printed digits."""
    problem = nlkf.problems.reentry(interval)
    x, ranges = true_path(problem)
    z = ranges + 100 * np.random.default_rng(1).standard_normal((2000, len(ranges)))
    result = without_tolerance(problem, name).filter(z[..., None], problem.t, workers=2, errors="ignore")
    error = result.x[..., 0] - x[:, 0]
    error = error[abs(error[:, -1]) < 5000]
    found = np.sqrt(np.mean(error[:, -1] ** 2)), abs(error[:, problem.t >= 22].mean(axis=0)).mean(), 2000 - len(error)
    for value, printed in zip(found, MONTE_CARLO[name][interval - 1]):
        assert abs(value - printed) <= (0.55 if isinstance(printed, int) else 0.055)


@pytest.mark.parametrize(("interval", "bound"), [(1, 67.8), (2, 94.9)])
def test_cramer_rao_bound(interval, bound):
    p = nlkf.problems.reentry(interval)
    assert_allclose(nlkf.diagnostics.cramer_rao(p.model, p.true_x0, p.P0, p.t, t0=0)[-1, 0, 0] ** 0.5, bound, atol=0.05)


def test_true_path_agrees_with_scipy():
    path = solve_ivp(
        lambda t, x: PROBLEM.model.dynamics.f(x, 5e-5),
        (0, 30),
        PROBLEM.true_x0,
        t_eval=PROBLEM.t,
        rtol=1e-12,
        atol=1e-12,
    )
    assert_allclose(true_path(PROBLEM)[0], path.y.T, rtol=1e-7)


@pytest.mark.parametrize(
    ("once", "plain"),
    [
        (("iterated-second", "iterations"), "second"),
        (("second-filter-smoother", "passes"), "second"),
        (("posterior", "passes"), "second"),
        (("iterated", "iterations"), "ekf"),
        (("filter-smoother", "passes"), "ekf"),
    ],
)
def test_one_iteration_or_pass_is_the_plain_filter(once, plain):
    record = pendulum_record()
    result = FILTERS[once[0]](PENDULUM, *PENDULUM_PRIOR, **{once[1]: 1}).filter(**record)
    expected = FILTERS[plain](PENDULUM, *PENDULUM_PRIOR).filter(**record)
    assert np.array_equal(result.x, expected.x)
    assert np.array_equal(result.P, expected.P)


def test_iterations_stop_at_the_tolerance():
    z = PROBLEM.simulate(5, 0).z
    loose, tight = (
        PROBLEM.filter(nlkf.IteratedSecondOrderFilter, tolerance=tolerance).filter(z, keep=("x", "P", "iterations"))
        for tolerance in (1e-3, 1e-12)
    )
    assert 1 <= loose.iterations.min() <= loose.iterations.max() < tight.iterations.max() <= 10
    assert_close(loose, tight.x, tight.P, 1e-3)


def test_smoother_with_a_singular_predicted_covariance(make):
    """With no process noise the drag is constant, so its smoothed value is the last filtered one throughout."""
    runs = PROBLEM.simulate(20, 0)
    flt = PROBLEM.filter(make)
    filtered, smoothed = flt.filter(runs.z), flt.smooth(runs.z)
    final = np.broadcast_to(filtered.x[:, -1:, 2], (20, 30))
    assert np.all(smoothed.std <= filtered.std * (1 + 1e-6))
    assert np.all(nlkf.diagnostics.rmse(smoothed, runs.x) < nlkf.diagnostics.rmse(filtered, runs.x))
    assert np.all(abs(smoothed.x[..., 2] - final) < 0.05 * filtered.std[:, -1:, 2])
