"""In-bag counts that a user supplies."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from survneighbors.errors import InputError
from survneighbors.table.sample import Sample


def checked_inbag(counts: Any) -> NDArray[np.uint8]:
    array = np.asarray(counts)
    if array.ndim != 2 or not array.size or not np.isin(array, np.arange(256)).all():
        raise InputError(
            "inbag must be a matrix of whole numbers from 0 to 255, "
            "with a row for each row of the table and a column for each tree."
        )
    return array.astype(np.uint8, copy=False)


def inbag_by_cluster(counts: NDArray[np.uint8], sample: Sample, trees: int) -> NDArray[np.uint8]:
    """From (table rows, trees) to (trees, clusters)."""
    if trees > counts.shape[1]:
        raise InputError(
            f"inbag has {counts.shape[1]} columns, but trees={trees}. Leave trees out."
        )
    by_row = counts[sample.position, :trees].T
    by_cluster = np.zeros((trees, sample.clusters), np.uint8)
    by_cluster[:, sample.cluster] = by_row
    if (by_cluster[:, sample.cluster] != by_row).any():
        raise InputError(
            "inbag differs between the rows of one subject or cluster. Make them equal."
        )
    if not by_cluster.any(axis=1).all():
        raise InputError("inbag leaves a tree without rows. Give each column a count above 0.")
    return by_cluster
