"""The times over which a hazard is summed to rank the subjects."""

from typing import NamedTuple

import numpy as np

from survneighbors.runtime.arrays import Floats, Offsets
from survneighbors.runtime.state import State, stored
from survneighbors.table.sample import Outline

_HEAP_SHARE, _HEAP_SUBJECTS = 0.05, 30
_EARLY_SHARE = 0.5


class Ranking(NamedTuple):
    """In coarse time most distinct times lie in the tail, where the highest risks have no neighbor
    left and so seem low. The time of a large heap therefore counts once for each event.
    """

    heaps: Offsets
    """Their places in the grid."""
    first: int
    """The sum begins after an early risk set that died out, which only shows who was near."""

    @classmethod
    def of(cls, training: Outline) -> "Ranking":
        if cls not in training.learned:
            least_heap = max(_HEAP_SUBJECTS, _HEAP_SHARE * training.tied_events.sum())
            training.learned[cls] = cls.learn(training, least_heap, _EARLY_SHARE)
        return training.learned[cls]

    @classmethod
    def learn(cls, training: Outline, least_heap: float, early_share: float) -> "Ranking":
        """A risk set died out early if more than `early_share` of the times were still to come."""
        heaps = np.flatnonzero(training.tied_events >= least_heap)
        counts = _times_to_come(training, heaps)
        early = training.extinctions[counts[training.extinctions] > early_share * counts[0]]
        return cls(heaps, int(early.max(initial=-1)) + 1)

    @classmethod
    def restore(cls, training: Outline, state: State) -> None:
        places = stored(state, "ranking", np.int64, (len(state["ranking"]),))
        if ((places < 0) | (places >= len(training.grid))).any():
            raise ValueError("the times of the ranking are out of range")
        training.learned[cls] = cls(places[1:], int(places[0]))

    def state(self) -> State:
        return {"ranking": np.array([self.first, *self.heaps], np.int64)}


def risk_times(training: Outline, *, by_events: bool) -> Floats:
    """How many of the event times lie at or after each grid time.

    Without `by_events`, each of them counts once.
    """
    if not by_events:
        return _times_to_come(training, np.empty(0, np.int64))
    heaps, first = Ranking.of(training)
    counts = _times_to_come(training, heaps)
    counts[:first] = 0
    return counts


def _times_to_come(training: Outline, heaps: Offsets) -> Floats:
    counts = np.minimum(training.tied_events, 1)
    counts[heaps] = training.tied_events[heaps]
    return np.cumsum(counts[::-1])[::-1].copy()
