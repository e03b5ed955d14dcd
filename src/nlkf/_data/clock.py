"""Converting between time stamps and the seconds that the core counts in."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.checks import number
from .._base.ragged import changed, unpadded
from .._base.typing import Array, Data
from .._containers.kinds import is_lazy
from .._containers.stamps import (
    NANOSECOND_SPAN,
    NANOSECONDS,
    SECOND,
    Stamps,
    in_seconds,
    kind_of_time,
    utc_datetime,
    whole_seconds,
)

STAMP_ROUNDING = 4.5e-16  # float stamps from different sources are equal if they differ by no more than this share


def _seconds_since(values: Any, epoch: Any) -> Array:
    """Whole seconds and the rest are subtracted apart wherever nanoseconds could not hold a term or the result."""
    if np.promote_types(values.dtype, epoch.dtype) != NANOSECONDS:
        return np.asarray((values - epoch) / SECOND)
    if values.dtype == epoch.dtype:
        counts, origin = values.view(np.int64), epoch.item()
        if max(int(counts.max()) - origin, origin - int(counts.min())) < NANOSECOND_SPAN * 1e9:
            return np.asarray((values - epoch) / SECOND)
    start = whole_seconds(epoch)
    whole = whole_seconds(values)
    far = abs(whole - start) >= NANOSECOND_SPAN
    if values.dtype != epoch.dtype:  # the coarser may not fit in nanoseconds at all
        far |= np.maximum(abs(whole), abs(start)) >= NANOSECOND_SPAN
    rest = (values - values.astype("M8[s]")) / SECOND - (epoch - epoch.astype("M8[s]")) / SECOND
    near = np.where(far, np.datetime64("NaT", "s"), values)
    return np.where(far, (whole - start) + rest, np.nan if np.all(far) else (near - epoch) / SECOND)


@dataclass(frozen=True)
class Clock:
    """What a filter's t is counted from: nothing, a datetime, or an integer too large for a float."""

    epoch: Any = None
    aware: bool = False  # whether its datetimes have a zone

    @classmethod
    def starting_at(cls, stamps: Stamps) -> "Clock":
        if stamps.values.dtype.kind == "f" or not stamps.values.size:
            return cls()
        values = np.asarray(stamps.values[:, 0]) if is_lazy(stamps.values) else unpadded(stamps.values)
        return cls(values[np.isfinite(values)].min(), stamps.zone is not None)

    @property
    def dated(self) -> bool:
        return isinstance(self.epoch, np.datetime64)

    @property
    def tolerance(self) -> float:
        """Two times are the same if they differ by no more than these seconds. Datetimes count nanoseconds."""
        return 0.5e-9 if self.dated else 0.0

    def seconds(self, stamps: Stamps, name: str) -> Array:
        if stamps.kind != (kind := kind_of_time(self.dated, self.aware)) and stamps.values.size:
            raise ValueError(
                f"{name} holds {stamps.kind}, but the filter's time, from t0 or from earlier steps, is in "
                f"{kind}; give both in one form, or leave t0 out"
            )
        return changed(stamps.values, self._since_epoch)

    def _since_epoch(self, values: Any) -> Array:
        if self.epoch is None or not values.size:
            return values.astype(np.float64, copy=False)
        if self.dated:
            return _seconds_since(values, self.epoch)
        rough = values - np.float64(self.epoch)
        if values.dtype.kind == "f":
            return np.asarray(rough)
        return np.where(abs(rough) < 2.0**62, np.subtract(values, self.epoch), rough)  # integers would wrap

    def user_time(self, seconds: Any) -> Any:
        """One time, in a form that can be compared with the stamps that it came from."""
        return utc_datetime(self.stamps(seconds)) if self.aware else self.stamps(seconds)

    def stamps(self, seconds: Array) -> Any:
        if self.dated:
            reach = abs(self.epoch.astype("M8[s]").astype(np.int64)) + np.nan_to_num(abs(seconds)).max(initial=0)
            unit, per_second = ("us", 1e6) if reach > NANOSECOND_SPAN else ("ns", 1e9)
            return self.epoch.astype(f"M8[{unit}]") + np.round(seconds * per_second).astype(f"m8[{unit}]")
        return seconds if self.epoch is None else self.epoch + np.round(np.nan_to_num(seconds)).astype(np.int64)


class _Default(float):
    """A default that `is` can tell from the same number given on purpose."""


DEFAULT_DT = _Default(1.0)


def duration(dt: Data, name: str) -> float:
    dt = in_seconds(dt, name)
    return number(dt, name, lambda d: d >= 0, "finite and not negative, since time cannot run backwards")
