"""The cumulative/dynamic AUC: the chance that a case's risk exceeds a control's, ties as half."""

import numpy as np

from survneighbors.runtime.arrays import Floats, Indices, members
from survneighbors.scores.estimate import NO_PAIR, Estimate, Incomputable, concordant_share
from survneighbors.scores.pairs import risk_ranks
from survneighbors.scores.predictions import Predictions


class Auc:
    """Rows count by their weights as cases and as controls, and no pair spans two folds."""

    def __init__(
        self, risk: Floats, cases: Floats, controls: Floats, fold: Indices | None = None
    ) -> None:
        self._cases, self._controls = cases, controls
        self._folds = []
        for rows in [slice(None)] if fold is None else members(fold):
            rank = risk_ranks(risk[rows])
            by_rank = np.bincount(rank, cases[rows]), np.bincount(rank, controls[rows])
            self._folds.append((rows, rank, *by_rank))

    def value(self) -> float:
        """NaN without a pair."""
        won = sum((cases * _below(controls)).sum() for *_, cases, controls in self._folds)
        pairs = sum(cases.sum() * controls.sum() for *_, cases, controls in self._folds)
        return float(won / pairs) if pairs > 0 else np.nan

    def estimate(self) -> Estimate:
        """With the weights taken as known."""
        won, pairs = np.empty((2, len(self._cases)))
        for rows, rank, cases, controls in self._folds:
            as_case, as_control = self._cases[rows], self._controls[rows]
            above = _below(cases[::-1])[::-1]
            won[rows] = as_case * _below(controls)[rank] + as_control * above[rank]
            pairs[rows] = as_case * controls.sum() + as_control * cases.sum()
        return concordant_share(won, pairs)


def _below(by_rank: np.ndarray) -> Floats:
    """The weight below each rank, with half of that at it."""
    return np.cumsum(by_rank) - by_rank / 2


def validated_auc(found: Predictions) -> Estimate:
    """With the influence that the rows have through the censoring weights."""
    controls, cases = found.status
    if not cases.any() or not controls.any():
        raise Incomputable(
            "no row has had the event by then"
            if controls.any()
            else "every row has had the event by then"
        )
    value, influence = Auc(found.risk, cases, controls, found.fold).estimate()
    if np.isnan(value):
        raise Incomputable(NO_PAIR)
    return Estimate(value, influence + found.with_censoring(influence))
