"""The particle filter, against the Kalman filter, a grid filter and the published figures."""

import ctypes
import subprocess
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.spatial.transform import Rotation
from scipy.special import gammaln

import nlkf
from nlkf import Continuous, Discrete, Likelihood, Model, ParticleFilter, Sensor, Status
from nlkf._codegen.libraries import compiler
from nlkf._demos import growth

LINEAR = Model(Discrete([[0.9, 0.3], [0, 0.8]], [[0.3, 0.1], [0.1, 0.2]]), Sensor(np.eye(2), [[1, 0.4], [0.4, 2]]))
WALK = Model(Discrete(1, 1), Sensor(1, 1))


def readings(model, x0, rows=20, seed=0, **options):
    return nlkf.simulate(model, x0, np.arange(1, rows + 1), t0=0, P0=1, seed=seed, **options).z


def test_the_generators_known_answers(tmp_path):
    """Those that Salmon, Moraes, Dror and Shaw publish with Random123, for Threefry-2x64 with 20 rounds."""
    (tmp_path / "a.c").write_text(
        '#define LANES 1\n#include "random.h"\n'
        "void draw(unsigned long long *v) { threefry(&(Stream){v[2], v[3], v[0], 0}, v[1], v); }"
    )
    command = [*compiler(), "-shared", "-fPIC", "-w", "-I", Path(nlkf._core.__file__).parent, "a.c", "-o", "a.so"]
    subprocess.run([*command, "-I", Path(__file__).parents[2] / "src/nlkf/_core"], cwd=tmp_path, check=True)
    for given, expected in [
        ([0] * 4, [0xC2B6E3A8C2C69865, 0x6F81ED42F350084D]),
        ([2**64 - 1] * 4, [0xE02CB7C4D95D277A, 0xD06633D0893B8B68]),
        (
            [0x243F6A8885A308D3, 0x13198A2E03707344, 0xA4093822299F31D0, 0x082EFA98EC4E6C89],
            [0x263C7D30BB0F0AF1, 0x56BE8361D3311526],
        ),
    ]:
        ctypes.CDLL(str(tmp_path / "a.so")).draw(words := (ctypes.c_uint64 * 4)(*given))
        assert words[:2] == expected


def test_the_noise_is_normal_and_independent(width):
    flt = ParticleFilter(
        Model(Discrete(np.zeros((3, 3)), 1), Sensor([[1, 0, 0]], 1)), np.zeros((2, 3)), 1, particles=50_000, seed=0
    )
    draws = [flt.particles]
    for _ in range(2):
        flt.predict()
        draws.append(flt.particles)
    columns = np.transpose(draws, (2, 0, 1, 3)).reshape(50_000, -1)
    assert stats.kstest(columns.ravel(), "norm").pvalue > 1e-3
    for power in 1, 2:
        shifted = np.hstack([columns, np.roll(columns, 8, axis=0)]) ** power
        assert abs(np.corrcoef(shifted.T) - np.eye(36)).max() < 4.5 / 50_000**0.5


@pytest.mark.parametrize("count", [1, 7, 16, 1003])
def test_resampling_is_systematic(width, count):
    """Each particle has the whole number of children next below or above its due."""
    flt = ParticleFilter(Model(Discrete(1, 1e-30), Sensor(1, count**2 / 9)), 0, 1, particles=count, resample=1, seed=1)
    flt.particles = np.arange(count)
    flt.update(count / 3)
    due = count * flt.weights
    assert_allclose(due / count, (weights := stats.norm(count / 3, count / 3).pdf(np.arange(count))) / weights.sum())
    flt.predict()
    assert (abs(np.bincount(np.round(flt.particles[:, 0]).astype(int), minlength=count) - due) < 1).all()


def test_the_error_falls_with_the_root_of_the_number():
    z = readings(LINEAR, [0, 0])
    z[3, 0] = z[7] = np.nan
    exact, counts = nlkf.KalmanFilter(LINEAR, [0, 0], 1, t0=0).filter(z), np.array([100, 1000, 10_000])
    runs = [ParticleFilter(LINEAR, np.zeros((24, 2)), 1, t0=0, particles=n, seed=0).filter(z) for n in counts]
    for name in "x", "P":
        errors = [np.mean((getattr(run, name) - getattr(exact, name)) ** 2) ** 0.5 for run in runs]
        assert np.polyfit(np.log(counts), np.log(errors), 1)[0] == pytest.approx(-0.5, abs=0.05)


@pytest.mark.parametrize("resample", [0, 0.5, 1])
def test_the_likelihood_is_unbiased(resample):
    z = readings(LINEAR, [0, 0], 6)
    z[2, 1] = np.nan
    exact = nlkf.KalmanFilter(LINEAR, [0, 0], 1, t0=0).filter(z).log_likelihood
    flt = ParticleFilter(LINEAR, np.zeros((20_000, 2)), 1, t0=0, particles=21, resample=resample, seed=0)
    ratios = np.exp(flt.filter(z, keep=(), errors="ignore").log_likelihood - exact)
    assert abs(ratios.mean() - 1) < 3.5 * stats.sem(ratios) < 0.06


def grid_filter(z, mean, variance, density):
    grid = np.linspace(-8, 8, 801)
    chance, moves = stats.norm.pdf(grid) * 0.02, stats.norm(mean(grid), variance(grid) ** 0.5).pdf(grid[:, None]) * 0.02
    means, total = [], 0
    for reading in z:
        chance = moves @ chance * (1 if np.isnan(reading) else density(reading, grid))
        total, chance = total + np.log(chance.sum()), chance / chance.sum()
        means.append(chance @ grid)
    return means, total


def counts(z, x):
    return z * (x + 1) - np.exp(x + 1) - gammaln(z + 1)


@pytest.mark.parametrize(
    ("dynamics", "sensor", "variance", "density"),
    [
        (Discrete(0.8, 0.2), Likelihood(counts), lambda x: 0.2, lambda z, x: stats.poisson(np.exp(x + 1)).pmf(z)),
        (
            Discrete(0.8, lambda x: 0.2 + 0.1 * x**2),
            Sensor(1, lambda x: 1 + np.exp(x)),
            lambda x: 0.2 + 0.1 * x**2,
            lambda z, x: stats.norm(x, (1 + np.exp(x)) ** 0.5).pdf(z),
        ),
        (
            Discrete(lambda x, w: 0.8 * x + w * np.sqrt(0.2 + 0.1 * x**2), 1),
            Sensor(nlkf.Function(lambda x: x**2), 4),
            lambda x: 0.2 + 0.1 * x**2,
            lambda z, x: stats.norm(x**2, 2).pdf(z),
        ),
    ],
    ids=["Poisson counts", "noise that depends on the state", "w, and a Function"],
)
def test_a_grid_filter(dynamics, sensor, variance, density):
    z = np.array([2, 0, 1, np.nan, 4, 3, 0, 2])
    means, likelihood = grid_filter(z, lambda x: 0.8 * x, variance, density)
    result = ParticleFilter(Model(dynamics, sensor), 0, 1, t0=0, particles=20_000, seed=0).filter(z)
    assert_allclose(result.x[:, 0], means, atol=0.06)
    assert result.log_likelihood == pytest.approx(likelihood, abs=0.06)


@pytest.mark.slow
def test_the_growth_models_figures():
    """On other data the figures are 5.53, 4.68 and 4.59, and 21.4 and 7.79 for the EKF and UKF."""
    trial = growth.run(300, 0)
    errors = [np.mean((x - trial.truth) ** 2) ** 0.5 for x in trial.estimates.values()]
    assert_allclose(errors, [21.4, 7.79, 5.53, 4.68, 4.59], rtol=0.04)


@pytest.mark.parametrize("options", [{}, {"step": 0.1}])
def test_continuous_dynamics_with_inputs_uneven_times_and_two_sensors(options):
    sensors = {"a": Sensor(lambda x, u: x[0] + u[0], 0.5), "b": Sensor([[0, 1]], 1, gate=0.999)}
    model = Model(Continuous(lambda x, u: [x[1], u[0] - x[0] - 0.5 * x[1]], [0, 0.5], **options), sensors)
    t, u = np.array([0.3, 0.3, 1, 1.1, 2.5, 3]), np.arange(6) % 2
    z = nlkf.simulate(model, [0, 0], t, t0=0, P0=1, u=u, seed=0).z
    z["a"][2], z["b"][4] = np.nan, 30
    keep = "x", "P", "x_prior", "innovation", "S", "nis", "rejected"
    exact = nlkf.KalmanFilter(model, [0, 0], 1, t0=0).filter(z, t, u=u, keep=keep)
    result = ParticleFilter(model, [0, 0], 1, t0=0, particles=20_000, seed=0).filter(z, t, u=u, keep=keep)
    for name in "x", "P", "x_prior":
        assert_allclose(getattr(result, name), getattr(exact, name), atol=0.04)
    for name in "innovation", "S", "nis", "rejected":
        for sensor in sensors:
            assert_allclose(getattr(result, name)[sensor], getattr(exact, name)[sensor], atol=0.04, rtol=0.03)


def test_readings_with_their_own_noise_and_robust_ones():
    z, sigma = np.array([1, 0, 2, 40.0, 1]), np.array([0.5, 2, 1, 1, 3])
    model = Model(Discrete(1, 1), Sensor(1, 1, robust=0.95))
    kinds = nlkf.KalmanFilter(model, 0, 1), ParticleFilter(model, 0, 1, particles=50_000, seed=0)
    exact, result = (flt.filter(z, sigma=sigma, keep=("x", "weight")) for flt in kinds)
    assert_allclose(result.weight, exact.weight, rtol=0.02)
    assert_allclose(result.x, exact.x, atol=0.25)


def test_angles_across_pi():
    model = Model(Discrete(1, 0.02), Sensor(1, 0.05, angles=[0]), angles=[0])
    z = np.angle(-np.exp(0.3j * np.sin(np.arange(12))))
    exact = nlkf.KalmanFilter(model, np.pi, 0.1).filter(z)
    result = ParticleFilter(model, np.pi, 0.1, particles=20_000, seed=0).filter(z)
    assert_allclose(np.exp(1j * result.x), np.exp(1j * exact.x), atol=0.01)
    assert_allclose(result.P, exact.P, rtol=0.06)


def test_attitudes():
    model = Model(Discrete(lambda x: x, 0.005), Sensor(lambda x: x, 0.02, quaternions=[0]), quaternions=[0])
    start = Rotation.from_rotvec([0, 3, 0.5])
    z = (start * Rotation.from_rotvec(np.random.default_rng(0).normal(0, 0.1, (6, 3)))).as_quat()
    z[::2] *= -1
    exact = nlkf.ExtendedKalmanFilter(model, start.as_quat(), 0.02).filter(z)
    result = ParticleFilter(model, start.as_quat(), 0.02, particles=20_000, seed=0).filter(z)
    assert (Rotation.from_quat(result.x).inv() * Rotation.from_quat(exact.x)).magnitude().max() < 0.01
    assert_allclose(result.P, exact.P, atol=1e-3)


def test_particles_keep_within_bounds():
    flt = ParticleFilter(Model(Discrete(1, 1), Sensor(1, 1), bounds={0: (0, None)}), 0, 1, particles=20_000, seed=0)
    assert flt.particles.mean() == pytest.approx((2 / np.pi) ** 0.5, abs=0.02)
    flt.predict()
    assert flt.particles.min() >= 0


def test_a_prior_with_two_peaks():
    flt = ParticleFilter(Model(Discrete(1, 0.01), Sensor(abs, 0.1)), 0, 1, seed=0)
    flt.particles = np.repeat([-3, 3], [250, 750]) + 0.1 * np.random.default_rng(0).standard_normal(1000)
    assert flt.x == pytest.approx([1.5], abs=0.02) and (flt.weights == 1e-3).all()
    assert flt.filter([3.0, 3.0]).x[-1] == pytest.approx([1.5], abs=0.1)
    flt.x, flt.P = 7, 0.01
    assert abs(flt.particles - 7).max() < 0.6


def test_a_likelihood_leaves_out_the_terms_of_missing_components():
    terms = Likelihood(lambda z, x: -0.5 * (z - x) ** 2 - 0.5 * np.log(2 * np.pi), size=2)
    z = np.array([[1, np.nan], [np.nan, np.nan], [0, 2]])
    own, gaussian = (
        ParticleFilter(Model(LINEAR.dynamics, sensor), [0, 0], 1, seed=0).filter(z)
        for sensor in (terms, Sensor(np.eye(2), 1))
    )
    assert_allclose(own.x, gaussian.x, atol=1e-12)
    assert own.log_likelihood == pytest.approx(gaussian.log_likelihood)


def test_a_track_fails_only_when_all_its_particles_do():
    model = Model(Discrete(np.sqrt, 0.1), Likelihood(lambda z, x: np.where(abs(z - x) < 2, 0, -np.inf)))
    flt = ParticleFilter(model, [[1], [-9], [1]], 1, t0=0, seed=0)
    result = flt.filter(np.array([[1, 1], [1, 1], [1, 50.0]])[..., None], errors="ignore")
    assert list(result.status) == [Status.OK, Status.PREDICTION_NOT_FINITE, Status.NO_LIKELY_PARTICLE]
    assert list(result.failed_at) == [-1, 0, 1] and np.isfinite(result.P[0]).all()
    live = ParticleFilter(model, 1, 1, seed=0)
    before = live.particles
    with pytest.raises(nlkf.FilterError, match="as it was"):
        live.update(50)
    assert_array_equal(live.particles, before)


@pytest.mark.parametrize(
    ("model", "P0", "z", "words"),
    [
        (WALK, 1e8, [0.0], "collapsed.*more particles"),
        (WALK, 1, [0, 0, 0, 50.0], "collapsed"),
        (Model(Discrete(1, 1), Sensor(1, 1e-8)), 1e-8, np.arange(9) % 2, "collapsed"),
        (Model(Discrete(1, 0), Sensor(1, 1)), 1, np.zeros(20), "no noise.*Give every state some Q"),
        (Model(Discrete([[1, 1], [0, 1]], [1, 0]), Sensor([[1, 0]], 1)), 1, np.zeros(20), "no noise"),
    ],
)
def test_warnings(model, P0, z, words):
    with pytest.warns(nlkf.FilterWarning, match=words):
        ParticleFilter(model, np.zeros(np.shape(model.dynamics.f)[:1] or 1), P0, seed=0).filter(z)


@pytest.mark.parametrize(
    ("model", "x0"),
    [(LINEAR, [0, 0]), (growth.MODEL, 0), (Model(Discrete([[1, 1], [0, 1]], [0, 0.1]), Sensor([[1, 0]], 1)), [0, 0])],
)
def test_sound_runs_raise_no_alarm(model, x0):
    z = readings(model, x0, 100, tracks=100)
    assert not ParticleFilter(model, x0, 1, t0=0, seed=0).filter(z, keep=()).status.any()


def test_seeds():
    z = readings(WALK, 0, 5)
    first, again, other, fresh = (ParticleFilter(WALK, [[0], [0]], 1, seed=s).filter(z).x for s in (1, 1, 2, None))
    assert_array_equal(first, again)
    assert len({first[0, -1, 0], first[1, -1, 0], other[0, -1, 0], fresh[0, -1, 0]}) == 4


def test_a_large_batch_does_not_keep_its_particles(monkeypatch):
    monkeypatch.setattr(nlkf._base.limits, "KEPT_PARTICLES", 100_000)
    flt = ParticleFilter(WALK, 0, 1, seed=0)
    result = flt.filter(np.zeros((50, 2, 1)))
    assert sum(array.nbytes for array in result._arrays.values()) < 20_000
    with pytest.raises(ValueError, match="fewer tracks"):
        flt.resume(result)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: ParticleFilter(WALK, 0, 1, particles=0), "particles"),
        (lambda: ParticleFilter(WALK, 0, 1, particles=10**9), "particles"),
        (lambda: ParticleFilter(WALK, 0, 1, resample=500), "a share from 0 to 1"),
        (lambda: ParticleFilter(WALK, 0, 1, seed="a"), "seed"),
        (lambda: ParticleFilter(WALK, 0, 1).smooth([1.0]), "no smoother"),
        (lambda: ParticleFilter(Model(Discrete(1, 1), Sensor(1, 0)), 0, 1), "singular"),
        (lambda: setattr(ParticleFilter(WALK, 0, 1), "particles", np.zeros(5)), r"must be \(1000, 1\)"),
        (lambda: nlkf.KalmanFilter(Model(Discrete(1, 1), Likelihood(counts)), 0, 1), "ParticleFilter alone"),
        (
            lambda: ParticleFilter(Model(Discrete(1, 1), Likelihood(lambda z, x: stats.t.logpdf(z - x, 3))), 0, 1),
            "log_density cannot be traced: scipy.stats",
        ),
        (lambda: Model(Discrete(1, 1), Likelihood(lambda x: -x)), "argument z"),
        (
            lambda: ParticleFilter(Model(Discrete(1, 1), Likelihood(counts)), 0, 1).filter([1.0], sigma=[1]),
            "Likelihood",
        ),
    ],
)
def test_refusals(call, words):
    with pytest.raises((ValueError, TypeError), match=words):
        call()


@pytest.mark.parametrize("seed", range(4))
def test_a_wide_cloud_of_headings_has_its_circular_mean(seed):
    flt = ParticleFilter(Model(Discrete(1, 1e-4), Sensor(1, 1), angles=[0]), 3.0, 1.6**2, t0=0, seed=seed)
    flt.predict()
    assert abs(np.exp(1j * flt.x[0]) - np.exp(1j * np.angle(flt.weights @ np.exp(1j * flt.particles[:, 0])))) < 1e-9


def test_a_wide_cloud_of_attitudes_has_its_chordal_mean():
    model = Model(Discrete(1, 1e-4), Sensor(lambda x: x[0], 1), quaternions=[0])
    flt = ParticleFilter(model, [0, 0, 0, 1], [0.01, 0.01, 2.5], t0=0, seed=0)
    flt.predict()
    assert (Rotation.from_quat(flt.particles).mean(flt.weights).inv() * Rotation.from_quat(flt.x)).magnitude() < 1e-9


def test_a_bearing_opposite_the_cloud_is_far_from_it():
    model = Model(Discrete(1, 1e-4), Sensor(1, 0.01, angles=[0], gate=0.999), angles=[0])
    result = ParticleFilter(model, 0, 0.04, seed=0).filter([np.pi], keep=("S", "rejected"))
    assert result.rejected[0] and result.S.item() == pytest.approx(0.05, rel=0.15)


def test_noise_that_is_too_small_to_renew_the_particles_warns():
    rng = np.random.default_rng(0)
    u, z = rng.normal(size=(200, 3)), 0.1 * rng.normal(size=200)
    for Q, warns in (1e-9, True), (3e-3, False):
        flt = ParticleFilter(Model(Discrete(np.eye(3), Q), Sensor(lambda x, u: x @ u, 0.01)), np.zeros(3), 0.1, seed=0)
        with pytest.warns(nlkf.FilterWarning, match="too little to renew") if warns else nullcontext():
            flt.filter(z, u=u)


def test_a_transient_or_a_function_with_its_own_noise_is_no_depletion():
    fading = Model(Discrete(np.diag([0.9, 0.6]), [1, 0]), Sensor([1, 1], 1))
    assert ParticleFilter(fading, [0, 0], 1, t0=0, seed=0).filter(readings(fading, [0, 0], 100)).status == Status.OK
    rng = np.random.default_rng(0)
    drawn = Model(Discrete(nlkf.Function(lambda x: x + rng.normal())), Sensor(1, 0.5))
    assert ParticleFilter(drawn, 0, 1, t0=0, particles=200, seed=0).filter(np.zeros(6)).P[-1, 0, 0] > 0.2


def test_weight_that_is_lost_where_the_model_does_not_exist_is_told_of():
    rooted = Model(Discrete(lambda x: np.sqrt(x) ** 2, 0.01), Sensor(np.sqrt, 1))
    assert ParticleFilter(rooted, 4, 0.1, t0=0, seed=0).filter([2.0, 2.0]).status == Status.OK
    for run in lambda flt: flt.forecast([1]), lambda flt: flt.update(0.5):
        with pytest.warns(nlkf.FilterWarning, match="does not exist"):
            run(ParticleFilter(rooted, 0.3, 0.1, t0=0, seed=0))


def test_a_diffusion_that_touches_zero_keeps_its_mean():
    dynamics = Continuous(lambda x: 1 - x, Q=1, G=lambda x: 2 * np.sqrt(np.maximum(x, 0)))
    result = ParticleFilter(Model(dynamics, Sensor(1, 1)), 0.1, 0, t0=0, particles=96, seed=0).forecast([0.2])
    assert abs(result.x.item() - (1 - 0.9 * np.exp(-0.2))) < 4 * result.std.item() / 96**0.5
