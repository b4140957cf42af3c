"""Columns of numbers in their plainest spelling, which polars can cast with nothing to check."""

from typing import NamedTuple

import polars as pl

from survneighbors.reading.spelling import MISSING_NUMBER, OTHER_MARK, number_pattern, tidied

HEAD = 100
_LARGEST = 1e15
"""Beyond this may lie whole numbers that are too long to be held exactly."""


class PlainNumbers(NamedTuple):
    values: pl.Series
    cells: pl.Series
    """As they are spelled, with nulls where `values` has them."""
    mark: str | None
    """The decimal mark with which they were read; None for whole numbers."""

    def head_proves_mark(self) -> bool:
        """Whether one of the first cells cannot be read with the other mark."""
        other = number_pattern(OTHER_MARK[self.mark or "."])
        return not self.cells.head(HEAD).str.contains(other).all()

    def telling_cells(self) -> pl.Series:
        """All fit their own mark, so the first that does not fit the other says all they can."""
        return self.cells.head(HEAD) if self.head_proves_mark() else self.cells


def fit_a_float(values: pl.Series) -> bool:
    return (values.abs() < _LARGEST).all()


def plain_numbers(cells: pl.Series, missing: list[str]) -> PlainNumbers | None:
    """None wherever a cell needs a closer look. `missing` are the spellings of no value."""
    if numeric := [word for word in missing if any(map(str.isdigit, word))]:
        cells = cells.set(cells.is_in(numeric).fill_null(False), None)
    head = cells.head(HEAD)
    for mark in (None, ",") if head.str.contains(",", literal=True).any() else (None, "."):
        if _cast(head, mark, missing) is None or (values := _cast(cells, mark, missing)) is None:
            continue
        if values.null_count() > cells.null_count():
            cells = cells.set(values.is_null(), None)
        sound = _without_leading_zeros(cells) if mark is None else fit_a_float(values)
        return PlainNumbers(values, cells, mark) if sound and values.count() else None
    return None


def _cast(cells: pl.Series, mark: str | None, missing: list[str]) -> pl.Series | None:
    """None if a cell fails that is no missing value."""
    if mark == ",":
        if (points := cells.str.contains(".", literal=True)).any() and (
            cells.filter(points) != "."
        ).any():
            return None
        values = cells.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    else:
        values = cells.cast(pl.Float64 if mark else pl.Int64, strict=False)
    if mark:
        values = values.fill_nan(None)
    if values.null_count() == cells.null_count():
        return values
    failed = tidied(cells.filter(values.is_null()).drop_nulls().unique())
    known = failed.is_in(missing) | failed.str.to_lowercase().is_in(MISSING_NUMBER)
    return values if known.all() else None


def _without_leading_zeros(cells: pl.Series) -> bool:
    return not (cells.str.starts_with("0") & (cells.str.len_bytes() > 1)).any()
