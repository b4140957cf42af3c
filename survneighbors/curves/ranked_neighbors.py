"""Triangle k-NN on the features' ranks."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from survneighbors.curves.estimator import Estimator, Family
from survneighbors.curves.forecast import Forecast, NeighborForecast
from survneighbors.errors import whole_number
from survneighbors.neighborhoods.kernels import weigh_nearest
from survneighbors.neighborhoods.metrics import EUCLIDEAN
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
        space = Space.learn(self.sample, scales, EUCLIDEAN.level_height)
        self._search = TreeSearch(self.sample, space, EUCLIDEAN, seed)

    def width(self, k: int) -> float:
        return k + self._search.working_width()

    def forecasts(self, ks: list[int], queries: Queries) -> Iterator[Forecast]:
        ranked = queries._replace(values=self._ranks.in_place(queries.values))
        matches = self._search.nearest(ranked, max(ks))
        for k in ks:
            found = weigh_nearest(matches, k, "triangle", self.sample.weight)
            forecast = NeighborForecast(self.sample, found)
            forecast.undefined = found.empty
            yield forecast

    def family(self, ks: list[int]) -> Family:
        return Family(list(range(len(ks))), self.width(max(ks)), partial(self.forecasts, ks))


class RankedKNN(Estimator):
    def __init__(self, search: RankedSearch, k: int) -> None:
        self._search, self._k = search, whole_number("k", k)
        self.sample, self.width = search.sample, search.width(self._k)

    def forecast(self, queries: Queries) -> Forecast:
        return next(self._search.forecasts([self._k], queries))
