"""The columns of the strata, as one category."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from survneighbors.errors import InputError
from survneighbors.runtime.arrays import Indices
from survneighbors.table.features import is_text
from survneighbors.table.frames import subject_codes, unnamed


def stratum_name(columns: Sequence[str]) -> str:
    return ", ".join(columns)


def with_stratum(features: list[pl.Series], strata: Sequence[pl.Series]) -> list[pl.Series]:
    return [*features, stratum_labels(strata)] if strata else features


def stratum_labels(columns: Sequence[pl.Series]) -> pl.Series:
    """Text, such as `"female, 3"`. It is missing if any part is."""
    if len(columns) == 1 and is_text(columns[0]):
        return columns[0]
    parts = pl.DataFrame({str(at): _as_text(each) for at, each in enumerate(columns)})
    if len(columns) > 1:
        # Otherwise "a, b" beside "c" would be the stratum of "a" beside "b, c".
        parts = parts.select(pl.all().str.replace_all(r"[\\,]", r"\$0"))
    labels = parts.select(pl.concat_str(pl.all(), separator=", ")).to_series()
    return labels.alias(stratum_name([each.name for each in columns]))


def _as_text(column: pl.Series) -> pl.Series:
    """A whole number is the same label with a point or without."""
    values = unnamed(column)
    if values.dtype.is_nested() or values.dtype in (pl.Duration, pl.Binary):
        raise InputError(f"Column {column.name!r} is {column.dtype}. Give it labels or numbers.")
    if values.dtype.is_float():
        text = values.fill_nan(None).cast(pl.String)
        return text.str.strip_suffix(".0").replace("-0", "0")
    return values.cast(pl.String)


def stratum_codes(columns: Sequence[pl.Series]) -> Indices:
    """0, 1, … for the combinations that occur. A missing value is refused."""
    codes = np.zeros(len(columns[0]), np.int64)
    for each in columns:
        codes = np.unique(len(codes) * codes + subject_codes(each, "stratum"), return_inverse=True)[
            1
        ]
    return codes.astype(np.int32)
