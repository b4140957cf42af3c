"""A ridge Cox model on the features and on their ranks, which lets effects bend."""

from dataclasses import replace

import numpy as np

from survneighbors.curves.estimator import Estimator, State
from survneighbors.curves.forecast import Forecast
from survneighbors.methods.cox import Cox
from survneighbors.runtime.arrays import Floats
from survneighbors.selection.plan import Plan
from survneighbors.table.sample import Queries, Sample

_MOST_JUMPS = 1024
"""Each row's curve would otherwise have a jump for every event, and cost as much."""


class Ranks:
    """Adds to the features the mid-rank, among the training rows, of each that is not a flag."""

    def __init__(self, sample: Sample) -> None:
        self._tables = {}
        for position, feature in enumerate(sample.features):
            values, counts = np.unique(sample.values[:, position], return_counts=True)
            if not feature.levels and len(values) > 2:
                self._tables[position] = values, np.cumsum(counts) - counts / 2
        self.origins = [*range(len(sample.features)), *self._tables]
        """The feature that each column comes from."""
        features = tuple(sample.features[position] for position in self.origins)
        self.sample = replace(sample, features=features, values=self.added(sample.values))

    def added(self, values: Floats) -> Floats:
        ranks = [np.interp(values[:, at], *table) for at, table in self._tables.items()]
        return np.column_stack([values, *ranks])


class RankedCox(Estimator):
    width = float(_MOST_JUMPS)

    def __init__(
        self, ranks: Ranks, penalty: float, plan: Plan, state: State | None = None
    ) -> None:
        self.sample, self.ranks, method = ranks.sample, ranks, Cox(penalty)
        if state is None:
            self._fit = method._train(ranks.sample, plan)
        else:
            self._fit = method._restore(ranks.sample, plan, state)
        self._fit.thin(_MOST_JUMPS)

    def forecast(self, queries: Queries) -> Forecast:
        return self._fit.forecast(queries._replace(values=self.ranks.added(queries.values)))

    def state(self) -> State:
        return self._fit.state()

    def effects(self) -> Floats:
        """The standard deviation of each feature's part in the linear predictor."""
        terms = self._fit.terms
        parts = terms.matrix(self.sample.values) * self._fit.beta
        origins = np.array([self.ranks.origins[column] for column, _ in terms.sources])
        features = range(max(self.ranks.origins) + 1)
        return np.array([parts[:, origins == feature].sum(axis=1).std() for feature in features])
