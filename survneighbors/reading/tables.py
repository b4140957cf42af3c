"""Reading a table from a file of any supported kind."""

import lzma
import os
import zlib
from collections.abc import Iterable, Mapping
from pathlib import Path

import polars as pl

from survneighbors.errors import InputError, one_of, whole_number
from survneighbors.reading.arrow import ARROW_MARKS, read_arrow
from survneighbors.reading.cells import decode, long_cells, text_lines
from survneighbors.reading.compression import check_memory, unpack
from survneighbors.reading.layout import find_table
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

    A file may be packed with gzip, bzip2 or xz. Workbooks need the extra `excel`, and the files
    of statistical programs the extra `statfiles`. A value that has a type in the file keeps it.

    The encoding, separator, decimal mark and header are detected; titles above the header,
    empty rows, stray spaces and R's row numbers are passed over. What is ambiguous is refused,
    with the argument that settles it.

    Args:
        path: The file.
        only: The columns to read, or a function that picks them from the list of all names.
        text: Columns to read as labels, whatever they hold. `NA` is then a label too.
        labels: Columns that held labels in another table, such as the training rows, and those
            labels. They are read as labels, and `NA` and the like are missing unless listed.
        null_values: Further spellings of a missing value, beyond `NA`, an empty cell and the like.
        separator: The character between cells.
        decimal: `"."` or `","`. In a workbook it has text cells converted, as a CSV file's are.
        encoding: Such as `"utf-8"` or `"cp1250"`.
        header_line: The line with the columns' names, counting from 1.
        sheet: The sheet of a workbook that has several with data, or the data frame of an R file.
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


def _read(content: bytes, options: Options) -> pl.DataFrame:
    stored, content = len(content), unpack(content)
    if content.startswith(ARROW_MARKS) and b"\0" in content[:1000]:
        return read_arrow(content, options)
    if content.startswith(WORKBOOK_MARKS):
        return read_workbook(content, stored, options)
    if form := statistical_format(content):
        return read_statistical(content, stored, form, options)
    if is_r_file(content):
        return read_r_file(content, stored, options)
    return _read_text(content, options)


def _read_text(content: bytes, options: Options) -> pl.DataFrame:
    check_memory(len(content) * _BYTES_A_CHARACTER)
    with long_cells():
        lines, separator = text_lines(decode(content, options.encoding), options.separator)
        grid = find_table(lines, options.header_line)
    chosen = set(options.chosen(list(grid.positions)))
    columns = [series for series in grid.columns if series.name in chosen]
    return typed(grid._replace(columns=columns), separator, options)
