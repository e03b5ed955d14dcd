"""The table of the core's named fields, from which their memory, results, tables and checkpoints follow.

Arrays go by a field's *key*: its name, then the number of its sensor if it has one (nis0), and before both the number
of its mode (mode1_x). Checkpoints store the keys, so a field that a live filter keeps cannot be renamed.
"""

import math
import re
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

# Lifetimes, longest first. A recorded piece writes back only the fields that outlive it: see loop/pieces.pxi.
BETWEEN_ROWS, WITHIN_ROW, WITHIN_STEP, WITHIN_STAGE = range(4)
SCRATCH = 4  # no piece reads it before writing it
FIXED = 5  # a constant, or memory that no piece touches

# Uses, as bits.
CARRIED = 1  # it goes on from the end of one record to the start of the next
PORTABLE = 2  # a filter of any other kind can go on from it too
HISTORY = 4  # keep= can ask for its value at every row
ESTIMATE = 8  # it is read off the present estimate, so a smoother gives it on the way back
SHOWN = 16  # an update leaves it, and a live filter shows it until the next
OUTCOME = 32  # it tells how a track ended, and so is written for failed tracks too
OPTIONAL = 64  # it has memory only in a run that loads or keeps it; kernels find it in `optional`, or else NULL
BY_BELIEF = 128  # the belief loads and saves it, as it does not lie in the arena as arrays hold it
REPORTED = 256  # a Result shows it, with one value for each track
BESIDE = 512  # a live filter keeps it beside its records, and a state has it only if there is something to keep
ADDED = 1024  # a checkpoint of an earlier release lacks it, and it is then 0

STATE = CARRIED | PORTABLE
KEPT_ESTIMATE = HISTORY | ESTIMATE
KEPT_OUTPUT = HISTORY | SHOWN


class Field(NamedTuple):
    """Each dimension of `shape` is a number, or a name that Spec.shape knows. None leaves the size to the layout."""

    name: str
    shape: tuple[int | str, ...] | None = ()
    lifetime: int = BETWEEN_ROWS
    use: int = 0
    by_sensor: bool = False
    missing: float = math.nan  # in a history, where a sensor had no reading or the track had failed
    dtype: str = "float64"  # in a result
    filters: tuple[str, ...] = ("gaussian", "modes", "particles")  # the kinds that offer it as a history
    heading: str = "{item}_{name}"  # of its column in a table for each state or mode, if it is a vector over those


VECTOR, MATRIX = ("state",), ("error", "error")

FIELDS = (
    # Histories, in the order of a result's table.
    Field("x", VECTOR, BETWEEN_ROWS, STATE | KEPT_ESTIMATE, heading="{item}"),
    Field("P", MATRIX, BETWEEN_ROWS, STATE | KEPT_ESTIMATE),
    Field("std", ("error",), BETWEEN_ROWS, KEPT_ESTIMATE | OPTIONAL),
    Field("probabilities", ("mode",), WITHIN_ROW, KEPT_ESTIMATE, filters=("modes",), heading="probability_{item}"),
    Field("x_prior", VECTOR, WITHIN_ROW, HISTORY, heading="{item}_prior"),
    Field("P_prior", MATRIX, WITHIN_ROW, HISTORY),
    Field("innovation", ("component",), WITHIN_STEP, KEPT_OUTPUT, by_sensor=True),
    Field("S", ("component", "component"), WITHIN_STEP, KEPT_OUTPUT, by_sensor=True),
    Field("nis", (), WITHIN_STEP, KEPT_OUTPUT, by_sensor=True),
    Field("rejected", (), WITHIN_ROW, HISTORY, by_sensor=True, missing=0, dtype="bool"),
    Field("weight", (), WITHIN_ROW, HISTORY, by_sensor=True, filters=("gaussian", "particles")),
    Field("iterations", (), WITHIN_ROW, HISTORY, by_sensor=True, missing=0, dtype="int32", filters=("gaussian",)),
    Field("convergence", (), WITHIN_ROW, HISTORY, by_sensor=True, filters=("adaptive",)),  # the fading factor
    Field("log_likelihoods", (), BETWEEN_ROWS, HISTORY | OPTIONAL),
    Field("ess", (), SCRATCH, HISTORY, filters=("particles",)),
    # The rest of a filter's state.
    Field("params", ("parameter",)),
    Field("t", use=STATE),
    Field("t_rest", use=STATE),  # what rounding has left out of t
    Field("dt", use=STATE),
    Field("u", ("input",), use=STATE),
    Field("L", None, use=STATE),  # the lower root of P, in the square-root form
    Field("memory", None, use=CARRIED, by_sensor=True),  # what an adaptive filter remembers of earlier readings
    Field("tally", (2,), WITHIN_ROW),  # the row's log-likelihood accumulator
    Field("Kt", ("component", "error"), WITHIN_STEP, SHOWN, by_sensor=True),  # the gain, transposed
    Field("log_probabilities", ("mode",), use=CARRIED),
    Field("cloud", None, FIXED, CARRIED | BY_BELIEF),  # the state and log weight of each particle
    Field("drawn", (), SCRATCH, CARRIED),  # whether there is a cloud yet
    Field("stream", (3,), SCRATCH, CARRIED),  # the two halves of the seed, and the number of random events so far
    Field("number_shift", (), SCRATCH, CARRIED | ADDED),  # a track's number for those, less its place in the batch
    Field("own_params", ("parameter",), use=CARRIED | BESIDE),  # the filter's own values; NaN where the model's hold
    Field("track_params", ("parameter",), use=CARRIED | BESIDE),  # each track's own; NaN where the filter's hold
    Field("bank_clock", (4,), use=BESIDE),  # the bank's t and t_rest, whether tracks share them, and the next number
    Field("bank_u", ("input",), use=BESIDE),  # the last input that was given for all tracks
    Field("last_status", use=BESIDE),  # of the last live call
    Field("not_updated", use=BESIDE),  # whether the last update left the track out
    # What a live filter that makes passes keeps of the row in progress, to run it again at each reading.
    Field("anchor", None, WITHIN_ROW),  # the state before the row
    Field("interval", (), WITHIN_ROW),
    Field("row_tally", (2,), SCRATCH),
    Field("row_params", ("parameter",), SCRATCH),
    Field("u", ("input",), SCRATCH, by_sensor=True),
    Field("gave_R", (), WITHIN_ROW, by_sensor=True),
    Field("awaited", (), SCRATCH, by_sensor=True),
    # What a run is given.
    Field("z", ("reading",), by_sensor=True),
    Field("R", ("component", "component"), WITHIN_ROW, by_sensor=True),
    Field("sigma", ("component",), use=OPTIONAL, by_sensor=True),
    Field("stamp"),  # the row's time
    Field("spacing"),  # the interval between rows that have no stamps
    Field("length", (), SCRATCH),  # the track's number of rows
    # The iterated smoother's point of expansion, and the score of the trajectory through those points.
    Field("expansion_x", VECTOR, WITHIN_ROW),
    Field("expansion_P", MATRIX, WITHIN_ROW),
    Field("cost"),
    Field("defect"),
    Field("expected_cost"),
    # What a run ends with.
    Field("log_likelihood", (), SCRATCH, REPORTED),
    Field("status", use=STATE | OUTCOME | REPORTED, dtype="int8"),
    Field("failed_at", (), SCRATCH, OUTCOME | REPORTED, dtype="int64"),
    Field("alarms", (), SCRATCH, OUTCOME, dtype="uint16"),  # the alarms of the dynamics, as bits
    Field("alarms", (), SCRATCH, OUTCOME, by_sensor=True, dtype="uint16"),
    Field("guarded", use=OUTCOME | REPORTED, dtype="int64"),  # how often the Gaussian projection's guard has acted
    Field("gate_counts", (2,), use=OUTCOME, by_sensor=True, dtype="int64"),  # readings, and those that were rejected
    Field("mode_failures", ("mode",), SCRATCH, OUTCOME, dtype="int64"),  # how often each mode has failed
    Field("components", by_sensor=True, dtype="int16"),  # how many were read at each row; Python counts them
)

# Kernels run from one field of a group into the next, and the layout asserts that they lie so.
GROUPS = {
    "environment": ("params", "t", "dt", "u"),  # what a model's functions read besides x
    "state": ("t", "dt", "u", "x", "P", "L", "memory", "t_rest", "guarded", "tally"),
    "estimate": ("x", "P", "L"),
    "innovation": ("innovation", "S"),
    "prior": ("x_prior", "P_prior"),
    "expansion": ("expansion_x", "expansion_P"),
}

_BY_NAME = {(field.name, field.by_sensor): field for field in FIELDS}
HISTORIES = {field.name: field for field in FIELDS if field.use & HISTORY}


def neighbours(field: Field) -> set[str]:
    """The fields that this one may lie directly after, if it is in a group and not its first."""
    before = {a for group in GROUPS.values() for a, b in pairwise(group) if b == field.name}
    if not before or field != _BY_NAME.get((field.name, False), field):
        return set()
    return before | {field.name} if field.by_sensor else before


def key(name: str, sensor: int | None = None, mode: int | None = None) -> str:
    own = name if sensor is None else f"{name}{sensor}"
    return own if mode is None else f"mode{mode}_{own}"


class Key(NamedTuple):
    field: Field
    sensor: int | None
    mode: int | None


@lru_cache(4096)
def parse(key: str) -> Key:
    """A key that is not in the table, as a checkpoint may hold, is that of a field with no use."""
    mode, name, sensor = re.fullmatch(r"(?s)(?:mode([0-9]+)_)?(.*?)([0-9]*)", key).groups()  # type: ignore[union-attr]
    field = _BY_NAME.get((name, bool(sensor)), Field(name))
    return Key(field, int(sensor) if sensor else None, int(mode) if mode else None)


def has_use(key: str, use: int) -> bool:
    return bool(parse(key).field.use & use)
