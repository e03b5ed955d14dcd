"""Which pieces of a row have been recorded and compiled, and when it pays to do so.

The core runs a piece by its recording if `code` has one, and otherwise counts the use. See _core/loop/pieces.pxi.
"""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._base.locks import ProcessLock
from .._compile import emit_recording, native
from .._compile.libraries import CompileError, Library
from .._compile.recording import Node, Recording
from .._core.spec import Mode, Spec

UNTRIED, UNRECORDED = 0, 1  # in place of an address

# The time that a recording saves at each use and the time to compile it both grow with its length, the latter
# somewhat faster. So this many uses repay a short piece, and as many again are needed for each _OPERATIONS more.
WORTH_COMPILING = 100_000
_OPERATIONS = 1500
WORTH_RECORDING = 5_000  # to learn early whether its parts must be counted instead
MOST_OPERATIONS = 8000  # of a piece: beyond this, code overflows the CPU's caches and compiles for many seconds
MOST_FOR_A_CAPSULE = 1500  # operations in the usual step, up to which the other cases are compiled unasked
_MOST_NODES = 60_000
_MOST_STATES = 16  # beyond which the general kernels are nearly as fast

recorder_lock = ProcessLock()  # there is one recorder


class Unit(NamedTuple):
    """A Work of the core, and the first key of its pieces."""

    spec: Spec
    mode: Mode
    first: int
    possible: bool


def _can_record(spec: Spec, mode: Mode) -> bool:
    """A model on the tape calls other maths than a compiled one, and no path may differ from another."""
    if spec.modes and (mode.live or mode.smoothing):
        return False
    on_tape = native.tape_is_forced() or any(len(routine.tape) and not routine.address for routine in spec.routines)
    is_small = spec.states <= _MOST_STATES and len(spec.points.weights) * spec.states <= MOST_OPERATIONS
    return _core.has_recorder() and is_small and not on_tape and all(_can_record(own, mode) for own in spec.modes)


class Recordings:
    """Those of one Spec, width and Mode, and of its modes. The code lives as long as this does."""

    def __init__(self, spec: Spec, engine: Any, mode: Mode) -> None:
        self._engine, self._target, self._keys = engine, _core.target, engine.count_pieces(len(spec.sensors))
        works = [(spec, mode), *((own, mode.of_modes) for own in spec.modes)]
        self.units = [Unit(*work, i * self._keys, _can_record(*work)) for i, work in enumerate(works)]
        self.code = np.repeat(
            np.array([UNTRIED if u.possible else UNRECORDED for u in self.units], np.uintp), self._keys
        )
        self.uses = np.zeros(len(self.code), np.longlong)
        self._sizes: dict[int, int] = {}  # in operations
        self._parts: dict[int, list[int]] = {}
        self._libraries: list[Library] = []
        self._ready_for_c: set[bool] = set()
        self._module: Any = _core.load("recorder") if any(unit.possible for unit in self.units) else None

    def _recorder(self, key: int = 0) -> Any:
        """Its cloud has one particle, as a piece sees only a block. A Recording's `gap` makes up for the others."""
        unit = self.units[key // self._keys]
        spec = replace(unit.spec, method=replace(unit.spec.method, particles=min(unit.spec.method.particles, 1)))
        parent = self._module.Layout(*self.units[0][:2]) if unit.first else None
        return self._module.Recorder(spec, unit.mode, _MOST_NODES, self._engine.FUSES, parent)

    def _record(self, key: int) -> Recording | None:
        """None if the piece cannot be compiled, or has been."""
        if self.code[key] != UNTRIED:
            return None
        fields, self._parts[key] = self._recorder(key).record(key % self._keys)
        if fields:
            nodes = [Node.of(self._module.NODES[kind], *rest) for kind, *rest in fields["nodes"]]
            spec, mode, *_ = self.units[key // self._keys]
            gap = spec.method.particles and self._engine.Layout(spec, mode).fields["anchor"][0] - fields["after_state"]
            recording = Recording(**fields | {"nodes": nodes, "gap": gap})
            if recording.reads_scratch:
                warnings.warn(f"nlkf has a fault in piece {key}, and runs it the slow way", RuntimeWarning, 1)
            elif recording.operations <= MOST_OPERATIONS:
                self._sizes[key] = recording.operations
                return recording
        self.code[key] = UNRECORDED
        return None

    def _is_waiting(self, key: int) -> bool:
        """Whether the piece can be compiled, and has not been."""
        return self.code[key] == UNTRIED and (key in self._sizes or self._record(key) is not None)

    def compile(self, keys: Iterable[int]) -> None:
        with recorder_lock:
            recordings = {key: recording for key in keys if (recording := self._record(key))}
            if not recordings:
                return
            source = emit_recording.source(list(recordings.values()), self._target, self._engine.WIDTH)
            try:
                library = native.compile_source(
                    source, max(each.operations for each in recordings.values()), self._target
                )
            except CompileError as error:
                self.code[self.code == UNTRIED] = UNRECORDED
                native.warn_once(error, "rows run on the slower general kernels")
                return
            self._libraries.append(library)
            for i, key in enumerate(recordings):
                self.code[key] = library.address(f"function_{i}")

    def review(self, uses: Any) -> None:
        """Compile the pieces that will have repaid it after this many uses. Another thread's turn is not waited for."""
        keys = np.flatnonzero((uses >= WORTH_RECORDING) & (self.code == UNTRIED)).tolist()
        if keys and recorder_lock.acquire(blocking=False):
            try:
                repays = {key: 1 + self._sizes[key] / _OPERATIONS for key in keys if self._is_waiting(key)}
                self.compile(key for key in repays if uses[key] >= WORTH_COMPILING * repays[key])
            finally:
                recorder_lock.release()

    def review_live(self, rows_done: int) -> None:
        self.review(self.uses)

    def compile_for_c(self, everything: bool) -> None:
        """C code cannot stop to compile, so what it may need is compiled beforehand.

        That is the usual step; and those with gaps or their own R, if they are short or `everything` is asked for.
        """
        with recorder_lock:
            if not self.units[0].possible or everything in self._ready_for_c:
                return
            own, given = (self._recorder().live_pieces(given) for given in (False, True))
            keys = self._recordable(own, True)
            if everything or sum(self._sizes[key] for key in keys) <= MOST_FOR_A_CAPSULE:
                keys += self._recordable(own + given, False) + self._recordable(given, True)
            self.compile(dict.fromkeys(keys))
            self._ready_for_c.add(everything)

    def _recordable(self, keys: list[int], usual: bool) -> list[int]:
        """Those of these pieces, or else of their parts, that wait to be compiled."""
        found = []
        for key in dict.fromkeys(self._engine.in_case(key, usual) for key in keys):
            if self._is_waiting(key):
                found.append(key)
            elif self.code[key] == UNRECORDED:
                found += self._recordable(self._parts.get(key, []), usual)
        return found
