"""Options that travel together: of a filter, and of one run."""

from dataclasses import dataclass
from typing import Any

from .._base.checks import number
from .._base.typing import Data


@dataclass(frozen=True)
class AdaptiveFading:
    """Hamasaki's convergence coefficient K as a fading factor: P becomes K P before each update.

    Parameters
    ----------
    threshold : float
        A in ``K = exp(2 A mean(u**2))``, where u is a running average of whitened innovations.
    memory : float
        The weight, from 0 to below 1, that u gives to its last value.
    """

    threshold: float = 0.05
    memory: float = 0.8

    def __post_init__(self) -> None:
        number(self.threshold, "threshold", lambda a: a >= 0, "0 or more")
        number(self.memory, "memory", lambda beta: 0 <= beta < 1, "at least 0 and less than 1")


@dataclass(frozen=True)
class Smoothing:
    iterations: int
    lag: int | None
    start: Data = None


@dataclass(frozen=True)
class Options:
    """How a record is to be run."""

    keep: Any
    workers: int
    errors: str
    progress: bool
    smoothing: Smoothing | None
