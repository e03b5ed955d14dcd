"""A filter's own values of parameters, which stand before its model's: see "own_params" in _core/fields.py."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.checks import check_type, track_count
from .._base.typing import Array, Data
from .._containers.convert import track_ids
from .._containers.labelled import Keys
from .._data.labels import params_by_track
from .._data.state import OWN_PARAMS, merged_params
from .prepared import PreparedFilter


class FilterParams(Mapping[str, Any]):
    """Values can be assigned, and take effect at the next step; names and shapes are the model's."""

    def __init__(self, flt: PreparedFilter) -> None:
        self._filter, self._of_model = flt, flt._model._params

    def __iter__(self) -> Iterator[str]:
        return iter(self._of_model)

    def __len__(self) -> int:
        return len(list(self._of_model))

    def __repr__(self) -> str:
        return repr(dict(self))

    def __getitem__(self, name: str) -> Any:
        if name not in list(self._of_model):
            raise KeyError(name)
        own, shape = self._filter._own_params(), self._of_model.shape_of(name)
        columns = self._of_model.columns(name)[: np.prod(shape, dtype=int)]  # of the first mode that has it
        rows = merged_params(self._of_model.rows(None)[0], own)[:, columns]
        if "track_params" in own and not np.isnan(own["track_params"][:, columns]).all():
            value = np.broadcast_to(rows, (self._filter._state.tracks or 1, len(columns))).reshape(-1, *shape)
        elif shape:
            value = rows[0].reshape(shape)
        else:
            return float(rows[0, 0])
        value.flags.writeable = False  # the whole value must be assigned, so that it is checked
        return value

    def __setitem__(self, name: str, value: Data) -> None:
        self.update({name: value})

    def update(self, values: Mapping[str, Data] | None = None, /, **more: Data) -> None:
        check_type(values, Mapping | None, "params must be a dict of values by name")
        flt = self._filter
        with flt._lock:
            given, sizes, ids = _read(self._of_model, {**(values or {}), **more}, flt._state.ids)
            tracks = track_count({"the filter": flt._state.tracks} | sizes, may_be_empty=True)
            own = _with_values(flt._own_params(), self._of_model, given, tracks)
            ids = flt._state.ids or (ids if ids and len(ids) == tracks != 1 else None)
            if flt._stepper and tracks == flt._state.tracks and ids is flt._state.ids:
                flt._stepper.assign_params(own)
                return
            state = flt._snapshot(True) if flt._stepper else flt._state
            fields = {name: rows for name, rows in state.fields.items() if name not in OWN_PARAMS}
            journal = state.journal if tracks == state.tracks else ()
            flt._set_state(replace(state, fields=fields | own, tracks=tracks, ids=ids, journal=journal))


Given = dict[str, tuple[Array, int | None]]  # by name: the values as rows, and their number if they are by track


def _read(params: Any, values: Mapping[str, Data], ids: Keys) -> tuple[Given, dict[str, int | None], Keys]:
    """The values; for messages, the number of tracks that each is for; and `ids`, or else the values' own."""
    labels = (track_ids(value) for name, value in values.items() if np.ndim(value) > len(params.shape_of(name)))
    ids = ids or next(filter(None, labels), None)
    given = {name: params.checked(name, value) for name, value in params_by_track(params, values, ids).items()}
    return given, {f"params[{name!r}]": size for name, (_, size) in given.items()}, ids


def _with_values(own: dict[str, Array], params: Any, given: Given, tracks: int | None) -> dict[str, Array]:
    shared, by_track = (np.full((rows, len(params.flat)), np.nan) for rows in (1, tracks or 0))
    shared[:], by_track[:] = (own.get(name, np.nan) for name in OWN_PARAMS)
    for name, (rows, size) in given.items():
        columns = params.columns(name)
        if size is None:
            shared[:, columns] = rows
        by_track[:, columns] = np.nan if size is None else rows
    return {name: rows for name, rows in zip(OWN_PARAMS, (shared, by_track)) if not np.isnan(rows).all()}


def params_of_new_tracks(params: Any, values: Data, count: int | None, ids: Keys) -> tuple[Array | None, int, Keys]:
    """Their rows of "track_params" end to end, if any; and their number and labels, which x may leave open."""
    check_type(values, Mapping | None, "params must be a dict of values by name")
    given, sizes, ids = _read(params, values or {}, ids)
    count = track_count({"x or P": count} | sizes, may_be_empty=True)
    rows = np.full((1 if count is None else count, len(params.flat)), np.nan)
    for name, (own, _) in given.items():
        rows[:, params.columns(name)] = own
    return rows.ravel() if given else None, len(rows), ids
