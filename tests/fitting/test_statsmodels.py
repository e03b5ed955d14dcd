"""The same estimates, errors and bounds as statsmodels, from any start and in any units."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import nlkf
from nlkf import Discrete, KalmanFilter, Model, Sensor

sm = pytest.importorskip("statsmodels.api")


def agree(make, y, reference, guess, power, seed, burn=0, coefficients=0):
    """`make(unit)` is a filter whose parameters are coefficients, then variances to the power 1 / `power`."""
    with warnings.catch_warnings(action="ignore"):
        expected = reference.fit(guess, disp=0, maxiter=500, pgtol=1e-9, factr=10, cov_type="approx")
    rng, scale = np.random.default_rng(seed), np.arange(len(guess)) >= coefficients
    edge = scale & (expected.params < 1e-8)
    for unit, start in (1e-7, 1.0), (1, 10 ** rng.uniform(-12, 12, len(guess))), (1e7, 0.0):
        flt = make(unit)
        free = {name: (0, None) if is_scale else (-1, 1) for name, is_scale in zip(flt.model.params, scale)}
        starts = dict(zip(free, np.where(scale, start, rng.choice([-1, 0, 1]))))
        with warnings.catch_warnings(record=True, action="always") as caught:
            fitted = nlkf.fit(flt, y * unit, free, burn=burn, params=starts)
        assert fitted.converged
        assert ["ended on a bound" in str(each.message) for each in caught] == [True] * int(edge.any())
        values, errors = np.array([[*fitted.params.values()], [*fitted.stderr.values()]])
        errors = np.where(scale, power * values ** (power - 1) * errors / unit**2, errors)
        values = np.where(scale, values**power / unit**2, values)
        assert np.array_equal(np.isnan(errors), edge)
        assert np.all(abs(values - expected.params) <= np.where(edge, 1e-8, 3e-3 * errors))
        if not edge.any():
            assert_allclose(errors, expected.bse, rtol=3e-3)


@pytest.mark.quick_sample(2)
@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize(("seed", "drift"), [(0, 0.3), (1, 0), (2, 0.05), (3, 2)])
def test_local_level(seed, drift, power):
    rng = np.random.default_rng(seed)
    y = np.cumsum(drift * rng.normal(size=150)) + rng.normal(size=150)
    model = Model(Discrete(1, lambda q: q**power), Sensor(1, lambda r: r**power), params={"r": 1, "q": 1})
    reference = sm.tsa.UnobservedComponents(y, "llevel", use_exact_diffuse=True)
    agree(lambda unit: KalmanFilter(model, 0, 1e10 * unit**2), y, reference, [1, drift**2 + 1e-3], power, seed, 1)


@pytest.mark.quick_sample(1)
@pytest.mark.parametrize(("seed", "power", "bend"), [(0, 1, 0.1), (1, 2, 0.1), (2, 2, 0)])
def test_local_linear_trend(seed, power, bend):
    noise = np.random.default_rng(seed).normal(size=(3, 120))
    y = np.cumsum(np.cumsum(bend * noise[0]) + 0.5 * noise[1]) + noise[2]
    model = Model(
        Discrete([[1, 1], [0, 1]], lambda q, s: [q**power, s**power]),
        Sensor([[1, 0]], lambda r: r**power),
        params={"r": 1, "q": 1, "s": 1},
    )
    reference = sm.tsa.UnobservedComponents(y, "lltrend", use_exact_diffuse=True)
    agree(lambda unit: KalmanFilter(model, [0, 0], 1e8 * unit**2), y, reference, [1, 0.2, 0.01], power, seed, 2)


@pytest.mark.quick_sample(1)
@pytest.mark.parametrize(("seed", "power", "a"), [(0, 1, 0.9), (1, 2, -0.8)])
def test_autoregression_in_noise(seed, power, a):
    noise = np.random.default_rng(seed).normal(size=(2, 200))
    y = lfilter([1], [1, -a], noise[0]) + noise[1]
    model = Model(
        Discrete(lambda x, a: a * x, lambda q: q**power), Sensor(1, lambda r: r**power), params={"a": 0, "r": 1, "q": 1}
    )
    reference = sm.tsa.SARIMAX(y, order=(1, 0, 0), measurement_error=True)
    reference.ssm.initialize_known([0], [[4.0]])
    agree(lambda unit: KalmanFilter(model, 0, 4 * unit**2), y, reference, [a, 1, 1], power, seed, coefficients=1)
