"""From a text file or a workbook to rows of text cells."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

import polars as pl

from survneighbors.errors import InputError, import_extra, listing, warn

Line = tuple[int, list[str]]
"""A row's line number, from 1, and its cells."""

SAMPLE_LINES = 200
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(content: bytes, encoding: str | None) -> str:
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    head = content[:2000]
    if not marked and head.count(0) > len(head) / 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or marked or "utf-8")
    except LookupError:
        raise InputError(f"encoding={encoding!r} is not known. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        text = content.decode("cp1252", "replace")
        # Windows-1252 text hardly ever holds a valid UTF-8 letter, so such a file is damaged UTF-8.
        partly_utf8 = not content.decode("utf-8", "ignore").isascii()
        if encoding or marked or partly_utf8 or "\ufffd" in text or "\0" in text:
            raise InputError(
                f"Line {line} is not {encoding or marked or 'UTF-8'} text. "
                "Name the file's encoding with encoding=, or save it as UTF-8."
            ) from None
        warn(
            f"Line {line} is not UTF-8, so the file was read as Windows-1252. "
            "If it is not, pass encoding=."
        )
    if "\0" in text:
        raise InputError("It is not a text, Parquet, Arrow or Excel file. Save it as one of those.")
    return text.lstrip("\ufeff").rstrip("\x1a")


def text_lines(text: str, separator: str | None) -> tuple[Iterator[Line], str]:
    """The rows, and the separator: the one given, the one declared, or the one that fits best."""
    if declared := re.match(r'"?sep=(.)"?(?=[\r\n])', text):
        text, separator = text[declared.end() :], separator or declared[1]
    separator = "\t" if separator == "\\t" else separator or _likeliest_separator(text[: 2**18])
    if len(separator) != 1:
        raise InputError(f"separator must be one character, not {separator!r}.")
    return _split(text, separator), separator


def _split(text: str, separator: str) -> Iterator[Line]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    start, unpaired = 1, text.count('"') % 2
    try:
        for cells in reader:
            # An unclosed quote swallows the rows after it, separators and all.
            if reader.line_num > start and (
                unpaired or max(cell.count(separator) for cell in cells) > 2 * len(cells)
            ):
                raise csv.Error("a quoted cell holds whole rows")
            yield start, cells
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"Line {start} cannot be split ({error}). Close its quote.") from None


def _likeliest_separator(head: str) -> str:
    def agreement(separator: str) -> float:
        """The share of lines that split into the commonest number of cells above 1."""
        rows = csv.reader(islice(io.StringIO(head, newline=""), SAMPLE_LINES), delimiter=separator)
        try:
            widths = [len(cells) for cells in rows if any(map(str.strip, cells))]
        except csv.Error:
            return 0.0
        commonest = Counter(width for width in widths if width > 1).most_common(1)
        return commonest[0][1] / len(widths) if commonest else 0.0

    # The comma comes last, since it is also a decimal mark; spaces are for R's write.table.
    best = max("\t;|,", key=agreement)
    if agreement(best) >= 0.3:
        return best
    return " " if agreement(" ") >= 0.5 else ","


def sheet_lines(content: bytes, sheet: str | None) -> Iterator[Line]:
    fastexcel = import_extra("fastexcel", "excel")
    try:
        book = fastexcel.read_excel(content)
        filled = [
            name for name in book.sheet_names if book.load_sheet(name, header_row=None).height
        ]
    except fastexcel.FastExcelError as error:
        raise InputError("It is not a readable workbook. Save it again, or as CSV.") from error
    if sheet not in filled and (sheet is not None or len(filled) != 1):
        raise InputError(f"Its sheets with data are: {listing(filled)}. Choose one with sheet=.")
    texts, numbers = (
        book.load_sheet(sheet or filled[0], header_row=None, skip_rows=0, dtypes=kind).to_polars()
        for kind in ("string", "float")
    )
    # As text, a number comes rounded to nine decimals.
    exact = pl.select(
        pl.when((number != number.round()) & text.cast(pl.Float64, strict=False).is_not_null())
        .then(number.cast(pl.String))
        .otherwise(text)
        .fill_null("")
        for text, number in zip(texts, numbers, strict=True)
    )
    return ((number + 1, list(cells)) for number, cells in enumerate(exact.iter_rows()))
