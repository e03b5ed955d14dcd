"""What people write traces to the right value and slope, or is refused with their line."""

import math
import os
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
import scipy.special
from hypothesis import given
from hypothesis import strategies as st
from numpy import array
from numpy.linalg import inv
from numpy.testing import assert_allclose

import nlkf
from nlkf import Discrete, Model, ModelError, Sensor
from nlkf._codegen import native

X = np.array([0.3, -1.2, 2.1])
M = np.array([[2.0, 1, 0], [0.5, -1, 3], [1, 1, 1]])


def value_and_slope(h, x=X, tracks=1):
    """Through a filter, whose gain is P H' S^-1 with P = I."""
    flt = nlkf.ExtendedKalmanFilter(Model(Discrete(1), Sensor(h, 1)), np.tile(x, (tracks, 1)), 1)
    with np.errstate(all="ignore"):
        flt.update(np.zeros(np.size(h(x.copy()))))
    return -flt.innovation[-1], (flt.K[-1] @ flt.S[-1]).T


def assert_traces(h, x=X, tracks=1):
    def plain(x):
        with np.errstate(all="ignore"):
            return np.ravel(h(x.copy())).astype(float)

    value, slope = value_and_slope(h, x, tracks)
    assert_allclose(value, plain(x), rtol=1e-12, atol=1e-14)
    assert_allclose(
        slope, np.transpose([(plain(x + e) - plain(x - e)) / 2e-6 for e in 1e-6 * np.eye(len(x))]), rtol=1e-6, atol=1e-7
    )


def assigned(x):
    out = np.zeros_like(x)
    out[0], out[1:] = x[1], x[:2] * x[2]
    out[2] += 1
    x[0] *= 2
    x *= 3
    matrix = np.zeros_like(x, shape=(2, 3))
    matrix[0, 1], matrix[1] = x[0], 2
    return np.append(out, matrix @ x)


def rotation(angle):
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]], dtype=float)


class Plant:
    gain = 2.0

    def __call__(self, x):
        return self.method(x)

    def method(self, x):
        return self.gain * np.maximum(np.array([x[0], x[1]]), 0)


class Floor:
    def __call__(self, x):
        return np.max([x[0], x[1], 0.1])


WRITTEN = {
    "unpacking": lambda x: (lambda a, b, c: (a * b, c**2, 1))(*x),
    "slices": lambda x: x[::-1][:2] * x[1:] + x[-1],
    "fancy": lambda x: x[[2, 0, 0]] * x[np.array([True, False, True])].sum(),
    "matmul": lambda x: np.concatenate([M @ x, x @ M, [x @ x, x.dot(x), np.dot(M, x)[0]], M.dot(x)]),
    "sparse": lambda x: np.linalg.multi_dot([np.triu(M), np.eye(3) * x / x[0], np.eye(3)[::-1].dot(np.exp(x))]),
    "outer": lambda x: (np.outer(x, x) @ np.diag(x) @ np.einsum("ij,j", M, x)) + np.trace(np.kron(x[:, None], x)),
    "trigonometry": lambda x: np.hstack([f(x / 3) for f in (np.sin, np.cos, np.tan, np.arcsin, np.arccos, np.arctan)]),
    "hyperbolic": lambda x: np.hstack(
        [*(f(x / 3) for f in (np.sinh, np.cosh, np.tanh, np.arcsinh, np.arctanh)), np.arccosh(x[2])]
    ),
    "logarithms": lambda x: np.hstack(
        [
            f(abs(x))
            for f in (np.exp, np.expm1, np.exp2, np.log, np.log1p, np.log2, np.log10, np.sqrt, np.square, np.reciprocal)
        ]
    ),
    "binary": lambda x: [
        np.arctan2(x[0], x[1]),
        np.hypot(3, x[1]),
        x[2] ** x[0],
        2 ** x[1],
        x[2] ** -1.5,
        x[1] ** 3,
        np.logaddexp(x[0], x[1]),
        np.copysign(x[0], x[1]),
        np.cbrt(x[1]),
        np.deg2rad(x[0]),
    ],
    "rounding": lambda x: np.hstack(
        [
            x % 0.7,
            x % -0.7,
            x // 0.8,
            np.fmod(x, 0.8),
            np.floor(x),
            np.ceil(x),
            np.rint(x),
            np.trunc(x),
            np.sign(x),
            np.round(x * 1.11, 1),
            np.heaviside(x, 0.5),
        ]
    )[1:],
    "special": lambda x: np.hstack([f(x) for f in (scipy.special.erf, scipy.special.expit, np.sinc)]),
    "array": lambda x: np.exp(np.array([x[0], 1.0])) + np.sin([x[1], 2]) + np.asarray(x[:2], dtype=float),
    "stacking": lambda x: np.r_[
        np.stack([x, 2 * x]).T.ravel(),
        np.vstack([x, [1, 2, 3]])[0],
        np.roll(x, 1),
        np.block([x, x[0]]),
        np.column_stack([x, x])[1],
        np.tile(x, 2),
        np.flip(x),
    ],
    "assignment": assigned,
    "where": lambda x: np.where((x > 0) & ~(x > 1) | (x == 7), x**2, -x) + np.where(x[0] < 0, 1, x[1]),
    "truths": lambda x: [
        np.add(*np.array([x[0] > 0, x[2] > 0], dtype=float)),
        np.where(~(np.zeros_like(x)[1] > -1), 0, x[0]),
        np.sum(x > 0) * x[0],
        (x[1] < 0) * x[1],
        np.where(np.any(x < 0) & ~np.all(x < 0), x[0], 0),
        np.select([x[0] > 1, x[0] > 0], [1, x[1]]),
    ],
    "clip": lambda x: np.hstack([np.clip(x, -1, 1), x.clip(0, None), np.clip(x[0], x[1], x[2]), np.minimum(x, 0)]),
    "reductions": lambda x: [
        x.sum(),
        np.prod(x),
        x.mean(),
        np.max(x),
        x.min(),
        *np.cumsum(x),
        *np.diff(x),
        sum(x),
        np.var(x),
        np.polyval([1, 2, 3], x[0]),
        np.average(x, weights=[1, 2, 3]),
    ],
    "interp": lambda x: [*np.interp(x, [-1, 0, 1, 2], [5, 3, 4, 0]), np.interp(x[0], [0, 1], x[1:])],
    "cross": lambda x: np.cross(x, [1, 2, 3]) + np.cross(np.array([x[0], 0, 1]), x),
    "norm": lambda x: [
        np.linalg.norm(x),
        np.linalg.norm([x[0], 2]),
        np.linalg.norm(x, 1),
        np.linalg.norm(x, np.inf),
        *np.linalg.norm(M * x, axis=1),
    ],
    "solve": lambda x: np.hstack(
        [
            np.linalg.solve(M + np.diag(x), x),
            np.linalg.solve(M, x),
            np.linalg.solve([[x[0] - 0.3, 1], [1, x[1]]], [1, 2]),
        ]
    ),
    "inv": lambda x: np.linalg.inv(np.array([[x[0], 1], [2, x[1]]])).ravel() * np.linalg.det(M * x),
    "imported names": lambda x: inv(array([[x[0], 1], [2, x[1]]]))[0],
    "helper": lambda x: np.linalg.inv(rotation(x[2])) @ x[:2],
    "namespace argument": lambda x, xp=np: xp.where(xp.array([x[0], x[1]]) > 0, 1.0, x[2]),
    "partial": partial(lambda x, k: k * x.reshape(3, 1), k=2),
    "method": Plant().method,
    "callable object": Floor(),
    "untaken branch": lambda x: np.where(x > 0, np.sqrt(x) * np.log(x), 1 / (x - 0.3)),
    "clipped root": lambda x: [np.sqrt(2 * np.maximum(x[1], 0)), np.clip(x[1], 0, 1) ** 1.5, x[0]],
    "constant": lambda x: 3,
}


@pytest.mark.quick_sample(len(WRITTEN))
@pytest.mark.parametrize("name", WRITTEN)
@pytest.mark.parametrize(("backend", "tracks"), [("c", 1), ("c", 3), ("tape", 3)])
def test_what_people_write(name, backend, tracks, monkeypatch):
    monkeypatch.setenv("NLKF_BACKEND", backend)
    assert_traces(WRITTEN[name], X + 1e-3 * (name == "rounding"), tracks)


def test_a_table_has_its_inside_slope_at_both_ends():
    value, slope = value_and_slope(lambda x: np.interp(x, [0, 1, 2], [3, 4, 7]), np.array([0.0, 2, 2.5]))
    assert_allclose([value, np.diag(slope)], [[3, 7, 7], [1, 3, 0]])


def test_quadratic_drag_has_a_slope_at_rest():
    assert_allclose(value_and_slope(lambda x: np.linalg.norm(x) * x, np.zeros(3))[1], 0)


def test_an_untaken_branch_leaks_no_nan_into_the_hessian():
    model = Model(Discrete(lambda x: np.where(x > 0, np.sqrt(x), x**2)), Sensor(1, 1))
    assert_allclose(nlkf.SecondOrderFilter(model, -2.0, 0.5, t0=0).forecast(1).x, 4.5)


@pytest.mark.parametrize(
    "h",
    [
        lambda x: np.maximum(np.log(x), 0),
        lambda x: np.minimum(0, np.log(x)),
        lambda x: np.interp(np.log(x), [0, 1], [0, 1]),
        lambda x: np.sign(np.log(x)),
    ],
)
def test_nan_is_not_swallowed(h):
    with pytest.raises(nlkf.FilterError):
        value_and_slope(h, np.array([-1.0]))


UNARY = [
    np.sin,
    np.cos,
    np.tanh,
    np.arctan,
    np.negative,
    lambda a: np.exp(-a * a),
    lambda a: np.sqrt(1 + a * a),
    lambda a: np.log(2 + np.sin(a)),
    lambda a: np.clip(a, -0.777, 0.555),
]
BINARY = [
    np.add,
    np.subtract,
    np.multiply,
    lambda a, b: a / (2 + b * b),
    lambda a, b: np.arctan2(a, 3 + np.cos(b)),
    lambda a, b: np.where(a > 0.123, a * b, b),
    lambda a, b: np.maximum(a, b + 0.0171),
]
EXPRESSIONS = st.recursive(
    st.sampled_from([0, 1, 2, 0.37, -1.9]),
    lambda inner: st.tuples(st.sampled_from(UNARY), inner) | st.tuples(st.sampled_from(BINARY), inner, inner),
    max_leaves=12,
)


def evaluate(tree, x):
    if isinstance(tree, tuple):
        return tree[0](*(evaluate(branch, x) for branch in tree[1:]))
    return x[tree] if isinstance(tree, int) else tree


@pytest.mark.quick_cases("tape")
@pytest.mark.parametrize("backend", ["c", "tape"])
@given(trees=st.lists(EXPRESSIONS, min_size=1, max_size=4))
def test_random_expressions(backend, monkeypatch, trees):
    monkeypatch.setenv("NLKF_BACKEND", backend)
    assert_traces(lambda x: [evaluate(tree, x) for tree in trees], tracks=2)


def branches(x):
    if x[0] > 0:
        return x
    return -x


def stores(x):
    out = np.zeros(3)
    out[0] = x[1]
    return out


def stores_a_slice(x):
    out = np.zeros(3)
    out[:] = x
    return out


def adds_in_place(x):
    out = np.ones(3)
    out += x
    return out


def hides_it(x):
    try:
        return [math.exp(x[0]), 0, 0]
    except Exception:
        return x


@pytest.mark.parametrize(
    ("f", "line", "mend"),
    [
        (branches, r"if x\[0\] > 0", "np.where"),
        (stores, r"out\[0\] = x\[1\]", "np.zeros_like"),
        (stores_a_slice, r"out\[:\] = x", "np.zeros_like"),
        (adds_in_place, r"out \+= x", "np.zeros_like"),
        (hides_it, "math.exp", "np.exp for math.exp"),
        (lambda x: [math.atan2(x[0], 1)] * 3, "math.atan2", "np.arctan2"),
        (lambda x: [max(x[0], 0)] * 3, "max", "np.maximum"),
        (lambda x: [float(x[0])] * 3, "float", "drop float"),
        (lambda x: M[int(x[0])], "int", "np.interp"),
        (lambda x: x[x > 0], "x > 0", "np.where"),
        (lambda x: x.astype(np.float32), "float32", "np.rint"),
        (lambda x: scipy.special.erfinv(x), "erfinv", "elementary"),
        (lambda x: np.linalg.eigvalsh(M * x), "eigvalsh", "nlkf.Function"),
        (lambda x: np.nan_to_num(x), "nan_to_num", "elementary"),
        (lambda x: x + np.diff(x > 0)[0], "diff", "sizes"),
        (lambda x: x * ((x[0] > 0) + (x[1] > 0)), "x", "sizes"),
        (lambda x: x * np.ma.array(x, mask=[0, 1, 0]).sum(), "mask", "elementary"),
        (lambda x: x[5], r"x\[5\]", "sizes of x"),
    ],
)
def test_what_cannot_be_traced_is_refused(f, line, mend):
    with pytest.raises(ModelError, match=rf'(?s)test_tracing.py", line \d+\n[^\n]*{line}.*{mend}') as caught:
        nlkf.ExtendedKalmanFilter(Model(Discrete(f), Sensor(1, 1)), X, 1)
    assert "nlkf.Function" in str(caught.value)


@pytest.mark.parametrize(
    "f", [lambda x: x + np.random.default_rng().normal(), lambda x: x if isinstance(x[0], float) else 2 * x]
)
def test_a_trace_that_differs_from_python_is_refused(f):
    with pytest.raises(ModelError, match="traced form gives"):
        nlkf.ExtendedKalmanFilter(Model(Discrete(f), Sensor(1, 1)), X, 1)


def test_a_new_filter_sees_what_a_closure_holds_now():
    gain = [2.0]
    model = Model(Discrete(lambda x: gain[0] * x), Sensor(1, 1))
    assert nlkf.KalmanFilter(model, 0, 1, t0=0).forecast(1).P == 4
    gain[0] = 3.0
    assert nlkf.KalmanFilter(model, 0, 1, t0=0).forecast(1).P == 9


def test_arguments_come_by_name():
    def f(dt, gains, t, x, *, u, unused=7):
        return [gains[1, 0] * x[0], t, dt, u[1] + unused]

    model = Model(Discrete(f), Sensor(1, 1), params={"gains": [[1, 2], [3, 4]]})
    assert list(nlkf.KalmanFilter(model, np.ones(4), 0, t0=5).forecast([5.5], u=[[1, 2]]).x[0]) == [3, 5, 0.5, 9]
    with pytest.raises(ModelError, match=r"argument 'state'.*x, u, t, dt, gain;"):
        Model(Discrete(lambda state: state), Sensor(1, 1), params={"gain": 1})


@pytest.mark.parametrize(
    "f",
    [
        lambda x, u: [x[1], u],
        lambda x, u: np.array([x[1], u]),
        lambda x, u: [x[1], u[0]],
        lambda x, u: x[::-1] * [1, 0] + np.array([[0], [1]]) @ u,
    ],
)
def test_a_lone_input_serves_as_scalar_or_vector(f):
    flt = nlkf.KalmanFilter(Model(Discrete(f), Sensor(1, 1)), [1, 2], 0, t0=0)
    assert list(flt.forecast([1], u=[5]).x[0]) == [2, 5]


def test_changing_params_never_recompiles(monkeypatch):
    model = Model(Discrete(lambda x, gain: gain * x), Sensor(1, 1), params={"gain": 2.0})
    flt = nlkf.KalmanFilter(model, 1, 0, t0=0)
    flt.predict()
    monkeypatch.setattr(native, "build", None)
    model.params["gain"] = 3
    flt.predict()
    assert flt.x == 6
    assert flt.forecast(3, params={"gain": 5}).x == 30
    assert nlkf.KalmanFilter(model, 1, 0, t0=0).forecast(1).x == 3


def test_users_text_never_reaches_the_c_source(monkeypatch):
    sources, build = [], native.build
    monkeypatch.setattr(native, "build", lambda source, *rest: sources.append(source) or build(source, *rest))
    model = Model(
        Discrete(lambda x, marker: marker * x),
        {"*/ marker": Sensor("marker;", 1)},
        params={"marker": 2},
        states=["marker;"],
    )
    assert nlkf.KalmanFilter(model, 1, 0, t0=0).filter([1.0]).x == 2
    assert sources
    assert "marker" not in "".join(sources)


@pytest.mark.quick_sample(1)
@pytest.mark.parametrize("compiler", ["/no/such/compiler", "false"])
def test_without_a_compiler_one_warning_and_the_same_answer(compiler):
    script = (
        "import nlkf, warnings; warnings.simplefilter('always'); p = nlkf.problems.rocket()\n"
        "for kind in nlkf.KalmanFilter, nlkf.CubatureKalmanFilter: print(p.filter(kind).filter(p.z).x[-1, 0])"
    )
    done = subprocess.run(
        [sys.executable, "-c", script],
        env=os.environ | {"CC": compiler, "NLKF_BACKEND": ""},
        capture_output=True,
        text=True,
        check=True,
    )
    assert done.stderr.count("tape interpreter") == 1
    assert_allclose([float(line) for line in done.stdout.split()], [20.071631581] * 2)
