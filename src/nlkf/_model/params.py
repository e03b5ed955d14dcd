"""A model's parameters: values by name, held in the flat array that compiled code reads."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .._base.checks import check_type, track_count
from .._base.typing import Array, Data, Indices
from .._containers.arrays import finite_array
from .signature import STANDARD


class Params(Mapping[str, Any]):
    """Values can be assigned, and take effect at the next step; names and shapes are fixed."""

    def __init__(self, values: Mapping[str, Data] | None) -> None:
        check_type(values, Mapping | None, "params must be a dict of numbers or arrays by name")
        self.layout: dict[str, tuple[slice, tuple[int, ...]]] = {}
        arrays, size = [], 0
        for name, value in (values or {}).items():
            if not isinstance(name, str) or not name.isidentifier() or name in STANDARD:
                raise ValueError(f"params has the key {name!r}; use an identifier other than {', '.join(STANDARD)}")
            arrays.append(finite_array(value, f"params[{name!r}]"))
            self.layout[name] = slice(size, size + arrays[-1].size), arrays[-1].shape
            size += arrays[-1].size
        self.flat: Array = np.concatenate([np.empty(0), *(array.ravel() for array in arrays)])

    def __getitem__(self, name: str) -> Any:
        part, shape = self.layout[name]
        if not shape:
            return float(self.flat[part.start])
        value = self.flat[part].reshape(shape).copy()  # a copy, so that later assignments leave it as it is
        value.flags.writeable = False  # the whole value must be assigned, so that it is checked
        return value

    def __setitem__(self, name: str, value: Data) -> None:
        if isinstance(value, float) and math.isfinite(value) and not self.shape_of(name):  # the quick, usual case
            self.flat[self.layout[name][0].start] = value
        else:
            self.update({name: value})

    def __deepcopy__(self, memo: Any = None) -> "Params":
        duplicate = object.__new__(Params)
        duplicate.layout, duplicate.flat = self.layout, self.flat.copy()
        return duplicate

    __copy__ = __deepcopy__

    def __iter__(self) -> Iterator[str]:
        return iter(self.layout)

    def __len__(self) -> int:
        return len(self.layout)

    def __repr__(self) -> str:
        return repr(dict(self))

    def update(self, values: Mapping[str, Data] | None = None, /, **more: Data) -> None:
        rows, tracks = self.rows({**(values or {}), **more})
        if tracks is not None:
            raise ValueError("a model's parameter keeps its shape; for each track, assign flt.params or pass params=")
        self.flat[:] = rows[0]

    def unpack(self, flat: Any) -> dict[str, Any]:
        return {
            name: flat[part].reshape(shape) if shape else flat[part.start]
            for name, (part, shape) in self.layout.items()
        }

    def shape_of(self, name: str) -> tuple[int, ...]:
        if name not in self.layout:
            raise ValueError(f"the model's params have no {name!r}; they are: {', '.join(self.layout) or 'none'}")
        return self.layout[name][1]

    def columns(self, name: str) -> Indices:
        """Where a parameter lies among the flat values."""
        return np.arange(len(self.flat))[self.layout[name][0]]

    def checked(self, name: str, value: Data) -> tuple[Array, int | None]:
        """A value as rows, and their number if it has an axis of tracks."""
        shape, label = self.shape_of(name), f"params[{name!r}]"
        array = finite_array(value, label)
        if shape not in (array.shape, array.shape[1:]):
            raise ValueError(
                f"{label} has shape {array.shape}; it must be {shape} as in the model, "
                "or have one more leading axis for the tracks"
            )
        return array.reshape(-1, math.prod(shape)), None if array.shape == shape else len(array)

    def _is_plain_number(self, item: tuple[str, Data]) -> bool:
        name, value = item
        return (isinstance(value, float) or type(value) is int) and abs(value) < 1e308 and not self.shape_of(name)

    def rows(self, overrides: Mapping[str, Data] | None) -> tuple[Array, int | None]:
        """The flat values with these replaced, a row for each track; and the number of tracks, if any."""
        if overrides is None or (type(overrides) is dict and all(map(self._is_plain_number, overrides.items()))):
            row = self.flat.copy()
            for name, value in (overrides or {}).items():
                row[self.layout[name][0].start] = value
            return row[None], None
        check_type(overrides, Mapping, "params must be a dict of values by name")
        given = {name: self.checked(name, value) for name, value in overrides.items()}
        tracks = track_count({f"params[{name!r}]": size for name, (_, size) in given.items()})
        rows = np.tile(self.flat, (tracks or 1, 1))
        for name, (array, _) in given.items():
            rows[:, self.layout[name][0]] = array
        return rows, tracks
