"""A cheap first approach to the top, by SciPy's L-BFGS-B. Nothing is concluded from where it ends."""

import numpy as np

from .._base.typing import Array
from .surface import Surface

_STEP = 1e-5
_DECADES = 6  # that a positive parameter may move, lest it be lost where it no longer matters


def approach(surface: Surface, start: Array, iterations: int) -> tuple[Array, float, int]:
    """Positive parameters move as logarithms. Gives the best point met, its value, and the iterations made."""
    from scipy.optimize import minimize

    positive = (surface.lower >= 0) & (start > 0)
    sizes = np.where(start == 0, np.minimum(1, surface.upper - surface.lower), abs(start))
    lower, upper = (
        np.where(positive, np.log(np.clip(bound / sizes, 10.0**-_DECADES, 10.0**_DECADES)), (bound - start) / sizes)
        for bound in (surface.lower, surface.upper)
    )
    stencil = _STEP * np.vstack([0 * start, np.eye(len(start)), -np.eye(len(start))])
    best, top = start, -np.inf

    def objective(y: Array) -> tuple[float, Array]:
        nonlocal best, top
        near = np.clip(y + stencil, lower, upper)
        points = surface.within(np.where(positive, start * np.exp(near), start + sizes * near))
        values = surface.values(points)
        if np.isnan(values[0]):  # worse than anything so far, but finite, so that the line search backs off
            return -top + abs(top) + 1e3, np.zeros_like(y)
        if values[0] > top:
            best, top = points[0], values[0]
        rises = (values[1:] - values[0]).reshape(2, -1)
        runs = np.where(np.isnan(rises), 0, (near[1:] - y).sum(axis=1).reshape(2, -1))
        return -values[0], -np.nan_to_num(np.subtract(*np.nan_to_num(rises)) / np.subtract(*runs))

    options = {"maxiter": iterations, "ftol": 1e-11, "maxls": 10}
    outcome = minimize(objective, 0 * start, jac=True, method="L-BFGS-B", bounds=[*zip(lower, upper)], options=options)
    return best, float(top), outcome.nit
