"""What remains of follow-up for the rows that are at risk at a time of their own."""

from dataclasses import replace

import numpy as np

from survneighbors.runtime.arrays import Flags, Floats, Offsets
from survneighbors.table.sample import Sample
from survneighbors.table.times import ROUND_OFF, merge_near_ties


def at_risk_after(rows: Sample, given: Floats) -> Flags:
    moment = given * (1 + ROUND_OFF)
    return (rows.time > moment) & (True if rows.entry is None else rows.entry <= moment)


def remaining_follow_up(rows: Sample, chosen: Flags, given: Floats, span: float) -> Sample:
    """The chosen rows, with times that count from `given`, and their subjects' later outcomes."""
    last, given = _last_without_gap(rows)[chosen], given[chosen]
    time = rows.time[last] - given
    # The difference of two large times must still find the end of the span.
    time = np.where(np.abs(time - span) <= ROUND_OFF * rows.time[last], span, time)
    return replace(
        rows.take(chosen),
        entry=None,
        time=merge_near_ties(time),
        event=rows.event[last],
        cause=rows.cause[last],
    )


def _last_without_gap(rows: Sample) -> Offsets:
    """For each row, the one up to whose end its subject is followed without a break."""
    if rows.entry is None:
        return np.arange(len(rows))
    earlier, later = (order := rows.history_order)[:-1], order[1:]
    goes_on = (rows.subject[earlier] == rows.subject[later]) & (
        rows.time[earlier] == rows.entry[later]
    )
    ends, last = np.flatnonzero(np.append(~goes_on, True)), np.empty_like(order)
    last[order] = order[ends[np.searchsorted(ends, np.arange(len(order)))]]
    return last
