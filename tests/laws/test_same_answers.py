"""However a record is fed to a filter, the answer is the same; and on a linear model, whichever filter it is."""

import tempfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from actions import OF_EVERY_FILTER
from comparisons import assert_close, assert_same_bits, estimates
from random_sensors import LATENCY
from trials import law

ROUNDING = 1e-8


@law(quick=36, slow=150, survey=190, must_act=OF_EVERY_FILTER)
def test_live_equals_whole(trial):
    """Stepping through a record gives the rows that `filter` gives, and fails at the same row if either does."""
    problem = trial.draw()
    whole = problem.run(problem.filter(), alone=True)
    x, P = problem.run_live(problem.filter())
    sound_rows = whole.failed_at if whole.status else len(whole.t)
    assert len(x) == sound_rows, f"{len(x)} rows succeed live, and {sound_rows} whole"
    if sound_rows:
        assert_close(problem, (x, P), estimates(whole, slice(sound_rows)), ROUNDING, "live")


@law(quick=7, slow=105, survey=150, must_act=("resumed", "loaded a checkpoint"))
def test_a_record_in_pieces_equals_the_whole(trial):
    """Going on through `resume` or a checkpoint, from any row, changes no row and loses none of the likelihood."""
    problem = trial.draw()
    flt, cut = problem.filter(), trial.rng.integers(1, problem.has.rows)
    whole = problem.run(flt)
    first = problem.run(flt, record=problem.record.rows(slice(cut)))
    if np.any(first.status):
        return
    flt = flt.resume(first)
    trial.count("resumed")
    if trial.seed % 2:
        with tempfile.TemporaryDirectory() as folder:
            flt.save(Path(folder, "state.npz"))
            flt = problem.filter().load(Path(folder, "state.npz"))
        trial.count("loaded a checkpoint")
    rest = problem.run(flt, record=problem.record.rows(slice(cut, None)))
    assert_close(problem, estimates(rest), estimates(whole, np.s_[:, cut:]), ROUNDING, f"from row {cut}")
    in_pieces = first.log_likelihood + rest.log_likelihood
    assert np.allclose(in_pieces, whole.log_likelihood, rtol=ROUNDING, equal_nan=True), "the likelihoods do not add up"


@law(quick=7, slow=105, survey=150, must_act=("a gate rejected", "a mode was preferred"))
def test_a_track_alone_equals_the_same_track_in_a_batch(trial):
    """No bit depends on the other tracks or on `workers`. Particles follow a track's place, so they take the first."""
    problem = trial.draw(tracks=(3, 9))
    track = 0 if problem.has.family == "particles" else trial.rng.integers(problem.has.tracks)
    flt = problem.filter()
    for method, way in problem.methods():
        batch = problem.run(flt, method, workers=trial.pick(1, 2), **way)
        alone = problem.run(flt, method, problem.record.tracks([track]), alone=True, **way)
        assert_same_bits(alone, batch, f"{method} {way}", track)


@law(quick=7, slow=105, survey=150, must_act=("a late reading was reordered",))
def test_late_readings_equal_readings_in_order(trial):
    """Readings that come in any order within their latency leave the estimate and the clock as `filter` does."""
    problem = trial.draw(latency=True, equal_stamps=False, tracks=1)
    record, flt = problem.record, problem.filter()
    whole = problem.run(flt, alone=True)
    if whole.status:
        return
    readings = [(row, name) for row in range(len(record.t)) for name in problem.sensors]
    arrivals = [record.t[row] + trial.pick(0, trial.rng.uniform(0, 0.9 * LATENCY)) for row, _ in readings]
    for index in np.argsort(arrivals, kind="stable"):
        row, name = readings[index]
        trial.count("a late reading was reordered", record.t[row] < flt.t)
        problem.update(flt, name, row, t=record.t[row])
    assert flt.t == record.t[-1], f"the clock is off by {flt.t - record.t[-1]:.2g}"
    assert_close(problem, (flt.x, flt.P), estimates(whole, -1), ROUNDING, "late")


@law(quick=9, slow=86, survey=150, must_act=("a gate rejected", "a weight was below 1"))
def test_on_a_linear_model_every_filter_is_the_kalman_filter(trial):
    """In either form, filtered or smoothed, it gives what the plain `KalmanFilter` gives."""
    noise = "constant", "singular", "transient", "time", "argument"
    # Passes and iterations may judge a noise that follows the state, or a bound, at other points than one update does.
    needs = {"noise": noise, "reading_noise": ("constant", "sigma", "R"), "bounds": None}
    problem = trial.draw(**needs, family="gaussian", curve=0, quaternion=None, square_root=(False, True))
    flt, drawn = problem.filter(), problem.has
    problem.has = SimpleNamespace(**vars(drawn) | {"kind": "kalman", "square_root": False})
    kalman, problem.has = problem.gaussian_filter(), drawn
    tolerance = {"discrete": 1e-6, "fixed": 1e-2}.get(drawn.time, 1e-3)
    for method, way in problem.methods():
        found, expected = (estimates(problem.run(each, method, **way)) for each in (flt, kalman))
        assert_close(problem, found, expected, tolerance, f"{method} {way}")
