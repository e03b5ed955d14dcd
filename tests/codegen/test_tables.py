"""np.interp as a look-up, on every path that runs a model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import nlkf
from nlkf import Discrete, Model, Sensor

RNG = np.random.default_rng(0)
GRIDS = {
    "even": np.linspace(-1, 2, 15_000),
    "uneven": np.sort(RNG.uniform(-1, 2, 301) ** 3),
    "repeated": np.array([-1, -1, 0, 0.5, 0.5, 0.5, 1, 2, 2.0]),
    "five": np.array([-1, 0, 0.1, 1, 2.0]),
}


def value_and_slope(model, points, **options):
    """With P = R = 1 and z = 0, the innovation is minus the value, and x moves by the slope times that over S."""
    flt = nlkf.ExtendedKalmanFilter(model, points[:, None], 1)
    run = (flt.compile() if options.pop("compiled", False) else flt).filter
    result = run([0.0], keep=("x", "innovation", "S"), errors="ignore", **options)
    nu, S = result.innovation[:, 0, 0], result.S[:, 0, 0, 0]
    return -nu, (result.x[:, 0, 0] - points) * S / nu


def reading(h, **params):
    return Model(Discrete(1), Sensor(h, 1), params=params)


@pytest.mark.quick_cases("False-even", "True-uneven", "False-repeated", "False-five")
@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("in_params", [False, True])
def test_values_and_slopes(grid, in_params, monkeypatch):
    knots = GRIDS[grid]
    values = 3 + np.sin(3 * knots) + 0.1 * np.arange(len(knots)) / len(knots)
    points = np.concatenate([RNG.uniform(-2, 9, 100), knots[:: len(knots) // 9 + 1], knots[-1:]])

    def model():
        if in_params:
            return reading(lambda x, a, b: np.interp(x, a, b), a=knots, b=values)
        return reading(lambda x: np.interp(x, knots, values))

    value, slope = value_and_slope(model(), points)
    assert_allclose(value, np.interp(points, knots, values), rtol=1e-14)
    beside = np.interp(points[:100] + 1e-8, knots, values) - np.interp(points[:100] - 1e-8, knots, values)
    assert_allclose(slope[:100], beside / 2e-8, atol=1e-6, rtol=1e-6)
    assert_array_equal(value_and_slope(model(), points, compiled=True), (value, slope))
    assert_array_equal(value_and_slope(model(), points[:1]), (value[:1], slope[:1]))
    monkeypatch.setenv("NLKF_BACKEND", "tape")
    assert_allclose(value_and_slope(model(), points), (value, slope), rtol=1e-13)


def test_the_code_does_not_grow_with_the_table():
    def length(knots):
        flt = nlkf.ExtendedKalmanFilter(reading(lambda x: np.interp(x, knots, knots**2)), 0.3, 1)
        return len(flt._batch({"z": [1.0]}).plan.spec.sensors[0].taylor.tape)

    assert length(np.linspace(0.1, 1, 15_000)) == length(np.linspace(0.1, 1, 15))


def test_each_track_has_its_own_table():
    knots, tables, points = np.arange(8.0), RNG.uniform(1, 2, (11, 8)), RNG.uniform(0, 7, 11)
    model = reading(lambda x, volts: np.interp(x, knots, volts) + np.interp(2.5, knots, volts), volts=np.ones(8))
    expected = [np.interp([x, 2.5], knots, table).sum() for x, table in zip(points, tables)]
    assert_allclose(value_and_slope(model, points, params={"volts": tables})[0], expected)


def test_a_period():
    knots, values, points = (
        np.array([190, -170, 10, 80, 350, 120.0]) + np.arange(6),
        1 + RNG.random(6),
        RNG.normal(0, 500, 40),
    )
    model = reading(lambda x: np.interp(x, knots, values, period=360))
    assert_allclose(value_and_slope(model, points)[0], np.interp(points, knots, values, period=360))


def test_another_table_is_another_model(tmp_path):
    def build(scale):
        knots = np.linspace(0, 1, 50)
        return nlkf.ExtendedKalmanFilter(reading(lambda x: np.interp(x, knots, scale * knots**2)), 0.3, 1)

    build(1).save(tmp_path / "saved")
    assert build(1).load(tmp_path / "saved").x == 0.3
    with pytest.raises(ValueError, match="other values"):
        build(2).load(tmp_path / "saved")
