"""Neighborhoods: for each query, some training rows and their weights."""

from typing import NamedTuple

import numpy as np

from survneighbors.runtime.arrays import (
    Flags,
    Floats,
    Indices,
    Offsets,
    offsets_of,
    owners,
    ratio,
    segment_sums,
)
from survneighbors.runtime.parallel import check_block
from survneighbors.runtime.pooling import pool


class Neighborhoods(NamedTuple):
    """Weights are above 0, and include the case weights."""

    offsets: Offsets
    rows: Indices
    weights: Floats
    distances: Floats | None = None

    @property
    def empty(self) -> Flags:
        return np.diff(self.offsets) == 0

    def shares(self) -> Floats:
        """The weights, scaled to sum to 1 for each query."""
        totals = segment_sums(self.offsets, self.weights)
        return self.weights / np.repeat(totals, np.diff(self.offsets))

    def n_effective(self) -> Floats:
        """(Σw)² / Σw²; 0 without neighbors."""
        totals = segment_sums(self.offsets, self.weights)
        return ratio(totals**2, segment_sums(self.offsets, self.weights**2), 0.0)

    def pooled(self, parts: int = 1) -> "Neighborhoods":
        """Each `parts` consecutive neighborhoods as one, in which a row's weights are summed."""
        pools = pool(np.ascontiguousarray(self.offsets[::parts]), self.rows)
        return Neighborhoods(pools.offsets, pools.keys, pools.sum(self.weights))

    def with_everyone(self, where: Flags, case_weights: Floats) -> "Neighborhoods":
        """With all training rows added for the queries `where`."""
        queries, rows = int(where.sum()), len(case_weights)
        if not queries:
            return self
        check_block(queries, queries * rows)
        everyone = Neighborhoods(
            offsets_of(where * rows),
            np.tile(np.arange(rows, dtype=np.int32), queries),
            np.tile(case_weights, queries),
        )
        return united([self, everyone])


def united(parts: list[Neighborhoods]) -> Neighborhoods:
    """For each query, the sum of its neighborhoods in all the parts."""
    order = np.argsort(np.concatenate([owners(part.offsets) for part in parts]), kind="stable")
    return Neighborhoods(
        np.sum([part.offsets for part in parts], axis=0),
        np.concatenate([part.rows for part in parts])[order],
        np.concatenate([part.weights for part in parts])[order],
    ).pooled()
