"""Paths that the user gives for a record: the true one, or one to start smoothing from."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.checks import place
from .._base.ragged import Lengths, Ragged, by_tracks, first_by_track, laid_out, shared_or_ragged, take_rows
from .._base.spelling import respelled
from .._base.typing import Array, Data
from .._containers.arrays import real_array
from .._containers.flat_tables import FlatTable
from .._containers.state_columns import with_every_state
from .._data.alignment import aligned
from .._data.arguments import Arguments
from .._data.assembly import times_of
from .._data.labels import are_shuffled_numbers, positions_of
from .._data.record import Times
from .._data.streams import Stream, read_values
from .._model.names import Names, default_states, quoted
from .arrays import ResultArrays
from .simulation import Simulation


@dataclass(frozen=True)
class Path:
    """States for the rows of a record. They are picked out of `values` only a part at a time, as those may be many."""

    values: Any  # by track, or for all
    source: Any  # likewise, its row at each row of the record; or None if they are the same
    lengths: Lengths | None  # those of the record
    columns: Any = None  # its column for each state, or -1; or None if they are the same

    def _states(self, rows: Array) -> Array:
        return rows if self.columns is None else np.where(self.columns < 0, np.nan, rows[..., self.columns])

    def whole(self, tracks: int) -> Array:
        """All of it, laid out by the record's lengths."""
        rows = self._states(laid_out(take_rows(self.values, self.source), self.lengths))
        return rows if self.lengths else np.broadcast_to(rows, (tracks, *rows.shape[1:]))

    def part(self, tracks: slice, rows: slice) -> Array:
        """Some rows of some tracks of an even record."""
        values, source = (a if a is None or len(a) == 1 else a[tracks] for a in (self.values, self.source))
        if source is None:
            return self._states(laid_out(values, None)[:, rows])
        return self._states(take_rows(values, laid_out(source, None)[:, rows]))

    def of_track(self, track: int) -> Array:
        length = self.lengths.each[track] if self.lengths else None
        return self.part(slice(track, track + 1), slice(length))[0].copy()


def _with_ids_apart(path: Data, name: str, times: Times) -> Data:
    """A table that has the columns which the record's `by` and `t` named, without those."""
    panel = times.labels.panel
    return panel.id_column.columns.taken_from(path, name) if panel and panel.id_column else path


def true_states(truth: Data, result: ResultArrays) -> Path:
    """A labelled truth may have more states or fewer, as when several models are compared."""
    states, times = result._origin.states, result._times
    shape = len(result._arrays["status"]), times.rows, len(states)
    if isinstance(truth, Simulation):
        return _of_simulation(truth, shape, states, times)
    if isinstance(truth := _with_ids_apart(truth, "truth", times), FlatTable):
        table, is_by_name = with_every_state(truth.table, states)
        truth = replace(truth, table=table)
    else:
        truth, is_by_name = with_every_state(truth, states)
    return read_path(truth, "truth", shape, states, times, is_by_name)


def read_path(
    path: Data, name: str, shape: tuple[int, ...], states: tuple[str, ...], times: Times, is_by_name: bool = False
) -> Path:
    """A path of shape (N, T, n), with any labels matched to a record's states, tracks and rows."""
    names = Names.of_states(states if is_by_name or states != default_states(shape[2]) else None, shape[2])
    panel = times.labels.panel
    stream = Stream(name, path, True) if isinstance(path, Ragged) else read_values(path, name, shape[2], names)
    stream = stream.split_like_panel(None if times.merged else panel).in_track_order(times.labels.ids)
    stream = aligned(stream, times.labels, times)
    values, source = real_array(stream.values, name), stream.source_rows
    found = (*values.shape,) if source is None else (max(len(values), len(source)), source.shape[1], values.shape[2])
    if found not in (shape, (1, *shape[1:])):
        given = found if stream.batched else found[1:]
        raise ValueError(f"{name} has shape {given}; it must be {shape[1:]}, or {shape} with one for each track")
    return Path(values, source, times.lengths)


def _columns_of(truth: Simulation, states: tuple[str, ...]) -> Any:
    own, n = truth._states, np.shape(truth.x)[-1]
    if own is None or states == default_states(len(states)):
        if n != len(states):
            raise ValueError(
                f"truth has {n} states and the filter {len(states)}; give both models states=, so that they can be "
                "matched by name"
            )
        return None
    places = {name: i for i, name in enumerate(respelled(own, states, "truth"))}
    if not places.keys() & set(states):
        raise ValueError(
            f"truth has the states {quoted(own)}, and the filter {quoted(states)}; give those that are the same one "
            "name, or pass truth.x to pair them by position"
        )
    return None if tuple(places) == states else np.array([places.get(state, -1) for state in states])


def _of_simulation(truth: Simulation, shape: tuple[int, ...], states: tuple[str, ...], times: Times) -> Path:
    x = real_array(truth.x, "truth.x")
    x = x if x.ndim == 3 else x[None]
    if len(x) not in (1, shape[0]):
        raise ValueError(f"truth has {len(x)} tracks and the result {shape[0]}; give it one, or one for each")
    own, wanted, ids = np.atleast_2d(truth.t), times.unpadded, times.labels.ids
    if ids and len(ids) == len(x) and are_shuffled_numbers(ids):  # they are the numbers of the simulated tracks
        numbers = np.array(ids, int)
        x, own = x[numbers], own[numbers] if len(own) > 1 else own
    wanted = wanted if isinstance(wanted, Ragged) else np.atleast_2d(np.asarray(wanted))
    sources = []
    for track in range(max(len(own), len(wanted))):
        keys, targets = own[track % len(own)], wanted[track % len(wanted)]
        sources.append(found := positions_of(targets, keys[np.isfinite(keys)])[0])
        if (absent := (found < 0) & np.isfinite(targets)).any():
            raise ValueError(
                f"truth has no row at the time {targets[absent][0]} of the result; simulate at every time that is "
                "filtered, and give the filter those times as t=. To pair rows by position, pass truth.x"
            )
    if x.shape[1] == times.rows and all(np.array_equal(rows, np.arange(len(rows))) for rows in sources):
        return Path(x, None, times.lengths, _columns_of(truth, states))
    source = shared_or_ragged(sources, -1)
    return Path(x, source, times.lengths, _columns_of(truth, states))


def _filled_backwards(path: Array) -> Array:
    """Each NaN takes the next value along the rows."""
    places = np.where(np.isnan(path), path.shape[1] - 1, np.arange(path.shape[1])[:, None])
    return np.take_along_axis(path, np.minimum.accumulate(places[:, ::-1], axis=1)[:, ::-1], axis=1)


def read_start(start: Data, arguments: Arguments, states: tuple[str, ...]) -> Any:
    """The path about which a smoother is to linearize first, by track."""
    space, times, tracks = arguments.state.space, times_of(arguments, arguments.state), arguments.tracks or 1
    start = start._history("x", padded=False) if isinstance(start, ResultArrays) else start
    start = _with_ids_apart(start, "start", times)
    rows = read_path(start, "start", (tracks, times.rows, space.size), states, times).whole(tracks)
    if arguments.state.awaits_readings:  # a path need not begin before its track does
        rows = _filled_backwards(rows)
    path = by_tracks(rows, times.lengths)
    if (index := first_by_track(lambda x: ~np.isfinite(x), path)) is not None:
        where = place("start", index if arguments.tracks else index[1:])
        raise ValueError(f"{where} is {path[index]}; give every state a rough value at every row")
    checked = space.checked(space.clipped(rows.reshape(-1, space.size).copy()), "start", True)
    return by_tracks(checked.reshape(rows.shape), times.lengths)
