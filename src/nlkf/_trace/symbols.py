"""The symbolic scalar that replaces a number while a function is traced, and NumPy's ufuncs on it."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import numpy as np

from .program import ELEMENTARY, Program, with_sign


class Untraceable(BaseException):
    """Python needed a concrete value. This is not an Exception, so that a model's own `except` cannot hide it.

    The `kind` is "bool", "int" or "float" for a conversion, "store" for an assignment into an array of floats, or
    "unsupported" for the operation that `detail` names.
    """

    def __init__(self, kind: str, detail: str = "", remedy: str = "write it with elementary NumPy functions") -> None:
        self.kind, self.detail, self.remedy = kind, detail, remedy


class Symbol:
    """A scalar that records what is done to it, in a node as program.py describes. It refuses float() and bool()."""

    __slots__ = ("boolean", "node", "piecewise", "smooth_square")
    shape, ndim, size, dtype, imag = (), 0, 1, np.dtype(object), 0.0

    def __init__(self, node: Any, piecewise: bool = False, boolean: bool = False) -> None:
        self.node = node
        self.piecewise = piecewise  # if so, it may equal a constant over a whole region, as maximum(x, 0) does
        self.boolean = boolean
        self.smooth_square: Callable[[], Any] | None = None  # builds the square of a root without taking the root

    def _constant_value(self, refusal: str) -> float:
        """Return the value if no input affects it, as with 0 * x, and otherwise refuse the conversion."""
        if (value := Program.of([self.node]).constants()[0]) is None:
            raise Untraceable(refusal)
        return value

    def __bool__(self) -> bool:
        return bool(self._constant_value("bool"))

    def __float__(self) -> float:
        return self._constant_value("float")

    def __index__(self, *_: Any) -> NoReturn:
        raise Untraceable("int")

    __int__ = __trunc__ = __round__ = __hash__ = __index__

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
        return Symbol(self.node, self.piecewise)


SCALARS = Symbol, float, int, np.floating, np.integer, np.bool_
_BOOLEANS = bool, np.bool_


def node_of(value: Any) -> Any:
    return value.node if isinstance(value, Symbol) else float(value)


def _is_boolean(value: Any) -> bool:
    return value.boolean if isinstance(value, Symbol) else isinstance(value, _BOOLEANS)


def _symbolic(function: Any, boolean: bool = False) -> Callable[..., Symbol]:
    """Return a function that records a call of `function` as a new symbol."""

    def on_symbols(*values: Any) -> Symbol:
        node, piecewise = [function], boolean
        for value in values:
            if type(value) is Symbol:
                node.append(value.node)
                piecewise |= value.piecewise
            else:
                node.append(float(value))
        return Symbol(tuple(node), piecewise, boolean)

    return on_symbols


_plus, _minus, _times, _pow = map(_symbolic, (np.add, np.subtract, np.multiply, np.power))
_fabs, _root, _hypotenuse, _with_sign = map(_symbolic, (np.fabs, np.sqrt, np.hypot, with_sign))
_less, _less_equal, _not_equal = (_symbolic(f, boolean=True) for f in (np.less, np.less_equal, np.not_equal))
_not, _boolean_product = (_symbolic(f, boolean=True) for f in (np.logical_not, np.multiply))


def is_zero(value: Any) -> bool:
    return type(value) is not Symbol and value == 0 and not isinstance(value, _BOOLEANS)


def where(condition: Any, a: Any, b: Any) -> Any:
    if not isinstance(condition, Symbol):
        return a if condition else b
    if type(a) is type(b) is float and a.hex() == b.hex():
        return a
    return Symbol((np.where, condition.node, node_of(a), node_of(b)), True, _is_boolean(a) and _is_boolean(b))


def _extremum(a: Any, b: Any, b_wins: Any, keeps_nan: bool = True) -> Any:
    """Return the maximum or minimum. A NaN never wins a comparison, so it is tested for separately."""
    tested = b if keeps_nan else a
    if isinstance(tested, Symbol):
        return where(b_wins | (tested != tested), b, a)
    return b if math.isnan(tested) else where(b_wins, b, a)


def flat_at_zero(a: Any, power: Any) -> Any:
    """Give `power`, a root of `a`, the slope 0 where `a` is 0. The chain rule would give infinity times 0 there."""
    if not isinstance(a, Symbol):
        return power
    return _with_square(where(a == 0, 0.0, power), power.smooth_square)


def _with_square(root: Symbol, smooth_square: Callable[[], Any] | None) -> Symbol:
    root.smooth_square = smooth_square
    return root


def _absolute(a: Any) -> Symbol:
    return a if a.boolean else _with_square(_fabs(a), lambda: a * a)


def _sqrt(a: Any) -> Any:
    root = _with_square(_root(a), lambda: a + as_smooth(where(a < 0, math.nan, 0.0)))
    return flat_at_zero(a, root) if a.piecewise else root


def _hypot(a: Any, b: Any) -> Any:
    root = _with_square(_hypotenuse(a, b), lambda: 1.0 * a * a + 1.0 * b * b)
    return flat_at_zero(root, root) if root.piecewise else root


def _power(a: Any, b: Any) -> Any:
    if not isinstance(b, Symbol):
        if a.smooth_square and b > 0 and b % 2 == 0:
            return apply("power", a.smooth_square(), b / 2)
        if b in (2, 0.5):
            return _sqrt(a) if b == 0.5 else _times(a, a)
    if isinstance(a, Symbol) and isinstance(b, Symbol) and a.smooth_square:  # at run time, b may be 2
        power = where(apply("logical_and", a == 0, b == 2), a.smooth_square(), _power(Symbol(a.node, a.piecewise), b))
        return Symbol(power.node, a.piecewise or b.piecewise)
    power = _pow(a, b)
    if isinstance(a, Symbol) and a.piecewise and (isinstance(b, Symbol) or b % 1):
        return where(apply("logical_and", a == 0, apply("logical_and", apply("greater", b, 0), b != 1)), 0.0, power)
    return power


def as_smooth(a: Any) -> Any:
    """Forget that a value is piecewise, so that its roots and powers get no guard at 0."""
    return Symbol(a.node) if isinstance(a, Symbol) else a


def _snap_to_integer(a: Any) -> Symbol:
    """Remove a few rounding errors from an integer, so that floor(log10(1000)) is 3, but keep the slope."""
    whole = apply("floor", a + 0.5)
    error = apply("floor", (whole - a) * 2.0**60) * 2.0**-60  # floor removes the slope of the error
    return a + as_smooth(where(abs(error) <= 2.0**-50 * abs(whole), error, 0.0))


def _unless_booleans(function: Callable[..., Any], a: Any, b: Any) -> Any:
    if _is_boolean(a) and _is_boolean(b):  # NumPy's answer would depend on whether they were stored as floats
        raise TypeError("two truth values are added or subtracted; write a | b, or make one a number with 1.0 * a")
    return function(a, b)


def _is_zero_term(node: Any) -> bool:
    """Whether the node is 0, or 0 times an input."""
    if type(node) is float:
        return node == 0
    return node[0] is np.multiply and node[1] == 0 and type(node[2][0]) is str


def _add(a: Any, b: Any) -> Any:
    """Add, and collapse a run of zero terms, such as ndarray.dot makes of a sparse matrix, into one zero."""
    if type(a) is type(b) is Symbol and a.node[0] is np.add and _is_zero_term(a.node[2]) and _is_zero_term(b.node):
        return a if type(a.node[2]) is float else Symbol((np.add, a.node[1], 0.0), a.piecewise)
    return _unless_booleans(_plus, a, b)


def _same_expression(a: Symbol, b: Symbol) -> bool:
    return a is b or (a.node[0] is b.node[0] and Program.of([a.node]) == Program.of([b.node]))


def _multiply(a: Any, b: Any) -> Any:
    if type(a) is type(b) is Symbol and a.smooth_square and b.smooth_square and _same_expression(a, b):
        return a.smooth_square()
    return _boolean_product(a, b) if _is_boolean(a) and _is_boolean(b) else _times(a, b)


def _remainder(a: Any, b: Any) -> Any:
    rest = apply("fmod", a, b)
    return _with_sign(rest + where((rest != 0) & ((rest < 0) != (b < 0)), b, 0.0), b)


def _floor_divide(a: Any, b: Any) -> Any:
    """Follow NumPy's algorithm, so that the quotient agrees with the remainder."""
    rest, quotient = apply("fmod", a, b), apply("divide", a, b)
    whole = _rint((a - rest) / b) - 1.0 * ((rest != 0) & ((rest < 0) != (b < 0)))
    return where(b == 0, apply("floor", quotient), _with_sign(whole, quotient))


def _rint(a: Any) -> Any:
    """Round to the nearest integer, and halves to the even one."""
    low = apply("floor", a)
    return _with_sign(low + 1.0 * ((a - low > 0.5) | ((a - low == 0.5) & (apply("fmod", low, 2.0) != 0))), a)


def _logaddexp(a: Any, b: Any) -> Any:
    a_is_larger = a > b
    larger, smaller = where(a_is_larger, a, b), where(a_is_larger, b, a)
    return larger + apply("log1p", apply("exp", where((a == b) & (abs(a) == math.inf), 0.0, smaller - larger)))


def polynomial(coefficients: Sequence[Any], a: Any) -> Any:
    """Evaluate by Horner's rule. The coefficient of the highest power comes first."""
    total = coefficients[0]
    for coefficient in coefficients[1:]:
        total = total * a + coefficient
    return total


def _logical(function: Callable[..., Any]) -> Callable[..., Symbol]:
    def on_booleans(*values: Any) -> Symbol:
        if not all(map(_is_boolean, values)):
            raise TypeError("&, |, ^ and ~ need comparisons on both sides; put each in parentheses")
        return function(*values)

    return on_booleans


UFUNCS: dict[str, Callable[..., Any]] = {  # special.py adds those of scipy.special
    **{name: _symbolic(getattr(np, name)) for name in ELEMENTARY},  # fabs and sqrt are replaced below
    "erf": _symbolic(math.erf),
    "add": _add,
    "subtract": lambda a, b: _unless_booleans(_minus, a, b),
    "multiply": _multiply,
    "divide": _symbolic(np.divide),
    "negative": _symbolic(np.negative),
    "positive": lambda a: a,
    "absolute": _absolute,
    "fabs": lambda a: _absolute(a.astype(float)),
    "sqrt": _sqrt,
    "power": _power,
    "square": lambda a: a * a,
    "reciprocal": lambda a: 1 / a,
    "cbrt": lambda a: apply("copysign", 1.0, a) * _snap_to_integer(abs(a) ** (1 / 3)),
    "hypot": _hypot,
    "exp2": lambda a: 2.0**a,
    "log2": lambda a: _snap_to_integer(apply("log", a) / math.log(2)),
    "log10": lambda a: _snap_to_integer(apply("log", a) / math.log(10)),
    "logaddexp": _logaddexp,
    "deg2rad": lambda a: a * (math.pi / 180),
    "rad2deg": lambda a: a * (180 / math.pi),
    "remainder": _remainder,
    "floor_divide": _floor_divide,
    "rint": _rint,
    "trunc": lambda a: where(a < 0, apply("ceil", a), apply("floor", a)),
    "maximum": lambda a, b: _extremum(a, b, _less(a, b)),
    "minimum": lambda a, b: _extremum(a, b, _less(b, a)),
    "fmax": lambda a, b: _extremum(a, b, _less(a, b), keeps_nan=False),
    "fmin": lambda a, b: _extremum(a, b, _less(b, a), keeps_nan=False),
    "clip": lambda a, low, high: apply("minimum", apply("maximum", a, low), high),
    "heaviside": lambda a, middle: where(a == 0, middle, 0.5 + 0.5 * apply("sign", a)),
    "less": _less,
    "less_equal": _less_equal,
    "greater": lambda a, b: _less(b, a),
    "greater_equal": lambda a, b: _less_equal(b, a),
    "equal": _symbolic(np.equal, boolean=True),
    "not_equal": _not_equal,
    "isnan": lambda a: a != a,
    "isinf": lambda a: abs(a) == math.inf,
    "isfinite": lambda a: abs(a) < math.inf,
    "logical_and": _symbolic(np.logical_and, boolean=True),
    "logical_or": _symbolic(np.logical_or, boolean=True),
    "logical_not": _not,
    "logical_xor": lambda a, b: _not_equal(apply("logical_not", a), apply("logical_not", b)),
}
_ALIASES = {"conjugate": "positive", "float_power": "power", "radians": "deg2rad", "degrees": "rad2deg"}
UFUNCS |= {alias: UFUNCS[name] for alias, name in _ALIASES.items()}
UFUNCS |= {f"bitwise_{name}": _logical(UFUNCS[f"logical_{name}"]) for name in ("and", "or", "xor")}
UFUNCS["invert"] = _logical(UFUNCS["logical_not"])


def apply(name: str, *values: Any) -> Any:
    """Apply the ufunc of that name to symbols, plain numbers or a mixture."""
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


_REFLECTED = {
    "add": "add", "sub": "subtract", "mul": "multiply", "truediv": "divide", "pow": "power", "mod": "remainder",
    "floordiv": "floor_divide", "and": "bitwise_and", "or": "bitwise_or", "xor": "bitwise_xor",
}  # fmt: skip
_NOT_REFLECTED = {
    "neg": "negative", "pos": "positive", "abs": "absolute", "invert": "invert", "lt": "less", "le": "less_equal",
    "gt": "greater", "ge": "greater_equal", "eq": "equal", "ne": "not_equal",
}  # fmt: skip
for _operator_name, _name in (_REFLECTED | _NOT_REFLECTED).items():
    setattr(Symbol, f"__{_operator_name}__", _operator(_name))
for _operator_name, _name in _REFLECTED.items():
    setattr(Symbol, f"__r{_operator_name}__", _operator(_name, reflected=True))
for _name in UFUNCS.keys() - {"conjugate"}:  # NumPy calls these as methods of the items of an object array
    setattr(Symbol, _name, _operator(_name))
