"""Features as small whole numbers, over which gradients are summed."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from survneighbors.runtime.arrays import Flags, Floats, Indices, Offsets, offsets_of
from survneighbors.runtime.jit import jit
from survneighbors.runtime.ordering import SEARCHES_A_STEP, count_below
from survneighbors.runtime.state import State, stored, stored_offsets
from survneighbors.table.features import Feature
from survneighbors.table.sample import Sample

_MOST_BINS = 1024
"""A step in the truth can be placed no better than to one bin."""
_SAMPLED_ROWS = 50_000
"""Even the most bins then have some fifty rows each."""
_MOST_LEVELS = 2**16
"""What a code of two bytes can tell apart."""


class Bins(NamedTuple):
    offsets: Offsets
    """Feature f has the bins `offsets[f]:offsets[f + 1]`."""
    upper: Floats
    """The largest value of each bin of a number, halfway to the next bin's smallest."""
    is_category: Flags

    @classmethod
    def learn(cls, sample: Sample) -> "Bins":
        values = sample.values[:: len(sample) // _SAMPLED_ROWS + 1]
        # More rows can place a step more finely, but a bin of fewer than four is mostly noise.
        count = min(_MOST_BINS, int(6 * len(values) ** 0.5), len(values) // 4 + 2)
        return cls.at_quantiles(sample.features, values, count)

    @classmethod
    def at_quantiles(cls, features: Sequence[Feature], values: Floats, count: int) -> "Bins":
        """At most `count` for a number, and a bin for each level of a category."""
        ordered, rows = np.sort(values.T, axis=1), len(values)
        levels = np.array([len(feature.levels) for feature in features])
        rises = np.diff(ordered, axis=1) > 0
        # Of the gaps between values, the first in each stretch of rows is kept, or all of a few.
        feature, gap = np.nonzero(rises & (levels == 0)[:, None])
        stretch = np.where(rises.sum(axis=1)[feature] < count, gap, gap * (count - 1) // rows)
        kept = np.diff(feature * rows + stretch, prepend=-1) > 0
        feature, gap = feature[kept], gap[kept]
        cuts = np.bincount(feature, minlength=len(levels))
        offsets = offsets_of(np.where(levels > 0, np.minimum(levels, _MOST_LEVELS), cuts + 1))
        upper = np.full(offsets[-1], np.inf)
        below, above = ordered[feature, gap], ordered[feature, gap + 1]
        place = offsets[feature] + np.arange(len(gap)) - offsets_of(cuts)[feature]
        upper[place] = below + (above - below) / 2
        return cls(offsets, upper, levels > 0)

    @classmethod
    def restore(cls, features: Sequence[Feature], state: State) -> "Bins":
        upper = stored(state, "bin_upper", np.float64, (len(state["bin_upper"]),), finite=False)
        offsets = stored_offsets(state, "bin_offsets", len(features), len(upper))
        if not np.diff(offsets).all():
            raise ValueError("a feature has no bin")
        return cls(offsets, upper, np.array([bool(feature.levels) for feature in features]))

    def state(self) -> State:
        return {"bin_offsets": self.offsets, "bin_upper": self.upper}

    def codes(self, values: Floats) -> NDArray[np.uint16]:
        """Each value's bin within its feature."""
        codes, counts = np.empty(values.shape, np.uint16), np.empty(SEARCHES_A_STEP, np.int32)
        return _assign(self, np.ascontiguousarray(values), counts, codes)


@jit
def _assign(
    bins: Bins, values: Floats, counts: Indices, codes: NDArray[np.uint16]
) -> NDArray[np.uint16]:
    for first in range(0, len(values), len(counts)):
        for feature in range(values.shape[1]):
            cuts = bins.upper[bins.offsets[feature] : bins.offsets[feature + 1] - 1]
            block, is_category = (
                values[first : first + len(counts), feature],
                bins.is_category[feature],
            )
            if not is_category:
                count_below(cuts, block, False, counts)
            for row in range(len(block)):
                codes[first + row, feature] = (
                    min(int(block[row]), len(cuts)) if is_category else counts[row]
                )
    return codes
