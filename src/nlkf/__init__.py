"""Nonlinear Kalman filters and smoothers: NumPy models, compiled and vectorized across tracks.

State a `Model`, build a filter such as `ExtendedKalmanFilter` from it, and call its `filter` on a record, or its
`predict` and `update` on one reading at a time. `diagnostics` judges the result, and `problems` has models to try.

Examples
--------
>>> import nlkf
>>> model = nlkf.Model(nlkf.Discrete(1, Q=0.01), nlkf.Sensor(lambda x: x**2, R=0.1))
>>> result = nlkf.ExtendedKalmanFilter(model, x0=2, P0=0.25).filter([4.1, None, 4.4])
>>> print(result.x[:, 0].round(2))
[2.02 2.02 2.08]
"""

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
    RealTimeSmoother,
    SecondOrderFilter,
    SecondOrderFilterSmoother,
    StatisticalLinearizationFilter,
    UnscentedKalmanFilter,
)
from ._filters.mixture import InteractingMultipleModel
from ._filters.options import AdaptiveFading
from ._filters.particles import ParticleFilter
from ._filters.rules import Cubature, GaussHermite, Unscented
from ._fitting.fit import Fit, fit
from ._model.equations import Continuous, Discrete, Likelihood, Sensor
from ._model.function import Function
from ._model.model import Model
from ._results.result import Result
from ._results.simulation import Simulation
from ._simulate import simulate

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
    """The folder of ``nlkf.h`` and ``nlkf_api.pxd``, to compile C or Cython code that steps a `Filter.capsule`.

    Examples
    --------
    >>> import os, nlkf
    >>> "nlkf.h" in os.listdir(nlkf.get_include())
    True
    """
    return str(Path(__file__).with_name("include"))


def __getattr__(name: str) -> Any:
    if name in ("diagnostics", "problems"):  # they import SciPy, which filtering does without
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module 'nlkf' has no attribute {name!r}")
