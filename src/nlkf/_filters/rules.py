"""Sigma-point rules: nodes and weights for the expectation over N(0, I)."""

import itertools
from dataclasses import dataclass

import numpy as np

from .._base import limits
from .._base.checks import count, number
from .._base.typing import Array
from .._core.spec import Pattern, Points, floats


class Rule:
    def _nodes(self, n: int) -> tuple[Array, Array, float, bool]:
        """One node of each opposite pair, the pairs' weights, the centre's extra weight in the covariance, and whether
        a covariance can come out indefinite.
        """
        raise NotImplementedError

    def _check(self, n: int) -> None:
        """Refuse, before any work is done, a state of a size that this rule cannot serve."""

    def _points(self, n: int) -> Points:
        nodes, weights, extra, can_be_indefinite = self._nodes(n)
        centre_weight, squared_radius = 1 - weights.sum() + extra, (nodes**2).sum(axis=1).max()
        pattern, coordinates = Pattern.of(nodes != 0), floats(nodes[nodes != 0])
        return Points(pattern, coordinates, weights, centre_weight, squared_radius, can_be_indefinite)


def _axes(n: int, radius_squared: float) -> tuple[Array, Array]:
    return np.sqrt(radius_squared) * np.eye(n), np.full(n, 1 / radius_squared)


@dataclass(frozen=True)
class Cubature(Rule):
    """The spherical-radial rule: 2 n points of equal weight, exact to degree 3.

    Give it as a filter's `rule` when there are too many states for `GaussHermite`.

    Examples
    --------
    >>> import nlkf
    >>> model = nlkf.Model(nlkf.Discrete(1, Q=0.01), nlkf.Sensor(lambda x: x**2, R=0.1))
    >>> flt = nlkf.StatisticalLinearizationFilter(model, x0=1.5, P0=0.25, rule=nlkf.Cubature())
    >>> print(flt.filter([4.0]).x_final.round(2))
    [1.98]
    """

    def _nodes(self, n: int) -> tuple[Array, Array, float, bool]:
        return *_axes(n, n), 0.0, False


@dataclass(frozen=True)
class Unscented(Rule):
    """The scaled unscented transform: 2 n + 1 points.

    Give it as a filter's `rule` when you want few points, and a say in how far out they lie.

    Parameters
    ----------
    alpha : float
        The points lie ``alpha * sqrt(n + kappa)`` standard deviations out. It must be positive.
    beta : float
        The centre has ``1 - alpha**2 + beta`` more weight in the covariance than in the mean. 2 suits a Gaussian.
    kappa : float
        A further spread of the points: see `alpha`. It must be more than -n.

    Examples
    --------
    >>> import nlkf
    >>> model = nlkf.Model(nlkf.Discrete(1, Q=0.01), nlkf.Sensor(lambda x: x**2, R=0.1))
    >>> flt = nlkf.StatisticalLinearizationFilter(model, x0=1.5, P0=0.25, rule=nlkf.Unscented(kappa=2))
    >>> print(flt.filter([4.0]).x_final.round(2))
    [1.93]
    """

    alpha: float = 1.0
    beta: float = 2.0
    kappa: float = 0.0

    def __post_init__(self) -> None:
        number(self.alpha, "alpha", lambda alpha: alpha > 0, "positive")
        number(self.beta, "beta")
        number(self.kappa, "kappa")

    def _check(self, n: int) -> None:
        if n + self.kappa <= 0:
            raise ValueError(f"kappa must be more than {-n} for a state of {n}, not {self.kappa}")

    def _nodes(self, n: int) -> tuple[Array, Array, float, bool]:
        # This follows from Cauchy-Schwarz on the second differences along the axes, whatever the centre's weight.
        can_be_indefinite = self.beta + self.alpha**2 * self.kappa / n < 0
        return *_axes(n, self.alpha**2 * (n + self.kappa)), 1 - self.alpha**2 + self.beta, can_be_indefinite


@dataclass(frozen=True)
class GaussHermite(Rule):
    """The product rule: ``order ** n`` points, exact to degree ``2 * order - 1`` in each state.

    Give it as a filter's `rule` for the most accurate expectations, when there are few states.

    Parameters
    ----------
    order : int
        The number of points along each axis, from 2 to 100.

    Examples
    --------
    >>> import nlkf
    >>> model = nlkf.Model(nlkf.Discrete(1, Q=0.01), nlkf.Sensor(lambda x: x**2, R=0.1))
    >>> flt = nlkf.StatisticalLinearizationFilter(model, x0=1.5, P0=0.25, rule=nlkf.GaussHermite(5))
    >>> print(flt.filter([4.0]).x_final.round(2))
    [1.95]
    """

    order: int = 3

    def __post_init__(self) -> None:
        count(self.order, "order", 2, 100)

    def _check(self, n: int) -> None:
        if int(self.order) ** n > limits.SIGMA_POINTS:
            raise ValueError(
                f"rule=GaussHermite({self.order}) takes {self.order}**{n} points for a state of {n}, and "
                f"the limit is {limits.SIGMA_POINTS}; use Cubature() or Unscented(), which take {2 * n}"
            )

    def _nodes(self, n: int) -> tuple[Array, Array, float, bool]:
        line, weights = np.polynomial.hermite_e.hermegauss(self.order)
        index = np.array(list(itertools.product(range(self.order), repeat=n)))
        index = index[: len(index) // 2]  # the other half holds the centre and the opposites of these nodes
        return (0.5 * (line - line[::-1]))[index], 2 * (weights / weights.sum())[index].prod(axis=1), 0.0, False
