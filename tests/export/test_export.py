"""Exported filters against the Python ones, over seeded random calls."""

import re
import subprocess

import attitude
import attitude_in_c
import numpy as np
import pytest
from exported import SANITIZED, assert_alike, assign, build, need, predict, run_in_c, update
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation
from zoo import PENDULUM, PENDULUM_PRIOR, TURN, TURN_PRIOR, needs_recorder, pendulum_record, turn_readings

import nlkf
from nlkf import Continuous, Discrete, ExtendedKalmanFilter, Model, Sensor, Status

pytestmark = [needs_recorder, pytest.mark.filterwarnings("ignore::nlkf.FilterWarning")]


def pendulum_calls(rows=30, seed=0):
    """With gaps, an outlier, repeated stamps, sensors out of order or twice, their own R, and an assignment."""
    record, rng, calls = pendulum_record(rows=rows, seed=seed), np.random.default_rng(seed), []
    for k, dt in enumerate(np.diff(record["t"], prepend=0)):
        calls.append(predict(dt, record["u"][k]))
        for s in rng.choice(2, rng.integers(4)):
            z = list(record["z"].values())[s][k]
            R = np.diag(rng.uniform(0.02, 0.05, len(z))) + 0.01 if rng.random() < 0.3 else None
            calls.append(update(s, z, record["u"][k] + 0.1 if rng.random() < 0.2 else None, R))
        if k == 3:
            calls += [assign([0.7, -0.2], 0.1 * np.eye(2)), update(1, [0.1])]
    return calls


@pytest.mark.quick_cases("ekf", "iterated-second", "projection", "root-unscented")
def test_every_filter(make, tmp_path):
    assert not any(assert_alike(make(PENDULUM, *PENDULUM_PRIOR), pendulum_calls(), tmp_path, 1e-6, inputs=1))


@pytest.mark.quick_sample(1)
@pytest.mark.parametrize("kind", [ExtendedKalmanFilter, nlkf.LinearFilterSmoother])
def test_a_filter_is_exported_as_it_stands_and_left_so(kind, tmp_path):
    flt = kind(PENDULUM, *PENDULUM_PRIOR, square_root=True, fading=nlkf.AdaptiveFading())
    flt.predict(0.3, [0.2])
    flt.update(0.1, "gyro")
    assert not any(assert_alike(flt, [update(0, [0.6, 0.7]), *pendulum_calls(10)], tmp_path))


@pytest.mark.quick_sample(1)
@pytest.mark.parametrize(
    ("compiler", "flags"),
    [
        ("gcc", ("-std=c99", "-O2", *SANITIZED)),
        ("clang", ("-std=c99", "-O2", "-Wconversion", "-Wshadow")),
        ("g++", ("-std=c++11", "-x", "c++", "-O1")),
        ("clang++", ("-std=c++17", "-x", "c++")),
    ],
)
def test_compilers_and_sanitizers(compiler, flags, tmp_path):
    knots = np.linspace(-1, 6, 40)
    curve = CubicSpline(knots, np.sin(knots) + knots)
    sensors = {
        "curve": Sensor(lambda x: curve(x[0]), 0.01, robust=0.9),
        "table": Sensor(lambda x, heights: [np.interp(x[1], knots, heights), x[0] * x[1]], [0.02, 0.1], gate=0.99),
    }
    dynamics = Continuous(
        lambda x, w, rates: [-rates[0, 0] * x[0] ** 2 + w[0], rates[1, 1] * x[0] + w[1]], [0.1, 0.2], step=0.1
    )
    params = {"rates": [[0.3, 0], [0, 0.1]], "heights": np.tanh(knots)}
    flt = nlkf.IteratedExtendedKalmanFilter(
        Model(dynamics, sensors, params=params, bounds={0: (0, 4), 1: (0.5, None)}), [0.2, 0.6], 1, square_root=True
    )
    rng, calls = np.random.default_rng(0), []
    for _ in range(30):
        calls += [predict(rng.uniform(0, 0.5)), update(0, rng.normal(0, 1, 1)), update(1, rng.normal(0.2, 0.5, 2))]
    assert not any(assert_alike(flt, calls, tmp_path, 1e-6, compiler=compiler, flags=flags))


@pytest.mark.quick_cases("ExtendedKalmanFilter")
@pytest.mark.parametrize(
    "kind",
    [ExtendedKalmanFilter, nlkf.UnscentedKalmanFilter, nlkf.IteratedSecondOrderFilter, nlkf.LinearFilterSmoother],
)
def test_attitudes(kind, tmp_path):
    rng, fields, calls = np.random.default_rng(0), np.array([[0, 0, 9.8], [0, 20, -40]]), []
    base = attitude.new_filter(fields.reshape(1, 6))
    sensors = {"fields": base.model.sensors, "star": Sensor(["qx", "qy", "qz", "qw"], 0.01)}
    model = Model(base.model.dynamics, sensors, params=base.model.params, states=base.model.states, quaternions=[0])
    truth = Rotation.identity()
    for k in range(20):
        truth = truth * Rotation.from_rotvec(0.1 * (rate := rng.normal(0, 3, 3)))
        z = truth.inv().apply(fields).ravel() + np.where(rng.random(6) < 0.2, np.nan, rng.normal(size=6))
        calls += [predict(0.1, rate), update(0, z), update(1, (-1) ** k * truth.as_quat())]
    assert not any(assert_alike(kind(model, base.x, base.P), calls, tmp_path, 1e-6, inputs=3))


@pytest.mark.parametrize("problem", [nlkf.problems.hamasaki, nlkf.problems.bouc_wen])
def test_the_papers_own_filters(problem, tmp_path):
    problem = problem()
    if problem.expectation:
        flt = problem.filter(nlkf.StatisticalLinearizationFilter, expectation=problem.expectation, rule=nlkf.Cubature())
    else:
        flt = problem.filter(nlkf.RealTimeSmoother)
    runs = problem.simulate(1, 0)
    calls = [call for z in runs.z[0, :30] for call in (predict(runs.t[1] - runs.t[0]), update(0, z))]
    assert not any(assert_alike(flt, calls, tmp_path, 1e-6))


@pytest.mark.quick_sample(2)
def test_failures_are_those_of_python_and_change_nothing(make, tmp_path):
    sensors = {
        "root": Sensor(lambda x, u: np.sqrt(x[0] + u[0]), 1),
        "noisy": Sensor([[0, 1]], lambda u: u[0]),
        "exact": Sensor(lambda x: 0 * x[0], 0),
    }
    model = Model(Discrete(lambda x, u: [x[0], np.log(x[1] ** 2 + u[0])], lambda dt: 0.01 * (2 - dt)), sensors)
    calls = [
        predict(1, [3]),
        predict(1, [-1e3]),
        predict(3, [3]),
        update(0, [2], [-1e3]),
        update(0, [np.nan], [-1e3]),
        update(1, [1], [-1]),
        update(1, [1], [-1], [[1]]),
        update(2, [1], [3]),
        update(2, [0], [3]),
        predict(0, [-1e3]),
        predict(1, [3]),
        update(0, [2]),
    ]
    not_finite = Status.PREDICTION_NOT_FINITE, Status.UPDATE_NOT_FINITE
    expected = [0, not_finite[0], 5, not_finite[1], 0, 5, 0, Status.SINGULAR_INNOVATION, 0, 0, 0, 0]
    assert assert_alike(make(model, [1, 1], 0.01), calls, tmp_path, 1e-6, inputs=1) == expected


def test_bad_arguments(tmp_path):
    bad = [
        update(0, [0, 0]),
        predict(-1, [0]),
        predict(np.nan, [0]),
        predict(1e9, [0]),
        predict(1),
        predict(1, [np.nan]),
    ]
    bad += [update(2, [0]), update(-3, [0]), update(1, None), update(1, [np.inf]), update(1, [0], [np.inf])]
    calls = [*bad, update(1, [0], R=[[-1]]), update(1, [0]), update(0, [0.7, 0.7], [0]), update(0, [0.7, 0.7])]
    rows = run_in_c(ExtendedKalmanFilter(PENDULUM, *PENDULUM_PRIOR), calls, tmp_path, inputs=1)
    assert rows[:, :2].tolist() == [[-1, 1]] * len(bad) + [[Status.INVALID_NOISE, 1]] + [[0, 0]] * 3


def test_two_filters_in_one_program_with_parameters_as_fields(tmp_path):
    walk = nlkf.KalmanFilter(Model(Discrete(1, lambda q: q), Sensor(1, 1), params={"q": 1}), 0, 1)
    paths = walk.export_c(tmp_path / "new", "walk")
    assert paths == (tmp_path / "new/walk.h", tmp_path / "new/walk.c")
    ExtendedKalmanFilter(TURN, *TURN_PRIOR).export_c(str(tmp_path / "new"))
    (tmp_path / "main.cpp").write_text(
        '#include <cstdio>\n#include "new/walk.h"\n#include "new/filter.h"\n'
        "int main() { walk a; filter b; const double z = 4; walk_init(&a); filter_init(&b); a.q = 2;\n"
        "  int status = walk_predict(&a, 1, 0) + walk_update(&a, 0, &z, 0, 0) + filter_predict(&b, 2, 0);\n"
        '  std::printf("%d %g %g %g %g", status, a.x[0], a.P[0], a.nis, b.x[3]); }\n'
    )
    build(tmp_path, "gcc", "-std=c99", "-c", "new/walk.c", "new/filter.c")
    build(tmp_path, "g++", "main.cpp", "walk.o", "filter.o", "-o", "main")
    assert subprocess.check_output([tmp_path / "main"], text=True) == "0 3 0.75 4 1.2"
    symbols = [
        line.split()[-2:] for line in subprocess.check_output(["nm", "filter.o"], cwd=tmp_path, text=True).splitlines()
    ]
    assert {name for kind, name in symbols if kind == "T"} == {"filter_init", "filter_predict", "filter_update"}
    assert {kind for kind, _ in symbols} <= set("TtrU")  # no data that can be written
    assert {name for kind, name in symbols if kind == "U"} <= {"sin", "cos", "atan2", "sqrt", "_GLOBAL_OFFSET_TABLE_"}


@pytest.mark.slow
def test_a_cortex_m(tmp_path):
    attitude.new_filter(np.array([[0, 0, 9.8, 0, 20, -40]])).export_c(tmp_path, "imu", inputs=3)
    target = "-mcpu=cortex-m7", "-mthumb", "-mfpu=fpv5-d16", "-mfloat-abi=hard"
    build(tmp_path, need("arm-none-eabi-gcc"), "-std=c99", "-Os", *target, "-fstack-usage", "-c", "imu.c")
    frames = [line.split("\t")[1:] for line in (tmp_path / "imu.su").read_text().splitlines()]
    assert {kind for _, kind in frames} == {"static"} and max(int(size) for size, _ in frames) < 4096


def test_no_text_of_the_users_becomes_code(tmp_path):
    states = ["*/ int x = oops; /*", "a\n#error b\\", "??/", "θ", "%s {name}"]
    params = dict.fromkeys(["double", "P", "nis", "NAN", "θ", "_A", "parameter_0", "FLT_STATES", "gamma", "class"], 1.0)
    sensors = {
        '*/\n#include "/none"': Sensor(TURN.sensors.h, lambda double, θ, P, gamma: [double * θ, 1e-4 * P * gamma])
    }
    flt = ExtendedKalmanFilter(Model(TURN.dynamics, sensors, states=states, params=params), *TURN_PRIOR)
    assert not any(assert_alike(flt, [predict(1), update(0, turn_readings(1).z[0])], tmp_path))
    header = (tmp_path / "flt.h").read_text()
    code = re.sub(r"/\*.*?\*/", "", header + (tmp_path / "flt.c").read_text(), flags=re.DOTALL)
    assert "oops" in header and "oops" not in code and "none" not in code and "double gamma;" in code


def linear(dynamics=None, x0=0, **sensor):
    return nlkf.KalmanFilter(Model(dynamics or Discrete(1, 1), Sensor(1, 1, **sensor)), x0, 1)


@pytest.mark.parametrize(
    ("new", "options", "words"),
    [
        *((linear, {"name": name}, "name is") for name in ["", "a b", "../a", "int", "sin", "1a", "a\n", "é", "math"]),
        (lambda: linear(x0=[[0], [1]]), {}, "bank"),
        (lambda: linear(latency=1), {}, "latency"),
        (lambda: linear(Continuous(-1, 1)), {}, "fixed step="),
        (lambda: ExtendedKalmanFilter(Model(Discrete(nlkf.Function(abs), 1), Sensor(1, 1)), 0, 1), {}, "nlkf.Function"),
        (lambda: ExtendedKalmanFilter(PENDULUM, *PENDULUM_PRIOR), {}, r"export_c\(inputs=k\)"),
        (lambda: nlkf.ParticleFilter(TURN, *TURN_PRIOR), {}, "ParticleFilter"),
        (lambda: nlkf.InteractingMultipleModel([linear()], [[1]]), {}, "InteractingMultipleModel"),
    ],
)
def test_refusals(new, options, words, tmp_path):
    with pytest.raises(ValueError, match=words):
        new().export_c(tmp_path, **options)
    assert not list(tmp_path.iterdir())


def test_a_filter_that_is_too_long_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(nlkf._base.limits, "EXPORTED_OPERATIONS", 1500)
    with pytest.raises(ValueError, match="over 1500"):
        nlkf.PosteriorLinearizationFilter(PENDULUM, *PENDULUM_PRIOR).export_c(tmp_path, inputs=1)


def test_the_example(tmp_path):
    rng, t = np.random.default_rng(0), np.arange(300) / 100
    gyro, z = rng.normal(0, 0.1, (300, 3)), rng.normal([0, 0, 9.8, 0, 20, -40], 0.1, (300, 6))
    np.savetxt(tmp_path / "a.csv", np.column_stack([t, gyro, z, np.ones((300, 4))]), delimiter=",", header="names")
    in_c, in_python = attitude_in_c.run(tmp_path / "a.csv")
    assert abs(in_c - in_python).max() < 1e-12
