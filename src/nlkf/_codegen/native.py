"""Compile generated C to machine code, and fall back to the tape interpreter if there is no compiler."""

import ctypes
import os
from pathlib import Path

from .. import _core
from .._base.errors import warn
from .._core.spec import Routine
from . import emit
from .libraries import EXACT_ARITHMETIC, CompileError, Library, LoadError, build

MAX_COMPILED_INSTRUCTIONS = 12_000  # a longer routine takes the compiler longer than it is likely to save
_FLAGS = *EXACT_ARITHMETIC, "-fno-math-errno", "-w", "-fno-tree-slp-vectorize", "-fno-plt"

# Flags cannot undo what a wrapper script adds after them, so every library tests its own arithmetic.
_ARITHMETIC_TEST = """
int rounds_as_written(void) {
  static volatile double small = 0x1p-30, three = 3, five = 5, minus_zero = -0.0, nan = __builtin_nan("");
  static volatile double above_one = 1 + 0x1p-30, below_one = 1 - 0x1p-30, infinity = __builtin_inf();
  double missing = nan;
  volatile double reordered = (small + 0x1.8p52) - 0x1.8p52, fused = above_one * below_one - 1.0;
  volatile double quotient = five / 3.0, zero = minus_zero + 0.0;
  return reordered == 0 && fused == 0 && quotient == five / three && three / zero > 0 && missing != missing
         && !(__builtin_fabs(infinity) < __builtin_inf()) && sizeof 0.1 == 8;
}
"""

_warned = False


def tape_is_forced() -> bool:
    backend = os.environ.get("NLKF_BACKEND", "").strip().lower()
    if backend not in ("", "c", "tape"):
        raise ValueError(f"NLKF_BACKEND={backend!r} is not known; unset it, or use 'c' or 'tape'")
    return backend == "tape"


def compile_source(source: str, operations: int, target: _core.Target) -> Library:
    """Compile source from emit.py or emit_recording.py. One with many operations is optimized less, to save time."""
    flags = ["-O2" if operations < 800 else "-O1", *_FLAGS, *target.flags, "-I", str(Path(_core.__file__).parent)]
    library = build(_ARITHMETIC_TEST + source, flags, [f"-l:{emit.LIBMVEC}"] if "_ZGV" in source else [])
    if not ctypes.CFUNCTYPE(ctypes.c_int)(library.address("rounds_as_written"))():
        raise CompileError("this one changes how numbers are rounded, as -ffast-math does")
    return library


def compile_routines(routines: list[Routine], lanes: int) -> None:
    """Set the address of each routine, or raise CompileError."""
    operations = sum(len(routine.instructions) for routine in routines)
    library = compile_source(emit.source(routines, _core.target, lanes), operations, _core.target)
    for i, routine in enumerate(routines):
        routine.address, routine.library = library.address(f"function_{i}"), library


def accelerate(routines: list[Routine], lanes: int) -> None:
    """Compile the routines that can be compiled. The rest are interpreted from their tapes, with the same results."""
    routines = [routine for routine in routines if 0 < len(routine.instructions) <= MAX_COMPILED_INSTRUCTIONS]
    if tape_is_forced() or not routines:
        return
    try:
        compile_routines(routines, lanes)
    except CompileError as error:
        warn_once(error, "models run on the slower tape interpreter")


def warn_once(error: CompileError, consequence: str) -> None:
    global _warned
    if _warned:
        return
    _warned = True
    problem = f"nlkf has no usable C compiler ({str(error)[:300]}). Install gcc or clang, or set CC"
    warn(
        f"{f'nlkf: {error}' if isinstance(error, LoadError) else problem}. Until then {consequence}; "
        "NLKF_BACKEND=tape chooses the tape without this warning.",
        RuntimeWarning,
    )
