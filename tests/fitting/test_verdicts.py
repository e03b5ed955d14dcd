"""Bounds, ridges and failures are reported where they are, and only there."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import nlkf
from nlkf import Discrete, ExtendedKalmanFilter, FilterWarning, Function, Model, Sensor
from nlkf._fitting.maximize import maximize
from nlkf._fitting.surface import Surface

POSITIVE = 0, None
Z = np.random.default_rng(5).normal(3, 2, 60)
BEST, ERRORS = np.array([Z.mean(), Z.var()]), np.array([Z.std() / 60**0.5, Z.var() / 30**0.5])


def fit(h, free, start, z=Z, R=lambda r: r, t=None):
    """Of independent readings. Gives the Fit, with its estimates and errors as arrays."""
    model = Model(Discrete(1), Sensor(h, R), params=dict(zip(free, start)))
    fitted = nlkf.fit(ExtendedKalmanFilter(model, 0, 0), z, free, t=t)
    return fitted, np.array([*fitted.params.values()]), np.array([*fitted.stderr.values()])


@pytest.mark.quick_sample(4)
@pytest.mark.parametrize("unit", [1e-40, 1e-8, 1e30])
@pytest.mark.parametrize("start", [(0, 0), (1, 1)])
@pytest.mark.parametrize("bounds", [None, POSITIVE])
def test_a_start_that_knows_nothing_of_the_units(unit, start, bounds):
    _, values, errors = fit(lambda a: a, {"a": bounds, "r": bounds}, start, Z * unit)
    assert_allclose(np.array([values, errors]) / [unit, unit**2], [BEST, ERRORS], rtol=1e-4)


def test_readings_that_agree_to_twelve_digits_do_not_have_zero_variance():
    _, values, errors = fit(lambda a: a, {"a": None, "r": POSITIVE}, (0, 1), Z + 1e12)
    assert np.all(abs(values - [1e12, 0] - BEST) < 3e-3 * ERRORS)
    assert_allclose(errors, ERRORS, rtol=3e-3)


@pytest.mark.quick_sample(4)
@pytest.mark.parametrize("origin", [0, 1950, 2.46e6, 1.7e9])
@pytest.mark.parametrize("slope", [None, POSITIVE])
def test_a_line_from_any_origin(origin, slope):
    t = np.arange(60.0)
    z, centred = Z + 0.1 * t, t - t.mean()
    b = centred @ z / (centred @ centred)
    r = np.var(z - b * t)
    free = {"a": None, "b": slope, "r": POSITIVE}
    _, values, errors = fit(lambda t, a, b: a + b * t, free, (0, 0, 1), z, t=origin + t)
    middle, error = origin + t.mean(), (r / (centred @ centred)) ** 0.5
    assert_allclose(errors, [np.hypot((r / 60) ** 0.5, middle * error), error, r / 30**0.5], rtol=1e-3)
    assert np.all(abs(values - [z.mean() - b * middle, b, r]) < 1e-3 * errors)


def test_growth_over_calendar_years_is_a_bent_valley_and_not_a_ridge():
    t, free = np.arange(60.0), {"a": POSITIVE, "b": None, "r": POSITIVE}
    near, far = (
        fit(lambda t, a, b: a * np.exp(b * t), free, (1, 0, 1), 20 * np.exp(0.02 * t) + Z, t=origin + t)[1:]
        for origin in (0, 1960)
    )
    assert_allclose(np.array(far)[:, 1:], np.array(near)[:, 1:], rtol=1e-3)


@pytest.mark.quick_sample(4)
@pytest.mark.parametrize("start", [(1, 2, 1), (0, 0, 1), (1e6, 1e-6, 1e-6), (2, 0, 3)])
@pytest.mark.parametrize("pair", [lambda a, b: a + b, lambda a, b: a * b, lambda a, b: a**2 + b**2])
def test_a_ridge_from_any_start_even_where_it_meets_a_bound(pair, start):
    with pytest.warns(FilterWarning, match="^a, b cannot be identified[^;]*depend on it.$"):
        fitted, values, errors = fit(pair, {"a": POSITIVE, "b": POSITIVE, "r": POSITIVE}, start)
    assert fitted.converged
    assert_allclose([pair(*values[:2]), values[2], *errors], [*BEST, np.inf, np.inf, ERRORS[1]], rtol=1e-4)


@pytest.mark.parametrize("b", 10.0 ** np.arange(-7, 0))
def test_a_ridge_close_to_a_bound_names_both_parameters(b):
    free = {"a": POSITIVE, "b": POSITIVE}
    with pytest.warns(FilterWarning, match="^a, b cannot be identified"):
        fit(lambda: BEST[0], free, (BEST[1] - b, b), R=lambda a, b: a + b)


@pytest.mark.parametrize("start", [(1, 1e12, 1), (1, 1e-9, 1), (0, 0, 0)])
def test_a_start_on_a_plateau(start):
    t, free = np.arange(60.0), {"a": None, "tau": POSITIVE, "r": POSITIVE}
    found, expected = (
        fit(lambda t, a, tau: a * np.exp(-t / tau), free, each, 50 * np.exp(-t / 20) + Z - 3, t=t)[1:]
        for each in (start, (50, 20, 4))
    )
    assert_allclose(found, expected, rtol=1e-4)


@pytest.mark.parametrize("start", [(0, 1), (-1e5, 1e-5)])
@pytest.mark.parametrize(
    ("h", "bounds"),
    [
        (lambda a: a, (None, BEST[0] + 1e-3)),
        (lambda a: a + 1e-30 * np.sqrt(BEST[0] + 1e-3 - a), None),
        (lambda a: a + 1e-30 * np.sqrt((a - 1) * (a - 2.5)), None),
    ],
)
def test_a_top_beside_a_bound_or_a_failure_or_beyond_one(h, bounds, start):
    assert_allclose(fit(h, {"a": bounds, "r": POSITIVE}, start)[1:], [BEST, ERRORS], rtol=1e-4)


@pytest.mark.parametrize("start", [(1, 1), (-1e5, 1e-5), (2, 1)])
def test_a_top_against_a_failure_has_not_converged(start):
    with pytest.warns(FilterWarning, match="not converged.* values of a at which the filter fails"):
        fitted, values, errors = fit(lambda a: a + 1e-30 * np.sqrt(2 - a), {"a": None, "r": POSITIVE}, start)
    assert not fitted.converged
    assert_allclose([*values, errors[0]], [2, np.mean((Z - 2) ** 2), np.nan], rtol=1e-4)


@pytest.mark.parametrize("start", [1e-30, 1e6])
def test_a_positive_start_at_which_the_filter_fails_is_rescaled(start):
    free = {"a": None, "r": POSITIVE}
    found = fit(lambda a: a, free, (0, start), R=lambda r: r + 1e-30 * np.sqrt((r - 1e-3) * (1e3 - r)))[1:]
    assert_allclose(found, [BEST, ERRORS], rtol=1e-4)


@pytest.mark.parametrize("h", [lambda a: -abs(a), lambda a: np.where(a < 2, a, -5)])
def test_a_kink_or_a_jump_has_no_standard_error(h):
    with pytest.warns(FilterWarning, match="not converged.*too rough"):
        assert np.isnan(fit(h, {"a": None}, [1], R=4)[2])


def test_a_function_that_refuses_a_trial_value_is_stepped_back_from():
    values = fit(Function(lambda a: [math.log(a)]), {"a": None}, [1e4], Z[:5], R=4)[1]
    assert_allclose(np.log(values), Z[:5].mean(), rtol=1e-4)
    with pytest.raises(ValueError, match=r"domain|positive"):
        fit(Function(lambda a: [math.log(a)]), {"a": None}, [-1], R=4)


@pytest.mark.parametrize("start", [(0.1, 1), (1e-9, 1e-9), (1e6, 1e9)])
def test_a_gate_does_not_draw_the_noise_to_zero(start):
    def level(gate):
        model = Model(Discrete(1, lambda q: q), Sensor(1, lambda r: r, gate=gate), params=dict(zip("qr", start)))
        return ExtendedKalmanFilter(model, 0, 10)

    noise = np.random.default_rng(0).normal(size=(2, 2, 100))
    z, wild = (np.cumsum(0.3 * noise[0], axis=1) + noise[1])[..., None], np.zeros((2, 100, 1), bool)
    wild[0, 20::40] = wild[1, 33] = True
    free = {"q": POSITIVE, "r": POSITIVE}
    with pytest.warns(FilterWarning, match="^Readings that a gate rejects"):
        gated = nlkf.fit(level(0.99999), z + 30 * wild, free)
    clean = nlkf.fit(level(None), np.where(wild, np.nan, z), free)
    assert gated.converged
    assert_allclose(
        [gated.log_likelihood, *gated.params.values()], [clean.log_likelihood, *clean.params.values()], 1e-4
    )


@pytest.mark.parametrize("noise", [1e-10, 1e-7, 1e-5])
def test_a_likelihood_that_is_only_known_to_a_tolerance(noise):
    covariance = np.array([[1, 0.999], [0.999, 1]])

    def values(points):
        exact = -np.sum(points @ np.linalg.inv(covariance) * points, axis=1) / 2
        return exact + noise * np.sin(1e13 * points @ [1, 0.7])

    best = maximize(Surface(values, np.full(2, -np.inf), np.full(2, np.inf)), np.array([30.0, -7]), 400)
    assert best.converged
    assert_allclose([best.point, best.stderr], [[0, 0], [1, 1]], atol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("start", [0.01, 3000])
def test_error_control_is_given_the_steps_that_the_optimum_needs(start):
    """A lag behind a sine, whose rate of 300 needs far more steps than the first start, and fewer than the second."""
    t = np.arange(1, 13.0)
    model = Model(nlkf.Continuous(lambda x, t, k: k * (np.sin(t) - x)), Sensor(lambda x: x, 1e-8), params={"k": start})
    z = 300 * (300 * np.sin(t) - np.cos(t)) / (300**2 + 1)
    fitted = nlkf.fit(ExtendedKalmanFilter(model, 0, 0, t0=0), z, {"k": (0, 1e4)}, t=t)
    assert fitted.converged and abs(fitted.params["k"] - 300) < 0.05 * fitted.stderr["k"]


def test_a_robust_sensor_fits_as_a_plain_one_without_the_outliers():
    def level(robust):
        model = Model(Discrete(1, lambda q: q), Sensor(1, lambda r: r, robust=robust), params={"q": 1.0, "r": 3.0})
        return ExtendedKalmanFilter(model, 0, 10)

    rng, wild = np.random.default_rng(1), np.arange(150) % 30 == 7
    z = np.cumsum(0.3 * rng.normal(size=150)) + rng.uniform(-1.7, 1.7, 150)
    free = {"q": POSITIVE, "r": POSITIVE}
    robust, clean = nlkf.fit(level(0.9), z + 40 * wild, free), nlkf.fit(level(None), np.where(wild, np.nan, z), free)
    assert robust.converged and "outliers: 5." in robust.message and clean.message == "Converged."
    assert_allclose(
        *([each.log_likelihood, *each.params.values(), *each.stderr.values()] for each in (robust, clean)), 1e-3
    )


@pytest.mark.parametrize("tracks", [1, 3])
def test_a_top_on_a_small_kink_has_gauss_newtons_errors(tracks):
    """One reading saturates just where the mean of the others lies, and pulls the top onto its kink."""
    z, t = np.tile([*Z, np.nan, BEST[0] + 1], (tracks, 1))[..., None], np.arange(62.0)
    fitted, values, errors = fit(
        lambda a, t: np.where(t < 60, a, np.minimum(a, BEST[0] + 0.005)), {"a": None, "r": POSITIVE}, (1, 1), z, t=t
    )
    assert fitted.converged
    assert_allclose(values[0], BEST[0] + 0.005, atol=0.01)
    assert_allclose(errors * tracks**0.5, [(values[1] / 60.5) ** 0.5, values[1] / 30.5**0.5], rtol=0.02)


def test_jumps_at_the_bounds_of_a_state_do_not_shrink_the_errors():
    def level(bounds):
        model = Model(Discrete(0.9, lambda q: q), Sensor(1, lambda r: r), bounds=bounds, params={"q": 0.1, "r": 0.1})
        return ExtendedKalmanFilter(model, 0.5, 1)

    for seed in range(3):
        rng, t = np.random.default_rng(seed), np.arange(200)
        z = 0.6 * np.sin(t / 9) ** 2 + 0.4 * rng.normal(size=200)
        bounded, free = (nlkf.fit(level(each), z, {"q": POSITIVE, "r": POSITIVE}) for each in ({0: POSITIVE}, None))
        assert bounded.converged
        assert_allclose(*([each.stderr[name] / each.params[name] for name in "qr"] for each in (bounded, free)), 0.35)


def test_a_fit_that_the_bounds_of_a_state_defeat_names_them():
    model = Model(Discrete(lambda a: a, 1), Sensor(1, 1), bounds={0: POSITIVE}, params={"a": -1.0})
    with pytest.warns(FilterWarning, match="not converged.*the model's bounds"):
        nlkf.fit(ExtendedKalmanFilter(model, 1, 1, t0=-1), np.full(50, -0.1), {"a": None})


def test_an_outlier_that_a_vague_prior_believes_is_left_out_too():
    rng = np.random.default_rng(1)
    z = np.cumsum(0.3 * rng.normal(size=300)) + rng.normal(size=300)
    sensor = nlkf.Sensor(1, R=lambda r: r, robust=0.95)
    flt = nlkf.KalmanFilter(nlkf.Model(nlkf.Discrete(1, Q=lambda q: q), sensor, params={"q": 0.1, "r": 1}), 0, 1e6)
    free = dict.fromkeys("qr", (0, None))
    found, without = (nlkf.fit(flt, np.r_[first, z], free, burn=2).params for first in (60, np.nan))
    assert found == pytest.approx(without, rel=1e-4)
