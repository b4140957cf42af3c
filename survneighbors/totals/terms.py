"""The terms along which a total is corrected: where its subjects differ from the training rows."""

from typing import Any

import numpy as np

from survneighbors.curves.forecast import Forecast
from survneighbors.runtime.arrays import Floats, ratio, sums_by
from survneighbors.table.ranks import Ranks
from survneighbors.table.sample import Queries, Sample

_MOST_TERMS, _EVENTS_A_TERM = 50, 10
_COMPARED_ROWS = 100_000


class TotalTerms:
    """The model's own log risks, and the features in which the subjects differ most from the
    training rows. Numbers count by their ranks, so that no outlier decides a term.
    """

    def __init__(self, sample: Sample, subjects: Queries, weight: Floats) -> None:
        self._ranks, events = Ranks.learn(sample), sample.stop[sample.event | ~sample.event.any()]
        self._late = np.quantile(events, [[0.75]], method="lower").astype(np.int32)
        self._least = 0.5 / len(sample)
        stride = len(sample) // _COMPARED_ROWS + 1
        ours = self._ranks.in_place(sample.values[::stride])
        theirs = self._ranks.in_place(subjects.values)
        candidates = [
            (at, *each)
            for at, feature in enumerate(sample.features)
            for each in _contrasts(ours[:, at], theirs[:, at], weight, len(feature.levels))
        ]
        count = int(min(_MOST_TERMS, (sample.copies * sample.event).sum() / _EVENTS_A_TERM))
        chosen = sorted((each for each in candidates if each[3]), key=lambda each: -each[4])[:count]
        self._position, self._level, self._mean, self._spread, _ = np.reshape(chosen, (-1, 5)).T

    def of(self, queries: Queries, forecast: Forecast) -> Floats:
        x = self._ranks.in_place(queries.values)[:, self._position.astype(np.int64)]
        x = (np.where(self._level < 0, x, x == self._level) - self._mean) / self._spread
        hazards = (forecast.of_cause(at).at(self._late)[1] for at in range(forecast.sample.causes))
        return np.hstack([x, *(np.log(each.clip(0, 20) + self._least) for each in hazards)])


def _contrasts(ours: Floats, theirs: Floats, weight: Floats, levels: int) -> list[tuple[Any, ...]]:
    """For a number, or each level: the level, the mean, the spread, and the subjects' distance."""
    if levels:
        means = np.bincount(ours.astype(np.int64), minlength=levels) / len(ours)
        others = sums_by(theirs.astype(np.int64), weight, levels)[:levels] / weight.sum()
        codes, spreads = np.arange(levels), np.sqrt(means * (1 - means))
    else:
        means, others = ours.mean(keepdims=True), np.average(theirs, weights=weight)
        codes, spreads = np.array([-1]), ours.std(keepdims=True) * (np.ptp(ours) > 0)
    return list(
        zip(codes, means, spreads, ratio(np.abs(others - means), spreads, 0.0), strict=True)
    )
