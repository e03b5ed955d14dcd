"""Where a filter stands: the core's fields by name, each with a row for every track or one for all."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.checks import PLAIN, as_matrix, covariance, finite_array, track_count
from .._base.labels import Keys, Names, arranged, holds_labelled, is_labelled, keys_of, track_order
from .._base.typing import Array, Data
from .._core.space import Space, error_count
from .._model.model import Model
from .._model.params import Params
from .clock import Clock, Stamps
from .prior import Prior

GAUSSIAN = "x", "P", "L", "t", "t_rest", "dt", "u", "status"  # what any filter can go on from
_OWN = "memory", "log_probabilities", "cloud", "stream", "drawn"


def is_carried(name: str) -> bool:
    """Whether a field goes on from row to row. A mode's are named mode0_x and so on."""
    name = name.partition("_")[2] if name.startswith("mode") else name
    return name in GAUSSIAN or name.startswith(_OWN)


@dataclass(frozen=True)
class State:
    fields: dict[str, Array]
    tracks: int | None  # None for one filter, with no axis of tracks
    clock: Clock
    space: Space
    last_sensor: int = -1
    ids: Keys = None  # the labels of the tracks, if they came with any
    prior: Prior | None = None  # what x or P follows, until the filter moves
    journal: tuple[dict[str, Array], ...] = ()  # of a live filter that takes late readings

    @classmethod
    def initial(cls, x0: Data, P0: Data, t0: Data, model: Model) -> "State":
        """Without t0, t is NaN: the prior holds wherever the first row is."""
        ids, states, prior = None, model._states, Prior.of(model, x=x0, P=P0) if callable(x0) or callable(P0) else None
        if prior:
            given = {name: prior.value(name, model.params, model.params.flat) for name in prior.functions}
            x0, P0 = given.get("x", x0), given.get("P", P0)
        x0, P0 = _by_name(x0, "x0", states), _by_name(P0, "P0", states)
        if not PLAIN.issuperset(map(type, (x0, P0, t0, *_items(x0), *_items(P0)))) and any(
            map(_has_labels, (x0, P0, t0))
        ):
            x0, P0, t0, ids = _arranged_prior(x0, P0, t0, model)
        x, x_tracks = read_mean(x0, "x0", len(states or ()), None)
        space = model._space(x.shape[1])
        x = space.checked(x, "x0", x_tracks is not None)
        P, P_tracks = read_covariance(P0, "P0", space)
        clock, t, t_tracks = Clock(), np.array(np.nan), None
        if t0 is not None:
            stamps = Stamps.of(t0, "t0")
            if stamps.values.ndim > 1 or not np.isfinite(stamps.values).all():
                raise ValueError(f"t0 must be a finite time, or one for each track, not {t0!r}")
            clock = Clock.starting_at(stamps)
            t, t_tracks = np.array(clock.seconds(stamps, "t0")), len(stamps.values) if stamps.values.ndim else None
        tracks = track_count({"x0": x_tracks, "P0": P_tracks, "t0": t_tracks})
        return cls({"x": x, **P, "t": t.reshape(-1, 1)}, tracks, clock, space, -1, ids, prior)

    def at(self, params: Params, rows: Array) -> "State":
        """With the prior that goes with these values of the parameters, a row for each track or one for all."""
        if self.prior is None:
            return self
        state = self.updated(**self.prior.fields(params, rows, self.space))
        return replace(state, tracks=len(rows)) if len(rows) > 1 else state

    @property
    def started(self) -> bool:
        return not np.isnan(self.fields["t"]).all()

    @property
    def exact_time(self) -> Any:
        return self.fields["t"].astype(np.longdouble) + self.fields.get("t_rest", 0)

    def updated(self, **fields: Array) -> "State":
        return replace(self, fields=self.fields | fields)

    def carried(self) -> "State":
        """Without what only live stepping keeps: the last update's figures, and the row in progress."""
        fields = {name: a for name, a in self.fields.items() if is_carried(name)}
        return State(fields, self.tracks, self.clock, self.space, -1, self.ids)

    def select(self, tracks: slice | list[int]) -> "State":
        if (self.tracks or 1) == 1:
            return self
        fields = {name: a if len(a) == 1 else a[tracks] for name, a in self.fields.items()}
        count = len(range(self.tracks or 1)[tracks] if isinstance(tracks, slice) else tracks)
        return replace(self, fields=fields, tracks=count, ids=None)

    def for_tracks(self, ids: Keys) -> "State":
        """The tracks of these labels, in their order."""
        order = track_order(self.ids, ids, "the filter's state")
        return self if order is None else self.select(order)

    def in_track_order(self, values: Data, ids: Keys, name: str) -> Data:
        """An argument with these labels for its tracks, in the order of the state's."""
        return reordered(values, ids, self.ids, name)

    def by_track(self, value: Data, name: str) -> Data:
        return by_track(value, self.ids, name)

    def reading(self, stamps: Stamps) -> "State":
        """With a clock that can count these stamps."""
        if not self.started:
            return replace(self, clock=Clock.starting_at(stamps) if self.clock.epoch is None else self.clock)
        if self.clock.epoch is None and stamps.values.dtype.kind == "i":
            clock = Clock.starting_at(stamps)
            return replace(self.updated(t=self.fields["t"] - clock.epoch), clock=clock)
        return self


def _by_name(value: Data, name: str, states: tuple[str, ...] | None) -> Data:
    """A dict of a number for each state, in their order."""
    if not isinstance(value, dict):
        return value
    if value.keys() != set(states or ()) or any(np.ndim(number) for number in value.values()):
        raise TypeError(f"{name} is a dict of {list(value)}; it needs one number for each of the model's states=")
    return [value[state] for state in states or ()]


def _items(value: Data) -> Data:
    return value if type(value) in (list, tuple) else ()


def _has_labels(value: Data) -> bool:
    return is_labelled(value) or holds_labelled(value)


def reordered(values: Data, ids: Keys, wanted: Keys, name: str) -> Data:
    order = track_order(ids, wanted, name) if ids and len(ids) > 1 else None
    if order is None:
        return values
    return values.take(order) if hasattr(values, "iloc") else values[order]


def ids_of(value: Data) -> Keys:
    """The labels along the first axis of a pandas or xarray object."""
    if not is_labelled(value) or not getattr(value, "ndim", 0):
        return None
    return keys_of(value.indexes.get(value.dims[0]) if hasattr(value, "dims") else getattr(value, "index", None))


def by_track(value: Data, wanted: Keys, name: str) -> Data:
    """An argument whose first axis is of tracks, in the order of these labels."""
    return reordered(value, ids_of(value), wanted, name)


def _arranged_prior(x0: Data, P0: Data, t0: Data, model: Model) -> tuple[Data, Data, Data, Keys]:
    """In the order of the states, and of the tracks of the first that labels any; and those labels."""
    states = model.states
    n = len(states) if states else np.atleast_1d(arranged(x0, "x0", Names())[0]).shape[-1]
    x0, names, x_ids = arranged(x0, "x0", Names.of_states(states, n))
    P0, _, P_ids = arranged(
        P0, "P0", names.after(None, None, "x0").of_errors(model._space(n).values_of_errors), square=True
    )
    ids = next((each for each in (x_ids, P_ids, ids_of(t0)) if each and len(each) > 1), None)
    return x0, reordered(P0, P_ids, ids, "P0"), by_track(t0, ids, "t0"), ids


def without_column(array: Array, size: int, tracks: int | None) -> Array:
    """A column vector, or one for each track, as a row; unless it could be a value for each track."""
    is_column = array.shape[-2:] == (size, 1) and (
        array.shape[:-2] == (tracks,) or (array.ndim == 2 and size != tracks)
    )
    return array[..., 0] if is_column else array


def read_mean(value: Data, name: str, n: int, tracks: int | None) -> tuple[Array, int | None]:
    """`n` is 0 where this is what tells it."""
    x = finite_array(value, name)
    x = without_column(x, n, tracks) if n > 1 else x
    if x.ndim > 2 or x.size == 0:
        raise ValueError(f"{name} has shape {x.shape}; it must be (n,), or (N, n) for N tracks")
    return np.array(x, ndmin=2), len(x) if x.ndim == 2 else None


def read_covariance(value: Data, name: str, space: Space) -> tuple[dict[str, Array], int | None]:
    """The fields P and L; the core takes the root L afresh where it finds NaN."""
    n = space.errors
    why = f"the state has {space.size} component{'s' if n > 1 else ' (a state is (n,), not a column)'}"
    why += error_count(space)
    P = as_matrix(covariance(value, name, per_track=True), n, name, why)
    return {"P": P.reshape(-1, n * n), "L": np.full((1, n * n), np.nan)}, len(P) if P.ndim == 3 else None
