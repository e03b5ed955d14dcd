"""The expressions that the core asks of a model: its value and its derivatives."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import casadi as ca
import numpy as np

from .._base.typing import Array
from .._core.space import Space, tangents
from .._core.spec import Routine
from . import tape
from .pool import Pool

_MIN_COEFFICIENTS = 256  # a constant matrix is split off from an expression if it has this many entries
_MIN_DENSITY = 0.15  # and if they fill this share of it


@dataclass(frozen=True)
class Variables:
    """The symbolic inputs of every routine. x lies in `space`, and env holds the parameters, t, dt and u, in order."""

    space: Space
    x: Any
    P: Any  # row-major
    env: Any
    pool: Pool = field(default_factory=Pool)

    params = property(lambda self: self.env)  # the parameters come first in env, so their indices are the same

    @classmethod
    def make(cls, space: Space, env_size: int) -> "Variables":
        return cls(space, ca.SX.sym("x", space.size), ca.SX.sym("P", space.errors**2), ca.SX.sym("env", env_size))

    def evaluate(self, expression: Any, x: Array, env: Array) -> Array:
        return self.function(expression)(x, env)

    def function(self, expression: Any) -> Callable[[Array, Array], Array]:
        """Return a numeric function of x and env. Given a column of each for every point, it stacks its results."""
        return partial(self.pool.call, ca.Function("value", [self.x, self.env], [expression]))

    def record(self, *parts: Any, written: int = 0) -> Routine:
        """Return the routine for these expressions, flattened and joined. See tape.record for `written`."""
        return tape.record([self.x, self.P, self.env], ca.vertcat(*map(flat, parts)), self.pool, written)

    def slope(self, column: Any) -> Any:
        """Return the Jacobian of a column with respect to the error state."""
        if not self.space.quaternions:
            return jacobian(column, self.x)
        directions = _identity_with_blocks(self.space, self.x, lambda q: ca.blockcat(tangents(q)) / 2)
        return ca.sparsify(ca.jtimes(column, self.x, directions))


def _identity_with_blocks(space: Space, x: Any, block: Callable[[Any], Any]) -> Any:
    """Return a (values, errors) matrix that is the identity, except for a 4 by 3 block at each quaternion of x."""
    matrix = ca.SX(space.size, space.errors)
    for error, value in enumerate(space.values_of_errors.tolist()):
        if value in space.quaternions:
            matrix[value : value + 4, error : error + 3] = block(x[value : value + 4])
        elif not space.is_in_quaternion(value):
            matrix[value, error] = 1
    return matrix


def as_errors(space: Space, at: Any, changes: Any) -> Any:
    """Convert columns of small changes in the values of the point `at` to changes in its error state."""
    if not space.quaternions:
        return changes
    return _identity_with_blocks(space, at, lambda q: ca.blockcat(tangents(q * (2 / ca.sumsqr(q))))).T @ changes


def flat(matrix: Any) -> Any:
    """Return a matrix's entries as a column, in row-major order."""
    return ca.vec(matrix.T)


def square(column: Any, n: int) -> Any:
    """Return the n by n matrix whose entries, in row-major order, are this column."""
    return ca.reshape(column, n, n).T


def nonzeros(matrix: Any) -> Any:
    pattern = np.zeros(matrix.shape, bool)
    rows, columns = ca.sparsify(matrix).sparsity().get_triplet()
    pattern[rows, columns] = True
    return pattern


def mentions(expression: Any, symbols: Any) -> Any:
    """Say for each symbol whether it occurs in the expression, even if the slope with respect to it is 0."""
    present = [] if isinstance(expression, np.ndarray) else ca.symvar(ca.SX(expression))
    used = {symbol.element_hash() for symbol in present}
    return np.array([symbols[i].element_hash() in used for i in range(symbols.numel())], bool)


def jacobian(column: Any, x: Any) -> Any:
    # Only forward mode is safe. In reverse mode, a branch that np.where does not take leaks its NaN.
    return ca.sparsify(ca.jacobian(column, x, {"allow_reverse": False}))


@dataclass
class Graph:
    """A traced function of the state, as a CasADi column."""

    variables: Variables
    value: Any
    space: Space = Space()  # noqa: RUF009  (the value's space, which matters only if it holds quaternions)

    @property
    def _is_euclidean(self) -> bool:
        return not (self.space.quaternions or self.variables.space.quaternions)

    @cached_property
    def _linear_split(self) -> tuple[Array | None, Any]:
        return _split_linear(self.value, self.variables.x) if self._is_euclidean else (None, self.value)

    @cached_property
    def jacobian(self) -> Any:
        """The Jacobian of the value's errors with respect to the state's errors."""
        matrix, rest = self._linear_split
        slope = as_errors(self.space, self.value, self.variables.slope(rest))
        return slope if matrix is None else slope + ca.sparsify(ca.DM(matrix))

    @cached_property
    def hessians(self) -> Any:
        """The Hessians as an (m n, n) matrix, whose row a n + i is the gradient of entry (a, i) of the Jacobian.

        Rotations do not commute, so with quaternions each Hessian is the symmetric part of that.
        """
        slopes = self.variables.slope(flat(self.jacobian))
        if self._is_euclidean:
            return slopes
        return ca.sparsify(ca.vertcat(*[(each + each.T) / 2 for each in ca.vertsplit(slopes, slopes.shape[1])]))

    def routine(self, *more: Any) -> Routine:
        """Return the routine for the value, followed by `more`.

        A routine for the value alone needs no template, so it can write its output anywhere.
        """
        matrix, rest = self._linear_split
        routine = self.variables.record(rest, *more, written=0 if more and matrix is None else rest.numel())
        return routine if matrix is None else replace(routine, linear=matrix.T.flatten())

    def first_order(self) -> Routine:
        return self.routine(self.jacobian)

    def second_order(self) -> Routine:
        entries = self.hessians.T.nonzeros()
        return self.routine(self.jacobian, ca.vertcat(ca.SX(0, 1), *entries))


def _split_linear(value: Any, x: Any) -> tuple[Array | None, Any]:
    """Return (matrix, rest) such that value = matrix x + rest, or (None, value) if that would gain nothing.

    A large constant matrix would take minutes to compile as straight-line C.
    """
    budget = 4 * ca.n_nodes(value)  # where sums share terms, a full walk could visit each node very many times
    if budget < 8 * _MIN_COEFFICIENTS:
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
    if np.count_nonzero(matrix) < max(_MIN_COEFFICIENTS, _MIN_DENSITY * matrix.size):
        return None, value
    return matrix, ca.vertcat(*rests)
