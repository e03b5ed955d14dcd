"""CasADi nodes that are just the operation asked for.

CasADi simplifies as it builds, by rules for real numbers: x / 0 becomes NaN, 0 - y becomes -y, (a + b) - b becomes a
and x != x becomes false. They suit derivatives, but change values. Its switch for them is global, so instead each
node is inspected, and built again from hidden operands if it was rewritten. To hide a value is to subtract a zero
that CasADi cannot see through, which changes no bit and no slope, and which tape.py takes out again.
"""

import math
from typing import Any

import casadi as ca

_COMMUTING = ca.OP_ADD, ca.OP_MUL, ca.OP_EQ, ca.OP_NE, ca.OP_AND, ca.OP_OR
_SHORTER = {(ca.OP_MUL, ca.OP_SQ), (ca.OP_MUL, ca.OP_TWICE), (ca.OP_ADD, ca.OP_TWICE)}


def hidden(value: Any, anchor: Any = None) -> Any:
    """A float needs an `anchor`, which is any expression that is not constant."""
    zero = ca.SX.binary(ca.OP_LT, value if anchor is None else anchor, ca.SX(-math.inf))
    if isinstance(value, float) and value == 0:
        return ca.SX.unary(ca.OP_NEG, zero) if math.copysign(1, value) < 0 else zero
    return ca.SX.binary(ca.OP_SUB, ca.SX(value), zero)


def unary(op: int, a: Any) -> Any:
    node = ca.SX.unary(op, a)
    return node if node.op() == op and _same(node.dep(0), a) else ca.SX.unary(op, hidden(a))


def binary(op: int, a: Any, b: Any) -> Any:
    """One of the operands may be a float."""
    anchor = b if isinstance(a, float) else a

    def shown(value: Any, hide: bool) -> Any:
        if not isinstance(value, float):
            return hidden(value) if hide else value
        return hidden(value, anchor) if value == 0 and math.copysign(1, value) < 0 else ca.SX(value)  # it has no -0

    for hide in False, True:
        operands = shown(a, hide), shown(b, hide)
        if _is(node := ca.SX.binary(op, *operands), op, *operands):
            return node
    return ca.SX.binary(op, hidden(a, anchor), hidden(b, anchor))


def _same(a: Any, b: Any) -> bool:
    return a.element_hash() == b.element_hash()


def _is(node: Any, op: int, a: Any, b: Any) -> bool:
    if (found := node.op()) == op:
        left, right = node.dep(0), node.dep(1)
        return (_same(left, a) and _same(right, b)) or (op in _COMMUTING and _same(left, b) and _same(right, a))
    if (op, found) == (ca.OP_DIV, ca.OP_INV):
        return a.is_one() and _same(node.dep(0), b)
    return (op, found) in _SHORTER and (_same(node.dep(0), a) or _same(node.dep(0), b))
