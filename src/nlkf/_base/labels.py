"""Arrays and tables with labelled axes, and the order that their labels put them in."""

import re
from dataclasses import dataclass, replace
from typing import Any

from .checks import FRAMES, PLAIN, collected, columns_of, is_table, numbers_or_lazy, package_of, real_array
from .typing import Data

Keys = tuple[Any, ...] | None  # the labels along an axis


def is_labelled(value: Data) -> bool:
    """A table, a series or an xarray."""
    if type(value) in PLAIN:
        return False
    package = package_of(value)
    if package in ("pandas", "dask"):
        return hasattr(value, "axes")
    return package in FRAMES or (package == "xarray" and hasattr(value, "coords"))


def holds_labelled(value: Data) -> bool:
    """A list with such an item."""
    return isinstance(value, list | tuple) and not PLAIN.issuperset(map(type, value)) and any(map(is_labelled, value))


def is_count(index: Any) -> bool:
    """Whether an index is the 0, 1, 2, ... that pandas gives where there is none."""
    if getattr(index, "name", "") is not None or index.dtype.kind not in "iu":
        return False
    return bool(index.equals(type(index)(range(len(index)))))


def keys_of(index: Any) -> Keys:
    return None if index is None or is_count(index) else tuple(index)


def _quoted(keys: Any) -> str:
    return f"[{', '.join(map(repr, keys[:6]))}{', ...' * (len(keys) > 6)}]"


def _permutation(keys: Any, wanted: Keys) -> list[int] | None:
    if wanted is None or len(keys) != len(wanted):
        return None
    if tuple(keys) == wanted:
        return list(range(len(keys)))
    places = {key: i for i, key in enumerate(keys)}
    return [places[key] for key in wanted] if len(places) == len(keys) and places.keys() == set(wanted) else None


def mentioned_name(key: Any, names: Keys) -> Any:
    """The longest name that stands as a word in a label, as east does in east_sd."""
    words = [name for name in names or () if re.search(rf"(?<![^\W_]){re.escape(str(name))}(?![^\W_])", str(key))]
    return max(words, key=lambda name: len(str(name)), default=None)


@dataclass(frozen=True)
class Names:
    """What the labels of components are matched with. Labels that match nothing go by position."""

    own: Keys = None  # the model's names for them
    known: Keys = None  # other labels, in the model's order: those of the argument that this one goes with
    of_noise: bool = False  # then a label need only mention a name
    moved: str = ""  # that argument, if its labels changed its order
    labelled: bool = False  # whether it had any

    @classmethod
    def of_states(cls, states: Keys, n: int) -> "Names":
        return cls(states, None if states else default_states(n))

    @classmethod
    def of_sensor(cls, h: Any) -> "Names":
        return cls(h if isinstance(h, tuple) else None)

    def of_errors(self, values: Any) -> "Names":
        """For a noise or covariance, which has entries for these components only."""
        own, known = (
            tuple(keys[i] for i in values) if keys and len(keys) > len(values) else keys
            for keys in (self.own, self.known)
        )
        return replace(self, own=own, known=known, of_noise=True)

    def fit(self, index: Any) -> bool:
        """Whether an axis has just these labels."""
        return index is not None and any(_permutation(index, names) is not None for names in (self.own, self.known))

    def order(self, keys: Keys, name: str) -> list[int] | None:
        """Where each component is among these labels, or None if each is in its place."""
        if keys is None:
            return None
        for loosely in (False, True)[: 1 + self.of_noise]:
            for names in self.own, self.known:
                order = _permutation([mentioned_name(key, names) for key in keys] if loosely else keys, names)
                if order is not None:
                    return None if order == sorted(order) else order
        if self.own and any(key in self.own and key != own for key, own in zip(keys, self.own)):
            raise ValueError(
                f"{name} has the labels {_quoted(keys)}, but its components are {_quoted(self.own)}; "
                "select those, or rename them to match"
            )
        if self.moved:
            raise ValueError(
                f"{self.moved} was put in the order {_quoted(self.known)} by its labels, but the labels of {name}, "
                f"{_quoted(keys)}, do not say which is which; rename them to match"
            )
        return None

    def after(self, keys: Keys, order: list[int] | None, name: str) -> "Names":
        """For the noise or covariance of an argument that had these labels."""
        known = self.known if keys is None else keys if order is None else tuple(keys[i] for i in order)
        return Names(self.own, known, True, name if order else self.moved, keys is not None)


def default_states(n: int) -> tuple[str, ...]:
    return tuple(f"x{i}" for i in range(n))


def track_order(ids: Keys, wanted: Keys, name: str) -> list[int] | None:
    """Where each wanted track is among those that an argument labels, or None if they go by position."""
    if ids is None or wanted is None or ids == wanted:
        return None
    places = {key: i for i, key in enumerate(ids)}
    absent = [key for key in wanted if key not in places]
    if not absent and len(places) == len(ids):
        return [places[key] for key in wanted]
    if len(absent) == len(wanted) and isinstance(ids[0], str) != isinstance(wanted[0], str):
        return None
    raise ValueError(
        f"{name} has the track labels {_quoted(ids)}, "
        + (f"without {absent[0]!r}" if absent else "some of them twice")
        + f"; give it each of {_quoted(wanted)} once, or pass a plain array in that order"
    )


@dataclass(frozen=True)
class Labelled:
    """Numbers, which may be lazy, with each axis's index if it has one, and its name if it has one."""

    values: Any
    indexes: tuple[Any, ...]
    dims: tuple[Any, ...]

    @classmethod
    def of(cls, value: Data, name: str) -> "Labelled":
        value = collected(value)
        if package_of(value) == "xarray" and is_labelled(value):
            if hasattr(value, "data_vars"):
                if dated := [key for key, array in value.items() if array.dtype.kind in "mM"]:
                    raise TypeError(f"variable {dated[0]!r} of {name} holds times; leave it out, or pass times as t=")
                value = value.to_array("component").transpose(..., "component")
            indexes = tuple(_coordinate(value, dim) for dim in value.dims)
            return cls(numbers_or_lazy(value.data, name), indexes, value.dims)
        values = numbers_or_lazy(value, name)
        indexes = (None,) * values.ndim
        if is_labelled(value) and package_of(value) == "pandas":
            indexes = tuple(value.axes)
        elif is_table(value) and len(columns := columns_of(value)) == values.shape[1]:
            indexes = None, tuple(key for key, _ in columns)
        return cls(values, indexes, (None,) * values.ndim)

    def transposed(self, axes: list[int]) -> "Labelled":
        return Labelled(self.values.transpose(axes), *(tuple(of[a] for a in axes) for of in (self.indexes, self.dims)))

    def with_last(self, axes: list[int]) -> "Labelled":
        return self.transposed([a for a in range(len(self.dims)) if a not in axes] + axes)

    def with_components_last(self, names: Names, count: int) -> "Labelled":
        """They are the axes that bear the names; else the last, but for one of tracks."""
        named = [a for a, index in enumerate(self.indexes) if names.fit(index) and self.dims[a] != "track"]
        return self.with_last(named if len(named) == count else [a for a, d in enumerate(self.dims) if d != "track"])

    def ordered(self, names: Names, name: str, square: bool = False) -> tuple["Labelled", Names]:
        """With the last axis, or the last two, in the order of the names; and the names for what goes with it."""
        square = square and self.values.ndim > 1 and self.values.shape[-1] == self.values.shape[-2]
        keys, rows = keys_of(self.indexes[-1]), keys_of(self.indexes[-2]) if square else None
        order = names.order(keys or rows, name)
        values, after = (
            self.values if order is None else self.values[..., order],
            names.after(keys or rows, order, name),
        )
        if keys and rows and rows != keys:
            order = after.order(rows, f"the rows of {name}")
        return replace(self, values=values[..., order, :] if square and order else values), after


def _coordinate(array: Any, dim: Any) -> Any:
    """A dimension's index, or else its only coordinate of text."""
    if dim in array.indexes:
        return array.indexes[dim]
    texts = [c for c in array.coords.values() if c.dims == (dim,) and c.dtype.kind in "UOT"]
    return tuple(texts[0].values.tolist()) if len(texts) == 1 else None


def arranged(value: Data, name: str, names: Names, square: bool = False) -> tuple[Data, Names, Keys]:
    """A vector or a `square` matrix, or one for each track, in the order of the names.

    With it come the names for what goes with it, and the labels of its tracks. What has no labels is left alone.
    """
    if holds_labelled(value):
        items, moved = [], ""
        for i, item in enumerate(value):
            item, after, _ = arranged(item, f"{name}[{i}]", names, square)
            items.append(item)
            names, moved = replace(names, known=after.known), moved or after.moved
        return items, Names(names.own, names.known, True, moved, True), None
    if not is_labelled(value):
        return value, names, None
    table = Labelled.of(value, name)
    axes = min(table.values.ndim, 1 + square)
    if not axes:
        return real_array(table.values, name), names, None
    is_column = table.values.shape[1:] == (1,) and table.dims[-1] != "track"
    last = table.with_components_last(names, axes)
    is_column &= not square and last.values.shape != table.values.shape
    last, after = last.ordered(names, name, square)
    values = real_array(last.values, name)
    if is_column:
        return values[0], after, None
    return values, after, keys_of(last.indexes[0]) if values.ndim > axes else None
