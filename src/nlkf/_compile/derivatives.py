"""The expressions that the core asks of a model: its derivatives, and their products with a matrix."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from .._base.typing import Array
from .._core.spec import Flow, Routine, ints
from . import tape
from .linear_part import split_linear

# Beyond these a model's products are left to the core's loops, which compile in no time.
MOST_FUSED_STATES = 16
MOST_FUSED_INSTRUCTIONS = 1500


@dataclass(frozen=True)
class Variables:
    """The inputs of every routine. P and Q are n by n, row-major; env is params | t | dt | u."""

    x: Any
    P: Any
    Q: Any
    env: Any

    @classmethod
    def make(cls, n: int, env_size: int) -> "Variables":
        return cls(ca.SX.sym("x", n), ca.SX.sym("P", n * n), ca.SX.sym("Q", n * n), ca.SX.sym("env", env_size))

    def record(self, *parts: Any, written: int = 0) -> Routine:
        return tape.record([self.x, self.P, self.Q, self.env], ca.vertcat(*map(flat, parts)), written)


def flat(matrix: Any) -> Any:
    return ca.vec(matrix.T)


def symmetric(matrix: Any) -> Any:
    """The lower triangle, mirrored."""
    return ca.tril2symm(ca.tril(matrix))


def square(column: Any, n: int) -> Any:
    return ca.reshape(column, n, n).T


def nonzeros(matrix: Any) -> Any:
    pattern = np.zeros(matrix.shape, bool)
    rows, columns = ca.sparsify(matrix).sparsity().get_triplet()
    pattern[rows, columns] = True
    return pattern


def _jacobian(column: Any, x: Any) -> Any:
    # Forward mode only: in reverse mode, a branch that np.where does not take leaks its NaN.
    return ca.sparsify(ca.jacobian(column, x, {"allow_reverse": False}))


@dataclass
class Graph:
    """A traced function of the state, as a CasADi column."""

    variables: Variables
    value: Any

    @cached_property
    def _parts(self) -> tuple[Array | None, Any]:
        return split_linear(self.value, self.variables.x)

    @cached_property
    def jacobian(self) -> Any:
        matrix, rest = self._parts
        jacobian = _jacobian(rest, self.variables.x)
        return jacobian if matrix is None else jacobian + ca.sparsify(ca.DM(matrix))

    @cached_property
    def hessians(self) -> Any:
        """(m n, n): row a n + i is the gradient of entry (a, i) of the Jacobian."""
        return _jacobian(flat(self.jacobian), self.variables.x)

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

    def with_products(self, keep_JP: bool) -> Routine | None:
        """value | J | J P | J P J', if that is a short program."""
        n, J = self.variables.x.numel(), self.jacobian
        if n > MOST_FUSED_STATES or J.nnz() * n > MOST_FUSED_INSTRUCTIONS:
            return None
        JP = J @ symmetric(square(self.variables.P, n))
        return _if_short(self.routine(J, JP if keep_JP else ca.SX(*J.shape), symmetric(JP @ J.T)))

    def mean_rates(self) -> Flow:
        return self._flow(self.variables.x, list(range(self.value.numel())), self.value)

    def rates(self, noise: Any, second_order: bool) -> Flow | None:
        """The derivative of x | Phi | Qd, over just the entries that can change.

        `noise` is the pattern of G Q G'. None where that is not a short program.
        """
        v, n = self.variables, self.variables.x.numel()
        if n > MOST_FUSED_STATES:
            return None
        changing = nonzeros(self.jacobian)
        for _ in range(n.bit_length()):
            changing = changing | changing @ changing
        reach = changing | np.eye(n, dtype=bool)
        Phi_places, Qd_places = np.flatnonzero(changing), np.flatnonzero(np.tril(reach @ noise @ reach.T))
        Phi_y, Qd_y = ca.SX.sym("Phi", len(Phi_places)), ca.SX.sym("Qd", len(Qd_places))
        Phi = square(_placed(flat(ca.SX.eye(n)), Phi_places, Phi_y), n)
        Qd = symmetric(square(_placed(ca.SX(n * n, 1), Qd_places, Qd_y), n))

        rate, FQ = self.value, self.jacobian @ Qd
        if second_order:
            spread = symmetric(Phi @ symmetric(square(v.P, n)) @ Phi.T + Qd)
            halved = ca.tril(spread, False) + 0.5 * ca.diag(ca.diag(spread))
            rate = rate + ca.vertcat(
                *(ca.sum1(ca.sum2(self.hessians[a * n : (a + 1) * n, :] * halved)) for a in range(n))
            )
        Qd_rate = FQ + FQ.T + square(v.Q, n) * ca.sparsify(ca.DM(noise.astype(float)))
        flow = self._flow(
            ca.vertcat(v.x, Phi_y, Qd_y),
            [*range(n), *(n + Phi_places), *(n + n * n + Qd_places)],
            ca.vertcat(rate, _picked(self.jacobian @ Phi, Phi_places), _picked(Qd_rate, Qd_places)),
        )
        return flow if _if_short(flow.rates) else None

    def _flow(self, y: Any, slots: list[int], rates: Any) -> Flow:
        v, moves = self.variables, nonzeros(rates).ravel()
        moves[0] = True  # the core takes an empty routine for none
        order = np.argsort(~moves, kind="stable")
        moving = int(moves.sum())
        routine = tape.record([_picked(y, order), v.P, v.Q, v.env], _picked(rates, order[:moving]), written=moving)
        return Flow(routine, ints(slots)[order], moving)


def _placed(column: Any, places: Any, values: Any) -> Any:
    for i, place in enumerate(places.tolist()):
        column[place] = values[i]
    return column


def _picked(matrix: Any, places: Any) -> Any:
    column = flat(matrix)
    return ca.vertcat(ca.SX(0, 1), *(column[place] for place in places.tolist()))


def _if_short(routine: Routine) -> Routine | None:
    return routine if len(routine.tape) // 4 <= MOST_FUSED_INSTRUCTIONS else None
