"""Weibull tails: past the end of follow-up, cause c has the cumulative hazard a_c(x) u^k_c.

The clock u runs from 0 at the first entry to 1 at the end of follow-up. The rate a is the subject's
own in the late part of follow-up, and all subjects share the shape k.
"""

from copy import copy

import numpy as np

from survneighbors.neighborhoods.weights import Neighborhoods
from survneighbors.regression.cross_fitting import CrossFitted
from survneighbors.regression.partial_likelihood import relative_risk
from survneighbors.runtime.arrays import Flags, Floats, ratio, segment_sums
from survneighbors.runtime.lazy import lazy
from survneighbors.runtime.state import State, stored
from survneighbors.table.sample import Outline, Sample
from survneighbors.table.times import ROUND_OFF
from survneighbors.tails.window import LateRows, Window

TAILS = ("flat", "weibull")


class Tail:
    miscalibrated: tuple[int, ...] = ()
    """The causes whose late events contradict the subjects' rates."""

    def __init__(
        self,
        sample: Outline,
        window: Window,
        shape: Floats,
        error: Floats,
        risks: CrossFitted | None,
    ) -> None:
        """`error` is that of log k. Adjusted neighbors are exposed by their relative `risks`."""
        self.window, self.shape, self.error = window, shape, error
        self._outline, self._risks = sample, risks
        self.origin, self.end = sample.origin, float(sample.grid[-1])
        self._grid = np.append(0, self.clock(sample.grid))
        self.at_risk = sample.at_risk * (np.arange(len(sample.grid)) > window.first)
        """The weight at risk at each time of the grid that is late."""
        self._of_all = self._exposure_of_all()

    @classmethod
    def constant(cls, sample: Outline, risks: CrossFitted | None) -> "Tail":
        """With the shape 1."""
        ones = np.ones(sample.causes)
        return cls(sample, Window.learn(sample), ones, 0 * ones, risks)

    @classmethod
    def restore(cls, sample: Outline, risks: CrossFitted | None, state: State) -> "Tail":
        shape, error = stored(state, "tail", np.float64, (2, sample.causes))
        # A much larger shape would overflow at the end of the clock.
        if not ((shape > 0.005) & (shape < 16)).all():
            raise ValueError("a tail's shape is out of range")
        tail = cls(sample, Window.restore(state, sample), shape, error, risks)
        if "tail_miscalibrated" in state:
            flags = stored(state, "tail_miscalibrated", np.bool_, shape.shape)
            tail.miscalibrated = tuple(np.flatnonzero(flags).tolist())
        return tail

    def state(self) -> State:
        flags = np.isin(np.arange(len(self.shape)), self.miscalibrated)
        state: State = {"tail": np.array([self.shape, self.error])} | self.window.state()
        return state | ({"tail_miscalibrated": flags} if flags.any() else {})

    def with_shape(self, shape: Floats, error: Floats) -> "Tail":
        return Tail(self._outline, self.window, shape, error, self._risks)

    def _exposure_of_all(self) -> Floats:
        return self.accrued(self._grid[:-1], self._grid[1:]) @ self.at_risk

    def reshaped(self, shape: Floats) -> tuple["Tail", Floats]:
        """For reading curves alone; and the factors of the rates that keep the late events."""
        other = copy(self)
        other.shape = shape
        return other, ratio(self._of_all, other._exposure_of_all(), 1.0)

    @property
    def rows(self) -> Sample:
        return self._outline.require_rows()

    @lazy
    def late(self) -> LateRows:
        sample, clock, first = self.rows, self._grid, self.window.first
        since = clock[1 + (first if sample.start is None else np.maximum(sample.start, first))]
        ends = np.maximum(since, clock[1 + sample.stop - np.array([[1], [0]]) * sample.event])
        late = sample.cause_events & (sample.stop > first)
        return LateRows(first, since + np.zeros(len(sample)), ends[0], ends[1], late)

    @lazy
    def _exposure(self) -> Floats:
        risk = 1.0 if self._risks is None else relative_risk(self._risks.held_out)
        return risk * self.late.exposure(self.shape[:, None])

    @lazy
    def _late_events(self) -> float:
        return max((self.rows.copies * self.late.events).sum(), 1)

    @lazy
    def _prior(self) -> Floats:
        return np.array([self.late.events, self._exposure]) @ self.rows.weight / self._late_events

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
        kernel = found.weights / self.rows.weight[found.rows]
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
