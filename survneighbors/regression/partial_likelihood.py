"""Cox's partial likelihood with Efron's ties, as a function of the rows' risks, in linear time.

The l-th of m events tied at a time sees the risk set less l/m of each of them:

    log L = Σ w log r − Σ w̄ log(Σ_at risk w r − l/m Σ_tied w r).

Two operations know who is at risk: `sums` goes from rows to events, and `exposure` back again.
Every fit, error and baseline is written in terms of them, whatever makes the risks.
"""

from typing import NamedTuple

import numpy as np

from survneighbors.regression.timeline import Timeline
from survneighbors.runtime.arrays import Flags, Floats, Indices, Rows, ratio, sums_by
from survneighbors.runtime.jit import jit
from survneighbors.table.sample import Sample

_RESOLUTION = 1e-14
"""Late entries are subtracted from a risk set, which then counts as at least this share of them.

Otherwise round-off could empty it, and make a wild step look like a gain.
"""


def bounded(log_risk: Floats) -> Floats:
    """Short of overflow."""
    return np.minimum(np.maximum(log_risk, -200), 200)


def relative_risk(log_risk: Floats) -> Floats:
    return np.exp(bounded(log_risk))


class _Places(NamedTuple):
    """A stratum has a place before its first event, and then one for each of its event times."""

    start: Indices
    """The last place at or before each row's entry; empty without delayed entry."""
    stop: Indices
    event: Flags
    tied: Indices
    """The events at each place, which are none where a stratum begins."""


class Expectation(NamedTuple):
    """What the risks imply. Events are in the order of their strata and times."""

    totals: Floats
    """For each event, its risk set's sum of weight × risk."""
    rises: Floats
    """For each event, what it adds to the baseline hazard."""
    expected: Floats
    """Each row's expected events, times its weight."""


class PartialLikelihood:
    def __init__(
        self,
        sample: Sample,
        event: Flags,
        weight: Floats,
        order: Rows = slice(None),
        timeline: Timeline | None = None,
    ) -> None:
        """For the rows in `order`. A row of weight 0 counts for nothing."""
        self.event, self.weight = (event & (weight > 0))[order], weight[order]
        self.event_weight, self.timeline = self.event * self.weight, timeline or Timeline.of(sample)
        entries, exits = self.timeline.entries, self.timeline.exits[order]
        is_place = self.timeline.times < 0
        is_place[exits[self.event]] = True
        place = np.cumsum(is_place, dtype=np.int32) - 1
        stop = place[exits]
        tied = np.bincount(stop[self.event], minlength=place[-1] + 1).astype(np.int32)
        start = stop[:0] if entries is None else place[entries[order]]
        self._places = _Places(start, stop, self.event, tied)
        self.slot = np.repeat(np.flatnonzero(is_place), tied)
        self.time = self.timeline.times[self.slot]
        """Each event's position in the sample's grid."""
        tied_weight = sums_by(stop, self.event_weight, len(tied))
        self.mean_weight = np.repeat(ratio(tied_weight, tied, 0.0), tied)
        """For each event, that of the events with which it is tied."""

    def sums(self, values: Floats) -> Floats:
        """For each event, the sum of the rows' values over its risk set."""
        by_place = np.zeros((len(self._places.tied), 2))
        return _sum_risk_sets(self._places, values, by_place, np.empty(len(self.time)))

    def exposure(self, values: Floats) -> Floats:
        """For each row, the sum of the events' values, by how far it is at risk at each."""
        by_place = np.empty((len(self._places.tied), 2))
        return _sum_while_at_risk(self._places, values, by_place, np.empty(len(self.event)))

    def at_own_event(self, values: Floats) -> Floats:
        """For each row with an event, the mean value of the events at its time; else 0."""
        tied = self._places.tied
        sums = sums_by(np.repeat(np.arange(len(tied)), tied), values, len(tied))
        return self.event * ratio(sums, tied, 0.0)[self._places.stop]

    def by_time(self, values: Floats) -> Floats:
        """The events' values, summed at each time of the grid."""
        return sums_by(self.time, values, self.timeline.grid_size)

    def departed(self) -> Floats:
        """For each event, l/m: the share of its tied events that has left its risk set."""
        tied = self._places.tied
        first = np.repeat(np.cumsum(tied) - tied, tied)
        return (np.arange(len(first)) - first) / np.repeat(tied, tied)

    def at(self, risk: Floats) -> Expectation:
        mass = self.weight * risk
        totals = self.sums(mass)
        if len(self._places.start):
            totals = np.maximum(totals, _RESOLUTION * mass.sum())
        rises = self.mean_weight / totals
        mass *= self.exposure(rises)
        return Expectation(totals, rises, mass)

    def value(self, log_risk: Floats, found: Expectation) -> float:
        gained = (self.event_weight * bounded(log_risk)).sum()
        return float(gained - (self.mean_weight * np.log(found.totals)).sum())

    def gradient(self, found: Expectation) -> Floats:
        """By the rows' log risks."""
        return self.event_weight - found.expected


_EVERYONE, _TIED_EVENTS = range(2)


@jit
def _sum_risk_sets(places: _Places, values: Floats, by_place: Floats, out: Floats) -> Floats:
    for row in range(len(values)):
        stop = np.uint32(places.stop[row])
        by_place[stop, _EVERYONE] += values[row]
        by_place[stop, _TIED_EVENTS] += values[row] * places.event[row]
    for row in range(len(places.start)):
        by_place[np.uint32(places.start[row]), _EVERYONE] -= values[row]
    at_risk, event = 0.0, np.uint64(len(out))
    for back in range(len(by_place)):
        place = np.uint64(len(by_place) - 1 - back)
        tied = places.tied[place]
        at_risk = at_risk + by_place[place, _EVERYONE] if tied else 0.0
        for departed in range(tied - 1, -1, -1):
            event -= np.uint64(1)
            gone = departed / tied * by_place[place, _TIED_EVENTS] if departed else 0.0
            out[event] = at_risk - gone
    return out


@jit
def _sum_while_at_risk(places: _Places, values: Floats, by_place: Floats, out: Floats) -> Floats:
    so_far, event = 0.0, np.uint64(0)
    for place in range(len(by_place)):
        tied, spared = places.tied[place], 0.0
        so_far = so_far if tied else 0.0
        for departed in range(tied):
            so_far += values[event]
            spared += departed / tied * values[event] if departed else 0.0
            event += np.uint64(1)
        by_place[place, _EVERYONE], by_place[place, _TIED_EVENTS] = so_far, so_far - spared
    for row in range(len(out)):
        out[row] = by_place[np.uint32(places.stop[row]), np.uint32(places.event[row])]
    for row in range(len(places.start)):
        out[row] -= by_place[np.uint32(places.start[row]), _EVERYONE]
    return out
