"""Finding the table among a file's rows: its header, and the cells under each name."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
import polars as pl

from survneighbors.errors import InputError, counted, listing
from survneighbors.reading.cells import SAMPLE_LINES, Line, TextLines
from survneighbors.reading.expected_numbers import NO_NUMBERS, ExpectedNumbers, Unexpected
from survneighbors.reading.options import Options
from survneighbors.reading.plain_numbers import PlainNumbers
from survneighbors.reading.spelling import SPACE, tidied

ROW_NAME = "row_name"
_NUMBER = re.compile(r"[-+]?[\d.,]+([eE][-+]?\d+)?")
_ROWS_A_CHUNK = 2000
"""More would keep Python's garbage collector busy with their lists."""
_NO_NAME = ("", ".", "NA", "N/A", "#N/A", "NULL", "<NA>", "NAN", "NONE")


class TextTable(NamedTuple):
    columns: list[pl.Series]
    """Text as it stands in the file, to be `tidied`."""
    lines: pl.Series
    positions: dict[str, int]
    """Where each column stands among a row's cells, from 0."""
    numbers: dict[str, PlainNumbers]
    """The columns that are parsed already, and so are no text."""

    def only(self, chosen: dict[str, str]) -> "TextTable":
        """Those columns, under their new names."""
        columns = [each.alias(chosen[each.name]) for each in self.columns if each.name in chosen]
        numbers = {name: self.numbers[own] for own, name in chosen.items() if own in self.numbers}
        positions = {name: self.positions[own] for own, name in chosen.items()}
        return TextTable(columns, self.lines, positions, numbers)


def find_table(
    lines: Iterator[Line], header_line: int | None, options: Options | None = None
) -> TextTable:
    """With `options`, it expects numbers to go on as they began, and may raise `Unexpected`."""
    rows = (row for row in _not_blank(lines) if row[0] >= (header_line or 0))
    stripped = ((line, [cell.strip(SPACE) for cell in cells]) for line, cells in rows)
    sample = []
    # Comments may be more than a sample holds.
    for row in stripped:
        sample.append(row)
        if not row[1][0].startswith("#"):
            break
    sample += islice(stripped, SAMPLE_LINES - 1)
    if not sample:
        raise InputError("It is empty. A table needs a header with the columns' names.")
    at = 0 if header_line else _header_position([cells for _, cells in sample])
    (line, names), body = sample[at], sample[at + 1 :]
    if not header_line and _numbers(names) > _filled(names) / 2:
        raise InputError(
            f"Line {line} holds numbers where the columns' names belong. Add a header, "
            "or confirm its line with header_line=."
        )
    # R's write.table gives its row names no cell in the header.
    if (
        body
        and all(len(cells) == len(names) + 1 for _, cells in body)
        and any(c[-1] for _, c in body)
    ):
        names = ["", *names]
    names = [unicodedata.normalize("NFC", name) for name in names]
    head = _gather(iter(body), names)
    expected = NO_NUMBERS
    if options and len(sample) >= SAMPLE_LINES:
        expected = ExpectedNumbers.of(names, head.get_columns()[1:], options)
    rest = lines.stretches(len(names), expected) if isinstance(lines, TextLines) else [lines]
    parts = [expected.cast(head)] + [
        each if isinstance(each, pl.DataFrame) else expected.cast(_gather(_not_blank(each), names))
        for each in rest
    ]
    line_numbers, *columns = _without_blank_rows(pl.concat(parts, rechunk=False)).get_columns()
    named = _named(columns, names, line)
    return TextTable(
        list(named.values()),
        line_numbers,
        {series.name: at for at, series in named.items()},
        {names[at]: expected.whole(at, named[at]) for at in expected.first},
    )


def _not_blank(lines: Iterator[Line]) -> Iterator[Line]:
    return (row for row in lines if "".join(row[1]).strip(SPACE))


def _without_blank_rows(rows: pl.DataFrame) -> pl.DataFrame:
    blank = np.arange(len(rows))
    for cells in rows.get_columns()[1:]:
        cells = cells if len(blank) == len(rows) else cells.gather(blank)
        empty = cells.str.strip_chars(SPACE) == "" if cells.dtype == pl.String else cells.is_null()
        blank = blank[empty.fill_null(True).to_numpy()]
        if not len(blank):
            return rows
    # Among parsed numbers, a row of NA cannot be told from an empty one.
    if set(rows.dtypes[1:]) != {pl.String}:
        raise Unexpected
    return rows.filter(pl.repeat(True, len(rows), eager=True).scatter(blank, False))


def _filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _numbers(cells: list[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)


def _header_position(rows: list[list[str]]) -> int:
    """Titles and comments above the header fill fewer cells than it does."""
    comments = _leading_comments(rows)
    rows = rows[comments:]
    usual = Counter(map(_filled, reversed(rows))).most_common(1)[0][0]
    wide = [at for at, row in enumerate(rows) if _filled(row) > usual / 2 or _is_row_named(row)]
    at = next((at for at in wide if not _is_comment(rows[at], rows[-1])), wide[0])
    # A title with separators in it: the next row is fuller, and has no numbers as the data has.
    while (
        at + 2 < len(rows)
        and _filled(rows[at + 1]) > _filled(rows[at])
        and not _numbers(rows[at + 1])
        and _numbers(rows[-1])
    ):
        at += 1
    return comments + at


def _leading_comments(rows: list[list[str]]) -> int:
    """The rows that begin with #, except a last one that is the header, as in `#id,time`."""
    count = next((at for at, row in enumerate(rows) if not row[0].startswith("#")), 0)
    if not count:
        return 0
    first, body = rows[count], rows[count + 1 :]
    numeric = Counter(at for row in body for at, cell in enumerate(row) if _NUMBER.fullmatch(cell))
    above = [cell for at, cell in enumerate(first) if numeric[at] > len(body) / 2]
    if above:
        words = sum(cell.upper() not in _NO_NAME and not _NUMBER.fullmatch(cell) for cell in above)
        has_header = words > len(above) / 2
    else:
        # Without numbers to go by, two rows as wide as the table cannot both be its header.
        has_header = count > 1 and len(rows[count - 2]) == len(first) and not _numbers(first)
    if has_header:
        return count
    # The header may have been followed by rows such as `#1,3.5`.
    fitting = [at for at in range(count) if len(rows[at]) == len(first) and not _numbers(rows[at])]
    return fitting[-1] if fitting and above else 0


def _is_row_named(row: list[str]) -> bool:
    return len(row) > 1 and not row[0] and all(row[1:])


def _is_comment(row: list[str], data: list[str]) -> bool:
    return row[0].startswith("#") and len(row) != len(data)


def _gather(rows: Iterator[Line], names: list[str]) -> pl.DataFrame:
    width, needed = len(names), max(at for at, name in enumerate(names) if name) + 1
    chunks = [pl.DataFrame(schema={"line": pl.Int64} | {str(at): pl.String for at in range(width)})]
    while chunk := list(islice(rows, _ROWS_A_CHUNK)):
        for line, cells in chunk:
            if len(cells) == width:
                continue
            if len(cells) < needed or "".join(cells[width:]).strip(SPACE):
                raise InputError(
                    f"Line {line} has {counted(len(cells), 'cell')}, but the header has {needed}. "
                    "Mend or delete it; if the file is misread, pass separator= or header_line=."
                )
            cells[:] = [*cells, *[""] * width][:width]
        lines, table = zip(*chunk, strict=True)
        chunks.append(
            pl.DataFrame([lines, *zip(*table, strict=True)], chunks[0].schema, orient="col")
        )
    return pl.concat(chunks, rechunk=True)


def _named(columns: list[pl.Series], names: list[str], line: int) -> dict[int, pl.Series]:
    if repeated := [name for name, count in Counter(names).items() if name and count > 1]:
        raise InputError(f"Line {line} names {listing(repeated)} twice. Rename one of the columns.")
    named = {}
    for at, (name, series) in enumerate(zip(names, columns, strict=True)):
        if name not in ("", "Unnamed: 0"):
            named[at] = series.alias(name)
        elif ((series := tidied(series).fill_null("")) == "").all():
            continue
        elif at > 0 or series.is_duplicated().any():
            raise InputError(
                f"Column {at + 1} has values, but no name in line {line}. Give it one; "
                "if the file is misread, pass separator= or header_line=."
            )
        elif not series.str.contains(r"^\d+$").all():
            # Row numbers from R or pandas are no data, but row names are.
            named[at] = series.alias(ROW_NAME)
    return named
