"""Smoothing from a path that the user gives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import least_squares

import nlkf
from nlkf import Discrete, Model, Sensor
from nlkf import ExtendedKalmanFilter as EKF

F = np.array([[1, 1.0], [0, 1]])
RUNS = nlkf.simulate(
    Model(Discrete(F, 1e-3), Sensor(lambda x: x[0] ** 2, 0.25)), [5, 0.2], np.arange(20), tracks=5, seed=0
)
ROUGH = np.tile([8.0, 0], (20, 1))


def new(kind=EKF, **sensor):
    """The prior is on the wrong side of a reading that has two roots."""
    return kind(Model(Discrete(F, 1e-3), Sensor(lambda x: x[0] ** 2, 0.25, **sensor)), [-1, 0], [100, 1])


def test_it_finds_the_optimum_that_the_forward_pass_misses():
    def residuals(flat):
        x = flat.reshape(-1, 2)
        steps = (x[1:] - x[:-1] @ F.T) / np.sqrt(1e-3)
        return np.concatenate([(x[0] - [-1, 0]) / [10, 1], steps.ravel(), (x[:, 0] ** 2 - RUNS.z[0, :, 0]) / 0.5])

    best = least_squares(residuals, RUNS.x[0].ravel(), jac="3-point", xtol=1e-15, ftol=1e-15, gtol=1e-15)
    assert (new().smooth(RUNS.z[0], iterations=20, errors="ignore").x[:, 0] < 0).all()
    result = new().smooth(RUNS.z[0], iterations=20, start=ROUGH, keep=("x", "std", "nis"))
    assert_allclose(result.x.ravel(), best.x, atol=1e-7)
    assert_allclose(result.std.ravel(), np.sqrt(np.diag(np.linalg.inv(best.jac.T @ best.jac))), rtol=1e-6)
    assert_array_equal(result.x_final, result.x[-1])
    assert result.nis.mean() < 2
    assert_allclose(new().smooth(RUNS.z[0], start=result).x, result.x, atol=1e-7)


@pytest.mark.parametrize("kind", [nlkf.SecondOrderFilter, nlkf.UnscentedKalmanFilter, nlkf.LinearFilterSmoother])
@pytest.mark.parametrize("sensor", [{"gate": 0.9999}, {"robust": 0.95}])
def test_readings_are_judged_along_the_smoothed_path(kind, sensor):
    z = RUNS.z.copy()
    z[:, 9] += 12
    result = new(kind, **sensor).smooth(z, iterations=20, start=ROUGH, keep=("x", "weight"))
    assert (result.weight[:, 9] < 0.3).all() and np.median(result.weight) == 1
    assert abs(result.x - RUNS.x)[..., 0].max() < 0.2


def test_tracks_of_unequal_length_and_a_lazy_batch():
    whole = new().smooth(RUNS.z, iterations=9, start=RUNS.x)
    ragged = new().smooth([RUNS.z[0], RUNS.z[1, :7]], iterations=9, start=[RUNS.x[0], RUNS.x[1, :7]])
    assert_array_equal(ragged.x[0], whole.x[0])
    assert np.isfinite(ragged.x[1, :7]).all() and np.isnan(ragged.x[1, 7:]).all()
    lazy = pytest.importorskip("dask.array").from_array(RUNS.z, chunks=(2, -1, -1))
    assert_array_equal(new().smooth(lazy, iterations=9, start=RUNS.x).compute().x, whole.x)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": ROUGH[1:]}, r"start has shape \(19, 2\); it must be \(20, 2\)"),
        ({"start": ROUGH * [1, np.nan]}, r"start\[0, 1\] is nan"),
        ({"start": ROUGH, "lag": 2}, "start cannot be combined with lag"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        new().smooth(RUNS.z[0], **options)
