"""Fuse lidar and radar, each with its own stamps: python lidar_radar.py PATH

PATH is data/obj_pose-laser-radar-synthetic-input.txt from Udacity's simulated set (MIT licence), at
https://github.com/udacity/CarND-Extended-Kalman-Filter-Project
"""

import numpy as np
import pandas as pd
from command_line import arguments

import nlkf


def glide(x, dt):
    return [x[0] + dt * x[2], x[1] + dt * x[3], x[2], x[3]]


def acceleration_gain(dt):
    return np.vstack([dt**2 / 2 * np.eye(2), dt * np.eye(2)])


def radar(x):
    distance = np.hypot(x[0], x[1])
    return [distance, np.arctan2(x[1], x[0]), x[:2] @ x[2:] / distance]


def run(path, bearing_wraps=True):
    """The result, and the true states at its rows."""
    lines = pd.read_csv(path, sep="\t", header=None, names=range(11), index_col=0)
    z, truth = {}, []
    for name, tag, size in ("lidar", "L", 2), ("radar", "R", 3):
        rows = lines.loc[tag]
        rows = rows.set_index(pd.to_datetime(rows.iloc[:, size].astype("int64"), unit="us"))
        z[name] = rows.iloc[:, :size].copy()
        truth.append(rows.iloc[:, size + 1 : size + 5].set_axis(range(4), axis=1))

    model = nlkf.Model(
        nlkf.Discrete(glide, Q=9, G=acceleration_gain),
        {
            "lidar": nlkf.Sensor(["px", "py"], R=0.0225),
            "radar": nlkf.Sensor(radar, R=[0.09, 0.0009, 0.09], angles=[1] if bearing_wraps else []),
        },
        states=["px", "py", "vx", "vy"],
    )
    flt = nlkf.ExtendedKalmanFilter(model, x0=[*z["lidar"].iloc[0], 0, 0], P0=[1, 1, 1000, 1000])
    z["lidar"].iloc[0] = np.nan  # it has set x0, and must not count twice
    return flt.filter(z, keep=("x", "P", "innovation", "S")), pd.concat(truth).sort_index()


if __name__ == "__main__":
    path, figure = arguments(__doc__)
    result, truth = run(path)
    print("RMSE", nlkf.diagnostics.rmse(result, truth).round(4))
    print(nlkf.diagnostics.summary(result))
    result.plot(truth)[0].figure.savefig(figure)
