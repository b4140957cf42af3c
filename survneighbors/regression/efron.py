"""Efron's partial likelihood as a function of the rows' log risks, in linear time.

Fitting by gradients needs no more than this, whatever makes the log risks.
"""

from typing import NamedTuple

import numpy as np

from survneighbors.regression.partial_likelihood import RESOLUTION, bounded
from survneighbors.runtime.arrays import Flags, Floats, Indices
from survneighbors.runtime.jit import jit
from survneighbors.table.sample import Sample


class _Rows(NamedTuple):
    start: Indices
    """How many event times lie at or before the entry; empty without delayed entry."""
    stop: Indices
    event: Flags
    weight: Floats
    tied: Indices
    """The events at each event time. Place 0 is before the first."""
    tied_weight: Floats


class Pass(NamedTuple):
    expected: Floats
    """Each row's expected events. The gradient of log L is weight × (event − expected)."""
    hazard: Floats
    """The cumulative baseline hazard, from place 0."""
    totals: Floats
    """For each event, the risk set's sum of weight × risk."""
    spared: Floats
    """At each place, the part of the hazard's rise that its tied events are not exposed to."""


class EfronLikelihood:
    def __init__(
        self, sample: Sample, event: Flags, weight: Floats, order: np.ndarray | slice
    ) -> None:
        """For the rows in `order`. A row of weight 0 counts for nothing."""
        self.event, self.weight = (event & (weight > 0))[order], weight[order]
        stop = sample.stop[order]
        at_event = np.bincount(stop[self.event], minlength=len(sample.grid)) > 0
        self.places = np.cumsum(at_event, dtype=np.int32)
        """The place of each time of the sample's grid."""
        stop, size = self.places[stop], self.places[-1] + 1
        start = stop[:0] if sample.start is None else self.places[sample.start[order]]
        tied = np.bincount(stop[self.event], minlength=size).astype(np.int32)
        tied_weight = np.bincount(stop[self.event], self.weight[self.event], size).astype(
            np.float64
        )
        self._rows = _Rows(start, stop, self.event, self.weight, tied, tied_weight)
        self.event_weight = self.event * self.weight
        self._mean_weight = np.repeat(tied_weight / np.maximum(tied, 1), tied)

    def at(self, risk: Floats) -> Pass:
        size = len(self._rows.tied)
        totals = np.empty(len(self._mean_weight))
        found = Pass(np.empty(len(risk)), np.zeros(size), totals, np.zeros(size))
        _sweep(self._rows, risk, found)
        return found

    def value(self, log_risk: Floats, found: Pass) -> float:
        gained = (self.event_weight * bounded(log_risk)).sum()
        return float(gained - (self._mean_weight * np.log(found.totals)).sum())

    def gradient(self, found: Pass) -> Floats:
        return self.event_weight - self.weight * found.expected

    def variance(self, found: Pass) -> Floats:
        """The variance of the cumulative baseline hazard, from place 0."""
        running = np.append(0, np.cumsum(self._mean_weight / found.totals**2))
        return running[np.cumsum(self._rows.tied)]


@jit
def _sweep(rows: _Rows, risk: Floats, found: Pass) -> None:
    """`hazard` first gathers the risk that leaves at each place, and `own` that of its events."""
    hazard, own = found.hazard, found.spared
    for row in range(len(risk)):
        mass, stop = rows.weight[row] * risk[row], np.uint32(rows.stop[row])
        hazard[stop] += mass
        own[stop] += mass * rows.event[row]
    least = 0.0
    for row in range(len(rows.start)):
        hazard[np.uint32(rows.start[row])] -= rows.weight[row] * risk[row]
        least += RESOLUTION * rows.weight[row] * risk[row]
    at_risk, event = 0.0, len(found.totals)
    for place in range(len(hazard) - 1, 0, -1):
        at_risk += hazard[place]
        tied, tied_risk, rise, spared = rows.tied[place], own[place], 0.0, 0.0
        # Late entries leave round-off in the sum, which must still hold the events themselves.
        total, share = max(at_risk, max(tied_risk, least)), 1.0 if tied == 1 else 1 / tied
        for passed in range(tied):
            event -= 1
            found.totals[event] = total - passed * share * tied_risk
            step = rows.tied_weight[place] * share / found.totals[event]
            rise, spared = rise + step, spared + passed * share * step
        hazard[place], own[place] = rise, spared
    so_far = hazard[0] = 0.0
    for place in range(1, len(hazard)):
        so_far += hazard[place]
        hazard[place] = so_far
    for row in range(len(risk)):
        stop = np.uint32(rows.stop[row])
        found.expected[row] = risk[row] * (hazard[stop] - rows.event[row] * own[stop])
    for row in range(len(rows.start)):
        found.expected[row] -= risk[row] * hazard[np.uint32(rows.start[row])]
