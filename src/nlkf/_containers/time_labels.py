"""Telling whether an index, a column or a coordinate is plainly of times, by its name and by what it holds."""

import datetime
import decimal
import re
from itertools import pairwise
from typing import Any

import numpy as np

from .._base.errors import warn
from .._base.ragged import unpadded
from .._base.spelling import folded, stripped
from .._base.typing import Data
from .arrays import is_missing, real_array
from .stamps import Stamps

# Names, once folded. The units run from the longest to the shortest.
UNITS = "year", "quarter", "month", "week", "day", "hour", "minute", "second"
_CLOCK_NAME = re.compile(r"(t|time|time[ _]?stamp|date|date[ _]?time)([ _]*[(\[].*[)\]]|[ _]([mun]?s|sec|min|h|utc))?")
_COUNT_NAME = re.compile(f"({'|'.join(UNITS)})s?|period|step|elapsed|epoch")
# These may be something else, as a temperature T or a response_time is.
_DOUBTFUL_NAME = re.compile(r"(ts?|(m|milli|micro)?secs?|millis|micros|elapsed|.*time(stamp)?)([ _(\[].*)?")

# Times that were never parsed.
_DATE_TEXT = re.compile(r"\d+[-/:.]\d+[-/:.]\d")
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
_PERIOD_TEXT = re.compile(r"((?:19|20)\d\d)(?:[-/ ]?(q)|[-/m])(\d\d?)")
_OTHER_TIME_TEXT = re.compile(
    rf"\d\d?:\d\d( ?[ap]m)?|\d+ days? .*|(19|20)\d\d-?w\d\d|\d\d?/(19|20)\d\d|q[1-4][- ]\d{{4}}|\d{{8}}t\d{{4}}.*"
    rf"|(\w+,? )?(\d\d?[-. ]+{_MONTH}|{_MONTH}\.? \d\d?,?)[-. ]+\d\d.*|{_MONTH}[- ]\d{{4}}"
)


def is_clock_name(name: Any) -> bool:
    return bool(_CLOCK_NAME.fullmatch(folded(name)))


def is_time_name(name: Any) -> bool:
    return is_clock_name(name) or bool(_COUNT_NAME.fullmatch(folded(name)))


def first_item(column: Data) -> Any:
    """The first item that is not missing, or None. The whole column is converted only if its start has none."""
    head = column.iloc[:16] if hasattr(column, "iloc") else column[:16]
    return next((item for part in (head, column) for item in np.asarray(part) if not is_missing(item)), None)


def _is_date_or_duration(item: Any) -> bool:
    if isinstance(item, str):
        return bool(_DATE_TEXT.match(stripped(item)))
    is_period_or_cftime = hasattr(item, "start_time") or hasattr(item, "calendar")
    return is_period_or_cftime or isinstance(item, datetime.date | datetime.timedelta | np.datetime64 | np.timedelta64)


def is_dated(index: Any) -> bool:
    """Whether a pandas index holds dates or durations, or dates that were never parsed."""
    kind = index.dtype.kind
    return kind in "mM" or index.inferred_type == "period" or (kind in "OU" and _is_date_or_duration(first_item(index)))


def is_time(index: Any) -> bool:
    """Whether a pandas index is of times. One of integers is so only if it has a name."""
    if index.dtype.kind in "fiu":
        return index.dtype.kind == "f" or index.name is not None
    if is_dated(index):
        return True
    if index.inferred_type == "interval":  # even bins of time say no more than their order does
        steps = np.diff(np.asarray(index.right))
        is_even = np.allclose(steps / steps[:1], 1)
        return not is_even and (is_time_name(index.name) or is_dated(index.right))
    first = first_item(index)
    return isinstance(first, float | decimal.Decimal) or _holds_times(index, is_time_name(index.name))


def _holds_times(column: Data, named_as_time: bool) -> bool:
    """Text that counts up by one is left to label the rows, as it says no more than their order does."""
    first = first_item(column)
    if _is_date_or_duration(first) or isinstance(first, datetime.time):
        return True
    if not isinstance(first, str):
        return named_as_time and isinstance(first, int | float | np.number | decimal.Decimal)
    text = folded(first)
    looks_like_time = _PERIOD_TEXT.fullmatch(text) or _OTHER_TIME_TEXT.fullmatch(text)
    return bool(looks_like_time or (named_as_time and re.search(r"\d", text))) and not _counts_up(column)


def _counts_up(labels: Data) -> bool:
    """Whether labels such as 'day 9', '2020-12' or '2020Q4' follow one another without a gap."""

    def count(label: Any) -> float:
        if period := _PERIOD_TEXT.fullmatch(folded(label)):
            return int(period[1]) * (4 if period[2] else 12) + int(period[3])
        number = re.fullmatch(r"\D*(\d+)(?:[.,]0+)?\D*", folded(label))
        return int(number[1]) if number else np.nan

    return all(later - earlier == 1 for earlier, later in pairwise(map(count, np.asarray(labels))))


def _steps(column: Data) -> Any:
    """The differences of a column of numbers. A column of anything else has none."""
    if not isinstance(first_item(column), int | float | np.number):
        return np.empty(0)
    try:
        values = real_array(column, "")
    except (TypeError, ValueError):
        return np.empty(0)
    return np.diff(values[~np.isnan(values)])


def is_row_count(column: Data) -> bool:
    """Whether a column holds numbers that go up by one from row to row."""
    return bool(len(steps := _steps(column)) and (steps == 1).all())


def _runs_one_way(column: Data) -> bool:
    steps = _steps(column)
    return bool((steps > 0).any() != (steps < 0).any())


def _repeats(column: Data) -> bool:
    items = [item for item in np.asarray(column).tolist() if not is_missing(item)]
    return len(set(items)) < len(items)


def time_columns(columns: dict[Any, Data]) -> tuple[list[Any], bool]:
    """The labels of the columns that may be the times of the rows, likeliest first, and whether the first surely is.

    A name such as time says most, then a type such as datetime. A name such as year counts only if the numbers run one
    way, and one such as gps_time is never sure.
    """
    named = [key for key in columns if is_clock_name(key) and stripped(key) != "T"]
    named = [key for key in named if _holds_times(columns[key], True)]
    typed = [key for key in columns if key not in named and _holds_times(columns[key], False)]
    others = [key for key in columns if key not in named + typed]
    counts = [key for key in others if _COUNT_NAME.fullmatch(folded(key))]
    ordered = [key for key in counts if _runs_one_way(columns[key])]
    doubtful = [key for key in others if _DOUBTFUL_NAME.fullmatch(folded(key)) and _runs_one_way(columns[key])]
    best = named or typed or ordered
    found = list(dict.fromkeys([*best, *named, *typed, *(counts if best else ()), *doubtful]))
    # Stamps that repeat, beside another column of times, are only a part of the time, as a date is beside an hour.
    return found, len(best) == 1 and (len(found) == 1 or not _repeats(columns[best[0]]))


def warn_of_packed_dates(times: Data, name: str) -> None:
    """Numbers such as 20250131 leap by some 70 at the end of each month."""
    times = unpadded(times.values).ravel() if isinstance(times, Stamps) else times
    first = first_item(times)
    if np.asarray(first).dtype.kind not in "fiu" or not 19e6 < first < 21e6:
        return
    months, days = np.divmod(real_array(times, name), 100)
    if np.isin(days, range(1, 32)).all() and np.isin(months % 100, range(1, 13)).all() and np.ptp(months):
        warn(
            f"{name} holds numbers that look like dates, such as {first:.0f}, but they are subtracted as numbers. "
            "Convert them, as with pandas.to_datetime(column, format='%Y%m%d')."
        )


def doubt_between(keys: list[Any], name: str) -> str:
    """The refusal for columns of which none is surely the times."""
    return (
        f"{name} has {' and '.join(map(repr, keys))}, which may be the times of its rows; "
        "pass the times as t=, or dt= if the rows are evenly spaced"
    )
