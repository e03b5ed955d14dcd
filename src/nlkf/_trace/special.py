"""The functions of scipy.special that likelihoods need, built from elementary ones."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from .arrays import Traced, lift, map_items, plain
from .symbols import UFUNCS, apply, as_smooth, polynomial, where

_STIRLING = -3617 / 122400, 1 / 156, -691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12
_MIDDLE = 5.0  # t = _MIDDLE / (_MIDDLE + a) takes a from [0, inf] to [0, 1], and this value to the middle
# Each function of a >= 0, divided by its factor(a, t), is smooth in t. A series of this degree gives it to rounding.
_SERIES: dict[str, tuple[int, Callable[[Any, Any], Any]]] = {
    "erfcx": (24, lambda a, t: t),
    "i0e": (44, lambda a, t: apply("sqrt", as_smooth(t))),
    "i1e": (44, lambda a, t: a * t * apply("sqrt", as_smooth(t))),
}


def _magnitude(a: Any) -> Any:
    """Like abs, but with slope 1 at 0, so that a smooth function that is written in two halves keeps its slopes."""
    return where(a < 0, -a, a)


@cache
def _chebyshev_coefficients(name: str) -> list[float]:
    from scipy import fft, special

    degree, factor = _SERIES[name]
    half_angles = np.pi * (np.arange(degree + 1) + 0.5) / (2 * degree + 2)
    a, t = _MIDDLE * np.tan(half_angles) ** 2, np.cos(half_angles) ** 2
    first, *others = fft.dct(getattr(special, name)(a) / factor(a, t)) / (degree + 1)
    return [float(first) / 2, *map(float, others)]


def _by_series(name: str, a: Any) -> Any:
    """Evaluate SciPy's function of this name at a >= 0, by Clenshaw's recurrence in 2 t - 1."""
    t, (first, *others) = _MIDDLE / (_MIDDLE + a), _chebyshev_coefficients(name)
    y, last, before = 4 * t - 2, 0.0, 0.0
    for coefficient in reversed(others):
        last, before = y * last + (coefficient - before), last
    return (0.5 * y * last + (first - before)) * _SERIES[name][1](a, t)


def _erfcx(a: Any) -> Any:
    scaled_tail = _by_series("erfcx", _magnitude(a))
    return where(a < 0, 2 * apply("exp", a * a) - scaled_tail, scaled_tail)


def _erfc(a: Any) -> Any:
    tail = _by_series("erfcx", _magnitude(a)) * apply("exp", -a * a)
    return where(a < 0, 2 - tail, tail)


def _log_ndtr(a: Any) -> Any:
    scaled_tail, exponent = 0.5 * _by_series("erfcx", _magnitude(a) * 0.5**0.5), -0.5 * a * a
    return where(a < 0, apply("log", scaled_tail) + exponent, apply("log1p", -scaled_tail * apply("exp", exponent)))


def _i0e(a: Any) -> Any:
    return _by_series("i0e", _magnitude(a))


def _i1e(a: Any) -> Any:
    return where(a < 0, -1.0, 1.0) * _by_series("i1e", _magnitude(a))


def _expit(a: Any) -> Any:
    return where(a > 0, 1 / (1 + apply("exp", -a)), apply("exp", a) / (1 + apply("exp", a)))


def _logit(a: Any) -> Any:
    """Near a half, the logarithm of the odds would lose its digits."""
    return where(abs(a - 0.5) < 0.25, 2 * apply("arctanh", 2 * a - 1), apply("log", a / (1 - a)))


def _gammaln(a: Any) -> Any:
    """Use Stirling's series, after shifting arguments below 8 by the recurrence and reflecting negative ones."""
    reflected = a < 0
    b = where(reflected, 1 - a, a)
    shifted = b < 8
    z = where(shifted, b + 8, b)
    factors = where(shifted, math.prod((b + k for k in range(1, 8)), start=b), 1.0)
    reflection = where(reflected, math.pi / abs(apply("sin", math.pi * (a - apply("floor", a + 0.5)))), 1.0)
    series = polynomial(_STIRLING, (1 / z) ** 2) / z + (math.log(2 * math.pi) - 1) / 2
    value = (z - 0.5) * (apply("log", z) - 1) - apply("log", factors * reflection) + series
    return as_smooth(where(reflected, -value, value))


def _log_gamma_ratio(above: list[Any], below: list[Any]) -> Any:
    return sum(map(_gammaln, above)) - sum(map(_gammaln, below))


def _gamma_ratio(above: list[Any], below: list[Any]) -> Any:
    """Return the product of the gamma function at the values `above`, over its product at those `below`."""
    signs = [where(apply("logical_and", a < 0, a % 2 > 1), -1.0, 1.0) for a in above + below]
    return as_smooth(math.prod(signs) * apply("exp", _log_gamma_ratio(above, below)))


def _binom(n: Any, k: Any) -> Any:
    return _gamma_ratio([n + 1], [k + 1, n - k + 1])


def _times_logarithm(a: Any, logarithm: Any) -> Any:
    """Zero times an infinite logarithm is 0. Where the logarithm is finite, the product keeps its slope."""
    return where(apply("equal", a, 0) & ~apply("isfinite", logarithm), 0.0, a * logarithm)


def _xlogy(a: Any, b: Any) -> Any:
    return where(apply("isnan", b), math.nan, _times_logarithm(a, apply("log", b)))


def _xlog1py(a: Any, b: Any) -> Any:
    return where(apply("isnan", b), math.nan, _times_logarithm(a, apply("log1p", b)))


def _huber(delta: Any, r: Any) -> Any:
    return where(delta < 0, math.inf, where(abs(r) <= delta, 0.5 * r * r, delta * (abs(r) - 0.5 * delta)))


def _pseudo_huber(delta: Any, r: Any) -> Any:
    smooth = r * r / (1 + apply("hypot", 1.0, apply("divide", r, delta)))
    return where(delta < 0, math.inf, where(delta == 0, 0.0, smooth))


UFUNCS.update(
    erfc=_erfc,
    erfcx=_erfcx,
    ndtr=lambda a: 0.5 * _erfc(a * -(0.5**0.5)),
    log_ndtr=_log_ndtr,
    i0e=_i0e,
    i1e=_i1e,
    i0=lambda a: _i0e(a) * apply("exp", _magnitude(a)),
    i1=lambda a: _i1e(a) * apply("exp", _magnitude(a)),
    expit=_expit,
    log_expit=lambda a: -apply("logaddexp", 0.0, -a),
    logit=_logit,
    gammaln=_gammaln,
    loggamma=lambda a: where(a < 0, math.nan, _gammaln(a)),
    gamma=lambda a: _gamma_ratio([a], []),
    betaln=lambda a, b: _log_gamma_ratio([a, b], [a + b]),
    beta=lambda a, b: _gamma_ratio([a, b], [a + b]),
    binom=_binom,
    xlogy=_xlogy,
    xlog1py=_xlog1py,
    huber=_huber,
    pseudo_huber=_pseudo_huber,
)


def _logsumexp(a: Any, axis: Any = None, b: Any = None, keepdims: bool = False) -> Any:
    terms = np.atleast_1d(plain(a)).view(Traced)
    if b is not None:
        terms = map_items(lambda term, weight: where(weight == 0, -math.inf, term), terms, b)
    shift = map_items(lambda top: where(apply("isfinite", top), top, 0.0), np.max(terms, axis, keepdims=True))
    total = np.log(np.sum(np.exp(terms - shift) * plain(1.0 if b is None else b), axis, keepdims=True)) + shift
    return total if keepdims else lift(np.squeeze(plain(total), axis))


def _log_softmax(x: Any, axis: Any = None) -> Any:
    return lift(plain(x)) - _logsumexp(x, axis, keepdims=True)


def _comb(N: Any, k: Any) -> Any:
    return map_items(lambda n, k: where(apply("logical_and", k >= 0, k <= n), _binom(n, k), 0.0), N, k)


FUNCTIONS: dict[str, Callable[..., Any]] = {  # these are not ufuncs
    "logsumexp": _logsumexp,
    "log_softmax": _log_softmax,
    "softmax": lambda x, axis=None: np.exp(_log_softmax(x, axis)),
    "comb": _comb,
    "factorial": lambda n: map_items(lambda a: where(a < 0, 0.0, _gamma_ratio([a + 1], [])), n),
}
