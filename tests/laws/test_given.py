"""Whatever is given is used, refused or warned of; and limits are checked before the work."""

import copy
import io
import pickle
import tracemalloc

import dask.array as da
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import nlkf
from nlkf import Continuous, Discrete, ExtendedKalmanFilter, FilterWarning, KalmanFilter, Model, Sensor, diagnostics

SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 8))]
WALK = Model(Continuous(0, Q=1), Sensor(1, 1))
DRIVEN = Model(Discrete(lambda x, u: x + u, 1), Sensor(1, 1))
DRIFT = Model(Discrete(lambda x, drift: x + drift, 1), Sensor(1, 1), params={"drift": 0.0})
ONES = np.ones(4)


def walk(**options):
    return KalmanFilter(WALK, 0, 1, **options)


def after(flt, method, *arguments, **options):
    getattr(flt, method)(*arguments, **options)
    return np.append(flt.x, flt.P)


def outcome(call, value):
    """The numbers that a call gives, or None if it refuses the value."""
    try:
        return np.ravel(call(value))
    except (TypeError, ValueError):
        return None


USES_OF_A_COLUMN = {
    "z": lambda v: KalmanFilter(Model(Discrete(1), Sensor(np.eye(4), 1)), ONES, 1).filter([v, v]).x,
    "u": lambda v: KalmanFilter(DRIVEN, 0, 1).filter(ONES, u=v).x,
    "sigma": lambda v: walk().filter(ONES, sigma=v).x,
    "R": lambda v: walk().filter(ONES, R=v).x,
    "t": lambda v: walk().filter([1, 1, 1, None], v).x,
    "x0": lambda v: KalmanFilter(Model(Discrete(1), Sensor(1, 1)), v, 1).x,
    "P0": lambda v: KalmanFilter(Model(Discrete(1), Sensor(1, 1)), ONES, v).P,
    "t0": lambda v: walk(t0=v).t,
    "params": lambda v: KalmanFilter(DRIFT, 0, 1).filter(ONES, params={"drift": v}).x,
    "live": lambda v: after(KalmanFilter(Model(Discrete(1), Sensor(1, 1)), ONES, 1), "update", v),
    "truth": lambda v: diagnostics.rmse(walk().filter(ONES), v),
    "Q": lambda v: Discrete(1, v).Q,
    "windows": lambda v: nlkf.fit_windows(range(4), v, 4).z,
}
MASKED = {
    "NumPy": lambda masked: masked,
    "Dask": lambda masked: da.from_array(masked, 2, asarray=False),
    "xarray of Dask": lambda masked: xr.DataArray(da.from_array(masked, 2, asarray=False)),
    "Arrow": lambda masked: pa.array(masked.data, mask=masked.mask),
    "Arrow scalars": lambda masked: list(pa.array(masked.data, mask=masked.mask)),
}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("form", MASKED)
@pytest.mark.parametrize("use", USES_OF_A_COLUMN)
def test_a_mask_means_what_nan_means(use, form, seed):
    values, call = np.sort(np.random.default_rng(seed).uniform(1, 9, 4)), USES_OF_A_COLUMN[use]
    for mask in np.arange(4) == 3, np.zeros(4, bool):
        found = outcome(call, MASKED[form](np.ma.array(values, mask=mask)))
        assert_array_equal(found, outcome(call, np.where(mask, np.nan, values)))


def test_masks_on_lazy_tracks():
    masked = np.ma.masked_equal([[[1.0], [2], [99]], [[1], [3], [4]]], 99)
    lazy, plain = MASKED["Dask"](masked), masked.filled(np.nan)
    result = walk().filter(lazy, lazy[..., 0]).compute()
    assert_array_equal(result.x, walk().filter(plain, plain[..., 0]).x)
    assert_array_equal(result.t, plain[..., 0])
    assert_array_equal(diagnostics.rmse(result, lazy), diagnostics.rmse(result, plain))
    assert_array_equal(walk()._batch({"z": lazy}).record.row_in["z0"], plain)  # as fit reads it


def twice(value):
    return value.expand_dims(row=2) if isinstance(value, xr.DataArray) else [value, value]


USES_OF_AN_INTERVAL = {
    "dt": lambda v: walk().filter(ONES, dt=v).x,
    "predict": lambda v: after(walk(), "predict", v),
    "t": lambda v: walk().filter([1, 2], np.array([0 * v, v], object) if np.isscalar(v) else twice(v)).t[-1],
    "live t": lambda v: after(walk(t0=0), "update", 1, t=v),
    "t0": lambda v: walk(t0=v).t,
    "forecast": lambda v: walk().forecast(v).P,
    "step": lambda v: Continuous(0, step=v).step,
    "latency": lambda v: Sensor(1, 1, latency=v).latency,
}
INTERVALS = {
    "nanoseconds": np.timedelta64(2_000_000_000, "ns"),
    "milliseconds": np.timedelta64(2000, "ms"),
    "an array of no axes": np.array(2_000_000_000, "m8[ns]"),
    "pandas": pd.Timedelta(2, "s"),
    "Arrow": pa.scalar(2_000_000_000, pa.duration("ns")),
    "xarray": xr.DataArray(np.timedelta64(2_000_000_000, "ns")),
}


@pytest.mark.parametrize("form", INTERVALS)
@pytest.mark.parametrize("use", USES_OF_AN_INTERVAL)
def test_a_duration_counts_in_seconds(use, form):
    assert_array_equal(USES_OF_AN_INTERVAL[use](INTERVALS[form]), USES_OF_AN_INTERVAL[use](2.0))


@pytest.mark.parametrize("value", [np.timedelta64(2, "ns"), np.ma.array(2, mask=True)], ids=["duration", "masked"])
@pytest.mark.parametrize(
    "call",
    [
        lambda v: walk().smooth(ONES, lag=v),
        lambda v: nlkf.AdaptiveFading(v),
        lambda v: KalmanFilter(WALK, np.array([None, v], object)[1:], 1),
        lambda v: Model(Discrete(1), Sensor(1, 1), bounds={0: (v, None)}),
    ],
)
def test_what_is_no_number_is_not_read_as_one(call, value):
    with pytest.raises((TypeError, ValueError)):
        call(value)


def test_arrow_scalars_in_live_calls():
    given = {"z": 2.0, "u": 0.5, "R": 3.0, "t": 1.0}
    scalars = {name: pa.scalar(value) for name, value in given.items()}
    found, expected = (after(KalmanFilter(DRIVEN, 0, 1, t0=0), "update", **each) for each in (scalars, given))
    assert_array_equal(found, expected)
    flt = KalmanFilter(DRIVEN, pa.scalar(0), pa.scalar(1))
    assert_array_equal(flt.filter(ONES, u=scalars["u"], sigma=scalars["R"]).x, flt.filter(ONES, u=0.5, sigma=3).x)


@pytest.mark.parametrize("form", ["coordinate", "Arrow", "categories"])
def test_times_keep_their_zone(form):
    times = pd.date_range("2024-03-01", periods=4, freq="s", tz="Asia/Tokyo")
    coordinate = xr.DataArray(ONES, {"time": times}).time
    t = {"coordinate": coordinate, "Arrow": pa.array(times), "categories": pd.CategoricalIndex(times)}[form]
    assert walk(t0=times[0]).filter(ONES, t).to_pandas().index.equals(times)


@pytest.mark.parametrize("name", ["F", "H", "Q", "R", "B", "alpha", "fx", "hx", "M", "mu"])
def test_an_attribute_that_nothing_reads_is_warned_of(name):
    flt = walk()
    assert not hasattr(flt, name)
    with pytest.warns(FilterWarning, match=f"{name} has no effect"):
        setattr(flt, name, 5)
    flt.age = 1
    assert getattr(copy.deepcopy(flt), name) == getattr(pickle.loads(pickle.dumps(flt)), name) == 5
    delattr(flt, name)
    assert not hasattr(flt, name)


GOING_ON = {
    "filter": lambda flt: flt.filter(ONES),
    "smooth": lambda flt: copy.deepcopy(flt).smooth(ONES),
    "forecast": lambda flt: flt.forecast([4]),
    "predict": lambda flt: flt.predict(),
    "update": lambda flt: flt.update(pd.Series([1.0])),
    "assign, then predict": lambda flt: (setattr(flt, "x", flt.x), flt.predict()),
}


@pytest.mark.parametrize("modes", [False, True])
@pytest.mark.parametrize("way", GOING_ON)
def test_going_on_without_the_params_of_the_run(way, modes):
    model = copy.deepcopy(DRIFT)
    flt = KalmanFilter(model, 0, 1)
    flt = nlkf.InteractingMultipleModel([flt, flt], np.full((2, 2), 0.5)) if modes else flt
    result = flt.filter(ONES, params={"drift": 1.0}).compute()
    with pytest.warns(FilterWarning, match="drift"):
        GOING_ON[way](flt.resume(result))
    GOING_ON[way](flt.resume(flt.filter(ONES, params={"drift": 0.0})))
    resumed = flt.resume(result)
    resumed.filter(ONES, params={"drift": 2.0})
    resumed.filter(ONES, errors="ignore")
    model.params["drift"] = 3.0  # chosen on purpose
    GOING_ON[way](resumed)


def test_a_parameter_of_the_prior_alone_is_not_missed():
    flt = KalmanFilter(Model(Discrete(1, 1), Sensor(1, 1), params={"level": 0.0}), lambda level: level, 1)
    flt.resume(flt.filter(ONES, params={"level": 1.0})).predict()


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", ["extended", "cubature", "modes"])
def test_an_input_may_be_nan_where_only_missing_components_use_it(kind, seed):
    rng = np.random.default_rng(seed)
    model = Model(Discrete(1, 1), Sensor(lambda x, u: (x[0] + 1) / u, R=lambda u: u**2 + 1))
    flt = (nlkf.CubatureKalmanFilter if kind == "cubature" else ExtendedKalmanFilter)(model, 1, 1)
    flt = nlkf.InteractingMultipleModel([flt, flt], np.full((2, 2), 0.5)) if kind == "modes" else flt
    z, u = rng.uniform(1, 2, (2, 6, 3))
    z[rng.random((6, 3)) < 0.4] = z[:, 2] = np.nan
    z[0, 0] = 1
    padded = np.where(np.isnan(z), np.nan, u)
    assert_allclose(flt.filter(z, u=padded).x, flt.filter(z, u=u).x, rtol=1e-12)
    assert_allclose(*(after(copy.copy(flt), "update", z[0], u=each[0]) for each in (padded, u)), rtol=1e-12)
    padded[0, 0] = np.nan
    for call in lambda: flt.filter(z, u=padded), lambda: flt.update(z[0], u=padded[0]):
        with pytest.raises(ValueError, match=r"u\[0(, 0)?\] is nan"):
            call()


def test_a_message_names_a_track_by_its_id():
    model = Model(Discrete(np.sqrt, 0.01), Sensor(1, 1, gate=0.99), states=["level"])
    ids, x0 = [11, 12, 13], pd.DataFrame({"level": [4.0, 4, -4]}, [11, 12, 13])
    cube = xr.DataArray(np.ones((3, 40, 1)), {"track": ids}, ["track", "time", "axis"])
    flt = ExtendedKalmanFilter(model, x0, 1, t0=0)
    for z in cube, cube[::-1], cube.chunk(track=1), np.ones(40):
        with pytest.raises(nlkf.FilterError, match="track with id 13 at step 0"):
            flt.filter(z, errors="raise").compute()
    with pytest.raises(nlkf.FilterError, match="track with id 13"):
        flt.predict()
    with pytest.warns(FilterWarning, match="track with id 13"):
        nlkf.simulate(model, x0, [1], t0=0)
    cube[1] = 1000
    for z in cube, cube.chunk(track=1):
        with pytest.warns(FilterWarning, match="gate.*track with id 12"):
            ExtendedKalmanFilter(model, 1, 1).filter(z).compute()


def test_states_in_another_order_are_not_mixed_up():
    def named(states):
        return KalmanFilter(Model(Discrete(1, 1), Sensor("a", 1), states=states), [0, 0], 1)

    filters, truth = {"ab": named(["a", "b"]), "ba": named(["b", "a"])}, pd.DataFrame({"a": ONES, "b": 9 * ONES})
    assert_array_equal(*diagnostics.compare(filters, ONES, truth).rmse.values())
    with pytest.raises(ValueError, match="another order"):
        filters["ab"].resume(filters["ba"].filter(ONES))


@pytest.mark.parametrize("states", [["east", "north", "speed"], None])
@pytest.mark.parametrize("P0", [[1, 1, 9], np.eye(3), pd.Series(1.0, ["east", "north", "speed"])])
def test_a_short_x0_is_blamed(P0, states):
    model = Model(Discrete(1), Sensor(1, 1), states=states)
    with pytest.raises(ValueError, match="x0"):
        KalmanFilter(model, [0, 0], P0)
    with pytest.raises(ValueError, match="x0.*lacks.*speed" if states else "x0"):
        KalmanFilter(model, pd.Series(0.0, ["East", "north"]), P0)


@pytest.mark.parametrize("scale", [1, 5])
@pytest.mark.parametrize("wild", [20, 30])
def test_the_summary_sees_the_noise_behind_outliers(wild, scale):
    rng = np.random.default_rng(0)
    z = np.cumsum(0.01 * rng.normal(size=5000)) + rng.normal(size=5000)
    z[50::100] += wild * (-1) ** np.arange(50)
    flt = KalmanFilter(Model(Discrete(1, 1e-4 * scale), Sensor(1, scale)), 0, scale)
    text = diagnostics.summary(flt.filter(z, keep=("nis",)))
    assert ("can stay" in text, "lower Q or R" in text) == (scale == 1, scale > 1)


def test_names_are_drawn_as_they_are():
    model = Model(Discrete(1, 1), {"$_per_$": Sensor(1, 1)}, states=["US$_per_A$"])
    modes = dict.fromkeys(["_a", "b$^^$"], KalmanFilter(model, 0, 1))
    result = nlkf.InteractingMultipleModel(modes, np.eye(2)).filter(ONES, keep=("x", "probabilities", "innovation"))
    axes = result.plot()
    axes[0].figure.savefig(io.BytesIO(), dpi=20)
    plt.close(axes[0].figure)
    assert [text.get_text() for text in axes[1].get_legend().get_texts()] == list(modes)


IDENTITY = Model(Discrete(lambda x: x, 1), Sensor(lambda x: x[0], 1))
LONG = np.zeros(3000)
PAST_A_LIMIT = {
    "x0": lambda: ExtendedKalmanFilter(IDENTITY, LONG, 1),
    "labelled x0": lambda: ExtendedKalmanFilter(IDENTITY, pd.Series(LONG), pd.Series(LONG)),
    "x0 as a function": lambda: ExtendedKalmanFilter(IDENTITY, lambda: LONG, 1),
    "P0": lambda: ExtendedKalmanFilter(IDENTITY, 0, np.broadcast_to(1.0, (3000, 3000))),
    "live R": lambda: walk().update(1, R=np.broadcast_to(1.0, (3000, 3000))),
    "particles": lambda: nlkf.ParticleFilter(IDENTITY, LONG, 1),
    "simulate": lambda: nlkf.simulate(IDENTITY, LONG, [1]),
    "simulated tracks": lambda: nlkf.simulate(IDENTITY, 0, [1], tracks=10**13),
    "bound": lambda: diagnostics.cramer_rao(IDENTITY, LONG, 1, [1]),
    "sensor": lambda: KalmanFilter(Model(Discrete(1), Sensor(LONG[:, None], 1)), 0, 1),
    "sigma points": lambda: nlkf.PosteriorLinearizationFilter(IDENTITY, LONG[:30], 1, rule=nlkf.GaussHermite()),
}


@pytest.mark.parametrize("case", PAST_A_LIMIT)
def test_a_limit_is_checked_before_the_work(case):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError):
            PAST_A_LIMIT[case]()
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()
