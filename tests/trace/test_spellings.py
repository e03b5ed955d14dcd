"""NumPy's other names and optional arguments, and tables and matrices of few digits, give what they give untraced."""

import numpy as np
import pytest
from numpy import linalg
from scipy.interpolate import interp1d
from scipy.spatial.transform import Rotation
from traced import Traced, assert_refused

A, V = np.array([[2, 1, 0], [0.5, 3, 1], [0, 1, 4]]), np.array([0.2, -1, 0.4])
POINTS = [[0.3, 0.7, 0.45], [-1.2, 0.1, 2]]
needs_numpy_2 = pytest.mark.skipif(not hasattr(linalg, "cross"), reason="it needs NumPy 2")


def matrix(x):
    return A + np.outer(x, x[::-1])


def written(change, out):
    change(out)
    return out


def after_writing_to(array, x):
    array[0] = 9
    return x


SPELLINGS = [
    lambda x: np.cross(matrix(x), A, axis=0),
    lambda x: np.cross(matrix(x), V, 0, -1, 0),
    lambda x: [linalg.norm(matrix(x), order) for order in (1, np.inf, "fro")],
    lambda x: linalg.norm(matrix(x), -np.inf, np.int64(0)),
    lambda x: linalg.norm(x, 2, (0,)),
    lambda x: linalg.solve(matrix(x), np.stack([matrix(x), A, A.T])),
    lambda x: linalg.inv(np.stack([matrix(x), A])),
    lambda x: linalg.det(np.stack([matrix(x), A])),
    lambda x: linalg.slogdet(-matrix(x)),
    lambda x: np.stack([x, V], dtype=float),
    lambda x: written(lambda out: np.clip(x, 0, 0.5, out=out), np.zeros_like(x, float, "C")),
    lambda x: written(lambda out: np.round(x, 1, out), np.empty_like(x)),
    lambda x: np.ascontiguousarray(x[0]),
    lambda x: np.array(object=[x[0], 1], ndmin=2),
    lambda x: after_writing_to(np.array(x), x),
    lambda x: after_writing_to(np.array(x, copy=False), x),
    lambda x: after_writing_to(x.astype(float, copy=False), x),
    lambda x: np.i0(x),
    pytest.param(lambda x: linalg.cross([x[0], 1, 2], x), marks=needs_numpy_2),
    pytest.param(lambda x: linalg.matrix_norm(matrix(x), ord=1), marks=needs_numpy_2),
    pytest.param(lambda x: after_writing_to(np.asarray(x, copy=True), x), marks=needs_numpy_2),
]


@pytest.mark.parametrize("h", SPELLINGS)
def test_a_spelling(h):
    traced = Traced(h, 3)
    for point in POINTS:
        np.testing.assert_allclose(traced.value(point), np.asarray(h(np.array(point))), rtol=1e-12, atol=1e-15)
    assert traced.shape == np.shape(h(np.ones(3)))


def test_a_refusal_names_the_argument_and_no_private_function():
    from scipy.special import logsumexp

    assert_refused(lambda x: logsumexp(x, return_sign=True), "logsumexp", "not take the argument 'return_sign'")
    assert_refused(lambda x: linalg.eigvalsh(np.outer(x, x)), "eigvalsh", "linear algebra has no traced form")


@pytest.mark.parametrize(("knots", "values"), [("f4", "f4"), ("f8", "f4"), ("f4", "f8"), ("i8", "f4")])
def test_a_table_of_few_digits(knots, values):
    x = (np.arange(1, 12) ** 2 * 1.37).astype(knots)
    y = (np.sqrt(x) - 5.1).astype(values)
    line, curve = interp1d(x, y, fill_value="extrapolate"), interp1d(x, y, "quadratic")
    Traced(lambda x: line(x), 1).assert_values(np.linspace(-5.03, 190, 30)[:, None], 1e-12)
    assert_refused(lambda x: curve(x + 9), "curve", "not linear")


@pytest.mark.parametrize("decimals", [3, 5, 6, 9])
def test_a_rotation_matrix_of_few_digits(decimals):
    mount = Rotation.from_euler("z", 30, degrees=True).as_matrix().round(decimals)
    traced = Traced(lambda x: Rotation.from_matrix(mount @ Rotation.from_rotvec(x).as_matrix()).as_rotvec(), 3)
    traced.assert_values([[0, 0, 0], *POINTS], 1e-12)
    traced.assert_derivatives(POINTS)
