"""Time stamps as users hold them, and as the seconds that the core counts in."""

import datetime
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.checks import FRAMES, first_where, is_lazy, number, package_of, place, real_array
from .._base.typing import Array, Data

_SECOND = np.timedelta64(1, "s")
STAMP_ROUNDING = 4.5e-16  # float stamps from different sources that differ by no more than this share are equal
_NANOSECONDS = np.dtype("M8[ns]")
_NANOSECOND_SPAN = 9e9  # seconds that a count of nanoseconds can hold, either way
_EXACT = 2**50  # up to here, integers that differ stay well apart as floats


@dataclass(frozen=True)
class Stamps:
    """Floats; or datetime64, in UTC if there is a zone; or int64 where floats would round them."""

    values: Any
    zone: Any = None
    period: Any = None  # the frequency of the pandas periods that these are the starts of

    @classmethod
    def of(cls, t: Data, name: str) -> "Stamps":
        if isinstance(t, Stamps):
            return t
        zone = period = None
        if (package := package_of(t)) in FRAMES:
            zone = getattr(getattr(t, "dtype", None), "time_zone", None) or getattr(
                getattr(t, "type", None), "tz", None
            )
        if package == "xarray":
            t = t.to_series() if t.ndim == 1 else t.data
        if is_lazy(t) and t.ndim == 2 and t.size > 0 and t.dtype.kind in "fiumM":
            return cls._lazy(t, name)
        if package != "numpy" and package_of(t) == "pandas" and np.ndim(t) == 1:
            import pandas as pd

            t = pd.Index(t)
            if isinstance(t, pd.PeriodIndex):
                t, period = t.to_timestamp(), t.freq
            if (zone := getattr(t, "tz", None)) is not None:
                t = t.tz_convert(None)
        values: Any = real_array(t, name) if hasattr(t, "filled") else np.asarray(t)
        if values.dtype == object and values.size:
            period = getattr(values.flat[0], "freq", None)
            values, zone = _from_objects(values if period is None else _starts(values), name)
        if values.dtype.kind in "US" or (values.dtype == object and any(isinstance(v, str) for v in values.flat)):
            raise ValueError(f"{name} holds text; convert it first, as with pandas.to_datetime or pandas.to_numeric")
        if values.dtype.kind == "M":
            coarse = np.datetime_data(values.dtype)[0] in ("Y", "M", "W", "D", "h", "m", "generic")
            return cls(values.astype("M8[s]") if coarse else values, zone, period)
        if values.dtype.kind == "m":
            return cls(values / _SECOND)
        if values.dtype.kind in "iu" and values.size and max(int(values.max()), -int(values.min())) > _EXACT:
            return cls(values.astype(np.int64 if int(values.max()) < 2**63 else np.float64))
        return cls(real_array(values, name))

    @classmethod
    def _lazy(cls, t: Data, name: str) -> "Stamps":
        """A Dask array (N, T), in the form that it would have in memory. Stamps in order are largest at an end."""
        if t.dtype.kind == "m":
            return cls(t / _SECOND)
        ends = t[:, [0, -1]].compute() if t.dtype.kind in "iu" else np.empty(0, t.dtype)
        return cls(t.astype(cls.of(ends, name).values.dtype))

    @property
    def dated(self) -> bool:
        return bool(self.values.dtype.kind == "M")

    @property
    def kind(self) -> str:
        return _kind(self.dated, self.zone is not None)

    def lengths(self, name: str) -> Any:
        """Check (T,) or (N, T) stamps. A track may end early, in NaN; then this gives each one's length."""
        values, lengths = self.values, None
        if (index := first_where(lambda v: ~np.isfinite(v), values)) is not None:
            known = np.isfinite(values)
            lengths = known.sum(axis=-1)
            stray = (known != (np.arange(values.shape[-1]) < lengths[..., None])) | np.isinf(values)
            if values.ndim == 1 or stray.any():
                index = tuple(np.argwhere(stray & ~known)[0]) if stray.any() else index
                raise ValueError(f"{place(name, index)} is {values[index]}; drop that row, or give it a time")
        if (index := first_where(np.less, values[..., 1:], values[..., :-1])) is not None:
            after = (*index[:-1], index[-1] + 1)
            raise ValueError(
                f"time runs backwards at row {after[-1]}: {place(name, after)} is {values[after]}, after "
                f"{values[index]}; sort the record by time, as with sort_index() or np.argsort"
            )
        return lengths


def _kind(dated: bool, aware: bool) -> str:
    return "numbers" if not dated else "datetimes with a zone" if aware else "datetimes without a zone"


def _starts(periods: Any) -> Any:
    return np.array([getattr(item, "start_time", item) for item in periods.flat], object).reshape(periods.shape)


def _whole_seconds(values: Any) -> Any:
    """Of datetimes, since 1970, and 0 for NaT."""
    return np.where(np.isnat(values), 0, values.astype("M8[s]").astype(np.int64))


def in_one_unit(arrays: list[Any]) -> list[Any]:
    """Datetimes in the finest of their units that holds them all; NumPy would take the finest, and wrap."""
    if len({array.dtype for array in arrays}) == 1 or any(array.dtype.kind != "M" for array in arrays):
        return arrays
    unit = np.result_type(*{array.dtype for array in arrays})
    if unit == _NANOSECONDS and any(
        (abs(_whole_seconds(a)) > _NANOSECOND_SPAN).any() for a in arrays if a.dtype != unit
    ):
        unit = np.dtype("M8[us]")
    return [array.astype(unit, copy=False) for array in arrays]


def _seconds_since(values: Any, epoch: Any) -> Array:
    """Whole seconds and the rest are subtracted apart wherever nanoseconds could not hold a term or the result."""
    if np.promote_types(values.dtype, epoch.dtype) != _NANOSECONDS:
        return np.asarray((values - epoch) / _SECOND)
    if values.dtype == epoch.dtype:
        counts, origin = values.view(np.int64), epoch.item()
        if max(int(counts.max()) - origin, origin - int(counts.min())) < _NANOSECOND_SPAN * 1e9:
            return np.asarray((values - epoch) / _SECOND)
    start = _whole_seconds(epoch)
    whole = _whole_seconds(values)
    far = abs(whole - start) >= _NANOSECOND_SPAN
    if values.dtype != epoch.dtype:  # the coarser may not fit in nanoseconds at all
        far |= np.maximum(abs(whole), abs(start)) >= _NANOSECOND_SPAN
    rest = (values - values.astype("M8[s]")) / _SECOND - (epoch - epoch.astype("M8[s]")) / _SECOND
    near = np.where(far, np.datetime64("NaT", "s"), values)
    return np.where(far, (whole - start) + rest, np.nan if np.all(far) else (near - epoch) / _SECOND)


def _from_objects(items: Any, name: str) -> tuple[Any, Any]:
    def native(item: Any) -> Any:
        if hasattr(item, "to_numpy"):
            return item.to_numpy()
        if isinstance(item, datetime.timedelta):
            return np.timedelta64(item)
        aware = getattr(item, "tzinfo", None) is not None
        return np.datetime64(item.astimezone(datetime.UTC).replace(tzinfo=None) if aware else item)

    if not all(isinstance(item, datetime.date | datetime.timedelta) for item in items.flat):
        return items, None
    zones = [getattr(item, "tzinfo", None) for item in items.flat if item == item]
    if None in zones and any(zone is not None for zone in zones):
        raise ValueError(f"{name} mixes datetimes with and without a zone; give all of them one")
    values = np.array(in_one_unit([native(item) for item in items.flat]))
    return values.reshape(items.shape), zones[0] if zones else None


@dataclass(frozen=True)
class Clock:
    """What a filter's t is counted from: nothing, a datetime, or an integer too large for a float."""

    epoch: Any = None
    aware: bool = False

    @classmethod
    def starting_at(cls, stamps: Stamps) -> "Clock":
        if stamps.values.dtype.kind == "f" or not stamps.values.size:
            return cls()
        values = np.asarray(stamps.values[:, 0]) if is_lazy(stamps.values) else stamps.values
        return cls(values[np.isfinite(values)].min(), stamps.zone is not None)

    @property
    def dated(self) -> bool:
        return isinstance(self.epoch, np.datetime64)

    def seconds(self, stamps: Stamps, name: str) -> Array:
        if stamps.kind != (kind := _kind(self.dated, self.aware)) and stamps.values.size:
            raise ValueError(
                f"{name} holds {stamps.kind}, but the filter's time, from t0 or from earlier steps, is in "
                f"{kind}; give both in one form, or leave t0 out"
            )
        if self.epoch is None or not stamps.values.size:
            return stamps.values.astype(np.float64, copy=False)
        if self.dated:
            return _seconds_since(stamps.values, self.epoch)
        rough = stamps.values - np.float64(self.epoch)
        if stamps.values.dtype.kind == "f":
            return np.asarray(rough)
        return np.where(abs(rough) < 2.0**62, np.subtract(stamps.values, self.epoch), rough)  # beyond, integers wrap

    def moment(self, seconds: Any) -> Any:
        """One time, in a form that can be set against the stamps that it came from."""
        stamp = self.stamps(seconds)
        if not self.aware:
            return stamp
        if pandas := sys.modules.get("pandas"):
            return pandas.Timestamp(stamp, tz="UTC")
        return stamp.astype("M8[us]").item().replace(tzinfo=datetime.UTC)

    def stamps(self, seconds: Array) -> Any:
        if self.dated:
            far = (
                abs(self.epoch.astype("M8[s]").astype(np.int64)) + np.nan_to_num(abs(seconds)).max(initial=0)
                > _NANOSECOND_SPAN
            )
            unit, per_second = ("us", 1e6) if far else ("ns", 1e9)  # nanoseconds span only 1678 to 2262
            return self.epoch.astype(f"M8[{unit}]") + np.round(seconds * per_second).astype(f"m8[{unit}]")
        return seconds if self.epoch is None else self.epoch + np.round(np.nan_to_num(seconds)).astype(np.int64)


class _Default(float):
    """A default that can be told from the same number given on purpose."""


DEFAULT_DT = _Default(1.0)


def is_default(dt: Data) -> bool:
    return isinstance(dt, _Default)


def duration(dt: Data, name: str) -> float:
    if isinstance(dt, datetime.timedelta | np.timedelta64):
        dt = Stamps.of(dt, name).values
    return number(dt, name, lambda d: d >= 0, "finite and not negative, since time cannot run backwards")
