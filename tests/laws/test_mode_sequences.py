"""The smoother of interacting multiple models stays within what its modes could give."""

import itertools

import numpy as np
from comparisons import assert_close, estimates
from random_dynamics import TICK
from trials import law

UNDRIVEN_AND_LINEAR = {
    **dict.fromkeys(["angle", "quaternion", "bounds"]),
    **dict.fromkeys(["curve", "inputs", "forcing", "gate", "robust", "fading", "exact"], False),
    "noise": ("constant", "singular", "transient"),
    "reading_noise": ("constant", "sigma", "R"),
    "time": ("discrete", "controlled"),
}


def every_sequence(problem):
    """For each sequence of modes, its posterior probability and its smoothed means and variances.

    All the states of the first track are conditioned on all its readings in one go, with no recursion backwards.
    """
    record, dynamics, n = problem.record, problem.dynamics, problem.has.states
    rows, intervals = len(record.t), np.diff(record.t, prepend=0)
    sequences = np.array(list(itertools.product(range(problem.has.modes), repeat=rows)))
    log_weight = np.log(problem.mode_shares[sequences[:, 0]])  # the first transition leaves the shares as they are
    mean, cov = dynamics.x0, np.tile(dynamics.P0, (len(sequences), 1, 1))
    for k, dt in enumerate(intervals):
        steps = [dynamics.linear_step(dt, problem.loudness(mode)) for mode in range(problem.has.modes)]
        grow = np.vstack([np.eye(len(mean)), steps[0][0] @ np.eye(len(mean))[-n:]])
        mean, cov = grow @ mean, grow @ cov @ grow.T
        cov[:, -n:, -n:] += np.array([Q for _, Q in steps])[sequences[:, k]]
        if k:
            log_weight += np.log(problem.transition(dt)[sequences[:, k - 1], sequences[:, k]])
    mean, cov = np.tile(mean[n:], (len(sequences), 1)), cov[:, n:, n:]
    for (name, sensor), k in itertools.product(problem.sensors.items(), range(rows)):
        z = record.z[name][0, k]
        seen = ~np.isnan(z)
        H = np.kron(np.eye(rows)[k], sensor.H)[seen]
        S = H @ cov @ H.T + (record.R[name][k] if name in record.R else sensor.R)[np.ix_(seen, seen)]
        innovation, inverse = z[seen] - mean @ H.T, np.linalg.inv(S)
        log_weight -= (np.einsum("si,sij,sj->s", innovation, inverse, innovation) + np.linalg.slogdet(S)[1]) / 2
        gain = cov @ H.T @ inverse
        mean, cov = mean + np.einsum("sij,sj->si", gain, innovation), cov - gain @ H @ cov
    weight = np.exp(log_weight - log_weight.max())
    return weight / weight.sum(), mean, np.einsum("sii->si", cov)


@law(quick=7, slow=85, survey=110, must_act=("a mode was preferred", "a row was empty"))
def test_a_smoothed_mean_is_within_what_some_sequence_of_modes_gives(trial):
    """On a linear model it is within three exact standard deviations of the range over all sequences; or it warns."""
    needs = {"modes": 2, "mode_states": "same", "mode_noise": (1e3, 1e5), "equal_stamps": False, "outliers": False}
    problem = trial.draw(**UNDRIVEN_AND_LINEAR, **needs, family="modes", rows=8, tracks=1, gaps=False)
    rng, dynamics = trial.rng, problem.dynamics
    # The loud mode is rare and brief. The record has one jump of its size, next to which some rows are empty.
    dynamics.G, dynamics.A = dynamics.G * rng.uniform(3, 30), dynamics.A * trial.pick(0.1, 1)
    problem.switching_rate, problem.mode_shares = trial.pick(1, 20, 20), np.array([0.95, 0.05])
    jump = dynamics.G @ rng.normal(size=dynamics.G.shape[1]) * np.sqrt(problem.loudness(1) * TICK)
    row, empty = rng.integers(4, 7), rng.integers(0, 4)
    for name, z in problem.record.z.items():
        z[:, row:] += problem.sensors[name].H @ jump
        z[:, row - empty : row] = np.nan
    weight, means, variances = every_sequence(problem)
    sigma = np.sqrt(weight @ (variances + (means - weight @ means) ** 2)) + 1e-6
    if result := trial.unless_told(lambda: problem.run(problem.filter(), "smooth", alone=True)):
        x = result.x.ravel()
        beyond = (np.maximum(x - means.max(axis=0), means.min(axis=0) - x) / sigma).max()
        assert beyond < 3, f"a mean is {beyond:.1f} standard deviations beyond that of any sequence"


@law(quick=8, slow=50, survey=80)
def test_modes_that_are_all_alike_give_what_one_of_them_gives(trial):
    """Every sequence then gives the same, so on a linear model the mixture is that filter and that smoother."""
    problem = trial.draw(family="modes", mode_noise=1, mode_states="same", curve=0, quaternion=None)
    mixture, one = problem.filter(), problem.gaussian_filter()
    for method, way in problem.methods():
        found, expected = (estimates(problem.run(flt, method, **way)) for flt in (mixture, one))
        # Bounds cut a mixture on its way back at other places than they cut one Gaussian.
        if not (problem.has.bounds and method == "smooth"):
            assert_close(problem, found, expected, 1e-5, f"{method} {way}")
