"""A live step with each of the things that people do around one, here and in filterpy."""

import copy
from collections.abc import Callable

import numpy as np
from filterpy.kalman import KalmanFilter
from workloads import make

WORKLOAD = make("single", (1, 2000))
R = np.array([[1.0, 1e-3], [1e-3, 1e-4]])


def in_filterpy() -> KalmanFilter:
    """Its linear filter of the same size, which is its quickest."""
    peer = KalmanFilter(5, 2)
    peer.x, peer.P, peer.H, peer.Q, peer.R = WORKLOAD.x0, WORKLOAD.P0, np.eye(2, 5), WORKLOAD.Q, WORKLOAD.R
    return peer


def reading(figures: Callable) -> Callable:
    def step(flt, z):
        flt.predict()
        flt.update(z)
        figures(flt)

    return step


def plain(flt, z):
    flt.predict()
    flt.update(z)


def with_noise(noise) -> Callable:
    def step(flt, z):
        flt.predict()
        flt.update(z, R=noise)

    return step


def assigning_x(flt, z):
    flt.predict()
    flt.update(z)
    flt.x = flt.x


def assigning_P(flt, z):
    flt.predict()
    flt.update(z)
    flt.P = WORKLOAD.P0


def skipping(flt, z):
    flt.predict()
    flt.update(None if z[0] != z[0] else z)


Z = WORKLOAD.z[0]
GAPPY = np.where(np.arange(len(Z))[:, None] % 3 == 0, np.nan, Z)

# The readings, nlkf's step and filterpy's.
HABITS = {
    "plain": (Z, plain, plain),
    "reading x and P": (Z, *[reading(lambda flt: (flt.x, flt.P))] * 2),
    "reading nis": (Z, reading(lambda flt: flt.nis), reading(lambda flt: flt.y @ flt.SI @ flt.y)),
    "reading K and innovation": (Z, reading(lambda flt: (flt.K, flt.innovation)), reading(lambda flt: (flt.K, flt.y))),
    "reading S": (Z, *[reading(lambda flt: flt.S)] * 2),
    "reading log_likelihood": (Z, *[reading(lambda flt: flt.log_likelihood)] * 2),
    "reading t and rejected": (Z, reading(lambda flt: (flt.t, flt.rejected)), plain),
    "R as a matrix": (Z, *[with_noise(R)] * 2),
    "R as a number": (Z, *[with_noise(2)] * 2),
    "assigning x": (Z, assigning_x, assigning_x),
    "assigning P": (Z, assigning_P, assigning_P),
    "lists": (Z.tolist(), plain, plain),
    "integers": (Z.astype(int), plain, plain),
    "lists of integers": (Z.astype(int).tolist(), plain, plain),
    "float32": (Z.astype(np.float32), plain, plain),
    "strided": (np.asfortranarray(Z), plain, plain),
    "None, a third of the time": ([None if np.isnan(z[0]) else z for z in GAPPY], plain, plain),
    "NaN, a third of the time": (GAPPY, plain, skipping),
}


def follower(start, step: Callable, readings) -> Callable:
    """Steps a copy of `start` through the readings."""
    readings = list(readings)

    def follow():
        flt = copy.deepcopy(start)
        for z in readings:
            step(flt, z)
        return flt

    return follow
