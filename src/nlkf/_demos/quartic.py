"""Tsuji and Takata's section 4.5, under their overconfident prior and under wider ones."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import OrthogonalProjectionFilter, SecondOrderFilter, problems
from .._base.table import table
from .._base.typing import Array
from ..diagnostics import rmse

FILTERS: dict[str, tuple[Any, dict[str, str]]] = {
    "second-order": (SecondOrderFilter, {}),
    "projection, as printed": (OrthogonalProjectionFilter, {"moments": "gaussian"}),
    "projection, exact moments": (OrthogonalProjectionFilter, {"moments": "exact"}),
}


@dataclass(frozen=True)
class Trial:
    alpha: float
    squared_errors: dict[str, Array]  # the mean square error J at each step
    guarded: float  # the share of tracks in which the guard acted

    def improvement(self, name: str) -> float:
        return 100 * (1 - self.squared_errors[name].sum() / self.squared_errors["second-order"].sum())


def trial(s: float, alpha: float, tracks: int, seed: int) -> Trial:
    problem = problems.quartic(s, alpha)
    runs = problem.simulate(tracks, seed)
    filters = {name: problem.filter(kind, **options) for name, (kind, options) in FILTERS.items()}
    results = {name: flt.filter(runs.z, runs.t) for name, flt in filters.items()}
    errors = {name: np.sum(rmse(result, runs.x, per_step=True) ** 2, axis=1) for name, result in results.items()}
    return Trial(alpha, errors, np.mean(results["projection, as printed"].guarded > 0))


def run(tracks: int, seed: int) -> list[Trial]:
    return [trial(0.15, alpha, tracks, seed) for alpha in (0.01, 0.03, 0.1, 1.0)]


def report(trials: list[Trial]) -> str:
    rows = []
    for each in trials:
        J = each.squared_errors["second-order"].sum()
        improvements = (f"{each.improvement(name):.1f} %" for name in list(FILTERS)[1:])
        rows.append([f"{each.alpha:g}", f"{J:.3g}", *improvements, f"{100 * each.guarded:.0f} %"])
    return (
        "The quartic system (Tsuji and Takata), truth at (0.15, 0.15), prior variance alpha * 0.15^2.\n"
        "J is the mean square error summed over ten steps; each projection's figure is how much it lowers J.\n\n"
        + table(["alpha", "second-order J", "as printed", "exact moments", "tracks guarded"], rows)
    )


def draw(trials: list[Trial], figure: Any) -> None:
    for ax, each in zip(figure.subplots(2, 2, sharex=True).flat, trials):
        for name, errors in each.squared_errors.items():
            ax.semilogy(np.arange(1, len(errors) + 1), errors, marker="o", ms=3, label=name)
        ax.set(title=f"alpha = {each.alpha:g}", xlabel="step", ylabel="mean square error")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.suptitle("The quartic system: the printed algorithm gains only under the overconfident prior")
