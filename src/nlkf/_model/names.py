"""Matching the labels of an argument's components with the model's names, and putting them in the model's order."""

from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from typing import Any

from .._base.errors import warn
from .._base.spelling import mentioned_name, respelled
from .._base.typing import Data
from .._containers.arrays import real_array
from .._containers.convert import to_labelled
from .._containers.kinds import holds_labelled, is_labelled
from .._containers.labelled import Axis, Keys, Labelled


def quoted(keys: Any) -> str:
    """The first few labels, for a message."""
    return f"[{', '.join(map(repr, keys[:6]))}{', ...' if len(keys) > 6 else ''}]"


def _permutation(keys: Any, wanted: Keys) -> list[int] | None:
    """Where each wanted label is among the keys, or None unless the two hold the same labels."""
    if wanted is None or len(keys) != len(wanted):
        return None
    if tuple(keys) == wanted:
        return list(range(len(keys)))
    places = {key: i for i, key in enumerate(respelled(keys, wanted))}
    return [places[key] for key in wanted] if len(places) == len(keys) and places.keys() == set(wanted) else None


@dataclass(frozen=True)
class Names:
    """What the labels of components are matched with. Labels that match nothing go by position."""

    declared: Keys = None  # the model's names for the components
    inherited: Keys = None  # the labels of the argument that this one goes with (z, for R), in the model's order
    is_noise: bool = False  # a label of a noise need only mention a name, as east_sd does
    reordered_argument: str = ""  # the name of the argument that this one goes with, if its labels changed its order
    had_labels: bool = False  # whether that argument had any labels
    column: Any = None  # the name of a sensor of one component, which a column of a wider table may bear

    @classmethod
    def of_states(cls, states: Keys, n: int) -> "Names":
        return cls(states, None if states else default_states(n))

    @classmethod
    def of_sensor(cls, h: Any, column: Any = None) -> "Names":
        return cls(h if isinstance(h, tuple) else None, column=column)

    def of_errors(self, components: Any) -> "Names":
        """The names for a noise or a covariance, which has entries for these components only."""
        declared, inherited = (
            tuple(keys[i] for i in components) if keys and len(keys) > len(components) else keys
            for keys in (self.declared, self.inherited)
        )
        return replace(self, declared=declared, inherited=inherited, is_noise=True)

    def for_noise(self, keys: Keys, order: list[int] | None, name: str) -> "Names":
        """The names for the noise or covariance of an argument that had these labels, and was put in this order."""
        inherited = self.inherited if keys is None else keys if order is None else tuple(keys[i] for i in order)
        return Names(
            self.declared, inherited, True, name if order else self.reordered_argument, keys is not None, self.column
        )

    def match(self, axis: Axis) -> bool:
        """Whether the labels of an axis are just these names, in any order."""
        candidates = self.declared, self.inherited
        return axis.labels is not None and any(_permutation(axis.labels, names) is not None for names in candidates)

    def needed(self, keys: tuple[Any, ...], name: str) -> list[Any] | None:
        """The labels that stand for the components, if all of those are there, and further labels beside them."""
        for wanted in (None if self.column is None else (self.column,)), self.declared:
            if wanted and len(keys) > len(wanted):
                meant = (
                    [mentioned_name(key, wanted) for key in keys] if self.is_noise else respelled(keys, wanted, name)
                )
                found = [(key, own) for key, own in zip(keys, meant) if own in wanted]
                if sorted(own for _, own in found) == sorted(wanted):
                    return list(dict.fromkeys(key for key, _ in found))
        return None

    def order(self, keys: Keys, name: str) -> list[int] | None:
        """Where each component is among these labels, or None if each is in its place."""
        if keys is None:
            return None
        for by_mention, names in product((False, True), (self.declared, self.inherited)):
            if by_mention and not self.is_noise:
                break
            order = _permutation([mentioned_name(key, names) for key in keys] if by_mention else keys, names)
            if order is not None:
                return None if order == sorted(order) else order
        declared = self.declared or ()
        if any(key in declared and key != own for key, own in zip(respelled(keys, declared, name), declared)):
            raise ValueError(
                f"{name} has the labels {quoted(keys)}, but its components are {quoted(self.declared)}; "
                "select those, or rename them to match"
            )
        if self.reordered_argument:
            raise ValueError(
                f"{self.reordered_argument} was put in the order {quoted(self.inherited)} by its labels, but the "
                f"labels of {name}, {quoted(keys)}, do not say which is which; rename them to match"
            )
        if len(keys) == len(declared):
            order = _permutation([mentioned_name(key, declared) for key in keys], declared)
            if order and order != sorted(order):
                warn(
                    f"{name} has the labels {quoted(keys)}, which are taken by position as {quoted(declared)}, though "
                    "they mention those names in another order. Rename them to match, or pass a plain array."
                )
        return None

    def reorder(self, array: Labelled, name: str, square: bool = False) -> tuple[Labelled, "Names"]:
        """The array with its last axis (or two, if `square`) in the model's order, and the names for its noise."""
        square = square and array.values.ndim > 1 and array.values.shape[-1] == array.values.shape[-2]
        keys, rows = array.axes[-1].keys, array.axes[-2].keys if square else None
        order = self.order(keys or rows, name)
        values = array.values if order is None else array.values[..., order]
        noise_names = self.for_noise(keys or rows, order, name)
        if keys and rows and rows != keys:
            order = noise_names.order(rows, f"the rows of {name}")
        return replace(array, values=values[..., order, :] if square and order else values), noise_names


@cache
def default_states(n: int) -> tuple[str, ...]:
    return tuple(f"x{i}" for i in range(n))


def in_model_order(value: Data, name: str, names: Names, square: bool = False) -> tuple[Data, Names, Keys]:
    """A vector or a `square` matrix, or one for each track, in the order of the names.

    The other results are the names for its noise, and the labels of its tracks. A value with no labels is left alone.
    """
    if holds_labelled(value):
        items, reordered = [], ""
        for i, item in enumerate(value):
            item, noise_names, _ = in_model_order(item, f"{name}[{i}]", names, square)
            items.append(item)
            names = replace(names, inherited=noise_names.inherited)
            reordered = reordered or noise_names.reordered_argument
        return items, Names(names.declared, names.inherited, True, reordered, True), None
    if not is_labelled(value):
        return value, names, None
    given = to_labelled(value, name)
    rank = min(given.values.ndim, 2 if square else 1)
    if not rank:
        return real_array(given.values, name), names, None
    # The components lie along the axes that bear the names, or else along the last that are not of tracks.
    others = [a for a, axis in enumerate(given.axes) if axis.name != "track"]
    named = [a for a in others if names.match(given.axes[a])]
    array, noise_names = names.reorder(given.with_last(named if len(named) == rank else others), name, square)
    values = real_array(array.values, name)
    is_column = given.values.shape[1:] == (1,) and given.axes[-1].name != "track"
    if is_column and not square and values.shape != given.values.shape:
        return values[0], noise_names, None
    return values, noise_names, array.axes[0].keys if values.ndim > rank else None
