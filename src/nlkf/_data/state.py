"""The state of a filter: the core's fields by name, each with a row for every track or one for all."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base import limits
from .._base.checks import covariance_matrices, track_count
from .._base.spelling import respelled
from .._base.typing import Array, Data
from .._containers.arrays import finite_array
from .._containers.convert import to_labelled, track_ids
from .._containers.kinds import holds_labelled, is_labelled
from .._containers.labelled import Keys
from .._containers.stamps import Stamps
from .._core.fields import CARRIED, has_use
from .._core.space import Space, error_count
from .._model.model import Model
from .._model.names import Names, in_model_order, quoted
from .clock import Clock
from .labels import by_track, in_order_of, track_order
from .prior import Prior, PriorFunction, by_state

OWN_PARAMS = "own_params", "track_params"  # the fields that stand before the model's parameters, and before each other


@dataclass(frozen=True)
class State:
    fields: dict[str, Array]
    tracks: int | None  # None for one filter, with no axis of tracks. With 0, one row of each field holds a place.
    clock: Clock
    space: Space
    last_sensor: int = -1  # the index of the sensor of the last live update
    ids: Keys = None  # the labels of the tracks, if they came with any
    prior: Prior | None = None  # x0 or P0 as a function, until the filter moves
    journal: tuple[dict[str, Array], ...] = ()  # the recent live calls, to run again after a late reading

    @classmethod
    def initial(cls, x0: Data, P0: Data, t0: Data, model: Model) -> "State":
        """Without t0, t is NaN: the prior holds wherever the first row is."""
        ids, states, functions = None, model._states, {}
        if callable(x0) or callable(P0):
            functions = {name: PriorFunction.of(model, name, f) for name, f in (("x", x0), ("P", P0)) if callable(f)}
            given = {n: _placeholder(n, model) if f.sensors else f.at(model.params.flat) for n, f in functions.items()}
            x0, P0 = given.get("x", x0), given.get("P", P0)
            if t0 is not None and any(function.sensors for function in functions.values()):
                raise ValueError("x0 or P0 asks for a reading, so each track starts at the time of that; leave t0 out")
        x0, P0 = by_state(x0, "x0", states), by_state(P0, "P0", states)
        if holds_labelled([x0, P0, t0]) or holds_labelled(x0) or holds_labelled(P0):
            x0, P0, t0, ids = _labelled_prior(x0, P0, t0, model)
        x, x_tracks = read_mean(x0, "x0", len(states or ()), None)
        _check_state_count(x.shape[1], states)
        space = model._space(x.shape[1])
        x = space.checked(x, "x0", x_tracks is not None)
        P, P_tracks = read_covariance(P0, "P0", space, ", by the size of x0")
        clock, t, t_tracks = Clock(), np.array(np.nan), None
        if t0 is not None:
            stamps = Stamps.of(t0, "t0")
            if stamps.values.ndim > 1 or not stamps.values.size or not np.isfinite(stamps.values).all():
                raise ValueError(f"t0 must be a finite time, or one for each track, not {t0!r}")
            clock = Clock.starting_at(stamps)
            t, t_tracks = np.array(clock.seconds(stamps, "t0")), len(stamps.values) if stamps.values.ndim else None
        tracks = track_count({"x0": x_tracks, "P0": P_tracks, "t0": t_tracks}, may_be_empty=True)
        estimate = cls.placeholder(space).fields if tracks == 0 else {"x": x, **P}
        prior = Prior({name: (function, space) for name, function in functions.items()}) if functions else None
        return cls(estimate | {"t": t.reshape(-1, 1)}, tracks, clock, space, -1, ids, prior)

    @classmethod
    def placeholder(cls, space: Space) -> "State":
        """A state that stands for an estimate where there is none. The model's functions are tried there."""
        x = space.checked(space.clipped(np.linspace(1, 2, space.size))[None], "x", False)
        return cls({"x": x, "P": np.eye(space.errors).reshape(1, -1), "L": unknown_root(space)}, None, Clock(), space)

    def with_tracks(self, tracks: int, ids: Keys) -> "State":
        """For a filter whose stepper holds the rest. It is quicker than `replace`."""
        return State(self.fields, tracks, self.clock, self.space, self.last_sensor, ids)

    @property
    def own_params(self) -> dict[str, Array]:
        return {name: self.fields[name] for name in OWN_PARAMS if name in self.fields}

    def params(self, of_model: Any, overrides: Data = None) -> tuple[Array, int | None]:
        """As `Params.rows`, with this state's own values wherever there is no override."""
        rows, tracks = of_model.rows(overrides)
        if "own_params" not in self.fields and "track_params" not in self.fields:
            return rows, tracks
        track_count({"the filter's state": self.tracks, "params": tracks}, may_be_empty=True)
        merged = merged_params(rows, self.own_params)
        for name in overrides or ():
            merged[:, of_model.columns(name)] = rows[:, of_model.columns(name)]
        return merged, tracks

    def with_params(self, rows: Array) -> "State":
        """The state with its prior for these parameter values, which have a row for each track or one for all."""
        if self.prior is None:
            return self
        state = self.updated(**self.prior.fields(rows))
        return replace(state, tracks=len(rows)) if len(rows) > 1 else state

    @property
    def awaits_readings(self) -> bool:
        """Whether x or P only holds a place, until a record gives the readings that they come from."""
        return self.prior is not None and bool(self.prior.sensors) and not self.prior.readings

    def check_has_estimate(self) -> None:
        if self.awaits_readings:
            raise ValueError(
                "x0 or P0 asks for a reading, so there is no estimate outside a record. Give them as numbers; or have "
                "a filter go on from a run with flt.resume(result), or assign flt.x and flt.P"
            )

    @property
    def started(self) -> bool:
        t = self.fields["t"]
        return t.item() == t.item() if t.size == 1 else not np.isnan(t).all()

    def updated(self, **fields: Array) -> "State":
        return replace(self, fields=self.fields | fields)

    def shaped(self, name: str, *shape: int) -> Array:
        """A view of a field in this shape, after an axis of tracks if the state has one."""
        rows = self.fields[name]
        if self.tracks is not None:
            return np.broadcast_to(rows, (self.tracks, rows.shape[1])).reshape(self.tracks, *shape)
        return rows.reshape(shape)

    def carried(self, use: int = CARRIED) -> "State":
        """The state without what only live stepping keeps, such as the last update's outputs; or only for one `use`."""
        fields = {name: a for name, a in self.fields.items() if has_use(name, use)}
        return State(fields, self.tracks, self.clock, self.space, -1, self.ids)

    def select(self, tracks: slice | list[int]) -> "State":
        if (self.tracks or 1) == 1:
            return self
        fields = {name: a if len(a) == 1 else a[tracks] for name, a in self.fields.items()}
        count = len(range(self.tracks or 1)[tracks] if isinstance(tracks, slice) else tracks)
        return replace(self, fields=fields, tracks=count, ids=None)

    def for_tracks(self, ids: Keys) -> "State":
        """The state of the tracks that have these labels, in their order."""
        order = track_order(self.ids, ids, "the filter's state")
        return self if order is None else self.select(order)

    def with_clock_for(self, stamps: Stamps) -> "State":
        """The state with a clock that can count these stamps."""
        if not self.started:
            return replace(self, clock=Clock.starting_at(stamps) if self.clock.epoch is None else self.clock)
        if self.clock.epoch is None and stamps.values.dtype.kind == "i":
            clock = Clock.starting_at(stamps)
            return replace(self.updated(t=self.fields["t"] - clock.epoch), clock=clock)
        return self


def merged_params(rows: Array, own: dict[str, Array]) -> Array:
    """Rows of parameters, with the values that these fields of a state have in their place."""
    for name in OWN_PARAMS:
        rows = np.where(np.isnan(own[name]), rows, own[name]) if name in own else rows
    return rows


def _check_state_count(n: int, states: Keys, x0: Data = None) -> None:
    """Refuse an x0 of n components before anything is made to its size. A labelled x0 is told which states it lacks."""
    limits.check_states(n, "the state, by the size of x0,")
    if states and n != len(states):
        axes = to_labelled(x0, "x0").axes if is_labelled(x0) else ()
        named = set(states).intersection(respelled([key for axis in axes for key in axis.keys or ()], states))
        lacking = [state for state in states if state not in named] if named else []
        raise ValueError(
            f"x0 has {n} components, but the model names {len(states)} states"
            f"{f', and it lacks {quoted(lacking)}' if lacking else ''}; give it a value for each of {quoted(states)}"
        )


def _placeholder(name: str, model: Model) -> Array:
    """What stands for an x0 or P0 until there are readings."""
    return State.placeholder(model._space(len(model.states or ()))).fields["x"][0] if name == "x" else np.array(1.0)


def _labelled_prior(x0: Data, P0: Data, t0: Data, model: Model) -> tuple[Data, Data, Data, Keys]:
    """x0, P0 and t0 in the order of the states and of one set of track labels, which is the last result."""
    states = model.states
    n = len(states) if states else np.atleast_1d(in_model_order(x0, "x0", Names())[0]).shape[-1]
    given, (x0, names, x_ids) = x0, in_model_order(x0, "x0", Names.of_states(states, n))
    _check_state_count(read_mean(x0, "x0", len(states or ()), None)[0].shape[1], states, given)
    P0, _, P_ids = in_model_order(P0, "P0", names.of_errors(model._space(n).values_of_errors), square=True)
    ids = next((each for each in (x_ids, P_ids, track_ids(t0)) if each and len(each) > 1), None)
    return x0, in_order_of(ids, P0, P_ids, "P0"), by_track(t0, ids, "t0"), ids


def without_column(array: Array, size: int, tracks: int | None) -> Array:
    """A column vector, or one for each track, as a row; unless it could be a value for each track."""
    is_column = array.shape[-2:] == (size, 1) and (
        array.shape[:-2] == (tracks,) or (array.ndim == 2 and size != tracks)
    )
    return array[..., 0] if is_column else array


def read_mean(value: Data, name: str, n: int, tracks: int | None) -> tuple[Array, int | None]:
    """A mean as (N or 1, n), and N if it has an axis of tracks. `n` is 0 if it is not known yet."""
    x = finite_array(value, name)
    x = without_column(x, n, tracks) if n > 1 else x
    if x.ndim > 2 or x.shape[-1:] == (0,):
        raise ValueError(f"{name} has shape {x.shape}; it must be (n,), or (N, n) for N tracks")
    return np.array(x, ndmin=2), len(x) if x.ndim == 2 else None


def unknown_root(space: Space) -> Array:
    """The field L as NaN, which makes the core factorize P."""
    return np.full((1, space.errors**2), np.nan)


def read_covariance(value: Data, name: str, space: Space, source: str = "") -> tuple[dict[str, Array], int | None]:
    """The fields P and L, and N if there is an axis of tracks. `source` tells messages where the size comes from."""
    n = space.errors
    why = f"the state has {space.size} component{'s' if n > 1 else ' (a state is (n,), not a column)'}"
    why += error_count(space) + source
    P = covariance_matrices(finite_array(value, name), n, name, why)
    return {"P": P.reshape(-1, n * n), "L": unknown_root(space)}, len(P) if P.ndim == 3 else None
