"""What the caller has said about a file, for the readers of every format."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import polars as pl

from survneighbors.table.frames import column

ColumnChoice = Iterable[str] | Callable[[list[str]], Iterable[str]]

_MISSING = ["NA", "N/A", "#N/A", "NULL", "<NA>"]


class Options(NamedTuple):
    """The arguments of `read_table`."""

    only: ColumnChoice | None
    text: list[str]
    labels: dict[str, list[str]]
    null_values: list[str]
    separator: str | None
    decimal: str | None
    encoding: str | None
    header_line: int | None
    sheet: str | None

    def is_text(self, name: str) -> bool:
        return name in self.text or name in self.labels

    def missing(self, name: str) -> list[str]:
        """The spellings of a missing value in this column. Among labels, `NA` may be Namibia."""
        labels = _MISSING if name in self.text else []
        labels = self.labels.get(name, labels)
        return ["", *(word for word in _MISSING if word not in labels), *self.null_values]

    def chosen(self, names: list[str], hidden: Iterable[str] = ()) -> list[str]:
        """The columns to read, in the file's order. A hidden one must be asked for by name."""
        hidden = set(hidden)
        offered = [name for name in names if name not in hidden]
        if self.only is None:
            return offered
        header = pl.DataFrame(schema=dict.fromkeys(names, pl.Null))
        wanted = as_names(self.only(offered) if callable(self.only) else self.only)
        found = {column(header, name, "needed").name for name in wanted}
        return [name for name in names if name in found]


def as_names(given: Iterable[str]) -> list[str]:
    return [given] if isinstance(given, str) else list(map(str, given))
