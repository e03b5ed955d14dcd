"""Nonlinear Kalman filters and smoothers: NumPy models, compiled and vectorized across tracks."""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ._base.errors import FilterError, FilterWarning, ModelError, Status
from ._data.windows import Windows, fit_windows
from ._filters.filter import Filter
from ._filters.filters import (
    CubatureKalmanFilter,
    ExtendedKalmanFilter,
    IteratedExtendedKalmanFilter,
    IteratedSecondOrderFilter,
    KalmanFilter,
    LinearFilterSmoother,
    OrthogonalProjectionFilter,
    PosteriorLinearizationFilter,
    SecondOrderFilter,
    SecondOrderFilterSmoother,
    StatisticalLinearizationFilter,
    UnscentedKalmanFilter,
)
from ._filters.mixture import InteractingMultipleModel
from ._filters.options import AdaptiveFading
from ._filters.particles import ParticleFilter
from ._filters.real_time_smoother import RealTimeSmoother
from ._filters.rules import Cubature, GaussHermite, Unscented
from ._fitting.fit import Fit, fit
from ._model.equations import Continuous, Discrete, Likelihood, Sensor
from ._model.function import Function
from ._model.model import Model
from ._results.result import Result
from ._simulate import Simulation, simulate

if TYPE_CHECKING:
    from . import diagnostics, problems

__version__ = "0.2.0"
__all__ = [
    "AdaptiveFading",
    "Continuous",
    "Cubature",
    "CubatureKalmanFilter",
    "Discrete",
    "ExtendedKalmanFilter",
    "Filter",
    "FilterError",
    "FilterWarning",
    "Fit",
    "Function",
    "GaussHermite",
    "InteractingMultipleModel",
    "IteratedExtendedKalmanFilter",
    "IteratedSecondOrderFilter",
    "KalmanFilter",
    "Likelihood",
    "LinearFilterSmoother",
    "Model",
    "ModelError",
    "OrthogonalProjectionFilter",
    "ParticleFilter",
    "PosteriorLinearizationFilter",
    "RealTimeSmoother",
    "Result",
    "SecondOrderFilter",
    "SecondOrderFilterSmoother",
    "Sensor",
    "Simulation",
    "StatisticalLinearizationFilter",
    "Status",
    "Unscented",
    "UnscentedKalmanFilter",
    "Windows",
    "diagnostics",
    "fit",
    "fit_windows",
    "get_include",
    "problems",
    "simulate",
]


def get_include() -> str:
    """The folder of ``nlkf.h`` and ``nlkf_api.pxd``, for stepping a filter from C or Cython."""
    return str(Path(__file__).with_name("include"))


def __getattr__(name: str) -> Any:
    if name in ("diagnostics", "problems"):  # they import SciPy, which filtering does without
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module 'nlkf' has no attribute {name!r}")
