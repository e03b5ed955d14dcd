"""A filter learns nothing from what it knows already, nor about what it is not told."""

from dataclasses import replace

import numpy as np
from comparisons import assert_close, estimates
from features import SMOOTHED
from random_sensors import vertical
from trials import law, listening


@law(quick=8, slow=86, survey=110, must_act=("a constraint was repeated", "a residual was read as 0"))
def test_what_is_known_exactly_gains_nothing_by_being_read_again(trial):
    """A constant sum of states is read exactly at every row. That succeeds, and gives what one reading does."""
    problem = trial.draw(family=SMOOTHED, still="read", states=3, fading=False, bounds=None, tracks=1, rows=(12, 40))
    record, sensor = problem.record, problem.sensors["exact"]
    h, value = sensor.h, sensor.h(record.truth[0, 0])
    if trial.seed % 2:
        sensor.h = lambda x: h(x) - value
        trial.count("a residual was read as 0")
    record.z["exact"][:] = 0 if trial.seed % 2 else value
    once = replace(record, z=record.z | {"exact": record.z["exact"].copy()})
    once.z["exact"][:, 1:] = np.nan
    trial.count("a constraint was repeated")
    tolerance = 1e-2 if problem.has.curve else 1e-4  # sigma points of a singular P are sensitive to its rounding
    flt = problem.filter()
    for method, way in problem.methods():
        way = way | {"iterations": 8} if "iterations" in way else way
        with listening() as said:
            expected, found = problem.run(flt, method, once, **way), problem.run(flt, method, **way)
        if any("still moved" in each for each in said):  # where unfinished iterations stop is a matter of rounding
            continue
        assert not np.any(found.status), f"{method} {way}: status {found.status} at row {found.failed_at}"
        # On a sphere the smoother's two forms, between which rounding decides, differ at second order.
        room = 0.1 if problem.has.quaternion and method == "smooth" else tolerance
        assert_close(problem, estimates(found), estimates(expected), room, f"{method} {way}")
        gained = (found.log_likelihood - expected.log_likelihood).item()
        assert abs(gained) < 10 * tolerance, f"{method} {way}: the repeats add {gained:.3g} to the log-likelihood"


@law(quick=6, slow=64, survey=90, must_act=("an update iterated",))
def test_a_direction_that_no_reading_bears_on_keeps_its_spread(trial):
    """On a linear model, an oblique direction that nothing moves or reads keeps its prior mean and variance."""
    needs = {"curve": 0, "quaternion": None, "fading": False, "bounds": None, "states": 3}
    problem = trial.draw(**needs, family=SMOOTHED, still="hidden", reading_noise=("constant", "sigma", "R"))
    dynamics, flt = problem.dynamics, problem.filter()
    direction, n = dynamics.still, dynamics.n
    for method, way in problem.methods():
        result = problem.run(flt, method, **way)
        moved = abs((result.x[..., :n] - dynamics.x0[:n]) @ direction) / np.sqrt(dynamics.still_variance)
        changed = abs(result.P[..., :n, :n] @ direction @ direction / dynamics.still_variance - 1)
        moved, changed = np.nan_to_num(moved).max(), np.nan_to_num(changed).max()
        assert max(moved, changed) < 1e-4, f"{method} {way}: the mean moves by {moved:.2g}, P by {changed:.2g}"


@law(quick=5, slow=30, survey=50, must_act=("an attitude was corrected",))
def test_heading_keeps_its_spread_when_only_gravity_is_read(trial):
    """Gravity says nothing of the turn about the vertical, so that spread stays near the prior's; or it warns."""
    problem = trial.draw(
        family=SMOOTHED, quaternion="gravity", sound=True, exact=False, fading=False, bounds=None, sensors=1, angle=None
    )
    dynamics, prior = problem.dynamics, trial.rng.uniform(0.3, 0.7)
    if problem.has.kind == "posterior-points":  # docs/navigation.md says that it does not hold there for a wider prior
        prior = min(prior, 0.4)
    first = dynamics.first_of_quaternion
    attitude = slice(first, first + 3)
    dynamics.P0[attitude, attitude] = prior**2 * np.eye(3)
    problem.draw_record(trial.rng)
    flt = problem.filter()
    for method, way in problem.methods():
        if result := trial.unless_told(lambda method=method, way=way: problem.run(flt, method, **way)):
            up = vertical(result.x[..., first : first + 4].reshape(-1, 4))
            P = result.P[..., attitude, attitude].reshape(-1, 3, 3)
            least = np.sqrt(np.einsum("ki,kij,kj->k", up, P, up).min())
            assert least > 0.7 * prior, f"{method} {way}: the heading's spread falls from {prior:.2f} to {least:.2f}"
