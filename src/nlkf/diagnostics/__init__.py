"""How good an estimate is, and whether a filter's own covariance can be believed."""

from ._accuracy import Comparison, bias, compare, rmse
from ._bound import cramer_rao
from ._consistency import Consistency, Whiteness, nees, nis, whiteness
from ._derivatives import DerivativeCheck, check_derivatives
from ._summary import summary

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
