"""The times at which baselines can rise: those of all strata, end to end."""

from dataclasses import dataclass, replace

import numpy as np

from survneighbors.runtime.arrays import Floats, Indices, Offsets
from survneighbors.runtime.lazy import lazy
from survneighbors.table.sample import Sample


@dataclass(frozen=True, eq=False)
class Timeline:
    """A stratum has a slot at the time −1, and then one for each of its times in the grid."""

    times: Indices
    starts: Offsets
    """Each stratum's first slot. Of several strata the last is empty, and stands for new ones."""
    grid_size: int
    entries: Offsets | None
    exits: Offsets
    """The rows' slots."""

    @classmethod
    def of(cls, sample: Sample, strata: Indices | None = None) -> "Timeline":
        size, start, stop = len(sample.grid), sample.start, sample.stop + np.int64(1)
        entries = None if start is None else start + np.int64(1)
        if strata is None:
            times = np.arange(-1, size, dtype=np.int32)
            return cls(times, np.zeros(1, np.int64), size, entries, stop)
        firsts = (size + 2) * np.arange(int(strata.max(initial=0)) + 2)
        ends = [firsts[strata] + each for each in (stop, entries) if each is not None]
        keys, slots = np.unique(np.concatenate([firsts, *ends]), return_inverse=True)
        starts, exits, entered = np.split(slots, [len(firsts), len(firsts) + len(stop)])
        times = (keys % (size + 2) - 1).astype(np.int32)
        return cls(times, starts, size, None if start is None else entered, exits)

    @property
    def stratified(self) -> bool:
        return len(self.starts) > 1

    @lazy
    def stratum(self) -> Offsets:
        """By slot."""
        return np.cumsum(self.times < 0) - 1

    @lazy
    def last_times(self) -> Indices:
        """By stratum; −1 if it has no row."""
        return self.times[np.roll(self.starts, -1) - 1].clip(max=self.grid_size - 1)

    def find(self, times: Indices, strata: Indices | None = None) -> Offsets:
        """The last slot at or before each time. Without `strata` there must be just one."""
        if strata is None:
            return self._slot_of_time[times + 1]
        keys = (self.grid_size + 2) * strata.astype(np.int64) + times + 1
        return np.searchsorted(self._keys, keys, "right") - 1

    def running(self, rises: Floats) -> Floats:
        """Sums along the last axis that begin anew in each stratum."""
        sums = np.empty_like(rises)
        for first, end in zip(self.starts, [*self.starts[1:], None], strict=True):
            np.cumsum(rises[..., first:end], axis=-1, out=sums[..., first:end])
        return sums

    def coarsened(self, kept: Indices) -> "Timeline":
        """With each slot put off to the next of these times."""
        ends = np.concatenate([[-1], kept, [self.grid_size]]).astype(np.int32)
        return replace(self, times=ends[np.searchsorted(ends, self.times)])

    def steps_at(self, times: Indices) -> tuple[Offsets, Offsets]:
        """For each stratum that has one of these times, its slots before that time and at it."""
        lasts = np.flatnonzero(np.diff(self._keys, append=-1))
        wanted = np.flatnonzero(np.isin(self.times[lasts], times))
        return lasts[wanted - 1], lasts[wanted]

    @lazy
    def _keys(self) -> Offsets:
        return (self.grid_size + 2) * self.stratum + self.times + 1

    @lazy
    def _slot_of_time(self) -> Offsets:
        return np.cumsum(np.bincount(self.times + 1, minlength=self.grid_size + 1)) - 1
