"""Judging a blend's members on held-out rows, and fitting their shares."""

from itertools import product

import numpy as np

from survneighbors.curves.estimator import Estimator, Family
from survneighbors.metrics.ipcw import StatusWeights
from survneighbors.runtime.arrays import Floats
from survneighbors.selection.holdout import Holdout

_TIMES = 50
_SHARE_STEPS = 10


class Stacking:
    """IBS by the midpoint rule, in which a blend's score is a quadratic form in its shares."""

    def __init__(self, holdout: Holdout, neighbors: Estimator) -> None:
        """Under conditional censoring G comes from `neighbors`, for all members alike."""
        self._holdout, ipcw = holdout, holdout.ipcw
        self._times = times = (np.arange(_TIMES) + 0.5) / _TIMES * holdout.horizon
        if ipcw.floor is None:
            ipcw.censoring.require(holdout.horizon, inclusive=False)

        def weights(block: slice) -> StatusWeights:
            if ipcw.floor is None:
                return ipcw.weights(times, block)
            return ipcw.weights(times, block, neighbors.forecast(holdout.queries.take(block)))

        blocks = holdout.plan.workers.blocks(weights, len(ipcw.rows), neighbors.width, "Blending")
        span = ipcw.entered(times, slice(None)).sum() or 1.0
        self._weights = StatusWeights(*np.concatenate(list(blocks), axis=1) / span)

    def predictions(self, family: Family) -> Floats:
        """(candidates, rows, 1 + times): each row's risk, then its survival at each time."""
        holdout = self._holdout

        def work(block: slice) -> list[Floats]:
            return [
                np.column_stack(
                    [
                        each.risk(holdout.risk_times),
                        holdout.ipcw.survival(each, block, self._times),
                    ]
                )
                for each in family.forecasts(holdout.queries.take(block))
            ]

        blocks = holdout.plan.workers.blocks(work, len(holdout.ipcw.rows), family.width, "Blending")
        return np.concatenate(list(blocks), axis=1)

    def scores(self, predictions: Floats, shares: Floats) -> Floats:
        """The criterion of the blend by each row of `shares`."""
        if self._holdout.plan.criterion == "concordance":
            risks = shares @ predictions[:, :, 0]
            return np.array([self._holdout.pairs.concordance(risk) for risk in risks])
        survival = predictions[:, :, 1:]
        products = sum(
            np.einsum("art,brt->ab", errors * weights, errors)
            for errors, weights in zip((1 - survival, survival), self._weights, strict=True)
        )
        return np.einsum("ca,ab,cb->c", shares, products, shares)

    def best(self, predictions: Floats, shares: Floats) -> int:
        scores = self.scores(predictions, shares)
        losses = np.nan_to_num(scores if self._holdout.plan.criterion == "ibs" else -scores)
        return int(np.argmax(losses <= losses.min() + 1e-12))

    def best_shares(self, predictions: Floats) -> Floats:
        """The best of all shares in tenths."""
        counts = np.array(list(product(range(_SHARE_STEPS + 1), repeat=len(predictions))))
        shares = counts[counts.sum(axis=1) == _SHARE_STEPS] / _SHARE_STEPS
        # The most even first, which then wins where nothing tells the members apart.
        shares = shares[np.argsort((shares**2).sum(axis=1).round(9), kind="stable")]
        return shares[self.best(predictions, shares)]
