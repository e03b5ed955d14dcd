"""A radar tracker that runs on any bank with nlkf's methods, and such a bank written by hand in NumPy."""

import numpy as np
from scipy.optimize import linear_sum_assignment

import nlkf

F, Q = np.eye(4) + np.eye(4, k=2), np.kron([[1 / 3, 1 / 2], [1 / 2, 1]], np.eye(2))
SIGMAS, FIRST_P, GATE = np.array([30, 1e-3]), 1e4 * np.eye(4), 16


def range_and_bearing(x):
    return [np.hypot(x[0], x[1]), np.arctan2(x[1], x[0])]


def model():
    return nlkf.Model(nlkf.Discrete(F, Q), nlkf.Sensor(range_and_bearing, SIGMAS**2, angles=[1]))


def scans(targets=60, clutter=10, count=200):
    rng = np.random.default_rng(0)
    paths = rng.uniform(-5e4, 5e4, (targets, 2)) + np.arange(count)[:, None, None] * rng.normal(0, 100, (targets, 2))
    seen = [np.vstack([now[rng.random(targets) < 0.9], rng.uniform(-5e4, 5e4, (clutter, 2))]) for now in paths]
    return [np.transpose(range_and_bearing(each.T)) + SIGMAS * rng.normal(size=each.shape) for each in seen]


def follow(bank, scans):
    """A plot that no track takes starts one, and a track is dropped at its third miss in a row."""
    misses = np.zeros(0)
    for plots in scans:
        bank.predict()
        distances = bank.distance(plots)
        tracks, taken = linear_sum_assignment(np.minimum(distances, GATE))
        in_gate = distances[tracks, taken] < GATE
        tracks, taken = tracks[in_gate], taken[in_gate]
        bank.update(plots[taken], tracks=tracks)
        misses += 1
        misses[tracks] = 0
        bank.remove(misses == 3)
        reach, bearing = np.delete(plots, taken, axis=0).T
        still = np.zeros(len(reach))
        bank.add(np.transpose([reach * np.cos(bearing), reach * np.sin(bearing), still, still]), FIRST_P)
        misses = np.append(misses[misses < 3], still)
    return bank.x


class BankByHand:
    """It checks nothing, and its update uses what `distance` has worked out."""

    def __init__(self):
        self.x, self.P = np.empty((0, 4)), np.empty((0, 4, 4))

    def predict(self):
        self.x, self.P = self.x @ F.T, F @ self.P @ F.T + Q

    def distance(self, plots):
        east, north = self.x[:, :2].T
        self.expected = np.transpose(range_and_bearing([east, north]))
        reach = self.expected[:, 0]
        H = np.transpose([[east / reach, north / reach], [-north / reach**2, east / reach**2]], (2, 0, 1))
        self.HP = H @ self.P[:, :2]
        self.inverse = np.linalg.inv(self.HP[..., :2] @ H.swapaxes(1, 2) + np.diag(SIGMAS**2))
        innovations = self.short_way(plots - self.expected[:, None])
        return np.einsum("tda,tda->td", innovations @ self.inverse, innovations)

    @staticmethod
    def short_way(innovations):
        innovations[..., 1] -= 2 * np.pi * np.rint(innovations[..., 1] / (2 * np.pi))
        return innovations

    def update(self, plots, tracks):
        Kt = self.inverse[tracks] @ self.HP[tracks]
        self.x[tracks] += np.einsum("ta,tai->ti", self.short_way(plots - self.expected[tracks]), Kt)
        P = self.P[tracks] - Kt.swapaxes(1, 2) @ self.HP[tracks]
        self.P[tracks] = 0.5 * (P + P.swapaxes(1, 2))

    def remove(self, lost):
        self.x, self.P = self.x[~lost], self.P[~lost]

    def add(self, x, P):
        self.x, self.P = np.vstack([self.x, x]), np.vstack([self.P, np.broadcast_to(P, (len(x), 4, 4))])
