"""A table indexed by id and time is a batch of tracks, and results come back under the index that they went in by."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_index_equal

from nlkf import Discrete, KalmanFilter, Model, Sensor

WALK = Discrete(1, Q=lambda dt: dt)
LEVEL = KalmanFilter(Model(WALK, Sensor(1, 1), states=["level"]), 0, 10)
DRIVEN = KalmanFilter(Model(WALK, Sensor(lambda x, u: x + u, 1), states=["level"]), 0, 10)
WHO, STEP, Y = list("babacbb"), np.array([0, 1, 2, 2, 3, 5, 6]), np.array([3.0, 10, 4, 12, -7, 2, 5])
TIMES = {
    "dates": pd.Timestamp("2024") + pd.to_timedelta(STEP, unit="s"),
    "zoned": pd.Timestamp("2024", tz="America/Lima") + pd.to_timedelta(STEP, unit="s"),
    "periods": pd.period_range("2024-01", periods=7, freq="M")[STEP],
    "integers": 2000 + STEP,
    "floats": STEP / 2,
}


def long(times=STEP, values=Y):
    return pd.Series(values, pd.MultiIndex.from_arrays([WHO, times], names=["who", "when"]))


@pytest.mark.parametrize("swap", [False, True])
@pytest.mark.parametrize("times", TIMES)
def test_each_id_is_a_track_and_the_index_comes_back(times, swap):
    z = long(TIMES[times])
    z = z.rename_axis(["who", "year"]) if times == "integers" else z
    given = z.swaplevel() if swap else z
    table = LEVEL.smooth(given).to_pandas()
    assert_index_equal(table.index, given.index)
    for who in "abc":
        assert_array_equal(table.level.xs(who, level="who"), LEVEL.smooth(z[who]).x[:, 0])


def test_other_multiindexes():
    alone = [LEVEL.filter(long()[who].to_numpy()).x_final for who in "bac"]
    stacked = pd.concat({who: long()[who].reset_index(drop=True) for who in "bac"})
    assert_array_equal(LEVEL.filter(stacked).x_final, alone)
    nested = pd.concat({"site": stacked})
    assert_array_equal(LEVEL.filter(nested).x_final, alone)
    assert_index_equal(LEVEL.filter(nested).to_pandas().index, nested.index)
    calendar = pd.Series(Y, pd.MultiIndex.from_arrays([2020 + STEP // 3, STEP % 3], names=["year", "month"]))
    assert_array_equal(LEVEL.filter(calendar).x, LEVEL.filter(Y).x)
    with pytest.raises(ValueError, match="row 1 of z has a missing label"):
        LEVEL.filter(long(np.where(STEP == 1, np.nan, STEP)))
    by_id = long().swaplevel().rename_axis(["when", "id"])
    assert_array_equal(LEVEL.filter(by_id).x, LEVEL.filter(long()).x)
    with pytest.raises(ValueError, match="either could be time"):
        LEVEL.filter(long().swaplevel())
    with pytest.raises(ValueError, match="backwards"):
        LEVEL.filter(long()[::-1])


@pytest.mark.parametrize("plain", [False, True])
@pytest.mark.parametrize("noise", ["sigma", "R"])
def test_the_other_columns_of_a_panel(noise, plain):
    table = pd.DataFrame(
        {"z": long(), "t": long(values=STEP**2), "u": long(values=Y[::-1]), noise: long(values=1 + STEP)}
    )
    columns = {name: column.to_numpy() if plain and name != "z" else column for name, column in table.items()}
    level = DRIVEN.filter(**columns).to_pandas().level
    for who in "abc":
        own = {name: column.to_numpy() for name, column in table.loc[who].items()}
        assert_array_equal(level[who], DRIVEN.filter(**own).x[:, 0])


@pytest.mark.parametrize("options", [{}, {"dt": 2.0}])
def test_inputs_in_another_order(options):
    u = long(values=Y**2)
    expected = DRIVEN.filter(long(), u=u.to_numpy(), **options).x
    assert_array_equal(DRIVEN.filter(long(), u=u[::-1], **options).x, expected)
    with pytest.raises(ValueError, match="without 'c'"):
        DRIVEN.filter(long(), u=u.drop("c", level="who"), **options)


def test_merged_rows_keep_the_ids():
    u = pd.Series(1.0, pd.Index(np.arange(7), name="when"))
    result = DRIVEN.filter(long(), u=u)
    table = result.to_pandas()
    assert list(table.index) == [(who, step) for who in "bac" for step in range(7)]
    assert table.index.names == ["who", "when"]
    assert_array_equal(result.to_xarray().x.sel(track="a")[:, 0], table.level["a"])


def test_resuming_finds_each_track_by_its_id():
    later = pd.Series([1.0, 2], pd.MultiIndex.from_arrays([["c", "b"], [8, 9]], names=["who", "when"]))
    resumed, whole = LEVEL.resume(LEVEL.filter(long())), LEVEL.filter(pd.concat([long(), later]))
    assert_array_equal(resumed.filter(later).to_pandas(), whole.to_pandas().loc[later.index])
    with pytest.raises(ValueError, match="without 'd'"):
        resumed.filter(later.rename({"c": "d"}))
    resumed.update(pd.Series({"a": 1.0, "b": 2.0, "c": 3.0}), R=0)
    assert_array_equal(resumed.x.round(9), [[2], [1], [3]])


@pytest.mark.parametrize("frequency", ["M", "Q-MAR", "Y", "W", "2D"])
def test_periods_come_back(frequency):
    periods = pd.period_range("2020-01-01", periods=9, freq=frequency, name="p")
    z = pd.Series(Y, periods[:7])
    for options in {}, {"dt": 1.0}, {"t": STEP}:
        assert_index_equal(LEVEL.filter(z, **options).to_pandas().index, z.index)
    assert LEVEL.filter([z[:3], z]).to_pandas().loc[0].index.equals(z.index[:3])
    resumed = LEVEL.resume(LEVEL.filter(z))
    assert resumed.forecast(periods[7:]).to_pandas().index.equals(periods[7:])
    assert resumed.forecast(periods[8]).to_pandas().index.equals(periods[8:])


def test_sensors_share_their_ids():
    flt, z = KalmanFilter(Model(WALK, {"p": Sensor(1, 1), "q": Sensor(1, 2)}), 0, 10), long()
    assert_array_equal(flt.filter({"p": z, "q": z.sort_index()}).x, flt.filter({"p": z, "q": z}).x)
    for readings in {"p": z, "q": z[["a"]]}, {"p": z[["a"]], "q": z}:
        with pytest.raises(ValueError, match="without 'b'"):
            flt.filter(readings)
    with pytest.raises(ValueError, match="no tracks"):
        flt.filter({"p": z[:0]})
