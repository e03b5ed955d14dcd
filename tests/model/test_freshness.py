"""The model that runs is the one that was written: as it stood when the filter was built, and nobody else's."""

import copy
import gc
import itertools
import pickle
import sys
import weakref
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import nlkf
from nlkf import Discrete, Function, Model, ModelError, Sensor

ARGUMENTS = "const double *x, const double *u, const double *p, double t, double dt, double *out, void *user"
COPIES = [copy.copy, copy.deepcopy, lambda thing: pickle.loads(pickle.dumps(thing))]


def start(model, x0=1.0, kind=nlkf.ExtendedKalmanFilter):
    return kind(model, x0, 1, t0=0)


def spread(flt):
    return flt.filter([0.0], [1.0], keep="S").S.item()


def model_with(place, value):
    """Its first S is 3 where `value` gives 1."""
    parts = {"f": lambda x: x, "Q": 1, "G": None, "h": Function(lambda x: x), "R": 1} | {place: value}
    return Model(Discrete(parts["f"], parts["Q"], parts["G"]), Sensor(parts["h"], parts["R"]))


@pytest.mark.parametrize(("place", "changed"), [("f", 6), ("Q", 4), ("G", 6), ("h", 9), ("R", 4)])
@pytest.mark.parametrize("twin", COPIES)
def test_a_filter_and_its_copies_keep_what_it_read(place, changed, twin):
    held = SimpleNamespace(gain=np.ones(1))
    model = model_with(place, (lambda x: held.gain * x) if place in "fh" else lambda: held.gain[0])
    first = start(model)
    assert spread(first) == 3
    held.gain[0] = 2
    assert [spread(start(model)), spread(twin(first)), spread(start(twin(model)))] == [changed, 3, changed]
    assert spread(first) == 3


def test_a_matrix_changed_in_place_reaches_new_filters_alone():
    model = model_with("f", [[1.0]])
    first = start(model)
    model.dynamics.f[0, 0] = 2
    assert [spread(start(model)), spread(first)] == [6, 3]


def test_a_new_filter_learns_a_called_sensors_size_again():
    beacons = [1.0]
    model = Model(Discrete(1), Sensor(Function(lambda x: np.array(beacons) - x[0]), 1))
    assert_allclose(start(model, 0).filter([[0.0]]).x, 1 / 2)
    beacons.append(3.0)
    assert_allclose(start(model, 0).filter([[0.0, 0.0]]).x, 4 / 3)


def test_a_new_kalman_filter_samples_a_called_function_again():
    power = [1]
    model = model_with("f", Function(lambda x: x ** power[0]))
    start(model, kind=nlkf.KalmanFilter)
    power[0] = 2
    with pytest.raises(ModelError, match="not affine"):
        start(model, kind=nlkf.KalmanFilter)


def test_a_copied_model_is_checked_with_its_own_parameters():
    model = Model(Discrete(Function(lambda x, bend: x + bend * x**2)), Sensor(1, 1), params={"bend": 0.0})
    start(model, kind=nlkf.KalmanFilter)
    twin = copy.deepcopy(model)
    twin.params["bend"] = 1.0
    with pytest.raises(ModelError, match="not affine"):
        start(twin, kind=nlkf.KalmanFilter)
    assert start(twin).forecast(1).x == 2


def test_a_copied_model_binds_to_itself():
    model = model_with("h", 1)
    start(model)
    twin, original = copy.deepcopy(model), weakref.ref(model)
    assert spread(start(twin)) == 3
    del model
    gc.collect()
    assert original() is None


def test_a_known_model_is_bound_without_casadi():
    model = model_with("R", lambda x: 1 + np.hypot(x[0], 2))
    spread(start(model))
    files = set()
    sys.setprofile(lambda frame, event, argument: files.add(frame.f_code.co_filename))
    try:
        spread(start(model, 2.0))
    finally:
        sys.setprofile(None)
    assert not [file for file in files if "casadi" in file]


@pytest.mark.parametrize(
    "read", [lambda p: p["k"], lambda p: dict(p)["k"], lambda p: next(iter(p.values())), lambda p: copy.copy(p)["k"]]
)
def test_a_parameter_that_was_read_keeps_its_value(read):
    params = Model(Discrete(1), Sensor(1, 1), params={"k": [[1, 2]]}).params
    value, twin = read(params), copy.copy(params)
    params["k"] = [[3, 4]]
    assert_array_equal([value, twin["k"], params["k"]], [[[1, 2]], [[1, 2]], [[3, 4]]])
    with pytest.raises(ValueError, match="read-only"):
        value[0, 0] = 5


def draw(counter=itertools.count(1)):  # noqa: B008
    return next(counter) % 1000 / 100 + 1


@pytest.mark.parametrize(
    "f",
    [
        lambda x, u: x + u * draw(),
        lambda x, u, t: x + t * draw(),
        lambda x, u, off: x + off * draw(),
        lambda x, u, t, off: x + off * u * t * x * draw(),
        lambda x, u, dt: x + (dt - 0.75) * draw(),
        lambda x, u: x + 1e-3 * draw(),
        lambda x, u, off: x + (off if isinstance(off, float) else 0),
    ],
)
def test_the_check_sees_past_zeros_and_large_numbers(f):
    params = {"off": 0.0} | ({} if "off" in f.__code__.co_varnames else {"large": 4e14})
    with pytest.raises(ModelError, match="traced form gives"):
        start(Model(Discrete(f), Sensor(1, 1), params=params), 0.0).predict(u=0.0)


@pytest.mark.parametrize(("origin", "unit"), [(0, 1), (0, 2.0**-30), (2.0**31, 256)])
def test_the_check_does_not_hold_a_shuffled_table_against_a_model(origin, unit):
    shares = np.linspace(0, 1, 257)
    sensor = Sensor(lambda x, t, knots, volts: x + np.interp(t, knots, volts), 1)
    model = Model(Discrete(1), sensor, params={"knots": origin + unit * shares, "volts": shares**2})
    flt = nlkf.ExtendedKalmanFilter(model, 0, 1, t0=origin + unit / 2)
    flt.update(1.0)
    assert_allclose(flt.innovation, 0.75)


def in_c(source, name="f"):
    return start(Model(Discrete(Function.from_c(source, name, size=1)), Sensor(1, 1)), 1.5).forecast(1).x.item()


@pytest.mark.parametrize("kind", ["", "static", "inline", "static inline"])
@pytest.mark.parametrize("name", ["step", "index", "y1"])
def test_a_c_function_may_have_a_name_from_the_c_library(kind, name):
    assert in_c(f"{kind} int {name}({ARGUMENTS}) {{ out[0] = 4 * x[0]; return 0; }}", name) == 6


@pytest.mark.parametrize(
    ("definition", "value"),
    [
        ("__attribute__((noinline)) double advance(double a) { return 4 * a; }", "advance(x[0])"),
        ("double gamma(double a) { return 4 * a; }", "gamma(x[0])"),
        ("double fabs(double a) /* (not the usual) */\n{ return 4 * a; }", "fabs(x[0])"),
        ("double round(double (a)) { return 4 * a; }", "round(1.5)"),
        ("double timezone = 4;", "timezone * x[0]"),
        ("int optind = 3, signgam = 1;", "(optind + signgam) * x[0]"),
    ],
)
def test_so_may_its_helpers_and_globals(definition, value):
    assert in_c(f"{definition}\nint f({ARGUMENTS}) {{ out[0] = {value}; return 0; }}") == 6


def test_c_source_reads_its_header_again(tmp_path):
    header = tmp_path / "gain.h"
    for gain in 2, 4:
        header.write_text(f"#define GAIN {gain}\n")
        assert in_c(f'#include "{header}"\nint f({ARGUMENTS}) {{ out[0] = GAIN * x[0]; return 0; }}') == 1.5 * gain
