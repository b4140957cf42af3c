"""Curves along a path: a subject's features change, and each row rules a stretch of time."""

from typing import NamedTuple

import numpy as np

from survneighbors.curves.risk_sets import Cohorts
from survneighbors.curves.steps import FOREVER, Steps
from survneighbors.runtime.arrays import Flags, Indices, Offsets, offsets_of, owners
from survneighbors.runtime.jit import jit
from survneighbors.runtime.parallel import check_block
from survneighbors.table.sample import CENSORED, EVENT
from survneighbors.table.times import ROUND_OFF


class Paths(NamedTuple):
    """Consecutive queries grouped by subject. Query i rules the times (start[i], stop[i]]."""

    offsets: Offsets
    start: Indices
    stop: Indices

    @classmethod
    def after(cls, start: Indices) -> "Paths":
        """Each query on its own, from `start` onwards."""
        return cls(np.arange(len(start) + 1), start, np.full_like(start, FOREVER))

    @classmethod
    def whole(cls, queries: int) -> "Paths":
        return cls.after(np.full(queries, -1, np.int32))

    @classmethod
    def joining(cls, offsets: Offsets, entry: Indices) -> "Paths":
        """Each row rules until the next enters; the first from time 0, the last for ever."""
        start, stop = entry.copy(), np.roll(entry, -1)
        start[offsets[:-1]], stop[offsets[1:] - 1] = -1, FOREVER
        return cls(offsets, start, stop)

    def since(self, given: Indices) -> "Paths":
        """With nothing counted up to each subject's time `given`."""
        floor = np.repeat(given, np.diff(self.offsets))
        return Paths(self.offsets, np.maximum(self.start, floor), np.maximum(self.stop, floor))

    def until(self, end: Indices) -> "Paths":
        """With nothing counted after each subject's time `end`."""
        ceiling = np.repeat(end, np.diff(self.offsets))
        return Paths(self.offsets, np.minimum(self.start, ceiling), np.minimum(self.stop, ceiling))

    def rows(self, subjects: slice) -> slice:
        return slice(self.offsets[subjects.start], self.offsets[subjects.stop])

    def take(self, subjects: slice) -> "Paths":
        rows = self.rows(subjects)
        offsets = self.offsets[subjects.start : subjects.stop + 1] - rows.start
        return Paths(offsets, self.start[rows], self.stop[rows])

    def ruling(self, times: Indices) -> Offsets:
        """The query that rules each of the times, as (subjects, times)."""
        passed = (self.stop[:, None] < times).astype(np.int64)
        return self.offsets[:-1, None] + np.add.reduceat(passed, self.offsets[:-1])


def along(steps: Steps, paths: Paths) -> Steps:
    """One curve a subject, which falls in each stretch as the ruling query's curve does."""
    # A subject's stretches are disjoint, so its curve has at most one jump a grid time.
    lengths = np.add.reduceat(steps.end - steps.first, paths.offsets[:-1])
    jumps = int(np.minimum(lengths, steps.time.max(initial=0) + 1).sum())
    check_block(len(lengths), jumps)
    joined = Steps.blank(len(paths.offsets) - 1, jumps)
    sources = np.empty(jumps, np.int64)
    _join(steps, paths, joined, sources)
    joined = joined.trimmed()
    if not steps.by_cause.shape[1]:
        return joined
    incidences, hazards = steps.cause_rises().take(sources[: len(joined.time)], axis=2)
    # Near a curve's zero, the rises of its incidences are round-off.
    shares = np.where(incidences.sum(axis=0) > ROUND_OFF, incidences, hazards)
    return joined.with_causes(shares, hazards)


@jit
def _join(steps: Steps, paths: Paths, joined: Steps, sources: Offsets) -> None:
    out = 0
    for subject in range(len(joined.first)):
        joined.first[subject] = out
        survival, hazard = 1.0, 0.0
        for query in range(paths.offsets[subject], paths.offsets[subject + 1]):
            level, height = 1.0, 0.0
            for jump in range(steps.first[query], steps.end[query]):
                if steps.time[jump] > paths.stop[query]:
                    break
                if steps.time[jump] > paths.start[query]:
                    rise = steps.hazard[jump] - height
                    # Past a curve's zero, only its hazard still tells how fast it would fall.
                    survival *= steps.survival[jump] / level if level > 0 else max(1 - rise, 0.0)
                    hazard += rise
                    joined.time[out], sources[out] = steps.time[jump], jump
                    joined.survival[out], joined.hazard[out] = survival, hazard
                    out += 1
                level, height = steps.survival[jump], steps.hazard[jump]
            joined.last_seen[subject] = steps.last_seen[query]
        joined.end[subject] = out


def clip_cohorts(cohorts: Cohorts, paths: Paths) -> tuple[Cohorts, Flags]:
    """One cohort a subject, of its queries' rows within their stretches; and the rows kept."""
    query = owners(cohorts.offsets)
    start = np.maximum(paths.start[query], -1 if cohorts.start is None else cohorts.start)
    stop = np.minimum(paths.stop[query], cohorts.stop)
    ending = np.where(stop < cohorts.stop, CENSORED, cohorts.ending).astype(np.int32)
    kept = start < stop
    offsets = offsets_of(kept.astype(np.int64))[cohorts.offsets[paths.offsets]]
    by_cause = None if cohorts.cause_events is None else cohorts.cause_events & (ending == EVENT)
    clipped = cohorts._replace(start=start, stop=stop, ending=ending, cause_events=by_cause)
    return clipped.take(kept, offsets), kept
