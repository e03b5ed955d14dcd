"""The diagnostics on whole studies: against NumPy's algebra, in little memory, and with a richer truth."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import nlkf
from nlkf import Continuous, Discrete, KalmanFilter, Model, Sensor, diagnostics, simulate
from nlkf.diagnostics import _shared

RICH = Model(Continuous([[0, 0, 0], [0, 0, 1], [1, 0, 0]], Q=[1, 0, 0]), Sensor("p", 1), states=["a", "p", "v"])
PLAIN = Model(Continuous(np.eye(3, k=1) * [0, 1, 0], Q=[0, 1, 0]), Sensor("p", 1), states=["p", "v", "bias"])


@pytest.mark.parametrize("n", [1, 3, 12])
def test_nees_is_that_of_the_pseudo_inverse_of_the_correlations(n):
    """In any units, at any rank, with errors that P does not allow for, and with states that the truth lacks."""
    rng, tracks = np.random.default_rng(n), 203
    roots = rng.normal(size=(tracks, n, n)) * (np.arange(n) < rng.integers(0, n + 3, (tracks, 1, 1)))
    units = 10.0 ** rng.uniform(-6, 6, (tracks, n))
    P = (
        (roots @ roots.transpose(0, 2, 1) + rng.choice([0, 1e-5], (tracks, 1, 1)) * np.eye(n))
        * units[..., None]
        * units[:, None]
    )
    result = KalmanFilter(Model(Discrete(1), Sensor(np.eye(1, n), 1)), np.zeros(n), P).filter([np.nan])
    truth = np.where(rng.random((tracks, n)) < 0.1, np.nan, rng.normal(size=(tracks, n)) * units)
    test = diagnostics.nees(result, truth[:, None])
    for track in range(tracks):
        known = ~np.isnan(truth[track]) & (P[track].diagonal() > 0)
        sigma = np.sqrt(P[track].diagonal()[known])
        correlations, error = P[track][known][:, known] / np.outer(sigma, sigma), truth[track, known] / sigma
        rank = np.linalg.matrix_rank(correlations, 1e-10) if known.any() else 0
        inverse = np.linalg.pinv(correlations, 1e-10 / np.linalg.norm(correlations, 2)) if rank else None
        assert test.dof[track, 0] == rank
        assert_allclose(test.values[track, 0], error @ inverse @ error if rank else np.nan, rtol=1e-6)


def study(tracks, rows):
    model = Model(Discrete(0.9, Q=1), Sensor(np.eye(2), [[1, 0.5], [0.5, 1]]))
    runs = simulate(model, [0, 0], np.arange(rows), P0=1, tracks=tracks, seed=0)
    runs.z[np.random.default_rng(0).random(runs.z.shape) < 0.2] = np.nan
    return KalmanFilter(model, [0, 0], 1), runs


def everything(result, truth):
    tests = diagnostics.nees(result, truth), diagnostics.nis(result)
    means = [f(result, truth, per_step=True) for f in (diagnostics.rmse, diagnostics.bias)]
    return [
        *(getattr(test, name) for test in tests for name in ("values", "dof", "mean", "upper", "ratio")),
        *means,
        *vars(diagnostics.whiteness(result)).values(),
    ]


def test_slabs_and_ragged_tracks_change_nothing(monkeypatch):
    (flt, runs), lengths, keep = study(5, 150), [150, 3, 70, 149, 20], ("x", "P", "innovation", "S")
    for z, x, n in zip(runs.z, runs.x, lengths):
        z[n:] = x[n:] = np.nan
    expected = everything(flt.filter(runs.z, keep=keep), runs.x)
    monkeypatch.setattr(_shared, "_SLAB", 1)
    for z in runs.z, [z[:n] for z, n in zip(runs.z, lengths)]:
        for found, wanted in zip(everything(flt.filter(z, keep=keep), runs), expected, strict=True):
            assert_allclose(found, wanted, rtol=1e-12)


def test_memory_is_little_more_than_the_result():
    flt, runs = study(400, 500)
    result = flt.filter(runs.z[:, ::2], runs.t[::2], keep=("x", "P", "innovation", "S"), errors="ignore")
    values = 16 * 400 * 250
    for size, call in [
        (values, lambda: diagnostics.nees(result, runs)),
        (values, lambda: diagnostics.nis(result)),
        (0, lambda: diagnostics.rmse(result, runs)),
        (0, lambda: diagnostics.whiteness(result)),
    ]:
        tracemalloc.start()
        call()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < size + 1.2e6 < result.P.nbytes


@pytest.fixture(scope="module")
def coarse():
    """A truth with another state, at ten times the filter's rate, and on times that are the same but for rounding."""
    runs = simulate(RICH, [0, 0, 0], np.cumsum(np.full(60, 0.1)), t0=0, tracks=3, seed=0)
    result = KalmanFilter(PLAIN, [0, 0, 0], 1, t0=0).filter(runs.z[:, 9::10], np.arange(1.0, 7))
    return runs, result, np.dstack([runs.x[:, 9::10, 1:], np.full((3, 6), np.nan)])


def test_a_simulation_is_matched_by_time_and_by_name(coarse):
    runs, result, by_hand = coarse
    for truth in runs, pickle.loads(pickle.dumps(runs)):
        assert_array_equal(diagnostics.nees(result, truth).values, diagnostics.nees(result, by_hand).values)
    assert_array_equal(result.plot(runs, track=2)[1].lines[1].get_ydata(), by_hand[2, :, 1])
    assert diagnostics.summary(result, runs) == diagnostics.summary(result, by_hand)


def test_so_is_any_labelled_container(coarse):
    runs, result, by_hand = coarse
    cube = xr.DataArray(runs.x, {"time": runs.t, "state": ["a", "p", "V"]}, ["track", "time", "state"])
    tables = [pd.DataFrame(x, columns=["a", "p", "V"]).assign(time=runs.t) for x in runs.x]
    in_columns = ([form(table) for table in tables] for form in (pd.DataFrame, pl.from_pandas, pa.table))
    for truth in cube, cube.to_dataset("state"), *in_columns, [table.set_index("time") for table in tables]:
        assert_array_equal(diagnostics.bias(result, truth), diagnostics.bias(result, by_hand))


def test_a_simulation_that_cannot_be_matched_is_refused(coarse):
    runs, result, _ = coarse
    with pytest.raises(ValueError, match=r"no row at the time 0\.0 of the result"):
        diagnostics.nees(KalmanFilter(PLAIN, [0, 0, 0], 1).filter(runs.z), runs)
    with pytest.raises(ValueError, match="truth has 2 states and the filter 3; give both models states="):
        diagnostics.nees(result, nlkf.Simulation(runs.t, runs.x[..., :2], runs.z))
    with pytest.raises(ValueError, match="truth has 2 tracks and the result 3"):
        diagnostics.nees(result, nlkf.Simulation(runs.t, runs.x[:2], runs.z))
    other = Model(Continuous(0), Sensor("q", 1), states=["q", "r", "s"])
    with pytest.raises(ValueError, match="give those that are the same one name"):
        diagnostics.nees(result, simulate(other, [0, 0, 0], runs.t))


def test_a_consistency_draws_its_mean_between_its_bounds(coarse):
    runs, result, _ = coarse
    test = diagnostics.nees(result, runs)
    ax = test.plot()
    assert_array_equal(ax.lines[0].get_xydata().T, [result.t, test.mean])
    assert set(ax.collections[0].get_paths()[0].vertices[:, 1]) == {*test.lower, *test.upper}
    assert diagnostics.Consistency(*list(vars(test).values())[:7]).plot(ax) is ax


@pytest.mark.parametrize("kind", [KalmanFilter, nlkf.UnscentedKalmanFilter])
@pytest.mark.quick_sample(1)
def test_what_an_exact_reading_leaves_of_a_variance_is_no_degree_of_freedom(kind):
    model = Model(Continuous(np.eye(2, k=1), Q=[0, 1]), Sensor([1, 0], 0))
    runs = simulate(model, [100, 0], np.arange(1, 21), t0=0, P0=1, tracks=300, seed=0)
    test = diagnostics.nees(kind(model, [100, 0], 1, t0=0).filter(runs.z, runs.t), runs)
    assert test.ratio == pytest.approx(1, abs=0.06)
