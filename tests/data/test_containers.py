"""Every container, eager or lazy, with its labels in any order, gives what plain arrays give."""

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from zoo import EVERYTHING, assert_identical

import nlkf
from nlkf import Discrete, KalmanFilter, Model, Sensor

STATES, READ, IDS = ["east", "north", "up"], ["north", "up", "east"], ["c", "a", "b"]
SHUFFLE, TRACKS = [1, 2, 0], [2, 0, 1]  # neither is its own inverse
DRIFT = Discrete(lambda x, u, dt, t, gain: x + dt * gain * u[0] + 0.01 * t, Q=lambda dt: dt)
MODEL = Model(DRIFT, Sensor(READ, [1, 2, 3]), states=STATES, params={"gain": 1.0})
NAMED = Model(DRIFT, {name: Sensor(name, 1) for name in READ}, states=STATES, params={"gain": 1.0})

rng = np.random.default_rng(0)
Z, SIGMA, U = rng.normal(size=(3, 4, 3)), rng.uniform(0.5, 2, (3, 4, 3)), rng.normal(size=(3, 4, 1))
Z[0, 1, 2] = Z[2, 2] = np.nan
ROOT = rng.normal(size=(3, 4, 3, 3))
R = ROOT @ ROOT.swapaxes(-1, -2)
T = np.array([0, 1, 3, 7.0])
DATES = pd.Timestamp("2024-01-01") + pd.to_timedelta(T, unit="s")


def run(z, t=None, model=MODEL, x0=(1, 2, 3), **options):
    return KalmanFilter(model, x0, 10).filter(z, t, keep=EVERYTHING, **options).compute()


def shuffled(values, columns):
    order = SHUFFLE if len(columns) == 3 else [0]
    return {columns[i]: values[..., i] for i in order}


def frame(values, columns):
    return pd.DataFrame(shuffled(values, columns), DATES)


def polars(values, columns):
    return pl.DataFrame(shuffled(values, columns) | {"when": DATES.to_numpy()}).fill_nan(None)


def dataset(values, columns):
    return xr.Dataset({key: ("time", v) for key, v in shuffled(values, columns).items()}, {"time": DATES})


def arrow(values, columns):
    pytest.importorskip("pyarrow")
    return polars(values, columns).to_arrow()


def dask_frame(values, columns):
    pytest.importorskip("pyarrow")
    return pytest.importorskip("dask.dataframe").from_pandas(frame(values, columns), npartitions=2)


ONE_TRACK = {
    "pandas": frame,
    "pandas with a column of times": lambda *given: frame(*given).reset_index(),
    "polars": polars,
    "polars, lazy": lambda *given: polars(*given).lazy(),
    "Arrow": arrow,
    "Dask frame": dask_frame,
    "Dataset": dataset,
    "Dataset, lazy": lambda *given: dataset(*given).chunk(time=2),
    "DataArray": lambda *given: dataset(*given).to_array("axis").T,
}


def panel(values, columns):
    return pd.concat({key: frame(track, columns) for key, track in zip(IDS, values)}, names=["id", "when"])


def cube(values, columns):
    tracks = [dataset(track, columns) for track in values]
    return xr.concat(tracks, pd.Index(IDS, name="vehicle")).to_array("axis").transpose("vehicle", "time", "axis")


BATCHES = {f"list: {name}": lambda v, c, one=one: [one(track, c) for track in v] for name, one in ONE_TRACK.items()} | {
    "panel": panel,
    "panel, time first": lambda *given: panel(*given).swaplevel().sort_index(level=0, sort_remaining=False),
    "DataArray": cube,
    "DataArray, lazy": lambda *given: cube(*given).chunk(vehicle=2, time=3),
    "DataArray, transposed": lambda *given: cube(*given).rename(vehicle="track").T,
    "Dataset": lambda *given: cube(*given).to_dataset("axis"),
    "Dataset, lazy": lambda *given: cube(*given).to_dataset("axis").chunk(vehicle=1),
}


@pytest.mark.parametrize("model", [MODEL, NAMED], ids=["one sensor", "named sensors"])
@pytest.mark.parametrize("form", ONE_TRACK)
def test_one_track(form, model):
    hold = ONE_TRACK[form]
    plain = (lambda v: v) if model is MODEL else (lambda v: dict(zip(READ, v.T)))
    result = run(hold(Z[0], READ), model=model, sigma=hold(SIGMA[0], READ), u=hold(U[0], ["push"]))
    assert_identical(result, run(plain(Z[0]), T, model, sigma=plain(SIGMA[0]), u=U[0]))
    assert_array_equal(result.t, DATES)


@pytest.mark.quick_sample(16)
@pytest.mark.parametrize("model", [MODEL, NAMED], ids=["one sensor", "named sensors"])
@pytest.mark.parametrize("form", BATCHES)
def test_batches(form, model):
    hold = BATCHES[form]
    plain = (lambda v: v) if model is MODEL else (lambda v: {name: v[..., [i]] for i, name in enumerate(READ)})
    result = run(hold(Z, READ), model=model, sigma=hold(SIGMA, READ), u=hold(U, ["push"]))
    assert_identical(result, run(plain(Z), T, model, sigma=plain(SIGMA), u=U))


@pytest.mark.parametrize("lazy", [False, True])
def test_tracks_go_by_their_labels(lazy):
    x0, gain, t0 = rng.normal(size=(3, 3)), np.array([0.5, 1, 2]), np.array([-1.0, -2, -3])
    ids, t = [IDS[i] for i in TRACKS], T + np.arange(3)[:, None]
    expected = KalmanFilter(MODEL, x0, R[:, 0], t0=t0).filter(Z, t, u=U, R=R, params={"gain": gain}, keep=EVERYTHING)

    def matrices(values, dims, names):
        array = xr.DataArray(values, {"track": IDS, "i": names, "j": names}, dims)
        return array.isel(track=TRACKS, i=SHUFFLE, j=slice(None, None, -1)).T

    given = {
        "z": cube(Z, READ),
        "t": xr.DataArray(t, {"track": IDS}, ["track", "time"])[TRACKS].T,
        "u": cube(U, ["push"])[::-1],
        "R": matrices(R, ["track", "time", "i", "j"], READ),
    }
    flt = KalmanFilter(
        MODEL,
        pd.DataFrame(shuffled(x0, STATES), IDS).loc[ids],
        matrices(R[:, 0], ["track", "i", "j"], STATES)[..., ::-1],
        t0=pd.Series(t0, IDS),
    )
    given = {name: value.chunk(2) if lazy else value for name, value in given.items()}
    result = flt.filter(**given, params={"gain": pd.Series(gain, IDS).sort_index()}, keep=EVERYTHING)
    assert_identical(result.compute(), expected)
    with pytest.raises(ValueError, match=r"u has the track labels.*without 'b'"):
        flt.filter(**given | {"u": given["u"][1:]})


@pytest.mark.parametrize("unit", ["M8[ns]", "M8[D]", "m8[ms]", "i8", "f4"])
def test_lazy_times_share_one_clock(unit):
    t = (T + [[5], [0], [9]]).astype(int) + (2**60 if unit == "i8" else 0)  # noqa: RUF005
    flt, t = KalmanFilter(MODEL, [1, 2, 3], 10), t.astype(unit)
    expected, lazy = flt.filter(Z, t, u=U), flt.filter(da.from_array(Z, 1), da.from_array(t, 2), u=U)
    assert_array_equal(lazy.x, expected.x)
    assert_array_equal(lazy.t, expected.t, strict=True)
    assert_array_equal(flt.resume(lazy).t, flt.resume(expected).t)


def test_lazy_tracks_that_merge_to_different_lengths():
    t = {"north": T + np.array([[0], [0.5], [1]]), "up": np.where([[0, 0, 0, 1], [0] * 4, [0] * 4], np.nan, T)}
    z = {"north": Z[..., :1], "up": np.where(np.isnan(t["up"])[..., None], np.nan, Z[..., 1:2])}
    lazy = run({name: da.from_array(values, 1) for name, values in z.items()}, t, NAMED, u=1.0)
    assert_identical(lazy, run(z, t, NAMED, u=1.0))
    assert lazy.t.shape == (3, 8)


def test_one_lazy_track_serves_many_filters():
    x0 = rng.normal(size=(5, 3))
    assert_identical(run(da.from_array(Z[:1]), T, x0=x0, u=U[0]), run(Z[:1], T, x0=x0, u=U[0]))


def test_a_lazy_fault_names_its_track():
    z = Z.copy()
    z[2, 1, 0] = np.inf
    with pytest.raises(ValueError, match=r"z\[2, 1, 0\] is inf"):
        run(da.from_array(z, 1), u=U)


def test_frames_in_a_list_follow_the_first_where_the_model_has_no_names():
    model = Model(DRIFT, Sensor(np.eye(3), 1), params={"gain": 1.0})
    z, sigma = ([pd.DataFrame(track, columns=list("pqr")) for track in each] for each in (Z, SIGMA))
    z[1], sigma[0] = z[1][list("qrp")], sigma[0][list("rqp")]
    assert_identical(run(z, T, model, sigma=sigma, u=U), run(Z, T, model, sigma=SIGMA, u=U))


def test_rows_as_series_or_column_vectors():
    expected = run(Z[0], T, u=U[0])
    assert_identical(run([pd.Series(shuffled(row, READ), dtype=float) for row in Z[0]], T, u=U[0]), expected)
    assert_identical(run(list(Z[0][..., None]), T, u=U[0]), expected)
    assert_identical(
        run(pl.DataFrame(shuffled(Z[0], READ)).to_struct(), pl.Series(T), u=pl.Series(U[0, :, 0])), expected
    )


def test_noise_under_other_labels():
    z, expected = frame(Z[0], READ), run(Z[0], T, sigma=SIGMA[0], u=U[0])
    sigma = frame(SIGMA[0], [f"{name}_sd" for name in READ])
    assert_identical(run(z, sigma=sigma.iloc[:, ::-1], u=U[0]), expected)
    with pytest.raises(ValueError, match="do not say which is which"):
        run(z, sigma=frame(SIGMA[0], list("pqr")), u=U[0])
    with pytest.warns(nlkf.FilterWarning, match="sigma has none"):
        assert_identical(run(z, sigma=SIGMA[0], u=U[0]), expected)
    matrices = [pd.DataFrame(each, READ, READ).iloc[SHUFFLE, ::-1] for each in R[0]]
    assert_identical(run(z, R=matrices, u=U[0]), run(Z[0], T, R=R[0], u=U[0]))
    assert_identical(
        run(z, R=pl.DataFrame(matrices[0].loc[READ[::-1]].to_dict("list")), u=U[0]), run(Z[0], T, R=R[0, 0], u=U[0])
    )


def test_rows_out_of_step_are_refused():
    frames = BATCHES["list: pandas"]
    with pytest.raises(ValueError, match="sigma and z have different indexes"):
        run(frames(Z, READ), sigma=[each[::-1] for each in frames(SIGMA, READ)], u=U)
    z = frame(Z[0], READ)
    with pytest.raises(ValueError, match="different indexes"):
        run({"north": z.north, "up": z.up[::-1]}, T, NAMED, u=U[0])
    with pytest.raises(ValueError, match="t and z have different indexes"):
        run(z[::-1], pd.Series(T, DATES), u=U[0])
    with pytest.raises(ValueError, match="not for track 1"):
        run([z, z.reset_index(drop=True)], u=U[0])


@pytest.mark.parametrize("column", [DATES.to_numpy(), DATES.to_numpy().astype("M8[D]"), T.astype("m8[ms]"), DATES.time])
def test_a_column_of_times_is_never_a_reading(column):
    z = {"a": T, "b": T, "when": list(column) if column.dtype == object else column}
    for table in pl.DataFrame(z), pl.LazyFrame(z), [pl.DataFrame(z)] * 2, pd.DataFrame(z):
        with pytest.raises(TypeError, match="column 'when' of z"):
            run(table, u=1.0)
    with pytest.raises(TypeError, match="column 'when' of z"):
        KalmanFilter(NAMED, [1, 2, 3], 1).update(pl.DataFrame(z)["when"][:1], "up", u=1.0)


def test_polars_times_keep_their_zone():
    zoned = polars(Z[0], READ).with_columns(pl.col("when").dt.replace_time_zone("Asia/Tokyo"))
    for result in run(zoned, u=1.0), run(Z[0], zoned["when"], u=1.0), run(Z[0], zoned.select("when"), u=1.0):
        assert result.to_pandas().index.equals(DATES.tz_localize("Asia/Tokyo"))


@pytest.mark.parametrize("library", [pd, pl])
def test_the_advice_for_a_wide_table_works(library):
    flt, z = KalmanFilter(Model(Discrete(1, 1), Sensor(1, 1)), 0, 1), library.DataFrame(shuffled(SIGMA[0], READ))
    with pytest.raises(ValueError, match=r"pass \[z\[c\] for c in z.columns\]"):
        flt.filter(z)
    assert_array_equal(flt.filter([z[c] for c in z.columns]).x, flt.filter(z.to_numpy().T[..., None]).x)


def test_datetimes_far_apart_or_in_different_units():
    clock = Model(Discrete(lambda x, t, dt: t + dt), {"a": Sensor(1, 1), "b": Sensor(1, 1)})
    early, late = np.array(["1680", "1800"], "M8[s]"), np.array(["2000", "2260"], "M8[s]")
    for t0 in np.datetime64("1679", "ns"), np.datetime64("1200", "s"):
        flt, both = KalmanFilter(clock, 0, 0, t0=t0), np.concatenate([early, late])
        result = flt.forecast(both.astype("M8[ns]") + np.timedelta64(500, "ms"))
        assert_allclose(result.x[:, 0], (both - t0.astype("M8[s]")).astype(float) + 0.5, rtol=1e-15)
    t = {"a": early - np.timedelta64(10**10, "s"), "b": late.astype("M8[ns]")}
    assert_array_equal(flt.filter({"a": [0, 0], "b": [0, 0]}, t).t.astype("M8[s]"), [*t["a"], *late])
    counts = both.astype("M8[ns]").astype(np.int64)
    assert KalmanFilter(clock, 0, 0).filter({"a": T}, counts).x_final == float(int(counts[-1]) - int(counts[0]))


@pytest.mark.parametrize("package", [pd, pl])
def test_a_further_column_of_ids_is_not_passed_over_in_silence(package):
    flt = nlkf.KalmanFilter(nlkf.Model(nlkf.Discrete(1, 1), nlkf.Sensor(["east"], 1), states=["east"]), 0, 1)
    flt.filter(package.DataFrame({"east": np.zeros(4), "id": [1, 2, 3, 4]}))
    with pytest.warns(nlkf.FilterWarning, match="'ID' seems to tell several tracks apart"):
        flt.filter(package.DataFrame({"east": np.zeros(4), "ID": ["car", "van", "car", "van"]}))
