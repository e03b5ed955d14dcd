"""Labelled priors, assignments, live readings, truths and matrices mean what their labels say."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from nlkf import Discrete, KalmanFilter, Model, Sensor
from nlkf._model.matrix_labels import axis_labels, in_sensor_order, in_state_order
from nlkf._results.truth import true_states

STATES, MIXED = ["a", "b", "c"], ["b", "c", "a"]
MODEL = Model(Discrete(np.eye(3), 1), Sensor(STATES, 1), states=STATES)
X, P = np.array([1.0, 2, 3]), np.array([[4.0, 1, 0], [1, 5, 2], [0, 2, 6]])
SERIES, TABLE = pd.Series(X, STATES)[MIXED], pd.DataFrame(P, STATES, STATES).loc[MIXED, ::-1]
VECTORS = {
    "Series": SERIES,
    "DataArray": SERIES.to_xarray(),
    "column frame": SERIES.to_frame("x"),
    "column": X[:, None],
}
MATRICES = {
    "frame": (TABLE, P),
    "DataArray": (xr.DataArray(TABLE, dims=["i", "j"]), P),
    "polars": (pl.DataFrame(TABLE[MIXED].to_dict("list")), P),
    "diagonal": (SERIES, np.diag(X)),
}


@pytest.mark.parametrize("matrix", MATRICES)
@pytest.mark.parametrize("vector", VECTORS)
def test_prior_assignment_and_reading(vector, matrix):
    x, (C, plain) = VECTORS[vector], MATRICES[matrix]
    built, assigned = KalmanFilter(MODEL, x, C), KalmanFilter(MODEL, [0, 0, 0], 1)
    assigned.predict()
    assigned.x, assigned.P = x, C
    for flt in built, assigned:
        assert_array_equal(flt.x, X, strict=True)
        assert_array_equal(flt.P, plain)
    flt = KalmanFilter(MODEL, [0, 0, 0], 1)
    flt.update(x, R=C)
    assert_array_equal(flt.innovation, X)
    assert_array_equal(flt.S, plain + np.eye(3))


def test_banks():
    rows = pd.DataFrame([SERIES, 2 * SERIES], ["p", "q"])
    for x0 in rows, [SERIES, 2 * SERIES[::-1]], pl.DataFrame(rows.to_dict("list")), xr.DataArray(rows.T):
        assert_array_equal(KalmanFilter(MODEL, x0, [TABLE, TABLE.T]).x, [X, 2 * X])
    bank = KalmanFilter(MODEL, rows, 1)
    bank.x = -rows[::-1]
    bank.update(rows[::-1])
    assert_array_equal(bank.innovation, [2 * X, 4 * X])


def test_without_names_in_the_model_the_covariance_follows_the_mean():
    model = Model(Discrete(np.eye(3)), Sensor(np.eye(3), 1))
    assert_array_equal(KalmanFilter(model, SERIES[STATES], TABLE).P, P)
    assert_array_equal(KalmanFilter(model, pd.Series(X, ["x2", "x1", "x0"]), 1).x, X[::-1])
    assert_array_equal(KalmanFilter(model, pd.Series(X, ["x1", "x2", "x3"]), 1).x, X)


def test_what_is_ambiguous_is_refused():
    with pytest.raises(ValueError, match=r"x0 has the labels.*rename"):
        KalmanFilter(MODEL, SERIES.rename({"a": "d"}), 1)
    with pytest.raises(ValueError, match=r"z has shape \(3, 1\)"):
        KalmanFilter(MODEL, np.zeros((3, 3)), 1).update(X[:, None])


def test_columns_of_inputs_and_for_a_bank():
    bank = KalmanFilter(Model(Discrete(lambda x, u: x + u), Sensor(np.eye(3), 1)), np.zeros((2, 3)), 1)
    bank.predict(u=X[:, None])
    bank.update(np.stack([X, 3 * X])[..., None])
    assert_array_equal(bank.innovation, [0 * X, 2 * X])


def test_truth():
    days = pd.date_range("2024", periods=3)
    table = pd.DataFrame(P, days, STATES)
    result = KalmanFilter(MODEL, X, 1).filter(table)
    for truth in table[MIXED][::-1], pl.DataFrame(table[MIXED].to_dict("list")), table[MIXED].to_xarray():
        assert_array_equal(true_states(truth, result).whole(1), [P])
    panel = pd.concat({"p": table, "q": 2 * table})
    result = KalmanFilter(MODEL, X, 1).filter(panel)
    assert_array_equal(true_states(panel[MIXED][::-1], result).whole(2), [np.vstack([P, 2 * P])])


def test_the_matrices_of_a_model():
    skew = pd.DataFrame(np.arange(9.0).reshape(3, 3), STATES, STATES)
    given = {"f": skew.loc[MIXED, ::-1], "Q": TABLE.loc[MIXED, MIXED]}
    ordered = in_state_order(Discrete(**given), axis_labels(**given), tuple(STATES))
    assert_array_equal([ordered["f"], ordered["Q"]], [skew, P])
    given = {"G": skew.loc[MIXED, ["a", "b"]].set_axis(["v", "w"], axis=1), "Q": pd.Series({"w": 1, "v": 2})}
    ordered = in_state_order(Discrete(1, **given), axis_labels(**given), tuple(STATES))
    assert_array_equal(ordered["G"], skew[["a", "b"]])
    assert_array_equal(ordered["Q"], [2, 1])
    assert_array_equal(in_state_order(Sensor(skew[MIXED], 1), axis_labels(h=skew[MIXED]), tuple(STATES))["h"], skew)
    assert_array_equal(in_sensor_order(TABLE, tuple(STATES), {}), P)
    assert_array_equal(in_sensor_order(TABLE, skew.values, axis_labels(h=skew)), P)


def test_a_prior_as_dicts():
    model = Model(Discrete(1), Sensor("a", 1), states=["a", "b"])
    flt = KalmanFilter(model, {"b": 2, "a": 1}, {"b": 4, "a": 3})
    assert flt.x.tolist() == [1, 2] and flt.P.tolist() == [[3, 0], [0, 4]]
    with pytest.raises(TypeError, match="one number for each"):
        KalmanFilter(model, {"a": 1}, 1)
