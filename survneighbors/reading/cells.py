"""From a text file to rows of text cells."""

import codecs
import csv
import io
import re
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from survneighbors.errors import InputError, warn
from survneighbors.reading.quoting import (
    closed_comments,
    doubled_quotes,
    one_line_a_row,
    swallows_rows,
)

Line = tuple[int, list[str]]
"""A row's line number, from 1, and its cells."""

SAMPLE_LINES = 200
_SAMPLE_CHARACTERS = 2**22
_SEPARATORS = "\t;|,"
_FIELD_LIMIT_LOCK = threading.Lock()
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
        raise InputError(
            "It is not a text, Parquet, Arrow, Excel, Stata, SAS, SPSS or R file. "
            "Save it as one of those."
        )
    return text.lstrip("\ufeff").rstrip("\x1a")


@contextmanager
def long_cells() -> Iterator[None]:
    """Lift the csv module's limit on a cell's length, which the whole process shares."""
    with _FIELD_LIMIT_LOCK:
        former = csv.field_size_limit(2**31 - 1)
        try:
            yield
        finally:
            csv.field_size_limit(former)


def text_lines(text: str, separator: str | None) -> tuple[Iterator[Line], str]:
    """The rows, and the separator: the one given, the one declared, or the one that fits best."""
    if declared := re.match(r'"?sep=(.)"?(?=[\r\n])', text):
        text, separator = text[declared.end() :], separator or declared[1]
    separator = "\t" if separator == "\\t" else separator
    if separator and len(separator) != 1:
        raise InputError(f"separator must be one character, not {separator!r}.")
    text = doubled_quotes(closed_comments(text), separator or _SEPARATORS)
    separator = separator or _likeliest_separator(text[:_SAMPLE_CHARACTERS])
    return _split(text, separator), separator


def _split(text: str, separator: str) -> Iterator[Line]:
    source = io.StringIO(text, newline="")
    reader = csv.reader(source, delimiter=separator, skipinitialspace=True)
    start, offset, unpaired = 1, 0, text.count('"') % 2 == 1
    try:
        for cells in reader:
            end = source.tell()
            if reader.line_num > start and swallows_rows(
                text[offset:end], cells, separator, unpaired
            ):
                raise csv.Error("a quoted cell holds whole rows")
            yield start, cells
            start, offset = reader.line_num + 1, end
    except csv.Error as error:
        raise InputError(f"Line {start} cannot be split ({error}). Close its quote.") from None


def _likeliest_separator(head: str) -> str:
    # Comments are prose, whose commas say nothing about the table. The last may be the header.
    comments: list[str] = []
    lines: list[str] = []
    for line in io.StringIO(one_line_a_row(head, _SEPARATORS), newline=""):
        (comments if not lines and line.startswith("#") else lines).append(line)
        if len(lines) == SAMPLE_LINES:
            break
    lines = comments[-1:] + lines

    def agreement(separator: str) -> float:
        """The share of lines that split into the commonest number of cells above 1."""
        rows = csv.reader(lines, delimiter=separator)
        try:
            widths = [len(cells) for cells in rows if any(map(str.strip, cells))]
        except csv.Error:
            return 0.0
        commonest = Counter(width for width in widths if width > 1).most_common(1)
        return commonest[0][1] / len(widths) if commonest else 0.0

    # The comma comes last, since it is also a decimal mark; spaces are for R's write.table.
    best = max(_SEPARATORS, key=agreement)
    if agreement(best) >= 0.3:
        return best
    return " " if agreement(" ") >= 0.5 else ","
