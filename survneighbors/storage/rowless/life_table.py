"""The times at which a model without rows can step, and the overall hazard there.

Many events at one time keep that time. The others are gathered in intervals, whose ends lie between
two events, and within which the hazard rises in many equal steps.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from survneighbors.regression.partial_likelihood import PartialLikelihood
from survneighbors.runtime.arrays import Flags, Floats, Indices, Offsets, ratio, sums_by
from survneighbors.runtime.lazy import lazy
from survneighbors.runtime.memory import require_memory
from survneighbors.runtime.state import State, stored
from survneighbors.storage.rowless.rounding import round_between
from survneighbors.storage.rowless.subjects import Headcount, group_ends
from survneighbors.table.sample import Sample
from survneighbors.table.times import last_at_or_before

_MOST_INTERVALS = 256
_STEPS_BY_EVENTS, _STEPS_BY_TIME = 512, 2048
"""An interval gets the larger of its shares of these."""
_LONGER = 0.005
"""The share of follow-up by which its ends may be moved outward."""
_THIN_END = 1.25
"""Follow-up goes on for at most this multiple of the time that enough subjects reach."""


@dataclass(frozen=True, eq=False)
class LifeTable:
    starts: Floats
    ends: Floats
    """A heap of tied events is an interval that starts where it ends."""
    origin: float
    last: float
    unit: float
    """In discrete time, what all event times are multiples of; else 0."""
    events: Floats
    hazards: Floats
    steps: tuple[int, int]
    """Those that are shared among the intervals by their events, and by their lengths."""

    @classmethod
    def restore(cls, state: State) -> "LifeTable":
        starts, ends, events, hazards = stored(
            state, "life_table", np.float64, (4, state["life_table"].shape[1])
        )
        origin, last, unit = stored(state, "follow_up", np.float64, (3,)).tolist()
        inside = (
            (origin <= starts) & (starts <= ends) & (ends <= last) & (events > 0) & (hazards >= 0)
        )
        inside &= (ends - starts).sum() <= 1.001 * (last - origin)
        by_events, by_time = stored(state, "steps", np.int64, (2,)).tolist()
        if not len(ends) or not inside.all() or min(origin, unit, by_events, by_time) < 0:
            raise ValueError("the life table is out of order")
        require_memory(64.0 * (by_events + by_time), "The model", "Get the file again.")
        return cls(starts, ends, origin, last, unit, events, hazards, (by_events, by_time))

    def state(self) -> State:
        return {
            "life_table": np.array([self.starts, self.ends, self.events, self.hazards]),
            "follow_up": np.array([self.origin, self.last, self.unit]),
            "steps": np.array(self.steps, np.int64),
        }

    @lazy
    def _steps(self) -> list[Floats]:
        """For each interval, the times among which it is divided evenly."""
        spread = self.starts < self.ends
        by_events, by_time = self.steps
        least, heaps = by_events // max(int(spread.sum()), 1), self.ends[~spread]

        def of(start: float, end: float) -> Floats:
            count = max(least, int(by_time * (end - start) / (self.last - self.origin or 1)))
            times = np.linspace(start, end, count + 1)[1:] if start < end else np.array([end])
            if not self.unit or start == end:
                return times
            multiples = np.unique(np.floor(times / self.unit + 1e-9))
            free = ~np.isin(multiples, np.round(heaps / self.unit))
            return self.unit * multiples[free & (multiples >= start / self.unit - 1e-9)]

        found = list(map(of, self.starts, self.ends))
        return [
            each if len(each) else end[None] for each, end in zip(found, self.ends, strict=True)
        ]

    @lazy
    def grid(self) -> Floats:
        times = np.unique(np.concatenate([[self.origin, self.last], *self._steps]))
        return times[np.unique(last_at_or_before(times, times))]

    def on_grid(self, totals: Floats) -> Floats:
        """From a total for each interval."""
        sizes = np.array(list(map(len, self._steps)))
        places = last_at_or_before(self.grid, np.concatenate(self._steps))
        return sums_by(places, np.repeat(totals / sizes, sizes), len(self.grid))

    @lazy
    def rises(self) -> Floats:
        return self.on_grid(self.hazards)

    @lazy
    def boundaries(self) -> Floats:
        """The times at which other sums may be cut."""
        return np.unique([*self.ends, self.last])

    def cells(self, times: Floats) -> Offsets:
        """The first boundary at or after each time."""
        return np.searchsorted(self.boundaries, times).clip(max=len(self.boundaries) - 1)

    def places(self, cells: Offsets) -> Indices:
        """Those of boundaries, in the grid."""
        return last_at_or_before(self.grid, self.boundaries[cells])

    def mean_by_interval(self, value_at: Callable[[Floats], Floats]) -> Floats:
        return np.array([value_at(times).mean() for times in self._steps])


def at_risk_at(rows: Sample, times: Floats) -> Floats:
    return np.append(rows.at_risk, 0)[np.searchsorted(rows.grid, times * (1 - 1e-12))]


def life_table(sample: Sample, heads: Headcount) -> LifeTable:
    """An interval's hazard is its events over its time at risk.

    A sum of steps would not do. One step among few at risk would be spread over times with many.
    """
    origin, last = _follow_up(sample, heads)
    times, counts = heads.by_value(sample.time, sample.event & (sample.time <= last))
    size = max(heads.enough, counts.sum() / _MOST_INTERVALS)
    heap = counts >= size
    if counts[~heap].sum() >= heads.enough:
        edges, interval = _intervals(times, counts, heap, size, sample.grid, origin, last)
    else:
        # Too few events lie apart from the heaps, so each joins the next heap.
        edges, interval = np.empty(0), np.searchsorted(times[heap], times)
        if not heap[-1]:
            final = np.flatnonzero(heap)[-1]
            after = round_between(times[final], times[final + 1], sample.grid)
            if heads.of_rows(sample.time > after) >= heads.enough:
                edges = np.array([after, last])
            else:
                last = after
    starts, ends = (np.append(times[heap], each) for each in (edges[:-1], edges[1:]))
    steps = _STEPS_BY_EVENTS, _STEPS_BY_TIME
    table = LifeTable(starts, ends, origin, last, _unit(times, counts), ends, ends, steps)
    likelihood = PartialLikelihood(sample, sample.event, sample.weight)
    places = sample.event_places[: len(times)]
    rises = likelihood.by_time(likelihood.at(np.ones(len(sample))).rises)[places]
    events, weighted = (
        sums_by(interval, each, len(ends))[: len(ends)]
        for each in (sample.tied_events[places], rises * sample.at_risk[places])
    )
    exposure = table.mean_by_interval(lambda steps: at_risk_at(sample, steps))
    return replace(table, events=events, hazards=ratio(weighted, exposure, 0.0))


def _follow_up(sample: Sample, heads: Headcount) -> tuple[float, float]:
    origin, last = sample.origin, float(sample.grid[-1])
    margin = _LONGER * (last - origin)
    if origin and heads.of_rows(np.asarray(sample.entry == origin)) < heads.enough:
        origin = round_between(max(origin - margin, 0), origin)
    if heads.of_rows(sample.time == last) >= heads.enough:
        return origin, last
    # A few subjects who go on far longer would set the hazard of all in the last interval.
    times, counts = heads.by_value(sample.time, sample.event)
    enough_events = times[np.searchsorted(np.cumsum(counts), heads.enough)]
    times, counts = heads.by_value(sample.time)
    thin = max(times[::-1][np.searchsorted(np.cumsum(counts[::-1]), heads.enough)], enough_events)
    last = min(last, origin + _THIN_END * (thin - origin)) if thin > origin else last
    return origin, round_between(last, last + _LONGER * (last - origin), times)


def _intervals(
    times: Floats,
    counts: Floats,
    heap: Flags,
    size: float,
    taken: Floats,
    origin: float,
    last: float,
) -> tuple[Floats, Offsets]:
    """The edges of those that are no heaps; and each time's interval, with the heaps first."""
    apart = times[~heap]
    ends = group_ends(counts[~heap], size)
    inner = [round_between(apart[end], apart[end + 1], taken) for end in ends[:-1]]
    edges = np.array([apart[0], *inner, apart[-1]])
    first, final = np.diff(edges)[[0, -1]] / 5
    room = _LONGER * (last - origin)
    heaps = times[heap]
    before = heaps.max(initial=max(apart[0] - max(first, room), origin), where=heaps < apart[0])
    after = heaps.min(initial=min(apart[-1] + max(final, room), last), where=heaps > apart[-1])
    edges[0] = round_between(before, apart[0], taken) if before < apart[0] else origin
    edges[-1] = round_between(apart[-1], after, taken) if after > apart[-1] else last
    interval = np.cumsum(heap) - 1
    interval[~heap] = heap.sum() + np.searchsorted(ends, np.arange(len(apart)))
    return edges, interval


def _unit(times: Floats, counts: Floats) -> float:
    if len(times) < 2 or counts.mean() < 2:
        return 0.0
    unit = float(f"{times[-1] / max(round(times[-1] / np.diff(times).min()), 1):.15g}")
    return unit if np.allclose(times / unit, np.round(times / unit), 0, 1e-9) else 0.0
