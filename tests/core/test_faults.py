"""The faults that users of other libraries meet, each over every filter."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from zoo import TURN, TURN_PRIOR, TURN_Q, TURN_R, assert_close, range_bearing, turn, turn_readings

import nlkf
from nlkf import Continuous, Discrete, Model, Sensor


@pytest.mark.parametrize("variance", [1.0, 1e-10, 1e30])
def test_a_reading_counts_once_in_any_units(make, variance):
    flt = make(Model(Discrete(1), Sensor(1, variance)), 0, variance)
    flt.update(variance**0.5)
    assert_allclose([flt.x.item() / variance**0.5, flt.P.item() / variance, flt.K.item()], 0.5, rtol=1e-14)


def test_updates_in_a_row_and_before_any_prediction(make):
    flt = make(Model(Discrete(2, Q=1), Sensor(1, 1)), 0, 1)
    for step in 1.0, 2.0, None, None, 3.0, 4.0:
        flt.predict() if step is None else flt.update(step)
    prior = 16 / 3 + 5
    assert_allclose([flt.x.item(), flt.P.item()], np.array([4 / prior + 7, 1]) / (1 / prior + 2))


def test_zero_noise_and_zero_variances(make):
    model = Model(Discrete([[1, 1], [0, 1]], Q=0), Sensor([1, 0], R=0))
    flt, z = make(model, [0.1, 0], [0, 4], t0=0), 0.1 + 0.3 * np.arange(1, 6)
    for result in flt.filter(z), flt.smooth(z):
        assert_allclose(result.x, np.column_stack([z, 0 * z + 0.3]), rtol=1e-12)
        assert_allclose(result.P, 0, atol=1e-14)
        assert np.array_equal(result.P, result.P.swapaxes(1, 2))


def test_exact_readings_of_a_nonlinear_model(make):
    runs = turn_readings()
    model = Model(TURN.dynamics, Sensor(lambda x: x[:2], R=0), angles=[3])
    result = make(model, TURN_PRIOR[0], [4, 4, 1, 0.01, 0], t0=0).smooth(runs.x[:, :2])
    assert_allclose(result.x[:, :2], runs.x[:, :2], rtol=1e-10)
    assert_allclose(result.std[:, :2], 0, atol=1e-6)
    make(model, result.x_final, result.P_final)  # what a filter gives is a covariance to another


def test_contradicting_exact_readings_fail(make):
    result = make(Model(Discrete(1), Sensor(1, 0)), 0, 1).filter([1, 1, 2], errors="ignore")
    assert (result.status, result.failed_at) == (nlkf.Status.SINGULAR_INNOVATION, 2)


def test_one_component_missing(make):
    z = turn_readings().z
    alone = make(
        Model(TURN.dynamics, Sensor(lambda x: range_bearing(x)[1], TURN_R[1], angles=0), angles=[3]), *TURN_PRIOR, t0=0
    ).filter(z[:, 1])
    result = make(TURN, *TURN_PRIOR, t0=0).filter(z * [np.nan, 1])
    assert_close(result, alone.x, alone.P)
    assert_allclose(result.log_likelihood, alone.log_likelihood)


@pytest.mark.quick_sample(6)
@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("wrap", [lambda f: f, nlkf.Function])
@pytest.mark.parametrize("options", [None, {}, {"lag": 2}, {"iterations": 3}])
def test_angles_across_pi(make, continuous, wrap, options):
    """The same as the problem turned by 90 degrees, in which nothing comes near pi."""

    def model(offset):
        def rates(x):
            return [x[2] * np.cos(x[3] + offset), x[2] * np.sin(x[3] + offset), 0, x[4], 0]

        def step(x):
            moved = x + np.array(rates(x))
            return [*moved[:3], np.arctan2(np.sin(moved[3]), np.cos(moved[3])), moved[4]]

        def h(x):
            c, s = np.cos(offset), np.sin(offset)
            return [np.hypot(x[0], x[1]), np.arctan2(c * x[1] - s * x[0], c * x[0] + s * x[1]), x[3]]

        dynamics = Continuous(wrap(rates), TURN_Q, step=1) if continuous else Discrete(wrap(step), TURN_Q)
        return Model(dynamics, Sensor(wrap(h), [1, 1e-4, 0.01], angles=[1, 2]), angles=[3])

    def run(offset):
        flt = make(model(offset), x0 - offset * heading, TURN_PRIOR[1], t0=0)
        readings = np.angle(np.exp(1j * (z - offset))) * [0, 1, 1] + z * [1, 0, 0]
        return flt.filter(readings) if options is None else flt.smooth(readings, **options)

    x0, heading = np.array([-100, 1.5, 3, 3.0, 0.07]), np.eye(5)[3]
    if "iterations" in (options or {}) and isinstance(make(TURN, *TURN_PRIOR), nlkf.OrthogonalProjectionFilter):
        options = {}
    z = nlkf.simulate(model(0), x0, np.arange(1, 9), t0=0, seed=1).z
    assert np.all(np.ptp(z[:, 1:], axis=0) > 6)
    result, turned = run(0), run(np.pi / 2)
    x = turned.x.copy()
    x[:, 3] = np.angle(np.exp(1j * (x[:, 3] + np.pi / 2)))
    assert_close(result, x, turned.P, 1e-8 if wrap is not nlkf.Function else 1e-4)


def test_a_heading_that_is_hardly_known(make):
    """Sigma points then lie more than pi apart."""
    model = Model(Discrete(lambda x: x + 0.1, Q=0.01), Sensor("heading", 0.04), states=["heading"], angles=[0])
    result = make(model, 0, 30, t0=0).filter([2.0], keep=("x", "P", "P_prior"))
    assert_allclose([result.P_prior.item(), result.x.item()], [30.01, 0.1 + 1.9 * 30.01 / 30.05])


@pytest.mark.quick_sample(17)
@pytest.mark.parametrize("options", [None, {}, {"iterations": 3}])
def test_rescaling_the_states_changes_nothing(make, options):
    z, units = turn_readings().z, np.array([1e-9, 1e9, 1e-4, 1e6, 1e-9])

    def run(s):
        model = Model(
            Discrete(lambda x, dt: s * np.array(turn(x / s, dt)), TURN_Q * s**2),
            Sensor(lambda x: s[:2] * np.array(range_bearing(x / s)), TURN_R * s[:2] ** 2),
        )
        flt = make(model, TURN_PRIOR[0] * s, TURN_PRIOR[1] * np.outer(s, s), t0=0)
        if options is None or isinstance(flt, nlkf.OrthogonalProjectionFilter):
            return flt.filter(z * s[:2])
        return flt.smooth(z * s[:2], **options)

    scaled = run(units)
    assert_close(run(np.ones(5)), scaled.x / units, scaled.P / np.outer(units, units))


BAD_RECORDS = [
    ({"z": [1, 2, 3], "t": [1, 3, 2]}, r"backwards at row 2: t\[2\] is 2.0.*sort"),
    ({"z": np.ones((2, 2, 1)), "t": [[1, 2], [2, 1]]}, r"backwards.*t\[1, 1\]"),
    ({"z": [1], "t": [-1]}, r"t\[0\] is -1.0, before.*t0"),
    ({"z": [1], "dt": -1}, "dt must be.*not negative"),
    ({"z": [1, np.inf]}, r"z\[1\] is inf.*NaN"),
    ({"z": np.ones((4, 9))}, r"z has shape \(4, 9\).*z\[..., None\]"),
    ({"z": [1, 2], "R": [1, -1]}, r"R\[1, 0, 0\] is -1.0"),
]
BAD_PRIORS = [
    ([[1, 2], [2, 1]], "P0 is not positive semidefinite.*off-diagonal"),
    ([[1e-18, 2e-18], [2e-18, 1e-18]], "P0 is not positive semidefinite"),
    ([[0, 0.1], [0.1, 1]], "P0 is not positive semidefinite"),
    ([[1, 0.5], [0.1, 1]], r"not symmetric: P0\[0, 1\] is 0.5 and P0\[1, 0\] is 0.1.*transpose"),
    ([np.eye(2), [[1, 2], [2, 1]]], r"P0\[1\] is not positive"),
    ([1, -1], r"P0\[1\] is -1.0"),
    ([1, np.nan], r"P0\[1\] is nan"),
]


def test_bad_input_names_the_argument_the_place_and_the_mend(make):
    model = Model(Discrete(1), Sensor([1, 0], 1))
    for arguments, message in BAD_RECORDS:
        with pytest.raises(ValueError, match=message):
            make(model, [0, 0], 1, t0=0).filter(**arguments)
    for P0, message in BAD_PRIORS:
        with pytest.raises(ValueError, match=message):
            make(model, [0, 0], P0)


def test_a_failed_track_is_nan_from_there_and_is_reported_once(make):
    model = Model(Discrete(lambda x, u: np.sqrt(x + u), 1e-4), Sensor(1, 1e-2))
    flt, z, u = make(model, 1, 1e-4, t0=0), np.ones((5, 6, 1)), np.zeros((5, 6, 1))
    u[3, 2] = u[4, 0] = -9
    with pytest.warns(nlkf.FilterWarning, match="2 of 5 tracks failed, first track 3 at step 2: the pred.*Remedy") as w:
        result = flt.filter(z, u=u)
    assert len(w) == 1
    assert w[0].filename == __file__
    assert list(result.failed_at) == [-1, -1, -1, 2, 0]
    for each in result, flt.smooth(z, u=u, errors="ignore"):
        assert list(np.isnan(each.x[..., 0]).sum(axis=1)) == [0, 0, 0, 4, 6]
    assert np.isnan([result.log_likelihood[3], result.x_final[3, 0]]).all()
    assert list(flt.resume(result).filter(z, u=0 * u, errors="ignore").status) == [0, 0, 0, 1, 1]
    with pytest.raises(nlkf.FilterError, match="track 3 at step 2"):
        flt.filter(z, u=u, errors="raise")


@pytest.mark.parametrize(
    "noise", [lambda x: x[0] - 5, lambda x: [[1, x[0] + 2], [x[0] + 2, 1]], lambda x: np.log(-x - 1)]
)
def test_noise_that_is_no_covariance_fails(noise):
    for model in Model(Discrete(1, noise), Sensor(1, 1)), Model(Discrete(1), Sensor(1, noise)):
        result = nlkf.KalmanFilter(model, [0, 0], 1, t0=0).filter([[0, 0]], errors="ignore")
        assert result.status is nlkf.Status.INVALID_NOISE


def test_real_time_smoother_meets_the_same_faults():
    def smoother(R, P0, **options):
        return nlkf.RealTimeSmoother(Model(Continuous([[0, 1], [0, 0]], step=1), Sensor(1, R)), [0, 0], P0, **options)

    for variance in 1, 1e-10:
        assert_allclose(
            smoother(variance, variance, threshold=0).filter([[variance**0.5, np.nan]] * 2, t=[0, 0]).x[:, 0],
            np.array([1 / 2, 2 / 3]) * variance**0.5,
        )
    assert_allclose(smoother(0, [0, 1], t0=0).filter([[1, 1], [2, 1]]).x, [[1, 1], [2, 1]])
    z, s = nlkf.problems.hamasaki().simulate(1, 0).z[0], 1e-9
    assert_allclose(smoother(0.1 * s**2, s**2, t0=0).filter(z * s).x / s, smoother(0.1, 1, t0=0).filter(z).x, rtol=1e-9)
