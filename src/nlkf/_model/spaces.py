"""What a model says of its states and readings: which are angles, quaternions or bounded."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from .._base.checks import number
from .._base.errors import warn
from .._base.typing import Array
from .._core.space import Space

Components = Sequence[int | str] | int | str
Bounds = dict[int | str, tuple[float, float]]


def _is_component(item: Any) -> bool:
    return isinstance(item, str | int | np.integer) and not isinstance(item, bool)


def components(given: Components, name: str) -> tuple[int | str, ...]:
    items = (given,) if isinstance(given, str) or not np.iterable(given) else tuple(given)
    if not all(map(_is_component, items)):
        remedy = "; give only the first component of each quaternion" if name == "quaternions" else ""
        raise TypeError(f"{name} must list indices or state names, not {given!r}{remedy}")
    return tuple(item if isinstance(item, str) else int(item) for item in items)


def read_bounds(bounds: Any) -> Bounds:
    if not isinstance(bounds, Mapping | None) or not all(map(_is_component, bounds or ())):
        raise TypeError(f"bounds must be a dict of (low, high) by index or state name, not {bounds!r}")
    read: Bounds = {}
    for key, pair in (bounds or {}).items():
        name = f"bounds[{key!r}]"
        if isinstance(pair, str) or not np.iterable(pair) or len(pair := tuple(pair)) != 2:
            raise TypeError(f"{name} must be (low, high), with None for an open side, not {pair!r}")
        low, high = (
            side if limit is None or (isinstance(limit, float) and limit == side) else number(limit, f"each of {name}")
            for limit, side in zip(pair, (-math.inf, math.inf))
        )
        if not low < high:
            raise ValueError(f"{name} is {pair}; low must be below high. Make a value that is known a parameter")
        read[key if isinstance(key, str) else int(key)] = low + 0.0, high + 0.0  # adding 0 turns -0 into 0
    return read


def _indices(indices: Sequence[int], size: int, what: str) -> tuple[int, ...]:
    if any(not -size <= index < size for index in indices):
        raise ValueError(f"{what} are {list(indices)}, but there are only {size} components, counted from 0")
    return tuple(sorted({index % size for index in indices}))


def space_of(size: int, angles: Any, quaternions: Any, bounds: Any, describe: Callable[[str], str]) -> Space:
    """A Space from indices, which may count from the end. `describe` turns "angles" into what messages call them."""
    firsts = _indices(quaternions, size, describe("quaternions"))
    if any(after - first < 4 for first, after in pairwise([*firsts, size])):
        raise ValueError(
            f"{describe('quaternions')} are {list(quaternions)}, but each takes four of the {size} components; "
            "list only the first component of each"
        )
    if len(bounded := _indices(list(bounds), size, describe("bounds"))) < len(bounds):
        raise ValueError(f"{describe('bounds')} are given twice for one state; give each once")
    limits = {index % size: pair for index, pair in bounds.items()}
    wrapped = _indices(angles, size, describe("angles"))
    space = Space(size, wrapped, firsts, tuple((i, limits[i][0], limits[i][1]) for i in bounded))
    for kind, indices in ("angles", space.angles), ("bounds", bounded):
        if inside := [i for i in indices if space.is_in_quaternion(i)]:
            raise ValueError(f"{describe(kind)} include component {inside[0]}, which is part of a quaternion")
    if both := sorted(set(bounded) & set(space.angles)):
        raise ValueError(f"state {both[0]} is in both angles and bounds, but what wraps has no ends; drop one of them")
    return space


def _differ_by(names: Sequence[str], letters: str) -> bool:
    """Whether the names are the same but for these letters, in this order, as q_x, q_y and q_z are for "xyz"."""
    words = [name.lower() for name in names]
    return any(words == [words[0][:i] + letter + words[0][i + 1 :] for letter in letters] for i in range(len(words[0])))


def warn_of_scalar_first(states: Sequence[str] | None, space: Space, x: Array) -> None:
    """Warn if the names of a quaternion's states say that its scalar comes first.

    Numbers, as in q0 to q3, may be mere indices, so they count only if the start is near (1, 0, 0, 0) too.
    """
    for first in space.quaternions if states else ():
        names, q = (states or ())[first : first + 4], x[first : first + 4]
        is_numbered = _differ_by(names[1:], "123") and q[0] ** 2 > 0.5 * (q @ q)
        if is_numbered or _differ_by(names[1:], "xyz") or _differ_by(names[1:], "ijk"):
            warn(
                f"The quaternion {', '.join(names)} seems to have its scalar first, but nlkf takes the last, "
                f"{names[3]}, for the scalar, so P0, Q, P and std would be about other axes. Put the states in the "
                f"order {', '.join([*names[1:], names[0]])}, in x0, f and h too; or rename them, if the scalar is last."
            )
