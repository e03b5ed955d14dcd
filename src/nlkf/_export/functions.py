"""A recorded call as the body of a C99 function, which changes the struct only once nothing more can fail."""

import math
from collections.abc import Callable

from .._codegen.recording import MASKS
from .._codegen.tape import operation_names
from .calls import VARIABLES, Call

_ROUNDER = 1.5 * 2**52  # as in _core/elementary.h: adding and subtracting it gives the nearest integer
_TWO_ARGUMENTS = "pow", "atan2", "fmod", "remainder"
_ARGUMENTS = {
    "dt": "dt", "z": "z[{}]", "u": "(u ? u[{}] : 0.0)", "R": "(R ? R[{}] : 0.0)",
    "gave_u": "(u ? 1.0 : 0.0)", "gave_R": "(R ? 2.0 : 0.0)",
}  # fmt: skip
_SPELLINGS = {
    "add": "{0} + {1}", "sub": "{0} - {1}", "mul": "{0} * {1}", "div": "{0} / {1}", "neg": "-{0}",
    "root": "sqrt({0})", "magnitude": "fabs({0})", "with_sign": "copysign({0}, {1})", "unsigned_zero": "{0} + 0.0",
    "larger": "{0} < {1} ? {1} : {0}", "smaller": "{1} < {0} ? {1} : {0}", "choose": "{0} ? {1} : {2}",
    "less": "{0} < {1}", "at_most": "{0} <= {1}", "equal": "{0} == {1}", "is_finite": "fabs({0}) < HUGE_VAL",
    "both": "{0} && {1}", "either": "{0} || {1}", "others": "!{0}",
}  # fmt: skip

LOOK_UPS = {  # as _core/tables.h, for one track
    "search": """\
static double {name}_search(const double *knots, long count, double x) {{
  long piece = 0, left;
  for (left = count - 1; left > 1; left -= left / 2) piece += knots[piece + left / 2] <= x ? left / 2 : 0;
  return (double)piece;
}}""",
    "fetch": """\
static double {name}_fetch(const double *entries, long count, double at) {{
  const double entry = entries[at > 0.0 ? (at < (double)count ? (long)at : count - 1) : 0];
  return {entry};
}}""",
}


def literal(value: float) -> str:
    text = repr(abs(value)) if math.isfinite(value) else "(double)NAN" if math.isnan(value) else "HUGE_VAL"
    return f"(-{text})" if math.copysign(1, value) < 0 and not math.isnan(value) else text


class Body:
    def __init__(self, call: Call, name: str, places: dict[int, str], table: Callable[[int, int], str]) -> None:
        """`places` has each slot that is kept as C names it, and `table` the address of a look-up's entries."""
        self.call, self.name, self.places, self.table = call, name, places, table

    def lines(self) -> list[str]:
        lines, depth = [], 1
        for k in sorted(self.call.needed):
            depth -= self.call.nodes[k].kind == "end_loop"
            lines += ["  " * depth + line for line in self._statements(k)]
            depth += self.call.nodes[k].kind == "loop"
        return lines + ["  " + line for line in self._stores()]

    def _value(self, k: int) -> str:
        kind, _, detail = self.call.nodes[k]
        if kind == "constant":
            return literal(self.call.constants[detail])
        if kind == "argument":
            return _ARGUMENTS[self.call.arguments[detail][0]].format(self.call.arguments[detail][1])
        return self.places[detail] if kind == "load" else {"no_lanes": "0", "all_lanes": "1"}.get(kind, f"v{k}")

    def _type(self, k: int) -> str:
        return "int" if self.call.nodes[k].kind in (*MASKS, "mask_variable") else "double"

    def _statements(self, k: int) -> list[str]:
        kind, operands, detail = self.call.nodes[k]
        values = [self._value(operand) for operand in operands]
        if kind in VARIABLES:
            return [f"{self._type(k)} v{k} = {values[0]};"]
        if kind == "loop":
            return [f"for (long n{k} = 0; n{k} < {detail}L && {values[0]}; n{k}++) {{"]
        if kind == "assign":  # another variable may be due this one's old value
            return [f"const {self._type(operands[0])} w{operands[0]} = {values[1]};"]
        if kind == "end_loop":
            return [*(f"  v{variable} = w{variable};" for variable in self._assigned_before(k)), "}"]
        if kind == "return_if":
            return [f"if ({values[0]}) return {detail};"]
        if not operands:
            return []
        if kind in LOOK_UPS:
            expression = f"{self.name}_{kind}({self.table(*detail)}, {detail[1]}L, {values[0]})"
        elif kind in _SPELLINGS:
            expression = _SPELLINGS[kind].format(*values)
        else:
            function = operation_names()[detail]
            expression = f"{function}({', '.join(values[: 1 + (function in _TWO_ARGUMENTS)])})"
        # A sum with _ROUNDER rounds only if it is stored, and is neither reordered nor held in a wider register.
        qualifier = "const volatile" if literal(_ROUNDER) in values else "const"
        return [f"{qualifier} {self._type(k)} v{k} = {expression};"]

    def _assigned_before(self, k: int) -> list[int]:
        first = k
        while self.call.nodes[first - 1].kind == "assign":
            first -= 1
        return [self.call.nodes[i].operands[0] for i in range(first, k) if i in self.call.needed]

    def _stores(self) -> list[str]:
        """What only moves from one place to another is read before any is written."""
        call = self.call
        results = {self.places[slot]: k for slot, k in call.lanes.items() if slot in self.places}
        results |= {f"f->{name}": k for name, k in call.outputs.items()}
        results = {place: k for place, k in results.items() if place != self._value(k)}
        moved = sorted({k for k in results.values() if call.nodes[k].kind in ("load", "argument")})
        values = {k: f"v{k}" if k in moved else self._value(k) for k in results.values()}
        return [f"const double v{k} = {self._value(k)};" for k in moved] + [
            f"{place} = {values[k]}{' != 0.0' if place == 'f->rejected' else ''};" for place, k in results.items()
        ]
