"""The scalar that stands in for a number while a function is traced, and NumPy's ufuncs on it."""

import math
import operator
from collections.abc import Callable
from typing import Any, NoReturn

import casadi as ca
import numpy as np


class Untraceable(BaseException):
    """Python wanted a concrete value. Not an Exception, so that a model's own `except` cannot hide it."""

    def __init__(self, kind: str, detail: str = "") -> None:
        self.kind, self.detail = kind, detail


class Symbol:
    """A node of program.py. It refuses float() and bool()."""

    __slots__ = ("boolean", "branched", "node")
    shape, ndim, size, dtype = (), 0, 1, np.dtype(object)

    def __init__(self, node: Any, branched: bool = False, boolean: bool = False) -> None:
        self.node = node
        self.branched = branched  # it may sit exactly on a constant, as maximum(x, 0) does
        self.boolean = boolean

    def __bool__(self) -> NoReturn:
        raise Untraceable("bool")

    def __float__(self) -> NoReturn:
        raise Untraceable("float")

    def __index__(self) -> NoReturn:
        raise Untraceable("int")

    def __hash__(self) -> int:
        raise Untraceable("int")

    def __round__(self, digits: Any = None) -> NoReturn:
        raise Untraceable("int")

    __int__ = __trunc__ = __index__
    __complex__ = __floor__ = __ceil__ = __float__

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


def _exclusive_or(a: Any, b: Any) -> Any:
    return ca.logic_not(a) != ca.logic_not(b)


_plus, _minus, _times, _both = _lift(operator.add), _lift(operator.sub), _lift(operator.mul), _lift(operator.mul, True)


def where(condition: Any, a: Any, b: Any) -> Any:
    if not isinstance(condition, Symbol):
        return a if condition else b
    return Symbol((ca.if_else, condition.node, node_of(a), node_of(b)), True, _is_boolean(a) and _is_boolean(b))


def _maximum(a: Any, b: Any) -> Any:
    """As two tests, so that a NaN in either passes both and is kept."""
    return where(~apply("less", a, b), a, 0.0) + where(~apply("less_equal", b, a), b, 0.0)


def _minimum(a: Any, b: Any) -> Any:
    return where(~apply("less", b, a), a, 0.0) + where(~apply("less_equal", a, b), b, 0.0)


def flat_at_zero(a: Any, power: Any) -> Any:
    """A root of `a` with slope 0 at 0, where the chain rule would give infinity times 0."""
    return where(a == 0, 0.0, power)


def _sqrt(a: Symbol) -> Any:
    root = Symbol((ca.sqrt, a.node), a.branched)
    return flat_at_zero(a, root) if a.branched else root


def _power(a: Any, b: Any) -> Any:
    power = _lift(operator.pow)(a, b)
    if isinstance(a, Symbol) and a.branched and (isinstance(b, Symbol) or b % 1):
        return where(apply("logical_and", a == 0, apply("logical_and", apply("greater", b, 0), b != 1)), 0.0, power)
    return power


def _is_zero(value: Any) -> bool:
    return isinstance(value, float) and value == 0  # most entries of a large matrix, so worth a short cut


def _on_numbers(function: Callable[..., Any], a: Any, b: Any) -> Any:
    if _is_boolean(a) and _is_boolean(b):  # NumPy's answer turns on whether they have been stored as floats
        raise TypeError("two truth values are added or subtracted; write a | b, or make one a number with 1.0 * a")
    return function(a, b)


def _add(a: Any, b: Any) -> Any:
    if _is_zero(b) and not _is_boolean(a):
        return a
    return _on_numbers(_plus, a, b)


def _multiply(a: Any, b: Any) -> Any:
    if _is_zero(a) or _is_zero(b):
        return 0.0
    return _both(a, b) if _is_boolean(a) and _is_boolean(b) else _times(a, b)


def _remainder(a: Any, b: Any) -> Any:
    rest = apply("fmod", a, b)
    return rest + where((rest != 0) & ((rest < 0) != (b < 0)), b, 0.0)


def _rint(a: Any) -> Any:
    """Halves go to the even neighbour."""
    low = apply("floor", a)
    return low + 1.0 * ((a - low > 0.5) | ((a - low == 0.5) & (apply("fmod", low, 2.0) != 0)))


def _logaddexp(a: Any, b: Any) -> Any:
    return where(a > b, a + apply("log1p", apply("exp", b - a)), b + apply("log1p", apply("exp", a - b)))


def _expit(a: Any) -> Any:
    return where(a > 0, 1 / (1 + apply("exp", -a)), apply("exp", a) / (1 + apply("exp", a)))


def _logical(function: Callable[..., Any]) -> Callable[..., Symbol]:
    def on_truths(*values: Any) -> Symbol:
        if not all(map(_is_boolean, values)):
            raise TypeError("&, |, ^ and ~ need comparisons on both sides; put each in parentheses")
        return function(*values)

    return on_truths


_SAME_NAME = "exp expm1 log log1p sin cos tan sinh cosh tanh floor ceil sign fabs fmod copysign erf".split()  # noqa: SIM905
_INVERSES = "sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh"

UFUNCS: dict[str, Callable[..., Any]] = {
    **{name: _lift(getattr(ca, name)) for name in _SAME_NAME},
    **{f"arc{name}": _lift(getattr(ca, f"a{name}")) for name in _INVERSES},
    "add": _add,
    "subtract": lambda a, b: _on_numbers(_minus, a, b),
    "multiply": _multiply,
    "divide": _lift(operator.truediv),
    "negative": _lift(operator.neg),
    "positive": lambda a: a,
    "conjugate": lambda a: a,
    "absolute": _lift(ca.fabs),
    "sqrt": _sqrt,
    "power": _power,
    "float_power": _power,
    "square": lambda a: a * a,
    "reciprocal": lambda a: 1 / a,
    "cbrt": lambda a: apply("sign", a) * abs(a) ** (1 / 3),
    "hypot": lambda a, b: apply("sqrt", a * a + b * b),
    "exp2": lambda a: 2.0**a,
    "log2": lambda a: apply("log", a) / math.log(2),
    "log10": lambda a: apply("log", a) / math.log(10),
    "logaddexp": _logaddexp,
    "deg2rad": lambda a: a * (math.pi / 180),
    "radians": lambda a: a * (math.pi / 180),
    "rad2deg": lambda a: a * (180 / math.pi),
    "degrees": lambda a: a * (180 / math.pi),
    "remainder": _remainder,
    "floor_divide": lambda a, b: _rint((a - _remainder(a, b)) / b),
    "rint": _rint,
    "trunc": lambda a: where(a < 0, apply("ceil", a), apply("floor", a)),
    "maximum": _maximum,
    "minimum": _minimum,
    "clip": lambda a, low, high: apply("minimum", apply("maximum", a, low), high),
    "heaviside": lambda a, middle: where(a == 0, middle, 0.5 + 0.5 * apply("sign", a)),
    "less": _lift(operator.lt, True),
    "less_equal": _lift(operator.le, True),
    "greater": _lift(operator.gt, True),
    "greater_equal": _lift(operator.ge, True),
    "equal": _lift(operator.eq, True),
    "not_equal": _lift(operator.ne, True),
    "logical_and": _lift(ca.logic_and, True),
    "logical_or": _lift(ca.logic_or, True),
    "logical_not": _lift(ca.logic_not, True),
    "logical_xor": _lift(_exclusive_or, True),
    "expit": _expit,
}
UFUNCS |= {f"bitwise_{name}": _logical(UFUNCS[f"logical_{name}"]) for name in ("and", "or", "xor")}
UFUNCS["invert"] = _logical(UFUNCS["logical_not"])


def apply(name: str, *values: Any) -> Any:
    """The ufunc of that name, on symbols, plain numbers or both."""
    if any(isinstance(value, Symbol) for value in values):
        return UFUNCS[name](*values)
    return getattr(np, name)(*values)


def _operator(name: str, reflected: bool = False) -> Callable[..., Any]:
    def method(self: Symbol, *others: Any) -> Any:
        values = (*others, self) if reflected else (self, *others)
        if not others or isinstance(others[0], SCALARS):
            return UFUNCS[name](*values)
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
