"""Exact search for the k nearest rows, or for those within a radius."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, Protocol

import numpy as np
import polars as pl

from survneighbors.errors import InputError
from survneighbors.neighborhoods import traversal
from survneighbors.neighborhoods.kd_tree import KdTree, build_tree
from survneighbors.neighborhoods.kernels import Matches
from survneighbors.neighborhoods.space import Placement, feature_scales
from survneighbors.neighborhoods.traversal import Found, Points, Probes
from survneighbors.runtime.arrays import Flags, Floats, Indices, members, offsets_of
from survneighbors.runtime.parallel import MOST_ENTRIES, BlockTooLarge
from survneighbors.runtime.randomness import Purpose, shuffled
from survneighbors.runtime.state import State
from survneighbors.table.frames import gather
from survneighbors.table.sample import Queries, Sample
from survneighbors.table.times import ROUND_OFF

DistanceFunction = Callable[[pl.DataFrame, pl.DataFrame], Any]


class Search(ABC):
    @abstractmethod
    def nearest(self, queries: Queries, k: int) -> Matches: ...

    @abstractmethod
    def within(self, queries: Queries, radius: float) -> Matches: ...

    @abstractmethod
    def working_width(self) -> int:
        """The entries that a query takes up while it is searched, beyond those found."""

    def state(self) -> State:
        """What was learned, beyond the training rows themselves."""
        return {}


class CompiledNorm(Protocol):
    """The compiled loop compares reduced distances, such as squares, which keep their order."""

    code: int

    def reduced(self, distance: float) -> float: ...

    def distances(self, reduced: Floats) -> Floats: ...


def _tie_order(sample: Sample, seed: int) -> Indices:
    return shuffled(seed, Purpose.TIES, len(sample)).astype(np.int32)


class TreeSearch(Search):
    """Search under a built-in metric, with a tree for each part of the placement."""

    def __init__(self, sample: Sample, placement: Placement, norm: CompiledNorm, seed: int) -> None:
        self._placement, self._norm = placement, norm
        self._rows = _tie_order(sample, seed)
        exact, part_of_row = placement.training_points(sample)
        self._center = exact[self._rows[:1024]].mean(axis=0)
        extent = (np.ptp(exact, axis=0) * placement.scales).max()
        self._unit = 1 / extent if extent > 0 else 1.0
        screened = self._screened(exact).astype(np.float32)
        self._parts: dict[int, tuple[KdTree, Points]] = {}
        for ranks in members(part_of_row[self._rows]):
            # Shuffled rows let a scan's reach shrink quickly, however the table was sorted.
            tree = build_tree(screened[self._rows[ranks]])
            rows = self._rows[rank := ranks[tree.order].astype(np.int32)]
            points = Points(
                exact[rows], placement.scales, rank, sample.cluster[rows], norm.code, self._unit
            )
            self._parts[part_of_row[rows[0]]] = tree, points

    def working_width(self) -> int:
        """Larger blocks gain no speed here, and polars works on several at once."""
        return 200

    def nearest(self, queries: Queries, k: int) -> Matches:
        count, room = len(queries.values), k + k // 2 + 2
        buffers = np.empty(count * room), np.empty(count * room, np.int32)
        found = Found(k, room, *buffers, np.zeros(count, np.int32))
        for part in self._with_probes(queries, np.inf):
            traversal.search(*part, found)
        traversal.sort_buffers(found)
        lengths = np.minimum(found.tally, k)
        return self._matches(lengths, found, (np.arange(room) < lengths[:, None]).reshape(-1))

    def within(self, queries: Queries, radius: float) -> Matches:
        count, rows, listed = len(queries.values), len(self._rows), 0
        room = min(count * rows, max(MOST_ENTRIES, rows))
        found = Found(0, room, np.empty(room), np.empty(room, np.int32), np.empty(room, np.int32))
        for part in self._with_probes(queries, self._norm.reduced(radius * (1 + 2 * ROUND_OFF))):
            rest = Found._make([0, room - listed, *(entries[listed:] for entries in found[2:])])
            if (added := traversal.search(*part, rest)) < 0:
                raise BlockTooLarge
            listed += added
        query = found.tally[:listed]
        passes = sum(len(tree.roots) for tree, _ in self._parts.values())
        order = np.argsort(query, kind="stable") if passes > 1 else slice(listed)
        return self._matches(np.bincount(query, minlength=count), found, order)

    def _screened(self, exact: Floats) -> Floats:
        screened = exact - self._center
        screened *= self._placement.scales * self._unit
        return screened

    def _with_probes(
        self, queries: Queries, reach: float
    ) -> Iterator[tuple[KdTree, Points, Probes]]:
        """The parts share one reach, so that a later one looks only for nearer rows."""
        points_by_part = self._placement.query_points(queries)
        reaches = np.full(len(queries.values), reach)
        for part, (tree, points) in self._parts.items():
            screened = self._screened(exact := points_by_part[part])
            margin = 2 * np.finfo(np.float32).eps * np.abs(screened).sum(axis=1) + 1e-15
            screen = screened.clip(-1e15, 1e15).astype(np.float32)
            yield tree, points, Probes(exact, screen, margin, queries.left_out, reaches)

    def _matches(self, lengths: Any, found: Found, kept: Any) -> Matches:
        distances = self._norm.distances(found.distance[kept])
        return Matches(offsets_of(lengths), self._rows.take(found.rank[kept]), distances)


class FunctionSearch(Search):
    """Search under a user's distance function, by comparing each query with every row."""

    def __init__(self, sample: Sample, function: DistanceFunction, scale: bool, seed: int) -> None:
        self._function = function
        self._scales = feature_scales(sample, True) if scale else np.ones(len(sample.features))
        self._rows = _tie_order(sample, seed)
        self._cluster = sample.cluster[self._rows]
        self._training = self._table(sample.queries())

    def working_width(self) -> int:
        return len(self._rows)

    def nearest(self, queries: Queries, k: int) -> Matches:
        distances = self._distances(queries)
        ranks = np.argsort(distances, axis=1, kind="stable")[:, :k]
        distances = np.take_along_axis(distances, ranks, axis=1)
        return self._matches(ranks, distances, np.isfinite(distances))

    def within(self, queries: Queries, radius: float) -> Matches:
        distances = self._distances(queries)
        ranks = np.broadcast_to(np.arange(len(self._rows)), distances.shape)
        kept = np.isfinite(distances) & (distances <= radius * (1 + ROUND_OFF))
        return self._matches(ranks, distances, kept)

    def _matches(self, ranks: Any, distances: Floats, kept: Flags) -> Matches:
        return Matches(offsets_of(kept.sum(axis=1)), self._rows[ranks[kept]], distances[kept])

    def _table(self, queries: Queries) -> pl.DataFrame:
        return pl.DataFrame(
            gather(pl.Series(feature.name, feature.levels), values.astype(np.int64))
            if feature.levels
            else pl.Series(feature.name, values * scale)
            for feature, values, scale in zip(
                queries.features, queries.values.T, self._scales, strict=True
            )
        )

    def _distances(self, queries: Queries) -> Floats:
        """(queries, rows by rank), infinite for a cluster that is left out."""
        shape = (len(queries.values), len(self._rows))
        if not shape[0]:
            return np.empty(shape)
        distances = np.asarray(self._function(self._table(queries), self._training), np.float64)
        if distances.shape != shape:
            raise InputError(
                f"The metric function returned the shape {distances.shape}. It must return one "
                f"distance for each pair of rows of its two tables: {shape}."
            )
        if not (np.isfinite(distances) & (distances >= 0)).all():
            raise InputError(
                "The metric function returned a negative, NaN or infinite distance. "
                "It must return finite distances of at least 0."
            )
        return np.where(
            self._cluster == queries.left_out[:, None], np.inf, distances[:, self._rows]
        )
