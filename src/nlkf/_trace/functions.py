"""Replacements, for symbols, of the NumPy functions that inspect values or need floats."""

import math
from typing import Any

import numpy as np

from .arrays import HANDLERS, as_traced, has_booleans, is_traced, lift, map_items, plain, replaces, store
from .symbols import UFUNCS, Untraceable, apply, polynomial, where
from .tables import Table

_SINC_SERIES = [(-1) ** k / math.factorial(2 * k + 1) for k in reversed(range(11))]  # a series in y^2, for |y| < 1


def _is_float(dtype: Any) -> bool:
    """Whether NumPy's argument `dtype` leaves doubles as they are."""
    return dtype is None or np.dtype(dtype) in (np.float64, object)


@replaces(np.asarray, np.asanyarray)
def _asarray(a: Any, dtype: Any = None, order: Any = None, *, copy: Any = None, **_: Any) -> Any:
    if not _is_float(dtype):
        raise Untraceable("int")
    items = plain(a)
    items = plain(as_traced(items).astype(float)) if dtype is not None and has_booleans(items) else items
    return items.copy() if copy else items


@replaces(np.array)
def _array(object: Any, dtype: Any = None, *, copy: Any = True, ndmin: int = 0, **_: Any) -> Any:
    items = _asarray(object, dtype, copy=copy)
    return items[(None,) * (ndmin - items.ndim) + (...,)]


HANDLERS[np.ascontiguousarray] = lambda a, dtype=None: _array(a, dtype, copy=None, ndmin=1)


@replaces(np.full_like)
def _full_like(
    a: Any, fill_value: Any, dtype: Any = None, order: Any = "K", subok: bool = True, shape: Any = None, **_: Any
) -> Any:
    shape = plain(a).shape if shape is None else shape
    if not _is_float(dtype):
        return np.full(shape, fill_value, dtype)
    out = np.empty(shape, object)
    out[...] = plain(fill_value)
    return out


HANDLERS[np.zeros_like] = lambda a, *args, **kwargs: _full_like(a, 0.0, *args, **kwargs)
HANDLERS[np.empty_like] = lambda prototype, *args, **kwargs: _full_like(prototype, 0.0, *args, **kwargs)
HANDLERS[np.ones_like] = lambda a, *args, **kwargs: _full_like(a, 1.0, *args, **kwargs)


@replaces(np.concatenate)
def _concatenate(arrays: Any, axis: Any = 0, out: Any = None, *, dtype: Any = None, casting: Any = None) -> Any:
    return store(np.concatenate([_asarray(array, dtype) for array in arrays], axis), out)


@replaces(np.where)
def _where(condition: Any, *branches: Any) -> Any:
    if not branches:
        raise Untraceable("bool")
    return map_items(where, condition, *branches)


@replaces(np.select)
def _select(condlist: Any, choicelist: Any, default: Any = 0.0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = _where(condition, choice, default)
    return default


@replaces(np.clip)
def _clip(
    a: Any, a_min: Any = None, a_max: Any = None, out: Any = None, *, min: Any = None, max: Any = None, **options: Any
) -> Any:
    for ufunc, bound in (np.maximum, a_min), (np.maximum, min), (np.minimum, a_max), (np.minimum, max):
        if bound is not None:
            a = ufunc(as_traced(a), bound, **options)
    return store(a, out)


@replaces(np.round, np.around)
def _round(a: Any, decimals: int = 0, out: Any = None) -> Any:
    a, scale = as_traced(a), 10.0 ** abs(decimals)  # a positive power of 10 is exact, and a negative one is not
    return store(np.rint(a * scale) / scale if decimals >= 0 else np.rint(a / scale) * scale, out)


HANDLERS[np.i0] = lambda x: map_items(UFUNCS["i0"], x)


@replaces(np.sinc)
def _sinc(x: Any) -> Any:
    """Use the series near 0, where the derivatives of sin(y) / y lose their digits by cancellation."""

    def at(y: Any) -> Any:
        square = y * y
        return where(square < 1, polynomial(_SINC_SERIES, square), apply("divide", apply("sin", y), y))

    return map_items(at, np.pi * as_traced(x))


@replaces(np.dot)
def _dot(a: Any, b: Any, out: Any = None) -> Any:
    a, b = plain(a), plain(b)
    return np.matmul(as_traced(a), b, out=out) if {a.ndim, b.ndim} <= {1, 2} else np.dot(a, b, out)


@replaces(np.interp)
def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None) -> Any:
    knots, values = Table(xp), Table(fp)
    if len(knots) != len(values):
        raise ValueError("fp and xp are not of the same length")
    if period is not None:
        if is_traced(period) or not knots.is_constant or period == 0:
            raise Untraceable("unsupported", "interp with a period that is 0, or beside knots that are not constants")
        period = abs(period)
        order = np.argsort(knots.items % period)[[-1, *range(len(knots)), 0]]
        periods = np.concatenate([[-1], np.zeros(len(knots)), [1]])
        return _interp(as_traced(x) % period, knots.items[order] % period + period * periods, values.items[order])
    if knots.is_constant and np.any(np.diff(knots.items) < 0):
        raise ValueError("np.interp needs its xp in increasing order")
    first, last, last_value = knots.at(0), knots.at(len(knots) - 1), values.at(len(knots) - 1)

    def at(point: Any) -> Any:
        result = last_value if right is None else right
        if len(knots) > 1:
            i = knots.interval_of(point)
            x0, x1, y0, y1 = knots.at(i), knots.at(i + 1), values.at(i), values.at(i + 1)
            slope = apply("divide", y1 - y0, x1 - x0)
            if not is_traced(first) and first == -np.inf:
                x0, y0 = where(i == 0, x1, x0), where(i == 0, y1, y0)
            # The last knot takes the slope of the last piece. A NaN fails every comparison, and so gives NaN.
            last_slope = where(knots.at(len(knots) - 2) < last, slope, 0.0)
            result = where(point == last, last_value + last_slope * (point - last), result)
            result = where(apply("greater_equal", point, last), result, y0 + slope * (point - x0))
        return where(point < first, values.at(0) if left is None else left, result)

    return map_items(at, x)


@replaces(np.cross)
def _cross(a: Any, b: Any, axisa: int = -1, axisb: int = -1, axisc: int = -1, axis: int | None = None) -> Any:
    if axis is not None:
        axisa = axisb = axisc = axis
    a, b = np.moveaxis(as_traced(a), axisa, -1), np.moveaxis(as_traced(b), axisb, -1)
    if a.shape[-1] == b.shape[-1] == 2:
        return lift(a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0])
    if not {a.shape[-1], b.shape[-1]} <= {2, 3}:
        raise ValueError("np.cross needs two vectors of three components")
    a, b = (v if v.shape[-1] == 3 else np.concatenate([v, np.zeros_like(v[..., :1])], -1) for v in (a, b))
    return np.moveaxis(a[..., [1, 2, 0]] * b[..., [2, 0, 1]] - a[..., [2, 0, 1]] * b[..., [1, 2, 0]], -1, axisc)


@replaces(np.nan_to_num)
def _nan_to_num(*args: Any, **kwargs: Any) -> Any:
    """Refuse it, because on object arrays NumPy's own would silently do nothing."""
    raise Untraceable("unsupported", "nan_to_num")
