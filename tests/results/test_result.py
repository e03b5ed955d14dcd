"""What a Result gives: attributes, tables, pictures; and the command."""

import os
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from zoo import (
    EVERYTHING,
    PENDULUM,
    PENDULUM_PRIOR,
    TURN,
    TURN_PRIOR,
    needs_every_width,
    pendulum_record,
    turn_readings,
)

import nlkf
from nlkf._demos.cli import DEMOS, main

FILTER = nlkf.ExtendedKalmanFilter(PENDULUM, *PENDULUM_PRIOR)


def test_what_is_always_there_and_what_must_be_kept():
    result = FILTER.filter(**pendulum_record(), keep=())
    assert (result.status, result.failed_at, result.P_final.shape) == (nlkf.Status.OK, -1, (2, 2))
    assert repr(result) == "<Result of ExtendedKalmanFilter: 1 track, 14 steps, 2 states, 0 failed; kept no histories>"
    with pytest.raises(AttributeError, match=r"keep=\('nis',\)"):
        _ = result.nis


def test_interval():
    result = FILTER.filter(**pendulum_record(3), keep=("x", "std"))
    assert_allclose(result.interval(0.6826894921), [result.x - result.std, result.x + result.std], atol=1e-9)


@pytest.mark.parametrize("tracks", [None, 3])
def test_tables(tracks):
    result = FILTER.filter(**pendulum_record(tracks), keep=EVERYTHING)
    frame, dataset = result.to_pandas(), result.to_xarray()
    assert frame.index.names == (["t"] if tracks is None else ["track", "t"])
    for column, values in {
        "rate": result.x[..., 1],
        "angle_std": result.std[..., 0],
        "gyro_nis": result.nis["gyro"],
        "rate_prior": result.x_prior[..., 1],
        "bob_rejected": result.rejected["bob"],
        "bob_innovation_1": result.innovation["bob"][..., 1],
    }.items():
        assert_array_equal(frame[column], values.ravel())
    assert_array_equal(dataset.P.sel(state="angle", state_="rate"), result.P[..., 0, 1])
    assert_array_equal(dataset.bob_S, result.S["bob"])
    assert_array_equal(dataset.log_likelihood, result.log_likelihood)


def test_plot_shows_states_truth_innovations_and_rejections():
    result = FILTER.filter(**pendulum_record(3), keep=EVERYTHING)
    axes = result.plot(np.zeros((14, 2)), track=1)
    assert [ax.get_ylabel().split()[0] for ax in axes] == ["angle", "rate", "bob[0]", "bob[1]", "gyro[0]"]
    lines = {line.get_label(): line for line in axes[1].lines}
    assert_array_equal(lines["estimate"].get_ydata(), result.x[1, :, 1])
    assert_array_equal(lines["rejected reading"].get_xdata(), result.t[1, result.rejected["bob"][1]])
    assert "truth" in lines
    band = axes[1].collections[0].get_paths()[0].vertices[:, 1]
    assert_allclose(band.max(), result.interval()[1][1, :, 1].max())
    plt.close("all")


def test_plot_on_the_callers_axes():
    result, (figure, axes) = nlkf.ExtendedKalmanFilter(TURN, *TURN_PRIOR).filter(turn_readings().z), plt.subplots(2)
    assert result.plot(states=[3, "x0"], axes=axes)[0] is axes[0]
    assert plt.get_fignums() == [figure.number]
    with pytest.raises(ValueError, match="2 items for 5 states"):
        result.plot(axes=axes)
    plt.close("all")


@pytest.mark.parametrize("workers", [1, 2])
def test_progress_bar(capsys, workers):
    nlkf.ExtendedKalmanFilter(TURN, *TURN_PRIOR).filter(turn_readings(tracks=25).z, progress=True, workers=workers)
    assert "500/500" in capsys.readouterr().err


DEMO_WORDS = "Cramer-Rao", "exact moments", "1/K", "hysteresis", "20.072", "cruising", "microseconds a row"


@pytest.mark.parametrize(("demo", "word"), list(zip(DEMOS, DEMO_WORDS, strict=True)))
def test_demos(demo, word, tmp_path, capsys):
    assert main(["demo", demo, "--tracks", "12", "--output", str(tmp_path / "figure.png")]) == 0
    assert word in capsys.readouterr().out
    assert plt.imread(tmp_path / "figure.png").std() > 0.05


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"NLKF_SIMD": "baseline"}, ["width: 2", "compiled C"]),
        ({"NLKF_SIMD": "1", "CC": "false"}, ["width: 1", "tape"]),
        ({"NLKF_SIMD": "fast"}, ["use one of scalar, baseline"]),
    ],
)
@needs_every_width
def test_info(settings, words):
    done = subprocess.run(
        [sys.executable, "-m", "nlkf", "info"],
        env=os.environ | {"NLKF_BACKEND": ""} | settings,
        capture_output=True,
        text=True,
    )
    assert all(word in done.stdout + done.stderr for word in words)


def test_filtering_imports_no_optional_library():
    script = (
        "import sys, nlkf; nlkf.KalmanFilter(nlkf.Model(nlkf.Discrete(1), nlkf.Sensor(1, 1)), 0, 1).filter([1]);"
        "print(*sys.modules)"
    )
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert not {"scipy", "pandas", "matplotlib", "dask", "xarray", "tqdm"} & set(loaded)
