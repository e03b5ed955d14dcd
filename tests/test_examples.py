"""The examples, on outside data whose figures come from plain NumPy filters written apart from nlkf."""

import shutil
import subprocess
import sys

import attitude
import closed_loop
import embedded
import gnss_ins
import numpy as np
import pytest
import tracker
from numpy.testing import assert_allclose
from zoo import ROOT

import nlkf

pytest.importorskip("pandas")
import fleet
import lidar_radar
import nile
import pendulum
import rocket_flight
import trade_study


def test_lidar_and_radar(data):
    assert_allclose(
        nlkf.diagnostics.rmse(*lidar_radar.run(data / "lidar_radar.txt")),
        [0.0972, 0.0854, 0.4509, 0.4396],
        atol=5e-5,
        rtol=0,
    )
    assert_allclose(
        nlkf.diagnostics.rmse(*lidar_radar.run(data / "lidar_radar.txt", bearing_wraps=False)),
        [0.14, 0.67, 0.60, 1.62],
        atol=5e-3,
    )


def test_rocket_flight(data):
    result = rocket_flight.run(data / "rocket_flight.csv")
    assert_allclose(
        [
            result.x[:, 0].max(),
            result.t[result.x[:, 0].argmax()],
            result.x[:, 1].max(),
            result.rejected["pressure"].sum(),
            result.log_likelihood,
        ],
        [3892.14, 29.06, 310.06, 2, -35156.53],
        atol=5e-3,
        rtol=0,
    )
    with pytest.warns(nlkf.FilterWarning, match="sensor 'pressure' rejected 581 of 3052 readings"):
        rocket_flight.run(data / "rocket_flight.csv", barometer_noise=100**2)


def test_pendulum(data):
    result = pendulum.run(data / "pendulum.mat")
    assert (round(result.x[-1, 2], 4), round(result.x[-1, 3], 5)) == (64.0578, 0.05758)
    assert (round(result.nis[100:].mean(), 2), round(result.nis.mean(), 4)) == (0.80, 0.8114)


def test_nile(data):
    """Durbin and Koopman's 1469.1 is the maximum, 1469.18, cut short; their level is at the printed variances."""
    flow, fitted, _ = nile.run(data / "nile.csv")
    assert fitted.converged
    assert (round(fitted.params["noise"]), int(10 * fitted.params["level"])) == (15099, 14691)
    assert round(fitted.log_likelihood, 4) == -632.5456
    printed = nlkf.Model(nlkf.Discrete(1, 1469.1), nlkf.Sensor(1, 15099))
    assert round(nlkf.KalmanFilter(printed, 0, 1e15).filter(flow).x[-1, 0], 3) == 798.370


@pytest.mark.slow
@pytest.mark.parametrize(
    ("script", "file", "printed"),
    [
        ("lidar_radar", "lidar_radar.txt", "0.0972"),
        ("rocket_flight", "rocket_flight.csv", "Apogee 3892.14"),
        ("pendulum", "pendulum.mat", "64.0578"),
        ("nile", "nile.csv", "-632.5456"),
        ("attitude", "broad_07_fast_rotation.csv", "filtered: 1.7426 degrees RMS once it moves\nsmoothed: 1.512"),
    ],
)
def test_scripts(data, tmp_path, script, file, printed):
    command = [sys.executable, ROOT / "examples" / f"{script}.py"]
    assert printed in subprocess.run([*command, data / file], cwd=tmp_path, capture_output=True, text=True).stdout
    assert (tmp_path / f"{script}.png").stat().st_size > 10_000
    assert "https://github.com/" in subprocess.run(command, capture_output=True, text=True).stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("script", "printed"),
    [("gnss_ins", "own times: 0.69 m"), ("reactor", "bounded: final RMSE 0.014"), ("battery", "within 0.1 %")],
)
def test_scripts_that_make_their_own_data(tmp_path, script, printed):
    command = [sys.executable, ROOT / "examples" / f"{script}.py"]
    assert printed in subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    assert (tmp_path / f"{script}.png").stat().st_size > 10_000


OTHER_KINDS = nlkf.SecondOrderFilter, nlkf.UnscentedKalmanFilter, nlkf.CubatureKalmanFilter


@pytest.mark.quick_cases("CubatureKalmanFilter")
@pytest.mark.parametrize("kind", OTHER_KINDS)
def test_other_filters_on_the_real_attitudes(data, kind):
    t, gyro, z, truth = attitude.read(data / "broad_07_fast_rotation.csv")
    off = attitude.degrees_off(attitude.new_filter(z[t < 1], kind).filter(z, t, u=gyro), truth)
    assert np.sqrt(np.mean(off[t >= 5] ** 2)) == pytest.approx(1.7426, rel=1e-3)


@pytest.mark.slow
def test_inertial_navigation_from_a_poor_heading():
    """Until the heading is found, the errors lie along an arc, which no Gaussian describes."""
    record, truth = gnss_ins.drive(30, tracks=32)
    errors = []
    for kind in nlkf.ExtendedKalmanFilter, *OTHER_KINDS:
        result = kind(gnss_ins.MODEL, gnss_ins.X0, gnss_ins.P0, t0=0).filter(**record)
        errors.append(nlkf.diagnostics.rmse(result, truth))
        nees = nlkf.diagnostics.nees(result, truth)
        assert nees.lower[0] < nees.mean[record["t"] > 15].mean() < nees.upper[0]
    assert_allclose(errors[1:], [errors[0]] * 3, rtol=0.1)


@pytest.mark.slow
def test_the_trade_study_finds_a_best_q_and_gains_from_more_and_better_readings():
    errors = trade_study.study(tracks=40).pivot(index=["sigma", "rate"], columns="q", values="error")
    assert errors.idxmin(axis=1).between(0.3, 4).all()
    best = errors.min(axis=1).unstack().to_numpy()
    assert (np.diff(best, axis=0) > 0).all() and (np.diff(best, axis=1) < 0).all()


def test_the_fleets_errors_are_of_the_size_that_it_says():
    fixes, truth = fleet.logged()
    table = fleet.smoothed(fixes).to_pandas()
    errors = (table[truth.columns].to_numpy() - truth) / table[truth.columns + "_std"].to_numpy()
    assert_allclose(errors.std(), 1, atol=0.05)


@pytest.mark.slow
def test_the_swarm_reaches_its_ring_with_errors_of_the_size_that_it_says():
    bank, paths, estimates = pytest.importorskip("swarm").run()
    assert_allclose(np.hypot(*paths[-1].T), 30, atol=3)
    assert_allclose(np.mean((estimates[-1] - paths[-1]) ** 2), bank.P[:, 0, 0].mean(), rtol=0.2)


def test_the_tracker_holds_every_target_and_no_clutter():
    paths, scans = tracker.scene()
    last = list(tracker.track(scans))[-1]
    gaps = np.linalg.norm(last[:, None, :2] - paths[:, -1, :2], axis=-1)
    assert sorted(gaps.argmin(axis=1)) == list(range(len(paths)))
    assert gaps.min(axis=1).max() < 150


@pytest.mark.slow
@pytest.mark.parametrize("script", ["swarm", "tracker"])
def test_the_scripts_of_banks_draw_their_pictures(tmp_path, script):
    pytest.importorskip(script)
    subprocess.run([sys.executable, ROOT / "examples" / f"{script}.py"], cwd=tmp_path, check=True)
    assert (tmp_path / f"{script}.png").stat().st_size > 10_000


def test_late_fixes_give_the_record_in_order():
    record = gnss_ins.drive(10)[0]
    in_order = nlkf.ExtendedKalmanFilter(gnss_ins.MODEL, gnss_ins.X0, gnss_ins.P0, t0=0).filter(**record)
    assert_allclose(gnss_ins.navigate(**record)[1].x, in_order.x_final, atol=1e-10)


@pytest.mark.slow
def test_cython_closed_loop():
    flt, log = closed_loop.run()
    assert abs(log[-500:, 0]).max() < 0.02
    assert np.array_equal(flt.x, closed_loop.new_filter().filter(log[:, 2], dt=closed_loop.DT, u=log[:, 1]).x_final)


@pytest.mark.quick_sample(1)
@pytest.mark.parametrize("compiler", [None, ["c++", "-x", "c++"]])
def test_c_program_that_embeds_python(compiler):
    if compiler and not shutil.which(compiler[0]):
        pytest.skip("there is no C++ compiler")
    model = nlkf.Model(nlkf.Discrete([[1, 0.1], [0, 1]], [0, 1e-6]), nlkf.Sensor(lambda x: np.hypot(100, x[0]), 0.01))
    k = np.arange(1, 1001)
    result = nlkf.ExtendedKalmanFilter(model, [40, 0], [100, 25], t0=0).filter(
        np.hypot(100, 50 + 0.2 * k) + 0.1 * np.sin(k * k)
    )
    assert_allclose(
        [float(word) for word in embedded.run(compiler).split()[1::2]],
        [100, *result.x_final, result.std[-1, 0]],
        atol=1e-8,
    )
