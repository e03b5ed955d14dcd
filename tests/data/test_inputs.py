"""Input as people hold it gives what a clean array gives, and is never changed."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from zoo import EVERYTHING, PENDULUM, PENDULUM_PRIOR, assert_identical, part_of, pendulum_record

import nlkf
from nlkf import Discrete, KalmanFilter, Model, Sensor

GLIDE = Discrete(lambda x, dt: [x[0] + dt * x[1], x[1]], Q=lambda dt: [0, dt])
PAIR = Model(GLIDE, Sensor(np.eye(2), [1, 2]), states=["position", "speed"])
SINGLE = Model(GLIDE, Sensor([1, 0], 1))
NAMED = Model(GLIDE, {"a": Sensor([1, 0], 1), "b": Sensor([0, 1], 2)})
WHOLE = np.array([[1.0, 2], [3, 1], [4, 0], [7, 2], [9, 3]])
GAPPY = np.where([[0, 0], [1, 0], [0, 0], [1, 1], [0, 1]], np.nan, WHOLE)
T = np.array([0, 0.5, 0.75, 0.75, 3])
DATES = pd.Timestamp("2024-03-31 00:59:59") + pd.to_timedelta(T, unit="s")  # clocks change in Europe at 01:00 UTC


def run(z, t=None, model=PAIR, t0=None, **options):
    before = repr((z, t, options))
    result = KalmanFilter(model, [0, 0], 10, t0=t0).filter(z, t, keep=EVERYTHING, **options)
    assert repr((z, t, options)) == before
    return result


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def unaligned(array):
    out = np.zeros(array.nbytes + 1, np.uint8)[1:].view(float).reshape(array.shape)
    out[...] = array
    return out


@pytest.mark.parametrize("dtype", ["f2", "f4", ">f8", "g", "i1", "u8", "i8", object])
def test_any_real_dtype(dtype):
    assert_identical(run(WHOLE.astype(dtype)), run(WHOLE))


MASKED = np.ma.masked_array(np.where(np.isnan(GAPPY), np.inf, GAPPY), np.isnan(GAPPY))
FORMS = {
    "list": GAPPY.tolist(),
    "None": [[None if np.isnan(v) else Decimal(v) for v in row] for row in GAPPY],
    "rows": tuple(GAPPY),
    "read-only": read_only(GAPPY),
    "Fortran": np.asfortranarray(GAPPY),
    "strided": np.repeat(GAPPY[::-1], 2, axis=1)[::-1, ::2],
    "unaligned": unaligned(GAPPY),
    "masked": MASKED,
    "masked integers": np.ma.masked_array(WHOLE.astype(int), np.isnan(GAPPY)),
    "masked rows": list(MASKED),
    "frame": pd.DataFrame(GAPPY),
    "filtered frame": pd.DataFrame(GAPPY, index=[2, 3, 5, 8, 9]),
    "nullable": pd.DataFrame(GAPPY).astype({0: "Int64", 1: "Float32"}),
    "objects": pd.DataFrame(GAPPY).astype("Int64").astype(object),
    "xarray": xr.DataArray(GAPPY),
    "xarray, time last": xr.DataArray(GAPPY.T, dims=["component", "time"]),
    "dataset": xr.Dataset({"p": ("time", GAPPY[:, 0]), "v": ("time", GAPPY[:, 1])}),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_readings(form):
    assert_identical(run(FORMS[form]), run(GAPPY))


def test_memory_map(tmp_path):
    np.save(tmp_path / "z.npy", GAPPY)
    assert_identical(run(np.load(tmp_path / "z.npy", mmap_mode="r")), run(GAPPY))


ZONED = DATES.tz_localize("UTC").tz_convert("Europe/Paris")
TIMES = {
    "list": T.tolist(),
    "Unix": 1.7e9 + T,
    "float32": T.astype("f4"),
    "series": pd.Series(T),
    "datetime64": DATES.to_numpy(),
    "milliseconds": DATES.to_numpy().astype("M8[ms]"),
    "before 1678": np.datetime64("1500-01-01") + (T * 1000).astype("m8[ms]"),
    "index": DATES,
    "zoned": ZONED,
    "zoned series": pd.Series(ZONED),
    "Python datetimes": list(DATES.to_pydatetime()),
    "Python datetimes, zoned": list(ZONED.to_pydatetime()),
    "timestamps": list(ZONED),
    "timedeltas": pd.to_timedelta(T, unit="s"),
    "Python timedeltas": [datetime.timedelta(seconds=s) for s in T],
    "xarray": xr.DataArray(DATES, dims="time"),
}


@pytest.mark.parametrize("form", TIMES)
def test_forms_of_time(form):
    t = TIMES[form]
    assert_identical(run(GAPPY, t), run(GAPPY, T))
    assert_identical(run(GAPPY[1:], t[1:], t0=t[0]), run(GAPPY[1:], T[1:], t0=0))


@pytest.mark.parametrize("index", [DATES, ZONED, pd.Index(T), pd.to_timedelta(T, unit="s")])
def test_a_time_index_serves_as_t(index):
    frame, expected = pd.DataFrame(GAPPY, index, ["a", "b"]), run(GAPPY, T)
    assert_identical(run(frame), expected)
    assert_identical(run(frame["a"], model=SINGLE), run(GAPPY[:, 0], T, SINGLE))
    assert_allclose(run(frame, model=NAMED).x, expected.x)
    labelled = xr.DataArray(np.stack([GAPPY.T, WHOLE.T]), dims=["track", "c", "time"], coords={"time": index})
    assert_identical(expected, run(labelled), 0)
    assert_identical(run(GAPPY[:, 0], T, SINGLE), run(labelled[:, 0], model=SINGLE), 0)
    if index.dtype.kind == "M":
        assert run(frame).to_pandas().index.equals(index)


def test_integer_nanoseconds_keep_every_digit():
    offsets = np.array([0, 3, 4, 4, 11])
    result = run(GAPPY, 1_700_000_000_123_456_789 + offsets)
    assert_identical(result, run(GAPPY, offsets))
    assert result.t[-1] == 1_700_000_000_123_456_800
    assert_identical(run(GAPPY, np.datetime64("2024-01-01T00:00:00.123456789") + offsets), run(GAPPY, offsets / 1e9))


def test_datetimes_carry_through_pieces_live_steps_and_forecasts():
    flt = KalmanFilter(PAIR, [0, 0], 10)
    later = flt.resume(flt.filter(GAPPY[:2], ZONED[:2]))
    assert_array_equal(later.filter(GAPPY[2:], ZONED[2:]).x, run(GAPPY, T).x[2:])
    assert_array_equal(later.forecast(ZONED[4]).P, later.filter([[None, None]], dt=pd.Timedelta("2.5s")).P)
    later.predict(datetime.timedelta(seconds=2.5))
    assert later.t == ZONED[4]


def test_rows_without_t_are_dt_apart():
    assert list(run(WHOLE, dt=0.5).t) == [0, 0.5, 1, 1.5, 2]
    assert_identical(run(WHOLE, dt=0.5, t0=3), run(WHOLE, 3 + 0.5 * np.arange(1, 6), t0=3))


def test_sensors_with_their_own_stamps():
    t, z = {"a": [0, 1, 1, 2.5], "b": [0.5, 1, 3]}, {"a": [1, 2, 3, 4], "b": [5, 6, 7]}
    merged = {"a": [1, None, 2, 3, 4, None], "b": [None, 5, 6, None, None, 7]}
    expected = run(merged, [0, 0.5, 1, 1, 2.5, 3], NAMED, sigma={"b": [None, 1, 2, None, None, 3]})
    result = run(z, t, NAMED, sigma={"b": [1, 2, 3]})
    assert_identical(result, expected)
    assert_array_equal(result.t, expected.t)
    assert_identical(
        run({name: pd.Series(z[name], np.array(t[name], float)) for name in z}, None, NAMED, R={"b": [1, 4, 9]}),
        expected,
    )
    batch = run(
        {name: [z[name][:2], z[name]] for name in z},
        {name: [t[name][:2], t[name]] for name in t},
        NAMED,
        sigma={"b": [[1, 2], [1, 2, 3]]},
    )
    assert_identical(expected, batch, 1)
    assert_array_equal(batch.x_final[0], expected.x[2])
    assert_identical(run({"a": z["a"]}, t["a"], NAMED), run({"a": z["a"], "b": []}, {"a": t["a"], "b": []}, NAMED))


def test_stamps_that_differ_by_rounding_are_one_time():
    counter = Model(Discrete(lambda x: x + 1), {"a": Sensor(1, 1), "b": Sensor(1, 1)})
    t = {"a": np.arange(1, 31) * 0.1, "b": np.arange(1, 11) * 0.3}
    assert KalmanFilter(counter, 0, 0, t0=0).filter(t, t, errors="ignore").x_final == 30
    for t0 in 1.7e9, np.datetime64("2024-01-01"):
        flt = KalmanFilter(counter, 0, 0, t0=t0)
        for steps in range(1, 41):
            flt.predict(0.1)
            assert flt.forecast(flt.t).x == steps
        assert flt.t == t0 + (4 if isinstance(t0, float) else np.timedelta64(4, "s"))


@pytest.mark.filterwarnings("ignore:The discrete dynamics do not use dt")
def test_labels_are_honoured_or_refused():
    frame = pd.DataFrame(WHOLE, pd.Index([1, 2, 3, 4, 6], name="t"), ["position", "speed"])
    by_name = Model(GLIDE, Sensor(["position", "speed"], [1, 2]), states=PAIR.states)
    assert_identical(run(frame[["speed", "position"]], model=by_name), run(frame))
    assert_identical(run(frame, dt=1.0), run(WHOLE))
    with pytest.raises(ValueError, match="different indexes"):
        run(frame, sigma=frame[::-1])
    driven = Model(Discrete(lambda x, u: x + u[0]), PAIR.sensors)
    assert list(run(frame, model=driven, u=frame.set_axis(frame.index + 2)).t) == [1, 2, 3, 4, 5, 6, 8]
    with pytest.raises(ValueError, match="tracks or components"):
        run(WHOLE, model=driven, u=xr.DataArray(WHOLE.T, dims=["run", "time"]))


def test_dates_in_any_index_and_labels_in_live_rows():
    days = [datetime.date(2020, 3, day) for day in (1, 2, 9)]
    assert_identical(run(pd.DataFrame(WHOLE[:3], days)), run(WHOLE[:3], np.array([0, 1, 8]) * 86400))
    with pytest.raises(ValueError, match=r"z\.index holds text.*to_datetime"):
        run(pd.DataFrame(WHOLE[:3], map(str, days)))
    flt = KalmanFilter(Model(GLIDE, Sensor(["position", "speed"], 0), states=PAIR.states), [0, 0], 1)
    flt.update(pd.Series({"speed": 5, "position": 1}))
    assert list(flt.x) == [1, 5]
    with pytest.raises(ValueError, match="rename"):
        flt.filter(pd.DataFrame(WHOLE, columns=["speed", "metres"]))


def test_a_constant_input():
    flt = KalmanFilter(Model(Discrete(lambda x, u: x + u), Sensor(1, 1)), 0, 0, t0=0)
    assert list(flt.forecast([1, 2], u=2.5).x) == [2.5, 5]


def test_a_sensor_that_awaits_its_input_and_has_no_readings():
    result = run({"b": T}, model=Model(GLIDE, {"a": Sensor(lambda x, u: x + u, 1), "b": Sensor([1, 0], 1)}))
    assert result.to_pandas()["a_nis"].isna().all()


def test_inputs_with_their_own_stamps():
    model = Model(Discrete(lambda x, u, dt: x + dt * u, 1), Sensor(np.eye(2), 1))
    u = pd.DataFrame(WHOLE, np.array([1.0, 2, 3, 4, 5]))
    result = run(pd.DataFrame(WHOLE[:2], [1.5, 4]), model=model, t0=0, u=u)
    z = np.full((6, 2), np.nan)
    z[[1, 4]] = WHOLE[:2]
    assert_identical(result, run(z, [1, 1.5, 2, 3, 4, 5], model, t0=0, u=WHOLE[[0, 1, 1, 2, 3, 4]]))
    with pytest.raises(ValueError, match="must reach the last reading"):
        run(pd.DataFrame(WHOLE[:2], [1.5, 6]), model=model, t0=0, u=u)


@pytest.mark.parametrize("options", [None, {}, {"lag": 2}, {"iterations": 3}])
def test_tracks_of_unequal_length(options):
    tracks = [part_of(pendulum_record(seed=seed), slice(rows)) for seed, rows in enumerate([14, 3, 9, 1, 14])]
    record = {
        "z": {name: [track["z"][name] for track in tracks] for name in ("bob", "gyro")},
        "t": [track["t"] for track in tracks],
        "u": [track["u"] for track in tracks],
    }
    flt = nlkf.LinearFilterSmoother(PENDULUM, *PENDULUM_PRIOR, t0=0)
    method = flt.filter if options is None else lambda **record: flt.smooth(**record, **options)
    result = method(**record)
    assert not result.status.any()
    assert len(result.to_pandas()) == 41
    for i, track in enumerate(tracks):
        alone, rows = method(**track), len(track["t"])
        assert_identical(alone, result, (i, slice(rows)), names=["x", "P"])
        assert_identical(alone, result, i, names=["x_final", "P_final", "log_likelihood"])
        assert np.isnan(result.x[i, rows:]).all()


def test_lists_of_tables_and_padded_times():
    frames = [pd.DataFrame(GAPPY[:rows], DATES[:rows]) for rows in (5, 2)]
    padded = run(np.stack([GAPPY, np.where(np.arange(5)[:, None] < 2, GAPPY, np.nan)]), [T, [*T[:2], *[np.nan] * 3]])
    assert_identical(run(frames), padded)
    assert_array_equal(run([GAPPY, GAPPY[:2]], T).x_final, padded.x_final)


def test_outputs_and_angles_by_state_name():
    def on(sensor):
        model = Model(GLIDE, sensor, states=["heading", "rate"], angles="heading")
        return run([[0, 3.1], [0, -3.1], [0.1, -3.0]], model=model)

    expected = on(Sensor([[0, 1], [1, 0]], 1, angles=[1]))
    assert abs(expected.innovation[1:, 1]).max() < 1
    assert_identical(on(Sensor(["rate", "heading"], 1)), expected)
    assert_identical(on(Sensor(lambda x: x[::-1], 1, angles=["heading"])), expected)


def test_noise_functions_see_the_estimate_before_their_step():
    model = Model(Discrete(lambda x: 2 * x, Q=lambda x, dt: x[0] * dt, G=lambda t: t), Sensor(1, lambda x: x[0] ** 2))
    result = KalmanFilter(model, 3, 0, t0=2).filter([0], t=[2.5], keep=("P_prior", "S"))
    assert (result.P_prior.item(), result.S.item()) == (4 * 1.5, 6 + 36)


def test_an_empty_record():
    result = KalmanFilter(PAIR, [1, 2], 10).smooth(np.empty((0, 2)), t=[])
    assert (result.x.shape, list(result.x_final), result.log_likelihood) == ((0, 2), [1, 2], 0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            {"z": pd.DataFrame({"a": [1, 2], "b": ["3", "n/a"]})},
            r"row 1 in column 'b' of z is the text 'n/a'.*to_numeric",
        ),
        ({"z": [[1, 2], [3, "x"]]}, r"z\[1, 1\] is the text 'x'"),
        ({"z": pd.DataFrame({"when": DATES, "a": T})}, "column 'when' of z holds datetime.*t="),
        ({"z": WHOLE + 1j}, "real numbers"),
        ({"z": [[1, 2], [3]]}, "rows of z differ in length"),
        ({"z": WHOLE.T}, r"shape \(2, 5\).*\(T, 2\)"),
        ({"z": None}, "no readings"),
        ({"z": np.empty((0, 5, 2))}, "no tracks"),
        ({"z": {"a": WHOLE}}, "not named"),
        ({"z": pd.DataFrame(WHOLE, DATES[::-1])}, "backwards at row 1.*sort_index"),
        ({"t": T[:4]}, "4 times, but z has 5 rows"),
        ({"t": [0, 1, np.nan, 2, 3]}, r"t\[2\] is nan"),
        ({"t": [0, 1, 2, 3, np.inf]}, r"t\[4\] is inf"),
        ({"t": DATES.insert(2, pd.NaT)[:5]}, r"t\[2\] is NaT"),
        ({"t": ["2024-01-01"] * 5}, "pandas.to_datetime"),
        ({"t": DATES, "t0": 0}, "datetimes without a zone, but.*numbers"),
        ({"t": ZONED, "t0": DATES[0]}, "with a zone, but.*without"),
        ({"t": T, "dt": 0.5}, "both t and dt"),
        ({"z": WHOLE[None], "t": [[0, 1, 2, 3, np.nan]]}, r"z\[0, 4, 0\] has no time"),
        ({"sigma": -WHOLE}, r"sigma\[0, 0\] is -1.0"),
        ({"sigma": GAPPY}, r"sigma\[1, 0\] is nan where there is a reading"),
        ({"sigma": WHOLE[:3]}, "3 rows"),
        ({"R": WHOLE}, "one matrix a row.*sigma="),
        ({"R": np.eye(2) * GAPPY[:, None]}, "not finite at row 1"),
        ({"R": np.eye(2), "sigma": 1}, "give one of them"),
        ({"u": T}, "no function of the model has an argument named u"),
        ({"params": {"gain": 1}}, "no 'gain'"),
        ({"workers": 0}, "workers"),
        ({"errors": "silent"}, "errors must be one of"),
        ({"model": NAMED}, "dict by sensor name"),
        ({"model": NAMED, "z": {"c": T}}, "key 'c'.*'a', 'b'"),
        ({"model": NAMED, "z": {"a": T, "b": T[:3]}}, "pad with NaN"),
        ({"model": NAMED, "z": {"a": T, "b": T}, "t": {"a": T}}, "give t for every sensor"),
        ({"model": NAMED, "z": {"a": np.ones((2, 5, 1)), "b": np.ones((3, 5, 1))}}, "numbers of tracks differ"),
        ({"model": Model(Discrete(lambda x, u: x + u), PAIR.sensors)}, "u= must be given"),
        ({"model": Model(Discrete(lambda x, u: x + u), PAIR.sensors), "u": GAPPY}, r"u\[1, 0\] is nan"),
        ({"model": Model(Discrete(lambda x, u: x + u), PAIR.sensors), "u": WHOLE[1:]}, "u has 4 rows"),
    ],
)
def test_bad_records(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        run(**{"z": WHOLE} | arguments)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Model(np.eye(2), Sensor(1, 1)), "nlkf.Discrete"),
        (lambda: Model(GLIDE, [Sensor(1, 1)]), "dict of them"),
        (lambda: Model(GLIDE, Sensor("speed", 1)), "states="),
        (lambda: Model(GLIDE, Sensor(1, 1), states=["a", "b"], angles=["c"]), "the states are a, b"),
        (lambda: Model(GLIDE, Sensor(1, 1), params={"dt": 1}), "other than x, u, t, dt"),
        (lambda: nlkf.Continuous(1, step=0), "step must be positive"),
        (lambda: Sensor(1, 1, gate=3), "probability"),
        (lambda: Sensor(1, [[1, 2], [2, 1]]), "R is not positive semidefinite"),
        (lambda: Discrete(1, Q=nlkf.Function(abs)), "cannot be an nlkf.Function"),
        (lambda: KalmanFilter(PAIR, [0, 0, 0], 1), "names 2 states"),
        (lambda: KalmanFilter(SINGLE, [0, 0], [1, 1, 1]), "the state has 2"),
        (lambda: KalmanFilter(SINGLE, [0, np.nan], 1), r"x0\[1\] is nan"),
        (lambda: KalmanFilter(SINGLE, [[0], [0]], np.eye(2)), "not a column"),
        (lambda: KalmanFilter(Model(GLIDE, Sensor(1, [1, 1, 1])), [0, 0], 1), "h gives 2 values"),
        (lambda: KalmanFilter(Model(Discrete(lambda x: x[0]), Sensor(1, 1)), [0, 0], 1), "f gives 1 values"),
        (lambda: KalmanFilter(Model(Discrete(lambda x: None), Sensor(1, 1)), 0, 1), "returned None"),
        (lambda: KalmanFilter(Model(Discrete(1, 1, G=[1, 1, 1]), Sensor(1, 1)), [0, 0], 1), "G has 3 rows"),
        (
            lambda: KalmanFilter(Model(Discrete(1, lambda x: [[1, 0.5], [0, 1]]), Sensor(1, 1)), [0, 0], 1),
            "not symmetric",
        ),
        (lambda: KalmanFilter(Model(GLIDE, Sensor(1, 1), angles=[2]), [0, 0], 1), "only 2 components"),
        (lambda: KalmanFilter(SINGLE, [0, 0], 1, iterations=3), "iterations"),
        (lambda: KalmanFilter(SINGLE, [0, 0], 1, fading=0.9), "AdaptiveFading"),
        (lambda: nlkf.IteratedExtendedKalmanFilter(SINGLE, [0, 0], 1, iterations=0), "at least 1"),
        (lambda: nlkf.OrthogonalProjectionFilter(SINGLE, [0, 0], 1, square_root=True), "no square_root"),
        (lambda: nlkf.UnscentedKalmanFilter(SINGLE, [0, 0], 1, kappa=-2), "kappa must be more than -2"),
        (lambda: KalmanFilter(SINGLE, [0, 0], 1).smooth(T, lag=1, iterations=2), "cannot be combined"),
        (lambda: KalmanFilter(SINGLE, [0, 0], 1).filter(T, keep=["K"]), "histories are x, P"),
    ],
)
def test_bad_models_and_options(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()


def test_a_models_labelled_matrices_follow_the_states():
    names, backwards = ["position", "speed"], ["speed", "position"]
    F, Q, R = np.array([[1, 1], [0, 1.0]]), np.array([[1, 0.5], [0.5, 4]]), np.array([1.0, 9])
    f, noise = (pd.DataFrame(matrix, names, names).loc[backwards, backwards] for matrix in (F, Q))
    labelled = Model(Discrete(f, noise), Sensor(names, pd.Series(R, names)[backwards]), states=names)
    assert_identical(run(WHOLE, model=labelled), run(WHOLE, model=Model(Discrete(F, Q), Sensor(1, R))))
    truth, result = pd.DataFrame(WHOLE, columns=names), run(WHOLE, model=labelled)
    assert_array_equal(nlkf.diagnostics.rmse(result, truth[backwards]), nlkf.diagnostics.rmse(result, WHOLE))
