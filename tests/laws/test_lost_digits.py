"""A promised check covers the whole record, forwards and backwards."""

from decimal import Decimal, localcontext
from math import factorial

import numpy as np
from features import SMOOTHED
from trials import law

CHAIN = {
    **dict.fromkeys(["angle", "quaternion", "bounds"]),
    **dict.fromkeys(["curve", "inputs", "forcing", "parameter", "gate", "robust", "fading", "exact"], False),
    **dict.fromkeys(["outliers", "missing", "equal_stamps"], False),
    "coupling": "chain",
    "time": "controlled",
    "noise": "singular",
    "reading_noise": "constant",
    "sensors": 1,
    "tracks": 1,
    "mode_noise": 1,
    "mode_states": "same",
    "transition": "function",
}


def integrator_step(n, dt):
    """The transition and noise of a chain of n integrators whose last is driven by noise of density 1."""
    F = [[dt ** (j - i) / factorial(j - i) if j >= i else 0 for j in range(n)] for i in range(n)]
    orders = range(n - 1, -1, -1)
    Q = [[dt ** (a + b + 1) / ((a + b + 1) * factorial(a) * factorial(b)) for b in orders] for a in orders]
    return np.array(F, object), np.array(Q, object)


def exact_variances(P0, R, t, seen):
    """Those of the filter and the adjoint smoother, in 150 digits. The first state is read at the rows `seen`."""
    n, rows = len(P0), []
    P, identity = np.vectorize(Decimal, otypes=[object])(P0), np.eye(n, dtype=int).astype(object)
    with localcontext() as context:
        context.prec = 150
        for dt, is_read in zip(np.diff(t, prepend=0), seen):
            F, Q = integrator_step(n, Decimal(dt))
            P = F @ P @ F.T + Q
            information = np.outer(identity[0], identity[0]) * int(is_read) / (P[0, 0] + Decimal(R))
            kept = identity - P @ information
            P = kept @ P
            rows.append((P, kept @ F, F.T @ information @ F))
        smoothed, later = [], 0 * identity
        for P, onwards, information in reversed(rows):
            smoothed.append(np.diag(P - P @ later @ P))
            later = information + onwards.T @ later @ onwards
    return {"filter": np.array([np.diag(row[0]) for row in rows], float), "smooth": np.array(smoothed[::-1], float)}


@law(quick=12, slow=70, survey=110, must_act=("digits were lost", "digits were kept"), excused=0.7)
def test_lost_digits_are_told_wherever_they_are_lost(trial):
    """With a vague prior or a long gap anywhere, every variance is within 1 % of the exact one, or it warns."""
    problem = trial.draw(**CHAIN, family=SMOOTHED, states=(2, 3, 4), rows=24)
    rng, record = trial.rng, problem.record
    intervals = np.full(problem.has.rows, 2.0 ** -rng.integers(2, 8))
    intervals[rng.integers(2, problem.has.rows - 5)] = 2.0 ** rng.integers(0, 13)
    record.t = np.cumsum(intervals)
    record.z["sensor0"] *= 0  # so that no innovation gives cause for another warning
    problem.dynamics.x0 *= 0
    problem.dynamics.P0 *= trial.pick(1, 1, 10 ** rng.uniform(0, 12))
    R = problem.sensors["sensor0"].R = np.array([[10 ** rng.uniform(-7, -1)]])
    exact = exact_variances(problem.dynamics.P0, R.item(), record.t, ~np.isnan(record.z["sensor0"][0, :, 0]))
    flt = problem.filter()
    for method, variances in exact.items():
        P = problem.run(flt, method, alone=True, errors="ignore").P
        off = abs(np.einsum("kii->ki", P) / variances - 1).max()
        trial.count("digits were kept" if off < 0.01 else "digits were lost")
        if trial.unless_told(lambda method=method: problem.run(flt, method, alone=True)):
            assert off < 0.01, f"{method}: a variance is off by {off:.2g} of itself"
