"""Compiling changes no bit, and leaves the process's arithmetic alone, whatever is in $CC."""

import platform
import shutil
import sys

import numpy as np
import pytest

import nlkf
from nlkf._codegen import native

COMMANDS = ["gcc -Ofast", "gcc -ffast-math", "gcc -funsafe-math-optimizations", "gcc -ffp-contract=fast"]
COMMANDS += ["clang", "clang -Ofast", "clang -ffp-model=fast", "clang -fno-honor-nans"]
COMMANDS += ["gcc -mfpmath=387", "gcc -march=native", "gcc -mpc32"] * (platform.machine() == "x86_64")


def results():
    def f(x):
        return [x[0] + x[1] / 3, 0.9 * x[1] + np.sin(x[0]) * np.exp(-(x[1] ** 2)) / 7]

    model = nlkf.Model(nlkf.Discrete(f, 0.1), nlkf.Sensor([1, 0], 0.1, angles=[0]), angles=[0])
    flt, z = nlkf.ExtendedKalmanFilter(model, [3, 1], 1), np.random.default_rng(0).normal(0, 4, (9, 20, 1))
    z[:, ::3] = np.nan
    flt.compile()
    return flt.filter(z).x.tobytes()


@pytest.fixture
def expected(monkeypatch):
    monkeypatch.setattr(native, "_warned", False)
    monkeypatch.setenv("NLKF_BACKEND", "tape")
    interpreted = results()
    monkeypatch.setenv("NLKF_BACKEND", "c")
    yield interpreted
    smallest = sys.float_info.min
    assert smallest / 4 * 4 == smallest
    assert np.longdouble(1) + sys.float_info.epsilon > 1


@pytest.mark.quick_cases("gcc -Ofast")
@pytest.mark.parametrize("command", COMMANDS)
def test_flags_are_undone(command, expected, monkeypatch):
    if not shutil.which(command.split()[0]):
        pytest.skip("that compiler is not installed")
    monkeypatch.setenv("CC", command)
    assert results() == expected


@pytest.mark.quick_cases("-ffast-math")
@pytest.mark.parametrize(
    "flag",
    ["-ffast-math", "-ffinite-math-only", "-freciprocal-math", "-fno-signed-zeros", "-fsingle-precision-constant"],
)
def test_the_interpreter_takes_over_from_flags_that_cannot_be_undone(flag, expected, monkeypatch, tmp_path):
    (wrapper := tmp_path / "wrapper").write_text(f'#!/bin/sh\nexec gcc "$@" {flag}\n')
    wrapper.chmod(0o755)
    monkeypatch.setenv("CC", str(wrapper))
    with pytest.warns(RuntimeWarning, match="changes how numbers are rounded"):
        assert results() == expected
