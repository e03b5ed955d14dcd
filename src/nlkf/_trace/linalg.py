"""Replacements, for symbols, of the functions of np.linalg."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .arrays import as_traced, lift, map_items, matrix_product, plain, replaces
from .symbols import Symbol, Untraceable, apply, flat_at_zero, is_zero, where

MAX_SOLVE_SIZE = 12


@replaces(np.linalg.norm)
def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x = as_traced(x)
    axes = list(range(x.ndim)) if axis is None else np.ravel(axis).tolist()
    of_vectors = len(axes) == 1
    if ord is None or ord == (2 if of_vectors else "fro"):
        squares = np.sum(x * x, axis=axis, keepdims=keepdims)
        return map_items(lambda s: flat_at_zero(s, apply("sqrt", s)), squares)  # so |v| v has a slope at v = 0
    if of_vectors and ord in (np.inf, -np.inf):
        return (np.max if ord > 0 else np.min)(abs(x), axis=axis, keepdims=keepdims)
    if len(axes) == 2 and ord in (1, np.inf):
        sums = np.sum(abs(x), axis=axes[0 if ord == 1 else 1], keepdims=True)
        return np.max(sums, axis=tuple(axes), keepdims=keepdims)
    if of_vectors and ord > 0:
        powers = np.sum(abs(x) ** ord, axis=axis, keepdims=keepdims)
        return powers if ord == 1 else map_items(lambda s: flat_at_zero(s, s ** (1 / ord)), powers)
    raise Untraceable("unsupported", f"linalg.norm(..., ord={ord!r})")


def _eliminate(a: Any, b: Any) -> tuple[list[Any], Any]:
    """Do Gaussian elimination on [a | b], pivoting by `where`. Return the triangular rows and the determinant."""
    a, b = plain(a), plain(b)
    n = len(a)
    if a.shape != (n, n) or len(b) != n:
        raise ValueError(f"a square matrix and a right side of its length are needed, not {a.shape} and {b.shape}")
    if n > MAX_SOLVE_SIZE:
        raise Untraceable("unsupported", f"linear algebra beyond {MAX_SOLVE_SIZE} by {MAX_SOLVE_SIZE}")
    rows = [as_traced(row[None]) for row in np.hstack([a, b])]  # rows stay 2-d, so that their zeros are structural
    determinant = 1.0
    for j in range(n):
        for i in range(j + 1, n):
            if not is_zero(rows[i][0, j]):
                swap = True if is_zero(rows[j][0, j]) else abs(rows[i][0, j]) > abs(rows[j][0, j])
                rows[j], rows[i] = [map_items(where, swap, rows[p], rows[q]) for p, q in ((i, j), (j, i))]
                determinant = where(swap, -determinant, determinant)
        pivot = rows[j][0, j]
        determinant = determinant * pivot
        for i in range(j + 1, n):
            if not is_zero(rows[i][0, j]):
                rows[i] = rows[i] - rows[j] * apply("divide", rows[i][0, j], pivot)
    return rows, determinant


def _for_each_matrix(function: Callable[..., Any], *stacks: Any) -> Any:
    """Apply a function of matrices along the leading axes of these arrays, with broadcasting."""
    shape = np.broadcast_shapes(*(stack.shape[:-2] for stack in stacks))
    whole = [np.broadcast_to(stack, shape + stack.shape[-2:]) for stack in stacks]
    results = plain([function(*(stack[index] for stack in whole)) for index in np.ndindex(shape)])
    return results.reshape(shape + results.shape[1:])


@replaces(np.linalg.solve)
def _solve(a: Any, b: Any) -> Any:
    a, b = plain(a), plain(b)
    if a.ndim > 2 or b.ndim > 2:
        return _for_each_matrix(_solve, a, b)
    if not any(isinstance(item, Symbol) for item in a.flat):
        return np.linalg.inv(a.astype(float)) @ as_traced(b)
    rows, _ = _eliminate(a, b.reshape(len(b), -1))
    n = len(rows)
    solution = as_traced(np.zeros((n, b.size // n)))
    for i in reversed(range(n)):
        row = rows[i]
        solution[i : i + 1] = (row[:, n:] - row[:, i + 1 : n] @ solution[i + 1 :]) / row[0, i]
    return plain(solution).reshape(b.shape)


@replaces(np.linalg.inv)
def _inv(a: Any) -> Any:
    return _solve(a, np.eye(plain(a).shape[-1]))


@replaces(np.linalg.det)
def _det(a: Any) -> Any:
    """Expand by cofactors while that is cheap, because it also works at a singular matrix."""
    a = plain(a)
    if a.ndim > 2:
        return _for_each_matrix(_det, a)
    if a.ndim != 2 or a.shape[0] != a.shape[1] or len(a) > 4:
        return _eliminate(a, np.empty((len(a), 0)))[1]
    if len(a) == 1:
        return a[0, 0]
    cofactors = [(-1) ** j * _det(np.delete(a[1:], j, axis=1)) for j in range(len(a))]
    return lift(matrix_product(a[0], plain(cofactors)))


@replaces(np.linalg.slogdet)
def _slogdet(a: Any) -> Any:
    determinant = as_traced(_det(a))
    return type(np.linalg.slogdet([[1.0]]))(np.sign(determinant), np.log(abs(determinant)))
