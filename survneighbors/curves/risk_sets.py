"""Weighted risk sets: who is at risk, who has the event and who leaves, at each time."""

from typing import NamedTuple

import numpy as np

from survneighbors.runtime.arrays import Flags, Floats, Indices, Offsets
from survneighbors.runtime.jit import jit
from survneighbors.runtime.pooling import Pools, pool
from survneighbors.table.sample import CENSORED, EVENT, REPLACED, Sample

_MOST_TURNS = 10_000
"""A count of tied events may run to millions. Beyond this the hazard hardly depends on it."""


class Cohorts(NamedTuple):
    """Groups of weighted rows, each row at risk on (start, stop]. Times are grid positions."""

    offsets: Offsets
    start: Indices | None
    stop: Indices
    ending: Indices
    weight: Floats
    cause_events: Flags | None = None
    """(causes, rows), if there are several causes."""
    relative_risk: Floats | None = None
    """(causes, rows), if adjusted: each row's risk, relative to that of the cohort's subject."""
    copies: Floats | None = None
    """If adjusted: the subjects that each row stands for, where events are tied."""

    @classmethod
    def of_all(cls, sample: Sample) -> "Cohorts":
        offsets = np.array([0, len(sample)])
        by_cause = sample.cause_events if sample.causes > 1 else None
        return cls(offsets, sample.start, sample.stop, sample.ending, sample.weight, by_cause)

    def take(self, rows: Flags, offsets: Offsets) -> "Cohorts":
        fields = (None if each is None else each[..., rows] for each in self[1:])
        return Cohorts._make([offsets, *fields])

    def with_start(self) -> "Cohorts":
        """Rows without an entry time enter before the first time of the grid."""
        return self._replace(start=np.full_like(self.stop, -1)) if self.start is None else self


class RiskSets(NamedTuple):
    """For each cohort, the weights at each time at which a row enters or leaves."""

    offsets: Offsets
    time: Indices
    n_event: Floats
    n_censor: Floats
    n_beyond: Floats
    """At risk at this time, and still after it."""
    cause_events: Floats
    """(causes, times): `n_event` by cause."""
    n_adjusted: Floats
    """(causes, times): `n_risk` with each row weighted by its relative risk; else empty.

    Tied events leave in turn, by Efron's rule, and this is the harmonic mean over their turns.
    """
    exposure: Floats
    """(2, causes, times): by what factor ties change the sway of a survivor, and of an event."""

    @property
    def n_risk(self) -> Floats:
        return self.n_beyond + self.n_censor + self.n_event

    def hazards(self) -> tuple[Offsets, Floats, Floats]:
        """The times with an event, and at those each cause's hazard and its denominator."""
        jumps = np.flatnonzero(self.n_event > 0)
        at_risk = (self.n_adjusted if len(self.n_adjusted) else self.n_risk[None]).take(
            jumps, axis=1
        )
        return jumps, self.cause_events.take(jumps, axis=1) / at_risk, at_risk


def pool_times(cohorts: Cohorts) -> Pools:
    """With entry times, each row has two slots: its stop's, then its start's."""
    if cohorts.start is None:
        return pool(cohorts.offsets, cohorts.stop)
    return pool(2 * cohorts.offsets, np.column_stack([cohorts.stop, cohorts.start]).reshape(-1))


def exit_pools(cohorts: Cohorts, pools: Pools) -> Pools:
    """`pool_times` with the slots of the stops alone."""
    stride = 1 if cohorts.start is None else 2
    return pools._replace(slots=np.ascontiguousarray(pools.slots[::stride]))


def risk_sets(cohorts: Cohorts, pools: Pools | None = None) -> RiskSets:
    pools, stride = pools or pool_times(cohorts), 1 if cohorts.start is None else 2

    def tally(weight: Floats) -> RiskSets:
        events, censored, beyond = np.zeros((3, size := len(pools.keys)))
        sets = RiskSets(
            pools.offsets,
            pools.keys,
            events,
            censored,
            beyond,
            events[None],
            np.empty((0, size)),
            np.empty((2, 0, size)),
        )
        _tally(pools.slots, stride, cohorts.ending, weight, sets, np.zeros((size, 2), np.int32))
        return sets

    sets = tally(cohorts.weight)
    if cohorts.cause_events is None and cohorts.relative_risk is None:
        return sets
    exits = exit_pools(cohorts, pools)
    if cohorts.cause_events is not None:
        by_cause = [exits.sum(cohorts.weight * each) for each in cohorts.cause_events]
        sets = sets._replace(cause_events=np.array(by_cause))
    if cohorts.relative_risk is not None:
        each = [tally(cohorts.weight * risk) for risk in cohorts.relative_risk]
        adjusted, leaving = (
            np.array([(one.n_risk, one.n_event) for one in each]).swapaxes(0, 1).copy()
        )
        sets = sets._replace(n_adjusted=adjusted, exposure=np.ones((2, *adjusted.shape)))
        _leave_in_turn(sets, leaving, exits.sum(cohorts.copies * (cohorts.ending == EVENT)))
    return sets


@jit
def _leave_in_turn(sets: RiskSets, leaving: Floats, tied: Floats) -> None:
    """The l-th of m tied events sees the risk set less l/m of them all, whatever their causes."""
    for cause in range(len(leaving)):
        for slot in range(len(tied)):
            turns, rise, whole, spared = int(min(tied[slot], _MOST_TURNS)), 0.0, 0.0, 0.0
            if turns < 2:
                continue
            for turn in range(turns):
                gone = turn / turns
                step = 1 / (1 - gone * leaving[cause, slot] / sets.n_adjusted[cause, slot])
                rise, whole, spared = rise + step, whole + step * step, spared + gone * step * step
            sets.n_adjusted[cause, slot] *= turns / rise
            sets.exposure[0, cause, slot] = whole * turns / (rise * rise)
            sets.exposure[1, cause, slot] = (whole - spared) * turns / (rise * rise)


@jit
def _tally(
    slots: Indices, stride: int, ending: Indices, weight: Floats, sets: RiskSets, rows: Indices
) -> None:
    leaving, entering = 0, 1
    for row in range(len(weight)):
        slot = slots[stride * row]
        died = ending[row] == EVENT
        sets.n_event[slot] += weight[row] * died
        sets.n_censor[slot] += weight[row] * (not died)
        rows[slot, leaving] += 1
        if stride == 2:
            sets.n_beyond[slots[2 * row + 1]] -= weight[row]
            rows[slots[2 * row + 1], entering] += 1
    # Summing from the last time backwards subtracts nothing unless rows enter late. Then the
    # count of rows, which is exact, tells an empty risk set from round-off.
    for cohort in range(len(sets.offsets) - 1):
        at_risk, count = 0.0, 0
        for slot in range(sets.offsets[cohort + 1] - 1, sets.offsets[cohort] - 1, -1):
            count -= rows[slot, entering]
            beyond = at_risk + sets.n_beyond[slot]
            sets.n_beyond[slot] = beyond if count > 0 and beyond > 0 else 0.0
            at_risk = sets.n_beyond[slot] + sets.n_censor[slot] + sets.n_event[slot]
            count += rows[slot, leaving]


def censorings(cohorts: Cohorts, subject: Indices) -> Floats:
    """`n_censor` without the rows that their subject's next row in the cohort continues."""
    leaves, pools = cohorts.ending != EVENT, pool_times(cohorts)
    if cohorts.start is not None:
        owner = pool(cohorts.offsets, subject).slots.astype(np.int64) * len(pools.keys)
        leaves &= ~np.isin(owner + pools.slots[::2], owner + pools.slots[1::2])
    return exit_pools(cohorts, pools).sum(cohorts.weight * leaves)


def reverse_risk_sets(cohorts: Cohorts, ending: int = CENSORED) -> RiskSets:
    """The risk sets of another way to end, which takes the place of the event.

    At a tied time events leave first, then censored rows, so each time is cut into three moments.
    """
    sets = risk_sets(
        cohorts._replace(
            start=None if cohorts.start is None else 3 * cohorts.start + REPLACED,
            stop=3 * cohorts.stop + np.minimum(cohorts.ending, REPLACED),
            ending=np.where(cohorts.ending == ending, EVENT, CENSORED).astype(np.int32),
            cause_events=None,
            relative_risk=None,
        )
    )
    return sets._replace(time=sets.time // 3)
