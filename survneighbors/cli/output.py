"""Writing results."""

import sys
from pathlib import Path

import polars as pl

from survneighbors.errors import InputError
from survneighbors.runtime.files import replacing
from survneighbors.table.features import is_text

_FORMULA = r"^(\s*[=+\-@]|[\t\r])"
_NEGATIVE_NUMBER = r"^-[0-9]+(\.[0-9]+)?$"
_OTHER_FORMATS = (".xlsx", ".xls", ".parquet", ".arrow", ".feather", ".tsv", ".json", ".gz")
_ROWS_A_WRITE = 100_000


def check_destination(out: str | None, *inputs: str | None) -> None:
    """Before the work, so that none is lost to a slip in a path."""
    if out is None:
        return
    if Path(out).resolve() in [Path(path).resolve() for path in inputs if path]:
        raise InputError(f"--out {out} is also an input, and would be lost. Give another path.")
    if not Path(out).resolve().parent.is_dir():
        raise InputError(f"--out {out} lies in a folder that does not exist. Create it first.")


def check_csv_name(out: str | None) -> None:
    if out is not None and Path(out).suffix.lower() in _OTHER_FORMATS:
        raise InputError(f"--out {out} would hold CSV under that name. End it in .csv.")


def write_csv(table: pl.DataFrame, out: str | None) -> None:
    names = _inert(pl.Series(table.columns))
    columns = (_inert(series) if is_text(series) else series for series in table)
    table = pl.DataFrame(dict(zip(names, columns, strict=True)))
    if out is None:
        for start in range(0, len(table) or 1, _ROWS_A_WRITE):
            sys.stdout.write(table.slice(start, _ROWS_A_WRITE).write_csv(include_header=not start))
        sys.stdout.flush()
        return
    replaced = Path(out).exists()
    with replacing(out) as file:
        table.write_csv(file)
    if replaced:
        print(f"Replaced {out}", file=sys.stderr)


def _inert(series: pl.Series) -> pl.Series:
    """An apostrophe keeps a spreadsheet from running the text as a formula."""
    text = series.alias("").cast(pl.String)
    risky = text.str.contains(_FORMULA) & ~text.str.contains(_NEGATIVE_NUMBER)
    return ("'" + text).zip_with(risky, text)
