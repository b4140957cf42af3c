"""The default's relative risk: boosting that starts from a mean of a ridge, splines and trees."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from survneighbors.regression.cross_fitting import CrossFitted, Folds
from survneighbors.regression.partial_likelihood import relative_risk
from survneighbors.risks.boosting.ensemble import BoostedRisks
from survneighbors.risks.boosting.rounds import Settings, boost
from survneighbors.risks.ridge import Design, RidgeCox, fit_ridge
from survneighbors.risks.spline_search import fit_splines
from survneighbors.risks.splines import SplineCox
from survneighbors.runtime.arrays import Floats, ratio
from survneighbors.runtime.lazy import lazy
from survneighbors.runtime.parallel import Workers
from survneighbors.runtime.state import State, part_of, prefixed, stored
from survneighbors.selection.stacking import shares_in_tenths
from survneighbors.table.outliers import Limits
from survneighbors.table.ranks import Ranks
from survneighbors.table.sample import Outline, Sample

PARTS = ("ridge Cox", "splines", "boosted trees")
BOOSTING = Settings(max_depth=4, learning_rate=0.1, min_leaf=20, least_gain=4.0)
_CLEAR_SPLITS = Settings(4, 0.15, 20, least_gain=9.0, row_share=0.6, rounds=100)
_USUAL_WEIGHTS = np.array([0.5, 0.2, 0.3])
_WITHOUT_SPLINES = np.array([0.6, 0.0, 0.4])
_PULL = 5.0
"""What moving the weights a distance of 1 from the usual ones must gain in log likelihood."""


def folds_for(sample: Sample, seed: int) -> Folds:
    """Five; on large tables fewer, where they cost time and add little."""
    rows = len(sample)
    return Folds(sample, seed, 5 if rows <= 20_000 else 4 if rows <= 60_000 else 2)


def restore_folds(sample: Outline, seed: int, state: State) -> Folds:
    """As many as the saved ridge or boosting has fits."""
    fits = state["ridge" if "ridge" in state else "intercepts"]
    return Folds(sample, seed, max(fits.shape[-1], 1))


def in_periods(sample: Sample) -> Sample:
    """With early and late events as different causes, so that hazards which cross are found."""
    events = np.sort(sample.stop[sample.event])
    late = sample.event & (sample.stop > events[len(events) // 2])
    return replace(sample, cause=2 * sample.cause + late, causes=2 * sample.causes)


class _InEachPeriod(CrossFitted):
    """The same risks, for the folds of a sample `in_periods`."""

    def __init__(self, risks: CrossFitted, folds: Folds) -> None:
        super().__init__(folds)
        self._risks = risks

    def by_fold(self, values: Floats) -> Floats:
        return np.repeat(self._risks.by_fold(values), 2, axis=0)

    @lazy
    def held_out(self) -> Floats:
        return np.repeat(self._risks.held_out, 2, axis=0)

    def state(self) -> State:
        return self._risks.state()


def _start_for(last: Folds, start: CrossFitted) -> CrossFitted:
    return start if last is start.folds else _InEachPeriod(start, last)


class WeightedRisks(CrossFitted):
    """A weighted mean of log risks. `weights` is (parts, causes)."""

    def __init__(self, parts: list[CrossFitted], weights: Floats) -> None:
        super().__init__(parts[0].folds)
        self.parts, self.weights = parts, weights
        self._used = [(part, row) for part, row in zip(parts, weights, strict=True) if row.any()]

    def by_fold(self, values: Floats) -> Floats:
        return np.sum(
            [row[:, None, None] * part.by_fold(values) for part, row in self._used], axis=0
        )

    def disagreement(self, values: Floats) -> Floats:
        each = np.stack([part.by_fold(values).mean(axis=2) for part, _ in self._used], axis=2)
        weights = np.array([row for _, row in self._used]).T[:, None]
        return (each - (weights * each).sum(axis=2, keepdims=True)) * np.sqrt(weights)

    @lazy
    def held_out(self) -> Floats:
        return np.sum([row[:, None] * part.held_out for part, row in self._used], axis=0)

    def state(self) -> State:
        ridge, splines, trees = (part.state() for part in self.parts)
        return ridge | splines | prefixed("trees", trees) | {"weights": self.weights}


class Stacked(NamedTuple):
    risks: BoostedRisks
    start: WeightedRisks

    def state(self) -> State:
        # The rest implies the training rows' risks, but they would be much of the time to load.
        held_out = {"held_out": self.risks.held_out}
        return self.start.state() | prefixed("boosted", self.risks.state()) | held_out


def stack_risks(
    folds: Folds, ranks: Ranks, seed: int, workers: Workers, last: Folds | None = None
) -> tuple[Stacked, list[float]]:
    """Boosting that starts from the best mean of three models; and the ridge penalties.

    That boosting may have `last` folds of its own, which are the same ones `in_periods`.
    """
    limits = Limits.learn(folds.sample)
    ridge, penalties = fit_ridge(folds, Design(folds.sample, ranks, limits), workers)
    splines = fit_splines(folds, ranks, limits, workers)
    parts = [ridge, splines, boost(folds, _CLEAR_SPLITS, seed, workers)]
    weights = [_best_weights(folds, parts, cause) for cause in range(folds.outline.causes)]
    start = WeightedRisks(parts, np.column_stack(weights))
    last = last or folds
    risks = boost(last, BOOSTING, seed, workers, _start_for(last, start))
    return Stacked(risks, start), penalties


def restore_start(folds: Folds, ranks: Ranks, trees: CrossFitted, state: State) -> WeightedRisks:
    parts = [RidgeCox.restore(folds, ranks, state), SplineCox.restore(folds, ranks, state), trees]
    weights = stored(state, "weights", np.float64, (len(parts), folds.outline.causes))
    if not np.allclose(weights.sum(axis=0), 1):
        raise ValueError("the weights of the relative risks do not sum to 1")
    return WeightedRisks(parts, weights)


def restore_stacked_risks(
    folds: Folds, ranks: Ranks, state: State, last: Folds | None = None
) -> Stacked:
    start = restore_start(folds, ranks, BoostedRisks.restore(folds, part_of("trees", state)), state)
    last = last or folds
    risks = BoostedRisks.restore(last, part_of("boosted", state), _start_for(last, start))
    if "held_out" in state:
        risks.held_out = stored(
            state, "held_out", np.float64, (last.sample.causes, len(last.sample))
        )
    return Stacked(risks, start)


def _best_weights(folds: Folds, parts: list[CrossFitted], cause: int) -> Floats:
    """In tenths, by the held-out partial likelihood, taken as quadratic near the last best."""
    likelihood, grid = folds.likelihoods[cause][0].whole, shares_in_tenths(len(parts))
    log_risks = np.array([part.held_out[cause, folds.order] for part in parts])
    best, pull = _USUAL_WEIGHTS, _PULL * ((grid - _USUAL_WEIGHTS) ** 2).sum(axis=1)

    def value(weights: Floats) -> float:
        found = likelihood.at(relative_risk(log_risk := weights @ log_risks))
        return likelihood.value(log_risk, found) - _PULL * ((weights - _USUAL_WEIGHTS) ** 2).sum()

    for _ in range(3):
        found = likelihood.at(relative_risk(best @ log_risks))
        expected = found.expected
        means = ratio(log_risks @ expected, expected.sum(keepdims=True), 0.0)
        centered, moves = log_risks - means[:, None], grid - best
        loss = np.einsum("ca,ab,cb->c", moves, centered * expected @ centered.T, moves) / 2
        best = grid[np.argmax(moves @ (log_risks @ likelihood.gradient(found)) - loss - pull)]
    # The splines have no penalty. Where they are far off, the likelihood is far from quadratic.
    return max(best, _WITHOUT_SPLINES, key=value)
