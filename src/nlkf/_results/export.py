"""A Result as pandas and xarray objects."""

from typing import Any

import numpy as np

from .._base.extras import require
from .._run.batch import BY_SENSOR
from .result import Result

_STATE, _STATES = ("state",), ("state", "state_")
_DIMENSIONS = {"x": _STATE, "std": _STATE, "x_prior": _STATE, "P": _STATES, "P_prior": _STATES}


def _histories(result: Result) -> list[tuple[str, tuple[str, ...], Any]]:
    """Each history's name, its dimensions after track and time, and its array."""
    histories = []
    for name in dict.fromkeys(result._kept() + ["std"] * result._has("std")):
        if name not in BY_SENSOR:
            histories.append((name, _DIMENSIONS.get(name, ()), result._history(name)))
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
        if dimensions == _STATE:
            labels = [state + name.removeprefix("x").replace("std", "_std") for state in result._origin.states]
        elif len(dimensions) == 1:
            labels = [f"{name}_{i}" for i in range(array.shape[2])] if array.shape[2] != 1 else [name]
        else:
            labels = [] if dimensions else [name]
        columns += zip(labels, array.reshape(tracks * rows, len(labels)).T if labels else ())
    times = pd.Index(np.broadcast_to(result.t, (tracks, rows)).ravel(), name="t")
    if result._times.zone is not None:
        times = times.tz_localize("UTC").tz_convert(result._times.zone)
    index = pd.MultiIndex.from_arrays([np.repeat(np.arange(tracks), rows), times], names=["track", "t"])
    frame = pd.DataFrame(
        {i: column for i, (_, column) in enumerate(columns)}, index=index if result._batched else times
    )
    frame.columns = [label for label, _ in columns]
    return frame[~times.isna()]  # a short track's padding has no time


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
    variables |= {"x_final": ((*track, *_STATE), result.x_final), "P_final": ((*track, *_STATES), result.P_final)}
    times = {"time": result.t} if result.t.ndim == 1 else {"t": (("track", "time"), result.t)}
    states = dict.fromkeys(_STATES, list(result._origin.states))  # noqa: RUF024
    return xr.Dataset(variables, coords=times | states, attrs={"filter": result._origin.filter})
