"""Interacting multiple models."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.checks import track_count
from .._base.typing import Array, Data
from .._core.spec import Step
from .._data.state import State
from .._model.modes import JointBinding, JointModel
from .._run.mixture import plan_mixture, read_chances, transition_at
from .._run.plan import Plan
from .belief import BeyondGaussian
from .filter import Filter
from .options import Smoothing

_SHARED = "t", "t_rest", "dt", "u", "status"  # fields that the mixture holds for all modes


class InteractingMultipleModel(BeyondGaussian):
    """Gaussian filters as the modes of a system that switches between them at random.

    `x` and `P` are the moments of the whole mixture, over the states of all modes; a state that only some have takes
    its moments from those. Assigning either sets it in every mode. ``keep`` also takes "probabilities".

    Parameters
    ----------
    filters : list of Filter, or dict of them by name
        With the same sensors. Their present states are the start, and they are left as they are. Modes whose
        ``states`` differ are matched by name.
    transition : (r, r) array_like, or callable
        ``transition[i][j]`` is the chance of going from mode i to mode j over an interval that is not zero. A function
        is given that interval.
    probabilities : (r,) or (N, r) array_like, optional
        Those of the modes at the start; equal by default.
    """

    _histories = (*BeyondGaussian._histories, "probabilities")
    _model: Any

    def __init__(
        self, filters: Iterable[Filter] | Mapping[str, Filter], transition: Data, probabilities: Data = None
    ) -> None:
        if isinstance(filters, Filter) or not isinstance(filters, Iterable):
            raise TypeError(f"filters must be a list of filters, or a dict of them, not {type(filters).__name__}")
        named = dict(filters) if isinstance(filters, Mapping) else dict(enumerate(filters))
        if not named:
            raise ValueError("filters is empty; give a filter for each mode")
        for name, flt in named.items():
            if not isinstance(flt, Filter) or isinstance(flt, BeyondGaussian) or flt._method.step == Step.HAMASAKI:
                raise TypeError(f"filters[{name!r}] must be a Gaussian filter with a full P, not {type(flt).__name__}")
        self._mode_names, r = tuple(map(str, named)), len(named)
        states = [flt._snapshot().carried() for flt in named.values()]
        self._modes = [flt._at(state) for flt, state in zip(named.values(), states)]
        self._join([f"filters[{name!r}]" for name in named])
        self._method = max((flt._method for flt in self._modes), key=lambda method: method.iterations * method.passes)
        self._traces, self._bindings = {}, {}
        if callable(transition):
            transition_at(transition, 1.0, r)
        self._transition = (
            transition if callable(transition) else read_chances(self._by_mode(transition), "transition", (r, r))
        )
        self._start = self._read_probabilities(np.full(r, 1 / r) if probabilities is None else probabilities)
        self._begin(self._joint_state(states))
        self._bind(self._state, None)

    def _join(self, names: list[str]) -> None:
        modes = self._modes
        self._model = JointModel([flt._model for flt in modes], [flt._state.space for flt in modes], names)

    def _by_mode(self, value: Data) -> Data:
        """A dict, a table or a series by the names of the modes, in their order."""
        value = value.to_dict("index") if hasattr(value, "columns") and hasattr(value, "to_dict") else value
        if not hasattr(value, "keys"):
            return value
        items = {str(key): value[key] for key in value.keys()}  # noqa: SIM118
        if items.keys() == set(self._mode_names):
            return [self._by_mode(items[name]) for name in self._mode_names]
        if list(items) == [str(j) for j in range(len(items))]:
            return [self._by_mode(item) for item in items.values()]
        raise ValueError(f"the labels {list(items)} are not the names of the modes, {list(self._mode_names)}")

    def _read_probabilities(self, value: Data) -> Array:
        """Their logarithms, as (N or 1, r)."""
        value, r = self._by_mode(value), len(self._modes)
        with np.errstate(divide="ignore"):
            return np.log(read_chances(value, "probabilities", (*np.shape(value)[:-1][:1], r))).reshape(-1, r)

    def _joint_state(self, states: list[State]) -> State:
        first, space, names = states[0], self._model.space, self._model.names
        sizes = {name: state.tracks for name, state in zip(names, states)}
        tracks = track_count(sizes | {"probabilities": len(self._start) if len(self._start) > 1 else None})
        fields: dict[str, Array] = {}
        for j, state in reversed(list(enumerate(states))):
            if state.clock != first.clock or not np.allclose(state.fields["t"], first.fields["t"], 0, 0, True):
                raise ValueError(f"{names[j]} and {names[0]} stand at different times; give all modes one t0")
            state = state.for_tracks(first.ids)
            fields |= {name if name in _SHARED else f"mode{j}_{name}": a for name, a in state.fields.items()}
        fields |= {
            "x": np.zeros((1, space.size)),
            "P": np.zeros((1, space.errors**2)),
            "log_probabilities": self._start,
        }
        return State(fields, tracks, first.clock, space, ids=first.ids)

    def _assigned(self, state: State, fields: dict[str, Array]) -> dict[str, Array]:
        own, n = dict(fields), state.space.errors
        for j, (flt, places) in enumerate(zip(self._modes, self._model.places)):
            space = flt._state.space
            errors = [state.space.error_of(places[i]) for i in space.values_of_errors]
            if "x" in fields:
                own[f"mode{j}_x"] = space.clipped(fields["x"][:, places])
            if "P" in fields:
                own[f"mode{j}_P"] = fields["P"].reshape(-1, n, n)[:, errors][:, :, errors].reshape(-1, len(errors) ** 2)
                own[f"mode{j}_L"] = np.full((1, len(errors) ** 2), np.nan)
        return own

    def _resumed(self, state: State, is_own: bool) -> State:
        sizes = {f"mode{j}_x": flt._state.space.size for j, flt in enumerate(self._modes)}
        if is_own and {name: a.shape[1] for name, a in state.fields.items() if name.endswith("_x")} != sizes:
            raise ValueError("the result is of other modes; resume it with its own filter")
        if is_own:
            roots = {
                f"mode{j}_L": np.full((1, flt._state.space.errors**2), np.nan) for j, flt in enumerate(self._modes)
            }
            return replace(state, fields=roots | state.fields)
        estimate = {name: state.fields[name] for name in ("x", "P")}
        return state.updated(**self._assigned(state, estimate), log_probabilities=self._start)

    def _bind(self, state: State, u: Array | None) -> Any:
        inputs = 0 if u is None else len(u)
        if inputs not in self._bindings:
            takes = [flt._model._takes_u or not self._model._takes_u for flt in self._modes]
            bindings = [flt._bind(flt._state, u if own else None) for flt, own in zip(self._modes, takes)]
            self._bindings[inputs] = JointBinding(self._model, bindings, inputs)  # type: ignore[assignment]
        return self._bindings[inputs]

    def _plan(self, binding: Any, tracks: int) -> Plan:
        return plan_mixture(binding, [flt._method for flt in self._modes], self._transition, tracks)

    def _check_smoothing(self, smoothing: Smoothing) -> None:
        if smoothing.iterations > 1 or smoothing.start is not None:
            self._refuse("iterated smoother", "leave out iterations and start")
        for flt in self._modes:
            flt._check_smoothing(smoothing)

    def _members(self, state: State) -> list[tuple[str, Filter, Array]]:
        return [(f"mode{j}_", flt, state.fields[f"mode{j}_x"]) for j, flt in enumerate(self._modes)]

    def _identity(self) -> dict[str, Any]:
        transition = self._transition
        matrix = transition_at(transition, 0.75, len(self._modes)) if callable(transition) else transition
        return {
            "modes": [flt._identity() for flt in self._modes],
            "transition": [f"{chance:.9g}" for chance in matrix.ravel()],
        } | self._common_identity()

    def _contents(self) -> dict[str, Any]:
        """Modes are pickled one by one, so their models are joined again."""
        return super()._contents() | {"_model": self._model.names}

    def _restore(self, contents: dict[str, Any]) -> None:
        super()._restore(contents)
        self._join(self._model)

    @property
    def model(self) -> Any:
        """There is none."""
        raise AttributeError(
            "InteractingMultipleModel has no model of its own; use those of the filters that you gave it"
        )

    def predict(self, dt: Data = 1.0, u: Data = None) -> None:
        """Mix the modes, and move each ahead. See `Filter.predict`."""
        self._model.params.refresh()
        super().predict(dt, u)

    def update(self, z: Data, sensor: str | None = None, *, u: Data = None, R: Data = None, t: Data = None) -> None:
        """Take a reading into every mode, and weigh the modes by it. See `Filter.update`."""
        self._model.params.refresh()
        super().update(z, sensor, u=u, R=R, t=t)

    @property
    def probabilities(self) -> Array:
        """Those of the modes, (r,) or (N, r). They can be assigned."""
        rows = np.exp(self._snapshot().fields["log_probabilities"])
        tracks = self._state.tracks
        return np.broadcast_to(rows, (tracks, rows.shape[1])).copy() if tracks else rows[0]

    @probabilities.setter
    def probabilities(self, value: Data) -> None:
        logs = self._read_probabilities(value)
        self._assign({"log_probabilities": logs}, len(logs) if len(logs) > 1 else None, "probabilities")
