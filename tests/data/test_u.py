"""Inputs go by their labels, do not come from the future, and may be missing where nothing uses them."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import nlkf
from nlkf import Discrete, ExtendedKalmanFilter, Function, Model, Sensor

DAYS = pd.date_range("2024", periods=6)
Z, U = pd.Series([1.0, 3, 2, 5, 4, 7], DAYS), pd.Series([2.0, 1, 4, 3, 6, 5], DAYS)
T = np.arange(6.0)


def regression(h=lambda x, u: x * u[0], **options):
    return ExtendedKalmanFilter(Model(Discrete(1, 1), Sensor(h, 1)), 0, 1, **options)


def driven(**options):
    return ExtendedKalmanFilter(Model(Discrete(lambda x, u: x + u[0], 1), Sensor(1, 1)), 0, 1, **options)


def without(series, *rows):
    return series.mask(np.isin(np.arange(len(series)), rows))


@pytest.mark.parametrize("flt", [regression(), driven()], ids=["sensor", "dynamics"])
@pytest.mark.parametrize("options", [{}, {"t": T}, {"dt": 1.0}], ids=["index", "t", "dt"])
def test_u_in_any_order(flt, options):
    assert_array_equal(flt.filter(Z, u=U.iloc[[3, 0, 5, 1, 4, 2]], **options).x, flt.filter(Z.values, u=U.values).x)


def test_u_by_other_labels_or_by_the_times():
    flt, names = regression(), list("abcdef")
    expected = flt.filter(Z.values, u=U.values).x
    assert_array_equal(flt.filter(Z.set_axis(names), u=U.set_axis(names)[::-1]).x, expected)
    assert_array_equal(flt.filter(Z.values, DAYS, u=U[::-1]).x, expected)
    assert_array_equal(flt.filter(Z[:4], T[:4], u=U).x, expected[:4])
    assert_array_equal(flt.filter(Z, u=U.reset_index(drop=True)).x, expected)
    assert_array_equal(flt.filter(Z.values, T, u=U).x, expected)
    start = driven(t0=DAYS[0])
    assert_array_equal(start.forecast(DAYS[1:3], u=U[::-1]).x[:, 0], [1, 5])


@pytest.mark.parametrize(
    ("flt", "arguments", "message"),
    [
        (regression(), {"z": Z, "u": U[1:]}, "before u's first stamp"),
        (regression(), {"z": Z, "u": U[:5]}, "after u's last stamp"),
        (regression(), {"z": Z, "t": T, "u": U.shift(1, "D")}, "lacks the label of row 0"),
        (regression(), {"z": Z, "t": T, "u": U.shift(9, "D")}, "does not match"),
        (regression(), {"z": Z.values, "u": U[::-1]}, "does not match"),
        (regression(), {"z": pd.Series(Z.values), "u": pd.Series(U.values)[::-1]}, "does not match"),
        (regression(), {"z": Z, "u": without(U, 2)}, r"u\[2\] is nan"),
        (regression(), {"z": without(Z, 2), "u": without(U, 2).fillna(np.inf)}, r"u\[2\] is inf"),
        (driven(), {"z": without(Z, 2), "u": without(U, 2)}, r"u\[2\] is nan"),
        (driven(t0=-1), {"z": Z.values, "u": without(U, 0).values}, r"u\[0\] is nan"),
        (driven(), {"z": Z[::2], "t": T[::2], "u": U}, "would miss"),
    ],
)
def test_refusals(flt, arguments, message):
    with pytest.raises(ValueError, match=message):
        flt.filter(**arguments)


def test_holding_a_value_back_warns_where_that_is_a_trap():
    with pytest.warns(nlkf.FilterWarning, match="2024-01-03.*from its future"):
        regression().filter(Z, u=U.drop(DAYS[2]))
    with pytest.warns(nlkf.FilterWarning, match="well before u's first stamp"):
        driven().filter(Z, u=U[3:])
    assert_array_equal(driven().filter(Z, u=U[1:]).x, driven().filter(Z, u=U).x)


def test_a_repeated_stamp_sees_the_input_of_that_stamp():
    rows = [0, 1, 1, 2, 3, 4, 5, 5]
    flt = regression()
    assert_array_equal(flt.filter(Z.iloc[rows], u=U).x, flt.filter(Z.iloc[rows], u=U.values[rows]).x)


def checked(x, u):
    assert np.isfinite(u).all()
    return x * u[0]


@pytest.mark.parametrize("method", ["filter", "smooth"])
@pytest.mark.parametrize("h", [lambda x, u: x * u[0], Function(checked)], ids=["traced", "called"])
def test_missing_with_the_reading(h, method):
    run, z = getattr(regression(h), method), without(Z, 0, 2, 5)
    expected = run(z, u=U)
    for u in without(U, 0, 2, 5), U.iloc[[1, 3, 4]]:
        assert_array_equal(run(z, u=u).x, expected.x)
    lazy = run(da.from_array(z.values[None, :, None]), u=da.from_array(without(U, 0, 2).values[None, :, None]))
    assert_array_equal(lazy.x[0], expected.x)


def test_each_component_is_needed_only_by_what_reads_it():
    flt = ExtendedKalmanFilter(Model(Discrete(lambda x, u: x + u[0], 1), Sensor(1, lambda u: u[1])), 0, 1)
    t, z = [0, 1, 1, 2, 3, 4], without(Z, 3).values
    u = np.column_stack([without(U, 0, 2), without(U, 3), np.full(6, np.nan)])
    assert_array_equal(flt.filter(z, t, u=u).x, flt.filter(z, t, u=np.nan_to_num(u, nan=9)).x)
    with pytest.raises(ValueError, match=r"u\[3, 1\] is nan"):
        flt.filter(Z.values, t, u=u)
    with pytest.raises(ValueError, match=r"u\[3, 1\] is nan"):
        nlkf.simulate(flt.model, 0, t, u=u)
    assert flt.forecast(t, u=u).status == nlkf.Status.OK


def test_the_last_input_that_was_given_is_what_carries_on(tmp_path):
    flt = regression()
    flt.resume(flt.filter(without(Z, 5).values, u=without(U, 5).values)).save(tmp_path / "end")
    with np.load(tmp_path / "end") as saved:
        assert saved["state_u"] == U.iloc[4]
    for u in U.values, [U.values[:2], U.values]:
        bank = flt.resume(flt.filter([Z.values[:2], Z.values], u=u))
        x = bank.x[:, 0]
        bank.update([0, 0])
        assert_array_equal(bank.innovation[:, 0], -x * U.values[[1, 5]])


def test_live_inputs():
    flt = regression()
    flt.update(1, u=2)
    x = flt.x
    flt.update(None, u=np.nan)
    for call in lambda: flt.update(1, u=np.nan), lambda: flt.predict(u=np.nan):
        with pytest.raises(ValueError, match=r"u\[0\] is nan"):
            call()
    flt.update(0)
    assert flt.innovation == -2 * x


def test_u_on_a_clock_of_its_own_without_pandas():
    dynamics = nlkf.Discrete(lambda x, u, dt: x + u * dt, lambda dt: dt)
    one, two = (
        nlkf.KalmanFilter(nlkf.Model(dynamics, sensors), 0, 1, t0=0)
        for sensors in (nlkf.Sensor(1, 1), {"a": nlkf.Sensor(1, 1), "b": nlkf.Sensor(1, 2)})
    )
    u, clock, gaps = [1, 2, 3], [1, 2, 3], [np.nan, 2.0, np.nan, 5.0]
    expected = one.filter(gaps, [1, 1.5, 2, 3], u=[1, 2, 2, 3])
    for result in (
        one.filter([2.0, 5.0], {"z": [1.5, 3], "u": clock}, u=u),
        two.filter({"a": [2.0, 5.0]}, {"a": [1.5, 3], "u": clock}, u=u),
        two.filter({"a": [2.0, 5.0], "b": [np.nan]}, {"z": [1.5, 3], "b": [2], "u": clock}, u=u),
    ):
        assert np.array_equal(result.x, expected.x) and np.array_equal(result.t, expected.t)
    assert one.forecast({"z": [2.5], "u": clock}, u=u).x[:, 0].tolist() == [1, 3, 4.5, 6]
    for t, given, message in (
        ({"z": [1.5, 3], "u": clock}, u[1:], r"t\['u'\] has 3 times, but u has 2 rows"),
        ({"z": [1.5, 4], "u": clock}, u, "after u's last stamp"),
        ({"z": [1.5, 3], "u": clock}, 1.0, "u must have a row for each of those times"),
        ({"u": clock}, u, "u has times but z has none"),
    ):
        with pytest.raises(ValueError, match=message):
            one.filter([2.0, 5.0], t, u=given)
