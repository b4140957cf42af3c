"""Writing results."""

import codecs
import io
import os
import sys
from contextlib import suppress
from pathlib import Path

import polars as pl

from survneighbors.errors import InputError
from survneighbors.runtime.files import replacing
from survneighbors.table.features import is_text

_FORMULA = r"^(\s*[=+\-@]|[\t\r])"
_NEGATIVE_NUMBER = r"^-[0-9]+(\.[0-9]+)?$"
_OTHER_FORMATS = (".xlsx", ".xls", ".parquet", ".arrow", ".feather", ".tsv", ".json", ".gz")
_ROWS_A_WRITE = 100_000


def prepare_console() -> None:
    """Lose no character on a standard output that is not UTF-8.

    A file or a pipe gets UTF-8, as `--out` does. A terminal keeps its encoding, since it would
    garble any other, and shows an escape for a character that it lacks.
    """
    if not isinstance(sys.stdout, io.TextIOWrapper):
        return
    encoding = sys.stdout.encoding if sys.stdout.isatty() else "utf-8"
    sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    if codecs.lookup(encoding).name != "utf-8":
        pl.Config.set_ascii_tables(True)


def check_destination(out: str | None, *inputs: str | None) -> None:
    """Before the work, so that none is lost to a slip in a path."""
    sources = [os.path.expanduser(path) for path in inputs if path]
    if out is None:
        if source := next(filter(_is_standard_output, sources), None):
            raise InputError(f"The output goes to the input {source}. Send it to another file.")
        return
    if os.path.expanduser(Path(out)).startswith("~"):
        raise InputError(f"--out {out} names an unknown home folder. Give the file's full path.")
    target = Path(os.path.realpath(os.path.expanduser(out)))
    if any(_is_same_file(target, source) for source in sources):
        raise InputError(f"--out {out} is also an input, and would be lost. Give another path.")
    if not target.parent.is_dir():
        raise InputError(f"--out {out} lies in a folder that does not exist. Create it first.")
    if target.is_dir():
        raise InputError(f"--out {out} is a folder. Give the path of a file to write.")


def _is_same_file(target: Path, source: str) -> bool:
    """Only the file system knows about hard links, and whether it ignores case."""
    with suppress(OSError):
        return target.samefile(source)
    return target == Path(os.path.realpath(source))


def _is_standard_output(source: str) -> bool:
    # A terminal may well be both input and output, and a captured stream has no descriptor.
    with suppress(OSError, ValueError, AttributeError):
        output = os.fstat(sys.stdout.fileno())
        return os.path.isfile(source) and os.path.samestat(output, os.stat(source))
    return False


def check_csv_name(out: str | None) -> None:
    if out is not None and Path(out).suffix.lower() in _OTHER_FORMATS:
        raise InputError(f"--out {out} would hold CSV under that name. End it in .csv.")


def write_csv(table: pl.DataFrame, out: str | None, *ids: str | None) -> None:
    """Whole numbers in the columns `ids` get no decimal point, though a file held floats."""
    table = pl.DataFrame([_whole(each) if each.name in ids else each for each in table])
    names = _inert(pl.Series(table.columns))
    columns = (_inert(series) if is_text(series) else series for series in table)
    table = pl.DataFrame(dict(zip(names, columns, strict=True)))
    if out is None:
        for start in range(0, len(table) or 1, _ROWS_A_WRITE):
            sys.stdout.write(table.slice(start, _ROWS_A_WRITE).write_csv(include_header=not start))
        sys.stdout.flush()
        return
    replaced = Path(out).expanduser().exists()
    with replacing(out) as file:
        table.write_csv(file)
    if replaced:
        print(f"Replaced {out}", file=sys.stderr)


def _whole(series: pl.Series) -> pl.Series:
    if not series.dtype.is_float():
        return series
    whole = series.alias("").cast(pl.Int64, strict=False)
    return whole.alias(series.name) if whole.cast(series.dtype).equals(series) else series


def _inert(series: pl.Series) -> pl.Series:
    """An apostrophe keeps a spreadsheet from running the text as a formula."""
    text = series.alias("").cast(pl.String)
    risky = text.str.contains(_FORMULA) & ~text.str.contains(_NEGATIVE_NUMBER)
    return ("'" + text).zip_with(risky, text)
