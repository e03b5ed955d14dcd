"""SciPy's splines and grids at traced points, as look-ups in tables made from their public attributes.

Where SciPy would raise for a point out of bounds, the value is NaN.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.typing import Array
from .arrays import is_traced, lift, plain
from .symbols import Symbol, Untraceable, apply, polynomial, where
from .tables import Table

USE_CONSTANTS = "build it from constants and call it on traced values; np.interp takes a table that is a parameter"
USE_SUPPORTED = "call a CubicSpline, PchipInterpolator, BSpline or linear RegularGridInterpolator, or np.interp"
_EXT_MODES = {0: 0, "extrapolate": 0, 1: 1, "zeros": 1, 2: 2, "raise": 2, 3: 3, "const": 3}  # as FITPACK numbers them


def evaluate(interpolant: Any, /, *args: Any, **kwargs: Any) -> Any:
    from scipy import interpolate

    for name, traced in _TRACED_CLASSES.items():
        if isinstance(interpolant, getattr(interpolate, name, ())):
            return traced(interpolant, *args, **kwargs)
    raise Untraceable("unsupported", f"SciPy's {type(interpolant).__name__}", USE_SUPPORTED)


def _real(values: Any) -> Array:
    if np.iscomplexobj(values):
        raise Untraceable("unsupported", "a table of complex numbers", "make one of each real and imaginary part")
    return np.asarray(values, np.float64)


def _outside(x: Any, knots: Array) -> Any:
    return apply("less", x, min(knots[0], knots[-1])) | apply("greater", x, max(knots[0], knots[-1]))


def _at_points(at: Callable[[Any], list[Any]], x: Any, shape: tuple[int, ...], axis: int) -> Any:
    """Evaluate `at`, whose values have this shape, at every point of x. The axes of x go at `axis`."""
    points = plain(x)
    values = plain([at(point) for point in points.flat]).reshape(points.shape + shape)
    return lift(np.moveaxis(values, range(points.ndim), range(axis, axis + points.ndim)))


def _poly_pieces(knots: Array, coefficients: Array, nu: int, extrapolate: Any) -> Callable[[Any], list[Any]]:
    """Return a function for the nu-th derivative of a piecewise polynomial, as in SciPy's PPoly.

    The coefficients have shape (powers, pieces, ...), and the variable is x minus the start of the piece.
    """
    if isinstance(nu, Symbol) or nu < 0:
        raise ValueError(f"the order of a derivative must be a constant of 0 or more, not {nu}")
    degree, count = len(coefficients) - 1, len(knots) - 1
    factors = [float(math.perm(power, nu)) for power in range(degree, min(nu, degree) - 1, -1)]
    rows = _real(coefficients)[: len(factors)].reshape(len(factors), count, -1).transpose(1, 2, 0) * factors
    table, (_, width, length) = Table(rows.ravel()), rows.shape
    ascending = knots[-1] >= knots[0]
    breaks = Table(knots if ascending else -knots)

    def at(x: Any) -> list[Any]:
        if extrapolate == "periodic":
            x = knots[0] + (x - knots[0]) % (knots[-1] - knots[0])
        piece = breaks.interval_of(x if ascending else -x)
        offset, first = x - breaks.at(piece) if ascending else x + breaks.at(piece), piece * (width * length)
        values = [polynomial([table.at(first + (j * length + k)) for k in range(length)], offset) for j in range(width)]
        if length == 1:  # a constant piece does not use x, but must still be NaN where x is
            values = [where(apply("isnan", x), math.nan, value) for value in values]
        return values if extrapolate else [where(_outside(x, knots), math.nan, value) for value in values]

    return at


def _ppoly(spline: Any, x: Any, nu: int = 0, extrapolate: Any = None) -> Any:
    at = _poly_pieces(_real(spline.x), spline.c, nu, spline.extrapolate if extrapolate is None else extrapolate)
    return _at_points(at, x, spline.c.shape[2:], spline.axis)


def _spline_pieces(t: Array, c: Array, k: int, nu: int, extrapolate: Any) -> Callable[[Any], list[Any]]:
    """Convert a B-spline to a piecewise polynomial, by its Taylor series at each knot."""
    from scipy.interpolate import BSpline

    knots, spline = t[k : len(t) - k], BSpline(t, _real(c), k)
    starts, is_empty = knots[:-1].copy(), np.diff(knots) == 0
    if is_empty[0]:  # beyond an empty piece at either end, SciPy gives a constant
        starts[0] = np.nextafter(starts[0], -np.inf)
    series = np.array([spline(starts, power) / math.factorial(power) for power in range(k, -1, -1)])
    series[:-1, is_empty] = 0
    return _poly_pieces(knots, series, nu, extrapolate)


def _bspline(spline: Any, x: Any, nu: int = 0, extrapolate: Any = None) -> Any:
    at = _spline_pieces(spline.t, spline.c, spline.k, nu, spline.extrapolate if extrapolate is None else extrapolate)
    return _at_points(at, x, spline.c.shape[1:], spline.axis)


def _splev(x: Any, tck: Any, der: int = 0, ext: Any = 0) -> Any:
    t, c, k = getattr(tck, "tck", tck)
    if is_traced([t, c]):
        raise Untraceable("unsupported", "a spline with traced knots or coefficients", USE_CONSTANTS)
    if np.ndim(c) > 1:
        return [_splev(x, (t, row, k), der, ext) for row in c]
    if ext not in _EXT_MODES:
        raise ValueError(f"ext must be one of {list(_EXT_MODES)}, not {ext!r}")
    mode, ends = _EXT_MODES[ext], _real([t[k], t[-k - 1]])
    inside = _spline_pieces(_real(t), c, k, der, mode != 2)

    def at(point: Any) -> list[Any]:
        if mode == 3 and not der:  # FITPACK extrapolates derivatives even in this mode
            point = apply("clip", point, *ends)
        return [where(_outside(point, ends), 0.0, *inside(point))] if mode == 1 else inside(point)

    return _at_points(at, x, (), 0)


def _univariate(spline: Any, x: Any, nu: int = 0, ext: Any = None) -> Any:
    knots, c = spline.get_knots(), spline.get_coeffs()
    k = len(c) - len(knots) + 1
    return _splev(x, (np.pad(knots, k, "edge"), c, k), nu, spline.ext if ext is None else ext)


def _interp1d(line: Any, x: Any) -> Any:
    from scipy.interpolate import interp1d

    knots, values = _real(line.x), np.moveaxis(_real(line.y), line.axis, 0)
    steps, rises, starts = np.diff(knots), np.diff(values, axis=0), values[:-1]

    def sample(fraction: float) -> tuple[Array, Array]:
        """Return SciPy's values so far along each piece, and the fractions as they were rounded."""
        points = knots[:-1] + fraction * steps
        return np.moveaxis(interp1d.__call__(line, points), line.axis, 0), (points - knots[:-1]) / steps

    # No public attribute gives its kind, so it is tested for being linear, to the precision of its table.
    precision = max(np.finfo(part.dtype if part.dtype.kind == "f" else float).eps for part in (line.x, line.y))
    samples, tolerance = [sample(0.25), sample(0.625)], max(1e-13, 4 * float(precision)) * np.nanmax(abs(values))
    for found, fractions in samples:
        if not np.allclose(found, (starts.T + rises.T * fractions).T, rtol=0, atol=tolerance, equal_nan=True):
            remedy = "use make_interp_spline, or np.interp if a knot is repeated"
            raise Untraceable("unsupported", "an interp1d that is not linear between distinct knots", remedy)
    if precision > np.finfo(float).eps:  # SciPy rounds its differences to that precision, so take its own lines
        (near, at_near), (far, at_far) = samples
        rises = ((far - near).T / (at_far - at_near)).T
        starts = (near.T - rises.T * at_near).T
    inside = _poly_pieces(knots, np.array([(rises.T / steps).T, starts]), 0, True)
    fill = math.nan if line.bounds_error else line.fill_value
    if isinstance(fill, str):
        return _at_points(inside, x, values.shape[1:], line.axis % values.ndim)
    sides = fill if isinstance(fill, tuple) and len(fill) == 2 else (fill, fill)
    below, above = (np.broadcast_to(_real(side), values.shape[1:]).ravel() for side in sides)

    def at(point: Any) -> list[Any]:
        low, high = apply("less", point, knots[0]), apply("greater", point, knots[-1])
        return [where(low, a, where(high, b, value)) for a, b, value in zip(below, above, inside(point))]

    return _at_points(at, x, values.shape[1:], line.axis % values.ndim)


def _grid(grid: Any, xi: Any, method: str | None = None, *, nu: Any = None) -> Any:
    if (method := method or grid.method) != "linear" or nu is not None:
        detail = f"method={method!r}" if nu is None else "nu="
        raise Untraceable("unsupported", f"RegularGridInterpolator with {detail}", "use method='linear', without nu")
    axes, values = [Table(_real(axis)) for axis in grid.grid], _real(grid.values)
    points, shape = _grid_points(xi, len(axes)), values.shape[len(axes) :]
    table, width = Table(values.ravel()), math.prod(shape)
    strides = [math.prod(values.shape[d + 1 :]) for d in range(len(axes))]
    fill = math.nan if grid.bounds_error else grid.fill_value

    def at(point: Any) -> list[Any]:
        first, weights, outside = 0.0, [], np.False_
        for x, axis, stride in zip(point, axes, strides):
            piece, outside = axis.interval_of(x), outside | _outside(x, axis.items)
            start, end = axis.at(piece), axis.at(piece + 1)
            first = first + piece * stride
            weights.append((stride, (x - start) / (end - start)) if len(axis) > 1 else (0, 0.0 * x))

        def blend(d: int, offset: int) -> Any:
            if d == len(weights):
                return table.at(first + offset)
            low, high = blend(d + 1, offset), blend(d + 1, offset + weights[d][0])
            return low + weights[d][1] * (high - low)

        inside = [blend(0, j) for j in range(width)]
        if fill is None:
            return inside
        return [where(outside, *pair) for pair in zip(np.broadcast_to(_real(fill), shape).flat, inside)]

    return lift(plain([at(point) for point in points.reshape(-1, len(axes))]).reshape(points.shape[:-1] + shape))


def _grid_points(xi: Any, dimensions: int) -> Any:
    """Return points with their coordinates on the last axis. A tuple holds one array for each coordinate."""
    if isinstance(xi, tuple) and len(xi) > 1:
        points = np.stack(np.broadcast_arrays(*map(plain, xi)), axis=-1)
    else:
        points = plain(xi[0] if isinstance(xi, tuple) else xi)
        if points.ndim == 1 and not len(points) % dimensions:
            points = points.reshape(-1, dimensions)
    if points.shape[-1:] != (dimensions,):
        raise ValueError(f"the grid takes points of shape (..., {dimensions}), not {points.shape}")
    return points


def _interpn(points: Any, values: Any, xi: Any, *args: Any, **kwargs: Any) -> Any:
    from scipy.interpolate import RegularGridInterpolator

    if is_traced([points, values]):
        raise Untraceable("unsupported", "a grid with traced knots or values", USE_CONSTANTS)
    return _grid(RegularGridInterpolator(points, values, *args, **kwargs), np.atleast_2d(_grid_points(xi, len(points))))


_TRACED_CLASSES: dict[str, Callable[..., Any]] = {
    "PPoly": _ppoly,
    "BSpline": _bspline,
    "RegularGridInterpolator": _grid,
    "UnivariateSpline": _univariate,
    "interp1d": _interp1d,
}
FUNCTIONS: dict[str, Callable[..., Any]] = {"splev": _splev, "interpn": _interpn}
