"""Reading a table from a file of any supported kind."""

import gzip
import io
import os
import zlib
from collections.abc import Callable, Iterable
from pathlib import Path

import polars as pl

from survneighbors.errors import InputError, one_of, whole_number
from survneighbors.reading.cells import decode, sheet_lines, text_lines
from survneighbors.reading.layout import find_table
from survneighbors.reading.values import typed
from survneighbors.table.frames import column

ColumnChoice = Iterable[str] | Callable[[list[str]], Iterable[str]]

_TYPED_FORMATS = {
    b"PAR1": pl.read_parquet,
    b"ARROW1": pl.read_ipc,
    b"\xff\xff\xff\xff": pl.read_ipc_stream,
}
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_table(
    path: str | os.PathLike[str],
    *,
    only: ColumnChoice | None = None,
    text: Iterable[str] = (),
    null_values: Iterable[str] = (),
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header_line: int | None = None,
    sheet: str | None = None,
) -> pl.DataFrame:
    """Read CSV, TSV (either may be gzipped), Parquet, Arrow or Excel, whatever the file's name.

    The encoding, separator, decimal mark and header are detected; titles above the header,
    empty rows, stray spaces and R's row numbers are passed over. What is ambiguous is refused,
    with the argument that settles it.

    Args:
        path: The file.
        only: The columns to read, or a function that picks them from the list of all names.
        text: Columns to read as labels, whatever they hold.
        null_values: Further spellings of a missing value, beyond `NA`, an empty cell and the like.
        separator: The character between cells.
        decimal: `"."` or `","`.
        encoding: Such as `"utf-8"` or `"cp1250"`.
        header_line: The line with the columns' names, counting from 1.
        sheet: The sheet of a workbook that has several with data.
    """
    content = Path(path).expanduser().read_bytes()
    if decimal is not None:
        one_of("decimal", decimal, (".", ","))
    if header_line is not None:
        whole_number("header_line", header_line)
    try:
        content = gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content
        for mark, read in _TYPED_FORMATS.items():
            if content.startswith(mark) and b"\0" in content[:1000]:
                return pl.DataFrame(_keep(read(io.BytesIO(content)).get_columns(), only))  # type: ignore[operator]
        if content.startswith(_WORKBOOKS):
            lines, separator = sheet_lines(content, sheet), ""
        else:
            lines, separator = text_lines(decode(content, encoding), separator)
        grid = find_table(lines, header_line)
        grid = grid._replace(columns=_keep(grid.columns, only))
        return typed(grid, separator, decimal, _names(text), _names(null_values))
    except InputError as error:
        raise InputError(f"Cannot read {str(path)!r}. {error}") from None
    except (
        pl.exceptions.PolarsError,
        pl.exceptions.PanicException,
        OSError,
        EOFError,
        zlib.error,
    ) as error:
        raise InputError(
            f"Cannot read {str(path)!r}: it is damaged ({error}). Write it again."
        ) from error


def _names(given: Iterable[str]) -> list[str]:
    return [given] if isinstance(given, str) else list(map(str, given))


def _keep(columns: list[pl.Series], only: ColumnChoice | None) -> list[pl.Series]:
    if only is None:
        return columns
    header = pl.DataFrame([series.clear() for series in columns])
    wanted = _names(only(header.columns) if callable(only) else only)
    found = {column(header, name, "needed").name for name in wanted}
    return [series for series in columns if series.name in found]
