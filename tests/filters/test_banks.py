"""Banks whose tracks come, go and fail, against closed forms. The laws mix all of this at random."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import nlkf
from nlkf import Discrete, ExtendedKalmanFilter, FilterError, FilterWarning, KalmanFilter, Model, Sensor, Status

pd = pytest.importorskip("pandas")

F, H, R = np.array([[1.0, 1], [0, 1]]), np.array([[1.0, 0], [1, 2]]), np.array([[1.0, 0.3], [0.3, 2]])
LINEAR = Model(Discrete(F, 0.1), Sensor(H, R), states=["place", "speed"])
# There is no reading at a place of 0, and the step has none at a speed of 0.
ROOTS = Model(
    Discrete(lambda x: [x[0] + np.sqrt(x[1]), x[1]], [0.1, 0]),
    Sensor(lambda x: np.sqrt(x[0] - 1), 1, latency=5),
)
STARTS = np.array([[0.0, 1], [10, 2], [20, 3], [30, 4], [40, 5]])


def linear(x0=STARTS, **options):
    return KalmanFilter(LINEAR, x0, [4, 1], **{"t0": 0} | options)


def modes(x0=STARTS):
    filters = [KalmanFilter(Model(Discrete(F, q), Sensor(H, R)), x0, [4, 1], t0=0) for q in (0.1, 5)]
    return nlkf.InteractingMultipleModel(filters, [[0.9, 0.1], [0.2, 0.8]], [0.7, 0.3])


def particles(x0=STARTS, count=100):
    return nlkf.ParticleFilter(LINEAR, x0, [4, 1], t0=0, particles=count, seed=0)


KINDS = pytest.mark.parametrize("build", [linear, modes, particles])


def contents(flt):
    return {name: rows.tobytes() for name, rows in flt._snapshot().fields.items()}


@KINDS
def test_every_live_call_works_on_an_empty_bank(build, tmp_path):
    bank = build(np.empty((0, 2)))
    assert (bank.x.shape, bank.P.shape, bank.status.shape, bank.t) == ((0, 2), (0, 2, 2), (0,), 0)
    bank.predict(2)
    for z in np.empty((0, 2)), [], None:
        bank.update(z)
        bank.update(z, tracks=[], R=np.empty((0, 2, 2)), t=2.5)
    bank.remove([])
    bank.reset(np.zeros(0, bool), np.empty((0, 2)), 1)
    bank.add(np.empty((0, 2)), np.empty((0, 2, 2)))
    bank.x, bank.P = bank.x, bank.P
    assert [each.shape for each in (*bank.expect(), bank.distance([[1, 2]]))] == [(0, 2), (0, 2, 2), (0, 1)]
    assert (bank.nis.shape, bank.S.shape, bank.t, repr(bank).count("0 tracks")) == ((0,), (0, 2, 2), 2.5, 1)
    bank.save(tmp_path / "empty.npz")
    for twin in copy.deepcopy(bank), pickle.loads(pickle.dumps(bank)), build().load(tmp_path / "empty.npz"):
        twin.add([1, 2], 3)
        assert (twin.x.tolist(), twin.t) == ([[1, 2]], 2.5)
        assert_allclose(twin.P, [3 * np.eye(2)])
    with pytest.raises(ValueError, match="holds no tracks"):
        bank.filter(np.ones((3, 2)))


BAD_CALLS = {
    "tracks.1. is 5, but there are 5": lambda bank: bank.remove([0, 5]),
    "tracks.0. is -6": lambda bank: bank.reset(np.array([-6]), [0, 0], 1),
    "tracks has 1 more than once": lambda bank: bank.update(np.ones((2, 2)), tracks=[1, -4]),
    "mask of 2 items": lambda bank: bank.remove(np.array([True, False])),
    "vector of indices": lambda bank: bank.remove(2),
    "is masked": lambda bank: bank.remove(np.ma.array([0, 1], mask=[0, 1])),
    "type float64": lambda bank: bank.remove([1.0]),
    r"z has shape \(5, 2\).*\(2, 2\) for 2 tracks": lambda bank: bank.update(np.ones((5, 2)), tracks=[0, 1]),
    r"z has shape \(1, 2\)": lambda bank: bank.update(np.ones((1, 2)), tracks=[]),
    "x has 3 components": lambda bank: bank.add([1, 2, 3], 1),
    r"x\[1, 0\] is nan": lambda bank: bank.add([[1, 2], [np.nan, 2]], 1),
    "P is not positive": lambda bank: bank.add(np.ones((40, 2)), [[1, 2], [2, 1]]),
    "x has 2 and P has 3": lambda bank: bank.add(np.ones((2, 2)), np.tile(np.eye(2), (3, 1, 1))),
    "has 3 rows, but tracks has 2": lambda bank: bank.reset([0, 1], np.ones((3, 2)), 1),
    "no 'drag'": lambda bank: bank.add([1, 2], 1, params={"drag": 1}),
    r"must be \(D, 2\)": lambda bank: bank.distance([1, 2]),
    r"z\[0, 1\] is inf": lambda bank: bank.distance([[1, np.inf]]),
    "errors must be one of": lambda bank: bank.predict(errors="skip"),
    "sensor is 'radar'": lambda bank: bank.expect("radar"),
}


@pytest.mark.parametrize("message", BAD_CALLS)
def test_a_bad_call_is_refused_and_changes_nothing(message):
    bank = linear()
    bank.update(STARTS)
    bank.reset([4], [0, 0], 1)
    before = contents(bank)
    with pytest.raises(ValueError, match=message):
        BAD_CALLS[message](bank)
    assert contents(bank) == before


def test_one_filter_cannot_gain_or_lose_tracks():
    flt = linear([0, 1])
    for call in lambda: flt.add([0, 0], 1), lambda: flt.remove([0]), lambda: flt.update([1, 1], tracks=[0]):
        with pytest.raises(ValueError, match="needs a bank"):
            call()
    flt.predict(3)
    flt.reset([0], [5, 6], 2)
    assert (flt.x.tolist(), flt.t) == ([5, 6], 3)


def test_indices_follow_the_order_through_many_removals():
    """A large bank leaves gaps until it is read, so here tracks are named while there are some."""
    rng, labels = np.random.default_rng(0), list(range(500))
    bank = KalmanFilter(Model(Discrete(1), Sensor(1, 1)), np.array(labels, float)[:, None], 1)
    for new in range(500, 1100):
        gone = rng.choice(len(labels), rng.integers(3), replace=False)
        bank.remove(gone)
        labels = [*np.delete(labels, gone), new]
        bank.add([new], 1)
        changed = rng.integers(len(labels))
        bank.reset([changed], [labels[changed] - 1], 1)
        bank.update([labels[changed] + 1], tracks=[changed])
    assert_array_equal(bank.x[:, 0], labels)


@pytest.mark.parametrize(("call", "cause"), [("update", Status.UPDATE_NOT_FINITE), ("predict", 1)])
def test_a_failure_cancels_the_call_or_only_its_track(call, cause):
    x0 = np.tile([3.0, 4], (9, 1))
    x0[[1, 6]] = 0
    bank, sound = (ExtendedKalmanFilter(ROOTS, x, 1, t0=0) for x in (x0, x0[0]))
    with pytest.raises(FilterError, match=f"{call} failed in track 1 and track 6") as caught:
        getattr(bank, call)(1)
    assert caught.value.tracks.tolist() == pickle.loads(pickle.dumps(caught.value)).tracks.tolist() == [1, 6]
    assert_array_equal(bank.x, x0)
    with pytest.warns(FilterWarning, match="in track 1 and track 6.*keeps the estimate"):
        getattr(bank, call)(1, errors="warn")
    getattr(sound, call)(1)
    assert_array_equal(bank.status, np.where(x0[:, 0], 0, cause))
    assert_array_equal(bank.x, np.where(x0, sound.x, 0))
    assert_array_equal(bank.P[[0, 1]], [sound.P, np.eye(2)])
    assert_array_equal(copy.copy(bank).status, pickle.loads(pickle.dumps(bank)).status)
    assert sound.status is Status.OK


def test_a_track_that_fails_to_predict_stays_behind_until_it_is_reset():
    bank = ExtendedKalmanFilter(ROOTS, [[3, 4], [3, 0]], 1, t0=0)
    bank.predict(1, errors="ignore")
    assert bank.t.tolist() == [1, 0]
    with pytest.raises(ValueError, match="reset or remove any that have failed"):
        bank.update([5], tracks=[0], t=0.5)
    bank.reset(bank.status != 0, [3, 4], 1)
    bank.update([5], tracks=[0], t=1)
    assert bank.t == 1


def test_a_late_reading_cannot_go_back_past_the_start_of_its_track():
    bank = KalmanFilter(Model(nlkf.Continuous(0, 1), Sensor(1, 1, latency=5)), [[0]], 1, t0=0)
    bank.predict(2)
    bank.add([7], 1)
    with pytest.raises(ValueError, match="past being added or reset"):
        bank.update([3, 3], t=1)
    bank.update([3, np.nan], t=1)
    assert_allclose([bank.x[:, 0], bank.P[:, 0, 0]], [[2, 7], [5 / 3, 1]])


def test_tracks_with_times_of_their_own_keep_them():
    bank = KalmanFilter(Model(nlkf.Continuous(0, 1), Sensor(1, 1)), np.zeros((3, 1)), 1, t0=[0, 10, 20])
    bank.update([3], tracks=[0], t=1)
    bank.reset([1], [0], 1)
    bank.add([0], 1)
    assert (bank.t.tolist(), bank.x[0, 0]) == ([1, 10, 20, 20], pytest.approx(2))


def test_a_new_track_sees_the_input_that_was_given_for_all():
    bank = KalmanFilter(Model(Discrete(1), Sensor(lambda x, u: x - u[0], 1)), np.empty((0, 1)), 1)
    bank.predict(u=[5])
    bank.add([7], 1)
    assert bank.expect()[0] == 2
    bank.add([8], 1)
    bank.predict(u=[[1], [2]])
    bank.add([9], 1)
    with pytest.warns(FilterWarning, match="expect failed in track 2"):
        assert_array_equal(bank.expect()[0][:, 0], [6, 6, np.nan])


def test_each_track_is_warned_of_once_until_it_is_reset():
    bank = KalmanFilter(Model(Discrete(1), Sensor(1, 1)), np.zeros((3, 1)), 1e-6)

    def lose(tracks):
        for _ in range(40):
            bank.update([100], tracks=tracks)

    with pytest.warns(FilterWarning, match="spread in track 0 and track 2: the filter has lost") as said:
        lose([2, 0])
    with pytest.warns(FilterWarning, match="spread in track 1:"):
        lose([0, 1, 2])
    bank.reset([2], [0], 1e-6)
    with pytest.warns(FilterWarning, match="spread in track 2:"):
        lose([0, 1, 2])
    assert len(said) == 1


def test_labels_go_with_their_tracks(tmp_path):
    def table(*ids):
        return pd.DataFrame({"speed": 4.0, "place": [float(len(each)) for each in ids]}, pd.Index(ids, name="id"))

    bank = KalmanFilter(LINEAR, table("a", "bb", "ccc"), 1)
    bank.remove([0])
    bank.add(table("dddd"), 1)
    with pytest.raises(ValueError, match="has already"):
        bank.add(table("bb"), 1)
    bank.reset([0, 2], table("dddd", "bb") * 10, 1)
    assert bank.forecast(1.0).ids.tolist() == ["bb", "ccc", "dddd"]
    bank.add([0, 0], 1)
    bank.save(tmp_path / "bank.npz")
    assert linear().load(tmp_path / "bank.npz").forecast(1.0).ids.tolist() == ["bb", "ccc", "dddd", None]
    assert bank.x[:, 0].tolist() == [20, 3, 40, 0]


@pytest.mark.parametrize("noise", [None, np.diag([3.0, 4])])
@pytest.mark.parametrize(("build", "rtol"), [(linear, 1e-12), (modes, 1e-12), (lambda: particles(count=40_000), 0.05)])
def test_expected_readings_and_distances_on_a_linear_model(build, rtol, noise):
    """The modes' mixture has the same moments as one Gaussian with their mean Q."""
    bank, z = build(), np.array([[-9.0, -20], [70, np.nan], [np.nan, np.nan]])
    bank.predict()
    before, Q = contents(bank), 0.69 * 0.1 + 0.31 * 5 if build is modes else 0.1
    mean, S = (
        STARTS @ F.T @ H.T,
        H @ (F @ np.diag([4, 1]) @ F.T + Q * np.eye(2)) @ H.T + (R if noise is None else noise),
    )
    for found, expected in zip(bank.expect(R=noise), (mean, [S] * 5)):
        assert_allclose(found, expected, rtol)
    whole, part = np.sum((z[0] - mean) @ np.linalg.inv(S) * (z[0] - mean), 1), (70 - mean[:, 0]) ** 2 / S[0, 0]
    assert_allclose(bank.distance(z, R=noise), np.transpose([whole, part, np.nan * part]), rtol)
    assert bank.distance(np.empty((0, 2))).shape == (5, 0)
    assert contents(bank) == before


def test_a_distance_goes_the_short_way_round():
    flt = KalmanFilter(Model(Discrete(1), Sensor(1, 0.5, angles=[0]), angles=[0]), 3, 0.5)
    assert_allclose(flt.distance([-3, 3.5]), [(2 * np.pi - 6) ** 2, 0.25])


def test_a_reading_that_contradicts_what_is_known_has_no_distance():
    with pytest.warns(FilterWarning, match="distance failed: the innovation covariance is singular"):
        assert_array_equal(KalmanFilter(Model(Discrete(1), Sensor(1, 0)), 3, 0).distance([3, 4]), [0, np.nan])


def test_asking_leaves_a_prior_free_and_gives_no_last_input():
    model = Model(Discrete(1), Sensor(lambda x, u: x + u[0], 1), params={"start": 1.0})
    flt = KalmanFilter(model, lambda start: start, 1)
    assert flt.expect(u=2)[0] == 3
    model.params["start"] = 5
    assert flt.distance([7], u=2) == 0
    with pytest.raises(ValueError, match="u= must be given"):
        flt.expect()


def test_a_likelihood_has_no_expected_reading():
    model = Model(Discrete(1, 1), nlkf.Likelihood(lambda x, z: -abs(z[0] - x[0]), size=1))
    with pytest.raises(ValueError, match="Likelihood has no expected reading"):
        nlkf.ParticleFilter(model, 0, 1).distance([1])


def test_a_new_track_has_particles_of_its_own():
    bank = particles(STARTS[:1], 2000)
    bank.predict()
    bank.add([[50, 0], [50, 0]], 1)
    assert_allclose(bank.particles.mean(axis=1)[1:], [[50, 0]] * 2, atol=0.1)
    assert abs(np.corrcoef(bank.particles[1:, :, 0])[0, 1]) < 0.1


def test_a_program_may_keep_its_own_status_and_params_on_a_filter():
    flt = linear()
    flt.status = "confirmed"
    with pytest.warns(FilterWarning, match="no effect on the filter"):
        flt.params = {"colour": "red"}
    flt.predict()
    assert (copy.copy(flt).status, flt.params) == ("confirmed", {"colour": "red"})


def test_tracks_that_were_given_no_input_have_none():
    bank = KalmanFilter(Model(Discrete(1), Sensor(lambda x, u: x + u[0], 1)), np.zeros((2, 1)), 1)
    bank.update([10], tracks=[0], u=[10])
    with pytest.raises(FilterError, match="No input has been given yet in track 1"):
        bank.update([10, 10])


def test_a_late_reading_that_makes_a_later_step_fail_leaves_its_track_as_it_was():
    model = Model(nlkf.Continuous(lambda x: 1 + 0 * np.sqrt(x) + 1e-12 * np.log(x), step=0.25), Sensor(1, 1, latency=5))
    bank = ExtendedKalmanFilter(model, [[1], [1]], 1, t0=0)
    bank.predict(2)
    before = bank.x
    bank.update([3.5, -1e3], t=0.5, errors="ignore")
    assert (bank.status.tolist(), bank.t, bank.x[1]) == ([0, Status.PREDICTION_NOT_FINITE], 2, before[1])
    bank.update([np.nan, 3.25], t=0.25)
    assert_allclose(bank.x[:, 0], [4, 4])


def test_a_track_that_is_behind_does_not_hold_up_a_reading_for_another():
    bank = ExtendedKalmanFilter(ROOTS, [[3, 4], [3, 0]], 1, t0=0)
    bank.predict(1, errors="ignore")
    bank.update([2], tracks=[0], t=1)
    bank.reset([1], [3, 4], 1)
    assert bank.t == 1


@pytest.mark.parametrize(("t", "times"), [(4, 4), ([4, 4], [4, 4, 0]), ([4, 5], [4, 5, 0])])
def test_one_time_moves_the_whole_bank_and_a_time_for_each_only_those(t, times):
    bank = KalmanFilter(Model(nlkf.Continuous(0, 1), Sensor(1, 1)), np.zeros((3, 1)), 1, t0=0)
    bank.update([1, 1], tracks=[0, 1], t=t)
    assert_array_equal(bank.t, times)


def test_a_track_is_not_added_at_the_time_of_one_that_has_gone():
    bank = KalmanFilter(Model(nlkf.Continuous(0, 1), Sensor(1, 1)), np.zeros((3, 1)), 1, t0=[2, 2, 9])
    bank.remove([2])
    bank.add([0], 1)
    assert bank.t == 2
