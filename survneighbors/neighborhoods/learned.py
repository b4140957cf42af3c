"""Search under a learned distance: weighted features, and log risks as further coordinates.

    d(x, xᵢ)² = Σⱼ (wⱼ (xⱼ − xᵢⱼ) / sⱼ)² + Σ_c (v_c (log r_c(x) − log r_c(xᵢ)))²

Both risks come from the fit that left out row i's fold. So a row's outcome never moves that row,
and two rows with the same features lie at distance 0.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from survneighbors.neighborhoods.kernels import Matches, in_order_of
from survneighbors.neighborhoods.metrics import EUCLIDEAN, FeatureWeights
from survneighbors.neighborhoods.search import Search, TreeSearch
from survneighbors.neighborhoods.space import Space, feature_scales
from survneighbors.regression.cross_fitting import CrossFitted
from survneighbors.runtime.arrays import Floats, Indices, members
from survneighbors.runtime.state import State, prefixed
from survneighbors.table.sample import NEW_SUBJECT, Queries, Sample


class LearnedDistance(NamedTuple):
    risks: CrossFitted
    """They were fitted to the subjects of counted rows."""
    emphasis: Floats
    """w for each feature, and then v for each log risk. The first row is for new subjects. Each
    further one was learned without a fold, and is for that fold's rows."""
    state: State

    def weights(self) -> FeatureWeights:
        """Those of the standardized features, and of the standardized log risks together."""
        features, risks = np.split(self.emphasis[0], [len(self.risks.folds.outline.features)])
        return FeatureWeights(features, float(np.sqrt(risks**2 @ risk_variances(self.risks))))

    def places(self, sample: Sample) -> np.ndarray:
        """Each row's first subject among those that the risks were fitted to."""
        return np.searchsorted(self.risks.folds.sample.position, sample.position)


def risk_variances(risks: CrossFitted) -> Floats:
    """Those of the training rows' log risks."""
    weight = risks.folds.sample.weight
    centered = risks.held_out - np.average(risks.held_out, 1, weight)[:, None]
    return np.average(centered**2, 1, weight)


class _LearnedSpace:
    def __init__(self, sample: Sample, distance: LearnedDistance, fold: int) -> None:
        self._distance, self._fold = distance, fold
        features, risks = np.split(distance.emphasis[1 + fold], [len(sample.features)])
        # Without the features of weight 0, the search has few dimensions and is far quicker.
        self._kept = np.flatnonzero(features) if features.any() else np.zeros(1, np.int64)
        kept = replace(
            sample,
            features=tuple(sample.features[at] for at in self._kept),
            values=sample.values[:, self._kept],
        )
        scales = feature_scales(kept, True) * features[self._kept]
        self._space = Space.learn(kept, scales, EUCLIDEAN.level_height)
        self.scales = np.append(self._space.scales, risks)

    def training_points(self, sample: Sample) -> tuple[Floats, Indices]:
        risks, places = self._distance.risks, self._distance.places(sample)
        features = self._space.coordinates(sample.values[:, self._kept])
        return np.hstack([features, risks.held_out.T[places]]), risks.folds.of_row[places]

    def query_points(self, queries: Queries) -> list[Floats]:
        features = self._space.coordinates(queries.values[:, self._kept])
        by_fold = self._distance.risks.by_fold(queries.values).T
        # The other folds' fits have seen the outcome of a query that is a training row.
        seen_by = range(len(by_fold)) if self._fold == NEW_SUBJECT else [self._fold] * len(by_fold)
        return [np.ascontiguousarray(np.hstack([features, by_fold[at]])) for at in seen_by]


class LearnedSearch(Search):
    """A query that is a training row is measured by what was learned without its fold."""

    def __init__(self, sample: Sample, distance: LearnedDistance, seed: int) -> None:
        self._sample, self.distance, self._seed = sample, distance, seed
        self._fold_of_cluster = np.full(sample.clusters + 1, NEW_SUBJECT, np.int32)
        self._fold_of_cluster[sample.cluster] = distance.risks.folds.of_row[distance.places(sample)]
        self._searches: dict[int, Search] = {}
        self._search(NEW_SUBJECT)

    def state(self) -> State:
        return prefixed("distance", self.distance.state)

    def working_width(self) -> int:
        return self._search(NEW_SUBJECT).working_width()

    def nearest(self, queries: Queries, k: int) -> Matches:
        parts = self._parts(queries)
        return in_order_of([(rows, each.nearest(queries.take(rows), k)) for rows, each in parts])

    def within(self, queries: Queries, radius: float) -> Matches:
        parts = self._parts(queries)
        return in_order_of(
            [(rows, each.within(queries.take(rows), radius)) for rows, each in parts]
        )

    def _parts(self, queries: Queries) -> list[tuple[np.ndarray, Search]]:
        fold = self._fold_of_cluster[queries.left_out]
        return [(rows, self._search(fold[rows].max(initial=NEW_SUBJECT))) for rows in members(fold)]

    def _search(self, fold: int) -> Search:
        if fold not in self._searches:
            space = _LearnedSpace(self._sample, self.distance, fold)
            self._searches[fold] = TreeSearch(self._sample, space, EUCLIDEAN, self._seed)
        return self._searches[fold]
