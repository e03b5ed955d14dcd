"""Words for the signs that a filter has gone wrong, each with a remedy that its options leave open.

The core raises them: see _core/steps/alarms.pxi and _core/linearization/audit.pxi.
"""

from enum import IntFlag

from .._core.spec import Method, Order, Step
from .._model.model import Model


class Alarm(IntFlag):
    """Causes come before their consequences."""

    LONG_STEP = 1
    LOST_DIGITS = 2
    UNCONVERGED = 4
    NO_SLOPE = 8
    LOCKED_OUT = 16
    RUNAWAY = 32
    BARREN = 64
    COLLAPSE = 128


def sensor_name(model: Model, index: int) -> str:
    name = list(model._sensors)[index]
    return "the sensor" if name is None else f"sensor {name!r}"


LOCK_OUT_REMEDY = (
    "The filter may have locked itself out: R, Q or P0 is probably too small. Raise them, widen the gate, or give "
    "the sensor robust=0.95 in its place, which discounts outliers but never stops listening; "
    "keep=('rejected',) shows which readings were lost."
)


def describe(alarm: Alarm, model: Model, method: Method, sensor: int, where: str) -> str:
    """`where` says in which tracks, if there are several."""
    who = sensor_name(model, sensor)
    by_points = (
        "" if method.order == Order.SIGMA_POINTS else ", or use a sigma-point filter such as CubatureKalmanFilter"
    )
    if alarm == Alarm.LONG_STEP:
        return (
            f"step={model.dynamics._step:g} is too long for these dynamics{where}: the integration is unstable, or "
            "its error matters beside the estimate's own uncertainty. Leave step out, so that the error is "
            "controlled, or give a shorter one."
        )
    if alarm == Alarm.LOST_DIGITS:
        has_root_form = method.step == Step.KALMAN and not method.square_root
        return (
            f"An update by {who} lost its digits{where}, as the prior was so much vaguer than the reading; the "
            f"estimates that follow may be wrong. {'Use square_root=True, or give' if has_root_form else 'Give'} "
            "a smaller P0."
        )
    if alarm == Alarm.UNCONVERGED:
        rounds, name = (method.passes, "passes") if method.passes > 1 else (method.iterations, "iterations")
        return (
            f"After {name}={rounds} the estimate still moved by over a standard deviation from one iteration to the "
            f"next{where}, so it may be cycling between distant points. Start with a closer x0 or a smaller P0, "
            f"raise {name} if the model is smooth{by_points}."
        )
    if alarm == Alarm.NO_SLOPE:
        return (
            f"h of {who} has no slope at the estimate{where}, so the readings that disagree with it cannot bring "
            f"it back. np.interp and np.clip are flat beyond their ends: extend the table, start closer{by_points}."
        )
    if alarm == Alarm.LOCKED_OUT:
        return f"The gate of {who} rejected a long run of readings{where}. {LOCK_OUT_REMEDY}"
    if alarm == Alarm.BARREN:
        return (
            f"The dynamics have no noise in some of the state, so nothing renews the particles there{where}: "
            "resampling leaves ever fewer distinct values, and P shrinks without cause. Give every state some Q, "
            "move constants to params, or use a Gaussian filter."
        )
    if alarm == Alarm.COLLAPSE:
        return (
            f"The effective sample size collapsed at a reading of {who}{where}, so that one or two particles carry "
            "the estimate. Use more particles, a closer x0 with a smaller P0, or more noise in R or Q; for outliers, "
            "robust=0.95 or a Likelihood with heavy tails. keep=('ess',) shows where."
        )
    ways = ["Check the model and the readings' units", "raise Q, R or P0"]
    ways += ["add fading=AdaptiveFading()"] * (not method.fading)
    ways += ["try PosteriorLinearizationFilter if f or h is strongly nonlinear"] * (not method.posterior)
    return (
        f"The innovations of {who} stayed far beyond their predicted spread{where}: the filter has lost the "
        f"track, and its P is not to be trusted. {', '.join(ways[:-1])}, or {ways[-1]}."
    )
