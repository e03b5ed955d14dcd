"""Tapes as C source. Only numbers and fixed names go into it, never text of the user's."""

import ctypes
import math
from collections.abc import Iterable
from functools import cache

from .._core import Target, load
from .._core.spec import Routine
from .tape import CONSTANT, FUSED, LOAD, LOOK_UPS, STORE, operation_names

_INPUTS = "x", "P", "env"
BINARY = "pow", "atan2"
_OWN = "exp", "sin", "cos"  # of _core/elementary.h, where multiply-adds fuse
_IN_LIBMVEC = {
    *BINARY, *_OWN, "expm1", "log", "log1p", "erf", "tan", "asin", "acos", "atan",
    "sinh", "cosh", "tanh", "asinh", "acosh", "atanh",
}  # fmt: skip
LIBMVEC = "libmvec.so.1"


@cache
def vector_symbol(name: str, target: Target) -> str | None:
    """glibc's vector version of a function, if this machine has it and it is wanted."""
    if name not in _IN_LIBMVEC or not target.libmvec or (name in _OWN and load(target.single).FUSES):
        return None
    symbol = f"_ZGV{target.libmvec}N{target.call_lanes}{'vv' if name in BINARY else 'v'}_{name}"
    try:
        return symbol if hasattr(ctypes.CDLL(LIBMVEC), symbol) else None
    except OSError:
        return None


def preamble(operations: Iterable[str], target: Target, lanes: int) -> str:
    """What a source begins with if its model uses these. It defines vector_NAME for those that glibc has."""
    vectored = {name: symbol for name in sorted(set(operations)) if (symbol := vector_symbol(name, target))}
    return "\n".join(
        [
            f'#define LANES {lanes}\n#include "operations.h"',
            f"typedef double wide __attribute__((vector_size({8 * target.call_lanes})));",
            *(_vector_call(name, symbol, lanes, target.call_lanes) for name, symbol in vectored.items()),
        ]
    )


def _vector_call(name: str, symbol: str, lanes: int, call_lanes: int) -> str:
    """One lane goes through the vector routine too, so a track gives the same bits alone as in a batch."""
    arguments = ["a", "b"] if name in BINARY else ["a"]

    def call(form: str) -> str:
        return f"{symbol}({', '.join(form.format(a) for a in arguments)})"

    if lanes == 1:
        body = f"return {call('{} - (wide){{0}}')}[0];"
    else:
        parts = " ".join(f"r.part[{i}] = {call(f'((halves){{}}).part[{i}]')};" for i in range(lanes // call_lanes))
        union = f"typedef union {{ lane whole; wide part[{lanes // call_lanes}]; }} halves;"
        body = f"{union} halves r; {parts} return r.whole;"
    return (
        f"wide {symbol}({', '.join('wide' for _ in arguments)}) __attribute__((const));\n"
        f"LANE_INLINE lane vector_{name}(lane a, lane b) {{ {body} }}"
    )


def function_for(name: str, target: Target) -> str:
    return f"vector_{name}" if vector_symbol(name, target) else f"op_{name}"


def number(value: float) -> str:
    if math.isfinite(value):
        return value.hex()
    return '__builtin_nan("")' if math.isnan(value) else f"{'-' if value < 0 else ''}__builtin_inf()"


def source(routines: list[Routine], target: Target, lanes: int) -> str:
    """C for function_0, function_1 and so on."""
    names = operation_names()
    used = {names[op] for routine in routines for op in routine.instructions[:, 0].tolist() if op >= 0}
    functions = (_function(f"function_{i}", routine, target) for i, routine in enumerate(routines))
    return "\n".join([preamble(used, target, lanes), *functions])


def _function(name: str, routine: Routine, target: Target) -> str:
    """Each instruction defines a variable of its own."""
    names, lines = operation_names(), []
    holder: dict[int, int] = {}  # the instruction that last wrote each register
    for k, (op, to, a, b, c) in enumerate(routine.instructions.tolist()):
        if op == STORE:
            lines.append(f"out[{to}] = v{holder[a]};")
            continue
        if op == LOAD:
            value = f"{_INPUTS[a]}[{b}]"
        elif op == CONSTANT:
            value = f"splat({number(float(routine.constants[a]))})"
        elif op in LOOK_UPS:
            value = f"{LOOK_UPS[op]}(tables, env, {a}, {b}, v{holder[c]})"
        else:
            operands = (a, b, c) if names[op] in FUSED else (a, b)
            value = f"{function_for(names[op], target)}({', '.join(f'v{holder[r]}' for r in operands)})"
        holder[to] = k
        lines.append(f"lane v{k} = {value};")
    arguments = ", ".join(f"const lane *restrict {a}" for a in _INPUTS)
    return "\n".join([f"void {name}({arguments}, const double *tables, lane *restrict out) {{", *lines, "}"])
