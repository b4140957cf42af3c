"""Reading a table from a file of any supported kind."""

import lzma
import os
import zlib
from collections.abc import Iterable, Mapping
from pathlib import Path

import polars as pl

from survneighbors.errors import InputError, one_of, whole_number
from survneighbors.reading.arrow import PARQUET_MARK, is_arrow, read_arrow
from survneighbors.reading.cells import TextLines, decode, long_cells
from survneighbors.reading.compression import check_memory, unpack, unzip
from survneighbors.reading.expected_numbers import Unexpected
from survneighbors.reading.layout import TextTable, find_table
from survneighbors.reading.options import ColumnChoice, Options, as_names
from survneighbors.reading.r_files import is_r_file, read_r_file
from survneighbors.reading.statistical import read_statistical, statistical_format
from survneighbors.reading.values import typed
from survneighbors.reading.workbooks import WORKBOOK_MARKS, read_workbook

_BYTES_A_CHARACTER = 6
"""The least that text takes while it is split: as bytes, as a string and as a buffer."""


def read_table(
    path: str | os.PathLike[str],
    *,
    only: ColumnChoice | None = None,
    text: Iterable[str] = (),
    labels: Mapping[str, Iterable[str]] | None = None,
    null_values: Iterable[str] = (),
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header_line: int | None = None,
    sheet: str | None = None,
) -> pl.DataFrame:
    """Read CSV, TSV, Parquet, Arrow, Excel, Stata, SAS, SPSS or R data, whatever the file's name.

    A file may be packed with gzip, bzip2, xz or zip. Workbooks need the extra `excel`, and the
    files of statistical programs the extra `statfiles`. A value with a type in the file keeps it.

    The encoding, separator, decimal mark and header are detected; titles above the header,
    empty rows, stray spaces and R's row numbers are passed over. What is ambiguous is refused,
    with the argument that settles it.

    Args:
        path: The file.
        only: The columns to read, or a function that picks them from the list of all names.
            A name may be in another letter case than the file's, and is returned as you spell it.
        text: Columns to read as labels, whatever they hold. `NA` is then a label too.
        labels: Columns that held labels in another table, such as the training rows, and those
            labels. They are read as labels, and `NA` and the like are missing unless listed.
        null_values: Further spellings of a missing value, beyond `NA`, an empty cell and the like.
        separator: The character between cells.
        decimal: `"."` or `","`. In a workbook it has text cells converted, as a CSV file's are.
        encoding: Such as `"utf-8"` or `"cp1250"`.
        header_line: The line with the columns' names, counting from 1.
        sheet: Where there are several: a workbook's sheet, an R file's data frame, or a file in a
            zip archive.
    """
    if decimal is not None:
        one_of("decimal", decimal, (".", ","))
    if header_line is not None:
        whole_number("header_line", header_line)
    if labels is not None and not isinstance(labels, Mapping):
        raise InputError("labels must map columns to their labels. For names alone, use text=.")
    options = Options(
        only=only,
        text=as_names(text),
        labels={name: as_names(each) for name, each in (labels or {}).items()},
        null_values=as_names(null_values),
        separator=separator,
        decimal=decimal,
        encoding=encoding,
        header_line=header_line,
        sheet=sheet,
    )
    with Path(os.path.expanduser(path)).open("rb") as file:
        try:
            if (
                file.seekable()
                and is_arrow(head := file.peek(1000))
                and head.startswith(PARQUET_MARK)
            ):
                file.seek(0)
                return read_arrow(file, options)
            check_memory(os.fstat(file.fileno()).st_size)
            return _read(file.read(), options)
        except InputError as error:
            raise InputError(f"Cannot read {str(path)!r}. {error}") from None
        except MemoryError:
            raise InputError(
                f"Cannot read {str(path)!r}: it does not fit in the memory that is free. "
                "Split it, or save only the rows and columns that you need."
            ) from None
        except (
            pl.exceptions.PolarsError,
            pl.exceptions.PanicException,
            OSError,
            EOFError,
            zlib.error,
            lzma.LZMAError,
        ) as error:
            raise InputError(
                f"Cannot read {str(path)!r}: it is damaged ({error}). Write it again."
            ) from error


def _read(packed: bytes, options: Options) -> pl.DataFrame:
    stored, (member, sheet) = len(packed), unzip(packed, options.sheet)
    content, options = unpack(member, stored), options._replace(sheet=sheet)
    if content.startswith(WORKBOOK_MARKS):
        return read_workbook(content, stored, options)
    if is_r_file(content):
        return read_r_file(content, stored, options)
    if sheet is not None and member is not packed:
        raise InputError(f"It holds one file, which is not {sheet!r}. Leave out sheet=.")
    if is_arrow(content):
        return read_arrow(content, options)
    if form := statistical_format(content):
        return read_statistical(content, stored, form, options)
    return _read_text(content, options)


def _read_text(content: bytes, options: Options) -> pl.DataFrame:
    check_memory(len(content) * _BYTES_A_CHARACTER)
    table, separator = _split(decode(content, options.encoding), options)
    table = table.only(options.chosen(list(table.positions)))
    return typed(table, separator, options.for_columns(table.positions))


def _split(text: str, options: Options) -> tuple[TextTable, str]:
    with long_cells():
        try:
            lines = TextLines(text, options.separator)
            return find_table(lines, options.header_line, options), lines.separator
        except Unexpected:
            lines = TextLines(text, options.separator)
        return find_table(lines, options.header_line), lines.separator
