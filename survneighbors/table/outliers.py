"""Outliers: values that lie further from the rest than the rest is wide."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from survneighbors.runtime.arrays import Floats
from survneighbors.runtime.state import State, stored
from survneighbors.table.sample import Outline, Sample

_MOST_SHARE, _MOST_GROSS_SHARE = 0.02, 0.2
"""A code for missing values, such as −999, can fill many rows."""
_FEWEST_ROWS = 30
_GROSS_GAP = 4.0
"""Skewed measurements often leave a gap as wide as all the rest, but seldom four times that."""


class Limits(NamedTuple):
    """How linear models see each feature, so that no single row decides its effect."""

    low: Floats
    high: Floats
    """An effect is not carried on beyond these."""
    far_below: Floats
    far_above: Floats
    """Past these lay a gross outlier of the training rows, which says nothing of its subject."""
    median: Floats

    @classmethod
    def plain(cls, values: Floats) -> "Limits":
        never = np.full(values.shape[1], np.inf)
        return cls(values.min(axis=0), values.max(axis=0), -never, never, np.zeros(len(never)))

    @classmethod
    def learn(cls, sample: Sample) -> "Limits":
        limits = cls.plain(values := sample.values)
        (low, high), (least, most) = (usual_range(values, gap) for gap in (1.0, _GROSS_GAP))
        low = np.maximum(low, least)
        high = np.minimum(high, most)
        margin = _GROSS_GAP * (most - least) / 2
        for at in np.flatnonzero(sample.is_numeric & ((low > limits.low) | (high < limits.high))):
            if least[at] > limits.low[at]:
                limits.far_below[at] = least[at] - margin[at]
            if most[at] < limits.high[at]:
                limits.far_above[at] = most[at] + margin[at]
            limits.low[at], limits.high[at] = low[at], high[at]
            limits.median[at] = np.median(values[:, at])
        return limits

    @classmethod
    def restore(cls, state: State, sample: Outline) -> "Limits":
        return cls(*stored(state, "limits", np.float64, (5, len(sample.features)), finite=False))

    def applied(self, values: Floats) -> Floats:
        within = values.clip(self.low, self.high)
        if np.isinf(self.far_below).all() and np.isinf(self.far_above).all():
            return within
        return np.where((values < self.far_below) | (values > self.far_above), self.median, within)


def usual_range(values: Floats, gap: float) -> Floats:
    """Each column's least and greatest value short of such a gap, as (2, columns)."""
    if len(values) < _FEWEST_ROWS:
        return np.array([values.min(axis=0), values.max(axis=0)])
    few = int((_MOST_GROSS_SHARE if gap >= _GROSS_GAP else _MOST_SHARE) * len(values)) + 2
    parted = np.partition(values.T, [few - 1, len(values) - few], axis=1)
    low, high = np.sort(-parted[:, :few]), np.sort(parted[:, -few:])

    def last_usual(tail: Floats, other_end: Floats) -> Floats:
        apart = (np.diff(tail) > gap * (tail[:, :-1] - other_end)) & (tail[:, :1] > other_end)
        return np.take_along_axis(tail, np.where(apart.any(1), apart.argmax(1), -1)[:, None], 1)[
            :, 0
        ]

    return np.array([-last_usual(low, -high[:, :1]), last_usual(high, -low[:, :1])])


def outlier_warnings(sample: Sample, harm: str) -> Iterator[str]:
    low, high = usual_range(sample.values, _GROSS_GAP)
    excess = np.maximum(low - sample.values, sample.values - high)
    if not len(found := np.flatnonzero(sample.is_numeric & (excess.max(axis=0) > 0))):
        return
    at = found[np.argmax(excess.max(axis=0)[found] / (high - low)[found])]
    row = int(excess[:, at].argmax())
    others = f" {len(found) - 1:,} more of the features have such a value." * (len(found) > 1)
    yield (
        f"Feature {sample.features[at].name!r} has the value {sample.values[row, at]:g} in row "
        f"{sample.position[row]}, counting from 0, far outside its usual {low[at]:g} to "
        f"{high[at]:g}. {harm}{others} Correct it, take the feature's logarithm, or use sn.Auto()."
    )
