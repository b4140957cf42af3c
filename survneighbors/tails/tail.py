"""Weibull tails: past the end of follow-up, cause c has the cumulative hazard a_c(x) u^k_c.

The clock u runs from 0 at the first entry to 1 at the end of follow-up. The rate a is the subject's
own in the late part of follow-up, and all subjects share the shape k.
"""

from copy import copy
from typing import Any, NamedTuple

import numpy as np

from survneighbors.neighborhoods.weights import Neighborhoods
from survneighbors.runtime.arrays import Flags, Floats, Offsets, ratio, segment_sums
from survneighbors.runtime.lazy import lazy
from survneighbors.runtime.state import State, stored
from survneighbors.table.sample import Sample
from survneighbors.table.times import ROUND_OFF
from survneighbors.tails.window import last_early_place

TAILS = ("flat", "weibull")

_PRIOR_EVENTS = 0.5
"""At the overall rate. Otherwise neighbors without a late event would be safe for ever."""


class Window(NamedTuple):
    """The late part of follow-up, from which each subject's rate is read."""

    first: int
    """The place in the grid after which it begins."""
    prior_events: float
    """What is added to the events that a subject's neighbors have there."""

    @classmethod
    def learn(cls, sample: Sample) -> "Window":
        return cls(last_early_place(sample), _PRIOR_EVENTS)

    @classmethod
    def restore(cls, state: State, sample: Sample) -> "Window":
        first, prior_events = stored(state, "tail_window", np.float64, (2,)).tolist()
        if first not in range(-2, len(sample.grid)) or prior_events < 0:
            raise ValueError("a tail's window is out of range")
        return cls(int(first), prior_events)

    def state(self) -> State:
        return {"tail_window": np.array(self, np.float64)}


class LateRows(NamedTuple):
    """The later half of follow-up, or as much as holds enough events. Times are on the clock."""

    first: int
    """The place in the grid after which it begins."""
    since: Floats
    last_free: Floats
    """An event came somewhere between this time and `until`, which matters where time is coarse."""
    until: Floats
    events: Flags
    """(causes, rows)"""

    def take(self, rows: Offsets) -> "LateRows":
        return LateRows._make([self.first, *(each[..., rows] for each in self[1:])])  # type: ignore[index]

    def exposure(self, shape: Any) -> Floats:
        """Each row's hazard at a rate of 1."""
        return (self.last_free**shape + self.until**shape) / 2 - self.since**shape


class Tail:
    miscalibrated: tuple[int, ...] = ()
    """The causes whose late events contradict the subjects' rates."""

    def __init__(
        self,
        sample: Sample,
        window: Window,
        shape: Floats,
        error: Floats,
        risk: Floats | float = 1.0,
    ) -> None:
        """`error` is that of log k. Adjusted neighbors are exposed by their relative `risk`."""
        self.shape, self.error, self._sample, self._risk = shape, error, sample, risk
        self.origin, self.end = sample.origin, float(sample.grid[-1])
        self._grid = np.append(0, self.clock(sample.grid))
        self.window = window
        self.at_risk = sample.at_risk * (np.arange(len(sample.grid)) > window.first)
        """The weight at risk at each time of the grid that is late."""
        self._of_all = self._exposure_of_all()

    def _exposure_of_all(self) -> Floats:
        return self.accrued(self._grid[:-1], self._grid[1:]) @ self.at_risk

    def reshaped(self, shape: Floats) -> tuple["Tail", Floats]:
        """For reading curves alone; and the factors of the rates that keep the late events."""
        other = copy(self)
        other.shape = shape
        return other, ratio(self._of_all, other._exposure_of_all(), 1.0)

    @lazy
    def late(self) -> LateRows:
        sample, clock, first = self._sample, self._grid, self.window.first
        since = clock[1 + (first if sample.start is None else np.maximum(sample.start, first))]
        ends = np.maximum(since, clock[1 + sample.stop - np.array([[1], [0]]) * sample.event])
        late = sample.cause_events & (sample.stop > first)
        return LateRows(first, since + np.zeros(len(sample)), ends[0], ends[1], late)

    @lazy
    def _exposure(self) -> Floats:
        return self._risk * self.late.exposure(self.shape[:, None])

    @lazy
    def _late_events(self) -> float:
        return max((self._sample.copies * self.late.events).sum(), 1)

    @lazy
    def _prior(self) -> Floats:
        return (
            np.array([self.late.events, self._exposure]) @ self._sample.weight / self._late_events
        )

    def clock(self, times: Floats) -> Floats:
        return (times - self.origin) / ((self.end - self.origin) or 1.0)

    def accrued(self, since: Floats, until: Floats) -> Floats:
        """The hazard at a rate of 1 between two readings of the clock, with causes first."""
        shape = self.shape.reshape(-1, *[1] * max(np.ndim(since), np.ndim(until)))
        return until**shape - since**shape

    def reaches(self, times: Floats) -> Flags:
        return times > self.end * (1 + ROUND_OFF)

    def rates_of_neighbors(self, found: Neighborhoods) -> Floats:
        """Their late events over their late exposure, as (causes, queries)."""
        kernel = found.weights / self._sample.weight[found.rows]
        typical = ratio(*(segment_sums(found.offsets, kernel**power) for power in (2, 1)), 1.0)  # type: ignore[call-arg, arg-type]
        events, exposure = (
            np.array([segment_sums(found.offsets, found.weights * row[found.rows]) for row in rows])
            + self.window.prior_events * typical * prior[:, None]
            for rows, prior in zip((self.late.events, self._exposure), self._prior, strict=True)
        )
        return ratio(events, exposure, 0.0)

    def rates_of_hazards(self, weighted_rises: Floats) -> Floats:
        """From each cause's rises of hazard, summed with the weights `at_risk`."""
        return ratio(weighted_rises, self._of_all[:, None], 0.0)

    def rates_of_strata(self, weighted_rises: Floats, exposure: Floats) -> Floats:
        """The same for each stratum, which gets half an event at the rate of them all."""
        prior = self.window.prior_events / self._late_events
        totals = (
            each + prior * each.sum(axis=1, keepdims=True) for each in (weighted_rises, exposure)
        )
        return ratio(next(totals), next(totals), 0.0)
