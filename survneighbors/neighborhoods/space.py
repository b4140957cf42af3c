"""Placing rows in the space in which a metric measures them."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from survneighbors.runtime.arrays import Floats, Indices, ratio
from survneighbors.runtime.memory import require_memory
from survneighbors.table.sample import Queries, Sample

METRIC_NAMES = ("euclidean", "manhattan", "chebyshev", "cosine")
_INDICATOR_HEIGHT = {"euclidean": 0.5**0.5, "cosine": 0.5**0.5, "manhattan": 0.5, "chebyshev": 1.0}
"""Two indicators of this height differ by 1 under the metric."""


def spreads(sample: Sample) -> Floats:
    """Each feature's population standard deviation; for a category, √((1 − Σp²) / 2).

    For two levels that is the standard deviation of a 0/1 column.
    """
    share = sample.weight / sample.weight.sum()
    spread = np.zeros(len(sample.features))
    for position, feature in enumerate(sample.features):
        values = sample.values[:, position]
        # Subtracting the minimum is exact, so a shifted feature gives the very same figure.
        shifted = values - values.min()
        if not shifted.any():
            continue
        if feature.levels:
            same_level = np.bincount(values.astype(np.int64), share)[values.astype(np.int64)]
            spread[position] = np.sqrt((share * (1 - same_level)).sum() / 2)
        else:
            spread[position] = np.sqrt((share * (shifted - (share * shifted).sum()) ** 2).sum())
    return spread


def feature_scales(sample: Sample, scale: bool) -> Floats:
    """What each feature is multiplied by. A constant one counts for nothing."""
    spread = spreads(sample)
    return ratio(np.ones(1), spread, 0.0) if scale else (spread > 0).astype(np.float64)


class Placement(Protocol):
    """Where rows lie. The training rows may come in parts, each of which sees a query elsewhere."""

    @property
    def metric(self) -> str: ...

    @property
    def scales(self) -> Floats: ...

    def training_points(self, sample: Sample) -> tuple[Floats, Indices]:
        """Their coordinates, and each one's part."""

    def query_points(self, queries: Queries) -> list[Floats]:
        """Their coordinates for each part."""


@dataclass(frozen=True, eq=False)
class Space:
    """A distance is a norm of (a − b) × `scales`. Subtracting first keeps true ties tied."""

    metric: str
    levels: tuple[int, ...]
    coordinate_scales: Floats
    origin: Floats | None = None

    @classmethod
    def learn(cls, sample: Sample, metric: str, scales: Floats, *, centered: bool) -> "Space":
        levels = tuple(len(feature.levels) for feature in sample.features)
        widths = [count if count > 2 else 1 for count in levels]
        require_memory(
            24.0 * len(sample) * sum(widths),
            f"Searching {len(sample):,} rows with {sum(widths):,} coordinates, one a level,",
            "Merge the rare levels of large categories, or use sn.ForestKernel.",
        )
        heights = np.where(np.array(levels) > 2, _INDICATOR_HEIGHT[metric], 1.0)
        space = cls(metric, levels, np.repeat(scales * heights, widths))
        if metric != "cosine" or not centered:
            return space
        coordinates = space.coordinates(sample.values)
        mean = np.average(coordinates, axis=0, weights=sample.weight)
        return cls(metric, levels, space.coordinate_scales, mean)

    @property
    def scales(self) -> Floats:
        cosine = self.metric == "cosine"
        return np.ones(len(self.coordinate_scales) + 2) if cosine else self.coordinate_scales

    def training_points(self, sample: Sample) -> tuple[Floats, Indices]:
        return self._points(sample.values, training=True), np.zeros(len(sample), np.int32)

    def query_points(self, queries: Queries) -> list[Floats]:
        return [self._points(queries.values, training=False)]

    def _points(self, values: Floats, *, training: bool) -> Floats:
        coordinates = self.coordinates(values)
        if self.metric != "cosine":
            return coordinates
        # Between unit vectors, 1 − cos is half the squared Euclidean distance. A row without a
        # direction gets an axis of its own, at right angles to every row it is compared with.
        vectors = (
            coordinates - (0 if self.origin is None else self.origin)
        ) * self.coordinate_scales
        length = np.sqrt((vectors**2).sum(axis=1, keepdims=True))
        spare_axes = (length == 0) * np.array([training, not training])
        return np.hstack([ratio(vectors, length, 0.0), spare_axes])

    def coordinates(self, values: Floats) -> Floats:
        if max(self.levels) <= 2:
            return np.ascontiguousarray(values)
        return np.hstack(
            [
                values[:, [position]] == np.arange(count) if count > 2 else values[:, [position]]
                for position, count in enumerate(self.levels)
            ],
            dtype=np.float64,
        )
