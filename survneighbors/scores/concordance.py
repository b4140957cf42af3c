"""Concordance in O(n log n): the share of comparable pairs that a risk puts in the right order."""

from dataclasses import replace
from functools import partial

import numpy as np

from survneighbors.runtime.arrays import Floats, Indices, members, ratio
from survneighbors.scores.censoring import Censoring
from survneighbors.scores.pairs import EQUAL, HIGHER, Outlasting, risk_ranks
from survneighbors.table.sample import Sample
from survneighbors.table.times import ROUND_OFF

TIE_RULES = ("harrell", "chen", "rfsrc")
_EVENT, _CENSORING, _ENTRY = range(3)
"""The order of the moments within one time."""
# What a pair scores, by whether the other row's risk is lower than the event's, equal or higher.
_ORDERED, _TIED_EVENTS = np.array([1, 0.5, 0]), np.array([0.5, 1, 0.5])


class PairCounter:
    """Sorts the outcomes once, for any number of risks."""

    def __init__(self, rows: Sample, emphasis: Floats | None = None) -> None:
        """`emphasis` is a factor for the pairs in which each row has the event."""
        exits = 3 * rows.stop.astype(np.int64) + np.where(rows.event, _EVENT, _CENSORING)
        entries = None if rows.start is None else 3 * rows.start.astype(np.int64) + _ENTRY
        self._outlasting, self._rows = Outlasting(exits, entries), rows
        self._events = self._outlasting.latest_first[rows.event[self._outlasting.latest_first]]
        self._event_weight = rows.weight if emphasis is None else rows.weight * emphasis

    def pairs(self, risk: Floats, ties: str = "harrell") -> Floats:
        """The weight of the concordant pairs, and of all that are comparable.

        Harrell pairs an event with later rows, and with the censorings of its own time.
        randomForestSRC adds the pairs of tied events, and Chen never counts a tie in time as wrong.
        """
        others = partial(self._outlasting.weights, risk_ranks(risk), self._rows.weight)
        events, weight = self._events, self._event_weight[self._events]
        pairs = (comparable := others(events)) @ weight
        won, total = _ORDERED @ pairs, pairs.sum()
        if ties == "chen":
            won += (comparable - others(events, _CENSORING))[HIGHER] @ weight / 2
        if ties != "harrell":
            time = self._rows.stop[events]
            is_tied = self._rows.tied_events[time] > 1
            tied = others(events[is_tied], -1) - comparable[:, is_tied]
            tied[EQUAL] -= (self._rows.weight / self._rows.copies)[events[is_tied]]
            # Each pair of events is met from both sides, also among the subjects of a count.
            pairs = tied @ weight[is_tied] / 2
            won, total = won + _TIED_EVENTS @ pairs, total + pairs.sum()
        return np.array([won, total])

    def concordance(self, risk: Floats, ties: str = "harrell") -> float:
        return _concordant_share(*self.pairs(risk, ties))


class PairsWithinFolds:
    """Risks from different fits cannot be ranked against each other, so no pair spans two folds."""

    def __init__(self, rows: Sample, fold: Indices, cause: int = 0) -> None:
        rows = never_after_competing(rows, cause)
        self._folds = [(at, PairCounter(rows.take(at))) for at in members(fold)]

    def concordance(self, risk: Floats) -> float:
        pairs = np.sum([counter.pairs(risk[at]) for at, counter in self._folds], axis=0)
        return _concordant_share(*pairs)


def never_after_competing(rows: Sample, cause: int) -> Sample:
    """For Wolbers' concordance: a row with a competing event outlasts every event of the cause."""
    own = rows.cause_events[cause]
    return replace(rows, time=np.where(rows.event & ~own, np.inf, rows.time), event=own)


def _concordant_share(won: float, total: float) -> float:
    """NaN where no pair is comparable."""
    return float(won / total) if total > 0 else np.nan


def uno_emphasis(rows: Sample, horizon: float) -> Floats:
    """1 / G(Y−)² for the events up to the horizon."""
    within = rows.time <= horizon * (1 + ROUND_OFF)
    return ratio(within.astype(np.float64), Censoring(rows).before(rows.time) ** 2, 0.0)
