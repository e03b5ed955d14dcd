"""Exceptions, warnings and the status of a track."""

import sys
import warnings
from enum import IntEnum


class ModelError(ValueError):
    """A model's function cannot be traced or compiled, or does not fit the state."""


class FilterError(RuntimeError):
    """A live step failed, or a track did under ``errors="raise"``."""


class FilterWarning(UserWarning):
    """Tracks failed or went wrong, or a fit is not to be trusted."""


class Status(IntEnum):
    """How a track ended. ``OK`` is 0; every other member has a ``cause`` and a ``remedy``."""

    OK = 0
    PREDICTION_NOT_FINITE = 1
    UPDATE_NOT_FINITE = 2
    SINGULAR_INNOVATION = 3
    INDEFINITE_COVARIANCE = 4
    INVALID_NOISE = 5
    FUNCTION_FAILED = 6
    NEGATIVE_VARIANCE = 7
    TOO_MANY_STEPS = 8
    INVALID_TRANSITION = 9
    NO_LIKELY_PARTICLE = 10

    @property
    def cause(self) -> str:
        """What went wrong, in words."""
        return _EXPLANATIONS[self][0]

    @property
    def remedy(self) -> str:
        """What to try."""
        return _EXPLANATIONS[self][1]


_EXPLANATIONS = {
    Status.OK: ("nothing went wrong", "none is needed"),
    Status.PREDICTION_NOT_FINITE: (
        "the prediction is not finite",
        "check that f and its slope exist at the estimate (at 0, np.linalg.norm has one but sqrt has none); "
        "try a shorter step, a closer x0 or a filter-smoother",
    ),
    Status.UPDATE_NOT_FINITE: (
        "the measurement update is not finite",
        "check that h and its slope exist at the estimate (sqrt, log and arctan2 have none at 0); try a closer x0",
    ),
    Status.SINGULAR_INNOVATION: (
        "the innovation covariance is singular",
        "give the sensor some noise R, or the state some spread P0 or Q; if both have it, use square_root=True",
    ),
    Status.INDEFINITE_COVARIANCE: (
        "a negative sigma-point weight made a covariance indefinite",
        "use alpha=1 with beta and kappa not negative, or the cubature rule",
    ),
    Status.INVALID_NOISE: (
        "a noise covariance is not finite and positive semidefinite",
        "make Q and R valid covariances at every state, time and parameter value",
    ),
    Status.FUNCTION_FAILED: (
        "a C function of the model returned non-zero",
        "see why it refuses the state that it was given",
    ),
    Status.NEGATIVE_VARIANCE: (
        "the integration made a variance negative",
        "leave step out, so that the error is controlled, or give a shorter one",
    ),
    Status.TOO_MANY_STEPS: (
        "the integration needs too many steps in one interval",
        "if the dynamics have fast modes, use stiff=True; otherwise smooth any jump in f, raise rtol, "
        "or put rows without readings in the interval",
    ),
    Status.INVALID_TRANSITION: (
        "the transition function gave no matrix of probabilities",
        "make each row not negative, and sum to 1, at every interval, as scipy.linalg.expm(rates * dt) does",
    ),
    Status.NO_LIKELY_PARTICLE: (
        "no particle has a finite density for the reading",
        "check that h or log_density exists at the particles, and for a reading with missing components; "
        "use more particles, a wider P0, or a density with tails",
    ),
}


def warn(message: str, category: type[Warning] = FilterWarning) -> None:
    """Warn at the first line outside this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "nlkf":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
