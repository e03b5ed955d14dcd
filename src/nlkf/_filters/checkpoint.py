"""Checkpoints: an .npz of plain arrays, without pickle. docs/reference/filters.md gives the format.

A model is recognized by what it computes at a stored point, not by its code, so that a checkpoint
outlives changes to this package and to CasADi.
"""

import json
import os
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.archives import read_arrays
from .._base.files import replacing
from .._base.typing import Array
from .._containers.labelled import ColumnIds
from .._core.fields import key
from .._core.space import Space
from .._data.clock import Clock
from .._data.state import State, unknown_root
from .._model.environment import Point, nudged
from .live import LiveFilter
from .stored_state import check_sizes, check_values, require

VERSION = 1
_STATE, _JOURNAL, _SIZES = "state_", "journal_", "sizes_"

Members = dict[int | None, LiveFilter]  # each filter that has a model, by the number of its mode or else None
FieldSizes = Callable[[State], tuple[dict[str, int], set[str]]]  # gives the last two arguments of `check_sizes`


def _behaviour(flt: LiveFilter, point: Point) -> dict[str, Array]:
    """The value, noise and angles of the dynamics and each sensor at the point, but for any that still needs a u."""
    u = point.env[len(flt._model.params.flat) + 2 :]
    binding = flt._bind(flt._snapshot(), u if len(u) else None)
    behaviour = {}
    for i, part in enumerate([binding.dynamics, *binding.sensors]):
        if part:
            value, noise = binding.evaluate(part, point)
            behaviour[f"probe_{i}"] = np.concatenate([value, noise.ravel(), part.space.angles])
    return behaviour


def _probes(members: Members, state: State) -> dict[str, Array]:
    """For each model, a point near the state and what the model computes there."""
    arrays: dict[str, Array] = {}
    for mode, member in members.items():
        u = state.fields.get("u", np.empty((1, 0)))[:, : None if member._model._takes_u else 0]
        x, t, u = (nudged(rows[0], 0.01) for rows in (state.fields[key("x", mode=mode)], state.fields["t"], u))
        point = Point.of(x, member._model.params.flat, t[0], 0.75, u)
        own = {"probe_x": point.x, "probe_env": point.env} | _behaviour(member, point)
        arrays |= {key(name, mode=mode): array for name, array in own.items()}
    return arrays


def _difference(flt: LiveFilter, mode: int | None, arrays: dict[str, Any]) -> str | None:
    """How the filter's model differs from the one that gave these probes, if it does."""
    point, params = Point(arrays[key("probe_x", mode=mode)], arrays[key("probe_env", mode=mode)]), flt._model.params
    for name, value in params.unpack(point.env).items():
        if not np.array_equal(value, params[name]):
            return f"it has params[{name!r}] = {value}, where this has {params[name]}"
    if len(point.env) > len(params.flat) + 2 and not flt._model._takes_u:
        return "its model takes an input u"
    own_behaviour = _behaviour(flt, point)
    for i in range(1 + len(flt._model._sensors)):
        saved, own = arrays.get(key(f"probe_{i}", mode=mode), np.empty(0)), own_behaviour.get(f"probe_{i}", np.empty(0))
        if saved.shape != own.shape or not np.allclose(saved, own, rtol=1e-9, atol=0, equal_nan=True):
            return "its sensors give other values, noise or angles" if i else "its dynamics differ"
    return None


def _encode_journal(events: tuple[dict[str, Array], ...]) -> dict[str, Any]:
    """Each field's numbers, event after event, and the shape that it has in each; 0 by 0 where it is absent."""
    arrays = {}
    for name in dict.fromkeys(name for event in events for name in event):
        parts = [event.get(name, np.empty((0, 0))) for event in events]
        arrays[_JOURNAL + name] = np.concatenate([part.ravel() for part in parts])
        arrays[_SIZES + name] = np.array([part.shape for part in parts])
    return arrays


def _decode_journal(arrays: dict[str, Any]) -> tuple[dict[str, Array], ...]:
    events: list[dict[str, Array]] = [{} for _ in arrays.get(_SIZES + "t", ())]
    prefixed = [name.partition("_")[2] for name in arrays if name.startswith((_JOURNAL, _SIZES))]
    for name in dict.fromkeys(prefixed):
        shapes = arrays[_SIZES + name]
        require(shapes.dtype.kind == "i" and shapes.shape == (len(events), 2), "the journal's shapes are not whole")
        require(arrays[_JOURNAL + name].shape == (shapes.prod(axis=1).sum(),), "the journal has another length")
        parts = np.split(arrays[_JOURNAL + name].astype(np.float64), np.cumsum(shapes.prod(axis=1))[:-1])
        for event, part, shape in zip(events, parts, shapes, strict=True):
            if part.size:
                event[name] = part.reshape(shape)
    return tuple(events)


def _checksum(header: dict[str, Any], arrays: dict[str, Any]) -> int:
    """A CRC-32 of the header, and of the name, shape and numbers of each array of the state, journal and probes."""
    total = zlib.crc32(json.dumps(header, sort_keys=True).encode())
    for name in sorted(arrays.keys() - {"version", "header"}):
        total = zlib.crc32(f"{name}{list(arrays[name].shape)}".encode(), total)
        total = zlib.crc32(np.ascontiguousarray(arrays[name], "<f8").ravel().data, total)
    return total


def _parts(label: Any) -> tuple[Any, ...]:
    return label if isinstance(label, tuple) else (label,)


def save(path: Any, state: State, description: dict[str, Any], members: Members) -> None:
    epoch = state.clock.epoch
    header: dict[str, Any] = {
        "description": description,
        "tracks": state.tracks,
        "last_sensor": state.last_sensor,
        "epoch": None if epoch is None else str(epoch) if state.clock.dated else int(epoch),
        "aware": state.clock.aware,
    }
    if state.ids and all(isinstance(part, str | int | float | None) for each in state.ids for part in _parts(each)):
        header["ids"], header["ids_of_column"] = state.ids, isinstance(state.ids, ColumnIds)
    arrays: dict[str, Any] = _probes(members, state)
    arrays |= {_STATE + name: array for name, array in state.fields.items()}
    arrays |= _encode_journal(state.journal)
    header["checksum"] = _checksum(header, arrays)
    with replacing(path) as file:
        np.savez(file, version=np.array(VERSION), header=np.array(json.dumps(header)), **arrays)


def load(path: Any, description: dict[str, Any], members: Members, sizes: FieldSizes) -> State:
    """The saved state, if it came from a filter of this description and with the models of these members."""
    name = repr(os.fspath(path))
    damaged = ValueError(
        f"{name} is not a whole nlkf checkpoint: it is truncated, damaged or another kind of file. "
        "Use an earlier checkpoint"
    )
    with open(path, "rb") as file:
        try:
            arrays = read_arrays(file)
            version = arrays["version"].item()
            require(type(version) is int and version > 0, "the version is not a count")
            header, state = _decode(arrays) if version <= VERSION else ({}, None)
        except MemoryError:
            raise
        except Exception as error:  # zipfile, its decompressors and NumPy's parser each raise types of their own
            raise damaged from error
    if state is None:
        raise ValueError(f"{name} has checkpoint version {version}, and this nlkf reads up to {VERSION}; upgrade nlkf")

    def refuse(difference: str) -> ValueError:
        return ValueError(
            f"{name} is the checkpoint of another filter or model: {difference}. "
            "Load it into a filter built as the one that saved it"
        )

    for item in description | header["description"]:
        if (saved := header["description"].get(item)) != (own := description.get(item)):
            raise refuse(f"it has {item} {saved!r}, where this has {own!r}")
    try:
        _check_probes(members, arrays)
    except (KeyError, ValueError) as error:
        raise damaged from error
    for mode, member in members.items():
        if difference := _difference(member, mode, arrays):
            raise refuse(difference if mode is None else f"in mode{mode}, {difference}")
    if "checksum" not in header:
        try:
            check_sizes(state, *sizes(state))
            check_values(state)
        except (IndexError, ValueError) as error:
            raise damaged from error
    return state


def _check_probes(members: Members, arrays: dict[str, Any]) -> None:
    """Refuse a point at which a model could not be evaluated."""
    for mode, member in members.items():
        x, env, u = (arrays.get(name) for name in (key("probe_x", mode=mode), key("probe_env", mode=mode), "state_u"))
        if x is None or env is None:
            raise ValueError("there is no probe")
        least = len(member._model.params.flat) + 2
        require(x.shape == (member._state.space.size,), "the probe has another number of states")
        require(env.shape in ((least,), (least + (0 if u is None else u.shape[1]),)), "the probe has other arguments")


def _decode(arrays: dict[str, Any]) -> tuple[dict[str, Any], State]:
    header = json.loads(str(arrays["header"]))
    if "checksum" in header:
        rest = {name: value for name, value in header.items() if name != "checksum"}
        require(header["checksum"] == _checksum(rest, arrays), "the checksum differs")
    numbers = [array for name, array in arrays.items() if name not in ("version", "header") and _SIZES not in name]
    require(all(array.dtype.kind == "f" for array in numbers), "an array does not hold real numbers")
    epoch, n, tracks = header["epoch"], header["description"]["number of states"], header["tracks"]
    require(tracks is None or (type(tracks) is int and tracks >= 0), "the number of tracks is not a count")
    sensors = range(-1, len(header["description"]["sensors"]))
    require(type(header["last_sensor"]) is int and header["last_sensor"] in sensors, "the last sensor is not known")
    epoch = None if epoch is None else np.datetime64(epoch) if isinstance(epoch, str) else np.int64(epoch)
    require(type(header["aware"]) is bool and (epoch is None or np.isfinite(epoch)), "the clock is not valid")
    fields = {name.removeprefix(_STATE): a.astype(np.float64) for name, a in arrays.items() if name.startswith(_STATE)}
    space = Space(n, (), tuple(header["description"].get("quaternions", ())))
    if any(a.ndim != 2 or len(a) not in (1, tracks) for a in fields.values()) or (
        [fields[name].shape[1] for name in ("x", "P", "t")] != [n, space.errors**2, 1]
    ):
        raise ValueError("the arrays have the wrong shapes")
    fields.setdefault("L", unknown_root(space))
    clock = Clock(epoch, header["aware"])
    kind = ColumnIds if header.get("ids_of_column") else tuple
    ids = kind(tuple(each) if isinstance(each, list) else each for each in header.get("ids", ())) or None
    require(ids is None or len(ids) == tracks, "there is not an id for each track")
    return header, State(fields, tracks, clock, space, header["last_sensor"], ids, journal=_decode_journal(arrays))
