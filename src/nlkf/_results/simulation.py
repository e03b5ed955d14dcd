"""What a simulation gives."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

from .._base.typing import Array


@dataclass(frozen=True)
class Simulation:
    """What `simulate` gives: readings to filter, and the truth to judge the result by.

    With tracks, `x` and `z` have a leading axis of N. It can be given whole as a `truth`. Its rows are then matched by
    time and its states by name, so it may come from a richer model than the filter's, and at a finer rate.

    Attributes
    ----------
    t : (T,) or (N, T) ndarray
        The time of each row.
    x : (T, n) ndarray
        The true states.
    z : (T, m) ndarray, or a dict of them by sensor
        The noisy readings; NaN where a sensor with times of its own does not read.

    Examples
    --------
    >>> import nlkf
    >>> model = nlkf.Model(nlkf.Discrete(1, Q=1), nlkf.Sensor(1, R=1))
    >>> run = nlkf.simulate(model, x0=0, t=[1, 2, 3], seed=0)
    >>> print(run.t, run.x.shape, run.z.shape)
    [1. 2. 3.] (3, 1) (3, 1)
    """

    t: Any
    x: Array
    z: Any
    _states: ClassVar[tuple[str, ...] | None] = None  # those of its model; an instance has its own

    def _of_states(self, states: tuple[str, ...] | None) -> Self:
        object.__setattr__(self, "_states", states)
        return self
