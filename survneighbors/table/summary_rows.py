"""Recognizing a line of totals that was read as a subject."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import polars as pl

from survneighbors.errors import InputError, warn
from survneighbors.table.features import Feature, is_text
from survneighbors.table.frames import floats, unnamed

_SUMMARY = re.compile(
    r"\W*((grand |sub-? ?)?totals?|sum(me|ma)?|mean|average|median"
    r"|gesamt|totaal|totale|合计|合計)\W*",
    re.IGNORECASE,
)
_COLUMNS = 30


@contextmanager
def naming_summary_rows(frame: pl.DataFrame, known: Sequence[Feature] = ()) -> Iterator[None]:
    """A warning if the block goes through. If it refuses the table, that row is blamed."""
    found = _summary_row(frame, {level for feature in known for level in feature.levels})
    if found is None:
        yield
        return
    row, sign = found
    message = f"Row {row}, counting from 0, looks like a summary and not a subject: {sign}."
    try:
        yield
    except InputError:
        raise InputError(f"{message} Delete that row.") from None
    warn(f"{message} If it is one, delete it.")


def _summary_row(frame: pl.DataFrame, labels: set[str]) -> tuple[int, str] | None:
    if len(frame) < 3:
        return None
    columns = [frame.to_series(at) for at in range(min(frame.width, _COLUMNS))]
    for series in filter(is_text, columns):
        for row in (len(frame) - 3, len(frame) - 2, len(frame) - 1, 0):
            cell = series[row] or ""
            if (
                _SUMMARY.fullmatch(cell)
                and cell not in labels
                and (unnamed(series) == cell).sum() == 1
            ):
                return row, f"column {series.name!r} says {cell!r}"
    sums = []
    for series in columns:
        if series.dtype.is_numeric() and series[-1] is not None:
            values = floats(series)
            if not np.isclose(np.nansum(values[:-1]), values[-1], rtol=1e-6, atol=0):
                return None
            # Values of both signs can sum to one of their own by chance.
            stands_out = abs(values[-1]) > np.nanmax(np.abs(values[:-1]), initial=0)
            sums += [series.name] * int(stands_out and np.count_nonzero(values[:-1]) >= 3)
    if len(sums) > 1 or (sums and len(frame) > 6):
        return len(frame) - 1, f"column {sums[0]!r} has the sum of the rows above"
    return None
