"""Columns that are plain numbers in a file's first rows, which polars then parses as it splits.

That spares making a string of every cell. If a later cell is not plain, the file is split again.
"""

from typing import NamedTuple

import polars as pl

from survneighbors.reading.options import Options
from survneighbors.reading.plain_numbers import PlainNumbers, fit_a_float, plain_numbers


class Unexpected(Exception):
    """A column does not go on as it began."""


class ExpectedNumbers(NamedTuple):
    first: dict[int, PlainNumbers]
    """By position, what such a column has in the first rows."""
    missing: list[str]

    @classmethod
    def of(cls, names: list[str], head: list[pl.Series], options: Options) -> "ExpectedNumbers":
        if options.null_values:
            return NO_NUMBERS
        taken = {name.casefold() for name in ("", "Unnamed: 0", *options.text, *options.labels)}
        first, missing, mark = {}, options.missing(""), options.decimal
        for at, (name, cells) in enumerate(zip(names, head, strict=True)):
            if name.casefold() in taken or not (numbers := plain_numbers(cells, missing)):
                continue
            # No later cell may have a say in the file's decimal mark.
            if numbers.mark is None or (
                mark in (None, numbers.mark) and numbers.head_proves_mark()
            ):
                first[at], mark = numbers, mark or numbers.mark
        return cls(first, missing)

    def with_mark(self, mark: str | None) -> list[int]:
        return [at for at, numbers in self.first.items() if numbers.mark == mark]

    def parse(self, content: bytes, separator: str) -> pl.DataFrame:
        """From CSV whose header has the columns' positions."""
        try:
            return pl.read_csv(
                content,
                separator=separator,
                infer_schema=False,
                schema_overrides={str(at): each.values.dtype for at, each in self.first.items()},
                null_values=dict.fromkeys(map(str, self.first), "NA") or None,
                decimal_comma=bool(self.with_mark(",")),
            )
        except pl.exceptions.PolarsError:
            if self.first:
                raise Unexpected from None
            raise

    def cast(self, rows: pl.DataFrame) -> pl.DataFrame:
        """The same, for rows that were split into text."""
        for at, first in self.first.items():
            if (cells := rows[str(at)]).is_empty():
                values = first.values.clear()
            elif (found := plain_numbers(cells, self.missing)) and found.mark in (None, first.mark):
                values = found.values.cast(first.values.dtype)
            else:
                raise Unexpected
            rows = rows.with_columns(values)
        return rows

    def whole(self, at: int, values: pl.Series) -> PlainNumbers:
        if self.first[at].mark and not fit_a_float(values):
            raise Unexpected
        return self.first[at]._replace(values=values)


NO_NUMBERS = ExpectedNumbers({}, [])
