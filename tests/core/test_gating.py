"""Gates skip and record outliers, and say when they have locked a filter out."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2
from zoo import TURN, TURN_PRIOR, TURN_R, assert_identical, range_bearing, turn_readings

import nlkf
from nlkf import Discrete, KalmanFilter, Model, Sensor


@pytest.mark.quick_sample(17)
@pytest.mark.parametrize("method", ["filter", "smooth"])
def test_a_rejected_reading_is_as_a_missing_one(make, method):
    z = turn_readings().z
    z[[4, 11], 0] += 50
    gated = Model(TURN.dynamics, Sensor(range_bearing, TURN_R, angles=[1], gate=0.99999), angles=[3])
    result = getattr(make(gated, *TURN_PRIOR, t0=0), method)(z, keep=("x", "P", "rejected", "nis"))
    assert list(np.flatnonzero(result.rejected)) == [4, 11]
    assert result.nis[4] > 100
    z[[4, 11]] = np.nan
    assert_identical(result, getattr(make(TURN, *TURN_PRIOR, t0=0), method)(z), names=["x", "P", "log_likelihood"])


def test_the_region_is_chi_square_in_the_components_present():
    z = np.random.default_rng(0).normal(size=(4000, 1, 3))
    z[::2, :, 1] = np.nan
    result = KalmanFilter(Model(Discrete(1), Sensor(1, 1, gate=0.9)), np.zeros(3), 0).filter(z, keep=["rejected"])
    assert np.array_equal(result.rejected, np.nansum(z**2, axis=2) > chi2.ppf(0.9, np.sum(~np.isnan(z), axis=2)))
    assert_allclose(result.rejected.mean(), 0.1, atol=0.015)


def test_lock_out_is_reported_and_chance_is_not():
    flt = KalmanFilter(Model(Discrete(1, 1e-6), Sensor(1, 1, gate=0.95)), 0, 1)
    z = np.random.default_rng(0).normal(size=(500, 100, 1))
    assert flt.filter(z, keep=["rejected"]).rejected.any()
    z[7, 50:] += 20
    with pytest.warns(nlkf.FilterWarning, match=r"rejected 5\d of 100 readings in track 7.*locked itself out"):
        flt.filter(z, keep=())
