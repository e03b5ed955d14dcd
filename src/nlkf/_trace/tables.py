"""Tables that traced code looks values up in, at a cost that hardly grows with their length."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .arrays import plain
from .symbols import Symbol, apply, node_of, where

_SHORT_TABLE = 4  # with up to this many entries, a chain of `where` is quicker than a look-up


@dataclass(frozen=True)
class Entries:
    """A table's contents: its constants or, if there are none, `count` parameters from index `first` on."""

    count: int
    constants: bytes = b""
    first: int = 0


@dataclass(frozen=True)
class LookUp:
    """A search or fetch of _core/tables.h, as a function in a Program.

    In a table of parameters it takes the first of them as a second operand, so that it is not mistaken for a constant.
    """

    kind: str  # "search" or "fetch"
    entries: Entries

    def __call__(self, x: float, env: Any = None) -> float:
        entries = self.entries
        values = np.frombuffer(entries.constants) if entries.constants else env[entries.first :][: entries.count]
        if self.kind == "search":
            return 0.0 if x != x else float(np.searchsorted(values[1:-1], x, side="right"))
        return float(values[int(min(x, len(values) - 1)) if x > 0 else 0])


class Table:
    """A vector of numbers or symbols. A look-up serves for numbers, and for the entries of one array parameter."""

    def __init__(self, items: Any) -> None:
        is_numeric = isinstance(items, np.ndarray) and items.dtype.kind in "fiub"
        self.items = items.astype(np.float64) if is_numeric else plain(items)
        if self.items.ndim != 1 or not len(self.items):
            raise ValueError(f"a table must be a vector with at least one entry, not of shape {self.items.shape}")
        if not is_numeric and not any(isinstance(item, Symbol) for item in self.items):
            self.items = self.items.astype(np.float64)
        self.is_constant = self.items.dtype != object
        self._entries = self._as_entries() if len(self) > _SHORT_TABLE else None

    def __len__(self) -> int:
        return len(self.items)

    def _as_entries(self) -> Entries | None:
        if self.is_constant:
            return Entries(len(self), self.items.tobytes())
        first = node_of(self.items[0])
        if type(first) is not tuple or first[0] != "params":
            return None
        consecutive = all(node_of(item) == ("params", first[1] + i) for i, item in enumerate(self.items))
        return Entries(len(self), first=first[1]) if consecutive else None

    def _look_up(self, kind: str, entries: Entries, x: Any) -> Any:
        if not self.is_constant:
            return Symbol((LookUp(kind, entries), node_of(x), node_of(self.items[0])))
        return Symbol((LookUp(kind, entries), x.node)) if isinstance(x, Symbol) else LookUp(kind, entries)(x)

    def interval_of(self, x: Any) -> Any:
        """Return the i with knot i <= x < knot i + 1, clipped to 0 ... len - 2, with no slope. Knots must increase."""
        if self._entries:
            return self._look_up("search", self._entries, x)
        return sum((1.0 * apply("greater_equal", x, knot) for knot in self.items[1:-1]), 0.0)

    def at(self, index: Any) -> Any:
        """Return the entry at an integer index, which may be a symbol that has no slope."""
        if not isinstance(index, Symbol):
            return self.items[int(min(max(index, 0), len(self) - 1))]
        if self._entries:
            return self._look_up("fetch", self._entries, index)
        entry = self.items[0]
        for i in range(1, len(self)):
            entry = where(apply("greater_equal", index, i), self.items[i], entry)
        return entry
