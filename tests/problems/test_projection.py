"""Tsuji and Takata's update."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import quadrature

import nlkf
from nlkf import Discrete, Model, OrthogonalProjectionFilter, SecondOrderFilter, Sensor
from nlkf._demos import quartic

KINDS = {
    "linear": (SecondOrderFilter, {}),
    "gaussian": (OrthogonalProjectionFilter, {"moments": "gaussian"}),
    "exact": (OrthogonalProjectionFilter, {}),
}


def build(kind, h, R, x0, P0):
    return KINDS[kind][0](Model(Discrete(1), Sensor(h, R)), x0, P0, **KINDS[kind][1])


@pytest.mark.parametrize(
    ("kind", "shift", "P"),
    [
        ("linear", [0.2811462439, -0.0096669981], [0.2860661123, 0.0384460215, 0.2146241017]),
        ("gaussian", [0.2157139697, -0.0516147561], [0.3557885182, 0.0756793075, 0.1968932095]),
        ("exact", [0.2537485116, -0.0210603273], [0.2826207872, 0.0393071839, 0.2126244770]),
    ],
)
@pytest.mark.parametrize("centre", [0, 1e6])
def test_golden_case_anywhere(kind, shift, P, centre):
    G, H = np.array([[1, 0.5], [-0.3, 0.8]]), np.array([[[0.3, 0.1], [0.1, -0.2]], [[0.1, -0.15], [-0.15, 0.25]]])
    flt = build(
        kind,
        lambda x: (G + H @ (x - centre)) @ (x - centre),
        [[0.8, 0.1], [0.1, 0.6]],
        [centre] * 2,
        [[0.5, 0.1], [0.1, 0.3]],
    )
    flt.update([0.11 + 0.6, 0.095 - 0.4])
    assert_allclose(flt.S, [[1.5384, 0.1321], [0.1321, 0.80565]], atol=1e-9)
    assert_allclose(flt.x - centre, shift, atol=1e-9)
    assert_allclose(flt.P[np.triu_indices(2)], P, atol=1e-9)


def scalar_mse(kind, h, R):
    points, weights = quadrature(np.zeros(2), np.diag([1, R]), 8)
    x, noise = points.T
    result = build(kind, lambda x: x + h * x**2, R, 0, 1).filter((x + h * x**2 + noise)[:, None, None])
    return weights @ (result.x.ravel() - x) ** 2


@pytest.mark.parametrize(
    ("h", "R", "expected"),
    [
        (0.1, 0.01, (0.029126, 0.193511, 0.013016)),
        (0.2, 0.01, (0.082569, 0.820396, 0.038081)),
        (0.5, 1, (0.600000, 1.176000, 0.592417)),
        (1, 10, (0.923077, 0.914674, 0.902681)),
    ],
)
def test_scalar_mean_square_error(h, R, expected):
    assert_allclose([scalar_mse(kind, h, R) for kind in KINDS], expected, atol=1e-6)


def test_the_printed_mean_helps_only_under_heavy_noise():
    assert scalar_mse("gaussian", 0.01, 1.9) > scalar_mse("linear", 0.01, 1.9)
    assert scalar_mse("gaussian", 0.01, 2.1) < scalar_mse("linear", 0.01, 2.1)


def test_exact_moments_give_the_regression_on_a_quadratic():
    rng = np.random.default_rng(0)
    G, H, root = rng.normal(size=(3, 3)), 0.3 * rng.normal(size=(3, 3, 3)), rng.normal(size=(3, 3))
    P, R, z = root @ root.T, np.diag([0.5, 1, 2]), rng.normal(size=3)
    points, weights = quadrature(np.zeros(6), np.block([[P, 0 * P], [0 * P, R]]), 5)
    x, (a, b) = points[:, :3], np.triu_indices(3)
    y = np.vstack([x @ G.T + np.einsum("aij,pi,pj->pa", H, x, x) + points[:, 3:], z])
    features = np.column_stack([np.ones(len(y)), y, y[:, a] * y[:, b]])
    gain = np.linalg.lstsq(features[:-1] * weights[:, None] ** 0.5, x * weights[:, None] ** 0.5, rcond=None)[0]
    residuals = x - features[:-1] @ gain
    flt = build("exact", lambda x: (G + H @ x) @ x, R, np.zeros(3), P)
    flt.update(z)
    assert_allclose(flt.x, features[-1] @ gain, rtol=1e-9)
    assert_allclose(flt.P, residuals.T * weights @ residuals, rtol=1e-9)


def test_the_guard_acts_exactly_when_the_variance_would_halve():
    h, R, z = 0.5, 0.1, np.linspace(-6, 6, 61)
    S = 1 + 2 * h**2 + R
    u, linear = (z - h) / S, 1 - 1 / S
    printed = linear + 2 * u * h - (u**2 - 1 / S) * h**2
    result = build("gaussian", lambda x: x + h * x**2, R, 0, 1).filter(z[:, None, None])
    assert 0 < result.guarded.sum() < 61
    assert np.array_equal(result.guarded, printed < linear / 2)
    assert_allclose(result.P.ravel(), np.where(printed < linear / 2, linear, printed))


def test_section_4_5():
    trial = quartic.trial(0.15, 0.01, 4000, seed=0)
    assert_allclose(trial.squared_errors["second-order"].sum(), 6.06e-3, rtol=0.02)
    assert_allclose(trial.improvement("projection, as printed"), 57.1, atol=1)
    assert_allclose(trial.improvement("projection, exact moments"), 16.0, atol=0.5)


TABLE = {  # (printed, exact) improvements for alpha = 0.01, 0.03, 0.1, 0.3 and 1
    0.05: [(15.0, 3.2), (35, -1.9), (-18, -5.8), (-43, 6.0), (-35, 8.6)],
    0.075: [(23.8, 5.2), (44, -3.5), (-69, -5.5), (-82, 11), (-43, 12)],
    0.1: [(33.6, 7.7), (40, -5.7), (-141, -2.2), (-132, 17), (-49, 12)],
    0.125: [(44.5, 10.9), (15, -8.8), (-231, 3.5), (-218, 22), (-59, 9.7)],
    0.15: [(57.1, 16.0), (-37, -13), (-367, 10), (-338, 27), (-81, 5.0)],
    -0.1: [(-22.8, -4.2), (-68, 1.4), (-96, 16), (-56, 4.8), (30, -25)],
}


@pytest.mark.slow
@pytest.mark.parametrize("s", TABLE)
def test_table_of_improvements(s):
    """To three of the table's standard errors."""
    for alpha, expected in zip((0.01, 0.03, 0.1, 0.3, 1), TABLE[s]):
        trial = quartic.trial(s, alpha, 40_000, seed=0)
        found = [trial.improvement(name) for name in list(quartic.FILTERS)[1:]]
        assert np.all(abs(np.subtract(found, expected)) <= 3 * np.array([0.2, 0.2] if alpha == 0.01 else [5, 1]))


def test_limit_on_the_measurement():
    with pytest.raises(nlkf.ModelError, match="limit is 8; split it into several sensors"):
        build("exact", np.ones((9, 1)), 1, 0, 1)
