"""Judging a blend's members on held-out rows, and fitting their shares."""

from itertools import product

import numpy as np

from survneighbors.curves.estimator import Estimator, Family
from survneighbors.metrics.brier import Verdicts
from survneighbors.runtime.arrays import Floats
from survneighbors.selection.holdout import Holdout

_TIMES = 50
_SHARE_STEPS = 10


class Jury:
    """IBS by the midpoint rule, in which a blend's score is a quadratic form in its shares."""

    def __init__(self, holdout: Holdout, neighbors: Estimator) -> None:
        """Under conditional censoring G comes from `neighbors`, for all members alike."""
        self._holdout, trial = holdout, holdout.trial
        self._times = times = (np.arange(_TIMES) + 0.5) / _TIMES * holdout.horizon
        if trial.floor is None:
            trial.censoring.require(holdout.horizon, inclusive=False)

        def verdicts(block: slice) -> Verdicts:
            if trial.floor is None:
                return trial.verdicts(times, block)
            return trial.verdicts(times, block, neighbors.forecast(holdout.queries.take(block)))

        blocks = holdout.plan.workers.blocks(verdicts, len(trial.rows), neighbors.width, "Blending")
        span = trial.entered(times, slice(None)).sum() or 1.0
        self._verdicts = Verdicts(*np.concatenate(list(blocks), axis=1) / span)

    def opinions(self, family: Family) -> Floats:
        """(candidates, rows, 1 + times): each row's risk, then its survival at each time."""
        holdout = self._holdout

        def work(block: slice) -> list[Floats]:
            return [
                np.column_stack(
                    [
                        each.risk(holdout.risk_times),
                        holdout.trial.survival(each, block, self._times),
                    ]
                )
                for each in family.forecasts(holdout.queries.take(block))
            ]

        blocks = holdout.plan.workers.blocks(
            work, len(holdout.trial.rows), family.width, "Blending"
        )
        return np.concatenate(list(blocks), axis=1)

    def scores(self, opinions: Floats, shares: Floats) -> Floats:
        """The criterion of the blend by each row of `shares`."""
        if self._holdout.plan.criterion == "concordance":
            risks = shares @ opinions[:, :, 0]
            return np.array([self._holdout.pairs.concordance(risk) for risk in risks])
        survival = opinions[:, :, 1:]
        products = sum(
            np.einsum("art,brt->ab", errors * weights, errors)
            for errors, weights in zip((1 - survival, survival), self._verdicts, strict=True)
        )
        return np.einsum("ca,ab,cb->c", shares, products, shares)

    def best(self, opinions: Floats, shares: Floats) -> int:
        scores = self.scores(opinions, shares)
        losses = np.nan_to_num(scores if self._holdout.plan.criterion == "ibs" else -scores)
        return int(np.argmax(losses <= losses.min() + 1e-12))

    def best_shares(self, opinions: Floats) -> Floats:
        """The best of all shares in tenths."""
        counts = np.array(list(product(range(_SHARE_STEPS + 1), repeat=len(opinions))))
        shares = counts[counts.sum(axis=1) == _SHARE_STEPS] / _SHARE_STEPS
        # The most even first, which then wins where nothing tells the members apart.
        shares = shares[np.argsort((shares**2).sum(axis=1).round(9), kind="stable")]
        return shares[self.best(opinions, shares)]
