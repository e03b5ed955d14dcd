"""Convert a Program to CasADi expressions that give NumPy's values, down to infinities, NaNs and signs of zeros.

Sums and products with 0 and 1 are dropped wherever that changes no value, which keeps derivatives sparse.
"""

import math
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from .._trace.program import ELEMENTARY, Program, evaluate_constant, rounded_in_python, with_sign
from .._trace.tables import LookUp
from . import literal

_PREDICATES = {
    np.less: ca.OP_LT, np.less_equal: ca.OP_LE, np.equal: ca.OP_EQ, np.not_equal: ca.OP_NE,
    np.logical_and: ca.OP_AND, np.logical_or: ca.OP_OR, np.logical_not: ca.OP_NOT,
}  # fmt: skip
_OPCODES: dict[Any, int] = {
    **{getattr(np, name): getattr(ca, "OP_" + name.replace("arc", "a").upper()) for name in ELEMENTARY},
    **_PREDICATES,
    np.add: ca.OP_ADD, np.subtract: ca.OP_SUB, np.multiply: ca.OP_MUL, np.divide: ca.OP_DIV, np.negative: ca.OP_NEG,
    np.power: ca.OP_POW, math.erf: ca.OP_ERF,
}  # fmt: skip

# These functions neither depend on the sign of a zero nor return -0.
_IGNORE_ZERO_SIGN = {*_PREDICATES, np.exp, np.log, np.cos, np.cosh, np.arccos, np.arccosh, np.fabs, np.sign, np.hypot}
# These functions are finite if their operands are, ignoring overflow of sums and products.
_STAY_FINITE = {
    np.add, np.subtract, np.multiply, np.negative, np.fabs, np.sign, np.floor, np.ceil, np.copysign,
    np.sin, np.cos, np.tanh, np.arctan, np.arctan2, np.arcsinh, math.erf,
}  # fmt: skip
_HUGE = 2.0**500  # numbers within this factor of 1 can be squared without overflow or underflow
_RESCALE = 2.0**600


class _Term(NamedTuple):
    """A value, and what is known about it for every input."""

    value: Any  # a float, or an expression that is not constant
    finite: bool = False
    no_minus_zero: bool = False
    zero_or_nan: bool = False  # such a term has no slope
    square_of: Any = None  # the term that was squared to give this one, if any
    masked: Any = None  # (condition, term), if this is that term where the condition holds and 0 elsewhere

    @property
    def constant(self) -> float | None:
        return self.value if isinstance(self.value, float) else None


def _constant(value: float) -> _Term:
    return _Term(value, math.isfinite(value), value != 0 or math.copysign(1, value) > 0, value == 0)


_ZERO, _ONE = _constant(0.0), _constant(1.0)


def column(program: Program, variables: Any, w: Any = None, *, imitate_rounding: bool = False) -> Any:
    """Return the program's outputs as a CasADi column, in terms of the inputs that `variables` has as attributes.

    The noise w is 0 unless it is given. For `imitate_rounding`, see `rounded_in_python`.
    """
    program = program.deduplicated()
    terms: list[_Term] = []
    for step, signed in zip(program.steps, _zero_sign_matters(program)):
        if type(step) is str:
            terms.append(_constant(float.fromhex(step)))
        elif step[0] == "w":
            terms.append(_ZERO if w is None else _Term(w[step[1]], True))
        elif type(step[0]) is str:  # the core keeps the state free of -0
            terms.append(_Term(getattr(variables, step[0])[step[1]], True, step[0] == "x"))
        elif step[0] is rounded_in_python:
            terms.append(_to_float32(terms[step[1]]) if imitate_rounding else terms[step[1]])
        elif isinstance(step[0], LookUp):
            terms.append(_look_up(step[0], [terms[k] for k in step[1:]], variables.pool))
        else:
            terms.append(_apply(step[0], *[terms[k] for k in step[1:]], signed=signed))
    return ca.vertcat(ca.SX(0, 1), *[terms[k].value for k in program.outputs])


def _to_float32(a: _Term) -> _Term:
    """Round to 24 bits by Veltkamp's splitting."""
    scaled = _apply(np.multiply, a, _constant(2.0**29 + 1))
    return _apply(np.subtract, scaled, _apply(np.subtract, scaled, a))


def _look_up(look_up: LookUp, terms: list[_Term], pool: Any) -> _Term:
    if terms[-1].constant is not None:
        return _constant(look_up(terms[0].value))
    finite = look_up.kind == "search" or bool(np.isfinite(np.frombuffer(look_up.entries.constants)).all())
    return _Term(pool.node(look_up, *[term.value for term in terms]), finite)


def _zero_sign_matters(program: Program) -> list[bool]:
    """Say for each step whether the sign of a zero there could change more than the sign of another zero."""
    steps = program.steps
    matters = [False] * len(steps)
    constant = {k: float.fromhex(step) for k, step in enumerate(steps) if type(step) is str}
    for k in reversed(range(len(steps))):
        if k in constant or type(steps[k][0]) is str:
            continue
        function, *operands = steps[k]
        if function is np.arctan2:
            sensitive = operands
        elif function is np.copysign or (function is np.divide and not matters[k]):
            sensitive = operands[1:]
        elif function is np.power:
            sensitive = operands[:1] if matters[k] or constant.get(operands[1], -1) < 0 else []
        elif not matters[k] or function in _IGNORE_ZERO_SIGN or (function is np.multiply and len(set(operands)) == 1):
            sensitive = []
        elif function in (np.add, np.subtract):
            sensitive = [] if any(constant.get(operand) for operand in operands) else operands
        else:
            sensitive = operands[1:] if function is np.where else operands
        for operand in sensitive:
            matters[operand] = True
    return matters


def _apply(function: Any, *terms: _Term, signed: bool = False) -> _Term:
    """Apply a function, and simplify. Unless `signed` is true, a result of zero may have either sign."""
    if all(term.constant is not None for term in terms):
        return _constant(evaluate_constant(function, *[term.value for term in terms]))
    return _RULES[function](*terms, signed) if function in _RULES else _literal(function, *terms)


def _literal(function: Any, *terms: _Term, **known: Any) -> _Term:
    """Apply a function without simplifying. The keywords state what else is known about the result."""
    build: Any = literal.unary if len(terms) == 1 else literal.binary
    finite = function in _PREDICATES or (function in _STAY_FINITE and all(term.finite for term in terms))
    value = build(_OPCODES[function], *[term.value for term in terms])
    return _Term(value, finite, function in _IGNORE_ZERO_SIGN)._replace(**known)


def _add(a: _Term, b: _Term, signed: bool) -> _Term:
    for term, other in (a, b), (b, a):
        if other.constant == 0 and (term.no_minus_zero or not signed or not other.no_minus_zero):
            return term
    no_minus_zero = a.no_minus_zero or b.no_minus_zero
    return _literal(np.add, a, b, no_minus_zero=no_minus_zero, zero_or_nan=a.zero_or_nan and b.zero_or_nan)


def _subtract(a: _Term, b: _Term, signed: bool) -> _Term:
    if b.constant == 0:
        return _add(a, _constant(-b.value), signed)
    if a.constant == 0 and not signed:
        return _negative(b, signed)
    if a is b and a.finite:
        return _ZERO
    no_minus_zero = a.no_minus_zero or bool(b.constant)
    return _literal(np.subtract, a, b, no_minus_zero=no_minus_zero, zero_or_nan=a.zero_or_nan and b.zero_or_nan)


def _negative(a: _Term, signed: bool) -> _Term:
    return _literal(np.negative, a, zero_or_nan=a.zero_or_nan)


def _multiply(a: _Term, b: _Term, signed: bool) -> _Term:
    for term, other in (a, b), (b, a):
        if other.constant in (1, -1):
            return term if other.constant == 1 else _negative(term, signed)
        if other.zero_or_nan and term.finite and not signed:
            return other
    if a.zero_or_nan or b.zero_or_nan:
        return _zero_or_nan(_literal(np.multiply, a, b), signed)
    for term, other in (a, b), (b, a):
        if other.masked and not (term.finite or signed):  # where masked, the slope of `term` must not matter
            condition, factor = other.masked
            return _where(condition, _multiply(factor, term, False), _multiply(_ZERO, term, False), False)
    return _literal(np.multiply, a, b, no_minus_zero=a is b, square_of=a if a is b else None)


def _divide(a: _Term, b: _Term, signed: bool) -> _Term:
    if b.constant in (1, -1):
        return _multiply(a, b, signed)
    if b.constant and b.finite:
        if a.zero_or_nan and not signed:
            return a
        return _literal(np.divide, a, b, finite=a.finite, zero_or_nan=a.zero_or_nan)
    quotient = _literal(np.divide, a, b)
    return _zero_or_nan(quotient, signed) if a.zero_or_nan else quotient


def _zero_or_nan(term: _Term, signed: bool) -> _Term:
    """Rewrite a term that can only be zero or NaN, so that CasADi sees that its slope is 0."""
    result = _masked(_literal(np.not_equal, term, term), _constant(math.nan))
    return (_literal(np.copysign, result, term) if signed else result)._replace(finite=term.finite, zero_or_nan=True)


def _power(a: _Term, b: _Term, signed: bool) -> _Term:
    exponent = b.constant
    if exponent is None or a.constant is not None:
        return _literal(np.power, a, b)
    if exponent == 0.5:
        return _sqrt(a, signed)
    if exponent in (0, 1):
        return a if exponent else _ONE
    # CasADi itself expands integer powers into products.
    power = ca.SX.binary(ca.OP_POW, literal.hidden(a.value), ca.SX(exponent))
    return _Term(power, a.finite and exponent > 0 and exponent % 1 == 0, exponent % 2 == 0)


def _sqrt(a: _Term, signed: bool) -> _Term:
    return _literal(np.fabs, a.square_of) if a.square_of else _literal(np.sqrt, a, no_minus_zero=a.no_minus_zero)


def _hypot(a: _Term, b: _Term, signed: bool) -> _Term:
    """Scale by a power of two where the squares would overflow or underflow."""

    def root(*sides: _Term) -> _Term:
        return _apply(np.sqrt, _apply(np.add, *[_apply(np.multiply, side, side) for side in sides]))

    for side, other in (a, b), (b, a):
        # A moderate constant keeps the sum from underflowing, and is negligible where it would overflow.
        if other.constant and _HUGE**-0.5 < abs(other.value) < _HUGE**0.5:
            size = _apply(np.fabs, side)
            return _where(_apply(np.less, size, _constant(_HUGE)), root(a, b), size, False)._replace(finite=side.finite)
    size = _apply(np.add, _apply(np.fabs, a), _apply(np.fabs, b))
    scale = _constant(1 / _RESCALE)
    for limit, factor in (_HUGE, 1.0), (1 / _HUGE, _RESCALE):  # in this sum, each factor dominates those before it
        scale = _apply(np.add, scale, _masked(_apply(np.less, size, _constant(limit)), _constant(factor)))
    scaled = root(_apply(np.multiply, a, scale), _apply(np.multiply, b, scale))
    return _literal(np.divide, scaled, scale, finite=size.finite, no_minus_zero=True)


def _copysign(a: _Term, b: _Term, signed: bool) -> _Term:
    """Write it as a product, because before version 3.8 CasADi leaves the sign of `a` out of the slope."""
    sign = _constant(math.copysign(1, b.value)) if b.constant is not None else _literal(np.copysign, _ONE, b)
    return _apply(np.multiply, _apply(np.fabs, a), sign, signed=signed)


def _with_sign(a: _Term, reference: _Term, signed: bool) -> _Term:
    if not signed:
        return a
    zero = _apply(np.negative, _apply(np.copysign, _ZERO, reference, signed=True))
    unsigned = _apply(np.add, a, _ZERO, signed=True)
    return _apply(np.negative, _apply(np.subtract, zero, unsigned, signed=True))


def _masked(condition: _Term, a: _Term) -> _Term:
    """Return `a` where the condition holds, and 0 elsewhere. A masked NaN reaches neither value nor slope."""
    if a.constant == 0:
        return _ZERO
    value = literal.binary(ca.OP_IF_ELSE_ZERO, condition.value, a.value)
    return _Term(value, a.finite, a.no_minus_zero, a.zero_or_nan, masked=(condition, a))


def _where(condition: _Term, a: _Term, b: _Term, signed: bool) -> _Term:
    if condition.constant is not None or a is b:
        return a if condition.constant else b
    chosen = _apply(np.add, _masked(condition, a), _masked(_literal(np.logical_not, condition), b))
    if not signed or (a.no_minus_zero and b.no_minus_zero):
        return chosen
    signs = [_apply(np.copysign, _ONE, branch) for branch in (a, b)]
    return _with_sign(chosen, _where(condition, signs[0], signs[1], False), True)


_RULES: dict[Any, Any] = {
    np.add: _add, np.subtract: _subtract, np.negative: _negative, np.multiply: _multiply, np.divide: _divide,
    np.power: _power, np.sqrt: _sqrt, np.hypot: _hypot, np.copysign: _copysign, with_sign: _with_sign, np.where: _where,
}  # fmt: skip
