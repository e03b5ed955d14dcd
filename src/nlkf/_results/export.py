"""A Result as pandas and xarray objects."""

from typing import Any

import numpy as np

from .._base.extras import require
from .._run.batch import BY_SENSOR
from .result import Result

_STATE = ("state",)


def _dimensions(result: Result) -> dict[str, tuple[str, ...]]:
    error = "error" if result._origin.space.quaternions else "state"
    square = error, f"{error}_"
    return {"x": _STATE, "std": (error,), "x_prior": _STATE, "P": square, "P_prior": square, "probabilities": ("mode",)}


def _histories(result: Result) -> list[tuple[str, tuple[str, ...], Any]]:
    """Each history's name, its dimensions after track and time, and its array."""
    histories = []
    for name in dict.fromkeys(result._kept() + ["std"] * result._has("std")):
        if name not in BY_SENSOR:
            histories.append((name, _dimensions(result).get(name, ()), result._history(name)))
            continue
        for s, sensor in enumerate(result._origin.sensors):
            prefix = "" if sensor is None else f"{sensor}_"
            component = f"{prefix}component"
            dimensions = {"innovation": (component,), "S": (component, f"{component}_")}.get(name, ())
            histories.append((prefix + name, dimensions, result._history(name, s)))
    return histories


def to_pandas(result: Result) -> Any:
    pd = require("pandas", "data")
    tracks, rows = len(result._arrays["status"]), result._times.rows
    columns: list[tuple[str, Any]] = []
    for name, dimensions, array in _histories(result):
        if name == "std":
            labels = [f"{error}_std" for error in result._origin.errors]
        elif name == "probabilities":
            labels = [f"probability_{mode}" for mode in result._origin.modes]
        elif dimensions == _STATE:
            labels = [state + name.removeprefix("x") for state in result._origin.states]
        elif len(dimensions) == 1:
            labels = [f"{name}_{i}" for i in range(array.shape[2])] if array.shape[2] != 1 else [name]
        else:
            labels = [] if dimensions else [name]
        columns += zip(labels, array.reshape(tracks * rows, len(labels)).T if labels else ())
    frame = pd.DataFrame({i: column for i, (_, column) in enumerate(columns)}, index=range(tracks * rows))
    frame.columns = [label for label, _ in columns]
    if (panel := _panel(result)) and not result._times.merged:
        places = panel.places.ravel()
        return frame.iloc[np.argsort(places)[np.count_nonzero(places < 0) :]].set_axis(panel.index)
    times = _time_index(pd, result, tracks)
    track = np.repeat(np.arange(tracks), rows)
    if panel:
        (time,), ids = panel.time_levels, panel.ids[track]
        levels = [ids.get_level_values(i) for i in range(ids.nlevels)]
        levels.insert(time, times)
        index = pd.MultiIndex.from_arrays(levels, names=panel.index.names)
    else:
        index = pd.MultiIndex.from_arrays([track, times], names=["track", times.name]) if result._batched else times
    return frame.set_axis(index)[~times.isna()]  # a short track's padding has no time


def _panel(result: Result) -> Any:
    """The panel that the readings were, if the tracks are still its own."""
    panel = result._times.labels.panel
    if panel is None or len(panel.ids) != len(result._arrays["status"]):
        return None
    return None if result._times.merged and len(panel.time_levels) > 1 else panel


def _time_index(pd: Any, result: Result, tracks: int) -> Any:
    """The time of each row, track after track."""
    own, (rows, *others) = result._times, result._times.labels.rows
    if rows and isinstance(rows.index, pd.PeriodIndex) and not (others or own.merged):
        return rows.index[np.tile(np.arange(own.rows), tracks)].rename(rows.index.name or "t")
    times = pd.Index(np.broadcast_to(result.t, (tracks, own.rows)).ravel(), name="t")
    if own.zone is not None:
        return times.tz_localize("UTC").tz_convert(own.zone)
    return times.to_period(own.stamps.period) if own.stamps and own.stamps.period else times


def to_xarray(result: Result) -> Any:
    xr = require("xarray", "data")
    track = ("track",) if result._batched else ()
    variables = {
        name: ((*track, "time", *dimensions), result._own(array)) for name, dimensions, array in _histories(result)
    }
    variables |= {
        name: (track, result._own(array))
        for name, array in result._arrays.items()
        if name in ("log_likelihood", "status", "failed_at", "guarded")
    }
    square = _dimensions(result)["P"]
    variables |= {"x_final": ((*track, *_STATE), result.x_final), "P_final": ((*track, *square), result.P_final)}
    times = {"time": result.t} if result.t.ndim == 1 else {"t": (("track", "time"), result.t)}
    if panel := _panel(result):
        times["track"] = panel.ids.to_flat_index().rename("track")
    states = {"state": list(result._origin.states)} | {name: list(result._origin.errors) for name in square}
    states |= {"mode": list(result._origin.modes)} if result._has("probabilities") else {}
    return xr.Dataset(variables, coords=times | states, attrs={"filter": result._origin.filter})
