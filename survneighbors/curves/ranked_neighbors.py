"""Triangle k-NN on the features' ranks."""

from dataclasses import replace

from survneighbors.curves.estimator import Estimator, Family
from survneighbors.curves.forecast import Forecast
from survneighbors.methods.distance_based import Searcher, family
from survneighbors.methods.knn import KNN
from survneighbors.neighborhoods.search import TreeSearch
from survneighbors.neighborhoods.space import Space, feature_scales
from survneighbors.runtime.arrays import Floats
from survneighbors.table.ranks import Ranks
from survneighbors.table.sample import Queries, Sample


class RankedSearch:
    """On standardized ranks, each multiplied by its `emphasis`."""

    def __init__(
        self, sample: Sample, ranks: Ranks, seed: int, emphasis: Floats | float = 1.0
    ) -> None:
        self._ranks, self.sample = ranks, replace(sample, values=ranks.in_place(sample.values))
        scales = feature_scales(self.sample, True) * emphasis
        space = Space.learn(self.sample, "euclidean", scales, centered=True)
        self.search = TreeSearch(self.sample, space, seed)

    def rank(self, queries: Queries) -> Queries:
        return queries._replace(values=self._ranks.in_place(queries.values))

    def family(self, ks: list[int]) -> Family:
        candidates = [KNN(k, "triangle") for k in ks]
        plain = family(candidates, list(range(len(ks))), self.sample, self.search)
        return plain._replace(forecasts=lambda queries: plain.forecasts(self.rank(queries)))


class RankedKNN(Estimator):
    def __init__(self, search: RankedSearch, k: int) -> None:
        self._search = search
        self._searcher = Searcher(KNN(k, "triangle"), search.sample, search.search)
        self.sample, self.width = search.sample, self._searcher.width

    def forecast(self, queries: Queries) -> Forecast:
        return self._searcher.forecast(self._search.rank(queries))
