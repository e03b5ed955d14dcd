"""A filter stepped from Numba and from C gives the bits that it gives in Python."""

import copy
import ctypes
import gc
import os
import pickle
import shlex
import subprocess
import weakref
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import nlkf
from nlkf import Discrete, ExtendedKalmanFilter, Model, Sensor, Status
from nlkf._model.foreign import capsule_contents

numba = pytest.importorskip("numba")

SENSORS = {"range": Sensor(lambda x: np.sqrt(x[0] ** 2 + x[1] ** 2), 1, gate=0.99), "place": Sensor(np.eye(2), 2)}
MODEL = Model(Discrete(lambda x, u, dt: x + dt * u, lambda dt: dt), SENSORS)
STARTS, BAD_ARGUMENT, STALE = np.array([[3.0, 4], [0, 0], [6, 8]]), -1, -3


def build(x0=STARTS):
    return ExtendedKalmanFilter(MODEL, x0, 1, t0=0)


@numba.njit
def predict(flt, dt, u):
    return flt.predict(dt, u)


@numba.njit
def update(flt, z, sensor, R=None):
    return flt.update(z, sensor, R=R)


@numba.njit
def read(flt, x, P, nis, innovation):
    return flt.state(x, P) or flt.last_update(nis, innovation)


def test_from_numba():
    bank, twin, u = build(), build(), np.ones((3, 2))
    handle, outputs = bank.to_numba(inputs=2), [np.empty(shape) for shape in ((3, 2), (3, 2, 2), 3, (3, 2))]
    assert read(handle, *outputs) == BAD_ARGUMENT  # there has been no update
    assert predict(handle, 0.5, u) == update(handle, STARTS + 1, 1) == read(handle, *outputs) == 0
    twin.predict(0.5, u)
    twin.update(STARTS + 1, "place")
    for found, expected in zip([*outputs, bank.x], [twin.x, twin.P, twin.nis, twin.innovation, twin.x]):
        assert_array_equal(found, expected)

    wrong = np.ones((2, 2))
    codes = predict(handle, 1.0, wrong), predict(handle, -1.0, u), update(handle, wrong, 1), update(handle, u, 2)
    assert {*codes, update(handle, u, 0), read(handle, wrong, *outputs[1:])} == {BAD_ARGUMENT}
    bank.reset([1], [0, 0], 1)
    assert update(handle, u[:, :1].copy(), 0) == Status.UPDATE_NOT_FINITE
    assert bank.status.tolist() == [0, 2, 0]

    bank.remove([1])
    assert {predict(handle, 1.0, u), predict(handle, 1.0, wrong), read(handle, *outputs)} == {STALE}
    assert predict(bank.to_numba(), 1.0, wrong) == 0


@pytest.mark.slow
@pytest.mark.parametrize("x0", [STARTS[0], STARTS[::2]], ids=["one", "bank"])
def test_numba_takes_the_shapes_and_types_that_python_does(x0):
    flt, twin, tracks = build(x0), build(x0), x0.shape[:-1]
    handle = flt.to_numba(2)
    for u in (1, 2), np.float32([1, 2]), np.ones((*tracks, 4))[..., ::2]:
        assert predict(handle, 1, u) == 0
        twin.predict(1, u)
    for R in 3, np.array([1.0, 2]), np.array([[2.0, 1], [1, 2]]), np.ones((*tracks, 1, 1)) * np.eye(2):
        assert update(handle, x0.astype(int), 1, R) == 0
        twin.update(x0, "place", R=R)
    for z in 9, np.nan, np.full(tracks or 1, 8.0):
        assert update(handle, z, 0) == 0
        twin.update(z, "range")
    assert update(handle, x0, 1, np.ones(3)) == update(handle, x0, 1, np.ones((3, 2, 2))) == BAD_ARGUMENT
    assert update(handle, x0, 1, np.array([[2.0, 1], [0, 2]])) == BAD_ARGUMENT
    x, P, nis = np.zeros((*tracks, 4))[..., ::2], np.zeros((2, 2, *tracks)).T, np.zeros(tracks or 1)
    assert read(handle, x, P, nis, None) == 0
    for found, expected in (x, twin.x), (P, twin.P), (nis, np.atleast_1d(twin.nis)):
        assert_array_equal(found, expected)
    with pytest.raises(numba.TypingError, match="arrays of float64"):
        read(handle, x.astype(np.float32), None, nis, None)


def test_a_handle_keeps_its_filter_alive_and_cannot_leave_its_process():
    flt = build()
    alive, handle = weakref.ref(flt), numba.njit(lambda handle: handle)(flt.to_numba(2))
    del flt
    gc.collect()
    assert predict(handle, 1.0, STARTS) == 0
    assert alive().t == 1
    with pytest.raises(TypeError, match="pickle the filter"):
        pickle.dumps(handle)
    del handle
    gc.collect()
    assert alive() is None


def compiled(folder, source, header):
    (folder / "user.c").write_text(f'#include "{header}"\n{source}')
    compiler = shlex.split(os.environ.get("CC", "cc"))
    subprocess.run(
        [*compiler, "-Wall", "-Werror", "-shared", "-fPIC", "user.c", "-o", "user.so"], cwd=folder, check=True
    )
    library = ctypes.CDLL(str(folder / "user.so"))
    return lambda capsule, *arrays: library.run(
        *map(ctypes.c_void_p, [capsule_contents(capsule)[0], *(array.ctypes.data for array in arrays)])
    )


def test_a_program_compiled_against_the_header_of_0_2_0(tmp_path):
    source = """int run(nlkf_filter *f, double *x) {
      if (f->version < NLKF_ABI_VERSION || f->tracks != 3 || f->sensor_size(f, 1) != 2) return 99;
      int code = f->predict(f, 0.5, x);
      if (!code && f->version >= NLKF_TIMED_VERSION) code = f->update_at(f, 1, 0.75, x, NULL, NULL);
      return code ? code : f->state(f, x, NULL, NULL);
    }"""
    run = compiled(tmp_path, source, Path(__file__).with_name("nlkf_0_2_0.h"))
    bank, twin, x = build(), build(), STARTS.copy()
    capsule = bank.capsule(2)
    assert run(capsule, x) == 0
    twin.predict(0.5, STARTS)
    twin.update(STARTS, "place", t=0.75)
    assert_array_equal(x, twin.x)
    bank.add(np.ones((1000, 2)), 1)  # so that the bank moves to other memory
    del bank
    assert run(capsule, x) == STALE


def test_version_3_of_the_struct(tmp_path):
    source = """int run(nlkf_filter *f, double *z, int *status, double *nu, double *S, double *nis, int *rejected) {
      const ptrdiff_t tracks[] = {1, 1, 3};
      const double x[] = {1, 2, 1, 2}, P[] = {4, 1, 1, 4, 4, 1, 1, 4}, indefinite[] = {1, 2, 2, 1};
      if (f->version != NLKF_BANK_VERSION || f->errors != 2 || f->innovation_size(f, 0) != 1) return 1;
      if (f->last_sensor(f) != NLKF_BAD_ARGUMENT || f->update(f, 0, z, NULL, NULL) != 2) return 2;
      f->keep_going = 1;
      if (f->update(f, 0, z, NULL, NULL) != NLKF_OK || f->status(f, status) != 1) return 3;
      if (f->last_update(f, 1, nu, S, nis, rejected) != NLKF_BAD_ARGUMENT) return 4;
      if (f->last_update(f, f->last_sensor(f), nu, S, nis, rejected)) return 5;
      if (!f->reset(f, tracks, 2, x, P) || !f->reset(f, tracks + 2, 1, x, P)) return 6;
      if (!f->reset(f, tracks, 1, x, indefinite)) return 7;
      return f->reset(f, tracks, 1, x, P) || f->status(f, NULL);
    }"""
    run = compiled(tmp_path, source, Path(nlkf.get_include(), "nlkf.h"))
    bank, z = build(), np.array([6.0, 1, 50])
    twin, status, rejected, (nu, S, nis) = copy.copy(bank), np.empty(3, np.intc), np.empty(3, np.intc), np.empty((3, 3))
    assert run(bank.capsule(2), z, status, nu, S, nis, rejected) == 0
    assert (status.tolist(), rejected.tolist()) == ([0, Status.UPDATE_NOT_FINITE, 0], [0, 0, 1])
    np.testing.assert_allclose([nu, S, nis], [[1, np.nan, 40], [2, np.nan, 2], [0.5, np.nan, 800]])
    twin.update(z, "range", errors="ignore")
    twin.reset([1], [1, 2], [[4, 1], [1, 4]])
    assert_array_equal([bank.P[:, 0], bank.x], [twin.P[:, 0], twin.x])
    bank.reset([1], [0, 0], 1)
    assert update(bank.to_numba(), z[:, None].copy(), 0) == Status.UPDATE_NOT_FINITE  # C's keep_going is not Numba's
