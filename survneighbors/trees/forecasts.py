"""Curves from grown trees: the mean of the leaves' curves, or the curve of the pooled leaves."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from survneighbors.curves.blend import BlendForecast
from survneighbors.curves.estimator import Estimator
from survneighbors.curves.forecast import Forecast, NeighborForecast
from survneighbors.curves.mixing import mix
from survneighbors.curves.steps import Steps
from survneighbors.errors import InputError
from survneighbors.neighborhoods.weights import Neighborhoods, united
from survneighbors.runtime.arrays import Floats, Indices, ratio
from survneighbors.runtime.lazy import lazy
from survneighbors.runtime.memory import require_memory
from survneighbors.runtime.state import State
from survneighbors.table.sample import NEW_SUBJECT, Queries, Sample
from survneighbors.trees.ensemble import Trees
from survneighbors.trees.leaf_curves import ANY_CAUSE, LeafRows, leaf_means
from survneighbors.trees.saving import trees_state

LEAF_MEANS = "means"


class GrownForest(Estimator):
    """`reading` is `LEAF_MEANS`, or a kernel's weighting: "proximity" or "leaf"."""

    sample: Sample
    _leaf_rows: LeafRows | None = None

    def __init__(self, sample: Sample, ensemble: Trees, reading: str) -> None:
        self.sample, self.ensemble, self._reading = sample, ensemble, reading
        probes = sample.values[:: max(len(sample) // 16, 1)]
        ranges = ensemble.ranges[ensemble.leaves(probes)]
        self.width = float((ranges[..., 1] - ranges[..., 0]).sum() / len(probes))
        if reading == LEAF_MEANS and sample.entry is None:
            self.width_at_times = len(ensemble.inbag) / 4
            self._leaf_rows = LeafRows.of(sample, ensemble)

    @lazy
    def leaves_out(self) -> bool:
        return self.sample.clusters == 1 or not self.ensemble.inbag.all()

    def forecast(self, queries: Queries) -> Forecast:
        if (queries.left_out != NEW_SUBJECT).any() and not self.leaves_out:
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
        forecast: Forecast = _LeafMeans(
            self.sample, ensemble, queries, self._leaf_rows, self._reading != "proximity"
        )
        if self._reading == LEAF_MEANS:
            return forecast
        pooled = NeighborForecast(self.sample, forecast.neighborhoods)
        pooled.undefined = forecast.undefined
        return pooled


class _LeafMeans(Forecast):
    def __init__(
        self, sample: Sample, ensemble: Trees, queries: Queries, rows: LeafRows | None, in_bag: bool
    ) -> None:
        super().__init__(sample, len(queries.values))
        self._ensemble = ensemble
        self._left_out = queries.left_out
        self._rows = rows
        self._in_bag = in_bag
        self._leaves = ensemble.leaves(queries.values)
        self._usable = ensemble.usable_trees(queries.left_out)
        self.undefined = np.logical_not(self._usable.any(axis=1))

    @lazy
    def _shares(self) -> Floats:
        return ratio(self._usable.astype(np.float64), self._usable.sum(axis=1, keepdims=True), 0.0)

    @lazy
    def _mates(self) -> Neighborhoods:
        return self._ensemble.leaf_mates(
            self.rows, self._leaves, self._left_out, self._shares, in_bag=self._in_bag
        )

    def build_steps(self) -> Steps:
        return mix(NeighborForecast(self.rows, self._mates).steps, self._shares)

    def build_neighborhoods(self) -> Neighborhoods:
        return self._mates.pooled(self._leaves.shape[1])

    def at(self, times: Indices) -> tuple[Floats, Floats]:
        if self._rows is None:
            return super().at(times)
        return leaf_means(self._ensemble, self._rows, self._leaves, self._usable, times, ANY_CAUSE)

    def cause_at(self, times: Indices, cause: int) -> tuple[Floats, Floats]:
        if self._rows is None:
            return super().cause_at(times, cause)
        return leaf_means(self._ensemble, self._rows, self._leaves, self._usable, times, cause)
