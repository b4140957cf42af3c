"""The late part of follow-up, whose events a tail continues."""

from typing import Any, NamedTuple

import numpy as np

from survneighbors.runtime.arrays import Flags, Floats, Offsets, ratio
from survneighbors.runtime.state import State, stored
from survneighbors.table.sample import Outline
from survneighbors.table.times import last_at_or_before

FEWEST_LATE_EVENTS, _LEAST_LATE_SHARE = 30, 0.25
"""On real tables, shares from 0 to a half scored within 0.3%. More steadies a thin end."""
_STEEPEST_FALL, _PLAIN_DEVIANCE = 3, 16
"""A ratio of two rates, and the evidence that they differ: four standard errors."""
_PRIOR_EVENTS = 0.5
"""These come at the overall rate. Neighbors without a late event would else be safe for ever."""


class WindowRule(NamedTuple):
    fewest_events: int
    least_share: float
    steepest_fall: float
    plain_deviance: float


class Window(NamedTuple):
    """The late part of follow-up, from which each subject's rate is read."""

    first: int
    """The place in the grid after which it begins."""
    prior_events: float
    """What is added to the events that a subject's neighbors have there."""

    @classmethod
    def learn(cls, sample: Outline) -> "Window":
        return cls(last_early_place(sample), _PRIOR_EVENTS)

    @classmethod
    def restore(cls, state: State, sample: Outline) -> "Window":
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


def halfway_place(sample: Outline) -> int:
    elapsed = sample.grid - sample.origin
    return int(last_at_or_before(elapsed, elapsed[-1] / 2 * (1 + 1e-9)))


def last_early_place(sample: Outline, rule: WindowRule | None = None) -> int:
    """The place in the grid after which the window begins."""
    rule = rule or WindowRule(
        FEWEST_LATE_EVENTS, _LEAST_LATE_SHARE, _STEEPEST_FALL, _PLAIN_DEVIANCE
    )
    events, elapsed = _from_each_on(sample.tied_events), sample.grid - sample.origin
    halfway = halfway_place(sample)
    weight = _from_each_on(sample.event_weight)
    exposure = _from_each_on(sample.at_risk * np.diff(elapsed, prepend=0))

    def with_enough(of_events: float) -> int:
        enough = max(rule.fewest_events, rule.least_share * of_events)
        return min(halfway, int(np.count_nonzero(events >= enough)) - 2)

    # An event at time 0 takes no time to happen, and so says nothing of a rate.
    first = max(with_enough(events[0]), 0 if elapsed[0] == 0 else -1)
    while first < halfway and events[first + 1]:
        places = slice(first + 1, halfway + 2)
        counts = weight[places] * events[first + 1] / weight[first + 1]
        if not (early := _places_before_steep_fall(counts, exposure[places], rule)):
            break
        first = max(first + early, with_enough(events[first + early + 1]))
    return first


def _from_each_on(values: Floats) -> Floats:
    return np.cumsum(values[::-1])[::-1]


def _places_before_steep_fall(events: Floats, exposure: Floats, rule: WindowRule) -> int:
    """Both are sums from each place to the end of follow-up.

    Most events may come early, as after surgery or a free month. They would swamp the later rate.
    """
    later = ratio(exposure, exposure[:1], 1.0)
    steep = events < events[0] * later / (later + rule.steepest_fall * (1 - later))
    deviance = _deviance(events, later)
    return int(np.argmax(deviance * (steep & (deviance > rule.plain_deviance))))


def _deviance(events: Floats, later: Floats) -> Floats:
    """Of the events before and after each place, if the share `later` of them is expected after."""
    observed = np.array([events, events[0] - events])
    excess = ratio(observed, events[0] * np.array([later, 1 - later]), 1.0)
    return np.asarray(2 * (observed * np.log(np.where(excess > 0, excess, 1))).sum(axis=0))
