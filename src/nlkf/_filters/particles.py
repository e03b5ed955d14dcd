"""The particle filter."""

from typing import Any

import numpy as np

from .._base import limits
from .._base.checks import count, generator, number
from .._base.errors import ModelError
from .._base.typing import Array, Data
from .._containers.arrays import finite_array
from .._core.codes import Order
from .._core.spec import Method
from .._data.arguments import Arguments
from .._data.state import State
from .._model.binding import Binding
from .._model.model import Model
from .._model.names import Names, in_model_order
from .._run.batch import Batch
from .belief import BeyondGaussian


class ParticleFilter(BeyondGaussian):
    """The bootstrap particle filter, with systematic resampling. It also takes a `Likelihood` for a sensor.

    Use it when the posterior has several peaks or the readings are far from Gaussian, with up to five or so states. It
    costs as much as hundreds of extended filters or more, and needs some noise in every state.

    `x` and `P` are the moments of the particles; assigning either draws them anew. ``keep`` also takes "ess", the
    effective sample size.

    Parameters
    ----------
    particles : int
        The number of particles for each track.
    resample : float
        Before a prediction, the particles are resampled if the effective sample size is under this share of them.
    seed : int or numpy.random.Generator, optional
        With the number of a track, it fixes all of that track's random numbers.

    Examples
    --------
    >>> import nlkf
    >>> model = nlkf.Model(nlkf.Discrete(1, Q=0.01), nlkf.Sensor(lambda x: x**2, R=0.1))
    >>> flt = nlkf.ParticleFilter(model, x0=0, P0=4, particles=5000, seed=0)
    >>> flt.update(4.0)  # so x is near 2 or near -2
    >>> print((flt.weights @ abs(flt.particles)).round(1), abs(flt.x) < 1)
    [2.] [ True]
    """

    _kinds = frozenset({"particles"})
    _takes_likelihoods = True
    _lacks = BeyondGaussian._lacks | {"smoother": "use filter(), or smooth with a Gaussian filter"}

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
        particles = count(particles, "particles", 1, limits.PARTICLES)
        share = number(resample, "resample", lambda value: 0 <= value <= 1, "a share from 0 to 1")
        self._method = Method(Order.VALUE_ONLY, means_only=True, draws_noise=True, particles=particles, resample=share)
        self._stream = np.array([[*generator(seed).integers(2**32, size=2), 0]], np.float64)
        super().__init__(model, x0, P0, t0=t0)

    def _initial_state(self, state: State) -> State:
        count(self._method.particles, "particles", 1, min(limits.PARTICLES, limits.CLOUD // (state.space.size + 2)))
        return state.updated(stream=self._stream, drawn=np.zeros((1, 1)))

    def _check_model(self, binding: Binding) -> None:
        for part in filter(None, binding.sensors):
            if isinstance(part.noise, np.ndarray) and np.linalg.slogdet(part.noise)[0] <= 0:
                raise ModelError(
                    f"the R that goes with {part.what} is singular, and no particle matches an exact reading; "
                    "give every component some noise"
                )

    def _derives_moments(self, state: State) -> bool:
        return bool(state.fields["drawn"].all())

    def _fields_to_assign(self, state: State, fields: dict[str, Array]) -> dict[str, Array]:
        return {"drawn": np.zeros((1, 1))} | fields

    def _assemble(self, arguments: Arguments, cores: int = 1) -> Batch:
        batch = super()._assemble(arguments, cores)
        per_thread = 16 * self._method.particles * (arguments.state.space.size + 3)
        limits.check_memory(per_thread * min(cores, batch.tracks), "the particles", "use fewer, or fewer workers")
        return batch

    def _state_to_resume(self, state: State) -> State:
        if "cloud" not in state.fields:
            raise ValueError(
                f"the result has not kept its particles, as they would take over {limits.KEPT_PARTICLES >> 20} MB; "
                "to resume a run, filter fewer tracks at a time"
            )
        if state.fields["cloud"].shape[1] != self._method.particles * (state.space.size + 1):
            raise ValueError("the result has another number of particles; resume it with its own filter")
        return state

    def _description(self) -> dict[str, Any]:
        return super()._description() | {"particles": self._method.particles}

    def _cloud(self) -> Array:
        """A row for each particle, of its state and the logarithm of its weight, after any axis of tracks."""
        state = self._snapshot()
        state = state if self._derives_moments(state) else self._summarized_state()
        return state.shaped("cloud", self._method.particles, state.space.size + 1)

    @property
    def particles(self) -> Array:
        """The samples, (particles, n) or (N, particles, n). Assign them, equally weighted, for any other prior."""
        return self._cloud()[..., :-1].copy()

    @particles.setter
    def particles(self, value: Data) -> None:
        value = in_model_order(value, "particles", Names.of_states(self._model.states, self._state.space.size))[0]
        space, wanted, states = self._state.space, self._method.particles, finite_array(value, "particles")
        if space.size == 1 and states.shape[-1:] == (wanted,) and states.shape[-2:] != (1, 1):
            states = states[..., None]
        if states.shape[-2:] != (wanted, space.size) or states.ndim > 3:
            raise ValueError(
                f"particles has shape {states.shape}; it must be ({wanted}, {space.size}), or have one more leading "
                "axis for the tracks. Their number is the constructor's particles="
            )
        rows = space.checked(states.reshape(-1, space.size), "particles", True) + 0.0  # adding 0 turns -0 into 0
        cloud = np.column_stack([rows, np.zeros(len(rows))]).reshape(-1, wanted * (space.size + 1))
        self._assign({"cloud": cloud, "drawn": np.ones((1, 1))}, len(states) if states.ndim == 3 else None, "particles")

    @property
    def weights(self) -> Array:
        """The weights of the particles, (particles,) or (N, particles). They sum to 1."""
        logs = self._cloud()[..., -1]
        weights = np.exp(logs - logs.max(axis=-1, keepdims=True))
        return weights / weights.sum(axis=-1, keepdims=True)
