"""`simulate`: what a seed promises, the moments of nonlinear motion, memory, and sensors at their own times."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad
from zoo import stopped_by_ctrl_c

import nlkf
from nlkf import Continuous, Discrete, Model, Sensor, simulate
from nlkf._run import supply
from nlkf._simulate import Simulator

TRACKS = 20_000


def assert_mean(samples, expected, slack=0):
    """To within four standard errors, and so many standard deviations more."""
    assert abs(samples.mean() - expected) < samples.std() * (4 / np.sqrt(len(samples)) + slack)


@pytest.mark.parametrize("long_run", [1 << 18, 7])
@pytest.mark.parametrize("step", [None, 0.5])
def test_a_seed_gives_each_track_its_run_of_numpys_numbers(step, long_run, monkeypatch):
    """The layout of release 0.2.0: the start, then each row's steps and its reading, and at a fixed step some spare."""
    monkeypatch.setattr(supply, "_LONG_RUN", long_run)
    rows, steps, tracks = 5, 2 if step else 1, 11
    model = Model(Continuous(0, Q=4, step=step) if step else Discrete(1, Q=4), Sensor(1, 9))
    used, rng, twin = 1 + rows * (steps + 1), np.random.default_rng(3), np.random.default_rng(3)
    runs = simulate(model, 1, np.arange(1, rows + 1), t0=0, P0=16, tracks=tracks, seed=rng)
    numbers = twin.standard_normal((tracks, used + (rows + 1) * bool(step)))
    by_row = numbers[:, 1:used].reshape(tracks, rows, steps + 1)
    x = 1 + 4 * numbers[:, :1] + np.cumsum(2 * by_row[..., :steps].sum(axis=2) / np.sqrt(steps), axis=1)
    assert_allclose(runs.x[..., 0], x, atol=1e-13)
    assert_allclose(runs.z[..., 0], x + 3 * by_row[..., steps], atol=1e-13)
    assert rng.random() == twin.random()


def test_a_start_within_bounds_takes_further_numbers_as_released():
    model = Model(Discrete(1), Sensor(1, 1), bounds={0: (0, 0.5)})
    rng, needed, expected = np.random.default_rng(0), 2, []
    for tracks in 8, 12:
        numbers = rng.standard_normal((tracks, needed))
        while not (inside := (numbers > 0) & (numbers < 0.5))[:, :-1].any(axis=1).all():
            numbers, needed = np.hstack([numbers, rng.standard_normal((tracks, 2 * needed))]), 3 * needed
        expected += [row[first] + row[first + 1] for row, first in zip(numbers, inside.argmax(axis=1))]
    assert_allclose(simulate(model, 0, [0], P0=1, tracks=20, seed=0).z.ravel(), expected)


@pytest.mark.parametrize("options", [{}, {"stiff": True}, {"step": 0.1}], ids=str)
@pytest.mark.quick_sample(1)
def test_a_track_has_the_same_bits_whatever_its_neighbours_and_compiled_or_not(options, monkeypatch):
    swing = Continuous(lambda x: [x[1], -9 * np.sin(x[0])], Q=lambda x: [0, 1 + x[0] ** 2], **options)
    model = Model(swing, {"angle": Sensor(lambda x: x[0], 1, angles=[0]), "rate": Sensor([0, 1], 1)}, angles=[0])

    def run(tracks):
        t = {"angle": [0.5, 1, 2], "rate": [1, 1.5]}
        runs = simulate(model, [1, 0], t, t0=0, P0=1, tracks=tracks, seed=1)
        return np.concatenate([runs.x, *runs.z.values()], axis=-1)

    many = run(9)
    assert_array_equal(run(1), many[:1])
    assert_array_equal(run(6), many[:6])
    monkeypatch.setattr(Simulator, "_eager", True)
    assert_array_equal(run(9), many)


@pytest.mark.parametrize(("q", "turn"), [(0.01, 0), (1, 0), (0.01, 2 * np.pi), (0.1, 20)])
@pytest.mark.quick_sample(1)
def test_a_vehicle_whose_heading_wanders(q, turn):
    """E exp(i heading) = exp(rate t), from which the first two moments of the position follow by quadrature."""
    model = Model(Continuous(lambda x: [np.cos(x[2]), np.sin(x[2]), turn], Q=[0, 0, q]), Sensor([1, 0, 0], 1))
    east, north, _ = simulate(model, [0, 0, 0], [1.0], t0=0, tracks=TRACKS, seed=0).x[:, 0].T
    rate = 1j * turn - q / 2
    mean = np.expm1(rate) / rate
    whole = 2 * (np.expm1(rate) / rate - 1) / rate  # the real part is E |position|^2
    twice = 2j * turn - 2 * q
    square = 2 * (np.exp(rate) * np.expm1(twice - rate) / (twice - rate) - np.expm1(twice) / twice) / rate
    assert_mean(east, mean.real, 0.01)
    assert_mean(north, mean.imag, 0.01)
    assert east.std() == pytest.approx(np.sqrt((whole.real + square.real) / 2 - mean.real**2), rel=0.04)
    assert north.std() == pytest.approx(np.sqrt((whole.real - square.real) / 2 - mean.imag**2), rel=0.04)


@pytest.mark.slow
def test_curvature_reaches_a_state_through_another():
    """The double integral of the square of an integrated random walk has the mean t^5 / 60."""
    model = Model(Continuous(lambda x: [x[1], x[2] ** 2, x[3], 0], Q=[0, 0, 0, 1]), Sensor([1, 0, 0, 0], 1))
    x = simulate(model, np.zeros(4), [1, 2, 3], t0=0, tracks=TRACKS, seed=0).x
    assert_mean(x[:, 0, 1], 1 / 12)
    assert_mean(x[:, 2, 1], 3**4 / 12)
    assert_mean(x[:, 2, 0], 3**5 / 60)


@pytest.mark.parametrize(
    ("force", "potential"),
    [
        (lambda x: x - x**3, lambda x: x**4 / 4 - x**2 / 2),
        (lambda x: -np.tanh(20 * x), lambda x: np.log(np.cosh(20 * x)) / 20),
    ],
    ids=["two wells", "friction"],
)
@pytest.mark.quick_sample(1)
def test_rows_far_apart_have_the_stationary_distribution(force, potential):
    x = simulate(Model(Continuous(force, Q=1), Sensor(1, 1)), 0, [10, 20], t0=0, tracks=4000, seed=0).x.ravel()
    mass, second = (quad(lambda x, k=k: x**k * np.exp(-2 * potential(x)), -15, 15, points=[0])[0] for k in (0, 2))
    assert_mean(x**2, second / mass)


@pytest.mark.parametrize("interval", [200, 2000])
@pytest.mark.quick_sample(1)
def test_a_long_interval_from_an_unstable_point(interval):
    x = simulate(Model(Continuous(lambda x: x - x**3, Q=1), Sensor(1, 1)), 0, [interval], t0=0, tracks=4, seed=0).x
    assert (abs(x) < 3).all()


@pytest.mark.slow
def test_faint_noise_on_an_orbit_is_not_swamped_by_the_integrators_error():
    def gravity(x):
        return [*x[2:], *-3.986e14 * x[:2] / np.hypot(*x[:2]) ** 3]

    model, start = Model(Continuous(gravity, Q=[0, 0, 1e-8, 1e-8]), Sensor(np.eye(2, 4), 100)), [7e6, 0, 0, 7.6e3]
    runs = simulate(model, start, 60 * np.arange(1, 51), t0=0, tracks=200, seed=0)
    expected = nlkf.ExtendedKalmanFilter(model, start, 0, t0=0).filter(runs.z, runs.t)
    assert nlkf.diagnostics.nees(expected, runs).ratio == pytest.approx(1, abs=0.1)


@pytest.mark.slow
def test_a_bound_holds_within_an_interval():
    """A speed that is reflected at 0 has the mean sqrt(2 t / pi)."""
    model = Model(Continuous([[0, 1], [0, 0]], Q=[0, 1]), Sensor([1, 0], 1), bounds={1: (0, None)})
    position = simulate(model, [0, 0], [2], t0=0, tracks=2000, seed=0).x[:, 0, 0]
    assert position.min() > -0.01
    assert position.mean() == pytest.approx(2 / 3 * np.sqrt(16 / np.pi), rel=0.04)


@pytest.mark.slow
def test_a_wide_random_walk_of_an_attitude():
    """The mean trace of the rotation decays as 3 exp(-q t), which no one Gaussian turn gives."""
    model = Model(Continuous(lambda x: 0 * x, Q=1), Sensor(lambda x: x[0], 1), quaternions=[0])
    scalar = simulate(model, [0, 0, 0, 1], [1, 6], t0=0, tracks=4000, seed=0).x[..., 3]
    for row, t in enumerate([1, 6]):
        assert_mean(4 * scalar[:, row] ** 2 - 1, 3 * np.exp(-t))


def test_a_path_that_ends_fails_its_track():
    with pytest.warns(nlkf.FilterWarning, match="1 of 2 tracks failed, first track 1"):
        simulate(Model(Continuous(lambda x: x**2, Q=1e-4), Sensor(1, 1)), [[-1], [1]], [2], t0=0, seed=0)


def test_a_short_step_is_not_called_too_long_and_a_long_one_is():
    def run(step, drag):
        cart = Continuous(lambda x: [x[1], x[2] - drag * x[1] ** 2, -x[2] / 20], Q=[0, 0, 1e-2], step=step)
        return simulate(Model(cart, Sensor([1, 0, 0], 1)), [0, 10, 0], np.arange(1, 11), t0=0, tracks=50, seed=0)

    run(0.01, 1e-3)
    with pytest.warns(nlkf.FilterWarning, match="too long"):
        run(1, 0.15)


def test_memory_does_not_grow_with_the_steps(monkeypatch):
    monkeypatch.setattr(supply, "_LONG_RUN", 1000)
    model = Model(Continuous(-1, Q=1, step=1e-3), Sensor(1, 1))
    simulate(model, 0, [1], t0=0)
    tracemalloc.start()
    simulate(model, 0, [100], t0=0, seed=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 100_000 / 4


@pytest.mark.parametrize("options", [{}, {"step": 1e-3}], ids=str)
@pytest.mark.quick_sample(1)
def test_ctrl_c_stops_it(options):
    model = Model(Continuous(lambda x: x - x**3, Q=1, **options), Sensor(1, 1))
    simulate(model, 0, [1], t0=0)
    with stopped_by_ctrl_c(after=0.1):
        simulate(model, 0, 5e3 * np.arange(1, 1000), t0=0)


def test_sensors_read_at_their_own_times():
    sensors = {"fast": Sensor(1, 1e-12), "slow": Sensor(lambda x, t: x / (t - 0.1), 1e-12), "idle": Sensor(1, 1)}
    model = Model(Continuous(lambda u: u, Q=0), sensors)
    t = {"fast": 0.1 * np.arange(1, 7), "slow": [0.25, 0.3, 0.6], "u": [0.1, 0.45, 0.6]}
    runs = simulate(model, 0, t, t0=0, u=[1, 1, 2], seed=0)
    assert_allclose(runs.t, [0.1, 0.2, 0.25, 0.3, 0.4, 0.45, 0.5, 0.6])
    assert_allclose(runs.x[:, 0], [0.1, 0.2, 0.25, 0.3, 0.4, 0.45, 0.55, 0.75])
    assert_allclose(runs.z["fast"][:, 0], [0.1, 0.2, np.nan, 0.3, 0.4, np.nan, 0.55, 0.75], atol=1e-5)
    assert_allclose(runs.z["slow"][:, 0], [np.nan, np.nan, 5 / 3, 1.5, np.nan, np.nan, np.nan, 1.5], atol=1e-5)
    assert np.isnan(runs.z["idle"]).all()
    with pytest.raises(ValueError, match="t has the key 'other'"):
        simulate(model, 0, {"other": [1]}, u=1)


def test_own_times_for_each_track_and_their_bound():
    model = Model(Continuous(0, Q=1), {"a": Sensor(1, 1), "b": Sensor(1, 2)})
    t = {"a": [[1, 2, 3], [1]], "b": [1.5, 2]}
    runs = simulate(model, 0, t, t0=0, seed=0)
    assert_array_equal(runs.t, [[1, 1.5, 2, 3], [1, 1.5, 2, np.nan]])
    assert_array_equal(np.isnan(runs.z["a"][..., 0]), [[0, 1, 0, 0], [0, 1, 1, 1]])
    result = nlkf.KalmanFilter(model, 0, 1, t0=0).filter(runs.z, runs.t)
    assert_allclose(nlkf.diagnostics.cramer_rao(model, 0, 1, t, t0=0), result.P)
