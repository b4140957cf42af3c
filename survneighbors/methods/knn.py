"""The k-nearest-neighbor estimator."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, cast

from survneighbors.curves.forecast import Forecast, NeighborForecast
from survneighbors.errors import InputError, counted, whole_number
from survneighbors.methods.adjustable import ADJUST_CHECK
from survneighbors.methods.base import Choice, optional, options
from survneighbors.methods.distance_based import SPACE_CHECKS, MetricChoice, _DistanceBased
from survneighbors.neighborhoods.kernels import KernelShape, Matches, checked_kernel, weigh_nearest
from survneighbors.neighborhoods.search import Search
from survneighbors.selection.candidate_scores import fewest_training_rows
from survneighbors.selection.plan import Plan
from survneighbors.selection.tunable import Grid
from survneighbors.table.sample import Queries, Sample
from survneighbors.table.sampling import sampled_by_outcome, widening


def neighbor_grid(most: int, sample: Sample) -> list[int]:
    """The paper's grid: 4, 8, 16, … Under case-cohort weights it begins higher.

    A few neighbors may then all be cases, which held-out rows are too sparse to show.
    """
    grid = [2**power for power in range(2, most.bit_length())] or [max(most, 1)]
    least = 32 * widening(sample) if sampled_by_outcome(sample) else 0
    return [k for k in grid if k >= least] or grid[-1:]


@dataclass(frozen=True)
class KNN(_DistanceBased):
    """The Kaplan-Meier and Nelson-Aalen curves of a subject's k nearest training rows.

    Neighbor i has the weight K(distance_i / distance_k). Ties at the k-th distance are broken
    at random, from the fit's `seed`. A list for any parameter gives its candidates.

    Args:
        k: The number of neighbors. By default chosen among 4, 8, 16, …
        kernel: `"box"` (equal weights), `"triangle"`, `"epanechnikov"` or a `Gaussian`.
        metric: `"euclidean"`, `"manhattan"`, `"chebyshev"`, `"cosine"`, or a function that takes
            two polars DataFrames of features and returns the matrix of their rows' distances.
            `"learned"` counts each feature as much as it matters for the outcome, and takes the
            log risk as one more coordinate; `model.feature_weights()` shows it.
        scale: Whether to divide each feature by its standard deviation first.
        adjust: `"cox"` or `"boosted"` learns a relative risk from all rows, by a ridge Cox model
            or by `BoostedCox`. The neighbors then correct it, in place of making the whole curve.
    """

    k: Choice[int] | None = None
    kernel: Choice[KernelShape] = "box"
    metric: Choice[MetricChoice] = "euclidean"
    scale: Choice[bool] = True
    adjust: Choice[str | None] = None

    _checks: ClassVar = {
        "k": optional(partial(whole_number, "k")),
        "kernel": checked_kernel,
        **SPACE_CHECKS,
        **ADJUST_CHECK,
    }
    _curves: ClassVar[type[NeighborForecast]] = NeighborForecast

    @property
    def _reach(self) -> Any:
        return self.k

    def _completed(self, sample: Sample, plan: Plan) -> Grid:
        if self.k is None:
            grid = neighbor_grid(fewest_training_rows(sample, plan), sample)
            kept = [replace(self, k=k) for k in grid if k <= self._most_neighbors(len(sample))]
            return Grid(kept, {len(kept) - 1: "k"} if len(kept) < len(grid) else {})
        if self._reach > len(sample):
            raise InputError(
                f"k={self.k} is more than the {counted(len(sample), 'training row')}. "
                "Use a smaller k, or leave it out to have it chosen."
            )
        return Grid([self])

    def limited_to(self, sample: Sample) -> "KNN":
        ks: Any = [k and min(k, len(sample)) for k in options(self.k)]
        return replace(self, k=ks)

    def _match(self, search: Search, queries: Queries) -> Matches:
        return search.nearest(queries, self._reach)

    def _width(self, search: Search, sample: Sample) -> float:
        return self._reach

    def _forecast(self, matches: Matches, sample: Sample) -> Forecast:
        kernel = cast(KernelShape, self.kernel)
        neighborhoods = weigh_nearest(matches, self._reach, kernel, sample.weight)
        forecast = self._curves(sample, neighborhoods)
        # Only a table of one subject, left out of its own prediction, has no neighbor.
        forecast.undefined = neighborhoods.empty
        return forecast
