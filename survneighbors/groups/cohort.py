"""The training and validation rows side by side, in figures that single nobody out."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from survneighbors.runtime.arrays import Flags, Floats, quantiles
from survneighbors.table.causes import Causes
from survneighbors.table.features import Feature
from survneighbors.table.sample import Sample

FEWEST_SHOWN = 5
"""A level or a summary of fewer rows could point to a person."""
_MOST_FEATURES, _MOST_LEVELS = 40, 12
_NONE = "0 (0%)"


class Cohort(NamedTuple):
    """The training rows' column of the table. Values are as they were given, never imputed."""

    shown: list[list[int] | None]
    """By feature, the values that are counted; None for a number that has quartiles."""
    cells: list[str]

    @classmethod
    def of(cls, training: Sample, causes: Causes | None, fewest: int = 0) -> "Cohort":
        """With `fewest`, no smaller count is given, and quartiles have only three digits."""
        columns = zip(training.features, _given(training).T, strict=False)
        shown = [_counted_values(*each, training.subjects_per_row) for each in columns]
        lines = _lines(training, shown, causes, fewest)
        return cls(shown, [cell for _, cell, _ in lines])

    def rows(self, scored: Sample, causes: Causes | None) -> Iterator[list[str]]:
        """Each line's label, its cell for the training rows, and that for these."""
        lines = _lines(scored, self.shown, causes, 0)
        for ours, (label, theirs, optional) in zip(self.cells, lines, strict=True):
            if not optional or {ours, theirs} != {_NONE}:
                yield [label, ours, theirs]


def _given(sample: Sample) -> Floats:
    blanks = [np.nan if each.blank_code is None else each.blank_code for each in sample.features]
    count = min(sum(each.flag_of is None for each in sample.features), _MOST_FEATURES)
    return np.where(sample.values == blanks, np.nan, sample.values)[:, :count]


def _counted_values(feature: Feature, values: Floats, copies: Floats) -> list[int] | None:
    if feature.levels:
        return [code for code in _common_levels(values, copies) if code < len(feature.levels)]
    return [1] if np.isin(values[~np.isnan(values)], (0, 1)).all() else None


def _lines(
    sample: Sample,
    shown: list[list[int] | None],
    causes: Causes | None,
    fewest: int,
) -> Iterator[tuple[str, str, bool]]:
    """A label, a cell, and whether the line is left out if it counts nobody."""

    copies = sample.subjects_per_row

    def count(flags: Flags) -> str:
        total = int(copies @ flags)
        return (
            f"fewer than {fewest}"
            if 0 < total < fewest
            else f"{total:,} ({total / copies.sum():.0%})"
        )

    def quartiles(values: Floats) -> str:
        if copies @ (known := ~np.isnan(values)) < max(FEWEST_SHOWN, 4 * fewest):
            return "too few to show"
        exact = quantiles(values[known], copies[known], np.array([0.25, 0.5, 0.75]))
        found = [float(f"{each:.3g}") for each in exact] if fewest else exact.tolist()
        return "{1:,.4g} ({0:,.4g} to {2:,.4g})".format(*found)

    yield "Subjects", f"{sample.headcount:,}", False
    names = [f"Events of cause {cause}" for cause in causes or ()] or ["Events"]
    yield from (
        (name, count(each), False) for name, each in zip(names, sample.cause_events, strict=True)
    )
    yield "Time observed", quartiles(sample.time), False
    for (name, levels, *_, rare_code), codes, values in zip(
        sample.features, shown, _given(sample).T, strict=False
    ):
        blank = np.isnan(values)
        if codes is None:
            yield name, quartiles(values), False
        for code in codes or ():
            label = f"{name} = {levels[code] if levels else code}"
            rare = " (with the rare labels)" * (code == rare_code and "(rare)" not in label)
            yield label + rare, count(values == code), False
        if levels:
            yield f"{name}: other levels", count(~np.isin(values, codes or []) & ~blank), True
        yield f"{name}: missing", count(blank), True
    if more := sum(each.flag_of is None for each in sample.features) - len(shown):
        yield f"{more:,} more features", "", False


def _common_levels(codes: Floats, copies: Floats) -> list[int]:
    counts = np.bincount(codes[known := ~np.isnan(codes)].astype(np.int64), copies[known])
    return sorted(
        int(code)
        for code in np.argsort(-counts, kind="stable")[:_MOST_LEVELS]
        if counts[code] >= FEWEST_SHOWN
    )
