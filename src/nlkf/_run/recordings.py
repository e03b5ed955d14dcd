"""Which pieces of a row have been recorded and compiled, and when it pays to do so.

The core runs a piece by its recording if `code` has one, and otherwise counts the use. See _core/loop/pieces.pxi.
"""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from .. import _core
from .._base.locks import ProcessLock
from .._codegen import emit_recording, native
from .._codegen.libraries import CompileError, Library
from .._codegen.recording import Node, Recording
from .._core.codes import UNRECORDED, UNTRIED
from .._core.spec import RunConfig, Spec

# The time that a recording saves at each use and the time to compile it both grow with its length, the latter
# somewhat faster. So this many uses repay a short piece, and as many again are needed for each _OPERATIONS more.
WORTH_COMPILING = 100_000
_OPERATIONS = 1500
WORTH_RECORDING = 5_000  # after this many uses a piece is recorded, to learn whether its parts must be counted
MOST_OPERATIONS = 8000  # a longer piece overflows the CPU's caches, and compiles for many seconds
MOST_FOR_A_CAPSULE = 1500  # if the usual step has no more operations, the other cases are compiled unasked
_MOST_NODES = 60_000
_MOST_STATES = 16  # with more, the general kernels are nearly as fast

recorder_lock = ProcessLock()  # there is one recorder


def _can_record(spec: Spec, config: RunConfig) -> bool:
    """A model on the tape calls other maths than a compiled one, and no path may differ from another."""
    if spec.modes and (config.live or config.smoothing):
        return False
    on_tape = native.tape_is_forced() or any(len(routine.tape) and not routine.address for routine in spec.routines)
    is_small = spec.states <= _MOST_STATES and len(spec.points.weights) * spec.states <= MOST_OPERATIONS
    return _core.has_recorder() and is_small and not on_tape and all(_can_record(own, config) for own in spec.modes)


class Recordings:
    """The recordings of one Spec, width and RunConfig, and of its modes. Their code lives as long as this object."""

    def __init__(self, spec: Spec, engine: Any, config: RunConfig) -> None:
        self._engine, self._target, self._keys = engine, _core.target, engine.count_pieces(len(spec.sensors))
        self._spec, self._config = spec, config
        # The Work and each of its modes has a run of keys.
        self.possible = [_can_record(spec, config), *(_can_record(own, config.of_modes) for own in spec.modes)]
        self.code = np.repeat(np.where(self.possible, UNTRIED, UNRECORDED).astype(np.uintp), self._keys)
        self.uses = np.zeros(len(self.code), np.longlong)
        self._sizes: dict[int, int] = {}  # the number of operations in each recorded piece
        self._parts: dict[int, list[int]] = {}
        self._libraries: list[Library] = []
        self._ready_for_c: set[bool] = set()
        self._module: Any = _core.load("recorder") if any(self.possible) else None

    def _recorder(self, key: int = 0) -> Any:
        layout = self._engine.Layout(self._spec, self._config)
        return self._module.Recorder(layout, _MOST_NODES, self._engine.FUSES, key // self._keys)

    def _record(self, key: int) -> Recording | None:
        """None if the piece cannot be compiled, or has been."""
        if self.code[key] != UNTRIED:
            return None
        fields, self._parts[key] = self._recorder(key).record(key % self._keys)
        if fields:
            nodes = [Node.of(self._module.NODES[kind], *rest) for kind, *rest in fields["nodes"]]
            recording = Recording(**fields | {"nodes": nodes})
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
            if not self.possible[0] or everything in self._ready_for_c:
                return
            own, given = (self._recorder().live_pieces(given) for given in (False, True))
            keys = self._recordable(own, True)
            is_short = sum(self._sizes[key] for key in keys) <= MOST_FOR_A_CAPSULE
            if is_short and self._spec.method.passes == 1:
                keys += self._recordable(self._engine.call_pieces(len(self._spec.sensors), self._spec.inputs > 0), True)
            if everything or is_short:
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
