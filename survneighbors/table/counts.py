"""Whole-number weights as numbers of subjects.

Folds and bootstrap samples must draw subjects. A table of counts that is drawn by rows loses all
who share a time and their features at once, and what is left is no sample of it.
"""

from dataclasses import replace

import numpy as np

from survneighbors.runtime.arrays import Flags, Floats, distinct_rows, offsets_of, owners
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
    if _features_name_rows(sample):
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


def _features_name_rows(sample: Sample) -> bool:
    """Whether most subjects, with an event too, have features that no other row has."""
    last = sample.take(sample.ending <= CENSORED)
    kind = distinct_rows(last.values)[1]
    alone = np.bincount(kind)[kind] == 1
    return (
        len(last) >= _FEWEST_ROWS
        and _holds_most(alone, last.weight)
        and _holds_most(alone[last.event], last.weight[last.event])
    )


def divisible(sample: Sample) -> bool:
    """Whether a row's subjects may be parted. Where features name it, they give each other away."""
    return sample.frequencies and not _features_name_rows(sample)


def separated(sample: Sample) -> Sample:
    """With each counted subject as a row of its own."""
    if not sample.frequencies or sample.weight.max() == 1 or _has_copies(sample):
        return sample
    counts, most = sample.weight[sample.first_rows], float(_FEWEST_PARTS_A_ROW)
    while most < counts.max() and np.minimum(counts, 1.25 * most).sum() <= _MOST_PARTS:
        most = np.ceil(1.25 * most)
    parts = np.minimum(counts, most).astype(np.int64)
    ends = offsets_of(parts[sample.subject])
    rows = owners(ends)
    copies, part = sample.take(rows), np.arange(len(rows)) - ends[rows]
    subject = (offsets_of(parts)[copies.subject] + part).astype(np.int32)
    return replace(
        copies,
        weight=(copies.weight + part) // parts[copies.subject],
        subject=subject,
        cluster=subject if divisible(sample) else copies.cluster,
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
