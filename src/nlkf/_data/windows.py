"""Hamasaki's front end: raw samples to readings of position and velocity."""

from typing import Any, NamedTuple

import numpy as np

from .._base.checks import count, first_where, place
from .._base.typing import Array, Data
from .._containers.arrays import real_array
from .._containers.stamps import in_zone
from .clock import Clock
from .streams import read_stamps


class Windows(NamedTuple):
    """What `fit_windows` gives: readings for `RealTimeSmoother`. Pass all three on, as ``filter(z, t, sigma=sigma)``.

    Attributes
    ----------
    t : (W,) array_like
        The middle of each window.
    z : (W, 2) or (N, W, 2) ndarray
        The position and the velocity there.
    sigma : (W, 2) or (N, W, 2) ndarray
        Their standard deviations, from the residuals of each fit.

    Examples
    --------
    >>> import numpy as np, nlkf
    >>> t, z, sigma = nlkf.fit_windows(np.arange(10), np.arange(10) ** 2, samples=5)
    >>> print(t, z.shape, sigma.shape)
    [2. 7.] (2, 2) (2, 2)
    """

    t: Any
    z: Array
    sigma: Array


def fit_windows(t: Data, y: Data, samples: int = 20) -> Windows:
    """Fit a quadratic to each run of samples, for its position and velocity at the middle.

    Use it to turn fast samples of a position into the readings that `RealTimeSmoother` needs.

    Parameters
    ----------
    t : (T,) array_like
        The times of the samples, as numbers or datetimes, in order; they need not be even.
    y : (T,) or (N, T) array_like
        The samples. NaN marks a missing one. A window left with fewer than four gives NaN.
    samples : int
        The number in a window, at least 4. Windows do not overlap, and samples after the last whole one are dropped.

    Returns
    -------
    Windows

    Examples
    --------
    >>> import numpy as np, nlkf
    >>> t = np.arange(10)
    >>> print(nlkf.fit_windows(t, t**2, samples=5).z.round(2))
    [[ 4.  4.]
     [49. 14.]]
    """
    samples, stamps, y = count(samples, "samples", 4), read_stamps(t, "t"), real_array(y, "y")
    if stamps.values.ndim != 1 or y.ndim not in (1, 2) or y.shape[-1] != len(stamps.values):
        raise ValueError(f"t has shape {stamps.values.shape} and y {y.shape}; they must be (T,), and (T,) or (N, T)")
    if (index := first_where(np.isinf, y)) is not None:
        raise ValueError(f"{place('y', index)} is {y[index]}; mark a missing sample with NaN")
    if not (windows := y.shape[-1] // samples):
        raise ValueError(f"y has {y.shape[-1]} samples, fewer than one window of {samples}; lower samples=")
    clock = Clock.starting_at(stamps)
    seconds = clock.seconds(stamps, "t")[: windows * samples].reshape(windows, samples)
    y = y[..., : windows * samples].reshape(*y.shape[:-1], windows, samples)

    middle = seconds[:, 0] + (seconds - seconds[:, :1]).mean(axis=1)
    half_width = np.maximum((seconds[:, -1] - seconds[:, 0]) / 2, np.finfo(float).tiny)
    known = ~np.isnan(y)
    powers = ((seconds - middle[:, None]) / half_width[:, None])[..., None] ** np.arange(3) * known[..., None]
    normal = np.swapaxes(powers, -1, -2) @ powers
    solvable = (known.sum(axis=-1) > 3) & (np.linalg.matrix_rank(normal, hermitian=True) == 3)
    inverse = np.linalg.inv(np.where(solvable[..., None, None], normal, np.eye(3)))
    level = np.nan_to_num(np.fmax.reduce(y, axis=-1, keepdims=True))  # subtracted, to keep the digits of the slope
    values = np.where(known, y - level, 0)[..., None]
    coefficients = inverse @ (np.swapaxes(powers, -1, -2) @ values)
    variance = np.sum((values - powers @ coefficients) ** 2, axis=(-1, -2)) / np.maximum(known.sum(axis=-1) - 3, 1)
    units = np.where(solvable[..., None], np.stack([np.ones(windows), 1 / half_width], axis=1), np.nan)
    sigma = np.sqrt(variance[..., None] * np.einsum("...ii->...i", inverse)[..., :2]) * units
    times = clock.stamps(middle) if stamps.zone is None else in_zone(clock.stamps(middle), stamps.zone)
    return Windows(times, coefficients[..., :2, 0] * units + level * [1, 0], sigma)
