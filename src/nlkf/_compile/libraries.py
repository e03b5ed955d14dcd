"""The C compiler at run time, and the libraries that it makes."""

import _ctypes
import ctypes
import errno
import os
import re
import shlex
import shutil
import subprocess
import tempfile
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path

from .._base.locks import ProcessLock

_KEPT_IMAGES = 64  # so that a model which is built again and again is compiled once

_lock = ProcessLock()


class CompileError(Exception):
    """With the compiler's own message."""


class LoadError(CompileError):
    """Neither the source nor the compiler is at fault: there is no place to write code, or to load it from."""


def _no_place(problem: str, error: OSError) -> LoadError:
    return LoadError(
        f"compiled code could not be {problem} {tempfile.tempdir or 'a temporary folder'} ({error}). "
        "If that folder is full, read-only or forbids execution, set TMPDIR to another"
    )


@contextmanager
def _folder() -> Iterator[Path]:
    try:
        with tempfile.TemporaryDirectory(prefix="nlkf-") as folder:
            yield Path(folder).absolute()
    except OSError as error:
        raise _no_place("written to", error) from error


def _open(path: Path) -> ctypes.CDLL:
    try:
        return ctypes.CDLL(str(path))
    except OSError as error:
        if missing := re.search(r"undefined symbol: (\w+)", str(error)):
            raise CompileError(f"{missing[1]} is used, but is defined nowhere") from None
        raise _no_place("loaded from", error) from error


def _open_from_memory(image: bytes, link: Path) -> ctypes.CDLL:
    with open(os.memfd_create("nlkf-model"), "wb") as file:
        file.write(image)
        file.flush()
        link.symlink_to(f"/proc/self/fd/{file.fileno()}")
        return _open(link)


class Library:
    """Loaded code. It is unloaded when this object goes, so whoever keeps an address keeps this too."""

    def __init__(self, image: bytes) -> None:
        with _folder() as folder:
            # The loader takes a name that it has seen for the same library, so the name is this object's own.
            path = folder / f"model-{id(self)}.so"
            path.write_bytes(image)
            try:
                self._loaded = _open(path)
            except LoadError as refusal:  # as where the folder forbids execution
                try:
                    self._loaded = _open_from_memory(image, path.with_suffix(".link"))
                except (AttributeError, OSError, LoadError):  # only Linux has files in memory
                    raise refusal from refusal.__cause__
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


def build(source: str, flags: Sequence[str], libraries: Sequence[str] = (), afresh: bool = False) -> Library:
    """`afresh` is for a source that includes files which may have changed."""
    with _lock:
        image = (_image.__wrapped__ if afresh else _image)(source, (*compiler(), *flags), tuple(libraries))
    return Library(image)


@lru_cache(_KEPT_IMAGES)
def _image(source: str, command: tuple[str, ...], libraries: tuple[str, ...]) -> bytes:
    """The compiler runs in the working folder, from which any relative paths in $CC lead."""
    with _folder() as folder:
        text, image = folder / "model.c", folder / "model.so"
        text.write_text(source, encoding="utf-8")
        try:
            done = subprocess.run(
                [*command, "-shared", "-fPIC", "-pipe", str(text), "-o", str(image), *libraries, "-lm"],
                capture_output=True,
                text=True,
                errors="replace",
                stdin=subprocess.DEVNULL,
            )
        except OSError as error:
            raise CompileError(str(error)) from error
        message = done.stderr.strip().replace(f"{folder}{os.sep}", "")
        if done.returncode and os.strerror(errno.ENOSPC) in message:
            raise OSError(message)
        if done.returncode or not image.exists():
            raise CompileError(message or f"{command[0]} exited with {done.returncode} and made no library")
        return image.read_bytes()
