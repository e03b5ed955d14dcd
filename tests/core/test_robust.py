"""Sensors that give outliers less weight."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import chi2
from zoo import EVERYTHING, TURN_PRIOR, TURN_Q, TURN_R, assert_identical, range_bearing, turn, turn_readings

import nlkf
from nlkf import Discrete, KalmanFilter, Model, Sensor

F, G = np.eye(4) + np.eye(4, k=2), np.vstack([np.eye(2) / 2, np.eye(2)])
KEEP = (*EVERYTHING, "weight")


def plane(unit=1.0, **sensor):
    return Model(Discrete(F, 0.01 * unit**2, G), Sensor(np.eye(2, 4), unit**2, **sensor))


def turning(**sensor):
    return Model(Discrete(turn, TURN_Q), Sensor(range_bearing, TURN_R, angles=[1], **sensor), angles=[3])


def trial(outliers, kick=0.0, offset=0.0):
    """Starts, readings and true positions of 1000 tracks. The speed jumps by `kick` at step 50."""
    rng, truth, rows = np.random.default_rng(0), np.zeros((1000, 4)), []
    x0 = rng.standard_normal(truth.shape) + np.array([offset, 0, 0, 0])
    for k in range(200):
        truth[:, 2] += kick * (k == 50)
        truth = truth @ F.T + 0.1 * rng.standard_normal((1000, 2)) @ G.T
        noise = np.where(rng.random((1000, 1)) < outliers, 10, 1) * rng.standard_normal((1000, 2))
        rows.append((truth[:, :2] + noise, truth[:, :2].copy()))
    return x0, *np.transpose(rows, (1, 2, 0, 3))


@pytest.mark.quick_sample(2)
@pytest.mark.parametrize(
    ("case", "plain", "gated", "robust"),
    [
        ((0,), "0.849", "0.852", "0.850"),
        ((0.1,), "2.541", "37.9", "1.140"),
        ((0.1, 5), "2.729", "397", "2.303"),
        ((0.1, 0, 30), "2.541", "347", "1.141"),
    ],
)
def test_position_errors_in_any_units(case, plain, gated, robust):
    x0, z, truth = trial(*case)
    for printed, sensor, unit in (
        (plain, {}, 1),
        (gated, {"gate": 0.999}, 1),
        *((robust, {"robust": 0.95}, unit) for unit in (1, 1e-9, 1e9)),
    ):
        flt = KalmanFilter(plane(unit, **sensor), x0 * unit, unit**2, t0=0)
        errors = flt.filter(z * unit, keep="x", errors="ignore").x[:, 20:, :2] / unit - truth[:, 20:]
        assert f"{np.sqrt(2 * np.mean(errors**2)):.{len(printed.partition('.')[2])}f}" == printed


def spoiled(tracks=None):
    z = turn_readings(20, tracks).z
    z[..., 4, 0] += 9
    z[..., 9, :] += [-40, 0.2]
    z[..., 12, :] += [np.nan, 0.06]
    z[..., 14, :] = np.nan
    return z


@pytest.mark.quick_sample(5)
def test_a_weight_is_the_noise_of_that_reading_divided(make):
    z = spoiled(9)
    flt = make(turning(robust=0.95), *TURN_PRIOR, t0=0)
    result = flt.smooth(z, keep=KEEP)
    assert (result.weight[:, [4, 9, 12]] < 0.8).all() and np.isnan(result.weight[:, 14]).all()
    same = make(turning(), *TURN_PRIOR, t0=0).smooth(z, sigma=np.sqrt(TURN_R / result.weight[..., None]))
    assert_allclose(result.x, same.x, rtol=1e-7)
    assert_allclose(result.P, same.P, rtol=1e-6, atol=1e-12)
    assert_allclose(result.log_likelihood, same.log_likelihood, rtol=1e-7)
    if flt._method.iterations == flt._method.passes == 1:
        limits = chi2.ppf(0.95, (~np.isnan(z)).sum(axis=-1))
        assert_allclose(result.weight, np.minimum(1, np.sqrt(limits / result.nis)))
        assert_allclose(
            result.nis[:, 9], [nu @ np.linalg.solve(S, nu) for nu, S in zip(result.innovation[:, 9], result.S[:, 9])]
        )
    assert_identical(flt.smooth(z[3], keep=KEEP), result, 3)
    filtered = flt.filter(z[3])
    for reading in z[3]:
        flt.predict()
        flt.update(reading)
    assert_array_equal(flt.x, filtered.x_final)


def test_the_gate_acts_first_and_recorded_rows_agree():
    flt = nlkf.IteratedExtendedKalmanFilter(turning(robust=0.9, gate=1 - 1e-15), *TURN_PRIOR, t0=0)
    result = flt.filter(spoiled(9), keep=KEEP)
    assert result.rejected[:, 9].all() and not result.weight[:, 9].any()
    assert not result.rejected[:, 12].any() and (result.weight[:, 12] < 1).all()
    assert_identical(flt.compile().filter(spoiled(9), keep=KEEP), result, names=KEEP)


def test_any_sensor_has_weights():
    result = KalmanFilter(plane(gate=0.99), np.zeros(4), 1).filter([[0, 0], [np.nan] * 2, [90, 0]], keep="weight")
    assert_array_equal(result.weight, [1, np.nan, 0])


def test_the_iterated_smoother_keeps_the_weights_of_its_first_pass():
    result = nlkf.ExtendedKalmanFilter(turning(robust=0.95), *TURN_PRIOR, t0=0).smooth(
        spoiled(), iterations=9, keep=KEEP
    )
    sigma = np.sqrt(TURN_R / result.weight[:, None])
    same = nlkf.ExtendedKalmanFilter(turning(), *TURN_PRIOR, t0=0).smooth(spoiled(), sigma=sigma, iterations=9)
    assert_allclose(result.x, same.x, rtol=1e-8)


def test_outliers_pull_a_fit_far_less():
    rng = np.random.default_rng(0)
    z = np.cumsum(rng.normal(0, 0.3, 2000)) + rng.normal(0, 1, 2000) * np.where(rng.random(2000) < 0.02, 15, 1)

    def fitted(robust):
        model = Model(Discrete(1, lambda q: q), Sensor(1, lambda r: r, robust=robust), params={"q": 1, "r": 1})
        return nlkf.fit(KalmanFilter(model, 0, 10), z, {"q": (0, None), "r": (0, None)})

    assert fitted(None).params["r"] > 4
    assert fitted(0.95).converged and fitted(0.95).params["r"] < 1.8


def test_a_locked_gate_points_to_it():
    z = np.column_stack([np.maximum(np.arange(80) - 20, 0) * 8.0, np.zeros(80)])
    with pytest.warns(nlkf.FilterWarning, match="robust=0.95"):
        KalmanFilter(plane(gate=0.999), np.zeros(4), 1).filter(z)
    with pytest.raises(ValueError, match="robust must be a probability"):
        plane(robust=3)
