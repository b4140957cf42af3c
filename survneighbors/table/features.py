"""Feature columns as one float64 matrix: categories as codes, missing values as NaN."""

import re
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from survneighbors.errors import InputError, counted
from survneighbors.runtime.arrays import Floats, Offsets, quantiles
from survneighbors.table.frames import floats, refuse_rows, unnamed

FEWEST_BLANKS, _LEAST_SHARE = 10, 0.05


class Feature(NamedTuple):
    name: str
    levels: tuple[str, ...] = ()
    """A category's labels, in the order of their codes. A numeric feature has none."""
    blank_code: int | None = None
    """The level that stands for a missing label, if the category has one."""
    flag_of: int | None = None
    """For a flag that marks where a number is missing, that number's position."""
    is_stratum: bool = False
    rare_code: int | None = None
    """In a model without rows, the level that every label counts as which it does not name."""


def with_blanks(features: tuple[Feature, ...], positions: Iterable[int]) -> tuple[Feature, ...]:
    """For their missing values, these categories gain a level, and these numbers a last column."""
    columns, flags, names = list(features), [], {feature.name for feature in features}
    for position in positions:
        name, levels = features[position][:2]
        if levels:
            columns[position] = features[position]._replace(
                levels=(*levels, new_name("(missing)", levels)), blank_code=len(levels)
            )
        else:
            flags.append(Feature(new_name("(missing)", names, f"{name} "), flag_of=position))
    return (*columns, *flags)


def blank_positions(features: Sequence[Feature]) -> list[int]:
    """The positions that `with_blanks` was given."""
    marked = [(each.blank_code, each.flag_of) != (None, None) for each in features]
    return np.sort(source_columns(features)[marked]).tolist()


def blanks_needed(subjects: float) -> float:
    """Fewer are imputed, or their outcomes would be those of every later blank."""
    return max(min(FEWEST_BLANKS, _LEAST_SHARE * subjects), 1)


def new_name(word: str, taken: Collection[str], start: str = "") -> str:
    while start + word in taken:
        word = f"({word})"
    return start + word


def source_columns(features: Sequence[Feature]) -> Offsets:
    """For each feature, the table's column that it comes from."""
    return np.array(
        [at if each.flag_of is None else each.flag_of for at, each in enumerate(features)], np.int64
    )


def is_text(series: pl.Series) -> bool:
    return series.dtype in (pl.String, pl.Categorical, pl.Enum)


def describe(series: pl.Series) -> Feature:
    """An Enum keeps its order of levels, as an R factor does; other labels are sorted."""
    if series.null_count() == len(series):
        raise InputError(f"Feature {series.name!r} has no values. List the others with features=.")
    if not is_text(series):
        return Feature(series.name)
    ordered = series if series.dtype == pl.Enum else series.cast(pl.String)
    return Feature(series.name, tuple(unnamed(ordered).drop_nulls().unique().sort()))


def extend(features: Sequence[Feature], columns: Sequence[pl.Series]) -> tuple[Feature, ...]:
    """The features, with codes also for the columns' labels that they lack."""
    return tuple(
        each._replace(levels=each.levels + tuple(_unseen(each, columns[at])))
        if each.levels
        else each
        for at, each in enumerate(features)
    )


def encode(features: Sequence[Feature], columns: Sequence[pl.Series]) -> Floats:
    matrix = np.empty((len(columns[0]), len(features)))
    for position, feature in enumerate(features):
        if feature.flag_of is not None:
            matrix[:, position] = np.isnan(matrix[:, feature.flag_of])
        elif feature.levels:
            matrix[:, position] = _codes(feature, columns[position])
        else:
            matrix[:, position] = _numbers(columns[position])
    return matrix


def _labels(feature: Feature, series: pl.Series) -> pl.Series:
    """As text. A whole number is the same level with a point or without."""
    values = unnamed(series)
    text = (values.fill_nan(None) if values.dtype.is_float() else values).cast(pl.String)
    known, respelled = set(feature.levels), {}
    for label in set(text.drop_nulls().unique()) - known:
        if re.fullmatch(r"-?\d+(\.0)?", label):
            other = label.removesuffix(".0") if "." in label else f"{label}.0"
            respelled[label] = other if other in known else label
    return text.replace(respelled) if respelled else text


def _unseen(feature: Feature, series: pl.Series) -> list[str]:
    return sorted(set(_labels(feature, series).drop_nulls().unique()) - set(feature.levels))


def _codes(feature: Feature, series: pl.Series) -> Floats:
    codes = floats(_labels(feature, series).cast(pl.Enum(feature.levels)).to_physical())
    return codes if feature.blank_code is None else np.nan_to_num(codes, nan=feature.blank_code)


def _numbers(series: pl.Series) -> Floats:
    if series.null_count() == len(series):
        return np.full(len(series), np.nan)
    if is_text(series):
        raise InputError(
            f"Feature {series.name!r} is text here, but was numeric in the training rows. "
            "Turn it into numbers."
        )
    if not series.dtype.is_numeric() and series.dtype != pl.Boolean:
        raise InputError(
            f"Feature {series.name!r} is {series.dtype}, but features are numbers, Booleans or "
            "categories. Turn it into one, or list the others with features=. In Python, "
            ".dt.year() or .dt.epoch('d') turns a date into a number."
        )
    values = floats(series)
    refuse_rows(series, np.abs(values) > 1e150, "is infinite", "Replace those values.")
    return values


def refuse_missing(features: Sequence[Feature], matrix: Floats) -> None:
    counts = np.isnan(matrix).sum(axis=0)
    for feature, count in zip(features, counts, strict=True):
        if feature.is_stratum and count:
            raise InputError(
                f"The stratum {feature.name!r} is missing in {counted(count, 'row')}, and a "
                'stratum is never imputed. Give those a label, or fit with missing="drop" to leave '
                "them out."
            )
    if counts.any():
        gaps = ", ".join(
            f"{feature.name!r} ({counted(count, 'row')})"
            for feature, count in zip(features, counts, strict=True)
            if count
        )
        raise InputError(
            f'Features have missing values: {gaps}. Fit with missing="learn" to treat being '
            'missing as information, with missing="impute" to fill them from the training rows, '
            'or with missing="drop" to leave those rows out.'
        )


def typical_values(features: Sequence[Feature], matrix: Floats, counts: Floats | None) -> Floats:
    """What imputation fills in: a number's median, a category's most frequent level."""
    typical = np.zeros(len(features))
    for position, feature in enumerate(features):
        known = ~np.isnan(matrix[:, position])
        values, weight = matrix[known, position], None if counts is None else counts[known]
        if len(values) and feature.levels:
            codes = values.astype(np.int64)
            # Of equally frequent levels the first to appear, whatever its spelling.
            typical[position] = codes[np.argmax(np.bincount(codes, weight)[codes])]
        elif len(values):
            typical[position] = (
                np.median(values) if weight is None else quantiles(values, weight, np.array(0.5))
            )
    return typical


def labels_of(table: pl.DataFrame) -> dict[str, list[str]]:
    return {s.name: unnamed(s).drop_nulls().unique().to_list() for s in table if is_text(s)}
