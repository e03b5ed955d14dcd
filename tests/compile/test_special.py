"""The special functions that are built from elementary ones."""

import mpmath as mp
import numpy as np
from numpy.testing import assert_allclose
from scipy.special import gammaln, xlogy
from traced import Traced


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
