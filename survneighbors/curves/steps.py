"""Step functions, one per query, and their summaries. Every method ends in this form."""

from typing import NamedTuple

import numpy as np

from survneighbors.runtime.arrays import Flags, Floats, Indices, Offsets
from survneighbors.runtime.jit import jit
from survneighbors.runtime.ordering import count_below
from survneighbors.table.times import last_at_or_before

FOREVER = np.iinfo(np.int32).max
_UNDERFLOW = 700
"""About the hazard at which exp(−H) becomes 0, with no risk set to blame."""
_R_QUANTILE_TOLERANCE = float(np.sqrt(np.finfo(float).eps))


class Steps(NamedTuple):
    """Right-continuous curves with S = 1 and H = 0 before their first jump.

    Curve i has the jumps `first[i]:end[i]`; curves may share jumps. Times are grid positions.
    """

    first: Offsets
    end: Offsets
    time: Indices
    survival: Floats
    hazard: Floats
    last_seen: Indices
    """The last time at which any row behind the curve was observed."""
    by_cause: Floats
    """(2, causes, jumps): each cause's incidence, and its hazard. A single cause has no entry."""

    @classmethod
    def blank(cls, curves: int, jumps: int) -> "Steps":
        return cls(
            np.zeros(curves, np.int64),
            np.zeros(curves, np.int64),
            np.empty(jumps, np.int32),
            np.empty(jumps),
            np.empty(jumps),
            np.zeros(curves, np.int32),
            single_cause(jumps),
        )

    def trimmed(self) -> "Steps":
        used = self.end.max(initial=0)
        return self._replace(
            time=self.time[:used],
            survival=self.survival[:used],
            hazard=self.hazard[:used],
            by_cause=single_cause(used),
        )

    def of_cause(self, cause: int) -> "Steps":
        """One cause as a curve of its own: 1 − its incidence, and its hazard."""
        if not self.by_cause.shape[1]:
            return self
        incidence, hazard = self.by_cause[:, cause]
        return self._replace(
            survival=1 - incidence, hazard=hazard, by_cause=single_cause(len(hazard))
        )

    def cause_rises(self) -> Floats:
        """By how much `by_cause` rises at each jump."""
        rises, firsts = np.diff(self.by_cause, prepend=0), self.first[self.first < self.end]
        rises[..., firsts] = self.by_cause[..., firsts]
        return rises

    def with_causes(self, shares: Floats, hazards: Floats) -> "Steps":
        """Each drop of S goes to the causes in proportion to `shares`, so that all sum to 1.

        `shares` and the rises of the causes' `hazards` are (causes, jumps).
        """
        by_cause = np.zeros((2, *hazards.shape))
        _share_drops(self, np.ascontiguousarray(shares), np.ascontiguousarray(hazards), by_cause)
        return self._replace(by_cause=by_cause)

    def extinctions(self) -> Indices:
        """The time at which each curve falls to 0 although rows enter later; else `FOREVER`."""
        zeros = np.append(
            np.flatnonzero((self.survival == 0) & (self.hazard < _UNDERFLOW)), len(self.time)
        )
        jump = zeros[np.searchsorted(zeros, self.first)]
        time = np.append(self.time, np.int32(FOREVER))[jump]
        return np.where((jump < self.end) & (time < self.last_seen), time, np.int32(FOREVER))

    def take(self, curves: Offsets) -> "Steps":
        return self._replace(
            first=self.first[curves], end=self.end[curves], last_seen=self.last_seen[curves]
        )

    def replaced(self, where: Flags, single: "Steps") -> "Steps":
        """With the one curve of `single` in place of the curves `where`."""
        chosen = np.where(where, len(where), np.arange(len(where)))
        return concatenate([self, single]).take(chosen)


def single_cause(jumps: int) -> Floats:
    return np.empty((2, 0, jumps))


@jit
def _share_drops(steps: Steps, shares: Floats, hazards: Floats, by_cause: Floats) -> None:
    for curve in range(len(steps.first)):
        for cause in range(len(shares)):
            level, incidence, hazard = 1.0, 0.0, 0.0
            for jump in range(steps.first[curve], steps.end[curve]):
                total = 0.0
                for each in range(len(shares)):
                    total += shares[each, jump]
                if total > 0:
                    incidence += max(level - steps.survival[jump], 0.0) * (
                        shares[cause, jump] / total
                    )
                    level = min(level, steps.survival[jump])
                hazard += hazards[cause, jump]
                by_cause[0, cause, jump], by_cause[1, cause, jump] = min(incidence, 1.0), hazard


def concatenate(parts: list[Steps]) -> Steps:
    shifts = np.cumsum([0] + [len(part.time) for part in parts[:-1]])
    shifted = [
        part._replace(first=part.first + shift, end=part.end + shift)
        for part, shift in zip(parts, shifts, strict=True)
    ]
    return Steps(*(np.concatenate(field, axis=-1) for field in zip(*shifted, strict=True)))


def values_at(steps: Steps, times: Indices) -> tuple[Floats, Floats]:
    """S and H as (curves, times), from one row of times for all curves or a row for each."""
    shape = (len(steps.first), times.shape[1])
    survival, hazard = np.empty(shape), np.empty(shape)
    _look_up(steps, jumps_until(steps, times), survival, hazard)
    return survival, hazard


@jit
def _look_up(steps: Steps, jumps: Indices, survival: Floats, hazard: Floats) -> None:
    for curve in range(len(jumps)):
        for column in range(jumps.shape[1]):
            count = jumps[curve, column]
            survival[curve, column] = (
                steps.survival[steps.first[curve] + count - 1] if count else 1.0
            )
            hazard[curve, column] = steps.hazard[steps.first[curve] + count - 1] if count else 0.0


def jumps_until(steps: Steps, times: Indices) -> Indices:
    """How many jumps each curve has made by each time, which are given as for `values_at`."""
    out = np.empty((len(steps.first), times.shape[1]), np.int32)
    return _count_jumps(steps, np.ascontiguousarray(times), out)


@jit
def _count_jumps(steps: Steps, times: Indices, out: Indices) -> Indices:
    for curve in range(len(out)):
        own = steps.time[steps.first[curve] : steps.end[curve]]
        count_below(own, times[curve * (len(times) > 1)], True, out[curve])
    return out


def times_from(grid: Floats, times: Floats) -> Floats:
    """How many of `times` lie at or after each grid time."""
    counts = np.bincount(last_at_or_before(grid, times) + 1, minlength=len(grid) + 1)[1:]
    return np.cumsum(counts[::-1])[::-1].astype(np.float64)


def summed_hazard(steps: Steps, times_from: Floats) -> Floats:
    """Σ H(t) over a set of times, given how many of them lie at or after each grid time."""
    return _summed_hazard(steps, times_from, np.zeros(len(steps.first)))


@jit
def _summed_hazard(steps: Steps, times_from: Floats, sums: Floats) -> Floats:
    for curve in range(len(steps.first)):
        before, total = 0.0, 0.0
        for jump in range(steps.first[curve], steps.end[curve]):
            total += (steps.hazard[jump] - before) * times_from[steps.time[jump]]
            before = steps.hazard[jump]
        sums[curve] = total
    return sums


def restricted_means(steps: Steps, grid: Floats, horizons: Floats) -> Floats:
    """∫ S(t) dt from 0 to each curve's horizon."""
    return _areas(steps, grid, np.ascontiguousarray(horizons), np.empty(len(horizons)))


@jit
def _areas(steps: Steps, grid: Floats, horizons: Floats, means: Floats) -> Floats:
    for curve in range(len(horizons)):
        area, since, level = 0.0, 0.0, 1.0
        for jump in range(steps.first[curve], steps.end[curve]):
            time = grid[steps.time[jump]]
            if time >= horizons[curve]:
                break
            area += level * (time - since)
            since, level = time, steps.survival[jump]
        means[curve] = area + (level * (horizons[curve] - since) if level > 0 else 0.0)
    return means


def quantiles(steps: Steps, grid: Floats, p: float) -> Floats:
    """The first time with S ≤ 1 − p, or NaN. As in R, the middle of a flat stretch at 1 − p."""
    return _crossings(steps, grid, p, np.empty(len(steps.first)))


@jit
def _crossings(steps: Steps, grid: Floats, p: float, times: Floats) -> Floats:
    for curve in range(len(times)):
        reached, passed = np.nan, grid[steps.last_seen[curve]]
        for jump in range(steps.first[curve], steps.end[curve]):
            excess = steps.survival[jump] - (1 - p)
            if excess <= _R_QUANTILE_TOLERANCE and np.isnan(reached):
                reached = grid[steps.time[jump]]
            if excess < -_R_QUANTILE_TOLERANCE:
                passed = grid[steps.time[jump]]
                break
        times[curve] = (reached + passed) / 2
    return times
