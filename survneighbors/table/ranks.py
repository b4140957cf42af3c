"""Features as ranks, which tame skewed ones and let an effect bend."""

from typing import NamedTuple

import numpy as np

from survneighbors.runtime.arrays import Floats, Indices, Offsets, offsets_of
from survneighbors.runtime.jit import jit
from survneighbors.runtime.ordering import SEARCHES_A_STEP, count_below
from survneighbors.runtime.state import State, stored
from survneighbors.table.sample import Sample

_EXACT_ROWS, _KEPT_VALUES = 5000, 1000


class Ranks(NamedTuple):
    """The mid-rank, among the training rows, of each feature that is not a flag or a category."""

    positions: Offsets
    offsets: Offsets
    values: Floats
    """Each of those features' distinct values, ascending."""
    ranks: Floats
    stride: int = 1
    """One in so many of the sorted rows gave its value."""

    @classmethod
    def learn(cls, sample: Sample) -> "Ranks":
        """A large table gives only some of its values, for quick look-ups."""
        return cls.of(sample, 1 if len(sample) <= _EXACT_ROWS else len(sample) // _KEPT_VALUES)

    @classmethod
    def restore(cls, sample: Sample, state: State) -> "Ranks":
        if (stride := int(stored(state, "rank_stride", np.int64, ()))) < 1:
            raise ValueError("the stride of the ranks is not positive")
        return cls.of(sample, stride)

    def state(self) -> State:
        return {"rank_stride": np.array(self.stride, np.int64)}

    @classmethod
    def of(cls, sample: Sample, stride: int) -> "Ranks":
        ordered = np.sort(np.ascontiguousarray(sample.values.T), axis=1)[:, ::stride]
        rows = ordered.shape[1]
        opens = np.diff(ordered, axis=1, prepend=-np.inf) > 0
        positions = np.flatnonzero(sample.is_numeric & (opens.sum(axis=1) > 2))
        first = np.flatnonzero(opens[positions])
        counts = np.diff(first, append=len(positions) * rows)
        offsets = offsets_of(opens[positions].sum(axis=1))
        return cls(
            positions,
            offsets,
            ordered[positions].ravel()[first],
            stride * (first % rows + counts / 2),
            stride,
        )

    def of_numbers(self, values: Floats) -> Floats:
        """The ranks of those features alone, interpolated between the training rows' values."""
        out = np.empty((len(values), len(self.positions)))
        return _interpolate(
            self, np.ascontiguousarray(values), np.empty(SEARCHES_A_STEP, np.int32), out
        )

    def in_place(self, values: Floats) -> Floats:
        """All features, with those replaced by their ranks."""
        ranked = values.copy()
        ranked[:, self.positions] = self.of_numbers(values)
        return ranked


@jit
def _interpolate(table: Ranks, values: Floats, counts: Indices, out: Floats) -> Floats:
    for first in range(0, len(values), len(counts)):
        for column in range(len(table.positions)):
            own = slice(table.offsets[column], table.offsets[column + 1])
            known, ranks = table.values[own], table.ranks[own]
            block = values[first : first + len(counts), table.positions[column]]
            count_below(known[1:], block, True, counts)
            for row in range(len(block)):
                at, rank = np.uint32(counts[row]), ranks[np.uint32(counts[row])]
                if at + 1 < len(known) and block[row] > known[at]:
                    rank += (
                        (ranks[at + 1] - rank)
                        / (known[at + 1] - known[at])
                        * (block[row] - known[at])
                    )
                out[first + row, column] = rank
    return out
