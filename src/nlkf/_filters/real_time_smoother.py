"""Hamasaki's method, which asks more of its model than the other filters do."""

import numpy as np

from .._base.checks import number
from .._base.errors import ModelError
from .._base.typing import Array, Data
from .._core.spec import Method, Step
from .._data.state import State
from .._model.affinity import probe
from .._model.binding import Binding
from .._model.model import Model
from .filter import Filter
from .options import AdaptiveFading


class RealTimeSmoother(Filter):
    """Hamasaki's adaptive smoother, for a state (position, velocity) of which both are measured.

    The model has one sensor that reads the state as it is, with a diagonal R, and no process noise. `P0` is
    diagonal. ``keep`` also takes "convergence", the coefficient K. See `Filter` for the other arguments.

    Parameters
    ----------
    threshold : float
        The paper's A. A larger one reacts sooner to a change, and smooths less.
    memory : float
        Its beta, the memory of the running average of innovations.
    variance_memory : float
        Its beta', the memory of the running average of the readings' variances.
    """

    def __init__(
        self,
        model: Model,
        x0: Data,
        P0: Data,
        *,
        t0: Data = None,
        fading: None = None,
        square_root: bool = False,
        threshold: float = 0.05,
        memory: float = 0.8,
        variance_memory: float = 0.0,
    ) -> None:
        if fading is not None:
            raise ValueError("RealTimeSmoother adapts by itself and takes no fading; set its threshold and memory")
        tuning = AdaptiveFading(threshold, memory)
        self._method = Method(
            means_only=True,
            step=Step.HAMASAKI,
            threshold=tuning.threshold,
            memory=tuning.memory,
            variance_memory=number(variance_memory, "variance_memory", lambda b: 0 <= b < 1, "from 0 to below 1"),
        )
        super().__init__(model, x0, P0, t0=t0, square_root=square_root)

    def _first_state(self, state: State) -> State:
        if state.space.size != 2:
            raise ValueError(
                f"RealTimeSmoother needs the state (position, velocity), but x0 has {state.space.size} components"
            )
        self._check_covariance(state.fields["P"], "P0")
        return state.updated(memory0=np.array([[1.0, 1.0, np.nan, np.nan]]))  # u of (50); w comes from R

    def _check_covariance(self, flat: Array, name: str) -> None:
        if flat[..., 1].any():
            raise ValueError(f"RealTimeSmoother keeps no cross-covariance, so {name} must be diagonal")

    def _check_model(self, binding: Binding) -> None:
        dynamics, sensor = binding.dynamics, binding.sensors[0]
        if dynamics and not (isinstance(dynamics.noise, np.ndarray) and not dynamics.noise.any()):
            raise ModelError("RealTimeSmoother has no process noise, as its coefficient K stands in for it; set Q=0")
        if len(binding.sensors) > 1 or (
            sensor and (sensor.size != 2 or not np.allclose(*probe(binding, sensor), 1e-12, 0))
        ):
            raise ModelError("RealTimeSmoother needs one sensor that reads both position and velocity: h = np.eye(2)")
        if sensor:
            self._check_covariance(binding.evaluate(sensor, binding.point)[1].ravel(), "the sensor's R")
