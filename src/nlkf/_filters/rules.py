"""Sigma-point rules: nodes and weights for the expectation over N(0, I)."""

import itertools
from dataclasses import dataclass

import numpy as np

from .._base import limits
from .._base.checks import count, number
from .._base.typing import Array
from .._core.spec import Pattern, Points, floats


class Rule:
    def _nodes(self, n: int) -> tuple[Array, Array, float]:
        """One node of each opposite pair, the pairs' weights, and the centre's extra weight in the covariance."""
        raise NotImplementedError

    def _check(self, n: int) -> None:
        """Refuse a state of this size, if need be, before any work."""

    def _points(self, n: int) -> Points:
        nodes, weights, extra = self._nodes(n)
        return Points(
            Pattern.of(nodes != 0),
            floats(nodes[nodes != 0]),
            weights,
            1 - weights.sum() + extra,
            (nodes**2).sum(axis=1).max(),
            self._can_be_indefinite(n),
        )

    def _can_be_indefinite(self, n: int) -> bool:
        return False


def _axes(n: int, radius_squared: float) -> tuple[Array, Array]:
    return np.sqrt(radius_squared) * np.eye(n), np.full(n, 1 / radius_squared)


@dataclass(frozen=True)
class Cubature(Rule):
    """The spherical-radial rule: 2 n points of equal weight, exact to degree 3."""

    def _nodes(self, n: int) -> tuple[Array, Array, float]:
        return *_axes(n, n), 0.0


@dataclass(frozen=True)
class Unscented(Rule):
    """The scaled unscented transform: 2 n + 1 points.

    Parameters
    ----------
    alpha, beta, kappa : float
        Points lie ``alpha * sqrt(n + kappa)`` standard deviations out, and the centre has
        ``1 - alpha**2 + beta`` more weight in the covariance than in the mean.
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

    def _nodes(self, n: int) -> tuple[Array, Array, float]:
        return *_axes(n, self.alpha**2 * (n + self.kappa)), 1 - self.alpha**2 + self.beta

    def _can_be_indefinite(self, n: int) -> bool:
        # By Cauchy-Schwarz on the second differences along the axes, whatever the centre's weight.
        return self.beta + self.alpha**2 * self.kappa / n < 0


@dataclass(frozen=True)
class GaussHermite(Rule):
    """The product rule: ``order ** n`` points, exact to degree ``2 * order - 1`` in each state.

    Parameters
    ----------
    order : int
        Points along each axis, from 2 to 100.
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

    def _nodes(self, n: int) -> tuple[Array, Array, float]:
        line, weights = np.polynomial.hermite_e.hermegauss(self.order)
        index = np.array(list(itertools.product(range(self.order), repeat=n)))
        index = index[: len(index) // 2]  # the rest is the centre, and their opposites
        return (0.5 * (line - line[::-1]))[index], 2 * (weights / weights.sum())[index].prod(axis=1), 0.0
