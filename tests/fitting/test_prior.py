"""x0 and P0 as functions of the parameters."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import solve_discrete_lyapunov
from scipy.signal import lfilter

import nlkf
from nlkf import Discrete, KalmanFilter, Model, Sensor

Z = 3 + lfilter([1], [1, -0.9], np.random.default_rng(0).normal(0, 0.7, 120))


def autoregression(P0=lambda phi, q: q / (1 - phi**2)):
    dynamics = Discrete(lambda x, phi, mean: mean + phi * (x - mean), lambda q: q)
    return KalmanFilter(Model(dynamics, Sensor(1, 0), params={"mean": 1, "phi": 0.5, "q": 1}), lambda mean: mean, P0)


@pytest.mark.parametrize("phi", [(-1, 1), None])
@pytest.mark.parametrize(
    "P0", [lambda phi, q: q / (1 - phi**2), lambda phi, q: solve_discrete_lyapunov([[phi]], [[q]])]
)
def test_the_exact_likelihood_of_a_stationary_autoregression(P0, phi):
    arima = pytest.importorskip("statsmodels.tsa.arima.model").ARIMA(Z, order=(1, 0, 0))
    flt = autoregression(P0)
    assert flt.filter(Z).log_likelihood == pytest.approx(arima.loglike([1, 0.5, 1]), rel=1e-12)
    fitted, theirs = nlkf.fit(flt, Z, {"mean": None, "phi": phi, "q": (0, None)}), arima.fit(cov_type="approx")
    assert fitted.log_likelihood == pytest.approx(arima.loglike(list(fitted.params.values())), rel=1e-12)
    assert fitted.converged and fitted.log_likelihood >= theirs.llf
    assert_allclose(list(fitted.params.values()), theirs.params, rtol=1e-3)
    assert_allclose(list(fitted.stderr.values()), theirs.bse, rtol=1e-2)


def test_the_starts_of_several_tracks_are_fitted():
    model = Model(Discrete(0.9), Sensor(1, 0.01), params={"start": np.zeros((3, 1))})
    decay = 0.9 ** np.arange(10)
    z = np.outer([1, 2, 3], decay) + np.random.default_rng(0).normal(0, 0.1, (3, 10))
    fitted = nlkf.fit(KalmanFilter(model, lambda start: start, 0), z[..., None], {"start": None})
    assert_allclose(fitted.params["start"][:, 0], z @ decay / (decay @ decay), rtol=1e-6)


def test_the_prior_follows_the_parameters_until_the_filter_moves():
    flt = autoregression()
    flt.model.params.update(mean=5, q=3)
    assert (flt.x, flt.P) == (5, 4)
    twin = pickle.loads(pickle.dumps(flt))
    twin.model.params["mean"] = 6
    assert (flt.x, twin.x) == (5, 6)
    result = flt.filter([np.nan], params={"mean": [1, 2, 1], "q": [3, 3, 6]})
    assert_array_equal([result.x_final[:, 0], result.P_final[:, 0, 0]], [[1, 2, 1], [4, 4, 8]])
    assert nlkf.simulate(flt.model, lambda mean: mean, [0], params={"mean": 7}).x == 7
    flt.update(None)
    twin.P = 1
    for each in flt, twin:
        each.model.params["mean"] = 0
    assert (flt.x, twin.x, flt.forecast(0).x_final) == (5, 6, 5)


def test_a_lazy_batch():
    da = pytest.importorskip("dask.array")
    z, params = np.tile(Z[:, None], (5, 1, 1)), {"phi": np.linspace(0, 0.9, 5)}
    lazy = autoregression().filter(da.from_array(z, chunks=(2, -1, -1)), params=params)
    assert_array_equal(lazy.compute().log_likelihood, autoregression().filter(z, params=params).log_likelihood)


def test_refusals():
    with pytest.raises(ValueError, match=r"P0 at these parameters.* cannot be negative"):
        autoregression().filter(Z, params={"phi": 2})
    with pytest.raises(nlkf.ModelError, match="P0 has an argument 'x', but the names on offer are mean, phi, q"):
        autoregression(lambda x: 1)
