"""A Program as CasADi expressions with NumPy's values: its infinities, its NaNs and the signs of its zeros.

Sums and products with 0 and 1 are dropped wherever that cannot be seen, which keeps derivatives sparse.
"""

import math
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from . import literal
from .program import Program, on_constants, with_sign
from .tables import LookUp

_SAME_NAME = "exp expm1 log log1p sin cos tan sinh cosh tanh sqrt floor ceil sign fabs fmod copysign".split()  # noqa: SIM905
_INVERSES = "sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh"
_TESTS = {
    np.less: ca.OP_LT, np.less_equal: ca.OP_LE, np.equal: ca.OP_EQ, np.not_equal: ca.OP_NE,
    np.logical_and: ca.OP_AND, np.logical_or: ca.OP_OR, np.logical_not: ca.OP_NOT,
}  # fmt: skip
_CODES: dict[Any, int] = {
    **{getattr(np, name): getattr(ca, f"OP_{name.upper()}") for name in _SAME_NAME},
    **{getattr(np, f"arc{name}"): getattr(ca, f"OP_A{name.upper()}") for name in _INVERSES},
    **_TESTS,
    np.add: ca.OP_ADD, np.subtract: ca.OP_SUB, np.multiply: ca.OP_MUL, np.divide: ca.OP_DIV, np.negative: ca.OP_NEG,
    np.power: ca.OP_POW, math.erf: ca.OP_ERF,
}  # fmt: skip

# These neither heed the sign of a zero nor give a negative one.
_SIGNLESS = {*_TESTS, np.exp, np.log, np.cos, np.cosh, np.arccos, np.arccosh, np.fabs, np.sign, np.hypot}
# These are finite if their operands are. Overflow of sums and products is not reckoned with.
_TAME = {
    np.add, np.subtract, np.multiply, np.negative, np.fabs, np.sign, np.floor, np.ceil, np.copysign,
    np.sin, np.cos, np.tanh, np.arctan, np.arctan2, np.arcsinh, math.erf,
}  # fmt: skip
_FAR = 2.0**500  # the squares of numbers within this factor of 1 are in range
_RESCALE = 2.0**600


class _Term(NamedTuple):
    value: Any  # a float, or an expression that is not constant
    finite: bool = False
    plain_zero: bool = False  # it is never -0
    void: bool = False  # it is a zero or NaN, and has no slope
    base: Any = None  # the term of which it is the square
    masking: Any = None  # (a condition, a term), if it is that term where the condition holds and 0 elsewhere

    @property
    def constant(self) -> float | None:
        return self.value if isinstance(self.value, float) else None


def _constant(value: float) -> _Term:
    return _Term(value, math.isfinite(value), value != 0 or math.copysign(1, value) > 0, value == 0)


_ZERO, _ONE = _constant(0.0), _constant(1.0)


def column(program: Program, variables: Any, w: Any = None) -> Any:
    """The outputs, over the inputs that `variables` has as attributes. The noise w is 0 unless it is given."""
    program = program.shared()
    terms: list[_Term] = []
    for step, signed in zip(program.steps, _signs_seen(program)):
        if type(step) is str:
            terms.append(_constant(float.fromhex(step)))
        elif step[0] == "w":
            terms.append(_ZERO if w is None else _Term(w[step[1]], True))
        elif type(step[0]) is str:  # the core keeps the state free of -0
            terms.append(_Term(getattr(variables, step[0])[step[1]], True, step[0] == "x"))
        elif isinstance(step[0], LookUp):
            terms.append(_looked_up(step[0], [terms[k] for k in step[1:]], variables.pool))
        else:
            terms.append(_apply(step[0], *[terms[k] for k in step[1:]], signed=signed))
    return ca.vertcat(ca.SX(0, 1), *[terms[k].value for k in program.outputs])


def _looked_up(look_up: LookUp, terms: list[_Term], pool: Any) -> _Term:
    if terms[-1].constant is not None:
        return _constant(look_up(terms[0].value))
    finite = look_up.kind == "search" or bool(np.isfinite(np.frombuffer(look_up.entries.constants)).all())
    return _Term(pool.node(look_up, *[term.value for term in terms]), finite)


def _signs_seen(program: Program) -> list[bool]:
    """For each step, whether the sign of a zero there could change more than the sign of another zero."""
    steps = program.steps
    seen = [False] * len(steps)
    constant = {k: float.fromhex(step) for k, step in enumerate(steps) if type(step) is str}
    for k in reversed(range(len(steps))):
        if k in constant or type(steps[k][0]) is str:
            continue
        function, *operands = steps[k]
        if function is np.arctan2:
            heeded = operands
        elif function is np.copysign or (function is np.divide and not seen[k]):
            heeded = operands[1:]
        elif function is np.power:
            heeded = operands[:1] if seen[k] or constant.get(operands[1], -1) < 0 else []
        elif not seen[k] or function in _SIGNLESS or (function is np.multiply and operands[0] == operands[1]):
            heeded = []
        elif function in (np.add, np.subtract):
            heeded = [] if any(constant.get(operand) for operand in operands) else operands
        else:
            heeded = operands[function is np.where :]
        for operand in heeded:
            seen[operand] = True
    return seen


def _apply(function: Any, *terms: _Term, signed: bool = False) -> _Term:
    """Unless `signed`, a result of zero may have either sign."""
    if all(term.constant is not None for term in terms):
        return _constant(on_constants(function, *[term.value for term in terms]))
    return _RULES[function](*terms, signed) if function in _RULES else _literal(function, *terms)


def _literal(function: Any, *terms: _Term, **known: Any) -> _Term:
    build: Any = literal.unary if len(terms) == 1 else literal.binary
    finite = function in _TESTS or (function in _TAME and all(term.finite for term in terms))
    value = build(_CODES[function], *[term.value for term in terms])
    return _Term(value, finite, function in _SIGNLESS)._replace(**known)


def _add(a: _Term, b: _Term, signed: bool) -> _Term:
    for term, other in (a, b), (b, a):
        if other.constant == 0 and (term.plain_zero or not signed or not other.plain_zero):
            return term
    return _literal(np.add, a, b, plain_zero=a.plain_zero or b.plain_zero, void=a.void and b.void)


def _subtract(a: _Term, b: _Term, signed: bool) -> _Term:
    if b.constant == 0:
        return _add(a, _constant(-b.value), signed)
    if a.constant == 0 and not signed:
        return _negative(b, signed)
    if a is b and a.finite:
        return _ZERO
    return _literal(np.subtract, a, b, plain_zero=a.plain_zero or bool(b.constant), void=a.void and b.void)


def _negative(a: _Term, signed: bool) -> _Term:
    return _literal(np.negative, a, void=a.void)


def _multiply(a: _Term, b: _Term, signed: bool) -> _Term:
    for term, other in (a, b), (b, a):
        if other.constant in (1, -1):
            return term if other.constant == 1 else _negative(term, signed)
        if other.void and term.finite and not signed:
            return other
    if a.void or b.void:
        return _void(_literal(np.multiply, a, b), signed)
    for term, other in (a, b), (b, a):
        if other.masking and not (term.finite or signed):  # where it is 0, the slope of `term` must not matter
            condition, factor = other.masking
            return _where(condition, _multiply(factor, term, False), _multiply(_ZERO, term, False), False)
    return _literal(np.multiply, a, b, plain_zero=a is b, base=a if a is b else None)


def _divide(a: _Term, b: _Term, signed: bool) -> _Term:
    if b.constant in (1, -1):
        return _multiply(a, b, signed)
    if b.constant and b.finite:
        return a if a.void and not signed else _literal(np.divide, a, b, finite=a.finite, void=a.void)
    quotient = _literal(np.divide, a, b)
    return _void(quotient, signed) if a.void else quotient


def _void(term: _Term, signed: bool) -> _Term:
    """A term that can only be a zero or NaN, in a form whose slope is plainly 0."""
    void = _masked(_literal(np.not_equal, term, term), _constant(math.nan))
    return (_literal(np.copysign, void, term) if signed else void)._replace(finite=term.finite, void=True)


def _power(a: _Term, b: _Term, signed: bool) -> _Term:
    exponent = b.constant
    if exponent is None or a.constant is not None:
        return _literal(np.power, a, b)
    if exponent == 0.5:
        return _sqrt(a, signed)
    if exponent in (0, 1):
        return a if exponent else _ONE
    # CasADi makes products of whole powers.
    power = ca.SX.binary(ca.OP_POW, literal.hidden(a.value), ca.SX(exponent))
    return _Term(power, a.finite and exponent > 0 and exponent % 1 == 0, exponent % 2 == 0)


def _sqrt(a: _Term, signed: bool) -> _Term:
    return _literal(np.fabs, a.base) if a.base else _literal(np.sqrt, a, plain_zero=a.plain_zero)


def _hypot(a: _Term, b: _Term, signed: bool) -> _Term:
    """Scaled by a power of two where the squares would overflow or vanish."""

    def root(*sides: _Term) -> _Term:
        return _apply(np.sqrt, _apply(np.add, *[_apply(np.multiply, side, side) for side in sides]))

    for side, other in (a, b), (b, a):
        if other.constant and _FAR**-0.5 < abs(other.value) < _FAR**0.5:  # nothing vanishes, and `side` swamps it
            size = _apply(np.fabs, side)
            return _where(_apply(np.less, size, _constant(_FAR)), root(a, b), size, False)._replace(finite=side.finite)
    size = _apply(np.add, _apply(np.fabs, a), _apply(np.fabs, b))
    scale = _constant(1 / _RESCALE)
    for limit, factor in (_FAR, 1.0), (1 / _FAR, _RESCALE):  # in this sum, each factor swamps those before it
        scale = _apply(np.add, scale, _masked(_apply(np.less, size, _constant(limit)), _constant(factor)))
    scaled = root(_apply(np.multiply, a, scale), _apply(np.multiply, b, scale))
    return _literal(np.divide, scaled, scale, finite=size.finite, plain_zero=True)


def _copysign(a: _Term, b: _Term, signed: bool) -> _Term:
    """As a product, since before version 3.8 CasADi leaves the sign of `a` out of the slope."""
    sign = _constant(math.copysign(1, b.value)) if b.constant is not None else _literal(np.copysign, _ONE, b)
    return _apply(np.multiply, _apply(np.fabs, a), sign, signed=signed)


def _with_sign(a: _Term, model: _Term, signed: bool) -> _Term:
    if not signed:
        return a
    zero = _apply(np.negative, _apply(np.copysign, _ZERO, model, signed=True))
    unsigned = _apply(np.add, a, _ZERO, signed=True)
    return _apply(np.negative, _apply(np.subtract, zero, unsigned, signed=True))


def _masked(condition: _Term, a: _Term) -> _Term:
    """`a` or 0. What is masked leaks no NaN into the value or the slope."""
    if a.constant == 0:
        return _ZERO
    value = literal.binary(ca.OP_IF_ELSE_ZERO, condition.value, a.value)
    return _Term(value, a.finite, a.plain_zero, a.void, masking=(condition, a))


def _where(condition: _Term, a: _Term, b: _Term, signed: bool) -> _Term:
    if condition.constant is not None or a is b:
        return a if condition.constant else b
    chosen = _apply(np.add, _masked(condition, a), _masked(_literal(np.logical_not, condition), b))
    if not signed or (a.plain_zero and b.plain_zero):
        return chosen
    signs = [_apply(np.copysign, _ONE, branch) for branch in (a, b)]
    return _with_sign(chosen, _where(condition, signs[0], signs[1], False), True)


_RULES: dict[Any, Any] = {
    np.add: _add, np.subtract: _subtract, np.negative: _negative, np.multiply: _multiply, np.divide: _divide,
    np.power: _power, np.sqrt: _sqrt, np.hypot: _hypot, np.copysign: _copysign, with_sign: _with_sign, np.where: _where,
}  # fmt: skip
