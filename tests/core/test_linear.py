"""On a linear model every filter and smoother gives the exact conditional Gaussian."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import JointGaussian, van_loan
from zoo import assert_close

import nlkf
from nlkf import Continuous, Discrete, Model, Sensor

A = np.array([[0, 1, 0], [-0.5, -0.3, 1], [0, 0, -0.2]])
B = np.array([0.0, 1.0, 0.5])
H = np.array([[1, 0, 0.3], [0.2, 1, 0]])
R = np.array([[0.3, 0.1], [0.1, 0.2]])
Q = np.diag([0, 0.1, 0.3])
X0, P0 = np.array([1.0, -1.0, 0.5]), np.array([[2, 0.3, 0], [0.3, 1, 0], [0, 0, 0]])
DISCRETE = Model(Discrete(lambda x, u, dt: x + dt * (A @ x + B * u[0]), lambda dt: Q * dt), Sensor(H, R))
CONTINUOUS = Model(Continuous(lambda x, u: A @ x + B * u[0], Q, step=0.004), Sensor(H, R))

T = np.array([0.0, 0.3, 0.3, 1.0, 1.1, 1.9, 2.0, 2.0, 3.2])
rng = np.random.default_rng(1)
U, Z = rng.normal(size=len(T)), rng.normal(size=(len(T), 2))
Z[1, 0] = Z[4] = Z[7, 1] = np.nan


def exact(continuous, noise=R):
    steps = []
    for dt, u in zip(np.diff(T, prepend=0), U):
        if continuous:
            F, Qd = van_loan(np.block([[A, B[:, None]], [np.zeros((1, 4))]]), np.pad(Q, (0, 1)), dt)
            steps.append((F[:3, :3], F[:3, 3] * u, Qd[:3, :3]))
        else:
            steps.append((np.eye(3) + dt * A, dt * B * u, Q * dt))
    return JointGaussian(X0, P0, steps, H, noise, Z)


@pytest.mark.parametrize("continuous", [False, True])
def test_filter_and_likelihood(make, continuous):
    result = make(CONTINUOUS if continuous else DISCRETE, X0, P0).filter(Z, T, u=U, keep=("x", "P", "log_likelihoods"))
    assert_close(result, *exact(continuous).estimates(0))
    assert_allclose([result.log_likelihood, result.log_likelihoods.sum()], exact(continuous).log_likelihood(), 1e-9)
    assert np.array_equal(result.P, result.P.swapaxes(1, 2))


@pytest.mark.quick_sample(34)
@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("lag", [None, 0, 1, 3, 50])
def test_smoother_is_batch_least_squares(make, continuous, lag):
    result = make(CONTINUOUS if continuous else DISCRETE, X0, P0).smooth(Z, T, u=U, lag=lag)
    assert_close(result, *exact(continuous).estimates(len(T) if lag is None else lag))


def test_iterating_the_smoother_changes_nothing(make):
    flt = make(DISCRETE, X0, P0)
    if isinstance(flt, nlkf.OrthogonalProjectionFilter):
        with pytest.raises(ValueError, match="iterations"):
            flt.smooth(Z, T, u=U, iterations=3)
    else:
        assert_close(flt.smooth(Z, T, u=U, iterations=3), *exact(False).estimates(len(T)))


def test_noise_reading_by_reading(make):
    sigma = np.random.default_rng(2).uniform(0.1, 2, Z.shape)
    flt, matrices = make(DISCRETE, X0, P0), sigma[:, :, None] * [[1, 0.4], [0.4, 1]] * sigma[:, None]
    assert_close(flt.filter(Z, T, u=U, R=matrices), *exact(False, matrices).estimates(0))
    assert_close(
        flt.smooth(Z, T, u=U, sigma=np.where(np.isnan(Z), np.nan, sigma)),
        *exact(False, matrices * np.eye(2)).estimates(len(T)),
    )


def test_sensors_in_turn_equal_one_joint_sensor(make):
    model = Model(DISCRETE.dynamics, {"a": Sensor(H[0], 0.3), "b": Sensor(H[1], 0.2)})
    result = make(model, X0, P0).smooth({"b": Z[:, 1], "a": Z[:, 0]}, T, u=U)
    assert_close(result, *exact(False, np.diag([0.3, 0.2])).estimates(len(T)))
    assert_allclose(result.log_likelihood, exact(False, np.diag([0.3, 0.2])).log_likelihood())


def test_histories_fit_together():
    r = nlkf.KalmanFilter(DISCRETE, X0, P0).filter(Z, T, u=U, keep=("x_prior", "P_prior", "innovation", "S", "nis"))
    assert_allclose(r.innovation, Z - r.x_prior @ H.T)
    assert_allclose(r.S, H @ r.P_prior @ H.T + R + 0 * Z[:, None] * Z[:, :, None])
    assert_allclose(
        r.nis[[0, 1, 4]],
        [r.innovation[0] @ np.linalg.solve(r.S[0], r.innovation[0]), r.innovation[1, 1] ** 2 / r.S[1, 1, 1], np.nan],
    )


def random_case(n, m, rows, rng, sparse=False):
    F, H = np.eye(n) * 0.8 + rng.normal(size=(n, n)) * 0.3 / n**0.5, rng.normal(size=(m, n))
    if sparse:
        F, H = np.triu(np.tril(F, 1), -1), np.eye(m, n) * H
    Q, R, P0 = (
        root @ root.T / len(root) + 0.1 * np.eye(len(root)) for root in (rng.normal(size=(s, s)) for s in (n, m, n))
    )
    return Model(Discrete(F, Q), Sensor(H, R)), rng.normal(size=n), P0, [(F, 0, Q)] * rows, H, R


@given(
    n=st.integers(1, 9),
    m=st.integers(1, 5),
    tracks=st.integers(1, 11),
    rows=st.integers(1, 6),
    gaps=st.sampled_from([0, 0.3, 0.9]),
    root=st.booleans(),
    order=st.permutations(range(3)),
    stride=st.sampled_from([1, 2, -1]),
    seed=st.integers(0, 99),
    kind=st.sampled_from([nlkf.KalmanFilter, nlkf.CubatureKalmanFilter, nlkf.SecondOrderFilterSmoother]),
)
def test_any_shape_stride_and_mask(tape, n, m, tracks, rows, gaps, root, order, stride, seed, kind):
    rng = np.random.default_rng(seed)
    model, x0, P0, steps, H, R = random_case(n, m, rows, rng)
    store = rng.normal(size=np.array([tracks, rows, m])[order] * abs(stride))
    z = store[::stride, ::stride, ::stride].transpose(np.argsort(order))
    z = np.ma.masked_array(z, rng.random(z.shape) < gaps) if gaps else z
    result = kind(model, x0, P0, t0=0, square_root=root).smooth(z, workers=2)
    expected = [JointGaussian(x0, P0, steps, H, R, track).estimates(rows) for track in np.ma.filled(z, np.nan)]
    assert_close(result, *map(np.array, zip(*expected)))


@pytest.mark.quick_sample(4)
@pytest.mark.parametrize(("n", "m"), [(13, 7), (20, 34), (60, 1), (57, 20)])
@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("root", [False, True])
def test_large_models(n, m, sparse, root):
    rng = np.random.default_rng(n)
    model, x0, P0, steps, H, R = random_case(n, m, 4, rng, sparse)
    z = rng.normal(size=(3, 4, m))
    z[1, 2, 0] = np.nan
    flt = nlkf.KalmanFilter(model, x0, P0, t0=0, square_root=root)
    expected = [JointGaussian(x0, P0, steps, H, R, track) for track in z]
    assert_close(flt.smooth(z), *map(np.array, zip(*(each.estimates(4) for each in expected))))
    assert_allclose(flt.filter(z).log_likelihood, [each.log_likelihood() for each in expected])
    assert np.array_equal(flt.filter(z).P[1], flt.filter(z[1]).P)


@pytest.mark.quick_sample(17)
@pytest.mark.parametrize(
    ("F", "offset", "rows"),
    [
        ([[0.8, 0.2], [0.2, 0.8]], 0, 300),
        ([[0.9, 0.3], [0.1, 0.2]], 0, 25),
        ([[0.5, 0], [0, 0.9]], 1, 700),
        ([[1, 0.5], [0, 0.6]], 0, 200),
    ],
)
@pytest.mark.parametrize("prior", [1, 1e6])
def test_smoothing_dynamics_that_shrink_without_noise(make, F, offset, rows, prior):
    """Then every state is a known function of the first, and that one a plain least-squares estimate."""
    maps, means = [np.eye(2)], [np.zeros(2)]
    for _ in range(rows - 1):
        maps.append(F @ maps[-1])
        means.append(F @ means[-1] + offset)
    maps, means, z = np.array(maps), np.array(means), np.sin(np.arange(rows))
    design = maps.sum(axis=1)
    P = np.linalg.inv(np.eye(2) / prior + design.T @ design)
    x = P @ design.T @ (z - means.sum(axis=1))
    flt = make(Model(Discrete(lambda x: F @ x + offset), Sensor([1, 1], 1)), [0, 0], prior)
    result = flt.smooth(z, errors="ignore")  # the readings are not the model's, which it says
    assert_close(result, means + maps @ x, maps @ P @ maps.swapaxes(1, 2), 1e-6)


def test_likelihood_of_a_long_record_does_not_overflow():
    z = np.random.default_rng(0).normal(0, 1e-40, 5000)
    result = nlkf.KalmanFilter(Model(Discrete(1), Sensor(1, 1e-80)), 0, 0).filter(z)
    assert_allclose(result.log_likelihood, -0.5 * np.sum(z**2 / 1e-80 + np.log(2 * np.pi * 1e-80)), 1e-12)


@pytest.mark.parametrize(
    "f",
    [
        lambda x: x**2,
        np.abs,
        np.floor,
        lambda x: np.where(x > 0, x, 0),
        lambda x: 1 / x,
        nlkf.Function(np.tanh),
        nlkf.Function(lambda x: x**3),
    ],
)
def test_kalman_filter_refuses_what_is_not_affine(f):
    with pytest.raises(nlkf.ModelError, match=r"not affine.*ExtendedKalmanFilter"):
        nlkf.KalmanFilter(Model(Discrete(f), Sensor(1, 1)), 0.0, 1)


@pytest.mark.parametrize("wrap", [lambda f: f, nlkf.Function])
def test_kalman_filter_takes_what_is_affine_in_the_state(wrap):
    model = Model(Discrete(wrap(lambda x, t: np.where(t > 1, x / 2, x * np.cos(t)) + t**2)), Sensor(1, 1))
    assert_allclose(nlkf.KalmanFilter(model, 4.0, 0, t0=0).forecast([2, 3], errors="ignore").x.ravel(), [4, 6])


def test_a_root_of_noise_keeps_a_variance_whose_neighbour_is_only_rounding():
    """Sigma points give the noise-free state a slope of 1e-17, and so a noise that is slightly indefinite."""
    dynamics = nlkf.Continuous(lambda x, t: [x[1] - 0.3 * x[0] + np.cos(t), -2 * x[1]], Q=[0.2, 0])
    prior, z = (nlkf.Model(dynamics, nlkf.Sensor([1, 1], 0.5)), [1, 1], [[0.4, 0.1], [0.1, 0.4]]), np.cos(np.arange(12))
    found = nlkf.CubatureKalmanFilter(*prior, t0=0, square_root=True).filter(z, dt=0.25)
    assert_allclose(found.std, nlkf.KalmanFilter(*prior, t0=0).filter(z, dt=0.25).std, rtol=1e-6)


def test_sigma_points_follow_a_rate_that_drives_an_angle_past_pi():
    model = nlkf.Model(nlkf.Discrete([[1, 25], [0, 1]]), nlkf.Sensor([0, 1], 1), angles=[0])
    assert_allclose(nlkf.UnscentedKalmanFilter(model, [0, 0], 0.04, t0=0).forecast(1).P[0], [[25.04, 1], [1, 0.04]])
