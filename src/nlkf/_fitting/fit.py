"""The public `fit`: it checks the arguments, runs the search, and describes the result."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NoReturn

import numpy as np

from .._base.checks import check_type, count, place
from .._base.docstrings import shares_parameters
from .._base.errors import FilterError, warn
from .._base.table import table
from .._base.typing import Array, Data
from .._containers.arrays import real_array
from .._data.clock import DEFAULT_DT
from .._filters.filter import Filter
from .._model.params import Params
from .._run import outcomes, threads
from .._run.batch import Batch
from .._run.plan import plan
from .likelihood import at_points, expected_information, log_likelihoods, outliers, with_step_budget, without_outliers
from .maximize import feasible_start, maximize, settle_on_kinks
from .newton import Optimum
from .surface import Surface

_JUMPS_AT_BOUNDS = "the likelihood jumps where an estimate crosses the model's bounds. Fit a model without bounds=."
_ROUGH = (
    "the likelihood is too rough at its top to give standard errors. Look for a jump or a kink in the model, or a P0 "
    "so large that the filter loses its digits. Otherwise start closer, or free fewer parameters."
)


@dataclass(frozen=True)
class Fit:
    """What `fit` gives. It prints as a table. Check `converged` before you use the parameters.

    Attributes
    ----------
    params : dict
        The free parameters, shaped as in the model; pass it as ``filter(params=)``.
    stderr : dict
        Their standard errors, from the observed information, or the expected one at a small kink: NaN on a bound or
        where there is no smooth maximum, and infinite for what cannot be identified.
    log_likelihood : float
        The log-likelihood at these parameters, summed over the tracks, without any readings that were dropped.
    converged : bool
        Whether the search ended at a maximum.
    message : str
        What was found, in the words of any warning, and how many outliers of robust sensors were dropped.

    Examples
    --------
    >>> import nlkf
    >>> model = nlkf.Model(nlkf.Discrete(0), nlkf.Sensor(lambda x, offset: x + offset, R=1), params={"offset": 0.0})
    >>> found = nlkf.fit(nlkf.KalmanFilter(model, x0=0, P0=0), [2.5, 3.5, 2.0, 4.0], {"offset": (None, None)})
    >>> print(found.converged, round(found.params["offset"], 2), round(found.stderr["offset"], 2))
    True 3.0 0.5
    """

    params: dict[str, Any]
    stderr: dict[str, Any]
    log_likelihood: float
    converged: bool
    message: str

    def __repr__(self) -> str:
        rows = [
            [place(name, index), f"{value:.7g}", float(np.asarray(self.stderr[name])[index])]
            for name, values in self.params.items()
            for index, value in np.ndenumerate(values)
        ]
        estimates = table(["parameter", "estimate", "stderr"], rows)
        return f"{estimates}\nlog-likelihood {self.log_likelihood:.4f}. {self.message}"


def _bounds(params: Params, name: str, bounds: Data) -> tuple[Array, Array]:
    shape, label = params.shape_of(name), f"free[{name!r}]"
    try:
        pair = zip((None, None) if bounds is None else bounds, (-np.inf, np.inf), strict=True)
        lower, upper = (
            np.broadcast_to(real_array(default if bound is None else bound, label), shape).ravel()
            for bound, default in pair
        )
    except (TypeError, ValueError):
        raise ValueError(f"{label} must be (lower, upper), with None for no bound, not {bounds!r}") from None
    if not np.all(lower < upper):
        raise ValueError(f"{label} is {bounds!r}; the lower bound must be below the upper")
    return lower, upper


@shares_parameters(Filter.filter)
def fit(
    flt: Filter,
    z: Data,
    free: Mapping[str, Data],
    *,
    burn: int = 0,
    t: Data = None,
    dt: Data = DEFAULT_DT,
    by: Any = None,
    u: Data = None,
    sigma: Data = None,
    R: Data = None,
    params: Mapping[str, Data] | None = None,
    workers: int = 1,
    iterations: int = 400,
) -> Fit:
    """Find the parameters under which the filter makes the record most likely. The model is left as it was.

    Use it to tune Q and R, or to learn a model's constants, from readings alone. The search is local.

    A `FilterWarning` says if the search has not converged, or a parameter is on a bound or cannot be identified.
    Values at which the filter fails are stepped back from, and a maximum that lies against them has not converged.

    A robust sensor is fitted as a plain one, without the readings that it finds to be outliers. The likelihood is then
    that of the others.

    Parameters
    ----------
    flt : Filter
        A Gaussian filter, whose model has the parameters.
    z : array_like
        The readings of one track or many, in any form that `Filter.filter` takes.
    free : dict
        Maps each parameter to fit to its bounds ``(lower, upper)``, with None for no bound. An array is free as a
        whole; make the entries that are known a parameter of their own.
    burn : int
        How many rows at the start update the state but are left out of the likelihood, as after a vague prior.
    params : dict, optional
        Starting values for free parameters, and values for others, in place of the model's.
    iterations : int
        The most iterations that the optimizer makes from any one start.

    Returns
    -------
    Fit

    Examples
    --------
    >>> import nlkf
    >>> model = nlkf.Model(nlkf.Discrete(1), nlkf.Sensor(1, R=lambda r: r), params={"r": 1.0})
    >>> flt = nlkf.KalmanFilter(model, x0=0, P0=1e6)
    >>> found = nlkf.fit(flt, [3, 5, 4, 8, 5], free={"r": (0, None)}, burn=1)
    >>> print(round(found.params["r"], 2))  # the sample variance
    3.5
    """
    check_type(flt, Filter, "flt must be a filter, such as ExtendedKalmanFilter(model, x0, P0)")
    if "gaussian" not in flt._kinds:
        raise TypeError(
            f"fit takes a Gaussian filter; for {type(flt).__name__}, compare the log_likelihood of runs at "
            "several params="
        )
    if not isinstance(free, Mapping) or not free:
        raise TypeError("free must be a dict that maps each parameter to fit to its bounds, such as {'q': (0, None)}")
    model_params, iterations = flt.model.params, count(iterations, "iterations")
    lower, upper = map(np.concatenate, zip(*(_bounds(model_params, name, bounds) for name, bounds in free.items())))
    names = [place(name, index) for name in free for index in np.ndindex(model_params.shape_of(name))]
    columns = np.concatenate([model_params.columns(name) for name in free])
    batch = flt._batch({"z": z, "t": t, "dt": dt, "by": by, "u": u, "sigma": sigma, "R": R, "params": params})
    batch = replace(batch, threads=threads.thread_count(workers))
    burn = count(burn, "burn", 0, batch.record.times.rows - 1)
    start = batch.params[0, columns]
    for name, values, low, high in zip(names, batch.params[:, columns].T, lower, upper):
        if not (low <= values[0] <= high and np.all(values == values[0])):
            raise ValueError(
                f"{name} starts at {values.squeeze()}, but must start at one value within its bounds "
                f"({low}, {high}); give a start as params="
            )

    def search(trial: Batch, point: Array) -> Optimum:
        surface = Surface(lambda points: log_likelihoods(trial, columns, points, burn), lower, upper)
        if (first := feasible_start(surface, point)) is None:
            _refuse_start(at_points(trial, columns, point[None]))
        information = partial(expected_information, trial, columns, burn=burn)
        return settle_on_kinks(surface, maximize(surface, first, iterations), information)

    vectorized = replace(batch, plan=plan(flt._bindings[batch.plan.spec.inputs], flt._method, tracks=2))
    best = with_step_budget(vectorized, start, columns, partial(without_outliers, columns=columns, search=search))
    fitted = at_points(batch, columns, best.point[None])
    if findings := _findings(best, names, fitted):
        warn(" ".join(findings))

    def by_name(values: Array) -> dict[str, Any]:
        named = model_params.unpack(np.bincount(columns, values, len(model_params.flat)))
        return {name: named[name] if np.ndim(named[name]) else float(named[name]) for name in free}

    message = " ".join(findings) or "Converged."
    if any(len(sensor.robust) for sensor in batch.plan.spec.sensors):
        dropped = sum(rows.sum() for rows in outliers(fitted).values())
        message += f" Readings dropped as outliers: {dropped}. Milder ones remain, and may inflate the fitted noise."
    return Fit(by_name(best.point), by_name(best.stderr), float(best.value), best.converged, message)


def _refuse_start(batch: Batch) -> NoReturn:
    if (arrays := batch.outputs(()))["status"].any():
        failures = outcomes.describe_failures(batch, arrays["status"], arrays["failed_at"])
        message = f"fit cannot start, as the filter fails at the starting parameters. {failures}"
        raise FilterError._of_tracks(message, np.flatnonzero(arrays["status"]))
    raise FilterError(
        "fit cannot start, as the log-likelihood is not finite at the starting parameters; "
        "give a start nearer to the readings as params="
    )


def _findings(best: Optimum, names: list[str], fitted: Batch) -> list[str]:
    """Return the warnings about the optimum, and about the filter's own run there."""

    def listed(which: Any) -> str:
        return ", ".join(np.array(names)[which])

    findings = []
    if best.at_failure.any():
        findings.append(
            f"The fit has not converged: the likelihood rises up to values of {listed(best.at_failure)} at which "
            "the filter fails. Filter just beyond them to see why, and mend that (continuous dynamics may need a "
            "shorter step=), or bound them in free=."
        )
    elif best.exhausted:
        findings.append("The fit has not converged; start closer, raise iterations=, or free fewer parameters.")
    elif not best.converged:
        findings.append(f"The fit has not converged: {_JUMPS_AT_BOUNDS if fitted.plan.spec.space.bounds else _ROUGH}")
    if best.unidentified.any():
        findings.append(
            f"{listed(best.unidentified)} cannot be identified: the likelihood is flat along "
            "some change in them. Fix one, or add readings that depend on it."
        )
    if best.on_bound.any():
        findings.append(f"{listed(best.on_bound)} ended on a bound, where there is no standard error.")
    findings += outcomes.findings(fitted, fitted.outputs(()))
    if fitted.plan.gated:
        findings.append(
            "Readings that a gate rejects drop out of the likelihood, which favours too little noise; "
            "set outliers to NaN and fit without the gate."
        )
    return findings
