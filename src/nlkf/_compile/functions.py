"""NumPy functions that look at values or need floats, written again for symbols."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from . import symbols
from .arrays import HANDLERS, Traced, each, is_traced, lift, matrix_product, plain
from .symbols import Untraceable, apply, is_zero
from .tables import Table

LARGEST_SOLVE = 12
_SINC_SERIES = [(-1) ** k / math.factorial(2 * k + 1) for k in reversed(range(11))]  # in y^2, for |y| < 1


def _replaces(*functions: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    def register(handler: Callable[..., Any]) -> Callable[..., Any]:
        HANDLERS.update(dict.fromkeys(functions, handler))
        return handler

    return register


def _traced(value: Any) -> Any:
    return plain(value).view(Traced)


@_replaces(np.array)
def _array(value: Any, dtype: Any = None, *, ndmin: int = 0, **_: Any) -> Any:
    return np.array(plain(_asarray(value, dtype)), ndmin=ndmin)


@_replaces(np.asarray, np.asanyarray, np.ascontiguousarray)
def _asarray(value: Any, dtype: Any = None, **_: Any) -> Any:
    if dtype is not None and np.dtype(dtype) not in (np.float64, object):
        raise Untraceable("int")
    items = plain(value)
    has_truths = any(getattr(item, "boolean", False) for item in items.flat)
    return plain(_traced(items).astype(float)) if dtype is not None and has_truths else items


@_replaces(np.full_like)
def _full_like(a: Any, fill_value: Any, dtype: Any = None, *, shape: Any = None, **_: Any) -> Any:
    if dtype is not None and np.dtype(dtype) not in (np.float64, object):
        return np.full(plain(a).shape if shape is None else shape, fill_value, dtype)
    out = np.empty(plain(a).shape if shape is None else shape, object)
    out[...] = plain(fill_value)
    return out


HANDLERS[np.zeros_like] = HANDLERS[np.empty_like] = lambda a, *args, **kwargs: _full_like(a, 0.0, *args, **kwargs)
HANDLERS[np.ones_like] = lambda a, *args, **kwargs: _full_like(a, 1.0, *args, **kwargs)


@_replaces(np.where)
def _where(condition: Any, *branches: Any) -> Any:
    if not branches:
        raise Untraceable("bool")
    return each(symbols.where, condition, *branches)


@_replaces(np.select)
def _select(condlist: Any, choicelist: Any, default: Any = 0.0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = _where(condition, choice, default)
    return default


@_replaces(np.clip)
def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for ufunc, bound in (np.maximum, a_min), (np.maximum, min), (np.minimum, a_max), (np.minimum, max):
        if bound is not None:
            a = ufunc(_traced(a), bound)
    return a


@_replaces(np.round, np.around)
def _round(a: Any, decimals: int = 0) -> Any:
    scale = 10.0 ** abs(decimals)  # which is exact, as 0.1 is not
    return np.rint(_traced(a) * scale) / scale if decimals >= 0 else np.rint(_traced(a) / scale) * scale


@_replaces(np.sinc)
def _sinc(x: Any) -> Any:
    """By its series near 0, where the derivatives of sin(y) / y cancel to nothing."""

    def at(y: Any) -> Any:
        square = y * y
        return symbols.where(square < 1, symbols.polynomial(_SINC_SERIES, square), apply("divide", apply("sin", y), y))

    return each(at, np.pi * _traced(x))


@_replaces(np.dot)
def _dot(a: Any, b: Any, out: Any = None) -> Any:
    a, b = plain(a), plain(b)
    return np.matmul(_traced(a), b, out=out) if {a.ndim, b.ndim} <= {1, 2} else np.dot(a, b, out)


@_replaces(np.interp)
def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None) -> Any:
    knots, values = Table(xp), Table(fp)
    if len(knots) != len(values):
        raise ValueError("fp and xp are not of the same length")
    if period is not None:
        if is_traced(period) or not knots.is_constant or period == 0:
            raise Untraceable("unsupported", "interp with a period that is 0, or beside knots that are not constants")
        period = abs(period)
        order = np.argsort(knots.items % period)[[-1, *range(len(knots)), 0]]
        turns = np.concatenate([[-1], np.zeros(len(knots)), [1]])
        return _interp(_traced(x) % period, knots.items[order] % period + period * turns, values.items[order])
    if knots.is_constant and np.any(np.diff(knots.items) < 0):
        raise ValueError("np.interp needs its xp in increasing order")
    first, last, final = knots.at(0), knots.at(len(knots) - 1), values.at(len(knots) - 1)

    def at(point: Any) -> Any:
        result = final if right is None else right
        if len(knots) > 1:
            i = knots.piece_of(point)
            x0, x1, y0, y1 = knots.at(i), knots.at(i + 1), values.at(i), values.at(i + 1)
            slope = apply("divide", y1 - y0, x1 - x0)
            if not is_traced(first) and first == -np.inf:
                x0, y0 = symbols.where(i == 0, x1, x0), symbols.where(i == 0, y1, y0)
            inside = symbols.where(knots.at(len(knots) - 2) < last, slope, 0.0)  # the last piece owns both its ends
            result = symbols.where(point == last, final + inside * (point - last), result)
            result = symbols.where(apply("greater_equal", point, last), result, y0 + slope * (point - x0))  # NaN is not
        return symbols.where(point < first, values.at(0) if left is None else left, result)

    return each(at, x)


@_replaces(np.linalg.norm)
def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x = _traced(x)
    of_vectors = isinstance(axis, int) or (axis is None and x.ndim == 1)
    if ord is None or ord == (2 if of_vectors else "fro"):
        squares = np.sum(x * x, axis=axis, keepdims=keepdims)
        return each(lambda s: symbols.flat_at_zero(s, apply("sqrt", s)), squares)  # so that |v| v has a slope at rest
    if of_vectors and ord == np.inf:
        return np.max(abs(x), axis=axis, keepdims=keepdims)
    if of_vectors and 1 <= ord < np.inf:
        powers = np.sum(abs(x) ** ord, axis=axis, keepdims=keepdims)
        return powers if ord == 1 else each(lambda s: symbols.flat_at_zero(s, s ** (1 / ord)), powers)
    raise Untraceable("unsupported", f"linalg.norm(..., ord={ord!r})")


def _eliminate(a: Any, b: Any) -> tuple[list[Any], Any]:
    """Gaussian elimination of [a | b], pivoting by `where`. Gives the upper rows and the determinant."""
    a, b = plain(a), plain(b)
    n = len(a)
    if a.shape != (n, n) or len(b) != n:
        raise ValueError(f"a square matrix and a right side of its length are needed, not {a.shape} and {b.shape}")
    if n > LARGEST_SOLVE:
        raise Untraceable("unsupported", f"linear algebra beyond {LARGEST_SOLVE} by {LARGEST_SOLVE}")
    rows = [_traced(row[None]) for row in np.hstack([a, b])]  # as matrices, whose zeros stay zeros
    determinant = 1.0
    for j in range(n):
        for i in range(j + 1, n):
            if not is_zero(rows[i][0, j]):
                swap = True if is_zero(rows[j][0, j]) else abs(rows[i][0, j]) > abs(rows[j][0, j])
                rows[j], rows[i] = _where(swap, rows[i], rows[j]), _where(swap, rows[j], rows[i])
                determinant = symbols.where(swap, -determinant, determinant)
        pivot = rows[j][0, j]
        determinant = determinant * pivot
        for i in range(j + 1, n):
            if not is_zero(rows[i][0, j]):
                rows[i] = rows[i] - rows[j] * apply("divide", rows[i][0, j], pivot)
    return rows, determinant


@_replaces(np.linalg.solve)
def _solve(a: Any, b: Any) -> Any:
    a, b = plain(a), plain(b)
    if not any(isinstance(item, symbols.Symbol) for item in a.flat):
        return np.linalg.inv(a.astype(float)) @ _traced(b)
    rows, _ = _eliminate(a, b.reshape(len(b), -1))
    n = len(rows)
    solution = _traced(np.zeros((n, b.size // n)))
    for i in reversed(range(n)):
        row = rows[i]
        solution[i : i + 1] = (row[:, n:] - row[:, i + 1 : n] @ solution[i + 1 :]) / row[0, i]
    return plain(solution).reshape(b.shape)


@_replaces(np.linalg.inv)
def _inv(a: Any) -> Any:
    return _solve(a, np.eye(len(a)))


@_replaces(np.linalg.det)
def _det(a: Any) -> Any:
    """By cofactors while that is cheap, since it then holds at a singular matrix too."""
    a = plain(a)
    if a.ndim != 2 or a.shape[0] != a.shape[1] or len(a) > 4:
        return _eliminate(a, np.empty((len(a), 0)))[1]
    if len(a) == 1:
        return a[0, 0]
    cofactors = [(-1) ** j * _det(np.delete(a[1:], j, axis=1)) for j in range(len(a))]
    return lift(matrix_product(a[0], plain(cofactors)))


@_replaces(np.cross)
def _cross(a: Any, b: Any) -> Any:
    a, b = _traced(a), _traced(b)
    if a.shape[-1] == b.shape[-1] == 2:
        return lift(a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0])
    if not a.shape[-1] == b.shape[-1] == 3:
        raise ValueError("np.cross needs two vectors of three components")
    return a[..., [1, 2, 0]] * b[..., [2, 0, 1]] - a[..., [2, 0, 1]] * b[..., [1, 2, 0]]


def _refuse(name: str) -> Callable[..., Any]:
    def handler(*args: Any, **kwargs: Any) -> Any:
        raise Untraceable("unsupported", name)

    return handler


# On object arrays NumPy's own would quietly do nothing.
HANDLERS[np.nan_to_num] = _refuse("nan_to_num")
