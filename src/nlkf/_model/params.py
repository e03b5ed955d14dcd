"""A model's parameters: values by name, held in the flat array that compiled code reads."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .._base.checks import finite_array, track_count
from .._base.typing import Array, Data
from .signature import STANDARD


class Params(Mapping[str, Any]):
    """Values can be assigned, and take effect at the next step; names and shapes are fixed."""

    def __init__(self, values: Mapping[str, Data] | None) -> None:
        if not isinstance(values, Mapping | None):
            raise TypeError(f"params must be a dict of numbers or arrays by name, not {type(values).__name__}")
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
        value = self.flat[part].reshape(shape).copy()  # which later assignments leave as it is
        value.flags.writeable = False  # assign the whole value, which is checked
        return value

    def __setitem__(self, name: str, value: Data) -> None:
        if isinstance(value, float) and math.isfinite(value) and not self.shape_of(name):  # as between live steps
            self.flat[self.layout[name][0].start] = value
        else:
            self.update({name: value})

    def __deepcopy__(self, memo: dict[int, Any]) -> "Params":
        return self.__copy__()

    def __copy__(self) -> "Params":
        twin = object.__new__(Params)
        twin.layout, twin.flat = self.layout, self.flat.copy()
        return twin

    def __iter__(self) -> Iterator[str]:
        return iter(self.layout)

    def __len__(self) -> int:
        return len(self.layout)

    def __repr__(self) -> str:
        return repr(dict(self))

    def update(self, values: Mapping[str, Data] | None = None, /, **more: Data) -> None:
        rows, tracks = self.rows({**(values or {}), **more})
        if tracks is not None:
            raise ValueError("a model's parameter keeps its shape; pass values for each track as filter(params=)")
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

    def rows(self, overrides: Mapping[str, Data] | None) -> tuple[Array, int | None]:
        """The flat values with these replaced, a row for each track; and the number of tracks, if any."""
        if not isinstance(overrides, Mapping | None):
            raise TypeError(f"params must be a dict of values by name, not {type(overrides).__name__}")
        arrays, sizes = {}, {}
        for name, value in (overrides or {}).items():
            shape, label = self.shape_of(name), f"params[{name!r}]"
            array = finite_array(value, label)
            if shape not in (array.shape, array.shape[1:]):
                raise ValueError(
                    f"{label} has shape {array.shape}; it must be {shape} as in the model, "
                    "or have one more leading axis for the tracks"
                )
            sizes[label] = None if array.shape == shape else len(array)
            arrays[name] = array.reshape(-1, math.prod(shape))
        tracks = track_count(dict(sizes))
        rows = np.tile(self.flat, (tracks or 1, 1))
        for name, array in arrays.items():
            rows[:, self.layout[name][0]] = array
        return rows, tracks
