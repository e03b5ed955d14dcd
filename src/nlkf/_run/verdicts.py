"""Telling the user, once for a run, about tracks that failed or went wrong."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._base.errors import FilterError, Status, warn
from .._core.spec import Method
from .._model.model import Model
from .alarms import LOCK_OUT_REMEDY, Alarm, describe, sensor_name
from .batch import Batch
from .intervals import ignored_intervals
from .plan import Plan

ERRORS = "warn", "raise", "ignore"
ALARMED = 99  # from a live step that has succeeded


def report(batch: Batch, arrays: dict[str, Any], errors: str, first_track: int = 0) -> None:
    """What went wrong comes before the failures, which it may explain."""
    if errors == "ignore":
        return
    for finding in findings(batch, arrays, first_track):
        warn(finding)
    hint = _about_seconds(batch) if arrays["status"].any() else ""
    report_failures(batch.plan, arrays["status"], arrays["failed_at"], errors, first_track, hint)


def _about_seconds(batch: Batch) -> str:
    """Rates by the day, on daily rows, are a likely cause of failure."""
    stamps = batch.record.times.stamps
    if stamps is None or not stamps.dated or batch.plan.spec.ignores_dt or stamps.values.shape[-1] < 2:
        return ""
    is_slow = (np.diff(stamps.values[..., :2]) >= np.timedelta64(1, "h")).any()
    return " With datetimes, dt and all rates are in seconds." * bool(is_slow)


def report_failures(plan: Plan, status: Any, failed_at: Any, errors: str, first_track: int = 0, hint: str = "") -> None:
    if status.any():
        message = describe_failures(plan, status, failed_at, first_track) + hint
        if errors == "raise":
            raise FilterError(message)
        warn(f"{message} A failed track is NaN from there on.")


def warn_live(model: Model, method: Method, alarms: int, sensor: int) -> None:
    warn(describe(next(iter(Alarm(alarms))), model, method, sensor, ""))


def describe_failures(plan: Plan, status: Any, failed_at: Any, first_track: int = 0) -> str:
    track = int(np.argmax(status != 0))
    why = explain(Status(int(status[track])), plan.model, plan.method)
    return (
        f"{np.count_nonzero(status)} of {len(status)} track{'s' * (len(status) > 1)} failed, first track "
        f"{first_track + track} at step {failed_at[track]}: {why}"
    )


def explain(status: Status, model: Model, method: Method) -> str:
    """Its cause and remedy, without what the model or the filter does already, or cannot."""
    dynamics, text = model.dynamics, status.remedy
    needless = {
        "a shorter step, ": not dynamics._step,
        " or a filter-smoother": method.passes > 1,
        "; if both have it, use square_root=True": method.square_root,
        "if the dynamics have fast modes, use stiff=True; otherwise ": dynamics._stiff,
    }
    for words in filter(needless.get, needless):
        text = text.replace(words, "")
    return f"{status.cause}. Remedy: {text}."


def findings(batch: Batch, arrays: dict[str, Any], first_track: int = 0) -> list[str]:
    """A track counts only for the first of its alarms, as the others are likely to follow from it."""
    model, method, tracks = batch.plan.model, batch.plan.method, len(arrays["status"])
    found = list(filter(None, [ignored_intervals(batch)]))
    raised = [arrays[name] for name in ("alarms", *(f"alarms{s}" for s in range(len(model._sensors))))]
    gates = dict(_overworked_gates(model, arrays, first_track))
    unexplained = np.ones(tracks, bool)
    for alarm in Alarm if any(each.any() for each in raised) else ():
        for source, bits in enumerate(raised):
            which = np.flatnonzero((bits & alarm.value).astype(bool) & unexplained)
            if len(which) and not (alarm == Alarm.LOCKED_OUT and source - 1 in gates):
                where = _where(first_track + which[0], len(which), tracks)
                found.append(describe(alarm, model, method, max(source - 1, 0), where))
            unexplained[which] = False
    return found + list(gates.values())


def _where(track: int, count: int, tracks: int) -> str:
    return f" in track {track} ({count} of {tracks} tracks are like it)" * (tracks > 1)


def _overworked_gates(model: Model, arrays: dict[str, Any], first_track: int) -> Iterator[tuple[int, str]]:
    """Those that took a tenth of some track's readings, and far more than chance would."""
    for s, sensor in enumerate(model._sensors.values()):
        if f"gate_counts{s}" not in arrays:
            continue
        readings, rejected = arrays[f"gate_counts{s}"].T
        chance = 1 - sensor.gate
        share = max(0.1, min(3 * chance, 0.5 + chance / 2))
        if not len(suspects := np.flatnonzero((rejected >= 5) & (rejected >= share * readings))):
            continue
        from scipy.special import bdtrc

        suspects = suspects[bdtrc(rejected[suspects] - 1, readings[suspects], chance) < 1e-6 / len(readings)]
        if len(suspects):
            track = suspects[0]
            yield (
                s,
                f"The gate of {sensor_name(model, s)} rejected {rejected[track]} of {readings[track]} readings"
                f"{_where(first_track + track, len(suspects), len(readings))}, where its probability explains about "
                f"{chance * readings[track]:.2g}. {LOCK_OUT_REMEDY}",
            )
