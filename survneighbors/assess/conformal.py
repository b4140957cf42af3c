"""A conformal lower bound on the event time.

A subject's bound is the time at which its own curve reaches a threshold. That is set so that the
share of held-out rows whose event came before their bound, mean(δ 1{Y < L} / G(Y−)), is as asked.
The guarantee is asymptotic and marginal, and rests on G. A subject must outlive its bound, so a
bound that falls on a heap of events moves back to the time before it.
"""

from typing import NamedTuple

import numpy as np

from survneighbors.curves.steps import Steps
from survneighbors.runtime.arrays import Floats, Offsets, ratio
from survneighbors.runtime.jit import jit
from survneighbors.scores.censoring import Censoring
from survneighbors.table.sample import Sample

_LEAST_FOLLOWED = 0.05
"""No bound goes past the time at which G falls below this, where few rows would weigh much."""
_TILT = 0.01
"""What 1 − S is made to rise by in all, so that a curve of few steps still has any threshold."""
_HEAP_SHARE, _HEAP_SUBJECTS = 0.005, 5
"""Fewer events at one time cost the bound less than the noise of its calibration does."""


def heaps(sample: Sample) -> Offsets:
    """The times, as places in the grid, at which many subjects have their event."""
    weight, count = sample.event_weight, sample.tied_events
    return np.flatnonzero((weight >= _HEAP_SHARE * sample.weight.sum()) & (count >= _HEAP_SUBJECTS))


class LowerBound(NamedTuple):
    threshold: float
    limit: float
    """The latest bound that the follow-up supports."""
    heaps: Offsets

    @classmethod
    def calibrated(
        cls, rows: Sample, survival: Floats, censoring: Censoring, level: float, heaps: Offsets
    ) -> "LowerBound":
        """From held-out rows, and their predicted survival at their own times."""
        limit = float(censoring.grid[censoring.before(censoring.grid) >= _LEAST_FOLLOWED][-1])
        missed = ratio(
            rows.weight * (rows.event & (rows.time < limit)), censoring.before(rows.time), 0.0
        )
        scores = 1 - survival + _TILT * rows.time / (limit or 1)
        order = np.argsort(scores)
        # The new subject counts as one more row, which may be a miss.
        allowed = (1 - level) * rows.weight.sum() - level * rows.weight.sum() / rows.copies.sum()
        beyond = np.searchsorted(np.cumsum(missed[order]), allowed, "right")
        threshold = 0.0 if allowed < 0 else float(np.append(scores[order], np.inf)[beyond])
        return cls(threshold, limit, heaps)

    def times(self, steps: Steps, grid: Floats) -> Floats:
        rate = _TILT / (self.limit or 1)
        return np.minimum(
            _reach(steps, grid, self.threshold, rate, np.empty(len(steps.first))), self.limit
        )

    def before_heaps(self, times: Floats, grid: Floats) -> Floats:
        slack = 1e-9 * self.limit
        place = np.searchsorted(grid, times + slack) - 1
        on_heap = np.isin(place, self.heaps) & (times - grid[place] < slack)
        return np.where(on_heap, np.append(0, grid)[place], times)


@jit
def _reach(steps: Steps, grid: Floats, threshold: float, rate: float, out: Floats) -> Floats:
    for curve in range(len(out)):
        time = threshold / rate
        for jump in range(steps.first[curve], steps.end[curve]):
            if time <= grid[steps.time[jump]]:
                break
            time = max((threshold - 1 + steps.survival[jump]) / rate, grid[steps.time[jump]])
        out[curve] = time
    return out
