"""Concordance in O(n log n): the share of comparable pairs that a risk puts in the right order."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from survneighbors.metrics.censoring import Censoring
from survneighbors.runtime.arrays import Flags, Floats, Indices, Offsets, members, ratio
from survneighbors.runtime.jit import helper, jit
from survneighbors.table.sample import Sample
from survneighbors.table.times import ROUND_OFF

# What a pair scores, and whether it counts, by whom an event is paired with (rows) and by
# whether the event's risk is the higher, equal or the lower (columns).
_LATER, _TIED_CENSORING, _TIED_EVENT = range(3)
_ORDERED, _TIED, _SKIPPED = (1, 0.5, 0), (0.5, 1, 0.5), (np.nan,) * 3
TIE_RULES = {
    "harrell": (_ORDERED, _ORDERED, _SKIPPED),
    "chen": (_ORDERED, (1, 0.5, 0.5), _TIED),
    "rfsrc": (_ORDERED, _ORDERED, _TIED),
}


class _Rows(NamedTuple):
    """From the last time to the first."""

    time: Floats
    event: Flags
    rank: Offsets
    weight: Floats
    emphasis: Floats
    """A factor for the pairs in which this row has the event."""
    entry: Floats
    """From the last entry to the first, and empty without delayed entry."""
    entrant: Offsets


class PairCounter:
    """Sorts the outcomes once, for any number of risks."""

    def __init__(self, rows: Sample, emphasis: Floats | None = None) -> None:
        self._order = order = np.argsort(-rows.time)
        entry = np.empty(0) if rows.entry is None else rows.entry[order]
        entrant = np.argsort(-entry)
        self._rows = _Rows(
            rows.time[order],
            rows.event[order],
            np.empty(0, np.int64),
            rows.weight[order],
            np.ones(len(rows)) if emphasis is None else emphasis[order],
            entry[entrant],
            entrant,
        )

    def pairs(self, risk: Floats) -> Floats:
        """The weights of the pairs, laid out as in `TIE_RULES`."""
        distinct, rank = np.unique(risk[self._order], return_inverse=True)
        pairs = np.zeros((3, 3))
        _count_pairs(self._rows._replace(rank=rank), np.zeros((2, len(distinct) + 1)), pairs)
        return pairs

    def concordance(self, risk: Floats, ties: str = "harrell") -> float:
        return _concordant_share(self.pairs(risk), ties)


class PairsWithinFolds:
    """Risks from different fits cannot be ranked against each other, so no pair spans two folds."""

    def __init__(self, rows: Sample, fold: Indices, cause: int = 0) -> None:
        rows = never_after_competing(rows, cause)
        self._folds = [(at, PairCounter(rows.take(at))) for at in members(fold)]

    def concordance(self, risk: Floats) -> float:
        pairs = np.sum([counter.pairs(risk[at]) for at, counter in self._folds], axis=0)
        return _concordant_share(pairs, "harrell")


def never_after_competing(rows: Sample, cause: int) -> Sample:
    """For Wolbers' concordance: a row with a competing event outlasts every event of the cause."""
    own = rows.cause_events[cause]
    return replace(rows, time=np.where(rows.event & ~own, np.inf, rows.time), event=own)


def _concordant_share(pairs: Floats, ties: str) -> float:
    """NaN where no pair is comparable."""
    scores = np.array(TIE_RULES[ties])
    counted = ~np.isnan(scores)
    total = pairs[counted].sum()
    return float((pairs * scores)[counted].sum() / total) if total > 0 else np.nan


def uno_emphasis(rows: Sample, horizon: float) -> Floats:
    """1 / G(Y−)² for the events up to the horizon."""
    within = rows.time <= horizon * (1 + ROUND_OFF)
    return ratio(within.astype(np.float64), Censoring(rows).before(rows.time) ** 2, 0.0)


@helper
def _put(risk_set: Floats, rank: int, weight: float) -> None:
    """Row 0 is a Fenwick tree over the ranks; row 1 has each rank's weight, after the total."""
    risk_set[1, 0] += weight
    risk_set[1, rank + 1] += weight
    cell = rank + 1
    while cell < risk_set.shape[1]:
        risk_set[0, cell] += weight
        cell += cell & -cell


@helper
def _pair_up(
    rows: _Rows, first: int, end: int, risk_set: Floats, sign: float, pairs: Floats
) -> None:
    """Add to `pairs` the pairs of the events among the rows `first:end` with the risk set."""
    for row in range(first, end):
        if not rows.event[row]:
            continue
        lower, cell = 0.0, rows.rank[row]
        while cell:
            lower += risk_set[0, cell]
            cell &= cell - 1
        equal, weight = (
            risk_set[1, rows.rank[row] + 1],
            sign * rows.weight[row] * rows.emphasis[row],
        )
        pairs[0] += weight * lower
        pairs[1] += weight * equal
        pairs[2] += weight * (risk_set[1, 0] - lower - equal)


@jit
def _count_pairs(rows: _Rows, risk_set: Floats, pairs: Floats) -> None:
    first, entered = 0, 0
    while first < len(rows.time):
        end, events = first, 0
        while end < len(rows.time) and rows.time[end] == rows.time[first]:
            end, events = end + 1, events + rows.event[end]
        while entered < len(rows.entry) and rows.entry[entered] >= rows.time[first]:
            _put(risk_set, rows.rank[rows.entrant[entered]], -rows.weight[rows.entrant[entered]])
            entered += 1
        if first > entered:
            _pair_up(rows, first, end, risk_set, 1.0, pairs[_LATER])
        # Tied rows join the risk set kind by kind; the rise in pairs is that kind's.
        for kind in (_TIED_CENSORING, _TIED_EVENT):
            paired = events > 1 if kind == _TIED_EVENT else 0 < events < end - first
            # Each pair of events is met from both sides.
            share = 0.5 if kind == _TIED_EVENT else 1.0
            if paired:
                _pair_up(rows, first, end, risk_set, -share, pairs[kind])
            for row in range(first, end):
                if rows.event[row] == (kind == _TIED_EVENT):
                    _put(risk_set, rows.rank[row], rows.weight[row])
                    if paired and kind == _TIED_EVENT:
                        pairs[kind, 1] -= share * rows.weight[row] ** 2 * rows.emphasis[row]
            if paired:
                _pair_up(rows, first, end, risk_set, share, pairs[kind])
        first = end
