"""Between the values of compiled Python and the rows of doubles that C takes. All of it runs only under Numba.

Each overload is given the types of its arguments, and returns the function to compile for them. Those are plain
loops, as Numba takes seconds to compile an assignment to a slice.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.errors import TypingError
from numba.extending import intrinsic, overload

NUMBERS = types.CPointer(types.float64)
_INLINE = {"strict": False, "jit_options": {"forceinline": True}}


def _is_none(kind: Any) -> bool:
    return kind is None or isinstance(kind, types.NoneType | types.Omitted)


def _is_number(kind: Any) -> bool:
    return isinstance(kind, types.Float | types.Integer)


def _is_plain(kind: Any) -> bool:
    return isinstance(kind, types.Array) and kind.dtype == types.float64 and kind.layout == "C" and kind.aligned


def c_caller(*parameters: Any) -> Any:
    """A function that calls `int (*address)(handle, ...)`. For NUMBERS it takes a plain array, a number or None."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arguments = [builder.inttoptr(values[1], cgutils.voidptr_t)]
        for wanted, kind, value in zip(parameters, signature.args[2], cgutils.unpack_tuple(builder, values[2])):
            if wanted != NUMBERS:
                arguments.append(context.cast(builder, value, kind, wanted))
            elif _is_plain(kind):
                arguments.append(context.make_array(kind)(context, builder, value).data)
            elif _is_number(kind):
                arguments.append(cgutils.alloca_once_value(builder, context.cast(builder, value, kind, types.float64)))
            else:
                arguments.append(context.get_constant_null(NUMBERS))
        function = ir.FunctionType(ir.IntType(32), [argument.type for argument in arguments])
        return builder.sext(builder.call(builder.inttoptr(values[0], function.as_pointer()), arguments), ir.IntType(64))

    @intrinsic
    def call(context: Any, address: Any, handle: Any, *rest: Any) -> Any:
        return types.int64(address, handle, types.StarArgTuple.from_types(rest)), lower

    return call


def _compiled(choose: Any) -> Any:
    """A function for compiled code, whose body `choose` gives from the types of the arguments."""

    def function(*arguments: Any) -> Any:
        raise TypeError(f"{choose.__name__} runs only in compiled code")

    overload(function, **_INLINE)(choose)
    return function


@_compiled
def is_rows(value: Any, tracks: Any, size: Any) -> Any:
    """Whether C can take it as it is, for a vector of this size in each track. None is NULL."""
    if _is_number(value) or (_is_plain(value) and value.ndim == 0):
        return lambda value, tracks, size: tracks == size == 1
    if _is_plain(value) and value.ndim == 1:
        return lambda value, tracks, size: (tracks == 1 or size == 1) and len(value) == tracks * size
    if _is_plain(value) and value.ndim == 2:
        return lambda value, tracks, size: value.shape == (tracks, size)
    is_none = _is_none(value)
    return lambda value, tracks, size: is_none


@_compiled
def is_matrices(value: Any, tracks: Any, size: Any) -> Any:
    """As `is_rows`, for a square matrix in each track."""
    if _is_number(value):
        return lambda value, tracks, size: tracks == size == 1
    if _is_plain(value) and value.ndim == 2:
        return lambda value, tracks, size: tracks == 1 and value.shape == (size, size)
    if _is_plain(value) and value.ndim == 3:
        return lambda value, tracks, size: value.shape == (tracks, size, size)
    is_none = _is_none(value)
    return lambda value, tracks, size: is_none


@_compiled
def is_symmetric(value: Any, size: Any) -> Any:
    """Whether each matrix of a plain array is, as nearly as Python demands. Anything else is."""

    def compare(value: Any, size: int) -> bool:
        items = value.reshape(-1, size, size)
        for k in range(len(items)):
            for i in range(size):
                for j in range(i):
                    if (items[k, i, j] - items[k, j, i]) ** 2 > 1e-12 * abs(items[k, i, i] * items[k, j, j]):
                        return False
        return True

    return compare if _is_plain(value) and value.ndim > 1 else lambda value, size: True


@_compiled
def as_rows(value: Any, tracks: Any, size: Any) -> Any:
    """A row for each track, from one for each or one for all; and whether its shape is either of those."""

    def convert(value: Any, tracks: int, size: int) -> Any:
        given, rows = np.asarray(value), np.empty((tracks, size))
        for_each = (given.ndim == 2 or given.ndim == size == 1) and (*given.shape, -1)[0] == tracks
        if not (given.size == rows.size if for_each else given.ndim < 2 and given.size == size):
            return rows, False
        for i, item in enumerate(given.flat):
            for track in range(1 if for_each else tracks):
                rows[track + i // size, i % size] = item
        return rows, True

    return (lambda value, tracks, size: (None, True)) if _is_none(value) else convert


@_compiled
def as_matrices(value: Any, tracks: Any, size: Any) -> Any:
    """As `as_rows`, from a scalar, a diagonal, a matrix, or a matrix for each track."""

    def convert(value: Any, tracks: int, size: int) -> Any:
        given, matrices = np.asarray(value), np.zeros((tracks, size * size))
        fits = given.ndim <= 3
        for axis, length in enumerate((*given.shape, size)):
            fits &= length == (tracks if given.ndim == 3 and axis == 0 else size)
        if not fits:
            return matrices, False
        for i, item in enumerate(given.flat):
            for track in range(1 if given.ndim == 3 else tracks):
                if given.ndim == 0:
                    for a in range(size):
                        matrices[track, a * (size + 1)] = item
                elif given.ndim == 1:
                    matrices[track, i * (size + 1)] = item
                else:
                    matrices[track + i // size**2, i % size**2] = item
        return matrices, True

    return (lambda value, tracks, size: (None, True)) if _is_none(value) else convert


@_compiled
def room_for(out: Any) -> Any:
    """Where C is to write what belongs in this array: in the array itself, if it is contiguous."""
    if not (_is_none(out) or (isinstance(out, types.Array) and out.dtype == types.float64 and out.mutable)):
        raise TypingError(f"nlkf fills writable arrays of float64, not {out}")
    return (lambda out: out) if _is_none(out) or _is_plain(out) else (lambda out: out.copy())


@_compiled
def copy_back(out: Any, room: Any) -> Any:
    def assign(out: Any, room: Any) -> None:
        for index in np.ndindex(out.shape):
            out[index] = room[index]

    return (lambda out, room: None) if _is_none(out) or _is_plain(out) else assign
