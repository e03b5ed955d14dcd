"""A transition that is a function asks for its arguments by name. With no readings, the chances are a product."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import nlkf

T, U = np.array([1.0, 3, 3.5]), np.array([0.1, 0.3, 0.2])


def build(transition, second=0.2):
    def mode(params):
        return nlkf.KalmanFilter(nlkf.Model(nlkf.Discrete(1), nlkf.Sensor(1, 1), params=params), 0, 1, t0=0.5)

    modes = [mode({"other": [1, 2], "rate": 0.2}), mode({"rate": second, "own": 0.3})]
    return nlkf.InteractingMultipleModel(modes, transition, [1, 0])


def leaving(chance):
    return [[1 - chance, chance], [0, 1]]


def staying(flt, **options):
    return flt.filter(np.full(3, np.nan), t=T, keep="probabilities", **options).probabilities[..., 0]


@pytest.mark.parametrize("number", [lambda a: a, float], ids=["traced", "called"])
def test_each_name(number):
    def transition(own, u, t, dt, rate):
        return leaving(number(own * u[0] + rate * dt + t / 100))

    def expected(rate):
        return np.cumprod(1 - (0.3 * U + rate * np.diff([0.5, *T]) + np.array([0.5, 1, 3]) / 100))

    flt = pickle.loads(pickle.dumps(build(transition)))
    assert_allclose(staying(flt, u=U), expected(0.2))
    assert_allclose(staying(flt, u=U, params={"rate": [0.1, 0.3]}), [expected(0.1), expected(0.3)])
    with pytest.raises(ValueError, match=r"\bu\b"):
        flt.predict(0.5)
    flt.update(0.0)
    flt.predict(0.5, u=U[0])
    assert_allclose(flt.probabilities[0], expected(0.2)[0])


@pytest.mark.parametrize(
    "transition",
    [
        lambda step: leaving(step / 5),
        lambda x, k=5: leaving(x / k),
        lambda *a: leaving(a[0] / 5),
        lambda T=1: leaving(T / 5),
    ],
)
def test_any_other_lone_argument_is_the_interval(transition):
    assert_allclose(staying(build(transition)), np.cumprod([0.9, 0.6, 0.9]))


def test_so_is_a_lone_t_with_a_warning():
    with pytest.warns(nlkf.FilterWarning, match="lone argument t"):
        flt = build(lambda t: leaving(t / 5))
    assert_allclose(staying(flt), np.cumprod([0.9, 0.6, 0.9]))


def test_refusals():
    rng = np.random.default_rng(0)
    with pytest.raises(nlkf.ModelError, match=r"'rate'.*different values"):
        build(lambda rate: leaving(rate), second=0.5)
    with pytest.raises(nlkf.ModelError, match="argument 'step'"):
        build(lambda step, rate: leaving(rate))
    with pytest.raises(nlkf.ModelError, match="transition draws random numbers"):
        build(lambda dt: leaving(rng.random()))
