"""Telling the user, once for a run, about tracks that failed or went wrong."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._base.errors import FilterError, Options, Status, explanation, warn
from .._base.ragged import lengths_in, take_rows
from .._core.codes import Alarm
from .._core.fields import key
from .._core.spec import Method
from .._model.model import Model
from .alarms import LOCK_OUT_REMEDY, describe, sensor_name
from .batch import Batch
from .intervals import ignored_intervals

ERRORS = "warn", "raise", "ignore"


def report(batch: Batch, arrays: dict[str, Any], errors: str) -> None:
    """Warn of what went wrong in a run, and then report its failures, which that may explain."""
    if errors == "ignore":
        return
    for finding in findings(batch, arrays):
        warn(finding)
    if np.count_nonzero(arrays["status"]):
        report_failures(batch, arrays["status"], arrays["failed_at"], errors, _about_seconds(batch))


def _about_seconds(batch: Batch) -> str:
    """Rates by the day, on daily rows, are a likely cause of failure."""
    stamps = batch.record.times.stamps
    if stamps is None or not stamps.dated or batch.plan.spec.ignores_dt or stamps.values.shape[-1] < 2:
        return ""
    first_two = take_rows(stamps.values, np.array([[0, 1]])) if lengths_in(stamps.values) else stamps.values[..., :2]
    is_slow = (np.diff(first_two) >= np.timedelta64(1, "h")).any()
    return " With datetimes, dt and all rates are in seconds." if is_slow else ""


def report_failures(batch: Batch, status: Any, failed_at: Any, errors: str, hint: str = "") -> None:
    if status.any():
        message = describe_failures(batch, status, failed_at) + hint
        if errors == "raise":
            raise FilterError._of_tracks(message, batch.first_track + np.flatnonzero(status))
        warn(f"{message} A failed track is NaN from there on.")


def describe_failures(batch: Batch, status: Any, failed_at: Any) -> str:
    track = int(np.argmax(status != 0))
    why = explain(Status(int(status[track])), batch.plan.model, batch.plan.method)
    return (
        f"{np.count_nonzero(status)} of {len(status)} {'tracks' if len(status) > 1 else 'track'} failed, first "
        f"{batch.track_name(track)} at step {failed_at[track]}: {why}"
    )


def explain(status: Status, model: Model, method: Method) -> str:
    """The cause of a failure, and the remedies that this model and filter have not used yet."""
    options = Options(bool(model.dynamics._step), model.dynamics._stiff, method.square_root, method.passes > 1)
    return "{}. Remedy: {}.".format(*explanation(status, options))


def findings(batch: Batch, arrays: dict[str, Any]) -> list[str]:
    """The warnings of a run. A track counts only for the first of its alarms, as the others are likely to follow from
    it.
    """
    found = [uneven] if (uneven := ignored_intervals(batch)) else []
    raised = [arrays[name] for name in batch.plan.alarm_keys]
    gates = dict(_overworked_gates(batch, arrays)) if batch.plan.gated else {}
    if not any(map(np.count_nonzero, raised)):
        return found + list(gates.values())
    unexplained = np.ones(batch.tracks, bool)
    for alarm in Alarm:
        for source, bits in enumerate(raised):
            which = np.flatnonzero((bits & alarm.value).astype(bool) & unexplained)
            if len(which) and not (alarm == Alarm.LOCKED_OUT and source - 1 in gates):
                index = arrays["mode_failures"][which[0]].argmax() if alarm == Alarm.MODE_FAILED else source - 1
                found.append(describe(alarm, batch.plan, index, _where(batch, which)))
            unexplained[which] = False
    return found + list(gates.values())


def _where(batch: Batch, tracks: Any) -> str:
    """The first of the tracks at these positions, and their number; nothing for a lone track that has no id."""
    if batch.tracks > 1:
        return f" in {batch.track_name(tracks[0])} ({len(tracks)} of {batch.tracks} tracks are like it)"
    return f" in {batch.track_name(0)}" if batch.all_tracks > 1 or batch.record.times.labels.ids else ""


def _overworked_gates(batch: Batch, arrays: dict[str, Any]) -> Iterator[tuple[int, str]]:
    """The gates that rejected a tenth of some track's readings, and far more than chance would."""
    model = batch.plan.model
    for s in batch.plan.gated:
        sensor = list(model._sensors.values())[s]
        readings, rejected = arrays[key("gate_counts", s)].T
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
                f"{_where(batch, suspects)}, where its probability explains about "
                f"{chance * readings[track]:.2g}. {LOCK_OUT_REMEDY}",
            )
