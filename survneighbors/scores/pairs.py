"""Counting the rows that outlast another, by how their risks compare, in O(n log n)."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from survneighbors.runtime.arrays import Floats, Offsets, Rows
from survneighbors.runtime.jit import jit

LOWER, EQUAL, HIGHER = range(3)


class _Moves(NamedTuple):
    """Going back in time, a row joins the risk set at its exit, and leaves it at its entry."""

    moment: Offsets
    rank: Offsets
    sign: Offsets
    weight: Floats


def risk_ranks(risk: Floats) -> Offsets:
    return np.unique(risk, return_inverse=True)[1]


class Pairs:
    """Among some rows, each case with every row that outlasts it. Their weights multiply."""

    def __init__(
        self,
        rows: Rows,
        exits: Offsets,
        entries: Offsets | None,
        as_case: Floats,
        as_other: Floats,
    ) -> None:
        """The last four arrays are of all rows."""
        self.rows, self._exits = rows, exits[rows]
        self._as_case, self._as_other = as_case[rows], as_other[rows]
        self._outlasting = _Outlasting(self._exits, None if entries is None else entries[rows])
        latest_first = self._outlasting.latest_first
        self._cases = latest_first[(self._as_case > 0)[latest_first]]
        self.case_weight = self._as_case[self._cases]
        self._count = len(exits)

    @property
    def cases(self) -> Offsets:
        """Their positions among all rows."""
        return np.arange(self._count)[self.rows][self._cases]

    def others(self, risk: Floats) -> Callable[..., Floats]:
        """A function of a shift of the cases' exits, which gives `_Outlasting.weights` for them."""
        rank = risk_ranks(risk[self.rows])
        return partial(self._outlasting.weights, rank, self._as_other, self._cases)

    def by_row(self, risk: Floats) -> Floats:
        """The weight of each row's concordant pairs and of all its pairs, as (2, rows)."""
        rank, sums = risk_ranks(risk[self.rows]), np.zeros((2, len(self._exits)))
        for counter, own, others, concordant in (
            (self._outlasting, self._as_case, self._as_other, LOWER),
            (_Outlasting(-self._exits), self._as_other, self._as_case, HIGHER),
        ):
            rows = counter.latest_first
            found = counter.weights(rank, others, rows)
            sums[:, rows] += own[rows] * [found[concordant] + found[EQUAL] / 2, found.sum(axis=0)]
        return sums


class _Outlasting:
    """Sorts the rows' moments once, for any number of risks."""

    def __init__(self, exits: Offsets, entries: Offsets | None = None) -> None:
        moments = exits if entries is None else np.concatenate([exits, entries])
        order, self._exits = np.argsort(-moments), exits
        is_exit = order < len(exits)
        self._moment, self._sign = moments[order], 2 * is_exit - 1
        self._row = order - ~is_exit * len(exits)
        self.latest_first: Offsets = order[is_exit]

    def weights(self, rank: Offsets, weight: Floats, rows: Offsets, shift: int = 0) -> Floats:
        """Of those at risk after each row's exit + `shift`, with a lower, equal or higher risk.

        `rows` are some of `latest_first`, in that order. The result is (3, rows).
        """
        moves = _Moves(self._moment, rank[self._row], self._sign, self._sign * weight[self._row])
        sums, out = np.zeros((2, rank.max(initial=0) + 2)), np.zeros((3, len(rows)))
        _sum_by_rank(moves, self._exits[rows] + shift, rank[rows], sums, out)
        return out


@jit
def _sum_by_rank(
    moves: _Moves, moments: Offsets, ranks: Offsets, sums: Floats, out: Floats
) -> None:
    fenwick, of_rank, mass = sums[0], sums[1], moves.weight
    move, count, total = 0, 0, 0.0
    for at in range(len(moments)):
        while move < len(mass) and moves.moment[move] > moments[at]:
            cell, count, total = moves.rank[move] + 1, count + moves.sign[move], total + mass[move]
            of_rank[cell] += mass[move]
            while cell < len(fenwick):
                fenwick[cell] += mass[move]
                cell += cell & -cell
            move += 1
        # The count, which is exact, tells an empty risk set from round-off.
        if not count:
            continue
        lower, equal, cell = 0.0, of_rank[ranks[at] + 1], ranks[at]
        while cell:
            lower += fenwick[cell]
            cell &= cell - 1
        out[LOWER, at], out[EQUAL, at], out[HIGHER, at] = lower, equal, total - lower - equal
