"""From columns of text to numbers, Booleans, dates and labels."""

from functools import partial
from typing import NamedTuple

import polars as pl

from survneighbors.errors import InputError, warn
from survneighbors.reading.layout import ROW_NAME, TextTable
from survneighbors.reading.options import Options
from survneighbors.reading.plain_numbers import HEAD, PlainNumbers, plain_numbers
from survneighbors.reading.spelling import (
    GROUPING,
    MISSING_NUMBER,
    OTHER_MARK,
    number_pattern,
    tidied,
)
from survneighbors.reading.stored import without_null_values
from survneighbors.runtime.parallel import Workers

_ROWS_FOR_THREADS = 50_000
_MOST_CELLS_A_PROOF = 10
"""A slip of the finger must not multiply another column by 1,000 in silence."""
_WITH_UNIT = r"^(\p{Sc}\s?-?[\d.,]+|-?[\d.,]+\s?(%|\p{Sc}|\pL{1,6}))$"


def typed(table: TextTable, separator: str, options: Options) -> pl.DataFrame:
    """Every cell of a column counts towards its type, not just the first few."""
    workers = Workers(None if len(table.lines) > _ROWS_FOR_THREADS else 1)
    looked = workers.threaded(partial(_first_look, table, options), table.columns, "")
    columns = dict(zip((series.name for series in table.columns), looked, strict=True))
    numeric, telling = {}, []
    for name, column in columns.items():
        if isinstance(column, PlainNumbers):
            telling += [column.telling_cells()] if column.mark and not options.decimal else []
        elif (
            column.may_be_numbers and (cells := number_cells(column.cells, table.lines)) is not None
        ):
            numeric[name] = cells
            telling.append(cells)
    mark = options.decimal or decimal_mark(telling, separator, table.lines)

    def finished(name: str, column: _Text | PlainNumbers) -> pl.Series:
        if isinstance(column, PlainNumbers):
            agrees = column.mark in (None, mark)
            numbers = column.values if agrees else parse_numbers(column.cells, mark, table.lines)
        elif name in numeric:
            numbers = parse_numbers(numeric[name], mark, table.lines)
        else:
            return (
                column.cells
                if options.is_text(name)
                else not_numbers(column.cells, column.distinct)
            )
        # The code -99 may be written -99.0.
        return without_null_values(numbers, options.null_values)

    return pl.DataFrame({name: finished(name, each) for name, each in columns.items()})


class _Text(NamedTuple):
    cells: pl.Series
    distinct: pl.Series | None = None
    may_be_numbers: bool = False


def _first_look(table: TextTable, options: Options, series: pl.Series) -> _Text | PlainNumbers:
    """The numbers, if they are plain; else the cells, tidied. It gives no warning or error."""
    if parsed := table.numbers.get(series.name):
        return parsed._replace(cells=parsed.cells.alias(repr(series.name)))
    if options.is_text(series.name):
        return _Text(without_missing(series, options))
    missing = options.missing(series.name)
    if numbers := plain_numbers(series.alias(repr(series.name)), missing):
        return numbers
    cells = without_missing(series, options)
    if numbers := plain_numbers(cells, missing):
        return numbers
    distinct = cells.unique()
    fits = spells_number(distinct)
    # R numbers the rows that have no name of their own.
    return _Text(
        cells,
        distinct,
        not cells.count() or (fits.all() if series.name == ROW_NAME else fits.any()),
    )


def without_missing(series: pl.Series, options: Options) -> pl.Series:
    # Under its quoted name a series is ready for messages, and never taken for a pattern.
    quoted = tidied(series.alias(repr(series.name)))
    return quoted.set(quoted.is_in(options.missing(series.name)).fill_null(False), None)


def without_missing_numbers(series: pl.Series) -> pl.Series:
    return series.set(series.str.to_lowercase().is_in(MISSING_NUMBER).fill_null(False), None)


def spells_number(cells: pl.Series) -> pl.Series:
    return cells.str.contains(number_pattern(".")) | cells.str.contains(number_pattern(","))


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
    if _are_codes(cells):
        warn(
            f"Column {series.name} has leading zeros or too many digits for a number, "
            f"so it was read as labels. Confirm that with text=[{series.name}]."
        )
        return None
    return cells


def _are_codes(cells: pl.Series) -> bool:
    """Whole numbers that would lose a zero or a digit."""
    if cells.str.contains(r"^[0-9]+$").all() and cells.str.contains("^0[0-9]").any():
        return True
    if cells.cast(pl.Int64, strict=False).null_count() == cells.null_count():
        return False
    mostly_long = cells.str.contains(r"^[-+]?[0-9]{16,}$").sum() > cells.count() / 2
    return mostly_long or cells.str.contains(r"^[-+]?[0-9]+$").all()


def refuse_words(cells: pl.Series, fits: pl.Series, lines: pl.Series) -> None:
    if not fits.all():
        raise InputError(
            f"A column of numbers also holds {first_cell(cells, ~fits, lines)}. Correct it, name "
            f"it as missing with null_values=, or read the column as labels with "
            f"text=[{cells.name}]."
        )


def decimal_mark(columns: list[pl.Series], separator: str, lines: pl.Series) -> str:
    """One cell that can be read only one way settles it for the whole file."""
    proofs, table_warnings, unproven, support = {}, [], [], 0
    for cells in columns:
        fits = {mark: cells.str.contains(number_pattern(mark)) for mark in ".,"}
        for mark, other in OTHER_MARK.items():
            if (only := fits[mark] & ~fits[other]).any():
                proofs[mark] = first_cell(cells, only, lines)
        if (decided := fits["."] != fits[","]).any():
            support += int(decided.head(HEAD).sum())
        else:
            unproven.append(cells)
        # In a file with semicolons, a point may well group thousands.
        if (marked := cells.str.contains("[.,]" if separator == ";" else ",")).any():
            table_warnings.append(first_cell(cells, marked, lines))
    if len(proofs) > 1:
        raise InputError(
            f"It mixes decimal marks: {proofs['.']} and {proofs[',']}. Use one throughout."
        )
    if table_warnings and not proofs:
        raise InputError(
            f"In {table_warnings[0]} the mark may be decimal, or may group thousands. "
            'Say which is the decimal mark, with decimal="." or decimal=",".'
        )
    mark = next(iter(proofs), ".")
    for cells in unproven if proofs else ():
        grouped = cells.head(HEAD).str.contains(OTHER_MARK[mark], literal=True)
        if grouped.sum() > _MOST_CELLS_A_PROOF * support:
            warn(
                f"In {first_cell(cells, grouped, lines)} and the like, the mark was taken to group "
                f"thousands, only because of {proofs[mark]} and few others. Correct those, or "
                f'confirm it with decimal="{mark}".'
            )
    return mark


def parse_numbers(cells: pl.Series, mark: str, lines: pl.Series) -> pl.Series:
    if (misfit := ~cells.str.contains(number_pattern(mark))).any():
        raise InputError(
            f"{first_cell(cells, misfit, lines)} is no number with the decimal mark {mark!r}. "
            "Correct it, or pass the other mark as decimal=."
        )
    plain = cells.str.replace_all(rf"\{OTHER_MARK[mark]}|{GROUPING}", "")
    plain = plain.str.replace_many([",", "−"], [".", "-"])
    whole = plain.cast(pl.Int64, strict=False)
    return whole if whole.count() == cells.count() > 0 else plain.cast(pl.Float64)


def not_numbers(series: pl.Series, distinct: pl.Series | None = None) -> pl.Series:
    distinct = series.unique() if distinct is None else distinct
    if distinct.str.contains("^(?i-u:true|false)$").all():
        return series.str.len_bytes() == len("true")
    if distinct.str.contains(r"^\d{4}-\d\d-\d\d( 00:00:00)?$").all():
        dates = series.str.head(10).str.to_date("%Y-%m-%d", strict=False)
        if dates.count() == series.count():
            return dates
    with_unit = len(distinct) > 8 and distinct.str.contains(_WITH_UNIT).any()
    if with_unit and series.str.contains(_WITH_UNIT).sum() > series.count() / 2:
        warn(
            f"Column {series.name} has numbers with a unit, such as {series.drop_nulls()[0]!r}, "
            "so it was read as labels. Take the unit out to use it as numbers."
        )
    return series
