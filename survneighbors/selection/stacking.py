"""Stacking: a blend's shares, fitted on its members' predictions for held-out rows."""

from collections.abc import Sequence
from functools import cache
from itertools import combinations

import numpy as np

from survneighbors.curves.batches import Measure
from survneighbors.curves.forecast import Forecast
from survneighbors.runtime.arrays import Floats, Offsets, Rows
from survneighbors.scores.ipcw import StatusWeights
from survneighbors.selection.holdout import Holdout, Trained, side_by_side
from survneighbors.table.sample import Outline
from survneighbors.table.times import ROUND_OFF

_TIMES = 50
_SHARE_STEPS = 10
_GAIN_FOR_HALF_TRUST = 5.0


class Stacking:
    """IBS by the midpoint rule, in which a blend's score is a quadratic form in its shares."""

    def __init__(self, holdout: Holdout, neighbors: Trained) -> None:
        """Under conditional censoring G comes from `neighbors`, for all members alike."""
        self._holdout, ipcw = holdout, holdout.ipcw
        # No curve can err before the first row leaves.
        first = min(float(holdout.rows.time.min()), holdout.horizon)
        step = (holdout.horizon - first) / _TIMES
        self._times = times = first + (np.arange(_TIMES) + 0.5) * step
        if holdout.plan.censoring == "training":
            ipcw.censoring.require(holdout.horizon)

        def local(forecast: Forecast | None, rows: Rows) -> Floats:
            by_cause = (each.ipcw.weights(times, rows, forecast) for each in holdout.by_cause)
            return np.hstack([np.hstack(kind) for kind in zip(*by_cause, strict=True)])

        self._causes = len(holdout.by_cause)
        if ipcw.floor is None:
            weights = local(None, slice(None))
        else:
            columns = 2 * _TIMES * self._causes
            weights = holdout.measure([neighbors], lambda _: local, columns, "Blending").values[0]
        self._weights = StatusWeights(*np.hsplit(weights * step / (holdout.spans.sum() or 1.0), 2))

    def predictions(self, fits: Sequence[Trained]) -> Floats:
        """(candidates, rows, columns): for each cause, a risk or the curve at each time."""
        by_cause = self._holdout.by_cause

        def curves(forecast: Forecast, rows: Offsets) -> Floats:
            return np.hstack([each.ipcw.survival(forecast, rows, self._times) for each in by_cause])

        def risks(training: Outline) -> Measure:
            return side_by_side(*(each.risks(training) for each in by_cause))

        if self._holdout.plan.criterion == "concordance":
            return self._holdout.measure(fits, risks, self._causes, "Blending").values
        return self._holdout.measure(
            fits, lambda _: curves, self._causes * _TIMES, "Blending"
        ).values

    def scores(self, predictions: Floats, shares: Floats) -> Floats:
        """The criterion of the blend by each row of `shares`."""
        if self._holdout.plan.criterion == "concordance":
            blends = (np.tensordot(each, predictions, 1) for each in shares)
            return np.array([self._holdout.mean_concordance(risks) for risks in blends])
        curves = predictions.reshape(len(predictions), -1)
        products = sum(
            errors * weights.ravel() @ errors.T
            for errors, weights in zip((1 - curves, curves), self._weights, strict=True)
        )
        return np.einsum("ca,ab,cb->c", shares, products, shares)

    def best(self, predictions: Floats, shares: Floats) -> int:
        scores = self.scores(predictions, shares)
        losses = np.nan_to_num(scores if self._holdout.plan.criterion == "ibs" else -scores)
        return int(np.argmax(losses <= losses.min() + 1e-12))

    def shares(self, predictions: Floats, usual: Floats) -> Floats:
        """Between the usual shares and the best, as far as the gain is more than chance.

        The relative gain, times the subjects, is about a chi-squared statistic.
        """
        grid = shares_in_tenths(len(predictions))
        best = grid[self.best(predictions, grid)]
        scores = self.scores(predictions, np.array([usual, best]))
        losses = scores if self._holdout.plan.criterion == "ibs" else 1 - scores
        gain = (
            max(losses[0] / losses[1] - 1, 0) * self._holdout.rows.clusters if losses[1] > 0 else 0
        )
        return usual + gain / (gain + _GAIN_FOR_HALF_TRUST) * (best - usual)

    def chance_of_noise(self, blend: Floats, overall: Floats) -> float:
        """That the blend's departures from the overall curve foretell nothing of held-out rows.

        The gain in IBS, over its variance per unit of departure, acts as a log likelihood ratio.
        """
        free, event = self._weights
        departure, rows = blend - overall, self._holdout.rows
        agreement = (departure * (free * (1 - overall) - event * overall)).sum(axis=1)
        size = (departure**2 * (free + event)).sum()
        variance = (np.bincount(rows.cluster, agreement - agreement.mean()) ** 2).sum()
        if not variance > ROUND_OFF**2:
            return 0.0
        log_ratio = (agreement.sum() - size / 2) * size / variance
        return float((1 - np.tanh(log_ratio / 2)) / 2)


@cache
def shares_in_tenths(members: int) -> Floats:
    """The most even first, which then wins where nothing tells the members apart."""
    places = _SHARE_STEPS + members - 1
    dividers = np.array(list(combinations(range(places), members - 1)), np.int64)
    shares = (np.diff(dividers, axis=1, prepend=-1, append=places) - 1) / _SHARE_STEPS
    return shares[np.argsort((shares**2).sum(axis=1).round(9), kind="stable")]
