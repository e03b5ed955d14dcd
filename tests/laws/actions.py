"""Which options really acted in a problem. A gate that never rejects has not been tested."""

import numpy as np

OF_GAUSSIAN_FILTERS = (
    "a gate rejected",
    "a weight was below 1",
    "a one-sided bound cut",
    "a two-sided bound cut",
    "an angle wrapped",
    "an attitude was corrected",
    "fading inflated",
    "an update iterated",
    "a reading was exact",
    "a row had its own noise",
    "a component was missing",
    "a row was empty",
    "stamps were equal",
)
OF_EVERY_FILTER = (
    *OF_GAUSSIAN_FILTERS,
    "a mode was preferred",
    "a mode had a state of its own",
    "particles were resampled",
    "the real-time smoother adapted",
)


def values_of(history):
    """Those of every sensor, end to end."""
    return np.concatenate([np.ravel(each) for each in (history.values() if isinstance(history, dict) else [history])])


def actions_in(problem):
    """Their names, from a run of the filter over the first tracks."""
    if not (problem.record_was_used and problem.latest_filter):
        return []
    has, record = problem.has, problem.record.tracks(slice(3))
    keep = {
        "gaussian": ("weight", "iterations", *["convergence"] * has.fading),
        "modes": ("probabilities",),
        "particles": ("ess",),
        "real-time": ("convergence",),
    }[has.family]
    result = problem.run(
        problem.latest_filter, record=record, keep=("x", "x_prior", "rejected", *keep), errors="ignore"
    )
    absent = np.isnan(np.concatenate(list(record.z.values()), axis=-1))
    acted = {
        "a gate rejected": values_of(result.rejected).any(),
        "a reading was exact": has.exact and not np.isnan(record.z["exact"]).all(),
        "a row had its own noise": bool(record.R),
        "a component was missing": any((np.isnan(z).any(-1) & ~np.isnan(z).all(-1)).any() for z in record.z.values()),
        "a row was empty": absent.all(axis=-1).any(),
        "stamps were equal": (np.diff(record.t) == 0).any(),
        "a track failed": np.any(result.status),
    }
    if has.angle:
        acted["an angle wrapped"] = (abs(np.diff(result.x[..., has.states])) > np.pi).any()
    if has.quaternion:
        first = problem.dynamics.first_of_quaternion
        acted["an attitude was corrected"] = (abs(result.x - result.x_prior)[..., first : first + 4] > 0.01).any()
    if has.bounds:  # the two runs are the same until the first cut
        free = problem.run(problem.filter(bounds=False), record=record, errors="ignore").x[..., 0]
        low, high = problem.bounds
        acted[f"a {has.bounds} bound cut"] = (free < low).any() or (high is not None and (free > high).any())
    if has.family == "gaussian":
        weights = values_of(result.weight)
        acted["a weight was below 1"] = ((weights > 0) & (weights < 1)).any()
        acted["an update iterated"] = (values_of(result.iterations) > 1).any()
        acted["fading inflated"] = has.fading and (values_of(result.convergence) > 1.1).any()
    elif has.family == "modes":
        acted["a mode was preferred"] = (result.probabilities > 0.8).any()
        acted["a mode had a state of its own"] = has.mode_states == "differing"
    elif has.family == "particles":
        acted["particles were resampled"] = (result.ess[:, :-1] < has.particles / 2).any()
    else:
        acted["the real-time smoother adapted"] = (values_of(result.convergence) > 1.1).any()
    return [name for name, did in acted.items() if did]
