"""Boosting all folds side by side, for as long as their held-out rows gain."""

from functools import partial
from typing import NamedTuple

import numpy as np

from survneighbors.regression.cross_fitting import CrossFitted, Folds, HeldOutLikelihood
from survneighbors.regression.partial_likelihood import relative_risk
from survneighbors.risks.boosting.bins import Bins
from survneighbors.risks.boosting.ensemble import (
    BoostedRisks,
    Ensemble,
    add_trees,
    bin_words,
    blank_trees,
)
from survneighbors.risks.boosting.trees import (
    BoostedTrees,
    BoostingRules,
    Buffers,
    Gradients,
    grow,
)
from survneighbors.runtime.arrays import Floats
from survneighbors.runtime.parallel import Workers
from survneighbors.runtime.progress import tracked
from survneighbors.runtime.randomness import Purpose, draw, stream
from survneighbors.table.sampling import row_sizes

_ROUNDS_A_CHECK = 10
_IDLE_CHECKS = 2
_LEAST_GAIN = 0.05
"""In held-out log likelihood."""
_PENALTY = 5.0


class Settings(NamedTuple):
    max_depth: int
    learning_rate: float
    min_leaf: int
    least_gain: float = 0.0
    """What a split must add to twice the log likelihood."""
    row_share: float = 0.5
    rounds: int = 3000
    early_stopping: bool = True


class _Booster:
    """The trees of one cause and fold."""

    def __init__(
        self,
        bins: Bins,
        rows: Gradients,
        likelihood: HeldOutLikelihood,
        start: Floats,
        key: np.ndarray,
    ) -> None:
        self._likelihood = likelihood
        self._bins, self._key, self._start, self.log_risk = bins, key, start, start.copy()
        self._rows = rows._replace(size=(likelihood.training.weight > 0) * rows.size)
        self.trees: list[tuple[BoostedTrees, int]] = []
        self._best = 0, start

    def advance(self, rules: BoostingRules, rounds: int) -> float:
        """Add trees, and return the held-out log likelihood."""
        training, rows, bins = self._likelihood.training, self._rows, self._bins
        levels, waiting = int(np.diff(bins.offsets).max()), rules.max_depth + 1
        buffers = Buffers(
            np.empty(len(rows.size), np.int32),
            np.empty(len(rows.size), np.int32),
            np.arange(len(bins.is_category)),
            np.empty((waiting, bins.offsets[-1], 3)),
            np.empty((waiting, 4), np.int64),
            np.empty(levels, np.int64),
            np.empty(levels),
            np.ones(len(bins.is_category)),
        )
        nodes = min(2 ** (rules.max_depth + 1), 2 * len(rows.size) + 1)
        tree, root = blank_trees(nodes, bin_words(bins)), np.zeros(1, np.int64)
        for key in draw(self._key, np.arange(rounds, dtype=np.uint64) + np.uint64(len(self.trees))):
            found = training.at(relative_risk(self.log_risk))
            steps = rows._replace(gradient=training.gradient(found), curvature=found.expected)
            used = grow(steps, bins, rules, key, buffers, tree)
            depth = min(rules.max_depth, used // 2)
            add_trees(tree, root, root + depth, rows.codes, self.log_risk)
            self.trees.append((BoostedTrees._make(field[:used].copy() for field in tree), depth))
        return self._likelihood.value(self.log_risk)

    def keep(self) -> None:
        self._best = len(self.trees), self.log_risk.copy()

    def go_back(self) -> None:
        del self.trees[self._best[0] :]
        self.log_risk = self._best[1].copy()

    def intercept(self) -> float:
        return float((self._start - self.log_risk).mean())


def boost(
    folds: Folds, settings: Settings, seed: int, workers: Workers, start: CrossFitted | None = None
) -> BoostedRisks:
    sample, bins = folds.sample, Bins.learn(folds.sample)
    values = sample.values[folds.order]
    shape, unset = (sample.causes, len(sample), folds.count), np.empty(0)
    rows = Gradients(
        bins.codes(values),
        unset,
        unset,
        row_sizes(sample)[folds.order],
        sample.cluster[folds.order],
    )
    starts = np.zeros(shape) if start is None else start.by_fold(values)
    keys = stream(seed, Purpose.BOOSTING, sample.causes * folds.count, start is not None).reshape(
        -1, folds.count, 1
    )
    parts, intercepts = [], []
    for cause, likelihoods in enumerate(folds.likelihoods):
        boosters = [
            _Booster(bins, rows, likelihood, starts[cause, :, fold].copy(), keys[cause, fold])
            for fold, likelihood in enumerate(likelihoods)
        ]
        _run(settings, boosters, folds, workers)
        parts += [booster.trees for booster in boosters]
        intercepts.append([booster.intercept() for booster in boosters])
    return BoostedRisks(
        folds, bins, Ensemble.joining(parts, np.array(intercepts), bin_words(bins)), start
    )


def _run(settings: Settings, boosters: list[_Booster], folds: Folds, workers: Workers) -> None:
    sample = folds.sample
    features = len(sample.features)
    rules = BoostingRules(
        min(settings.max_depth, len(sample)),
        settings.min_leaf * settings.row_share,
        settings.learning_rate,
        _PENALTY,
        settings.least_gain,
        settings.row_share,
        min(features, int(8 * features**0.5)),
    )

    def advance(rounds: int) -> float:
        work = partial(_Booster.advance, rules=rules, rounds=rounds)
        return sum(folds.workers(workers).threaded(work, boosters, ""))

    most = settings.rounds
    best, idle, checks = advance(0), 0, range(0, most, _ROUNDS_A_CHECK)
    for done in tracked(
        checks, None if settings.early_stopping else len(checks), "Boosting", workers.progress
    ):
        value, idle = advance(min(_ROUNDS_A_CHECK, most - done)), idle + 1
        if not settings.early_stopping or value > best + _LEAST_GAIN:
            best, idle = value, 0
            for booster in boosters:
                booster.keep()
        elif idle == _IDLE_CHECKS:
            break
    for booster in boosters:
        booster.go_back()
