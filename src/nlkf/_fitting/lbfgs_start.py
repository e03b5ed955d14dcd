"""A cheap start for Newton's method, by SciPy's L-BFGS-B. Nothing is concluded from where it ends."""

import numpy as np

from .._base.typing import Array
from .surface import Surface

_DIFFERENCE_STEP = 1e-5
_MAX_DECADES = 6  # a positive parameter that moved further could get stuck where it has no effect


def lbfgs_start(surface: Surface, start: Array, iterations: int) -> tuple[Array, float, int]:
    """Return the best point met, its value, and the number of iterations. Positive parameters move as logarithms."""
    from scipy.optimize import minimize

    positive = (surface.lower >= 0) & (start > 0)
    sizes = np.where(start == 0, np.minimum(1, surface.upper - surface.lower), abs(start))
    bounds = np.array([surface.lower, surface.upper])
    ratios = np.clip(bounds / sizes, 10.0**-_MAX_DECADES, 10.0**_MAX_DECADES)
    lower, upper = np.where(positive, np.log(ratios), (bounds - start) / sizes)
    stencil = _DIFFERENCE_STEP * np.vstack([0 * start, np.eye(len(start)), -np.eye(len(start))])
    best_point, best_value = start, -np.inf

    def objective(y: Array) -> tuple[float, Array]:
        nonlocal best_point, best_value
        near = np.clip(y + stencil, lower, upper)
        points = surface.clip(np.where(positive, start * np.exp(near), start + sizes * near))
        values = surface.values(points)
        if np.isnan(values[0]):  # a finite value that is worse than any so far makes the line search back off
            return -best_value + abs(best_value) + 1e3, np.zeros_like(y)
        if values[0] > best_value:
            best_point, best_value = points[0], values[0]
        rises = (values[1:] - values[0]).reshape(2, -1)
        runs = np.where(np.isnan(rises), 0, (near[1:] - y).sum(axis=1).reshape(2, -1))
        return -values[0], -np.nan_to_num(np.subtract(*np.nan_to_num(rises)) / np.subtract(*runs))

    options = {"maxiter": iterations, "ftol": 1e-11, "maxls": 10}
    outcome = minimize(objective, 0 * start, jac=True, method="L-BFGS-B", bounds=[*zip(lower, upper)], options=options)
    return best_point, float(best_value), outcome.nit
