"""The particle filter."""

from typing import Any

import numpy as np

from .._base import limits
from .._base.checks import count, finite_array, generator, number
from .._base.errors import ModelError
from .._base.typing import Array, Data
from .._core.spec import Method, Order
from .._data.state import State
from .._model.binding import Binding
from .._model.model import Model
from .belief import BeyondGaussian
from .options import Smoothing


class ParticleFilter(BeyondGaussian):
    """The bootstrap particle filter, with systematic resampling. It also takes a `Likelihood` for a sensor.

    `x` and `P` are the moments of the particles; assigning either draws them anew. ``keep`` also takes "ess", the
    effective sample size. See `Filter` for the other arguments.

    Parameters
    ----------
    particles : int
        Their number, for each track.
    resample : float
        Before a prediction, they are resampled if the effective sample size is under this share of their number.
    seed : int or numpy.random.Generator, optional
        With the number of a track, it fixes all of that track's random numbers.
    """

    _histories = (*BeyondGaussian._histories, "weight", "ess")

    def __init__(
        self,
        model: Model,
        x0: Data,
        P0: Data,
        *,
        t0: Data = None,
        particles: int = 1000,
        resample: float = 0.5,
        seed: Any = None,
    ) -> None:
        self._method = Method(
            Order.VALUE_ONLY,
            means_only=True,
            draws_noise=True,
            particles=count(particles, "particles", 1, limits.PARTICLES),
            resample=number(resample, "resample", lambda share: 0 <= share <= 1, "a share from 0 to 1"),
        )
        self._stream = np.array([[*generator(seed).integers(2**32, size=2), 0]], np.float64)
        super().__init__(model, x0, P0, t0=t0)

    def _first_state(self, state: State) -> State:
        count(self._method.particles, "particles", 1, min(limits.PARTICLES, limits.CLOUD // (state.space.size + 2)))
        return state.updated(stream=self._stream, drawn=np.zeros((1, 1)))

    def _check_model(self, binding: Binding) -> None:
        for part in filter(None, binding.sensors):
            if isinstance(part.noise, np.ndarray) and np.linalg.slogdet(part.noise)[0] <= 0:
                raise ModelError(
                    f"the R that goes with {part.what} is singular, and no particle matches an exact reading; "
                    "give every component some noise"
                )

    def _check_smoothing(self, smoothing: Smoothing) -> None:
        self._refuse("smoother", "use filter(), or smooth with a Gaussian filter")

    def _settles(self, state: State) -> bool:
        return bool(state.fields["drawn"].any())

    def _assigned(self, state: State, fields: dict[str, Array]) -> dict[str, Array]:
        return {"drawn": np.zeros((1, 1))} | fields

    def _resumed(self, state: State, is_own: bool) -> State:
        if not is_own:
            return self._first_state(state)
        if "cloud" not in state.fields:
            raise ValueError(
                f"the result has not kept its particles, as they would take over {limits.KEPT_PARTICLES >> 20} MB; "
                "to resume a run, filter fewer tracks at a time"
            )
        if state.fields["cloud"].shape[1] != self._method.particles * (state.space.size + 1):
            raise ValueError("the result has another number of particles; resume it with its own filter")
        return state

    def _identity(self) -> dict[str, Any]:
        return super()._identity() | {"particles": self._method.particles}

    def _cloud(self) -> Array:
        state = self._snapshot()
        cloud = state.fields["cloud"] if self._settles(state) else self._field("cloud")
        cloud = np.broadcast_to(cloud, (state.tracks or 1, cloud.shape[1]))
        return cloud.reshape(*[-1] * bool(state.tracks), self._method.particles, state.space.size + 1)

    @property
    def particles(self) -> Array:
        """(particles, n) or (N, particles, n). Assign them, with equal weights, for a prior that is not Gaussian."""
        return self._cloud()[..., :-1].copy()

    @particles.setter
    def particles(self, value: Data) -> None:
        space, wanted, states = self._state.space, self._method.particles, finite_array(value, "particles")
        states = (
            states[..., None]
            if space.size == 1 and states.shape[-1:] == (wanted,) and states.shape[-2:] != (1, 1)
            else states
        )
        if states.shape[-2:] != (wanted, space.size) or states.ndim > 3:
            raise ValueError(
                f"particles has shape {states.shape}; it must be ({wanted}, {space.size}), or have one more leading "
                "axis for the tracks. Their number is the constructor's particles="
            )
        rows = space.checked(states.reshape(-1, space.size), "particles", True) + 0.0
        cloud = np.column_stack([rows, np.zeros(len(rows))]).reshape(-1, wanted * (space.size + 1))
        self._assign({"cloud": cloud, "drawn": np.ones((1, 1))}, len(states) if states.ndim == 3 else None, "particles")

    @property
    def weights(self) -> Array:
        """Those of the particles, (particles,) or (N, particles). They sum to 1."""
        logs = self._cloud()[..., -1]
        weights = np.exp(logs - logs.max(axis=-1, keepdims=True))
        return weights / weights.sum(axis=-1, keepdims=True)
