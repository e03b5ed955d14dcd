"""Finding the compiler, and loading and unloading what it makes."""

import ctypes
import gc
import os
import shutil
import sys
import tempfile
from pathlib import Path

import pytest

import nlkf
from nlkf import Discrete, Function, Model, Sensor
from nlkf._codegen import libraries, native

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="it needs /proc")
TRIPLE = """int f(const double *x, const double *u, const double *p, double t, double dt, double *out, void *user) {
  out[0] = 3 * x[0]; return 0; }"""


@pytest.fixture(autouse=True)
def compiled_and_unwarned(monkeypatch):
    monkeypatch.setenv("NLKF_BACKEND", "c")
    monkeypatch.setattr(native, "_warned", False)


def forecast(f):
    return nlkf.ExtendedKalmanFilter(Model(Discrete(f), Sensor(1, 1)), 1, 1, t0=0).forecast(1).x.item()


def number_in(library):
    return ctypes.c_int.from_address(library.address("number")).value


def mapped():
    gc.collect()
    return sum("nlkf-" in line and "model" in line for line in Path("/proc/self/maps").read_text().splitlines())


@on_linux
def test_code_stays_while_it_is_used_and_no_longer():
    before = mapped()
    flt = nlkf.KalmanFilter(Model(Discrete(0.25), Sensor(1, 1)), 1, 1, t0=0)
    flt.predict()
    assert [forecast(0.5), forecast(Function.from_c(TRIPLE, "f", size=1))] == [0.5, 3]
    assert mapped() > before
    flt.predict()
    assert flt.x == 0.0625
    del flt
    assert mapped() == before


def test_relative_paths_in_cc_lead_from_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.delenv("CC", raising=False)  # which may begin with a wrapper
    (tmp_path / "tools").mkdir()
    (tmp_path / "tools" / "own-cc").symlink_to(shutil.which(libraries.compiler()[0]))
    (tmp_path / "number.h").write_text("int number = 7;")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"tools{os.pathsep}{os.environ['PATH']}")
    for command in "tools/own-cc", "own-cc", "env ./tools/own-cc":
        monkeypatch.setenv("CC", f"{command} -include number.h")
        assert number_in(libraries.build("", [])) == 7
    assert sorted(path.name for path in tmp_path.iterdir()) == ["number.h", "tools"]


@pytest.fixture
def no_execution(monkeypatch):
    """The loader as it behaves when the temporary folder is mounted noexec."""
    load = ctypes.CDLL

    def refusing(path, *args, **kwargs):
        if os.path.realpath(path).startswith(os.path.join(os.path.realpath(tempfile.gettempdir()), "nlkf-")):
            raise OSError(f"{path}: failed to map segment from shared object")
        return load(path, *args, **kwargs)

    monkeypatch.setattr(ctypes, "CDLL", refusing)


@pytest.mark.skipif(not hasattr(os, "memfd_create"), reason="this Python was built without memory files")
def test_code_is_loaded_from_memory_if_the_folder_forbids_execution(no_execution):
    before, descriptors = mapped(), len(os.listdir("/proc/self/fd"))
    loaded = [libraries.build(f"int number = {k};", []) for k in range(3)]
    assert [number_in(library) for library in loaded] == [0, 1, 2]
    assert [forecast(0.75), forecast(Function.from_c(TRIPLE, "f", size=1))] == [0.75, 3]
    del loaded
    assert (mapped(), len(os.listdir("/proc/self/fd"))) == (before, descriptors)


def assert_the_folder_is_blamed():
    with pytest.warns(RuntimeWarning, match="TMPDIR") as caught:
        assert forecast(0.625) == 0.625
    with pytest.raises(nlkf.ModelError, match="TMPDIR") as refusal:
        Function.from_c(TRIPLE, "f", size=1)
    assert "compiler" not in f"{caught[0].message}{refusal.value}"
    assert "could not be compiled" not in str(refusal.value)


def test_without_memory_files_the_folder_is_blamed(no_execution, monkeypatch):
    monkeypatch.delattr(os, "memfd_create", raising=False)
    assert_the_folder_is_blamed()


def test_a_folder_that_cannot_be_written_is_blamed(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "gone"))
    assert_the_folder_is_blamed()


@on_linux
def test_a_missing_definition_is_the_sources_fault():
    with pytest.raises(nlkf.ModelError, match=r"(?s)could not be compiled.*gain is used, but is defined nowhere"):
        Function.from_c("extern double gain;" + TRIPLE.replace("3", "gain"), "f", size=1)
