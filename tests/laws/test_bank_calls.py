"""Whatever is done to a bank, each track has the bits that a filter of its own would have."""

import copy
import pickle
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from features import WITH_PASSES
from random_dynamics import STEP
from trials import environment, law
from zoo import needs_recorder

import nlkf

OUTPUTS = "innovation", "S", "nis", "rejected", "log_likelihood"
FAR = 1e200  # a track that starts here fails at its first reading, if not before


@dataclass
class Track:
    flt: nlkf.Filter
    born: float
    number: int  # for a particle filter's random numbers


class Twins:
    """A bank, and a filter for each of its tracks. Each method does one thing to both."""

    def __init__(self, trial, problem, compiles):
        self.trial, self.rng, self.problem, self.has = trial, trial.rng, problem, problem.has
        self.t, self.numbers, self.shared = 0.0, 0, {}
        self.latest_late = 0.0  # no reading can go back past this time
        self.compiles = compiles
        starts = self.starts(9 if compiles else trial.pick(0, 1, 3, 6), may_fail=True)
        self.bank, self.tracks = problem.filter(x0=starts), [self.new_track(x) for x in starts]

    def starts(self, count, may_fail=False):
        x = np.tile(self.problem.dynamics.x0, (count, 1))
        x[:, 1] += 0.2 * self.rng.normal(size=count)
        if may_fail and self.has.time in ("discrete", "fixed"):
            x[self.rng.random(count) < 0.25, 1] = FAR
        return x

    def new_track(self, x, number=None, params=()):
        flt = self.problem.filter(x0=x, t0=self.t)
        flt.params.update(self.shared | dict(params))
        if number is None:
            number, self.numbers = self.numbers, self.numbers + 1
        if self.has.family == "particles":
            flt._set_state(flt._snapshot().updated(number_shift=np.array([[float(number)]])))
        return Track(flt, self.t, number)

    def as_prior(self, x):
        P = self.problem.dynamics.P0
        if self.has.mode_states == "differing":
            return self.problem.with_extra_state(x, P)
        return x, np.diag(P) if self.has.family == "real-time" else P

    def some(self, share=0.5):
        """Indices in any order, and those or a mask in one of the forms that a user may hold."""
        indices = self.rng.permutation(np.flatnonzero(self.rng.random(len(self.tracks)) < share))
        if self.rng.random() < 0.3:
            return np.sort(indices), np.isin(np.arange(len(self.tracks)), indices)
        return indices, self.trial.pick(indices, indices.tolist(), indices.astype(np.int32), indices - len(self.tracks))

    def inputs(self, count):
        return self.rng.normal(size=(count, 1)) if self.has.inputs else None

    def reading(self, count):
        """A sensor's name, and readings from the record at about the present time."""
        name = self.trial.pick(*self.problem.sensors)
        record = self.problem.record
        rows = np.searchsorted(record.t, self.t) + self.rng.integers(-1, 1, count)
        z = record.z[name][0, np.clip(rows, 0, len(record.t) - 1)]
        m = len(self.problem.sensors[name].R)
        gives_R = name != "exact" and self.rng.random() < 0.3
        R = self.rng.uniform(0.05, 0.3, (count, m, 1)) * np.eye(m) if gives_R else None
        return name if self.has.named else None, z, R

    def step(self, in_bank, in_own, moved):
        """`in_own(flt, i)` takes the call in track i. If the bank raises, no track has moved."""
        errors = self.trial.pick("warn", "ignore", "raise")
        trials, failed = {i: copy.copy(self.tracks[i].flt) for i in moved}, []
        for i, flt in trials.items():
            in_own(flt, i)
            failed += [i] * bool(flt.status)
        if self.compiles:
            self.bank.compile()
        try:
            in_bank(errors)
        except nlkf.FilterError as error:
            assert errors == "raise" and set(error.tracks) <= set(failed), "the wrong tracks are said to have failed"
            self.trial.count("a failure cancelled a call")
            return False
        assert np.flatnonzero(self.bank.status).tolist() == sorted(failed), "the wrong tracks have failed"
        self.trial.count("a bank went on past a failure", bool(failed) and len(failed) < len(moved))
        for i, flt in trials.items():
            self.tracks[i].flt = flt
        return True

    def predict(self):
        dt, u = STEP * self.trial.pick(2, 4, 4, 6), self.inputs(len(self.tracks))

        def in_own(flt, i):
            flt.predict(dt, None if u is None else u[i], errors="ignore")

        if self.step(lambda errors: self.bank.predict(dt, u, errors=errors), in_own, range(len(self.tracks))):
            self.t += dt
            if not self.are_together():
                self.latest_late = np.inf
            elif self.latest_late == np.inf:
                self.latest_late = self.t

    def is_near(self, i):
        """Far away, all that is worked out for a reading which is not taken is rounding."""
        return abs(self.tracks[i].flt.x).max() < np.sqrt(FAR)

    def are_together(self):
        return all(track.flt.t == self.t for track in self.tracks)

    def update(self, t=None):
        """With a time, the tracks that have no reading are moved too, which a reading of None does to a filter."""
        present = [i for i, track in enumerate(self.tracks) if t is None or track.born <= t]
        indices, given = (np.arange(len(self.tracks)), None) if self.rng.random() < 0.4 else self.some(0.6)
        if t is not None and (self.has.kind in WITH_PASSES or not set(indices) <= set(present)):
            indices = given = np.array(present, int)
        (sensor, z, R), u = self.reading(len(indices)), self.inputs(len(indices))
        rows = {i: row for row, i in enumerate(indices)}

        def in_own(flt, i):
            own = [None if each is None or i not in rows else each[rows[i]] for each in (z, u, R)]
            own[1] = [np.nan] if u is not None and i not in rows else own[1]  # which keeps the last input
            flt.update(own[0], sensor, u=own[1], R=own[2], t=t, errors="ignore")

        def in_bank(errors):
            self.bank.update(z, sensor, u=u, R=R, t=t, tracks=given, errors=errors)

        if not self.step(in_bank, in_own, indices if t is None else present):
            return False
        self.trial.count("some tracks had no reading", 0 < len(indices) < len(self.tracks))
        for name in OUTPUTS:
            found = getattr(self.bank, name)
            for i in (i for i in rows if self.is_near(i)):
                assert np.array_equal(found[i], getattr(self.tracks[i].flt, name), equal_nan=True), f"{name} differs"
        assert np.isnan(np.delete(self.bank.nis, indices)).all(), "a track with no reading shows a NIS"
        return True

    def update_late(self):
        t = self.t - STEP * self.rng.integers(0, 12)
        if self.has.latency and t >= self.latest_late and self.are_together() and self.update(t):
            self.trial.count("a late reading went back past a new track", any(track.born > t for track in self.tracks))
            self.compare("a late reading")
            self.reset(np.flatnonzero(self.bank.status))  # their journals have a split that their estimates lack

    def update_later(self):
        t = self.t + STEP * self.rng.integers(1, 5)
        if self.are_together() and not self.has.inputs and self.update(t):
            self.t, self.latest_late = t, self.latest_late if all(x.flt.t == t for x in self.tracks) else np.inf

    def gains(self, count):
        return {"gain": self.rng.uniform(0.5, 1.5, count)} if self.has.parameter and self.rng.random() < 0.6 else {}

    def add(self):
        starts = self.starts(self.trial.pick(0, 1, 1, 2, 5), may_fail=True)
        params = self.gains(len(starts))
        self.bank.add(*self.as_prior(starts), params=params or None)
        self.tracks += [self.new_track(x, None, {k: v[i] for k, v in params.items()}) for i, x in enumerate(starts)]
        self.trial.count("tracks were added", len(starts) > 0)

    def remove(self):
        indices, given = self.some(self.trial.pick(0.1, 0.1, 0.3, 1))
        self.bank.remove(given)
        self.tracks = [track for i, track in enumerate(self.tracks) if i not in indices]
        self.trial.count("tracks were removed", len(indices) > 0)
        self.trial.count("a bank was emptied", len(indices) > 0 and not self.tracks)

    def reset(self, failed=None):
        indices, given = self.some(0.3) if failed is None else (failed, failed)
        starts = self.starts(len(indices))
        self.bank.reset(given, *self.as_prior(starts))
        for i, x in zip(indices, starts):
            old = self.tracks[i]
            self.tracks[i] = self.new_track(x, old.number, old.flt.params)
        self.trial.count("tracks were reset", len(indices) > 0)

    def assign_params(self):
        if not (params := self.gains(self.trial.pick(None, len(self.tracks)))):
            return
        self.bank.params["gain"] = values = params["gain"]
        self.shared = self.shared if np.ndim(values) else params
        for track, value in zip(self.tracks, np.broadcast_to(values, len(self.tracks))):
            track.flt.params["gain"] = value
        self.trial.count("tracks had parameters of their own", np.size(values) > 1)

    def ask(self):
        """A distance is the NIS that an update gives, and so it is what the expected reading says it is."""
        (sensor, z, _), u = self.reading(2), self.inputs(len(self.tracks))
        distances, expected = self.bank.distance(z, sensor, u=u), self.bank.expect(sensor, u=u)
        for i, track in enumerate(self.tracks):
            own_u = None if u is None else u[i]
            for found, own in zip(expected, track.flt.expect(sensor, u=own_u)):
                assert np.array_equal(found[i], own, equal_nan=True), "the expected reading differs"
            for distance, reading in zip(distances[i], z):
                (flt := copy.copy(track.flt)).update(reading, sensor, u=own_u, errors="ignore")
                if np.isfinite(flt.nis) or self.is_near(i):
                    assert np.array_equal(distance, flt.nis, equal_nan=True), f"a distance is {distance}, not {flt.nis}"
        self.trial.count("distances were asked for", len(self.tracks) > 0)

    def store(self):
        how = self.trial.pick("copy", "pickle", "checkpoint")
        if how == "checkpoint":
            with tempfile.TemporaryDirectory() as folder:
                self.bank.save(Path(folder, "bank.npz"))
                self.bank = self.problem.filter().load(Path(folder, "bank.npz"))
        else:
            self.bank = copy.copy(self.bank) if how == "copy" else pickle.loads(pickle.dumps(self.bank))
        self.trial.count(f"a bank went through a {how}")

    def compare(self, after):
        x, P = self.bank.x, self.bank.P
        assert len(x) == len(self.tracks), f"the bank has {len(x)} tracks after {after}"
        times = np.broadcast_to(self.bank.t, len(x))
        for i, track in enumerate(self.tracks):
            for name, found in ("x", x[i]), ("P", P[i]), ("t", times[i]):
                assert np.array_equal(found, getattr(track.flt, name), equal_nan=True), f"{name} differs after {after}"


def try_a_sequence(trial, problem, calls, compiles=False):
    """The bank is not read after every call, since reading it closes the gaps that removed tracks have left."""
    twins, done = Twins(trial, problem, compiles), []
    everyday = ["predict", "predict", "update", "update", "update", "add", "add", "remove", "update_late"]
    for _ in range(calls):
        done.append(trial.pick(*everyday, "update_late", "update_later", "reset", "assign_params", "ask", "store"))
        with np.errstate(all="ignore"):
            getattr(twins, done[-1])()
        if trial.rng.random() < 0.5:
            twins.compare(done[-4:])
    twins.compare(done[-4:])


MUST_ACT = (
    "tracks were added",
    "tracks were removed",
    "tracks were reset",
    "a bank was emptied",
    "some tracks had no reading",
    "tracks had parameters of their own",
    "a bank went on past a failure",
    "a failure cancelled a call",
    "a late reading went back past a new track",
    "distances were asked for",
    "a bank went through a checkpoint",
)


@law(quick=6, slow=60, survey=200, must_act=MUST_ACT)
def test_a_track_in_a_bank_equals_a_filter_of_its_own(trial):
    """Over a random sequence of every call that a bank takes."""
    try_a_sequence(trial, trial.draw(tracks=1, latency=(False, True)), 40)


@needs_recorder
@law(quick=1, slow=5, survey=30, must_act=("tracks were added", "some tracks had no reading"))
def test_a_track_in_a_compiled_bank_equals_a_filter_of_its_own(trial):
    """A plain call of a bank is recorded whole, and the filters of the tracks run on the general kernels."""
    small = {"states": 2, "sensors": 1, "quaternion": None, "kind": ("ekf", "second", "cubature", "projection")}
    with environment(NLKF_BACKEND="c"):
        problem = trial.draw(**small, tracks=1, family="gaussian", time="discrete", latency=(False, False, True))
        try_a_sequence(trial, problem, 40, compiles=True)
