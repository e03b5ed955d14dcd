"""The core's own exp, sin and cos, against 40 digits."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import nlkf


def through_the_core(name, values):
    """A result that is not finite fails its track, and so is NaN."""
    model = nlkf.Model(nlkf.Discrete(lambda u: getattr(np, name)(u)), nlkf.Sensor(1, 1))
    return nlkf.KalmanFilter(model, 0, 0, t0=0).forecast([1], u=values[:, None, None], errors="ignore").x.ravel()


def arguments(name):
    rng = np.random.default_rng(0)
    if name == "exp":
        return np.concatenate([rng.uniform(-1, 1, 1000), rng.uniform(-745, 709.7, 1000), [0, 1e-300, 709.78, -745.1]])
    quarter_turns = np.pi / 2 * np.concatenate([np.arange(-100, 100), rng.integers(0, 2**44, 300)])
    decades = 10 ** rng.uniform(-20, 20, 1000)
    return np.concatenate([rng.uniform(-7, 7, 1000), decades, quarter_turns, [0, 2.0**46, 1e300]])


@pytest.mark.quick_sample(6)
@pytest.mark.parametrize("backend", ["c", "tape"])
@pytest.mark.parametrize("name", ["exp", "sin", "cos"])
def test_accuracy(name, backend, width, monkeypatch):
    monkeypatch.setenv("NLKF_BACKEND", backend)
    values = arguments(name)
    found = through_the_core(name, values)
    with mpmath.workdps(40):
        errors = [
            abs(y - (exact := getattr(mpmath, name)(x))) / np.spacing(abs(float(exact))) for x, y in zip(values, found)
        ]
    assert max(errors) <= (4 if width == "baseline" else 1.5)  # without fused multiply-adds it is glibc's vector maths


def test_the_ends_of_the_range(width):
    assert_array_equal(
        through_the_core("exp", np.array([0, -746, -1e9, -1e300, 710, 1e300])), [1, 0, 0, 0, *[np.nan] * 2]
    )
    model = nlkf.Model(nlkf.Discrete(lambda u: 1 / (1 + np.exp(1 / u))), nlkf.Sensor(1, 1))
    assert_array_equal(
        nlkf.KalmanFilter(model, 0, 0, t0=0).forecast([1, 2, 3], u=[0, -1e-320, 1e-3]).x.ravel(), [0, 1, 0]
    )
    assert through_the_core("cos", np.zeros(1)) == 1
