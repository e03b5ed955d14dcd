"""On a linear model, calling a state an angle only wraps it."""

from dataclasses import replace

import numpy as np
from comparisons import assert_close, estimates, wrapped
from features import SMOOTHED
from trials import law

LINEAR = {"family": SMOOTHED, "curve": 0, "quaternion": None}


def assert_only_wrapped(trial, problem, as_read):
    """Against the same filter with no angle listed, in every way of running it."""
    listed, plain = problem.filter(), problem.filter(angles=False)
    for method, way in problem.methods():
        expected = problem.run(plain, method, **way)
        if found := trial.unless_told(lambda method=method, way=way: problem.run(listed, method, as_read, **way)):
            assert not (abs(found.x[..., problem.has.states]) > np.pi).any(), f"{method} {way}: an angle is past pi"
            assert_close(problem, estimates(found), estimates(expected), 1e-4, f"{method} {way}")


@law(quick=6, slow=64, survey=90, must_act=("an angle wrapped",))
def test_an_angle_that_is_read_is_only_wrapped(trial):
    """While every innovation is under pi, wrapping the state and its readings changes nothing else."""
    problem = trial.draw(**LINEAR, angle="read", fading=False)
    innovations = problem.run(problem.filter(angles=False), keep=("innovation",)).innovation
    if (abs((innovations["sensor0"] if problem.has.named else innovations)[..., -1]) > np.pi).any():
        return
    z = problem.record.z["sensor0"].copy()
    z[..., -1] = wrapped(z[..., -1])
    assert_only_wrapped(trial, problem, replace(problem.record, z=problem.record.z | {"sensor0": z}))


@law(quick=6, slow=64, survey=90, must_act=("a correction exceeded pi",))
def test_an_angle_that_is_corrected_by_more_than_pi_is_only_wrapped(trial):
    """An angle drifts unread with the other states. When those are read at last, it is corrected by several radians."""
    plain_readings = {
        "gate": False,
        "robust": False,
        "outliers": False,
        "exact": False,
        "gaps": False,
        "missing": False,
    }
    # Modes whose angles lay more than pi apart would rightly mix in another way on a circle.
    close_modes = {"mode_noise": 1.5, "mode_states": "same"}
    problem = trial.draw(**LINEAR, **plain_readings, angle="unread", bounds=None, fading=False, tracks=1, **close_modes)
    angle, dynamics = problem.has.states, problem.dynamics
    for z in problem.record.z.values():
        z[:, :-3] = np.nan
        z += 3 * trial.rng.normal(size=z.shape[-1])

    def correction():
        result = problem.run(problem.filter(angles=False), keep=("x", "x_prior"))
        return abs(result.x - result.x_prior)[..., angle].max()

    # The correction is nearly in proportion to the drift, as the angle starts uncorrelated with the rest.
    dynamics.drift = dynamics.drift * min(30, trial.rng.uniform(3.5, 6) / correction())
    trial.count("a correction exceeded pi", correction() > np.pi)
    assert_only_wrapped(trial, problem, problem.record)
