"""The options of a filter's fading, and those of one run."""

from dataclasses import dataclass
from typing import Any

from .._base.checks import number
from .._base.typing import Data


@dataclass(frozen=True)
class AdaptiveFading:
    """Hamasaki's convergence coefficient K as a fading factor: P becomes K P before each update.

    Give it as a filter's `fading` when the model may stop holding. The filter then forgets while innovations persist,
    and ``keep`` also takes "convergence", which is K.

    Parameters
    ----------
    threshold : float
        A in ``K = exp(2 A mean(u**2))``, where u is a running average of whitened innovations.
    memory : float
        The weight, from 0 to below 1, that u gives to its last value.

    Examples
    --------
    >>> import nlkf
    >>> model = nlkf.Model(nlkf.Discrete(1), nlkf.Sensor(1, R=1))  # a constant, or so the model says
    >>> z = [0] * 20 + [5] * 10
    >>> for fading in None, nlkf.AdaptiveFading():
    ...     print(nlkf.KalmanFilter(model, x0=0, P0=1, fading=fading).filter(z).x_final.round(1))
    [1.6]
    [5.]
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

    @property
    def is_iterated(self) -> bool:
        return self.iterations > 1 or self.start is not None


@dataclass(slots=True)
class Options:
    """How a record is to be run."""

    keep: Any
    workers: int
    errors: str
    progress: bool = False
    smoothing: Smoothing | None = None
