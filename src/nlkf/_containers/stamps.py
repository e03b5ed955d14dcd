"""Time stamps from any container, as a NumPy array with its time zone."""

import datetime
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._base.checks import place
from .._base.ragged import Lengths, Ragged, changed, first_by_track, unpadded, with_previous
from .._base.typing import Data
from .arrays import in_memory, is_missing, real_array
from .kinds import FRAMES, collected, is_lazy, package_of

SECOND = np.timedelta64(1, "s")
NANOSECONDS = np.dtype("M8[ns]")
NANOSECOND_SPAN = 9e9  # the seconds on either side of 1970 that a count of nanoseconds can hold
_EXACT = 2**50  # up to here, integers that differ stay well apart as floats


class MissingTime(ValueError):
    """A row has no time. That is forgiven if it has no values either."""


@dataclass(frozen=True)
class Stamps:
    """Times as floats; as datetime64, in UTC if there is a zone; or as int64 where floats would round them."""

    values: Any  # (T,), or by track
    zone: Any = None
    period: Any = None  # the frequency of the pandas periods that these are the starts of
    integers: Any = None  # if the values are large integers as floats, since some are missing: those, with 0 for NaN

    @classmethod
    def of(cls, t: Data, name: str) -> "Stamps":
        if isinstance(t, Stamps):
            return t
        zone = period = None
        given = t
        if (package := package_of(t)) in FRAMES:
            polars_type, arrow_type = getattr(t, "dtype", None), getattr(t, "type", None)
            zone = getattr(polars_type, "time_zone", None) or getattr(arrow_type, "tz", None)
            t = collected(t)
        if package == "xarray":
            t = _unwrapped(t)
        if is_lazy(t) and t.ndim == 2 and t.size > 0 and t.dtype.kind in "fiumM":
            return cls._of_lazy(t, name)
        if package != "numpy" and package_of(t) == "pandas" and np.ndim(t) == 1:
            import pandas as pd

            t = pd.Index(t)
            if isinstance(t, pd.PeriodIndex):
                t, period = t.to_timestamp(), t.freq
            if (zone := getattr(t, "tz", None)) is not None:
                t = t.tz_convert(None)
        values = unmasked(t.compute() if is_lazy(t) else t, name)
        if values.dtype == object and values.size:
            items = [collected(item) for item in values.flat]
            period = next((getattr(item, "freq", None) for item in items if not is_missing(item)), None)
            if period is not None:
                items = [getattr(item, "start_time", item) for item in items]
            values, zone = _from_objects(np.fromiter(items, object).reshape(values.shape), name)
        if values.dtype.kind in "US" or (values.dtype == object and any(isinstance(v, str) for v in values.flat)):
            text = next((str(item) for item in values.flat if isinstance(item, str | bytes)), "")
            raise ValueError(
                f"{name} holds text, such as {text!r}; convert it first, as with pandas.to_datetime or "
                "pandas.to_numeric, or give evenly spaced rows a dt= in place of times"
            )
        if values.dtype.kind == "M":
            coarse = np.datetime_data(values.dtype)[0] in ("Y", "M", "W", "D", "h", "m", "generic")
            return cls(values.astype("M8[s]") if coarse else values, zone, period)
        if values.dtype.kind == "m":
            return cls(values / SECOND)
        if values.dtype.kind in "iu" and values.size and max(int(values.max()), -int(values.min())) > _EXACT:
            return cls(values.astype(np.int64 if int(values.max()) < 2**63 else np.float64))
        values = real_array(values, name)
        return cls(values, integers=_rounded_integers(given, values))

    def picked(self, pick: Callable[[Any], Any]) -> "Stamps":
        """The stamps that `pick` takes from the values. Once none is missing, large integers are exact again."""
        values, integers = pick(self.values), None if self.integers is None else pick(self.integers)
        if integers is not None and not np.isnan(unpadded(values)).any():
            return Stamps(integers)
        return replace(self, values=values, integers=integers)

    @classmethod
    def _of_lazy(cls, t: Data, name: str) -> "Stamps":
        """Give a Dask array (N, T) the type that it would have in memory. Sorted stamps are largest at an end."""
        if t.dtype.kind == "m":
            return cls(t / SECOND)
        ends = t[:, [0, -1]].compute() if t.dtype.kind in "iu" else np.empty(0, t.dtype)
        return cls(t.astype(cls.of(ends, name).values.dtype))

    @property
    def dated(self) -> bool:
        return bool(self.values.dtype.kind == "M")

    @property
    def kind(self) -> str:
        return kind_of_time(self.dated, self.zone is not None)

    def checked(self, name: str, describe: Callable[[tuple[int, ...]], str] | None = None) -> "Stamps":
        """The stamps, if they are in order. Tracks that end early, in NaN, become ragged.

        `describe` says where a stamp is, if its index in the argument would not.
        """
        values, by_index, describe = self.values, describe is None, describe or partial(place, name)
        if (index := first_by_track(lambda v: ~np.isfinite(v), values)) is not None:
            if values.ndim == 2 and not isinstance(values, Ragged):
                known = np.isfinite(values)
                lengths = Lengths.of(known.sum(axis=-1), values.shape[1])
                stray = (known != (np.arange(lengths.width) < lengths.each[:, None])) | np.isinf(values)
                if not stray.any():
                    return replace(self, values=Ragged(values[known], lengths)).checked(name)
                index = tuple(np.argwhere(stray & ~known)[0])
            raise MissingTime(f"{describe(index)} is {values[index]}; drop that row, or give it a time")
        later, earlier = with_previous(values)
        if (index := first_by_track(np.less, later, earlier)) is not None:
            after = index if isinstance(values, Ragged) else (*index[:-1], index[-1] + 1)
            raise ValueError(
                f"time runs backwards{f' at row {after[-1]}' if by_index else ''}: {describe(after)} is "
                f"{later[index]}, after {earlier[index]}; sort the record by time, as with sort_index() or np.argsort"
            )
        return self


def _rounded_integers(t: Data, values: Any) -> Any:
    """The integers of a column whose missing items have made it floats, if those are too large to be exact."""
    if values.ndim != 1 or getattr(getattr(t, "dtype", None), "kind", "") == "f" or not (abs(values) > _EXACT).any():
        return None
    items = next((getattr(t, name)() for name in ("to_pylist", "to_list", "tolist") if hasattr(t, name)), t)
    if not isinstance(items, list | tuple) or not all(type(item) is int or is_missing(item) for item in items):
        return None
    return (
        np.array([0 if is_missing(item) else item for item in items], np.int64) if np.nanmax(values) < 2**63 else None
    )


def in_seconds(value: Data, name: str) -> Data:
    """A duration of any library as its seconds. Anything else is left for the caller to check."""
    if isinstance(value, float | int):
        return value
    value = in_memory(collected(value))
    is_duration = isinstance(value, datetime.timedelta) or getattr(getattr(value, "dtype", None), "kind", "") == "m"
    return Stamps.of(value, name).values if is_duration else value


def _unwrapped(t: Data) -> Data:
    """The times in an xarray object. Only an index keeps their zone under every version of xarray."""
    return t.variable.to_index() if t.ndim == 1 and not is_lazy(t.data) else t.data


def unmasked(t: Data, name: str) -> Any:
    """Times as a plain array, with NaN or NaT where they are masked."""
    if not hasattr(t, "filled") or not np.ma.is_masked(t):
        return t if isinstance(t, Ragged) else np.asarray(t)
    return t.filled(np.array("NaT", t.dtype)) if t.dtype.kind in "mM" else real_array(t, name)


def kind_of_time(dated: bool, aware: bool) -> str:
    """What messages call such times. Only times of one kind can be compared."""
    return "numbers" if not dated else "datetimes with a zone" if aware else "datetimes without a zone"


def whole_seconds(values: Any) -> Any:
    """The whole seconds from 1970 to each datetime, and 0 for NaT."""
    return np.where(np.isnat(values), 0, values.astype("M8[s]").astype(np.int64))


def in_one_unit(arrays: list[Any]) -> list[Any]:
    """Datetimes in the finest of their units that holds them all; NumPy would take the finest, and wrap."""
    if len({array.dtype for array in arrays}) == 1 or any(array.dtype.kind != "M" for array in arrays):
        return arrays
    unit = np.result_type(*{array.dtype for array in arrays})
    coarser = (unpadded(array) for array in arrays if array.dtype != unit)
    if unit == NANOSECONDS and any((abs(whole_seconds(array)) > NANOSECOND_SPAN).any() for array in coarser):
        unit = np.dtype("M8[us]")
    return [changed(array, lambda values: values.astype(unit, copy=False)) for array in arrays]


def _from_objects(items: Any, name: str) -> tuple[Any, Any]:
    """Datetimes, durations or integers as NumPy's, with their zone; and times of day as the seconds since midnight.

    Other objects are left as they are.
    """

    def native(item: Any) -> Any:
        if hasattr(item, "to_numpy"):
            return item.to_numpy()
        if isinstance(item, datetime.time):
            since = datetime.datetime.combine(datetime.date.min, item, tzinfo=None) - datetime.datetime.min
            return np.timedelta64(since - (item.utcoffset() or datetime.timedelta()))
        if isinstance(item, datetime.timedelta | np.timedelta64):
            return np.timedelta64(item)
        aware = getattr(item, "tzinfo", None) is not None
        return np.datetime64(item.astimezone(datetime.UTC).replace(tzinfo=None) if aware else item)

    known = ~np.fromiter(map(is_missing, items.flat), bool).reshape(items.shape)
    given = items[known].tolist()
    if known.all() and all(type(item) is int and abs(item) < 2**63 for item in given):
        return items.astype(np.int64), None
    if not given:
        return np.full(items.shape, np.nan), None
    dates, durations = datetime.date | np.datetime64, datetime.timedelta | datetime.time | np.timedelta64
    if not any(all(isinstance(item, kinds) for item in given) for kinds in (dates, durations)):
        return items, None
    zones = [getattr(item, "tzinfo", None) if isinstance(item, datetime.date) else None for item in given]
    if None in zones and any(zone is not None for zone in zones):
        raise ValueError(f"{name} mixes datetimes with and without a zone; give all of them one")
    times = np.array(in_one_unit([native(item) for item in given]))
    values = np.full(items.shape, "NaT", times.dtype)
    values[known] = times
    return values, zones[0]


def utc_datetime(stamp: Any) -> Any:
    """A datetime64 with the zone UTC. If pandas is in use, it is a Timestamp, which keeps nanoseconds."""
    if pandas := sys.modules.get("pandas"):
        return pandas.Timestamp(stamp, tz="UTC")
    return stamp.astype("M8[us]").item().replace(tzinfo=datetime.UTC)


def in_zone(utc: Any, zone: Any) -> Any:
    """An array of datetime64 as a pandas index in this zone."""
    import pandas as pd

    return pd.DatetimeIndex(utc, tz="UTC").tz_convert(zone)
