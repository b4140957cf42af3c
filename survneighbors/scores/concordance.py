"""Concordance: the share of comparable pairs that a risk puts in the right order.

Harrell pairs an event with the rows that outlast it. Uno weights each pair by 1 / G(Y−)², so that
the share does not depend on censoring. Under Wolbers' rule, a row with a competing event outlasts
every event of the cause.
"""

from collections.abc import Sequence

import numpy as np

from survneighbors.runtime.arrays import Floats, Indices, Rows, members, ratio, sums_by
from survneighbors.scores.censoring import Censoring
from survneighbors.scores.estimate import NO_PAIR, Estimate, Incomputable, concordant_share
from survneighbors.scores.pairs import EQUAL, HIGHER, Pairs
from survneighbors.scores.predictions import Predictions
from survneighbors.table.sample import Sample
from survneighbors.table.times import ROUND_OFF

TIE_RULES = ("harrell", "chen", "rfsrc")
_EVENT, _CENSORING, _ENTRY, _MOMENTS = range(4)
"""The order of the moments within one time, and their number."""
# What a pair scores, by whether the other row's risk is lower than the event's, equal or higher.
_ORDERED, _TIED_EVENTS = np.array([1, 0.5, 0]), np.array([0.5, 1, 0.5])


class Concordance:
    """Sorts the outcomes once, for any number of risks."""

    def __init__(
        self,
        rows: Sample,
        cause: int = 0,
        fold: Indices | None = None,
        *,
        horizon: float = np.inf,
        uno: bool = False,
    ) -> None:
        """Only events up to the horizon count. Risks from different fits cannot be ranked against
        each other, so no pair spans two folds.
        """
        self._rows, self._own = rows, rows.cause_events[cause]
        competing = rows.event & ~self._own
        cases = rows.weight * (self._own & (rows.time <= horizon * (1 + ROUND_OFF)))
        exits = _MOMENTS * rows.stop.astype(np.int64) + np.where(rows.event, _EVENT, _CENSORING)
        entries = None if rows.start is None else _MOMENTS * rows.start.astype(np.int64) + _ENTRY
        folds: Sequence[Rows] = [slice(None)] if fold is None else members(fold)
        if not uno:
            np.putmask(exits, competing, _MOMENTS * len(rows.grid))
            self._pairs = [Pairs(at, exits, entries, cases, rows.weight) for at in folds]
            return
        inverse = ratio(np.ones(1), Censoring(rows).before(rows.time), 0.0)
        self._pairs = [Pairs(at, exits, entries, cases * inverse**2, rows.weight) for at in folds]
        if competing.any():
            # An earlier competing event has its own G. With time reversed, it outlasts the case.
            weights = cases * inverse, rows.weight * competing * inverse
            self._pairs += [Pairs(at, competing - exits, None, *weights) for at in folds]

    def value(self, risk: Floats, ties: str = "harrell") -> float:
        """NaN where no pair is comparable. Uno's has only Harrell's rule for ties.

        Harrell pairs an event with the censorings of its own time too. randomForestSRC adds the
        pairs of tied events, and Chen never counts a tie in time as wrong.
        """
        won = total = 0.0
        for pairs in self._pairs:
            others = pairs.others(risk)
            by_order = (comparable := others()) @ pairs.case_weight
            won, total = won + _ORDERED @ by_order, total + by_order.sum()
            if ties == "harrell":
                continue
            if ties == "chen":
                censored = comparable - others(_CENSORING - _EVENT)
                won += censored[HIGHER] @ pairs.case_weight / 2
            by_order = self._of_tied_events(pairs, others(-1) - comparable)
            won, total = won + _TIED_EVENTS @ by_order, total + by_order.sum()
        return float(won / total) if total > 0 else np.nan

    def _of_tied_events(self, pairs: Pairs, at_own_time: Floats) -> Floats:
        rows, cases = self._rows, pairs.cases
        at_own_time[EQUAL] -= rows.weight[cases] / rows.copies[cases]
        # Where an event is alone, only round-off is left.
        is_tied = sums_by(rows.stop, rows.copies * self._own, 0)[rows.stop[cases]] > 1
        # Each pair of events is met from both sides, also among the subjects of a count.
        return at_own_time @ (pairs.case_weight * is_tied) / 2

    def estimate(self, risk: Floats) -> Estimate:
        """For rows without entry times. As in R's `concordance`, G is taken as known."""
        sums = np.zeros((2, len(risk)))
        for pairs in self._pairs:
            sums[:, pairs.rows] += pairs.by_row(risk)
        return concordant_share(*sums)


def validated_concordance(found: Predictions, *, uno: bool) -> Estimate:
    counter = Concordance(found.rows, found.cause, found.fold, horizon=found.t, uno=uno)
    if np.isnan((estimate := counter.estimate(found.risk)).value):
        raise Incomputable(NO_PAIR)
    return estimate
