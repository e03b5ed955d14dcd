"""The equations of a model as its user states them: the dynamics, and each sensor."""

from typing import Any

import numpy as np

from .._base import limits
from .._base.checks import count, covariance, number, one_of, probability
from .._base.pickling import HoldsFunctions
from .._base.typing import Data
from .._containers.arrays import finite_array
from .._containers.stamps import in_seconds
from .function import Function
from .matrix_labels import axis_labels, in_sensor_order, with_rows_as_columns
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
    return _function_or_matrix(value, name) if name == "G" else covariance(finite_array(value, name), name)


class Dynamics(HoldsFunctions):
    def __init__(self, f: Any, Q: Data = 0, G: Data = None) -> None:
        self._f = _function_or_matrix(f, "f")
        Q, self._labels = with_rows_as_columns(Q, axis_labels(f=f, Q=Q, G=G))
        self._Q = _noise(Q, "Q")
        self._G = None if G is None else _noise(G, "G")
        self._step, self._rtol, self._stiff = 0.0, _RTOL, False

    f = property(lambda self: self._f, doc="The function or matrix that moves the state.")
    Q = property(lambda self: self._Q, doc="The covariance or spectral density of the noise w, or its function.")
    G = property(lambda self: self._G, doc="The matrix or function by which w enters, or None for the identity.")


class Discrete(Dynamics):
    """Dynamics x <- f(x) + G w, applied once for each interval of time that is not zero.

    Use it when you can write the next state down. If intervals vary, give f and Q an argument ``dt``.

    Parameters
    ----------
    f : callable, Function or (n, n) array_like
        A function asks by name for any of ``x``, ``u``, ``t`` (the start of the step), ``dt`` and the parameters.
        It may also ask for the noise ``w``, of Q's size; G is then its slope in w at 0.
    Q : scalar, (r,) or (r, r) array_like, or callable
        Covariance of w per step. A function sees the estimate from before the step.
    G : (n, r) array_like or callable, optional
        How the r noises enter the state; the identity if left out.

    Examples
    --------
    >>> import nlkf
    >>> coast = nlkf.Discrete(lambda x, dt: [x[0] + dt * x[1], x[1]], Q=lambda dt: [0, 0.1 * dt])
    >>> flt = nlkf.KalmanFilter(nlkf.Model(coast, nlkf.Sensor([1, 0], R=1)), x0=[0, 2], P0=1)
    >>> flt.predict(1.5)
    >>> print(flt.x)
    [3. 2.]
    """


class Continuous(Dynamics):
    """Dynamics dx/dt = f(x) + G w, integrated under error control unless a `step` is given.

    Use it when you know the rate of the state, as from physics. It serves intervals of any length.

    Parameters
    ----------
    f : callable, Function or (n, n) array_like
        A function asks by name for any of ``x``, ``u``, ``t``, ``dt`` (the whole interval) and the parameters.
        It may also ask for the noise ``w``, of Q's size; G is then its slope in w at 0.
    Q : scalar, (r,) or (r, r) array_like, or callable
        Spectral density of w. A function follows the time and the mean through the interval.
    G : (n, r) array_like or callable, optional
        How the r noises enter the state; the identity if left out.
    step : float or timedelta, optional
        Integrate by Runge-Kutta-Gill, cutting each interval into the fewest equal steps no longer than this.
    rtol : float
        Without `step`, each track holds the local error of every state under `rtol` times its magnitude plus its
        standard deviation, and that of the covariance likewise. Linear dynamics with constant coefficients are
        solved exactly.
    stiff : bool
        Take steps that fast, stable modes do not limit. Each costs far more.

    Examples
    --------
    >>> import nlkf
    >>> drag = nlkf.Continuous(lambda x: -(x**2), Q=0.01)
    >>> flt = nlkf.ExtendedKalmanFilter(nlkf.Model(drag, nlkf.Sensor(1, R=1)), x0=1, P0=0.1)
    >>> flt.predict(3)
    >>> print(flt.x.round(3))
    [0.25]
    """

    def __init__(
        self,
        f: Any,
        Q: Data = 0,
        G: Data = None,
        *,
        step: Data = None,
        rtol: float = _RTOL,
        stiff: bool = False,
    ) -> None:
        super().__init__(f, Q, G)
        self._rtol = number(rtol, "rtol", lambda tolerance: 1e-13 <= tolerance <= 0.1, "from 1e-13 to 0.1")
        self._stiff = bool(one_of(stiff, "stiff", (False, True)))
        if step is not None:
            self._step = number(in_seconds(step, "step"), "step", lambda h: h > 0, "positive")
            if self._stiff or self._rtol != _RTOL:
                raise ValueError("rtol and stiff belong to error control, which a fixed step turns off; leave step out")

    step = property(lambda self: self._step or None, doc="The longest fixed step, or None under error control.")
    rtol = property(lambda self: self._rtol, doc="The relative tolerance of error control.")
    stiff = property(lambda self: self._stiff, doc="Whether error control takes steps for stiff dynamics.")


class Sensor(HoldsFunctions):
    """A measurement z = h(x) + v, with Gaussian noise v.

    Give a model one for each source of readings that has its own times. For other noise, see `Likelihood`.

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

    Examples
    --------
    >>> import nlkf
    >>> model = nlkf.Model(nlkf.Discrete(1, Q=1), nlkf.Sensor(1, R=1, gate=0.999))
    >>> result = nlkf.KalmanFilter(model, x0=0, P0=1).filter([0.3, 40, 0.5], keep=("x", "rejected"))
    >>> print(result.rejected)
    [False  True False]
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
        latency = in_seconds(latency, "latency")
        self._latency = number(latency, "latency", lambda time: time >= 0, "finite and not negative")

    h = property(lambda self: self._h, doc="The function, matrix or state names that give the reading.")
    R = property(lambda self: self._R, doc="The covariance of the noise v, or its function.")
    angles = property(lambda self: self._angles, doc="The components of z that were listed as wrapping at pi.")
    gate = property(lambda self: self._gate, doc="The probability outside which a reading is skipped, or None.")
    robust = property(lambda self: self._robust, doc="The probability outside which a reading weighs less, or None.")
    quaternions = property(lambda self: self._quaternions, doc="The first component of each listed attitude in z.")
    latency = property(lambda self: self._latency, doc="The longest by which a live reading may be late, as a number.")


class Likelihood(Sensor):
    """A sensor of any distribution, for `ParticleFilter` alone.

    Use it for counts, heavy tails or any other noise that is far from Gaussian. Write the density out in NumPy.

    Parameters
    ----------
    log_density : callable
        A traced function that asks by name for the reading ``z``, and for any of ``x``, ``u``, ``t``, ``dt`` and the
        parameters. It gives the log of the density; or a term for each component, and then those that are missing are
        left out. Otherwise it sees NaN for them. Where it is NaN, the particle is taken to be impossible.
    size : int
        The number of components of z.

    Examples
    --------
    >>> import numpy as np, nlkf
    >>> counts = nlkf.Likelihood(lambda z, x: z * x - np.exp(x))  # Poisson, with x the log of the rate
    >>> flt = nlkf.ParticleFilter(nlkf.Model(nlkf.Discrete(1, Q=0.01), counts), x0=1, P0=1, seed=0)
    >>> print(np.exp(flt.filter([5, 4, 6, 5, 5]).x_final).round())
    [5.]
    """

    def __init__(self, log_density: Any, *, size: int = 1) -> None:
        if not callable(log_density) or isinstance(log_density, Function):
            raise TypeError(
                f"log_density must be a NumPy function that can be traced, not {type(log_density).__name__}"
            )
        super().__init__(log_density, np.ones(count(size, "size", 1, limits.MEASUREMENTS)))

    log_density = property(lambda self: self._h, doc="The function that gives the log of the density of a reading.")
    size = property(lambda self: len(self._R), doc="The number of components of z.")
