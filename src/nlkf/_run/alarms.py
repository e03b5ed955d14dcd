"""Words for the signs that a filter has gone wrong, each with a remedy that its options leave open.

Each says what was seen, where, and what to do. The core raises them: see raise_alarm in _core/steps/alarms.pxi.
"""

from .._base.errors import alternatives
from .._core.codes import Alarm, Order, Step
from .._core.spec import Method, Spec
from .._model.model import Model
from .plan import Plan


def sensor_name(model: Model, index: int) -> str:
    name = list(model._sensors)[index]
    return "the sensor" if name is None else f"sensor {name!r}"


LOCK_OUT_REMEDY = (
    "The filter may have locked itself out: R, Q or P0 is probably too small. Raise them, widen the gate, or give "
    "the sensor robust=0.95 in its place, which discounts outliers but never stops listening; "
    "keep=('rejected',) shows which readings were lost."
)


def ignores_intervals(spec: Spec, intervals: str) -> str:
    """For a model that does the same over any interval, where `intervals` says how they differ."""
    if spec.ignores_dt:
        return (
            f"The discrete dynamics do not use dt, so they take one and the same step over {intervals}. Give f and Q "
            "an argument dt, or use Continuous dynamics; or keep the rows even, with NaN for a missing reading; or "
            "pass dt= in place of the times, if each row is meant to be one step."
        )
    return (
        f"The transition matrix is constant, so the modes switch as readily in a short interval as in a long one, and "
        f"there are {intervals}. Make transition a function of dt, such as lambda dt: scipy.linalg.expm(rates * dt)."
    )


def describe(alarm: Alarm, plan: Plan, source: int, where: str) -> str:
    """`source` is the number of the sensor or mode that raised it, or else -1. `where` names the tracks."""
    model, method = plan.model, plan.method
    if alarm == Alarm.UNEVEN_INTERVALS:
        return ignores_intervals(plan.spec, f"intervals that plainly differ{where}, as when a late reading splits one")
    if alarm == Alarm.MODE_FAILED:
        return (
            f"The mode {model.names[source]} failed{where}, and has probability 0 wherever it does, so the estimate is "
            "that of the other modes alone. Run its filter by itself to see why: a model that divides by a turn rate, "
            "for instance, does not exist at a rate of 0."
        )
    if alarm in _OF_THE_ESTIMATE and (source < 0 or alarm != Alarm.LOST_DIGITS):
        return _OF_THE_ESTIMATE[alarm].format(where=where, step=model.dynamics._step)
    return _of_a_sensor(alarm, method, sensor_name(model, source), where)


_OF_THE_ESTIMATE = {
    Alarm.LONG_STEP: (
        "step={step:g} is too long for these dynamics{where}: the integration is unstable, or its error matters "
        "beside the estimate's own uncertainty. Leave step out, so that the error is controlled, or give a shorter one."
    ),
    Alarm.LOST_DIGITS: (
        "Smoothing lost its digits{where}, as a prediction was so much vaguer in some directions than in others; the "
        "estimates before that row may be wrong. Give a smaller P0, or smooth the record on each side of a long gap. "
        "A single filter can use square_root=True instead."
    ),
    Alarm.UNSETTLED_PATH: (
        "The smoothed path still moved at the last of its iterations{where}, and may end several standard deviations "
        "from the best one. Raise iterations, or give a rough path to start from as start=."
    ),
    Alarm.PARTICLES_FAILED: (
        "Particles with a fair share of the weight reached values at which the model does not exist{where}, and were "
        "dropped, so the rest give a biased estimate. Guard roots and logarithms, as in np.sqrt(np.maximum(x, 0)), or "
        "give the state bounds."
    ),
    Alarm.REPEATED_CUT: (
        "The prediction crossed a bound again with no reading between{where}. Each crossing counts as knowledge that "
        "the truth is inside, so the estimate depends on the number of rows, and its spread is too small. If the "
        "state stops at the bound, say so in f, as with np.clip; otherwise predict there in one step."
    ),
    Alarm.DEPLETED: (
        "The dynamics have no noise in some of the state, or too little to renew the particles there{where}: "
        "resampling leaves ever fewer distinct values, and P shrinks without cause. Give every state some Q, of a "
        "size that matters beside its spread; or move constants to params, use more particles, or a Gaussian filter."
    ),
}


def _of_a_sensor(alarm: Alarm, method: Method, who: str, where: str) -> str:
    sigma_points = "use a sigma-point filter such as CubatureKalmanFilter", method.order != Order.SIGMA_POINTS
    if alarm == Alarm.LOST_DIGITS:
        has_root_form = method.step == Step.KALMAN and not method.square_root
        return (
            f"An update by {who} lost its digits{where}, as the prior was so much vaguer than the reading; the "
            f"estimates that follow may be wrong. {'Use square_root=True, or give' if has_root_form else 'Give'} "
            "a smaller P0; after a long gap, start the filter afresh."
        )
    if alarm == Alarm.UNCONVERGED:
        rounds, name = (method.passes, "passes") if method.passes > 1 else (method.iterations, "iterations")
        remedies = alternatives(f"raise {name} if the model is smooth", sigma_points, last=", or ")
        return (
            f"After {name}={rounds} the estimate still moved by over a standard deviation from one iteration to the "
            f"next{where}, so it may be cycling between distant points. Start with a closer x0 or a smaller P0, "
            f"{remedies}."
        )
    if alarm == Alarm.NO_SLOPE:
        remedies = alternatives("extend the table, start closer", sigma_points, last=", or ")
        return (
            f"h of {who} has no slope at the estimate{where}, so the readings that disagree with it cannot bring "
            f"it back. np.interp and np.clip are flat beyond their ends: {remedies}."
        )
    if alarm == Alarm.LOCKED_OUT:
        return f"The gate of {who} rejected a long run of readings{where}. {LOCK_OUT_REMEDY}"
    if alarm == Alarm.DISCOUNTED:
        return (
            f"A long run of readings of {who} lay far from the estimate{where}, and each was given little weight. If "
            "they were outliers, the estimate is sound. If not, it lags behind them: check the model and the readings' "
            "units, or raise Q. keep=('weight',) shows which readings they were."
        )
    if alarm == Alarm.COLLAPSE:
        return (
            f"The effective sample size collapsed at a reading of {who}{where}, so that one or two particles carry "
            "the estimate. Use more particles, a closer x0 with a smaller P0, or more noise in R or Q; for outliers, "
            "robust=0.95 or a Likelihood with heavy tails. keep=('ess',) shows where."
        )
    remedies = alternatives(
        "Check the model and the readings' units",
        "raise Q, R or P0",
        ("add fading=AdaptiveFading()", not method.fading),
        ("try PosteriorLinearizationFilter if f or h is strongly nonlinear", not method.posterior),
        last=", or ",
    )
    return (
        f"The innovations of {who} stayed far beyond their predicted spread{where}: the filter has lost the "
        f"track, and its P is not to be trusted. {remedies}."
    )
