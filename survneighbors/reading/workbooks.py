"""Reading a sheet of a workbook, where every cell has a type of its own."""

import io
from datetime import date, datetime, time, timedelta
from typing import Any

import polars as pl

from survneighbors.errors import InputError, listing, warn
from survneighbors.reading import values
from survneighbors.reading.compression import ZIP_MARK
from survneighbors.reading.layout import find_table
from survneighbors.reading.libraries import failures_as, import_reader
from survneighbors.reading.options import Options
from survneighbors.reading.stored import spell_number
from survneighbors.reading.workbook_limits import check_workbook

WORKBOOK_MARKS = (ZIP_MARK, b"\xd0\xcf\x11\xe0")


def read_workbook(content: bytes, stored: int, options: Options) -> pl.DataFrame:
    rows = _sheet_rows(content, stored, options.sheet)
    # The header is found, and messages are worded, by the cells as text.
    lines = ((at + 1, list(map(_spell, row))) for at, row in enumerate(rows))
    table = find_table(lines, options.header_line)
    table = table.only(options.chosen(list(table.positions)))
    options, body = options.for_columns(table.positions), [rows[line - 1] for line in table.lines]
    columns = {}
    for series, (name, position) in zip(table.columns, table.positions.items(), strict=True):
        spelled, cells = values.without_missing(series, options), [row[position] for row in body]
        columns[name] = (
            spelled if options.is_text(name) else _column(cells, spelled, table.lines, options)
        )
    return pl.DataFrame(columns)


def _sheet_rows(content: bytes, stored: int, sheet: str | None) -> list[list[Any]]:
    calamine = import_reader("python_calamine", "excel", "an Excel workbook")
    with failures_as("It is not a readable workbook", "Save it again, or as CSV."):
        if content.startswith(ZIP_MARK):
            check_workbook(content, stored)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        shown = [
            s.name for s in book.sheets_metadata if s.visible == calamine.SheetVisibleEnum.Visible
        ]

        def with_data(names: list[str]) -> dict[str, Any]:
            return {name: each for name in names if (each := book.get_sheet_by_name(name)).height}

        # A hidden sheet holds lists for drop-downs and the like, unless it is all there is.
        first = shown if sheet is None else [sheet] * (sheet in book.sheet_names)
        filled = with_data(first) or with_data(book.sheet_names)
        if not filled:
            return []
        if len(filled) > 1 or sheet not in (None, *filled):
            raise InputError(
                f"Its sheets with data are: {listing(filled)}. Choose one with sheet=."
            )
        # An error cell, such as #NAME?, arrives as an empty one.
        return filled.popitem()[1].to_python(skip_empty_area=False)


def _spell(cell: Any) -> str:
    if isinstance(cell, bool):
        return str(cell).lower()
    if isinstance(cell, float):
        return spell_number(cell)
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(abs(cell.total_seconds())), 60)
        return f"{'-' if cell.days < 0 else ''}{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return str(cell)


def _column(cells: list[Any], spelled: pl.Series, lines: pl.Series, options: Options) -> pl.Series:
    """The type that the cells share. Only where they differ is anything decided."""
    if all(isinstance(cell, str) for cell in cells):
        return _text_cells(spelled, lines, options)
    present = values.without_missing_numbers(spelled)
    cells = [None if gap else cell for cell, gap in zip(cells, present.is_null(), strict=True)]
    kinds = set(map(type, cells)) - {type(None)}
    if kinds & {int, float}:
        return _with_numbers(cells, spelled, present, lines, options)
    if kinds in ({bool}, {date}, {time}):
        return pl.Series(cells)
    if kinds and kinds <= {date, datetime}:
        return pl.Series([datetime.combine(c, time()) if type(c) is date else c for c in cells])
    if kinds and kinds <= {time, timedelta}:
        return pl.Series([_since_midnight(c) if type(c) is time else c for c in cells])
    # A column with both true cells and text that spells them, such as dates, has one meaning.
    return _text_cells(spelled, lines, options) if kinds <= {str} else values.not_numbers(spelled)


def _since_midnight(clock: time) -> timedelta:
    return datetime.combine(date.min, clock) - datetime.min


def _text_cells(spelled: pl.Series, lines: pl.Series, options: Options) -> pl.Series:
    """Text stays text, unless `decimal=` asks for it to be read as the cells of a CSV file are."""
    if not spelled.count():
        return spelled.cast(pl.Float64)
    if options.decimal:
        numbers = values.number_cells(spelled, lines)
        if numbers is None:
            return values.not_numbers(spelled)
        return values.parse_numbers(numbers, options.decimal, lines)
    present = values.without_missing_numbers(spelled)
    if present.count() and values.spells_number(present).all():
        _warn_of_text(present, "numbers")
    elif (kind := values.not_numbers(spelled).dtype) != pl.String:
        _warn_of_text(spelled, "dates" if kind == pl.Date else "Booleans")
    return spelled


def _warn_of_text(cells: pl.Series, kind: str) -> None:
    mark = "," if cells.str.contains(",").any() and not cells.str.contains(r"\.").any() else "."
    warn(
        f"Column {cells.name} has {kind} stored as text, so it was read as labels. Confirm that "
        f'with text=[{cells.name}], or have text cells converted with decimal="{mark}".'
    )


def _with_numbers(
    cells: list[Any], spelled: pl.Series, present: pl.Series, lines: pl.Series, options: Options
) -> pl.Series:
    """A column with number cells, which are never parsed, and perhaps with others."""
    numbers = pl.Series([c if type(c) in (int, float) else None for c in cells], dtype=pl.Float64)
    others = present.set(numbers.is_not_null(), None)
    if others.count():
        fits = values.spells_number(others)
        if numbers.count() + fits.sum() < present.count() / 2:
            return spelled
        values.refuse_words(others, fits, lines)
        # A number cell holds 15 digits, so longer ids are typed as text.
        if others.str.contains("^[0-9]{16,}$").any() or (
            not options.decimal
            and (others.count() > numbers.count() or others.str.contains("^0[0-9]").any())
        ):
            _warn_of_text(others, "numbers")
            return spelled
        mark = options.decimal or values.decimal_mark([others], "", lines)
        if not options.decimal:
            warn(
                f"The text {values.first_cell(others, others.is_not_null(), lines)} stands among "
                f'numbers, so it was read as one. Confirm that with decimal="{mark}", '
                f"or read the column as labels with text=[{others.name}]."
            )
        numbers = numbers.fill_null(values.parse_numbers(others, mark, lines).cast(pl.Float64))
    is_whole = ((numbers == numbers.round()) & (numbers.abs() < 2.0**63)).all()
    return numbers.cast(pl.Int64) if is_whole else numbers
