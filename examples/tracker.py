"""A radar tracker of many targets in clutter, with SciPy's assignment: python tracker.py

At each scan, every plot is gated against every track, and the best assignment is taken. A plot that is left over
starts a track. A track is confirmed by its fourth plot, and dropped after too many misses in a row.
"""

import numpy as np
from command_line import figure_path
from scipy.optimize import linear_sum_assignment

import nlkf

GATE, CONFIRMED = 13.8, 4  # the NIS that one true plot in a thousand exceeds; a number of plots
SIGMAS, EDGE = np.array([20, 0.002]), 20_000  # of range in m and of bearing; half the side of the area in m
MODEL = nlkf.Model(
    nlkf.Continuous(lambda x: [x[2], x[3], 0, 0], Q=[0, 0, 20, 20]),
    nlkf.Sensor(lambda x: [np.hypot(x[0], x[1]), np.arctan2(x[1], x[0])], R=SIGMAS**2, angles=[1]),
    states=["east", "north", "v_east", "v_north"],
)


def scene(targets=25, scans=80, clutter=10):
    """The targets' paths; and for each scan, the plots of nine targets in ten and of the clutter."""
    rng = np.random.default_rng(0)
    spread = np.square([EDGE / 2, EDGE / 2, 100, 100])
    runs = nlkf.simulate(MODEL, np.zeros(4), np.arange(scans), P0=spread, tracks=targets, seed=rng)
    plots = []
    for z in runs.z.swapaxes(0, 1):
        east, north = rng.uniform(-EDGE, EDGE, (2, rng.poisson(clutter)))
        false = np.transpose([np.hypot(east, north), np.arctan2(north, east)])
        plots.append(rng.permutation(np.vstack([z[rng.random(targets) < 0.9], false])))
    return runs.x, plots


def places(plots):
    return plots[:, :1] * np.transpose([np.cos(plots[:, 1]), np.sin(plots[:, 1])])


def track(scans):
    """For each scan, the estimates of the confirmed tracks."""
    bank = nlkf.ExtendedKalmanFilter(MODEL, x0=np.empty((0, 4)), P0=1)
    hits, misses = np.zeros(0, int), np.zeros(0, int)
    for plots in scans:
        bank.predict(dt=1.0)
        distances = bank.distance(plots)
        # A new track is so vague that it lies near to everything, so a confirmed one is given the first choice.
        costs = np.where(distances < GATE, distances + GATE * (hits < CONFIRMED)[:, None], 2 * GATE)
        tracks, taken = linear_sum_assignment(costs)
        in_gate = distances[tracks, taken] < GATE
        tracks, taken = tracks[in_gate], taken[in_gate]
        bank.update(plots[taken], tracks=tracks)

        hits[tracks] += 1
        misses += 1
        misses[tracks] = 0
        lost = misses > np.where(hits < CONFIRMED, 1, 3)
        bank.remove(lost)

        new = places(np.delete(plots, taken, axis=0))
        bank.add(np.hstack([new, np.zeros_like(new)]), P=np.square([60, 60, 150, 150]))
        hits, misses = np.append(hits[~lost], [1] * len(new)), np.append(misses[~lost], [0] * len(new))
        yield bank.x[hits >= CONFIRMED]


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    figure, (paths, scans) = figure_path(__doc__), scene()
    estimates = list(track(scans))
    print(f"{len(estimates[-1])} confirmed tracks of {len(paths)} targets, after {sum(map(len, scans))} plots.")
    _, axes = plt.subplots(1, 2, figsize=(9, 4.5), layout="constrained", sharex=True, sharey=True)
    axes[0].plot(*places(np.vstack(scans)).T / 1000, ".", color="0.4", ms=1.5)
    axes[1].plot(*np.vstack(estimates)[:, :2].T / 1000, ".", ms=1.5)
    for each, title in zip(axes, ["the plots of all scans", "the confirmed tracks"]):
        each.set(xlabel="east, km", aspect="equal", title=title)
    axes[0].set_ylabel("north, km")
    plt.savefig(figure, dpi=90)
