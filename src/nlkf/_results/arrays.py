"""The arrays of a run and access to them by name, which Result, its plots and its tables all build on."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import Status
from .._base.ragged import Ragged, changed, laid_out
from .._base.typing import Array
from .._core.fields import HISTORIES, key
from .._core.space import Space
from .._data.record import Times
from .._run.batch import FINAL


class Origin(NamedTuple):
    """What a Result remembers of its filter and model."""

    filter: str
    states: tuple[str, ...]
    space: Space
    sensors: tuple[str | None, ...]
    smoothed: bool
    modes: tuple[str, ...] = ()

    @property
    def errors(self) -> tuple[str, ...]:
        return self.space.error_names(self.states)


class GivenParams(NamedTuple):
    """The `params=` of a run. They are picked out of its rows of parameters only if the run is resumed."""

    names: tuple[str, ...]
    rows: Array  # (N or 1, p)
    layouts: list[dict[str, tuple[slice, tuple[int, ...]]]]  # that of each model whose parameters are in a row

    def by_name(self) -> dict[str, Array]:
        values: dict[str, Array] = {}
        start = 0
        for layout in self.layouts:
            values |= {name: self.rows[:, start:][:, layout[name][0]] for name in self.names if name in layout}
            start += sum(part.stop - part.start for part, _ in layout.values())
        return values


class NotKept(AttributeError):
    """A history that `keep` left out."""


class ResultArrays:
    """Every array has an axis of tracks first, which the user sees only if the run was `batched`."""

    _given_params: GivenParams | None = None

    def __init__(self, arrays: dict[str, Any], times: Times, batched: bool, origin: Origin) -> None:
        self._arrays, self._times, self._batched, self._origin = arrays, times, batched, origin

    def _as_given(self, array: Any) -> Any:
        """Drop the axis of tracks, unless the arguments of the run had one."""
        return array if self._batched else array[0]

    def _key(self, name: str, sensor: int = 0) -> str:
        return key(name, sensor if HISTORIES[name].by_sensor else None)

    def _has(self, name: str) -> bool:
        """Whether a history was kept, or can be worked out from one that was."""
        return self._key(name) in self._arrays or (name == "std" and "P" in self._arrays)

    def _history(self, name: str, sensor: int = 0, padded: bool = True) -> Any:
        """A kept history, with an axis of tracks even if there is only one track. Once padded, it stays so."""
        if not self._has(name):
            raise NotKept(f"{name} was not kept; run the filter with keep={(*self._kept(), name)!r}")
        if name == "std" and name not in self._arrays:
            std = changed(self._arrays["P"], _standard_deviations)
            return laid_out(std, None) if padded else std
        own = self._key(name, sensor)
        if padded:
            self._arrays[own] = laid_out(self._arrays[own], None)
        return self._arrays[own]

    def _rows(self, name: str, sensor: int = 0) -> Array:
        """A history in memory, laid out by the lengths of the tracks."""
        history = self._history(name, sensor, padded=False)
        return laid_out(history if isinstance(history, Ragged) else np.asarray(history), self._times.lengths)

    def _of_track(self, array: Any, track: int) -> Any:
        """One track's own rows."""
        lengths = self._times.lengths
        return np.asarray(array[track])[: lengths.each[track] if lengths else None]

    def _kept(self) -> list[str]:
        return [name for name in HISTORIES if self._key(name) in self._arrays]

    @property
    def t(self) -> Any:
        """The time of each row, (T,) or (N, T). Datetimes with a zone are in UTC."""
        return self._times.values

    @property
    def status(self) -> Any:
        """How the track ended, as a `Status`. For N tracks, it is an integer array that compares with `Status`."""
        return self._arrays["status"] if self._batched else Status(int(self._arrays["status"][0]))

    @property
    def x_final(self) -> Array:
        """The estimate at the last row, (n,) or (N, n), whatever was kept."""
        return self._as_given(self._arrays[FINAL + "x"])

    @property
    def P_final(self) -> Array:
        """The covariance at the last row, (n, n) or (N, n, n), whatever was kept."""
        n = self._origin.space.errors
        return self._as_given(self._arrays[FINAL + "P"].reshape(-1, n, n))

    @property
    def ids(self) -> Any:
        """The labels of the tracks as an array, (N,); or None if they have none."""
        ids = self._times.labels.ids
        if not self._batched or ids is None or len(ids) != len(self._arrays["status"]):
            return None
        return (
            np.array(ids)
            if all(type(each) is type(ids[0]) in (int, float) for each in ids)
            else np.fromiter(ids, object)
        )

    def _std_of_x(self, history: Callable[[str], Any]) -> Any:
        """The standard deviation of each entry of x, from histories by name. It has four for a quaternion."""
        std, space = history("std"), self._origin.space
        if not space.quaternions:
            return std
        P = history("P") if self._has("P") else std[..., None] ** 2 * np.eye(space.errors)
        return space.spread_of_values(np.asarray(history("x")), np.asarray(P))


def _standard_deviations(P: Any) -> Any:
    return np.sqrt(np.diagonal(P, axis1=-2, axis2=-1))
