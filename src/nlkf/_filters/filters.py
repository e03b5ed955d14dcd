"""The filters. Each is a choice of how to linearize, where and how often, and which step to take."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from .._base import limits
from .._base.checks import count, number, one_of
from .._base.errors import ModelError
from .._base.typing import Data
from .._core.spec import Method, Order, Step
from .._model.affinity import is_affine
from .._model.binding import Binding
from .._model.model import Model
from .filter import Filter
from .options import AdaptiveFading
from .rules import Cubature, GaussHermite, Rule, Unscented


def _repeats(name: str, times: int, tolerance: float) -> dict[str, Any]:
    return {
        name: count(times, name, 1, limits.ITERATIONS),
        "tolerance": number(tolerance, "tolerance", lambda value: value >= 0, "0 or more"),
    }


def _by_points(rule: Any) -> Method:
    if not isinstance(rule, Rule):
        raise TypeError(f"rule must be nlkf.GaussHermite(order), nlkf.Cubature() or nlkf.Unscented(), not {rule!r}")
    return Method(Order.SIGMA_POINTS, rule)


class KalmanFilter(Filter):
    """The linear filter. It refuses a model that is not affine in the state. See `Filter` for the arguments."""

    def _check_model(self, binding: Binding) -> None:
        for part in binding.dynamics, *binding.sensors:
            if part and not is_affine(binding, part):
                raise ModelError(
                    f"KalmanFilter needs a linear or affine model, and {part.what} is not affine in x; "
                    "use ExtendedKalmanFilter or another nonlinear filter"
                )


class ExtendedKalmanFilter(Filter):
    """First-order Taylor expansion about the estimate. See `Filter` for the arguments."""


class SecondOrderFilter(Filter):
    """Second-order Taylor expansion: curvature shifts the mean and adds noise. See `Filter` for the arguments."""

    _method = Method(Order.SECOND)


class _Iterated(Filter):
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
        self._method = replace(self._method, **_repeats("iterations", iterations, tolerance))
        super().__init__(model, x0, P0, t0=t0, fading=fading, square_root=square_root)


class IteratedExtendedKalmanFilter(_Iterated):
    """The extended filter, expanding h again at each updated state. See `Filter` for the other arguments.

    Parameters
    ----------
    iterations : int
        The most that an update makes.
    tolerance : float
        It stops once no state moves by more than this many posterior standard deviations.
    """


class IteratedSecondOrderFilter(_Iterated):
    """Kondo and Koda's iterated second-order filter. The arguments are those of `IteratedExtendedKalmanFilter`."""

    _method = Method(Order.SECOND)


class _FilterSmoother(Filter):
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
        self._method = replace(self._method, **_repeats("passes", passes, tolerance))
        super().__init__(model, x0, P0, t0=t0, fading=fading, square_root=square_root)


class LinearFilterSmoother(_FilterSmoother):
    """Wishner's filter-smoother: it predicts again from the smoothed previous state. See `Filter` too.

    Parameters
    ----------
    passes : int
        The most predictions and updates for a row.
    tolerance : float
        From the second pass on, it stops once no state moves by more than this many standard deviations.
    """


class SecondOrderFilterSmoother(_FilterSmoother):
    """Kondo and Koda's second-order filter-smoother, as printed. The arguments are those of `LinearFilterSmoother`."""

    _method = Method(Order.SECOND)


class PosteriorLinearizationFilter(_FilterSmoother):
    """A filter-smoother whose later passes linearize over the posterior spread. See `LinearFilterSmoother` too.

    Parameters
    ----------
    rule : GaussHermite, Cubature or Unscented, optional
        By default, second-order Taylor expansion.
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
        self._method = replace(Method(Order.SECOND) if rule is None else _by_points(rule), posterior=True)
        super().__init__(
            model, x0, P0, t0=t0, fading=fading, square_root=square_root, passes=passes, tolerance=tolerance
        )


class OrthogonalProjectionFilter(Filter):
    """Tsuji and Takata's update, quadratic in the innovation, for sensors of up to 8 components. See `Filter` too.

    Parameters
    ----------
    moments : {"exact", "gaussian"}
        "exact" uses the innovation's true third and fourth cumulants. "gaussian" is the printed algorithm, with a
        guard on the covariance; ``Result.guarded`` counts how often it acted.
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
        self._method = Method(Order.SECOND, step=Step.EXACT_PROJECTION if exact else Step.GAUSSIAN_PROJECTION)
        super().__init__(model, x0, P0, t0=t0, fading=fading, square_root=square_root)

    def _check_model(self, binding: Binding) -> None:
        for part in filter(None, binding.sensors):
            limits.check_size(
                f"for OrthogonalProjectionFilter, {part.what}",
                part.size,
                limits.PROJECTED_MEASUREMENTS,
                "split it into several sensors, or use SecondOrderFilter",
            )


class StatisticalLinearizationFilter(Filter):
    """The equivalent Gaussian method: f and h are regressed on the Gaussian estimate. See `Filter` too.

    Parameters
    ----------
    rule : GaussHermite, Cubature or Unscented
        The points by which expectations are taken.
    expectation : callable, optional
        A traced function of ``x`` and ``P`` (and of ``u``, ``t``, ``dt`` and parameters, by name) that returns the
        dynamics' a = E f, (n,), and B = E Jacobian, (n, n), in closed form. The sensors still use `rule`.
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
        self._method = replace(_by_points(rule), expectation=expectation)
        super().__init__(model, x0, P0, t0=t0, fading=fading, square_root=square_root)


class UnscentedKalmanFilter(Filter):
    """Statistical linearization by `Unscented` points, drawn afresh for each update. See `Filter` too.

    Parameters
    ----------
    alpha, beta, kappa : float
        As for `Unscented`.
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
        self._method = _by_points(Unscented(alpha, beta, kappa))
        super().__init__(model, x0, P0, t0=t0, fading=fading, square_root=square_root)


class CubatureKalmanFilter(Filter):
    """Statistical linearization by `Cubature` points. See `Filter` for the arguments."""

    _method = _by_points(Cubature())
