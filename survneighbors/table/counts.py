"""Whole-number weights as numbers of subjects.

Folds and bootstrap samples must draw subjects. A table of counts that is drawn by rows loses all
who share a time and their features at once, and what is left is no sample of it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from survneighbors.runtime.arrays import Flags, Floats, distinct_rows, offsets_of, owners
from survneighbors.runtime.memory import require_memory
from survneighbors.runtime.state import State, stored
from survneighbors.table.sample import CENSORED, Sample
from survneighbors.table.sampling import weight_imbalance

_MOST_PARTS, _FEWEST_PARTS_A_ROW = 100_000, 20
"""More subjects than this are drawn in equal groups, so that a census still fits in memory."""
_FEWEST_ROWS = 20
"""In fewer, nothing tells counts from sampling weights."""
_LARGE_MEAN, _UNEVEN = 10, 2.5


def with_frequencies(sample: Sample, frequencies: bool | None = None) -> Sample:
    """Settle how a fit takes the weights. A saved model says how its own did."""
    possible = (
        sample.counted
        and sample.weight.max() > 1
        and bool((sample.weight == sample.weight[sample.first_rows][sample.subject]).all())
    )
    if frequencies is None:
        frequencies = possible and not looks_sampled(sample)
    elif frequencies and not possible:
        raise ValueError("the weights are no counts")
    return replace(sample, frequencies=True) if frequencies else sample


def looks_sampled(sample: Sample) -> bool:
    """Whether whole-number weights are too large or uneven to be harmless, and unlike real counts.

    Independent subjects do not come in crowds that share their features, or the time of their
    event, with nobody else; nor in many crowds of one and the same size.
    """
    last = sample.take(sample.ending <= CENSORED)
    weight, event = last.weight, last.event
    if len(last) < _FEWEST_ROWS or not event.any():
        return False
    if _features_name_rows(sample, _FEWEST_ROWS):
        return bool(weight.mean() >= _LARGE_MEAN or weight_imbalance(sample) >= _UNEVEN)
    alone = np.bincount(last.stop[event], minlength=len(last.grid))[last.stop] == 1
    crowds = event & alone & (weight >= _LARGE_MEAN)
    if crowds.sum() >= _FEWEST_ROWS and _holds_most(crowds[event], weight[event]):
        return True
    # Counts scatter, so a common one has about as many rows as those that are one more or less.
    ends = np.searchsorted(np.sort(weight), weight + np.arange(-1, 3)[:, None])
    one_less, same, one_more = np.diff(ends, axis=0)
    stands_out = (weight >= 3) & (same >= np.maximum(_FEWEST_ROWS, 5 * (one_less + one_more)))
    return _holds_most(stands_out, weight)


def _holds_most(rows: Flags, weight: Floats) -> bool:
    return bool(weight[rows].sum() > weight.sum() / 2)


def _features_name_rows(sample: Sample, fewest_rows: int) -> bool:
    """Whether most subjects, with an event too, have features that no other row has."""
    last = sample.take(sample.ending <= CENSORED)
    kind = distinct_rows(last.values)[1]
    alone = np.bincount(kind)[kind] == 1
    return (
        len(last) >= fewest_rows
        and _holds_most(alone, last.weight)
        and _holds_most(alone[last.event], last.weight[last.event])
    )


def divisible(sample: Sample, fewest_rows: int | None = None) -> bool:
    """Whether a row's subjects may be parted. Where features name it, they give each other away."""
    return sample.frequencies and not _features_name_rows(sample, fewest_rows or _FEWEST_ROWS)


class Separation(NamedTuple):
    """How the subjects of a counted row become rows."""

    most_parts: int
    divisible: bool

    @classmethod
    def learn(cls, sample: Sample) -> "Separation":
        return cls(parts_a_row(sample, _FEWEST_PARTS_A_ROW, _MOST_PARTS), divisible(sample))

    @classmethod
    def restore(cls, state: State) -> "Separation | None":
        if "separation" not in state:
            return None
        most_parts, apart = stored(state, "separation", np.int64, (2,)).tolist()
        if most_parts < 1:
            raise ValueError("a counted row has no part")
        return cls(most_parts, bool(apart))

    def state(self) -> State:
        return {"separation": np.array(self, np.int64)}


def separation_state(subjects: Sample) -> State:
    """That of the separation which made these rows, if one did."""
    if not _has_copies(subjects):
        return {}
    most_parts = int(np.bincount(subjects.position).max())
    return Separation(most_parts, subjects.clusters == subjects.subjects).state()


def parts_a_row(sample: Sample, fewest: int, most_in_all: int) -> int:
    counts, most = sample.weight[sample.first_rows], float(fewest)
    while most < counts.max() and np.minimum(counts, 1.25 * most).sum() <= most_in_all:
        most = np.ceil(1.25 * most)
    return int(most)


def separated(sample: Sample, how: Separation | None = None) -> Sample:
    """With each counted subject as a row of its own."""
    if not sample.frequencies or sample.weight.max() == 1 or _has_copies(sample):
        return sample
    how = how or Separation.learn(sample)
    parts = np.minimum(sample.weight[sample.first_rows], how.most_parts).astype(np.int64)
    ends = offsets_of(parts[sample.subject])
    require_memory(
        8.0 * ends[-1] * (len(sample.features) + 10),
        f"Drawing {ends[-1]:,} counted subjects one by one",
        "Use sn.KNN() or sn.Cox(), which take the counts as they are.",
    )
    rows = owners(ends)
    copies, part = sample.take(rows), np.arange(len(rows)) - ends[rows]
    subject = (offsets_of(parts)[copies.subject] + part).astype(np.int32)
    return replace(
        copies,
        weight=(copies.weight + part) // parts[copies.subject],
        subject=subject,
        cluster=subject if how.divisible else copies.cluster,
        serial=np.arange(len(rows)),
    )


def merged(sample: Sample) -> Sample:
    """The table's rows again, each with the count of its subjects among these."""
    if not _has_copies(sample):
        return sample
    first = np.flatnonzero(np.diff(sample.position, prepend=-1))
    rows = sample.take(first)
    return replace(rows, weight=np.add.reduceat(sample.weight, first), cluster=rows.subject)


def _has_copies(sample: Sample) -> bool:
    return sample.frequencies and not np.diff(sample.position).all()
