"""CasADi's instruction list as a tape: what the core interprets, and what C is written from.

An instruction is four integers:

    operation  register  a       b        r[register] = operation(r[a], r[b]), of _core/operations.h
    LOAD       register  input   index    the inputs are x, P, Q and the environment
    CONSTANT   register  index   0
    STORE      index     register  0
"""

from functools import cache
from typing import Any

import casadi as ca
import numpy as np

from .. import _core
from .._base.errors import ModelError
from .._core.spec import Routine, floats, ints

LOAD, CONSTANT, STORE = -1, -2, -3


def operation_names() -> list[str]:
    return list(_core.engine(_core.target.single).OPERATIONS)


@cache
def _codes() -> dict[int, int]:
    codes = {getattr(ca, f"OP_{name.upper()}"): code for code, name in enumerate(operation_names())}
    return codes | {ca.OP_CONSTPOW: codes[ca.OP_POW]}


def record(inputs: list[Any], output: Any, written: int = 0) -> Routine:
    """The routine for a column of expressions. Constant outputs go to its template, but for the first `written`."""
    output = ca.vertcat(ca.densify(output[:written, :]), output[written:, :]) if written else output
    function = ca.Function("routine", inputs, [ca.cse(output)])
    places = function.sparsity_out(0).row()
    template = np.zeros(output.numel())
    constants: list[float] = []
    known: dict[int, float] = {}  # registers that hold a constant just now
    tape: list[Any] = []
    for k in range(function.n_instructions()):
        op, sources, targets = function.instruction_id(k), function.instruction_input(k), function.instruction_output(k)
        if op == ca.OP_OUTPUT:
            if places[targets[1]] >= written and sources[0] in known:
                template[places[targets[1]]] = known[sources[0]]
            else:
                tape.append((STORE, places[targets[1]], sources[0], 0))
            continue
        known.pop(targets[0], None)
        if op == ca.OP_CONST:
            known[targets[0]] = function.instruction_constant(k)
            tape.append((CONSTANT, targets[0], len(constants), 0))
            constants.append(known[targets[0]])
        elif op == ca.OP_INPUT:
            tape.append((LOAD, targets[0], *sources))
        elif op in _codes():
            tape.append((_codes()[op], targets[0], sources[0], sources[-1]))
        else:
            raise ModelError(f"CasADi's operation {op} has no compiled form; wrap the function in nlkf.Function")
    return Routine(template, ints(_without_dead(tape)).ravel(), floats(constants), function.sz_w())


def _without_dead(tape: list[Any]) -> list[Any]:
    needed: set[int] = set()
    kept = []
    for op, target, a, b in reversed(tape):
        if op == STORE:
            needed.add(a)
        elif target in needed:
            needed.remove(target)
            needed.update((a, b) if op >= 0 else ())
        else:
            continue
        kept.append((op, target, a, b))
    return kept[::-1]


def states_read(routine: Routine) -> int:
    """One more than the last index of x that the routine loads."""
    op, _, source, index = routine.tape.reshape(-1, 4).T
    return int(index[(op == LOAD) & (source == 0)].max(initial=-1)) + 1


def is_affine(routine: Routine) -> bool:
    """Whether the outputs are affine in x. Unlike a test of the Hessian, this sees steps and kinks."""
    names = operation_names()
    varies: dict[int, bool] = {}
    for op, target, a, b in routine.tape.reshape(-1, 4).tolist():
        if op < 0:
            if op != STORE:
                varies[target] = op == LOAD and a == 0
            continue
        allowed = {"mul": not (varies[a] and varies[b]), "div": not varies[b], "if_else_zero": not varies[a]}
        linear = names[op] in ("assign", "add", "sub", "neg", "twice") or allowed.get(names[op], False)
        varies[target] = varies[a] or varies[b]
        if varies[target] and not linear:
            return False
    return True
