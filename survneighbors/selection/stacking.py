"""Stacking: a blend's shares, fitted on its members' predictions for held-out rows."""

from collections.abc import Sequence
from functools import cache
from itertools import combinations

import numpy as np

from survneighbors.curves.batches import Measure
from survneighbors.curves.forecast import Forecast
from survneighbors.metrics.ipcw import StatusWeights
from survneighbors.runtime.arrays import Floats, Offsets
from survneighbors.selection.holdout import Holdout, Trained, side_by_side
from survneighbors.table.sample import Sample

_TIMES = 50
_SHARE_STEPS = 10


class Stacking:
    """IBS by the midpoint rule, in which a blend's score is a quadratic form in its shares."""

    def __init__(self, holdout: Holdout, neighbors: Trained) -> None:
        """Under conditional censoring G comes from `neighbors`, for all members alike."""
        self._holdout, ipcw = holdout, holdout.ipcw
        self._times = times = (np.arange(_TIMES) + 0.5) / _TIMES * holdout.horizon
        if holdout.plan.censoring == "training":
            ipcw.censoring.require(holdout.horizon)

        def local(forecast: Forecast, rows: Offsets) -> Floats:
            return np.hstack(ipcw.weights(times, rows, forecast))

        if ipcw.floor is None:
            weights = np.hstack(ipcw.weights(times, slice(None)))
        else:
            weights = holdout.measure([neighbors], lambda _: local, 2 * _TIMES, "Blending").values[
                0
            ]
        span = ipcw.entered(times, np.ones(len(ipcw.rows), bool)).sum() or 1.0
        self._weights = StatusWeights(*np.hsplit(weights / span, 2))

    def predictions(self, fits: Sequence[Trained]) -> Floats:
        """(candidates, rows, 1 + times): each row's risk, then its survival at each time."""
        holdout = self._holdout

        def survival(forecast: Forecast, rows: Offsets) -> Floats:
            return holdout.ipcw.survival(forecast, rows, self._times)

        def both(training: Sample) -> Measure:
            return side_by_side(holdout.risks(training), survival)

        return holdout.measure(fits, both, 1 + _TIMES, "Blending").values

    def scores(self, predictions: Floats, shares: Floats) -> Floats:
        """The criterion of the blend by each row of `shares`."""
        if self._holdout.plan.criterion == "concordance":
            risks = predictions[:, :, 0]
            return np.array([self._holdout.pairs.concordance(each @ risks) for each in shares])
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
        shares = _shares_in_tenths(len(predictions))
        return shares[self.best(predictions, shares)]


@cache
def _shares_in_tenths(members: int) -> Floats:
    """The most even first, which then wins where nothing tells the members apart."""
    places = _SHARE_STEPS + members - 1
    dividers = np.array(list(combinations(range(places), members - 1)), np.int64)
    shares = (np.diff(dividers, axis=1, prepend=-1, append=places) - 1) / _SHARE_STEPS
    return shares[np.argsort((shares**2).sum(axis=1).round(9), kind="stable")]
