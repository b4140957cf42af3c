"""The times over which a hazard is summed to rank the subjects."""

import numpy as np

from survneighbors.runtime.arrays import Floats
from survneighbors.table.sample import Sample

_HEAP_SHARE, _HEAP_SUBJECTS = 0.05, 30


def risk_times(training: Sample, *, by_events: bool) -> Floats:
    """How many of the event times lie at or after each grid time.

    With `by_events`, the time of a large heap counts once for each event. In coarse time most
    distinct times lie in the tail, where the highest risks have no neighbor left and so seem low.
    Where an early risk set died out, the sum begins after it. That step only shows who was near.
    """
    counts = np.cumsum(np.minimum(training.tied_events, 1)[::-1])[::-1]
    if not by_events:
        return counts
    counts += np.cumsum(_further_events(training)[::-1])[::-1]
    early = training.extinctions[counts[training.extinctions] > counts[0] / 2]
    counts[: early.max(initial=-1) + 1] = 0
    return counts


def has_heaps(training: Sample) -> bool:
    return bool(_further_events(training).any())


def _further_events(training: Sample) -> Floats:
    """At each time of a large heap, its events beyond the first."""
    events = training.tied_events
    return (events - 1) * (events >= max(_HEAP_SUBJECTS, _HEAP_SHARE * events.sum()))
