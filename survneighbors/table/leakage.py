"""Features that tell of the outcome itself, and so flatter every score."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from survneighbors.errors import listing
from survneighbors.runtime.arrays import Flags, Floats, ratio
from survneighbors.runtime.blas import one_blas_thread
from survneighbors.table.columns import Columns
from survneighbors.table.sample import Sample
from survneighbors.table.times import ROUND_OFF

FEWEST_ROWS = 20
"""In fewer, any pattern can be chance."""
_FEWEST_FOR_A_SLOPE = 30
_TRIED_AS_TOTALS = 5


def leaks(probed: Sample, first_rows: Sample, columns: Columns) -> Iterator[str]:
    """`probed` are some of the rows, and `first_rows` the first of some of the subjects."""
    if len(probed) < FEWEST_ROWS:
        return
    events = probed.event.sum()
    # On the scale of age, the age at entry is near the time and yet no outcome.
    known_at_entry = _follows(probed, 0 * probed.time if probed.entry is None else probed.entry)
    restated = {
        columns.time: _follows(probed, probed.time) & ~known_at_entry,
        columns.event: _tells_event(probed) & (min(events, len(probed) - events) >= 8),
    }
    for outcome, found in restated.items():
        if found.any():
            yield (
                f"The outcome {outcome!r} is restated by the feature {_names(probed, found)}, "
                "which no new subject will have. Drop it, or list the features with features=."
            )
    with one_blas_thread():
        found = _accumulates(first_rows) & ~restated[columns.time]
    if found.any():
        yield (
            f"The feature {_names(probed, found)} grows with the time observed, "
            f"{columns.time!r}, as a running total does, and so tells the outcome. Drop it, or if "
            "it was known at the start, list the features with features=."
        )


def _names(probed: Sample, found: Flags) -> str:
    return listing(probed.features[position].name for position in np.flatnonzero(found))


def _follows(probed: Sample, time: Floats) -> Flags:
    """The numbers that, in time order, move almost only one way: a unit, a logarithm, a band."""
    order = np.argsort(time)
    values = probed.values[order][np.diff(time[order], prepend=-1) > 0]
    lag = len(values) // 10 + 1
    with np.errstate(invalid="ignore"):
        moves = values[lag:] - values[:-lag]
        up, down = (moves > 0).sum(axis=0), (moves < 0).sum(axis=0)
    numeric = probed.is_numeric
    return (
        numeric
        & (up + down >= max(10, len(moves) / 4))
        & (np.minimum(up, down) <= (up + down) / 50)
    )


def _tells_event(probed: Sample) -> Flags:
    """The features whose size, level or being missing parts the events from the other rows."""
    events, others = probed.values[probed.event], probed.values[~probed.event]
    low, high = (
        [extreme.reduce(side, initial=start) for side in (events, others)]
        for extreme, start in ((np.fmin, np.inf), (np.fmax, -np.inf))
    )
    gaps_on_both_sides: Any = np.isnan(events).any(axis=0) & np.isnan(others).any(axis=0)
    known = np.isnan(probed.values).mean(axis=0) < 0.2
    found = ((low[0] > high[1]) | (low[1] > high[0])) & (known | ~gaps_on_both_sides)
    for position, feature in enumerate(probed.features):
        if 0 < len(feature.levels) <= len(probed) / 10:
            shared = np.isin(events[:, position], others[:, position]).any()
            found[position] |= not shared and not gaps_on_both_sides[position]
    return found


def _accumulates(probed: Sample) -> Flags:
    """The totals, which rise with the time observed, whichever way a row ends.

    The total up to a row's start is a fair feature, and says nothing in a subject's first row.
    """
    found = np.zeros(len(probed.features), bool)
    numeric = probed.is_numeric
    amounts = numeric & (probed.values > 0).any(axis=0) & ~(probed.values < 0).any(axis=0)
    values, event = probed.values[:, amounts], probed.event
    span = probed.time - (0 if probed.entry is None else probed.entry)
    with np.errstate(divide="ignore"):
        logs, log_time = np.log(values), np.log(span)
    if (~event).sum() >= _FEWEST_FOR_A_SLOPE and len(np.unique(span[~event])) > 2:
        # A true predictor says less of a censoring's time than of an event's.
        censorings = _rank_correlation(values[~event], span[~event])
        rises = censorings > 0.5
        events = _rank_correlation(values[:, rises][event], span[event])
        rises[np.flatnonzero(rises)] = (events > 0.5) & (censorings[rises] > 0.85 * events)
    else:
        slope, correlation = _line(logs, log_time)
        rises = (np.abs(slope - 1) < 0.35) & (correlation > 0.85)
    found[amounts] = rises | _time_by_a_feature(
        logs, log_time, np.hstack([logs, probed.values[:, numeric]])
    )
    return found


def _rank_correlation(values: Floats, time: Floats) -> Floats:
    def ranks(columns: Floats) -> Floats:
        # The mean of the ranks from either end gives tied values one rank.
        up, down = (
            np.argsort(np.argsort(each, 0, "stable"), 0) for each in (columns, columns[::-1])
        )
        return np.where(np.isnan(columns), np.nan, (up + down[::-1]) / 2)

    return _line(ranks(values), ranks(time))[1]


def _line(logs: Floats, log_time: Floats) -> tuple[Floats, Floats]:
    """Each column's slope on the time and their correlation, over its finite values.

    Several times, as (times, rows), give a row each, in one pass over a wide table.
    """
    (known_y, y), (known_x, x) = _shifted(logs), (each.T for each in _shifted(log_time.T))
    count, sum_x, sum_y = known_x @ known_y, x @ known_y, known_x @ y
    xy, xx, yy = (
        (products - ratio(one * other, count, 0.0)) * (count >= _FEWEST_FOR_A_SLOPE)
        for products, one, other in (
            (x @ y, sum_x, sum_y),
            (x**2 @ known_y, sum_x, sum_x),
            (known_x @ y**2, sum_y, sum_y),
        )
    )
    return ratio(xy, xx, 0.0), ratio(xy, np.sqrt((xx * yy).clip(0)), 0.0)


def _shifted(columns: Floats) -> tuple[Floats, Floats]:
    """Where each is finite, as 1; and its values there, less the least. A constant becomes 0."""
    known = np.isfinite(columns)
    least = np.min(columns, axis=0, where=known, initial=np.inf)
    return known.astype(np.float64), np.subtract(columns, least, np.zeros(known.shape), where=known)


def _time_by_a_feature(logs: Floats, log_time: Floats, rates: Floats) -> Flags:
    """Where a feature gives the rate, dividing by the time leaves little that it cannot explain."""
    found, correlation = np.zeros(logs.shape[1], bool), _line(logs, log_time)[1]
    tried = np.argsort(-correlation)[:_TRIED_AS_TOTALS]
    with np.errstate(invalid="ignore"):
        totals = np.vstack([logs.T[tried], logs.T[tried] - log_time])
    before, after = np.split(1 - _line(rates, totals)[1] ** 2, 2)
    found[tried] = (after < before / 10 - ROUND_OFF).any(axis=1)
    return found & (correlation > 0.1)
