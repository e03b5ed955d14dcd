"""Write tapes as C source. Only numbers and fixed names go into the source of a tape."""

import ctypes
import math
from collections.abc import Iterable
from functools import cache

from .._core import Target, load
from .._core.codes import CONSTANT, LOAD, STORE
from .._core.spec import Routine
from .tape import FUSED, LOOK_UPS, operation_names

_INPUTS = "x", "P", "env"
BINARY = "pow", "atan2"
_IN_ELEMENTARY_H = "exp", "sin", "cos"  # _core/elementary.h replaces these on targets with fused multiply-add
_IN_LIBMVEC = {
    *BINARY, *_IN_ELEMENTARY_H, "expm1", "log", "log1p", "erf", "tan", "asin", "acos", "atan",
    "sinh", "cosh", "tanh", "asinh", "acosh", "atanh",
}  # fmt: skip
LIBMVEC = "libmvec.so.1"


@cache
def vector_symbol(name: str, target: Target) -> str | None:
    """Return the symbol of glibc's vector version of a function, if this machine has it and the target uses it."""
    if name not in _IN_LIBMVEC or not target.libmvec or (name in _IN_ELEMENTARY_H and load(target.single).FUSES):
        return None
    symbol = f"_ZGV{target.libmvec}N{target.call_lanes}{'vv' if name in BINARY else 'v'}_{name}"
    try:
        return symbol if hasattr(ctypes.CDLL(LIBMVEC), symbol) else None
    except OSError:
        return None


def preamble(operations: Iterable[str], target: Target, lanes: int) -> str:
    """Return the start of a source that uses these operations. It defines vector_NAME for those that glibc has."""
    symbols = {name: symbol for name in sorted(set(operations)) if (symbol := vector_symbol(name, target))}
    wide = f"typedef double wide __attribute__((vector_size({8 * target.call_lanes})));"
    wrappers = [_vector_call(name, symbol, lanes, target.call_lanes) for name, symbol in symbols.items()]
    unfused = [] if load(target.single).FUSES else ["#undef __FMA__"]  # $CC may turn on what the core does not use
    return "\n".join([*unfused, f"#define LANES {lanes}", '#include "operations.h"', wide, *wrappers])


def _vector_call(name: str, symbol: str, lanes: int, call_lanes: int) -> str:
    """Wrap one of glibc's vector functions. One lane calls it too, so a track has the same bits alone as in a batch."""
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
    """Return C source that defines the routines as function_0, function_1 and so on."""
    names = operation_names()
    used = {names[op] for routine in routines for op in routine.instructions[:, 0].tolist() if op >= 0}
    functions = (_function(f"function_{i}", routine, target) for i, routine in enumerate(routines))
    return "\n".join([preamble(used, target, lanes), *functions])


def _function(name: str, routine: Routine, target: Target) -> str:
    """Return one routine as a C function, in which each instruction defines a variable of its own."""
    names, lines = operation_names(), []
    last_writer: dict[int, int] = {}  # the instruction that last wrote each register
    for k, (op, destination, a, b, c) in enumerate(routine.instructions.tolist()):
        if op == STORE:
            lines.append(f"out[{destination}] = v{last_writer[a]};")
            continue
        if op == LOAD:
            value = f"{_INPUTS[a]}[{b}]"
        elif op == CONSTANT:
            value = f"splat({number(float(routine.constants[a]))})"
        elif op in LOOK_UPS:
            value = f"{LOOK_UPS[op]}(tables, env, {a}, {b}, v{last_writer[c]})"
        else:
            operands = (a, b, c) if names[op] in FUSED else (a, b)
            value = f"{function_for(names[op], target)}({', '.join(f'v{last_writer[r]}' for r in operands)})"
        last_writer[destination] = k
        lines.append(f"lane v{k} = {value};")
    arguments = ", ".join(f"const lane *restrict {a}" for a in _INPUTS)
    return "\n".join([f"void {name}({arguments}, const double *tables, lane *restrict out) {{", *lines, "}"])
