"""Arrays of symbols. NumPy does their indexing and stacking, and hands their arithmetic to this module."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .symbols import SCALARS, UFUNCS, Symbol, Untraceable, is_zero

HANDLERS: dict[Any, Callable[..., Any]] = {}  # the replacements for NumPy functions, which `replaces` registers
_COMMON_SCALARS = {Symbol, float, int, np.float64}


class Traced(np.ndarray):
    """An object array whose items are symbols or plain numbers."""

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        return call_ufunc(ufunc, method, *inputs, **options)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if function in HANDLERS:
            return lift(HANDLERS[function](*args, **kwargs))
        return lift(super().__array_function__(function, (np.ndarray,), args, kwargs))

    def __getitem__(self, index: Any) -> Any:
        item = super().__getitem__(index)
        return np.float64(item) if type(item) in (int, float) else item  # ~ needs a comparison to give a NumPy bool

    def __setitem__(self, index: Any, value: Any) -> None:
        if isinstance(value, np.ndarray) and value.size == 1:
            value = value.item()  # an object array would store the array itself
        super().__setitem__(index, value)

    @property
    def real(self) -> Any:
        """From version 2.5 on, NumPy's own `real` and `imag` of an object array are read-only results of ufuncs."""
        return self

    @real.setter
    def real(self, value: Any) -> None:
        self[...] = value

    imag: Any = property(np.zeros_like)

    def astype(self, dtype: Any, *args: Any, copy: bool = True, **kwargs: Any) -> Any:  # type: ignore[override]
        if not copy and np.dtype(dtype) == np.float64 and not has_booleans(self):
            return self
        return map_items(lambda a: a.astype(dtype) if isinstance(a, Symbol) else np.dtype(dtype).type(a), self)


def plain(value: Any) -> Any:
    """Convert to an ordinary object array, on which NumPy's own loops run."""
    if isinstance(value, list | tuple):
        if all([isinstance(item, SCALARS) for item in value]):
            return np.fromiter(value, object, len(value))
        items = [plain(item) for item in value]
        if len({item.shape for item in items}) > 1 and all(item.size == 1 for item in items):
            items = [item.reshape(()) for item in items]  # a one-component u may stand among scalars
        return np.stack(items) if items else np.empty(0, object)
    if not is_traced(value) and np.iscomplexobj(value):
        raise TypeError("complex numbers cannot be traced")
    return np.asarray(value, dtype=object)


def is_traced(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(is_traced, value))
    return isinstance(value, Symbol) or (isinstance(value, np.ndarray) and value.dtype == object)


def replaces(*functions: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    def register(handler: Callable[..., Any]) -> Callable[..., Any]:
        HANDLERS.update(dict.fromkeys(functions, handler))
        return handler

    return register


def as_traced(value: Any) -> Any:
    return plain(value).view(Traced)


def has_booleans(items: Any) -> bool:
    return any(getattr(item, "boolean", False) for item in items.flat)


def lift(value: Any) -> Any:
    """View object arrays as Traced, and unwrap those with no axes. This is the inverse of `plain`."""
    if type(value) in (list, tuple):
        return type(value)(map(lift, value))
    if isinstance(value, np.ndarray) and value.dtype == object:
        return value.view(Traced) if value.ndim else value.item()
    return value


def map_items(function: Callable[..., Any], *values: Any) -> Any:
    """Apply a function of scalars to arrays, with broadcasting."""
    return lift(np.frompyfunc(function, len(values), 1)(*map(plain, values)))


def matrix_product(a: Any, b: Any) -> Any:
    """Multiply vectors or matrices of objects, leaving out the terms that have a zero factor."""
    if a.shape[-1] != len(b):
        raise ValueError(f"a matrix product needs inner sizes that agree, not shapes {a.shape} and {b.shape}")
    columns = np.atleast_2d(b.T).tolist()
    sums = []
    for row in np.atleast_2d(a).tolist():
        nonzero = [(k, item) for k, item in enumerate(row) if not is_zero(item)]
        for column in columns:
            terms = [item * column[k] for k, item in nonzero if not is_zero(column[k])]
            sums.append(sum(terms[1:], terms[0]) + 0.0 if terms else 0.0)  # NumPy's sums are never -0
    return np.fromiter(sums, object, len(sums)).reshape(a.shape[:-1] + b.shape[1:])


def call_ufunc(ufunc: Any, method: str, *inputs: Any, out: Any = None, **options: Any) -> Any:
    is_simple_call = method == "__call__" and out is None and not options and ufunc.__name__ in UFUNCS
    if is_simple_call and Symbol in (kinds := set(map(type, inputs))) and kinds <= _COMMON_SCALARS:
        return UFUNCS[ufunc.__name__](*inputs)
    if options.pop("where", True) is not True:
        raise Untraceable("unsupported", f"{ufunc.__name__}(..., where=)")
    dtype = options.pop("dtype", None)
    if dtype is not None and np.dtype(dtype) not in (np.float64, np.bool_, object):
        raise Untraceable("int")
    options.pop("casting", None)
    options.pop("subok", None)
    operands = [plain(value) for value in inputs]
    if ufunc is np.matmul and not options and all(operand.ndim in (1, 2) for operand in operands):
        result = matrix_product(*operands)
    elif ufunc.signature:  # generalized ufuncs are sums of products, which NumPy can compute on objects
        result = ufunc(*operands, **options)
    elif ufunc.__name__ not in UFUNCS:
        raise Untraceable("unsupported", ufunc.__name__)
    else:
        if ufunc is np.add and method != "__call__" and method != "outer":
            operands[0] = plain(map_items(lambda item: 1.0 * item, operands[0]))  # a sum counts booleans as 0 or 1
        if method == "reduce" and ufunc.identity is not None and "initial" not in options:
            options["initial"] = ufunc.identity

        # A zero in a matrix is taken as structural, so its product is 0. Large matrices are mostly zeros.
        factors = {np.multiply: operands, np.divide: operands[:1]}.get(ufunc, []) if method == "__call__" else []
        sparse = [i for i, factor in enumerate(factors) if factor.ndim > 1]

        def on_items(*items: Any) -> Any:
            if Symbol not in map(type, items):
                return ufunc(*[float(item) if type(item) is int else item for item in items])
            return 0.0 if sparse and any([is_zero(items[i]) for i in sparse]) else UFUNCS[ufunc.__name__](*items)

        on_arrays = np.frompyfunc(on_items, ufunc.nin, 1, identity=None)
        result = getattr(on_arrays, method)(*operands, **options)
    return store(result, out)


def store(result: Any, out: Any) -> Any:
    """Return the result, in the array that NumPy's argument `out` gives, if it gives one."""
    target = out[0] if isinstance(out, tuple) else out
    if target is None:
        return lift(result)
    if target.dtype != object:
        raise Untraceable("store")
    target[...] = result
    return target


def _symbol_function(self: Symbol, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
    return Traced.__array_function__(plain(self).view(Traced), function, types, args, kwargs)


Symbol.__array_ufunc__ = Traced.__array_ufunc__  # type: ignore[attr-defined]
Symbol.__array_function__ = _symbol_function  # type: ignore[attr-defined]
for _name in "reshape", "ravel", "flatten":  # code may expect a 0-d array, as SciPy's splines return for a scalar
    setattr(Symbol, _name, lambda self, *args, name=_name: lift(getattr(plain(self), name)(*args)))
