"""Rows with no readings, or a sensor that says nothing, change no other row."""

from dataclasses import replace

import numpy as np
from comparisons import assert_close, estimates
from features import CONTINUOUS, GAUSSIAN, SMOOTHED, WITH_PASSES
from random_dynamics import STEP, TICK
from random_sensors import LATENCY, RandomSensor
from trials import law


def add_idle_sensor(problem):
    """Its noise is so great that its readings weigh less than rounding. It has none yet."""
    options = {"latency": LATENCY * problem.has.latency}
    problem.sensors["idle"] = RandomSensor(lambda x: x[1], np.array([[1e30]]), options=options)
    problem.record.z["idle"] = np.full((*problem.record.truth.shape[:2], 1), np.nan)


def with_further_rows(record, rows, earlier_by):
    """Each of `rows` gains an empty one: before it if that is earlier, else after. Also gives the old rows' places."""
    index = np.sort(np.r_[np.arange(len(record.t)), rows])
    added = np.r_[np.diff(index) == 0, False] if earlier_by else np.r_[False, np.diff(index) == 0]
    longer = record.rows(index)
    for name, z in longer.z.items():
        z[:, added] = 0 if name == "idle" else np.nan
    return replace(longer, t=longer.t - earlier_by * added), np.flatnonzero(~added)


def unlagged(problem):
    """A lag is counted in rows, and an iterated smoother linearizes at every row, so both rightly depend on them."""
    return problem.methods()[:2]


@law(quick=8, slow=86, survey=110, must_act=("an idle sensor spoke",))
def test_an_empty_row_at_the_same_time_changes_nothing(trial):
    """In any filter, a row that repeats a stamp and says nothing leaves the other rows as they were."""
    problem = trial.draw(named=True)
    if trial.pick(False, True) and problem.has.family != "real-time":
        add_idle_sensor(problem)
        trial.count("an idle sensor spoke")
    flt = problem.filter()
    longer, old = with_further_rows(problem.record, trial.rng.choice(problem.has.rows, 4, replace=False), 0)
    for method, _ in unlagged(problem):
        if np.any((plain := problem.run(flt, method)).status):  # where a lost track fails is a matter of rounding
            return
        expected = estimates(plain)
        assert_close(problem, estimates(problem.run(flt, method, longer), np.s_[:, old]), expected, 1e-6, method)


@law(quick=10, slow=86, survey=110, must_act=("an idle sensor spoke", "an angle wrapped"))
def test_empty_rows_within_a_continuous_interval_change_no_other_row(trial):
    """The mean and covariance follow differential equations, which do not care where they are stopped; or it warns."""
    # A pass linearizes about the row before, so on a curved model it rightly depends on where that row is.
    kind = trial.pick(*GAUSSIAN)
    linear = {"curve": 0, "quaternion": None, "noise": ("constant", "singular", "time")} if kind in WITH_PASSES else {}
    problem = trial.draw(family="gaussian", kind=kind, time=CONTINUOUS, named=True, **linear)
    has = problem.has
    if trial.pick(False, True):
        add_idle_sensor(problem)
        trial.count("an idle sensor spoke")
    tolerance = 1e-2 if has.time == "fixed" else 1e-3  # the integrator's error, after a record's worth of updates
    if has.bounds:
        tolerance = 1  # a lone cut at an empty row is true knowledge, and moves a mean by 0.8 standard deviations
    flt = problem.filter()
    rows = np.flatnonzero((np.diff(problem.record.t, prepend=0) > 0) & (trial.rng.random(has.rows) < 0.7))
    longer, old = with_further_rows(problem.record, rows, STEP)
    for method, _ in unlagged(problem):
        expected = estimates(problem.run(flt, method))
        first = problem.dynamics.first_of_quaternion
        if (
            has.quaternion and (expected[1][..., first, first] > np.pi**2).any()
        ):  # no Gaussian describes such an attitude
            return
        if found := trial.unless_told(lambda method=method: problem.run(flt, method, longer)):
            x, P = estimates(found, np.s_[:, old])
            # A mean that has moved may pass a bound that it would have missed, and P jumps when it does.
            assert_close(problem, (x, expected[1] if has.bounds else P), expected, tolerance, method)


@law(quick=4, slow=16, survey=20, excused=0.8)
def test_empty_rows_do_not_hasten_the_switching_of_modes(trial):
    """With no readings, the modes' probabilities at a time do not depend on uneven rows before it; or it warns."""
    transition = ("function", "matrix")[trial.seed % 2]
    problem = trial.draw(
        family="modes", time=CONTINUOUS, transition=transition, inputs=False, uneven=False, bounds=None
    )
    flt, t = problem.filter(), TICK * np.arange(1, 5)
    flt.probabilities = np.eye(problem.has.modes)[0]
    expected = flt.forecast(t, keep=("probabilities",)).probabilities
    merged = np.sort(np.r_[t, t - STEP])
    if found := trial.unless_told(lambda: flt.forecast(merged, keep=("probabilities",)), refusal="transition"):
        off = abs(found.probabilities[1::2] - expected).max()
        assert off < 1e-9, f"the probabilities change by {off:.2g}"


@law(quick=4, slow=16, survey=20, excused=0.8)
def test_a_late_reading_that_says_nothing_adds_no_discrete_step(trial):
    """Dynamics that ignore dt step once a tick, wherever an idle reading falls; or it warns or is refused."""
    problem = trial.draw(family=SMOOTHED, time="ticks", latency=True, named=True, equal_stamps=False, exact=False)
    add_idle_sensor(problem)
    flt, u = problem.filter(), problem.record.u
    x, P = problem.run_live(flt)
    late_by = TICK * (2 + 0.25 * (trial.seed % 2))

    def read_late():
        flt.update(0.0, "idle", t=flt.t - late_by, u=None if u is None else u[-3])
        return flt.x, flt.P

    if found := trial.unless_told(read_late, refusal="dt"):
        assert_close(problem, found, (x[-1], P[-1]), 1e-6, f"{late_by / TICK} ticks late")
