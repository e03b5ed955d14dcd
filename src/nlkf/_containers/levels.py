"""Levels of a MultiIndex that make up a time between them, such as year and month. They order the rows."""

import datetime
from typing import Any

import numpy as np

from .._base.errors import warn
from .._base.ragged import unpadded, with_previous
from .._base.spelling import folded
from .stamps import Stamps
from .time_labels import UNITS, first_item, is_dated, is_time_name

_IN_SECONDS = {"day": 86400, "hour": 3600, "minute": 60, "second": 1}
_LONG_WEEKEND = 5 * 86400  # daily rows that skip no more than this are even on their own calendar


def unlabelled_rows(index: Any) -> Any:
    """Which rows of a MultiIndex lack a label in some level; None for any other labels."""
    return np.any([codes < 0 for codes in index.codes], axis=0) if getattr(index, "nlevels", 1) > 1 else None


def _parts(index: Any) -> dict[str, Any]:
    """The numbers in each level of time by its unit, longest first, down to the first level that holds text.

    Dates and times of day are in seconds. Any other level that is named as a time has the unit "step".
    """
    parts: dict[str, Any] = {}
    for i, level in enumerate(index.levels):
        if not (is_dated(level) or is_time_name(level.name)):
            continue
        unit = folded(level.name).removesuffix("s")
        try:
            stamps = Stamps.of(level, "")
        except (TypeError, ValueError):
            parts[unit if unit in UNITS else "date" if unit == "date" else "step"] = None
            continue
        values = stamps.values
        if stamps.dated:
            unit, values = "date", (values - np.datetime64(0, "s")) / np.timedelta64(1, "s")
        elif is_dated(level) or isinstance(first_item(level), datetime.time):
            unit = "second"
        parts.setdefault(unit if unit in (*UNITS, "date") else "step", values[index.codes[i]])
    units = [unit for unit in (*UNITS[:4], "date", *UNITS[4:], "step") if unit in parts]
    if "date" in units:  # a date says all that a longer unit beside it does
        units = units[units.index("date") :]
    text = next((i for i, unit in enumerate(units) if parts[unit] is None), len(units))
    return {unit: parts[unit] for unit in units[:text]} | ({"text": 0} if text < len(units) else {})


def _elapsed(parts: dict[str, Any]) -> Any:
    """The time of each row, in months or quarters or else in seconds; or None if the levels do not tell it."""
    if list(parts) in (["year", "month"], ["year", "quarter", "month"], ["year", "quarter"]):
        return 12 * parts["year"] + parts["month"] if "month" in parts else 4 * parts["year"] + parts["quarter"]
    rest, start = dict(parts), 0
    if list(parts)[:2] == ["year", "month"]:
        months = 12 * (rest.pop("year") - 1970) + rest.pop("month") - 1
        start = months.astype(np.int64).astype("M8[M]").astype("M8[s]").astype(np.int64)
    elif "date" in parts:
        start = rest.pop("date")
    if not rest or not rest.keys() <= _IN_SECONDS.keys():
        return None
    return start + sum(_IN_SECONDS[unit] * values for unit, values in rest.items())


def _between_seasons(parts: dict[str, Any], earlier: Any, later: Any) -> Any:
    """Which intervals go from the end of one year's season to the start of the next, as in a record of summers."""
    if list(parts) not in (["year", "month"], ["year", "quarter"]):
        return np.zeros(len(later), bool)
    years, within = parts.values()
    wraps = (within[earlier] == within[earlier].max()) & (within[later] == within[later].min())
    return wraps & (years[later] == years[earlier] + 1)


def check_levels(index: Any, table_rows: Any, name: str) -> None:
    """Refuse rows that such levels put out of order, and warn if they are unevenly spaced.

    `table_rows` holds the rows of each track; None stands for one track of all the rows.
    """
    if getattr(index, "nlevels", 1) == 1 or len(index) < 2:
        return
    if table_rows is None and not all(is_dated(level) or is_time_name(level.name) for level in index.levels):
        return
    later, earlier = map(unpadded, with_previous(np.arange(len(index))[None] if table_rows is None else table_rows))
    earlier, later = earlier[earlier != later], later[earlier != later]
    parts, tied = _parts(index), np.ones(len(later), bool)
    for values in (values for unit, values in parts.items() if unit != "text"):
        if (backwards := tied & (values[later] < values[earlier])).any():
            row, before = later[backwards][0], earlier[backwards][0]
            raise ValueError(
                f"time runs backwards at row {row}: {name} has {_label(index, row)} after {_label(index, before)}; "
                "sort the record by time, as with sort_index(), or pass dt= to take the rows as they come"
            )
        tied &= values[later] == values[earlier]
    if (elapsed := _elapsed(parts)) is None or tied.all():
        return
    earlier, later = earlier[~tied], later[~tied]
    intervals = elapsed[later] - elapsed[earlier]
    usual = np.sort(intervals)[(len(intervals) - 1) // 2]
    uneven = (abs(intervals - usual) > 0.5 * usual) & ~((usual == 86400) & (intervals <= _LONG_WEEKEND))
    uneven &= ~_between_seasons(parts, earlier, later)
    if uneven.any():
        warn(
            f"The rows of {name} are not evenly spaced: {_label(index, later[uneven][0])} follows "
            f"{_label(index, earlier[uneven][0])}. Several levels give no times, so the rows are taken to be one unit "
            "apart. Put missing rows in as NaN, give the times as t=, or pass dt= if each row is one step."
        )


def _label(index: Any, row: int) -> str:
    return f"({', '.join(map(str, index[row]))})"
