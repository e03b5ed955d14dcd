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
from .linear_part import split_linear
from .pool import Pool


@dataclass(frozen=True)
class Variables:
    """The inputs of every routine. x lies in the space; env is params | t | dt | u."""

    space: Space
    x: Any
    P: Any  # row-major
    env: Any
    pool: Pool = field(default_factory=Pool)

    params = property(lambda self: self.env)  # which begins with them

    @classmethod
    def make(cls, space: Space, env_size: int) -> "Variables":
        return cls(space, ca.SX.sym("x", space.size), ca.SX.sym("P", space.errors**2), ca.SX.sym("env", env_size))

    def evaluate(self, expression: Any, x: Array, env: Array) -> Array:
        return self.function(expression)(x, env)

    def function(self, expression: Any) -> Callable[[Array, Array], Array]:
        """Of x and the environment. With a column of each for several points, their values stand side by side."""
        return partial(self.pool.call, ca.Function("value", [self.x, self.env], [expression]))

    def record(self, *parts: Any, written: int = 0) -> Routine:
        return tape.record([self.x, self.P, self.env], ca.vertcat(*map(flat, parts)), self.pool, written)

    def slope(self, column: Any) -> Any:
        """In the errors of x."""
        if not self.space.quaternions:
            return jacobian(column, self.x)
        return ca.sparsify(
            ca.jtimes(column, self.x, _blocks(self.space, self.x, lambda q: ca.blockcat(tangents(q)) / 2))
        )


def _blocks(space: Space, x: Any, block: Callable[[Any], Any]) -> Any:
    """(values, errors): the identity, but for a block at each quaternion of x."""
    matrix = ca.SX(space.size, space.errors)
    for error, value in enumerate(space.values_of_errors.tolist()):
        if value in space.quaternions:
            matrix[value : value + 4, error : error + 3] = block(x[value : value + 4])
        elif not space.is_in_quaternion(value):
            matrix[value, error] = 1
    return matrix


def as_errors(space: Space, at: Any, changes: Any) -> Any:
    """Columns of small changes of a point, as errors of it."""
    if not space.quaternions:
        return changes
    return _blocks(space, at, lambda q: ca.blockcat(tangents(q * (2 / ca.sumsqr(q))))).T @ changes


def flat(matrix: Any) -> Any:
    return ca.vec(matrix.T)


def square(column: Any, n: int) -> Any:
    return ca.reshape(column, n, n).T


def nonzeros(matrix: Any) -> Any:
    pattern = np.zeros(matrix.shape, bool)
    rows, columns = ca.sparsify(matrix).sparsity().get_triplet()
    pattern[rows, columns] = True
    return pattern


def mentions(expression: Any, symbols: Any) -> Any:
    """For each of these symbols, whether it stands in the expression, even where that has no slope in it."""
    used = (
        set() if isinstance(expression, np.ndarray) else {each.element_hash() for each in ca.symvar(ca.SX(expression))}
    )
    return np.array([symbols[i].element_hash() in used for i in range(symbols.numel())], bool)


def jacobian(column: Any, x: Any) -> Any:
    # Forward mode only: in reverse mode, a branch that np.where does not take leaks its NaN.
    return ca.sparsify(ca.jacobian(column, x, {"allow_reverse": False}))


@dataclass
class Graph:
    """A traced function of the state, as a CasADi column."""

    variables: Variables
    value: Any
    space: Space = Space()  # noqa: RUF009  (of the value, if it holds quaternions)

    @property
    def _is_plain(self) -> bool:
        return not (self.space.quaternions or self.variables.space.quaternions)

    @cached_property
    def _parts(self) -> tuple[Array | None, Any]:
        return split_linear(self.value, self.variables.x) if self._is_plain else (None, self.value)

    @cached_property
    def jacobian(self) -> Any:
        """Of the value's errors by the state's."""
        matrix, rest = self._parts
        slope = as_errors(self.space, self.value, self.variables.slope(rest))
        return slope if matrix is None else slope + ca.sparsify(ca.DM(matrix))

    @cached_property
    def hessians(self) -> Any:
        """(m n, n): row a n + i is the gradient of entry (a, i) of the Jacobian.

        Rotations do not commute, and the Hessian in their errors is the symmetric part of that.
        """
        slopes = self.variables.slope(flat(self.jacobian))
        if self._is_plain:
            return slopes
        return ca.sparsify(ca.vertcat(*[(each + each.T) / 2 for each in ca.vertsplit(slopes, slopes.shape[1])]))

    def routine(self, *more: Any) -> Routine:
        """The value, and these after it. The value alone can be written anywhere, as it needs no template."""
        matrix, rest = self._parts
        routine = self.variables.record(rest, *more, written=0 if more and matrix is None else rest.numel())
        return routine if matrix is None else replace(routine, linear=matrix.T.flatten())

    def first_order(self) -> Routine:
        return self.routine(self.jacobian)

    def second_order(self) -> Routine:
        entries = self.hessians.T.nonzeros()
        return self.routine(self.jacobian, ca.vertcat(ca.SX(0, 1), *entries))
