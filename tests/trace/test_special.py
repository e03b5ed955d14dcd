"""The special functions that are built from elementary ones."""

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special
from scipy.special import gammaln, xlogy
from traced import Traced, assert_refused


def test_gammaln():
    traced = Traced(lambda x: gammaln(x), 1)
    points = [*np.geomspace(1e-9, 1e9, 37), *np.linspace(0.1, 12, 120), 8, -1e-9, -0.5, -2.3, -7.5, -30.9]
    with mp.workdps(30):
        for a in points:
            assert_allclose(traced.value([a]), float(mp.loggamma(a).real), rtol=1e-14, atol=1e-14)
            assert_allclose(traced.slope([a]), float(mp.psi(0, a)), rtol=1e-13, atol=1e-14)
            assert_allclose(traced.curvature([a]), float(mp.psi(1, a)), rtol=1e-12)
    traced.assert_values([[0], [-3], [1e-300], [1e300]])


def test_xlogy():
    traced = Traced(lambda x: [xlogy(x[0], x[1]), xlogy(0, x[1]), xlogy(x[0], 0), xlogy(2, np.log(x[1]))], 2)
    with np.errstate(all="ignore"):
        traced.assert_values([[a, b] for a in (0, 2, -1) for b in (0, 0.5, 3, -1)])
    assert_allclose(traced.slope([0, 3])[0], [float(mp.log(3)), 0], rtol=1e-15)


EXACT = {
    "erfc": mp.erfc,
    "erfcx": lambda a: mp.erfc(a) * mp.exp(a * a),
    "ndtr": mp.ncdf,
    "log_ndtr": lambda a: mp.log(mp.ncdf(a)) if a < 0 else mp.log1p(-mp.ncdf(-a)),
    "log_expit": lambda a: -mp.log1p(mp.exp(-a)),
    "i0": lambda a: mp.besseli(0, a),
    "i1": lambda a: mp.besseli(1, a),
}


@pytest.mark.parametrize("name", EXACT)
def test_values_and_derivatives_far_into_the_tails(name):
    traced = Traced(lambda x: getattr(special, name)(x), 1)
    with mp.workdps(40):
        for a in -25, -6, -0.7, 0, 1e-9, 0.3, 2, 9, 25:
            value, slope, curvature = map(float, mp.diffs(EXACT[name], a, 2))
            scale = max(abs(value), abs(slope))
            assert_allclose(traced.value([a]), value, rtol=2e-13)
            assert_allclose(traced.slope([a]), slope, rtol=1e-11, atol=1e-11 * scale)
            assert_allclose(traced.curvature([a]), curvature, rtol=1e-9, atol=1e-9 * scale)


@pytest.mark.parametrize(
    "name", ["erfc", "erfcx", "ndtr", "log_ndtr", "log_expit", "logit", "gamma", "loggamma", "i0e", "i1e", "factorial"]
)
def test_functions_of_one_argument_are_scipys(name):
    points = np.array([-1e8 - 0.5, -40.5, -2.5, -1.5, -0.5, 0, 1e-12, 0.3, 0.501, 1.2, 7, 60, 1e8])
    traced = Traced(lambda x: getattr(special, name)(x), 1)
    assert_allclose([traced.value([a])[0] for a in points], getattr(special, name)(points), rtol=1e-12)


@pytest.mark.parametrize("name", ["beta", "betaln", "binom", "comb", "xlog1py", "huber", "pseudo_huber"])
def test_functions_of_two_arguments_are_scipys(name):
    def h(x):
        function = getattr(special, name)
        return [function(x[0], x[1]), function(4.0, x[1]), function(x[0], 2.0)]

    points = [[5, 2], [2, 5], [0.3, 0.6], [40, 17.5], [-0.3, 1.6], [3, -0.5]]
    Traced(h, 2).assert_values(points + [[0, -1], [0, 0]] * (name in ("xlog1py", "huber", "comb")), 1e-12)


def test_sums_of_exponentials():
    def h(x):
        square = x.reshape(2, 2)
        return [
            special.logsumexp(x),
            special.logsumexp([x[0], x[1], 2000], b=[0.9, 0.1, 0]),
            *special.logsumexp(square, axis=0),
            *special.logsumexp(square, 1, keepdims=True)[:, 0],
            *special.softmax(x),
            *special.log_softmax(square, axis=1).ravel(),
        ]

    Traced(h, 4).assert_values([[-900, -901, 800, 3]], 1e-12)
    Traced(h, 4).assert_derivatives([[0.1, 0.1, -1, 2]])


def test_other_special_functions_are_refused_by_name():
    assert_refused(lambda x: special.gammainc(2, x), "gammainc", "gammainc has no traced form")
