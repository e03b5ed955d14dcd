"""Traced functions at awkward points: values against NumPy's, slopes and curvatures against mpmath's."""

import itertools

import mpmath as mp
import numpy as np
import pytest
import scipy.special
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import nlkf
from nlkf import Discrete, Model, Sensor
from nlkf._trace.namespace import Namespace

ORDINARY = [0.05, 0.1, 0.25, 0.35, 0.5, 1.0, 1.5, 2.0, 2.5, 3.0, 8.0, 10.0, 64.0, 150.0, 1000.0, 1e15]
AWKWARD = [sign * value for value in [0.0, 1e-200, 0.49999999999999994, *ORDINARY, 1e200] for sign in (1, -1)]
PAIRS = np.array(list(itertools.product(AWKWARD, repeat=2)))


@pytest.fixture(params=["c", "tape"], autouse=True)
def backend(request, monkeypatch):
    monkeypatch.setenv("NLKF_BACKEND", request.param)


def described(y, signs):
    """In finite numbers, as a state must be: a value, whether it is NaN or infinite, and its sign if it has one."""
    sign = np.where(y != y, 0.0, np.copysign(1.0, y) if signs else np.sign(y) * np.isinf(y))
    return [np.where(np.isfinite(y), y, 0.0), 1.0 * np.isnan(y) + 2.0 * np.isinf(y), sign]


def assert_as_numpy(functions, pairs=PAIRS, signs=True, rtol=1e-14):
    """Functions of two numbers, which come as parameters since a state has no -0."""

    helpers = [Namespace().adapted(function) for function in functions.values()]  # as if f called them by name

    def f(a, b):
        return [item for function in helpers for item in described(function(a, b), signs)]

    model = Model(Discrete(f), Sensor(np.eye(1, 3 * len(functions)), 1), params={"a": 0.3, "b": 0.7})
    flt = nlkf.ExtendedKalmanFilter(model, np.zeros(3 * len(functions)), 0, t0=0)
    found = flt.forecast([1], params={"a": pairs[:, 0], "b": pairs[:, 1]}, keep="x").x[:, 0]
    with np.errstate(all="ignore"):
        expected = np.array([f(*pair) for pair in pairs])
    wrong = {
        list(functions)[j // 3]: (pairs[i].tolist(), j % 3, found[i, j], expected[i, j])
        for i, j in np.argwhere(~np.isclose(found, expected, rtol=rtol, atol=0))
    }
    assert not wrong, "\n".join(map(str, wrong.items()))


UNARY = """exp expm1 exp2 log log1p log2 log10 sqrt square reciprocal cos tan arcsin arccos arctan sinh cosh tanh
arcsinh arccosh arctanh floor ceil rint trunc round sign abs fabs negative deg2rad rad2deg"""
BINARY = "add subtract multiply divide float_power arctan2 hypot copysign fmod remainder floor_divide heaviside"


def test_ufuncs_of_one_number():
    functions = {name: lambda a, b, name=name: getattr(np, name)(a) for name in UNARY.split()}
    functions |= {"erf": lambda a, b: scipy.special.erf(a), "expit": lambda a, b: scipy.special.expit(a)}
    assert_as_numpy(functions | {"cbrt": lambda a, b: np.cbrt(a)}, PAIRS[:: len(AWKWARD)], rtol=2e-14)


def test_sines():
    functions = {"sin": lambda a, b: np.sin(a), "sinc": lambda a, b: np.sinc(a)}
    assert_as_numpy(functions, PAIRS[:: len(AWKWARD)], signs=False)


@pytest.mark.quick_sample(2)
@pytest.mark.parametrize("signs", [True, False])
def test_ufuncs_of_two_numbers(signs):
    assert_as_numpy({name: getattr(np, name) for name in BINARY.split()}, signs=signs)


@pytest.mark.quick_cases("c")
def test_choices():
    def root(a):
        return np.log(a + 2)  # NaN and -inf too

    functions = {
        "maximum": lambda a, b: np.maximum(root(a), root(b)),
        "minimum": lambda a, b: np.minimum(root(a), root(b)),
        "fmax": lambda a, b: np.fmax(root(a), root(b)),
        "fmin": lambda a, b: np.fmin(root(a), 1.0),
        "with NaN": lambda a, b: np.maximum(a, np.nan),
        "clip": lambda a, b: np.clip(root(a), -0.5, b),
        "logaddexp": lambda a, b: np.logaddexp(a / 0.0, b / 0.0),
        "interp": lambda a, b: np.interp(root(a), [0, 0.1, 0.1, 3], [1, b, 3, 0.3], -1, 7),
        "endless table": lambda a, b: np.interp(a, [-np.inf, 0, 1, np.inf], [1, 1, 3, 3]),
        "flat table": lambda a, b: np.interp(np.sqrt(a), [0, 1, 2], [1, 1, 3]),
        "last knot": lambda a, b: np.floor(np.interp(a, [0.1, 3], [0.3, 1])),
        "select": lambda a, b: np.select([a > 1, b > 1], [root(a), root(b)], 5),
        "xor": lambda a, b: 1.0 * np.logical_xor(a, b) + 2.0 * np.logical_not(np.logical_not(a)),
    }
    assert_as_numpy(functions, signs=False, rtol=1e-13)


SIMPLIFIABLE = {
    "a / 0": lambda a, b: a / 0.0,
    "a / -0": lambda a, b: a / -0.0,
    "0 / a": lambda a, b: 0.0 / a,
    "0 * a": lambda a, b: 0.0 * a,
    "0 * inf": lambda a, b: 0.0 * (1 / a),
    "0 * NaN": lambda a, b: b + 0 * np.sqrt(a),
    "0 * overflow": lambda a, b: np.exp(a) * 0.0,
    "inf * a": lambda a, b: np.inf * a,
    "0 - a": lambda a, b: 0 - a,
    "a + 0": lambda a, b: a + 0.0,
    "-a - b": lambda a, b: -a - b,
    "inf - inf": lambda a, b: 1 / a - 1 / a,
    "a / a": lambda a, b: a / a,
    "a / b * b": lambda a, b: a / b * b,
    "a * b / b": lambda a, b: a * b / b,
    "a + b - b": lambda a, b: a + b - b,
    "a - b + b": lambda a, b: a - b + b,
    "5 * (a / 5)": lambda a, b: np.floor(49 * (a / 49)),
    "1 / (1 / a)": lambda a, b: 1 / (1 / a),
    "root squared": lambda a, b: np.sqrt(a) ** 2 + 0,
    "exp log": lambda a, b: np.isinf(np.log(np.exp(a))) + 2.0 * np.isnan(np.exp(np.log(b))),
    "NaN test": lambda a, b: 1.0 * (np.log(a) != np.log(a)),
    "square test": lambda a, b: 1.0 * (np.log(a) * np.log(a) >= 0),
    "masked": lambda a, b: np.where(a > 0, a, 0) * (1 / b),
    "where": lambda a, b: np.where(a > 1, b, -a),
    "powers": lambda a, b: a**-1 + b**3,
    "sum": lambda a, b: np.sum([a, b]),
    "bearing": lambda a, b: np.arctan2(0 - a, 0 - b),
    "bearing of a product": lambda a, b: np.arctan2(0 * a, b),
    "bearing on the cut": lambda a, b: np.arctan2(0.1 * a - b, -1),
    "bearing of a choice": lambda a, b: np.arctan2(np.clip(-a, -1, 1), -1),
    "hypot": lambda a, b: np.hypot(a, -3.0) + np.hypot(1e-200, np.sqrt(b)),
    "pole": lambda a, b: 1 / (0.1 * a - b),
}


@pytest.mark.quick_cases("c-True")
@pytest.mark.parametrize("signs", [True, False])
def test_nothing_is_simplified_that_would_change_a_value(signs):
    assert_as_numpy(SIMPLIFIABLE, signs=signs)


def test_rounding_goes_numpys_way():
    functions = {f"round {k}": lambda a, b, k=k: np.round(a, k) for k in (-2, -1, 1, 2)}
    functions |= {"floor": lambda a, b: np.floor(a * 0.1 + b), "%": lambda a, b: (a * 0.1 + b) % 0.5}
    values = np.concatenate([np.arange(-400, 400) / 200, np.arange(-400.0, 400) * 5])
    assert_as_numpy(functions, np.column_stack([values, np.full(len(values), 0.7)]), rtol=0)


@pytest.mark.parametrize(
    ("function", "inverse", "most"),
    [(np.log10, lambda k: 10.0**k, 22), (np.log2, lambda k: 2.0**k, 99), (np.cbrt, lambda k: float(k**3), 99)],
)
def test_a_whole_logarithm_or_root_is_whole(function, inverse, most):
    """As some builds of NumPy's are not."""
    whole = range(-most, most + 1)
    model = Model(Discrete(lambda x: [np.floor(function(x[0])), np.ceil(function(x[0]))]), Sensor([1, 0], 1))
    found = nlkf.simulate(model, [[inverse(k), 0] for k in whole], [1], t0=0).x[:, 0]
    assert_array_equal(found, np.transpose([whole, whole]))


EXACT = [np.add, np.subtract, np.multiply, np.divide, np.copysign, lambda a, b: np.where(a < b, a, -b)]
TREES = st.recursive(
    st.sampled_from(["a", "b", "a", "b", 0.0, -0.0, 1.0, -1.0, 2.0, 0.5]),
    lambda inner: (
        st.tuples(st.sampled_from([np.negative, np.abs, np.floor]), inner)
        | st.tuples(st.sampled_from(EXACT), inner, inner)
    ),
    max_leaves=8,
)


@pytest.mark.quick_cases("tape")
@given(trees=st.lists(TREES, min_size=6, max_size=6))
def test_random_arithmetic_has_numpys_bits(trees):
    def evaluate(tree, names):
        if isinstance(tree, tuple):
            return tree[0](*(evaluate(branch, names) for branch in tree[1:]))
        return names.get(tree, tree)

    functions = {str(tree): lambda a, b, tree=tree: evaluate(tree, {"a": a, "b": b}) for tree in trees}
    assert_as_numpy(functions, np.array(list(itertools.product([0.0, -0.0, 1, -1, 0.1, -3], repeat=2))), rtol=0)


def derivatives(g, points):
    """A spread of 2^100 leaves nothing of the value in the second-order filter's mean."""
    model, x0 = Model(Discrete(lambda x: [x[0], g(x[0])]), Sensor(1, 1)), np.outer(points, [1, 0])
    slope = nlkf.ExtendedKalmanFilter(model, x0, [1, 0], t0=0).forecast([1]).P[:, 0, 0, 1]
    mean = nlkf.SecondOrderFilter(model, x0, [2.0**101, 0], t0=0).forecast([1]).x[:, 0, 1]
    return slope, mean / 2.0**100


SMALL = [0, 1e-12, -1e-7, 1e-4, -0.01, 0.3, -0.7]
WIDE, POSITIVE = [*SMALL, 0.318, 0.319, 1, -2.5, 30], [1e-9, 0.3, 1, 2, 8, 1000, 1e9]
SMOOTH = {
    **{name: (getattr(np, name), getattr(mp, name), WIDE) for name in ["sin", "cos", "tan", "exp", "expm1", "sinh"]},
    **{name: (getattr(np, name), getattr(mp, name), POSITIVE) for name in ["log", "log10", "sqrt", "cbrt"]},
    **{f"arc{n}": (getattr(np, f"arc{n}"), getattr(mp, f"a{n}"), SMALL) for n in ["sin", "cos", "tan", "sinh", "tanh"]},
    "arccosh": (np.arccosh, mp.acosh, [1.001, 2, 1e6]),
    "tanh": (np.tanh, mp.tanh, WIDE),
    "log1p": (np.log1p, mp.log1p, SMALL),
    "log2": (np.log2, lambda a: mp.log(a, 2), POSITIVE),
    "erf": (scipy.special.erf, mp.erf, WIDE),
    "sinc": (np.sinc, mp.sincpi, WIDE),
    "expit": (scipy.special.expit, lambda a: 1 / (1 + mp.exp(-a)), [*WIDE, 800, -800]),
    "softplus": (lambda a: np.logaddexp(0, a), lambda a: mp.log1p(mp.exp(a)), [*WIDE, 800, -800]),
    "hypot": (lambda a: np.hypot(a, 2 - a), lambda a: mp.hypot(a, 2 - a), WIDE),
    "arctan2": (lambda a: np.arctan2(a, a - 2), lambda a: mp.atan2(a, a - 2), WIDE[1:]),
    "powers": (lambda a: a**2 + a**3 + a**1 + a**0 + 2**a, None, WIDE),
    "a ** a": (lambda a: a**a, None, POSITIVE[:5]),
    "copysign": (lambda a: np.copysign(a**3, 1 - a), lambda a: abs(a**3) * mp.sign(1 - a), [-2, -0.5, 0.5, 2]),
    "copysign of a constant": (lambda a: np.copysign(a, -1), lambda a: -abs(a), [-2, 2]),
    "remainder": (lambda a: (a * a) % 0.7 + 5 % a, None, [0.3, -0.7, 1.1]),
    "norm squared": (lambda a: np.linalg.norm([a, 2 * a]) ** 2, lambda a: 5 * a * a, SMALL),
    "norm by norm": (lambda a: np.linalg.norm([a, a]) * np.linalg.norm([a, a]), lambda a: 2 * a * a, SMALL),
    "root to the fourth": (lambda a: np.sqrt(a) ** 4, lambda a: a * a, [0, 2]),
    "root of a square": (lambda a: a * a * np.sqrt(a**2), lambda a: a * a * abs(a), SMALL),
    "hypot squared": (lambda a: np.square(np.hypot(a, 2 * a)), lambda a: 5 * a * a, SMALL),
    "masked root": (lambda a: np.maximum(a - 1, 0) * np.sqrt(a), lambda a: (a - 1) * a**0.5 if a > 1 else 0, [0, 2]),
    "hypot with a constant": (lambda a: np.hypot(3, a), lambda a: mp.hypot(3, a), WIDE),
    "abs to a varying power": (lambda a: abs(a) ** (2 + np.floor(a + 0.5)), lambda a: a * a, [0, -0.1]),
    "abs squared": (lambda a: abs(a) ** 2, lambda a: a * a, SMALL),
    "3-norm": (lambda a: a * a * np.linalg.norm([a, a], 3), lambda a: a * a * abs(a) * mp.cbrt(2), SMALL),
    "signed choice": (lambda a: np.arctan2(np.where(a < 1, -a, a), 2), lambda a: mp.atan2(-a, 2), SMALL),
    "0 * root": (lambda a: a + 0 * np.sqrt(a) * np.sqrt(2 * a), lambda a: a, [0, 1]),
    "singular det": (lambda a: np.linalg.det(np.diag([a, a + 1, 2, 3, 1])), lambda a: 6 * a * (a + 1), SMALL),
}


@pytest.mark.quick_sample(len(SMOOTH))
@pytest.mark.parametrize("name", SMOOTH)
def test_slopes_and_curvatures(name):
    g, exact, points = SMOOTH[name]
    with mp.workdps(60):
        expected = [[float(mp.diff(exact or g, mp.mpf(a), order)) for a in points] for order in (1, 2)]
    assert_allclose(derivatives(g, points), expected, rtol=1e-11, atol=2e-15)


def test_lists_serve_as_arrays():
    functions = {
        name: lambda a, b, name=name: getattr(np, name)([a, 1, b])
        for name in ["max", "min", "amax", "ptp", "sum", "prod", "mean", "std"]
    }
    functions |= {
        "tuple": lambda a, b: np.min((a, b)),
        "axis": lambda a, b: np.max([[a, 1], [2, b]], axis=0)[1],
        "arrays": lambda a, b: np.max([np.array([a, b]), np.zeros(2)], axis=0)[0],
        "reduce": lambda a, b: np.maximum.reduce([a, b, 0]),
        "accumulate": lambda a, b: np.minimum.accumulate([1, a, b])[1],
        "any": lambda a, b: 1.0 * np.any([a > 1, b > 1]) + 2.0 * np.all([a > 1, b > 1]),
        "count": lambda a, b: 1.0 * np.sum([a > 1, b > 1]),
        "integers": lambda a, b: np.reciprocal([a, 2])[1] + np.power([a, 2], -1)[1],
    }
    assert_as_numpy(functions, PAIRS[abs(PAIRS).max(axis=1) < 9][::5], signs=False)


def test_a_term_that_is_switched_off_leaves_a_model_linear():
    drag = 0.0

    def f(x):
        F = np.eye(2)
        F[0, 1] = 0.5 - drag * x[0]  # a plain number
        return F @ x / (1 + drag * x[0]) - drag * np.exp(x) * x**2 + 0 / (1 + x**2)

    result = nlkf.KalmanFilter(Model(Discrete(f), Sensor(1, 1)), [1, 2], [0, 4], t0=0).forecast(1)
    assert_array_equal(result.x, [[2, 2]])
    assert_array_equal(result.P, [[[1, 2], [2, 4]]])


@pytest.mark.parametrize("offset", [lambda x: 0.0 - x, lambda x: np.eye(2) @ -x, lambda x: np.eye(2).dot(-x)])
@pytest.mark.parametrize("x0", [[3, 0.0], [3, -0.0]])
def test_a_bearing_along_the_cut(offset, x0):
    model = Model(Discrete(1), Sensor(lambda x: np.arctan2(*offset(x)[::-1]), 1, angles=0))
    flt = nlkf.ExtendedKalmanFilter(model, x0, 1)
    flt.update(3.0)
    assert_allclose(flt.innovation, 3 - np.pi)
