"""Sampling weights that go with the outcome, as in a case-cohort study."""

import numpy as np

from survneighbors.runtime.arrays import Floats
from survneighbors.table.sample import CENSORED, EVENT, Sample

MOST_WIDENING = 8
_FEWEST_SUBJECTS = 10


def weight_imbalance(sample: Sample) -> float:
    """By what factor the subjects without an event outweigh those with one on average, or these."""
    events, others = (sample.weight[sample.ending == how] for how in (EVENT, CENSORED))
    if min(len(events), len(others)) < _FEWEST_SUBJECTS:
        return 1.0
    return float(max(events.mean() / others.mean(), others.mean() / events.mean()))


def event_scale(sample: Sample) -> float:
    """Weights that are divided by this give the events their effective number as their sum."""
    events = sample.weight[sample.event | ~sample.event.any()]
    relative = events / events.max()
    return float(events.max() * (relative**2).sum() / relative.sum())


def sampled_by_outcome(sample: Sample) -> bool:
    return not sample.frequencies and weight_imbalance(sample) >= 2


def widening(sample: Sample) -> int:
    """By what factor leaves and neighborhoods must grow, to hold enough of the heavy rows."""
    return 1 if sample.frequencies else int(min(weight_imbalance(sample), MOST_WIDENING))


def row_sizes(sample: Sample) -> Floats:
    """What each row adds to the size of a leaf: a subject's rows share 1, or its count.

    A subject who was sampled for its outcome counts for less. A leaf of a few cases would
    otherwise pass for a sample of its part of the population.
    """
    shares = 1 / np.bincount(sample.subject)[sample.subject]
    if sampled_by_outcome(sample):
        return shares * np.minimum(sample.weight / sample.weight.mean(), 1)
    return shares * sample.weight if sample.frequencies else shares
