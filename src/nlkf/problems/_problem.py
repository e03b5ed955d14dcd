"""A model with its prior and its experiment."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from .._base.checks import count, generator
from .._base.typing import Array
from .._filters.filter import Filter
from .._model.model import Model
from .._results.simulation import Simulation
from .._simulate import simulate

AnyFilter = TypeVar("AnyFilter", bound=Filter)


@dataclass(frozen=True)
class Runs(Simulation):
    """What `Problem.simulate` gives: a `Simulation` of N tracks, to filter and to judge the result by.

    Attributes
    ----------
    t : (T,) ndarray
        The time of each row.
    x : (N, T, n) ndarray
        The true states.
    z : (N, T, m) ndarray
        The noisy readings.
    sigma : (N, T, m) ndarray or None
        Their standard deviations, if they come with their own. Pass it on as ``filter(sigma=)``.

    Examples
    --------
    >>> import nlkf
    >>> runs = nlkf.problems.hamasaki().simulate(tracks=3, seed=0)
    >>> print(runs.x.shape, runs.sigma.shape)
    (3, 199, 2) (3, 199, 2)
    """

    sigma: Array | None = None


@dataclass(frozen=True)
class Problem:
    """One of the papers' problems: a model, a prior and an experiment. Use it to try a filter, or to compare several.

    Attributes
    ----------
    model : Model
        The dynamics and the sensor that a filter assumes.
    x0, P0 : (n,) and (n, n) ndarray
        The filter's prior.
    t0 : float or None
        The time of the prior, or None if it holds at the first row.
    t : (T,) ndarray
        The times of the readings.
    true_x0 : (n,) ndarray or None
        Where the truth starts; None if it is drawn from the prior.
    z : (T,) ndarray or None
        The paper's own readings, if it prints them.
    expectation : callable or None
        The closed form for `StatisticalLinearizationFilter`, if there is one.

    Examples
    --------
    >>> import nlkf
    >>> problem = nlkf.problems.rocket()
    >>> runs = problem.simulate(tracks=100, seed=0)
    >>> problem.filter(nlkf.KalmanFilter).filter(runs.z, runs.t, sigma=runs.sigma).x.shape
    (100, 20, 1)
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
        """Build a filter of the problem's model, at its prior.

        Parameters
        ----------
        kind : subclass of Filter
            The class to build.
        **options
            Further arguments of that class, besides `model`, `x0`, `P0` and `t0`.

        Returns
        -------
        Filter

        Examples
        --------
        >>> import nlkf
        >>> nlkf.problems.rocket().filter(nlkf.KalmanFilter, square_root=True)
        <KalmanFilter: 1 states at t=0.0>
        """
        return kind(self.model, self.x0, self.P0, t0=self.t0, **options)

    def simulate(self, tracks: int = 1, seed: Any = None) -> Runs:
        """Run the paper's experiment, for true states and readings to try a filter on.

        Parameters
        ----------
        tracks : int
            The number of independent runs.
        seed : int or numpy.random.Generator, optional
            It fixes the random numbers.

        Returns
        -------
        Runs

        Examples
        --------
        >>> import nlkf
        >>> nlkf.problems.rocket().simulate(tracks=5, seed=0).z.shape
        (5, 20, 1)
        """
        tracks, rng = count(tracks, "tracks"), generator(seed)
        if self._experiment:
            return self._experiment(tracks, rng)
        x0, P0 = (self.x0, self.P0) if self.true_x0 is None else (self.true_x0, 0)
        runs = simulate(self.model, x0, self.t, t0=self.t0, P0=P0, tracks=tracks, seed=rng)
        return Runs(runs.t, runs.x, runs.z)._of_states(self.model.states)
