"""Whether a stored state is one that a filter could have had. Each check raises ValueError if it is not.

These serve checkpoints that have no checksum. The tolerances are wide, as a P that has lost digits must load.
"""

from typing import Any

import numpy as np

from .._base.errors import Status
from .._base.typing import Array
from .._core.fields import ADDED, BESIDE, CARRIED, has_use, key, parse
from .._data.state import State

_CALL_ENTRIES = 7  # in the field "call" of an event of the journal
_SLACK = 1e-3  # the share of its largest entry by which a covariance may be wrong
_TINY = 1e-9  # and what rounding may leave of one that should be 0


def require(holds: Any, what: str) -> None:
    if not np.all(holds):
        raise ValueError(what)


def _is_required(name: str) -> bool:
    return has_use(name, CARRIED) and not has_use(name, ADDED | BESIDE)


def check_sizes(state: State, sizes: dict[str, int], required: set[str]) -> None:
    """`sizes` are those of the fields that the filter can hold, and it always holds the `required` ones."""
    fields = state.fields
    if "tally" in fields:  # it was saved from a live filter, which has every field that it carries
        required = required | {name for name in sizes if _is_required(name)}
    if "drawn" in fields and fields["drawn"].any():
        required = required | {"cloud"}
    require(all(name in fields or parse(name).field.name == "L" for name in required), "a field is missing")
    for event in fields, *state.journal:
        for name, array in event.items():
            require(len(array) in (1, state.tracks), f"{name} has another number of tracks")
            size = 1 if name == "status" else _CALL_ENTRIES if name == "call" else sizes.get(name, array.shape[1])
            require(array.shape[1] == size, f"{name} has another size")
    for event in state.journal:
        require(all(name in event for name in fields if name in sizes and _is_required(name)), "an event is not whole")
    require(all("call" in event for event in state.journal[:-1]), "an event has no call")


def check_values(state: State) -> None:
    """A track that has failed may hold anything."""
    status = state.fields.get("status", np.zeros((1, 1)))[:, 0]
    require(np.isin(status, list(Status)), "a status is not known")
    sound = np.broadcast_to(status == 0, state.tracks or 1)
    fields = {name: np.broadcast_to(a, (len(sound), a.shape[1]))[sound] for name, a in state.fields.items()}
    for name, rows in fields.items():
        field, _, mode = parse(name)
        if field.name in ("x", "P", "u", "dt", "t_rest", "stream", "drawn") and has_use(name, CARRIED):
            require(np.isfinite(rows), f"{name} is not finite")
        if field.name == "P":
            _check_covariance(rows, fields.get(key("L", mode=mode)), name)
        elif field.name == "t":
            require(~np.isinf(rows), "the time is infinite")
        elif field.name == "dt":
            require(rows >= 0, "an interval is negative")
        elif field.name == "log_probabilities":
            require(abs(np.logaddexp.reduce(rows, axis=1)) < _SLACK, "the probabilities do not sum to 1")
        elif field.name == "cloud":
            weights = rows.reshape(len(rows), -1, state.space.size + 1)[..., -1]
            require(np.isfinite(weights).any(axis=1) | (fields["drawn"][:, 0] == 0), "no particle has a weight")


def _check_covariance(rows: Array, roots: Array | None, name: str) -> None:
    n = round(rows.shape[1] ** 0.5)
    P, slack = rows.reshape(-1, n, n), _SLACK * abs(rows).max(axis=1)[:, None, None] + _TINY
    require(abs(P - P.swapaxes(1, 2)) <= slack, f"{name} is not symmetric")
    require(np.linalg.eigvalsh(P)[:, None] >= -slack, f"{name} is not positive semidefinite")
    if roots is not None:  # NaN stands for a root that is yet to be worked out
        L = np.tril(roots.reshape(-1, n, n))
        require(~(abs(L @ L.swapaxes(1, 2) - P) > slack), f"{name} is not the square of its root")
