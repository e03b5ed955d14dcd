"""Build CasADi nodes that are exactly the operation asked for.

CasADi simplifies as it builds, by rules for real numbers: x / 0 becomes NaN, 0 - y becomes -y, (a + b) - b becomes a
and x != x becomes false. They suit derivatives, but change values. Its switch for them is global, so instead each
node is inspected, and built again from hidden operands if it was rewritten. To hide a value is to subtract a zero
that CasADi cannot see through, which changes no bit and no slope, and which tape.py takes out again.
"""

import math
from typing import Any

import casadi as ca

_COMMUTING = ca.OP_ADD, ca.OP_MUL, ca.OP_EQ, ca.OP_NE, ca.OP_AND, ca.OP_OR
_EXACT_REWRITES = {(ca.OP_MUL, ca.OP_SQ), (ca.OP_MUL, ca.OP_TWICE), (ca.OP_ADD, ca.OP_TWICE)}


def hidden(value: Any, anchor: Any = None) -> Any:
    """Hide a value from CasADi's simplifier. A float needs an `anchor`, which is any expression but a constant."""
    zero = ca.SX.binary(ca.OP_LT, value if anchor is None else anchor, ca.SX(-math.inf))
    if isinstance(value, float) and value == 0:
        return zero if math.copysign(1, value) > 0 else ca.SX.binary(ca.OP_MUL, ca.SX(-3), zero)
    if not isinstance(value, float) and value.op() == ca.OP_NEG:  # -a - 0 would become -(a + 0)
        return ca.SX.binary(ca.OP_SUB, hidden(-0.0, value), value.dep(0))
    return ca.SX.binary(ca.OP_SUB, ca.SX(value), zero)


def unary(op: int, a: Any) -> Any:
    node = ca.SX.unary(op, a)
    return node if node.op() == op and _same(node.dep(0), a) else ca.SX.unary(op, hidden(a))


def binary(op: int, a: Any, b: Any) -> Any:
    """One of the operands may be a float."""
    operands = [a, b]
    for hide in "nothing", "expressions", "floats too":
        if hide == "expressions":
            operands = [value if isinstance(value, float) else hidden(value) for value in operands]
        anchor = operands[1 if isinstance(a, float) else 0]  # a hidden anchor keeps the hidden zeros distinct
        left, right = (_as_node(value, anchor, hide == "floats too") for value in operands)
        if _is_operation(node := ca.SX.binary(op, left, right), op, left, right):
            break
    return node


def _as_node(value: Any, anchor: Any, hide: bool) -> Any:
    if not isinstance(value, float):
        return value
    return hidden(value, anchor) if hide or value.hex() == (-0.0).hex() else ca.SX(value)  # CasADi has no -0


def _same(a: Any, b: Any) -> bool:
    return a.element_hash() == b.element_hash()


def _is_operation(node: Any, op: int, a: Any, b: Any) -> bool:
    """Whether the node is `op` of a and b, or a rewriting of it that gives the same bits."""
    if (found := node.op()) == op:
        left, right = node.dep(0), node.dep(1)
        return (_same(left, a) and _same(right, b)) or (op in _COMMUTING and _same(left, b) and _same(right, a))
    if (op, found) == (ca.OP_DIV, ca.OP_INV):
        return a.is_one() and _same(node.dep(0), b)
    return (op, found) in _EXACT_REWRITES and (_same(node.dep(0), a) or _same(node.dep(0), b))
