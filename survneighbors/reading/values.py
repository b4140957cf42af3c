"""From columns of text to numbers, Booleans, dates and labels."""

import polars as pl

from survneighbors.errors import InputError, warn
from survneighbors.reading.layout import TextTable
from survneighbors.reading.options import Options

_SPREADSHEET_ERRORS = ["#div/0!", "#name?", "#null!", "#num!", "#ref!", "#value!"]
_MISSING_NUMBER = ["na", "n/a", "nan", "null", "none", ".", *_SPREADSHEET_ERRORS]
"""In any case. Among labels, these may be labels."""
_OTHER_MARK = {".": ",", ",": "."}
_GROUPING = r"[ \u00a0\u202f'’]"
_WITH_UNIT = r"^(\p{Sc}\s?-?[\d.,]+|-?[\d.,]+\s?(%|\p{Sc}|\pL{1,6}))$"


def _number_pattern(mark: str) -> str:
    point, group = rf"\{mark}", rf"(\{_OTHER_MARK[mark]}|{_GROUPING})"
    whole = rf"([0-9]+|[1-9][0-9]{{0,2}}({group}[0-9]{{3}})+)"
    return rf"(?i)^[-+−]?(({whole}({point}[0-9]*)?|{point}[0-9]+)(e[-+]?[0-9]+)?|inf)$"


def typed(grid: TextTable, separator: str, options: Options) -> pl.DataFrame:
    """Every cell of a column counts towards its type, not just the first few."""
    columns = {series.name: without_missing(series, options) for series in grid.columns}
    numeric = {}
    for name, series in columns.items():
        if not options.is_text(name) and (cells := number_cells(series, grid.lines)) is not None:
            numeric[name] = cells
    mark = options.decimal or decimal_mark(list(numeric.values()), separator, grid.lines)
    for name, series in columns.items():
        if name in numeric:
            columns[name] = parse_numbers(numeric[name], mark, grid.lines)
        elif not options.is_text(name):
            columns[name] = not_numbers(series)
    return pl.DataFrame(columns)


def without_missing(series: pl.Series, options: Options) -> pl.Series:
    # Under its quoted name a series is ready for messages, and never taken for a pattern.
    quoted = series.alias(repr(series.name))
    return quoted.set(quoted.is_in(options.missing(series.name)), None)


def without_missing_numbers(series: pl.Series) -> pl.Series:
    return series.set(series.str.to_lowercase().is_in(_MISSING_NUMBER).fill_null(False), None)


def spells_number(cells: pl.Series) -> pl.Series:
    return cells.str.contains(_number_pattern(".")) | cells.str.contains(_number_pattern(","))


def first_cell(series: pl.Series, where: pl.Series, lines: pl.Series) -> str:
    at = where.arg_true()[0]
    return f"{series[at]!r} (column {series.name}, line {lines[at]})"


def number_cells(series: pl.Series, lines: pl.Series) -> pl.Series | None:
    """The cells of a numeric column, or None for another kind."""
    cells = without_missing_numbers(series)
    fits = spells_number(cells)
    if fits.sum() < cells.count() / 2 or (series.count() and not cells.count()):
        return None
    refuse_words(cells, fits, lines)
    if cells.str.contains(r"^[0-9]+$").all() and cells.str.contains(r"^(0[0-9]|[0-9]{20})").any():
        warn(
            f"Column {series.name} has leading zeros or too many digits for a number, "
            f"so it was read as labels. Confirm that with text=[{series.name}]."
        )
        return None
    return cells


def refuse_words(cells: pl.Series, fits: pl.Series, lines: pl.Series) -> None:
    if not fits.all():
        raise InputError(
            f"A column of numbers also holds {first_cell(cells, ~fits, lines)}. Correct it, name "
            f"it as missing with null_values=, or read the column as labels with "
            f"text=[{cells.name}]."
        )


def decimal_mark(columns: list[pl.Series], separator: str, lines: pl.Series) -> str:
    """One cell that can be read only one way settles it for the whole file."""
    proofs, doubts = {}, []
    for cells in columns:
        fits = {mark: cells.str.contains(_number_pattern(mark)) for mark in ".,"}
        for mark, other in _OTHER_MARK.items():
            if (only := fits[mark] & ~fits[other]).any():
                proofs[mark] = first_cell(cells, only, lines)
        # In a file with semicolons, a point may well group thousands.
        if (marked := cells.str.contains("[.,]" if separator == ";" else ",")).any():
            doubts.append(first_cell(cells, marked, lines))
    if len(proofs) > 1:
        raise InputError(
            f"It mixes decimal marks: {proofs['.']} and {proofs[',']}. Use one throughout."
        )
    if doubts and not proofs:
        raise InputError(
            f"In {doubts[0]} the mark may be decimal, or may group thousands. "
            'Say which is the decimal mark, with decimal="." or decimal=",".'
        )
    return next(iter(proofs), ".")


def parse_numbers(cells: pl.Series, mark: str, lines: pl.Series) -> pl.Series:
    if (misfit := ~cells.str.contains(_number_pattern(mark))).any():
        raise InputError(
            f"{first_cell(cells, misfit, lines)} is no number with the decimal mark {mark!r}. "
            "Correct it, or pass the other mark as decimal=."
        )
    plain = cells.str.replace_all(rf"\{_OTHER_MARK[mark]}|{_GROUPING}", "")
    plain = plain.str.replace_many([",", "−"], [".", "-"])
    whole = plain.cast(pl.Int64, strict=False)
    return whole if whole.count() == cells.count() > 0 else plain.cast(pl.Float64)


def not_numbers(series: pl.Series) -> pl.Series:
    lower = series.str.to_lowercase()
    if lower.is_in(["true", "false"]).all():
        return lower == "true"
    if series.str.contains(r"^\d{4}-\d\d-\d\d( 00:00:00)?$").all():
        dates = series.str.head(10).str.to_date("%Y-%m-%d", strict=False)
        if dates.count() == series.count():
            return dates
    if series.n_unique() > 8 and series.str.contains(_WITH_UNIT).sum() > series.count() / 2:
        warn(
            f"Column {series.name} has numbers with a unit, such as {series.drop_nulls()[0]!r}, "
            "so it was read as labels. Take the unit out to use it as numbers."
        )
    return series
