"""Tapes as C source. Only numbers and fixed names go into it, never text of the user's."""

import ctypes
import math
from functools import cache

from .._core import Target
from .._core.spec import Routine
from .tape import CONSTANT, LOAD, STORE, operation_names

_INPUTS = "x", "P", "Q", "env"
_BINARY = "pow", "atan2"
_IN_LIBMVEC = {
    *_BINARY, "exp", "expm1", "log", "log1p", "erf", "sin", "cos", "tan", "asin", "acos", "atan",
    "sinh", "cosh", "tanh", "asinh", "acosh", "atanh",
}  # fmt: skip
LIBMVEC = "libmvec.so.1"


@cache
def vector_symbol(name: str, target: Target) -> str | None:
    """glibc's vector version of a function, if this machine has it."""
    if name not in _IN_LIBMVEC or not target.libmvec:
        return None
    symbol = f"_ZGV{target.libmvec}N{target.lanes}{'vv' if name in _BINARY else 'v'}_{name}"
    try:
        return symbol if hasattr(ctypes.CDLL(LIBMVEC), symbol) else None
    except OSError:
        return None


def source(routines: list[Routine], target: Target, lanes: int) -> tuple[str, bool]:
    """C for routine_0, routine_1 and so on, and whether it needs libmvec."""
    names = operation_names()
    used = sorted({names[op] for routine in routines for op in routine.tape[::4].tolist() if op >= 0})
    vectored = {name: symbol for name in used if (symbol := vector_symbol(name, target))}
    calls = [f"vector_{name}" if name in vectored else f"op_{name}" for name in names]
    parts = [
        f'#define LANES {lanes}\n#include "operations.h"',
        f"typedef double wide __attribute__((vector_size({8 * target.lanes})));",
        *(_vector_call(name, symbol, lanes) for name, symbol in vectored.items()),
        *(_function(f"routine_{i}", routine, calls) for i, routine in enumerate(routines)),
    ]
    return "\n".join(parts), bool(vectored)


def _vector_call(name: str, symbol: str, lanes: int) -> str:
    """One lane goes through the vector routine too, so a track gives the same bits alone as in a batch."""
    arguments = ["a", "b"] if name in _BINARY else ["a"]
    call = f"{symbol}({', '.join(f'{a} - (wide){{0}}' for a in arguments)}){'[0]' if lanes == 1 else ''}"
    return (
        f"wide {symbol}({', '.join('wide' for _ in arguments)}) __attribute__((const));\n"
        f"LANE_INLINE lane vector_{name}(lane a, lane b) {{ return {call}; }}"
    )


def _number(value: float) -> str:
    if math.isfinite(value):
        return value.hex()
    return '__builtin_nan("")' if math.isnan(value) else f"{'-' if value < 0 else ''}__builtin_inf()"


def _function(name: str, routine: Routine, calls: list[str]) -> str:
    """Each instruction defines a variable of its own. The compiler drops the products that were fused."""
    names, lines = operation_names(), []
    holder: dict[int, int] = {}  # the instruction that last wrote each register
    products: dict[int, tuple[int, int]] = {}
    for k, (op, target, a, b) in enumerate(routine.tape.reshape(-1, 4).tolist()):
        if op == STORE:
            lines.append(f"out[{target}] = v{holder[a]};")
            continue
        if op == LOAD:
            value = f"{_INPUTS[a]}[{b}]"
        elif op == CONSTANT:
            value = f"splat({_number(float(routine.constants[a]))})"
        else:
            a, b = holder[a], holder[b]
            value = _fused(names[op], a, b, products) or f"{calls[op]}(v{a}, v{b})"
            if names[op] == "mul":
                products[k] = a, b
        holder[target] = k
        lines.append(f"lane v{k} = {value};")
    arguments = ", ".join(f"const lane *restrict {a}" for a in _INPUTS)
    return "\n".join([f"void {name}({arguments}, lane *restrict out) {{", *lines, "}"])


def _fused(operation: str, a: int, b: int, products: dict[int, tuple[int, int]]) -> str | None:
    """A sum with a product in it. A difference of two products is left, so that equal ones cancel."""
    sign = {"add": "", "sub": "-"}.get(operation)
    if sign is None or (sign and a in products and b in products):
        return None
    if b in products:
        return f"fused({sign}v{products[b][0]}, v{products[b][1]}, v{a})"
    return f"fused(v{products[a][0]}, v{products[a][1]}, {sign}v{b})" if a in products else None
