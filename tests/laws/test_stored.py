"""What is stored comes back whole, or is refused."""

import copy
import json
import os
import stat
from functools import cache

import numpy as np
import pytest

import nlkf
from nlkf import Discrete, KalmanFilter, Model, Sensor

MODEL = Model(Discrete([[1, 1], [0, 1]], 0.1), Sensor([1, 0], 1))
LATE = Model(Discrete(lambda x, u, dt: x + u * dt, lambda dt: dt), Sensor([1, 0], 1, latency=5))
KINDS = {
    "plain": lambda: KalmanFilter(MODEL, [0, 1], 1),
    "bank": lambda: KalmanFilter(MODEL, np.eye(2), 1, square_root=True, fading=nlkf.AdaptiveFading()),
    "journal": lambda: KalmanFilter(LATE, [0, 1], 1),
    "modes": lambda: nlkf.InteractingMultipleModel([KINDS["plain"]()] * 2, [[0.9, 0.1], [0.2, 0.8]]),
    "particles": lambda: nlkf.ParticleFilter(Model(MODEL.dynamics, Sensor([1, 0], 99)), [0, 1], 1, particles=8, seed=0),
}


@cache
def stepped(kind):
    flt = KINDS[kind]()
    flt.predict(1.0, 0.5 if kind == "journal" else None)
    flt.update(1.5)
    return flt


def contents(flt):
    state = flt._snapshot(True)
    fields = [{name: a.tobytes() for name, a in each.items()} for each in (state.fields, *state.journal)]
    return fields, state.tracks, state.clock, state.last_sensor


def loaded(kind, path):
    """All that the file gives a filter, or None if it is refused as it should be."""
    try:
        return contents(copy.copy(fresh(kind)).load(path))
    except ValueError as refusal:
        assert "checkpoint" in str(refusal) and path.name in str(refusal)
        return None


@cache
def fresh(kind):
    return KINDS[kind]()


def as_first_released(path):
    """The members of a checkpoint, without the checksum that the first release did not write."""
    with np.load(path) as archive:
        arrays = dict(archive)
    header = json.loads(str(arrays["header"]))
    header.pop("checksum", None)
    return arrays | {"header": np.array(json.dumps(header))}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "state.npz"


@pytest.mark.parametrize("sample", [50, pytest.param(3000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", KINDS)
def test_flipped_bits_and_truncations(kind, sample, path):
    """The files have no checksum of their own here, which could only refuse more of them."""
    stepped(kind).save(path)
    np.savez(path, **as_first_released(path))
    whole, expected, rng = path.read_bytes(), loaded(kind, path), np.random.default_rng(0)
    assert expected is not None
    directory = whole.index(b"PK\x01\x02")  # no CRC covers what follows, so most of the sample is drawn from there
    for bit in rng.integers(rng.choice([0, 8 * directory], sample, p=[0.3, 0.7]), 8 * len(whole)):
        damaged = bytearray(whole)
        damaged[bit // 8] ^= 1 << bit % 8
        path.write_bytes(damaged)
        assert loaded(kind, path) in (None, expected), bit
    for size in rng.integers(len(whole), size=sample // 15):
        path.write_bytes(whole[:size])
        assert loaded(kind, path) is None, size


def wrong_forms(array):
    yield array.astype(str) if array.dtype.kind != "U" else np.array("[]")
    if array.ndim:
        yield array[..., :-1]
        yield np.concatenate([array, array], axis=-1)
        yield array + 1j


@pytest.mark.quick_cases("bank")
@pytest.mark.parametrize("kind", KINDS)
def test_every_member_has_its_shape_and_type(kind, path):
    stepped(kind).save(path)
    arrays = as_first_released(path)
    for name, array in arrays.items():
        for wrong in wrong_forms(array):
            np.savez(path, **arrays | {name: wrong})
            assert wrong.size == array.size == 0 or loaded(kind, path) is None, (name, wrong)


@pytest.mark.quick_cases("plain")
@pytest.mark.parametrize("kind", KINDS)
def test_no_member_can_be_changed_or_left_out(kind, path):
    stepped(kind).save(path)
    with np.load(path) as archive:
        arrays = dict(archive)
    np.savez_compressed(path, **arrays)
    assert loaded(kind, path) is not None
    for name, array in arrays.items():
        np.savez(path, **{key: value for key, value in arrays.items() if key != name})
        assert loaded(kind, path) is None, name
        if array.dtype.kind == "f" and array.size:
            np.savez(path, **arrays | {name: np.nan_to_num(array, posinf=0, neginf=0) + 1})
            assert loaded(kind, path) is None, name


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        ("plain", "state_x", [[np.nan, 0]]),
        ("plain", "state_P", [[-1.0, 0, 0, 1]]),
        ("plain", "state_P", [[1.0, 0.5, 0, 1]]),
        ("plain", "state_P", [[1.0, 5, 5, 1]]),
        ("plain", "state_t", [[np.inf]]),
        ("plain", "state_dt", [[-1.0]]),
        ("plain", "state_status", [[99.0]]),
        ("plain", "version", 0),
        ("plain", "last_sensor", 3),
        ("plain", "last_sensor", "0"),
        ("plain", "tracks", -1),
        ("plain", "tracks", 1.5),
        ("plain", "epoch", "NaT"),
        ("bank", "state_L", [[9.0, 0, 0, 9]]),
        ("bank", "state_memory0", None),
        ("journal", "state_u", [[np.nan]]),
        ("journal", "journal_x", None),
        ("modes", "state_mode1_P", None),
        ("modes", "state_log_probabilities", [[1.0, 2.0]]),
        ("particles", "state_cloud", None),
        ("particles", "state_cloud", np.full((1, 24), np.nan)),
    ],
)
def test_values_that_no_filter_could_have_had(kind, name, value, path):
    stepped(kind).save(path)
    arrays = as_first_released(path)
    if name in (header := json.loads(str(arrays["header"]))):
        name, value = "header", json.dumps(header | {name: value})
    np.savez(path, **{key: array for key, array in (arrays | {name: value}).items() if array is not None})
    assert loaded(kind, path) is None


@pytest.mark.parametrize("kind", KINDS)
def test_no_sound_file_is_refused(kind, path):
    result = fresh(kind).filter([[[1.0], [2.0]]] * 2, u=0.5 if kind == "journal" else None)
    for flt in fresh(kind), stepped(kind), fresh(kind).resume(result):
        flt.save(path)
        expected = loaded(kind, path)
        np.savez(path, **as_first_released(path))
        assert loaded(kind, path) == expected is not None


def test_a_failed_track_is_stored_as_it_is(path):
    flt = nlkf.ExtendedKalmanFilter(Model(Discrete(np.sqrt, 1), Sensor(1, 1)), [[4], [-4]], 1, t0=0)
    flt.resume(flt.filter([1.0], errors="ignore")).save(path)
    np.savez(path, **as_first_released(path))
    assert np.isnan(flt.load(path).x[:, 0]).tolist() == [False, True]


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o666, 0o400])
def test_saving_keeps_the_permissions_and_syncs_the_folder(mode, path, monkeypatch):
    stepped("plain").save(path)
    path.chmod(mode)
    synced = []
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append(os.fstat(descriptor).st_mode))
    stepped("plain").save(path)
    assert stat.S_IMODE(path.stat().st_mode) == stat.S_IMODE(synced[0]) == mode
    assert stat.S_ISDIR(synced[-1])
