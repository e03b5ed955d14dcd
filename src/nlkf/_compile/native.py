"""The C compiler at run time, and the fall back to the tape without one."""

import ctypes
import os
import shlex
import shutil
import subprocess
import tempfile
import threading
from collections.abc import Sequence
from pathlib import Path

from .. import _core
from .._base.errors import warn
from .._core.spec import Routine
from . import emit

MOST_COMPILED_INSTRUCTIONS = 12_000  # a longer routine takes the compiler longer than it is likely to save

_libraries: dict[tuple[str, ...], ctypes.CDLL] = {}  # never unloaded, as their addresses are in use
_lock = threading.Lock()
_warned = False


class CompileError(Exception):
    """With the compiler's own message."""


def _unlock_after_fork() -> None:
    global _lock
    _lock = threading.Lock()


os.register_at_fork(after_in_child=_unlock_after_fork)


def compiler() -> list[str]:
    """The command in $CC, or else the first of the usual ones that exists."""
    command = shlex.split(os.environ.get("CC", ""))
    for candidate in [command] if command else [["cc"], ["gcc"], ["clang"]]:
        if shutil.which(candidate[0]):
            return candidate
    raise CompileError(f"CC={command[0]} was not found" if command else "no cc, gcc or clang was found")


def build(source: str, flags: Sequence[str], libraries: Sequence[str] = ()) -> ctypes.CDLL:
    """Compile and load C, once in a process for each source."""
    key = source, *flags
    with _lock:
        if key not in _libraries:
            try:
                with tempfile.TemporaryDirectory(prefix="nlkf-") as folder:
                    Path(folder, "model.c").write_text(source, encoding="utf-8")
                    library = Path(folder, "model.so")
                    command = [*compiler(), *flags, "-shared", "-fPIC", "-pipe", "model.c", "-o", str(library)]
                    done = subprocess.run(
                        [*command, *libraries, "-lm"],
                        cwd=folder,
                        capture_output=True,
                        text=True,
                        errors="replace",
                        stdin=subprocess.DEVNULL,
                    )
                    if done.returncode:
                        raise CompileError(done.stderr.strip() or f"{command[0]} exited with {done.returncode}")
                    _libraries[key] = ctypes.CDLL(str(library))
            except OSError as error:
                raise CompileError(str(error)) from error
        return _libraries[key]


def tape_is_forced() -> bool:
    backend = os.environ.get("NLKF_BACKEND", "").strip().lower()
    if backend not in ("", "c", "tape"):
        raise ValueError(f"NLKF_BACKEND={backend!r} is not known; unset it, or use 'c' or 'tape'")
    return backend == "tape"


def compile_routines(routines: list[Routine], lanes: int) -> None:
    """Set the address of each routine, or raise CompileError."""
    source, needs_libmvec = emit.source(routines, _core.target, lanes)
    instructions = sum(len(routine.tape) for routine in routines) // 4
    flags = [
        "-O2" if instructions < 800 else "-O1",
        "-ffp-contract=off",
        "-fno-math-errno",
        "-w",
        "-fno-tree-slp-vectorize",
        "-fno-plt",
        *_core.target.flags,
        "-I",
        str(Path(_core.__file__).parent),
    ]
    library = build(source, flags, [f"-l:{emit.LIBMVEC}"] if needs_libmvec else [])
    for i, routine in enumerate(routines):
        routine.address = ctypes.cast(library[f"routine_{i}"], ctypes.c_void_p).value or 0


def accelerate(routines: list[Routine], lanes: int) -> None:
    """Compile what can be. The rest stays on the tape, which gives the same results."""
    global _warned
    routines = [routine for routine in routines if 0 < len(routine.tape) // 4 <= MOST_COMPILED_INSTRUCTIONS]
    if tape_is_forced() or not routines:
        return
    try:
        compile_routines(routines, lanes)
    except CompileError as error:
        if not _warned:
            _warned = True
            warn(
                f"nlkf has no usable C compiler ({str(error)[:300]}), so models run on its slower tape interpreter. "
                "Install gcc or clang, or set CC; NLKF_BACKEND=tape chooses the tape without this warning.",
                RuntimeWarning,
            )
