"""Reading Parquet and Arrow files."""

import io
from typing import BinaryIO

import polars as pl

from survneighbors.errors import warn
from survneighbors.reading.compression import check_memory
from survneighbors.reading.options import Options
from survneighbors.reading.stored import as_text, without_null_values
from survneighbors.table.frames import UNNAMED_INDEX

PARQUET_MARK = b"PAR1"
_MARKS = (PARQUET_MARK, b"ARROW1", b"\xff\xff\xff\xff")
_SAMPLE_ROWS = 64


def is_arrow(head: bytes) -> bool:
    return head.startswith(_MARKS) and b"\0" in head[:1000]


def read_arrow(source: bytes | BinaryIO, options: Options) -> pl.DataFrame:
    """An open file is Parquet, of which only the chosen columns are read."""
    query = _scan(source)
    schema = query.collect_schema()
    index = list(filter(UNNAMED_INDEX.fullmatch, schema))
    chosen = options.chosen(schema.names(), hidden=index)
    if options.only is None and not all(schema[name].is_integer() for name in index):
        warn(
            "The file's pandas index has no name, so it was left out, although it holds more than "
            "row numbers. To keep it, name it with rename_axis before saving."
        )
    # A name such as ^a$ would be taken for a pattern.
    plain = {name: str(at) for at, name in enumerate(schema)}
    table = _collect(query.rename(plain).select(plain[name] for name in chosen))
    text = options.for_columns(chosen.values()).text
    columns = (
        without_null_values(table[plain[own]].alias(name), options.null_values)
        for own, name in chosen.items()
    )
    return pl.DataFrame([as_text(each) if each.name in text else each for each in columns])


def whole_table(content: bytes) -> pl.DataFrame:
    return _collect(_scan(content))


def _scan(source: bytes | BinaryIO) -> pl.LazyFrame:
    if not isinstance(source, bytes):
        return pl.scan_parquet(source)
    if source.startswith(PARQUET_MARK):
        return pl.scan_parquet(io.BytesIO(source))
    if source.startswith(b"ARROW1"):
        return pl.scan_ipc(io.BytesIO(source))
    return pl.read_ipc_stream(io.BytesIO(source)).lazy()


def _collect(query: pl.LazyFrame) -> pl.DataFrame:
    # A constant column takes no room in the file, so the file's size tells nothing.
    empty = pl.DataFrame(schema=query.collect_schema()).clear(_SAMPLE_ROWS)
    row_bytes = empty.estimated_size() / _SAMPLE_ROWS + 16 * empty.dtypes.count(pl.String())
    check_memory(query.select(pl.len()).collect().item() * row_bytes)
    return query.collect()
