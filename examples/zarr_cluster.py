"""Filter re-entry tracks from one Zarr store to another on a local Dask cluster: python zarr_cluster.py FOLDER"""

import argparse
from pathlib import Path

import dask
import dask.array as da
from distributed import Client, LocalCluster

import nlkf


def local_cluster():
    return LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)


def run(folder, tracks):
    problem = nlkf.problems.reentry()
    da.from_array(problem.simulate(tracks, seed=0).z, chunks=(1000, -1, -1)).to_zarr(folder / "ranges.zarr")

    with local_cluster() as cluster, Client(cluster):
        z = da.from_zarr(folder / "ranges.zarr")
        result = problem.filter(nlkf.PosteriorLinearizationFilter).filter(z, problem.t, keep=("x", "std"))
        # One compute for all the outputs, so that each chunk is filtered once.
        dask.compute(
            [getattr(result, name).to_zarr(folder / f"{name}.zarr", compute=False) for name in ("x", "std", "status")]
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where to make the stores; they must not exist yet")
    parser.add_argument("--tracks", type=int, default=20_000)
    options = parser.parse_args()
    run(options.folder, options.tracks)
    print(f"Mean altitude at 30 s: {da.from_zarr(options.folder / 'x.zarr')[:, -1, 0].mean().compute():.0f} ft")
