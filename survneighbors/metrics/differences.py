"""Standard errors, by cluster, of differences between scores."""

import numpy as np

from survneighbors.metrics.concordance import PairsWithinFolds
from survneighbors.runtime.arrays import Floats, Indices
from survneighbors.runtime.randomness import Purpose, shuffled
from survneighbors.table.sample import Sample

_JACKKNIFE_GROUPS = 200


def mean_with_error(losses: Floats, spans: Floats, cluster: Indices) -> tuple[float, float]:
    """Σ losses / Σ spans, and the standard error of that ratio."""
    total, clusters = spans.sum(), len(np.unique(cluster))
    if not total > 0:
        return np.nan, np.nan
    mean = losses.sum() / total
    residuals = np.bincount(cluster, losses - mean * spans)
    return mean, np.sqrt((residuals**2).sum() * clusters / (clusters - 1 or np.nan)) / total


def concordance_gap_error(
    rows: Sample, fold: Indices, cause: int, first: Floats, second: Floats
) -> float:
    """The jackknife, leaving out one cluster at a time, or one of 200 random groups of them."""
    groups = min(rows.clusters, _JACKKNIFE_GROUPS)
    if groups < 2:
        return np.nan
    group = shuffled(0, Purpose.SAMPLING, rows.clusters)[rows.cluster] % groups
    gaps = np.empty(groups)
    for left_out in range(groups):
        kept = group != left_out
        pairs = PairsWithinFolds(rows.take(kept), fold[kept], cause)
        gaps[left_out] = pairs.concordance(first[kept]) - pairs.concordance(second[kept])
    return float(np.sqrt((groups - 1) * gaps.var()))
