"""Shows that a change to nlkf alters no bit of any result, and no word of any warning or error.

    python tests/sweep.py record FILE [pattern]     before the change
    python tests/sweep.py compare FILE [pattern]    after it, on the same machine

The pattern is a regular expression that is searched for in the names of the cases. Only nlkf's public interface is
used, and nothing else from tests/, so that one copy of this file serves on both sides of a change.
"""

import argparse
import copy
import ctypes
import dataclasses
import os
import pickle
import re
import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import chdir
from functools import cache, partial
from itertools import groupby, zip_longest
from multiprocessing import get_context
from pathlib import Path
from types import FunctionType, GeneratorType
from unittest.mock import patch

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline, RegularGridInterpolator
from scipy.linalg import expm
from scipy.spatial.transform import Rotation
from scipy.special import gammaln

import nlkf
from nlkf import Continuous, Discrete, Function, Likelihood, Model, Sensor, diagnostics, problems

EKF, KF, IMM = nlkf.ExtendedKalmanFilter, nlkf.KalmanFilter, nlkf.InteractingMultipleModel
PF = partial(nlkf.ParticleFilter, particles=150, seed=1)
NOISE = np.random.default_rng(0).normal(size=600)
CASES = {}


def case(name, function, *arguments, says=""):
    """`function` returns or yields what `flatten` takes. It `says` these words somewhere, or has lost its purpose."""
    assert name not in CASES, name
    CASES[name] = partial(function, *arguments), says


def tried(function, *arguments, **options):
    try:
        return function(*arguments, **options)
    except Exception as error:
        return f"{type(error).__name__}: {error}"


# Models. Each has a prior and a number of inputs, and a scale at which a reading that is 4 out is wild.
def turn(x, dt):
    return [x[0] + dt * x[2] * np.cos(x[3]), x[1] + dt * x[2] * np.sin(x[3]), x[2], x[3] + dt * x[4], x[4]]


def turning(states=5, **judge):
    f = turn if states == 5 else lambda x, dt: turn([*x, 0], dt)[:4]
    radar = Sensor(lambda x: [np.hypot(x[0], x[1]), np.arctan2(x[1], x[0])], [0.05, 1e-3], angles=[1], **judge)
    names = ["east", "north", "speed", "heading", "rate"][:states]
    model = Model(Discrete(f, lambda dt: 0.02 * dt), radar, states=names, angles=["heading"])
    return model, [-6, 0.1, 4, 3.1, 0.3][:states], [0.2, 0.2, 0.1, 0.02, 0.01][:states], 0


def swinging(wrap=lambda f: f, latency=0, **integration):
    f = wrap(lambda x, u, t, k: [x[1], -k * np.sin(x[0]) - 0.2 * x[1] + u[0] + 0.1 * np.cos(t)])
    h = wrap(lambda x, u: [np.sin(x[0]) + 0.1 * u[0], np.cos(x[0]) + 0.2 * x[1]])
    bob = Sensor(h, [[0.02, 0.005], [0.005, 0.01]], gate=0.999, latency=latency)
    gyro = Sensor(wrap(lambda x: x[1] + x[1] ** 3 / 9), lambda x: 0.01 + x[1] ** 2 / 500, robust=0.9, latency=latency)
    model = Model(Continuous(f, 0.05, [0, 1], **integration), {"bob": bob, "gyro": gyro}, params={"k": 3}, angles=[0])
    return model, [0.8, 0], [[0.05, 0.01], [0.01, 0.1]], 1


def spinning(**integration):
    def step(x, u, dt):
        return [*(Rotation.from_quat(x[:4]) * Rotation.from_rotvec((u - x[4]) * dt)).as_quat(), x[4]]

    def rate(x, u):
        return [*(x[3] * (u - x[4]) + np.cross(x[:3], u - x[4])) / 2, -x[:3] @ (u - x[4]) / 2, 0]

    down = Sensor(lambda x: [x[0] * x[2] - x[1] * x[3], x[1] * x[2] + x[0] * x[3]], 0.01, gate=0.999)
    sensors = {"down": down, "camera": Sensor(lambda x: x[:4], 0.02, quaternions=[0], robust=0.95)}
    dynamics = Continuous(rate, 1e-3, **integration) if integration else Discrete(step, lambda dt: 1e-3 * dt)
    return Model(dynamics, sensors, quaternions=[0]), [0.1, -0.7, 0.4, 0.5, 0], [0.04, 0.04, 0.04, 1e-3], 3


def linear(latency=0):
    f = Continuous(lambda x, u, k: [x[1], u[0] - k * x[0] - 0.3 * x[1]], [0.01, 0.2])
    bob, gyro = Sensor(["p", "v"], [0.04, 0.09], latency=latency), Sensor([1, -1], 0.1, gate=0.99, latency=latency)
    return Model(f, {"bob": bob, "gyro": gyro}, states=["p", "v"], params={"k": 3}), [0.8, 0], 0.3, 1


def bounded():
    f = Discrete(lambda x, dt: [x[0] - dt * x[0] ** 2, x[1] + 0.5 * dt * x[0] ** 2], 0.01, lambda dt: dt * np.eye(2))
    gauge = Sensor(lambda x: x[0] + x[1] + 0.1 * x[0] * x[1], 0.05, robust=0.95)
    return Model(f, gauge, states=["a", "b"], bounds={"a": (0, None), "b": (0, 0.3)}), [0.05, 0.25], 0.1, 0


def tabled():
    knots = np.linspace(-4, 4, 17)
    spline, grid = CubicSpline(knots, np.tanh(knots)), RegularGridInterpolator((knots, knots), np.outer(knots, knots))
    f = Discrete(lambda x, u, w, dt: x + dt * (u[0] + w) * np.where(x > 0, np.cos(x), 1), [0.2, 0.1])
    h = Sensor(lambda x: [spline(x[0]) + grid(x)[0], np.interp(x[1], knots, knots + 0.1 * knots**2)], 0.02, gate=0.999)
    return Model(f, h), [0.1, -0.1], 0.1, 1


def chain(n):
    f = Discrete(0.9 * np.eye(n) + 0.05 * np.eye(n, k=1), lambda dt: 0.1 * dt)
    return Model(f, Sensor(lambda x: [np.sin(x[0]) + x[-1], x[1] * x[2]], 0.05)), np.linspace(-1, 1, n), 0.1, 0


MODELS = {"turn": turning(gate=0.999), "bounded": bounded(), "tables": tabled(), "exact": linear()}
MODELS |= {"fixed": swinging(step=0.05), "controlled": swinging(), "stiff": swinging(stiff=True, rtol=1e-5)}
MODELS |= {"late-fixed": swinging(latency=1, step=0.05), "late-exact": linear(latency=1)}
MODELS |= {"called": swinging(Function, step=0.2), "attitude": spinning(), "spin": spinning(rtol=1e-6)}
MODELS |= {"20-states": chain(20), "60-states": chain(60)}  # the latter runs on BLAS


@cache
def simulated(name, tracks):
    model, x0, P0, inputs = MODELS[name]
    rng = np.random.default_rng(1)
    t = np.cumsum([0.1, 0.04, 0.3, 0, 0.11, 0.11, 0.2, 0.04, 0.3, 0.1])
    u = rng.normal(0, 0.5, (len(t), inputs)) if inputs else None
    return nlkf.simulate(model, x0, t, t0=0, P0=P0, u=u, tracks=tracks, seed=rng), u


def by_sensor(function, z):
    return {name: function(each) for name, each in z.items()} if isinstance(z, dict) else function(z)


def record(name, tracks=5, rows=slice(None)):
    """Arguments for filter(), with uneven and repeated stamps, gaps and an outlier."""
    (runs, u), rng = simulated(name, tracks), np.random.default_rng(2)

    def spoiled(z):
        z = np.where(rng.random(z.shape) < 0.15, np.nan, z)
        z[..., 6, 0] += 4
        return z[..., rows, :]

    return {"z": by_sensor(spoiled, runs.z), "t": runs.t[rows], "u": None if u is None else u[rows]}


# Filters, and what is done with each.
def mixture(model, x0, P0, transition=((0.9, 0.1), (0.2, 0.8)), **options):
    wide = nlkf.CubatureKalmanFilter(model, x0, 3 * np.array(P0), square_root=True, **options)
    return IMM([EKF(model, x0, P0, **options), wide], transition, [0.7, 0.3])


PLAIN = {
    "ekf": EKF,
    "iterated": nlkf.IteratedExtendedKalmanFilter,
    "passes": partial(nlkf.LinearFilterSmoother, passes=5, tolerance=1e-3),
    "second": nlkf.SecondOrderFilter,
    "second-iterated": partial(nlkf.IteratedSecondOrderFilter, iterations=3, tolerance=0),
    "second-passes": nlkf.SecondOrderFilterSmoother,
    "posterior": nlkf.PosteriorLinearizationFilter,
    "posterior-points": partial(nlkf.PosteriorLinearizationFilter, rule=nlkf.Unscented(0.9, 2, 1), passes=3),
    "hermite": nlkf.StatisticalLinearizationFilter,
    "unscented": partial(nlkf.UnscentedKalmanFilter, alpha=0.5),
    "cubature": nlkf.CubatureKalmanFilter,
    "projection": nlkf.OrthogonalProjectionFilter,
    "projection-printed": partial(nlkf.OrthogonalProjectionFilter, moments="gaussian"),
}
FILTERS = PLAIN | {f"{k}-root": partial(v, square_root=True) for k, v in PLAIN.items() if "projection" not in k}
FILTERS |= {f"{k}-fading": partial(v, fading=nlkf.AdaptiveFading(0.1, 0.6)) for k, v in FILTERS.items()}
FILTERS |= {"linear": KF, "mixture": mixture, "particles": PF}
HISTORIES = "x", "P", "std", "x_prior", "P_prior", "innovation", "S", "nis", "rejected", "log_likelihoods"
FIGURES = "x", "P", "t", "K", "S", "innovation", "nis", "rejected", "log_likelihood", "probabilities", "weights"


def everything(kind):
    own = {"mixture": ["probabilities"], "particles": ["weight", "ess"]}.get(kind, ["weight", "iterations"])
    return *HISTORIES, *own, *["convergence"] * ("fading" in kind)


def build(name, kind):
    return FILTERS[kind](*MODELS[name][:3], t0=0)


def saved(flt):
    flt.save("saved.npz")
    with np.load("saved.npz") as file:
        return {"names": " ".join(file.files), **file}


def stepped(flt, z, t, u, late=False):
    """Every figure after every update. If `late`, the first sensor's readings come in swapped pairs."""
    seen, z = {}, z if isinstance(z, dict) else {None: z}
    for k in range(len(t)):
        if not late:
            flt.predict(t[k] - flt.t, None if u is None else u[k])
        for s, sensor in enumerate(z):
            row = k ^ 1 if late and s == 0 else k
            flt.update(z[sensor][..., row, :], sensor, **{"t": t[row], "u": u[row]} if late else {})
            for name in FIGURES:
                seen.setdefault(f"{sensor}.{name}", []).append(getattr(flt, name, None))
    return {name: np.array(values) for name, values in seen.items() if values[0] is not None}


def whole(name, kind, tracks, flt):
    data = record(name, tracks)
    if tracks and "k" in MODELS[name][0].params:
        data["params"] = {"k": np.linspace(2.8, 3.2, tracks)}
    yield "filter", lambda: flt.filter(**data, keep=everything(kind), workers=2)
    yield "smooth", lambda: tried(flt.smooth, **data, keep=("x", "P", "std", *["probabilities"] * (kind == "mixture")))
    yield "lag", lambda: tried(flt.smooth, **data, lag=2)
    yield "iterations", lambda: tried(flt.smooth, **data, iterations=3)


def pieces(name, kind, tracks, flt):
    first, rest = record(name, tracks, slice(6)), record(name, tracks, slice(6, None))
    later = flt.resume(flt.filter(**first, keep=()))
    yield "saved", saved(later)
    yield "resume", later.filter(**rest)
    yield "forecast", later.forecast(rest["t"], u=rest["u"]).interval(0.9)
    yield "loaded", copy.copy(flt).load("saved.npz").filter(**rest, keep="x").x


def live(name, kind, tracks, fresh):
    flt, late, (_, x0, P0, _) = copy.copy(fresh), "late" in name, MODELS[name]
    if tracks:
        flt.x = np.tile(x0, (tracks, 1))
    yield "steps", stepped(flt, **record(name, tracks, slice(6)), late=late)
    yield "saved", saved(flt)
    yield "loaded", stepped(copy.copy(fresh).load("saved.npz"), **record(name, tracks, slice(6, None)), late=late)
    flt.x, flt.P = x0, P0
    yield "assigned", flt.filter(**record(name, tracks, slice(6, None)), keep="x").x


def extras(name, kind, tracks, flt):
    data, truth = record(name, tracks), simulated(name, tracks)[0].x
    sigma = by_sensor(lambda z: 0.15 + 0.02 * abs(NOISE[: z.size]).reshape(z.shape)[..., :3], data["z"])
    R = by_sensor(lambda s: s[..., None] * s[..., None, :] * (0.3 + 0.7 * np.eye(s.shape[-1])), sigma)
    yield "sigma", lambda: flt.filter(**data, sigma=sigma, keep=("x", "S"))
    yield "R", lambda: flt.filter(**data, R=R, keep=("x", "S"))
    yield "start", lambda: tried(flt.smooth, **data, start=truth, iterations=2, keep=("x", "P", "nis"))
    data["t"], lengths = data["t"] * np.linspace(1, 1.1, 5)[:, None], [10, 3, 7, 1, 9]
    ragged = data | {key: by_sensor(lambda a: [row[:n] for row, n in zip(a, lengths)], data[key]) for key in "zt"}
    yield "ragged", lambda: flt.filter(**ragged, keep=everything(kind))
    yield "ragged-smooth", lambda: tried(flt.smooth, **ragged, iterations=1 + (kind in PLAIN and "proj" not in kind))


def exercise(name, kind, tracks, *parts):
    flt = build(name, kind)
    return {part.__name__: partial(part, name, kind, tracks, flt) for part in parts}


BEYOND = ["mixture", "particles"]
FEW = ["ekf", "passes-root", "second-iterated", "posterior-points", "unscented-root", "projection", "ekf-fading"]
FEW += BEYOND
for name, kinds, parts in [
    ("turn", [kind for kind in FILTERS if kind != "linear"], (whole, live)),
    ("fixed", [*PLAIN, "ekf-root", "posterior-root", "cubature-root-fading", *BEYOND], (whole, pieces, live, extras)),
    *((name, FEW, (whole, pieces, live, extras)) for name in ("attitude", "bounded")),
    ("exact", ["linear", *FEW], (whole, pieces, live)),
    *((name, FEW, (whole, live)) for name in ("controlled", "stiff", "tables")),
    *((name, FEW, (live,)) for name in ("late-fixed", "late-exact")),
    ("called", ["ekf", "second", "posterior-points", "mixture"], (whole,)),
    *((name, ["ekf", "iterated-root", "cubature"], (whole,)) for name in ("spin", "20-states", "60-states")),
]:
    case(f"{name}/simulate", simulated, name, 5)
    for kind in kinds:
        case(f"{name}/{kind}", exercise, name, kind, 5, *parts)
    for kind in FEW if name in ("fixed", "late-fixed") else kinds[:1]:
        case(f"{name}/alone-{kind}", exercise, name, kind, None, *parts[:3])


def compiled(name, kind, method, tracks=5):
    flt, data = build(name, kind).compile(), record(name, tracks)
    if method == "live":
        return live(name, kind, tracks, flt)
    return getattr(flt, method)(**data, keep=everything(kind))


for row in [
    *[("fixed", "ekf", "filter"), ("controlled", "ekf", "filter"), ("tables", "second", "filter")],
    *[("turn", "ekf", "filter", None), ("exact", "linear", "smooth"), ("late-exact", "linear", "live", None)],
    *[("bounded", "iterated", "live"), ("bounded", "unscented-fading", "smooth"), ("attitude", "ekf", "filter")],
    *[("bounded", kind, "filter") for kind in ("passes-root", "projection", *BEYOND)],
]:
    case(f"compiled/{row[0]}/{row[1]}-{row[2]}", compiled, *row)

ENVIRONMENTS = {"tape": {"NLKF_BACKEND": "tape"}, "no-compiler": {"CC": "no-such-compiler"}}
ENVIRONMENTS |= {width: {"NLKF_SIMD": width} for width in ("scalar", "baseline")}
for where in "scalar", "baseline", "tape":
    for name, kind in ("turn", "second-root"), ("controlled", "passes"), ("tables", "mixture"), ("fixed", "particles"):
        case(f"{where}/{name}-{kind}", exercise, name, kind, 5, whole, live)
    case(f"{where}/compiled", compiled, "bounded", "ekf", "filter")
case("no-compiler/fixed-ekf", exercise, "fixed", "ekf", 5, whole, says="no usable C compiler")


def exported(name, kind):
    paths = build(name, kind).export_c(".", "made", inputs=MODELS[name][3] or None)
    texts = (re.sub(r"/\*.*?\*/|//[^\n]*", "", path.read_text(), flags=re.DOTALL) for path in paths)
    return ["\n".join(line.rstrip() for line in text.splitlines() if line.strip()) for text in texts]


for row in ("fixed", "passes"), ("bounded", "unscented-root"), ("tables", "second-fading"), ("attitude", "ekf"):
    case(f"export/{row[0]}-{row[1]}", exported, *row)


# Cases of their own.
def copies():
    flt = build("late-fixed", "passes")
    yield "fresh", flt
    flt.predict(0.2, [0.1])
    flt.update([0.7, None], "bob", R=[0.03, 0.02])
    twins = [copy.copy(flt), copy.deepcopy(flt), pickle.loads(pickle.dumps(flt)), flt]
    twins[1].model.params["k"] = 2
    for i, twin in enumerate(twins):
        twin.update(np.ma.masked_invalid([0.6, 0.7]), "bob", t=0.1)
        twin.update(pd.Series([-0.4]), "gyro", t=0.3, u=0.2)
        yield i, twin
    yield "another's", build("late-fixed", "cubature").resume(pickle.loads(pickle.dumps(flt.forecast(1, u=0))))


def modes():
    rates, data = np.array([[-0.5, 0.5], [1, -1]]), record("turn")
    for name, transition, judge in [
        ("labelled", {"b": {"a": 0.2, "b": 0.8}, "a": {"a": 1, "b": 0}}, {}),
        ("traced", lambda dt: np.eye(2) + rates * (1 - np.exp(-1.5 * dt)) / 1.5, {"gate": 0.999}),
        ("called", lambda dt: expm(rates * dt), {"robust": 0.9}),
    ]:
        a, b = EKF(*turning(4, **judge)[:3], t0=0), FILTERS["passes"](*turning(5, **judge)[:3], t0=0)
        flt = IMM({"a": a, "b": b}, transition)
        flt.probabilities = [0.4, 0.6]
        yield name, {part.__name__: part("turn", "mixture", 5, flt) for part in (whole, pieces)}
        result = flt.filter(**data, keep=("x", "P", "probabilities"))
        yield f"{name}-tables", (result.to_pandas(), result.to_xarray())


def likelihoods():
    poisson = Likelihood(lambda z, x: z * x - np.exp(x) - gammaln(z + 1), size=2)
    for share in 0, 0.5, 1:
        flt = PF(Model(Discrete(0.9, 0.1), poisson), [1, 1], 1, t0=0, resample=share)
        yield share, flt.filter([[3, 1], [5, None], [None, None], [2, 0], [7, 2]], keep=everything("particles"))
    flt.particles = NOISE[:300].reshape(150, 2)
    flt.predict()
    flt.update([2, 3])
    yield "assigned", (flt, saved(flt))


def hamasaki():
    for kind, memory in ("position", 0), ("velocity", 0.5), ("acceleration", 0.9):
        problem = problems.hamasaki(kind)
        runs, flt = problem.simulate(3, 0), problem.filter(nlkf.RealTimeSmoother, variance_memory=memory)
        yield kind, flt.filter(runs.z, runs.t, sigma=runs.sigma, keep=everything("fading"))
    windows = nlkf.fit_windows(np.arange(200) / 10, np.where(NOISE < 1.5, NOISE, np.nan)[:200], 20)
    yield "windows", (windows, flt.filter(windows.z, windows.t, sigma=windows.sigma))
    yield "live", (stepped(flt, runs.z[0, 95:105], runs.t[:10], None), saved(flt))


def papers():
    for name, kind in ("reentry", "second-passes"), ("quartic", "projection-printed"), ("rocket", "linear"):
        problem = getattr(problems, name)()
        runs = problem.simulate(3, 0)
        yield name, (problem, runs, problem.filter(FILTERS[kind]).filter(runs.z, runs.t))
    problem = problems.bouc_wen()
    runs, flt = problem.simulate(2, 0), problem.filter(FILTERS["hermite"], expectation=problem.expectation)
    yield "bouc_wen", flt.smooth(runs.z, runs.t)


def fits():
    model = Model(Discrete(lambda x, a: a * x, lambda q: q), Sensor(1, 0.3), params={"a": 0.7, "q": 1, "idle": 1})
    z = nlkf.simulate(model, 0, np.arange(40), params={"q": [1, 1.2]}, seed=0).z
    flt = KF(model, 0, lambda a, q: q / (1 - a**2))
    yield "top", lambda: nlkf.fit(flt, z, {"a": (-1, 1), "q": (0, None)}, burn=2, workers=2)
    yield "flat", lambda: nlkf.fit(flt, z[0], {"a": (-0.2, 0.2), "idle": None}, params={"a": 0})
    yield "short", lambda: nlkf.fit(flt, z, {"a": (-1, 1), "q": (0, None)}, params={"q": 90}, iterations=1)
    yield "gated", lambda: nlkf.fit(build("fixed", "ekf"), free={"k": (0, 9)}, **record("fixed"))


def diagnosed():
    for name, sensor in ("turn", None), ("attitude", "camera"), ("fixed", "bob"):
        (runs, u), data, filters = simulated(name, 5), record(name), [build(name, "ekf"), build(name, "cubature")]
        result = filters[0].filter(**data, keep=everything("ekf"))
        table = diagnostics.compare(filters, truth=runs.x, **data)
        yield f"{name}-compare", dataclasses.replace(table, seconds=dict.fromkeys(table.seconds, 0.0))
        yield f"{name}-errors", (diagnostics.rmse(result, runs.x), diagnostics.bias(result, runs.x, per_step=True))
        yield f"{name}-tests", (diagnostics.nees(result, runs.x, level=0.9), diagnostics.nis(result, sensor))
        yield f"{name}-words", (diagnostics.whiteness(result, sensor, lags=3), diagnostics.summary(result, runs.x))
        yield f"{name}-bound", diagnostics.cramer_rao(*MODELS[name][:3], runs.t, t0=0, u=u)
        yield f"{name}-tables", (result.to_pandas(), result.to_xarray())
    for i, z in enumerate([NOISE, NOISE / 9, 3 * NOISE, np.cumsum(NOISE) / 3]):
        yield i, diagnostics.summary(KF(scalar(Q=1e-4), 0, 1).filter(z, keep=("innovation", "S")))
    for slope in 2, 3:
        h = Function(lambda x: x[0] ** 2, lambda x, slope=slope: [slope * x[0], 0], lambda x: [[2, 0], [0, 0]])
        yield f"slope-{slope}", diagnostics.check_derivatives(h, [1.2, 0.3])
        yield f"by-hand-{slope}", nlkf.SecondOrderFilter(scalar(h=h), [1, 0], 0.1).filter([1.1, 0.9])


def capsule():
    flt, void, get = build("bounded", "ekf"), ctypes.c_void_p, ctypes.pythonapi.PyCapsule_GetPointer
    get.restype, get.argtypes, held, z = void, [ctypes.py_object, ctypes.c_char_p], flt.capsule(), np.array([-0.4])
    own = get(held, b"nlkf.filter")
    predict, update = (void * 5).from_address(own)[3:]  # after four ints and the number of tracks
    yield "predict", ctypes.CFUNCTYPE(ctypes.c_int, void, ctypes.c_double, void)(predict)(own, 0.2, None)
    yield "update", ctypes.CFUNCTYPE(ctypes.c_int, void, ctypes.c_int, *[void] * 3)(update)(own, 0, z.ctypes.data, 0, 0)
    yield "after", flt


# Containers, labels and clocks.

DAYS = pd.date_range("2025-03-29", periods=4, name="when")
LOG = pd.DataFrame({"north": [0.8, np.nan, 1.9, 2.2], "east": [0.2, 0.5, 0.4, 1.0]})
DATED, CUBE = LOG.set_axis(DAYS), NOISE[:24].reshape(3, 4, 2)
PANEL = LOG.set_axis(pd.MultiIndex.from_arrays([list("baba"), [2020, 2020, 2022, 2021]], names=["firm", "year"]))


def plane(x0=(0, 0), P0=(1, 2), f=-1e-5, t0=None):
    return KF(Model(Continuous(f, 1e-4), Sensor(["east", "north"], [1, 2]), states=["east", "north"]), x0, P0, t0=t0)


def scalar(f=1, Q=1, h=1, R=1, gate=None, kind=Discrete, **integration):
    return Model(kind(f, Q, **integration), Sensor(h, R, gate=gate))


def cart(f=lambda x, u, dt: x + u * dt, h=1):
    return KF(scalar(f, lambda dt: dt, h), 0, 1, t0=0)


def containers():
    import dask
    import dask.array as da
    import polars as pl
    import pyarrow as pa
    import xarray as xr

    dask.config.set(scheduler="synchronous")
    flt, coords = plane(), {"track": list("abc"), "time": DAYS.values, "part": ["north", "east"]}
    cube, polars = xr.DataArray(CUBE, coords, list(coords)), pl.from_pandas(DATED.reset_index())
    records = {
        "masked": {"z": np.ma.masked_less(CUBE.astype(np.float32), -0.5), "dt": np.timedelta64(2, "h")},
        "strided": {"z": (9 * CUBE).astype(np.int16)[::-1, ::2], "t": 2**55 + np.array([0, 3])},
        "nullable": {"z": LOG.astype("Float64"), "sigma": (1 + LOG).add_suffix("_sd")},
        "dated": {"z": DATED, "R": pd.DataFrame([[2, 0.5], [0.5, 1]], LOG.columns, LOG.columns)},
        "zoned": {"z": DATED.tz_localize("Europe/Paris")},
        "periods": {"z": DATED.to_period("D")},
        "durations": {"z": LOG.set_axis(DAYS - DAYS[0])},
        "panel": {"z": PANEL, "sigma": 1 + PANEL},
        "tables": {"z": [DATED, DATED[["east", "north"]][:2]]},
        "polars": {"z": polars},
        "polars-lazy": {"z": polars.lazy()},
        "arrow": {"z": pa.Table.from_pandas(LOG), "t": pa.array([0, 1, 3, 4.5])},
        "xarray": {"z": cube.transpose("time", "part", "track")},
        "dataset": {"z": cube.to_dataset("part")},
        "xarray-lazy": {"z": cube.chunk(track=2)},
        "dask": {"z": da.from_array(CUBE, 2), "sigma": da.from_array(1 + CUBE**2, 1), "t": np.sort(CUBE[..., 0])},
    }
    for name, data in records.items():
        result = flt.smooth(**data, keep=("x", "P", "innovation", "nis"))
        yield name, (repr(result), result.compute(), result.to_pandas(), result.to_xarray(), saved(flt.resume(result)))
    yield "dask-particles", PF(flt.model, [0, 0], 1).filter(records["dask"]["z"]).compute()
    yield "by-track", plane(LOG[2:].set_axis(["a", "b"]), {"north": 3, "east": 1}).filter(PANEL)
    later = flt.resume(flt.filter(**records["zoned"]))
    yield "forecast", later.forecast(DAYS.tz_localize("UTC") + pd.Timedelta(days=9)).to_pandas()
    later.predict(pd.Timedelta(hours=1))
    later.update(LOG.iloc[0], t=pd.Timestamp("2025-05-01", tz="UTC"))
    yield "live", later
    clocks = {"bob": [0.2, 0.4, 0.4, 0.9], "gyro": [0.1, 0.4], "u": [0.3, 0.6, 0.9]}
    rates = build("exact", "linear").smooth({"bob": CUBE[0], "gyro": [0.5, 0]}, clocks, u=[1, 0, 2], keep=HISTORIES)
    yield "rates", (rates, rates.to_pandas())
    yield "unused-u", cart().filter([1, 2, 3], [0, 1, 1], u=[None, 2, None])


for function in containers, copies, modes, likelihoods, hamasaki, papers, fits, diagnosed, capsule:
    case(f"{function.__name__}/all", function)


# Failures and alarms, by the words that each must say. A remedy depends on the filter, so each meets several.
def troubled(model, x0, P0, z, kinds=("ekf", "passes-root", "iterated", "cubature", "posterior-fading", "projection")):
    for kind in kinds:
        flt = FILTERS[kind](model() if callable(model) else model, x0, P0, t0=0)
        yield kind, partial(flt.filter, z, keep="x")
        yield f"{kind}-live", partial(tried, stepped, flt, np.reshape(z, (len(z), -1)), 1.0 + np.arange(len(z)), None)


def refusing():
    source = "int h(double *x, double *u, double *p, double t, double dt, double *z, void *_) {*z = *x; return *x > 2;}"
    return scalar(h=Function.from_c(source, "h", size=1))


flow, RAMP, KNOTS = partial(scalar, kind=Continuous), np.arange(40.0), np.linspace(0, 1, 11)
BATTERY = scalar(1, 1e-10, lambda x: np.interp(x[0], KNOTS, KNOTS + KNOTS**3), 1e-4)
FILTERS["negative"] = partial(nlkf.UnscentedKalmanFilter, beta=0, kappa=-2)
SPOILED = partial(mixture, transition=lambda dt: np.eye(2) + np.array([[-1, 1], [0, 0]]) * np.where(dt == 2, 9, 0.1))
TROUBLES = {
    "discrete: prediction is not finite": (scalar(np.sqrt), -4, 1, [1], ["ekf", "passes", "cubature", *BEYOND]),
    "fixed: prediction is not finite": (flow(np.sqrt, step=0.5), -4, 1, [1], ["ekf", "passes"]),
    "controlled: prediction is not finite": (flow(np.square, 0), 2, 0, [1], ["ekf", "passes"]),
    "update is not finite": (scalar(h=np.log), 1, 0.1, [-9, 0]),
    "innovation covariance is singular": (scalar(Q=0, R=0), 0, 1, [1, 1, 2]),
    "negative sigma-point": (scalar(lambda x: [x @ x, *x[1:]], 0), np.zeros(5), 1, np.ones((1, 5)), ["negative"]),
    "Q: noise covariance is not": (scalar(Q=lambda x: 1 - x[0]), 0, 1, [5, 5], ["ekf", *BEYOND]),
    "R: noise covariance is not": (scalar(R=lambda t: 1.5 - t), 0, 1, [1, 1], ["ekf-root", *BEYOND]),
    "returned non-zero": (refusing, 0, 1, [1, 9, 9], ["ekf", "cubature", "particles"]),
    "made a variance negative": (flow(-1.5, 3, step=1), 0, 0.3, [0]),
    "explicit: too many steps": (flow(lambda x: -1e7 * np.tanh(x), 0), 1, 0, [0], ["ekf"]),
    "stiff: too many steps": (flow(lambda x, t: np.cos(1e6 * t) * 1e6 + 0 * x, 0, stiff=True), 1, 0, [0], ["ekf"]),
    "no particle has": (Model(Discrete(1, 1), Likelihood(lambda z, x: np.log(x - z))), 0, 1, [0, 50], ["particles"]),
    "is too long": (flow(-1, 2, R=0.5, step=1), 0, 1, NOISE[:4]),
    "lost its digits": (scalar([[1, 1], [0, 1]], 0, [1, 0]), [0, 0], 1e15, NOISE[:9]),
    "root: lost its digits": (scalar([[1, 1], [0, 1]], 0, [1, 0]), [0, 0], 1e40, NOISE[:9], ["ekf-root"]),
    "still moved": (BATTERY, 0.3, 0.1, [2.1], ["iterated", "passes"]),
    "has no slope": (BATTERY, 2, 1e-4, np.full(9, 1.9), ["ekf", "cubature"]),
    "a long run": (scalar(Q=1e-6, gate=0.999), 0, 1, 20 * (np.arange(400) > 370), ["ekf", "mixture"]),
    "where its probability explains": (scalar(Q=1e-6, gate=0.999), 0, 1, 20 * (RAMP % 4 == 3), ["ekf", *BEYOND]),
    "stayed far beyond": (scalar(Q=0, R=0.01), 0, 0, RAMP),
    "no noise in some of the state": (scalar(Q=0, R=0.1), 0, 1, NOISE[:9] / 3, ["particles"]),
    "sample size collapsed": (scalar(), 0, 1e8, [0], ["particles"]),
}
for name, row in TROUBLES.items():
    case(f"troubles/{name.replace(' ', '-').replace(':', '')}", troubled, *row, says=name.split(": ")[-1])

ROOTS = partial(EKF, scalar(np.sqrt), [[4], [-4], [9], [-1], [1]], 1, t0=0)
for name, function in {
    "no matrix of probabilities": lambda: SPOILED(scalar(Q=lambda dt: dt), 0, 1).filter([0, 0, 0], [0, 1, 3]),
    "warned: 2 of 5 tracks": lambda: ROOTS().smooth([2, 1], keep=everything("ekf")),
    "raised: 2 of 5 tracks": lambda: tried(ROOTS().filter, [2, 1], errors="raise"),
    "ignored: 2 failed": lambda: (flt := ROOTS()).resume(flt.filter([2], errors="ignore")).filter([1], errors="ignore"),
    "predict failed in track 1": lambda: tried(ROOTS().predict),
    "2 of 3 tracks are like it": lambda: KF(scalar(Q=0), 0, 0).filter(np.outer([1, 0, 1], RAMP)[..., None]),
    "rates are in seconds": lambda: KF(flow(0.1), 1, 1).filter(DATED["east"]),
    "simulated: is too long": lambda: nlkf.simulate(flow(-3, 0, step=1), 1, [1, 2, 3], t0=0, seed=0),
    "do not use dt": lambda: KF(scalar(), 0, 1).filter([0, 0, 0], [0, 1, 3]),
    "from its future": lambda: cart(1, lambda x, u: x + u).filter([1, 2], {"z": [1, 2], "u": [0, 3]}, u=[1, 2]),
    "lies well before": lambda: cart().filter([1, 2], {"z": [1, 9], "u": [8, 9]}, u=[1, 2]),
    "sigma has none": lambda: plane().filter(LOG, sigma=1 + CUBE[0] ** 2),
    "cannot start": lambda: tried(nlkf.fit, build("exact", "linear"), {"gyro": [1]}, {"k": None}, u=0, dt=1e306),
    "bound: continuous": lambda: diagnostics.cramer_rao(flow(-1, lambda x: 1 + x[0] ** 2), 1, 1, [1, 2], t0=0),
}.items():
    case(f"alarms/{name.replace(' ', '-').replace(':', '')}", function, says=name.split(": ")[-1])


def given(argument, **others):
    return lambda value: plane().smooth(**{"z": CUBE, **others, argument: value})


# A name, a call, and values that it must refuse.
for name, call, *values in [
    ("z", given("z"), np.ones((4, 3)), CUBE[None], [[1, np.inf]], [["a", "b"]], CUBE * 1j, {1, 2}, {"radar": CUBE}),
    ("columns", given("z"), LOG.assign(east="a"), LOG.set_axis(["north", "up"], axis=1)),
    ("table", given("z"), LOG[["east", "east"]], DATED[::-1], PANEL[::-1], [DATED, LOG]),
    ("t", given("t"), [1, 3, 2, 4], [1, 2], np.ones((2, 4)), list("abcd"), {"q": [1, 2, 3, 4]}),
    ("stamps", given("t"), DAYS.insert(0, pd.NaT)[:4], [[1, 2, 3, 4], [1, 2, 3, 4], [1]]),
    ("dt", given("dt", t=[1, 2, 3, 4]), 2),
    ("sigma", given("sigma", z=DATED), -1, np.ones((3, 2)), DATED.set_axis(["a", "b"], axis=1), DATED.shift(1, "D")),
    ("R", given("R"), [[1, 2], [2, 1]], np.eye(3), np.full((4, 2, 2), np.nan)),
    ("option", lambda o: plane().filter(CUBE, **o), {"u": 1}, {"params": {"k": 1}}, {"keep": "ess"}, {"workers": 0}),
    ("options", lambda o: plane().smooth(CUBE, **o), {"lag": 1, "iterations": 2}, {"sigma": 1, "R": 1}, {"errors": 1}),
    ("start", given("start"), CUBE * np.nan, CUBE[:2]),
    ("x0", lambda x0: plane(x0, 1).filter(PANEL), [0, 0, 0], [0, np.nan], {"east": 1}, LOG[2:].set_axis(["a", "c"])),
    ("P0", lambda P0: plane(P0=P0), [[1, 0.5], [0.1, 1]], [1, -1], np.eye(3)),
    ("t0", lambda t0: plane(t0=t0).filter(DATED), 0, DAYS[2], DAYS[0].tz_localize("UTC")),
    ("u", lambda u: cart().filter([1, 2], u=u), None, [1, None], [1, np.inf], [1, 2, 3]),
    ("clocks", lambda t: cart().filter([1, 2], {"z": [1, 3], "u": t}, u=[1, 2]), [1, 2], [3, 1]),
    ("forecast", lambda t: plane().forecast(t), DAYS, [2, 1]),
    ("result", lambda name: getattr(plane().filter(CUBE), name), "nis", "gain"),
    ("truth", lambda truth: diagnostics.rmse(plane().filter(CUBE), truth), CUBE[:, :2]),
    ("resume", lambda make: plane().resume(make()), lambda: cart().filter([1], u=1), plane),
    ("load", lambda make: (saved(make()), plane().load("saved.npz")), cart, lambda: plane(f=-1)),
    ("damaged", lambda text: (Path("saved.npz").write_text(text), plane().load("saved.npz")), "no"),
    ("predict", lambda a: cart().predict(*a), [-1, 1], [1], [1, np.nan]),
    ("update", lambda o: plane(t0=5).update(**{"z": [1, 2]} | o), {"z": [1]}, {"sensor": "a"}, {"t": 4}, {"R": -1}),
    ("assigned", lambda a: setattr(plane(), *a), ("P", [[1, 2], [2, 1]]), ("x", [1, 2, 3])),
    ("outside", lambda a: EKF(MODELS[a[0]][0], a[1], 1), ("bounded", [-1, 0]), ("spin", np.zeros(5))),
    ("f", lambda f: KF(scalar(f), 1, 1), lambda x: max(x[0], 0), lambda x, mass: x, lambda x: [x[0], 1], np.sin),
    ("model", lambda o: scalar(**o), {"gate": 3}, {"R": -1}, {"kind": Continuous, "step": -1}),
    ("filter", lambda kind: kind(scalar(R=0), [0, 0], 1), nlkf.RealTimeSmoother, PF, partial(mixture, transition=1)),
    ("free", lambda free: nlkf.fit(build("exact", "linear"), [1], free), {"k": (2, 1)}, {"m": None}, {}),
    ("export", lambda name: build(name, "ekf").export_c("."), "exact", "called", "late-fixed", "fixed"),
]:
    for i, value in enumerate(values):
        case(f"refused/{name}-{i}", tried, call, value, says=r"^(\w+Error|NotKept): ")


# Running, storing and comparing.
def flatten(value, name, out):
    """Into arrays. A function is called, and its warnings go with it; a generator yields names and values."""
    package = type(value).__module__.partition(".")[0]
    if isinstance(value, FunctionType | partial):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            flatten(value(), name, out)
        for i, each in enumerate(caught):
            blamed = "the caller" if each.filename == __file__ else "a library"
            flatten(f"{each.category.__name__} at {blamed}: {each.message}", f"{name}.warning{i}", out)
    elif isinstance(value, dict | GeneratorType):
        for key, item in value.items() if isinstance(value, dict) else value:
            flatten(item, f"{name}.{key}", out)
    elif isinstance(value, list | tuple):
        flatten(dict(enumerate(value)), name, out)
    elif isinstance(value, pd.DataFrame):
        labels = f"{list(value)} {value.index.names} {value.index.dtype} {value.index.tolist()}"
        flatten({"labels": labels} | {key: column.to_numpy() for key, column in value.items()}, name, out)
    elif package == "xarray":
        labels = f"{[(key, each.dims) for key, each in value.variables.items()]} {list(value.coords)} {value.attrs}"
        flatten({"labels": labels} | {key: each.values for key, each in value.variables.items()}, name, out)
    elif package == "nlkf" and not isinstance(value, nlkf.Status):
        members = {key: getattr(value, key, None) for key in [*dir(value), "guarded"] if key[0] != "_"}
        members |= {"model": None, "repr": "" if isinstance(value, nlkf.Simulation | problems.Problem) else repr(value)}
        flatten({key: item for key, item in members.items() if item is not None and not callable(item)}, name, out)
    else:
        if isinstance(value, str):  # where this file lies, and where a line lies in it, is no result
            value = re.sub(re.escape(__file__) + r"\W+(line )?\d+", "here", value)
            value = re.sub(r"\b([vwn])\d+\b", r"\1", value)  # nor is the numbering of exported C's variables
        array = np.array(repr(value) if package == "nlkf" else value)
        assert name not in out, name
        out[name] = np.array(repr(array.tolist())) if array.dtype == object else array


def run(names):
    """Each case's outputs, and a `fault` if it did not do what it is there for."""
    outputs = {}
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for name in names:
            (function, says), out = CASES[name], {}
            fault = tried(flatten, function, f"{name}:", out)
            if says and not any(a.dtype.kind == "U" and re.search(says, str(a)) for a in out.values()):
                fault = fault or f"it does not say {says!r}"
            outputs |= out | ({f"{name}:fault": np.array(fault)} if fault else {})
    return outputs


def run_group(names):
    if not (variables := ENVIRONMENTS.get(names[0].partition("/")[0])):
        return run(names)
    with patch.dict(os.environ, variables), ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(run, names).result()


def difference(old, new):
    if old is None or new is None:
        return f"missing; it was {str(old)[:300]}" if new is None else f"new: {str(new)[:300]}"
    if old.dtype.kind == new.dtype.kind == "U" and old.shape == new.shape == () and old != new:
        at = max(next(i for i, (a, b) in enumerate(zip_longest(str(old), str(new))) if a != b) - 60, 0)
        return f"was {str(old)[at : at + 300]!r}, is {str(new)[at : at + 300]!r}"
    if (old.dtype, old.shape) != (new.dtype, new.shape):
        return f"was {old.dtype}{old.shape}, is {new.dtype}{new.shape}"
    if old.tobytes() == new.tobytes():
        return None
    pairs = [(a, b) for a, b in zip(old.flat, new.flat) if a.tobytes() != b.tobytes() and (a == a or b == b)]
    return f"{len(pairs)} of {old.size} differ; the first was {pairs[0][0]!r}, is {pairs[0][1]!r}" if pairs else None


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("action", choices=["record", "compare"])
    parser.add_argument("file", type=Path)
    parser.add_argument("pattern", nargs="?", default="", type=re.compile)
    options = parser.parse_args()
    if not (names := list(filter(options.pattern.search, CASES))):
        parser.error("no case matches")
    if options.action == "compare":
        with np.load(options.file) as file:
            old = {key: file[key] for key in file.files if options.pattern.search(key.partition(":")[0])}
    # The cases of a group share their models, which one process then compiles only once.
    groups = [list(group) for _, group in groupby(names, lambda name: name.rpartition("/")[0])]
    with ProcessPoolExecutor(2) as pool:
        new = {key: array for outputs in pool.map(run_group, groups) for key, array in outputs.items()}
    found = {key: str(array) for key, array in new.items() if key.endswith(":fault")}
    if options.action == "record":
        with options.file.open("wb") as file:
            np.savez(file, **new)
    else:
        found = {key: text for key in old | new if (text := difference(old.get(key), new.get(key)))} | found
    for key, text in found.items():
        print(key, text.replace("\n", ""))
    numbers = sum(array.size for array in new.values() if array.dtype.kind != "U")
    verdict = f"{len(found)} {'faults' if options.action == 'record' else 'differences'}"
    print(f"{Path(nlkf.__file__).parent}: {len(names)} cases, {len(new)} arrays, {numbers} numbers, {verdict}")
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(main())
