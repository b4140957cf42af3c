"""Blanks that predict the outcome, which imputing would hide."""

from collections.abc import Iterator
from statistics import NormalDist

import numpy as np

from survneighbors.errors import listing
from survneighbors.groups.log_rank import LogRank
from survneighbors.runtime.arrays import Flags
from survneighbors.table.features import FEWEST_BLANKS
from survneighbors.table.sample import Sample

_FALSE_ALARMS = 0.001
_LEAST_LOG_RATIO = 0.2
"""On a large table, even a hazard ratio too near 1 to matter is beyond chance."""


def telling_blanks(sample: Sample) -> Iterator[str]:
    """By a log-rank test of each feature's blank rows against the others."""
    blank = np.isnan(sample.values)
    rows = blank.sum(axis=0)
    tested = np.flatnonzero(np.minimum(rows, len(sample) - rows) >= FEWEST_BLANKS)
    if not len(tested):
        return
    needed = -NormalDist().inv_cdf(_FALSE_ALARMS / (2 * len(tested) * sample.causes))
    names = [
        sample.features[position].name
        for position in tested
        if any(
            _predicts(sample, blank[:, position], events, needed) for events in sample.cause_events
        )
    ]
    if names:
        yield (
            f"Whether {listing(names)} is missing clearly predicts the outcome, and imputing hides "
            'that. Fit with missing="learn" to treat being missing as information.'
        )


def _predicts(sample: Sample, group: Flags, events: Flags, needed: float) -> bool:
    if not events.any():
        return False
    found = LogRank(sample, events, group.astype(np.int32))
    information = found.information()[1, 1]
    per_event = (sample.weight / sample.copies)[events].mean()
    # With few events in a group, the robust variance alone can be far too small.
    by_chance = needed * np.sqrt(max(found.robust_variance()[1, 1], per_event * information))
    return bool(abs(found.score[1]) > max(by_chance, _LEAST_LOG_RATIO * information) + 1e-9)
