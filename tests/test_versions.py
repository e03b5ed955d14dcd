"""What differs between releases of Python, NumPy and SciPy. Each test must pass on all that it runs on."""

import functools
import itertools
import sys
from types import FunctionType

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

import nlkf
from nlkf import Discrete, ExtendedKalmanFilter, Function, Model, Sensor
from nlkf._trace.rotations import _rounds_exponents

pytestmark = pytest.mark.usefixtures("tape")
X = np.array([0.4, -1.3, 2.2])
TURN = Rotation.from_rotvec([0.5, -0.2, 0.9])
lazy_annotations = pytest.mark.skipif(sys.version_info < (3, 14), reason="annotations are evaluated at once")


def stepped(f, x=X):
    """The state and its covariance after one step through f, from unit covariance and with no noise."""
    flt = ExtendedKalmanFilter(Model(Discrete(f, 0), Sensor(1, 1)), x, 1)
    flt.predict(0.5)
    return flt.x, flt.P


def assigns_through_real(x):
    x.real[0] = x[1]
    return x


def assigns_to_real(x):
    x.real = 2 * x
    return x


def variance(x):
    return np.sum((x - np.sum(x) / 3) ** 2) / 3


# NumPy 2.5 changed `real` and `imag` of object arrays. Each function stands beside one that uses neither.
REAL_PARTS = {
    "real": (lambda x: x.real * np.real(x), lambda x: x * x),
    "imag": (lambda x: x + x.imag + np.imag(x) + x[0].imag, lambda x: x),
    "of a list": (lambda x: np.real([x[1], 2, x[0]]) + np.imag([x[1], 2, x[0]]), lambda x: [x[1], 2, x[0]]),
    "of a matrix": (lambda x: np.outer(x, x).real[1], lambda x: x[1] * x),
    "var": (lambda x: x * np.var(x), lambda x: x * variance(x)),
    "std": (lambda x: x * np.array([x, x]).std(axis=1, ddof=1)[1], lambda x: x * np.sqrt(1.5 * variance(x))),
    "a view": (assigns_through_real, lambda x: [x[1], x[1], x[2]]),
    "assigned": (assigns_to_real, lambda x: 2 * x),
}


@pytest.mark.parametrize("name", REAL_PARTS)
def test_real_and_imaginary_parts_trace(name):
    for found, expected in zip(*map(stepped, REAL_PARTS[name])):
        assert_allclose(found, expected, rtol=1e-13, atol=1e-13)


def annotated(annotation):
    """Callables of each kind that give x * dt, with an annotation that raises if it is evaluated."""
    scope = {"np": np, "functools": functools, "__name__": "__main__"}
    source = f"""
def function(x: {annotation}, dt: float) -> {annotation}:
    return x * dt

@functools.wraps(function)
def wrapped(*args, **kwargs):
    return function(*args, **kwargs)

class Dynamics:
    def __call__(self, x: {annotation}, dt):
        def helper(a: {annotation}):
            return a * dt
        return helper(x)
"""
    exec(source, scope)
    function, instance = scope["function"], scope["Dynamics"]()
    return function, scope["wrapped"], functools.partial(function), instance, instance.__call__, Function(function)


@lazy_annotations
@pytest.mark.parametrize("annotation", ["NotImported", "np.no_such_type", "float[3]", "int('three')"])
def test_annotations_are_not_evaluated(annotation):
    for f in annotated(annotation):
        assert_array_equal(stepped(f)[0], X / 2)


@lazy_annotations
def test_the_annotations_of_a_prior_are_not_evaluated():
    def P0(q: NotImported):  # noqa: F821
        return 2 * q

    assert ExtendedKalmanFilter(Model(Discrete(1), Sensor(1, 1), params={"q": 3}), 0, P0).P.item() == 6


@pytest.fixture(params=["as installed", "rounding"])
def powers(request, monkeypatch):
    """Rotation's ** as it is, and as in those releases of SciPy that round the exponent to float32."""
    if (power := getattr(Rotation, "__pow__", None)) is None:
        pytest.skip("this SciPy's Rotation has no **")
    if request.param == "rounding":
        if not isinstance(power, FunctionType):
            pytest.skip("this SciPy's Rotation is compiled, and cannot be patched")
        monkeypatch.setattr(Rotation, "__pow__", functools.wraps(power)(lambda r, n: power(r, float(np.float32(n)))))
    _rounds_exponents.cache_clear()
    yield
    _rounds_exponents.cache_clear()


POWERS = {
    "traced exponent": lambda x: (TURN ** x[0]).apply(x),
    "large exponent": lambda x: (TURN ** (1e4 * x[0] * x[1])).apply([0, 0, 1]),
    "constant exponent": lambda x: (Rotation.from_rotvec(x) ** 70.1).as_rotvec(),
    "both traced": lambda x: (Rotation.from_rotvec(x) ** (30 * x[2])).as_quat()[:3],
    "small difference": lambda x: 100 * ((TURN ** x[0]).as_rotvec() - x[0] * TURN.as_rotvec()),
}


@pytest.mark.usefixtures("powers")
@pytest.mark.parametrize("name", POWERS)
def test_a_power_of_a_rotation_is_accepted_from_any_start(name):
    for x in np.random.default_rng(0).uniform(-2, 2, (5, 3)):
        assert np.isfinite(stepped(POWERS[name], x)[0]).all()


@pytest.mark.usefixtures("powers")
def test_a_traced_exponent_keeps_all_its_digits():
    x, P = stepped(lambda x: (TURN ** x[0]).as_rotvec())
    assert_allclose(x, X[0] * TURN.as_rotvec(), rtol=1e-14)
    assert_allclose(P, np.outer(TURN.as_rotvec(), TURN.as_rotvec()), rtol=1e-13)


@pytest.mark.usefixtures("powers")
def test_a_power_of_a_rotation_is_checked_as_strictly_as_anything_else():
    calls = itertools.count()
    with pytest.raises(nlkf.ModelError, match="its traced form gives"):
        stepped(lambda x: (TURN ** x[0]).as_rotvec() * (1 + 5e-7 * (next(calls) > 0)))
