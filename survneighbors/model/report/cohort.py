"""The training and validation rows side by side, in figures that single nobody out."""

from collections.abc import Iterator

import numpy as np

from survneighbors.runtime.arrays import Floats
from survneighbors.table.causes import Causes
from survneighbors.table.sample import Sample

FEWEST_SHOWN = 5
"""A level or a summary of fewer rows could point to a person."""
_MOST_FEATURES, _MOST_LEVELS = 40, 12


def cohort_rows(training: Sample, scored: Sample, causes: Causes | None) -> Iterator[list[str]]:
    both = training, scored
    yield ["Subjects", *(f"{each.subjects:,}" for each in both)]
    for number, name in enumerate(
        [f"Events of cause {cause}" for cause in causes or ()] or ["Events"]
    ):
        yield [name, *(_count(each.cause_events[number]) for each in both)]
    yield ["Time observed", *(_quartiles(each.time) for each in both)]
    for position, (name, levels, *_) in enumerate(training.features[:_MOST_FEATURES]):
        columns = [each.values[:, position] for each in both]
        if not levels and np.isin(columns[0][~np.isnan(columns[0])], (0, 1)).all():
            yield [f"{name} = 1", *(_count(values == 1) for values in columns)]
        elif not levels:
            yield [name, *map(_quartiles, columns)]
        shown = common_levels(columns[0]) if levels else []
        for code in shown:
            yield [f"{name} = {levels[code]}", *(_count(values == code) for values in columns)]
        if len(shown) < len(levels):
            yield [
                f"{name}: other levels",
                *(_count(~np.isin(values, shown) & ~np.isnan(values)) for values in columns),
            ]
    if (more := len(training.features) - _MOST_FEATURES) > 0:
        yield [f"{more:,} more features", "", ""]


def common_levels(codes: Floats) -> list[int]:
    counts = np.bincount(codes[~np.isnan(codes)].astype(np.int64))
    return sorted(
        code
        for code in np.argsort(-counts, kind="stable")[:_MOST_LEVELS]
        if counts[code] >= FEWEST_SHOWN
    )


def _count(flags: np.ndarray) -> str:
    return f"{flags.sum():,} ({flags.mean():.0%})"


def _quartiles(values: Floats) -> str:
    known = values[~np.isnan(values)]
    if len(known) < FEWEST_SHOWN:
        return "too few to show"
    return "{1:,.4g} ({0:,.4g} to {2:,.4g})".format(*np.quantile(known, [0.25, 0.5, 0.75]))
