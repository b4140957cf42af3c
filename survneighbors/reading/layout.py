"""Finding the table among a file's rows: its header, and the cells under each name."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice
from typing import NamedTuple

import polars as pl

from survneighbors.errors import InputError, counted, listing
from survneighbors.reading.cells import SAMPLE_LINES, Line

_SPACE = " \t\r\n\u00a0\u202f\u2007\u3000\u200b\ufeff"
_NUMBER = re.compile(r"[-+]?[\d.,]+([eE][-+]?\d+)?")
_ROWS_A_CHUNK = 2000
"""More would keep Python's garbage collector busy with their lists."""
_NO_NAME = ("", ".", "NA", "N/A", "#N/A", "NULL", "<NA>", "NAN", "NONE")


class TextTable(NamedTuple):
    columns: list[pl.Series]
    """Text without stray spaces."""
    lines: pl.Series
    positions: dict[str, int]
    """Where each column stands among a row's cells, from 0."""


def find_table(lines: Iterator[Line], header_line: int | None) -> TextTable:
    rows = (row for row in lines if "".join(row[1]).strip(_SPACE) and row[0] >= (header_line or 0))
    stripped = ((line, [cell.strip(_SPACE) for cell in cells]) for line, cells in rows)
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
    columns, numbers = _gather(chain(body, rows), names)
    named = _named(columns, names, line)
    return TextTable(
        list(named.values()), numbers, {series.name: at for at, series in named.items()}
    )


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


def _gather(rows: Iterator[Line], names: list[str]) -> tuple[list[pl.Series], pl.Series]:
    width, needed = len(names), max(at for at, name in enumerate(names) if name) + 1
    chunks = [pl.DataFrame(schema={"line": pl.Int64} | {str(at): pl.String for at in range(width)})]
    while chunk := list(islice(rows, _ROWS_A_CHUNK)):
        for line, cells in chunk:
            if len(cells) == width:
                continue
            if len(cells) < needed or "".join(cells[width:]).strip(_SPACE):
                raise InputError(
                    f"Line {line} has {counted(len(cells), 'cell')}, but the header has {needed}. "
                    "Mend or delete it; if the file is misread, pass separator= or header_line=."
                )
            cells[:] = [*cells, *[""] * width][:width]
        lines, table = zip(*chunk, strict=True)
        chunks.append(
            pl.DataFrame([lines, *zip(*table, strict=True)], chunks[0].schema, orient="col")
        )
    frame = pl.concat(chunks, rechunk=True)
    # An accent can be spelled in two ways that look the same, which would make two categories.
    columns = [series.str.strip_chars(_SPACE).str.normalize("NFC") for series in frame.drop("line")]
    return columns, frame["line"]


def _named(columns: list[pl.Series], names: list[str], line: int) -> dict[int, pl.Series]:
    if repeated := [name for name, count in Counter(names).items() if name and count > 1]:
        raise InputError(f"Line {line} names {listing(repeated)} twice. Rename one of the columns.")
    named = {}
    for at, (name, series) in enumerate(zip(names, columns, strict=True)):
        if name not in ("", "Unnamed: 0"):
            named[at] = series.alias(name)
        elif (series == "").all():
            continue
        elif at > 0 or series.is_duplicated().any():
            raise InputError(
                f"Column {at + 1} has values, but no name in line {line}. Give it one; "
                "if the file is misread, pass separator= or header_line=."
            )
        elif not series.str.contains(r"^\d+$").all():
            # Row numbers from R or pandas are no data, but row names are.
            named[at] = series.alias("row_name")
    return named
