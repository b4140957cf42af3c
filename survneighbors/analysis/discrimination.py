"""How well risks rank the rows, with each row's influence on that."""

from typing import NamedTuple

import numpy as np

from survneighbors.analysis.predictions import Predictions
from survneighbors.runtime.arrays import Floats, Offsets, ratio
from survneighbors.runtime.jit import jit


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
    share = _concordant_share([_pairs((controls > 0) * 1, found.risk, cases, controls)])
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
    pairs = [_pairs(order, found.risk, cases * inverse**2, rows.weight)]
    if competing.any():
        earlier = -2 * rows.stop.astype(np.int64) + competing
        pairs.append(
            _pairs(earlier, found.risk, cases * inverse, rows.weight * competing * inverse)
        )
    return _concordant_share(pairs)


def _concordant_share(pairs: list[Floats]) -> Estimate:
    won, total = np.sum(pairs, axis=0)
    if not total.sum() > 0:
        raise Incomputable("no two rows can be compared")
    # Every pair is counted from both of its rows.
    share = won.sum() / total.sum()
    return Estimate(float(share), 2 * (won - share * total) / total.sum())


def _pairs(order: Offsets, risk: Floats, first: Floats, second: Floats) -> Floats:
    """For each row, the weight of its concordant pairs and of all its pairs, as (2, rows).

    A pair is a row as `first` and another, later in `order`, as `second`.
    """
    distinct, rank = np.unique(risk, return_inverse=True)
    sums = np.zeros((2, len(risk)))
    for key, ranks, own, others in (
        (-order, rank, first, second),
        (order, len(distinct) - 1 - rank, second, first),
    ):
        beaten = np.empty_like(sums)
        _sum_before(key, np.argsort(key), ranks, others, np.zeros((2, len(distinct) + 1)), beaten)
        sums += own * beaten
    return sums


@jit
def _sum_before(
    key: Offsets, by_key: Offsets, rank: Offsets, mass: Floats, tree: Floats, out: Floats
) -> None:
    """Among the rows of a lower key: the mass of lower ranks plus half that of equal; and all."""
    added, total = 0, 0.0
    for row in by_key:
        while key[by_key[added]] < key[row]:
            other = by_key[added]
            cell, added, total = rank[other] + 1, added + 1, total + mass[other]
            tree[1, cell] += mass[other]
            while cell < tree.shape[1]:
                tree[0, cell] += mass[other]
                cell += cell & -cell
        lower, cell = tree[1, rank[row] + 1] / 2, rank[row]
        while cell:
            lower += tree[0, cell]
            cell &= cell - 1
        out[0, row], out[1, row] = lower, total
