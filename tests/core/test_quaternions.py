"""Attitudes in states and readings."""

import copy
import pickle

import attitudes
import numpy as np
import pytest
from attitudes import MODEL, NAMES, P0, X0, angle_between, between, moved
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation
from zoo import EVERYTHING, FILTERS, assert_identical, part_of

import nlkf
from nlkf import Discrete, Model, Sensor
from nlkf import ExtendedKalmanFilter as EKF
from nlkf._core.space import Space

RECORD, TRUTH = attitudes.record()
IDENTITY = [0, 0, 0, 1.0]
FIXED = Model(Discrete(1), Sensor(1, 0.01, quaternions=[0]), quaternions=[0])


def test_move_and_difference_are_those_of_scipy():
    rng, space = np.random.default_rng(0), Space(10, (0,), (1, 6))
    sizes = np.concatenate([[0, 1e-300, 1e-9, np.pi - 1e-9], rng.uniform(0, np.pi, 200)])[:, None]
    errors = Rotation.random(len(sizes), 1).apply([1, 0, 0]) * sizes
    q = Rotation.random(len(sizes), 2)
    x = np.column_stack([sizes, q.as_quat(), sizes, -q.as_quat()])
    shift = np.column_stack([sizes, errors, sizes, -errors])
    end = space.moved(x, shift)
    assert_allclose(end[:, 1:5], (q * Rotation.from_rotvec(errors)).as_quat(), atol=1e-15)
    assert_allclose(space.difference(end, x), shift, atol=2e-15)
    assert_allclose(space.difference(end * [1, *[-3] * 4, *[1] * 5], x), shift, atol=2e-15)
    assert not space.difference(x, x).any()


@pytest.mark.parametrize("root", [False, True])
def test_against_a_multiplicative_filter_by_hand(root):
    flt = EKF(MODEL, X0, P0, t0=0, square_root=root)
    for result, (x, P) in zip((flt.filter(**RECORD), flt.smooth(**RECORD)), attitudes.by_hand(**RECORD)):
        assert_allclose(result.x, x, atol=1e-11)
        assert_allclose(result.P, P, atol=1e-13)


@pytest.mark.quick_cases("ekf", "filter-smoother", "root-unscented")
def test_every_filter_is_near_the_extended_one_on_every_path(make, tmp_path):
    record, truth = attitudes.record(tracks=9)
    record["z"][::2, 3, :2] = record["z"][1, 5] = np.nan
    flt = make(MODEL, X0, P0, t0=0)
    result, usual = flt.smooth(**record, keep=EVERYTHING), EKF(MODEL, X0, P0, t0=0).smooth(**record)
    assert_allclose(np.linalg.norm(result.x[..., :4], axis=-1), 1, atol=1e-15)
    if make is not FILTERS["projection-printed"]:  # which is known to harm precise readings
        assert_allclose(nlkf.diagnostics.rmse(result, truth), nlkf.diagnostics.rmse(usual, truth), rtol=0.1)
        assert_allclose(result.std, usual.std, rtol=0.15)
    one = record | {"z": record["z"][2]}
    assert_identical(flt.smooth(**one, keep=EVERYTHING), result, 2)

    expected = flt.filter(**one)
    for k, (t, z, u) in enumerate(zip(one["t"], one["z"], one["u"])):
        flt.update(z, u=u, t=t)
        if k == 9:
            flt.save(tmp_path / "saved")
            flt = make(MODEL, IDENTITY + [0] * 3, 1).load(tmp_path / "saved")
    assert_array_equal(flt.x, expected.x_final)
    assert_array_equal(flt.P, expected.P_final)
    assert (flt.K.shape, flt.S.shape) == ((6, 6), (6, 6))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ekf", "iterated-second", "posterior"])
def test_recorded_rows_give_the_same_bits(name):
    model = attitudes.model(sensor=Sensor(NAMES[:4], 0.01))
    record = attitudes.record(8, 9, of=model)[0]
    flt = FILTERS[name](model, X0, P0, t0=0)
    assert_identical(flt.smooth(**record, keep=EVERYTHING), flt.compile().smooth(**record, keep=EVERYTHING))


@pytest.mark.quick_cases("ekf", "cubature")
def test_neither_signs_nor_the_world_frame_matter(make):
    def run(world, flips):
        sensors = {
            "fields": attitudes.model(fields=world.apply(attitudes.FIELDS)).sensors,
            "star": Sensor(NAMES[:4], 0.1),
        }
        model = Model(MODEL.dynamics, sensors, states=NAMES, quaternions=[0])
        x0 = [*flips[0] * (world * Rotation.from_quat(X0[:4])).as_quat(), 0, 0, 0]
        star = (world * Rotation.from_quat(TRUTH[:, :4])).as_quat() * flips
        result = make(model, x0, P0, t0=0).smooth(**RECORD | {"z": {"fields": RECORD["z"], "star": star}})
        return (world.inv() * Rotation.from_quat(result.x[:, :4])).as_quat(), result.P

    q, P = run(Rotation.identity(), np.ones((25, 1)))
    turned, turned_P = run(Rotation.from_rotvec([2, 1, -1]), np.resize([-1, 1, -2.0], (25, 1)))
    assert angle_between(q, turned).max() < 1e-9
    assert_allclose(turned_P, P, atol=1e-11)


def test_an_attitude_that_is_read_directly(make):
    """With equal spreads the estimate goes half of the way, along the arc."""
    reading = Rotation.from_rotvec([0, 0.3, 0.4])
    result = make(FIXED, IDENTITY, 0.01).filter([-reading.as_quat()], keep=EVERYTHING)
    assert_allclose(Rotation.from_quat(result.x[0]).as_rotvec(), [0, 0.15, 0.2], atol=1e-9)
    assert result.innovation.shape == (1, 3)
    assert_allclose(np.array([0, 0.6, 0.8]) @ result.P[0] @ [0, 0.6, 0.8], 0.005)


def test_a_reading_lacks_its_attitude_if_it_lacks_a_part():
    model = Model(Discrete(1), Sensor(NAMES[:5], [1, 1, 1, 3]), states=NAMES[:5], quaternions="qx")
    flt, z = EKF(model, [*IDENTITY, 0], 1), [0.1, 0.2, 0.3, np.nan, 4]
    result = flt.filter([z], sigma=[[np.nan, np.nan, 1, 1]], keep=EVERYTHING)
    assert_allclose(result.x[0], [*IDENTITY, 2])
    assert_array_equal(result.innovation[0], [np.nan, np.nan, np.nan, 4])
    assert nlkf.diagnostics.nis(result).dof == 1
    flt.update(z, R=[np.nan, np.nan, np.nan, 1])
    assert_array_equal(flt.innovation, result.innovation[0])


@pytest.mark.parametrize("name", ["unscented", "cubature", "gauss-hermite"])
def test_points_that_are_turned_past_pi_keep_their_spread(name):
    flt = FILTERS[name](FIXED, X0[:4], np.diag([0.1, 0.2, 5.0]), t0=0)
    assert_allclose(flt.forecast(1).P_final, flt.P, atol=1e-12)


@pytest.mark.slow
def test_the_second_order_terms_are_those_of_the_errors():
    """Against differences of x [+] delta, for a function that bends both what it is given and what it gives."""

    def f(x):
        return [
            *attitudes.times(x[:4], attitudes.exp(x[4:] + attitudes.seen_from(x[:4], np.array([0.3, 0, 0.4])))),
            *x[4:],
        ]

    def g(delta):
        return between(np.array(f(moved(X0, delta))), np.array(f(X0)))

    steps, P = 1e-4 * np.eye(6), P0 + 0.002 * np.eye(6, k=4) + 0.002 * np.eye(6, k=-4)
    A = np.array([g(a) - g(-a) for a in steps]).T / 2e-4
    D = np.array([[g(a + b) - g(a - b) - g(b - a) + g(-a - b) for a in steps] for b in steps]).T / 4e-8
    for wrap in lambda f: f, nlkf.Function:
        result = nlkf.SecondOrderFilter(Model(Discrete(wrap(f)), MODEL.sensors, quaternions=0), X0, P, t0=0).forecast(1)
        assert_allclose(between(result.x[0], np.array(f(X0))), np.trace(D @ P, axis1=1, axis2=2) / 2, atol=2e-7)
        assert_allclose(result.P[0], A @ P @ A.T + np.einsum("aij,bji->ab", D @ P, D @ P) / 2, atol=2e-7)


def test_the_iterated_filter_and_smoother_find_the_least_squares_attitude():
    record = part_of(RECORD, slice(1))
    x0, spread = moved(X0, np.array([0.5, -0.4, 0.3, 0, 0, 0])), np.diag([0.3, 0.1, 0.2, 1, 1, 1])

    def residuals(delta):
        read = MODEL.sensors.h(moved(x0, delta)) - record["z"][0]
        return np.concatenate([delta / np.sqrt(np.diag(spread)), read / np.sqrt(attitudes.R)])

    delta = least_squares(residuals, np.zeros(6)).x
    for _ in range(20):  # by the slope, as the cost resolves only half of the digits
        slope = np.transpose([residuals(delta + e) - residuals(delta - e) for e in 1e-5 * np.eye(6)]) / 2e-5
        delta -= np.linalg.lstsq(slope, residuals(delta), rcond=None)[0]
    best = moved(x0, delta)
    iterated = nlkf.IteratedExtendedKalmanFilter(MODEL, x0, spread, iterations=50, tolerance=1e-10)
    assert angle_between(iterated.filter(**record).x, best) < 1e-8
    assert angle_between(EKF(MODEL, x0, spread).filter(**record).x, best) > 1e-2
    assert angle_between(EKF(MODEL, x0, spread).smooth(**record, iterations=30).x, best) < 1e-8


@pytest.mark.quick_sample(1)
@pytest.mark.parametrize(
    ("integration", "called"), [({"step": 0.01}, False), ({}, False), ({}, True), ({"stiff": True}, False)]
)
def test_continuous_dynamics(integration, called):
    """The rate depends on the attitude, and the whole turn is more than a revolution."""

    def f(x):
        rate = np.array([3, 0, 1]) + attitudes.seen_from(x[:4], np.array([0, 0, 0.5])) - x[4:]
        return [*attitudes.times(x[:4], np.array([*rate, 0])) / 2, *-0.1 * x[4:]]

    def end(x):
        return solve_ivp(lambda t, x: f(x), (0, 2.5), x, "DOP853", rtol=1e-12, atol=1e-13).y[:, -1]

    Phi = np.array([between(end(moved(X0, d)), end(moved(X0, -d))) for d in 1e-5 * np.eye(6)]).T / 2e-5
    model = Model(nlkf.Continuous(nlkf.Function(f) if called else f, **integration), MODEL.sensors, quaternions=0)
    result = EKF(model, X0, P0, t0=0).forecast(2.5)
    assert_allclose(result.x[0], end(X0), atol=1e-7)
    assert_allclose(result.P[0], Phi @ P0 @ Phi.T, atol=1e-7)


@pytest.mark.parametrize("name", ["second", "cubature"])
def test_the_mean_of_continuous_dynamics_has_the_drift_of_correlated_errors(name):
    """An error about x with a bias about y turns the mean about z, by half their covariance for each second."""
    P = 1e-4 * np.eye(6)
    P[0, 4] = P[4, 0] = 0.9e-4
    x0 = [*IDENTITY, 0, 0, 0]
    model = Model(nlkf.Continuous(attitudes.spin), MODEL.sensors, quaternions=0)
    mean = FILTERS[name](model, x0, P, t0=0).forecast([1.0], u=[[0, 0, 0]]).x[0]
    assert_allclose(between(mean, np.array(x0))[:3], [0, 0, -0.45e-4], atol=1e-8)


@pytest.mark.parametrize("integration", [{}, {"step": 0.05}, {"rtol": 1e-6}])
def test_simulated_errors_match_the_covariance(integration):
    model = attitudes.model(**integration)
    record, truth = attitudes.record(15, 400, of=model, P0=P0 / 25)  # within which the model is nearly linear
    for run in EKF.filter, EKF.smooth:
        result = run(EKF(model, X0, P0 / 25, t0=0), **record)
        assert nlkf.diagnostics.nees(result, truth).ratio == pytest.approx(1, abs=0.07)


@pytest.mark.quick_sample(5)
def test_called_functions(make):
    record = part_of(RECORD, slice(3))
    called, traced = (make(model, X0, P0, t0=0) for model in (attitudes.model(nlkf.Function), MODEL))
    if getattr(called._method.rule, "order", 0):
        record = part_of(RECORD, slice(1))
    assert_allclose(called.smooth(**record).x, traced.smooth(**record).x, atol=2e-6)


def test_a_jacobian_by_hand_is_in_the_errors():
    def h(x):
        return attitudes.seen_from(x[:4], attitudes.FIELDS[1])

    def with_jacobian(jacobian):
        return attitudes.model(sensor=Sensor(nlkf.Function(h, jacobian), 1))

    right = with_jacobian(lambda x: np.hstack([attitudes.skew(h(x)), np.zeros((3, 3))]))
    assert nlkf.diagnostics.check_derivatives(right, X0, u=[0, 0, 0])
    assert not nlkf.diagnostics.check_derivatives(with_jacobian(lambda x: np.eye(3, 6)), X0, u=[0, 0, 0])
    with pytest.raises(nlkf.ModelError, match=r"shape \(3, 7\), where \(3, 6\)"):
        EKF(with_jacobian(lambda x: np.eye(3, 7)), X0, P0).update([0, 0, 1])


def test_tables_plots_and_intervals():
    pd = pytest.importorskip("pandas")
    errors = ["qx_angle", "qy_angle", "qz_angle", *NAMES[4:]]
    shuffled = pd.DataFrame(P0, errors, errors).iloc[::-1, ::-1]
    flt = EKF(MODEL, pd.Series(X0, NAMES)[::-1], shuffled, t0=0)
    assert_array_equal(flt.P, P0)
    result = flt.filter(**RECORD, keep=EVERYTHING)
    assert list(result.to_pandas())[:13] == NAMES + [f"{name}_std" for name in errors]
    assert list(result.to_xarray().P.error) == errors
    assert len(result.plot(-TRUTH)) == 13
    lower, upper = result.interval(0.6827)
    draws = [moved(result.x[-1], d) for d in np.random.default_rng(0).multivariate_normal([0] * 6, result.P[-1], 2000)]
    assert_allclose((upper - lower)[-1] / 2, np.std(draws, axis=0), rtol=0.06)
    assert "qx_angle" in repr(nlkf.diagnostics.compare([flt], truth=TRUTH, **RECORD))
    assert nlkf.diagnostics.cramer_rao(MODEL, X0, P0, RECORD["t"], t0=0, u=RECORD["u"]).shape == (25, 6, 6)


def test_states_are_made_of_length_one():
    flt = EKF(FIXED, [0, 0, 3, 4], 1)
    assert_allclose(flt.x, [0, 0, 0.6, 0.8])
    flt.predict()
    flt.x = [0, 2, 0, 0]
    for twin in flt, copy.deepcopy(flt), pickle.loads(pickle.dumps(flt)):
        assert_array_equal(twin.x, [0, 1, 0, 0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: EKF(MODEL, X0, np.eye(7)), r"P0 has shape \(7, 7\), but the state has 7 components, and so 6 errors"),
        (lambda: EKF(MODEL, np.zeros(7), 1), r"x0\[0\] begins a quaternion that is all zeros"),
        (lambda: EKF(Model(Discrete(1, np.ones(4)), Sensor(1, 1), quaternions=0), IDENTITY, 1), "Q has.*3 errors"),
        (lambda: EKF(Model(Discrete(1), Sensor(1, np.eye(4), quaternions=0)), IDENTITY, 1), "4 values, and so 3"),
        (lambda: EKF(Model(Discrete(1), Sensor(1, 1), quaternions=[0, 1, 2, 3]), IDENTITY, 1), "only the first"),
        (lambda: EKF(Model(Discrete(1), Sensor(1, 1), quaternions=1), IDENTITY, 1), "each takes four of the 4"),
        (lambda: EKF(Model(Discrete(1), Sensor(1, 1), quaternions=0, angles=2), IDENTITY, 1), "part of a quaternion"),
        (lambda: EKF(FIXED, IDENTITY, 1).filter([IDENTITY, [0] * 4]), r"z\[1, 0\] begins a quaternion"),
        (lambda: EKF(FIXED, IDENTITY, 1).update([0] * 4), r"z\[0\] begins a quaternion"),
        (lambda: EKF(FIXED, IDENTITY, 1).filter([IDENTITY], sigma=[[1] * 4]), r"sigma has shape \(1, 4\).*\(T, 3\)"),
        (
            lambda: nlkf.StatisticalLinearizationFilter(FIXED, IDENTITY, 1, expectation=print),
            "expectation.*quaternions",
        ),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("options", [{}, {"lag": 40}])
@pytest.mark.parametrize("square_root", [False, True])
def test_the_smoother_carries_back_a_correction_of_over_half_a_turn(square_root, options):
    """A bias about one axis is read only at the end. The attitude then behaves as a plain angle about that axis."""
    t = np.arange(1.0, 31)
    z, Q, P0 = np.where(t > 28, 0.17, np.nan), [1e-6] * 3 + [1e-8], [1e-4] * 3 + [0.04]

    def turn(x):
        return [*(Rotation.from_quat(x[:4]) * Rotation.from_rotvec(x[4] * np.array([0, 0, 1]))).as_quat(), x[4]]

    spatial = nlkf.Model(nlkf.Discrete(turn, Q), nlkf.Sensor(lambda x: x[4], 1e-6), quaternions=[0])
    planar = nlkf.Model(nlkf.Discrete([[1, 1], [0, 1]], Q[2:]), nlkf.Sensor([0, 1], 1e-6))
    found = nlkf.ExtendedKalmanFilter(spatial, [0, 0, 0, 1, 0], P0, t0=0, square_root=square_root).smooth(z, **options)
    plain = nlkf.KalmanFilter(planar, [0, 0], P0[2:], t0=0).smooth(z)
    assert plain.x[-1, 0] > 5
    assert_allclose(found.x[:, 4], plain.x[:, 1], atol=1e-9)
    gap = Rotation.from_quat(found.x[:, :4]).inv() * Rotation.from_rotvec(plain.x[:, :1] * [0, 0, 1])
    assert gap.magnitude().max() < 1e-8
