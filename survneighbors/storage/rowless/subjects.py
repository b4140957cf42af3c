"""Counting the subjects behind a statistic."""

import numpy as np

from survneighbors.groups.rows import subjects_of
from survneighbors.runtime.arrays import Flags, Floats, Offsets, sums_by
from survneighbors.table.sample import Sample

_ROUND_OFF = 1e-9
_LARGEST_PERSON = 10
"""Clusters of so few subjects on average may be one person's eyes, teeth or spells."""


class Headcount:
    """A subject's rows share its count of 1, so a sum over rows never overstates the subjects."""

    def __init__(self, sample: Sample, fewest: int) -> None:
        self.fewest, self.enough = fewest, fewest - _ROUND_OFF
        small = not sample.frequencies and sample.subjects <= _LARGEST_PERSON * sample.clusters
        self._subject = sample.cluster if small else subjects_of(sample)
        self._copies = sample.subjects_per_row
        self.shares = self._copies / np.bincount(self._subject)[self._subject]

    def by_value(self, values: np.ndarray, rows: Flags | None = None) -> tuple[Floats, Floats]:
        """The distinct values of those rows, and their subjects. A blank is no value."""
        rows = ~np.isnan(values) if rows is None else rows
        subject, copies = self._subject[rows], self._copies[rows]
        distinct, code = np.unique(values[rows], return_inverse=True)
        sizes = np.bincount(subject)[subject]
        shares = sums_by(code, copies / sizes, len(distinct))
        if sizes.max(initial=0) <= 1:
            return distinct, shares
        first = np.unique(code * len(self._subject) + subject, return_index=True)[1]
        whole = sums_by(code[first], copies[first], len(distinct))
        return distinct, np.where(whole >= self.enough, whole, shares)

    def of_rows(self, rows: Flags) -> float:
        return float(self.by_value(np.zeros(len(rows)), rows)[1].sum())


def group_ends(counts: Floats, least: float) -> Offsets:
    """The last place of each run that counts so many. What is left over joins the last run."""
    running = np.cumsum(counts)
    closing = np.searchsorted(running, np.append(0, running) + least - _ROUND_OFF).tolist()
    ends = [-1]
    while (end := closing[ends[-1] + 1]) < len(counts):
        ends.append(end)
    return np.array([*ends[1:-1], len(counts) - 1][: len(counts)], np.int64)
