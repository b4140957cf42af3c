"""Standard errors, by cluster, of differences between scores."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from survneighbors.regression.cluster_variance import cluster_variance
from survneighbors.runtime.arrays import Floats, Indices, Offsets
from survneighbors.runtime.randomness import Purpose, shuffled
from survneighbors.scores.concordance import Concordance
from survneighbors.table.sample import Sample

_JACKKNIFE_GROUPS = 200


def mean_with_error(losses: Floats, spans: Floats, rows: Sample) -> tuple[float, float]:
    """Σ losses / Σ spans, and the standard error of that ratio."""
    if not (total := spans.sum()) > 0:
        return np.nan, np.nan
    mean = losses.sum() / total
    variance = cluster_variance(rows, losses - mean * spans)
    units = _unit_counts(rows).sum()
    return mean, np.sqrt(variance * units / (units - 1 or np.nan)) / total


def _unit_counts(rows: Sample) -> Offsets:
    """How many independent subjects or clusters each unit of the rows stands for."""
    counts = np.zeros(rows.independent.max(initial=-1) + 1, np.int64)
    np.maximum.at(counts, rows.independent, rows.copies.astype(np.int64))
    return counts


def concordance_gap_error(
    rows: Sample, fold: Indices, cause: int, first: Floats, second: Floats
) -> float:
    """The jackknife, leaving out one cluster at a time, or one of 200 random groups of them."""
    counts = _unit_counts(rows)
    if (groups := min(int(counts.sum()), _JACKKNIFE_GROUPS)) < 2:
        return np.nan
    gaps = np.empty(groups)
    for left_out, members in enumerate(_dealt(counts, groups)):
        weight = rows.weight * (1 - members / np.maximum(counts, 1))[rows.independent]
        kept = weight > 0
        pairs = Concordance(replace(rows, weight=weight).take(kept), cause, fold[kept])
        gaps[left_out] = pairs.value(first[kept]) - pairs.value(second[kept])
    return float(np.sqrt((groups - 1) * gaps.var()))


def _dealt(counts: Offsets, groups: int) -> Iterator[Offsets]:
    """For each random group, how many of each unit's subjects it holds."""
    if counts.max() == 1:
        group = shuffled(0, Purpose.SAMPLING, len(counts)) % groups
        yield from ((group == each).astype(np.int64) for each in range(groups))
        return
    # This legacy generator is the one whose numbers numpy promises to keep.
    generator, left = np.random.RandomState(0), counts
    for remaining in range(groups, 0, -1):
        yield (members := generator.binomial(left, 1 / remaining))
        left = left - members
