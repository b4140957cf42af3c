"""How well risks rank the rows, with each row's influence on that."""

from typing import NamedTuple

import numpy as np

from survneighbors.runtime.arrays import Floats, Offsets, ratio
from survneighbors.scores.pairs import EQUAL, HIGHER, LOWER, Outlasting, risk_ranks
from survneighbors.scores.predictions import Predictions


class Estimate(NamedTuple):
    value: float
    influence: Floats
    """Its slope by the logarithm of each row's case weight."""


class Incomputable(Exception):
    """A measure has no value. The message says why."""


def auc(found: Predictions) -> Estimate:
    controls, cases = found.status
    if not cases.any() or not controls.any():
        raise Incomputable(
            "no row has had the event by then"
            if controls.any()
            else "every row has had the event by then"
        )
    share = _concordant_share([_pairs(found, (controls > 0) * 1, cases, controls)])
    return Estimate(share.value, share.influence + found.with_censoring(share.influence))


def concordance(found: Predictions, *, uno: bool) -> Estimate:
    """Of the events up to t. As in R's `concordance`, the censoring weights are taken as known.

    After a competing event a row outlasts every event of the cause, which is Wolbers' rule.
    """
    rows = found.rows
    own = rows.cause_events[found.cause]
    competing, cases = rows.event & ~own, rows.weight * (own & (rows.stop <= found.place))
    inverse = ratio(np.ones(1), found.censoring.before(rows.time), 0.0) if uno else 1.0
    # At a tied time, an event comes before a censoring.
    order = 2 * rows.stop.astype(np.int64) + ~rows.event
    pairs = [_pairs(found, order, cases * inverse**2, rows.weight)]
    if competing.any():
        earlier = -2 * rows.stop.astype(np.int64) + competing
        pairs.append(_pairs(found, earlier, cases * inverse, rows.weight * competing * inverse))
    return _concordant_share(pairs)


def _concordant_share(pairs: list[Floats]) -> Estimate:
    won, total = np.sum(pairs, axis=0)
    if not total.sum() > 0:
        raise Incomputable("no two rows can be compared")
    # Every pair is counted from both of its rows.
    share = won.sum() / total.sum()
    return Estimate(float(share), 2 * (won - share * total) / total.sum())


def _pairs(found: Predictions, order: Offsets, first: Floats, second: Floats) -> Floats:
    """For each row, the weight of its concordant pairs and of all its pairs, as (2, rows).

    A pair is a row as `first` and another, later in `order`, as `second`.
    """
    sums = np.empty((2, len(order)))
    for rows in found.folds:
        sums[:, rows] = _pairs_in_fold(order[rows], found.risk[rows], first[rows], second[rows])
    return sums


def _pairs_in_fold(order: Offsets, risk: Floats, first: Floats, second: Floats) -> Floats:
    rank, sums = risk_ranks(risk), np.zeros((2, len(risk)))
    for moments, own, others, concordant in (
        (order, first, second, LOWER),
        (-order, second, first, HIGHER),
    ):
        counter = Outlasting(moments)
        rows = counter.latest_first
        found = counter.weights(rank, others, rows)
        sums[:, rows] += own[rows] * [found[concordant] + found[EQUAL] / 2, found.sum(axis=0)]
    return sums
