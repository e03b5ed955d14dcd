"""Call a NumPy function on symbols, and explain it when that cannot be done."""

import linecache
import re
import traceback
from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise
from types import FrameType, MethodType
from typing import Any

import numpy as np

from .._base.errors import ModelError
from .arrays import Traced
from .namespace import Namespace
from .owners import is_library
from .program import Program
from .scipy_calls import WITH_TRACED_METHODS
from .symbols import Symbol, Untraceable, node_of

_NUMPY_NAMES = {"pow": "power", "fabs": "abs", "lgamma": "gammaln", **{
    f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")}}  # fmt: skip
_STORE = (
    "build the result as a list or with np.array([...]), or assign into np.zeros_like(x), "
    "which takes shape= for a matrix"
)
_OUT_OF_SIGHT = (
    "it reaches a SciPy object by a way that tracing does not follow",
    "keep the object in a global, an attribute, a list or a dict, and write type(self) for self.__class__",
)


def symbols_of(name: str, size: int) -> Any:
    """One of a routine's inputs, as the array that a function is given."""
    return np.fromiter((Symbol((name, i)) for i in range(size)), object, size).view(Traced)


def program_of(items: Any) -> Program:
    """Of symbols and numbers, in row-major order."""
    return Program.of(map(node_of, items.flat))


def trace(call: Callable[[Any], Any], function: Any, what: str, way_out: str) -> Any:
    """call(function), with the function seeing the NumPy and SciPy of namespace.py."""

    def within(namespace: Namespace) -> Any:
        with np.errstate(all="ignore"):
            return call(namespace.adapted(_as_method(function)))

    namespace = Namespace()
    try:
        return within(namespace)
    except ModelError:
        raise
    except (Untraceable, Exception) as error:
        if namespace.has_stood_in:  # some code, as in C, takes nothing but the object itself
            with suppress(Untraceable, Exception):
                return within(Namespace(follows_objects=False))
        place, line = _place(error)
        refusal = error.__cause__ if isinstance(error.__cause__, Untraceable) else error
        problem, mend = _in_scipy(error) or _diagnose(refusal, line)
        raise ModelError(f"{what} cannot be traced: {problem}.{place}To mend it, {mend}; {way_out}.") from (
            None if isinstance(refusal, Untraceable) else error
        )


def _module(frame: FrameType) -> str:
    return frame.f_globals.get("__name__") or ""


def _in_scipy(error: BaseException) -> tuple[str, str] | None:
    """If the user's code called a distribution; or a spline or a rotation itself, and not its stand-in."""
    modules = [_module(frame) for frame, _ in traceback.walk_tb(error.__traceback__)]
    called = [b for a, b in pairwise(modules) if not is_library(a)]
    if any(module.startswith("scipy.stats") for module in called):
        return "scipy.stats has no traced form", "write the formula out in NumPy, with scipy.special's gammaln or erf"
    return _OUT_OF_SIGHT if any(module.startswith(WITH_TRACED_METHODS) for module in called) else None


def _place(error: BaseException) -> tuple[str, str]:
    """The user's last line on the way to the error: as a message shows it, and bare."""
    lines = [
        (frame.f_code.co_filename, number)
        for frame, number in traceback.walk_tb(error.__traceback__)
        if not is_library(_module(frame))
    ]
    if not lines:
        return " ", ""
    file, number = ([each for each in lines if "site-packages" not in each[0]] or lines)[-1]
    line = linecache.getline(file, number).strip()
    return f'\n  File "{file}", line {number}\n    {line}\n', line


def _as_method(function: Any) -> Any:
    """A callable object as its __call__, which can be adapted."""
    return function.__call__ if isinstance(function.__call__, MethodType) else function


def _diagnose(error: BaseException, line: str) -> tuple[str, str]:
    if not isinstance(error, Untraceable):
        problem = f"it raised {type(error).__name__}: {error}"
        if "Cannot cast" in str(error):
            return problem, _STORE
        if "arrays used as indices" in str(error):
            return problem, "choose with np.where(condition, a, b), not with a mask"
        return problem, "check the line against the sizes of x, u and the parameters, and use only NumPy on them"
    if error.kind == "bool":
        return (
            "it branches on a value that is not known yet (if, while, and, or, min, max)",
            "write np.where(condition, a, b), np.minimum, np.maximum or np.clip, and join conditions with & and |",
        )
    if error.kind == "int":
        return (
            "it needs a value as an integer, an index or a key",
            "look values up with np.interp or np.where, and round with np.floor or np.rint",
        )
    if error.kind == "unsupported":
        return f"{error.detail} has no traced form", error.mend
    if error.kind == "float" and (names := re.findall(r"\bmath\.(\w+)\(", line)):
        spellings = [_NUMPY_NAMES.get(name, name) for name in names]
        pairs = [
            f"{'np' if hasattr(np, new) else 'scipy.special'}.{new} for math.{old}"
            for old, new in zip(names, spellings)
        ]
        return "the math module takes only plain floats", "write " + " and ".join(dict.fromkeys(pairs))
    if error.kind == "store" or re.search(r"\]\s*[-+*/]?=[^=]", line):
        return "it stores a traced value in an array of floats", _STORE
    return ("it needs a value as a plain float", f"drop float(), write np.sin for math.sin and the like, and {_STORE}")
