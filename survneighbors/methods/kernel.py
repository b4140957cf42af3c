"""The kernel estimator, and its special case with a fixed radius."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from survneighbors.curves.forecast import Forecast, NeighborForecast, overall_curve
from survneighbors.curves.steps import Steps
from survneighbors.errors import one_of, positive_number
from survneighbors.methods.adjustable import ADJUST_CHECK
from survneighbors.methods.base import Choice, optional
from survneighbors.methods.distance_based import SPACE_CHECKS, MetricChoice, _DistanceBased
from survneighbors.neighborhoods.extent import diameter, radius_holding, rows_within
from survneighbors.neighborhoods.kernels import KernelShape, Matches, checked_kernel, weigh_within
from survneighbors.neighborhoods.search import Search
from survneighbors.neighborhoods.weights import Neighborhoods
from survneighbors.selection.plan import Plan
from survneighbors.selection.tunable import Grid
from survneighbors.table.sample import Queries, Sample
from survneighbors.table.sampling import MOST_WIDENING, widening

_BANDWIDTH = {"h": optional(partial(positive_number, "h"))}
_EMPTY = {"empty": partial(one_of, "empty", choices=("marginal", "one", "null"))}
_GRID_POINTS = 20
_WIDER_THAN_K = 4
"""A kernel's weights fade towards its edge, so its grid may hold this many times more rows."""


class _BandwidthForecast(NeighborForecast):
    def __init__(self, sample: Sample, neighborhoods: Neighborhoods, empty: str) -> None:
        super().__init__(sample, neighborhoods)
        # A null cannot be scored, so during selection it too is the overall curve.
        self.fell_back = neighborhoods.empty & (empty != "one")
        self.undefined = neighborhoods.empty & (empty == "null")

    def build_steps(self) -> Steps:
        steps = super().build_steps()
        if not self.fell_back.any():
            return steps
        return steps.replaced(self.fell_back, overall_curve(self.rows))


@dataclass(frozen=True)
class _Bandwidth(_DistanceBased):
    h: Choice[float] | None = None

    @property
    def _reach(self) -> Any:
        return self.h

    def _completed(self, sample: Sample, plan: Plan) -> Grid:
        if self.h is not None:
            return Grid([self])
        search = self._search(sample, plan)
        widest = top = diameter(search, sample, plan.workers) or 1.0
        if len(sample) > (most := _WIDER_THAN_K * self._most_neighbors(len(sample))):
            top = min(radius_holding(search, sample, most) or widest / 100, widest)
        bandwidths = np.geomspace(min(widest / 100, top / 10), top, _GRID_POINTS)
        grid = [replace(self, h=float(h)) for h in bandwidths]
        return Grid(grid, {len(grid) - 1: "h"} if top < widest else {})

    def warnings_about(self, sample: Sample) -> Iterator[str]:
        yield from super().warnings_about(sample)
        if widening(sample) == MOST_WIDENING:
            yield (
                "The weights differ widely between the subjects with and without an event. In a "
                "sparse place, all rows within h may be of the lighter kind, and the risk is then "
                "far off. Use sn.KNN() or sn.Auto()."
            )

    def _match(self, search: Search, queries: Queries) -> Matches:
        return search.within(queries, self._reach)

    def _width(self, search: Search, sample: Sample) -> float:
        return rows_within(search, sample, self._reach)

    def _forecast(self: Any, matches: Matches, sample: Sample) -> Forecast:
        neighborhoods = weigh_within(matches, self.h, self.kernel, sample.weight)
        return _BandwidthForecast(sample, neighborhoods, self.empty)


@dataclass(frozen=True)
class Kernel(_Bandwidth):
    """Kaplan-Meier and Nelson-Aalen curves in which each row counts K(distance / h).

    A list for any parameter gives its candidates.

    Args:
        h: The bandwidth. By default chosen among 20 values, evenly spaced on a log scale from
            1% to 100% of the largest distance between two training rows.
        kernel: `"box"`, `"triangle"`, `"epanechnikov"` or a `Gaussian`.
        metric: As for `KNN`.
        scale: As for `KNN`.
        empty: What a subject with no neighbor gets: `"marginal"`, the overall curve and a
            warning; `"one"`, the paper's S = 1; or `"null"`.
        adjust: As for `KNN`.
    """

    kernel: Choice[KernelShape] = "triangle"
    metric: Choice[MetricChoice] = "euclidean"
    scale: Choice[bool] = True
    empty: Choice[str] = "marginal"
    adjust: Choice[str | None] = None

    _checks: ClassVar = {
        **_BANDWIDTH,
        "kernel": checked_kernel,
        **SPACE_CHECKS,
        **_EMPTY,
        **ADJUST_CHECK,
    }


@dataclass(frozen=True)
class Radius(_Bandwidth):
    """The curves of all training rows within the distance h: `Kernel` with the box kernel."""

    metric: Choice[MetricChoice] = "euclidean"
    scale: Choice[bool] = True
    empty: Choice[str] = "marginal"
    adjust: Choice[str | None] = None

    kernel: ClassVar[str] = "box"
    _checks: ClassVar = {**_BANDWIDTH, **SPACE_CHECKS, **_EMPTY, **ADJUST_CHECK}
