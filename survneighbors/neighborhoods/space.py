"""Placing rows in the space in which a metric measures them."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from survneighbors.runtime.arrays import Floats, Indices, ratio
from survneighbors.runtime.memory import require_memory
from survneighbors.table.sample import Queries, Sample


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
    def scales(self) -> Floats: ...

    def training_points(self, sample: Sample) -> tuple[Floats, Indices]:
        """Their coordinates, and each one's part."""

    def query_points(self, queries: Queries) -> list[Floats]:
        """Their coordinates for each part."""


@dataclass(frozen=True, eq=False)
class Space:
    """A distance is a norm of (a − b) × `scales`. Subtracting first keeps true ties tied."""

    levels: tuple[int, ...]
    scales: Floats

    @classmethod
    def learn(cls, sample: Sample, scales: Floats, level_height: float) -> "Space":
        levels = tuple(len(feature.levels) for feature in sample.features)
        widths = [count if count > 2 else 1 for count in levels]
        require_memory(
            24.0 * len(sample) * sum(widths),
            f"Searching {len(sample):,} rows with {sum(widths):,} coordinates, one a level,",
            "Merge the rare levels of large categories, or use sn.ForestKernel.",
        )
        heights = np.where(np.array(levels) > 2, level_height, 1.0)
        return cls(levels, np.repeat(scales * heights, widths))

    def training_points(self, sample: Sample) -> tuple[Floats, Indices]:
        return self.coordinates(sample.values), np.zeros(len(sample), np.int32)

    def query_points(self, queries: Queries) -> list[Floats]:
        return [self.coordinates(queries.values)]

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


@dataclass(frozen=True, eq=False)
class Directions:
    """The rows of a space as unit vectors, seen from an origin."""

    space: Space
    origin: Floats | float

    @property
    def scales(self) -> Floats:
        return np.ones(len(self.space.scales) + 2)

    def training_points(self, sample: Sample) -> tuple[Floats, Indices]:
        return self._points(sample.values, training=True), np.zeros(len(sample), np.int32)

    def query_points(self, queries: Queries) -> list[Floats]:
        return [self._points(queries.values, training=False)]

    def _points(self, values: Floats, *, training: bool) -> Floats:
        vectors = (self.space.coordinates(values) - self.origin) * self.space.scales
        length = np.sqrt((vectors**2).sum(axis=1, keepdims=True))
        # A row without a direction gets an axis of its own, at right angles to every row that it
        # is compared with.
        spare_axes = (length == 0) * np.array([training, not training])
        return np.hstack([ratio(vectors, length, 0.0), spare_axes])
