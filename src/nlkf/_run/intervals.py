"""Dynamics, or switches of mode, that take no notice of dt, on a record whose intervals plainly differ."""

from typing import Any

import numpy as np

from .._base.checks import first_where
from .._base.ragged import changed, unpadded, with_previous
from .._base.typing import Array
from .._core.codes import UNEVEN
from .._core.fields import key
from .._data.assembly import first_times
from .._data.record import Record
from .alarms import ignores_intervals
from .batch import Batch
from .kept_runs import SHORT


def ignored_intervals(batch: Batch) -> str | None:
    spec, record = batch.plan.spec, batch.record
    if not (spec.ignores_dt or spec.switches_per_row) or not record.times.rows:
        return None
    intervals = _uneven_intervals(record)
    if not intervals and not spec.ignores_dt and _has_a_slower_sensor(record, len(spec.sensors)):
        intervals = "rows of other sensors between the readings of a slower one"
    return intervals and ignores_intervals(spec, intervals)


def _has_a_slower_sensor(record: Record, sensors: int) -> bool:
    """Whether merging has put many rows between the readings of some sensor."""
    if not record.times.merged:
        return False
    rows = record.lengths.each[0] if record.lengths else record.times.rows
    readings = (np.count_nonzero(~np.isnan(record.row_in[key("z", s)][0]).all(axis=-1)) for s in range(sensors))
    return any(0 < count < rows / UNEVEN for count in readings)


def _uneven_intervals(record: Record) -> str | None:
    last = record.state.fields.get("dt")  # the interval before the record
    if "stamp" not in record.row_in:
        return None if last is None else _if_uneven(np.max(last), np.array([[record.times.dt]]))
    stamps = changed(record.row_in["stamp"], lambda times: times[..., 0])
    later, earlier = map(unpadded, with_previous(stamps))
    gaps = first_times(stamps) - record.state.fields["t"]
    if last is None and _are_plainly_even(later, earlier, gaps):
        return None
    if _are_working_days(record.times.stamps):
        return None
    last = np.zeros(1) if last is None else last
    first = first_where(np.greater, later, earlier)
    usual = later[first] - earlier[first] if first else np.max(last)
    odd = first_where(lambda a, b: _differ(a - b, usual), later, earlier)
    within = _if_uneven(usual, gaps if odd is None else np.array([later[odd] - earlier[odd]]))
    return within or _if_uneven(min(np.max(last), usual), np.array([usual]))  # the last may have been a weekend


def _are_plainly_even(later: Array, earlier: Array, gaps: Array) -> bool:
    """A quick answer for one short track. A gap before it that is 0 or NaN is no interval."""
    if not 0 < later.size <= SHORT or gaps.size > 1:
        return False
    intervals, gap = np.sort(later - earlier, axis=None), gaps.item()
    shortest, longest = (min(intervals[0], gap), max(intervals[-1], gap)) if gap > 0 else (intervals[0], intervals[-1])
    return bool(longest <= UNEVEN * shortest)


def _differ(intervals: Array, usual: float) -> Any:
    return (intervals > UNEVEN * usual) | ((intervals > 0) & (intervals < usual / UNEVEN))


def _if_uneven(usual: float, intervals: Array) -> str | None:
    odd = intervals[_differ(intervals, usual)]
    return f"intervals of {usual:g} and {odd[0]:g}" if usual > 0 and len(odd) else None


def _are_working_days(stamps: Any) -> bool:
    """Daily rows that skip weekends and a few holidays are even on their own calendar."""
    if stamps is None or not stamps.dated or stamps.values.ndim != 1 or not 1 < len(stamps.values) < 100_000:
        return False
    since = stamps.values - stamps.values[0] + np.timedelta64(12, "h")  # which forgives a change of clocks
    days = since // np.timedelta64(1, "D")
    steps, weekdays = np.diff(days), np.unique(days % 7)
    has_weekend = len(weekdays) == 5 and 3 in np.diff(weekdays, append=weekdays[0] + 7)
    return bool(has_weekend and steps.min() == np.median(steps) == 1 and steps.max() <= 5)
