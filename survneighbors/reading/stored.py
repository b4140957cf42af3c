"""Columns that a file stores with a type: their value labels, and the caller's options."""

from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import polars as pl

from survneighbors.errors import InputError, listing, warn
from survneighbors.reading.options import Options
from survneighbors.table.features import is_text
from survneighbors.table.frames import unnamed


class Variable(NamedTuple):
    values: pl.Series
    value_labels: Mapping[Any, str] = {}
    warning: str | None = None
    """A warning for whoever reads this column."""


def spell_number(number: float) -> str:
    """The shortest text that gives the number back, without a point if it is whole."""
    return str(int(number)) if number % 1 == 0 and abs(number) < 2**63 else repr(number)


def labeled_table(variables: dict[str, Variable], options: Options) -> pl.DataFrame:
    chosen = options.chosen(list(variables))
    options = options.for_columns(chosen.values())
    return pl.DataFrame(
        {name: _labeled(name, variables[own], options) for own, name in chosen.items()}
    )


def without_null_values(series: pl.Series, null_values: list[str]) -> pl.Series:
    if not null_values:
        return series
    values = unnamed(series)
    if is_text(values):
        gaps = values.cast(pl.String).is_in(null_values)
    elif values.dtype.is_numeric():
        numbers = []
        for word in null_values:
            with suppress(ValueError):
                numbers.append(float(word))
        gaps = values.cast(pl.Float64).is_in(numbers)
    else:
        return series
    return pl.select(pl.when(~gaps).then(values)).to_series().alias(series.name)


def as_text(series: pl.Series) -> pl.Series:
    if is_text(series):
        return series
    if series.dtype == pl.Duration:
        return unnamed(series).dt.to_string("polars").alias(series.name)
    if series.dtype.is_nested():
        raise InputError(f"Column {series.name!r} is {series.dtype}. Leave it out of text=.")
    return unnamed(series).cast(pl.String).alias(series.name)


def _labeled(name: str, variable: Variable, options: Options) -> pl.Series:
    if variable.warning:
        warn(variable.warning)
    values = without_null_values(unnamed(variable.values), options.null_values)
    # Labels of Stata's and SAS's missing values have letters for codes.
    labels = {
        code: label
        for code, label in variable.value_labels.items()
        if isinstance(code, str) == (values.dtype == pl.String) and code == code and label
    }
    if not labels or not (values.dtype.is_numeric() or values.dtype == pl.String):
        if options.is_text(name) and values.dtype.is_float():
            return _as_levels(values, {}).cast(pl.String)
        return as_text(values) if options.is_text(name) else values
    absent = [code for code, label in labels.items() if label in options.null_values]
    values = without_null_values(values, list(map(str, absent)))
    labels = {code: label for code, label in labels.items() if code not in absent}
    codes = set(values.drop_nulls().unique())
    if codes <= set(labels) or options.is_text(name) or values.dtype == pl.String:
        return _as_levels(values, labels)
    # An age with a label for 999 is still a number.
    if used := [f"{_spell(code)} = {labels[code]}" for code in sorted(codes & set(labels))]:
        warn(
            f"Column {name!r} has labels for only some of its values ({listing(used)}), so it was "
            "read as numbers. Name codes that mean a missing value with null_values=, "
            f"or read the column as labels with text=[{name!r}]."
        )
    return values


def _spell(code: Any) -> str:
    return code if isinstance(code, str) else spell_number(code)


def _as_levels(values: pl.Series, labels: Mapping[Any, str]) -> pl.Series:
    """An Enum in the order of the codes. Codes that share a label stay apart."""
    present = values.drop_nulls().unique()
    names = {code: labels.get(code, _spell(code)) for code in sorted({*labels, *present})}
    counts = Counter(names.values())
    levels = {
        code: name if counts[name] == 1 else f"{name} ({_spell(code)})"
        for code, name in names.items()
    }
    spelled = pl.Series([levels[code] for code in present], dtype=pl.String)
    text = values.replace_strict(present, spelled, default=None, return_dtype=pl.String)
    return text.cast(pl.String).cast(pl.Enum(list(levels.values())))
