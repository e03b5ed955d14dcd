"""Lazy results: each chunk of tracks is one task that runs the ordinary filter."""

import pickle
from collections.abc import Callable, Mapping
from dataclasses import replace
from operator import getitem
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.checks import package_of, track_count
from .._base.typing import Data
from .._data.arguments import by_sensor
from .._data.clock import Stamps, is_default
from .._data.labels import unlabel
from .._results.result import Result

if TYPE_CHECKING:
    from .filter import Filter


def is_lazy(z: Data) -> bool:
    if isinstance(z, Mapping):  # a Dataset is one too
        return any(map(is_lazy, z.values()))
    return package_of(z.data if package_of(z) == "xarray" else z) == "dask"


def _flatten(flt: "Filter", data: dict[str, Data]) -> dict[tuple[str, Any], tuple[Data, bool]]:
    """Every array among the arguments, by argument and key, and whether it has an axis of tracks."""
    model, u = flt._model, data["u"]
    leaves: dict[tuple[str, Any], tuple[Data, bool]] = {}
    if u is not None:
        u = unlabel(u, None)[0] if package_of(u) == "xarray" and u.ndim == 3 else u
        leaves["u", None] = u, np.ndim(u) == 3
    first = None if u is None else np.zeros(np.shape(u)[-1] if np.ndim(u) > 1 else 1)
    binding = flt._bind(flt._snapshot(), first)
    times = by_sensor(model, data["t"], "t") if isinstance(data["t"], Mapping) else {}
    for argument, ndim in ("z", 3), ("sigma", 3), ("R", 4):
        for name, value in by_sensor(model, data[argument], argument).items():
            part = binding.sensor(name)
            value, index = unlabel(value, part.size if part else None)
            if argument == "z" and index is not None and is_default(data["dt"]):
                times.setdefault(name, index)
            leaves[argument, name] = value, np.ndim(value) == ndim
    if data["t"] is not None and not isinstance(data["t"], Mapping):
        t = data["t"].data if package_of(data["t"]) == "xarray" and data["t"].ndim == 2 else data["t"]
        leaves["t", ...] = t, np.ndim(t) == 2
    else:
        if any(np.ndim(t) == 2 for t in times.values()):
            raise ValueError("with a Dask array, stamps by sensor must be shared by all tracks; or give one t, (N, T)")
        leaves |= {("t", name): (t, False) for name, t in times.items()}
    for name, value in (data["params"] or {}).items():
        leaves["params", name] = value, np.ndim(value) > len(model.params.shape_of(name))
    return leaves


def _nest(leaves: dict[tuple[str, Any], Data], dt: Data) -> dict[str, Data]:
    data: dict[str, Data] = {"dt": dt}
    for (argument, key), value in leaves.items():
        if argument == "u" or key is ...:
            data[argument] = value
        else:
            data.setdefault(argument, {})[key] = value
    return data


def _run_chunk(shared: bytes, state: bytes, own: list[Data], first_track: int) -> dict[str, Any]:
    flt, leaves, keys, dt, options = pickle.loads(shared)
    data = _nest(leaves | dict(zip(keys, own)), dt)
    return dict(flt._at(pickle.loads(state))._run(data, *options, first_track=first_track)._arrays)


def run_lazily(
    flt: "Filter", data: dict[str, Data], keep: Any, workers: int, errors: str, progress: bool, smoothing: Any
) -> Result:
    import dask
    import dask.array as da

    if progress:
        raise ValueError("progress=True has nothing to show for a lazy result; use Dask's own progress bar")
    leaves, state = _flatten(flt, data), flt._snapshot().carried()
    lazy = [value for (argument, _), (value, _) in leaves.items() if argument == "z" and package_of(value) == "dask"]
    if any(value.ndim != 3 or np.isnan(value.shape).any() for value in lazy):
        raise ValueError(
            "a Dask array z must be (N, T, m) with known sizes, as it is split by track; "
            "add the missing axis with z[..., None] or z[None], or compute it first"
        )
    track_count(
        {"the filter's state": state.tracks}
        | {f"{key[0]} {key[1] or ''}".strip(): len(value) for key, (value, own) in leaves.items() if own}
    )
    chunks = lazy[0].chunks[0]
    if (state.tracks or 1) > sum(chunks):
        raise ValueError(f"z has one track and the filter {state.tracks}; broadcast z to as many, or compute it first")
    split = {key: value for key, (value, own) in leaves.items() if own and len(value) == sum(chunks)}
    shared = dask.compute({key: value for key, (value, _) in leaves.items() if key not in split})[0]

    # One track without readings checks the shared arguments now, and gives the shapes of the outputs.
    def blank(key: tuple[str, Any], value: Data) -> Data:
        return np.full((1, *value.shape[1:]), np.nan) if key[0] == "z" else np.asarray(value[:1])

    keep = [keep] if isinstance(keep, str) else keep
    sample = flt._at(state.select(slice(1)))._run(
        _nest(shared | {key: blank(key, value) for key, value in split.items()}, data["dt"]),
        keep,
        1,
        "ignore",
        False,
        smoothing,
    )
    times = replace(sample._times, start=state.exact_time)
    if ("t", ...) in split:
        t = split["t", ...]
        stamps = Stamps(t) if package_of(t) == "dask" else Stamps.of(t, "t")
        times = replace(times, stamps=stamps)
    if times.stamps and sample._times.stamps:
        state = state.reading(sample._times.stamps if package_of(times.stamps.values) == "dask" else times.stamps)
        times = replace(times, clock=state.clock)

    options = keep, workers, errors, False, smoothing
    common = dask.delayed(pickle.dumps((flt._at(state.select(slice(1))), shared, list(split), data["dt"], options)))
    cutters = [_cutter(value, chunks) for value in split.values()]
    tasks, first = [], 0
    for i, size in enumerate(chunks):
        tracks = slice(first, first + size)
        if size:
            own = [cut(i, tracks) for cut in cutters]
            tasks.append((size, dask.delayed(_run_chunk)(common, pickle.dumps(state.select(tracks)), own, first)))
        first += size
    arrays = {
        name: da.concatenate(
            [
                da.from_delayed(dask.delayed(getitem)(task, name), (size, *like.shape[1:]), like.dtype)
                for size, task in tasks
            ]
        )
        for name, like in sample._arrays.items()
    }
    return Result(arrays, times, True, sample._origin)


def _cutter(value: Data, chunks: tuple[int, ...]) -> Callable[[int, slice], Data]:
    if package_of(value) != "dask":
        array = np.asanyarray(value)
        return lambda i, tracks: array[tracks]
    blocks = value.rechunk((chunks, *[-1] * (value.ndim - 1))).to_delayed().ravel()
    return lambda i, tracks: blocks[i]
