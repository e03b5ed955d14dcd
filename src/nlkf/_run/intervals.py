"""Discrete dynamics that take no notice of dt, on a record whose intervals plainly differ."""

from typing import Any

import numpy as np

from .._base.checks import first_where
from .._base.typing import Array
from .batch import Batch

_PLAINLY = 1.6  # times another interval: beyond jitter and the lengths of months, and short of one missing row


def ignored_intervals(batch: Batch) -> str | None:
    record = batch.record
    if not batch.plan.spec.ignores_dt or not record.times.rows:
        return None
    last = record.state.fields.get("dt", np.zeros((1, 1)))  # the interval before the record
    if "stamp" not in record.row_in:
        return _if_uneven(np.max(last), np.array([[record.times.dt]]))
    stamps = record.row_in["stamp"][..., 0]
    if _are_working_days(record.times.stamps):
        return None
    later, earlier = stamps[:, 1:], stamps[:, :-1]
    first = first_where(np.greater, later, earlier)
    gaps = stamps[:, :1] - record.state.fields["t"]
    usual = later[first] - earlier[first] if first else np.max(last)
    odd = first_where(lambda a, b: _differ(a - b, usual), later, earlier)
    within = _if_uneven(usual, gaps if odd is None else np.array([later[odd] - earlier[odd]]))
    return within or _if_uneven(min(np.max(last), usual), np.array([usual]))  # the last may have been a weekend


def _differ(intervals: Array, usual: float) -> Any:
    return (intervals > _PLAINLY * usual) | ((intervals > 0) & (intervals < usual / _PLAINLY))


def _if_uneven(usual: float, intervals: Array) -> str | None:
    odd = intervals[_differ(intervals, usual)]
    if not usual > 0 or not len(odd):
        return None
    return (
        f"The discrete dynamics do not use dt, so they take one and the same step over intervals of {usual:g} and "
        f"{odd[0]:g}. Give f and Q an argument dt, or use Continuous dynamics; or keep the rows even, with NaN for "
        "a missing reading; or pass dt= in place of the times, if each row is meant to be one step."
    )


def _are_working_days(stamps: Any) -> bool:
    """Daily rows that skip weekends and a few holidays are even on their own calendar."""
    if stamps is None or not stamps.dated or stamps.values.ndim != 1 or not 1 < len(stamps.values) < 100_000:
        return False
    since = stamps.values - stamps.values[0] + np.timedelta64(12, "h")  # which forgives a change of clocks
    days = since // np.timedelta64(1, "D")
    steps, weekdays = np.diff(days), np.unique(days % 7)
    has_weekend = len(weekdays) == 5 and 3 in np.diff(weekdays, append=weekdays[0] + 7)
    return bool(has_weekend and steps.min() == np.median(steps) == 1 and steps.max() <= 5)
