"""How far apart two estimates are."""

import numpy as np
from scipy.spatial.transform import Rotation


def wrapped(angle):
    return (angle + np.pi) % (2 * np.pi) - np.pi


def difference(problem, x, other):
    """x less the other, the short way round, with three entries for a quaternion."""
    gap, first = x - other, problem.dynamics.first_of_quaternion
    if problem.has.angle:
        gap[..., first - 1] = wrapped(gap[..., first - 1])
    if not problem.has.quaternion:
        return gap
    turn, known = np.full((*gap.shape[:-1], 3), np.nan), ~np.isnan(gap).any(axis=-1)
    if known.any():
        to, start = (Rotation.from_quat(each[known][:, first : first + 4]) for each in (x, other))
        turn[known] = (start.inv() * to).as_rotvec()
        turn[(gap[..., first : first + 4] == 0).all(axis=-1)] = 0  # older SciPy rounds even between equal attitudes
    return np.concatenate([gap[..., :first], turn, gap[..., first + 4 :]], axis=-1)


def spread(P):
    """Standard deviations, with a floor for states that are known exactly. The problems' own are near 0.3."""
    return np.sqrt(abs(np.einsum("...ii->...i", P))) + 1e-3


def estimates(result, index=...):
    return result.x[index], result.P[index]


def assert_close(problem, found, expected, tolerance, what):
    """Two pairs of x and P, in units of the expected standard deviations. Both must fail at the same rows."""
    (x, P), (expected_x, expected_P) = found, expected
    assert np.array_equal(np.isnan(x), np.isnan(expected_x)), f"{what}: only one of the two runs failed"
    sigma = spread(expected_P)
    in_x = np.nan_to_num(abs(difference(problem, x, expected_x)) / sigma).max(initial=0)
    in_P = np.nan_to_num(abs(P - expected_P) / (sigma[..., None] * sigma[..., None, :])).max(initial=0)
    assert max(in_x, in_P) <= tolerance, f"{what}: x is off by {in_x:.2g} standard deviations, and P by {in_P:.2g}"


def assert_same_bits(result, expected, what, index=...):
    for name in "status", "x", "P", "log_likelihood":
        found, wanted = np.asarray(getattr(result, name)), np.asarray(getattr(expected, name))[index]
        assert np.array_equal(found, wanted, equal_nan=True), (
            f"{what}: {name} differs by {np.nan_to_num(abs(1.0 * found - wanted)).max():.2g}"
        )
