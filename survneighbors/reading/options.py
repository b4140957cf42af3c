"""What the caller has said about a file, for the readers of every format."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import polars as pl

from survneighbors.table.frames import column, spellings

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

    def chosen(self, names: list[str], hidden: Iterable[str] = ()) -> dict[str, str]:
        """The columns to read, in the file's order, and the name by which each was asked for.

        A hidden one must be asked for by name.
        """
        hidden = set(hidden)
        offered = [name for name in names if name not in hidden]
        if self.only is None:
            return {name: name for name in offered}
        wanted = as_names(self.only(offered) if callable(self.only) else self.only)
        spelling = spellings(names, wanted)
        header = pl.DataFrame(schema=dict.fromkeys(names, pl.Null))
        found = {spelling.get(name) or column(header, name, "needed").name: name for name in wanted}
        return {name: found[name] for name in names if name in found}

    def for_columns(self, names: Iterable[str]) -> "Options":
        """With the columns of `text` and `labels` in the letter case of these."""
        names = list(names)
        text, labels = (spellings(names, list(each)) for each in (self.text, self.labels))
        return self._replace(
            text=list(text.values()),
            labels={name: self.labels[asked] for asked, name in labels.items()},
        )


def as_names(given: Iterable[str]) -> list[str]:
    return [given] if isinstance(given, str) else list(map(str, given))
