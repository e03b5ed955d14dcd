from functools import partial
from typing import Any

import numpy as np
from scipy.special import erf

from .._base.checks import count, number
from .._base.typing import Array
from .._model.equations import Continuous, Sensor
from .._model.model import Model
from .._simulate import simulate
from ._problem import Problem, Runs

_STEP, _STEPS = 0.01, 2000


def _drift(x: Array, damping: float, omega: float, A: float, beta: float, gamma: float) -> list[Any]:
    _, v, phi = x
    return [v, -2 * damping * omega * v - omega**2 * phi, A * v - beta * abs(v) * phi - gamma * v * abs(phi)]


def _absolute_moments(mean: float, variance: float) -> tuple[Any, Any, Any]:
    """E |y|, E sign(y), and twice the density at 0, for a normal y."""
    spread = variance > 0
    sign = np.where(spread, erf(mean / np.sqrt(2 * variance)), np.sign(mean))
    density = np.where(spread, np.sqrt(2 / (np.pi * variance)) * np.exp(-(mean**2) / (2 * variance)), 0.0)
    return mean * sign + variance * density, sign, density


def _expectation(
    x: Array, P: Array, damping: float, omega: float, A: float, beta: float, gamma: float
) -> tuple[list[Any], list[list[Any]]]:
    _, v, phi = x
    c = P[1, 2]
    size_v, sign_v, density_v = _absolute_moments(v, P[1, 1])
    size_phi, sign_phi, density_phi = _absolute_moments(phi, P[2, 2])
    a = [
        *_drift(x, damping, omega, A, beta, gamma)[:2],
        A * v - beta * (phi * size_v + c * sign_v) - gamma * (v * size_phi + c * sign_phi),
    ]
    last_row = [
        0,
        A - beta * (phi * sign_v + c * density_v) - gamma * size_phi,
        -beta * size_v - gamma * (v * sign_phi + c * density_phi),
    ]
    return a, [[0, 1, 0], [0, -2 * damping * omega, -(omega**2)], last_row]


def _shaken(x: Array, u: Array, damping: float, omega: float, A: float, beta: float, gamma: float) -> Any:
    return np.array(_drift(x, damping, omega, A, beta, gamma)) - u[0] * np.array([0, 1, 0])


def _experiment(model: Model, every: int, tracks: int, rng: np.random.Generator) -> Runs:
    """The truth is shaken by noise of variance 10, flat up to 5 Hz, that the filter takes for white."""
    band = np.fft.rfftfreq(_STEPS, _STEP) <= 5
    force = np.fft.irfft(np.fft.rfft(rng.standard_normal((tracks, _STEPS))) * band, _STEPS)
    force *= np.sqrt(10 * _STEPS / (2 * band.sum() - 1))
    truth = Model(Continuous(_shaken, step=_STEP), model.sensors, params=model.params)
    runs = simulate(truth, np.zeros(3), _STEP * np.arange(1, _STEPS + 1), t0=0, u=force[..., None], seed=rng)
    read = slice(every - 1, None, every)
    return Runs(runs.t[read], runs.x[:, read], runs.z[:, read])


def bouc_wen(
    omega: float = 1.0, sigma: float = 1.0, every: int = 100, q: float = 1.0, beta: float = 0.5, gamma: float = 0.5
) -> Problem:
    """A hysteretic oscillator under random shaking for 20 s, with all three states measured.

    Parameters
    ----------
    omega : float
        The natural frequency; 1 gives strong hysteresis and 2 pi weak.
    sigma : float
        The standard deviation of each reading.
    every : int
        Steps of 0.01 s between readings.
    q : float
        The spectral density that the filter assumes of the shaking.
    beta, gamma : float
        In the law ``phi' = v - beta |v| phi - gamma v |phi|``.
    """
    every = count(every, "every", 1, _STEPS)
    model = Model(
        Continuous(_drift, Q=[0, q, 0], step=_STEP),
        Sensor(np.eye(3), R=number(sigma, "sigma") ** 2),
        params={"damping": 0.05, "omega": omega, "A": 1.0, "beta": beta, "gamma": gamma},
        states=["displacement", "velocity", "hysteresis"],
    )
    t = _STEP * np.arange(every, _STEPS + 1, every, dtype=np.float64)
    return Problem(
        model,
        np.zeros(3),
        1e-4 * np.eye(3),
        0.0,
        t,
        np.zeros(3),
        expectation=_expectation,
        _experiment=partial(_experiment, model, every),
    )
