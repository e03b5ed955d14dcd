"""The scalar that stands in for a number while a function is traced, and NumPy's ufuncs on it."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import numpy as np

from .program import Program, with_sign


class Untraceable(BaseException):
    """Python wanted a concrete value. Not an Exception, so that a model's own `except` cannot hide it."""

    def __init__(self, kind: str, detail: str = "", mend: str = "write it with elementary NumPy functions") -> None:
        self.kind, self.detail, self.mend = kind, detail, mend


class Symbol:
    """A node of program.py. It refuses float() and bool()."""

    __slots__ = ("boolean", "branched", "node", "squared")
    shape, ndim, size, dtype = (), 0, 1, np.dtype(object)

    def __init__(self, node: Any, branched: bool = False, boolean: bool = False) -> None:
        self.node = node
        self.branched = branched  # it may sit exactly on a constant, as maximum(x, 0) does
        self.boolean = boolean
        self.squared: Callable[[], Any] | None = None  # of a root, whose square is smooth where it is not

    def _constant(self, wanted: str) -> float:
        """0 * x is as good as a number."""
        if (value := Program.of([self.node]).constants()[0]) is None:
            raise Untraceable(wanted)
        return value

    def __bool__(self) -> bool:
        return bool(self._constant("bool"))

    def __float__(self) -> float:
        return self._constant("float")

    def __index__(self) -> NoReturn:
        raise Untraceable("int")

    def __hash__(self) -> int:
        raise Untraceable("int")

    def __round__(self, digits: Any = None) -> NoReturn:
        raise Untraceable("int")

    __int__ = __trunc__ = __index__

    def __complex__(self) -> NoReturn:
        raise Untraceable("float")

    __floor__ = __ceil__ = __complex__

    def __format__(self, spec: str) -> str:
        return repr(self)

    def __repr__(self) -> str:
        return "<traced value>"

    def item(self) -> "Symbol":
        return self

    def __deepcopy__(self, memo: Any) -> "Symbol":
        return self

    copy = conjugate = squeeze = item
    real = T = property(item)

    def astype(self, dtype: Any) -> Any:
        if np.dtype(dtype) != np.float64:
            raise Untraceable("int")
        return Symbol(self.node, self.branched)


SCALARS = Symbol, float, int, np.floating, np.integer, np.bool_
_TRUTHS = bool, np.bool_
_STIRLING = -3617 / 122400, 1 / 156, -691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12


def node_of(value: Any) -> Any:
    return value.node if isinstance(value, Symbol) else float(value)


def _is_boolean(value: Any) -> bool:
    return value.boolean if isinstance(value, Symbol) else isinstance(value, _TRUTHS)


def _lift(function: Callable[..., Any], boolean: bool = False) -> Callable[..., Symbol]:
    def lifted(*values: Any) -> Symbol:
        node, branched = [function], boolean
        for value in values:
            if type(value) is Symbol:
                node.append(value.node)
                branched |= value.branched
            else:
                node.append(float(value))  # type: ignore[arg-type]
        return Symbol(tuple(node), branched, boolean)

    return lifted


_plus, _minus, _times, _both = _lift(np.add), _lift(np.subtract), _lift(np.multiply), _lift(np.multiply, True)
_less, _at_most, _differ, _not = (_lift(f, True) for f in (np.less, np.less_equal, np.not_equal, np.logical_not))
_fabs, _root, _pow, _hypotenuse, _signed = (_lift(f) for f in (np.fabs, np.sqrt, np.power, np.hypot, with_sign))


def is_zero(value: Any) -> bool:
    return type(value) is not Symbol and value == 0 and not isinstance(value, _TRUTHS)


def where(condition: Any, a: Any, b: Any) -> Any:
    if not isinstance(condition, Symbol):
        return a if condition else b
    if type(a) is type(b) is float and a.hex() == b.hex():
        return a
    return Symbol((np.where, condition.node, node_of(a), node_of(b)), True, _is_boolean(a) and _is_boolean(b))


def _either(a: Any, b: Any, b_wins: Any, keeps_nan: bool = True) -> Any:
    """The greater or the lesser. A NaN never wins a comparison, so it is looked for."""
    nan = b if keeps_nan else a
    if isinstance(nan, Symbol):
        return where(b_wins | (nan != nan), b, a)
    return b if math.isnan(nan) else where(b_wins, b, a)


def flat_at_zero(a: Any, power: Any) -> Any:
    """A root of `a` with slope 0 at 0, where the chain rule would give infinity times 0."""
    if not isinstance(a, Symbol):
        return power
    return _with_square(where(a == 0, 0.0, power), power.squared)


def _with_square(root: Symbol, squared: Callable[[], Any] | None) -> Symbol:
    root.squared = squared
    return root


def _absolute(a: Any) -> Symbol:
    return a if a.boolean else _with_square(_fabs(a), lambda: a * a)


def _sqrt(a: Any) -> Any:
    root = _with_square(_root(a), lambda: a + _unbranched(where(a < 0, math.nan, 0.0)))
    return flat_at_zero(a, root) if a.branched else root


def _hypot(a: Any, b: Any) -> Any:
    root = _with_square(_hypotenuse(a, b), lambda: 1.0 * a * a + 1.0 * b * b)
    return flat_at_zero(root, root) if root.branched else root


def _power(a: Any, b: Any) -> Any:
    if not isinstance(b, Symbol):
        if a.squared and b > 0 and b % 2 == 0:
            return apply("power", a.squared(), b / 2)
        if b in (2, 0.5):
            return _sqrt(a) if b == 0.5 else _times(a, a)
    if isinstance(a, Symbol) and isinstance(b, Symbol) and a.squared:  # the exponent may turn out to be 2
        power = where(apply("logical_and", a == 0, b == 2), a.squared(), _power(Symbol(a.node, a.branched), b))
        return Symbol(power.node, a.branched or b.branched)
    power = _pow(a, b)
    if isinstance(a, Symbol) and a.branched and (isinstance(b, Symbol) or b % 1):
        return where(apply("logical_and", a == 0, apply("logical_and", apply("greater", b, 0), b != 1)), 0.0, power)
    return power


def _unbranched(a: Symbol) -> Symbol:
    return Symbol(a.node)


def _whole_if_nearly(a: Any) -> Symbol:
    """A few roundings from a whole number are taken away, but not their slope: floor(log10(1000)) is 3."""
    whole = apply("floor", a + 0.5)
    error = apply("floor", (whole - a) * 2.0**60) * 2.0**-60  # the same number, as a step function
    return a + _unbranched(where(abs(error) <= 2.0**-50 * abs(whole), error, 0.0))


def _on_numbers(function: Callable[..., Any], a: Any, b: Any) -> Any:
    if _is_boolean(a) and _is_boolean(b):  # NumPy's answer turns on whether they have been stored as floats
        raise TypeError("two truth values are added or subtracted; write a | b, or make one a number with 1.0 * a")
    return function(a, b)


def _vanishes(node: Any) -> bool:
    """Whether it is 0, or 0 times an input."""
    if type(node) is float:
        return node == 0
    return node[0] is np.multiply and node[1] == 0 and type(node[2][0]) is str


def _add(a: Any, b: Any) -> Any:
    """A run of vanishing terms, as ndarray.dot makes of a sparse matrix, is one zero."""
    if type(a) is type(b) is Symbol and a.node[0] is np.add and _vanishes(a.node[2]) and _vanishes(b.node):
        return a if type(a.node[2]) is float else Symbol((np.add, a.node[1], 0.0), a.branched)
    return _on_numbers(_plus, a, b)


def _are_alike(a: Symbol, b: Symbol) -> bool:
    return a is b or (a.node[0] is b.node[0] and Program.of([a.node]) == Program.of([b.node]))


def _multiply(a: Any, b: Any) -> Any:
    if type(a) is type(b) is Symbol and a.squared and b.squared and _are_alike(a, b):
        return a.squared()
    return _both(a, b) if _is_boolean(a) and _is_boolean(b) else _times(a, b)


def _remainder(a: Any, b: Any) -> Any:
    rest = apply("fmod", a, b)
    return _signed(rest + where((rest != 0) & ((rest < 0) != (b < 0)), b, 0.0), b)


def _floor_divide(a: Any, b: Any) -> Any:
    """In NumPy's steps, so that it agrees with the remainder."""
    rest, quotient = apply("fmod", a, b), apply("divide", a, b)
    whole = _rint((a - rest) / b) - 1.0 * ((rest != 0) & ((rest < 0) != (b < 0)))
    return where(b == 0, apply("floor", quotient), _signed(whole, quotient))


def _rint(a: Any) -> Any:
    """Halves go to the even neighbour."""
    low = apply("floor", a)
    return _signed(low + 1.0 * ((a - low > 0.5) | ((a - low == 0.5) & (apply("fmod", low, 2.0) != 0))), a)


def _logaddexp(a: Any, b: Any) -> Any:
    first = a > b
    larger, smaller = where(first, a, b), where(first, b, a)
    return larger + apply("log1p", apply("exp", where((a == b) & (abs(a) == math.inf), 0.0, smaller - larger)))


def _expit(a: Any) -> Any:
    return where(a > 0, 1 / (1 + apply("exp", -a)), apply("exp", a) / (1 + apply("exp", a)))


def polynomial(coefficients: Sequence[Any], a: Any) -> Any:
    """The highest power comes first."""
    total = coefficients[0]
    for coefficient in coefficients[1:]:
        total = total * a + coefficient
    return total


def _gammaln(a: Any) -> Any:
    """Stirling's series, reached by the recurrence from below 8, and by reflection from below 0."""
    reflected = a < 0
    b = where(reflected, 1 - a, a)
    shifted = b < 8
    z = where(shifted, b + 8, b)
    factors = where(shifted, math.prod((b + k for k in range(1, 8)), start=b), 1.0)
    reflection = where(reflected, math.pi / abs(apply("sin", math.pi * (a - apply("floor", a + 0.5)))), 1.0)
    small = polynomial(_STIRLING, (1 / z) ** 2) / z + (math.log(2 * math.pi) - 1) / 2
    value = (z - 0.5) * (apply("log", z) - 1) - apply("log", factors * reflection) + small
    return _unbranched(where(reflected, -value, value))


def _xlogy(a: Any, b: Any) -> Any:
    """Where a is 0 and the logarithm is finite, the product keeps its slope."""
    has_no_log = apply("less_equal", b, 0) | apply("equal", b, math.inf)
    return where(apply("equal", a, 0) & has_no_log, 0.0, a * apply("log", b))


def _logical(function: Callable[..., Any]) -> Callable[..., Symbol]:
    def on_truths(*values: Any) -> Symbol:
        if not all(map(_is_boolean, values)):
            raise TypeError("&, |, ^ and ~ need comparisons on both sides; put each in parentheses")
        return function(*values)

    return on_truths


_SAME_NAME = "exp expm1 log log1p sin cos tan sinh cosh tanh floor ceil sign fmod copysign".split()  # noqa: SIM905
_INVERSES = "sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh"

UFUNCS: dict[str, Callable[..., Any]] = {
    **{name: _lift(getattr(np, name)) for name in _SAME_NAME},
    **{f"arc{name}": _lift(getattr(np, f"arc{name}")) for name in _INVERSES},
    "erf": _lift(math.erf),
    "add": _add,
    "subtract": lambda a, b: _on_numbers(_minus, a, b),
    "multiply": _multiply,
    "divide": _lift(np.divide),
    "negative": _lift(np.negative),
    "positive": lambda a: a,
    "conjugate": lambda a: a,
    "absolute": _absolute,
    "fabs": lambda a: _absolute(a.astype(float)),
    "sqrt": _sqrt,
    "power": _power,
    "float_power": _power,
    "square": lambda a: a * a,
    "reciprocal": lambda a: 1 / a,
    "cbrt": lambda a: apply("copysign", 1.0, a) * _whole_if_nearly(abs(a) ** (1 / 3)),
    "hypot": _hypot,
    "exp2": lambda a: 2.0**a,
    "log2": lambda a: _whole_if_nearly(apply("log", a) / math.log(2)),
    "log10": lambda a: _whole_if_nearly(apply("log", a) / math.log(10)),
    "logaddexp": _logaddexp,
    "deg2rad": lambda a: a * (math.pi / 180),
    "radians": lambda a: a * (math.pi / 180),
    "rad2deg": lambda a: a * (180 / math.pi),
    "degrees": lambda a: a * (180 / math.pi),
    "remainder": _remainder,
    "floor_divide": _floor_divide,
    "rint": _rint,
    "trunc": lambda a: where(a < 0, apply("ceil", a), apply("floor", a)),
    "maximum": lambda a, b: _either(a, b, _less(a, b)),
    "minimum": lambda a, b: _either(a, b, _less(b, a)),
    "fmax": lambda a, b: _either(a, b, _less(a, b), keeps_nan=False),
    "fmin": lambda a, b: _either(a, b, _less(b, a), keeps_nan=False),
    "clip": lambda a, low, high: apply("minimum", apply("maximum", a, low), high),
    "heaviside": lambda a, middle: where(a == 0, middle, 0.5 + 0.5 * apply("sign", a)),
    "less": _less,
    "less_equal": _at_most,
    "greater": lambda a, b: _less(b, a),
    "greater_equal": lambda a, b: _at_most(b, a),
    "equal": _lift(np.equal, True),
    "not_equal": _differ,
    "isnan": lambda a: a != a,
    "isinf": lambda a: abs(a) == math.inf,
    "isfinite": lambda a: abs(a) < math.inf,
    "logical_and": _lift(np.logical_and, True),
    "logical_or": _lift(np.logical_or, True),
    "logical_not": _not,
    "logical_xor": lambda a, b: _differ(apply("logical_not", a), apply("logical_not", b)),
    "expit": _expit,
    "gammaln": _gammaln,
    "xlogy": _xlogy,
}
UFUNCS |= {f"bitwise_{name}": _logical(UFUNCS[f"logical_{name}"]) for name in ("and", "or", "xor")}
UFUNCS["invert"] = _logical(UFUNCS["logical_not"])


def apply(name: str, *values: Any) -> Any:
    """The ufunc of that name, on symbols, plain numbers or both."""
    if any(isinstance(value, Symbol) for value in values):
        return UFUNCS[name](*values)
    return getattr(np, name)(*values)


def _operator(name: str, reflected: bool = False) -> Callable[..., Any]:
    function = UFUNCS[name]

    def method(self: Symbol, *others: Any) -> Any:
        values = (*others, self) if reflected else (self, *others)
        if not others or isinstance(others[0], SCALARS):
            return function(*values)
        return getattr(np, name)(*values)

    return method


_BINARY = {
    "add": "add", "sub": "subtract", "mul": "multiply", "truediv": "divide", "pow": "power", "mod": "remainder",
    "floordiv": "floor_divide", "and": "bitwise_and", "or": "bitwise_or", "xor": "bitwise_xor",
}  # fmt: skip
_OTHERS = {
    "neg": "negative", "pos": "positive", "abs": "absolute", "invert": "invert", "lt": "less", "le": "less_equal",
    "gt": "greater", "ge": "greater_equal", "eq": "equal", "ne": "not_equal",
}  # fmt: skip
for _short, _name in (_BINARY | _OTHERS).items():
    setattr(Symbol, f"__{_short}__", _operator(_name))
for _short, _name in _BINARY.items():
    setattr(Symbol, f"__r{_short}__", _operator(_name, reflected=True))
for _name in UFUNCS.keys() - {"conjugate"}:  # NumPy looks for these on the items of a plain object array
    setattr(Symbol, _name, _operator(_name))
