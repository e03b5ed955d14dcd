"""A test of whether a filter's innovations are correlated in time."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from .._base.checks import count
from .._base.docstrings import shares_parameters
from .._base.typing import Array
from .._results.result import Result
from ._consistency import nis, sensor_index, whitened
from ._shared import Means, computed, engine


@dataclass(frozen=True)
class Whiteness:
    """What `whiteness` gives: a portmanteau test of the whitened innovations, pooled over tracks and components.

    Read `p_value` to see whether they are correlated, and `autocorrelation` to see whether that matters.

    Attributes
    ----------
    autocorrelation : (lags, m) ndarray
        The autocorrelation of each component from lag 1 on, counted in the sensor's own readings.
    p_value : float
        The chance of correlations this large in white noise.

    Examples
    --------
    >>> import nlkf
    >>> model = nlkf.Model(nlkf.Discrete(1, Q=1), nlkf.Sensor(1, R=1))
    >>> runs = nlkf.simulate(model, x0=0, P0=1, t=range(50), tracks=200, seed=0)
    >>> result = nlkf.KalmanFilter(model, x0=0, P0=1).filter(runs.z, keep=("innovation", "S"))
    >>> test = nlkf.diagnostics.whiteness(result, lags=3)
    >>> print(test.autocorrelation.shape, abs(test.autocorrelation).max() < 0.05)
    (3, 1) True
    """

    autocorrelation: Array
    p_value: float


@shares_parameters(nis)
def whiteness(result: Result, sensor: str | None = None, *, lags: int = 10) -> Whiteness:
    """Test whether innovations are uncorrelated in time, as a filter with the right model makes them.

    Use it to find a wrong f, or a Q that is out of proportion to R. It needs no truth.

    Parameters
    ----------
    result : Result
        It must have kept `innovation` and `S`. If it kept `rejected` too, those readings are left out.
    lags : int
        The number of lags to test.

    Returns
    -------
    Whiteness

    Examples
    --------
    >>> import nlkf
    >>> model = nlkf.Model(nlkf.Discrete(1, Q=1), nlkf.Sensor(1, R=1))
    >>> runs = nlkf.simulate(model, x0=0, P0=1, t=range(50), tracks=200, seed=0)
    >>> sluggish = nlkf.Model(nlkf.Discrete(1, Q=0.1), nlkf.Sensor(1, R=1))
    >>> result = nlkf.KalmanFilter(sluggish, x0=0, P0=1).filter(runs.z, keep=("innovation", "S"))
    >>> print(nlkf.diagnostics.whiteness(result).p_value < 0.001)
    True
    """
    result = computed(result)
    s = sensor_index(result, sensor)
    products = Means(count(lags, "lags") + 1, result._history("innovation", s, padded=False).shape[2])
    recent, rejected = np.empty_like(products.sums), result._rows("rejected", s) if result._has("rejected") else None
    for slab, white, _ in whitened(result, s):
        if rejected is not None:
            white[slab.of(rejected)] = np.nan
        engine().add_lagged_products(white, slab.numbers, recent, products.sums, products.counts)
    with np.errstate(invalid="ignore"):
        autocorrelation = products.values[1:] / products.values[0]
    statistic = np.nansum(products.counts[1:] * autocorrelation**2)
    return Whiteness(autocorrelation, float(chdtrc(np.isfinite(autocorrelation).sum(), statistic)))
