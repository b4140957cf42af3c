"""The values of a column, for each of which a validation is repeated."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from survneighbors.errors import InputError
from survneighbors.runtime.arrays import Flags, Offsets
from survneighbors.scores.predictions import Predictions
from survneighbors.table.frames import as_label, column, gather, unnamed
from survneighbors.table.sample import Sample

_MOST_GROUPS = 200
_OUTPUT_COLUMNS = ("measure", "estimate", "conf_low", "conf_high")


class Subgroup(NamedTuple):
    value: pl.Series | None
    """Under the column's name. It is None for the whole table."""
    rows: Flags
    """Among the table's."""

    @property
    def label(self) -> str:
        value = "" if self.value is None else self.value[0]
        return "(missing)" if value is None else as_label(value)

    @property
    def words(self) -> str:
        if self.value is None:
            return ""
        value = self.value[0]
        return f" where {self.value.name} is {'missing' if value is None else repr(value)}"

    def among(self, found: Predictions) -> Predictions:
        if self.value is None:
            return found
        return found.take(np.flatnonzero(self.rows[found.rows.position]))


class Subgroups(NamedTuple):
    values: pl.Series | None
    codes: Offsets
    """For each row of the table, in the order of an Enum or of sorting. A blank comes last."""

    @classmethod
    def of(cls, frame: pl.DataFrame, by: str | None) -> "Subgroups":
        if by is None:
            return cls(None, np.zeros(len(frame), np.int64))
        values = unnamed(column(frame, by, "by"))
        if by in _OUTPUT_COLUMNS:
            raise InputError(f"by={by!r} is also the name of an output column. Rename it.")
        values = values.fill_nan(None) if values.dtype.is_float() else values
        if (count := values.n_unique()) > _MOST_GROUPS:
            raise InputError(
                f"Column {by!r} has {count:,} values, and by= takes at most {_MOST_GROUPS}. "
                "Cut it into larger groups first."
            )
        ordered = values.cast(pl.String) if values.dtype == pl.Categorical else values
        codes = ordered.rank("dense").fill_null(count).to_numpy()
        return cls(values.alias(by), codes.astype(np.int64))

    def present(self, rows: Sample) -> Iterator[Subgroup]:
        """Those that have some of these rows."""
        if self.values is None:
            yield Subgroup(None, self.codes == 0)
            return
        for code in np.unique(self.codes[rows.position]):
            own = self.codes == code
            yield Subgroup(gather(self.values, [int(own.argmax())]), own)

    def blocks(self, table_of: Callable[[Subgroup], pl.DataFrame], rows: Sample) -> pl.DataFrame:
        """The groups' tables, under a first column with their values."""
        tables = []
        for group in self.present(rows):
            tables.append(table := table_of(group))
            if group.value is not None:
                table.insert_column(0, gather(group.value, [0] * len(table)))
        return pl.concat(tables)
