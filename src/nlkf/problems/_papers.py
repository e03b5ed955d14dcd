"""The problems of the five papers, each after the functions of its model."""

from functools import partial
from typing import Any

import numpy as np
from scipy.special import erf

from .._base.checks import count, number, one_of
from .._base.typing import Array
from .._model.equations import Continuous, Discrete, Sensor
from .._model.model import Model
from .._simulate import simulate
from ._problem import Problem, Runs

# The rocket's readings, as printed in the teaching note "A state-space model of a rocket" (in Japanese).
_ALTITUDES = (1.27, 1.58, 3.71, 3.51, 5.07, 5.91, 7.92, 8.02, 8.24, 9.63,
              11.13, 11.88, 12.54, 13.32, 15.58, 16.40, 16.63, 18.60, 19.50, 19.69)  # fmt: skip
_TAU = 2.0  # seconds between Hamasaki's readings
_FIT_VARIANCES = np.array([0.11297348, 0.15037593])  # from fitting a quadratic to 20 samples 0.1 s apart
_STEP, _STEPS = 0.01, 2000  # the Bouc-Wen oscillator's step of integration, and the number of them


def _climb(x: Array) -> Array:
    return x + 1


def rocket() -> Problem:
    """A rocket that climbs one unit a step, give or take a half, with the note's twenty readings as `z`.

    Use it as the smallest example of a Kalman filter, with printed answers to check against.

    Returns
    -------
    Problem

    Examples
    --------
    >>> import nlkf
    >>> problem = nlkf.problems.rocket()
    >>> print(problem.filter(nlkf.KalmanFilter).filter(problem.z, problem.t).x[:3, 0].round(2))
    [1.15 1.9  3.23]
    """
    model = Model(Discrete(_climb, Q=1, G=0.5), Sensor("altitude", R=1), states=["altitude"])
    return Problem(model, np.zeros(1), np.eye(1), 0.0, np.arange(1.0, 21), None, z=np.array(_ALTITUDES))


def _fall(x: Array, gamma: float) -> list[float]:
    altitude, speed, drag = x
    return [-speed, -drag * speed**2 * np.exp(-gamma * altitude), 0]


def _slant_range(x: Array) -> float:
    return np.hypot(1e5, x[0])


def reentry(interval: float = 1.0) -> Problem:
    """Kondo and Koda's falling body, ranged by radar for 30 s, in feet. Its drag is guessed 50 times too high.

    Use it to compare filters on dynamics that are strongly nonlinear between readings.

    Parameters
    ----------
    interval : float
        The seconds between readings, at most 30.

    Returns
    -------
    Problem

    Examples
    --------
    >>> import nlkf
    >>> problem = nlkf.problems.reentry(interval=2)
    >>> print(problem.model.states, len(problem.t))
    ('altitude', 'speed', 'drag') 15
    """
    interval = number(interval, "interval", lambda dt: 0 < dt <= 30, "above 0 and at most 30")
    dynamics, radar = Continuous(_fall, step=0.02), Sensor(_slant_range, R=1e4)
    model = Model(dynamics, radar, params={"gamma": 5e-5}, states=["altitude", "speed", "drag"])
    t = interval * np.arange(1, int(30 / interval + 1e-9) + 1, dtype=np.float64)
    return Problem(model, np.array([3e5, 2e4, 0.05]), np.diag([0, 0, 0.002401]), 0.0, t, np.array([3e5, 2e4, 1e-3]))


def _quartic_dynamics(x: Array) -> list[float]:
    return [0.5 * x[0] + x[0] ** 2 + x[0] ** 3 + x[0] ** 4 + 0.5 * x[1], x[1]]


def _quartic_sensor(x: Array) -> list[float]:
    return [x[0] + x[0] ** 2 + x[0] ** 3 + x[0] ** 4 + x[1], x[1]]


def quartic(s: float = 0.15, alpha: float = 0.01, steps: int = 10) -> Problem:
    """Tsuji and Takata's quartic system, from their section 4.5.

    Use it to compare `OrthogonalProjectionFilter` with the second-order filter, under an honest or a false prior.

    Parameters
    ----------
    s : float
        The truth starts at (s, s). Above about 0.15 it explodes within ten steps.
    alpha : float
        The prior is N(0, alpha s^2 I); the paper's 0.01 puts the truth ten standard deviations out.
    steps : int
        The number of readings.

    Returns
    -------
    Problem

    Examples
    --------
    >>> import nlkf
    >>> problem = nlkf.problems.quartic(alpha=1)
    >>> print(problem.true_x0, problem.P0.diagonal() ** 0.5)
    [0.15 0.15] [0.15 0.15]
    """
    s, alpha = number(s, "s"), number(alpha, "alpha", lambda a: a > 0, "positive")
    model = Model(Discrete(_quartic_dynamics), Sensor(_quartic_sensor, R=s**2 / 100), states=["x1", "x2"])
    t = np.arange(float(count(steps, "steps")))
    return Problem(model, np.zeros(2), alpha * s**2 * np.eye(2), None, t, np.array([s, s]))


def _step_experiment(kind: str, size: float, tracks: int, rng: np.random.Generator) -> Runs:
    """Simulate the paper's equations (45) to (49), for the readings m = 1..199."""
    m = np.arange(1, 200)
    since = np.maximum(m - 99, 0)
    position, velocity = {
        "position": (1.0 * (since > 0), np.isin(m, (99, 100)) / (2 * _TAU)),
        "velocity": (_TAU * since, 1.0 * (since > 0)),
        "acceleration": (_TAU**2 * since * (since + 1) / 2, _TAU * since),
    }[kind]
    x = np.tile(size * np.stack([position, velocity], axis=1), (tracks, 1, 1))
    draws = rng.standard_normal((tracks, len(m), 3))
    estimated = np.maximum((draws[..., 2:] + np.sqrt(33)) ** 2 / 34, 0.01)
    return Runs(_TAU * m, x, x + np.sqrt(_FIT_VARIANCES) * draws[..., :2], np.sqrt(_FIT_VARIANCES * estimated))


def hamasaki(kind: str = "velocity", size: float = 1.0) -> Problem:
    """Hamasaki's steps: a body at rest, read every 2 s, that changes at the 100th of 199 readings.

    Use it to see how fast `RealTimeSmoother`, or a filter with fading, follows a sudden change.

    Parameters
    ----------
    kind : {"position", "velocity", "acceleration"}
        The quantity that steps.
    size : float
        The height of the step.

    Returns
    -------
    Problem

    Examples
    --------
    >>> import nlkf
    >>> runs = nlkf.problems.hamasaki("position", size=10).simulate(seed=0)
    >>> print(runs.x[0, 97:101, 0])
    [ 0.  0. 10. 10.]
    """
    kind = one_of(kind, "kind", ("position", "velocity", "acceleration"))
    experiment = partial(_step_experiment, kind, number(size, "size"))
    dynamics = Continuous([[0, 1], [0, 0]], step=_TAU)
    model = Model(dynamics, Sensor(np.eye(2), R=_FIT_VARIANCES), states=["position", "velocity"])
    t = _TAU * np.arange(1, 200, dtype=np.float64)
    return Problem(model, np.zeros(2), np.eye(2), 0.0, t, np.zeros(2), _experiment=experiment)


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
    """The expectations of the drift and of its Jacobian over N(x, P), in closed form."""
    _, v, phi = x
    c = P[1, 2]
    abs_v, sign_v, density_v = _absolute_moments(v, P[1, 1])
    abs_phi, sign_phi, density_phi = _absolute_moments(phi, P[2, 2])
    hysteresis = A * v - beta * (phi * abs_v + c * sign_v) - gamma * (v * abs_phi + c * sign_phi)
    a = [*_drift(x, damping, omega, A, beta, gamma)[:2], hysteresis]
    by_v = A - beta * (phi * sign_v + c * density_v) - gamma * abs_phi
    by_phi = -beta * abs_v - gamma * (v * sign_phi + c * density_phi)
    return a, [[0, 1, 0], [0, -2 * damping * omega, -(omega**2)], [0, by_v, by_phi]]


def _shaken(x: Array, u: Array, damping: float, omega: float, A: float, beta: float, gamma: float) -> Any:
    return np.array(_drift(x, damping, omega, A, beta, gamma)) - u[0] * np.array([0, 1, 0])


def _shaking_experiment(model: Model, every: int, tracks: int, rng: np.random.Generator) -> Runs:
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

    Use it to compare statistical linearization with the extended filter, on dynamics that have kinks.

    Parameters
    ----------
    omega : float
        The natural frequency; 1 gives strong hysteresis and 2 pi weak.
    sigma : float
        The standard deviation of each reading.
    every : int
        The number of steps of 0.01 s between readings.
    q : float
        The spectral density that the filter assumes of the shaking.
    beta : float
        A coefficient of the law of hysteresis, ``phi' = v - beta |v| phi - gamma v |phi|``.
    gamma : float
        The other coefficient of that law.

    Returns
    -------
    Problem

    Examples
    --------
    >>> import nlkf
    >>> problem = nlkf.problems.bouc_wen(every=50)
    >>> print(problem.model.states, len(problem.t))
    ('displacement', 'velocity', 'hysteresis') 40
    """
    every = count(every, "every", 1, _STEPS)
    dynamics, sensor = Continuous(_drift, Q=[0, q, 0], step=_STEP), Sensor(np.eye(3), R=number(sigma, "sigma") ** 2)
    params = {"damping": 0.05, "omega": omega, "A": 1.0, "beta": beta, "gamma": gamma}
    model = Model(dynamics, sensor, params=params, states=["displacement", "velocity", "hysteresis"])
    t = _STEP * np.arange(every, _STEPS + 1, every, dtype=np.float64)
    P0, experiment = 1e-4 * np.eye(3), partial(_shaking_experiment, model, every)
    return Problem(model, np.zeros(3), P0, 0.0, t, np.zeros(3), expectation=_expectation, _experiment=experiment)
