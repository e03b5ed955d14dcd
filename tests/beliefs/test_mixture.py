"""Interacting multiple models, against filterpy, exact enumeration and the published figures."""

import itertools
from contextlib import nullcontext
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import JointGaussian
from scipy.linalg import expm
from scipy.spatial.transform import Rotation
from scipy.special import logsumexp
from zoo import PENDULUM, PENDULUM_PRIOR, assert_close, pendulum_record

import nlkf
from nlkf import Continuous, Discrete, ExtendedKalmanFilter, KalmanFilter, Model, Sensor, Status
from nlkf import InteractingMultipleModel as IMM
from nlkf._demos import manoeuvre

F, H, X0, P0 = np.array([[1.0, 1], [0, 1]]), np.array([[1.0, 0]]), np.array([0.0, 1]), np.diag([4.0, 1])
SHAPE = np.array([[1 / 3, 1 / 2], [1 / 2, 1]])
CHAIN = np.array([[0.9, 0.1], [0.2, 0.8]])
THREE = np.array([[0.8, 0.15, 0.05], [0.2, 0.7, 0.1], [0, 0.3, 0.7]])
KEPT = "x", "P", "probabilities"


def modes(levels=(0.01, 4), kind=KalmanFilter, **sensor):
    return [kind(Model(Discrete(F, q * SHAPE), Sensor(H, 1, **sensor)), X0, P0, t0=0) for q in levels]


def switching(rows, tracks, seed=0):
    """States and readings of the two default modes."""
    rng, states = np.random.default_rng(seed), []
    x, mode = rng.multivariate_normal(X0, P0, tracks), rng.random(tracks) < 0.5
    for _ in range(rows):
        mode = rng.random(tracks) < CHAIN[mode.astype(int), 1]
        x = x @ F.T + np.where(mode, 2, 0.1)[:, None] * rng.multivariate_normal([0, 0], SHAPE, tracks)
        states.append(x)
    x = np.stack(states, axis=1)
    return x, x[..., :1] + rng.standard_normal((tracks, rows, 1))


@pytest.mark.parametrize(("levels", "chain"), [((0.01, 4), CHAIN), ((0.01, 0.5, 4), THREE)])
def test_filterpy(levels, chain):
    kalman = pytest.importorskip("filterpy.kalman")
    z, start, bank = switching(40, 1)[1][0], np.arange(1, len(levels) + 1) / sum(range(len(levels) + 1)), []
    for q in levels:
        bank.append(kalman.KalmanFilter(2, 1))
        vars(bank[-1]).update(x=X0.copy(), P=P0.copy(), F=F, H=H, Q=q * SHAPE)
    peer, result = kalman.IMMEstimator(bank, start, chain), IMM(modes(levels), chain, start).filter(z, keep=KEPT)
    for k, reading in enumerate(z):
        peer.predict()
        peer.update(reading)
        for own, theirs in (result.x, peer.x), (result.P, peer.P), (result.probabilities, peer.mu):
            assert_allclose(own[k], theirs, rtol=1e-10, atol=1e-12)


@pytest.mark.slow
def test_the_air_traffic_figures():
    trial = manoeuvre.run(100, 0)
    *filtered, smoothed = (round(errors.mean() ** 0.5, 1) for errors in trial.squared_errors.values())
    assert filtered == [141.2, 108.4, 96.3]
    assert smoothed < 0.6 * filtered[-1]


def test_identical_modes_equal_one_filter(make):
    record, flt = pendulum_record(3), make(PENDULUM, *PENDULUM_PRIOR, t0=0)
    keep = "x", "P", "x_prior", "innovation", "S", "nis", "rejected", "log_likelihoods"
    one, mixed = (each.filter(**record, keep=keep) for each in (flt, IMM([flt] * 3, lambda dt: THREE)))
    assert_close(mixed, one.x, one.P, 1e-7)
    assert_allclose(mixed.log_likelihoods, one.log_likelihoods, atol=1e-7)
    assert_array_equal(mixed.rejected["bob"], one.rejected["bob"])
    if flt._method.passes == 1:  # else a mode's figures are from before the later sensor's passes
        assert_allclose(mixed.x_prior, one.x_prior, atol=1e-8)
        for name, sensor in itertools.product(("innovation", "S", "nis"), ("bob", "gyro")):
            used = ~one.rejected[sensor]
            assert_allclose(getattr(mixed, name)[sensor][used], getattr(one, name)[sensor][used], rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("options", [{}, {"lag": 2}])
@pytest.mark.parametrize("kind", [ExtendedKalmanFilter, partial(nlkf.CubatureKalmanFilter, square_root=True)])
def test_identical_modes_equal_one_smoother(kind, options):
    record, flt = pendulum_record(3), kind(PENDULUM, *PENDULUM_PRIOR, t0=0)
    one = flt.smooth(**record, **options)
    assert_close(IMM([flt, flt], lambda dt: CHAIN).smooth(**record, **options), one.x, one.P, 1e-5)


def enumerated(z):
    """The exact smoothed positions and chances of the second mode, over every sequence of modes."""
    sequences, logs, paths = np.array(list(itertools.product((0, 1), repeat=len(z)))), [], []
    for sequence in sequences:
        joint = JointGaussian(X0, P0, [(F, 0, (0.01, 4)[j] * SHAPE) for j in sequence], H, np.eye(1), z)
        chances = CHAIN.mean(axis=0)[sequence[0]] * CHAIN[sequence[:-1], sequence[1:]].prod()
        logs.append(np.log(chances) + joint.log_likelihood())
        paths.append((joint.mean + joint.cov @ joint.H.T @ np.linalg.solve(joint.S, joint.nu))[::2])
    weights = np.exp(logs - logsumexp(logs))
    return weights @ paths, weights @ sequences


def test_the_smoother_is_near_exact_enumeration():
    z, flt = switching(7, 12)[1], IMM(modes(), CHAIN)
    positions, chances = np.transpose([enumerated(each) for each in z], (1, 0, 2))
    gaps = [
        (np.mean((result.x[..., 0] - positions) ** 2) ** 0.5, np.mean(abs(result.probabilities[..., 1] - chances)))
        for result in (flt.filter(z, keep=KEPT), flt.smooth(z, keep=KEPT))
    ]
    assert gaps[1][0] < min(0.12, gaps[0][0] / 4) and gaps[1][1] < min(0.06, gaps[0][1] / 2)


def test_modes_that_never_switch_are_smoothed_exactly():
    z, bank = switching(12, 1, seed=3)[1][0], modes((0.3, 1))
    each = [flt.smooth(z) for flt in bank]
    logs = [result.log_likelihood for result in each]
    weights, mixed = np.exp(logs - logsumexp(logs)), IMM(bank, np.eye(2)).smooth(z, keep=KEPT)
    assert_allclose(mixed.probabilities, [weights] * 12, atol=1e-9)
    assert_allclose(mixed.x, np.tensordot(weights, [result.x for result in each], 1), atol=1e-6)
    assert mixed.log_likelihood == pytest.approx(logsumexp(logs) - np.log(2))


def test_the_smoother_beats_the_filter_and_both_are_honest():
    (x, z), flt = switching(60, 200), IMM(modes(), CHAIN)
    filtered, smoothed = flt.filter(z), flt.smooth(z)
    assert (nlkf.diagnostics.rmse(smoothed, x) < 0.8 * nlkf.diagnostics.rmse(filtered, x)).all()
    for result in filtered, smoothed:
        assert 0.85 < nlkf.diagnostics.nees(result, x).ratio < 1.25


def test_a_far_outlier_leaves_the_right_probabilities():
    """The likelihoods of both modes underflow."""
    result = IMM(modes(), CHAIN).filter([1, 2, 20_000.0], keep=KEPT)
    assert_array_equal(result.probabilities[-1], [0, 1])


def test_without_readings_the_probabilities_follow_the_chain():
    flt = IMM(modes((0.01, 0.5, 4)), THREE, [1, 0, 0])
    expected = [np.linalg.matrix_power(THREE, k)[0] for k in (1, 2, 2, 3)]
    assert_allclose(
        flt.forecast([1, 2, 2, 7], keep="probabilities", errors="ignore").probabilities, expected, atol=1e-14
    )


RATES = np.array([[-0.3, 0.3], [0.5, -0.5]])


@pytest.mark.parametrize(
    "transition", [lambda dt: expm(RATES * dt), lambda dt: np.eye(2) + RATES * (1 - np.exp(-0.8 * dt)) / 0.8]
)
def test_a_transition_that_depends_on_the_interval(transition):
    bank = [KalmanFilter(Model(Continuous([[0, 1], [0, 0]], [0, q]), Sensor(H, 1)), X0, P0, t0=0) for q in (0.1, 3)]
    t = np.array([[0.5, 0.6, 3], [1, 2, 2.5]])
    result = IMM(bank, transition, [1, 0]).forecast(t, keep="probabilities")
    assert_allclose(result.probabilities, [[expm(RATES * each)[0] for each in row] for row in t], atol=1e-13)


def test_a_transition_that_stops_being_one_fails_the_track():
    flt = IMM(modes(), lambda dt: [[1 - 0.2 * dt, 0.2 * dt], [0.1, 0.9]])
    result = flt.filter(np.ones((2, 2, 1)), [[1, 2], [1, 9]], errors="ignore")
    assert list(result.status) == [Status.OK, Status.INVALID_TRANSITION]


def unequal(order=("v", "a", "p")):
    """Constant speed, and constant acceleration with its states in another order."""
    places = [("p", "v", "a").index(name) for name in order]
    A = np.array([[1, 1, 0.5], [0, 1, 1], [0, 0, 1]])[np.ix_(places, places)]
    steady = Model(Discrete(F, 0.01 * SHAPE), Sensor("p", 1), states=["p", "v"])
    pushed = Model(Discrete(A, np.array([0, 0, 0.01])[places]), Sensor("p", 1), states=order)
    return [KalmanFilter(steady, X0, P0, t0=0), KalmanFilter(pushed, np.array([0, 1, 2.0])[places], 1, t0=0)]


def test_a_state_that_one_mode_lacks_is_not_pulled_to_zero():
    flt = IMM(unequal(), [[0.5, 0.5], [0.5, 0.5]])
    ahead = flt.forecast(np.arange(1, 11))
    assert list(ahead.to_pandas())[:3] == ["p", "v", "a"]
    assert_allclose(ahead.x[:, 2], 2)
    assert_allclose(ahead.P[:, 2, 2], 1 + 0.01 * np.arange(1, 11))
    t = np.arange(1, 40)
    assert IMM(unequal(), CHAIN).filter(t + 0.75 * t**2).x[-1, 2] == pytest.approx(1.5, abs=0.1)


@pytest.mark.parametrize("method", ["filter", "smooth"])
def test_the_order_of_a_modes_states_does_not_matter(method):
    z = switching(20, 2)[1]
    one, other = (getattr(IMM(unequal(order), CHAIN), method)(z) for order in ["vap", "pva"] for order in [list(order)])
    assert_close(one, other.x, other.P, 1e-6)


def test_a_mode_that_fails_drops_out_and_returns():
    def fragile(x, t):
        return F @ x + np.sqrt(abs(t - 3) - 0.5) * 1e-12

    bank = [ExtendedKalmanFilter(Model(Discrete(fragile, SHAPE), Sensor(H, 1)), X0, P0, t0=0), modes()[0]]
    z = np.arange(1.0, 8)
    result = IMM(bank, CHAIN).filter(z, keep=KEPT)
    assert result.status == Status.OK and np.isfinite(result.x).all()
    assert list(result.probabilities[:, 0] > 0) == [True, True, True, False, True, True, True]
    assert np.isfinite(IMM(bank, CHAIN).smooth(z).x).all()
    with pytest.warns(nlkf.FilterWarning, match="at step 3"):
        assert IMM([bank[0]] * 2, CHAIN).filter(z).status == Status.PREDICTION_NOT_FINITE


@pytest.mark.parametrize("speed", [5, 50, 5000])
def test_with_robust_sensors_a_surprise_favours_the_wider_mode(speed):
    z = np.r_[np.arange(1, 11), 10 - speed * np.arange(1, 16)]
    result = IMM(modes((0.001, 10), robust=0.95), CHAIN).filter(z, keep=KEPT, errors="ignore")
    alone = modes((10,), robust=0.95)[0].filter(z, errors="ignore")
    assert result.probabilities[10, 1] > 0.5
    assert abs(result.x[:, 0] - z).sum() < 2 * abs(alone.x[:, 0] - z).sum() + 1


def test_identical_robust_modes_equal_one_filter():
    z, flt = [1, 2, 30, 4, np.nan, -9.0], modes(robust=0.9)[0]
    one, mixed = flt.filter(z), IMM([flt, flt], CHAIN).filter(z)
    assert_close(mixed, one.x, one.P)
    assert mixed.log_likelihood == pytest.approx(one.log_likelihood)


def test_compare_with_a_filter_of_fewer_states():
    pd, t = pytest.importorskip("pandas"), np.arange(1.0, 11)
    truth, (steady, _) = pd.DataFrame({"a": 0 * t, "v": 1 + 0 * t, "p": t}), unequal()
    table = nlkf.diagnostics.compare({"one": steady, "mixed": IMM(unequal(), CHAIN)}, t + 1, truth)
    assert table.states == ("p", "v", "a") and "RMSE a" in repr(table)
    assert_array_equal(table.rmse["one"], [*nlkf.diagnostics.rmse(steady.filter(t + 1), truth[["p", "v"]]), np.nan])
    assert_array_equal(nlkf.diagnostics.rmse(steady.filter(t + 1), truth[["p"]]), [table.rmse["one"][0], np.nan])


def test_a_gate_rejects_only_what_every_mode_does():
    z = np.array([[1, 2, 3, 4, 5, jump, 7.0] for jump in (12, 100)])[..., None]
    keep = (*KEPT, "rejected")
    assert modes(gate=0.99)[0].filter(z, keep="rejected").rejected[:, 5].all()
    gated = IMM(modes((0.01, 30), gate=0.99), CHAIN).filter(z[:, :6], keep=keep)
    assert list(gated.rejected[:, 5]) == [False, True]
    z[1, 5] = np.nan
    plain = IMM(modes((0.01, 30)), CHAIN).filter(z[:, :6], keep=keep)
    assert_close(gated, plain.x, plain.P)
    assert_allclose(gated.log_likelihood, plain.log_likelihood)


@pytest.mark.parametrize("method", ["filter", "smooth"])
def test_angles_mix_the_short_way_round(method):
    z = 0.3 * np.sin(np.arange(30)) + 0.05 * np.random.default_rng(0).standard_normal(30)

    def run(centre):
        models = [
            Model(Discrete(lambda x, r=r: x + r, 0.01), Sensor(1, 0.01, angles=[0]), angles=[0]) for r in (-0.2, 0.2)
        ]
        return getattr(IMM([KalmanFilter(model, centre, 0.1) for model in models], CHAIN), method)(z + centre)

    at_zero, at_pi = run(0), run(np.pi)
    assert_allclose(np.exp(1j * at_pi.x), -np.exp(1j * at_zero.x), atol=1e-9)
    assert_allclose(at_pi.P, at_zero.P, atol=1e-9)


@pytest.mark.parametrize("method", ["filter", "smooth"])
def test_attitudes_mix_whatever_their_signs_and_frame(method):
    z = Rotation.from_rotvec(np.cumsum(np.random.default_rng(0).normal(0, 0.1, (20, 3)), axis=0))

    def run(world, sign):
        sensor = Sensor(lambda x: x, 0.01, quaternions=[0])
        bank = [
            ExtendedKalmanFilter(Model(Discrete(lambda x: x, q), sensor, quaternions=[0]), s * world.as_quat(), 0.1)
            for q, s in [(1e-4, 1), (0.03, sign)]
        ]
        result = getattr(IMM(bank, CHAIN), method)(sign * (world * z).as_quat())
        return world.inv() * Rotation.from_quat(result.x), result.P

    (plain, P), (turned, other_P) = run(Rotation.identity(), 1), run(Rotation.from_rotvec([2, -1, 1.5]), -1)
    assert (plain.inv() * turned).magnitude().max() < 1e-8 and (plain.inv() * z).magnitude().mean() < 0.15
    assert_allclose(P, other_P, atol=1e-9)


def test_parameters_by_name_reach_every_mode():
    def bank(r):
        return [
            KalmanFilter(Model(Discrete(F, q * SHAPE), Sensor(H, lambda r: r), params={"r": r}), X0, P0)
            for q in (0.1, 4)
        ]

    z, ones = switching(10, 1)[1][0], bank(1.0)
    flt, expected = IMM(ones, CHAIN), IMM(bank(3.0), CHAIN).filter(z).x
    assert_array_equal(flt.filter(z, params={"r": [1, 3]}).x[1], expected)
    for each in ones:
        each.model.params["r"] = 3
    assert_array_equal(flt.filter(z).x, expected)


def test_names_reach_tables_and_plots():
    pytest.importorskip("xarray")
    flt = IMM(dict(zip(["quiet", "agile"], modes())), {"agile": CHAIN[1], "quiet": CHAIN[0]}, {"agile": 1, "quiet": 0})
    z = switching(10, 1)[1][0]
    result = flt.filter(z, keep=KEPT)
    assert_array_equal(result.x, IMM(modes(), CHAIN, [0, 1]).filter(z).x)
    assert_array_equal(result.to_xarray().probabilities.sel(mode="agile"), result.probabilities[:, 1])
    assert any("agile" in column for column in result.to_pandas())
    assert [line.get_label() for line in result.plot()[-1].lines] == ["quiet", "agile"]


def other(sensors, size=2, t0=0):
    return KalmanFilter(Model(Discrete(np.eye(size), 1), sensors), np.zeros(size), 1, t0=t0)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: IMM([], CHAIN), "filters is empty"),
        (lambda: IMM(modes()[0], CHAIN), "must be a list"),
        (lambda: IMM([*modes()[:1], IMM(modes(), CHAIN)], CHAIN), r"filters\[1\] must be a Gaussian filter"),
        (lambda: IMM(modes(), CHAIN.T), "transpose it"),
        (lambda: IMM(modes(), THREE), r"must be \(2, 2\)"),
        (lambda: IMM(modes(), [[1.5, -0.5], [0, 1]]), r"transition\[0, 1\] is -0.5"),
        (lambda: IMM(modes(), lambda dt: [1, 0]), "transition returned shape"),
        (lambda: IMM(modes(), CHAIN, [1, 1]), "probabilities sums to 2"),
        (lambda: IMM([modes()[0], other({"gps": Sensor(H, 1)})], CHAIN), "has the sensors"),
        (lambda: IMM([modes()[0], other(Sensor(np.eye(2), 1))], CHAIN).filter([1.0]), "must read the same things"),
        (lambda: IMM([modes()[0], other(Sensor([[1, 0, 0]], 1), 3)], CHAIN), "matched by name"),
        (lambda: IMM([modes()[0], other(Sensor(H, 1), t0=5)], CHAIN), "different times"),
        (lambda: IMM(modes(), CHAIN).smooth([1.0], iterations=2), "no iterated smoother"),
    ],
)
def test_refusals(call, words):
    with pytest.raises((ValueError, TypeError), match=words):
        call()


def gated_modes(kind=KalmanFilter):
    sensor = Sensor([1, 0], R=1, gate=0.999)
    models = [Model(Continuous([[0, 1], [0, 0]], Q=[0, q]), sensor) for q in (0.01, 1)]
    return IMM([kind(model, [0, 1], 1, t0=0) for model in models], CHAIN)


@pytest.mark.quick_cases("KalmanFilter")
@pytest.mark.parametrize("kind", [KalmanFilter, nlkf.LinearFilterSmoother])
def test_compiled_modes_leave_the_gate_to_their_mixture(kind):
    """Only the wide mode believes the manoeuvre, so no reading is rejected, and the result is that with no gate."""
    z = np.r_[np.arange(1.0, 11), 16.5 + 4 * np.arange(8)]
    plain, compiled, live = gated_modes(kind), gated_modes(kind).compile(), gated_modes(kind).compile()
    for run in "filter", "smooth":
        expected, result = (getattr(flt, run)(z, keep=("x", "rejected")) for flt in (plain, compiled))
        assert not result.rejected.any()
        assert_array_equal(result.x, expected.x)
        assert result.x[-1, 0] == pytest.approx(44.54, abs=0.005)
    for reading in z:
        live.predict(1)
        live.update(reading)
    assert live.x[0] == pytest.approx(44.54, abs=0.005)


@pytest.mark.parametrize("as_parameter", [False, True])
def test_compiled_modes_look_up_their_own_tables(as_parameter):
    """Each table is a straight line, so each mode is a linear filter."""
    knots, z = np.linspace(-100, 100, 200), switching(20, 1)[1][0]

    def with_table(slope, q):
        sensor = Sensor(lambda x: np.interp(x[0], knots, slope * knots), 1)
        if as_parameter:
            sensor = Sensor(lambda x, table: np.interp(x[0], knots, table), 1)
        params = {"table": slope * knots} if as_parameter else None
        return ExtendedKalmanFilter(Model(Discrete(F, q * SHAPE), sensor, params=params), X0, P0, t0=0)

    cases = (1, 0.01), (1.1, 4)
    linear = [KalmanFilter(Model(Discrete(F, q * SHAPE), Sensor(slope * H, 1)), X0, P0, t0=0) for slope, q in cases]
    result = IMM([with_table(*case) for case in cases], CHAIN).compile().filter(z)
    assert_allclose(result.x, IMM(linear, CHAIN).filter(z).x, atol=1e-9)


@pytest.mark.parametrize("gap", [1, 3, 6])
def test_the_smoother_crosses_a_gap_in_which_a_level_jumped(gap):
    """Under any sequence of modes the level is a weighted mean of the readings, and climbs from one to the other."""
    bank = [KalmanFilter(Model(Discrete(1, q), Sensor(1, 0.01)), 0, 1, t0=0) for q in (1e-6, 900)]
    level = IMM(bank, [[0.9, 0.1]] * 2).smooth(np.r_[np.zeros(8), np.full(gap, np.nan), np.full(8, 30.0)]).x[:, 0]
    assert_allclose(level[[7, -8]], [0, 30], atol=0.1)
    assert (np.diff(level[7:-7]) > 0).all()


def test_a_mode_that_keeps_failing_is_named():
    broken = ExtendedKalmanFilter(
        Model(Discrete(lambda x: F @ x + np.log(-1 - x**2), SHAPE), Sensor(H, 1)), X0, P0, t0=0
    )
    flt = IMM({"sound": modes()[0], "broken": broken}, [[0.999, 0.001], [0.5, 0.5]], [1, 0])
    with pytest.warns(nlkf.FilterWarning, match="'broken'.* failed in track 0"):
        flt.filter(np.ones((2, 5, 1)))
    with pytest.warns(nlkf.FilterWarning, match="'broken'.* failed"):
        for _ in range(5):
            flt.predict()


def test_a_constant_matrix_on_uneven_or_merged_rows_warns():
    sensors = {"slow": Sensor(H, 1), "fast": Sensor(H, 1e12)}
    bank = [KalmanFilter(Model(Continuous(np.eye(2, k=1), [0, q]), sensors), X0, P0, t0=0) for q in (0.01, 4)]
    t = np.arange(1.0, 9)
    for fast, warns in (t, False), (np.arange(0.25, 8.1, 0.25), True), (np.r_[t[:4], 4.3, t[4:]], True):
        record = {"slow": t, "fast": fast}, {"slow": t, "fast": fast}
        IMM(bank, lambda dt: expm((CHAIN - np.eye(2)) * dt)).filter(*record)
        with pytest.warns(nlkf.FilterWarning, match="transition") if warns else nullcontext():
            IMM(bank, CHAIN).filter(*record)


def test_headings_of_three_modes_are_averaged_on_the_circle():
    model = Model(Discrete(1, 0), Sensor(1, 1), angles=[0])
    flt = IMM([KalmanFilter(model, heading, 0.01) for heading in (0.0, 3.0, -3.0)], np.eye(3), [0.34, 0.33, 0.33])
    assert abs(flt.x[0]) > 2  # as two thirds of the weight lie about pi
