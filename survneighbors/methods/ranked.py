"""Estimators on the features' ranks, which tame skewed features and let a Cox effect bend."""

from dataclasses import replace

import numpy as np

from survneighbors.curves.estimator import Estimator, Family, State
from survneighbors.curves.forecast import Forecast
from survneighbors.methods.cox import Cox
from survneighbors.methods.distance_based import Searcher, family
from survneighbors.methods.knn import KNN
from survneighbors.neighborhoods.search import TreeSearch
from survneighbors.neighborhoods.space import Space, feature_scales
from survneighbors.runtime.arrays import Floats
from survneighbors.selection.plan import Plan
from survneighbors.table.sample import Queries, Sample

_MOST_JUMPS = 1024
"""Each row's curve would otherwise have a jump for every event, and cost as much."""


class Ranks:
    """The mid-rank, among the training rows, of each feature that is not a flag or a category."""

    def __init__(self, sample: Sample) -> None:
        self._tables = {}
        for position, feature in enumerate(sample.features):
            values, counts = np.unique(sample.values[:, position], return_counts=True)
            if not feature.levels and len(values) > 2:
                self._tables[position] = values, np.cumsum(counts) - counts / 2
        self.origins = [*range(len(sample.features)), *self._tables]
        """The feature that each column of `widened` comes from."""
        features = tuple(sample.features[position] for position in self.origins)
        # A Cox model reads weights as counts. At a mean of 1 their scale does not matter, and
        # dividing by the largest first makes equal ones exactly 1.
        weight = sample.weight / sample.weight.max()
        self.ranked = replace(sample, values=self._ranks(sample.values))
        values = self._side_by_side(sample.values, self.ranked.values)
        self.widened = replace(
            sample, features=features, values=values, weight=weight / weight.mean()
        )

    def rank(self, queries: Queries) -> Queries:
        return queries._replace(values=self._ranks(queries.values))

    def widen(self, queries: Queries) -> Queries:
        values = queries.values
        return queries._replace(values=self._side_by_side(values, self._ranks(values)))

    def _ranks(self, values: Floats) -> Floats:
        ranked = values.copy()
        for position, table in self._tables.items():
            ranked[:, position] = np.interp(values[:, position], *table)
        return ranked

    def _side_by_side(self, values: Floats, ranked: Floats) -> Floats:
        return np.hstack([values, ranked[:, list(self._tables)]])


class RankedSearch:
    """Triangle k-NN on standardized ranks, each multiplied by its `emphasis`."""

    def __init__(self, ranks: Ranks, emphasis: Floats, plan: Plan) -> None:
        self.ranks, sample = ranks, ranks.ranked
        scales = feature_scales(sample, True) * emphasis
        space = Space.learn(sample, "euclidean", scales, centered=True)
        self._search = TreeSearch(sample, space, plan.seed)

    def family(self, ks: list[int]) -> Family:
        candidates = [KNN(k, "triangle") for k in ks]
        plain = family(candidates, list(range(len(ks))), self.ranks.ranked, self._search)
        return plain._replace(forecasts=lambda queries: plain.forecasts(self.ranks.rank(queries)))

    def searcher(self, k: int) -> Searcher:
        """For queries that are already ranked."""
        return Searcher(KNN(k, "triangle"), self.ranks.ranked, self._search)


class RankedKNN(Estimator):
    def __init__(self, search: RankedSearch, k: int) -> None:
        self._ranks, self._searcher = search.ranks, search.searcher(k)
        self.sample, self.width = self._searcher.sample, self._searcher.width

    def forecast(self, queries: Queries) -> Forecast:
        return self._searcher.forecast(self._ranks.rank(queries))


class RankedCox(Estimator):
    """A ridge Cox model on the features and their ranks together."""

    width = float(_MOST_JUMPS)

    def __init__(
        self, ranks: Ranks, penalty: float, plan: Plan, state: State | None = None
    ) -> None:
        self.sample, self.ranks, method = ranks.widened, ranks, Cox(penalty)
        if state is None:
            self._fit = method._train(self.sample, plan)
        else:
            self._fit = method._restore(self.sample, plan, state)
        self._fit.thin(_MOST_JUMPS)

    def forecast(self, queries: Queries) -> Forecast:
        return self._fit.forecast(self.ranks.widen(queries))

    def state(self) -> State:
        return self._fit.state()

    def effects(self) -> Floats:
        """The standard deviation of each feature's part in the linear predictor."""
        terms = self._fit.terms
        parts = terms.matrix(self.sample.values) * self._fit.beta
        origins = np.array([self.ranks.origins[column] for column, _ in terms.sources])
        features = range(max(self.ranks.origins) + 1)
        return np.array([parts[:, origins == feature].sum(axis=1).std() for feature in features])
