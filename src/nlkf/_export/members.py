"""The struct of an exported filter: where each slot of the core's record lies in it, and what it holds at first."""

from typing import NamedTuple

import numpy as np

from .._base.typing import Array
from .._data.state import State
from .._model.params import Params
from .calls import Call, slots_to_keep
from .names import field_names

_ESTIMATE = "x", "P", "t"  # the fields that are members of the struct under their own names
_OWN = *_ESTIMATE, "nis", "rejected", "has_input", "internal"  # a parameter cannot take the name of these members


class Member(NamedTuple):
    """A member of the struct: a double, or a flat array of them."""

    name: str
    slots: list[int]
    values: Array
    is_array: bool = True

    def place(self, i: int) -> str:
        return f"f->{self.name}[{i}]" if self.is_array else f"f->{self.name}"


class Struct:
    def __init__(
        self, calls: list[Call], fields: dict[str, tuple[int, int]], state: State, params: Params, macros: list[str]
    ) -> None:
        """`fields` has the first slot and the size of each field of the record."""
        record = np.zeros(calls[0].first_copy)
        record[: len(params.flat)] = state.params(params)[0][0]
        for name, rows in state.fields.items():
            if name in fields:
                record[fields[name][0] :][: rows.shape[1]] = np.nan_to_num(rows[0]) if name == "t" else rows[0]
        copy = np.concatenate([state.fields["x"][0], state.fields["P"][0]])  # it shows if the user has assigned either
        if fields["L"][1] and np.isnan(state.fields["L"]).any():  # so that the first call takes the root
            copy[:] = np.nan
        record = np.concatenate([record, copy])

        def member(name: str, slots: range | list[int], is_array: bool = True) -> Member:
            return Member(name, list(slots), record[list(slots)], is_array)

        self.estimate = [member(name, range(fields[name][0], sum(fields[name])), name != "t") for name in _ESTIMATE]
        self.parameters = {
            name: member(field, range(part.start, part.stop), bool(shape))
            for name, field in field_names(params, [*_OWN, *macros]).items()
            for part, shape in [params.layout[name]]
            if part.stop > part.start
        }
        shown = {slot for each in (*self.estimate, *self.parameters.values()) for slot in each.slots}
        self.internal = member("internal", sorted(slots_to_keep(calls, shown) - shown))
        self.members = [*self.estimate, *self.parameters.values(), self.internal]
        self.places = {slot: each.place(i) for each in self.members for i, slot in enumerate(each.slots)}

    def address(self, first: int, count: int) -> str | None:
        """The address of these slots in C, if they lie in one array."""
        fits = any(each.is_array and each.slots[0] <= first <= each.slots[-1] + 1 - count for each in self.members)
        return f"&{self.places[first]}" if fits else None
