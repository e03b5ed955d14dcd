"""A filter as a type of Numba's, whose methods check shapes and call the functions of nlkf.h.

An argument that lies in memory as C wants it is passed as it is. Any other is converted first.
"""

import ctypes
from functools import wraps
from typing import Any

import numpy as np
from numba import types
from numba.extending import (
    NativeValue,
    box,
    make_attribute_wrapper,
    models,
    overload_method,
    register_jitable,
    register_model,
    unbox,
)

from .. import _core
from .._core.spec import Spec
from .arrays import NUMBERS, as_matrices, as_rows, c_caller, copy_back, is_matrices, is_rows, is_symmetric, room_for

BAD_ARGUMENT = _core.load(_core.target.single).BAD_ARGUMENT

# The entries of a handle's table. After them, each sensor has the sizes of its reading and of its innovation.
_ADDRESSES = "handle", "predict", "update", "state", "last_sensor", "last_update"
HANDLE, PREDICT, UPDATE, STATE, LAST_SENSOR, LAST_UPDATE, TRACKS, STATES, ERRORS, INPUTS, SENSORS, SIZES = range(12)
_TABLE = types.int64[::1]

# The functions of nlkf.h, by their arguments after the handle.
c_predict = c_caller(types.float64, NUMBERS)
c_update = c_caller(types.intc, NUMBERS, NUMBERS, NUMBERS)
c_state = c_caller(NUMBERS, NUMBERS, NUMBERS)
c_last_sensor = c_caller()
c_last_update = c_caller(types.intc, NUMBERS, NUMBERS, NUMBERS, NUMBERS)


class HandleType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="nlkf.filter")


class NumbaHandle:
    """What `Filter.to_numba` gives. Its methods exist only in compiled code."""

    _numba_type_ = HandleType()

    def __init__(self, table: Any) -> None:
        self._table = table

    @classmethod
    def of(cls, addresses: dict[str, int], spec: Spec, tracks: int | None, owners: Any) -> "NumbaHandle":
        """The table's memory holds the `owners`, so they live for as long as Python or compiled code has it."""
        entries = [addresses[name] for name in _ADDRESSES]
        entries += [1 if tracks is None else tracks, spec.space.size, spec.states, spec.inputs, len(spec.sensors)]
        entries += [size for sensor in spec.sensors for size in (sensor.space.size, sensor.size)]
        memory = (ctypes.c_int64 * len(entries))(*entries)
        vars(memory)["owners"] = owners
        return cls(np.ctypeslib.as_array(memory))

    def __reduce__(self) -> Any:
        raise TypeError("to_numba() gives addresses in this process; copy or pickle the filter, and call it on that")


@register_model(HandleType)
class _Model(models.StructModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, [("table", _TABLE), ("entries", types.CPointer(types.int64))])


make_attribute_wrapper(HandleType, "entries", "_entries")  # the table's numbers, without its count of references


@unbox(HandleType)
def _unbox(kind: Any, handle: Any, c: Any) -> Any:
    array = c.pyapi.object_getattr_string(handle, "_table")
    table = c.unbox(_TABLE, array)
    c.pyapi.decref(array)
    value = c.builder.insert_value(c.context.get_constant_undef(kind), table.value, 0)
    entries = c.context.make_array(_TABLE)(c.context, c.builder, table.value).data
    return NativeValue(c.builder.insert_value(value, entries, 1), table.is_error)


@box(HandleType)
def _box(kind: Any, value: Any, c: Any) -> Any:
    array = c.box(_TABLE, c.builder.extract_value(value, 0))
    constructor = c.pyapi.unserialize(c.pyapi.serialize_object(NumbaHandle))
    handle = c.pyapi.call_function_objargs(constructor, [array])
    c.pyapi.decref(array)
    c.pyapi.decref(constructor)
    return handle


@register_jitable
def _refusal(table: Any) -> Any:
    """The code for a wrong shape. If the handle is stale, that is the more likely cause."""
    return c_state(table[STATE], table[HANDLE], None, None, None) or BAD_ARGUMENT


def _method(function: Any) -> None:
    """Make a function a method of the handle, compiled anew for each set of argument types."""
    overload_method(HandleType, function.__name__, strict=False, jit_options={"forceinline": True})(
        wraps(function)(lambda *arguments, **keywords: function)
    )


@register_jitable
def _predict_converted(table: Any, dt: float, u: Any) -> Any:
    rows, fits = as_rows(u, table[TRACKS], table[INPUTS])
    return c_predict(table[PREDICT], table[HANDLE], dt, rows) if fits else _refusal(table)


@_method
def predict(self: Any, dt: Any, u: Any = None) -> Any:
    table = self._entries
    if is_rows(u, table[TRACKS], table[INPUTS]):
        return c_predict(table[PREDICT], table[HANDLE], dt, u)
    return _predict_converted(table, dt, u)


@register_jitable
def _update_converted(table: Any, z: Any, sensor: int, u: Any, R: Any) -> Any:
    tracks = table[TRACKS]
    readings, z_fits = as_rows(z, tracks, table[SIZES + 2 * sensor])
    inputs, u_fits = as_rows(u, tracks, table[INPUTS])
    noise, R_fits = as_matrices(R, tracks, table[SIZES + 2 * sensor + 1])
    if z_fits and u_fits and R_fits and is_symmetric(noise, table[SIZES + 2 * sensor + 1]):
        return c_update(table[UPDATE], table[HANDLE], sensor, readings, inputs, noise)
    return _refusal(table)


@_method
def update(self: Any, z: Any, sensor: Any = 0, u: Any = None, R: Any = None) -> Any:
    table = self._entries
    if not 0 <= sensor < table[SENSORS]:
        return _refusal(table)
    tracks, size, m = table[TRACKS], table[SIZES + 2 * sensor], table[SIZES + 2 * sensor + 1]
    if (
        is_rows(z, tracks, size)
        and is_rows(u, tracks, table[INPUTS])
        and is_matrices(R, tracks, m)
        and is_symmetric(R, m)
    ):
        return c_update(table[UPDATE], table[HANDLE], sensor, z, u, R)
    return _update_converted(table, z, sensor, u, R)


@_method
def state(self: Any, x: Any, P: Any = None) -> Any:
    table = self._entries
    x_room, P_room = room_for(x), room_for(P)
    if not (is_rows(x_room, table[TRACKS], table[STATES]) and is_matrices(P_room, table[TRACKS], table[ERRORS])):
        return _refusal(table)
    code = c_state(table[STATE], table[HANDLE], x_room, P_room, None)
    copy_back(x, x_room)
    copy_back(P, P_room)
    return code


@_method
def last_update(self: Any, nis: Any, innovation: Any = None) -> Any:
    table = self._entries
    sensor = c_last_sensor(table[LAST_SENSOR], table[HANDLE])
    if sensor < 0:
        return sensor
    nis_room, room = room_for(nis), room_for(innovation)
    if not (is_rows(nis_room, table[TRACKS], 1) and is_rows(room, table[TRACKS], table[SIZES + 2 * sensor + 1])):
        return BAD_ARGUMENT
    code = c_last_update(table[LAST_UPDATE], table[HANDLE], sensor, room, None, nis_room, None)
    copy_back(nis, nis_room)
    copy_back(innovation, room)
    return code
