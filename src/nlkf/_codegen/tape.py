"""CasADi's instruction list as a tape: what the core interprets, and what C is written from.

An instruction is five integers:

    operation  register  a         b      c     r[register] = operation(r[a], r[b], r[c]), of _core/operations.h
    LOAD       register  input     index  0     the inputs are x, P and the environment
    CONSTANT   register  index     0      0
    STORE      index     register  0      0
    SEARCH     register  first     count  c     in a table, for r[c]: see _core/tables.h. So is FETCH.

Multiply-adds are fused here, so that every way of running a tape rounds alike.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from .. import _core
from .._base.errors import ModelError
from .._core.codes import CONSTANT, FETCH, LOAD, SEARCH, STORE
from .._core.spec import Routine, floats, ints
from .pool import KINDS, Pool

LOOK_UPS = {SEARCH: "search", FETCH: "fetch"}
FUSED = "fmadd", "fmsub", "fnmadd"

# One rounding more or less in an argument of these can be a jump, or a step outside their domain.
_ABRUPT = {
    "floor", "ceil", "fmod", "remainder", "copysign", "sign", "lt", "le", "eq", "ne", "NOT", "AND", "OR",
    "sqrt", "pow", "log", "log1p", "asin", "acos", "acosh", "atanh", "atan2", "inv",
}  # fmt: skip
_ABRUPT_IN = {"if_else_zero": 0, "div": 1}  # this operand alone


class _Value(NamedTuple):
    """An instruction whose operands are earlier instructions, not registers."""

    op: int
    operands: tuple[int, ...] = ()
    place: tuple[int, ...] = ()  # what is loaded, or where it is stored


@cache
def operation_names() -> list[str]:
    return list(_core.load(_core.target.single).OPERATIONS)


@cache
def _names_of_casadi() -> dict[int, str]:
    codes = {name: getattr(ca, f"OP_{name.upper()}", None) for name in operation_names()}
    return {code: name for name, code in codes.items() if code is not None} | {ca.OP_CONSTPOW: "pow"}


class _Values:
    """Instructions, each taken once, and in its shortest form that gives the same bits.

    CasADi's own search for common expressions would simplify them again: see literal.py.
    """

    def __init__(self) -> None:
        self.values: list[_Value] = []
        self.constants: list[float] = []
        self._names = dict(enumerate(operation_names()))
        self._code = {name: op for op, name in self._names.items()}
        self._known: dict[Any, int] = {}

    def once(self, value: _Value, key: Any = None) -> int:
        if (k := self._known.setdefault(key or value, len(self.values))) == len(self.values):
            self.values.append(value)
        return k

    def constant(self, number: float) -> int:
        if number.hex() not in self._known:
            self.constants.append(number)
        return self.once(_Value(CONSTANT, place=(len(self.constants) - 1,)), number.hex())

    def number(self, k: int) -> float | None:
        return self.constants[self.values[k].place[0]] if self.values[k].op == CONSTANT else None

    def _negated(self, k: int) -> int | None:
        return self.values[k].operands[0] if self.values[k].op == self._code["neg"] else None

    def operation(self, name: str, a: int, b: int) -> int:
        minus_a, minus_b, left, right = self._negated(a), self._negated(b), self.number(a), self.number(b)
        if name == "lt" and right == -math.inf:
            return self.constant(0.0)
        if name == "floor" and self.values[a].op == SEARCH:
            return a
        if name in ("mul", "neg") and left is not None and right is not None:
            return self.constant(left * right if name == "mul" else -left)
        if name == "sub" and right == 0 and math.copysign(1, right) > 0:
            return a
        if name == "sub" and left == 0 and math.copysign(1, left) < 0:
            return self.operation("neg", b, b)
        if name == "neg" and minus_a is not None:
            return minus_a
        if name in ("add", "sub") and minus_b is not None:
            return self.operation("sub" if name == "add" else "add", a, minus_b)
        if name == "add" and minus_a is not None:
            return self.operation("sub", b, minus_a)
        if name in ("mul", "div", "sq") and (minus_a, minus_b) != (None, None):
            k = self.operation(name, a if minus_a is None else minus_a, b if minus_b is None else minus_b)
            return self.operation("neg", k, k) if None in (minus_a, minus_b) else k
        op = self._code["sq" if name == "mul" and a == b else name]
        return self.once(_Value(op, (a, b)), (op, min(a, b), max(a, b)) if name in ("add", "mul") else None)


def record(inputs: list[Any], output: Any, pool: Pool, written: int = 0) -> Routine:
    """The routine for a column of expressions. Constant outputs go to its template, but for the first `written`."""
    output = ca.vertcat(ca.densify(output[:written, :]), output[written:, :]) if written else output
    function = ca.Function("routine", inputs, [output])
    places = function.sparsity_out(0).row()
    template, found, names = np.zeros(output.numel()), _Values(), _names_of_casadi()
    holder: dict[int, int] = {}  # the value in each of CasADi's registers
    for k in range(function.n_instructions()):
        op, sources, targets = function.instruction_id(k), function.instruction_input(k), function.instruction_output(k)
        if op == ca.OP_OUTPUT:
            place, value = places[targets[1]], holder[sources[0]]
            if place >= written and (number := found.number(value)) is not None:
                template[place] = number
            else:
                found.once(_Value(STORE, (value,), (place,)))
        elif op == ca.OP_CONST:
            holder[targets[0]] = found.constant(function.instruction_constant(k))
        elif op == ca.OP_INPUT:
            holder[targets[0]] = found.once(_Value(LOAD, place=tuple(sources)))
        elif op in KINDS:
            table = pool.place(found.constants[found.values[holder[sources[1]]].place[0]])
            holder[targets[0]] = found.once(
                _Value(SEARCH if KINDS[op] == "search" else FETCH, (holder[sources[0]],), table)
            )
        elif op in names:
            holder[targets[0]] = found.operation(names[op], holder[sources[0]], holder[sources[-1]])
        else:
            raise ModelError(f"CasADi's operation {op} has no compiled form; wrap the function in nlkf.Function")
    tape, registers = _in_registers(_fused(found.values))
    stored = [(value.place[0], 1) for value in found.values if value.op == STORE]
    return Routine(template, stored, ints(tape).ravel(), floats(found.constants), registers)


def _fused(values: list[_Value]) -> list[_Value]:
    """Fuse products into the sums that use them, unless anything abrupt depends on the sum."""
    names = dict(enumerate(operation_names()))
    code = {name: op for op, name in names.items()}
    exact: set[int] = set()
    needed = {k for k, value in enumerate(values) if value.op == STORE}
    fused = list(values)
    for k in reversed(range(len(values))):
        name, operands = names.get(values[k].op), values[k].operands
        if k not in needed:
            continue
        needed.update(operands)
        if k in exact or name in _ABRUPT or values[k].op in LOOK_UPS:
            exact.update(operands)
        elif name in _ABRUPT_IN:
            exact.add(operands[_ABRUPT_IN[name]])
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
    degree: dict[int, int] = {}  # in x, with 2 for anything beyond 1
    void: dict[int, bool] = {}  # a zero or NaN, as a product with zero is, whatever it was computed from
    for op, target, a, b, c in routine.instructions.tolist():
        if op == STORE:
            if degree[a] > 1:
                return False
        elif op in LOOK_UPS:
            degree[target], void[target] = min(2 * degree[c], 2), False
        elif op < 0:
            degree[target] = int(op == LOAD and a == 0)
            void[target] = op == CONSTANT and math.isnan(routine.constants[a])
        else:
            name, left, right = names[op], degree[a], degree[b]
            void[target] = (name == "if_else_zero" and void[b]) or (name == "copysign" and void[a])
            if name == "mul" or name in FUSED:
                found = max(left + right, degree[c] if name in FUSED else 0)
            elif name in ("assign", "add", "sub", "neg", "twice"):
                found = max(left, right)
            else:
                found = {"div": left + 2 * right, "if_else_zero": 2 * left + right}.get(name, 2 * (left + right))
            degree[target] = 0 if void[target] else min(found, 2)
    return True
