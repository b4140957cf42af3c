"""The chance of an event at each jump of a curve, summed over intervals of time.

Unlike a cumulative hazard, that is what a subject's events should add up to under any method, even
where many events are tied.
"""

from typing import NamedTuple

import numpy as np

from survneighbors.curves.steps import Steps
from survneighbors.runtime.arrays import Floats, Indices, Offsets, ratio, sums_by


class DiscreteHazards(NamedTuple):
    """Curves whose jumps follow each other, all within the intervals."""

    steps: Steps
    curve: Offsets
    cell: Offsets
    """The place of each jump in an array of (curves, intervals)."""
    intervals: int
    before: Floats
    chances: Floats
    """(causes, jumps): that of the cause, for a subject who is at risk."""

    @classmethod
    def of(cls, steps: Steps, edges: Indices) -> "DiscreteHazards":
        curve = np.repeat(np.arange(len(steps.first)), steps.end - steps.first)
        before, earlier = np.roll(steps.survival, 1), np.roll(steps.hazard, 1)
        firsts = steps.first[steps.first < steps.end]
        before[firsts], earlier[firsts] = 1, 0
        # Past a curve's zero, only its hazard still tells how fast it would fall.
        chance = np.where(
            before > 0,
            1 - ratio(steps.survival, before, 0.0),
            np.minimum(steps.hazard - earlier, 1),
        )
        hazards = steps.cause_rises()[1]
        shares = ratio(hazards, hazards.sum(axis=0), 0.0) if len(hazards) else np.ones((1, 1))
        cell = curve * (len(edges) - 1) + np.searchsorted(edges, steps.time) - 1
        return cls(steps, curve, cell, len(edges) - 1, before, shares * chance)

    def by_interval(self, values: Floats) -> Floats:
        """From (causes, jumps) to (causes, curves, intervals)."""
        shape = len(values), len(self.steps.first), self.intervals
        return np.reshape([sums_by(self.cell, each, shape[1] * shape[2]) for each in values], shape)

    def slopes(self, cause: int | None, end: Indices, final: Floats) -> Floats:
        """Of each curve's risk by its `end`, where it is `final`, by the log of each hazard.

        A larger step adds its own events, and takes away subjects who would have theirs later.
        """
        free = (self.steps if cause is None else self.steps.of_cause(cause)).survival
        counts = (
            np.ones((1, 1)) if cause is None else np.arange(len(self.chances))[:, None] == cause
        )
        later = ratio(free - final[self.curve], 1 - self.chances.sum(axis=0), 0.0)
        within = self.steps.time <= end[self.curve]
        return self.by_interval(within * self.chances * (counts * self.before - later))
