"""The rocket's altitude, with its 95 % band. It has one printed record, so tracks and seed do not enter."""

from typing import Any

from .. import KalmanFilter, Result, problems
from .._base.table import table
from .._base.typing import Data


def run(tracks: int, seed: int) -> tuple[Data, Result]:
    problem = problems.rocket()
    return problem.z, problem.filter(KalmanFilter).filter(problem.z, problem.t)


def report(outcome: tuple[Data, Result]) -> str:
    z, result = outcome
    columns = (column.ravel() for column in (z, result.x, result.P, *result.interval(0.95)))
    rows = [[f"{t:g}", *(f"{value:.3f}" for value in values)] for t, *values in zip(result.t, *columns)]
    return "The rocket's altitude.\n\n" + table(["t", "reading", "mean", "variance", "95 % from", "to"], rows)


def draw(outcome: tuple[Data, Result], figure: Any) -> None:
    z, result = outcome
    ax = figure.subplots()
    ax.plot(result.t, z, "o", color="black", ms=4, label="reading")
    result.plot(axes=ax)
    ax.set(xlabel="step", title="The rocket's altitude", xticks=result.t[1::2])
