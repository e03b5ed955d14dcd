"""Fit the two variances of a local level to the Nile's annual flow: python nile.py PATH

PATH is statsmodels/datasets/nile/nile.csv (public domain), at https://github.com/statsmodels/statsmodels
"""

import pandas as pd
from command_line import arguments

import nlkf


def run(path):
    flow = pd.read_csv(path, index_col="year")["volume"]
    model = nlkf.Model(
        nlkf.Discrete(1, Q=lambda level: level),
        nlkf.Sensor(1, R=lambda noise: noise),
        params={"noise": 1000.0, "level": 1000.0},
        states=["flow"],
    )
    # The prior is so vague that the first year only sets the level. With several states, only the square-root
    # form would keep its digits under such a prior.
    flt = nlkf.KalmanFilter(model, x0=flow.iloc[0], P0=1e15, square_root=True)
    fitted = nlkf.fit(flt, flow, {"noise": (0, None), "level": (0, None)}, burn=1)
    return flow, fitted, flt.smooth(flow, params=fitted.params)


if __name__ == "__main__":
    path, figure = arguments(__doc__)
    flow, fitted, result = run(path)
    print(fitted)
    print(f"Level in {result.t[-1]:.0f}: {result.x[-1, 0]:.3f}")
    (ax,) = result.plot()
    ax.plot(flow, "k.", ms=3)
    ax.figure.savefig(figure)
