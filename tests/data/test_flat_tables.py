"""Flat tables with `by=`, the ids of tracks, and a start from each track's first reading."""

import copy
import pickle

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import nlkf
from nlkf import Continuous, Discrete, KalmanFilter, Model, Sensor

RNG = np.random.default_rng(0)
IDS = ["van", "bus", "van", "car", "bus", "van", "bus", "van"]
TABLE = pd.DataFrame({"who": IDS, "secs": [0.0, 0, 1, 2, 2.5, 3, 4, 7]})
TABLE[["north", "east", "push", "sd"]] = RNG.uniform(1, 2, (8, 4))
PUSHED = Model(Continuous(lambda x, u: u[0] - x, Q=1), Sensor(["east", "north"], 1), states=["east", "north"])
MOVING = Model(
    Continuous(np.eye(2, k=1), Q=[0, 1]), Sensor("east", lambda r: r), params={"r": 1.0}, states=["east", "speed"]
)
FORMS = {
    "pandas": lambda table: table,
    "categories": lambda table: table.astype({"who": "category"}),
    "polars": pl.from_pandas,
    "lazy polars": lambda table: pl.from_pandas(table).lazy(),
    "polars categories": lambda table: pl.from_pandas(table).cast({"who": pl.Categorical}),
    "arrow": pa.Table.from_pandas,
    "arrow chunks": lambda table: pa.concat_tables(
        [
            pa.Table.from_pandas(part.astype({"who": "category"}), preserve_index=False)
            for part in (table[:3], table[3:])
        ]
    ),
}


def each_alone(table, run):
    """The estimates of a run on each track, in the order of the table."""
    return pd.concat([pd.DataFrame(run(rows).x, rows.index) for _, rows in table.groupby("who")]).loc[table.index]


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize("method", ["filter", "smooth"])
@pytest.mark.quick_sample(5)
def test_each_id_is_a_track(form, method):
    run, sigma = getattr(KalmanFilter(PUSHED, [0, 0], 1), method), TABLE[["sd", "sd"]].to_numpy()
    result = run(form(TABLE), "secs", by="who", u=form(TABLE[["who", "secs", "push"]]), sigma=sigma)
    found = result.to_pandas()

    def alone(rows):
        return run(rows[["east", "north"]].values, rows["secs"].values, u=rows["push"].values, sigma=sigma[rows.index])

    assert_array_equal(found[["east", "north"]], each_alone(TABLE, alone))
    assert found.index.names == ["who", "secs"] and list(found.index) == list(zip(IDS, TABLE["secs"]))
    assert list(result.ids) == ["van", "bus", "car"] == list(result.to_xarray()["track"].values)
    assert result.x.shape == (3, 4, 2) and np.isnan(result.t[2, 1:]).all()
    assert found.sort_index().loc["bus"].index.tolist() == [0, 2.5, 4]
    assert_array_equal(result.to_pandas(), found)  # now that the histories have been padded


@pytest.mark.parametrize("form", [FORMS["pandas"], FORMS["polars"], FORMS["arrow"]])
def test_times_from_a_column_an_array_or_none(form):
    flt, table = KalmanFilter(MOVING, [0, 0], 1), TABLE[["who", "east"]]
    expected = flt.filter(form(TABLE), "secs", by="who").x
    dates = pd.Timestamp("2024-03-01", tz="Europe/Paris") + pd.to_timedelta(TABLE["secs"], "s")
    assert_array_equal(flt.filter(form(table), TABLE["secs"].to_numpy(), by="who").x, expected)
    assert_array_equal(flt.filter(form(table.assign(Time=TABLE["secs"])), by=" WHO").x, expected)
    dated = flt.filter(form(table.assign(when=dates)), "when", by="who")
    assert_array_equal(dated.x, expected)
    assert dated.to_pandas().index.get_level_values("when").tolist() == dates.tolist()
    counted = flt.filter(form(table), by="who", dt=2).to_pandas()
    assert_array_equal(counted.iloc[:, :2], each_alone(table, lambda rows: flt.filter(rows["east"].values, dt=2)))
    assert counted.index.get_level_values(1).tolist() == [0, 0, 2, 0, 2, 4, 4, 6]
    assert_array_equal(flt.filter(form(TABLE[TABLE["who"] == "van"]), "secs").x, expected[0])


def test_the_index_of_a_flat_table_gives_times_and_pairs_rows():
    flt, indexed = KalmanFilter(PUSHED, [0, 0], 1), TABLE.set_index("secs")
    expected = flt.filter(TABLE, "secs", by="who", u=TABLE["push"]).x
    assert_array_equal(flt.filter(indexed, by="who", u=indexed["push"]).x, expected)
    with pytest.raises(ValueError, match="different indexes"):
        flt.filter(TABLE, "secs", by="who", u=TABLE["push"][::-1])


def test_a_table_for_each_sensor_and_a_table_of_all():
    model = Model(Continuous(0, Q=1), {"east": Sensor(1, 1), "north": Sensor(1, 2)})
    flt, gappy = KalmanFilter(model, 0, 1), TABLE.assign(north=TABLE["north"].where(TABLE.index < 4))
    together = flt.filter(gappy, "secs", by="who").to_pandas()
    z = {name: gappy[["who", "secs", name]].dropna() for name in ("east", "north")}
    assert flt.filter(z, "secs", by="who").to_pandas().sort_index().equals(together.sort_index())


@pytest.mark.parametrize("form", [FORMS["pandas"], FORMS["polars"], FORMS["arrow"]])
@pytest.mark.parametrize("blank", [None, " ", np.nan])
@pytest.mark.quick_sample(3)
def test_a_row_with_no_id(form, blank):
    table = TABLE.assign(who=[1.0, 2, 1, 3, 2, 1, 2, 1]) if isinstance(blank, float) else TABLE.copy()
    table.loc[5, "who"] = blank
    flt = KalmanFilter(MOVING, [0, 0], 1)
    with pytest.raises(ValueError, match="row 5 of z has no id in its column 'who'"):
        flt.filter(form(table), "secs", by="who")
    table.loc[[5, 6], ["secs", "east"]] = np.nan
    found = flt.filter(form(table), "secs", by="who").to_pandas()
    assert_array_equal(found, flt.filter(table.drop([5, 6]), "secs", by="who").to_pandas())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"by": "name"}, r"by is 'name', but z has no such columns among \['who'"),
        ({"t": "time"}, "t is 'time', but z has no such columns"),
        ({"z": TABLE["east"]}, "by names a column, so z must be a pandas, polars or Arrow table"),
        ({"z": TABLE[::-1]}, "backwards: row 2 of z.'secs'., in the track with id 'van', is 3.0, after 7.0"),
        ({"z": TABLE.assign(east=np.inf)}, "row 0 of z, in the track with id 'van', is inf"),
        ({"z": TABLE.replace(2.5, np.nan)}, "row 4 of z.'secs'., in the track with id 'bus', is nan"),
        ({"sigma": -TABLE["sd"]}, "row 0 of sigma, in the track with id 'van', is -"),
        ({"z": TABLE[:0]}, "holds no tracks"),
        ({"by": ["who", "push"]}, "by must be the name of one column"),
        ({"dt": 2}, "both t and dt"),
    ],
)
def test_refusals(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        KalmanFilter(MOVING, [0, 0], 1).filter(**{"z": TABLE, "t": "secs", "by": "who"} | change)


def test_ids_name_tracks_in_plots_warnings_and_other_arguments():
    flt = KalmanFilter(MOVING, [0, 0], 1)
    result = flt.filter(TABLE, "secs", by="who", params={"r": pd.Series({"car": 1.0, "bus": 2, "van": 3})})
    assert result.P[2, 0, 0, 0] == 0.5 and flt.filter([1.0]).ids is None and flt.filter(np.ones((2, 3, 1))).ids is None
    for track in "bus", " BUS", 1:
        assert_array_equal(result.plot(track=track)[0].lines[0].get_xydata().T, [[0, 2.5, 4], result.x[1, :3, 0]])
    with pytest.raises(ValueError, match="track is 'tram'; give one of the ids"):
        result.plot(track="tram")
    with pytest.warns(nlkf.FilterWarning, match="first track with id 'car'"):
        flt.filter(TABLE, "secs", by="who", params={"r": [1, 1, -1]})
    truth = TABLE[["who", "secs", "east"]]
    expected = np.sqrt(np.mean((result.to_pandas()["east"].values - TABLE["east"]) ** 2))
    for given in truth, truth[::-1], pl.from_pandas(truth):
        assert_allclose(nlkf.diagnostics.rmse(result, given), [expected, np.nan])


def test_a_table_does_not_share_memory_with_its_result():
    result = KalmanFilter(MOVING, [0, 0], 1).filter([1.0, 2])
    table, before = result.to_pandas(), result.x.copy()
    table.iloc[:] = 0
    assert_array_equal(result.x, before)


def test_more_tracks_than_sixteen_bits_count():
    ids = RNG.permutation(np.repeat(np.arange(70_000), 2))
    table = pd.DataFrame({"who": ids, "z": 1.0 * ids})
    found = KalmanFilter(Model(Discrete(1), Sensor(1, 1)), 0, 1).filter(table, by="who").to_pandas()
    assert_allclose(found["x0"], ids * np.where(table["who"].duplicated(), 2 / 3, 1 / 2))


def from_reading(kind=KalmanFilter, **options):
    return kind(MOVING, lambda z: [*z, 0], lambda r: [r, 100], **options)


def test_a_start_from_the_first_reading_is_the_limit_of_a_vague_prior():
    z = RNG.normal(size=(5, 9, 1))
    z[np.arange(9) < np.arange(5)[:, None]] = np.nan
    found = from_reading().filter(z, dt=0.5, keep=("x", "P", "nis"))
    for track in range(5):
        vague = KalmanFilter(MOVING, [0, 0], [1e12, 100]).filter(z[track, track:], dt=0.5)
        assert_allclose(found.x[track, track:], vague.x, atol=1e-9)
        assert_allclose(found.P[track, track:], vague.P, atol=1e-9)
        assert np.isnan(found.x[track, :track]).all() and np.isnan(found.nis[track, : track + 1]).all()
    assert from_reading().resume(found).t == 4
    lazy = from_reading().filter(da.from_array(z, (2, -1, -1)), dt=0.5)
    assert_array_equal(lazy.x.compute(), found.x)
    assert_array_equal(from_reading().smooth(z, dt=0.5, start=found).x[..., -1, :].round(9), found.x[:, -1].round(9))
    particles = from_reading(nlkf.ParticleFilter, particles=4000, seed=0).filter(z[:, :5], dt=0.5)
    assert_allclose(particles.x[..., 0], found.x[:, :5, 0], atol=0.2)


def test_fit_leaves_the_first_reading_out_of_the_likelihood():
    """The estimate of the variance about an unknown constant is then the unbiased one."""
    model = Model(Discrete(1), Sensor("east", lambda r: r), params={"r": 1.0}, states=["east"])
    found = nlkf.fit(KalmanFilter(model, lambda z: z, lambda r: r), TABLE[["who", "east"]], {"r": (0, None)}, by="who")
    squares = ((TABLE["east"] - TABLE.groupby("who")["east"].transform("mean")) ** 2).sum()
    assert found.params["r"] == pytest.approx(squares / (8 - 3), rel=1e-5)


def test_such_a_filter_has_no_estimate_until_it_is_resumed_or_assigned(tmp_path):
    flt = pickle.loads(pickle.dumps(copy.deepcopy(from_reading())))
    calls = [flt.predict, flt.capsule, lambda: flt.update(1), lambda: flt.x, lambda: flt.forecast([1])]
    for call in *calls, lambda: flt.save(tmp_path / "state.npz"), lambda: nlkf.simulate(MOVING, lambda z: [z, 0], [1]):
        with pytest.raises(ValueError, match="asks for a reading"):
            call()
    resumed = flt.resume(flt.filter([3.0]))
    flt.P = [1, 100]
    assert_array_equal(flt.filter([3.0]).x, [[3, 0]])
    flt.x = [3, 0]
    for each in flt, resumed:
        each.predict()
        each.update(4)
    assert_array_equal(flt.x, resumed.x)


def test_a_parameter_or_a_default_named_z_keeps_its_meaning():
    model = Model(Discrete(1), Sensor(1, 1), params={"z": 5.0})
    assert KalmanFilter(model, lambda z: z, 1).x == 5
    assert KalmanFilter(Model(Discrete(1), Sensor(1, 1)), lambda z=4: z, 1).x == 4


def test_refusals_of_a_start_from_readings():
    with pytest.raises(ValueError, match="leave t0 out"):
        from_reading(t0=0)
    with pytest.raises(nlkf.ModelError, match="must name its states"):
        KalmanFilter(Model(Discrete(1), Sensor(1, 1)), lambda z: z, 1)
    with pytest.raises(ValueError, match="track with id 'car' has no complete reading of 'z'"):
        from_reading().filter(TABLE.assign(east=TABLE["east"].mask(TABLE["who"] == "car")), "secs", by="who")
    with pytest.raises(ValueError, match=r"x0 gives shape \(3,\); it must give 2 numbers"):
        KalmanFilter(MOVING, lambda z: [z, 0, 0], 1).filter([1.0])
    with pytest.raises(ValueError, match=r"first reading of track with id 'bus': x0\[1\] is nan"):
        x0 = lambda z: [z[0], np.nan if z[0] == TABLE["east"][1] else 0]  # noqa: E731
        KalmanFilter(MOVING, x0, 1).filter(TABLE, "secs", by="who")


def test_ids_that_could_be_mistaken_for_positions():
    runs = nlkf.simulate(MOVING, [[0, 0], [100, 0], [200, 0]], [0, 1], seed=0)
    table = pd.DataFrame({"who": np.repeat([2, 0, 1], 2), "secs": [0, 1] * 3, "east": runs.z[[2, 0, 1]].ravel()})
    starts = pd.DataFrame({"east": [0, 100, 200], "speed": 0})
    result = KalmanFilter(MOVING, starts.rename_axis("who"), 1).filter(table, "secs", by="who")
    assert nlkf.diagnostics.rmse(result, runs)[0] < 2
    assert np.isnan(nlkf.diagnostics.rmse(result, table.rename(columns={"east": "speed"}))[0])
    assert result.plot(track=0)[0].get_title() == "track with id 2"
    for x0, params in (starts, None), ([0, 0], {"r": [1, 2, 3]}):
        with pytest.warns(nlkf.FilterWarning, match="taken to be in that order too, and not by id"):
            KalmanFilter(MOVING, x0, 1).filter(table, "secs", by="who", params=params)
        KalmanFilter(MOVING, x0, 1).filter(table.sort_values("who", kind="stable"), "secs", by="who", params=params)


def test_a_checkpoint_keeps_the_ids(tmp_path):
    flt, later = KalmanFilter(MOVING, [0, 0], 1), TABLE[1:].assign(secs=TABLE["secs"] + 10)
    resumed = flt.resume(flt.filter(TABLE, "secs", by="who"))
    resumed.save(tmp_path / "fleet.npz")
    loaded = copy.copy(flt).load(tmp_path / "fleet.npz")
    assert_array_equal(loaded.filter(later, "secs", by="who").x, resumed.filter(later, "secs", by="who").x)


def test_results_keep_their_times_when_the_callers_array_changes():
    t = np.arange(3.0)
    kept = nlkf.simulate(MOVING, [0, 0], t), KalmanFilter(MOVING, [0, 0], 1).filter(t, t)
    t += 3
    assert [each.t.tolist() for each in kept] == [[0, 1, 2]] * 2


def random_walk(**options):
    return nlkf.KalmanFilter(nlkf.Model(nlkf.Continuous(0, Q=0.01), nlkf.Sensor(1, 1)), 0, 1e6, **options)


@pytest.mark.parametrize("ids", [[1, 0], ["van", "bus"]])
def test_a_fleets_forecast_is_labelled_by_its_ids(ids, tmp_path):
    flt = random_walk()
    flt.resume(flt.filter(pd.DataFrame({"id": ids, "z": [100.0, 0]}), by="id")).save(tmp_path / "fleet.npz")
    ahead = flt.load(tmp_path / "fleet.npz").forecast([1.0])
    assert ahead.to_pandas().loc[ids[0], "x0"].item() == pytest.approx(100, abs=0.01)
    assert ahead.to_xarray().x.sel(track=ids[0]).item() == pytest.approx(100, abs=0.01)


def test_ids_that_an_empty_row_has_made_floats_still_number_the_runs():
    runs = nlkf.simulate(random_walk().model, 0, [0.0], P0=1e4, tracks=3, seed=0)
    table = pd.DataFrame({"run": [2, 1, 0, np.nan], "z": [*runs.z[::-1, 0, 0], np.nan]})
    assert nlkf.diagnostics.rmse(random_walk().filter(table, by="run"), runs) < 3


@pytest.mark.parametrize("by", [None, "id"])
@pytest.mark.parametrize("package", ["pandas", "polars", "pyarrow"])
def test_an_empty_row_does_not_round_large_integer_times(package, by):
    columns = {"t": [17 * 10**17 + step for step in (0, 100, 200)] + [None], "z": [0, 1, 2, None]}
    columns |= {by: [7, 7, 7, None]} if by else {}
    module = pytest.importorskip(package)
    table = pd.DataFrame(columns, dtype="Int64") if module is pd else getattr(module, "DataFrame", None) or module.table
    found = random_walk().filter(table if module is pd else table(columns), "t", by=by)
    assert np.array_equal(found.x.ravel(), random_walk().filter([0, 1, 2], [0, 100, 200]).x.ravel())


def test_a_missing_input_is_named_by_its_row_of_the_table():
    flt = nlkf.KalmanFilter(nlkf.Model(nlkf.Discrete(lambda x, u: x + u), nlkf.Sensor(1, 1)), 0, 1)
    with pytest.raises(ValueError, match="row 3 of u, in the track with id 'b', is nan"):
        flt.filter(pd.DataFrame({"id": list("abab"), "z": 0.0}), by="id", u=[0, 0, 0, np.nan])
