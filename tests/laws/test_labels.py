"""A label means the same in any letter case, with stray spaces, and in any container."""

import datetime
import decimal

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import nlkf
from nlkf import Continuous, Discrete, KalmanFilter, Model, Sensor, diagnostics

STATES = ["east", "north", "up"]
SPELLINGS = str.upper, str.title, " {}".format, "{} ".format, "\ufeff{}".format, lambda name: f"\xa0{name.upper()}\t"
SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 8))]
T = np.array([0.0, 1, 3, 7, 8])
DATES = pd.Timestamp("2024-03-01") + pd.to_timedelta(T, unit="s")

DRIFT = Continuous(lambda x, u: u - 0.1 * x, Q=[1, 2, 3], step=1)
WALK = Continuous(np.zeros((3, 3)), Q=[1, 2, 3])
MODEL = Model(WALK, Sensor(STATES, [1, 2, 3]), states=STATES)
MODELS = {
    "one sensor": MODEL,
    "a sensor for each column": Model(WALK, {s: Sensor(s, i + 1) for i, s in enumerate(STATES)}, states=STATES),
    "sensors that name columns": Model(
        WALK, {"gps": Sensor(STATES[:2], [1, 2]), "bar": Sensor("up", 3)}, states=STATES
    ),
}
DRIVEN = Model(DRIFT, Sensor(STATES, [1, 2, 3]), states=STATES)
SCALAR = Model(Continuous(0, Q=1), Sensor(1, 1))

TABLES = {
    "pandas": lambda frame: frame,
    "polars": pl.from_pandas,
    "Arrow": lambda frame: pa.Table.from_pandas(frame, preserve_index=False),
    "Dask": lambda frame: dd.from_pandas(frame, npartitions=2),
    "Dataset": lambda frame: xr.Dataset({key: ("row", column.to_numpy()) for key, column in frame.items()}),
    "list": lambda frame: [frame],
}


def respell(rng, names, suffix=""):
    """The names in new spellings, and an order that leaves none in its place."""
    labels = [SPELLINGS[rng.integers(len(SPELLINGS))](name + suffix) for name in names]
    return labels, np.roll(np.arange(len(names)), rng.integers(1, len(names)))


def table(rng, values, names=STATES, suffix=""):
    labels, order = respell(rng, names, suffix)
    return pd.DataFrame(values, columns=labels).iloc[:, order]


def series(rng, values, names=STATES):
    return table(rng, [values], names).iloc[0]


def square(rng, values, names=STATES):
    labels, order = respell(rng, names)
    return table(rng, values, names).set_axis(labels).iloc[order]


def start(model=MODEL):
    return KalmanFilter(model, [1, 2, 3], 10)


def assert_same_run(result, expected):
    assert_allclose(np.reshape(result.x, expected.x.shape), expected.x, rtol=1e-12)
    assert_allclose(np.reshape(result.P, expected.P.shape), expected.P, rtol=1e-12, atol=1e-14)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("form", TABLES)
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("habit", ["spelling", "further columns", "empty rows"])
def test_a_table_as_it_was_saved(habit, model, form, seed):
    rng = np.random.default_rng([seed, list(TABLES).index(form)])
    z = rng.normal(size=(5, 3))
    z[2] = np.nan  # this row has a time, so it is a missing reading and stays
    frame, t = table(rng, z), T
    if habit == "further columns":
        frame, t = frame.assign(note=list("abcde"), battery=rng.random(5), **{" Time": T}), None
    elif habit == "empty rows":
        rows = np.insert(np.arange(5), rng.integers(6, size=2), -1)
        frame, t = frame.assign(when=DATES).reindex(rows).reset_index(drop=True), None
    assert_same_run(start(MODELS[model]).filter(TABLES[form](frame), t), start().filter(z, T))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("form", TABLES)
def test_noise_and_paths(form, seed):
    rng, hold = np.random.default_rng(seed), TABLES[form]
    z, sigma, truth = rng.uniform(1, 2, (3, 5, 3))
    result = start().filter(z, T, sigma=sigma)
    assert_same_run(start().filter(hold(table(rng, z)), T, sigma=hold(table(rng, sigma, suffix="_sd"))), result)
    wider = hold(table(rng, truth).assign(speed=1.0))
    assert_array_equal(diagnostics.rmse(result, wider), diagnostics.rmse(result, truth))
    assert_same_run(start().smooth(z, T, start=hold(table(rng, truth))), start().smooth(z, T, start=truth))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("hold", [lambda v: v, xr.DataArray], ids=["pandas", "xarray"])
def test_vectors_and_matrices(hold, seed):
    rng = np.random.default_rng(seed)
    x, F = rng.normal(size=3), rng.normal(size=(3, 3))
    P = np.cov(rng.normal(size=(3, 9)))

    def run(vector, matrix):
        sensors = {"a": Sensor(STATES, matrix(P)), "b": Sensor(F, 1)}
        model = Model(Discrete(matrix(F), matrix(P)), sensors, states=STATES)
        flt = KalmanFilter(model, vector(x), matrix(P))
        flt.predict()
        flt.update(vector(2 * x), "a", R=matrix(2 * P))
        stepped = flt.x
        flt.x, flt.P = vector(x), matrix(P)
        drawn = nlkf.simulate(model, vector(x), range(3), P0=matrix(P), seed=0).x
        return np.concatenate([stepped, flt.filter({"a": [x]}, R={"a": matrix(P)}).x_final, drawn[-1]])

    assert_allclose(run(lambda v: hold(series(rng, v)), lambda m: hold(square(rng, m))), run(np.array, np.array))


@pytest.mark.parametrize("seed", SEEDS)
def test_keys_of_dicts_and_ids_of_tracks(seed):
    rng = np.random.default_rng(seed)
    z, model = rng.normal(size=(5, 3)), MODELS["a sensor for each column"]
    flt = KalmanFilter(model, dict(series(rng, [1, 2, 3])), dict(series(rng, [10, 10, 10])))
    times = dict.fromkeys(respell(rng, STATES)[0], T)
    assert_same_run(flt.filter(table(rng, z).to_dict("list"), times), start().filter(z, T))
    ids, x0 = ["car", "van", "bus"], rng.normal(size=(3, 3))
    panel = pd.concat({key: pd.DataFrame(z, T, STATES) for key in ids}, names=[" ID", "Time "])
    expected = KalmanFilter(MODEL, x0, 1).filter(z, T)
    assert_same_run(KalmanFilter(MODEL, table(rng, x0.T, ids).T, 1).filter(panel), expected)
    assert_same_run(KalmanFilter(MODEL, x0, 1).filter(panel.swaplevel()), expected)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("form", ["pandas", "xarray", "polars", "Arrow"])
def test_modes(form, seed):
    rng, names = np.random.default_rng(seed), ["calm", "brisk", "wild"]
    modes = {name: KalmanFilter(Model(Discrete(1, 5**i), Sensor(1, 1)), 0, 1) for i, name in enumerate(names)}
    transition, chances = rng.dirichlet(np.ones(3), 3), rng.dirichlet(np.ones(3))
    labels, order = respell(rng, names)
    frame = pd.DataFrame(transition, labels, labels).iloc[order, order]
    hold = xr.DataArray if form == "xarray" else TABLES[form]
    given = hold(frame), hold(table(rng, [chances], names))
    expected = nlkf.InteractingMultipleModel(modes, transition, chances).filter(T)
    assert_same_run(nlkf.InteractingMultipleModel(modes, *given).filter(T), expected)


def test_particles_and_a_live_row():
    rng = np.random.default_rng(0)
    cloud, flt = rng.normal(size=(4, 3)), nlkf.ParticleFilter(MODEL, [0, 0, 0], 1, particles=4)
    flt.particles = table(rng, cloud)
    assert_array_equal(flt.particles, cloud)
    wider = table(rng, cloud[:1]).assign(note="fine")
    for row in wider.iloc[0], wider, pl.from_pandas(wider), xr.DataArray(wider.assign(note=1.0).iloc[0]):
        (flt := start()).update(row)
        assert_array_equal(flt.innovation, cloud[0] - [1, 2, 3])


@pytest.mark.parametrize("form", TABLES)
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("labels", [["East", "north", "EAST", "up"], ["east", "East", "up"]], ids=["twice", "instead"])
def test_two_labels_for_one_name_are_refused(labels, model, form):
    with pytest.raises(ValueError, match="'East'"):
        start(MODELS[model]).filter(TABLES[form](pd.DataFrame(1.0, range(2), labels)))


def test_names_that_differ_only_in_case_stay_apart():
    flt = KalmanFilter(Model(Discrete(1), Sensor(["Va", "va"], 1e-12), states=["Va", "va"]), [0, 0], 1)
    z = pd.DataFrame({" va": [1.0], "Va ": [2.0]})
    assert_allclose(flt.filter(z, sigma=pd.DataFrame({"va_sd": [1.0], "Va_sd": [0.0]})).x_final, [2, 0.5])
    with pytest.raises(ValueError, match="'VA'"):
        flt.filter(pd.DataFrame({"VA": [1.0], "vA": [2.0]}))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("times", ["index", "t", "arrays", "panel", "list", "further column"])
def test_empty_rows_leave_the_other_arguments_in_step(times, seed):
    rng = np.random.default_rng(seed)
    whole = pd.DataFrame(rng.uniform(1, 2, (5, 7)), columns=[*STATES, *(f"{s}_sd" for s in STATES), "push"])
    rows = np.insert(np.arange(5), rng.integers(6, size=2), -1)

    def run(log):
        log = (
            log.set_index({"panel": ["id", "time"]}.get(times, "time")) if times in ("index", "panel", "list") else log
        )
        given = {"z": log[STATES], "sigma": log.filter(like="_sd"), "u": log["push"], "truth": log[STATES]}
        given |= {"t": log["time"]} if times in ("t", "arrays") else {"z": log} if times == "further column" else {}
        hold = {"arrays": np.asarray, "list": lambda value: [value, value]}.get(times, lambda value: value)
        given = {name: hold(value) for name, value in given.items()}
        truth = given.pop("truth")
        result = start(DRIVEN).filter(**given)
        return result.to_pandas().to_numpy(), diagnostics.rmse(result, truth)

    whole = whole.assign(time=T, id=7)
    for found, expected in zip(run(whole.reindex(rows).reset_index(drop=True)), run(whole)):
        assert_array_equal(found, expected)


def test_a_row_with_a_value_and_no_time_is_refused():
    t = [0, np.nan, 2]
    with pytest.raises(ValueError, match=r"t\[1\] is nan"):
        KalmanFilter(SCALAR, 0, 1).filter([1, 2, 3], t)
    with pytest.raises(ValueError, match=r"u\[1\].*no time"):
        start(DRIVEN).filter(np.outer([1, np.nan, 1], [1, 1, 1]), t, u=[1, 2, 3])


USABLE = {
    "objects": pd.Index(T, dtype=object),
    "whole objects": pd.Index(T.astype(int), dtype=object),
    "decimals": pd.Index([decimal.Decimal(t) for t in T]),
    "categories": pd.CategoricalIndex(T),
    "categories of dates": pd.CategoricalIndex(DATES),
    "times of day": pd.Index(DATES.time),
    "datetime objects": pd.Index(list(DATES.to_pydatetime()), dtype=object),
    "datetime64 objects": pd.Index(list(DATES.to_numpy()), dtype=object),
    "timedelta64 objects": pd.Index(list((DATES - DATES[0]).to_numpy().astype("m8[ns]")), dtype=object),
    "floats": pd.Index(T),
}
UNUSABLE = {
    "commas": ("Time [s]", [f"{t:.0f},5" for t in T]),
    "numbers as text": ("t", [str(t) for t in T]),
    "a footer": (None, [*DATES[:4], "Total"]),
    "clock": (None, [f"12:0{t:.0f}" for t in T]),
    "spaced dates": (None, [f" 2024-03-0{t + 1:.0f}" for t in T]),
    "named months": (None, [f"{t + 1:.0f} Mar 2024" for t in T]),
    "months with gaps": (None, [f"2024-0{t + 1:.0f}" for t in T]),
    "quarters, newest first": ("quarter", ["2021Q1", "2020Q4", "2020Q3", "2020Q2", "2020Q1"]),
}
INDEXED = {
    "Series": lambda index: pd.Series(T, index),
    "list": lambda index: [pd.Series(T, index)],
    "panel": lambda index: pd.Series(T, pd.MultiIndex.from_arrays([["a"] * 5, index], names=["id", index.name])),
    "xarray": lambda index: xr.DataArray(T, {index.name or "row": index}),
    "xarray, beside its index": lambda index: xr.DataArray(
        T, {"row": range(5), "time": ("row", np.asarray(index))}, "row"
    ),
}


@pytest.mark.parametrize("form", INDEXED)
@pytest.mark.parametrize("kind", USABLE)
def test_an_index_of_times_is_used(kind, form):
    flt = KalmanFilter(SCALAR, 0, 1)
    assert_same_run(flt.filter(INDEXED[form](USABLE[kind].rename(" Timestamp"))), flt.filter(T, T))


@pytest.mark.parametrize("form", INDEXED)
@pytest.mark.parametrize("kind", UNUSABLE)
def test_or_else_it_is_refused_until_dt_overrides_it(kind, form):
    name, labels = UNUSABLE[kind]
    flt, z = KalmanFilter(SCALAR, 0, 1), INDEXED[form](pd.Index(labels, name=name))
    with pytest.raises(ValueError, match="holds text"):
        flt.filter(z)
    assert_same_run(flt.filter(z, dt=1), flt.filter(T))


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(list("abcde")),
        pd.Index([4, 9, 2, 0, 7]),
        pd.Index(["Jan", "Feb", "Mar", "Apr", "May"], name="month"),
        pd.Index(["2020-11", "2020-12", "2021-01", "2021-02", "2021-03"], name="month"),
        pd.Index(["2020Q3", "2020Q4", "2021Q1", "2021Q2", "2021Q3"]),
        pd.Index([f"day {i}" for i in range(8, 13)], name="day"),
        pd.MultiIndex.from_arrays([[11, 12, 1, 2, 3], [2020, 2020, 2021, 2021, 2021]], names=["month", "year"]),
        pd.MultiIndex.from_arrays([[2020] * 5, ["Jan", "Feb", "Mar", "Apr", "May"]], names=["year", "month"]),
    ],
)
def test_labels_that_agree_with_counting_rows_are_silent(index):
    flt = KalmanFilter(SCALAR, 0, 1)
    assert_same_run(flt.filter(pd.Series(T, index)), flt.filter(T))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("form", ["one track", "panel", "list"])
@pytest.mark.parametrize("names", [("year", "month"), ("Quarter", " YEAR"), ("date", "hour")], ids="-".join)
def test_levels_that_make_up_a_time(names, form, seed):
    rng, steps = np.random.default_rng(seed), np.arange(30)
    levels = {
        "year": [2020 + steps // 12, steps % 12 + 1],
        "Quarter": [steps % 4 + 1, 2020 + steps // 4],
        "date": [[datetime.date(2024, 3, 1 + step // 24) for step in steps], steps % 24],
    }[names[0]]
    z = pd.Series(rng.normal(size=30), pd.MultiIndex.from_arrays(levels, names=names))
    hold = {"panel": lambda z: pd.concat({"a": z}, names=["id"]), "list": lambda z: [z]}.get(form, lambda z: z)
    flt = KalmanFilter(SCALAR, 0, 1)
    assert_same_run(flt.filter(hold(z)), flt.filter(z.to_numpy()))
    empty = pd.Series(np.nan, pd.MultiIndex.from_tuples([(np.nan, np.nan)], names=names))
    assert_same_run(flt.filter(hold(pd.concat([z, empty]))), flt.filter(z.to_numpy()))
    with pytest.raises(ValueError, match="time runs backwards"):
        flt.filter(hold(z.iloc[rng.permutation(30)]))
    with pytest.warns(nlkf.FilterWarning, match="not evenly spaced"):
        flt.filter(hold(z.drop(z.index[rng.integers(1, 29)])))


def test_uneven_bins_of_time_are_refused():
    flt = KalmanFilter(SCALAR, 0, 1)
    assert_same_run(flt.filter(pd.Series(T, pd.interval_range(0, 5, name="time"))), flt.filter(T))
    with pytest.raises(TypeError, match=r"z.index\[0\] is a Interval"):
        flt.filter(pd.Series(T[1:], pd.IntervalIndex.from_breaks(T, name="time")))


def test_times_that_could_be_either_of_two_are_refused():
    z = pd.DataFrame(1.0, range(5), STATES).assign(sent=DATES, received=DATES + pd.Timedelta("1h"))
    cube = xr.DataArray(np.ones((2, 5, 3)), {"t": (("track", "time"), [T, 2 * T])}, ["track", "time", "axis"])
    for given in z, TABLES["polars"](z), TABLES["Dataset"](z), cube:
        with pytest.raises(ValueError, match="t="):
            start().filter(given)
    expected = start().filter(np.ones((5, 3)), T)
    assert_same_run(start().filter(z, z["sent"]), expected)
    assert_same_run(start().filter(z.rename(columns={"sent": "time"})), expected)


def test_the_table_of_readings_is_not_taken_for_their_noise():
    log = pd.DataFrame(1.0, range(2), [*STATES, *(f"{state}_sd" for state in STATES)])
    for model in MODELS.values():
        with pytest.raises(ValueError, match="sigma"):
            start(model).filter(log, sigma=log)


def test_labels_that_only_mention_the_names_out_of_order_are_warned_of():
    z = pd.DataFrame(1.0, range(2), [f"{state} (m)" for state in STATES])
    start().filter(z)
    with pytest.warns(nlkf.FilterWarning, match="by position"):
        start().filter(z.iloc[:, ::-1])


@pytest.mark.parametrize("name", ["Elapsed Time (s)", "gps_time_s", "gpsTime", "secs", "ts"])
def test_a_further_column_that_may_be_the_times_is_refused(name):
    z = pd.DataFrame(1.0, range(5), STATES)
    with pytest.raises(ValueError, match="t="):
        start().filter(z.assign(**{name: T}))
    assert_same_run(start().filter(z.assign(altimeter=T)), start().filter(z))


@pytest.mark.parametrize("form", [pd.DataFrame, pl.DataFrame, pa.table])
def test_a_column_of_times_among_the_inputs_is_warned_of(form):
    flt = KalmanFilter(Model(Continuous(lambda u: [u[0]], Q=1), Sensor(1, 1)), 0, 1)
    flt.filter(T, T, u=form({"flow": T, "T": T}))
    with pytest.warns(nlkf.FilterWarning, match=r"'time' of u is taken as one of the inputs, u\[0\]"):
        flt.filter(T, T, u=form({"time": T, "flow": T}))


def test_ids_that_differ_only_in_spelling_are_warned_of():
    def panel(*ids):
        return pd.DataFrame(1.0, pd.MultiIndex.from_product([ids, T], names=["id", "t"]), STATES)

    start().filter(panel("a", "A", "acme", "acne"))
    for other in "acme ", "ACME":
        with pytest.warns(nlkf.FilterWarning, match="taken as two tracks"):
            start().filter(panel("acme", other))


def test_dates_that_were_saved_as_numbers_are_warned_of():
    start().filter(pd.DataFrame(1.0, pd.Index([20250131, 20250150, 20250201], name="time"), STATES))
    with pytest.warns(nlkf.FilterWarning, match="look like dates"):
        start().filter(pd.DataFrame(1.0, pd.Index([20250130, 20250131, 20250201], name="date"), STATES))
