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
from .code_origin import is_library_scope
from .namespace import Namespace
from .program import ELEMENTARY, Program
from .scipy_calls import TRACED_PACKAGES
from .symbols import Symbol, Untraceable, node_of

_NUMPY_NAMES = {name.replace("arc", "a"): name for name in ELEMENTARY} | dict(pow="power", fabs="abs", lgamma="gammaln")
_STORE_REMEDY = (
    "build the result as a list or with np.array([...]), or assign into np.zeros_like(x), "
    "which takes shape= for a matrix"
)
_NOT_FOLLOWED = (
    "it reaches a SciPy object by a way that tracing does not follow",
    "keep the object in a global, an attribute, a list or a dict, and write type(self) for self.__class__",
)


def symbols_of(name: str, size: int) -> Any:
    """Return the array of symbols that a function is given for the input of this name."""
    return np.fromiter((Symbol((name, i)) for i in range(size)), object, size).view(Traced)


def program_of(items: Any) -> Program:
    """Return the Program for an array of symbols and numbers, in row-major order."""
    return Program.of(map(node_of, items.flat))


def trace(call: Callable[[Any], Any], function: Any, what: str, fallback: str) -> Any:
    """Return call(function), where the function sees the NumPy and SciPy of namespace.py.

    If that fails, the message names the function as `what`, and offers `fallback` as the last resort.
    """

    def call_in(namespace: Namespace) -> Any:
        is_object = isinstance(function.__call__, MethodType)  # then it is the bound __call__ that can be adapted
        with np.errstate(all="ignore"):
            return call(namespace.adapted(function.__call__ if is_object else function))

    def unless_random(namespace: Namespace) -> Any:
        result = call_in(namespace)
        if namespace.generators and _draws_random_numbers(call_in, namespace.follows_objects):
            raise ModelError(
                f"{what} draws random numbers, but its traced form gives the same draw every time. It must "
                f"depend on its arguments alone: state its noise as Q, R or an argument w, {fallback}."
            )
        return result

    namespace = Namespace()
    try:
        return unless_random(namespace)
    except ModelError:
        raise
    except (Untraceable, Exception) as error:
        if namespace.made_proxy:  # some code, such as C, rejects proxies, so try again without them
            with suppress(Untraceable, Exception):
                return unless_random(Namespace(follows_objects=False))
        place, line = _location(error)
        refusal = error.__cause__ if isinstance(error.__cause__, Untraceable) else error
        problem, remedy = _diagnose_scipy(error) or _diagnose(refusal, line)
        cause = None if isinstance(refusal, Untraceable) else error
        raise ModelError(f"{what} cannot be traced: {problem}.{place}To mend it, {remedy}; {fallback}.") from cause


def _draws_random_numbers(call_in: Callable[[Namespace], Any], follows_objects: bool) -> bool:
    """Whether two calls find their generators in different states. One seeded alike in each call is not random."""
    states = []
    for _ in range(2):
        call_in(namespace := Namespace(follows_objects))
        states.append([state for _, state in namespace.generators.values()])
    return states[0] != states[1]


def _module(frame: FrameType) -> str:
    return frame.f_globals.get("__name__") or ""


def _diagnose_scipy(error: BaseException) -> tuple[str, str] | None:
    """Return a problem and remedy if the user's code called scipy.stats, or a spline or rotation without its proxy."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    called = [_module(b) for a, b in pairwise(frames) if not is_library_scope(a.f_globals)]
    if any(module.startswith("scipy.stats") for module in called):
        return (
            "scipy.stats has no traced form",
            "write the formula out with scipy.special's gammaln or log_ndtr",
        )
    return _NOT_FOLLOWED if any(module.startswith(TRACED_PACKAGES) for module in called) else None


def _location(error: BaseException) -> tuple[str, str]:
    """Return the user's last line in the traceback, both formatted for a message and as bare source."""
    lines = [
        (frame.f_code.co_filename, number)
        for frame, number in traceback.walk_tb(error.__traceback__)
        if not is_library_scope(frame.f_globals)
    ]
    if not lines:
        return " ", ""
    file, number = ([line for line in lines if "site-packages" not in line[0]] or lines)[-1]
    line = linecache.getline(file, number).strip()
    return f'\n  File "{file}", line {number}\n    {line}\n', line


def _is_refused_argument(error: BaseException) -> bool:
    """Whether a replacement was called with arguments that it lacks. Python's message would give its private name."""
    *_, (frame, _) = traceback.walk_tb(error.__traceback__)
    callers = "arrays", "numpy_calls", "scipy_calls", "interpolants", "rotations"
    is_replacement = _module(frame) in [f"{__package__}.{caller}" for caller in callers]
    return isinstance(error, TypeError) and is_replacement and bool(re.match(r"(_\w+|<lambda>)\(\) ", str(error)))


def _diagnose(error: BaseException, line: str) -> tuple[str, str]:
    """Return the problem and its remedy, given the error and the source line that raised it."""
    if not isinstance(error, Untraceable):
        problem = f"it raised {type(error).__name__}: {error}"
        if _is_refused_argument(error):
            keyword = re.search(r"keyword argument ('\w+')", str(error))
            given = f"the argument {keyword[1]}" if keyword else "these arguments"
            return f"a function of NumPy or SciPy does not take {given} when traced", "call it in a plainer way"
        if "Cannot cast ufunc" in str(error) and "input" in str(error):
            return "this linear algebra has no traced form", "use np.linalg's solve, inv, det, slogdet or norm"
        if "Cannot cast" in str(error):
            return problem, _STORE_REMEDY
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
        return f"{error.detail} has no traced form", error.remedy
    if error.kind == "float" and (names := re.findall(r"\bmath\.(\w+)\(", line)):
        spellings = {name: _NUMPY_NAMES.get(name, name) for name in names}.items()
        pairs = [f"{'np' if hasattr(np, new) else 'scipy.special'}.{new} for math.{old}" for old, new in spellings]
        return "the math module takes only plain floats", "write " + " and ".join(pairs)
    if error.kind == "store" or re.search(r"\]\s*[-+*/]?=[^=]", line):
        return "it stores a traced value in an array of floats", _STORE_REMEDY
    remedy = f"drop float(), write np.sin for math.sin and the like, and {_STORE_REMEDY}"
    return "it needs a value as a plain float", remedy
