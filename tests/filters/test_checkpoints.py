"""Checkpoints, pickles and copies."""

import copy
import multiprocessing
import operator
import os
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from zoo import (
    EVERYTHING,
    PENDULUM,
    PENDULUM_PRIOR,
    TURN,
    TURN_PRIOR,
    TURN_Q,
    assert_identical,
    pendulum_record,
    turn,
    turn_readings,
)

import nlkf
from nlkf import Discrete, ExtendedKalmanFilter, Model, Sensor

CALLS = [
    operator.methodcaller(name, *arguments)
    for name, *arguments in [
        ("update", 0.2, "gyro"),
        ("predict", 0.1, 0.3),
        ("update", [0.9, 0.5], "bob"),
        ("update", -0.6, "gyro"),
        ("predict", 0.2, -0.1),
        ("update", -0.9, "gyro"),
    ]
]


@pytest.mark.quick_sample(34)
@pytest.mark.parametrize("stop", range(len(CALLS)))
@pytest.mark.parametrize("way", ["file", "pickle", "deepcopy"])
def test_stopping_anywhere_is_bit_identical(make, stop, way, tmp_path):
    def new():
        return make(PENDULUM, [PENDULUM_PRIOR[0]] * 2, PENDULUM_PRIOR[1], fading=nlkf.AdaptiveFading(0.3))

    flt = new()
    for call in CALLS[:stop]:
        call(flt)
    if way == "file":
        flt.save(tmp_path / "state")
        twin = new().load(tmp_path / "state")
    else:
        twin = pickle.loads(pickle.dumps(flt)) if way == "pickle" else copy.deepcopy(flt)
    for call in CALLS[stop:]:
        for name in "x", "P", "t", "K", "log_likelihood":
            assert_array_equal(getattr(twin, name), getattr(flt, name))
        call(flt)
        call(twin)
    assert_array_equal(twin.P, flt.P)


def test_a_record_saved_half_way_with_adaptive_state_and_datetimes(tmp_path):
    problem = nlkf.problems.hamasaki()
    runs, t = problem.simulate(3, 0), np.datetime64("2024-01-01T00:00:00.000000001") + np.arange(199) * 2_000_000_007

    def new():
        return nlkf.RealTimeSmoother(problem.model, [0, 0], 1, variance_memory=0.5)

    new().resume(new().filter(runs.z[:, :102], t[:102], sigma=runs.sigma[:, :102])).save(tmp_path / "half.npz")
    rest = new().load(tmp_path / "half.npz").filter(runs.z[:, 102:], t[102:], sigma=runs.sigma[:, 102:])
    assert_array_equal(rest.x, new().filter(runs.z, t, sigma=runs.sigma).x[:, 102:])


def test_version_1_opens():
    """The file was saved after the first three calls, in the middle of a row of passes."""

    def new():
        return nlkf.PosteriorLinearizationFilter(
            PENDULUM,
            *PENDULUM_PRIOR,
            t0=np.datetime64("2026-01-01T00:00:00"),
            square_root=True,
            fading=nlkf.AdaptiveFading(0.3),
        )

    loaded, flt = new().load(Path(__file__).with_name("checkpoint_v1.npz")), new()
    for call in CALLS:
        call(flt)
    for call in CALLS[3:]:
        call(loaded)
    assert_allclose(loaded.x, flt.x, rtol=1e-12)
    assert_allclose(loaded.P, flt.P, rtol=1e-12)
    assert loaded.t == np.datetime64("2026-01-01T00:00:00.3")


@pytest.fixture
def saved(tmp_path):
    flt = ExtendedKalmanFilter(TURN, *TURN_PRIOR)
    flt.predict()
    flt.save(tmp_path / "turn.npz")
    return tmp_path / "turn.npz"


def test_damaged_files_are_refused_and_change_nothing(saved):
    flt, whole = ExtendedKalmanFilter(TURN, *TURN_PRIOR), saved.read_bytes()
    for damaged in [*(whole[:size] for size in range(0, len(whole), 97)), b"not a checkpoint", pickle.dumps(1)]:
        saved.write_bytes(damaged)
        with pytest.raises(ValueError, match="truncated, damaged or another kind"):
            flt.load(saved)
    np.savez(saved, version=2)
    with pytest.raises(ValueError, match=r"version 2.*upgrade"):
        flt.load(saved)
    with pytest.raises(FileNotFoundError):
        flt.load(saved.with_name("absent"))
    assert_array_equal(flt.x, TURN_PRIOR[0])


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda: nlkf.CubatureKalmanFilter(TURN, *TURN_PRIOR), "filter 'ExtendedKalmanFilter'"),
        (lambda: ExtendedKalmanFilter(TURN, *TURN_PRIOR, square_root=True), "square_root"),
        (lambda: ExtendedKalmanFilter(PENDULUM, *PENDULUM_PRIOR), "number of states 5"),
        (
            lambda: ExtendedKalmanFilter(Model(Discrete(1, TURN_Q), TURN.sensors, angles=[3]), *TURN_PRIOR),
            "dynamics differ",
        ),
        (
            lambda: ExtendedKalmanFilter(Model(Discrete(turn, 1), TURN.sensors, angles=[3]), *TURN_PRIOR),
            "dynamics differ",
        ),
        (
            lambda: ExtendedKalmanFilter(Model(TURN.dynamics, Sensor(np.eye(2, 5), 1), angles=[3]), *TURN_PRIOR),
            "sensors give",
        ),
    ],
)
def test_another_models_checkpoint_is_refused(saved, other, message):
    with pytest.raises(ValueError, match=f"another filter or model.*{message}"):
        other().load(saved)


def test_a_failed_save_leaves_the_old_file(saved, monkeypatch):
    def full(descriptor):
        raise OSError("the disk is full")

    before = saved.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="full"):
        ExtendedKalmanFilter(TURN, *TURN_PRIOR).save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def test_results_and_models_pickle_and_copy():
    record = pendulum_record(2)
    result = ExtendedKalmanFilter(PENDULUM, *PENDULUM_PRIOR).filter(**record, keep=EVERYTHING)
    for twin in lambda thing: pickle.loads(pickle.dumps(thing)), copy.deepcopy:
        assert_identical(twin(result), result)
        model = twin(PENDULUM)
        assert_identical(ExtendedKalmanFilter(model, *PENDULUM_PRIOR).filter(**record, keep=EVERYTHING), result)
        model.params["stiffness"] = 1
        assert PENDULUM.params["stiffness"] == 3


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("start", ["fork", "spawn"])
def test_other_processes(start):
    flt, z = ExtendedKalmanFilter(TURN, *TURN_PRIOR), turn_readings(tracks=16).z
    call = operator.methodcaller("filter", z, workers=2)
    expected = call(flt)
    with multiprocessing.get_context(start).Pool(1) as pool:
        assert_array_equal(pool.apply_async(call, [flt]).get(120).x, expected.x)
