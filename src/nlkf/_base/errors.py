"""Exceptions, warnings and the status of a track."""

import sys
import warnings
from enum import IntEnum
from typing import Any, NamedTuple


class ModelError(ValueError):
    """A model's function cannot be traced or compiled, or does not fit the state or the filter.

    Catch it where models come from elsewhere. The message says how to mend the model.

    Examples
    --------
    >>> import nlkf
    >>> model = nlkf.Model(nlkf.Discrete(1, Q=0.01), nlkf.Sensor(lambda x: x**2, R=0.1))
    >>> try:
    ...     nlkf.KalmanFilter(model, x0=1, P0=1)
    ... except nlkf.ModelError as error:
    ...     print(error)
    KalmanFilter needs a linear or affine model, and h is not affine in x; ...
    """


class FilterError(RuntimeError):
    """A live step failed, a track did under ``errors="raise"``, or `fit` could not start.

    Catch it to go on after a failed step, which leaves the filter as it was.

    Attributes
    ----------
    tracks : ndarray of int
        The indices of the tracks that failed.

    Examples
    --------
    >>> import nlkf
    >>> flt = nlkf.KalmanFilter(nlkf.Model(nlkf.Discrete(1), nlkf.Sensor(1, R=0)), x0=0, P0=0)
    >>> try:
    ...     flt.update(5)
    ... except nlkf.FilterError as error:
    ...     print(error)
    update failed: the innovation covariance is singular. ...
    """

    tracks: Any = ()

    @classmethod
    def _of_tracks(cls, message: str, tracks: Any) -> "FilterError":
        error = cls(message)
        error.tracks = tracks
        return error


class FilterWarning(UserWarning):
    """Tracks failed or went wrong, or a fit is not to be trusted. In a pipeline, make it an error.

    Examples
    --------
    >>> import warnings, nlkf
    >>> flt = nlkf.KalmanFilter(nlkf.Model(nlkf.Discrete(1), nlkf.Sensor(1, R=0)), x0=0, P0=0)
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", nlkf.FilterWarning)
    ...     try:
    ...         flt.filter([5])
    ...     except nlkf.FilterWarning as warning:
    ...         print(warning)
    1 of 1 track failed, first track 0 at step 0: ...
    """


class Status(IntEnum):
    """How a track ended. Compare `Result.status` with it to find the tracks that failed, and why.

    ``OK`` is 0. Every other member has a `cause` and a `remedy`.

    Examples
    --------
    >>> import nlkf
    >>> flt = nlkf.KalmanFilter(nlkf.Model(nlkf.Discrete(1), nlkf.Sensor(1, R=0)), x0=0, P0=0)
    >>> status = flt.filter([5], errors="ignore").status
    >>> print(status.name, "-", status.cause)
    SINGULAR_INNOVATION - the innovation covariance is singular
    """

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
        return explanation(self, Options())[0]

    @property
    def remedy(self) -> str:
        """What to try against this failure, in words."""
        return explanation(self, Options())[1]


class Options(NamedTuple):
    """What a filter and its model do already, and so decide which remedies are left. By default all are."""

    fixed_step: bool = True
    stiff: bool = False
    square_root: bool = False
    makes_passes: bool = False


def clauses(*parts: str | tuple[str, bool]) -> list[str]:
    """The parts of a message that apply. Each is a text, or a text with its condition."""
    return [part if isinstance(part, str) else part[0] for part in parts if isinstance(part, str) or part[1]]


def alternatives(*parts: str | tuple[str, bool], last: str = " or ") -> str:
    """The clauses that apply, as "a, b or c"."""
    *others, final = clauses(*parts)
    return ", ".join(others) + last + final if others else final


def explanation(status: Status, options: Options) -> tuple[str, str]:
    """The cause of a failure, and the remedies that these options leave open."""
    starts = alternatives(
        ("a shorter step", options.fixed_step), "a closer x0", ("a filter-smoother", not options.makes_passes)
    )
    fewer_steps = "smooth any jump in f, raise rtol, or put rows without readings in the interval"
    cause, *remedies = {
        Status.OK: clauses("nothing went wrong", "none is needed"),
        Status.PREDICTION_NOT_FINITE: clauses(
            "the prediction is not finite",
            "check that f and its slope exist at the estimate (at 0, np.linalg.norm has one but sqrt has none)",
            f"try {starts}",
        ),
        Status.UPDATE_NOT_FINITE: clauses(
            "the measurement update is not finite",
            "check that h and its slope exist at the estimate (sqrt, log and arctan2 have none at 0); try a closer x0",
        ),
        Status.SINGULAR_INNOVATION: clauses(
            "the innovation covariance is singular",
            "give the sensor some noise R, or the state some spread P0 or Q",
            ("if both have it, use square_root=True", not options.square_root),
        ),
        Status.INDEFINITE_COVARIANCE: clauses(
            "a negative sigma-point weight made a covariance indefinite",
            "use alpha=1 with beta and kappa not negative, or the cubature rule",
        ),
        Status.INVALID_NOISE: clauses(
            "a noise covariance is not finite and positive semidefinite",
            "make Q and R valid covariances at every state, time and parameter value",
        ),
        Status.FUNCTION_FAILED: clauses(
            "a C function of the model returned non-zero", "see why it refuses the state that it was given"
        ),
        Status.NEGATIVE_VARIANCE: clauses(
            "the integration made a variance negative",
            "leave step out, so that the error is controlled, or give a shorter one",
        ),
        Status.TOO_MANY_STEPS: clauses(
            "the integration needs too many steps in one interval",
            (f"if the dynamics have fast modes, use stiff=True; otherwise {fewer_steps}", not options.stiff),
            (fewer_steps, options.stiff),
        ),
        Status.INVALID_TRANSITION: clauses(
            "the transition function gave no matrix of probabilities",
            "make each row not negative, and sum to 1, at every interval, as scipy.linalg.expm(rates * dt) does",
        ),
        Status.NO_LIKELY_PARTICLE: clauses(
            "no particle has a finite density for the reading",
            "check that h or log_density exists at the particles, and for a reading with missing components",
            "use more particles, a wider P0, or a density with tails",
        ),
    }[status]
    return cause, "; ".join(remedies)


def warn(message: str, category: type[Warning] = FilterWarning) -> None:
    """Warn at the first line outside this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "nlkf":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
