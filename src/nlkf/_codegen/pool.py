"""All of a model's tables in one array, and their look-ups as CasADi sees them.

CasADi's scalar graphs have no look-up. So fmin and fmax, which the tracer never emits, encode a search and a fetch,
with the table's number as second operand. A search is wrapped in floor, which takes its slope away.
"""

from typing import Any

import casadi as ca
import numpy as np

from .._base.typing import Array
from .._trace.tables import Entries, LookUp
from . import literal

KINDS = {ca.OP_FMIN: "search", ca.OP_FMAX: "fetch"}


class Pool:
    def __init__(self) -> None:
        self._tables: list[Entries] = []

    @property
    def constants(self) -> Array:
        return np.frombuffer(b"".join(entries.constants for entries in self._tables))

    def node(self, look_up: LookUp, x: Any, parameter: Any = None) -> Any:
        if look_up.entries not in self._tables:
            self._tables.append(look_up.entries)
        number = self._tables.index(look_up.entries) + 1.0
        table = ca.SX(number) if parameter is None else literal.hidden(number, parameter)
        if look_up.kind == "search":
            return ca.SX.unary(ca.OP_FLOOR, ca.SX.binary(ca.OP_FMIN, ca.SX(x), table))
        return ca.SX.binary(ca.OP_FMAX, ca.SX(x), table)

    def at_zero(self, expression: Any, symbols: Any, anchor: Any) -> Any:
        """Substitute 0 for the symbols. With tables the 0 is hidden, or CasADi would fold a look-up as fmin or fmax."""
        zero = literal.hidden(0.0, anchor) if self._tables else ca.SX(0)
        return ca.substitute(expression, symbols, ca.repmat(zero, symbols.numel()))

    def place(self, number: float) -> tuple[int, int]:
        """Return the `first` and `count` that _core/tables.h takes for the table of this number."""
        *before, entries = self._tables[: int(number)]
        first = sum(len(each.constants) for each in before) // 8 if entries.constants else -1 - entries.first
        return first, entries.count

    def call(self, function: Any, x: Array, env: Array) -> Array:
        """Evaluate a CasADi function of x and the environment. One with look-ups has to be interpreted here."""
        if not self._tables:
            return function(x, env).full()
        if np.ndim(x) > 1:
            return np.hstack([self.call(function, *columns) for columns in zip(x.T, env.T)])
        out, registers = np.zeros(function.nnz_out(0)), dict[int, float]()
        for k in range(function.n_instructions()):
            op, sources = function.instruction_id(k), function.instruction_input(k)
            targets = function.instruction_output(k)
            if op == ca.OP_OUTPUT:
                out[targets[1]] = registers[sources[0]]
            elif op == ca.OP_CONST:
                registers[targets[0]] = function.instruction_constant(k)
            elif op == ca.OP_INPUT:
                registers[targets[0]] = float((x, env)[sources[0]][sources[1]])
            elif op in KINDS:
                entries = self._tables[int(registers[sources[1]]) - 1]
                registers[targets[0]] = LookUp(KINDS[op], entries)(registers[sources[0]], env)
            else:
                apply = ca.DM.unary if len(sources) == 1 else ca.DM.binary
                registers[targets[0]] = float(apply(op, *[ca.DM(registers[source]) for source in sources]))
        return ca.DM(function.sparsity_out(0), out).full()
