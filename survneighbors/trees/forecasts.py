"""Curves from grown trees: the mean of the leaves' curves, or the curve of the pooled leaves."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from survneighbors.curves.blend import BlendForecast
from survneighbors.curves.estimator import Estimator, State
from survneighbors.curves.forecast import Forecast, NeighborForecast
from survneighbors.curves.mixing import mix
from survneighbors.curves.steps import Steps
from survneighbors.errors import InputError
from survneighbors.neighborhoods.weights import Neighborhoods, united
from survneighbors.runtime.arrays import Floats, Indices, ratio
from survneighbors.runtime.memory import require_memory
from survneighbors.table.sample import NEW_SUBJECT, Queries, Sample
from survneighbors.trees.ensemble import Trees
from survneighbors.trees.saving import trees_state

LEAF_MEANS = "means"


class GrownForest(Estimator):
    """`reading` is `LEAF_MEANS`, or a kernel's weighting: "proximity" or "leaf"."""

    def __init__(self, sample: Sample, ensemble: Trees, reading: str) -> None:
        self.sample, self.ensemble, self._reading = sample, ensemble, reading
        probes = sample.values[:: max(len(sample) // 16, 1)]
        ranges = ensemble.ranges[ensemble.leaves(probes)]
        self.width = float((ranges[..., 1] - ranges[..., 0]).sum() / len(probes))

    def forecast(self, queries: Queries) -> Forecast:
        honest = (queries.left_out != NEW_SUBJECT).any()
        if honest and self.sample.clusters > 1 and self.ensemble.inbag.all():
            raise InputError(
                "Every tree has seen every training row, so there are no out-of-bag values. "
                "Pass a table of other rows, or fit with bootstrap=True."
            )
        return self._forecast(self.ensemble, queries)

    def forecasts_by_size(self, sizes: list[int], queries: Queries) -> Iterator[Forecast]:
        """For new subjects, the forecast of the first so many trees. Each tree is read once."""
        ends = np.unique([0, *sizes])
        parts = [self._forecast(self.ensemble.part(*trees), queries) for trees in pairwise(ends)]
        for size in sizes:
            shares = np.diff(ends[ends <= size]) / size
            if len(shares) == 1:
                yield parts[0]
            elif self._reading == LEAF_MEANS:
                yield BlendForecast(self.sample, parts[: len(shares)], shares)
            else:
                found = (part.neighborhoods for part in parts)
                scaled = [
                    each._replace(weights=share * each.weights)
                    for share, each in zip(shares, found, strict=False)
                ]
                yield NeighborForecast(self.sample, united(scaled))

    def leaves(self, queries: Queries) -> tuple[Indices, Indices]:
        ensemble, rows = self.ensemble, len(queries.values)
        what = f"The leaves of {rows:,} rows in {len(ensemble.inbag):,} trees"
        require_memory(56.0 * rows * len(ensemble.inbag), what, "Pass the rows in slices.")
        inbag = ensemble.inbag[:, queries.left_out] * (queries.left_out != NEW_SUBJECT)
        return ensemble.leaves(queries.values) - ensemble.roots[:-1], inbag.T

    def state(self) -> State:
        return trees_state(self.ensemble)

    def _forecast(self, ensemble: Trees, queries: Queries) -> Forecast:
        usable = ensemble.usable_trees(queries.left_out).astype(np.float64)
        shares = ratio(usable, usable.sum(axis=1, keepdims=True), 0.0)
        mates = ensemble.leaf_mates(
            self.sample, queries, shares, in_bag=self._reading != "proximity"
        )
        forecast: Forecast
        if self._reading == LEAF_MEANS:
            forecast = _LeafMeans(self.sample, mates, shares)
        else:
            forecast = NeighborForecast(self.sample, mates.pooled(shares.shape[1]))
        forecast.undefined = usable.sum(axis=1) == 0
        return forecast


class _LeafMeans(Forecast):
    def __init__(self, sample: Sample, mates: Neighborhoods, shares: Floats) -> None:
        super().__init__(sample, len(shares))
        self._mates, self._shares = mates, shares

    def build_steps(self) -> Steps:
        return mix(NeighborForecast(self.sample, self._mates).steps, self._shares)

    def build_neighborhoods(self) -> Neighborhoods:
        return self._mates.pooled(self._shares.shape[1])
