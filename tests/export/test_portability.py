"""Exported C beside other people's flags, headers and names."""

import platform

import numpy as np
import pytest
from exported import assert_alike, build, predict, update
from scipy.interpolate import RegularGridInterpolator

import nlkf
from nlkf import Discrete, Model, Sensor

HEADERS = "".join(
    f"#include <{name}.h>\n" for name in ["complex", "errno", "signal", "stdlib", "termios", "time", "unistd"]
)
FLAGS = [("gcc", "-funsafe-math-optimizations"), ("clang", "-funsafe-math-optimizations"), ("clang", "-fno-honor-nans")]
FLAGS += [("gcc", "-mfpmath=387")] * (platform.machine() == "x86_64")


def level(**params):
    return nlkf.KalmanFilter(Model(Discrete(1, 1), Sensor(1, 1), params=params), 0, 1)


@pytest.mark.parametrize(("compiler", "flag"), FLAGS)
def test_angles_and_gaps_under_unsafe_flags(compiler, flag, tmp_path):
    flt = nlkf.KalmanFilter(Model(Discrete(1, 0.1), Sensor(1, 0.1, angles=[0]), angles=[0]), 3, 0.1, t0=0)
    calls = [predict(1), update(0, [-2.9]), update(0, [np.nan]), predict(1), update(0, [20.0])]
    assert not any(assert_alike(flt, calls, tmp_path, compiler=compiler, flags=("-O2", "-w", flag)))


def test_nan_need_not_be_a_constant(tmp_path):
    (tmp_path / "sdk").mkdir()
    (tmp_path / "sdk" / "math.h").write_text(
        '#include_next <math.h>\n#undef NAN\nstatic inline double made(void) { return __builtin_nan(""); }\n'
        "#define NAN made()\n"
    )
    holed = RegularGridInterpolator([np.arange(7.0)], [0, 1, 2, 3, 4, np.nan, 6])
    model = Model(Discrete(lambda x: x + 2, 0.01), Sensor(lambda x: holed(x), 1))
    flt = nlkf.ExtendedKalmanFilter(model, 0.5, 0.01, t0=0, square_root=True)
    statuses = assert_alike(flt, [predict(1), update(0, [2.4])] * 2, tmp_path, flags=("-std=c99", "-isystem", "sdk"))
    assert not any(statuses[:3]) and statuses[3]


@pytest.mark.quick_cases("clock", "pipe")
@pytest.mark.parametrize("name", ["clock", "pipe", "signal", "random", "FILE", "select", "cabs", "uint"])
def test_a_name_of_the_c_library_still_serves(name, tmp_path):
    with pytest.warns(UserWarning, match=f"called {name}_filter"):
        level().export_c(tmp_path, name)
    use = f'#include "{name}.h"\nint main(void) {{ {name} f; {name}_init(&f); return 0; }}\n'
    (tmp_path / "alone.c").write_text(use)
    (tmp_path / "beside.c").write_text(HEADERS + use)
    build(tmp_path, "gcc", "-fsyntax-only", "alone.c", "beside.c", f"{name}.c")
    build(tmp_path, "g++", "-fsyntax-only", "-x", "c++", f"{name}.c")


def test_a_parameter_keeps_its_name_and_a_header_its_macro(tmp_path):
    level(I=2.0, B0=1.0, EDOM=1.0, EXIT_SUCCESS=0.0, sa_handler=3.0).export_c(tmp_path, "rotor")
    (tmp_path / "alone.c").write_text('#include "rotor.h"\ndouble inertia(rotor *f) { return f->I; }\n')
    (tmp_path / "beside.c").write_text(HEADERS + '#include "rotor.h"\ndouble one(void) { return cimag(I) + EDOM; }\n')
    build(tmp_path, "gcc", "-fsyntax-only", "alone.c", "beside.c", "rotor.c")
    build(tmp_path, "g++", "-fsyntax-only", "-x", "c++", "rotor.c")


def test_a_name_whose_function_would_replace_the_librarys_is_refused(tmp_path):
    with pytest.raises(ValueError, match="sem_init"):
        level().export_c(tmp_path, "sem")
