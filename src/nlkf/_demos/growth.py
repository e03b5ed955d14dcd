"""The growth model, whose reading x^2 / 20 leaves the sign of x in doubt, so that the posterior has two peaks."""

from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np

from .. import Discrete, ExtendedKalmanFilter, Filter, Model, ParticleFilter, Sensor, UnscentedKalmanFilter, simulate
from .._base.table import table
from .._base.typing import Array

ROWS, SHOWN, P0 = 100, 50, 4.0


def _grow(x: Array, t: float) -> Array:
    return x / 2 + 25 * x / (1 + x**2) + 8 * np.cos(1.2 * t)


def _square(x: Array) -> Array:
    return x**2 / 20


MODEL = Model(Discrete(_grow, Q=10), Sensor(_square, R=1))


def filters(seed: int) -> dict[str, Filter]:
    named = {"EKF": ExtendedKalmanFilter(MODEL, 0, P0, t0=0), "UKF": UnscentedKalmanFilter(MODEL, 0, P0, t0=0)}
    for count in 50, 500, 5000:
        named[f"{count} particles"] = ParticleFilter(MODEL, 0, P0, t0=0, particles=count, resample=1, seed=seed)
    return named


@dataclass(frozen=True)
class Trial:
    truth: Array  # (N, T)
    estimates: dict[str, Array]
    seconds: dict[str, float]
    density: Array  # the histogram of the first track's particles at each row
    edges: Array  # the edges of its bins


def run(tracks: int, seed: int) -> Trial:
    runs = simulate(MODEL, 0, np.arange(1, ROWS + 1), t0=0, P0=P0, tracks=tracks, seed=seed)
    trial, flts = Trial(runs.x[..., 0], {}, {}, np.empty((SHOWN, 120)), np.linspace(-30, 30, 121)), filters(seed)
    for name, flt in flts.items():
        flt.compile().filter(runs.z[:2, :2], keep=("x",), errors="ignore")  # compile before the clock starts
        start = perf_counter()
        trial.estimates[name] = flt.filter(runs.z, keep=("x",), errors="ignore").x[..., 0]
        trial.seconds[name] = perf_counter() - start
    live: Any = flts["5000 particles"]
    for row, z in zip(trial.density, runs.z[0]):
        live.predict()
        live.update(z)
        row[:] = np.histogram(live.particles[:, 0], trial.edges, weights=live.weights)[0]
    return trial


def report(trial: Trial) -> str:
    rows = [
        [name, f"{np.mean((x - trial.truth) ** 2) ** 0.5:.2f}", f"{trial.seconds[name] / x.size * 1e6:.2f}"]
        for name, x in trial.estimates.items()
    ]
    title = f"The growth model, {len(trial.truth)} tracks of {ROWS} rows. An exact filter's RMSE is about 4.6.\n\n"
    return title + table(["filter", "RMSE", "microseconds a row"], rows)


def draw(trial: Trial, figure: Any) -> None:
    (upper, lower), t = figure.subplots(2, height_ratios=(2, 1)), np.arange(1, ROWS + 1)
    upper.pcolormesh(np.arange(SHOWN + 1) + 0.5, trial.edges, np.sqrt(trial.density.T), cmap="Blues")
    upper.plot(t[:SHOWN], trial.truth[0, :SHOWN], "k.", label="truth")
    upper.plot(t[:SHOWN], trial.estimates["EKF"][0, :SHOWN], "x", color="C3", ms=4, label="EKF")
    upper.set(ylabel="x", ylim=trial.edges[[0, -1]], title="One track: the density of 5000 particles")
    upper.legend(loc="upper right", ncols=2)
    for name, x in trial.estimates.items():
        lower.plot(t, np.mean((x - trial.truth) ** 2, axis=0) ** 0.5, lw=1, label=name)
    lower.set(xlabel="row", ylim=(0, None), ylabel=f"RMSE of {len(trial.truth)} tracks")
    figure.legend(*lower.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    figure.suptitle("The growth model")
