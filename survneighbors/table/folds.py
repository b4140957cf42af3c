"""Dealing clusters into the folds of a cross-validation."""

import numpy as np

from survneighbors.runtime.arrays import Flags, Indices, Offsets
from survneighbors.runtime.randomness import Purpose, shuffled
from survneighbors.table.sample import Sample

MOST_SCORED = 10_000
"""Cross-validation scores no more subjects than this, so that its cost stays near-linear."""


def cluster_places(sample: Sample, seed: int, purpose: Purpose = Purpose.FOLDS) -> Offsets:
    """Each cluster's place in a random order. A place's fold is its remainder."""
    return shuffled(seed, purpose, sample.clusters)


def row_folds(sample: Sample, places: Offsets, folds: int) -> Indices:
    return (places % folds).astype(np.int32)[sample.cluster]


def first_subjects(sample: Sample, places: Offsets, least_clusters: int = 1) -> Flags:
    """The rows of the clusters that come first by `places`, up to `MOST_SCORED` subjects."""
    cluster_of_subject = np.empty(sample.subjects, np.int32)
    cluster_of_subject[sample.subject] = sample.cluster
    sizes = np.bincount(places[cluster_of_subject])
    count = max(int(np.searchsorted(np.cumsum(sizes), MOST_SCORED, "right")), least_clusters)
    return places[sample.cluster] < count


def in_fewest_folds(sample: Sample, places: Offsets, folds: int) -> Flags:
    """As many subjects, from one fold after another. A large table then needs a single fit."""
    by_fold = np.argsort(np.argsort(places % folds * sample.clusters + places))
    return first_subjects(sample, by_fold)
