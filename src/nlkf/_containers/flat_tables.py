"""A flat table in which one column holds the ids of tracks, and perhaps another their times."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._base.spelling import respelled
from .._base.typing import Data
from .kinds import collected, columns_of, is_table, package_of
from .labelled import Axis


class Columns(NamedTuple):
    """The names that were given as `by` and as `t`."""

    by: Any = None
    t: str | None = None

    @classmethod
    def of(cls, by: Any, t: Data) -> "Columns":
        if not isinstance(by, Hashable):
            raise TypeError(
                f"by must be the name of one column, not {type(by).__name__}; for ids of several parts, give the table "
                "a MultiIndex of those and of time"
            )
        if isinstance(t, dict) and any(isinstance(each, str) for each in t.values()):
            raise TypeError("t can name only one column, for all sensors; give their columns of times that one name")
        return cls(by, t if isinstance(t, str) else None)

    def taken_from(self, table: Data, name: str, is_required: bool = False) -> Data:
        """A `FlatTable`, if the value is a table with these columns. Anything else is returned as it is."""
        if self.by is None and self.t is None:
            return table
        if not is_table(table := collected(table)):
            if is_required:
                raise TypeError(
                    f"{'t' if self.by is None else 'by'} names a column, so {name} must be a pandas, polars or Arrow "
                    f"table, not {type(table).__name__}"
                )
            return table
        columns = columns_of(table)
        keys = respelled([key for key, _ in columns], [key for key in self if key is not None], name)
        for argument, key in self._asdict().items():
            if key is not None and keys.count(key) != 1 and (is_required or key in keys):
                raise ValueError(
                    f"{argument} is {key!r}, but {name} has {keys.count(key) or 'no'} such columns among "
                    f"{[own for own, _ in columns]}; name one of those, and make an index a column with reset_index()"
                )
        ids, times = (columns[keys.index(key)] if key is not None and key in keys else None for key in self)
        if not (ids or times):
            return table
        is_pandas = package_of(table) == "pandas"
        others = [i for i, key in enumerate(keys) if key not in self]
        rest = table.iloc[:, others] if is_pandas else table.select([columns[i][0] for i in others])
        id_column = ids and IdColumn(*ids, table.index if is_pandas else None, self, times and times[0])
        return FlatTable(rest, id_column, times and Axis(times[1], timed=True), times and times[0])


NO_COLUMNS = Columns()


@dataclass(frozen=True)
class IdColumn:
    name: Any
    column: Data
    index: Any  # that of its table, if it has one
    columns: Columns
    time_name: Any  # the label of the column that `t` names, as its table spells it

    @cached_property
    def codes(self) -> Any:
        """A small whole number for each row, which is the same where the id is; or -1 where there is none."""
        package, column = package_of(self.column), self.column
        if package == "pandas":
            return column.factorize()[0]
        if package == "polars":
            return column.to_physical().rank("dense").cast(int).fill_null(-1).to_numpy()
        if hasattr(column.type, "value_type"):  # each chunk may have a dictionary of its own
            column = column.cast(column.type.value_type)
        return column.combine_chunks().dictionary_encode().indices.fill_null(-1).to_numpy()

    def ids_at(self, rows: Any) -> Any:
        """The ids in these rows, as a pandas index or an array of objects."""
        if package_of(self.column) == "pandas":
            import pandas as pd

            return pd.Index(self.column.take(rows))
        ids = self.column[rows].to_list() if package_of(self.column) == "polars" else self.column.take(rows).to_pylist()
        return np.fromiter(ids, object)


@dataclass(frozen=True)
class FlatTable:
    table: Data  # the other columns
    ids: IdColumn | None
    times: Axis | None
    times_name: Any
