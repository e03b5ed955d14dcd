"""SciPy's Rotation on symbols, against itself on numbers."""

import itertools

import mpmath as mp
import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation as R
from scipy.spatial.transform import Slerp
from traced import Traced, assert_refused

import nlkf

pytestmark = pytest.mark.filterwarnings("ignore:Gimbal lock")
RNG = np.random.default_rng(0)
RELEASE = tuple(map(int, scipy.__version__.split(".")[:2]))
MOUNT, SEVERAL = R.from_quat([0.1, -0.5, 0.3, -0.8]), R.from_rotvec(RNG.normal(size=(2, 3)))
V = np.array([0.3, -1.0, 2.0])
SMALL = [size * np.array([0.6, -0.48, 0.64]) for size in (0, 1e-200, 1e-9, 1e-4, 0.063, 0.0633, 0.0999, 0.1001)]
VECTORS = [*SMALL, *RNG.normal(size=(3, 3)), [0, 0, 4], [0, -7, 1]]
QUATERNIONS = [[0, 0, 0, 1], [0, 0, 0, -2], [1e-9, 0, 0, -1], *RNG.normal(size=(6, 4))]
EXACT = [q for q in itertools.product([0, 1, -1], repeat=4) if any(q)]
SEQUENCES = [case("".join(axes)) for n in (1, 2, 3) for axes in itertools.product("xyz", repeat=n)
             if all(a != b for a, b in itertools.pairwise(axes)) for case in (str.lower, str.upper)]  # fmt: skip

OF_VECTORS = {
    "quaternion": lambda x: R.from_rotvec(x).as_quat(),
    "there and back": lambda x: R.from_rotvec(x).as_rotvec(),
    "degrees": lambda x: R.from_rotvec(50 * x, degrees=True).as_rotvec(degrees=True) / 50,
    "matrix": lambda x: R.from_rotvec(x).as_matrix(),
    "through a matrix": lambda x: R.from_matrix(R.from_rotvec(x).as_matrix()).as_quat(),
    "squared magnitude": lambda x: R.from_rotvec(x).magnitude() ** 2,
    "one axis": lambda x: R.from_rotvec([0, 0, x[2]]).as_rotvec(),
    "Euler": lambda x: R.from_rotvec(x).as_euler("ZYX"),
    "MRP": lambda x: np.append(R.from_mrp(x).as_quat(), R.from_mrp(x).as_mrp()),
    "constant on either side": lambda x: (MOUNT * R.from_rotvec(x) * MOUNT.inv() * R.identity()).as_quat(),
    "constant applied": lambda x: [MOUNT.apply(x), MOUNT.apply(x, inverse=True), R.from_euler("z", 1).apply(x)],
    "several vectors": lambda x: R.from_rotvec(x).apply([V, x], inverse=True),
    "one row": lambda x: R.from_rotvec(x).apply([V]),
    "stacks": lambda x: (SEVERAL * R.from_rotvec([x, V]) * MOUNT).inv().apply(x),
    "pairs": lambda x: SEVERAL.apply([x, 2 * x]),
    "joined": lambda x: [r.as_quat() for r in R.concatenate([R.from_rotvec([x]), SEVERAL])[::-1]],
    "stacked angles": lambda x: R.from_euler("z", x[:, None]).as_matrix(),
    "one angle in a list": lambda x: R.from_euler("z", x[:1]).as_quat(),
    "a constant's own methods": lambda x: SEVERAL.mean().apply(x) * len(SEVERAL) + SEVERAL[1].apply(x),
    "its type": lambda x: x * isinstance(R.from_rotvec(x), R) * isinstance(MOUNT, R) * R.from_rotvec(x).single,
}
OF_QUATERNIONS = {
    "inverse": lambda x: R.from_quat(x).inv().as_quat(),
    "constructor": lambda x: R(x).as_quat(),
    "body frame": lambda x: R.from_quat(x).inv().apply(V),
    "step": lambda x: (R.from_quat(x) * R.from_rotvec(0.1 * x[:3])).as_quat(),
    "product": lambda x: (R.from_quat(x) * R.from_quat(x[::-1])).as_quat(),
    "matrix": lambda x: R.from_quat(x).as_matrix(),
    "canonical": lambda x: R.from_quat(x).as_quat(canonical=True),
    "vector": lambda x: R.from_quat(x).as_rotvec(),
    "MRP": lambda x: R.from_quat(x).as_mrp(),
}
if RELEASE >= (1, 14):
    OF_VECTORS["slerp"] = lambda x: (MOUNT ** x[0]).as_matrix()
    OF_QUATERNIONS["powers"] = lambda x: [(R.from_quat(x) ** n).as_quat() for n in (0, 1, -1, 2, -0.3)]
    OF_QUATERNIONS["scalar first"] = lambda x: [
        R.from_quat(x, scalar_first=True).as_quat(),
        R.from_quat(x).as_quat(True, scalar_first=True),
    ]


@pytest.mark.parametrize("name", OF_VECTORS)
def test_of_vectors(name):
    traced = Traced(OF_VECTORS[name], 3)
    traced.assert_values(VECTORS)
    traced.assert_derivatives(VECTORS)


@pytest.mark.parametrize("name", OF_QUATERNIONS)
def test_of_quaternions(name):
    traced = Traced(OF_QUATERNIONS[name], 4)
    traced.assert_values([*QUATERNIONS, *EXACT])
    traced.assert_derivatives(QUATERNIONS)
    assert np.isnan(traced.value(np.zeros(4))).any()


def test_curvature_near_zero_has_all_its_digits():
    def exact(a):
        angle = mp.sqrt(a * a * 1.25)
        return [a * mp.sinc(angle / 2) / 2, mp.cos(angle / 2), 2 * mp.atan(a)]

    traced = Traced(
        lambda x: [*R.from_rotvec([x[0], x[0] / 2, 0]).as_quat()[[0, 3]], R.from_quat([x[0], 0, 0, 1]).as_rotvec()[0]],
        1,
    )
    with mp.workdps(40):
        for a in [0, 1e-8, 1e-3, 0.0316, 0.0317, 0.0894, 0.0895, 0.3]:
            expected = [float(mp.diff(lambda a, i=i: exact(a)[i], a, 2, h=1e-12)) for i in range(3)]
            assert_allclose(traced.curvature([a]).ravel(), expected, rtol=0, atol=1e-13)


def test_magnitude_is_flat_at_zero():
    traced = Traced(lambda x: R.from_quat(x).magnitude(), 4)
    traced.assert_values([*QUATERNIONS, *EXACT])
    traced.assert_derivatives(QUATERNIONS[3:])
    assert not traced.slope([0, 0, 0, 1]).any()
    assert not traced.curvature([0, 0, 0, 1]).any()


@pytest.mark.parametrize("seq", SEQUENCES)
def test_euler_angles(seq):
    n = len(seq)
    traced = Traced(lambda x: R.from_euler(seq, x if n > 1 else 9 * x[0], degrees=n == 1).as_quat(), n)
    traced.assert_values(3 * RNG.normal(size=(4, n)))
    if n == 3:
        traced = Traced(lambda x: R.from_quat(x).as_euler(seq), 4)
        locked = [R.from_euler(seq, [0.3, b, -0.9]).as_quat() for b in (0, np.pi / 2, -np.pi / 2, np.pi)]
        traced.assert_values([*QUATERNIONS, *locked])
        traced.assert_derivatives(QUATERNIONS[-2:])
        for q in EXACT:  # a half turn is pi or -pi by one rounding
            assert_allclose(np.exp(1j * traced.value(q)), np.exp(1j * traced.function(q)), atol=1e-13)


def test_matrices():
    traced = Traced(lambda x: R.from_matrix(x.reshape(3, 3)).as_quat(), 9)
    rotations = R.from_quat(QUATERNIONS).as_matrix()
    bent = (rotations * RNG.uniform(0.01, 50, (9, 1, 1))) @ (np.eye(3) + 0.15 * RNG.normal(size=(9, 3, 3)))
    traced.assert_values(np.concatenate([rotations, bent, R.from_quat(EXACT).as_matrix()]).reshape(-1, 9))
    traced.assert_derivatives(rotations.reshape(-1, 9))
    if RELEASE >= (1, 16):
        assert np.isnan(traced.value(-np.eye(3).ravel())).all()
        assert np.isnan(traced.value((rotations[4] * [1, 0.01, 0.01]).ravel())).all()
    if RELEASE >= (1, 17):
        valid = Traced(lambda x: R.from_matrix(x.reshape(3, 3), assume_valid=True).as_quat(), 9)
        valid.assert_values(rotations.reshape(-1, 9))


@pytest.mark.parametrize(
    ("h", "line", "message"),
    [
        (lambda x: R.from_quat(x[:3]).as_quat(), "from_quat", r"\(4,\).*\(3,\)"),
        (lambda x: R.from_rotvec(x).as_quat(), "from_rotvec", r"\(3,\).*\(4,\)"),
        (lambda x: R.from_rotvec(x[0]).as_quat(), "from_rotvec", r"\(3,\).*not \(\)"),
        (lambda x: R.from_matrix(x.reshape(2, 2)).as_quat(), "from_matrix", r"\(3, 3\).*\(2, 2\)"),
        (lambda x: R.from_euler("xyz", x).as_quat(), "from_euler", r"\(3,\).*\(4,\)"),
        (lambda x: R.from_euler("xYz", x[:3]).as_quat(), "from_euler", "xYz"),
        (lambda x: R.from_quat(x).as_euler("xxz"), "as_euler", "xxz"),
        (lambda x: MOUNT.apply(x), "apply", r"\(3,\).*\(4,\)"),
        (lambda x: SEVERAL.apply([x[:3]] * 5), "apply", "2 and 5"),
        (lambda x: R.from_quat(x) * x[:3], "from_quat", "turn vectors with apply"),
        (lambda x: R.from_quat([x, x]).mean().as_quat(), "mean", "Rotation.mean has no traced form"),
        (lambda x: R.align_vectors([x[:3]], [V])[0].as_quat(), "align", "Rotation.align_vectors has no traced"),
        (lambda x: Slerp([0, 1], SEVERAL)(x[0]).as_quat(), "Slerp", "Slerp"),
    ],
)
def test_refusals(h, line, message):
    assert_refused(h, line, message)


def test_a_rotation_is_no_result():
    with pytest.raises(nlkf.ModelError, match="as_quat"):
        nlkf.ExtendedKalmanFilter(
            nlkf.Model(nlkf.Discrete(lambda x: R.from_quat(x)), nlkf.Sensor(1, 1)), [0, 0, 0, 1], 1
        )


def test_an_attitude_filter_from_rest():
    def f(x, dt):
        return [*(R.from_quat(x[:4]) * R.from_rotvec(x[4:] * dt)).as_quat(), *x[4:]]

    def h(x):
        return R.from_quat(x[:4]).inv().apply(V)

    z = V + 0.05 * RNG.normal(size=(10, 3))
    found, expected = (
        nlkf.ExtendedKalmanFilter(
            nlkf.Model(nlkf.Discrete(wrap(f), 1e-4), nlkf.Sensor(wrap(h), 0.01)), np.eye(7)[3], 0.01, t0=0
        ).filter(z)
        for wrap in (lambda function: function, nlkf.Function)
    )
    assert_allclose(found.x, expected.x, atol=1e-8)
