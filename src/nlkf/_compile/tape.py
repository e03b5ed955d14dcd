"""CasADi's instruction list as a tape: what the core interprets, and what C is written from.

An instruction is five integers:

    operation  register  a         b      c     r[register] = operation(r[a], r[b], r[c]), of _core/operations.h
    LOAD       register  input     index  0     the inputs are x, P and the environment
    CONSTANT   register  index     0      0
    STORE      index     register  0      0

Multiply-adds are fused here, so that every way of running a tape rounds alike.
"""

from functools import cache
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from .. import _core
from .._base.errors import ModelError
from .._core.spec import Routine, floats, ints

LOAD, CONSTANT, STORE = -1, -2, -3
FUSED = "fmadd", "fmsub", "fnmadd"

# One rounding more or less in an argument of these can be a jump, or a step outside their domain.
_ABRUPT = {
    "floor", "ceil", "fmod", "remainder", "copysign", "sign", "lt", "le", "eq", "ne", "NOT", "AND", "OR",
    "sqrt", "pow", "log", "asin", "acos", "acosh",
}  # fmt: skip


class _Value(NamedTuple):
    """An instruction whose operands are earlier instructions, not registers."""

    op: int
    operands: tuple[int, ...] = ()
    place: tuple[int, ...] = ()  # what is loaded, or where it is stored


@cache
def operation_names() -> list[str]:
    return list(_core.load(_core.target.single).OPERATIONS)


@cache
def _codes() -> dict[int, int]:
    names = [f"OP_{name.upper()}" for name in operation_names()]
    codes = {getattr(ca, name): code for code, name in enumerate(names) if hasattr(ca, name)}
    return codes | {ca.OP_CONSTPOW: codes[ca.OP_POW]}


def record(inputs: list[Any], output: Any, written: int = 0) -> Routine:
    """The routine for a column of expressions. Constant outputs go to its template, but for the first `written`."""
    output = ca.vertcat(ca.densify(output[:written, :]), output[written:, :]) if written else output
    function = ca.Function("routine", inputs, [ca.cse(output)])
    places = function.sparsity_out(0).row()
    template = np.zeros(output.numel())
    constants: list[float] = []
    values: list[_Value] = []
    holder: dict[int, int] = {}  # the value in each of CasADi's registers
    for k in range(function.n_instructions()):
        op, sources, targets = function.instruction_id(k), function.instruction_input(k), function.instruction_output(k)
        if op == ca.OP_OUTPUT:
            place, value = places[targets[1]], holder[sources[0]]
            if place >= written and values[value].op == CONSTANT:
                template[place] = constants[values[value].place[0]]
            else:
                values.append(_Value(STORE, (value,), (place,)))
            continue
        if op == ca.OP_CONST:
            values.append(_Value(CONSTANT, place=(len(constants),)))
            constants.append(function.instruction_constant(k))
        elif op == ca.OP_INPUT:
            values.append(_Value(LOAD, place=tuple(sources)))
        elif op in _codes():
            values.append(_Value(_codes()[op], (holder[sources[0]], holder[sources[-1]])))
        else:
            raise ModelError(f"CasADi's operation {op} has no compiled form; wrap the function in nlkf.Function")
        holder[targets[0]] = len(values) - 1
    tape, registers = _in_registers(_fused(values))
    stored = [(value.place[0], 1) for value in values if value.op == STORE]
    return Routine(template, stored, ints(tape).ravel(), floats(constants), registers)


def _fused(values: list[_Value]) -> list[_Value]:
    """Sums take in their products, unless anything abrupt depends on them."""
    names = dict(enumerate(operation_names()))
    code = {name: op for op, name in names.items()}
    exact: set[int] = set()
    fused = list(values)
    for k in reversed(range(len(values))):
        name, operands = names.get(values[k].op), values[k].operands
        if k in exact or name in _ABRUPT:
            exact.update(operands)
        elif name in ("add", "sub"):
            left, right = (names.get(values[operand].op) in ("mul", "sq") for operand in operands)
            if right and (name == "add" or not left):  # a difference of two products is left, so that equal ones cancel
                fused[k] = _Value(code["fmadd" if name == "add" else "fnmadd"], (*values[operands[1]][1], operands[0]))
            elif left and not right:
                fused[k] = _Value(code[f"fm{name}"], (*values[operands[0]].operands, operands[1]))
    return fused


def _in_registers(values: list[_Value]) -> tuple[list[tuple[int, ...]], int]:
    """The tape, without what nothing needs, and the number of its registers."""
    register: dict[int, int] = {}
    free: list[int] = []
    tape = []
    for k in reversed(range(len(values))):  # going back, a value gets a register at its last use
        op, operands, place = values[k]
        if op != STORE:
            if k not in register:
                continue
            free.append(target := register.pop(k))
        for operand in operands:
            if operand not in register:
                register[operand] = free.pop() if free else len(register)
        sources = [register[operand] for operand in operands]
        tape.append((op, *place, *sources, 0, 0) if op == STORE else (op, target, *place, *sources, 0, 0)[:5])
    return tape[::-1], len(free)


def states_read(routine: Routine) -> int:
    """One more than the last index of x that the routine loads."""
    op, _, source, index, _ = routine.instructions.T
    return int(index[(op == LOAD) & (source == 0)].max(initial=-1)) + 1


def is_affine(routine: Routine) -> bool:
    """Whether the outputs are affine in x. Unlike a test of the Hessian, this sees steps and kinks."""
    names = operation_names()
    varies: dict[int, bool] = {}
    for op, target, a, b, c in routine.instructions.tolist():
        if op < 0:
            if op != STORE:
                varies[target] = op == LOAD and a == 0
            continue
        name = "mul" if (fused := names[op] in FUSED) else names[op]
        allowed = {"mul": not (varies[a] and varies[b]), "div": not varies[b], "if_else_zero": not varies[a]}
        linear = name in ("assign", "add", "sub", "neg", "twice") or allowed.get(name, False)
        varies[target] = varies[a] or varies[b] or (fused and varies[c])
        if varies[target] and not linear:
            return False
    return True
