"""Statistical linearization against the EKF, on the Bouc-Wen oscillator."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import ExtendedKalmanFilter, Result, StatisticalLinearizationFilter, problems
from .._base.table import table
from .._base.typing import Array
from ..diagnostics import rmse

CASES: list[dict[str, Any]] = [
    {"omega": 1, "sigma": 0.01, "every": 1},
    {"omega": 1, "sigma": 0.1, "every": 1},
    {"omega": 1, "sigma": 1, "every": 1},
    {"omega": 2 * np.pi, "sigma": 0.1, "every": 100},
    {"omega": 1, "sigma": 0.1, "every": 100},
    {"omega": 1, "sigma": 1, "every": 100},
]


@dataclass(frozen=True)
class Trial:
    truth: Array
    extended: Result
    statistical: Result

    @property
    def ratios(self) -> Array:
        return rmse(self.statistical, self.truth) / rmse(self.extended, self.truth)


def trial(tracks: int, seed: int, every: int, **case: float) -> Trial:
    """Run one case. It is scored at every step of 0.01 s, between readings too."""
    problem = problems.bouc_wen(every=1, **case)
    runs = problem.simulate(tracks, seed)
    z = np.where((np.arange(1, len(runs.t) + 1) % every == 0)[:, None], runs.z, np.nan)
    statistical = problem.filter(StatisticalLinearizationFilter, expectation=problem.expectation)
    filters = problem.filter(ExtendedKalmanFilter), statistical
    # With the most precise readings, the problem's step is too long at the hysteresis' kinks in a few tracks.
    return Trial(runs.x, *(flt.filter(z, runs.t, keep=("x", "std"), workers=-1, errors="ignore") for flt in filters))


def run(tracks: int, seed: int) -> list[Trial]:
    return [trial(tracks, seed, **case) for case in CASES]


def report(trials: list[Trial]) -> str:
    rows = []
    for case, each in zip(CASES, trials):
        settings = f"{case['omega']:.3g}", f"{case['sigma']:g}", f"{case['every'] / 100:g} s"
        ratios = (f"{ratio:.3f}" for ratio in each.ratios[[0, 2]])
        rows.append([*settings, f"{rmse(each.extended, each.truth)[0]:.4f}", *ratios])
    return (
        f"The Bouc-Wen oscillator, {len(trials[0].truth)} tracks: the EKF's RMS error of displacement, and "
        "statistical linearization's\nerror as a ratio to the EKF's.\n\n"
        + table(["omega", "sigma", "read every", "EKF", "ratio, displacement", "ratio, hysteresis"], rows)
    )


def draw(trials: list[Trial], figure: Any) -> None:
    last, axes = trials[-1], figure.subplots(2, 2, sharex=True)
    last.statistical.plot(last.truth, states=[0, 2], axes=axes[:, 0])
    axes[0, 0].set_title("One track, by statistical linearization")
    for ax, state in zip(axes[:, 1], (0, 2)):
        for name, result in ("EKF", last.extended), ("statistical linearization", last.statistical):
            ax.plot(result.t, rmse(result, last.truth, per_step=True)[:, state], lw=1, label=name)
        ax.set_ylabel(f"RMS error of {result._origin.states[state]}")
    axes[0, 1].set_title(f"{len(last.truth)} tracks")
    axes[0, 1].legend(fontsize="small")
    for ax in axes[1]:
        ax.set_xlabel("time (s)")
    figure.suptitle("The Bouc-Wen oscillator: strong hysteresis, read once a second with unit noise")
