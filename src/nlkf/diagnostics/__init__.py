"""How good an estimate is, and whether a filter's own covariance can be believed.

Start with `summary`. It and `nis` and `whiteness` need no truth, so they serve for real records too.
"""

from ._accuracy import Comparison, bias, compare, rmse
from ._bound import cramer_rao
from ._consistency import Consistency, nees, nis
from ._derivatives import DerivativeCheck, check_derivatives
from ._summary import summary
from ._whiteness import Whiteness, whiteness

__all__ = [
    "Comparison",
    "Consistency",
    "DerivativeCheck",
    "Whiteness",
    "bias",
    "check_derivatives",
    "compare",
    "cramer_rao",
    "nees",
    "nis",
    "rmse",
    "summary",
    "whiteness",
]
