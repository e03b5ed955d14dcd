"""The equations of a model as its user states them: the dynamics, and each sensor."""

import datetime
from typing import Any

import numpy as np

from .._base import limits
from .._base.checks import count, covariance, finite_array, number, one_of, probability
from .._base.matrix_labels import axis_labels, in_sensor_order
from .._base.pickling import HoldsFunctions
from .._base.typing import Data
from .function import Function
from .spaces import Components, components

_RTOL = 1e-8


def is_names(value: Any) -> bool:
    return isinstance(value, list | tuple) and bool(value) and all(isinstance(item, str) for item in value)


def _function_or_matrix(value: Any, name: str) -> Any:
    if isinstance(value, Function) or callable(value):
        return value
    matrix = finite_array(value, name).copy()
    if matrix.ndim > 2 or matrix.size == 0:
        raise ValueError(f"{name} must be a function or a matrix, not an array of shape {matrix.shape}")
    return matrix


def _noise(value: Any, name: str) -> Any:
    if isinstance(value, Function):
        raise TypeError(f"{name} cannot be an nlkf.Function; give numbers, or a NumPy function that can be traced")
    if callable(value):
        return value
    return _function_or_matrix(value, name) if name == "G" else covariance(value, name)


class Dynamics(HoldsFunctions):
    def __init__(self, f: Any, Q: Data = 0, G: Data = None) -> None:
        self._f = _function_or_matrix(f, "f")
        self._Q = _noise(Q, "Q")
        self._G = None if G is None else _noise(G, "G")
        self._labels = axis_labels(f=f, Q=Q, G=G)
        self._step, self._rtol, self._stiff = 0.0, _RTOL, False

    f = property(lambda self: self._f)
    Q = property(lambda self: self._Q)
    G = property(lambda self: self._G)


class Discrete(Dynamics):
    """Dynamics x <- f(x) + G w, applied once for each interval of time that is not zero.

    Parameters
    ----------
    f : callable, Function or (n, n) array_like
        A function asks by name for any of ``x``, ``u``, ``t`` (the start of the step), ``dt`` and the parameters.
        It may also ask for the noise ``w``, of Q's size; G is then its slope in w at 0.
    Q : scalar, (r,) or (r, r) array_like, or callable
        Covariance of w per step. A function sees the estimate from before the step.
    G : (n, r) array_like or callable, optional
        The identity if left out.
    """


class Continuous(Dynamics):
    """Dynamics dx/dt = f(x) + G w, integrated under error control unless a `step` is given.

    Parameters
    ----------
    f : callable, Function or (n, n) array_like
        A function asks by name for any of ``x``, ``u``, ``t``, ``dt`` (the whole interval) and the parameters.
        It may also ask for the noise ``w``, of Q's size; G is then its slope in w at 0.
    Q : scalar, (r,) or (r, r) array_like, or callable
        Spectral density of w. A function sees the estimate from the start of the interval, and the running time.
    G : (n, r) array_like or callable, optional
        The identity if left out.
    step : float, optional
        Integrate by Runge-Kutta-Gill, cutting each interval into the fewest equal steps no longer than this.
    rtol : float
        Without `step`, each track holds the local error of every state under `rtol` times its magnitude plus its
        standard deviation, and that of the covariance likewise. Linear dynamics with constant coefficients are
        solved exactly.
    stiff : bool
        Take steps that fast, stable modes do not limit. Each costs far more.
    """

    def __init__(
        self,
        f: Any,
        Q: Data = 0,
        G: Data = None,
        *,
        step: float | None = None,
        rtol: float = _RTOL,
        stiff: bool = False,
    ) -> None:
        super().__init__(f, Q, G)
        self._rtol = number(rtol, "rtol", lambda tolerance: 1e-13 <= tolerance <= 0.1, "from 1e-13 to 0.1")
        self._stiff = bool(one_of(stiff, "stiff", (False, True)))
        if step is not None:
            self._step = number(step, "step", lambda h: h > 0, "positive")
            if self._stiff or self._rtol != _RTOL:
                raise ValueError("rtol and stiff belong to error control, which a fixed step turns off; leave step out")

    step = property(lambda self: self._step or None)
    rtol = property(lambda self: self._rtol)
    stiff = property(lambda self: self._stiff)


class Sensor(HoldsFunctions):
    """A measurement z = h(x) + v.

    Parameters
    ----------
    h : callable, Function, (m, n) array_like, or state names
        A function asks by name for any of ``x``, ``u``, ``t``, ``dt`` (the latest interval) and the parameters.
        A name, or a list of names, reads those states directly.
    R : scalar, (m,) or (m, m) array_like, or callable
        Covariance of v. A function sees the estimate from before the update.
    angles : sequence of int or str
        Components of z that wrap at pi, by index, or by name where `h` is given by names. A named state that
        is one of the model's angles wraps without being listed here.
    gate : float, optional
        A probability. A reading outside that chi-square region is skipped and recorded.
    robust : float, optional
        A probability, such as 0.95. A reading outside that chi-square region is given less weight. A gate acts first.
    quaternions : sequence of int or str
        The first component of each attitude in z, as for `Model`. R, S and the innovation have three entries for
        each. A quaternion of the state that is read whole, by name, is one without being listed here.
    latency : float or timedelta
        The longest by which a live reading may be late: see `Filter.update`.
    """

    def __init__(
        self,
        h: Any,
        R: Data,
        *,
        angles: Components = (),
        gate: float | None = None,
        robust: float | None = None,
        quaternions: Components = (),
        latency: Data = 0,
    ) -> None:
        h = [h] if isinstance(h, str) else h
        self._h = tuple(h) if is_names(h) else _function_or_matrix(h, "h")
        self._labels = axis_labels(h=h)
        self._R = _noise(in_sensor_order(R, self._h, self._labels), "R")
        self._angles, self._quaternions = components(angles, "angles"), components(quaternions, "quaternions")
        self._gate = None if gate is None else probability(gate, "gate")
        self._robust = None if robust is None else probability(robust, "robust")
        if isinstance(latency, datetime.timedelta | np.timedelta64):
            latency = np.timedelta64(latency) / np.timedelta64(1, "s")
        self._latency = number(latency, "latency", lambda time: time >= 0, "finite and not negative")

    h = property(lambda self: self._h)
    R = property(lambda self: self._R)
    angles = property(lambda self: self._angles)
    gate = property(lambda self: self._gate)
    robust = property(lambda self: self._robust)
    quaternions = property(lambda self: self._quaternions)
    latency = property(lambda self: self._latency)


class Likelihood(Sensor):
    """A sensor of any distribution, for `ParticleFilter` alone.

    Parameters
    ----------
    log_density : callable
        A traced function that asks by name for the reading ``z``, and for any of ``x``, ``u``, ``t``, ``dt`` and the
        parameters. It gives the log of the density; or a term for each component, and then those that are missing are
        left out. Otherwise it sees NaN for them. Where it is NaN, the particle is taken to be impossible.
    size : int
        The number of components of z.
    """

    def __init__(self, log_density: Any, *, size: int = 1) -> None:
        if not callable(log_density) or isinstance(log_density, Function):
            raise TypeError(
                f"log_density must be a NumPy function that can be traced, not {type(log_density).__name__}"
            )
        super().__init__(log_density, np.ones(count(size, "size", 1, limits.MEASUREMENTS)))

    log_density = property(lambda self: self._h)
    size = property(lambda self: len(self._R))
