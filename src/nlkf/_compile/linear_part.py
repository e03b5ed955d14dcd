"""Taking a large constant matrix out of an expression. As straight-line C it would compile for minutes."""

from typing import Any

import casadi as ca
import numpy as np

from .._base.typing import Array

_LARGE = 256  # coefficients
_DENSE = 0.15


def split_linear(value: Any, x: Any) -> tuple[Array | None, Any]:
    """A matrix and a rest such that value = matrix x + rest, or None and the value if that is no gain."""
    budget = 4 * ca.n_nodes(value)  # sums that share terms could take far longer to walk than they are
    if budget < 8 * _LARGE:
        return None, value
    columns = {x[j].element_hash(): j for j in range(x.numel())}
    matrix, rests = np.zeros((value.numel(), x.numel())), []
    for i in range(value.numel()):
        terms, rest = [(value[i], 1.0)], ca.SX(0)
        while terms:
            if (budget := budget - 1) < 0:
                return None, value
            node, weight = terms.pop()
            op = node.op()
            if op == ca.OP_PARAMETER and node.element_hash() in columns:
                matrix[i, columns[node.element_hash()]] += weight
            elif op in (ca.OP_ADD, ca.OP_SUB):
                terms += [(node.dep(0), weight), (node.dep(1), weight if op == ca.OP_ADD else -weight)]
            elif op == ca.OP_MUL and (left := node.dep(0)).is_constant():
                terms.append((node.dep(1), weight * float(left)))
            elif op == ca.OP_MUL and (right := node.dep(1)).is_constant():
                terms.append((node.dep(0), weight * float(right)))
            else:
                rest += weight * node
        rests.append(rest)
    if np.count_nonzero(matrix) < max(_LARGE, _DENSE * matrix.size):
        return None, value
    return matrix, ca.vertcat(*rests)
