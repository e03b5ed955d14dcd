"""The one generator of the laws: from a seed, a model, a filter for it and a record."""

import copy

import numpy as np
from features import GAUSSIAN, PROJECTIONS, describe, draw_features
from random_dynamics import TICK, RandomDynamics
from random_records import draw_record
from random_sensors import draw_sensors
from scipy.linalg import block_diag

import nlkf


class Problem:
    """`has` holds its features. A law states what it needs or excludes as keywords, and the rest are random."""

    def __init__(self, rng, seed, **needs):
        self.seed, self.has = seed, draw_features(rng, seed, needs)
        self.dynamics = RandomDynamics(rng, self.has)
        self.sensors = draw_sensors(rng, self.has, self.dynamics)
        self.switching_rate, self.mode_shares = rng.uniform(0.2, 1), rng.dirichlet(np.full(self.has.modes, 5))
        self.bounds, self.latest_filter, self.record_was_used = None, None, False

    def draw_record(self, rng):
        self.record, self.bounds = draw_record(rng, self)

    def __str__(self):
        return describe(self.has)

    def loudness(self, mode):
        """The factor on that mode's process noise."""
        modes = self.has.modes
        return 1 if modes == 1 else self.has.mode_noise ** (mode / (modes - 1) - 0.7)

    def transition(self, dt):
        """That of a chain which, at its switching rate, draws a mode afresh."""
        stay = np.exp(-self.switching_rate * (dt if self.has.transition == "function" else TICK))
        return stay * np.eye(self.has.modes) + (1 - stay) * self.mode_shares

    def model(self, mode=0, *, angles=True, bounds=True, extra_state=False, edge=None):
        has, dynamics = self.has, self.dynamics
        sensors = {name: sensor.build(angles) for name, sensor in self.sensors.items()}
        return nlkf.Model(
            dynamics.build(self.loudness(mode), extra_state, edge),
            sensors if has.named else sensors["sensor0"],
            params=dynamics.params,
            states=dynamics.names + ["extra"] * extra_state,
            angles=["angle"] if has.angle and angles else (),
            quaternions=["qx"] if has.quaternion else (),
            bounds={0: self.bounds} if self.bounds and bounds else None,
        )

    def filter(self, **changes):
        """A new filter on new models. `changes` are x0, t0 and those of `model`; only the last mode gets an `edge`."""
        flt = self._build_filter(**changes)
        if not changes:
            self.latest_filter = copy.copy(flt)
        return flt

    def _build_filter(self, x0=None, t0=0, **changes):
        has, x0, P0 = self.has, self.dynamics.x0 if x0 is None else x0, self.dynamics.P0
        if has.family == "particles":
            return nlkf.ParticleFilter(self.model(**changes), x0, P0, t0=t0, particles=has.particles, seed=self.seed)
        if has.family == "real-time":
            return nlkf.RealTimeSmoother(self.model(**changes), x0, np.diag(P0), t0=t0)
        changes |= {"x0": x0, "t0": t0}
        if has.family == "gaussian":
            return self.gaussian_filter(**changes)
        modes = [self.gaussian_filter(mode, **changes | {"edge": None}) for mode in range(has.modes - 1)]
        modes += [self.gaussian_filter(has.modes - 1, extra_state=has.mode_states == "differing", **changes)]
        return self.mixture(modes)

    def mixture(self, modes):
        has, chain = self.has, copy.copy(self)
        chain.latest_filter = None  # or the function would hold the filter that holds it, and neither could be pickled
        transition = (lambda dt: chain.transition(dt)) if has.transition == "function" else self.transition(TICK)
        return nlkf.InteractingMultipleModel(modes, transition, self.mode_shares)

    def gaussian_filter(self, mode=0, x0=None, t0=0, **changes):
        has, x0, P0 = self.has, self.dynamics.x0 if x0 is None else x0, self.dynamics.P0
        if changes.get("extra_state"):
            x0, P0 = self.with_extra_state(x0, P0)
        options = {"square_root": has.square_root, "fading": nlkf.AdaptiveFading() if has.fading else None}
        return GAUSSIAN[has.kind](self.model(mode, **changes), x0, P0, t0=t0, **options)

    def with_extra_state(self, x, P):
        return np.concatenate([x, np.zeros((*x.shape[:-1], 1))], axis=-1), block_diag(P, 0.2)

    def arguments(self, record=None, alone=False):
        """The keywords that give a record to `filter` or `smooth`; if `alone`, its first track without that axis."""
        record, self.record_was_used = record or self.record, True
        given = {"z": {name: z[0] if alone else z for name, z in record.z.items()}}
        if self.has.reading_noise == "sigma":
            given["sigma"] = {name: np.sqrt(np.einsum("kii->ki", R)) for name, R in record.R.items()}
        elif record.R:
            given["R"] = record.R
        if not self.has.named:
            given = {keyword: values["sensor0"] for keyword, values in given.items()}
        return given | {"t": record.t, "u": record.u}

    def smoothings(self):
        """The keywords of each way in which the documentation says that this problem can be smoothed."""
        has = self.has
        if has.family not in ("gaussian", "modes") or (has.fading and len(self.sensors) > 1):
            return []
        iterates = has.family == "gaussian" and not has.fading and has.kind not in PROJECTIONS
        return [{}, {"lag": 3}, *[{"iterations": 3}] * iterates]

    def methods(self, iterated=True):
        """The name and keywords of every way to run the whole record."""
        return [("filter", {}), *(("smooth", way) for way in self.smoothings() if iterated or "iterations" not in way)]

    def run(self, flt, method="filter", record=None, alone=False, **keywords):
        return getattr(flt, method)(**self.arguments(record, alone), **keywords)

    def update(self, flt, name, row, **keywords):
        """Give a live filter one reading of the first track."""
        record, self.record_was_used = self.record, True
        R = record.R[name][row] if name in record.R else None
        u = None if record.u is None else record.u[row]
        flt.update(record.z[name][0, row], name if self.has.named else None, u=u, R=R, **keywords)

    def run_live(self, flt):
        """x and P after each row of the first track, up to any that fails."""
        record, x, P = self.record, [], []
        try:
            for row, dt in enumerate(np.diff(record.t, prepend=0)):
                flt.predict(dt, None if record.u is None else record.u[row])
                for name in self.sensors:
                    self.update(flt, name, row)
                x.append(np.array(flt.x))
                P.append(np.array(flt.P))
        except nlkf.FilterError:
            pass
        return np.array(x), np.array(P)
