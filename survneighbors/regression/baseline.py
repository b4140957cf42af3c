"""The baseline hazard of a proportional hazards model, with what its error needs."""

from typing import NamedTuple

import numpy as np

from survneighbors.regression.partial_likelihood import Expectation, PartialLikelihood
from survneighbors.runtime.arrays import Floats, ratio, sums_by
from survneighbors.table.sample import Sample


class Baseline(NamedTuple):
    """Running sums at x = 0, for each slot of a timeline."""

    hazard: Floats
    variance: Floats
    means: Floats
    """Σ dH × the risk set's mean x."""

    @classmethod
    def of(
        cls, likelihood: PartialLikelihood, found: Expectation, means: Floats | None = None
    ) -> "Baseline":
        """`means` is (terms, events)."""
        rises = [found.rises, found.rises / found.totals]
        rises += [] if means is None else list(found.rises * means)
        timeline = likelihood.timeline
        running = timeline.running(
            np.array([sums_by(likelihood.slot, each, len(timeline.times)) for each in rises])
        )
        return cls(running[0], running[1], running[2:].T)

    def of_cause(self, likelihood: PartialLikelihood, sample: Sample, cause: int) -> "Baseline":
        """A cause's part of a baseline in which every event counts, at that cause's risks.

        Events of all causes then thin the risk set within a tied time. A baseline for each cause
        alone would keep the others' at risk, and leave too many survivors.
        """
        if sample.causes == 1:
            return self
        timeline = likelihood.timeline
        own, every = (
            sums_by(timeline.exits, likelihood.weight * events, len(self.hazard))
            for events in (sample.cause_events[cause], sample.event)
        )
        share = ratio(own, every, 0.0)
        return Baseline._make(
            timeline.running(np.diff(sums.T, prepend=0) * share).T for sums in self
        )
