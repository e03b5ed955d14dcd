"""Run the C compiler at run time, and load the libraries that it makes."""

import _ctypes
import ctypes
import ctypes.util
import errno
import os
import platform
import re
import shlex
import shutil
import subprocess
import tempfile
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache, lru_cache
from pathlib import Path

from .._base.locks import ProcessLock

_CACHED_IMAGES = 64  # libraries are cached as bytes, so a model that is built many times is compiled once

# These follow the flags in $CC, and undo those that would change how a result is rounded.
EXACT_ARITHMETIC = "-fno-fast-math", "-ffp-contract=off", *["-mfpmath=sse"] * (platform.machine() == "x86_64")

_lock = ProcessLock()


class CompileError(Exception):
    """Compiling failed. The message is the compiler's own, where it gave one."""


class LoadError(CompileError):
    """Neither the source nor the compiler is at fault: there is no place to write code, or to load it from."""


def _load_error(problem: str, error: OSError) -> LoadError:
    return LoadError(
        f"compiled code could not be {problem} {tempfile.tempdir or 'a temporary folder'} ({error}). "
        "If that folder is full, read-only or forbids execution, set TMPDIR to another"
    )


@contextmanager
def _temporary_folder() -> Iterator[Path]:
    try:
        with tempfile.TemporaryDirectory(prefix="nlkf-") as folder:
            yield Path(folder).absolute()
    except OSError as error:
        raise _load_error("written to", error) from error


@cache
def _maths_library() -> ctypes.CDLL:
    process = ctypes.CDLL(None)
    return process if hasattr(process, "fegetenv") else ctypes.CDLL(ctypes.util.find_library("m"))


@contextmanager
def _keeping_floating_point_mode() -> Iterator[None]:
    """A library that was linked with -Ofast or the like makes the thread that loads it flush tiny numbers to zero."""
    maths, mode = _maths_library(), (ctypes.c_uint64 * 32)()  # this is larger than any system's fenv_t
    maths.fegetenv(mode)
    try:
        yield
    finally:
        maths.fesetenv(mode)


def _open(path: Path) -> ctypes.CDLL:
    try:
        with _keeping_floating_point_mode():
            return ctypes.CDLL(str(path))
    except OSError as error:
        if missing := re.search(r"undefined symbol: (\w+)", str(error)):
            raise CompileError(f"{missing[1]} is used, but is defined nowhere") from None
        raise _load_error("loaded from", error) from error


def _open_from_memory(image: bytes, link: Path) -> ctypes.CDLL:
    with open(os.memfd_create("nlkf-model"), "wb") as file:
        file.write(image)
        file.flush()
        link.symlink_to(f"/proc/self/fd/{file.fileno()}")
        return _open(link)


class Library:
    """A loaded shared library. It is unloaded with this object, so whoever keeps an address must keep this too."""

    def __init__(self, image: bytes) -> None:
        with _temporary_folder() as folder:
            # The loader would reuse a loaded library of the same name, so each object has a name of its own.
            path = folder / f"model-{id(self)}.so"
            path.write_bytes(image)
            try:
                self._loaded = _open(path)
            except LoadError as refusal:  # the folder may forbid execution
                try:
                    self._loaded = _open_from_memory(image, path.with_suffix(".link"))
                except (AttributeError, OSError, LoadError):  # only Linux has memfd_create, and not in every Python
                    raise refusal from refusal.__cause__
        weakref.finalize(self, _ctypes.dlclose, self._loaded._handle).atexit = False

    def address(self, symbol: str) -> int:
        return ctypes.addressof(ctypes.c_char.in_dll(self._loaded, symbol))


def compiler() -> list[str]:
    """Return the command in $CC, or else the first of the usual compilers that exists."""
    command = shlex.split(os.environ.get("CC", ""))
    for name, *arguments in [command] if command else [["cc"], ["gcc"], ["clang"]]:
        if found := shutil.which(name):
            return [os.path.abspath(found) if os.sep in name else name, *arguments]
    raise CompileError(f"CC={command[0]} was not found" if command else "no cc, gcc or clang was found")


def build(source: str, flags: Sequence[str], libraries: Sequence[str] = (), afresh: bool = False) -> Library:
    """Compile and load a source. `afresh` skips the cache, for a source that includes files which may have changed."""
    with _lock:
        image = (_image.__wrapped__ if afresh else _image)(source, (*compiler(), *flags), tuple(libraries))
    return Library(image)


@lru_cache(_CACHED_IMAGES)
def _image(source: str, command: tuple[str, ...], libraries: tuple[str, ...]) -> bytes:
    """Return the compiled library's bytes. The compiler runs in the working folder, so relative paths in $CC work."""
    with _temporary_folder() as folder:
        text, image = folder / "model.c", folder / "model.so"
        text.write_text(source, encoding="utf-8")
        arguments = [*command, "-shared", "-fPIC", "-pipe", str(text), "-o", str(image), *libraries, "-lm"]
        try:
            done = subprocess.run(arguments, capture_output=True, text=True, errors="replace", stdin=subprocess.DEVNULL)
        except OSError as error:
            raise CompileError(str(error)) from error
        message = done.stderr.strip().replace(f"{folder}{os.sep}", "")
        if done.returncode and os.strerror(errno.ENOSPC) in message:
            raise OSError(message)
        if done.returncode or not image.exists():
            raise CompileError(message or f"{command[0]} exited with {done.returncode} and made no library")
        return image.read_bytes()
