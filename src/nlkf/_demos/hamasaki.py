"""Hamasaki's steps, with his coefficient K and with K held at 1."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import RealTimeSmoother, problems
from .._base.table import table
from .._base.typing import Array
from ..diagnostics import rmse

STEPS = [("velocity", 0.1), ("velocity", 1), ("velocity", 10), ("position", 0.1), ("position", 1), ("position", 10),
         ("acceleration", 0.001), ("acceleration", 0.01), ("acceleration", 0.1), ("acceleration", 1)]  # fmt: skip
DRAWN = ("position", 10), ("velocity", 1), ("acceleration", 0.01)


@dataclass(frozen=True)
class Trial:
    """The arrays are indexed by the paper's reading number m, so they start with a row of NaN."""

    rms: Array  # (200, 2)
    inverse_K: Array

    def over(self, first: int, last: int, state: int = 1) -> float:
        """The RMS error of a state over the readings from `first` to `last`."""
        return float(np.sqrt(np.mean(self.rms[first : last + 1, state] ** 2)))


def trial(kind: str, size: float, tracks: int, seed: int, **tuning: float) -> Trial:
    problem = problems.hamasaki(kind, size)
    runs = problem.simulate(tracks, seed)
    flt = problem.filter(RealTimeSmoother, **tuning)
    result = flt.filter(runs.z, runs.t, sigma=runs.sigma, keep=("x", "convergence"))
    columns = rmse(result, runs.x, per_step=True), np.mean(1 / result.convergence, axis=0)
    return Trial(*(np.insert(column, 0, np.nan, axis=0) for column in columns))


def run(tracks: int, seed: int) -> dict[tuple[str, float], tuple[Trial, Trial]]:
    return {step: (trial(*step, tracks, seed), trial(*step, tracks, seed, threshold=0)) for step in STEPS}


def report(trials: dict[tuple[str, float], tuple[Trial, Trial]]) -> str:
    rows = []
    for (kind, size), (own, fixed) in trials.items():
        values = *own.rms[[100, 105, 120], 1], own.over(150, 199), fixed.over(150, 199), own.inverse_K[150:].mean()
        rows.append([f"{kind} {size:g}", *(f"{value:.3f}" for value in values)])
    return (
        "Hamasaki's smoother after a step at reading 100: RMS error of the velocity, and the mean of 1/K.\n\n"
        + table(["step", "at 100", "105", "120", "150..199", "same, K = 1", "1/K, 150..199"], rows)
    )


def draw(trials: dict[tuple[str, float], tuple[Trial, Trial]], figure: Any) -> None:
    for (upper, lower), (kind, size) in zip(figure.subplots(2, 3, sharex=True, sharey="row").T, DRAWN):
        own, fixed = trials[kind, size]
        upper.semilogy(own.rms[:, 1], label="adaptive K")
        upper.semilogy(fixed.rms[:, 1], label="K = 1")
        upper.set(title=f"{kind} step of {size:g}", ylabel="RMS velocity error")
        lower.plot(own.inverse_K)
        lower.set(xlabel="reading", ylabel="mean of 1/K")
        upper.label_outer()
        lower.label_outer()
    figure.legend(*upper.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    figure.suptitle("Hamasaki's steps")
