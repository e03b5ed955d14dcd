"""Telling the user about failed tracks and overworked gates, once for a run."""

from typing import Any

import numpy as np

from .._base.errors import FilterError, Status, warn
from .._model.model import Model
from .batch import Batch

ERRORS = "warn", "raise", "ignore"


def report(batch: Batch, arrays: dict[str, Any], errors: str, first_track: int = 0) -> None:
    report_failures(arrays["status"], arrays["failed_at"], errors, first_track)
    report_gates(batch.plan.model, arrays, errors, first_track)


def report_failures(status: Any, failed_at: Any, errors: str, first_track: int = 0) -> None:
    if errors == "ignore" or not status.any():
        return
    track = int(np.argmax(status != 0))
    cause = Status(int(status[track]))
    message = (
        f"{np.count_nonzero(status)} of {len(status)} track{'s' * (len(status) > 1)} failed, first track "
        f"{first_track + track} at step {failed_at[track]}: {cause.cause}. Remedy: {cause.remedy}."
    )
    if errors == "raise":
        raise FilterError(message)
    warn(f"{message} A failed track is NaN from there on.")


def report_gates(model: Model, arrays: dict[str, Any], errors: str, first_track: int = 0) -> None:
    """Warn of tracks in which a gate took a tenth of the readings, and far more than chance would."""
    for s, (name, sensor) in enumerate(model._sensors.items()):
        if errors == "ignore" or f"gate_counts{s}" not in arrays:
            continue
        from scipy.special import bdtrc

        readings, rejected = arrays[f"gate_counts{s}"].T
        chance = 1 - sensor.gate
        suspects = np.flatnonzero(
            (rejected >= 5) & (rejected >= max(0.1, min(3 * chance, 0.5 + chance / 2)) * readings)
        )
        suspects = suspects[bdtrc(rejected[suspects] - 1, readings[suspects], chance) < 1e-6 / len(readings)]
        if len(suspects):
            track = suspects[0]
            tracks = f" in track {first_track + track} ({len(suspects)} of {len(readings)} tracks are like it)"
            warn(
                f"The gate of {'the sensor' if name is None else f'sensor {name!r}'} rejected {rejected[track]} of "
                f"{readings[track]} readings{tracks * (len(readings) > 1)}, where its probability explains about "
                f"{chance * readings[track]:.2g}. The filter may have locked itself out: R, Q or P0 is probably too "
                "small. Raise them or widen the gate; keep=('rejected',) shows which readings were lost."
            )
