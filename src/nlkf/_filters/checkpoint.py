"""Checkpoints: an .npz of plain arrays, without pickle. docs/reference/filters.md gives the format.

A model is recognized by what it computes at a stored point, not by its code, so that a checkpoint
outlives changes to this package and to CasADi.
"""

import json
import os
import zipfile
import zlib
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.files import replacing
from .._base.typing import Array
from .._core.space import Space
from .._data.clock import Clock
from .._data.state import State
from .._model.environment import Point, nudged

if TYPE_CHECKING:
    from .filter import Filter

VERSION = 1
_STATE, _JOURNAL, _SIZES = "state_", "journal_", "sizes_"


def _behaviour(flt: "Filter", point: Point) -> dict[str, Array]:
    """Each part's value, noise and angles at the point. One that awaits its u is left out."""
    u = point.env[len(flt._model.params.flat) + 2 :]
    binding = flt._bind(flt._snapshot(), u if len(u) else None)
    behaviour = {}
    for i, part in enumerate([binding.dynamics, *binding.sensors]):
        if part:
            value, noise = binding.evaluate(part, point)
            behaviour[f"probe_{i}"] = np.concatenate([value, noise.ravel(), part.space.angles])
    return behaviour


def _probes(flt: "Filter", state: State) -> dict[str, Array]:
    arrays: dict[str, Array] = {}
    for prefix, member, x in flt._members(state):
        u = state.fields.get("u", np.empty((1, 0)))[:, : None if member._model._takes_u else 0]
        x, t, u = (nudged(rows[0], 0.01) for rows in (x, state.fields["t"], u))
        point = Point.of(x, member._model.params.flat, t[0], 0.75, u)
        own = {"probe_x": point.x, "probe_env": point.env} | _behaviour(member, point)
        arrays |= {prefix + name: array for name, array in own.items()}
    return arrays


def _difference(flt: "Filter", arrays: dict[str, Any]) -> str | None:
    """How the filter's model differs from the one that gave these probes, if it does."""
    point, params = Point(arrays["probe_x"], arrays["probe_env"]), flt._model.params
    for key, value in params.unpack(point.env).items():
        if not np.array_equal(value, params[key]):
            return f"it has params[{key!r}] = {value}, where this has {params[key]}"
    if len(point.env) > len(params.flat) + 2 and not flt._model._takes_u:
        return "its model takes an input u"
    own_behaviour = _behaviour(flt, point)
    for i in range(1 + len(flt._model._sensors)):
        saved, own = (source.get(f"probe_{i}", np.empty(0)) for source in (arrays, own_behaviour))
        if saved.shape != own.shape or not np.allclose(saved, own, rtol=1e-9, atol=0, equal_nan=True):
            return "its sensors give other values, noise or angles" if i else "its dynamics differ"
    return None


def _joined(events: tuple[dict[str, Array], ...]) -> dict[str, Any]:
    """Each field's numbers, event after event, and the shape that it has in each; 0 by 0 where it is absent."""
    arrays = {}
    for name in dict.fromkeys(name for event in events for name in event):
        parts = [event.get(name, np.empty((0, 0))) for event in events]
        arrays[_JOURNAL + name] = np.concatenate([part.ravel() for part in parts])
        arrays[_SIZES + name] = np.array([part.shape for part in parts])
    return arrays


def _events(arrays: dict[str, Any]) -> tuple[dict[str, Array], ...]:
    events: list[dict[str, Array]] = [{} for _ in arrays.get(_SIZES + "t", ())]
    for name in [key.removeprefix(_JOURNAL) for key in arrays if key.startswith(_JOURNAL)]:
        shapes = arrays[_SIZES + name]
        parts = np.split(arrays[_JOURNAL + name].astype(np.float64), np.cumsum(shapes.prod(axis=1))[:-1])
        for event, part, shape in zip(events, parts, shapes, strict=True):
            event |= {name: part.reshape(shape)} if part.size else {}
    return tuple(events)


def save(flt: "Filter", path: Any) -> None:
    state = flt._snapshot(True)
    epoch = state.clock.epoch
    header = {
        "description": flt._identity(),
        "tracks": state.tracks,
        "last_sensor": state.last_sensor,
        "epoch": None if epoch is None else str(epoch) if state.clock.dated else int(epoch),
        "aware": state.clock.aware,
    }
    arrays: dict[str, Any] = {
        "version": np.array(VERSION),
        "header": np.array(json.dumps(header)),
        **_probes(flt, state),
        **{_STATE + name: a for name, a in state.fields.items()},
        **_joined(state.journal),
    }
    with replacing(path) as file:
        np.savez(file, **arrays)


def load(flt: "Filter", path: Any) -> State:
    name = repr(os.fspath(path))
    with open(path, "rb") as file:
        try:
            with np.load(file, allow_pickle=False) as archive:
                arrays = {key: archive[key] for key in archive.files}
            version = int(arrays["version"])
            header, state = _decode(arrays) if version <= VERSION else ({}, None)
        except (
            OSError,
            EOFError,
            ValueError,
            KeyError,
            TypeError,
            RuntimeError,
            zipfile.BadZipFile,
            zlib.error,
        ) as error:
            raise ValueError(
                f"{name} is not a whole nlkf checkpoint: it is truncated, damaged or another kind of "
                "file. Use an earlier checkpoint"
            ) from error
    if state is None:
        raise ValueError(f"{name} has checkpoint version {version}, and this nlkf reads up to {VERSION}; upgrade nlkf")

    def refuse(difference: str) -> ValueError:
        return ValueError(
            f"{name} is the checkpoint of another filter or model: {difference}. "
            "Load it into a filter built as the one that saved it"
        )

    for key in (description := flt._identity()) | header["description"]:
        if header["description"].get(key) != (own := description.get(key)):
            raise refuse(f"it has {key} {header['description'].get(key)!r}, where this has {own!r}")
    for prefix, member, _ in flt._members(state):
        own = {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}
        if difference := _difference(member, own):
            raise refuse(f"in {prefix[:-1]}, " * bool(prefix) + difference)
    return replace(state, space=flt._state.space)


def _decode(arrays: dict[str, Any]) -> tuple[dict[str, Any], State]:
    header = json.loads(str(arrays["header"]))
    epoch, n, tracks = header["epoch"], header["description"]["number of states"], header["tracks"]
    epoch = None if epoch is None else np.datetime64(epoch) if isinstance(epoch, str) else np.int64(epoch)
    fields = {key.removeprefix(_STATE): a.astype(np.float64) for key, a in arrays.items() if key.startswith(_STATE)}
    space = Space(n, (), tuple(header["description"].get("quaternions", ())))
    if any(a.ndim != 2 or len(a) not in (1, tracks) for a in fields.values()) or (
        [fields[key].shape[1] for key in ("x", "P", "t")] != [n, space.errors**2, 1]
    ):
        raise ValueError("the arrays have the wrong shapes")
    fields.setdefault("L", np.full((1, space.errors**2), np.nan))
    state = State(fields, tracks, Clock(epoch, header["aware"]), space, header["last_sensor"], journal=_events(arrays))
    if not any(name.endswith("probe_x") and f"{name[:-1]}env" in arrays for name in arrays):
        raise ValueError("there is no probe")
    return header, state
