"""From a flat table of a fleet's fixes to a table of positions and speeds: python fleet.py"""

import numpy as np
import pandas as pd
from command_line import figure_path

import nlkf

SIGMA = 15.0  # of a fix, m
MODEL = nlkf.Model(
    nlkf.Continuous(lambda x: [x[2], x[3], -x[2] / 120, -x[3] / 120], Q=[0, 0, 0.3, 0.3]),
    nlkf.Sensor(["east", "north"], R=SIGMA**2),
    states=["east", "north", "v_east", "v_north"],
)
# Each vehicle starts where its first fix is, at a speed that is not known.
FILTER = nlkf.KalmanFilter(MODEL, x0=lambda z: [*z, 0, 0], P0=np.square([SIGMA, SIGMA, 5, 5]))


def logged(vehicles=300):
    """The fixes as a server would log them, in the order of their times; and the true states, row for row."""
    rng = np.random.default_rng(0)
    seconds = [np.cumsum(rng.integers(1, 15, 3 + int(rng.lognormal(3.5, 0.8)))) for _ in range(vehicles)]
    runs = nlkf.simulate(MODEL, np.zeros(4), seconds, P0=np.square([3000, 3000, 5, 5]), seed=rng)
    track, row = np.nonzero(~np.isnan(runs.t))
    times = pd.Timestamp("2025-06-02 08:00") + pd.to_timedelta(runs.t[track, row], unit="s")
    fixes = pd.DataFrame({"vehicle": [f"van {number}" for number in track], "time": times})
    fixes[["east", "north"]] = runs.z[track, row]
    order = np.argsort(times, kind="stable")
    return fixes.iloc[order].reset_index(drop=True), pd.DataFrame(runs.x[track, row][order], columns=MODEL.states)


def smoothed(fixes):
    return FILTER.smooth(fixes, "time", by="vehicle", keep=("x", "std"))


if __name__ == "__main__":
    import matplotlib.pyplot as plt
    from matplotlib import dates

    figure, (fixes, truth) = figure_path(__doc__), logged()
    result = smoothed(fixes)
    table = result.to_pandas()
    print(table.round(1).tail())
    _, axes = plt.subplot_mosaic("ab;ac", figsize=(9, 4.5), layout="constrained")
    for _, path in table.groupby("vehicle"):
        axes["a"].plot(path["east"] / 1000, path["north"] / 1000, lw=0.7)
    axes["a"].set(xlabel="east, km", ylabel="north, km", aspect="equal")
    result.plot(truth, states=["v_east", "v_north"], track="van 7", axes=[axes["b"], axes["c"]])
    axes["b"].set_title("van 7")
    axes["b"].sharex(axes["c"])
    axes["c"].xaxis.set(major_locator=dates.MinuteLocator(), major_formatter=dates.DateFormatter("%H:%M"))
    plt.savefig(figure, dpi=90)
