"""A recorded piece of a row: what it needs, the guard that its dropped products call for, and a good order."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

_LEAVES = "constant", "no_lanes", "all_lanes", "load", "load_mask", "argument", "end_loop"
MASKS = "no_lanes", "all_lanes", "load_mask", "less", "at_most", "equal", "is_finite", "both", "either", "others"
_UNARY = "neg", "root", "magnitude", "unsigned_zero", "mantissa", "exponent", "power_of_two", "is_finite", "others"
_SUMS_AND_PRODUCTS = "add", "sub", "mul", "fused", "neg", "magnitude", "unsigned_zero"


class Node(NamedTuple):
    """A node of _core/recording_lane.h. The `detail` is a leaf's slot or constant, a call's operation, a look-up's
    table, a failure's status or a loop's most rounds.
    """

    kind: str
    operands: tuple[int, ...]
    detail: Any = 0

    @classmethod
    def of(cls, kind: str, a: int, b: int, c: int) -> "Node":
        if kind in _LEAVES:
            return cls(kind, (), a)
        if kind in ("search", "fetch"):
            return cls(kind, (a,), (b, c))
        if kind in ("return_if", "loop", "variable", "mask_variable"):
            return cls(kind, (a,), b)
        if kind in ("fused", "choose"):
            return cls(kind, (a, b, c))
        return cls(kind, (a,) if kind in _UNARY else (a, b), c)


@dataclass
class Recording:
    """A piece as straight-line code. Its integers are the numbers of nodes, each of which comes after its operands."""

    nodes: list[Node]
    constants: list[float]
    guards: list[int]  # masks that must be empty
    assumptions: int  # how many of them, the first, say that the case is the usual one
    dropped: list[int]  # lanes that were multiplied by zero
    active: int  # the mask of the tracks that matter
    finite: list[int]  # lanes that are finite, or else fail their track before they are seen
    lanes: dict[int, int]  # the outputs, by slot of the arena
    masks: dict[int, int]
    loads: list[tuple[int, int]] | None  # for a whole row or a live call, the slot and size of each port
    stores: list[tuple[int, int]] | None
    scratch: set[int]  # slots that hold nothing when the piece begins
    entry: int  # the slot from which on lies the smoother's entry, or the block of particles
    on_blocks: bool  # it is repeated for block after block
    record: range  # for a live call, the slots of a block's record; otherwise none

    def __post_init__(self) -> None:
        self._guard_dropped_products()

    def needed_by(self, roots: Iterable[int], known: Iterable[int] = ()) -> list[int]:
        """In order, these and all that they depend on, short of what is `known`."""
        found, waiting = set(), list(roots)
        while waiting:
            if (k := waiting.pop()) not in found and k not in known:
                found.add(k)
                waiting += self.nodes[k].operands
        return sorted(found)

    @cached_property
    def needed(self) -> list[int]:
        return self.needed_by([*self.guards, *self.lanes.values(), *self.masks.values()])

    @cached_property
    def operations(self) -> int:
        return sum(self.nodes[k].kind not in _LEAVES for k in self.needed)

    @property
    def same_for_all_blocks(self) -> list[int]:
        """The nodes that need not be repeated for each block of particles."""
        same: set[int] = set()
        for k in self.needed:
            kind, operands, slot = self.nodes[k]
            varies = kind == "load_mask" or (kind == "load" and (slot >= self.entry or slot in self.lanes))
            if not varies and same.issuperset(operands):
                same.add(k)
        return sorted(same)

    @property
    def reads_scratch(self) -> bool:
        return any(self.nodes[k].kind == "load" and self.nodes[k].detail in self.scratch for k in self.needed)

    def _append(self, kind: str, *operands: int) -> int:
        self.nodes.append(Node(kind, operands))
        return len(self.nodes) - 1

    def _guard_dropped_products(self) -> None:
        """Zero times infinity is NaN, which would fail a track on the general kernels; so those must see the row.

        Most such factors also flow into something that is checked. The rest are summed, and the sum is checked.
        """
        finite: set[int] = set()
        self._learn_finite([*self.finite, *self._checked()], finite)
        live, probes = set(self.needed), []
        waiting = sorted(set(self.dropped))
        while waiting:
            k = waiting.pop()
            kind, operands, detail = self.nodes[k]
            if k in finite or (kind == "constant" and math.isfinite(self.constants[detail])):
                continue
            if kind in _SUMS_AND_PRODUCTS and (k not in live or kind in _UNARY):  # not worth computing for this
                finite.add(k)
                waiting += operands
            else:
                probes.append(k)
                self._learn_finite([k], finite)
        if probes:
            total, *rest = sorted(probes)
            for k in rest:
                total = self._append("add", total, k)
            self.guards.append(
                self._append("both", self._append("others", self._append("is_finite", total)), self.active)
            )
            del self.needed

    def _checked(self) -> Iterable[int]:
        """The lanes that a guard finds finite in every track that matters."""
        for guard in self.guards:
            kind, operands, _ = self.nodes[guard]
            if kind == "both" and self.active in operands:
                kind, operands, _ = self.nodes[operands[operands[0] == self.active]]
            if kind == "others" and self.nodes[operands[0]].kind == "is_finite":
                yield self.nodes[operands[0]].operands[0]

    def _learn_finite(self, lanes: list[int], finite: set[int]) -> None:
        """What is not finite spreads through sums, products, roots and numerators."""
        while lanes:
            if (k := lanes.pop()) not in finite:
                finite.add(k)
                kind, operands, _ = self.nodes[k]
                lanes += operands if kind in _SUMS_AND_PRODUCTS else operands[:1] if kind in ("root", "div") else ()

    def schedule(self) -> tuple[list[list[int]], list[int]]:
        """The nodes in groups, which are single but for calls that do not depend on one another; and the last ones,
        which no guard needs, so that they can be stored as they are made.

        The assumptions come first, so that a miss costs little. Calls come as early as they can: they take
        long, and little is live across them there.
        """
        depth: dict[int, int] = {}
        calls: dict[int, list[int]] = {}
        for k in self.needed:
            is_call = self.nodes[k].kind == "model_library"
            depth[k] = max((depth[operand] for operand in self.nodes[k].operands), default=0) + is_call
            if is_call:
                calls.setdefault(depth[k], []).append(k)
        groups: list[list[int]] = []
        done: set[int] = set()

        def take(roots: Iterable[int]) -> None:
            found = self.needed_by(roots, done)
            groups.extend([k] for k in found)
            done.update(found)

        take(self.guards[: self.assumptions])
        for _, together in sorted(calls.items()):
            take(operand for k in together for operand in self.nodes[k].operands)
            groups.append(together)
            done.update(together)
        take(self.guards)
        return groups, [k for k in self.needed if k not in done]
