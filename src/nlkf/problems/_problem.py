"""A model with its prior and its experiment."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from .._base.checks import count, generator
from .._base.typing import Array
from .._filters.filter import Filter
from .._model.model import Model
from .._simulate import Simulation, simulate

AnyFilter = TypeVar("AnyFilter", bound=Filter)


@dataclass(frozen=True)
class Runs(Simulation):
    """A `Simulation` of N tracks, with `sigma` (N, T, m) if the readings come with their own."""

    sigma: Array | None = None


@dataclass(frozen=True)
class Problem:
    """One of the papers' problems.

    Attributes
    ----------
    model : Model
    x0, P0, t0
        The filter's prior, (n,) and (n, n), and its time.
    t : (T,) ndarray
    true_x0 : (n,) ndarray or None
        Where the truth starts; None if it is drawn from the prior.
    z : (T,) ndarray or None
        The paper's own readings, if it prints them.
    expectation : callable or None
        The closed form for `StatisticalLinearizationFilter`, if there is one.
    """

    model: Model
    x0: Array
    P0: Array
    t0: float | None
    t: Array
    true_x0: Array | None
    z: Array | None = None
    expectation: Callable[..., Any] | None = None
    _experiment: Callable[[int, np.random.Generator], Runs] | None = None

    def filter(self, kind: type[AnyFilter], **options: Any) -> AnyFilter:
        """A filter of that class, with these options, at the problem's prior."""
        return kind(self.model, self.x0, self.P0, t0=self.t0, **options)

    def simulate(self, tracks: int = 1, seed: Any = None) -> Runs:
        """Run the paper's experiment: `x` is (tracks, T, n) and `z` is (tracks, T, m)."""
        tracks, rng = count(tracks, "tracks"), generator(seed)
        if self._experiment:
            return self._experiment(tracks, rng)
        x0, P0 = (self.x0, self.P0) if self.true_x0 is None else (self.true_x0, 0)
        runs = simulate(self.model, x0, self.t, t0=self.t0, P0=P0, tracks=tracks, seed=rng)
        return Runs(runs.t, runs.x, runs.z)
