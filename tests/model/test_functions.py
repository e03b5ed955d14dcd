"""Functions that are called and not traced, in Python and in C."""

import copy
import ctypes
import gc
import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import LowLevelCallable
from zoo import assert_close

import nlkf
from nlkf import Continuous, Discrete, Function, Model, Sensor

ARGUMENTS = "const double *x, const double *u, const double *p, double t, double dt, double *out, void *user"
SOURCE = f"""
#include <math.h>
int f({ARGUMENTS}) {{
  out[0] = x[1]; out[1] = -p[2] * sin(x[0]) - p[0] * x[1] + u[0] * cos(t) * dt; return x[0] > 50;
}}
static int F({ARGUMENTS}) {{ out[0] = 0; out[1] = 1; out[2] = -p[2] * cos(x[0]); out[3] = -p[0]; return 0; }}
int D({ARGUMENTS}) {{ for (int i = 0; i < 8; i++) out[i] = i == 4 ? p[2] * sin(x[0]) : 0; return 0; }}
"""
DOUBLES = ctypes.POINTER(ctypes.c_double)
PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_int, *[DOUBLES] * 3, ctypes.c_double, ctypes.c_double, DOUBLES, ctypes.c_void_p)
RNG = np.random.default_rng(0)
RECORD = {"z": RNG.normal(0.5, 0.1, (5, 6, 1)), "u": RNG.normal(size=(5, 6, 1)), "dt": 0.2}


def f(x, u, t, dt, drag, k):
    return [x[1], -k * np.sin(x[0]) - drag[0] * x[1] + u[0] * np.cos(t) * dt]


def in_python(x, u, p, t, dt, out, user):
    out[0], out[1] = x[1], -p[2] * math.sin(x[0]) - p[0] * x[1] + u[0] * math.cos(t) * dt
    return 0


def run(function, make=nlkf.ExtendedKalmanFilter, x0=(0.5, 0), **options):
    model = Model(
        Continuous(function, 0.1, step=0.1), Sensor(lambda x: np.sin(x[0]), 0.01), params={"drag": [0.3, 99], "k": 2.0}
    )
    return make(model, x0, 0.1, t0=0).filter(**RECORD, workers=2, **options)


@pytest.mark.quick_sample(9)
@pytest.mark.parametrize(
    ("derivatives", "tolerance"), [({}, 1e-5), ({"jacobian": "F"}, 1e-5), ({"jacobian": "F", "hessian": "D"}, 1e-11)]
)
def test_c_source_in_every_filter(make, derivatives, tolerance):
    expected = run(f, make)
    assert_close(run(Function.from_c(SOURCE, "f", size=2, **derivatives), make), expected.x, expected.P, tolerance)


def from_cffi():
    ffi = pytest.importorskip("cffi").FFI()
    return ffi.callback(f"int({ARGUMENTS})", in_python)


def from_numba():
    numba = pytest.importorskip("numba")
    doubles = numba.types.CPointer(numba.float64)
    return numba.cfunc(
        numba.intc(doubles, doubles, doubles, numba.float64, numba.float64, doubles, numba.types.voidptr)
    )(in_python)


@pytest.mark.parametrize(
    "pointer",
    [
        lambda: PROTOTYPE(in_python),
        from_cffi,
        from_numba,
        lambda: LowLevelCallable(PROTOTYPE(in_python)),
        lambda: LowLevelCallable(from_cffi()),
    ],
)
def test_every_kind_of_pointer_is_taken_and_kept_alive(pointer):
    function, expected = Function(pointer(), size=2), run(f)
    gc.collect()
    assert_close(run(copy.deepcopy(function)), expected.x, expected.P, 1e-7)
    with pytest.raises(TypeError, match="from_c"):
        pickle.dumps(function)


def test_user_data_reaches_the_function_and_is_kept_alive():
    def scaled(x, u, p, t, dt, out, user):
        out[0] = ctypes.cast(user, DOUBLES)[0] * x[0]
        return 0

    function = Function(
        LowLevelCallable(PROTOTYPE(scaled), ctypes.cast(ctypes.pointer(ctypes.c_double(3)), ctypes.c_void_p)), size=1
    )
    gc.collect()
    assert nlkf.KalmanFilter(Model(Discrete(function), Sensor(1, 1)), 2, 1, t0=0).forecast(1).x == 6


def test_a_non_zero_return_fails_that_track_alone(make):
    function, x0 = Function.from_c(SOURCE, "f", size=2), np.tile([0.5, 0], (5, 1))
    sound = run(function, make, x0)
    x0[1, 0] = 60
    with pytest.warns(nlkf.FilterWarning, match="returned non-zero"):
        result = run(function, make, x0)
    assert list(result.status) == [0, nlkf.Status.FUNCTION_FAILED, 0, 0, 0]
    assert np.array_equal(np.delete(result.x, 1, 0), np.delete(sound.x, 1, 0))


def test_wrong_signatures_and_source_are_refused():
    wrong = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(abs)
    for pointer in wrong, LowLevelCallable(wrong), pytest.importorskip("cffi").FFI().callback("int(int)", abs):
        with pytest.raises(TypeError, match=r"C signature.*must be int f\(const double"):
            Function(pointer, size=1)
    with pytest.raises(TypeError, match="size="):
        Function(PROTOTYPE(in_python))
    with pytest.raises(ValueError, match="null pointer"):
        Function(PROTOTYPE(), size=1)
    for source, message in [
        ("int f(void) { return oops; }", "oops"),
        ("double f(double x) { return x; }", "declared as"),
        ("", "undeclared"),
    ]:
        with pytest.raises(nlkf.ModelError, match=message):
            Function.from_c(source, "f", size=1)
    with pytest.raises(ValueError, match="not the name of a C function"):
        Function.from_c(SOURCE, "f; int g", size=1)
    with pytest.raises(nlkf.ModelError, match="gives 3 values"):
        run(Function.from_c(SOURCE, "f", size=3))


def test_c_source_pickles():
    function = Function.from_c(SOURCE, "f", size=2, jacobian="F")
    assert np.array_equal(run(pickle.loads(pickle.dumps(function))).x, run(function).x)


@pytest.mark.parametrize("error", [ZeroDivisionError("mine"), KeyboardInterrupt(), StopIteration()])
def test_an_exception_reaches_the_caller_intact(error):
    def failing(x, t, u):
        if t > 0.5:
            raise error
        return -x

    with pytest.raises(type(error)) as caught:
        run(Function(failing))
    assert caught.value is error
    assert caught.traceback[-1].name == "failing"


@pytest.mark.parametrize("sigma", [0.1, 1e-2, 1e-4])
def test_a_small_state_beside_a_large_output_keeps_its_slope(sigma):
    model = Model(Discrete(Function(lambda x: [x[0] + x[1], x[1]])), Sensor(1, 1))
    P = nlkf.ExtendedKalmanFilter(model, [6.4e6, 0], [1e-4, sigma**2], t0=0).forecast(1).P[0]
    assert_allclose(P[0, 1], sigma**2, rtol=1e-5)


@pytest.mark.parametrize(("beacon", "P0", "z"), [(2e7, 1e-4, 2e7 * 2**0.5 - 1.07), (0, 1e14, 1.25)])
def test_differences_under_a_tight_or_a_vague_prior(beacon, P0, z):
    def h(x):
        return np.hypot(*(x - beacon))

    traced, called = (
        nlkf.ExtendedKalmanFilter(Model(Discrete(1), Sensor(g, 1e-4)), [1, 0.5], P0).filter([z])
        for g in (h, Function(h))
    )
    assert_allclose(called.x - [1, 0.5], traced.x - [1, 0.5], rtol=1e-4)


def test_python_functions_may_branch_and_keep_their_arguments():
    seen = []

    def h(x):
        seen.append(x)
        return math.sqrt(x[0]) if x[0] > 0 else 0

    flt = nlkf.ExtendedKalmanFilter(Model(Discrete(1), Sensor(Function(h), 1)), 4.0, 16)
    flt.update(3.0)
    assert_allclose(flt.x, 6)
    assert len({x[0] for x in seen}) == 3


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (Function(lambda x: [1, 2, 3]), r"f returned shape \(3,\), where \(2,\)"),
        (Function(lambda x: None), "None"),
        (Function(lambda x: x * 1j), "complex"),
        (Function(lambda x: x, lambda x: x), "jacobian of f returned shape"),
    ],
)
def test_wrong_returns_are_explained(function, message):
    with pytest.raises(nlkf.ModelError, match=message):
        nlkf.ExtendedKalmanFilter(Model(Discrete(function), Sensor(1, 1)), [1, 1], 1).predict()


@pytest.mark.parametrize(("centre", "unit"), [(0, 1e-9), (0, 1e9), (6.4e6, 1)])
@pytest.mark.parametrize("kind", [nlkf.ExtendedKalmanFilter, nlkf.SecondOrderFilter])
def test_differences_are_scaled(centre, unit, kind):
    def h(x):
        return np.hypot((x[0] - centre) / unit - 10, 20)

    traced, called = (
        kind(Model(Discrete(1), Sensor(g, 0.01)), centre, unit**2).filter([22.0]) for g in (h, Function(h))
    )
    assert_close(called, traced.x, traced.P, 1e-4)
