"""An aircraft that turns twice, by 1 and by 3 degrees a second, read every 5 s to 100 m."""

from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np

from .. import Discrete, ExtendedKalmanFilter, Filter, InteractingMultipleModel, Model, Sensor
from .._base.table import table
from .._base.typing import Array

DT, SIGMA = 5.0, 100.0
STATES = "east", "north", "east_rate", "north_rate"
TRANSITION = [[0.95, 0.05], [0.10, 0.90]]
RATES = np.radians(np.repeat([0, 1, 0, -3, 0], [25, 18, 25, 6, 25]))  # the true turn rate in each interval
CRUISING = np.r_[13:24, 53:67, 83:98]  # rows that lie 50 s or more after a turn


def _straight(x: Array, dt: float) -> list[Any]:
    return [x[0] + dt * x[2], x[1] + dt * x[3], x[2], x[3], 0]


def _turn(x: Array, dt: float) -> list[Any]:
    east, north, east_rate, north_rate, rate = x
    angle = rate * dt
    sine, cosine, slight = np.sin(angle), np.cos(angle), abs(angle) < 1e-4
    ahead = dt * np.where(slight, 1 - angle**2 / 6, sine / np.where(slight, 1, angle))
    aside = dt * np.where(slight, angle / 2 - angle**3 / 24, (1 - cosine) / np.where(slight, 1, angle))
    position = east + ahead * east_rate - aside * north_rate, north + aside * east_rate + ahead * north_rate
    return [*position, cosine * east_rate - sine * north_rate, sine * east_rate + cosine * north_rate, rate]


def mode(acceleration: float, degrees: float = 0.0) -> Model:
    """A model with these standard deviations of linear and of angular acceleration. It turns if `degrees` is given."""
    G = np.array([[DT**2 / 2, 0, 0], [0, DT**2 / 2, 0], [DT, 0, 0], [0, DT, 0], [0, 0, DT]])
    dynamics = Discrete(_turn if degrees else _straight, np.square([acceleration] * 2 + [np.radians(degrees)]), G)
    return Model(dynamics, Sensor(["east", "north"], SIGMA**2), states=[*STATES, "turn_rate"])


def flight(tracks: int, seed: int) -> tuple[Array, Array]:
    """The true positions, and the readings of them."""
    path = [[25e3, 10e3, -120, 0, 0]]
    for rate in RATES:
        path.append(_turn(np.array([*path[-1][:4], rate]), DT))
    truth = np.array(path)[:, :2]
    return truth, truth + SIGMA * np.random.default_rng(seed).standard_normal((tracks, *truth.shape))


def filters(z: Array) -> dict[str, Filter]:
    """The filters to compare, each starting from the first two readings."""
    x0 = np.column_stack([z[:, 1], (z[:, 1] - z[:, 0]) / DT, np.zeros(len(z))])
    P0 = np.pad(np.kron([[1, 1 / DT], [1 / DT, 2 / DT**2]], SIGMA**2 * np.eye(2)), (0, 1))

    def start(*noise: float) -> Filter:
        return ExtendedKalmanFilter(mode(*noise), x0, P0, t0=DT)

    return {
        "one Kalman filter": start(1),
        "two linear modes": InteractingMultipleModel({"quiet": start(0.1), "agile": start(2)}, TRANSITION),
        "a turning mode": InteractingMultipleModel({"quiet": start(0.1), "turning": start(0.5, 0.2)}, TRANSITION),
    }


@dataclass(frozen=True)
class Trial:
    truth: Array
    z: Array
    squared_errors: dict[str, Array]  # the mean squared error of the position at each row
    seconds: dict[str, float]
    turning: dict[str, Array]  # the mean probability of the turning mode


def run(tracks: int, seed: int) -> Trial:
    truth, z = flight(tracks, seed)
    trial, flts = Trial(truth, z, {}, {}, {}), filters(z)
    methods = {name: flt.compile().filter for name, flt in flts.items()}
    for name, method in (methods | {"a turning mode, smoothed": flts["a turning mode"].smooth}).items():
        keep = ["x", "probabilities"] if "turning" in name else ["x"]
        method(z[:, 2:4], dt=DT, keep=keep)  # compile before the clock starts
        start = perf_counter()
        result = method(z[:, 2:], dt=DT, keep=keep)
        trial.seconds[name] = perf_counter() - start
        trial.squared_errors[name] = np.mean(np.sum((result.x[..., :2] - truth[2:]) ** 2, axis=2), axis=0)
        if "turning" in name:
            trial.turning[name] = result.probabilities[..., 1].mean(axis=0)
    return trial


def report(trial: Trial) -> str:
    single = trial.seconds["one Kalman filter"]
    rows = []
    for name, errors in trial.squared_errors.items():
        rmses = (f"{mse**0.5:.1f}" for mse in (errors.mean(), errors[CRUISING].mean(), errors[5:].max()))
        rows.append([name, *rmses, f"{trial.seconds[name] / single:.1f}"])
    return (
        f"An aircraft that turns twice, {len(trial.z)} tracks. Position RMSE in metres, where a reading alone has "
        f"{SIGMA * 2**0.5:.0f}.\nCost is time relative to one filter's.\n\n"
        + table(["filter", "overall", "cruising", "peak", "cost"], rows)
    )


def draw(trial: Trial, figure: Any) -> None:
    panels, t = figure.subplot_mosaic([["map", "error"], ["map", "mode"]]), DT * np.arange(2, len(trial.truth))
    panels["map"].plot(*trial.truth.T / 1000, color="black", lw=1)
    panels["map"].plot(*trial.z[0].T / 1000, ".", color="C7", ms=4)
    panels["map"].set(xlabel="east (km)", ylabel="north (km)", aspect="equal")
    panels["map"].set_title("The path, and one track's readings")
    for name, errors in trial.squared_errors.items():
        (line,) = panels["error"].plot(t, np.sqrt(errors), label=name)
        if name in trial.turning:
            panels["mode"].plot(t, trial.turning[name], color=line.get_color())
    for ax in panels["error"], panels["mode"]:
        ax.fill_between(t, 0, 1, where=RATES[1:] != 0, color="0.9", lw=0, transform=ax.get_xaxis_transform())
    panels["error"].set(ylabel="position RMSE (m)", ylim=(0, None), title="Turns are shaded")
    panels["mode"].set(xlabel="time (s)", ylabel="probability of the turning mode", ylim=(0, 1))
    figure.legend(*panels["error"].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.suptitle(f"Interacting multiple models, {len(trial.z)} tracks")
