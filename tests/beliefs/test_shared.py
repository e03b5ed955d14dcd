"""What the mixture and the particles share with every filter: each way of running one gives the same answer."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from zoo import (
    PENDULUM,
    PENDULUM_PRIOR,
    TURN,
    TURN_PRIOR,
    assert_identical,
    part_of,
    pendulum_record,
    stopped_by_ctrl_c,
    turn_readings,
)

import nlkf
from nlkf import Discrete, Model, Sensor

CHAIN = [[0.9, 0.1], [0.2, 0.8]]
KEPT = "x", "P", "x_prior", "innovation", "S", "nis", "rejected", "log_likelihoods"
SAME = {"names": (*KEPT, "log_likelihood", "x_final", "P_final", "status")}


def mixture(model, x0, P0):
    kinds = (
        nlkf.ExtendedKalmanFilter(model, x0, P0, t0=0),
        nlkf.CubatureKalmanFilter(model, x0, 3 * P0, t0=0, square_root=True),
    )
    return nlkf.InteractingMultipleModel(kinds, lambda dt: CHAIN)


def mixture_with_passes(model, x0, P0):
    kinds = nlkf.LinearFilterSmoother(model, x0, P0, t0=0), nlkf.SecondOrderFilter(model, x0, 3 * P0, t0=0)
    return nlkf.InteractingMultipleModel(kinds, lambda dt: CHAIN)


def particles(model, x0, P0):
    return nlkf.ParticleFilter(model, x0, P0, t0=0, particles=500, seed=5)


@pytest.fixture(params=[mixture, mixture_with_passes, particles])
def new(request):
    return request.param


def step(flt, record, rows):
    for k in rows:
        flt.predict(record["t"][k] - flt.t, record["u"][k])
        for name, z in record["z"].items():
            flt.update(z[k], name)
    return flt


def test_live_steps_give_the_record(new):
    record, flt = pendulum_record(), new(PENDULUM, *PENDULUM_PRIOR)
    result = flt.filter(**record)
    for k in range(14):
        step(flt, record, [k])
        assert_allclose(flt.x, result.x[k], atol=1e-9)
        assert_allclose(flt.P, result.P[k], atol=1e-9)


def test_a_bank_gives_the_batch(new):
    z, flt = turn_readings(5, 11).z, new(TURN, np.tile(TURN_PRIOR[0], (11, 1)), TURN_PRIOR[1])
    result = flt.filter(z)
    for k in range(5):
        flt.predict()
        flt.update(z[:, k])
    assert_allclose(flt.x, result.x_final, atol=1e-9)


def test_threads_and_tracks_of_unequal_length(new):
    z, flt = turn_readings(8, 37).z, new(TURN, *TURN_PRIOR)
    whole = flt.filter(z, keep=KEPT)
    assert_identical(flt.filter(z, keep=KEPT, workers=3), whole, **SAME)
    assert_array_equal(flt.filter([z[0, :3], z[1]]).x_final, [whole.x[0, 2], whole.x[1, -1]])
    assert_array_equal(flt.filter(z[0]).x, whole.x[0])


def test_dask(new):
    da = pytest.importorskip("dask.array")
    z, flt = turn_readings(8, 13).z, new(TURN, *TURN_PRIOR)
    keep = (*KEPT, "ess" if new is particles else "probabilities")
    lazy, whole = flt.filter(da.from_array(z, chunks=(5, -1, -1)), keep=keep), flt.filter(z, keep=keep)
    assert_identical(lazy.compute(), whole, names=(*keep, "log_likelihood"))
    assert_array_equal(flt.resume(lazy).filter(z[:, -1:]).x, flt.resume(whole).filter(z[:, -1:]).x)


def test_what_is_kept_changes_nothing(new):
    record, flt = pendulum_record(3), new(PENDULUM, *PENDULUM_PRIOR)
    assert_identical(
        flt.filter(**record, keep=()), flt.filter(**record, keep=KEPT), names=("x_final", "log_likelihood")
    )


def test_a_record_in_pieces_across_a_checkpoint(new, tmp_path):
    record, flt = pendulum_record(3), new(PENDULUM, *PENDULUM_PRIOR)
    flt.resume(flt.filter(**part_of(record, np.s_[:, :6]))).save(tmp_path / "a")
    later = new(PENDULUM, *PENDULUM_PRIOR).load(tmp_path / "a").filter(**part_of(record, np.s_[:, 6:]))
    assert_array_equal(later.x, flt.filter(**record).x[:, 6:])


def test_copies_and_checkpoints_go_on_alike(new, tmp_path):
    record = pendulum_record()
    flt = step(new(PENDULUM, *PENDULUM_PRIOR), record, range(6))
    flt.save(tmp_path / "a")
    twins = (
        copy.copy(flt),
        copy.deepcopy(flt),
        pickle.loads(pickle.dumps(flt)),
        new(PENDULUM, *PENDULUM_PRIOR).load(tmp_path / "a"),
    )
    for twin in flt, *twins:
        assert_array_equal(step(twin, record, range(6, 14)).x, flt.x)
    with pytest.raises(ValueError, match="another filter"):
        nlkf.ExtendedKalmanFilter(PENDULUM, *PENDULUM_PRIOR).load(tmp_path / "a")


@pytest.mark.quick_cases("turn-mixture", "pendulum-particles")
@pytest.mark.parametrize("new", [mixture, particles])
@pytest.mark.parametrize("problem", ["turn", "pendulum"])
def test_compiling_changes_no_bit(new, problem):
    model, prior = (TURN, TURN_PRIOR) if problem == "turn" else (PENDULUM, PENDULUM_PRIOR)
    record = {"z": turn_readings(8, 9).z} if problem == "turn" else pendulum_record(9)
    general = new(model, *prior).filter(**record, keep=KEPT)
    flt = new(model, *prior).compile()
    assert_identical(flt.filter(**record, keep=KEPT), general, **SAME)
    plans = [plan for binding in flt._bindings.values() for plan in binding.plans.values()]
    assert (
        any((each.code > 1).any() for plan in plans for each in plan._recordings.values()) == nlkf._core.has_recorder()
    )


def test_late_readings(new):
    model = Model(TURN.dynamics, Sensor(TURN.sensors.h, TURN.sensors.R, angles=[1], latency=2), angles=[3])
    z, flt = turn_readings(4).z, new(model, *TURN_PRIOR)
    in_order = flt.filter(z)
    for k in 0, 2, 1, 3:
        flt.update(z[k], t=k + 1)
    assert_allclose(flt.x, in_order.x_final, atol=1e-9)


@pytest.mark.quick_cases("particles")
def test_ctrl_c(new):
    flt = new(Model(Discrete(np.eye(9), 1), Sensor(np.eye(9)[:1], 1)), np.zeros(9), 1)
    flt.compile().filter(np.zeros((2, 3, 1)), keep=())
    with stopped_by_ctrl_c(after=0.2):
        flt.filter(np.broadcast_to(0.0, (2, 1_000_000, 1)), keep=())
    assert flt.t == 0


def test_compare_and_the_diagnostics(new):
    runs = turn_readings(10, 20)
    filters = {"own": new(TURN, *TURN_PRIOR), "ekf": nlkf.ExtendedKalmanFilter(TURN, *TURN_PRIOR, t0=0)}
    table = nlkf.diagnostics.compare(filters, runs.z, runs.x)
    assert_allclose(table.rmse["own"], table.rmse["ekf"], rtol=0.5)
    result = filters["own"].filter(runs.z[0], keep=(*KEPT, "ess" if new is particles else "probabilities"))
    assert len(result.plot(runs.x[0])) == 8
    pytest.importorskip("pandas")
    assert len(result.to_pandas()) == 10


def test_what_needs_one_gaussian_is_refused(new):
    flt = new(TURN, *TURN_PRIOR)
    for call in flt.capsule, lambda: nlkf.fit(flt, np.zeros((3, 2)), {"a": 1}), lambda: flt.K:
        with pytest.raises((ValueError, TypeError, AttributeError), match=type(flt).__name__):
            call()


def test_a_forecast_keeps_the_covariance_of_the_readings_to_come(new):
    """On a linear model that is H P H' + R, for any belief."""
    H, R = np.array([[1.0, 0], [1, 1]]), np.diag([1.0, 2])
    model = Model(Discrete([[1, 1], [0, 1]], 0.1), {"both": Sensor(H, R), "first": Sensor(H[:1], 3)})
    for flt in new(model, np.ones(2), np.eye(2)), nlkf.UnscentedKalmanFilter(model, np.ones(2), 1, t0=0):
        ahead = flt.forecast([1, 2, 3], keep=("x", "P", "S", "nis"))
        assert_allclose(ahead.S["both"], H @ ahead.P @ H.T + R, rtol=1e-10)
        assert_allclose(ahead.S["first"][:, 0, 0], ahead.P[:, 0, 0] + 3, rtol=1e-10)
        assert np.isnan(ahead.nis["both"]).all()
        assert_array_equal(ahead.x, flt.forecast([1, 2, 3]).x)
