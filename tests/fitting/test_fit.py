"""Maximum likelihood."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import nlkf
from nlkf import Continuous, Discrete, KalmanFilter, Model, Sensor

POSITIVE, ANY = (0, None), (None, None)


def swinging(**params):
    return Model(
        Continuous(lambda x, k: [x[1], -k[0] * np.sin(x[0]) - k[1] * x[1]], Q=lambda q: [0, q], step=0.1),
        Sensor(lambda x, offset: x[0] + offset, R=lambda r: r),
        params=params,
    )


def test_parameters_of_f_h_q_and_r_within_their_error_bars():
    true = {"k": np.array([4.0, 0.3]), "q": 0.01, "offset": -0.2, "r": 1e-3}
    t = np.arange(1, 201) * 0.1
    z = nlkf.simulate(swinging(**true), [1, 0], t, t0=0, P0=0.01, tracks=12, seed=0).z
    model = swinging(k=[2.0, 1.0], q=1.0, offset=0.0, r=1.0)
    fitted = nlkf.fit(
        nlkf.ExtendedKalmanFilter(model, [1, 0], 0.01, t0=0),
        z,
        t=t,
        workers=2,
        free={"k": (0, [20, 5]), "q": POSITIVE, "offset": ANY, "r": (1e-9, 10)},
    )
    assert fitted.converged
    assert model.params["q"] == 1
    for name, value in true.items():
        assert np.all(abs(fitted.params[name] - value) < 3 * fitted.stderr[name])
        assert np.all(fitted.stderr[name] < 0.15 * abs(value))
    assert "k[1]" in repr(fitted)


def constant(mean, variance):
    """Readings that are independent draws of N(mean, variance)."""
    model = Model(
        Discrete(1),
        Sensor(lambda x, mean: mean, lambda variance: variance),
        params={"mean": mean, "variance": variance, "unused": 1.0},
    )
    return KalmanFilter(model, 0, 0)


Z = np.random.default_rng(0).normal(3, 2, 200)


@pytest.mark.parametrize("unit", [1, 1e-7, 1e7])
@pytest.mark.parametrize("start", [(1, 1), (-50, 1e4), (300, 1e-4)])
def test_closed_form_from_any_start_in_any_units(unit, start):
    z = np.concatenate([[1e3], Z]) * unit
    fitted = nlkf.fit(constant(start[0] * unit, start[1] * unit**2), z, {"mean": ANY, "variance": POSITIVE}, burn=1)
    errors = np.array([(Z.var() / 200) ** 0.5 * unit, Z.var() * unit**2 / 10])
    assert np.all(abs(np.subtract(list(fitted.params.values()), [Z.mean() * unit, Z.var() * unit**2])) < 1e-4 * errors)
    assert_allclose(list(fitted.stderr.values()), errors, rtol=2e-3)
    assert_allclose(fitted.log_likelihood, -100 * (np.log(2 * np.pi * Z.var() * unit**2) + 1), rtol=1e-9)


@pytest.mark.slow
def test_error_bars_cover_at_their_rate():
    model = Model(Discrete(lambda x, a: a * x, lambda q: q), Sensor(1, 0.5), params={"a": 0.7, "q": 1.0})
    flt, scores = KalmanFilter(model, 0, 2), []
    for z in nlkf.simulate(model, 0, np.arange(400), P0=2, tracks=60, seed=0).z:
        fitted = nlkf.fit(flt, z, {"a": (-1, 1), "q": POSITIVE})
        scores.append([(fitted.params[name] - model.params[name]) / fitted.stderr[name] for name in "aq"])
    assert_allclose(np.sqrt(np.mean(np.square(scores), axis=0)), 1, atol=0.25)


def test_what_cannot_be_identified_is_named():
    with pytest.warns(nlkf.FilterWarning, match="^unused cannot be identified"):
        fitted = nlkf.fit(constant(1, 4), Z, {"mean": ANY, "unused": ANY})
    assert fitted.stderr["unused"] == np.inf
    assert_allclose(fitted.params["mean"], Z.mean(), rtol=1e-5)
    for h in lambda x, a, b: a * b, lambda x, a, b: a + b:
        model = Model(Discrete(1), Sensor(h, lambda r: r), params={"a": 1.0, "b": 0.5, "r": 1.0})
        with pytest.warns(nlkf.FilterWarning, match="a, b cannot be identified"):
            fitted = nlkf.fit(KalmanFilter(model, 0, 0), Z, {"a": ANY, "b": ANY, "r": POSITIVE})
        assert np.isinf(list(fitted.stderr.values())).tolist() == [True, True, False]


def test_a_bound_is_respected_and_reported():
    with pytest.warns(nlkf.FilterWarning, match="mean ended on a bound"):
        fitted = nlkf.fit(constant(1, 1), Z, {"mean": (0, 2), "variance": POSITIVE})
    assert fitted.converged
    assert_allclose([*fitted.params.values(), fitted.stderr["mean"]], [2, np.mean((Z - 2) ** 2), np.nan], rtol=1e-5)


def test_a_variance_that_is_best_at_zero():
    model = Model(Discrete(1, lambda q: q), Sensor(1, 1), params={"q": 1.0})
    with pytest.warns(nlkf.FilterWarning, match="q ended on a bound"):
        assert nlkf.fit(KalmanFilter(model, 0, 1), np.tile([1, -1], 50), {"q": POSITIVE}).params["q"] < 1e-8


def test_it_says_when_it_has_not_converged():
    with pytest.warns(nlkf.FilterWarning, match="not converged"):
        assert not nlkf.fit(constant(300, 1e-4), Z, {"mean": ANY, "variance": POSITIVE}, iterations=1).converged


def test_trial_values_at_which_the_filter_fails_are_stepped_back_from():
    fitted = nlkf.fit(constant(3, 50), Z, {"variance": ANY})
    assert_allclose(fitted.params["variance"], np.mean((Z - 3) ** 2), rtol=1e-5)
    with pytest.raises(nlkf.FilterError, match="fit cannot start"):
        nlkf.fit(constant(3, -1), Z, {"variance": ANY})


@pytest.mark.parametrize(
    ("free", "message"),
    [
        (["mean"], "must be a dict"),
        ({"other": ANY}, "no 'other'"),
        ({"mean": 3}, r"\(lower, upper\)"),
        ({"mean": (2, 1)}, "below the upper"),
        ({"mean": (5, 6)}, "starts at 1.0"),
    ],
)
def test_bad_arguments(free, message):
    with pytest.raises((ValueError, TypeError), match=message):
        nlkf.fit(constant(1, 1), Z, free)
