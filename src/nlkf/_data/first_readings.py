"""Starting each track at its first complete reading, where `x0` or `P0` asks for that."""

from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from .._base.ragged import changed, take_rows
from .._core.fields import key
from .arguments import Arguments
from .record import Record


def _first_rows(record: Record, is_complete: Any) -> Any:
    """The first such row of each track, or -1."""
    if not (lengths := record.lengths):
        return np.where(is_complete.any(axis=1), is_complete.argmax(axis=1), -1) if is_complete.size else np.array([-1])
    rows = np.append(np.flatnonzero(is_complete), lengths.total)
    first = rows[np.searchsorted(rows, lengths.offsets[:-1])] - lengths.offsets[:-1]
    return np.where(first < lengths.each, first, -1)


def started_at_readings(record: Record, arguments: Arguments) -> Record:
    state, prior = record.state, record.state.prior
    assert prior is not None
    names = {s: key("z", s) for s in prior.sensors}
    is_complete = (changed(record.row_in[name], lambda z: ~np.isnan(z).any(axis=2)) for name in names.values())
    first = _first_rows(record, reduce(np.logical_and, map(record.on_rows, names.values(), is_complete)))
    if len(lacking := np.flatnonzero(first < 0)):
        subject = arguments.track_name(lacking[0]) if record.tracks else "the record"
        others = f", and nor have {len(lacking) - 1} more" if len(lacking) > 1 else ""
        raise ValueError(
            f"{subject} has no complete reading of {' and '.join(map(repr, prior.sensors.values()))} to start from"
            f"{others}; leave such tracks out, or give x0 and P0 as numbers"
        )
    readings = {}
    for s, name in names.items():
        rows = take_rows(record.sources[name], first[:, None]) if name in record.sources else first[:, None]
        readings[s] = take_rows(record.row_in[name], rows)[:, 0]
    prior = replace(prior, readings=readings)
    try:
        fields = prior.fields(arguments.params)
    except (ArithmeticError, ValueError):
        for track in range(record.tracks or 0):  # each is tried alone, so that the message can say which it is
            try:
                prior.of_track(track).fields(arguments.params[track % len(arguments.params)][None])
            except (ArithmeticError, ValueError) as error:
                raise ValueError(f"at the first reading of {arguments.track_name(track)}: {error}") from error
        raise
    state = replace(state.updated(**fields), prior=prior.only(lambda function: bool(function.params)))
    return replace(record, state=state, first_rows=np.resize(first, record.tracks or 1))
