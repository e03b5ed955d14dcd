"""Bounds on states, by truncation."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import truncnorm
from zoo import EVERYTHING, assert_identical

import nlkf
from nlkf import Discrete, KalmanFilter, Model, Sensor
from nlkf import ExtendedKalmanFilter as EKF


def reactor(unit=1.0, bounded=True):
    """Haseltine and Rawlings's 2A -> B, read by its total pressure."""

    def react(x):
        left = x[0] / (1 + 0.032 * x[0] / unit)
        return [left, x[1] + (x[0] - left) / 2]

    bounds = {0: (0, None), 1: (0, None)} if bounded else None
    return Model(Discrete(react, 1e-6 * unit**2), Sensor([1, 1], 0.01 * unit**2), bounds=bounds)


RUNS = nlkf.simulate(reactor(), [3, 1], np.arange(101), tracks=500, seed=0)


def shifted(bounds, by, Q=0):
    return Model(Discrete(lambda x: x + by, Q), Sensor(1, 1), bounds=bounds)


def exact_tail(edge):
    with mpmath.workdps(80):
        mean = mpmath.npdf(edge) / mpmath.ncdf(-mpmath.mpf(edge))
        return float(mean - edge), float(1 - mean * (mean - edge))


@pytest.mark.parametrize("root", [False, True])
def test_a_cut_gives_the_moments_of_what_is_left_however_far_out(root):
    edges = np.array([1e-9, 0.3, 1, 2.99, 3.01, 5, 40, 1e3, 1e6])
    model = Model(Discrete(lambda x, by: x - [by, 0]), Sensor(1, 1), params={"by": 0}, bounds={0: (0, None)})
    flt = KalmanFilter(model, [0, 0], [[4, 1], [1, 1]], t0=0, square_root=root)
    result = flt.forecast(1, params={"by": 2 * edges})
    past, share = np.array([exact_tail(edge) for edge in edges]).T
    assert_allclose(result.x_final, np.column_stack([2 * past, (edges + past) / 2]), rtol=1e-11)
    assert_allclose(result.P_final[:, 0, 0], 4 * share, rtol=1e-9)
    assert_allclose(result.P_final[:, 1, 1], 1 - (1 - share) / 4, rtol=1e-11)


def test_an_upper_bound_after_an_update(make):
    flt = make(Model(Discrete(1), Sensor(1, 1), bounds={-1: (None, 1)}), 0, 1)
    flt.update(4)
    left = truncnorm(-np.inf, -np.sqrt(2), 2, np.sqrt(0.5))
    assert_allclose([flt.x[0], flt.P[0, 0]], left.stats(), rtol=1e-12)


def test_a_state_with_no_variance_is_clipped():
    result = KalmanFilter(shifted({0: (-1, 1), 1: (None, 9)}, [0.7, 0]), [0, 0], [0, 1], t0=0).forecast([1, 2, 3])
    assert_array_equal(result.x, [[0.7, 0], [1, 0], [1, 0]])
    assert_array_equal(result.P_final, np.diag([0, 1]))


def test_a_spread_far_wider_than_the_bounds():
    result = KalmanFilter(shifted({0: (0, 1e-3)}, 1), 0, 1e200, t0=0).forecast(1)
    assert 0 < result.x_final < 1e-3 and 1e-4 < result.std[0] < 3e-3


@pytest.mark.parametrize("unit", [1, 1e-12, 1e9])
def test_the_reactor(unit):
    def final(model):
        result = EKF(model, np.array([0.1, 4.5]) * unit, 36 * unit**2).filter(RUNS.z * unit, errors="ignore")
        rmse = np.linalg.norm(nlkf.diagnostics.rmse(result, RUNS.x * unit, per_step=True)[-1]) / unit
        return rmse, np.median(nlkf.diagnostics.nees(result, RUNS.x * unit).values[:, -1])

    assert_allclose(final(reactor(unit, False)), [3.719, 8296], rtol=0.1)
    assert_allclose(final(reactor(unit)), [0.014, 1.3], rtol=0.15)


@pytest.mark.quick_sample(3)
def test_nothing_that_is_reported_lies_outside(make, tmp_path):
    """A state is driven against its bounds in turn."""

    def f(x, t):
        return [x[0] + 0.3 * np.cos(t / 3) + 0.1 * x[1], 0.9 * x[1]]

    model = Model(Discrete(f, [0.01, 0.01]), Sensor(lambda x: x[0] + 0.1 * x[0] ** 2, 0.04), bounds={0: (0, 1)})
    runs = nlkf.simulate(model, [0.5, 0], np.arange(1, 31), t0=0, P0=1, tracks=9, seed=1)
    flt, options = make(model, [0.5, 0], 1, t0=0), {"errors": "ignore"}
    filtered, smoothed = (run(runs.z, keep=EVERYTHING, **options) for run in (flt.filter, flt.smooth))
    others = [flt.smooth(runs.z, lag=2, **options).x, flt.forecast(runs.t, **options).x, *filtered.interval(), runs.x]
    if not flt._method.step:
        others.append(flt.smooth(runs.z, iterations=5, **options).x)
    for x in filtered.x, filtered.x_prior, smoothed.x, *others:
        assert 0 <= x[..., 0].min() <= x[..., 0].max() <= 1
    assert nlkf.diagnostics.rmse(filtered, runs.x)[0] < 0.18  # that of the readings themselves
    assert_identical(flt.smooth(runs.z[4], keep=EVERYTHING, **options), smoothed, 4)
    for k, z in enumerate(runs.z[4]):
        flt.predict()
        assert_array_equal(flt.x, filtered.x_prior[4, k]) if flt._method.passes == 1 else None
        flt.update(z)
        flt.save(tmp_path / "saved")
        assert_array_equal(flt.load(tmp_path / "saved").x, filtered.x[4, k])


def test_recorded_rows_give_the_same_bits():
    flt = EKF(reactor(), [0.1, 4.5], 36)
    usual = flt.smooth(RUNS.z[:9], keep=EVERYTHING)
    assert_identical(flt.compile().smooth(RUNS.z[:9], keep=EVERYTHING), usual)


def test_smoothing_carries_a_cut_back():
    """With no noise in between, the earlier state is the later one less the shift."""
    flt = KalmanFilter(shifted({0: (None, 1)}, 1.5), 0, 1)
    result = flt.smooth([np.nan, np.nan])
    mean, variance = truncnorm(-np.inf, -0.5, 1.5).stats()
    assert_allclose(result.x[:, 0], [mean - 1.5, mean])
    assert_allclose(result.P[:, 0, 0], variance)


def test_iterations_stay_where_h_exists():
    model = Model(Discrete(1), Sensor(lambda x: np.log(x), 0.01), bounds={0: (1e-3, None)})
    result = nlkf.IteratedExtendedKalmanFilter(model, 5, 100, iterations=30).filter([np.log(0.1)])
    assert result.x_final == pytest.approx(0.1, rel=1e-3)


def test_a_simulation_starts_from_the_part_of_the_prior_within():
    starts = nlkf.simulate(shifted({0: (0, None)}, 0), 0.5, [0], P0=1, tracks=20_000, seed=0).x
    assert_allclose([starts.mean(), starts.var()], truncnorm(-0.5, np.inf, 0.5).stats(), atol=0.015)


def test_a_checkpoint_knows_its_bounds(tmp_path):
    KalmanFilter(shifted(None, 0), 5, 1).save(tmp_path / "saved")
    with pytest.raises(ValueError, match="bounds None"):
        KalmanFilter(shifted({0: (0, 1)}, 0), 0, 1).load(tmp_path / "saved")


def test_an_assignment_outside_is_refused():
    flt = KalmanFilter(shifted({0: (0, 1)}, 0), 0, 1)
    flt.predict()
    with pytest.raises(ValueError, match=r"x\[0\] is 2.0, outside its bounds \(0, 1\)"):
        flt.x = [2.0]
    assert flt.x == 0


@pytest.mark.parametrize(
    ("bounds", "more", "message"),
    [
        ({0: (1, 1)}, {}, "low must be below high"),
        ({0: (np.nan, 1)}, {}, r"each of bounds\[0\] must be finite"),
        ({0: 1}, {}, r"must be \(low, high\)"),
        ([(0, 1)], {}, "must be a dict"),
        ({"level": (0, 1)}, {}, "bounds names the state 'level'"),
        ({4: (0, 1)}, {}, "only 4 components"),
        ({3: (0, 2), -1: (0, 3)}, {}, "twice"),
        ({0: (1, None)}, {}, r"x0\[0\] is 0.0, outside its bounds \(1, inf\)"),
        ({0: (0, 1)}, {"angles": 0}, "both angles and bounds"),
        ({3: (0, 1)}, {"quaternions": 0}, "part of a quaternion"),
    ],
)
def test_refusals(bounds, more, message):
    with pytest.raises((TypeError, ValueError), match=message):
        EKF(Model(Discrete(1), Sensor(1, 1), bounds=bounds, **more), [0, 0, 0, 1], 1)


@pytest.mark.quick_sample(14)
@pytest.mark.parametrize("square_root", [False, True])
@pytest.mark.parametrize("edge", [1e-3, 0.5, 2.9, 3.1, 30])
@pytest.mark.parametrize("width", [1e-6, 0.03, 0.3, 0.99, 1.01, 4, 50])
def test_two_bounds_leave_the_moments_of_what_lies_between(edge, width, square_root):
    with mpmath.workdps(40):
        pieces = mpmath.linspace(0, min(width, 12 / (1 + edge / 4)), 5)
        mass, first, second = (
            mpmath.quad(lambda y, k=k: y**k * mpmath.exp(-y * (edge + y / 2)), pieces) for k in range(3)
        )
        mean, variance = float(first / mass), float(second / mass - (first / mass) ** 2)
    for side in 1, -1:
        model = shifted({0: sorted([0, side * width])}, -side * edge)
        result = KalmanFilter(model, 0, 1, t0=0, square_root=square_root).forecast(1)
        assert_allclose([side * result.x.item(), result.P.item()], [mean, variance], rtol=1e-9)


def test_a_bound_that_is_met_twice_with_no_reading_between_warns():
    tank = Model(nlkf.Continuous([[0, 1], [0, 0]], Q=[0, 1e-3]), Sensor([1, 0], 1), bounds={0: (0, None)})
    flt, t = KalmanFilter(tank, [1, -1], [1, 0.04], t0=0), np.arange(1.0, 21)
    flt.forecast(20.0)
    flt.filter(np.zeros(20), t)
    with pytest.warns(nlkf.FilterWarning, match="crossed a bound again"):
        flt.forecast(t)
    with pytest.warns(nlkf.FilterWarning, match="crossed a bound again"):
        for _ in t:
            flt.predict(1)
