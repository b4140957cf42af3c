"""Reading Parquet and Arrow files."""

import io

import polars as pl

from survneighbors.errors import warn
from survneighbors.reading.compression import check_memory
from survneighbors.reading.options import Options
from survneighbors.reading.stored import as_text, without_null_values
from survneighbors.table.frames import UNNAMED_INDEX

ARROW_MARKS = (b"PAR1", b"ARROW1", b"\xff\xff\xff\xff")
_SAMPLE_ROWS = 64


def read_arrow(content: bytes, options: Options) -> pl.DataFrame:
    table = whole_table(content)
    index = list(filter(UNNAMED_INDEX.fullmatch, table.columns))
    chosen = options.chosen(table.columns, hidden=index)
    if options.only is None and not all(table[name].dtype.is_integer() for name in index):
        warn(
            "The file's pandas index has no name, so it was left out, although it holds more than "
            "row numbers. To keep it, name it with rename_axis before saving."
        )
    columns = (without_null_values(table[name], options.null_values) for name in chosen)
    return pl.DataFrame([as_text(each) if each.name in options.text else each for each in columns])


def whole_table(content: bytes) -> pl.DataFrame:
    if content.startswith(b"PAR1"):
        query = pl.scan_parquet(io.BytesIO(content))
    elif content.startswith(b"ARROW1"):
        query = pl.scan_ipc(io.BytesIO(content))
    else:
        return pl.read_ipc_stream(io.BytesIO(content))
    # A constant column takes no room in the file, so the file's size tells nothing.
    empty = pl.DataFrame(schema=query.collect_schema()).clear(_SAMPLE_ROWS)
    row_bytes = empty.estimated_size() / _SAMPLE_ROWS + 16 * empty.dtypes.count(pl.String())
    check_memory(query.select(pl.len()).collect().item() * row_bytes)
    return query.collect()
