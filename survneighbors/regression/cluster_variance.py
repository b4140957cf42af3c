"""The sandwich variance: the sum of the squares of the independent units' influence.

A row's influence is how far it moves an estimate. The units are clusters, or else subjects.
"""

from collections.abc import Iterable

import numpy as np

from survneighbors.runtime.arrays import Floats, sums_by
from survneighbors.table.sample import Sample


def cluster_variance(rows: Sample, influence: Floats) -> float:
    return float((_by_unit(rows, influence) ** 2).sum())


def cluster_covariance(
    rows: Sample, influences: Iterable[Floats], bread: Floats | None = None
) -> Floats:
    """Of several estimates. With `bread`, they are that matrix times those of the `influences`."""
    sums = np.array([_by_unit(rows, each) for each in influences], ndmin=2)
    if bread is not None:
        # Without any estimate, `sums` still has one empty row.
        sums = bread @ sums[: len(bread)]
    return sums @ sums.T


def _by_unit(rows: Sample, influence: Floats) -> Floats:
    # The squares of c independent copies sum to 1/c of the square of their sum.
    return sums_by(rows.independent, influence / np.sqrt(rows.copies), 0)
