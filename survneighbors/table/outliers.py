"""Gross outliers: a few values that lie further from the rest than the rest is wide."""

from collections.abc import Iterator

import numpy as np

from survneighbors.runtime.arrays import Floats
from survneighbors.table.sample import Sample

_MOST_SHARE = 0.02
_FEWEST_ROWS = 30
_GAP_FOR_A_WARNING = 4.0
"""Skewed measurements often leave a gap as wide as all the rest, but seldom four times that."""


def usual_range(values: Floats, gap: float = 1.0) -> Floats:
    """Each column's least and greatest value short of such a gap, as (2, columns)."""
    if len(values) < _FEWEST_ROWS:
        return np.array([values.min(axis=0), values.max(axis=0)])
    few = int(_MOST_SHARE * len(values)) + 2
    parted = np.partition(values.T, [few - 1, len(values) - few], axis=1)
    low, high = np.sort(-parted[:, :few]), np.sort(parted[:, -few:])

    def last_usual(tail: Floats, other_end: Floats) -> Floats:
        apart = (np.diff(tail) > gap * (tail[:, :-1] - other_end)) & (tail[:, :1] > other_end)
        return np.take_along_axis(tail, np.where(apart.any(1), apart.argmax(1), -1)[:, None], 1)[
            :, 0
        ]

    return np.array([-last_usual(low, -high[:, :1]), last_usual(high, -low[:, :1])])


def outlier_doubts(sample: Sample, harm: str) -> Iterator[str]:
    low, high = usual_range(sample.values, _GAP_FOR_A_WARNING)
    excess = np.maximum(low - sample.values, sample.values - high)
    numeric = np.array([not feature.levels for feature in sample.features])
    if not len(found := np.flatnonzero(numeric & (excess.max(axis=0) > 0))):
        return
    at = found[np.argmax(excess.max(axis=0)[found] / (high - low)[found])]
    row = int(excess[:, at].argmax())
    others = f" {len(found) - 1:,} more of the features have such a value." * (len(found) > 1)
    yield (
        f"Feature {sample.features[at].name!r} has the value {sample.values[row, at]:g} in row "
        f"{sample.position[row]}, counting from 0, far outside its usual {low[at]:g} to "
        f"{high[at]:g}. {harm}{others} Correct it, take the feature's logarithm, or use sn.Auto()."
    )
