"""On data that are just what a filter supposes, its errors are of the size that it says, and it is silent."""

import numpy as np
from comparisons import difference
from trials import law, listening

FAMILIES = "gaussian", "modes", "gaussian", "particles", "gaussian"
# On a sharper curve than this, undamped iterations can truly cycle, and their warning is then no false alarm.
MILD = {"curve": (0, 0.1), "time": ("discrete", "discrete", "discrete", "fixed", "controlled")}


def draw_sound(trial, tracks, **needs):
    """A track of particles costs as much as hundreds of any other, so they have fewer."""
    if FAMILIES[trial.seed % len(FAMILIES)] == "particles":
        needs |= {"time": "discrete", "particles": 1000, "quaternion": None, "sensors": (1, 2)}
        tracks //= 5
    return trial.draw(**MILD | needs, family=FAMILIES, sound=True, tracks=tracks)


def assert_errors_are_as_said(problem, result, what):
    """Each state's squared error over its variance has the mean 1, to five standard errors and a quarter besides."""
    assert not np.any(result.status), f"{what}: a track failed"
    variances = np.einsum("...ii->...i", result.P)
    errors = difference(problem, problem.record.truth, result.x)
    by_track = ((errors**2 + 1e-12) / (variances + 1e-12)).mean(axis=1)  # a state known exactly counts as 1
    ratio = by_track.mean(axis=0)
    margin = 0.25 + 5 * np.sqrt(2 / len(by_track)) * np.where(ratio < 1, 0.5, 1)
    assert (abs(ratio - 1) < margin).all(), f"{what}: squared errors are {ratio.round(2)} times the variances"


@law(quick=6, slow=50, survey=80)
def test_errors_are_of_the_size_that_P_says(trial):
    """Over many tracks, filtered and smoothed; or it warns. Fading and bounds, which are not Bayesian, are left out."""
    problem = draw_sound(trial, 200, fading=False, bounds=None)
    flt = problem.filter()
    for method, way in problem.methods():
        if result := trial.unless_told(lambda method=method, way=way: problem.run(flt, method, **way)):
            assert_errors_are_as_said(problem, result, f"{method} {way}")


@law(quick=2, slow=8, survey=16, excused=1)
def test_particles_with_a_token_noise_are_as_sure_as_they_say_or_warn(trial):
    """Constants with a token Q are thinned out by resampling, and P must not then claim what is not so."""
    plain = {"curve": 0, "quaternion": None, "angle": None, "bounds": None, "time": "discrete", "states": 3}
    problem = trial.draw(**plain, family="particles", sound=True, noise="token", particles=300, rows=150, tracks=8)
    if result := trial.unless_told(lambda: problem.run(problem.filter())):
        assert_errors_are_as_said(problem, result, "filter")


def too_many_warned(counts):
    runs, warned = counts["sound runs"], counts["sound runs that warned"]
    return [f"{warned} of {runs} sound runs warned"] if 1000 * warned >= runs else []


@law(quick=6, slow=84, survey=140, overall=too_many_warned)
def test_a_sound_run_is_silent(trial):
    """Under one in a thousand warns or fails, in all; and no problem has more than chance would give it."""
    problem = draw_sound(trial, 60, rows=(12, 40))
    has, flt = problem.has, problem.filter()
    method, way = trial.pick(*problem.methods())

    def complaints(record):
        with listening() as said:
            problem.run(flt, method, record, **way)
        return said

    said = complaints(problem.record)
    warned = sum(bool(complaints(problem.record.tracks([i]))) for i in range(has.tracks)) if said else 0
    warned = max(warned, bool(said))  # particles draw other numbers alone than in a batch
    for which in "", f" of {'modes' if has.family == 'modes' else has.kind}":
        trial.count(f"sound runs{which}", has.tracks)
        trial.count(f"sound runs{which} that warned", warned)
    assert warned <= has.tracks / 20, f"{method} {way}: {warned} of {has.tracks} tracks warn: {said[0]}"
