"""Random sensors for random dynamics."""

from dataclasses import dataclass, field

import numpy as np
from random_dynamics import asking_for, covariance
from scipy.spatial.transform import Rotation

import nlkf

LATENCY = 2.0


@dataclass
class RandomSensor:
    """What a `Sensor` is built from. A law may change it before it builds its filters."""

    h: object
    R: np.ndarray
    H: np.ndarray | None = None  # the linear part of h in the plain states
    options: dict = field(default_factory=dict)
    noise_follows_state: bool = False

    def build(self, angles=True):
        R = (lambda x: self.R * (1 + 0.3 * np.sin(x[1]))) if self.noise_follows_state else self.R
        return nlkf.Sensor(self.h, R, **(self.options if angles else self.options | {"angles": ()}))


def draw_sensors(rng, has, dynamics):
    """By name. Only the first is sure to have the gate, the robust weight and the noise that the features ask for."""
    sensors = {f"sensor{i}": plain_sensor(rng, has, dynamics, first=i == 0) for i in range(has.sensors)}
    if has.quaternion:
        sensors[has.quaternion] = attitude_sensor(has, dynamics.first_of_quaternion)
    for i, sensor in enumerate(sensors.values()):
        if has.gate and (i == 0 or rng.random() < 0.5):
            sensor.options["gate"] = 0.999
        if has.robust and (i == 0 or rng.random() < 0.5):
            sensor.options["robust"] = 0.99 if has.sound else 0.95
    if has.exact:
        row = dynamics.still if has.still == "read" else dynamics.moving @ rng.normal(size=dynamics.n)
        sensors["exact"] = RandomSensor(lambda x: row @ x[: dynamics.n], np.zeros((1, 1)), row[None])
    for sensor in sensors.values():
        sensor.options["latency"] = LATENCY * has.latency
    return sensors


def plain_sensor(rng, has, dynamics, first):
    n, size = dynamics.n, rng.integers(1, 3)
    H = rng.normal(size=(size, n)) @ dynamics.moving
    H /= np.minimum(1, np.linalg.norm(H, axis=1, keepdims=True))  # so that a mild curve never turns h back
    if has.coupling == "chain":
        H = np.eye(2 if has.family == "real-time" else 1, n)
    C, D = rng.normal(size=H.shape) @ dynamics.moving, rng.normal(size=len(H))
    C /= np.linalg.norm(C, axis=1, keepdims=True)  # so that `curve` alone says how sharply h bends
    reads_angle, reads_input = first and has.angle == "read", has.inputs and has.family != "real-time"

    def h(x, u=None):
        value = H @ x[:n]
        if has.curve:
            value = value + has.curve * np.sin(C @ x[:n])
        if reads_input:
            value = value + D * u[0]
        return [*value, *([x[n]] if reads_angle else [])]

    R = rng.uniform(0.2, 0.5) * covariance(rng, len(H) + reads_angle)
    if reads_angle:
        R[-1] *= 0.4
        R[:, -1] *= 0.4
    if has.reading_noise == "sigma":
        R = np.diag(np.diag(R))
    options = {"angles": [len(H)]} if reads_angle else {}
    h = asking_for(["x", *["u"] * reads_input], h)
    return RandomSensor(h, R, H, options, noise_follows_state=first and has.reading_noise == "state")


def vertical(q):
    """The world's vertical, as the body sees it."""
    return Rotation.from_quat(q).inv().apply([0, 0, 1])


def attitude_sensor(has, first):
    if has.quaternion == "gravity":
        return RandomSensor(lambda x: vertical(x[first : first + 4]), 0.003 * np.eye(3))
    return RandomSensor(lambda x: x[first : first + 4], 0.03 * np.eye(3), options={"quaternions": [0]})
