"""Lazy results, on Dask's own schedulers."""

import os
import signal
import time

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from zoo import EVERYTHING, PENDULUM, PENDULUM_PRIOR, TURN, TURN_PRIOR, assert_identical, pendulum_record, turn_readings

import nlkf

da = pytest.importorskip("dask.array")
distributed = pytest.importorskip("distributed")
xr = pytest.importorskip("xarray")


@pytest.mark.parametrize("method", ["filter", "smooth"])
def test_everything_per_track_is_split_to_match(method):
    record, rng = pendulum_record(11), np.random.default_rng(0)
    record |= {"params": {"stiffness": rng.uniform(2, 4, 11)}, "sigma": {"gyro": rng.uniform(0.1, 1, (11, 14, 1))}}
    flt = nlkf.LinearFilterSmoother(
        PENDULUM, rng.normal(PENDULUM_PRIOR[0], 0.1, (11, 2)), PENDULUM_PRIOR[1] * rng.uniform(1, 2, (11, 1, 1)), t0=0
    )
    expected = getattr(flt, method)(**record, keep=EVERYTHING)
    record["z"]["bob"] = da.from_array(record["z"]["bob"], chunks=(5, 4, 1))
    record["u"], record["t"] = da.from_array(record["u"], chunks=3), da.from_array(record["t"], chunks=2)
    lazy = getattr(flt, method)(**record, keep=EVERYTHING)
    assert lazy.x.chunks == ((5, 5, 1), (14,), (2,))
    assert_identical(lazy.compute(), expected)
    assert_array_equal(lazy.compute().t, expected.t)
    assert_array_equal(flt.resume(lazy).x, expected.x_final)


def test_nothing_is_read_until_it_is_asked_for():
    reads, z = [], turn_readings(tracks=6).z
    watched = da.from_array(z, chunks=(2, -1, -1)).map_blocks(lambda block: reads.append(1) or block, meta=z[:0])
    times = np.datetime64("2024-01-01") + np.arange(20).astype("m8[s]")
    flt = nlkf.ExtendedKalmanFilter(TURN, *TURN_PRIOR)
    lazy = flt.filter(xr.DataArray(watched, dims=["track", "time", "component"], coords={"time": times}))
    dataset, bounds = lazy.to_xarray(), lazy.interval()
    assert "lazy" in repr(lazy)
    assert not reads
    assert_array_equal(dataset.time, times)
    assert_array_equal(bounds[0][:2].compute(), flt.filter(z).interval()[0][:2])
    assert len(reads) == 1


def test_errors_come_early_or_name_the_track():
    flt, z = nlkf.ExtendedKalmanFilter(TURN, *TURN_PRIOR), da.ones((6, 4, 2), chunks=2)
    with pytest.raises(ValueError, match="3 times"):
        flt.filter(z, t=[1, 2, 3])
    with pytest.raises(ValueError, match="split by track"):
        flt.filter(z[0])
    flt.x = np.where(np.arange(6)[:, None] == 5, 0, flt.x)
    with pytest.raises(nlkf.FilterError, match="track 5 at step 0"):
        flt.filter(z, errors="raise").compute()


def compiled_libraries():
    from nlkf._codegen import libraries

    return libraries._image.cache_info().misses


@pytest.mark.slow
def test_two_worker_processes_even_when_one_is_killed():
    from zarr_cluster import local_cluster

    problem = nlkf.problems.reentry()
    flt, z = problem.filter(nlkf.SecondOrderFilter), problem.simulate(400, 0).z
    expected = flt.filter(z).x
    slow = da.from_array(z, chunks=(10, -1, -1)).map_blocks(lambda block: time.sleep(0.1) or block, meta=z[:0])
    with local_cluster() as cluster, distributed.Client(cluster) as client:
        assert_array_equal(flt.filter(slow).x.compute(), expected)
        assert list(client.run(compiled_libraries).values()) == [1, 1]
        workers = set(client.run(os.getpid).values())
        running = client.persist(flt.filter(slow).x)
        futures = distributed.futures_of(running)
        distributed.wait(futures, timeout=120, return_when="FIRST_COMPLETED")
        assert not all(future.done() for future in futures)
        os.kill(workers.pop(), signal.SIGKILL)
        assert_array_equal(running.compute(), expected)


@pytest.mark.slow
def test_zarr_to_zarr_example(tmp_path):
    pytest.importorskip("zarr")
    import zarr_cluster

    zarr_cluster.run(tmp_path, 2500)
    z = da.from_zarr(tmp_path / "ranges.zarr").compute()
    expected = nlkf.problems.reentry().filter(nlkf.PosteriorLinearizationFilter).filter(z)
    assert_array_equal(da.from_zarr(tmp_path / "x.zarr"), expected.x)
