"""From a text file to rows of text cells."""

import codecs
import csv
import io
import re
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise

import polars as pl

from survneighbors.errors import InputError, warn
from survneighbors.reading.expected_numbers import ExpectedNumbers
from survneighbors.reading.quoting import (
    closed_comments,
    doubled_quotes,
    one_line_a_row,
    swallows_rows,
)
from survneighbors.reading.regular import regular_cells
from survneighbors.runtime.lazy import lazy
from survneighbors.runtime.memory import keep_freed_memory
from survneighbors.runtime.parallel import Workers

Line = tuple[int, list[str]]
"""A row's line number, from 1, and its cells."""
Stretch = pl.DataFrame | Iterator[Line]
"""Some rows. In a frame, the line numbers come before the cells."""

SAMPLE_LINES = 200
_SAMPLE_CHARACTERS = 2**22
_STRETCH_CHARACTERS = 2**21
"""What one irregular line sends down the slow path."""
_LINE = re.compile(r"[^\r\n]+(?:\r\n?|\n)?|\r\n?|\n")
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


class TextLines(Iterator[Line]):
    """The rows, split by the separator that is given, or declared, or else fits best."""

    def __init__(self, text: str, separator: str | None) -> None:
        if declared := re.match(r'"?sep=(.)"?(?=[\r\n])', text):
            text, separator = text[declared.end() :], separator or declared[1]
        separator = "\t" if separator == "\\t" else separator
        if separator and len(separator) != 1:
            raise InputError(f"separator must be one character, not {separator!r}.")
        self._text = doubled_quotes(closed_comments(text), separator or _SEPARATORS)
        self.separator = separator or _likeliest_separator(self._text)
        self._offset, self._lines_read = 0, 0
        self._reader = csv.reader(self._lines(), delimiter=self.separator, skipinitialspace=True)

    def _lines(self) -> Iterator[str]:
        while line := _LINE.match(self._text, self._offset):
            self._offset, self._lines_read = line.end(), self._lines_read + 1
            yield line[0]

    def __next__(self) -> Line:
        offset, line = self._offset, self._lines_read + 1
        try:
            cells = next(self._reader)
            if self._lines_read > line and swallows_rows(
                self._text[offset : self._offset], cells, self.separator, self._unpaired
            ):
                raise csv.Error("a quoted cell holds whole rows")
        except csv.Error as error:
            raise InputError(f"Line {line} cannot be split ({error}). Close its quote.") from None
        return line, cells

    @lazy
    def _unpaired(self) -> bool:
        return self._text.count('"') % 2 == 1

    def stretches(self, width: int, expected: ExpectedNumbers) -> Iterator[Stretch]:
        """The remaining rows. Each stretch must be used up before the next is asked for."""
        keep_freed_memory()
        text, cuts = self._text, [self._offset]
        while cuts[-1] < len(text):
            cuts.append(text.find("\n", cuts[-1] + _STRETCH_CHARACTERS) + 1 or len(text))

        def split(span: tuple[int, int]) -> pl.DataFrame | None:
            return regular_cells(text[slice(*span)], self.separator, width, expected)

        spans = list(pairwise(cuts))
        for (start, end), cells in zip(spans, Workers().threaded(split, spans, ""), strict=True):
            # A quoted cell of several lines may have reached into this stretch.
            if self._offset > start:
                cells = split((self._offset, end)) if self._offset < end else None
            if cells is None:
                yield self._until(end)
                continue
            first = self._lines_read + 1
            self._offset, self._lines_read = end, self._lines_read + len(cells)
            yield cells.insert_column(
                0, pl.int_range(first, first + len(cells), eager=True).alias("line")
            )

    def _until(self, offset: int) -> Iterator[Line]:
        while self._offset < offset:
            yield next(self)


def _first_lines(head: str) -> list[str]:
    # Comments are prose, whose commas say nothing about the table. The last may be the header.
    comments: list[str] = []
    lines: list[str] = []
    for line in io.StringIO(one_line_a_row(head, _SEPARATORS), newline=""):
        (comments if not lines and line.startswith("#") else lines).append(line)
        if len(lines) == SAMPLE_LINES:
            break
    return comments[-1:] + lines


def _likeliest_separator(text: str) -> str:
    # A short head will do, unless it has few lines or ends within a quoted cell.
    head = text[: text.rfind("\n", 0, _SAMPLE_CHARACTERS // 64) + 1]
    if head.count('"') % 2 or len(lines := _first_lines(head)) < SAMPLE_LINES:
        lines = _first_lines(text[:_SAMPLE_CHARACTERS])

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
