"""A real rocket flight from an accelerometer and a barometer, with a gate: python rocket_flight.py PATH

PATH is the altimeter log of the Western Engineering Rocketry Team's flight of 24 June 2022 (MIT licence), among
the rocket data of RocketPy, at https://github.com/RocketPy-Team/RocketPy
"""

import math

import numpy as np
import pandas as pd
from command_line import arguments

import nlkf

FIVE_SIGMA = math.erf(5 / math.sqrt(2))


def coast(x, dt):
    height, speed, acceleration = x
    return [height + dt * speed + dt**2 / 2 * acceleration, speed + dt * acceleration, acceleration]


def white_jerk(dt):
    return 100 * np.array(
        [[dt**5 / 20, dt**4 / 8, dt**3 / 6], [dt**4 / 8, dt**3 / 3, dt**2 / 2], [dt**3 / 6, dt**2 / 2, dt]]
    )


def pressure(x, pad):
    return 101325 * (1 - (pad + x[0]) / 44330.77) ** 5.25588


def pressure_noise(x):
    """Airflow over the static port adds an error that grows with the square of the speed."""
    return 100**2 + (0.03 * x[1] ** 2) ** 2


def run(path, barometer_noise=pressure_noise):
    log = pd.read_csv(path, usecols=["time", "acceleration", "pressure"]).drop_duplicates().set_index("time").loc[:32]
    pad = 44330.77 * (1 - (log["pressure"].iloc[:20].mean() / 101325) ** (1 / 5.25588))
    model = nlkf.Model(
        nlkf.Discrete(coast, Q=white_jerk),
        {
            "acceleration": nlkf.Sensor("acceleration", R=4),
            "pressure": nlkf.Sensor(pressure, R=barometer_noise, gate=FIVE_SIGMA),
        },
        params={"pad": pad},
        states=["height", "speed", "acceleration"],
    )
    flt = nlkf.ExtendedKalmanFilter(model, x0=[0, 0, 0], P0=[25, 1, 25])
    return flt.filter(log, keep=("x", "P", "innovation", "S", "rejected"))


if __name__ == "__main__":
    path, figure = arguments(__doc__)
    result = run(path)
    flight = result.to_pandas()
    print(
        f"Apogee {flight.height.max():.2f} m at {flight.height.idxmax():.2f} s, top speed {flight.speed.max():.2f} m/s"
    )
    print(f"{flight.pressure_rejected.sum()} readings rejected, log-likelihood {result.log_likelihood:.2f}")
    result.plot()[0].figure.savefig(figure)
