"""The C compiler at run time, and the libraries that it makes."""

import _ctypes
import ctypes
import os
import shlex
import shutil
import subprocess
import tempfile
import threading
import weakref
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

_KEPT_IMAGES = 64  # so that a model which is built again and again is compiled once

_lock = threading.Lock()


class CompileError(Exception):
    """With the compiler's own message."""


class LoadError(CompileError):
    """The compiler did its work, but the system would not load the result."""


def _unlock_after_fork() -> None:
    global _lock
    _lock = threading.Lock()


os.register_at_fork(after_in_child=_unlock_after_fork)


class Library:
    """Loaded code. It is unloaded when this object goes, so whoever keeps an address keeps this too."""

    def __init__(self, image: bytes) -> None:
        try:
            with tempfile.TemporaryDirectory(prefix="nlkf-") as folder:
                # The loader takes a name that it has seen for the same library, so the name is this object's own.
                path = Path(folder, f"model-{id(self)}.so")
                path.write_bytes(image)
                self._loaded = ctypes.CDLL(str(path))
        except OSError as error:
            raise LoadError(
                f"compiled code could not be loaded from {tempfile.gettempdir()} ({error}). "
                "If that folder is full or forbids execution, set TMPDIR to another"
            ) from error
        weakref.finalize(self, _ctypes.dlclose, self._loaded._handle).atexit = False

    def address(self, symbol: str) -> int:
        return ctypes.addressof(ctypes.c_char.in_dll(self._loaded, symbol))


def compiler() -> list[str]:
    """The command in $CC, or else the first of the usual ones that exists."""
    command = shlex.split(os.environ.get("CC", ""))
    for name, *arguments in [command] if command else [["cc"], ["gcc"], ["clang"]]:
        if found := shutil.which(name):
            return [os.path.abspath(found) if os.sep in name else name, *arguments]
    raise CompileError(f"CC={command[0]} was not found" if command else "no cc, gcc or clang was found")


def build(source: str, flags: Sequence[str], libraries: Sequence[str] = ()) -> Library:
    with _lock:
        image = _image(source, (*compiler(), *flags), tuple(libraries))
    return Library(image)


@lru_cache(_KEPT_IMAGES)
def _image(source: str, command: tuple[str, ...], libraries: tuple[str, ...]) -> bytes:
    try:
        with tempfile.TemporaryDirectory(prefix="nlkf-") as folder:
            Path(folder, "model.c").write_text(source, encoding="utf-8")
            done = subprocess.run(
                [*command, "-shared", "-fPIC", "-pipe", "model.c", "-o", "model.so", *libraries, "-lm"],
                cwd=folder,
                capture_output=True,
                text=True,
                errors="replace",
                stdin=subprocess.DEVNULL,
            )
            if done.returncode:
                raise CompileError(done.stderr.strip() or f"{command[0]} exited with {done.returncode}")
            return Path(folder, "model.so").read_bytes()
    except OSError as error:
        raise CompileError(str(error)) from error
