"""The whole fit again, tuning included, without each fold of the training rows.

Leaving out one row at a time would not do: leaving out an early event lowers that row's own risk,
which inverts the ranking wherever the features are weak.
"""

from dataclasses import dataclass, replace

import numpy as np

from survneighbors.fitting.predictor import Predictor, WholePredictor
from survneighbors.runtime.arrays import Flags, Indices
from survneighbors.runtime.lazy import lazy
from survneighbors.runtime.progress import tracked
from survneighbors.runtime.randomness import Purpose
from survneighbors.table.counts import separated
from survneighbors.table.folds import cluster_places, in_fewest_folds, row_folds
from survneighbors.table.missing import complete
from survneighbors.table.sample import Sample

_FOLDS = 5


@dataclass(frozen=True, eq=False)
class CrossValidation:
    rows: Sample
    """The training rows. Each that has a fit is completed from that fit's own rows."""
    fold: Indices
    scored: Flags
    """The rows that the scores use, of which a large table has enough in its first fold."""
    fits: list[WholePredictor]
    """Only for the folds that hold such rows."""

    @classmethod
    def of(cls, predictor: WholePredictor) -> "CrossValidation":
        return predictor.kept("folds", lambda: cls._in_random_folds(predictor))

    @classmethod
    def by_cluster(cls, predictor: WholePredictor) -> "CrossValidation":
        """With each of at least two clusters left out in turn."""
        sample = predictor.training.sample
        everyone = np.ones(len(sample), bool)
        return predictor.kept(
            "clusters", lambda: cls._fitted(predictor, sample, sample.cluster, everyone)
        )

    @classmethod
    def _in_random_folds(cls, predictor: WholePredictor) -> "CrossValidation":
        sample = separated(predictor.training.sample)
        # The same folds whatever the seed, so that any two models of these rows can be paired.
        places = cluster_places(sample, 0, Purpose.OWN_SCORE)
        fold = row_folds(sample, places, _FOLDS)
        if sample.clusters < 2:
            return cls(sample.imputed(sample), fold, np.ones(len(sample), bool), [])
        return cls._fitted(predictor, sample, fold, in_fewest_folds(sample, places, _FOLDS))

    @classmethod
    def _fitted(
        cls, predictor: WholePredictor, sample: Sample, fold: Indices, scored: Flags
    ) -> "CrossValidation":
        count, values, fits = int(fold[scored].max()) + 1, sample.values.copy(), []
        labels, plan = predictor.method.needs_of_fit.label_rule("impute"), predictor.plan
        for number in tracked(range(count), count, "Cross-validating", plan.workers.progress):
            training, held_out = sample.take(fold != number), fold == number
            fitted = predictor.refit(training)
            fitted.estimator.coarsen()
            fits.append(WholePredictor(predictor.training, fitted, plan))
            values[held_out] = complete(
                sample.features, values[held_out], training, "impute", labels
            ).values
        return cls(replace(sample, values=values), fold, scored, fits)

    @lazy
    def scored_rows(self) -> Sample:
        return self.rows.take(self.scored)

    def folds_of(self, rows: Sample) -> Indices:
        """For some of its own rows."""
        return self.fold[np.searchsorted(self.rows.serial, rows.serial)]


def to_cross_validate(predictor: Predictor) -> WholePredictor:
    return predictor.whole("Cross-validation", "Pass a table of other rows")
