"""Generated C as machine code, and the fall back to the tape without a compiler."""

import os
from pathlib import Path

from .. import _core
from .._base.errors import warn
from .._core.spec import Routine
from . import emit
from .libraries import CompileError, Library, LoadError, build

MOST_COMPILED_INSTRUCTIONS = 12_000  # a longer routine takes the compiler longer than it is likely to save

_warned = False


def tape_is_forced() -> bool:
    backend = os.environ.get("NLKF_BACKEND", "").strip().lower()
    if backend not in ("", "c", "tape"):
        raise ValueError(f"NLKF_BACKEND={backend!r} is not known; unset it, or use 'c' or 'tape'")
    return backend == "tape"


def compile_source(source: str, operations: int, target: _core.Target) -> Library:
    """Source from emit.py or emit_recording.py, of so many operations."""
    flags = [
        "-O2" if operations < 800 else "-O1",
        "-ffp-contract=off",
        "-fno-math-errno",
        "-w",
        "-fno-tree-slp-vectorize",
        "-fno-plt",
        *target.flags,
        "-I",
        str(Path(_core.__file__).parent),
    ]
    return build(source, flags, [f"-l:{emit.LIBMVEC}"] if "_ZGV" in source else [])


def compile_routines(routines: list[Routine], lanes: int) -> None:
    """Set the address of each routine, or raise CompileError."""
    operations = sum(len(routine.instructions) for routine in routines)
    library = compile_source(emit.source(routines, _core.target, lanes), operations, _core.target)
    for i, routine in enumerate(routines):
        routine.address, routine.library = library.address(f"function_{i}"), library


def accelerate(routines: list[Routine], lanes: int) -> None:
    """Compile what can be. The rest stays on the tape, which gives the same results."""
    routines = [routine for routine in routines if 0 < len(routine.instructions) <= MOST_COMPILED_INSTRUCTIONS]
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
