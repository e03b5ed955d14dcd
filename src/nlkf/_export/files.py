"""The header and the source of an exported filter."""

import itertools
import textwrap
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.errors import Status, clauses
from .._base.typing import Array
from .._core.spec import Spec
from .._data.state import State
from .._model.model import Model
from .calls import Call
from .functions import LOOK_UPS, Body, literal
from .library_names import MAY_BE_MACRO
from .members import Member, Struct
from .names import in_comment, type_name

_REQUIREMENTS = """\
#if defined(__FAST_MATH__) || defined(_M_FP_FAST) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "Compile this file without -ffast-math: it needs NaN, and its sums in the order in which they are written."
#endif
#if defined(__clang__) && __clang_major__ >= 12 /* no macro tells of its -fno-honor-nans and the like */
#pragma clang diagnostic ignored "-Wignored-pragmas"
#pragma float_control(precise, on)
#endif
typedef char {name}_needs_doubles_of_8_bytes[sizeof(double) == 8 && sizeof(0.1) == 8 ? 1 : -1];"""
_SET_MACRO_ASIDE = """
#ifdef {macro}
#pragma push_macro("{macro}")
#undef {macro}
#define NLKF_{name}_HIDES_{macro}
#endif"""
_RESTORE_MACRO = """\
#ifdef NLKF_{name}_HIDES_{macro}
#pragma pop_macro("{macro}")
#endif
"""
_ALL_FINITE = """\
static int {name}_are_finite(const double *values, int count, int or_nan) {{
  for (int i = 0; i < count; i++)
    if (or_nan ? fabs(values[i]) >= HUGE_VAL : !(fabs(values[i]) < HUGE_VAL)) return 0;
  return 1;
}}"""


def _mark_for_nan(values: Array) -> float:
    """A whole number that is not among the values. It stands for NAN in an array, as that need not be a constant."""
    return next(float(mark) for mark in itertools.count(2**52 + 1) if mark not in values)


def _unmarked(entry: str, values: Array) -> str:
    """The value of an entry of the array that `_array` makes of these values."""
    return f"{entry} == {literal(_mark_for_nan(values))} ? (double)NAN : {entry}" if np.isnan(values).any() else entry


def _array(name: str, values: Array) -> str:
    marked = np.where(np.isnan(values), _mark_for_nan(values), values)
    numbers = textwrap.fill(", ".join(map(literal, marked.tolist())), 116, initial_indent="  ", subsequent_indent="  ")
    return f"static const double {name}[{len(values)}] = {{\n{numbers}\n}};"


def _function(head: str, lines: list[str]) -> str:
    return "\n".join([f"{head} {{", *lines, "}"])


@dataclass
class Files:
    name: str
    kind: str  # the filter's class
    model: Model
    state_names: tuple[str, ...]
    spec: Spec
    fields: dict[str, tuple[int, int]]
    state: State
    has_input: bool  # the filter has been given one
    calls: list[Call]

    @cached_property
    def _macros(self) -> dict[str, int]:
        spec = self.spec
        sizes = {"STATES": spec.space.size, "ERRORS": spec.states, "INPUTS": spec.inputs, "SENSORS": len(spec.sensors)}
        return {f"{self.name.upper()}_{what}": size for what, size in sizes.items()}

    @cached_property
    def _struct(self) -> Struct:
        return Struct(self.calls, self.fields, self.state, self.model.params, list(self._macros))

    @property
    def _heads(self) -> list[str]:
        name, struct = self.name, type_name(self.name)
        return [
            f"void {name}_init({struct} *f)",
            f"int {name}_predict({struct} *f, double dt, const double *u)",
            f"int {name}_update({struct} *f, int sensor, const double *z, const double *u, const double *R)",
        ]

    def _description(self) -> list[str]:
        space, lines = self.spec.space, ["States, in the order of x:"]
        for i, state in enumerate(self.state_names):
            notes = clauses(("an angle", i in space.angles), ("of a quaternion", space.is_in_quaternion(i)))
            notes += [f"from {low:g} to {high:g}" for k, low, high in space.bounds if k == i]
            lines.append(f"  {i:3}  {', '.join([in_comment(state), *notes])}")
        if space.quaternions:
            lines.append("A quaternion is Hamilton's, scalar last. It has four entries in x or z, and three in P or R.")
        lines += ["", "Sensors:"]
        for s, (sensor, g) in enumerate(zip(self.model._sensors, self.spec.sensors)):
            notes = [f"z[{g.space.size}]", f"R[{g.size} * {g.size}]", *(f"z[{a}] an angle" for a in g.space.angles)]
            notes += [f"a quaternion from z[{a}] on" for a in g.space.quaternions]
            notes += clauses(("gated", len(g.gate) > 0), ("robust", len(g.robust) > 0))
            notes += clauses(("needs u", self.model._sensor_needs_u(sensor)))
            lines.append(f"  {s:3}  {in_comment(sensor or 'the sensor')}: {', '.join(notes)}")
        failures = {node.detail for call in self.calls for node in call.nodes if node.kind == "return_if"}
        return [
            *lines,
            "",
            "Matrices are row-major and symmetric. A call returns 0, or else leaves the struct as it was and returns:",
            "   -1  a bad argument: dt negative or too long, u missing or not finite, inf in z, no such sensor",
            *(f"  {status.value:3}  {status.cause}" for status in map(Status, sorted(failures))),
        ]

    def _parameter(self, name: str, member: Member) -> str:
        shape = self.model.params.shape_of(name)
        notes = clauses((f"the parameter {in_comment(name)}", name != member.name))
        notes += clauses((" by ".join(map(str, shape)), len(shape) > 1))
        size = f"[{len(member.slots)}]" if member.is_array else ""
        return f"  double {member.name}{size};" + (f" /* {', '.join(notes)} */" if notes else "")

    @property
    def _possible_macros(self) -> list[str]:
        """The members that another header may have a macro for, as complex.h has for I."""
        return [member.name for member in self._struct.parameters.values() if MAY_BE_MACRO.fullmatch(member.name)]

    def _struct_definition(self) -> list[str]:
        name, (states, errors, *_), struct, macros = self.name, self._macros, self._struct, self._possible_macros
        alias = f"\n#ifndef {name} /* the C library uses this name too */\n#define {name} {type_name(name)}\n#endif"
        return [
            *clauses((alias, type_name(name) != name)),
            *(_SET_MACRO_ASIDE.format(macro=macro, name=name) for macro in macros),
            "\ntypedef struct {",
            "  /* These may be written between calls, and are not checked. */",
            f"  double x[{states}], P[{errors} * {errors}], t;",
            *(self._parameter(*each) for each in struct.parameters.items()),
            "\n  /* Of the last update. nis is NaN if it had no reading. */\n  double nis;\n  int rejected;",
            f"\n  /* Private. */\n  int has_input;\n  double internal[{len(struct.internal.slots)}];",
            f"}} {type_name(name)};\n",
            *(_RESTORE_MACRO.format(macro=macro, name=name) for macro in macros),
        ]

    def header(self) -> str:
        name = self.name
        title = (
            f"{name}: {in_comment(self.kind)}, exported by nlkf. It is C99, needs only math.h, and allocates nothing."
        )
        init, predict, update = self._heads
        needs_u = f"u has {name.upper()}_INPUTS entries, and is held over dt."
        return "\n".join(
            [
                "/* " + "\n".join(f"   {line}".rstrip() for line in [title, "", *self._description()]).lstrip() + " */",
                f"#ifndef NLKF_EXPORTED_{name}_H\n#define NLKF_EXPORTED_{name}_H\n",
                '#ifdef __cplusplus\nextern "C" {\n#endif\n',
                *(f"#define {macro} {size}" for macro, size in self._macros.items()),
                *self._struct_definition(),
                f"/* The filter as it stood when it was exported. */\n{init};\n",
                f"/* {needs_u if self.spec.dynamics_need_u else 'u may be NULL.'} */\n{predict};\n",
                "/* NaN in z marks a missing component. A NULL u keeps the last one; a NULL R is the sensor's own. */",
                f"{update};\n",
                "#ifdef __cplusplus\n}\n#endif\n\n#endif\n",
            ]
        )

    def _table(self, first: int, count: int) -> str:
        if first >= 0:
            return f"{self.name}_tables + {first}"
        if address := self._struct.address(-1 - first, count):
            return address
        raise ValueError("export_c cannot look up in a table that spans several params; make the table one parameter")

    def _step(self, call: Call, head: str, arguments: str) -> str:
        lines = Body(call, self.name, self._struct.places, self._table).lines()
        unused = " ".join(f"(void){argument};" for argument in arguments.split())
        return _function(f"static int {head}", [f"  {unused}", *lines, "  if (u) f->has_input = 1;", "  return 0;"])

    def _init(self) -> list[str]:
        members, name = self._struct.members, self.name
        lines = [
            f"  for (long i = 0; i < {len(each.slots)}L; i++) f->{each.name}[i] = "
            f"{_unmarked(f'{name}_first_{k}[i]', each.values)};"
            if each.is_array
            else f"  f->{each.name} = {literal(each.values.item())};"
            for k, each in enumerate(members)
        ]
        lines += ["  f->nis = (double)NAN;", "  f->rejected = 0;", f"  f->has_input = {self.has_input:d};"]
        arrays = [_array(f"{name}_first_{k}", each.values) for k, each in enumerate(members) if each.is_array]
        return [*arrays, _function(self._heads[0], lines)]

    def _checked_calls(self) -> list[str]:
        name, spec = self.name, self.spec
        bad_dt = f"!(dt >= 0.0 && dt <= {literal(spec.longest_interval)})"
        bad_u = f"(u && !{name}_are_finite(u, {spec.inputs}, 0))"
        wrong = clauses("!f", bad_dt, ("!u", spec.dynamics_need_u), bad_u)
        predict = [f"  if ({' || '.join(wrong)}) return -1;", f"  return {name}_move(f, dt, u);"]
        update = [f"  if (!f || !z || {bad_u}) return -1;", "  switch (sensor) {"]
        for s, (sensor, g) in enumerate(zip(self.model._sensors, spec.sensors)):
            wrong = [f"!{name}_are_finite(z, {g.space.size}, 1)"]
            wrong += clauses(("(!u && !f->has_input)", self.model._sensor_needs_u(sensor)))
            wrong += [f"({' && '.join(f'z[{a + i}] == 0.0' for i in range(4))})" for a in g.space.quaternions]
            update.append(f"  case {s}: return {' || '.join(wrong)} ? -1 : {name}_read_{s}(f, z, u, R);")
        update += ["  default: return -1;", "  }"]
        return [_ALL_FINITE.format(name=name), _function(self._heads[1], predict), _function(self._heads[2], update)]

    def source(self) -> str:
        name, struct, (prediction, *updates) = self.name, type_name(self.name), self.calls
        steps = [self._step(prediction, f"{name}_move({struct} *f, double dt, const double *u)", "dt")] + [
            self._step(call, f"{name}_read_{s}({struct} *f, const double *z, const double *u, const double *R)", "z R")
            for s, call in enumerate(updates)
        ]
        look_ups = [node for call in self.calls for k in call.needed if (node := call.nodes[k]).kind in LOOK_UPS]
        entry = _unmarked("entry", self.spec.tables)
        parts = [
            f'/* Exported by nlkf: see {name}.h. */\n#include <math.h>\n\n#include "{name}.h"',
            *(f"#undef {macro}" for macro in self._possible_macros),
            _REQUIREMENTS.format(name=name),
            *clauses((_array(f"{name}_tables", self.spec.tables), any(node.detail[0] >= 0 for node in look_ups))),
            *(LOOK_UPS[kind].format(name=name, entry=entry) for kind in sorted({node.kind for node in look_ups})),
            *steps,
            *self._init(),
            *self._checked_calls(),
        ]
        return "\n\n".join(parts) + "\n"
