"""Warnings about a tail that the late part of follow-up does not support."""

from collections.abc import Iterator, Sequence

import numpy as np

from survneighbors.errors import counted
from survneighbors.regression.cluster_variance import cluster_variance
from survneighbors.runtime.arrays import Floats
from survneighbors.table.causes import Cause
from survneighbors.table.sample import Sample
from survneighbors.tails.tail import Tail
from survneighbors.tails.window import FEWEST_LATE_EVENTS, halfway_place

_FEWEST_EVENTS = 5
_STANDARD_ERRORS, _LARGEST_RATIO = 3, 1.5
"""The ratio is the error in the relative rate of subjects two standard deviations apart."""


def tail_warnings(tail: Tail | None, causes: Sequence[Cause] | None) -> Iterator[str]:
    if tail is None:
        return
    sample, late = tail.rows, tail.late
    # A late origin, such as a count of seconds since 1970, takes up the first digits.
    digits = 6 + int(np.log10(max(tail.end / ((tail.end - tail.origin) or np.inf), 1)))
    start, end = (
        f"{time:.{digits}g}"
        for time in (sample.origin if late.first < 0 else sample.grid[late.first], tail.end)
    )
    counts = latest = late.events @ sample.copies
    if counts.sum() < FEWEST_LATE_EVENTS:
        # So few events cannot show that the window has reached into an early burst.
        latest = late.events @ (sample.copies * (sample.stop > halfway_place(sample)))
    names = ["The tail"] if causes is None else [f"The tail of cause {each!r}" for each in causes]
    for cause, (name, count, fewer) in enumerate(zip(names, counts, latest, strict=True)):
        if fewer < _FEWEST_EVENTS:
            of_those = f", with {fewer:g} in the later half of follow-up" if fewer < count else ""
            yield (
                f"{name} rests on {counted(int(count), 'event')} after time {start}{of_those}, so "
                f"its risks past {end} are {'mostly noise' if count else 'exactly 0'}. Ask for "
                f"times up to {end}, or fit on more rows."
            )
        elif cause in tail.miscalibrated:
            yield (
                f"{name} continues differences between subjects that the events after time "
                f"{start} contradict. If the model is overfitted, use larger leaves or "
                "neighborhoods, or sn.Auto(). If features act otherwise late than early, fit on "
                f"the rows that outlast {start}, with an entry= that is the later of that time and "
                "their own entry."
            )


def is_miscalibrated(rows: Sample, events: Floats, exposure: Floats, rates: Floats) -> bool:
    """Whether the late events' slope on the log of their held-out rates is far from 1.

    It takes one Newton step of a Poisson regression, with a sandwich error.
    """
    expected = exposure * rates
    if not (events := events * (rates > 0)).any() or not expected.any():
        return False
    expected *= events.sum() / expected.sum()
    log_rates = np.log(np.where(rates > 0, rates, 1))
    log_rates -= np.average(log_rates, weights=expected)
    scores, information = (events - expected) * log_rates, expected @ log_rates**2
    variance = cluster_variance(rows, scores)
    if not information or scores.sum() ** 2 <= _STANDARD_ERRORS**2 * variance:
        return False
    # Leaving a row out lowers its own rate if it had the event. Among rates that hardly differ,
    # that alone gives a slope far below 0.
    error = min(abs(scores.sum()) / information, 1)
    return bool(2 * error * np.sqrt(information / expected.sum()) > np.log(_LARGEST_RATIO))
