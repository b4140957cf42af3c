"""Numbers that stand in for a column's values, and are no subject's own."""

import math

import numpy as np

from survneighbors.runtime.arrays import Floats, Offsets
from survneighbors.runtime.lazy import lazy
from survneighbors.storage.rowless.subjects import Headcount, group_ends

_PAST_MIDDLE = 0.5137
"""The middle itself has no further digits to fall back on."""
_NEAR, _OUTSIDE = 0.01, 0.05
"""How far a value may be moved, in quartile ranges; and an extreme, in ranges."""
_NOTHING = np.empty(0)


def round_between(low: float, high: float, taken: Floats = _NOTHING) -> float:
    """A number of few digits that lies strictly between, and is not among the sorted `taken`."""
    point = float(low + _PAST_MIDDLE * (high - low))
    first = -math.ceil(math.log10(high - low))
    for digits in range(first, first + 16):
        if low < (rounded := round(point, digits)) < high and not _has(taken, rounded):
            return rounded
    return point


def _has(ordered: Floats, value: float) -> bool:
    return value in ordered[ordered.searchsorted(value) :][:1]


class Scale:
    """A numeric column. A value that enough subjects share is nobody's own, and may be kept."""

    def __init__(self, heads: Headcount, values: Floats, given: Floats | None = None) -> None:
        """`given` has the blanks that are filled in `values`. Those do not make a value shared."""
        self.values, self.counts = heads.by_value(values)
        whole = given is None or not np.isnan(given).any()
        seen, counts = (self.values, self.counts) if whole else heads.by_value(given)  # type: ignore[arg-type]
        self._shared, self._running = seen[counts >= heads.enough], np.cumsum(self.counts)
        self.heaps = self.values[self.counts >= heads.enough]
        self.gaps = group_ends(self.counts, heads.fewest)[:-1]
        """The places after which it may be cut, with enough subjects between any two."""

    def cuts(self, gaps: Offsets) -> Floats:
        distinct, place = np.unique(gaps, return_inverse=True)
        ends = zip(self.values[distinct].tolist(), self.values[distinct + 1].tolist(), strict=True)
        return np.array([round_between(*each) for each in ends], np.float64)[place]

    def spaced_gaps(self, most: int) -> Offsets:
        """At most so many, at about even quantiles."""
        if len(self.gaps) <= most:
            return self.gaps
        return np.unique(self._nearest_gaps(self._running[-1] * (np.arange(most) + 0.5) / most))

    def snapped(self, thresholds: Floats) -> Floats:
        """The cuts that put the fewest subjects on another side."""
        below = np.append(0, self._running)[np.searchsorted(self.values, thresholds, "right")]
        return self.cuts(self._nearest_gaps(below))

    def _nearest_gaps(self, subjects_below: Floats) -> Offsets:
        at_gaps = self._running[self.gaps]
        return self.gaps[np.searchsorted((at_gaps[1:] + at_gaps[:-1]) / 2, subjects_below)]

    def near(self, value: float) -> float:
        """The value if it is shared; else a little more, on the same side of every cut."""
        if _has(self._shared, value):
            return float(value)
        place, high = int(self.values.searchsorted(value, "right")), value + _NEAR * self._spread
        if 0 < place < len(self.values):
            cut = round_between(*self.values[place - 1 : place + 1])
            high = min(high, cut if cut > value else self.values[place])
        return round_between(value, high) if high > value else float(value)

    def beyond(self, value: float, side: int) -> float:
        """A limit, moved down or up unless it is shared."""
        if _has(self._shared, value) or math.isinf(value):
            return float(value)
        step = _OUTSIDE * min(np.ptp(self.values) or np.inf, 5 * self._spread)
        low, high = sorted([value, value + side * step])
        return round_between(low, high, self.values)

    @lazy
    def _spread(self) -> float:
        low, high = self.values[
            np.searchsorted(self._running, self._running[-1] * np.array([0.25, 0.75]))
        ]
        return float(high - low or np.ptp(self.values) or abs(high) or 1.0)
