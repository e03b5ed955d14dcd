"""Whatever is dropped or unfinished is told, if it matters."""

import numpy as np
from comparisons import difference, spread
from features import GAUSSIAN, PROJECTIONS
from trials import law

PLAIN = {"sound": True, "bounds": None, "exact": False, "fading": False, "quaternion": None, "tracks": 1}
MATTERS = "a loss mattered", "a loss did not matter"


def distance(problem, result, reference):
    """For each track, the greatest in standard deviations."""
    return np.nan_to_num(abs(difference(problem, result.x, reference.x)) / spread(reference.P)).max(axis=(-1, -2))


@law(quick=4, slow=24, survey=40, must_act=MATTERS, excused=0.8)
def test_particles_that_drop_out_are_told_of(trial):
    """f does not exist past an edge. If losing the particles there moves a forecast by half its spread, it warns."""
    problem = trial.draw(**PLAIN, family="particles", particles=1500, time=("discrete", "fixed"), angle=None, rows=6)
    t, u = problem.record.t, problem.record.u
    whole = problem.filter().forecast(t, u=u)
    edge = (whole.x[:, 0] - (0.2 if trial.seed % 2 else 6) * whole.std[:, 0]).min()
    flt = problem.filter(edge=edge)
    off = distance(problem, flt.forecast(t, u=u, errors="ignore"), whole)
    trial.count(MATTERS[0] if off > 0.5 else MATTERS[1])
    if trial.unless_told(lambda: flt.forecast(t, u=u)):
        assert off <= 0.5, f"the survivors are {off:.1f} standard deviations from the whole cloud"


@law(quick=4, slow=24, survey=40, must_act=MATTERS, excused=0.8)
def test_modes_that_drop_out_are_told_of(trial):
    """One mode's f does not exist past an edge. If that changes its probability by 0.3 in half the rows, it warns."""
    problem = trial.draw(**PLAIN, family="modes", modes=2, mode_noise=5)
    keep, path = ("x", "P", "probabilities"), problem.record.truth[0, :, 0]
    whole = problem.run(problem.filter(), keep=keep)
    flt = problem.filter(edge=path.max() + trial.pick(0, 20) if trial.seed % 2 else path.min() - 20)
    change = abs(problem.run(flt, keep=keep, errors="ignore").probabilities - whole.probabilities)[0, :, -1]
    matters = np.median(change) > 0.3
    trial.count(MATTERS[0] if matters else MATTERS[1])
    if trial.unless_told(lambda: problem.run(flt)):
        assert not matters, f"the mode's probability is lower by {np.median(change):.2f} in half the rows"


@law(quick=4, slow=24, survey=40, must_act=("a smoother was unfinished",), excused=0.9)
def test_an_iterated_smoother_that_has_not_settled_says_so(trial):
    """On a strongly curved model, a path that still moves, two standard deviations from its end, draws a warning."""
    kinds = tuple(kind for kind in GAUSSIAN if kind not in PROJECTIONS)
    needs = PLAIN | {"tracks": 16, "time": "discrete", "sensors": 1, "noise": ("constant", "singular"), "angle": None}
    problem = trial.draw(**needs, family="gaussian", kind=kinds, curve=2, states=2, gate=False, robust=False)
    problem.dynamics.P0 *= 10
    problem.sensors["sensor0"].R *= 0.1
    problem.draw_record(trial.rng)
    flt, iterations = problem.filter(), trial.pick(4, 6, 10)
    settled = problem.run(flt, "smooth", iterations=100, errors="ignore")
    before, last = (problem.run(flt, "smooth", iterations=k, errors="ignore") for k in (iterations - 1, iterations))
    # A path may all but rest, and leave for another optimum much later. No smoother could foresee that.
    away = distance(problem, last, settled) * (distance(problem, before, last) > 0.3)
    trial.count("a smoother was unfinished", away.max() > 2)
    for track in away.argmin(), away.argmax():  # alone, since one warning serves a whole batch
        record = problem.record.tracks([track])
        if trial.unless_told(lambda record=record: problem.run(flt, "smooth", record, iterations=iterations)):
            assert away[track] <= 2, f"{iterations} iterations leave it {away[track]:.1f} standard deviations away"
