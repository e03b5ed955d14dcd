"""Kondo and Koda's comparison, at readings 1 s and 2 s apart."""

from dataclasses import dataclass
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np

from .. import problems
from .._base.table import table
from .._base.typing import Array
from .._filters import filters
from ..diagnostics import cramer_rao

LOST = 5000.0  # a track is lost if it ends this many feet off
FILTERS: dict[str, Any] = {
    "EKF": filters.ExtendedKalmanFilter,
    "iterated EKF": filters.IteratedExtendedKalmanFilter,
    "second-order": filters.SecondOrderFilter,
    "iterated second-order": filters.IteratedSecondOrderFilter,
    "linear filter-smoother": filters.LinearFilterSmoother,
    "second-order filter-smoother": filters.SecondOrderFilterSmoother,
    "posterior linearization": filters.PosteriorLinearizationFilter,
}


@dataclass(frozen=True)
class Score:
    """The errors of the altitude, over the tracks that were not lost."""

    rms: Array
    mean: Array
    late_bias: float
    lost: int
    seconds: float


@dataclass(frozen=True)
class Trial:
    tracks: int
    t: Array
    bound: Array
    scores: dict[str, Score]


def trial(interval: float, tracks: int, seed: int) -> Trial:
    problem = problems.reentry(interval)
    runs, scores = problem.simulate(tracks, seed), {}
    for name, kind in FILTERS.items():
        run = partial(problem.filter(kind).compile().filter, t=runs.t, keep=("x",), workers=-1, errors="ignore")
        run(runs.z[:2])  # compile before the clock starts
        start = perf_counter()
        x = run(runs.z).x
        seconds = perf_counter() - start
        error = (x - runs.x)[..., 0]
        error = error[abs(error[:, -1]) < LOST]
        kept = len(error) or np.nan
        mean = error.sum(axis=0) / kept
        rms, late_bias = np.sqrt((error**2).sum(axis=0) / kept), abs(mean[runs.t >= 22]).mean()
        scores[name] = Score(rms, mean, late_bias, tracks - len(error), seconds)
    bound = cramer_rao(problem.model, problem.true_x0, problem.P0, problem.t, t0=problem.t0)
    return Trial(tracks, runs.t, np.sqrt(bound[:, 0, 0]), scores)


def run(tracks: int, seed: int) -> list[Trial]:
    return [trial(interval, tracks, seed) for interval in (1.0, 2.0)]


def report(trials: list[Trial]) -> str:
    parts = [
        f"Re-entry (Kondo and Koda), {trials[0].tracks} tracks. Altitude error in feet: RMS at 30 s, and bias from "
        f"22 s on.\nA lost track ends over {LOST:.0f} ft off and is left out. Cost is time relative to the EKF's."
    ]
    for each in trials:
        ekf = each.scores["EKF"].seconds
        rows = [
            [name, f"{s.rms[-1]:.1f}", f"{s.late_bias:.1f}", s.lost, f"{s.seconds / ekf:.2f}"]
            for name, s in each.scores.items()
        ]
        rows.append(["Cramer-Rao bound", f"{each.bound[-1]:.1f}", "", "", ""])
        header = [f"readings every {each.t[0]:g} s", "RMS", "bias", "lost", "cost"]
        parts.append(f"{table(header, rows)}\nThe EKF took {ekf:.2f} s.")
    return "\n\n".join(parts)


def draw(trials: list[Trial], figure: Any) -> None:
    for (upper, lower), each in zip(figure.subplots(2, 2, sharex=True).T, trials):
        for name, score in each.scores.items():
            style = {"ls": (0, (3, 3)), "lw": 2.2} if name.startswith("iterated") else {"lw": 1.4}
            upper.plot(each.t, score.rms, label=name, **style)
            lower.plot(each.t, score.mean, **style)
        upper.plot(each.t, each.bound, ":", color="black", label="Cramer-Rao bound")
        upper.set(ylabel="RMS altitude error (ft)", yscale="log", ylim=(10, None))
        upper.set_title(f"Readings every {each.t[0]:g} s")
        lower.axhline(0, color="black", lw=0.5)
        lower.set(xlabel="time (s)", ylabel="mean altitude error (ft)")
    figure.legend(*upper.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.suptitle(f"Re-entry, {trials[0].tracks} tracks")
