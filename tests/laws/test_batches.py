"""However tracks and readings are laid out in a batch, each track has the bits that it has alone."""

import tracemalloc
from dataclasses import replace
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from comparisons import assert_close, assert_same_bits, estimates
from trials import law

import nlkf

KEEP = "x", "P", "innovation", "nis", "log_likelihoods"


def assert_same_histories(found, expected, what, track=..., rows=np.s_[:]):
    """`found` is of one track."""
    for name in KEEP:
        own, other = (getattr(result, name) for result in (found, expected))
        for sensor in own if isinstance(own, dict) else [None]:
            a, b = (each if sensor is None else each[sensor] for each in (own, other))
            assert np.array_equal(a, b[track][rows], equal_nan=True), f"{what}: {name} differs"
    for name in "status", "failed_at", "log_likelihood", "x_final", "P_final":
        own, other = getattr(found, name), np.asarray(getattr(expected, name))[track]
        assert np.array_equal(own, other, equal_nan=True), f"{what}: {name} differs"


def as_lists(problem, lengths):
    """The problem's arguments, with each track cut to its length."""

    def cut(value, by_track):
        if isinstance(value, dict):
            return {name: cut(each, by_track) for name, each in value.items()}
        return None if value is None else [(value[i] if by_track else value)[:n] for i, n in enumerate(lengths)]

    return {name: cut(value, name == "z") for name, value in problem.arguments().items()}


@law(quick=7, slow=95, survey=150, must_act=("a gate rejected", "a mode was preferred"))
def test_a_track_alone_equals_the_same_track_in_a_ragged_batch(trial):
    """Also its end, from which a filter resumes. Particles follow a track's place, so they take the first."""
    problem = trial.draw(tracks=(3, 9))
    lengths = trial.rng.integers(2, problem.has.rows + 1, problem.has.tracks)
    lengths[:2] = trial.rng.permutation([3, problem.has.rows])
    track = 0 if problem.has.family == "particles" else trial.rng.integers(problem.has.tracks)
    flt, own = problem.filter(), problem.record.tracks([track]).rows(np.arange(lengths[track]))
    for method, way in problem.methods():
        batch = getattr(flt, method)(**as_lists(problem, lengths), keep=KEEP, workers=trial.pick(1, 2), **way)
        alone = problem.run(flt, method, own, alone=True, keep=KEEP, **way)
        assert_same_histories(alone, batch, f"{method} {way}", track, np.s_[: lengths[track]])
        assert np.isnan(batch.x[track, lengths[track] :]).all(), f"{method} {way}: the padding is not NaN"
    if not batch.status.any():
        one, bank = (flt.resume(each)._snapshot().fields for each in (alone, batch))
        for name, field in one.items():
            assert np.array_equal(field[0], bank[name][track % len(bank[name])], equal_nan=True), f"{name} ends apart"


@law(quick=7, slow=65, survey=100, must_act=("each track had clocks of its own",))
def test_sensors_on_their_own_clocks_equal_rows_filled_with_nan(trial):
    problem = trial.draw(family=("gaussian", "modes"), named=True, sensors=(2, 3), equal_stamps=False, tracks=3)
    record, flt, is_by_track = problem.record, problem.filter(), trial.pick(False, True)
    trial.count("each track had clocks of its own", is_by_track)
    reads = {name: trial.rng.random((3 if is_by_track else 1, len(record.t))) < 0.5 for name in record.z}
    reads["sensor0"] |= ~np.any(list(reads.values()), axis=0)
    reads = {
        name: np.broadcast_to(rows | (record.t == record.t[0]), (3, len(record.t))) for name, rows in reads.items()
    }
    filled = replace(record, z={name: np.where(reads[name][..., None], z, np.nan) for name, z in record.z.items()})

    def picked(values, name):
        if is_by_track:
            return [(values[i] if values.shape[:2] == reads[name].shape else values)[reads[name][i]] for i in range(3)]
        return values[:, reads[name][0]] if values.shape[:2] == reads[name].shape else values[reads[name][0]]

    given = problem.arguments() | {"t": dict.fromkeys(record.z, record.t)}
    own = {key: {name: picked(a, name) for name, a in value.items()} for key, value in given.items() if key != "u"}
    for method, way in problem.methods():
        found = getattr(flt, method)(**own, u=record.u, keep=KEEP, **way)
        assert_same_histories(found, problem.run(flt, method, filled, keep=KEEP, **way), f"{method} {way}")


@law(quick=7, slow=65, survey=100, must_act=("a track began late",))
def test_a_start_from_the_first_reading_equals_that_prior_given_by_hand(trial):
    problem = trial.draw(family=("gaussian", "gaussian", "modes"), named=True, bounds=None, tracks=3)
    record, usual = problem.record, problem.dynamics.x0
    late = trial.rng.integers(0, 4, 3)
    record.z["sensor0"][np.arange(len(record.t)) < late[:, None], 0] = np.nan
    record.z["sensor0"][:, 5] = np.nan_to_num(record.z["sensor0"][:, 5])

    def first_guess(sensor0):
        return usual + 0.1 * np.tanh(sensor0[0]) * (np.arange(len(usual)) == 0)

    def started(x0, t0):
        modes = [problem.gaussian_filter(mode, x0=x0, t0=t0) for mode in range(problem.has.modes)]
        return modes[0] if len(modes) == 1 else problem.mixture(modes)

    track, flt = trial.rng.integers(3), started(first_guess, None)
    first = np.isfinite(record.z["sensor0"][track]).all(axis=1).argmax()
    trial.count("a track began late", first > 0)
    by_hand, rest = started(first_guess(record.z["sensor0"][track, first]), None), record.tracks([track])
    rest = rest.rows(np.arange(first, len(record.t)))
    for z in rest.z.values():
        z[:, 0] = np.nan
    for method, way in problem.methods():
        found = problem.run(flt, method, keep=KEEP, **way)
        expected = problem.run(by_hand, method, rest, alone=True, keep=KEEP, **way)
        assert np.isnan(found.x[track, :first]).all(), f"{method} {way}: there is an estimate before the first reading"
        assert_close(problem, estimates(found, np.s_[track, first:]), estimates(expected), 0, f"{method} {way}")
        assert np.array_equal(found.log_likelihood[track], expected.log_likelihood, equal_nan=True)
        assert found.failed_at[track] == (expected.failed_at + first if expected.status else -1)


@law(quick=7, slow=65, survey=100)
def test_a_run_does_not_depend_on_the_runs_before_it(trial):
    """Short records share a runner. A long one, which has its own, is stood in for by making none count as short."""
    problem = trial.draw(tracks=(1, 3))
    flt, record, alone = problem.filter(), problem.record, problem.has.tracks == 1
    for method, way in problem.methods(iterated=False):
        for rows in np.s_[:], np.s_[:5], np.s_[3:]:
            part = record.rows(np.arange(len(record.t))[rows])
            found = problem.run(flt, method, part, alone, **way)
            later = problem.run(flt.resume(problem.run(flt, record=record.rows([0]), alone=alone)), method, part, alone)
            with (
                mock.patch("nlkf._run.batch.SHORT", -1),
                mock.patch("nlkf._filters.filter.read_plain_arguments") as read,
            ):
                read.return_value = None
                assert_same_bits(found, problem.run(flt, method, part, alone, **way), f"{method} {way}")
                resumed = flt.resume(problem.run(flt, record=record.rows([0]), alone=alone))
                assert_same_bits(later, problem.run(resumed, method, part, alone), f"{method}, resumed")


def peak_memory(call):
    call()
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def fleet(lengths):
    ids, t = np.repeat(np.arange(len(lengths)), lengths), np.concatenate([np.arange(1.0 * n) for n in lengths])
    z = np.random.default_rng(0).normal(size=len(t))
    return pd.DataFrame({"id": ids, "t": t, "a": z, "b": z, "push": 0.0})


def level(x0=0):
    sensors = {"a": nlkf.Sensor(1, lambda r: r, robust=0.99), "b": nlkf.Sensor(1, 1)}
    model = nlkf.Model(nlkf.Continuous(lambda x, u: u - x, Q=1), sensors, params={"r": 1.0}, states=["level"])
    return nlkf.KalmanFilter(model, x0, 1)


def whole_job(table, flt=level, method="filter", **options):
    z = table[["id", "t", "a", "b"]]
    return getattr(flt(), method)(z, "t", by="id", u=table["push"], errors="ignore", **options)


def on_own_clocks(table):
    indexed = table.set_index(["id", "t"])
    z = {"a": indexed["a"], "b": indexed["b"].iloc[::4]}
    return level().filter(z, u=indexed["push"], keep=("x", "nis"), errors="ignore").to_pandas()


JOBS = {
    "filter": lambda table: whole_job(table, keep=("x", "std", "innovation")).to_pandas(),
    "smooth": lambda table: whole_job(table, method="smooth", iterations=2).to_pandas(),
    "first readings": lambda table: whole_job(table, lambda: level(lambda a: a)).to_pandas(),
    "own clocks": on_own_clocks,
    "sigma": lambda table: whole_job(table, sigma={"a": 1 + table["push"]}, R={"b": 1 + table["push"]}),
    "diagnostics": lambda table: nlkf.diagnostics.summary(
        whole_job(table, keep=("x", "P", "innovation", "S")), table["a"]
    ),
    "fit": lambda table: nlkf.fit(level(), table[["id", "t", "a", "b"]], {"r": (0, None)}, t="t", by="id", u=0),
}


@pytest.mark.parametrize("job", JOBS.values(), ids=JOBS)
@pytest.mark.quick_cases("filter", "own clocks")
def test_memory_follows_the_readings(job, recwarn):
    """One long track among short ones would be 250 times their size if they were padded."""
    even, uneven = fleet([8] * 500), fleet([4] * 499 + [2004])
    assert peak_memory(lambda: job(uneven)) < 2 * peak_memory(lambda: job(even))


def test_a_slow_sensor_is_not_filled_up_to_the_rows_of_a_fast_one():
    t = np.arange(1.0, 2001)
    z, flt = {"a": np.zeros((100, 2000, 1)), "b": np.zeros((100, 20, 1))}, level()
    assert peak_memory(lambda: flt.filter(z, {"a": t, "b": t[99::100]}, u=0, keep=())) < z["a"].nbytes / 2
