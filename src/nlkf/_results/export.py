"""A Result as pandas and xarray objects."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._base.extras import require
from .._base.ragged import Lengths, laid_out
from .._containers.labelled import ColumnIds
from .._core.fields import HISTORIES, REPORTED, Field, has_use
from .arrays import ResultArrays


def _dimensions(result: ResultArrays, field: Field, prefix: str = "") -> tuple[str, ...]:
    """The names of a field's axes after track and time. The prefix is its sensor's, and a repeated name gains a _."""
    error = "error" if result._origin.space.quaternions else "state"
    renamed: dict[int | str, str] = {"error": error, "component": f"{prefix}component", "reading": f"{prefix}reading"}
    names: list[str] = []
    for dimension in field.shape or ():
        name = renamed.get(dimension, dimension if isinstance(dimension, str) else f"{field.name}_item")
        names.append(f"{name}_" if name in names else name)
    return tuple(names)


def _histories(result: ResultArrays) -> Iterator[tuple[Field, str, int]]:
    """Each history's field, and its sensor's prefix and number. A `std` that follows from P is last."""
    for name in dict.fromkeys([*result._kept(), *filter(result._has, HISTORIES)]):
        for s, sensor in enumerate(result._origin.sensors if HISTORIES[name].by_sensor else [None]):
            yield HISTORIES[name], "" if sensor is None else f"{sensor}_", s


def _headings(result: ResultArrays, field: Field, size: int) -> list[str]:
    """The heading of each column of a history that is a number or a vector."""
    origin = result._origin
    items: dict[Any, Any] = {("state",): origin.states, ("error",): origin.errors, ("mode",): origin.modes}
    if field.shape in items:
        return [field.heading.format(item=item, name=field.name) for item in items[field.shape]]
    return [field.name] if size == 1 else [f"{field.name}_{i}" for i in range(size)]


def as_dataframe(result: ResultArrays) -> Any:
    pd, panel, order = require("pandas", "data"), _panel(result), None
    if panel and not result._times.merged:
        table_rows, order = _in_table_order(result, panel)
        index = _index_of_table(pd, result, panel, table_rows, order)
    else:
        index = _index(pd, result, panel, None)
    headings, columns = [], []
    for field, prefix, s in _histories(result):
        if len(field.shape or ()) < 2:  # a matrix has no place in a table
            rows = result._rows(field.name, s)
            rows = rows.reshape(rows.shape[0] * rows.shape[1], *rows.shape[2:] or [1])
            headings += [prefix + heading for heading in _headings(result, field, rows.shape[1])]
            columns += list((rows.copy() if order is None else rows.take(order, axis=0, mode="clip")).T)
    frame = pd.DataFrame(dict(enumerate(columns)), index=pd.RangeIndex(len(index)), copy=False)
    frame.columns, frame.index = headings, index
    return frame


def _panel(result: ResultArrays) -> Any:
    """The panel that the readings came in, if its ids still label the tracks of the result."""
    panel = result._times.labels.panel
    if panel is None or len(panel.ids) != len(result._arrays["status"]):
        return None
    return None if result._times.merged and len(panel.time_levels or ()) > 1 else panel


def _remembered_ids(pd: Any, result: ResultArrays) -> Any:
    """The ids to label tracks by where the readings were no panel, as in a forecast; or None to count them.

    Those are ids that `by` gave, and numbers, which the positions would be mistaken for.
    """
    ids = result.ids
    if ids is None or not (isinstance(result._times.labels.ids, ColumnIds) or ids.dtype.kind in "if"):
        return None
    return pd.Index(ids, name="track", tupleize_cols=False)


def _in_table_order(result: ResultArrays, panel: Any) -> tuple[Any, Any]:
    """The rows of the panel's table that the result has, or None if it has all; and the result's row for each."""
    places = laid_out(panel.table_rows, result._times.lengths).ravel()
    order = np.full(panel.size + 1, -1)  # the last takes the rows that only another sensor has
    order[places] = np.arange(len(places))
    if panel.table_rows.size == panel.size and places.min() >= 0:
        return None, order[:-1]
    table_rows = np.flatnonzero(order[:-1] >= 0)
    return table_rows, order[table_rows]


def _index_of_table(pd: Any, result: ResultArrays, panel: Any, table_rows: Any, order: Any) -> Any:
    if panel.id_column:
        return _index(pd, result, panel, order)
    return panel.index.view() if table_rows is None else panel.index[table_rows]


def _index(pd: Any, result: ResultArrays, panel: Any, order: Any) -> Any:
    """The track and the time of each row, track after track or in this order."""
    own, tracks = result._times, len(result._arrays["status"])
    if not result._batched:
        return _time_index(pd, result, np.ravel(own.values))
    lengths = own.lengths or Lengths.of(np.full(tracks, own.rows))
    times, chosen = own.unpadded, slice(None) if order is None else order
    if times.ndim == 1:
        codes, level = pd.factorize(_time_index(pd, result, times))
        codes = codes[lengths.numbers[chosen]]
    else:
        codes, level = _factorized(pd, _time_index(pd, result, laid_out(times, lengths)[0, chosen]))
    track = lengths.tracks[chosen]
    if panel is None:
        ids = _remembered_ids(pd, result)
        numbers, labels = pd.factorize(pd.Index(np.arange(tracks)) if ids is None else ids)
        return pd.MultiIndex([labels, level], [numbers[track], codes], names=["track", _time_name(pd, result)])
    ids = pd.Index(panel.ids) if panel.id_column else panel.ids
    parts = [pd.factorize(ids.get_level_values(i), sort=not panel.id_column) for i in range(ids.nlevels)]
    levels, all_codes = [own_level for _, own_level in parts], [own_codes[track] for own_codes, _ in parts]
    place = panel.time_levels[0] if panel.time_levels else 1
    levels.insert(place, level)
    all_codes.insert(place, codes)
    names = (
        [
            panel.id_column.name,
            panel.id_column.time_name
            or getattr(panel.steps.labels if panel.steps.timed else None, "name", None)
            or "t",
        ]
        if panel.id_column
        else panel.index.names
    )
    return pd.MultiIndex(levels, all_codes, names=names, verify_integrity=False)


def _factorized(pd: Any, times: Any) -> tuple[Any, Any]:
    """The codes and the sorted level of a MultiIndex. Times that are in order need no table of hashes."""
    if not len(times) or not times.is_monotonic_increasing:
        return pd.factorize(times, sort=True)
    is_new = np.append(True, times[1:] != times[:-1])
    return np.cumsum(is_new) - 1, times[is_new]


def _periods(pd: Any, result: ResultArrays) -> Any:
    """The PeriodIndex that labels the rows of every track, if there is one."""
    own = result._times
    rows, *others = own.labels.own_rows or [None]
    return rows.labels if rows and isinstance(rows.labels, pd.PeriodIndex) and not (others or own.merged) else None


def _time_name(pd: Any, result: ResultArrays) -> Any:
    return getattr(_periods(pd, result), "name", None) or "t"


def _time_index(pd: Any, result: ResultArrays, values: Any) -> Any:
    own, periods = result._times, _periods(pd, result)
    if periods is not None and len(periods) == len(values):
        return periods.rename(_time_name(pd, result))
    times = pd.Index(values, name="t", copy=True)
    if own.zone is not None:
        return times.tz_localize("UTC").tz_convert(own.zone)
    return times.to_period(own.stamps.period) if own.stamps and own.stamps.period else times


def as_dataset(result: ResultArrays) -> Any:
    xr = require("xarray", "data")
    track = ("track",) if result._batched else ()
    variables = {
        prefix + field.name: (
            (*track, "time", *_dimensions(result, field, prefix)),
            result._as_given(result._history(field.name, s)),
        )
        for field, prefix, s in _histories(result)
    }
    variables |= {name: (track, result._as_given(a)) for name, a in result._arrays.items() if has_use(name, REPORTED)}
    square = _dimensions(result, HISTORIES["P"])
    variables |= {"x_final": ((*track, "state"), result.x_final), "P_final": ((*track, *square), result.P_final)}
    times = {"time": result.t} if result.t.ndim == 1 else {"t": (("track", "time"), result.t)}
    if panel := _panel(result):
        times["track"] = require("pandas", "data").Index(panel.ids).to_flat_index().rename("track")
    elif (ids := _remembered_ids(require("pandas", "data"), result)) is not None:
        times["track"] = ids
    states = {"state": list(result._origin.states)} | {name: list(result._origin.errors) for name in square}
    if any("mode" in dimensions for dimensions, _ in variables.values()):
        states["mode"] = list(result._origin.modes)
    return xr.Dataset(variables, coords=times | states, attrs={"filter": result._origin.filter})
