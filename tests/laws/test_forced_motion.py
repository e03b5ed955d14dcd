"""An integration is within its tolerance, wherever a switch or a period of the forcing falls."""

import numpy as np
from comparisons import spread
from features import FIRST_ORDER
from random_dynamics import STEP
from trials import law

FORCED_AND_LINEAR = {
    **dict.fromkeys(["angle", "quaternion", "bounds"]),
    **dict.fromkeys(["curve", "inputs", "parameter", "exact"], False),
    "family": "gaussian",
    "forcing": True,
    "noise": ("constant", "singular", "time", "argument"),
    "sensors": 1,
    "tracks": 1,
}


def closed_form(dynamics, t, pace, phase, on, off):
    """The mean as (tracks, times, states), by the eigenvectors of A. Each parameter has a value for each track."""
    rates, axes = np.linalg.eig(dynamics.A.astype(complex))
    start, push = np.linalg.solve(axes, np.c_[dynamics.x0, dynamics.push]).T
    t, (pace, phase, on, off) = t[:, None], (each[:, None, None] for each in (pace, phase, on, off))

    def antiderivative(s):
        """That of exp(rates (t - s)) sin(pace s + phase)."""
        wave = rates * np.sin(pace * s + phase) + pace * np.cos(pace * s + phase)
        return -np.exp(rates * (t - s)) * wave / (rates**2 + pace**2)

    forced = antiderivative(np.clip(off, 0, t)) - antiderivative(np.clip(on, 0, t))
    return ((np.exp(rates * t) * start + push * forced) @ axes.T).real


@law(quick=6, slow=20, survey=30, must_act=("forcings that switched", "forcings that swung"))
def test_error_control_keeps_its_tolerance_wherever_the_forcing_falls(trial):
    """Each track has a switch, or a fast wave, at a place of its own. Each is within 1000 rtol, or fails, or warns."""
    method, switches = ("controlled", "stiff", "controlled")[trial.seed % 3], trial.seed % 2
    problem = trial.draw(**FORCED_AND_LINEAR, time=method, states=2)
    dynamics, rng, t = problem.dynamics, trial.rng, np.array([1.0, 2.0])
    tracks = 16 if method == "stiff" else 1600 if problem.has.kind in FIRST_ORDER else 400
    params = {"pace": rng.uniform(20, 60, tracks), "phase": rng.uniform(0, 7, tracks), "on": np.full(tracks, -1.0)}
    if switches:
        params = {"pace": np.zeros(tracks), "phase": np.full(tracks, np.pi / 2), "on": rng.uniform(0, 2, tracks)}
    elif trial.seed % 6 == 0:  # an estimate of the error passes through zero far more often if one state makes it all
        dynamics.A, dynamics.push[1], t = 0.3 * np.diag(np.diag(dynamics.A)), 0, np.arange(1.0, 7)
    params["off"] = np.full(tracks, 1e9)
    trial.count("forcings that switched" if switches else "forcings that swung", tracks)
    if result := trial.unless_told(lambda: problem.filter().forecast(t, params=params)):
        exact = closed_form(dynamics, t, **params)
        size = (abs(exact) + spread(result.P)).max(axis=(1, 2)) + abs(dynamics.x0).max()
        errors = abs(result.x - exact).max(axis=(1, 2)) / (dynamics.rtol * size)
        assert errors.max() < 1000, (
            f"{(errors >= 1000).sum()} of {tracks} tracks are off, by up to {errors.max():.2g} rtol"
        )


@law(quick=6, slow=40, survey=60, must_act=("a step was too long", "a step was short enough"), excused=0.8)
def test_a_fixed_step_is_right_or_warns(trial):
    """A burst of fast forcing falls in a few rows of a long record. The mean is within its spread, or it warns."""
    problem = trial.draw(**FORCED_AND_LINEAR, time="fixed")
    dynamics, rng, t = problem.dynamics, trial.rng, 2 * STEP * np.arange(1, 301)
    on = rng.uniform(1, t[-1] - 2)
    pace = rng.uniform(7, 12) / STEP if trial.seed % 2 else rng.uniform(0.05, 0.2) / STEP
    half_periods = np.ceil(0.5 * pace / np.pi)  # the burst begins and ends at zero, so the forcing has no jump
    dynamics.params |= {"pace": pace, "phase": -pace * on, "on": on, "off": on + half_periods * np.pi / pace}
    dynamics.push = dynamics.push * (200 if trial.seed % 2 else 1)
    exact = closed_form(dynamics, t, **{name: np.array([value]) for name, value in dynamics.params.items()})[0]
    flt = problem.filter()
    result = flt.forecast(t, errors="ignore")
    off = (abs(result.x - exact) / spread(result.P)).max()
    trial.count("a step was too long" if off > 1 else "a step was short enough")
    if trial.unless_told(lambda: flt.forecast(t)):
        assert off <= 1, f"the mean is off by {off:.1f} standard deviations"
