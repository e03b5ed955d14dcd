"""A Monte Carlo trade study over a filter's Q, its sensor's noise and its sensor's rate: python trade_study.py

The truth is a cart that gusts push about. The filter's model is simpler, and knows nothing of gusts or drag.
"""

from itertools import product

import numpy as np
import pandas as pd
from command_line import figure_path

import nlkf

SIGMAS, RATES, DENSITIES = (0.3, 1.0), (1, 2, 10), np.geomspace(0.01, 100, 9)  # m, Hz and m^2/s^3
FINE_RATE, SECONDS, SPREAD = 10, 60, [1.0, 1.0]

POSITION = nlkf.Sensor("position", R=lambda sigma: sigma**2)
TRUTH = nlkf.Model(
    nlkf.Continuous(lambda x: [x[1], x[2] - 0.02 * x[1] * np.hypot(x[1], 1), -x[2] / 2], Q=[0, 0, 1]),
    POSITION,
    params={"sigma": 1.0},
    states=["position", "speed", "gust"],
)
MODEL = nlkf.Model(
    nlkf.Continuous([[0, 1], [0, 0]], Q=lambda q: [0, q]),
    POSITION,
    params={"q": 1.0, "sigma": 1.0},
    states=["position", "speed"],
)
FILTER = nlkf.KalmanFilter(MODEL, x0=[0, 0], P0=SPREAD, t0=0)


def flown(sigma, tracks):
    """One seed gives every design the same gusts, so that the differences between designs are not chance."""
    t = np.arange(1, FINE_RATE * SECONDS + 1) / FINE_RATE
    return nlkf.simulate(TRUTH, [0, 0, 0], t, t0=0, P0=[*SPREAD, 1], params={"sigma": sigma}, tracks=tracks, seed=0)


def filtered(runs, sigma, rate, q):
    rows = slice(FINE_RATE // rate - 1, None, FINE_RATE // rate)
    return FILTER.filter(runs.z[:, rows], runs.t[rows], params={"q": q, "sigma": sigma}, errors="ignore")


def study(tracks=500):
    """A table of each design's error in position, and of its NEES for each degree of freedom."""
    designs = []
    for sigma in SIGMAS:
        runs = flown(sigma, tracks)
        for rate, q in product(RATES, DENSITIES):
            result = filtered(runs, sigma, rate, q)
            error, nees = nlkf.diagnostics.rmse(result, runs)[0], nlkf.diagnostics.nees(result, runs).ratio
            designs.append({"sigma": sigma, "rate": rate, "q": q, "error": error, "nees": nees})
    return pd.DataFrame(designs)


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    figure, table = figure_path(__doc__), study()
    best = table.loc[table.groupby(["sigma", "rate"])["error"].idxmin()]
    print(best.round(2).to_string(index=False))
    _, axes = plt.subplot_mosaic("ab;cc", figsize=(9, 6), layout="constrained")
    for (sigma, rate), rows in table.groupby(["sigma", "rate"]):
        style = {"color": f"C{RATES.index(rate)}", "ls": "-" if sigma == SIGMAS[0] else "--"}
        axes["a"].loglog(rows["q"], rows["error"], label=f"{sigma} m at {rate} Hz", **style)
        axes["b"].loglog(rows["q"], rows["nees"], **style)
    axes["a"].set(xlabel="the filter's q", ylabel="RMS error in position, m")
    axes["a"].legend(fontsize="small", ncols=2)
    axes["b"].set(xlabel="the filter's q", ylabel="NEES for each degree of freedom")
    axes["b"].axhline(1, color="black", lw=0.8)
    sigma, rate, q = best[["sigma", "rate", "q"]].iloc[-2]
    runs = flown(sigma, 500)
    nlkf.diagnostics.nees(filtered(runs, sigma, int(rate), q), runs).plot(axes["c"])
    axes["c"].set_title(f"{sigma} m at {rate:g} Hz, with q = {q:.2g}", fontsize="medium")
    plt.savefig(figure, dpi=90)
