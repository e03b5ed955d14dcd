"""Maximum likelihood for a model's parameters: the arguments, and what is said of the result."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np

from .._base.checks import count, place, real_array
from .._base.errors import FilterError, warn
from .._base.table import table
from .._base.typing import Array, Data
from .._data.clock import DEFAULT_DT
from .._filters.belief import BeyondGaussian
from .._filters.filter import Filter
from .._model.params import Params
from .._run import threads, verdicts
from .._run.batch import Batch
from .._run.plan import plan
from .climb import Optimum
from .effort import within_effort
from .gates import through_gates
from .likelihood import at, likelihoods
from .maximize import maximize, viable
from .surface import Surface


@dataclass(frozen=True)
class Fit:
    """What `fit` gives. It prints as a table.

    Attributes
    ----------
    params : dict
        The free parameters, shaped as in the model; pass it as ``filter(params=)``.
    stderr : dict
        From the observed information: NaN on a bound or where there is no smooth top, and infinite for what cannot
        be identified.
    log_likelihood : float
        Summed over the tracks.
    converged : bool
    message : str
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
        return (
            f"{table(['parameter', 'estimate', 'stderr'], rows)}\n"
            f"log-likelihood {self.log_likelihood:.4f}. {self.message}"
        )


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


def fit(
    flt: Filter,
    z: Data,
    free: Mapping[str, Data],
    *,
    burn: int = 0,
    t: Data = None,
    dt: Data = DEFAULT_DT,
    u: Data = None,
    sigma: Data = None,
    R: Data = None,
    params: Mapping[str, Data] | None = None,
    workers: int = 1,
    iterations: int = 400,
) -> Fit:
    """Find the parameters under which the filter makes the record most likely. The model is left as it was.

    A `FilterWarning` says if the search has not converged, or a parameter is on a bound or cannot be identified.
    Values at which the filter fails are stepped back from, and a top that lies against them has not converged.

    Parameters
    ----------
    flt : Filter
    z : array_like
        One track or many, as for `Filter.filter`; so are `t`, `dt`, `u`, `sigma`, `R` and `workers`.
    free : dict
        Maps each parameter to fit to its bounds ``(lower, upper)``, with None for no bound. An array is free as a
        whole; make the entries that are known a parameter of their own.
    burn : int
        Rows at the start that update the state but are left out of the likelihood, as after a vague prior.
    params : dict, optional
        Starting values for free parameters, and values for others, in place of the model's.
    iterations : int
        The most that the optimizer makes from any one start.

    Returns
    -------
    Fit
    """
    if not isinstance(flt, Filter):
        raise TypeError(f"flt must be a filter, such as ExtendedKalmanFilter(model, x0, P0), not {type(flt).__name__}")
    if isinstance(flt, BeyondGaussian):
        raise TypeError(
            f"fit takes a Gaussian filter; for {type(flt).__name__}, compare the log_likelihood of runs at "
            "several params="
        )
    if not isinstance(free, Mapping) or not free:
        raise TypeError("free must be a dict that maps each parameter to fit to its bounds, such as {'q': (0, None)}")
    own, iterations = flt.model.params, count(iterations, "iterations")
    lower, upper = map(np.concatenate, zip(*(_bounds(own, name, bounds) for name, bounds in free.items())))
    names = [place(name, index) for name in free for index in np.ndindex(own.shape_of(name))]
    columns = np.concatenate([np.arange(len(own.flat))[own.layout[name][0]] for name in free])
    batch = flt._batch({"z": z, "t": t, "dt": dt, "u": u, "sigma": sigma, "R": R, "params": params})
    batch = replace(batch, threads=threads.thread_count(workers))
    burn = count(burn, "burn", 0, batch.record.times.rows - 1)
    start = batch.params[0, columns]
    for name, values, low, high in zip(names, batch.params[:, columns].T, lower, upper):
        if not (low <= values[0] <= high and np.all(values == values[0])):
            raise ValueError(
                f"{name} starts at {values.squeeze()}, but must start at one value within its bounds "
                f"({low}, {high}); give a start as params="
            )

    wide = replace(batch, plan=plan(flt._bindings[batch.plan.spec.inputs], flt._method, tracks=2))

    def search(trial: Batch, point: Array) -> Optimum:
        surface = Surface(lambda points: likelihoods(trial, columns, points, burn), lower, upper)
        if (first := viable(surface, point)) is None:
            _refuse_start(at(trial, columns, point[None]))
        return maximize(surface, first, iterations)

    best = within_effort(wide, columns, start, lambda trial, point: through_gates(trial, columns, point, search))
    findings = _findings(best, names) + _findings_of_run(at(batch, columns, best.point[None]))
    if findings:
        warn(" ".join(findings))

    def by_name(values: Array) -> dict[str, Any]:
        flat = np.zeros(len(own.flat))
        flat[columns] = values
        return {name: value if np.ndim(value) else float(value) for name in free for value in [own.unpack(flat)[name]]}

    return Fit(
        by_name(best.point), by_name(best.stderr), float(best.value), best.converged, " ".join(findings) or "Converged."
    )


def _refuse_start(batch: Batch) -> NoReturn:
    arrays = batch.outputs(())
    if arrays["status"].any():
        failures = verdicts.describe_failures(batch.plan, arrays["status"], arrays["failed_at"])
        raise FilterError(f"fit cannot start, as the filter fails at the starting parameters. {failures}")
    raise FilterError(
        "fit cannot start, as the log-likelihood is not finite at the starting parameters; "
        "give a start nearer to the readings as params="
    )


def _findings(best: Optimum, names: list[str]) -> list[str]:
    def listed(which: Any) -> str:
        return ", ".join(np.array(names)[which])

    findings = []
    if best.walled.any():
        findings.append(
            f"The fit has not converged: the likelihood rises up to values of {listed(best.walled)} at which "
            "the filter fails. Filter just beyond them to see why, and mend that (continuous dynamics may need a "
            "shorter step=), or bound them in free=."
        )
    elif best.rough:
        findings.append(
            "The fit has not converged: the likelihood is too rough at its top to give standard errors. Look for a "
            "jump or a kink in the model, or a P0 so large that the filter loses its digits."
        )
    elif not best.converged:
        findings.append("The fit has not converged; start closer, raise iterations=, or free fewer parameters.")
    if best.unidentified.any():
        findings.append(
            f"{listed(best.unidentified)} cannot be identified: the likelihood is flat along "
            "some change in them. Fix one, or add readings that depend on it."
        )
    if best.on_bound.any():
        findings.append(f"{listed(best.on_bound)} ended on a bound, where there is no standard error.")
    return findings


def _findings_of_run(batch: Batch) -> list[str]:
    """What there is to say of the filter's own run at the optimum."""
    findings = verdicts.findings(batch, batch.outputs(()))
    if batch.gated():
        findings.append(
            "Readings that a gate rejects drop out of the likelihood, which favours too little noise; "
            "set outliers to NaN and fit without the gate."
        )
    return findings
