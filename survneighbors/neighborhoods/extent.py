"""How far apart the training rows lie: what bandwidth grids and block sizes are made from."""

import numpy as np

from survneighbors.neighborhoods.search import Search
from survneighbors.neighborhoods.space import feature_scales
from survneighbors.runtime.parallel import Workers
from survneighbors.table.sample import Queries, Sample

_EXACT_DIAMETER_ROWS = 4096
_OUTLYING_ROWS = 128
_PROBES = 16


def diameter(search: Search, sample: Sample, workers: Workers) -> float:
    """The largest distance between two rows; on a large table, from its outlying rows to any."""
    queries = sample.queries()
    if len(sample) > _EXACT_DIAMETER_ROWS:
        standard = (sample.values - sample.values.mean(axis=0)) * feature_scales(sample, True)
        queries = queries.take(np.argsort((standard**2).sum(axis=1))[-_OUTLYING_ROWS:])

    def farthest(block: slice) -> float:
        return float(search.within(queries.take(block), np.inf).distances.max())

    return max(workers.blocks(farthest, len(queries.values), len(sample), "Measuring"))


def radius_holding(search: Search, sample: Sample, rows: int) -> float:
    """The distance within which a typical row has this many rows."""
    matches = search.nearest(_probes(sample), rows)
    return float(np.median(matches.distances[matches.offsets[1:] - 1]))


def rows_within(search: Search, sample: Sample, radius: float) -> float:
    """About how many rows a query has within the radius."""
    probes = _probes(sample)
    counts = [len(search.within(probes.take([i]), radius).rows) for i in range(len(probes.values))]
    return float(np.mean(counts))


def _probes(sample: Sample) -> Queries:
    return sample.queries().take(np.linspace(0, len(sample) - 1, _PROBES).astype(np.int64))
