"""The Gaussian filters. Each is a choice of how to linearize, where and how often, and which step to take."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._base import limits
from .._base.checks import count, number, one_of
from .._base.docstrings import shares_parameters
from .._base.errors import ModelError
from .._base.typing import Array, Data
from .._core.codes import Order, Step
from .._core.fields import key
from .._core.spec import Method
from .._data.state import State
from .._model.affinity import is_affine, sample
from .._model.binding import Binding
from .._model.model import Model
from .filter import Filter
from .options import AdaptiveFading, Smoothing
from .rules import Cubature, GaussHermite, Rule, Unscented


def _repeated(method: Method, name: str, times: int, tolerance: float) -> Method:
    """The method with up to so many "iterations" or "passes"."""
    most: dict[str, Any] = {name: count(times, name, 1, limits.ITERATIONS)}
    return replace(method, tolerance=number(tolerance, "tolerance", lambda value: value >= 0, "0 or more"), **most)


def _sigma_point_method(rule: Any) -> Method:
    if not isinstance(rule, Rule):
        raise TypeError(f"rule must be nlkf.GaussHermite(order), nlkf.Cubature() or nlkf.Unscented(), not {rule!r}")
    return Method(Order.SIGMA_POINTS, rule)


class KalmanFilter(Filter):
    """The linear Kalman filter.

    Use it when the dynamics and the sensors are linear or affine in the state, as it is then exact. It refuses any
    other model.

    Examples
    --------
    >>> import nlkf
    >>> model = nlkf.Model(nlkf.Discrete(1, Q=1), nlkf.Sensor(1, R=1))
    >>> flt = nlkf.KalmanFilter(model, x0=0, P0=1)
    >>> print(flt.filter([1, 2, 3]).x_final.round(2))
    [2.38]
    """

    def _check_model(self, binding: Binding) -> None:
        for part in binding.dynamics, *binding.sensors:
            if part and not is_affine(binding, part):
                raise ModelError(
                    f"KalmanFilter needs a linear or affine model, and {part.what} is not affine in x; "
                    "use ExtendedKalmanFilter or another nonlinear filter"
                )


class ExtendedKalmanFilter(Filter):
    """The extended Kalman filter: a first-order Taylor expansion about the estimate.

    Use it when the model is only mildly nonlinear over the uncertainty. It is the cheapest nonlinear filter, and the
    one to start with.

    Examples
    --------
    >>> import nlkf
    >>> model = nlkf.Model(nlkf.Discrete(1, Q=0.01), nlkf.Sensor(lambda x: x**2, R=0.1))
    >>> flt = nlkf.ExtendedKalmanFilter(model, x0=1.5, P0=0.25)
    >>> print(flt.filter([4.0]).x_final.round(2))
    [2.06]
    """


class SecondOrderFilter(Filter):
    """The second-order filter: a Taylor expansion in which curvature shifts the mean and adds noise.

    Use it when the extended filter's estimates are biased by the curvature of f or h.

    Examples
    --------
    >>> import nlkf
    >>> model = nlkf.Model(nlkf.Discrete(1, Q=0.01), nlkf.Sensor(lambda x: x**2, R=0.1))
    >>> flt = nlkf.SecondOrderFilter(model, x0=1.5, P0=0.25)
    >>> print(flt.filter([4.0]).x_final.round(2))
    [1.95]
    """

    _method = Method(Order.SECOND_ORDER)


class _Iterated(Filter):
    """A filter that repeats each update.

    Parameters
    ----------
    iterations : int
        The most times that an update is made.
    tolerance : float
        The iterations stop once no state moves by more than this many posterior standard deviations.
    """

    def __init__(
        self,
        model: Model,
        x0: Data,
        P0: Data,
        *,
        t0: Data = None,
        fading: AdaptiveFading | None = None,
        square_root: bool = False,
        iterations: int = 10,
        tolerance: float = 1e-6,
    ) -> None:
        self._method = _repeated(self._method, "iterations", iterations, tolerance)
        super().__init__(model, x0, P0, t0=t0, fading=fading, square_root=square_root)


class IteratedExtendedKalmanFilter(_Iterated):
    """The iterated extended Kalman filter, which expands h again at each updated state.

    Use it for a precise, nonlinear sensor and a vague prior. The iterations are not damped, and can cycle where h has
    kinks.

    Examples
    --------
    >>> import nlkf
    >>> model = nlkf.Model(nlkf.Discrete(1, Q=0.01), nlkf.Sensor(lambda x: x**2, R=0.1))
    >>> flt = nlkf.IteratedExtendedKalmanFilter(model, x0=1.5, P0=0.25)
    >>> print(flt.filter([4.0]).x_final.round(2))
    [1.99]
    """


class IteratedSecondOrderFilter(_Iterated):
    """Kondo and Koda's iterated second-order filter, which expands h again at each updated state.

    Use it when curvature biases the estimates, and the sensor is also precise beside the prior.

    Examples
    --------
    >>> import nlkf
    >>> model = nlkf.Model(nlkf.Discrete(1, Q=0.01), nlkf.Sensor(lambda x: x**2, R=0.1))
    >>> flt = nlkf.IteratedSecondOrderFilter(model, x0=1.5, P0=0.25)
    >>> print(flt.filter([4.0]).x_final.round(2))
    [1.91]
    """

    _method = Method(Order.SECOND_ORDER)


class _FilterSmoother(Filter):
    """A filter that repeats each row, from the smoothed previous state.

    Parameters
    ----------
    passes : int
        The most times that a row is predicted and updated.
    tolerance : float
        From the second pass on, the passes stop once no state moves by more than this many standard deviations.
    """

    def __init__(
        self,
        model: Model,
        x0: Data,
        P0: Data,
        *,
        t0: Data = None,
        fading: AdaptiveFading | None = None,
        square_root: bool = False,
        passes: int = 2,
        tolerance: float = 1e-6,
    ) -> None:
        self._method = _repeated(self._method, "passes", passes, tolerance)
        super().__init__(model, x0, P0, t0=t0, fading=fading, square_root=square_root)


class LinearFilterSmoother(_FilterSmoother):
    """Wishner's filter-smoother, which predicts again from the smoothed previous state.

    Use it when the dynamics are strongly nonlinear between readings, which iterating h cannot mend.

    Examples
    --------
    >>> import nlkf
    >>> model = nlkf.Model(nlkf.Discrete(lambda x: x**2, Q=0.01), nlkf.Sensor(1, R=1))
    >>> flt = nlkf.LinearFilterSmoother(model, x0=1.5, P0=0.25, t0=0)
    >>> print(flt.filter([5.0]).x_final.round(2))
    [4.43]
    """


class SecondOrderFilterSmoother(_FilterSmoother):
    """Kondo and Koda's second-order filter-smoother, as printed.

    Use it to reproduce their paper. It corrects for curvature twice, which `PosteriorLinearizationFilter` mends.

    Examples
    --------
    >>> import nlkf
    >>> model = nlkf.Model(nlkf.Discrete(lambda x: x**2, Q=0.01), nlkf.Sensor(1, R=1))
    >>> flt = nlkf.SecondOrderFilterSmoother(model, x0=1.5, P0=0.25, t0=0)
    >>> print(flt.filter([5.0]).x_final.round(2))
    [4.48]
    """

    _method = Method(Order.SECOND_ORDER)


@shares_parameters(LinearFilterSmoother)
class PosteriorLinearizationFilter(Filter):
    """A filter-smoother whose later passes linearize over the posterior spread.

    Use it when the dynamics are strongly nonlinear between readings, and their curvature biases the estimates too.

    Parameters
    ----------
    rule : GaussHermite, Cubature or Unscented, optional
        The sigma points by which to linearize; by default, a second-order Taylor expansion does.

    Examples
    --------
    >>> import nlkf
    >>> model = nlkf.Model(nlkf.Discrete(lambda x: x**2, Q=0.01), nlkf.Sensor(1, R=1))
    >>> flt = nlkf.PosteriorLinearizationFilter(model, x0=1.5, P0=0.25, t0=0)
    >>> print(flt.filter([5.0]).x_final.round(2))
    [4.43]
    """

    def __init__(
        self,
        model: Model,
        x0: Data,
        P0: Data,
        *,
        t0: Data = None,
        fading: AdaptiveFading | None = None,
        square_root: bool = False,
        passes: int = 2,
        tolerance: float = 1e-6,
        rule: Rule | None = None,
    ) -> None:
        method = Method(Order.SECOND_ORDER) if rule is None else _sigma_point_method(rule)
        self._method = _repeated(replace(method, posterior=True), "passes", passes, tolerance)
        super().__init__(model, x0, P0, t0=t0, fading=fading, square_root=square_root)


class OrthogonalProjectionFilter(Filter):
    """Tsuji and Takata's filter, whose update is quadratic in the innovation.

    Use it for a precise, nearly quadratic sensor of up to 8 components.

    Parameters
    ----------
    square_root : bool
        It must be False, as this filter has no square-root form.
    moments : {"exact", "gaussian"}
        "exact" uses the innovation's true third and fourth cumulants. "gaussian" is the printed algorithm, with a
        guard on the covariance; ``Result.guarded`` counts how often it acted.

    Examples
    --------
    >>> import nlkf
    >>> model = nlkf.Model(nlkf.Discrete(1, Q=0.01), nlkf.Sensor(lambda x: x**2, R=0.1))
    >>> flt = nlkf.OrthogonalProjectionFilter(model, x0=1.5, P0=0.25)
    >>> print(flt.filter([4.0]).x_final.round(2))
    [2.01]
    """

    def __init__(
        self,
        model: Model,
        x0: Data,
        P0: Data,
        *,
        t0: Data = None,
        fading: AdaptiveFading | None = None,
        square_root: bool = False,
        moments: str = "exact",
    ) -> None:
        exact = one_of(moments, "moments", ("exact", "gaussian")) == "exact"
        self._method = Method(Order.SECOND_ORDER, step=Step.EXACT_PROJECTION if exact else Step.GAUSSIAN_PROJECTION)
        super().__init__(model, x0, P0, t0=t0, fading=fading, square_root=square_root)

    def _check_model(self, binding: Binding) -> None:
        for part in filter(None, binding.sensors):
            what = f"for OrthogonalProjectionFilter, {part.what}"
            remedy = "split it into several sensors, or use SecondOrderFilter"
            limits.check_size(what, part.size, limits.PROJECTED_MEASUREMENTS, remedy)


class StatisticalLinearizationFilter(Filter):
    """The equivalent Gaussian method: f and h are regressed on the Gaussian estimate.

    Use it for kinks, such as ``abs`` or saturation, when you want to choose the sigma points or know the expectations
    in closed form.

    Parameters
    ----------
    rule : GaussHermite, Cubature or Unscented
        The points by which expectations are taken.
    expectation : callable, optional
        A traced function of ``x`` and ``P`` (and of ``u``, ``t``, ``dt`` and parameters, by name) that returns the
        dynamics' a = E f, (n,), and B = E Jacobian, (n, n), in closed form. The sensors still use `rule`.

    Examples
    --------
    >>> import nlkf
    >>> model = nlkf.Model(nlkf.Discrete(1, Q=0.01), nlkf.Sensor(lambda x: x**2, R=0.1))
    >>> flt = nlkf.StatisticalLinearizationFilter(model, x0=1.5, P0=0.25, rule=nlkf.GaussHermite(5))
    >>> print(flt.filter([4.0]).x_final.round(2))
    [1.95]
    """

    def __init__(
        self,
        model: Model,
        x0: Data,
        P0: Data,
        *,
        t0: Data = None,
        fading: AdaptiveFading | None = None,
        square_root: bool = False,
        rule: Rule = GaussHermite(3),  # noqa: B008
        expectation: Callable[..., Any] | None = None,
    ) -> None:
        if expectation is not None and not callable(expectation):
            raise TypeError(f"expectation must be a function of x and P that returns (a, B), not {expectation!r}")
        self._method = replace(_sigma_point_method(rule), expectation=expectation)
        super().__init__(model, x0, P0, t0=t0, fading=fading, square_root=square_root)


@shares_parameters(Unscented)
class UnscentedKalmanFilter(Filter):
    """The unscented Kalman filter: statistical linearization by `Unscented` points, drawn afresh for each update.

    Use it for kinks, such as ``abs`` or saturation. It averages over the spread, where a derivative sees one side.

    Examples
    --------
    >>> import nlkf
    >>> model = nlkf.Model(nlkf.Discrete(1, Q=0.01), nlkf.Sensor(lambda x: x**2, R=0.1))
    >>> flt = nlkf.UnscentedKalmanFilter(model, x0=1.5, P0=0.25)
    >>> print(flt.filter([4.0]).x_final.round(2))
    [1.95]
    """

    def __init__(
        self,
        model: Model,
        x0: Data,
        P0: Data,
        *,
        t0: Data = None,
        fading: AdaptiveFading | None = None,
        square_root: bool = False,
        alpha: float = 1.0,
        beta: float = 2.0,
        kappa: float = 0.0,
    ) -> None:
        self._method = _sigma_point_method(Unscented(alpha, beta, kappa))
        super().__init__(model, x0, P0, t0=t0, fading=fading, square_root=square_root)


class CubatureKalmanFilter(Filter):
    """The cubature Kalman filter: statistical linearization by `Cubature` points.

    Use it where you would use `UnscentedKalmanFilter`. It has nothing to tune, and no weight is negative.

    Examples
    --------
    >>> import nlkf
    >>> model = nlkf.Model(nlkf.Discrete(1, Q=0.01), nlkf.Sensor(lambda x: x**2, R=0.1))
    >>> flt = nlkf.CubatureKalmanFilter(model, x0=1.5, P0=0.25)
    >>> print(flt.filter([4.0]).x_final.round(2))
    [1.98]
    """

    _method = _sigma_point_method(Cubature())


class RealTimeSmoother(Filter):
    """Hamasaki's adaptive smoother, for a state (position, velocity) of which both are measured.

    Use it to follow sudden changes without a process noise to tune; `fit_windows` makes its readings from raw samples.
    It runs forwards only, by `filter` or live. ``keep`` also takes "convergence", the coefficient K.

    Parameters
    ----------
    model : Model
        It has no process noise, and one sensor that reads the state as it is, with a diagonal R.
    P0 : scalar, (2,), (2, 2) or (N, 2, 2) array_like, or callable
        The covariance of the prior, which must be diagonal. A function is as for `x0`.
    fading : None
        It must be None, as this filter adapts by itself.
    square_root : bool
        It must be False, as this filter has no square-root form.
    threshold : float
        The paper's A. A larger one reacts sooner to a change, and smooths less.
    memory : float
        Its beta, the memory of the running average of innovations.
    variance_memory : float
        Its beta', the memory of the running average of the readings' variances.

    Examples
    --------
    >>> import numpy as np, nlkf
    >>> model = nlkf.Model(nlkf.Continuous([[0, 1], [0, 0]]), nlkf.Sensor(np.eye(2), R=0.1))
    >>> z = [[0, 0], [0, 0], [0, 0], [2, 2], [4, 2], [6, 2]]  # it starts to move at the fourth row
    >>> print(nlkf.RealTimeSmoother(model, x0=[0, 0], P0=1).filter(z).x_final.round(1))
    [6. 2.]
    """

    _kinds = Filter._kinds | {"adaptive"}
    _can_be_mode = False

    def __init__(
        self,
        model: Model,
        x0: Data,
        P0: Data,
        *,
        t0: Data = None,
        fading: None = None,
        square_root: bool = False,
        threshold: float = 0.05,
        memory: float = 0.8,
        variance_memory: float = 0.0,
    ) -> None:
        if fading is not None:
            raise ValueError("RealTimeSmoother adapts by itself and takes no fading; set its threshold and memory")
        tuning = vars(AdaptiveFading(threshold, memory))  # it checks both
        variance_memory = number(variance_memory, "variance_memory", lambda b: 0 <= b < 1, "from 0 to below 1")
        self._method = Method(means_only=True, step=Step.HAMASAKI, variance_memory=variance_memory, **tuning)
        super().__init__(model, x0, P0, t0=t0, square_root=square_root)

    def _initial_state(self, state: State) -> State:
        if state.space.size != 2:
            raise ValueError(
                f"RealTimeSmoother needs the state (position, velocity), but x0 has {state.space.size} components"
            )
        self._check_covariance(state.fields["P"], "P0")
        # The running averages: u starts at 1, as in the paper's (50), and the variances w start from the first R.
        return state.updated(**{key("memory", 0): np.array([[1.0, 1.0, np.nan, np.nan]])})

    def _check_smoothing(self, smoothing: Smoothing) -> None:
        raise ValueError("RealTimeSmoother keeps no cross-covariance to smooth backwards with; use filter()")

    def _check_covariance(self, flat: Array, name: str) -> None:
        if flat[..., 1].any():
            raise ValueError(f"RealTimeSmoother keeps no cross-covariance, so {name} must be diagonal")

    def _check_model(self, binding: Binding) -> None:
        dynamics, sensor = binding.dynamics, binding.sensors[0]
        if dynamics and not (isinstance(dynamics.noise, np.ndarray) and not dynamics.noise.any()):
            raise ModelError("RealTimeSmoother has no process noise, as its coefficient K stands in for it; set Q=0")
        if len(binding.sensors) > 1 or (
            sensor and (sensor.size != 2 or not np.allclose(*sample(binding, sensor), rtol=1e-12, atol=0))
        ):
            raise ModelError("RealTimeSmoother needs one sensor that reads both position and velocity: h = np.eye(2)")
        if sensor:
            self._check_covariance(binding.evaluate(sensor, binding.point)[1].ravel(), "the sensor's R")
