"""Groups of rows that belong together."""

import re

import numpy as np
import polars as pl

from survneighbors.errors import counted
from survneighbors.runtime.arrays import Indices
from survneighbors.table.frames import refuse_rows, subject_codes
from survneighbors.table.sample import Sample

_NO_NAME = re.compile(r"\W*(|none|null|nan?|n/a|unknown|missing|other|-9+)\W*", re.IGNORECASE)
_FEWEST_SUBJECTS = 20
_FEWEST_CLUSTERS = 30
"""A test at the 5% level rejected 14% of true null hypotheses with 10, and 8% with 40."""


def cluster_codes(clusters: pl.Series, subject: Indices) -> Indices:
    codes = subject_codes(clusters, "cluster")
    first_row = np.unique(subject, return_index=True)[1]
    remedy = "Give all of a subject's rows the same cluster."
    refuse_rows(clusters, codes != codes[first_row][subject], "changes within a subject", remedy)
    return codes


def cluster_warning(labels: pl.Series | None, subject: Indices, cluster: Indices) -> str | None:
    """One label for all who belong to no group makes them a single unit of chance."""
    if labels is None or not len(cluster):
        return None
    sizes = np.bincount(cluster[np.unique(subject, return_index=True)[1]])
    largest = sizes.max()
    total = sizes.sum()
    label = labels[int(np.argmax(cluster == sizes.argmax()))]
    times_typical = largest / np.median(sizes)
    if total < _FEWEST_SUBJECTS or not (
        largest > total / 2
        or (largest > total / 4 and times_typical >= 10)
        or (_NO_NAME.fullmatch(str(label)) and times_typical >= 5)
    ):
        return None
    return (
        f"Column {labels.name!r} has {label!r} for {largest:,} of {total:,} subjects. They count "
        "as one cluster, so that standard errors, folds and splits rest on very few units. If they "
        "do not belong together, give each its own label; if they do, use smaller clusters."
    )


def few_clusters_warning(rows: Sample) -> str | None:
    if rows.counted or rows.clusters >= min(_FEWEST_CLUSTERS, rows.subjects):
        return None
    return (
        f"The errors rest on only {counted(rows.clusters, 'cluster')}, so intervals may be far too "
        "narrow, and p-values wrong. They need some tens of clusters. If each cluster has rows of "
        "every kind, make the clusters strata instead."
    )
