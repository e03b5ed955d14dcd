"""Parameters that belong to one filter, or to its tracks."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from zoo import needs_recorder

import nlkf
from nlkf import Discrete, KalmanFilter, Model, Sensor


def drifting(x0=((0.0,), (0.0,), (0.0,)), Q=0):
    """A step adds `rate` and the sum of `push`, so x shows which values were used."""
    dynamics = Discrete(lambda x, rate, push: x + rate + push.sum(), Q)
    return KalmanFilter(Model(dynamics, Sensor(1, 1), params={"rate": 1.0, "push": [0.0, 0.0]}), x0, 1, t0=0)


def step_of(flt):
    """What one step adds to each track, which must be the same live and in a record."""
    live = copy.copy(flt)
    live.predict()
    assert_array_equal(flt.filter([np.nan]).x_final, live.x)
    return (live.x - flt.x)[..., 0].round(9).tolist()


@pytest.mark.parametrize("is_stepped", [False, True])
def test_they_read_as_the_models_until_assigned(is_stepped):
    flt = drifting()
    if is_stepped:
        flt.update(None)
    other = copy.copy(flt)
    flt.model.params["rate"] = 2
    assert (flt.params["rate"], list(flt.params), "drag" in flt.params) == (2, ["rate", "push"], False)
    flt.params["push"] = [[0, 10], [0, 20], [10, 20]]
    flt.model.params["rate"] = 3
    assert (step_of(flt), step_of(other), flt.params["push"].shape) == ([13, 23, 33], [3, 3, 3], (3, 2))
    flt.params = {"rate": 4, "push": [1, 1]}
    flt.model.params["rate"] = 5
    assert (step_of(flt), flt.params["push"].tolist(), other.params["rate"]) == ([6, 6, 6], [1, 1], 5)
    assert flt.filter([np.nan], params={"push": [0, 0]}).x_final[:, 0].tolist() == [4, 4, 4]


def test_they_go_with_their_tracks(tmp_path):
    flt = drifting()
    flt.params.update(rate=[1, 2, 3], push=[5, 5])
    flt.remove([0])
    flt.add([[0], [0]], 1, params={"rate": [7, 8]})
    flt.add([0], 1)
    flt.reset([0], [0], 1)
    flt.save(tmp_path / "bank.npz")
    loaded, resumed = drifting().load(tmp_path / "bank.npz"), flt.resume(flt.filter([np.nan]))
    for twin in flt, copy.deepcopy(flt), pickle.loads(pickle.dumps(flt)), loaded, resumed:
        assert (step_of(twin), twin.params["rate"].tolist()) == ([12, 13, 17, 18, 11], [2, 3, 7, 8, 1])
    assert np.load(tmp_path / "bank.npz")["version"] == 1


def test_values_for_each_track_make_one_filter_a_bank():
    flt = drifting([0.0])
    flt.predict()
    flt.params["rate"] = [1, 2]
    assert step_of(flt) == [1, 2]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"rate": [1, 2]}, "filter has 3"),
        ({"rate": np.nan}, "nan"),
        ({"rate": 2, "push": 1}, "shape"),
        ({"a": 1}, "no"),
    ],
)
def test_bad_values_change_nothing(values, message):
    flt = drifting()
    with pytest.raises(ValueError, match=message):
        flt.params.update(values)
    assert step_of(flt) == [1, 1, 1]


def test_a_value_that_is_read_cannot_be_written_to():
    flt = drifting()
    flt.params["rate"] = [1, 2, 3]
    with pytest.raises(ValueError, match="read-only"):
        flt.params["rate"][0] = 5


def test_they_follow_the_labels_of_the_tracks():
    pd = pytest.importorskip("pandas")
    flt = drifting(pd.DataFrame({"x0": 0.0}, pd.Index(["a", "b"], name="id")))
    flt.params["rate"] = pd.Series({"b": 2, "a": 1}).rename_axis("id")
    resumed = flt.resume(flt.filter(pd.DataFrame({"id": ["b", "a"], "z": np.nan}), by="id"))
    assert resumed.x[:, 0].tolist() == resumed.params["rate"].tolist() == [2, 1]


def test_their_labels_become_those_of_a_filter_that_has_none():
    pd = pytest.importorskip("pandas")
    rates, table = pd.Series({"c": 3.0, "a": 1, "b": 2}), pd.DataFrame({"id": ["a", "b", "c"], "z": np.nan})
    one, empty = drifting([0.0]), drifting(np.empty((0, 1)))
    one.params["rate"] = rates
    empty.add([0], 1, params={"rate": rates})
    for flt in one, empty:
        assert flt.filter(table, by="id").x_final[:, 0].tolist() == [1, 2, 3]


def test_assigning_a_runs_values_settles_the_warning_of_resume():
    flt = drifting()
    resumed = flt.resume(flt.filter([np.nan], params={"rate": [1, 2, 3]}))
    with pytest.warns(nlkf.FilterWarning, match="flt.params.update"):
        copy.copy(resumed).predict()
    resumed.params["rate"] = [1, 2, 3]
    assert step_of(resumed) == [1, 2, 3]


def test_a_prior_follows_them():
    flt = KalmanFilter(Model(Discrete(1), Sensor(1, 1), params={"start": 0.0}), lambda start: start, 1)
    flt.params["start"] = [1, 2]
    assert flt.x.tolist() == flt.filter([np.nan]).x_final.tolist() == [[1], [2]]


def test_modes_bring_their_own_and_share_what_is_assigned():
    calm, wild = drifting(), drifting(Q=1)
    wild.params["rate"] = [1, 3, 5]
    flt = nlkf.InteractingMultipleModel([calm, wild], np.eye(2))
    assert step_of(flt) == [1, 2, 3]
    flt.params["rate"] = 7
    assert step_of(flt) == [7, 7, 7]


def test_fit_takes_them_as_fixed_or_as_its_start():
    z = np.arange(1.0, 9)[:, None] * np.array([3.0, 4, 5])[:, None, None]
    flt = drifting()
    flt.params["push"] = [[0, 1], [0, 2], [0, 3]]
    assert_allclose(nlkf.fit(flt, z, {"rate": (None, None)}).params["rate"], 2, atol=1e-5)


@needs_recorder
def test_an_exported_filter_starts_from_them(tmp_path):
    flt = drifting([0.0])
    flt.params["rate"] = 1234.5
    assert "1234.5" in flt.export_c(tmp_path)[1].read_text()
