"""Interacting multiple models."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import wraps
from typing import Any

import numpy as np

from .._base.checks import check_type, track_count
from .._base.spelling import respelled
from .._base.typing import Array, Data
from .._containers.tables import items_by_label
from .._core.fields import GROUPS, PORTABLE, has_use, key, parse
from .._data.prior import Prior
from .._data.state import OWN_PARAMS, State, unknown_root
from .._model.modes import JointBinding, JointModel
from .._model.names import Names, in_model_order
from .._run.mixture import plan_mixture, read_probabilities
from .._run.plan import Plan
from .belief import BeyondGaussian
from .checkpoint import Members
from .filter import Filter
from .options import Smoothing


class InteractingMultipleModel(BeyondGaussian):
    """Gaussian filters as the modes of a system that switches between them at random.

    Use it when the system has a few known behaviours, such as cruising and turning, and any one Q is too noisy or too
    slow. Each prediction mixes the modes, and each reading weighs them.

    `x` and `P` are the moments of the whole mixture, over the states of all modes; a state that only some have takes
    its moments from those. Assigning either sets it in every mode. ``keep`` also takes "probabilities".

    Parameters
    ----------
    filters : list of Filter, or dict of them by name
        The modes, all with the same sensors. Their present states are the start, and they are left as they are. Modes
        whose ``states`` differ are matched by name.
    transition : (r, r) array_like, or callable
        ``transition[i][j]`` is the chance of going from mode i to mode j over an interval that is not zero. A function
        asks by name for `dt`, `u`, the modes' parameters and `t`, the start of the interval. A lone argument of any
        other name is given the interval; so is a lone `t`, with a warning.
    probabilities : (r,) or (N, r) array_like, optional
        The probabilities of the modes at the start; equal by default.

    Examples
    --------
    >>> import nlkf
    >>> def mode(Q):
    ...     return nlkf.KalmanFilter(nlkf.Model(nlkf.Discrete(1, Q), nlkf.Sensor(1, R=1)), x0=0, P0=1)
    >>> flt = nlkf.InteractingMultipleModel({"calm": mode(0.01), "wild": mode(25)}, [[0.9, 0.1], [0.1, 0.9]])
    >>> result = flt.filter([0, 0, 0, 8], keep=("x", "probabilities"))
    >>> print(result.probabilities[:, 1].round(2))
    [0.5  0.19 0.07 1.  ]
    """

    _kinds = frozenset({"modes"})
    _lacks = BeyondGaussian._lacks | {"iterated smoother": "leave out iterations and start"}
    _model: Any

    def __init__(
        self, filters: Iterable[Filter] | Mapping[str, Filter], transition: Data, probabilities: Data = None
    ) -> None:
        check_type(filters, Iterable, "filters must be a list of filters, or a dict of them")
        named = dict(filters) if isinstance(filters, Mapping) else dict(enumerate(filters))
        if not named:
            raise ValueError("filters is empty; give a filter for each mode")
        for name, flt in named.items():
            if not isinstance(flt, Filter) or not flt._can_be_mode:
                raise TypeError(f"filters[{name!r}] must be a Gaussian filter with a full P, not {type(flt).__name__}")
        self._mode_names, r = tuple(map(str, named)), len(named)
        states = [flt._snapshot().carried() for flt in named.values()]
        self._modes = [flt._with_state(state) for flt, state in zip(named.values(), states)]
        self._transition = transition
        if not callable(transition):
            self._transition = read_probabilities(self._by_mode(transition, "transition"), "transition", (r, r))
        self._join_models([f"filters[{name!r}]" for name in named])
        self._method = max((flt._method for flt in self._modes), key=lambda method: method.iterations * method.passes)
        self._traces, self._bindings = {}, {}
        if callable(transition):
            self._model.transition.check_arguments()
        self._log_prior = self._read_probabilities(np.full(r, 1 / r) if probabilities is None else probabilities)
        priors, sizes = (
            [flt._state.prior for flt in named.values()],
            [len(flt._model.params.flat) for flt in self._modes],
        )
        self._init_state(replace(self._joint_state(states), prior=Prior.of_modes(priors, sizes)))
        self._bind(self._state, None)

    def _join_models(self, names: list[str]) -> None:
        models, spaces = [flt._model for flt in self._modes], [flt._state.space for flt in self._modes]
        self._model = JointModel(models, spaces, names, self._transition)

    def _by_mode(self, value: Data, what: str) -> Data:
        """A dict, a table or a series by the names of the modes, as lists in the order of the modes."""
        if (items := items_by_label(value)) is None:
            return in_model_order(value, what, Names(self._mode_names), square=what == "transition")[0]
        items = dict(zip(respelled(items, self._mode_names, what), items.values()))
        if items.keys() == set(self._mode_names):
            return [self._by_mode(items[name], what) for name in self._mode_names]
        if list(items) == [str(j) for j in range(len(items))]:
            return [self._by_mode(item, what) for item in items.values()]
        raise ValueError(f"the labels {list(items)} are not the names of the modes, {list(self._mode_names)}")

    def _read_probabilities(self, value: Data) -> Array:
        """The logarithms of the modes' probabilities, as (N or 1, r)."""
        value, r = self._by_mode(value, "probabilities"), len(self._modes)
        with np.errstate(divide="ignore"):
            return np.log(read_probabilities(value, "probabilities", (*np.shape(value)[:-1][:1], r))).reshape(-1, r)

    def _joint_state(self, states: list[State]) -> State:
        first, space, names = states[0], self._model.space, self._model.names
        sizes = {name: state.tracks for name, state in zip(names, states)}
        tracks = track_count(
            sizes | {"probabilities": len(self._log_prior) if len(self._log_prior) > 1 else None}, True
        )
        fields: dict[str, Array] = {}
        states = [state.for_tracks(first.ids) for state in states]
        for j, state in reversed(list(enumerate(states))):
            t, first_t = state.fields["t"], first.fields["t"]
            if state.clock != first.clock or not np.allclose(t, first_t, rtol=0, atol=0, equal_nan=True):
                raise ValueError(f"{names[j]} and {names[0]} stand at different times; give all modes one t0")
            for name, array in state.fields.items():
                if name in OWN_PARAMS:
                    continue
                is_shared = has_use(name, PORTABLE) and name not in GROUPS["estimate"]  # as the time and the input are
                fields[name if is_shared else key(name, mode=j)] = array
        fields |= {"x": np.zeros((1, space.size)), "P": np.zeros((1, space.errors**2))}  # the core works these out
        fields |= {"log_probabilities": self._log_prior} | self._joint_params(states, tracks)
        return State(fields, tracks, first.clock, space, ids=first.ids)

    def _joint_params(self, states: list[State], tracks: int | None) -> dict[str, Array]:
        """The values that the modes' filters have of their own, end to end."""
        sizes, joint = [len(flt._model.params.flat) for flt in self._modes], {}
        for name, rows in zip(OWN_PARAMS, (1, tracks or 1)):
            if any(name in state.fields for state in states):
                each = [np.broadcast_to(s.fields.get(name, np.nan), (rows, size)) for s, size in zip(states, sizes)]
                joint[name] = np.hstack(each)
        return joint

    def _fields_to_assign(self, state: State, fields: dict[str, Array]) -> dict[str, Array]:
        own, n = dict(fields), state.space.errors
        for j, (flt, places) in enumerate(zip(self._modes, self._model.places)):
            space = flt._state.space
            errors = [state.space.error_index(places[i]) for i in space.values_of_errors]
            if "x" in fields:
                own[key("x", mode=j)] = space.clipped(fields["x"][:, places])
            if "P" in fields:
                P = fields["P"].reshape(-1, n, n)[:, errors][:, :, errors].reshape(-1, len(errors) ** 2)
                own[key("P", mode=j)], own[key("L", mode=j)] = P, unknown_root(space)
        return own

    def _initial_state(self, state: State) -> State:
        modes = self._fields_to_assign(state, {name: state.fields[name] for name in ("x", "P")})
        return state.updated(**modes, log_probabilities=self._log_prior)

    def _fresh_fields(self) -> dict[str, Array]:
        """If each track was given probabilities of its own to start from, a new one has their mean."""
        logs = self._log_prior
        mean = np.logaddexp.reduce(logs, keepdims=True) - np.log(len(logs))
        return super()._fresh_fields() | {"log_probabilities": mean}

    def _state_to_resume(self, state: State) -> State:
        sizes = {parse(name).mode: a.shape[1] for name, a in state.fields.items() if parse(name).field.name == "x"}
        if sizes != {None: state.space.size} | {j: flt._state.space.size for j, flt in enumerate(self._modes)}:
            raise ValueError("the result is of other modes; resume it with its own filter")
        roots = {key("L", mode=j): unknown_root(flt._state.space) for j, flt in enumerate(self._modes)}
        return replace(state, fields=roots | state.fields)

    def _bind(self, state: State, u: Array | None) -> Any:
        inputs = 0 if u is None else len(u)
        if inputs not in self._bindings:
            takes = [flt._model._takes_u or not self._model._takes_u for flt in self._modes]
            bindings = [flt._bind(flt._state, u if own else None) for flt, own in zip(self._modes, takes)]
            if callable(self._transition) and (inputs or not self._model.transition_takes_u):
                self._model.transition.check(np.nan_to_num(state.fields["t"][0, 0]), u)
            self._bindings[inputs] = JointBinding(self._model, bindings, inputs)  # type: ignore[assignment]
        return self._bindings[inputs]

    def _plan(self, binding: Any, tracks: int) -> Plan:
        return plan_mixture(binding, [flt._method for flt in self._modes], tracks)

    def _check_smoothing(self, smoothing: Smoothing) -> None:
        for flt in self._modes:
            flt._check_smoothing(smoothing)

    @property
    def _members(self) -> Members:
        return dict(enumerate(self._modes))

    def _description(self) -> dict[str, Any]:
        matrix = self._model.transition.fingerprint() if callable(self._transition) else self._transition
        return {
            "modes": [flt._description() for flt in self._modes],
            "transition": [f"{chance:.9g}" for chance in matrix.ravel()],
        } | self._common_description()

    def _contents(self) -> dict[str, Any]:
        """The modes are pickled with their own models, so the joint model is kept only as its names, and rebuilt."""
        return super()._contents() | {"_model": self._model.names}

    def _restore(self, contents: dict[str, Any]) -> None:
        super()._restore(contents)
        self._join_models(self._model)

    @property
    def model(self) -> Any:
        """Only the modes have models, so reading it raises AttributeError."""
        raise AttributeError(
            "InteractingMultipleModel has no model of its own; use those of the filters that you gave it"
        )

    def _refresh_params(self) -> None:
        self._model.params.refresh()

    @wraps(Filter.predict)
    def predict(self, *arguments: Any, **keywords: Any) -> None:
        self._refresh_params()
        super().predict(*arguments, **keywords)

    @wraps(Filter.update)
    def update(self, *arguments: Any, **keywords: Any) -> None:
        self._refresh_params()
        super().update(*arguments, **keywords)

    @property
    def probabilities(self) -> Array:
        """The probabilities of the modes, (r,) or (N, r). They can be assigned."""
        return np.exp(self._snapshot().shaped("log_probabilities", len(self._modes)))

    @probabilities.setter
    def probabilities(self, value: Data) -> None:
        logs = self._read_probabilities(value)
        self._assign({"log_probabilities": logs}, len(logs) if len(logs) != 1 else None, "probabilities")
